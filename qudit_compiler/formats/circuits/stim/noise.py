"""Stim's noise channels become barriers that carry a table of Paulis."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import stim

from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import CarriedNoise

CHAIN = ("E", "ELSE_CORRELATED_ERROR")
_WIDEST = 5  # qubits of one table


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
    products = [[t for t in each.targets_copy() if not t.is_combiner] for each in chain]
    qubits = tuple(dict.fromkeys(target.value for targets in products for target in targets))
    if chain[0].name != "E":
        yield from unsupported(qubits, f"an ELSE_CORRELATED_ERROR apart from its E, in {place}")
    elif len(qubits) > _WIDEST:
        yield from unsupported(qubits, f"an error on more than {_WIDEST} qubits, in {place}")
    elif qubits:
        chances, left = dict[str, float](), 1.0
        for each, targets in zip(chain, products, strict=True):
            product = stim.PauliString(len(qubits))
            for target in targets:
                product *= stim.PauliString(f"{target.pauli_type}{qubits.index(target.value)}")
            letters, chance = "".join("IXYZ"[p] for p in product), left * each.gate_args_copy()[0]
            chances[letters], left = chances.get(letters, 0) + chance, left - chance
        yield Op("barrier", qubits, tag=_table(chances, len(qubits)))


def unsupported(qubits: Sequence[int], what: str) -> list[Op]:
    """Return a note of noise that has no table, for the run that asks for the file's noise."""
    return [Op("barrier", (qubit,), tag=CarriedNoise((), what)) for qubit in qubits[:1]]


def _table(chances: Mapping[str, float], width: int) -> CarriedNoise:
    table = np.zeros((2,) * 2 * width)
    for letters, chance in chances.items():
        table[(*(int(p in "XY") for p in letters), *(int(p in "YZ") for p in letters))] += chance
    table.flat[0] += max(0, 1 - table.sum())
    return CarriedNoise(tuple(table.ravel().tolist()))
