"""This module finds the rounds of a written-out circuit, and the block that it repeats.

Each is found as the longest periodic stretch of ops around a measurement in the circuit's middle,
whichever kind of loop wrote it. The copies of a block agree in every op, but for the keys of their
records and the numbers of their rounds. Syndrome rounds need only agree in their entanglers and
measurements. So if the decoupling pulses alternate from round to round, one block holds two rounds.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.circuit import Circuit, Growth, Lookbacks, Repeat
from qudit_compiler.circuit.op import Op, is_entangler
from qudit_compiler.circuit.repeat import Sections, repetitions_of_detectors
from qudit_compiler.circuit.tags import RoundStart
from qudit_compiler.support.arrays import Array

_MOST_PERIODS = 64  # so many lengths of a block are tried around a measurement, shortest first
# From so many repetitions on, the detectors of the last two can be compared to find a pattern.
_SETTLED = 3


def with_round_starts(circuit: Circuit) -> Circuit:
    """Mark where the data enter each round, and give each detector its round."""
    ops = circuit.ops
    steps = [i for i, op in enumerate(ops) if op.kind == "measure" or is_entangler(op)]
    start, length, count = _longest_repetition([replace(ops[i], tag=None) for i in steps])
    if count < 2:
        return circuit
    rounds = [
        steps[first : first + length] for first in range(start, start + count * length, length)
    ]
    data = _data_wires(ops, rounds[0][0], rounds[-1][-1] + 1)
    starts = {indices[0]: number for number, indices in enumerate(rounds, 1)}
    marked: list[Op] = []
    for index, op in enumerate(ops):
        if index in starts:
            marked += [Op("barrier", (wire,), tag=RoundStart(starts[index])) for wire in data]
        marked.append(op)
    round_of = {ops[i].key: number for number, indices in enumerate(rounds, 1) for i in indices}
    later = {op.key for op in ops[rounds[-1][-1] + 1 :] if op.kind == "measure"}
    detectors = (
        replace(each, round=max((round_of.get(key, 0) for key, _ in each.terms), default=0))
        if later.isdisjoint(dict(each.terms))
        else each
        for each in circuit.detectors
    )
    return replace(circuit, ops=tuple(marked), detectors=tuple(detectors))


def _data_wires(ops: Sequence[Op], first: int, stop: int) -> list[int]:
    """Return the wires that the rounds never reset, and that are read after them or not at all."""
    during = ops[first:stop]
    read_later = {op.wires[0] for op in ops[stop:] if op.kind == "measure"}
    unread = {wire for op in during if is_entangler(op) for wire in op.wires}
    unread -= {op.wires[0] for op in during if op.kind == "measure"}
    return sorted((unread | read_later) - {op.wires[0] for op in during if op.kind == "reset"})


def folded(circuit: Circuit) -> Circuit:
    """Return the circuit with one copy of the block that it repeats, and a `Repeat`.

    The circuit stays as it is if it repeats no block with a measurement, if its conditions
    differ between the copies, or if a condition reads a copy's record from outside that copy.
    """
    ops = circuit.ops
    start, length, count = _longest_repetition(ops)
    if count < 2:
        return circuit
    end = start + count * length
    copies = [ops[first : first + length] for first in range(start, end, length)]
    round_numbers = [
        [op.tag.number for op in copy if isinstance(op.tag, RoundStart)] for copy in copies[:2]
    ]
    repeat = Repeat(
        tuple(tuple(op.key for op in each if op.kind == "measure") for each in copies),
        rounds_each=round_numbers[1][0] - round_numbers[0][0] if round_numbers[0] else 0,
    )
    if not _conditions_are_local(copies, ops[end:], repeat):
        return circuit
    sections = Sections(ops[:start], copies[:1], ops[end:], tuple(range(len(circuit.wires))))
    circuit = replace(circuit, ops=sections.ops, repeat=repeat)
    return replace(circuit, repeat=replace(repeat, growth=_growth(circuit, repeat)))


def _longest_repetition(ops: Sequence[Op]) -> tuple[int, int, int]:
    """Return the start, the length and the number of copies of the longest repetition.

    It is sought around the measurements halfway and a quarter of the way through. All three numbers
    are 0 if there is none.
    """
    measurements = [index for index, op in enumerate(ops) if op.kind == "measure"]
    best = 0, 0, 0
    if not measurements:
        return best
    tokens = _tokens(ops)
    # The middle one may belong to the final readout, if that is as large as all the rounds.
    for anchor in {measurements[len(measurements) // 2], measurements[len(measurements) // 4]}:
        # A period is the distance to another op like the anchor. The distance 0 is from the
        # anchor to itself.
        distances = np.abs(np.flatnonzero(tokens == tokens[anchor]) - anchor)
        for period in np.unique(distances)[1 : 1 + _MOST_PERIODS].tolist():
            first, stop = _periodic_span(tokens, anchor, period)
            count = (stop - first) // period
            if count > 1 and (count * period, count) > (best[1] * best[2], best[2]):
                # The stretch may be longer than its whole copies, which leaves a choice of start.
                starts = range(first, stop - count * period + 1)
                best = max(starts, key=lambda s: _ending(ops[s + period - 1])), period, count
    return best


def _tokens(ops: Sequence[Op]) -> Array:
    """Return a number for each op, which is the same for ops that differ only in their keys."""
    numbers: dict[Hashable, int] = {}
    shapes = (
        (op.kind, op.wires, op.gate, op.duration_ns, _unnumbered(op), *(v for _, v in op.when))
        for op in ops
    )
    return np.array([numbers.setdefault(shape, len(numbers)) for shape in shapes])


def _unnumbered(op: Op) -> Hashable:
    """Return the op's tag, without the number of a round."""
    return RoundStart if isinstance(op.tag, RoundStart) else op.tag


