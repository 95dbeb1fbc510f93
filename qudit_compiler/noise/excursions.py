"""This module follows ions that leave their working levels, to be hidden from light or read.

Such a time is an *excursion*. `pulses` hands over the events that belong to one.

From a pulse to another level, or from light, until its next gate, the superoperators that act on a
site are composed on all its levels. The result is one channel on the *kept* levels, which are the
working levels and one level for leakage. Each readout also gives a table of the chances of its
values. So the engines need no more levels than the wires have.

The readout's light leaves the upper (shelved) levels as they are, and mixes the lower levels
evenly. With P the projector on the lower levels, that is

    rho -> (1 - P) rho (1 - P) + tr(P rho) P / tr(P)
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from qudit_compiler.circuit.op import When
from qudit_compiler.noise import noisy
from qudit_compiler.noise.events import Event, LevelPhases, Light, Plays, Wait
from qudit_compiler.noise.noisy import NoisyEvent
from qudit_compiler.pulse.channel import Channel, superoperator
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.support.arrays import TAU, Array

_LIT = "readout light"  # the cause of an excursion in which light has reached a wire's values
# These count populations, with each working level starting full. With more than `_AWAY` outside the
# working levels, a site is hidden. A pulse that leaves less than `_BACK` there ends its excursion.
_AWAY, _BACK = 0.75, 0.05
_EXPOSED = 0.25  # with more than this in the lower levels, light is the excursion's cause


@dataclass
class _Readout:
    """This holds a readout that is under way, as a sequence of bright or dark detections.

    `state[j, k, a]` is the density matrix that the kept level a has become if all detections so far
    were dark. `table[a, value]` is the chance that an earlier one was bright and gave that value.
    """

    state: Array
    table: Array
    key: str = ""


@dataclass
class _Excursion:
    """This holds the evolution of a site since its excursion began.

    `state[j, k, a, b]` is the density matrix on all levels that |a><b| of the kept levels has
    become. `readouts` has the readouts that are under way, by their condition.
    """

    state: Array
    cause: str = "shelving"
    readouts: dict[When, _Readout] = field(default_factory=dict)

    def apply(self, step: Array, when: When = (), unless: Collection[When] = ()) -> None:
        """Apply a superoperator. Under a condition, only that condition's readout gets it."""
        if not when:
            self.state = np.tensordot(step, self.state, 2)
        for condition, readout in self.readouts.items():
            if when in ((), condition) and condition not in unless:
                readout.state = np.tensordot(step, readout.state, 2)

    def populations(self) -> Array:
        """Return the population of each level (rows) for each kept level at the start (columns)."""
        return np.asarray(np.einsum("jjaa->ja", self.state).real)


