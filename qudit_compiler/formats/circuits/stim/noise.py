"""This module turns Stim's noise channels into barriers that carry a table of Pauli errors.

The table's form is that of `CarriedNoise`. The noise acts only in a run with `--noise file`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import stim

from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import CarriedNoise

# A chain is an E and the ELSE_CORRELATED_ERRORs after it. At most one of its errors happens.
CHAIN = ("E", "ELSE_CORRELATED_ERROR")
_WIDEST = 5  # a table spans at most so many qubits, since on n qubits it has 4^n entries


def channel_ops(instruction: stim.CircuitInstruction) -> Iterator[Op]:
    """Yield the noise of an instruction that strikes each qubit, or each pair, by itself."""
    name, given = instruction.name, instruction.gate_args_copy()
    width = 2 if stim.gate_data(name).is_two_qubit_gate else 1
    paulis = ["".join(letters) for letters in itertools.product("IXYZ", repeat=width)][1:]
    if name.startswith("DEPOLARIZE"):
        chances = dict.fromkeys(paulis, given[0] / len(paulis))
    elif name.startswith("PAULI_CHANNEL"):
        chances = dict(zip(paulis, given, strict=True))
    elif name in ("X_ERROR", "Y_ERROR", "Z_ERROR"):
        chances = {name[0]: given[0]}
    else:  # I_ERROR and II_ERROR do nothing
        return
    tag = _table(chances, width)
    for group in instruction.target_groups():
        yield Op("barrier", tuple(target.value for target in group), tag=tag)


def chain_ops(chain: Sequence[stim.CircuitInstruction], place: str) -> Iterator[Op]:
    """Yield the noise of an E with its ELSE_CORRELATED_ERRORs, of which at most one happens."""
    products = [
        [t for t in instruction.targets_copy() if not t.is_combiner] for instruction in chain
    ]
    qubits = tuple(dict.fromkeys(target.value for targets in products for target in targets))
    if chain[0].name != "E":
        yield from unsupported(qubits, f"an ELSE_CORRELATED_ERROR apart from its E, in {place}")
    elif len(qubits) > _WIDEST:
        yield from unsupported(qubits, f"an error on more than {_WIDEST} qubits, in {place}")
    elif qubits:
        chances: dict[str, float] = {}
        remaining = 1.0  # the chance that no earlier error of the chain has happened
        for instruction, targets in zip(chain, products, strict=True):
            product = stim.PauliString(len(qubits))
            for target in targets:
                product *= stim.PauliString(f"{target.pauli_type}{qubits.index(target.value)}")
            letters = "".join("IXYZ"[p] for p in product)
            chance = remaining * instruction.gate_args_copy()[0]
            chances[letters] = chances.get(letters, 0) + chance
            remaining -= chance
        yield Op("barrier", qubits, tag=_table(chances, len(qubits)))


def unsupported(qubits: Sequence[int], what: str) -> list[Op]:
    """Return a barrier that names noise which has no table, on the first of the qubits.

    Only a run that asks for the file's noise takes note of it. With no qubits, the list is empty.
    """
    return [Op("barrier", (qubit,), tag=CarriedNoise((), what)) for qubit in qubits[:1]]


def _table(chances: Mapping[str, float], width: int) -> CarriedNoise:
    """Return the tag for these chances of Pauli strings. The identity gets the rest."""
    table = np.zeros((2,) * 2 * width)
    for letters, chance in chances.items():
        table[(*(int(p in "XY") for p in letters), *(int(p in "YZ") for p in letters))] += chance
    table.flat[0] += max(0, 1 - table.sum())
    return CarriedNoise(tuple(table.ravel().tolist()))