def _periodic_span(tokens: Array, anchor: int, period: int) -> tuple[int, int]:
    """Return the bounds of the longest stretch around the anchor that has this period."""
    last = len(tokens) - period
    # A break is an op that differs from the op one period later. The periodic stretches lie between
    # the breaks, and those that miss the anchor get the length 0.
    breaks = np.concatenate([[-1], np.flatnonzero(tokens[:last] != tokens[period:]), [last]])
    firsts, stops = breaks[:-1] + 1, breaks[1:] + period
    longest = np.argmax((stops - firsts) * ((firsts <= anchor) & (anchor < stops)))
    return int(firsts[longest]), int(stops[longest])


def _ending(op: Op) -> int:
    """Rank an op as the last of a block. A round ends best when its ancillas have been reset."""
    return {"reset": 2, "measure": 1}.get(op.kind, 0)


def _conditions_are_local(
    copies: Sequence[Sequence[Op]], suffix: Sequence[Op], repeat: Repeat
) -> bool:
    """Return whether all copies test the same records, and none is tested outside its copy."""

    def tested(ops: Sequence[Op], index: int) -> list[tuple[int, int] | str]:
        """Return each tested record's position relative to this copy, or its key if in no copy."""
        located = ((repeat.positions.get(key), key) for op in ops for key, _ in op.when)
        return [(at[0] - index, at[1]) if at else key for at, key in located]

    first = tested(copies[0], 0)
    is_alike = all(tested(ops, index) == first for index, ops in enumerate(copies))
    return is_alike and all(isinstance(each, str) for each in tested(suffix, 0))


def _growth(circuit: Circuit, repeat: Repeat) -> Growth | None:
    """Return what one more repetition would add, or None if no pattern can be found.

    A pattern needs at least `_SETTLED` repetitions, with syndrome rounds in them. The last two must
    have the same detectors, which read only the block's records. Every repetition must add the same
    terms to each observable.
    """
    count, positions = repeat.count, repeat.positions
    if count < _SETTLED or not repeat.rounds_each:
        return None

    def lookbacks(terms: Parity, number: int) -> Lookbacks:
        """Return the terms as seen from the repetition of this number, counted from 1."""
        return tuple(sorted((number - 1 - positions[k][0], positions[k][1], c) for k, c in terms))

    with_repetitions = list(zip(circuit.detectors, repetitions_of_detectors(circuit), strict=True))
    last_two = [
        [each.terms for each, repetition in with_repetitions if repetition == n]
        for n in (count - 1, count)
    ]
    if any(key not in positions for sums in last_two for terms in sums for key, _ in terms):
        return None
    before, last = (
        tuple(lookbacks(terms, number) for terms in sums)
        for number, sums in enumerate(last_two, count - 1)
    )
    added = []
    for observable in circuit.observables:
        by_round: list[list[tuple[str, int]]] = [[] for _ in range(count)]
        for key, factor in observable.terms:
            if key in positions:
                by_round[positions[key][0]].append((key, factor))
        added.append({lookbacks(tuple(terms), n) for n, terms in enumerate(by_round, 1)})
    if sorted(before) != sorted(last) or any(len(patterns) > 1 for patterns in added):
        return None
    # The block must stay long enough for the detectors outside it to find their records.
    outside = (
        key for each, repetition in with_repetitions if not repetition for key, _ in each.terms
    )
    fewest = max((count - positions[key][0] for key in outside if key in positions), default=1)
    return Growth(last, tuple(patterns.pop() for patterns in added), fewest)
