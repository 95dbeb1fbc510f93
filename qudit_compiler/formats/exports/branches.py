"""This module cuts a schedule into stretches of time, for a controller that branches on records.

A play sends a waveform out on a control frame, and a record is a measurement's result. Within a
stretch, at most one record chooses which plays run. A phase shift under a condition outlasts its
branch. So it is put into the later plays of its control frame, which then depend on that record
too. Times count samples, and phases are in radians.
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
_SAME_PHASE = 1e-9  # phases that differ by no more than this, in radians, count as equal


class Phased(NamedTuple):
    """This holds an instruction that takes time, and the phase of its control frame.

    `phases` has that phase for each value of the record `key`, and the instruction runs for those
    values alone. With no key it always runs, and the one value is 0.
    """

    step: Instruction
    key: str
    phases: dict[int, float]


@dataclass
class Stretch:
    """A stretch is the samples from `start` up to `end`, in which the record `key` picks a branch.

    If the key is empty, nothing in the stretch depends on a record.
    """

    start: int
    end: int
    key: str = ""
    steps: list[Phased] = field(default_factory=list)  # with those that reach into it


def stretches(steps: Sequence[Instruction], duration: int, grid: Grid) -> list[Stretch]:
    """Return stretches that cover the schedule with no gap, and meet on the time grid.

    A schedule is refused if it needs two records at once, or a readout within a branch.
    """
    phased = list(_phased(steps))
    timeline = [Stretch(0, 0)]
    for step, key, _ in (timed for timed in phased if timed.key):
        start = step.start - step.start % grid.granularity
        end, last = grid.aligned(step.end), timeline[-1]
        if key == last.key and start <= last.end:
            last.end = max(last.end, end)
        elif start < last.end:
            raise _refusal(f"plays on {quote(last.key)} and on {quote(key)} run at the same time")
        else:
            timeline += [Stretch(last.end, start), Stretch(start, end, key)]
    timeline.append(Stretch(timeline[-1].end, grid.aligned(duration)))
    timeline = [stretch for stretch in timeline if stretch.end > stretch.start]
    first = 0  # the index of the first stretch that the next instruction can reach into
    for timed in phased:
        while first + 1 < len(timeline) and timeline[first].end <= timed.step.start:
            first += 1
        for stretch in timeline[first:]:
            if stretch.start >= timed.step.end:
                break
            if timed.step.key and stretch.key:
                raise _refusal(f"a readout runs beside a play that depends on {quote(stretch.key)}")
            stretch.steps.append(timed)
    return timeline


def _phased(steps: Sequence[Instruction]) -> Iterator[Phased]:
    """Yield each instruction but the phase shifts, with the sum of its frame's shifts so far."""
    value_counts = {step.key: max(step.values) + 1 for step in steps if step.key}
    common: dict[str, float] = {}  # each frame's sum of the shifts that have no condition
    by_record: dict[str, dict[str, Array]] = {}  # what each value has added to a frame's phase
    for step in steps:
        if len(step.when) > 1:
            raise _refusal(f"a condition tests {len(step.when)} records at once")
        if step.when and not step.frame:
            raise _refusal("a readout or a reset is under a condition")
        added = by_record.setdefault(step.frame, {})
        if step.op == "shift_phase" and step.when:
            ((key, value),) = step.when
            added[key] = added.get(key, 0) + step.angle * (np.arange(value_counts[key]) == value)
        elif step.op == "shift_phase":
            common[step.frame] = common.get(step.frame, 0) + step.angle
        else:
            # The frame's phase depends on a record if its values have added different shifts.
            keys = {
                key
                for key, shifts in added.items()
                if np.abs(wrap(shifts - shifts[0])).max() > _SAME_PHASE
            }
            # The instruction may depend on one record, through its phase or its condition. The key
            # "" stands for no record.
            key, *others = sorted(keys.union(dict(step.when))) or [""]
            if others:
                raise _refusal(f"a play depends on both {quote(key)} and {quote(others[0])}")
            values = [value for _, value in step.when] or range(value_counts.get(key, 1))
            # Any other record has added the same shift for all its values, so its value 0 is used.
            phases = {
                value: common.get(step.frame, 0)
                + sum(float(shifts[value if name == key else 0]) for name, shifts in added.items())
                for value in values
                if value < value_counts.get(key, 1)
            }
            yield Phased(step, key, phases)


def _refusal(cause: str) -> InputError:
    """Return the error for a schedule that cannot be cut into such stretches."""
    return InputError(f"a branch can follow only one record, between readouts; {cause}; {_REMEDY}")
