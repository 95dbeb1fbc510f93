"""A circuit is an immutable list of operations on wires, with its detectors and observables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from qudit_compiler.circuit.annotations import Annotated, Parity
from qudit_compiler.circuit.drawing import draw
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.support.display import as_html


@dataclass(frozen=True, slots=True)
class Placement:
    """This says where one wire of the source enters a rewritten circuit, and where it leaves."""

    wire: Wire
    start: int
    end: int


# This is a sum of a repeated block's records. Each term says how many repetitions back its record
# lies, gives the record's index within that repetition, and ends with the coefficient.
Lookbacks: TypeAlias = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class Growth:
    """Each further repetition adds these detectors, and these terms to each observable.

    The sums after the block need at least `fewest` repetitions to look back on.
    """

    detectors: tuple[Lookbacks, ...]
    observables: tuple[Lookbacks, ...]
    fewest: int = 1
    decoded: bool = True


@dataclass(frozen=True)
class Repeat:
    """This says how a circuit's block repeats. `records` has a row of keys for each repetition.

    With a `growth`, the experiment has a meaning for other numbers of repetitions too. Each
    repetition holds `rounds_each` syndrome rounds.
    """

    records: tuple[tuple[str, ...], ...]
    growth: Growth | None = None
    rounds_each: int = 1

    @property
    def count(self) -> int:
        """Return the number of repetitions."""
        return len(self.records)

    @cached_property
    def positions(self) -> dict[str, tuple[int, int]]:
        """Return the row and the column of each key."""
        return {key: (i, j) for i, row in enumerate(self.records) for j, key in enumerate(row)}

    def parity(self, number: int, lookbacks: Lookbacks) -> Parity:
        """Return the sum with keys, looking back from the repetition `number`, counted from 1."""
        return tuple(
            (self.records[number - 1 - back][column], factor) for back, column, factor in lookbacks
        )


@dataclass(frozen=True, repr=False)
class Circuit(Annotated):
    """This is a circuit of qudits. Make one with `CircuitBuilder` or `load_circuit`.

    `layout` is empty until a pass moves states between wires. After routing, the wires are the
    target's sites. Before routing, `sites` may name a site for each wire, such that no swap is
    needed. With a `repeat`, the ops hold the repeated block in folded form (see the module
    `repeat`). That happens only inside the compiler.
    """

    wires: tuple[Wire, ...]
    ops: tuple[Op, ...] = field(repr=False)
    name: str = "circuit"
    layout: tuple[Placement, ...] = field(default=(), repr=False)
    sites: tuple[int, ...] = field(default=(), repr=False)
    repeat: Repeat | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return f"<Circuit {self.name!r}: {len(self.wires):,} wires, {len(self.ops):,} ops>"

    def _repr_html_(self) -> str | None:
        return as_html(self)

    def __str__(self) -> str:
        return draw(self.wires, self.ops)


def placements(circuit: Circuit) -> tuple[Placement, ...]:
    """Return the circuit's layout. If it has none, each wire starts and ends in its own place."""
    return circuit.layout or tuple(Placement(w, i, i) for i, w in enumerate(circuit.wires))


def widths(circuit: Circuit) -> list[int]:
    """Return the most levels that each wire ever needs."""
    result = [wire.dimension for wire in circuit.wires]
    for op in circuit.ops:
        if op.gate:
            for wire, size in zip(op.wires, op.gate.dimensions, strict=True):
                result[wire] = max(result[wire], size)
    return result
