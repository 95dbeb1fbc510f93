"""Circuits with a repeated block, of which the passes see only one copy.

The ops of such a *folded* circuit are

    prefix, REPEAT, turn, END, suffix     or     prefix, REPEAT, turn, REPEAT, turn, END, suffix

The repetitions take the turns in rotation. Routing adds the second turn if the first one moves
wires: it takes them back. The first turn names the records of the first repetition, and the second
names them by `second_turn_key`.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qudit_compiler.circuit.annotations import Detector, Parity
from qudit_compiler.circuit.circuit import Circuit, Repeat, placements
from qudit_compiler.circuit.op import PASSIVE, Op
from qudit_compiler.circuit.tags import Mark, RoundStart


class Sections(NamedTuple):
    """The parts of a folded circuit. `wires` are those on which its marks lie."""

    prefix: Sequence[Op]
    turns: Sequence[Sequence[Op]]
    suffix: Sequence[Op]
    wires: tuple[int, ...]

    @classmethod
    def of(cls, ops: Sequence[Op]) -> Sections:
        marks = [i for i, op in enumerate(ops) if op.tag in (Mark.REPEAT, Mark.END)]
        turns = [ops[start + 1 : end] for start, end in itertools.pairwise(marks)]
        return cls(ops[: marks[0]], turns, ops[marks[-1] + 1 :], ops[marks[0]].wires)

    @property
    def ops(self) -> tuple[Op, ...]:
        opening, closing = (Op("fence", self.wires, tag=mark) for mark in (Mark.REPEAT, Mark.END))
        block = (op for turn in self.turns for op in (opening, *turn))
        return (*self.prefix, *block, closing, *self.suffix)


def has_its_marks(circuit: Circuit) -> bool:
    """Return whether a repeated block can still be found. A user's pass may have dropped them."""
    return not circuit.repeat or {Mark.REPEAT, Mark.END} <= {op.tag for op in circuit.ops}


def second_turn_key(key: str) -> str:
    return f"{key} (second turn)"


def renamed(ops: Iterable[Op], keys: Mapping[str, str]) -> list[Op]:
    """Return the ops with other keys for the records that they write and read."""
    return [
        replace(
            op,
            key=keys.get(op.key, op.key),
            when=tuple((keys.get(key, key), value) for key, value in op.when),
        )
        if op.key or op.when
        else op
        for op in ops
    ]


def unrolled(circuit: Circuit) -> Circuit:
    """Write out every repetition. No barrier parts them, so one may begin while the last ends."""
    if circuit.repeat is None:
        return circuit
    sections, records = Sections.of(circuit.ops), circuit.repeat.records
    ops = list(sections.prefix)
    for index, keys in enumerate(records):
        turn = index % len(sections.turns)
        names = map(second_turn_key, records[0]) if turn else records[0]
        for op in renamed(sections.turns[turn], dict(zip(names, keys, strict=True))):
            is_start = isinstance(op.tag, RoundStart)
            ops.append(replace(op, tag=RoundStart(index + 1)) if is_start else op)
    return replace(circuit, ops=(*ops, *sections.suffix), repeat=None)


def last_readings(circuit: Circuit) -> dict[str, int | None]:
    """Return the records after which nothing entangles, reads or judges their wire.

    Each comes with the number of the source's wire that ends there.
    """
    layout, found = placements(circuit), dict[str, int | None]()
    needed = {layout[wire].end for wire in circuit.ideal.outputs}
    ending = {each.end: index for index, each in enumerate(layout)}
    for op in reversed(circuit.ops):
        if op.kind == "measure" and not op.when and op.wires[0] not in needed:
            found[op.key] = ending.get(op.wires[0])
        if op.kind == "measure" or (op.gate and len(op.wires) > 1):
            needed.update(op.wires)
    return found


def ending_with(circuit: Circuit, readings: Collection[str]) -> Circuit:
    """Leave out what follows these records on their wires, such as the last round's resets."""
    finished, ops = set[int](), []
    for op in circuit.ops:
        if op.kind in PASSIVE or op.wires[0] not in finished:
            ops.append(op)
        if op.kind == "measure" and op.key in readings:
            finished.update(op.wires)
    return replace(circuit, ops=tuple(ops))


def possible_count(circuit: Circuit, wanted: int) -> int:
    """Return the least number of repetitions from `wanted` on that `with_count` can give."""
    assert circuit.repeat
    assert circuit.repeat.growth
    count = max(wanted, circuit.repeat.growth.fewest)
    # The suffix was routed from where the last turn leaves the wires.
    return count + (circuit.repeat.count - count) % len(Sections.of(circuit.ops).turns)


def with_count(circuit: Circuit, count: int) -> Circuit:
    """Return the same folded circuit with more or fewer repetitions, and their detectors.

    As with Stim's lookbacks, a sum after the block reads the block's records counted from its
    end. The values that the sums have without noise are not yet worked out.
    """
    old = circuit.repeat
    assert old
    assert old.growth
    added = (tuple(f"{key} ({n})" for key in old.records[0]) for n in range(old.count, count))
    new = Repeat((*old.records[:count], *added), old.growth)

    def from_the_end(terms: Parity) -> Parity:
        positions = ((old.positions.get(key), key, factor) for key, factor in terms)
        return tuple(
            (new.records[at[0] + count - old.count][at[1]] if at else key, factor)
            for at, key, factor in positions
        )

    early = [each for each in circuit.detectors if 0 < each.round <= count]
    for number in range(old.count + 1, count + 1):
        early += [
            Detector(new.parity(number, lookbacks), round=number, decoded=old.growth.decoded)
            for lookbacks in old.growth.detectors
        ]
    outside = [replace(x, terms=from_the_end(x.terms)) for x in circuit.detectors if not x.round]
    observables = [
        replace(
            each,
            terms=(
                *(term for term in each.terms if term[0] not in old.positions),
                *(term for n in range(1, count + 1) for term in new.parity(n, lookbacks)),
            ),
        )
        for each, lookbacks in zip(circuit.observables, old.growth.observables, strict=True)
    ]
    return replace(
        circuit, repeat=new, detectors=(*early, *outside), observables=tuple(observables)
    )
