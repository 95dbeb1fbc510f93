"""This module shows the router the next stretch of a circuit: which ops must come before which.

A *table* is a gate on two wires, which is diagonal after synthesis. Diagonal gates may run in any
order among themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.circuit.gate import is_diagonal
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tables import cz_power

_LARGEST_FOLDED = 8  # the greatest dimension in which a CZ is bridged, or has a swap folded into it


def commutes(op: Op) -> bool:
    """Return whether an op is a diagonal gate. Those commute with one another on any wires."""
    return op.gate is not None and is_diagonal(op.gate)


def is_table(op: Op) -> bool:
    """Return whether an op is a gate on two wires."""
    return op.gate is not None and len(op.wires) == 2


def bits(mask: int) -> Iterator[int]:
    """Yield the positions of the bits that are set in a mask, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


@dataclass(frozen=True)
class Rest:
    """A rest is a time in which a wire counts as being in |0>, so that it is cheaper to move.

    It begins once the ops `needs` are done, and ends when one of the `tables` is. Both are bit
    masks. The wire's local gates are put off until then.
    """

    needs: int
    tables: int


class Window:
    """A window holds some ops, with the order that they must keep and the rests of their wires.

    Sets of ops are bit masks over their positions in `ops`. `widths` has the levels that each wire
    needs, and the `resting` wires start in |0>. A table is `foldable` if it is an invertible power
    of CZ with no condition, on all the levels of both its wires, and in a dimension of at most
    `_LARGEST_FOLDED`. It can then take a swap with it, or be bridged.
    """

    def __init__(self, ops: list[Op], widths: list[int], resting: set[int]) -> None:
        self.ops = ops
        self.needs: list[int] = []  # everything that must come before each op
        # Each table has its bit, its two wires, and the mask of the tables that must come before
        # it.
        self.tables: list[tuple[int, int, int, int]] = []
        self.all_tables = 0
        self.foldable: dict[tuple[int, int], list[int]] = {}  # bits of the CZs on each pair
        self.followers: dict[int, int] = {}  # the tables after each table
        self.rests: dict[int, list[Rest]] = {}
        # By wire: the ops up to its last that is not diagonal, and the diagonal ones since then.
        before, run = [0] * len(widths), [0] * len(widths)
        records: dict[str, int] = {}
        waking = dict.fromkeys(resting, 0)  # wires with only local gates since their reset
        awake: dict[int, Rest] = {}
        for index, op in enumerate(ops):
            bit, is_free, needs = 1 << index, commutes(op), 0
            for wire in op.wires:
                needs |= before[wire] if is_free else before[wire] | run[wire]
            for key, _ in op.when:
                needs |= records.get(key, 0)
            self.needs.append(needs)
            for wire in op.wires:
                if is_free:
                    run[wire] |= needs | bit
                else:
                    before[wire], run[wire] = needs | bit, 0
            if is_table(op):
                self._add_table(op, bit, needs, widths)
            for wire in op.wires:
                if is_table(op) and wire in waking:
                    awake[wire] = Rest(waking.pop(wire), bit)
                    self.rests.setdefault(wire, []).append(awake[wire])
                elif is_table(op) and wire in awake:
                    # Tables may change their order, so any later table on the wire ends its rest
                    # too.
                    self.rests[wire][-1] = awake[wire] = Rest(
                        awake[wire].needs, awake[wire].tables | bit
                    )
                elif op.when or len(op.wires) > 1 or op.kind in ("measure", "delay"):
                    waking.pop(wire, None)
            if op.kind == "measure":
                records[op.key] = needs | bit
            elif op.kind == "reset" and not op.when:
                waking[op.wires[0]] = needs | bit
        for wire, needs in waking.items():
            self.rests.setdefault(wire, []).append(Rest(needs, 0))

    def _add_table(self, op: Op, bit: int, needs: int, widths: list[int]) -> None:
        assert op.gate
        (a, b), d = op.wires, op.gate.dimensions[0]
        self.tables.append((bit, a, b, needs & self.all_tables))
        for earlier in bits(needs & self.all_tables):
            self.followers[1 << earlier] |= bit
        self.followers[bit] = 0
        self.all_tables |= bit
        if (
            not op.when
            and d == widths[a] == widths[b] <= _LARGEST_FOLDED
            and inverses(d)[cz_power(op.gate)]
        ):
            self.foldable[a, b] = self.foldable[b, a] = [*self.foldable.get((a, b), []), bit]

    def rest_of(self, wire: int, done: int) -> Rest | None:
        """Return the rest that a wire is in once the tables `done` have run, or None if in none."""
        for rest in self.rests.get(wire, ()):
            if not rest.needs & self.all_tables & ~done and not rest.tables & done:
                return rest
        return None
