"""This module adds the measured error of a site that waits while others are read and reset.

Let e be that process infidelity over the time T of one readout and reset. A site that waits for the
time t while any other is read or reset has the error 1 - (1 - e)^(t / T) in all. Its decay in that
time and the errors of its own pulses in that time explain some of that. The rest is depolarising
noise, as for a measured gate (see `measured`). It acts on the site's working levels, and spares a
leaked site.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from statistics import mean

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.noise.events import Event, Plays, TimedGate
from qudit_compiler.noise.measured import MeasuredGates, unexplained_error
from qudit_compiler.noise.noisy import Disturbance
from qudit_compiler.pulse.schedule import Instruction

READOUT_IDLE = "idling during readout"  # its cause in the error budget
_Use = Plays | TimedGate | Instruction  # an event that may occupy a site


def readout_idle_noise(
    events: Sequence[Event], resting: Collection[int], measured: MeasuredGates
) -> Iterator[tuple[int, Disturbance]]:
    """Yield the unexplained noise of each wait, as a pair (end in samples, noise).

    The events are those of `read_events`. The `resting` sites start in level 0.
    """
    platform, levels = measured.platform, measured.system.levels
    errors = {site: error for site in levels if (error := platform.readout_idle_error(site))}
    uses = [each for each in events if isinstance(each, _Use) and each.end > each.start]
    readings = [each for each in uses if isinstance(each, Instruction) and each.op != REMOVAL]
    if not (errors and readings):
        return
    period_ns = mean(map(platform.readout_and_reset_ns, {each.sites[0] for each in readings}))
    time_reading = _covered_time(readings)
    channels = cache(unexplained_error)
    for site, error in errors.items():
        site_uses = [use for use in uses if site in use.sites]
        for start, end, pulses in _waits(site_uses, site in resting, events[-1].start):
            if time_ns := measured.system.dt * time_reading(start, end):
                explained_fidelity = 1 - measured.decay_error((site,), time_ns)
                for pulse in (each for each in pulses if time_reading(each.start, each.end)):
                    explained_fidelity *= 1 - _beyond_decay(pulse, measured)
                total_error = 1 - (1 - error) ** (time_ns / period_ns)
                sizes = (len(levels[site]),)
                for channel in channels(
                    (site,), sizes, total_error, 1 - explained_fidelity, READOUT_IDLE
                ):
                    yield end, Disturbance(channel)


def _waits(
    uses: Sequence[_Use], is_resting: bool, last: int
) -> Iterator[tuple[int, int, list[_Use]]]:
    """Yield the spans between a site's entanglers, readouts and resets, each with its pulses.

    A site does not wait while it rests in level 0.
    """
    start, pulses = 0, list[_Use]()
    for use in uses:
        is_reading = isinstance(use, Instruction) and use.op != REMOVAL
        if is_resting:
            start, is_resting = use.start, False
        if is_reading or len(use.sites) > 1:
            yield start, use.start, pulses
            start, pulses = use.end, []
            is_resting = isinstance(use, Instruction) and use.op == "reset" and not use.when
        elif not use.when:
            pulses.append(use)
    if not is_resting:
        yield start, last, pulses


def _beyond_decay(pulse: _Use, measured: MeasuredGates) -> float:
    """Return the measured error of a local pulse or a leakage removal, less that of decay."""
    platform, (site,) = measured.platform, pulse.sites
    if isinstance(pulse, Instruction):
        error = platform.leakage_removal(site)[1]
    else:
        error = platform.measured(NativeOp("r", (site,)))[0]
    decay = measured.decay_error((site,), (pulse.end - pulse.start) * measured.system.dt)
    return max((error or 0) - decay, 0)


def _covered_time(readings: Sequence[Instruction]) -> Callable[[int, int], float]:
    """Return a function that gives the samples between two times in which any of these runs."""
    starts, ends = np.sort([[each.start, each.end] for each in readings], axis=0).T
    times = np.union1d(starts, ends)
    # Some instruction runs just after a time if more have started by then than have ended.
    is_running = starts.searchsorted(times, "right") > ends.searchsorted(times, "right")
    covered = np.append(0, np.cumsum(np.diff(times) * is_running[:-1]))
    return lambda start, end: max(float(np.diff(np.interp([start, end], times, covered))[0]), 0)
