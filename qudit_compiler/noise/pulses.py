"""This module gives a schedule's events their noise, from pulses, timed gates and waits.

It turns the events of `events` into those of `noisy`. A site is *at rest* while it is known to be
in level 0, from the start or from a reset until its next pulse.

An always-on coupling K(j, k) is the energy that it adds to the levels j and k of two sites. Its
phase is applied up to the middle of each drive pulse, and is taken to commute with all other
events. Each K is split about its means over the working levels,

    K(j, k) = K'(j, k) + (mean over k) + (mean over j) - (mean over both)

so that the twirl sees the middle terms cancel against the phase shifts with which the schedule
corrects them. A site at rest neither decays nor feels its neighbours, but the error of its reset
relaxes.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import REMOVAL, When, track_rest
from qudit_compiler.noise import noisy
from qudit_compiler.noise.events import Event, LevelPhases, Light, Plays, TimedGate, Wait
from qudit_compiler.noise.excursions import Excursions
from qudit_compiler.noise.measured import MeasuredGates
from qudit_compiler.noise.noisy import BlockEnd, Disturbance, NoisyEvent, PhaseGain
from qudit_compiler.noise.slow import SlowPhases
from qudit_compiler.pulse.channel import COUPLING, Channel, OpenSystem, diagonal_channel
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import DRIVE, gate_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.solver import Solver, decay_map, solve
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.workers import progress

_ROUNDING_GHZ = 1e-13  # a smaller difference between a level and its frames is no drift


class _Models(dict[int, SiteModel]):
    """This builds each site's model at its first use, since crosstalk may reach any site."""

    def __init__(self, platform: Platform) -> None:
        self.platform = platform

    def __missing__(self, site: int) -> SiteModel:
        return self.setdefault(site, self.platform.site(site))


def open_system(
    native: NativeProgram,
    schedule: Schedule,
    platform: Platform,
    *,
    solver: Solver = solve,
    noise: str = "all",
) -> OpenSystem:
    """Return the program's sites, in the rotating frame of their control frames' frequencies."""
    models, reference = _Models(platform), {}
    frequencies = {name: frame.frequency_ghz for name, frame in schedule.frames.items()}
    for site in native.levels:
        reference[site] = energies = models[site].energies.astype(float)
        for level, energy in schedule.level_values(site, frequencies).items():
            if abs(energy - energies[level]) > _ROUNDING_GHZ:
                energies[level] = energy
    return OpenSystem(models, reference, native.levels, schedule.dt_ns, noise, solver)


def pulse_noise(
    events: Sequence[Event],
    hints: Sequence[tuple[int, BlockEnd | Disturbance]],
    native: NativeProgram,
    integrator: Integrator,
    outputs: Collection[int],
) -> list[NoisyEvent]:
    """Return the noisy events for a schedule's events.

    The `hints` are put in at their times, in samples. They are ends of blocks, or more noise. The
    state of a site that is not among the `outputs` need not be right at the end.
    """
    binder = _NoiseBinder(events, native, integrator, outputs)
    coming = [*reversed(hints)]
    noisy_events = [
        error for site in sorted(native.at_rest()) for error in binder.reset_error(site, 0)
    ]
    with progress("Integrating pulses", len(events)) as advance:
        for event in events:
            # Light goes off just before its reset acts, which ends a block only then.
            while coming and coming[-1][0] <= event.start and not isinstance(event, Light):
                hint = coming.pop()[1]
                if isinstance(hint, BlockEnd) and hint.block.gate:
                    noisy_events += binder.excursions.settle(hint.block.sites)
                noisy_events.append(hint)
            noisy_events += binder.take(event)
            advance(1)
    return noisy_events + [hint for _, hint in reversed(coming)]


