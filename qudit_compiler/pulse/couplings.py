"""Always-on couplings, split about their means over the levels that each site may be in:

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


class _Integral:
    """Of an array that depends on time, and changes in steps."""

    def __init__(self, value: Array) -> None:
        self.times, self.values, self.sums = [0.0], [value], [0 * value]

    def step(self, time: float, value: Array) -> None:
        if (value != self.values[-1]).any():
            self.sums.append(self(time))
            self.times.append(time)
            self.values.append(value)

    def __call__(self, time: float) -> Array:
        index = bisect_right(self.times, time) - 1
        return np.asarray(self.sums[index] + self.values[index] * (time - self.times[index]))


def mean_field_trims(native: NativeProgram, table: Timetable, platform: Platform) -> list[Trim]:
    """Before each rotation, undo the phase that the neighbours' mean field has given by then."""
    starts, lengths = table.starts, table.lengths
    phases, trims = _mean_phases(native, table, platform), []
    given, busy = {site: own(0) for site, own in phases.items()}, dict.fromkeys(phases, 0)
    turns = sorted(
        (starts[i], op.sites[0], lengths[i])
        for i, op in enumerate(table.ops)
        if op.is_local_pulse and op.sites[0] in phases
    )
    for start, site, length in [*turns, *((table.duration, site, 0) for site in phases)]:
        angle = phases[site](start + length / 2)
        if start >= busy[site] and np.abs(step := angle - given[site]).max() > 1e-9:
            trims.append(Trim(start, site, tuple(step.round(12).tolist())))
            given[site] = angle
        busy[site] = max(busy[site], start + length)
    return trims


def _mean_phases(
    native: NativeProgram, table: Timetable, platform: Platform
) -> dict[int, _Integral]:
    """For each coupled site, the integral of the means of 2 pi K over its neighbours' levels.

    A pair's own gate includes their coupling, and one that steps through the levels echoes all.
    """
    rates = platform.coupling_rates(native.levels)
    means = {
        a: {
            b: own[: max(native.levels[a]) + 1, native.levels[b]].mean(1)
            for b, own in tables.items()
        }
        for a, tables in rates.items()
    }
    awake, partner = rates.keys() - native.at_rest(), dict[int, tuple[int, bool]]()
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
        beside = (own for b, own in means[a].items() if b in awake and b != other and not steps)
        return np.asarray(sum(beside, np.zeros(max(native.levels[a]) + 1)))

    phases = {site: _Integral(field(site)) for site in rates}
    for time, sites, begins, steps in sorted(changes, key=lambda change: (change[0], change[2])):
        for site, other in zip(sites, sites[::-1], strict=True):
            if len(sites) == 1 or steps:
                awake = awake | {site} if begins or steps else awake - {site}
            if len(sites) > 1:
                partner[site] = (other, steps) if begins else (site, False)
        for site in rates.keys() & {each for own in sites for each in (own, *rates.get(own, ()))}:
            phases[site].step(time, field(site))
    return phases
