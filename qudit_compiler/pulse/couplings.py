"""This module finds the virtual phases that undo the mean effect of always-on couplings.

A coupling adds the energy K(j, k) when two sites are in the levels j and k. It is split about its
means over the levels that each site may be in:

    K(j, k) = K'(j, k) + (mean over k) + (mean over j) - (mean over both)

The middle terms only shift frequencies, so the scheduler can undo them with virtual phases. The
simulation applies all the terms, so a wrong guess does not bear on its accuracy.
"""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import gate_of
from qudit_compiler.pulse.schedule import Timetable, Trim
from qudit_compiler.support.arrays import Array

_LEAST_TRIM = 1e-9  # radians; a smaller phase is left to a later trim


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
    that has built up by the rotation's middle, and one comes at the end of the program. A trim
    is put off if it is tiny, or if another branch's rotation is still playing on the site.
    """
    starts, lengths = table.starts, table.lengths
    phases = _mean_phases(native, table, platform)
    undone = {site: integral(0) for site, integral in phases.items()}
    busy_until = dict.fromkeys(phases, 0)
    trims = []
    rotations = sorted(
        (starts[i], op.sites[0], lengths[i])
        for i, op in enumerate(table.ops)
        if op.is_local_pulse and op.sites[0] in phases
    )
    at_end = [(table.duration, site, 0) for site in phases]
    for start, site, length in rotations + at_end:
        angle = phases[site](start + length / 2)
        if start >= busy_until[site] and np.abs(step := angle - undone[site]).max() > _LEAST_TRIM:
            trims.append(Trim(start, site, tuple(step.round(12).tolist())))
            undone[site] = angle
        busy_until[site] = max(busy_until[site], start + length)
    return trims


def _mean_phases(
    native: NativeProgram, table: Timetable, platform: Platform
) -> dict[int, _Integral]:
    """Return for each coupled site the integral of 2 pi K, averaged over its neighbours' levels.

    Only neighbours that are awake count, since one that rests is in level 0. An entangler already
    includes the coupling of its pair, and one that steps through the levels echoes all couplings of
    its sites. Conditional ops are taken not to run.
    """
    rates = platform.coupling_rates(native.levels)
    means = {
        a: {
            b: rate[: max(native.levels[a]) + 1, native.levels[b]].mean(1)
            for b, rate in tables.items()
        }
        for a, tables in rates.items()
    }
    awake = rates.keys() - native.at_rest()
    # During an entangler, this has a site's partner and whether the gate steps through the levels.
    partner: dict[int, tuple[int, bool]] = {}
    # A change has its time, its sites, and two flags. The first is whether a site wakes or an
    # entangler begins, and the second is whether that entangler steps through the levels.
    changes: list[tuple[float, tuple[int, ...], bool, bool]] = []
    for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
        if rates.keys().isdisjoint(op.sites) or op.when:
            continue
        if op.is_local_pulse:
            changes.append((start + length / 2, op.sites, True, False))
        elif op.kind in ("measure", "reset"):  # a syndrome is mostly 0
            changes.append((start, op.sites, False, False))
        elif op.is_entangler:
            steps = bool(table.pulses and table.pulses[gate_of(op)].course)
            changes += [(start, op.sites, True, steps), (start + length, op.sites, False, steps)]

    def field(a: int) -> Array:
        other, steps = partner.get(a, (a, False))
        beside = (mean for b, mean in means[a].items() if b in awake and b != other and not steps)
        return np.asarray(sum(beside, np.zeros(max(native.levels[a]) + 1)))

    phases = {site: _Integral(field(site)) for site in rates}
    for time, sites, begins, steps in sorted(changes, key=lambda change: (change[0], change[2])):
        for site, other in zip(sites, sites[::-1], strict=True):
            # A rotation wakes its site, and a readout or a reset puts it to rest. An entangler that
            # steps through the levels leaves both sites awake.
            if len(sites) == 1 or steps:
                awake = awake | {site} if begins or steps else awake - {site}
            if len(sites) > 1:
                partner[site] = (other, steps) if begins else (site, False)
        affected = {near for site in sites for near in (site, *rates.get(site, ()))}
        for site in rates.keys() & affected:
            phases[site].step(time, field(site))
    return phases
