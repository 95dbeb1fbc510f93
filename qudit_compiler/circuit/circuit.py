"""Circuits: immutable lists of operations on wires."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from qudit_compiler.circuit.gate import Gate

# A condition: each named record must have its value. Empty means always.
When: TypeAlias = tuple[tuple[str, int], ...]


def holds(when: When, records: Mapping[str, int]) -> bool:
    return all(records[key] == value for key, value in when)


@dataclass(frozen=True, slots=True)
class Wire:
    """A circuit's qudit. One that is no `input` is known to start in |0>."""

    name: str
    dimension: int
    input: bool = True


@dataclass(frozen=True, slots=True)
class Op:
    """One step of a circuit.

    `kind` is "gate", "measure" (which writes the record `key`), "reset", "barrier" or "fence".
    Nothing moves across a barrier; its `key` may number a syndrome round that starts. A fence
    only keeps the order of the entanglers on its wires.
    Inside the compiler a gate may be larger than its wire, and then uses spare levels, or
    smaller, and then the levels that it leaves out are empty.
    """

    kind: str
    wires: tuple[int, ...]
    gate: Gate | None = None
    key: str = ""
    when: When = ()

    def on(self, wires: Sequence[int] | Mapping[int, int]) -> Op:
        """The same op with each wire w replaced by `wires[w]`."""
        return Op(self.kind, tuple([wires[w] for w in self.wires]), self.gate, self.key, self.when)


def do(gate: Gate, *wires: int, when: When = ()) -> Op:
    return Op("gate", wires, gate, "", when)


def inverse(ops: Sequence[Op]) -> list[Op]:
    """The inverse of a list of gates and barriers."""
    return [do(op.gate.inverse(), *op.wires) if op.gate else op for op in reversed(ops)]


def count_entanglers(ops: Iterable[Op]) -> int:
    return sum(op.gate is not None and len(op.wires) > 1 for op in ops)


@dataclass(frozen=True, slots=True)
class Placement:
    """Where one wire of the source enters a rewritten circuit, and where it leaves."""

    wire: Wire
    start: int
    end: int


@dataclass(frozen=True)
class Circuit:
    """Make one with `CircuitBuilder` or `load_circuit`.

    `layout` is empty until a pass moves states between wires. After routing, the wires are the
    target's sites.
    """

    wires: tuple[Wire, ...]
    ops: tuple[Op, ...] = field(repr=False)
    name: str = "circuit"
    layout: tuple[Placement, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        from qudit_compiler.circuit.drawing import draw

        return draw(self)


def placements(circuit: Circuit) -> tuple[Placement, ...]:
    return circuit.layout or tuple(Placement(w, i, i) for i, w in enumerate(circuit.wires))


def record_keys(ops: Iterable[Op]) -> list[str]:
    return [op.key for op in ops if op.kind == "measure"]


def widths(circuit: Circuit) -> list[int]:
    """The most levels that each wire ever needs."""
    result = [wire.dimension for wire in circuit.wires]
    for op in circuit.ops:
        if op.gate:
            for wire, size in zip(op.wires, op.gate.dimensions, strict=True):
                result[wire] = max(result[wire], size)
    return result
