"""This module gathers the phases from slow (quasi-static) noise, which is fixed in a shot.

Each source s has a standard Gaussian number xi_s, drawn anew for each shot, and detunes the level k
of a site by delta_sk times that:

    H = sum over sources s, sites and levels k of  xi_s delta_sk |k><k|

The detunings are in rad/ns. Their phases are gathered up to the middle of each gate. They commute
with diagonal gates and move with the levels under a pi pulse, which is how an echo cancels them. So
they are applied only before a gate that mixes levels, before a permutation of levels or a reset
that has a condition, and at the end.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from qudit_compiler.noise.events import Plays, TimedGate
from qudit_compiler.noise.noisy import SlowPhase
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.platform import Platform

SLOW = "slow noise"  # its cause in the error budget
_NEGLIGIBLE_PHASE = 1e-7  # radians between a site's levels, up to which no event is made


class SlowPhases:
    """This keeps the slow phases that each site has gained, and that have not been applied yet.

    `gathered[site]` has them in radians, by source and level, up to the time `until[site]` in
    samples. `classical` sites are on one level, so their phases mean nothing and are not gathered.
    """

    def __init__(self, platform: Platform, system: OpenSystem, classical: Collection[int]) -> None:
        self.system, self.classical = system, set(classical)
        sources = {site: platform.slow_noise(site) for site in system.levels}
        self.sources = {
            site: detunings
            for site, detunings in sources.items()
            if detunings and system.noise != "none"
        }
        self.rates = {
            site: system.dt * np.array([*detunings.values()])
            for site, detunings in self.sources.items()
        }
        self.gathered = {site: np.zeros_like(rates) for site, rates in self.rates.items()}
        self.until = dict.fromkeys(self.sources, 0.0)
        self.permutation = cache(self._permutation)

    def gate(
        self, gate: Plays | TimedGate, channels: Sequence[Channel], system: OpenSystem
    ) -> list[SlowPhase]:
        """Return the phases that must be applied before a gate with these channels.

        The channels are on the levels that `system` keeps. If they only permute a site's levels,
        and do so in every shot, its phases move along instead.
        """
        released: list[SlowPhase] = []
        middle = (gate.start + gate.end) / 2
        for site in (site for site in gate.sites if site in self.sources):
            self._advance(site, middle)
            on_site = (each for each in channels if site in each.sites and not each.is_stray)
            moves = [self.permutation(each, site) for each in on_site]
            kept = system.kept(site)
            # The phases cannot move along if a channel mixes the levels (None), or if it permutes
            # them in only some shots.
            if None in moves or (gate.when and any(moves)):
                released += self.release(site, middle)
                self.classical.discard(site)
                continue
            for images in filter(None, moves):
                phases = self.gathered[site]
                phases[:, [kept[k] for k in images]] = phases[:, kept[:-1]]
        return released

    def release(self, site: int, time: float) -> list[SlowPhase]:
        """Return an event for the phases that a site has gained by this time, and forget them."""
        if site not in self.sources:
            return []
        self._advance(site, time)
        phases = self.gathered[site][:, self.system.kept(site)]
        self.gathered[site].fill(0)
        event = SlowPhase(site, dict(zip(self.sources[site], phases, strict=True)))
        return [event] if np.ptp(phases[:, :-1], axis=1).max() > _NEGLIGIBLE_PHASE else []

    def collapse(self, site: int) -> None:
        """Forget the phases of a site that is read or reset, and so is on one level."""
        if site in self.sources:
            self.gathered[site].fill(0)
            self.classical.add(site)

    def _advance(self, site: int, time: float) -> None:
        if site not in self.classical:
            self.gathered[site] -= self.rates[site] * (time - self.until[site])
        self.until[site] = time

    def _permutation(self, channel: Channel, site: int) -> tuple[int, ...] | None:
        """Return the image of each of a site's working levels under a channel.

        The result is () if all stay where they are, and None if the channel mixes them.
        """
        sizes = [len(self.system.levels[other]) for other in channel.sites]
        permutations = channel.permutations(
            sizes if len(sizes) > 1 else [channel.kraus.shape[-1] - 1]
        )
        images = permutations[channel.sites.index(site)] if permutations else None
        return () if images and list(images) == sorted(images) else images
