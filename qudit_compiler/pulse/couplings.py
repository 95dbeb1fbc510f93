"""This module finds the virtual phases that undo the mean effect of always-on couplings.

A coupling adds the energy K(j, k) when two sites are in the levels j and k. It is split about its
means over the levels that each site may be in:

    K(j, k) = K'(j, k) + (mean over k) + (mean over j) - (mean over both)

The middle terms only shift frequencies, so the scheduler can undo them with virtual phases. The
simulation applies all the terms, so a wrong guess does not bear on its accuracy.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import gate_of
from qudit_compiler.pulse.schedule import Timetable, Trim
from qudit_compiler.support.arrays import Array

_LEAST_TRIM = 1e-9  # radians; a smaller phase is left to a later trim
# A conditional trim lengthens a controller's branch. It is left out below this phase in radians,
# which gives an error of about 2e-5.
_LEAST_CONDITIONAL_TRIM = 0.01


class _Integral:
    """This is the integral from time 0 of an array that changes in steps. Call it with a time."""

    def __init__(self, value: Array) -> None:
        self.times, self.values, self.sums = [0.0], [value], [0 * value]

    def step(self, time: float, value: Array) -> None:
        """Let the array have this value from `time` on. Steps must come in the order of time."""
        if (value != self.values[-1]).any():
            self.sums.append(self(time))
            self.times.append(time)
            self.values.append(value)

    def __call__(self, time: float) -> Array:
        index = bisect_right(self.times, time) - 1
        return np.asarray(self.sums[index] + self.values[index] * (time - self.times[index]))


def mean_field_trims(native: NativeProgram, table: Timetable, platform: Platform) -> list[Trim]:
    """Return the trims that undo the phases from the neighbours' mean field.

    A trim is a set of virtual phases on one site. One comes before each rotation, for the phase
    that has built up by the rotation's middle, and one comes at the end of the program.

    A trim with no condition must not fall inside a pulse of another branch. There the trim gets its
    rotation's condition, and is taken back after the rotation. A conditional entangler gets a
    conditional trim too, since the other trims take it not to run.
    """
    field = _MeanField(native, table, platform)
    undone = {site: integral(0) for site, integral in field.phases.items()}
    busy_until = dict.fromkeys(undone, 0)
    trims: list[Trim] = []

    def trim(start: int, site: int, phases: Array, when: When = ()) -> Trim | None:
        """Add a trim and return it, unless it is too small to matter."""
        if np.abs(phases).max() <= (_LEAST_CONDITIONAL_TRIM if when else _LEAST_TRIM):
            return None
        trims.append(Trim(start, site, tuple(phases.round(12).tolist()), when=when))
        return trims[-1]

    pulses = sorted(
        (start, site, length, index)
        for index, (start, length) in enumerate(zip(table.starts, table.lengths, strict=True))
        for site in table.ops[index].sites
        if site in undone and table.ops[index].is_pulse
    )
    for start, site, length, index in pulses:
        op, end = table.ops[index], start + length
        if op.is_local_pulse:
            angle = field.phases[site](start + length / 2)
            if start >= busy_until[site]:
                if trim(start, site, angle - undone[site]):
                    undone[site] = angle
            elif added := trim(start, site, angle - undone[site], op.when):
                trims.append(added.undone_at(end))
        elif op.when:
            trim(end, site, -field.included(op, site, start, end), op.when)
        busy_until[site] = max(busy_until[site], end)
    for site, integral in field.phases.items():
        trim(table.duration, site, integral(table.duration) - undone[site])
    return trims


class _Change(NamedTuple):
    """A change is a moment when a site wakes or rests, or an entangler begins or ends."""

    time: float
    begins: bool  # whether the site wakes, or the entangler begins
    sites: tuple[int, ...]
    steps: bool = False  # whether the entangler steps through the levels


class _MeanField:
    """This follows the phases that each coupled site gains from its neighbours in a timetable.

    `phases` has for each site the integral of 2 pi K, averaged over its neighbours' levels. Only
    neighbours that are awake count, since one that rests is in level 0. An entangler already
    includes the coupling of its pair, and one that steps through the levels echoes all couplings of
    its sites. Conditional ops are taken not to run.
    """

    def __init__(self, native: NativeProgram, table: Timetable, platform: Platform) -> None:
        self._table = table
        rates = platform.coupling_rates(native.levels)
        # This has the mean rate of each level of a site a, over the levels of a neighbour b.
        self._means = {
            a: {
                b: rate[: max(native.levels[a]) + 1, native.levels[b]].mean(1)
                for b, rate in tables.items()
            }
            for a, tables in rates.items()
        }
        awake = rates.keys() - native.at_rest()
        # During an entangler, this has a site's partner, and whether the gate steps.
        partner: dict[int, tuple[int, bool]] = {}

        def field(a: int) -> Array:
            other, steps = partner.get(a, (a, False))
            means = {} if steps else self._means[a]
            beside = (mean for b, mean in means.items() if b in awake and b != other)
            return np.asarray(sum(beside, np.zeros(max(native.levels[a]) + 1)))

        self.phases = {site: _Integral(field(site)) for site in rates}
        self._time_awake = {site: _Integral(np.array(site in awake, float)) for site in rates}
        for time, begins, sites, steps in sorted(self._changes(), key=lambda change: change[:2]):
            for site, other in zip(sites, sites[::-1], strict=True):
                # A rotation wakes its site, and a readout or a reset puts it to rest. An entangler
                # that steps through the levels leaves both sites awake.
                if len(sites) == 1 or steps:
                    awake = awake | {site} if begins or steps else awake - {site}
                if len(sites) > 1:
                    partner[site] = (other, steps) if begins else (site, False)
            for site in rates.keys() & sites:
                self._time_awake[site].step(time, np.array(site in awake, float))
            affected = {near for site in sites for near in (site, *rates.get(site, ()))}
            for site in rates.keys() & affected:
                self.phases[site].step(time, field(site))

    def included(self, entangler: NativeOp, site: int, start: int, end: int) -> Array:
        """Return the part of a site's `phases` that a conditional entangler includes if it runs."""
        during = self.phases[site](end) - self.phases[site](start)
        if self._steps(entangler):
            return np.asarray(during)
        (other,) = set(entangler.sites) - {site}
        if other not in self._means[site]:
            return np.zeros_like(during)
        time_awake = self._time_awake[other](end) - self._time_awake[other](start)
        return np.asarray(self._means[site][other] * time_awake)

    def _steps(self, entangler: NativeOp) -> bool:
        """Return whether an entangler's pulse steps through the levels."""
        return bool(self._table.pulses and self._table.pulses[gate_of(entangler)].course)

    def _changes(self) -> Iterator[_Change]:
        """Yield the changes that the ops with no condition make to the coupled sites."""
        table = self._table
        for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
            if self._means.keys().isdisjoint(op.sites) or op.when:
                continue
            if op.is_local_pulse:
                yield _Change(start + length / 2, True, op.sites)
            elif op.kind in ("measure", "reset"):  # a syndrome is mostly 0
                yield _Change(start, False, op.sites)
            elif op.is_entangler:
                yield _Change(start, True, op.sites, self._steps(op))
                yield _Change(start + length, False, op.sites, self._steps(op))
