"""This module handles a circuit's repeated block, of which the passes see only one copy.

The ops of such a *folded* circuit are

    prefix, REPEAT, turn, END, suffix     or     prefix, REPEAT, turn, REPEAT, turn, END, suffix

REPEAT and END are fences (see `Op`) with those marks. A *turn* is one copy of the block, and the
repetitions use the turns in rotation. Routing adds the second turn if the first one moves wires,
and the second turn takes them back. The first turn names the records of the first repetition, and
the second names them by `second_turn_key`.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qudit_compiler.circuit.annotations import Detector, Parity
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.op import PASSIVE, Op, is_entangler
from qudit_compiler.circuit.tags import Mark, RoundStart


class Sections(NamedTuple):
    """These are the parts of a folded circuit. `wires` are those on which its marks lie."""

    prefix: Sequence[Op]
    turns: Sequence[Sequence[Op]]
    suffix: Sequence[Op]
    wires: tuple[int, ...]

    @classmethod
    def of(cls, ops: Sequence[Op]) -> Sections:
        """Split the ops of a folded circuit at its marks."""
        marks = [i for i, op in enumerate(ops) if op.tag in (Mark.REPEAT, Mark.END)]
        turns = [ops[start + 1 : end] for start, end in itertools.pairwise(marks)]
        return cls(ops[: marks[0]], turns, ops[marks[-1] + 1 :], ops[marks[0]].wires)

    @property
    def ops(self) -> tuple[Op, ...]:
        """Return the parts joined into the ops of a folded circuit, with the marks between them."""
        opening, closing = (Op("fence", self.wires, tag=mark) for mark in (Mark.REPEAT, Mark.END))
        block = (op for turn in self.turns for op in (opening, *turn))
        return (*self.prefix, *block, closing, *self.suffix)


def has_its_marks(circuit: Circuit) -> bool:
    """Return whether a repeated block can still be found. A user's pass may have dropped them."""
    return not circuit.repeat or {Mark.REPEAT, Mark.END} <= {op.tag for op in circuit.ops}


def second_turn_key(key: str) -> str:
    """Return the key that the second turn uses in place of a key of the first."""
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
    """Write out every repetition. No barrier lies between them, so they may overlap in time."""
    if circuit.repeat is None:
        return circuit
    sections, records = Sections.of(circuit.ops), circuit.repeat.records
    ops = list(sections.prefix)
    for index, keys in enumerate(records):
        turn = index % len(sections.turns)
        names = map(second_turn_key, records[0]) if turn else records[0]
        repetition = renamed(sections.turns[turn], dict(zip(names, keys, strict=True)))
        ops += _rounds_later(repetition, index * circuit.repeat.rounds_each)
    return replace(circuit, ops=(*ops, *sections.suffix), repeat=None)


def _rounds_later(ops: Iterable[Op], rounds: int) -> list[Op]:
    """Return the ops with the number of each round that starts there raised by `rounds`."""
    return [
        replace(op, tag=RoundStart(op.tag.number + rounds))
        if isinstance(op.tag, RoundStart)
        else op
        for op in ops
    ]


def last_readings(circuit: Circuit) -> dict[str, int | None]:
    """Return the records after which their wire is not entangled, measured or used as an output.

    Only measurements with no condition count. Each key maps to the number of the source's wire that
    ends on the measured wire, or to None if none does.
    """
    layout = placements(circuit)
    readings: dict[str, int | None] = {}
    needed = {layout[wire].end for wire in circuit.ideal.outputs}
    ending = {each.end: index for index, each in enumerate(layout)}
    for op in reversed(circuit.ops):
        if op.kind == "measure" and not op.when and op.wires[0] not in needed:
            readings[op.key] = ending.get(op.wires[0])
        if op.kind == "measure" or is_entangler(op):
            needed.update(op.wires)
    return readings


def ending_with(circuit: Circuit, readings: Collection[str]) -> Circuit:
    """Leave out what follows these records on their wires, such as the last round's resets.

    `PASSIVE` ops stay. No entangler may follow on those wires, which `last_readings` ensures.
    """
    finished, ops = set[int](), []
    for op in circuit.ops:
        if op.kind in PASSIVE or op.wires[0] not in finished:
            ops.append(op)
        if op.kind == "measure" and op.key in readings:
            finished.update(op.wires)
    return replace(circuit, ops=tuple(ops))


def without_last_resets(source: Circuit, routed: Circuit) -> tuple[Circuit, Circuit]:
    """Return both written-out circuits, with no ancilla made ready for a round that never runs."""
    readings = dict(last_readings(source).items() & last_readings(routed).items())
    return ending_with(source, readings), ending_with(routed, readings)


def repetitions_of_detectors(circuit: Circuit) -> list[int]:
    """Return the repetition, counted from 1, that completes each detector, or 0 if none does."""
    assert circuit.repeat
    rows = {key: row + 1 for key, (row, _) in circuit.repeat.positions.items()}
    later = {op.key for op in Sections.of(circuit.ops).suffix if op.kind == "measure"}
    later.update(circuit.ideal.keys)
    return [
        max((rows.get(key, 0) for key, _ in each.terms), default=0)
        if later.isdisjoint(dict(each.terms))
        else 0
        for each in circuit.detectors
    ]


def possible_counts(circuit: Circuit, least: int) -> Iterator[int]:
    """Yield the numbers of repetitions from `least` on that `with_count` can give."""
    assert circuit.repeat
    assert circuit.repeat.growth
    first, turns = max(least, circuit.repeat.growth.fewest), len(Sections.of(circuit.ops).turns)
    # The suffix was routed from where the last turn leaves the wires, so the count can change only
    # by multiples of the number of turns.
    yield from itertools.count(first + (circuit.repeat.count - first) % turns, turns)


def with_count(circuit: Circuit, count: int) -> Circuit:
    """Return the same folded circuit with more or fewer repetitions, and their detectors.

    As with Stim's lookbacks, a sum after the block reads the block's records counted from its
    end. The values that the sums have without noise are not yet worked out.
    """
    old = circuit.repeat
    assert old
    assert old.growth
    added = (tuple(f"{key} ({n})" for key in old.records[0]) for n in range(old.count, count))
    new = replace(old, records=(*old.records[:count], *added))
    more_rounds, sections = (count - old.count) * old.rounds_each, Sections.of(circuit.ops)

    def from_the_end(terms: Parity) -> Parity:
        """Return the sum on the records that lie equally far from the new block's end."""
        positions = ((old.positions.get(key), key, factor) for key, factor in terms)
        return tuple(
            (new.records[at[0] + count - old.count][at[1]] if at else key, factor)
            for at, key, factor in positions
        )

    with_repetitions = list(zip(circuit.detectors, repetitions_of_detectors(circuit), strict=True))
    inside = [each for each, at in with_repetitions if 0 < at <= count]
    last_round = max((each.round for each, at in with_repetitions if at), default=0)
    for number in range(old.count + 1, count + 1):
        latest = last_round + (number - old.count) * old.rounds_each
        inside += [
            Detector(new.parity(number, lookbacks), round=latest, decoded=old.growth.decoded)
            for lookbacks in old.growth.detectors
        ]
    outside = [
        replace(each, terms=from_the_end(each.terms), round=0)
        for each, at in with_repetitions
        if not at
    ]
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
        circuit,
        ops=sections._replace(suffix=_rounds_later(sections.suffix, more_rounds)).ops,
        repeat=new,
        detectors=(*inside, *outside),
        observables=tuple(observables),
    )
