"""This module runs a syndrome round backwards, which undoes the router's moves at no cost.

The gates of a round are U = sum_s P_s (x) X^s, where P_s projects the data on the syndrome s and
X^s adds it to the ancillas. With N the negation of each ancilla's value,

    N U^-1 N = U

So the gates may run in reverse, with any moves that routing has put among them. The hook errors are
then the mirror images of the same hooks. Whether a block has this form is checked on a tableau.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qudit_compiler.algebra.tableau import NotStabilizer
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import scaling
from qudit_compiler.circuit.op import Op, Wire, do, inverse, record_sizes
from qudit_compiler.circuit.repeat import renamed, second_turn_key
from qudit_compiler.circuit.tags import RoundStart, SweepPauli
from qudit_compiler.passes.check.branches import find_branches
from qudit_compiler.passes.check.tableaux import groups, same_tableaux

# The two directions are compared for so many random sets of outcomes. Each shows a difference of
# the records at least half of the time.
_RANDOM_CASES = 40


@dataclass(frozen=True)
class Reversible:
    """A block has a `head` that starts the round, a `core`, and a `tail` of corrections.

    Only the core is routed and reversed. It has the gates and the measurements, but no resets.
    `readouts` maps the key of each measurement to that op and the later ops that make its wire
    ready again. The keys are in the order of the core.
    """

    dimension: int
    head: Sequence[Op]
    core: Sequence[Op]
    tail: Sequence[Op]
    readouts: Mapping[str, Sequence[Op]]

    @classmethod
    def of(cls, block: Sequence[Op], wires: Sequence[Wire]) -> Reversible | None:
        """Split a block into its parts. Return None unless it means the same backwards."""
        readouts = _readouts(block)
        taken = {index for indices in readouts.values() for index in indices[1:]}
        head, core, tail = list[Op](), list[Op](), list[Op]()
        corrected: set[int] = set()
        for op in (op for index, op in enumerate(block) if index not in taken):
            if isinstance(op.tag, RoundStart):
                head.append(op)
            elif op.gate and op.when and len(op.wires) == 1:
                tail.append(op)
                corrected.update(op.wires)
            elif _has_no_reverse(op) or not corrected.isdisjoint(op.wires):
                return None
            else:
                core.append(op)
        if len({op.tag for op in head}) > 1:  # several rounds
            return None
        by_key = {key: [block[index] for index in indices] for key, indices in readouts.items()}
        reversible = cls(wires[0].dimension, head, core, tail, by_key)
        return reversible if reversible._means_the_same(wires) else None

    @property
    def resting(self) -> set[int]:
        """Return the wires that the block leaves in |0>, because it ends by resetting them."""
        last: dict[int, Op] = {}
        for op in (*self.core, *self.tail):
            last |= dict.fromkeys(
                op.wires, self.readouts[op.key][-1] if op.kind == "measure" else op
            )
        return {wire for wire, op in last.items() if op.kind == "reset" and not op.when}

    def forwards(self, core: Sequence[Op], start: Sequence[int], end: Sequence[int]) -> list[Op]:
        """Return the block with a routed `core`, which takes the wires from `start` to `end`."""
        ops = [op.on(start) for op in self.head]
        for op in core:
            ops += self._readout(op.key, op.wires[0]) if op.kind == "measure" else [op]
        return ops + [op.on(end) for op in self.tail]

    def backwards(self, core: Sequence[Op], start: Sequence[int], end: Sequence[int]) -> list[Op]:
        """Return the block in reverse, so that it takes the wires back from `start` to `end`.

        Each ancilla is read where it was last made ready.
        """
        ops, collecting = [op.on(start) for op in self.head], dict[int, str]()
        for op in reversed(core):
            if op.kind != "measure":
                ops += inverse([op])
                continue
            # In reverse, a measurement marks where its ancilla begins to collect that syndrome. The
            # ancilla is read at its next such mark, or at the end.
            site, wire = op.wires[0], self.readouts[op.key][0].wires[0]
            if wire in collecting:
                ops += self._negation(site) + self._readout(collecting[wire], site)
            ops += self._negation(site)
            collecting[wire] = op.key
        for wire, key in reversed(collecting.items()):
            ops += self._negation(end[wire]) + self._readout(key, end[wire])
        return ops + [op.on(end) for op in self.tail]

    def _readout(self, key: str, site: int) -> list[Op]:
        return [op.on({op.wires[0]: site}) for op in self.readouts[key]]

    def _negation(self, site: int) -> list[Op]:
        return [do(gate, site) for gate in scaling(self.dimension, -1)]

    def _means_the_same(self, wires: Sequence[Wire]) -> bool:
        """Compare the two directions on all states that a forward round can leave."""
        if not self.readouts or any(wire.dimension != self.dimension for wire in wires):
            return False
        rounds = Reversible(self.dimension, (), self.core, (), self.readouts)
        inputs, places = tuple(Wire(w.name, w.dimension) for w in wires), range(len(wires))
        first = rounds.forwards(self.core, places, places)
        keys = {key: second_turn_key(key) for key in self.readouts}
        circuits = [
            Circuit(inputs, (*first, *renamed(second, keys)))
            for second in (first, rounds.backwards(self.core, places, places))
        ]
        branches = find_branches(
            circuits[0].ops, record_sizes(inputs, circuits[0].ops), _RANDOM_CASES
        )
        try:
            return all(same_tableaux(circuits, branches, c) for c in groups(circuits, branches))
        except NotStabilizer:
            return False


def _has_no_reverse(op: Op) -> bool:
    return bool(op.when) or op.kind == "reset" or isinstance(op.tag, SweepPauli)


def _readouts(block: Sequence[Op]) -> dict[str, list[int]]:
    """Return the index of each measurement, and of the ops after it that make its wire ready.

    Those are its local ops up to the last that resets it or reads its record.
    """
    readouts: dict[str, list[int]] = {}
    following: dict[int, tuple[str, list[int]]] = {}
    for index, op in enumerate(block):
        wire = op.wires[0]
        if op.kind == "measure":
            readouts[op.key] = [index]
            following[wire] = op.key, [index]
        elif len(op.wires) > 1:
            for each in op.wires:
                following.pop(each, None)
        elif wire in following:
            key, indices = following[wire]
            indices.append(index)
            if dict(op.when).keys() - {key}:
                del following[wire]
            elif op.kind == "reset" or op.when or op.key == key:
                readouts[key] = list(indices)
    return readouts
