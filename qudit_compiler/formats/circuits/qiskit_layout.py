"""This module moves a transpiled Qiskit circuit back to the qubits of its original.

Qiskit calls those *virtual* qubits, and the device's *physical* qubits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import PASSIVE, Wire, do
from qudit_compiler.support.errors import InputError

# This is the notice for a transpiled circuit whose layout is not undone.
PHYSICAL = (
    "it was transpiled, so its wires are physical qubits, and its states may end on other wires "
    "than they start on; load_circuit(..., undo_layout=True) gives the wires of the original"
)


def without_layout(circuit: Circuit, layout: Any) -> Circuit:
    """Return the circuit with each virtual qubit on its own wire, at the start and the end.

    Of the ancillas that the transpiler added, only those that it uses stay. They start in |0>.
    """
    starts = layout.initial_index_layout(filter_ancillas=False)
    if len(starts) != len(circuit.wires):
        raise InputError(
            f"its layout is of {len(starts)} qubits, but it has {len(circuit.wires)} now, "
            "so the layout cannot be undone"
        )
    ends = layout.final_index_layout(filter_ancillas=False)
    inputs = len(layout.initial_index_layout(filter_ancillas=True))
    used = {wire for op in circuit.ops if op.kind not in PASSIVE for wire in op.wires}
    # A virtual qubit stays if it is an input, if an op acts where it starts, or if it moves.
    kept = [v for v, start in enumerate(starts) if v < inputs or start in used or start != ends[v]]
    wire_at = {starts[virtual]: wire for wire, virtual in enumerate(kept)}
    ops = [
        replace(op, wires=wires)
        for op in circuit.ops
        if (wires := tuple([wire_at[w] for w in op.wires if w in wire_at]))
    ]
    ops += [do(gates.swap(2), *pair) for pair in swaps([wire_at[ends[v]] for v in kept])]
    names = _names(layout)
    return Circuit(tuple(Wire(names[v], 2, v < inputs) for v in kept), tuple(ops), circuit.name)


def swaps(sources: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Yield the fewest exchanges after which each wire w holds what wire `sources[w]` held."""
    visited: set[int] = set()
    for wire in range(len(sources)):
        visited.add(wire)
        while sources[wire] not in visited:
            yield wire, sources[wire]
            wire = sources[wire]
            visited.add(wire)


def _names(layout: Any) -> list[str]:
    """Return a name for each virtual qubit, from its register if that makes all names differ."""
    index = layout.input_qubit_mapping
    named = {
        index[qubit]: f"{register.name}{i}"
        for register in sorted(layout.initial_layout.get_registers(), key=repr)
        for i, qubit in enumerate(register)
        if qubit in index
    }
    distinct = len(set(named.values())) == len(index)
    return [named[v] if distinct else f"q{v}" for v in range(len(index))]
