"""Circuits: immutable lists of operations on wires."""

from __future__ import annotations

from dataclasses import dataclass, field

from qudit_compiler.circuit.drawing import draw
from qudit_compiler.circuit.op import Op, Wire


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
    target's sites. Before it, `sites` may name one for each wire, on which no swap is needed.
    """

    wires: tuple[Wire, ...]
    ops: tuple[Op, ...] = field(repr=False)
    name: str = "circuit"
    layout: tuple[Placement, ...] = field(default=(), repr=False)
    sites: tuple[int, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return draw(self.wires, self.ops)


def placements(circuit: Circuit) -> tuple[Placement, ...]:
    return circuit.layout or tuple(Placement(w, i, i) for i, w in enumerate(circuit.wires))


def widths(circuit: Circuit) -> list[int]:
    """The most levels that each wire ever needs."""
    result = [wire.dimension for wire in circuit.wires]
    for op in circuit.ops:
        if op.gate:
            for wire, size in zip(op.wires, op.gate.dimensions, strict=True):
                result[wire] = max(result[wire], size)
    return result
