"""This module turns Stim's instructions into gates, and Z-basis measurements and resets.

The wires of these ops are Stim's qubits.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import stim

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import CarriedNoise, SweepPauli
from qudit_compiler.support.errors import InputError

_TO_Z = {"X": "H", "Y": "H_YZ"}  # the gate that exchanges each Pauli with Z; it is its own inverse


class Feedback(NamedTuple):
    """This Pauli gate runs if an earlier result is 1. A `lookback` of 1 is the latest result."""

    lookback: int
    op: Op


# A step is one part of what an instruction does.
# A number is a result that always has that value without noise.
Step: TypeAlias = Op | Feedback | int


def steps_of(instruction: stim.CircuitInstruction) -> Iterator[Step]:
    """Yield what a gate, a measurement or a reset does."""
    name = instruction.name
    data = stim.gate_data(name)
    arguments = instruction.gate_args_copy()
    noise = CarriedNoise((1 - arguments[0], arguments[0])) if any(arguments) else None
    for group in instruction.target_groups():
        if name == "MPAD" or name.startswith("HERALDED"):  # a herald never fires without noise
            yield group[0].value if name == "MPAD" else 0
        elif data.takes_pauli_targets:
            yield from _on_product(name, *_product(group), noise)
        elif data.is_unitary and all(target.is_qubit_target for target in group):
            yield do(unitary(name), *(target.value for target in group))
        elif data.is_unitary:
            yield from _controlled_by_bit(name, group)
        else:
            # This is a measurement or a reset, whose name ends in its basis: MX, RY, MZZ, or M for
            # Z.
            basis = name[-1] if name[-1] in "XY" else "Z"
            paulis = {target.value: basis for target in group}
            if len(paulis) < len(group):
                raise InputError(f"qubit {group[0].value} is paired with itself")
            if data.produces_measurements:
                is_negative = sum(target.is_inverted_result_target for target in group) % 2 == 1
                yield from _on_product(name, paulis, is_negative, noise)
            else:
                yield Op("reset", (group[0].value,))
                yield from _to_z(paulis, is_negative=False)


@cache
def unitary(name: str) -> Gate:
    """Return Stim's gate of this name, with an exact matrix and the first qubit most significant.

    Stim's matrices have single precision, and the other order. In a Clifford's matrix, the entries
    that are not 0 have equal size, and here their phases are multiples of pi / 4.
    """
    rough = stim.gate_data(name).unitary_matrix
    qubits = len(rough) // 2
    if qubits == 2:
        rough = rough.reshape([2] * 4).transpose(1, 0, 3, 2).reshape(4, 4)
    is_entry = np.abs(rough) > 0.1
    eighths = np.rint(np.angle(rough) * 4 / np.pi).astype(int)
    exact = is_entry * np.exp(0.25j * np.pi * eighths) / np.sqrt(is_entry.sum(0))
    return gates.matrix(exact, [2] * qubits, name)


def _controlled_by_bit(name: str, group: Sequence[stim.GateTarget]) -> Iterator[Step]:
    """Yield the step of a controlled Pauli whose control is a record or a sweep bit.

    A gate such as XCZ has a Pauli for each target, and a bit can stand for a Z. CX is read as ZCX.
    """
    sides = list(zip(group, name.rjust(3, "Z")[::2], strict=True))
    if any(not target.is_qubit_target and pauli != "Z" for target, pauli in sides):
        raise InputError("a record or a sweep bit can control a gate, but not be its target")
    (qubit, pauli), (bit, _) = sorted(sides, key=lambda side: not side[0].is_qubit_target)
    if qubit.is_qubit_target and bit.is_sweep_bit_target:
        yield Op("barrier", (qubit.value,), tag=SweepPauli(bit.value, pauli))
    elif qubit.is_qubit_target:
        yield Feedback(-bit.value, do(unitary(pauli), qubit.value))


def _on_product(
    name: str, paulis: Mapping[int, str], is_negative: bool, noise: CarriedNoise | None
) -> Iterator[Step]:
    """Yield the steps that measure a product of Paulis or, for SPP, apply its square root.

    They turn the product into Z on one wire, act there, and turn it back.
    """
    is_root = name.startswith("SPP")
    if not paulis:
        if not is_root:
            yield int(is_negative)
        return
    basis_change, wire = _to_z(paulis, is_negative), [*paulis][-1]
    yield from basis_change
    yield (
        do(unitary(name.replace("SPP", "S")), wire)
        if is_root
        else Op("measure", (wire,), tag=noise)
    )
    if name.startswith("MR"):
        yield Op("reset", (wire,))
        basis_change = _to_z(paulis, is_negative=False)
    yield from reversed(basis_change)


def _to_z(paulis: Mapping[int, str], is_negative: bool) -> list[Op]:
    """Return gates that map a signed product of Paulis to Z on its last wire."""
    *others, last = paulis
    return [
        *(do(unitary(_TO_Z[pauli]), wire) for wire, pauli in paulis.items() if pauli != "Z"),
        *(do(unitary("CX"), wire, last) for wire in others),
        *([do(unitary("X"), last)] if is_negative else []),
    ]


def _product(factors: Sequence[stim.GateTarget]) -> tuple[dict[int, str], bool]:
    """Return a Pauli for each qubit, and whether the sign is negative. Qubits may come twice."""
    paulis: dict[int, str] = {}
    # The product's phase is i^quarters, and each inverted target gives a factor of -1.
    quarters = 2 * sum(factor.is_inverted_result_target for factor in factors)
    for factor in factors:
        new, old = factor.pauli_type, paulis.pop(factor.value, None)
        if old is None:
            paulis[factor.value] = new
        elif old != new:
            (paulis[factor.value],) = set("XYZ") - {old, new}
            # XY = iZ, YZ = iX and ZX = iY. The opposite order gives -i.
            quarters += 1 if old + new in "XYZX" else -1
    if quarters % 2:
        raise InputError("a product of Paulis here is not Hermitian")
    return paulis, quarters % 4 == 2