class _NoiseBinder:
    """This takes a schedule's events in their order, and binds its noise to each.

    `uses` has the times at which each site's gates, readouts and resets start. For each coupled
    pair, `coupling_tables` has K in radians a sample, and `coupled_until` the time up to which it
    has been applied. `mean_field` has each site's phases from the means of K, where those phases
    have not been applied yet.
    """

    def __init__(
        self,
        events: Sequence[Event],
        native: NativeProgram,
        integrator: Integrator,
        outputs: Collection[int],
    ) -> None:
        self.integrator = integrator
        self.platform = integrator.platform
        self.system = integrator.system
        self.resting = native.at_rest()
        self.uses: dict[int, list[int]] = {site: [] for site in native.levels}
        for event in events:
            if isinstance(event, Plays | TimedGate | Instruction) and event.end > event.start:
                for site in event.sites:
                    self.uses[site].append(event.start)
        self.end = events[-1].start
        self.record_sizes = {op.key: max(op.values) + 1 for op in native.ops if op.key}
        self.coupling_rates = self.platform.coupling_rates(native.levels)
        self.coupled_until = {
            (a, b): 0.0 for a in self.coupling_rates for b in self.coupling_rates[a] if a < b
        }
        self.coupling_tables = {
            (a, b): self.coupling_rates[a][b][np.ix_(*map(self.system.kept, (a, b)))]
            for a, b in self.coupled_until
        }
        self.mean_field: dict[int, Array] = {}
        self.decay = cache(self._decay)
        self.measured = MeasuredGates(self.platform, self.system)
        self.excursions = Excursions(events, integrator, self.record_sizes, self.resting, outputs)
        self.slow = SlowPhases(self.platform, self.system, self.resting)
        self.outputs = outputs

    def take(self, event: Event) -> Iterator[NoisyEvent]:
        """Yield the noisy events for the next event."""
        if isinstance(event, Instruction) and event.op == REMOVAL:
            channels = self.measured.removal(event.sites[0], event.duration * self.system.dt)
            yield from (Disturbance(each, event.when) for each in channels)
            return
        if isinstance(event, Instruction) and not event.when:
            self.slow.collapse(event.sites[0])
        if self.excursions.takes(event) or isinstance(event, Light):
            if isinstance(event, Plays) and not event.when and event.sites[0] in self.slow.sources:
                integrator = self.excursions.on_all_levels(event.sites[0])
                self.slow.gate(event, integrator.channels(event.plays)[0], integrator.system)
            yield from self.excursions.take(event)
            return
        yield from self.excursions.before(event)
        if isinstance(event, Wait):
            yield from self._wait(event)
        elif isinstance(event, Plays):
            yield from self._plays(event)
        elif isinstance(event, TimedGate):
            yield from self._timed(event)
        elif isinstance(event, LevelPhases):
            if not event.when:  # only the end of the schedule has unconditional phases
                yield from self._couple(event.site, event.start)
                slow_phases = self.slow.release(event.site, event.start)
                if event.site in self.outputs:
                    yield from slow_phases
            phases = self.system.on_kept(event.site, event.phases)
            yield PhaseGain(event.site, phases, "coherent", event.when)
        elif event.key:
            yield self._measurement(event)
        else:
            yield from self._reset(event)

    def _wait(self, event: Wait) -> Iterator[NoisyEvent]:
        site, samples = event.site, event.end - event.start
        drift = self.system.drift(site, samples * self.system.dt)
        if drift.any():  # conditional pulses include their own drift, so it is undone for them
            yield PhaseGain(site, drift, "drift")
            yield from (PhaseGain(site, -drift, "drift", when) for when in event.unless)
        if site not in self.resting:
            yield from (Disturbance(each, (), event.unless) for each in self.decay(site, samples))

    def _decay(self, site: int, samples: int) -> list[Channel]:
        time = samples * self.system.dt
        idling = [replace(each, cause="idling") for each in self.system.decayed(site, time)]
        return idling + self.measured.heating(site, time)

    def _timed(self, event: TimedGate) -> Iterator[NoisyEvent]:
        """Yield a gate of a target with no pulses: the ideal gate, and its measured errors."""
        gate, when = event.gate, event.when
        if not gate.is_pulse:
            phases = self.system.on_kept(gate.sites[0], {gate.levels[0][0]: gate.theta})
            yield PhaseGain(gate.sites[0], phases, "coherent", when)
            return
        yield from self._around(event, drives=not gate.is_entangler)
        yield from self.slow.gate(event, [self.measured.ideal(gate)], self.system)
        still = {site: self.system.on_kept(site, {}) for site in gate.sites}
        yield noisy.Evolution(self.measured.ideal(gate), still, when)
        time = (event.end - event.start) * self.system.dt
        yield from (Disturbance(each, when) for each in self.measured.errors(gate_of(gate), time))
        yield from self._after(event)

    def _plays(self, event: Plays) -> Iterator[NoisyEvent]:
        yield from self._around(event, any(play.frame.port == DRIVE for play in event.plays))
        channels, phases = self.integrator.channels(event.plays)
        yield from self.slow.gate(event, channels, self.system)
        for site, picture in event.picture.items():
            phases[site] = phases[site] + self.system.on_kept(site, picture)
        for channel in channels:
            if channel.is_stray:
                stray = channel.turned(phases) if channel.cause == COUPLING else channel
                yield Disturbance(stray, event.when)
            else:
                yield noisy.Evolution(channel, phases, event.when)
        yield from self._after(event)

    def _around(self, event: Plays | TimedGate, drives: bool) -> Iterator[NoisyEvent]:
        """Yield the couplings and the heating that go before a gate, and end its sites' rest."""
        pair, length = (event.sites[0], event.sites[-1]), event.end - event.start
        is_coupled = len(event.sites) == 2 and pair in self.coupled_until
        if is_coupled:  # their own coupling is part of the gate
            if drives:
                yield from self._couple_pair(pair, event.start)
            if not event.when:
                self.coupled_until[pair] += length
        for site in event.sites:
            if drives or site in self.resting:
                yield from self._couple(
                    site, event.start + length / 2, but=pair if is_coupled else ()
                )
            for channel in self.measured.heating(site, length * self.system.dt):
                yield Disturbance(channel, event.when)
        track_rest(self.resting, "play", event.sites, event.when)

    def _after(self, event: Plays | TimedGate) -> Iterator[NoisyEvent]:
        """Undo a pair's coupling in the branch of its conditional gate, which includes it."""
        pair = event.sites[0], event.sites[-1]
        if event.when and len(event.sites) == 2 and pair in self.coupling_tables:
            angles = self.coupling_tables[pair] * (event.end - event.start)
            yield Disturbance(diagonal_channel(pair, angles, "idle ZZ"), event.when)

    def _couple(self, site: int, time: float, but: tuple[int, ...] = ()) -> Iterator[NoisyEvent]:
        """Yield the phases from a site's couplings up to a time, `but` for some neighbours."""
        for other in self.coupling_rates.get(site, ()):
            if other not in but:
                yield from self._couple_pair((min(site, other), max(site, other)), time)
        if site in self.mean_field:
            yield PhaseGain(site, self.mean_field.pop(site), "idle ZZ")

    def _couple_pair(self, pair: tuple[int, int], time: float) -> Iterator[NoisyEvent]:
        """Yield the phases of K' up to a time, and add those of the means to `mean_field`."""
        # A level of energy K gains the phase -K t. The means below leave out the last level, which
        # is leakage.
        phases = self.coupling_tables[pair] * (self.coupled_until[pair] - time)
        self.coupled_until[pair] = time
        if phases.any() and self.resting.isdisjoint(pair):
            means = phases[:, :-1].mean(1), phases[:-1].mean(0)
            for site, mean in zip(pair, means, strict=True):
                self.mean_field[site] = self.mean_field.get(site, 0) + mean
            yield noisy.CouplingPhase(pair, phases - np.add.outer(*means) + means[0][:-1].mean())

    def _measurement(self, step: Instruction) -> noisy.Measurement:
        site = step.sites[0]
        table = self.platform.confusion(site, self.system.levels[site])[self.system.kept(site)]
        # A level above those that the instruction lists gives the last listed value.
        values = [step.values[min(level, len(step.values) - 1)] for level in range(table.shape[1])]
        recorded = np.eye(self.record_sizes[step.key])[values]
        herald = None
        if (chances := self.platform.herald_chances(site, self.system.levels[site])) is not None:
            herald = np.outer(chances[self.system.kept(site)], recorded[-1])
        return noisy.Measurement(site, step.key, table @ recorded, step.when, herald)

    def _reset(self, step: Instruction) -> Iterator[NoisyEvent]:
        site = step.sites[0]
        yield from self._couple(site, step.start + step.duration / 2)
        yield from self.slow.release(site, step.end)
        yield noisy.Reset(site, step.when)
        track_rest(self.resting, "reset", step.sites, step.when)
        yield from self.reset_error(site, step.end, step.when)

    def reset_error(self, site: int, time: int, when: When = ()) -> Iterator[NoisyEvent]:
        """Yield the error of a reset at this time, which may leave the site in level 1.

        If the site is at rest, that population is taken as it has relaxed by the site's next use.
        """
        if error := self.platform.reset_error(site):
            uses = self.uses[site]
            index = bisect_left(uses, time)
            next_use = uses[index] if index < len(uses) else self.end
            rest_ns = (next_use - time) * self.system.dt if site in self.resting else 0.0
            fading = decay_map(self.system.models[site].decay, rest_ns)
            # These are the populations that |1><1| has decayed to. The last kept level is leakage.
            chances = error * np.diag(fading[:, :, 1, 1])[self.system.kept(site)]
            chances[-1] = error - chances[:-1].sum()
            chances[0] += 1 - error
            yield noisy.ResetError(site, np.maximum(chances, 0), when)