class Excursions:
    """This takes the events of sites that are on an excursion, and yields their noise at its end.

    `sizes` has the number of values of each record. `resting` has the sites in level 0, and the
    caller keeps it up to date. Only the states of the `outputs` count at the end.
    """

    def __init__(
        self,
        events: Sequence[Event],
        integrator: Integrator,
        sizes: Mapping[str, int],
        resting: Collection[int],
        outputs: Collection[int],
    ) -> None:
        self.platform, self.system = integrator.platform, integrator.system
        self.record_sizes, self.resting, self.outputs = sizes, resting, outputs
        self.last_detections = {
            e.key: e for e in events if isinstance(e, Instruction) and e.outcomes
        }
        self.conditions = {(step.sites[0], step.when) for step in self.last_detections.values()}
        self.open: dict[int, _Excursion] = {}
        self.recorded: set[str] = set()
        self.on_all_levels, self.fading = cache(self._on_all_levels), cache(self._fading)
        self.superoperator = cache(lambda channel: superoperator(channel.kraus))

    def takes(self, event: Event) -> bool:
        """Return whether an event belongs to an excursion. The caller sends `Light` anyway."""
        match event:
            case Instruction(outcomes=(_, *_)):
                return True
            case Wait(site):
                return site in self.open
            case LevelPhases(site, _, when):
                return bool(when) and site in self.open and when in self.open[site].readouts
            case Plays((site,), _, _, when, plays) if self.platform.is_read_by_light:
                if any(play.frame.port != DRIVE for play in plays):
                    return False
                # A pulse belongs to an excursion if it drives a level outside the working levels,
                # or if the site is hidden already. A conditional pulse must also have the condition
                # of one of the site's readouts.
                leaves = any({*play.frame.levels} - {*self.system.levels[site]} for play in plays)
                is_known = not when or (site, when) in self.conditions
                return is_known and (leaves or self._outside(site) > _AWAY)
        return False

    def take(self, event: Event) -> Iterator[NoisyEvent]:
        """Apply an event to its excursion, and yield the noisy events that it completes."""
        match event:
            case Light(source, _, when):
                for site in self.system.levels if self.platform.shares_light else (source,):
                    self._light(site, when if site == source else ())
            case Wait(site, start, end, unless):
                self.open[site].apply(self.fading(site, end - start), (), unless)
            case LevelPhases(site, _, when, phases):
                self.open[site].apply(
                    _turn(self.on_all_levels(site).system.on_kept(site, phases)), when
                )
            case Plays():
                yield from self._play(event)
                if self._outside(event.sites[0]) < _BACK:
                    yield from self._close(event.sites[0])
            case Instruction():
                yield from self._detect(event)

    def before(self, event: Event) -> Iterator[NoisyEvent]:
        """End the excursions on the sites of an event that belongs to none, with their noise."""
        for site in (event.site,) if isinstance(event, LevelPhases | Wait | Light) else event.sites:
            match event:  # after these, nothing depends on what has become of the site
                case Instruction(op="reset", when=()):
                    yield from self._close(site, matters=False)
                case LevelPhases(when=()):
                    yield from self._close(site, matters=site in self.outputs)
                case _:
                    yield from self._close(site)

    def settle(self, sites: Collection[int]) -> Iterator[NoisyEvent]:
        """End the excursions of those sites that are not hidden or being read, with their noise."""
        for site in sites:
            if self._outside(site) <= _AWAY:
                yield from self._close(site)

    def _close(self, site: int, *, matters: bool = True) -> Iterator[NoisyEvent]:
        """End a site's excursion. Yield its readouts and, if its state `matters`, its channel."""
        if site not in self.open:
            return
        for when in list(self.open[site].readouts):
            yield from self._record(site, when)
        excursion = self.open.pop(site)
        if not matters:
            return
        if site in self.resting:
            chances = excursion.populations()[self.system.kept(site), 0]
            chances[-1] = 1 - chances[:-1].sum()
            yield noisy.ResetError(site, np.maximum(chances, 0))
            return
        channel = Channel((site,), self.system.kraus((site,), excursion.state), excursion.cause)
        if excursion.cause == _LIT:
            yield noisy.Disturbance(channel)
        else:  # its phases are no error, since the frames have followed them
            yield noisy.Evolution(channel, {site: np.zeros(channel.kraus.shape[-1])})

    def _excursion(self, site: int) -> _Excursion:
        """Return a site's excursion, which begins now if it has none."""
        if site not in self.open:
            rows = np.eye(len(self.system.models[site].energies))[:, self.system.kept(site)]
            self.open[site] = _Excursion(np.einsum("ja,kb->jkab", rows, rows) + 0j)
        return self.open[site]

    def _outside(self, site: int) -> float:
        """Return the population that has left the working levels, if each of them began full.

        All of it counts as having left while the site is being read.
        """
        if site not in self.open:
            return 0.0
        inside = self.open[site].populations()[list(self.system.levels[site]), :-1]
        if self.open[site].readouts:
            return float(len(inside))
        return len(inside) - float(inside.sum())

    def _on_all_levels(self, site: int) -> Integrator:
        """Return an integrator that keeps all of a site's levels, with the last for leakage."""
        levels = tuple(range(len(self.system.models[site].energies) - 1))
        system = replace(self.system, levels={**self.system.levels, site: levels})
        return Integrator(self.platform, system)

    def _fading(self, site: int, samples: int) -> Array:
        """Return the superoperator of a site's drift and decay during a wait."""
        model, time = self.system.models[site], samples * self.system.dt
        drift = _turn(-TAU * time * (model.energies - self.system.reference[site]))
        decay_time = 0.0 if self.system.noise == "none" else time
        return np.tensordot(drift, decay_map(model.decay, decay_time), 2)

    def _light(self, site: int, when: When) -> None:
        excursion = self._excursion(site)
        # An ion's `charge` is 1 on its upper levels and 0 on the lower ones, so this is the
        # diagonal of P.
        lower = 1.0 - self.system.models[site].charge
        if lower @ excursion.populations()[:, :-1].sum(1) > _EXPOSED and not when:
            excursion.cause = _LIT
        mixing = np.multiply.outer(np.diag(lower), np.diag(lower)) / lower.sum()
        excursion.apply(superoperator(np.diag(1 - lower)[None]) + mixing, when)

    def _readout(self, site: int, when: When) -> _Readout:
        """Return a site's readout under a condition, which begins now if it has none."""
        excursion = self._excursion(site)
        state = np.einsum("jkaa->jka", excursion.state)
        table = np.zeros((state.shape[-1], max(self.record_sizes.values())))
        return excursion.readouts.setdefault(when, _Readout(state, table))

    def _play(self, event: Plays) -> Iterator[NoisyEvent]:
        (site,) = event.sites
        integrator = self.on_all_levels(site)
        channels, phases = integrator.channels(event.plays)
        turn = phases[site] + integrator.system.on_kept(site, event.picture[site])
        factors = np.exp(1j * np.subtract.outer(turn, turn))
        if event.when:
            self._readout(site, event.when)
        for channel in channels:
            if channel.cause == "crosstalk":
                yield noisy.Disturbance(channel, event.when)
            else:
                # This is the superoperator of D K D^dagger, for the diagonal D = exp(i turn).
                step = self.superoperator(channel) * np.multiply.outer(factors, factors.conj())
                self._excursion(site).apply(step, event.when)

    def _detect(self, step: Instruction) -> Iterator[NoisyEvent]:
        """Apply one detection, and yield the measurement if it is its readout's last."""
        if step.key in self.recorded:
            return
        site = step.sites[0]
        readout = self._readout(site, step.when)
        bright = self.platform.brightness(site)
        readout.key = step.key
        # A bright detection settles the value. Only the dark part of the state goes on to the next
        # detection.
        readout.table[:, step.outcomes[0]] += np.einsum("j,jja->a", bright, readout.state).real
        readout.state = readout.state * np.sqrt(np.outer(1 - bright, 1 - bright))[..., None]
        if step is self.last_detections[step.key]:
            yield from self._record(site, step.when)

    def _record(self, site: int, when: When) -> Iterator[NoisyEvent]:
        """End a readout and yield its measurement. Detections that are left count as dark."""
        readout = self.open[site].readouts.pop(when)
        if readout.key:
            # If all detections are dark, the value is the last one's second outcome, or 0 if it has
            # none.
            dark = (*self.last_detections[readout.key].outcomes, 0)[1]
            readout.table[:, dark] += np.einsum("jja->a", readout.state).real
            table = np.maximum(readout.table[:, : self.record_sizes[readout.key]], 0)
            self.recorded.add(readout.key)
            yield noisy.Measurement(site, readout.key, table / table.sum(1)[:, None], when)


def _turn(phases: Array) -> Array:
    """Return the superoperator that gives each level its phase."""
    return superoperator(np.diag(np.exp(1j * phases))[None])
