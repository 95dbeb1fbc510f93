"""Ions that leave their working levels: hidden from light, lit, or being read.

From a pulse to another level, or from light, until its next gate, all that befalls a site is
multiplied up on all its levels. What comes of that is one channel on the working levels, and a
table for each readout. So the engines need no more levels than the wires have.

Light leaves the upper levels as they are, and mixes the lower ones evenly:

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

_LIT = "readout light"
_AWAY, _BACK = 0.75, 0.05  # of a level's population, outside the working levels


@dataclass
class _Readout:
    """What each kept level has become while all detections were dark, and its records so far."""

    state: Array
    table: Array
    key: str = ""


@dataclass
class _Excursion:
    """state[j, k, a, b] is the density matrix that |a><b| of the kept levels has become."""

    state: Array
    cause: str = "shelving"
    readouts: dict[When, _Readout] = field(default_factory=dict)

    def apply(self, step: Array, when: When = (), unless: Collection[When] = ()) -> None:
        """Under a condition, only the readout that has the same one is affected."""
        if not when:
            self.state = np.tensordot(step, self.state, 2)
        for own, readout in self.readouts.items():
            if when in ((), own) and own not in unless:
                readout.state = np.tensordot(step, readout.state, 2)

    def populations(self) -> Array:
        """By level, and by the kept level that it started in."""
        return np.asarray(np.einsum("jjaa->ja", self.state).real)


class Excursions:
    """`resting` is kept up to date by the caller. Only `outputs` count at the end."""

    def __init__(
        self,
        events: Sequence[Event],
        integrator: Integrator,
        sizes: Mapping[str, int],
        resting: Collection[int],
        outputs: Collection[int],
    ) -> None:
        self.platform, self.system = integrator.platform, integrator.system
        self.sizes, self.resting, self.outputs = sizes, resting, outputs
        self.last = {e.key: e for e in events if isinstance(e, Instruction) and e.outcomes}
        self.conditions = {(step.sites[0], step.when) for step in self.last.values()}
        self.open: dict[int, _Excursion] = {}
        self.done: set[str] = set()
        self.whole, self.fading = cache(self._whole), cache(self._fading)
        self.superoperator = cache(lambda channel: superoperator(channel.kraus))

    def takes(self, event: Event) -> bool:
        """Light it always takes."""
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
                leaves = any({*play.frame.levels} - {*self.system.levels[site]} for play in plays)
                is_known = not when or (site, when) in self.conditions
                return is_known and (leaves or self._outside(site) > _AWAY)
        return False

    def take(self, event: Event) -> Iterator[NoisyEvent]:
        match event:
            case Light(source, _, when):
                for site in self.system.levels if self.platform.shares_light else (source,):
                    self._light(site, when if site == source else ())
            case Wait(site, start, end, unless):
                self.open[site].apply(self.fading(site, end - start), (), unless)
            case LevelPhases(site, _, when, phases):
                self.open[site].apply(_turn(self.whole(site).system.on_kept(site, phases)), when)
            case Plays():
                yield from self._play(event)
                if self._outside(event.sites[0]) < _BACK:
                    yield from self._close(event.sites[0])
            case Instruction():
                yield from self._detect(event)

    def before(self, event: Event) -> Iterator[NoisyEvent]:
        """Ends the excursions of the sites of an event that it does not take."""
        for site in (event.site,) if isinstance(event, LevelPhases | Wait | Light) else event.sites:
            match event:  # after these, nothing depends on what has become of the site
                case Instruction(op="reset", when=()):
                    yield from self._close(site, matters=False)
                case LevelPhases(when=()):
                    yield from self._close(site, matters=site in self.outputs)
                case _:
                    yield from self._close(site)

    def settle(self, sites: Collection[int]) -> Iterator[NoisyEvent]:
        """Ends the excursions of those sites that are not hidden or being read."""
        for site in sites:
            yield from () if self._outside(site) > _AWAY else self._close(site)

    def _close(self, site: int, *, matters: bool = True) -> Iterator[NoisyEvent]:
        for when in list(self.open[site].readouts) if site in self.open else ():
            yield from self._record(site, when)
        if not ((excursion := self.open.pop(site, None)) and matters):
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

    def _of(self, site: int) -> _Excursion:
        if site not in self.open:
            rows = np.eye(len(self.system.models[site].energies))[:, self.system.kept(site)]
            self.open[site] = _Excursion(np.einsum("ja,kb->jkab", rows, rows) + 0j)
        return self.open[site]

    def _outside(self, site: int) -> float:
        """How many working levels' populations are in other levels; all, if it is being read."""
        if site not in self.open:
            return 0.0
        inside = self.open[site].populations()[list(self.system.levels[site]), :-1]
        return len(inside) - float(inside.sum()) * (not self.open[site].readouts)

    def _whole(self, site: int) -> Integrator:
        """The level that stands for leakage is then the site's last."""
        levels = tuple(range(len(self.system.models[site].energies) - 1))
        system = replace(self.system, levels={**self.system.levels, site: levels})
        return Integrator(self.platform, system)

    def _fading(self, site: int, samples: int) -> Array:
        model, time = self.system.models[site], samples * self.system.dt
        drift = _turn(-TAU * time * (model.energies - self.system.reference[site]))
        return np.tensordot(drift, decay_map(model.decay, time * (self.system.noise != "none")), 2)

    def _light(self, site: int, when: When) -> None:
        excursion, lower = self._of(site), 1.0 - self.system.models[site].charge
        if lower @ excursion.populations()[:, :-1].sum(1) > 0.25 and not when:
            excursion.cause = _LIT
        mixing = np.multiply.outer(np.diag(lower), np.diag(lower)) / lower.sum()
        excursion.apply(superoperator(np.diag(1 - lower)[None]) + mixing, when)

    def _readout(self, site: int, when: When) -> _Readout:
        excursion = self._of(site)
        state = np.einsum("jkaa->jka", excursion.state)
        table = np.zeros((state.shape[-1], max(self.sizes.values())))
        return excursion.readouts.setdefault(when, _Readout(state, table))

    def _play(self, event: Plays) -> Iterator[NoisyEvent]:
        (site,), whole = event.sites, self.whole(event.sites[0])
        channels, phases = whole.channels(event.plays)
        turn = phases[site] + whole.system.on_kept(site, event.picture[site])
        factors = np.exp(1j * np.subtract.outer(turn, turn))
        if event.when:
            self._readout(site, event.when)
        for channel in channels:
            if channel.cause == "crosstalk":
                yield noisy.Disturbance(channel, event.when)
            else:
                step = self.superoperator(channel) * np.multiply.outer(factors, factors.conj())
                self._of(site).apply(step, event.when)

    def _detect(self, step: Instruction) -> Iterator[NoisyEvent]:
        if step.key in self.done:
            return
        site = step.sites[0]
        readout, bright = self._readout(site, step.when), self.platform.brightness(site)
        readout.key = step.key
        readout.table[:, step.outcomes[0]] += np.einsum("j,jja->a", bright, readout.state).real
        readout.state = readout.state * np.sqrt(np.outer(1 - bright, 1 - bright))[..., None]
        if step is self.last[step.key]:
            yield from self._record(site, step.when)

    def _record(self, site: int, when: When) -> Iterator[NoisyEvent]:
        """If a readout is cut short, the detections that are left count as dark."""
        readout = self.open[site].readouts.pop(when)
        if readout.key:
            dark = (*self.last[readout.key].outcomes, 0)[1]
            readout.table[:, dark] += np.einsum("jja->a", readout.state).real
            table = np.maximum(readout.table[:, : self.sizes[readout.key]], 0)
            self.done.add(readout.key)
            yield noisy.Measurement(site, readout.key, table / table.sum(1)[:, None], when)


def _turn(phases: Array) -> Array:
    return superoperator(np.diag(np.exp(1j * phases))[None])
