"""This module follows the phases of a schedule's control frames, which may depend on records.

The phase of a play (an instruction that sends a waveform) is the sum of its frame's earlier phase
shifts, in radians. Shifts under a condition would make that sum a function of every earlier record.
But shifts of v_u - v_l on all of a site's frames (l, u) are the gate V = exp(i v) in the picture of
the states V(psi). So they become a conditional gate, and the records can be forgotten. Only shifts
that are not of that form make later plays depend on records, namely on the records that those
shifts test. Here l and u are the lower and the upper level of a frame's transition, and v has a
phase for each level. `events` uses all this to give each play its phase.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from qudit_compiler.circuit.op import When, exclusive
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support.arrays import wrap

Moment: TypeAlias = tuple[int, float]  # a time, and a place among the instructions of that time
_SAME_ANGLE = 1e-8  # radians by which shifts may differ from those of the gate V


@dataclass
class Shifts:
    """This holds the phase shifts of one site's frames at one moment under one condition.

    `angles` has the shifts by the frame's name. `phases` has the corresponding v, by level.
    """

    moment: Moment
    site: int
    when: When
    angles: dict[str, float] = field(default_factory=dict)
    phases: dict[int, float] = field(default_factory=dict)


class FramePhases:
    """This gives the phase of each play among `steps`, which are a schedule's instructions.

    `totals` has each frame's sum of all the shifts with no condition, and `conditional` has each
    site's other shifts in their order.
    """

    def __init__(self, schedule: Schedule, steps: Sequence[Instruction]) -> None:
        self.totals = dict.fromkeys(schedule.frames, 0.0)  # of the shifts with no condition
        self._at_play: dict[Moment, float] = {}
        self.conditional: dict[int, list[Shifts]] = {}
        # A site's shifts with the same start and condition are merged, until its next play.
        gathering: dict[int, dict[tuple[int, When], Shifts]] = {}
        for index, step in enumerate(steps):
            moment = step.start, index
            site = schedule.frames[step.frame].sites[0] if step.frame else step.sites[0]
            if step.op == "play":
                self._at_play[moment] = self.totals[step.frame]
                gathering.pop(site, None)
            elif step.frame and not step.when:
                self.totals[step.frame] += step.angle
            elif step.frame:
                new = Shifts(moment, site, step.when)
                shifts = gathering.setdefault(site, {}).setdefault((step.start, step.when), new)
                shifts.angles[step.frame] = shifts.angles.get(step.frame, 0.0) + step.angle
                if shifts is new:
                    self.conditional.setdefault(site, []).append(shifts)
        self._by_first_test: dict[tuple[int, tuple[str, int]], list[Shifts]] = {}
        self._no_gate: dict[str, list[Shifts]] = {}
        for site, site_shifts in self.conditional.items():
            for shifts in site_shifts:
                shifts.phases = schedule.level_values(site, shifts.angles)
                self._by_first_test.setdefault((site, shifts.when[0]), []).append(shifts)
                # Turn v back into shifts. A frame whose own shift differs is not described by V.
                as_gate = schedule.frame_angles(site, shifts.phases)
                for name in as_gate.keys() | shifts.angles.keys():
                    if abs(wrap(as_gate.get(name, 0) - shifts.angles.get(name, 0))) > _SAME_ANGLE:
                        self._no_gate.setdefault(name, []).append(shifts)

    def phase(self, frame: Frame, moment: Moment, when: When) -> float:
        """Return the phase of the play at a moment, with the shifts that `when` implies."""
        implied = self._implied(frame.sites[0], moment, when)
        return self._at_play[moment] + sum(each.angles.get(frame.name, 0.0) for each in implied)

    def picture(self, site: int, moment: Moment, when: When) -> Mapping[int, float]:
        """Return v by level, summed over the conditional shifts that `when` implies.

        The other conditional shifts cancel, except in the errors that a pulse causes on other
        transitions. That effect is neglected.
        """
        total: dict[int, float] = {}
        for shifts in self._implied(site, moment, when):
            total |= {level: total.get(level, 0.0) + v for level, v in shifts.phases.items()}
        return total

    def conditions(self, frame: Frame, when: When, first: Moment, last: Moment) -> Iterator[When]:
        """Yield the conditions that decide the phases of plays from `first` to `last`.

        They are the conditions of the frame's earlier shifts that do not have the form of a gate V,
        and the conditions of all the site's shifts between the two moments. Conditions that exclude
        `when` are left out.
        """
        site_shifts = self.conditional.get(frame.sites[0], [])
        low, high = (
            bisect_left(site_shifts, m, key=lambda shifts: shifts.moment) for m in (first, last)
        )
        before = (shifts for shifts in self._no_gate.get(frame.name, ()) if shifts.moment < first)
        return (s.when for s in (*before, *site_shifts[low:high]) if not exclusive(s.when, when))

    def _implied(self, site: int, moment: Moment, when: When) -> Iterable[Shifts]:
        """Yield a site's conditional shifts before a moment that surely ran if `when` holds."""
        tests = set(when)
        return (
            shifts
            for test in when
            for shifts in self._by_first_test.get((site, test), ())
            if shifts.moment < moment and tests.issuperset(shifts.when)
        )
