"""A schedule as stretches of time, in each of which at most one record chooses what plays.

A phase shift under a condition outlasts its branch. It is put into the later plays of its frame,
which then depend on that record too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qudit_compiler.pulse.pulse import Grid
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.support.arrays import Array, wrap
from qudit_compiler.support.errors import InputError, quote

_REMEDY = "for a code, compile with the recovery 'frame' (--recovery frame)"


class Phased(NamedTuple):
    """An instruction that takes time, with its frame's phase for each value of the record `key`.

    It runs for those values alone. With no key it always runs, and the one value is 0.
    """

    step: Instruction
    key: str
    phases: dict[int, float]


@dataclass
class Stretch:
    start: int
    end: int
    key: str = ""
    steps: list[Phased] = field(default_factory=list)  # with those that reach into it


def stretches(steps: Sequence[Instruction], duration: int, grid: Grid) -> list[Stretch]:
    """Return stretches that follow one another with no gap, and meet on the grid."""
    phased, found = list(_phased(steps)), [Stretch(0, 0)]
    for step, key, _ in (each for each in phased if each.key):
        start = step.start - step.start % grid.granularity
        end, last = grid.aligned(step.end), found[-1]
        if key == last.key and start <= last.end:
            last.end = max(last.end, end)
        elif start < last.end:
            raise _refusal(f"plays on {quote(last.key)} and on {quote(key)} run at the same time")
        else:
            found += [Stretch(last.end, start), Stretch(start, end, key)]
    found.append(Stretch(found[-1].end, grid.aligned(duration)))
    found, first = [stretch for stretch in found if stretch.end > stretch.start], 0
    for each in phased:
        while first + 1 < len(found) and found[first].end <= each.step.start:
            first += 1
        for stretch in found[first:]:
            if stretch.start >= each.step.end:
                break
            if each.step.key and stretch.key:
                raise _refusal(f"a readout runs beside a play that depends on {quote(stretch.key)}")
            stretch.steps.append(each)
    return found


def _phased(steps: Sequence[Instruction]) -> Iterator[Phased]:
    sizes = {step.key: max(step.values) + 1 for step in steps if step.key}
    common: dict[str, float] = {}
    by_record: dict[str, dict[str, Array]] = {}  # what each value has added to a frame's phase
    for step in steps:
        if len(step.when) > 1:
            raise _refusal(f"a condition tests {len(step.when)} records at once")
        if step.when and not step.frame:
            raise _refusal("a readout or a reset is under a condition")
        added = by_record.setdefault(step.frame, {})
        if step.op == "shift_phase" and step.when:
            ((key, value),) = step.when
            added[key] = added.get(key, 0) + step.angle * (np.arange(sizes[key]) == value)
        elif step.op == "shift_phase":
            common[step.frame] = common.get(step.frame, 0) + step.angle
        else:
            keys = {key for key, own in added.items() if np.abs(wrap(own - own[0])).max() > 1e-9}
            key, *others = sorted(keys.union(dict(step.when))) or [""]
            if others:
                raise _refusal(f"a play depends on both {quote(key)} and {quote(others[0])}")
            values = [value for _, value in step.when] or range(sizes.get(key, 1))
            phases = {
                value: common.get(step.frame, 0)
                + sum(float(own[value * (name == key)]) for name, own in added.items())
                for value in values
                if value < sizes.get(key, 1)
            }
            yield Phased(step, key, phases)


def _refusal(cause: str) -> InputError:
    return InputError(f"a branch can follow only one record, between readouts; {cause}; {_REMEDY}")
