"""These passes clean up circuits of local gates and phase tables, by merging and cancelling.

A phase table, or just a table, is a diagonal gate on two wires.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.entanglers import Entangler
from qudit_compiler.circuit.gate import Gate, compose, is_diagonal, is_identity, permutation_of
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tables import angles_of, split
from qudit_compiler.circuit.tags import Mark
from qudit_compiler.device.target import Target

_MOST_SWEEPS = 50  # bounds the sweeps of `simplify_ops`, which stop once no table cancels


def elide_swaps(circuit: Circuit, target: Target) -> Circuit:
    """Replace each SWAP that has no condition by renaming its wires from there on.

    A folded circuit stays as it is, since its block must end on the wires that it began on. So does
    a circuit with a `Mark.KEEP`, whose gates must run.
    """
    if circuit.repeat or any(op.tag is Mark.KEEP for op in circuit.ops):
        return circuit
    place, ops = list(range(len(circuit.wires))), []
    for op in circuit.ops:
        if (
            op.gate
            and len(op.wires) == 2
            and not op.when
            and op.gate == gates.swap(op.gate.dimensions[0])
        ):
            a, b = op.wires
            place[a], place[b] = place[b], place[a]
        else:
            ops.append(op.on(place))
    layout = tuple(replace(p, end=place[p.end]) for p in placements(circuit))
    return replace(circuit, ops=tuple(ops), layout=layout)


def simplify(circuit: Circuit, target: Target) -> Circuit:
    """Merge and cancel gates through those that they commute with, until no table goes.

    Local gates are merged and, if they only permute, carried through tables. Tables on the same
    pair then merge if only diagonal gates lie between. Neither is done where it would take more
    entanglers. A table on a wire in a known basis state is local. Local phases before a measurement
    and local gates before a reset are dropped. An op with a condition stays as it is, and nothing
    passes it.
    """
    known = {index: 0 for index, wire in enumerate(circuit.wires) if not wire.input}
    return replace(
        circuit, ops=tuple(simplify_ops(list(circuit.ops), target.native_entangler, known))
    )


def simplify_ops(
    ops: list[Op], entangler: Entangler, known: dict[int, int] | None = None
) -> list[Op]:
    """Return the ops as `simplify` leaves them.

    `known` has the value of each wire that starts in a known basis state.
    """
    for _ in range(_MOST_SWEEPS):
        sweep = _Sweep(entangler, dict(known or {}))
        for op in ops:
            sweep.take(op)
        ops = sweep.finish()
        if not sweep.cancelled:
            break
    return ops


class _Sweep:
    """This is one sweep over the ops. It holds back the local gates of a wire as `pending`."""

    def __init__(self, entangler: Entangler, known: dict[int, int]) -> None:
        self.entangler = entangler
        self.known = known  # the known values of wires, before their pending gates
        self.pending: dict[int, Gate] = {}
        self.runs: dict[int, dict[int, int]] = {}  # wire -> partner -> a table still within reach
        self.out: list[Op | None] = []  # None stands where a table was merged away
        self.cancelled = False  # whether tables have cancelled, so that another sweep may gain

    def take(self, op: Op) -> None:
        """Merge the next op into what is held back, or write it out."""
        first_wire = op.wires[0]
        if op.gate and not op.when:
            if len(op.wires) == 1:
                held = self.pending.get(first_wire)
                self.pending[first_wire] = op.gate if held is None else compose(op.gate, held)
                return
            if len(op.wires) == 2 and is_diagonal(op.gate):
                self._table(op.gate, *op.wires)
                return
        restarts = op.kind == "reset" and not op.when
        # A local gate before a reset, and a diagonal gate before a measurement, has no effect.
        if first_wire in self.pending and (
            restarts
            or (op.kind == "measure" and not op.when and is_diagonal(self.pending[first_wire]))
        ):
            del self.pending[first_wire]
        for each in op.wires:
            # A pending gate may pass a fence with no tag or with the tag KEEP. A known basis state
            # passes only a fence with no tag. No table merges across any of these ops.
            if op.kind != "fence" or op.tag not in (None, Mark.KEEP):
                self._release(each)
            if op.kind != "fence" or op.tag:
                self.known.pop(each, None)
            self.runs.pop(each, None)
        self.out.append(op)
        if restarts:
            self.known[first_wire] = 0

    def finish(self) -> list[Op]:
        """Write out the pending gates, and return all the ops."""
        for wire in list(self.pending):
            self._release(wire)
        return [op for op in self.out if op]

    def _release(self, wire: int) -> None:
        """Write out a wire's pending gate. No later table can merge with an earlier one past it."""
        gate = self.pending.pop(wire, None)
        if gate and not is_identity(gate):
            self.out.append(do(gate, wire))
            self.runs.pop(wire, None)
            self.known.pop(wire, None)

    def _images(self, wire: int, size: int) -> tuple[int, ...] | None:
        """Return the permutation of a wire's pending gate, if a table can pass through that.

        Return None if there is no pending gate, or if it is diagonal. Any other gate that is no
        permutation of `size` values, up to phases, is written out, and then None is returned too.
        """
        gate = self.pending.get(wire)
        if gate is None or is_diagonal(gate):
            return None
        images = permutation_of(gate) if gate.dimensions[0] == size else None
        if images is None:
            self._release(wire)
        return images

    def _table(self, table: Gate, a: int, b: int) -> None:
        """Move a table before the pending gates, and merge it with an earlier one if it can be."""
        if a > b:
            a, b, table = b, a, _transposed(table)
        rows, columns = self._images(a, table.dimensions[0]), self._images(b, table.dimensions[1])
        if rows or columns:
            moved = _permuted(table, rows, columns)
            if self.entangler.cost(moved) <= self.entangler.cost(table):
                table = moved
            else:
                self._release(a)
                self._release(b)
        if a in self.known or b in self.known:
            angles = angles_of(table)
            wire, line = (
                (b, angles[self.known[a]]) if a in self.known else (a, angles[:, self.known[b]])
            )
            self._precede(wire, gates.diagonal(line))
            return
        index = self.runs.get(a, {}).get(b)
        earlier = (
            self.out[index] if index is not None and index == self.runs.get(b, {}).get(a) else None
        )
        if (
            index is not None
            and earlier
            and earlier.gate
            and (merged := _merged(earlier.gate, table, self.entangler))
        ):
            table, self.out[index] = merged, None
            self.cancelled |= split(merged)[2] is None
        first, second, core = split(table)
        self._precede(a, first)
        self._precede(b, second)
        if core:
            self.runs.setdefault(a, {})[b] = self.runs.setdefault(b, {})[a] = len(self.out)
            self.out.append(do(core, a, b))

    def _precede(self, wire: int, gate: Gate) -> None:
        """Put a local gate before a wire's pending one."""
        if not is_identity(gate):
            held = self.pending.get(wire)
            self.pending[wire] = gate if held is None else compose(held, gate)


@lru_cache(maxsize=2**14)
def _transposed(table: Gate) -> Gate:
    return gates.diagonal(angles_of(table).T)


@lru_cache(maxsize=2**14)
def _permuted(table: Gate, rows: tuple[int, ...] | None, columns: tuple[int, ...] | None) -> Gate:
    m, n = table.dimensions
    return gates.diagonal(angles_of(table)[np.ix_(rows or range(m), columns or range(n))])


@lru_cache(maxsize=2**14)
def _merged(first: Gate, second: Gate, entangler: Entangler) -> Gate | None:
    """Return the product of two tables, unless it takes more entanglers or their shapes differ."""
    if first.dimensions != second.dimensions:
        return None
    both = gates.diagonal(angles_of(first) + angles_of(second))
    return both if entangler.cost(both) <= entangler.cost(first) + entangler.cost(second) else None
