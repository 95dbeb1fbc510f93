"""The channels of plays at any time and phase, from one integration of their waveforms.

A play that starts at t has the phase chi = 2 pi f t + phase there. Where a symmetry exp(-i x N)
of the Hamiltonian takes that phase away, the channel in the picture of the energies E is

    D C D^dagger,  with  D = exp(i (2 pi E t - x N))

and C the channel of the same samples at time 0. That is exact, since decay is covariant under
diagonal unitaries. What no symmetry takes away stays in the samples, and is integrated anew.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qudit_compiler.pulse.channel import Channel, OpenSystem, diagonal_channel
from qudit_compiler.pulse.channel_cache import cached_channels
from qudit_compiler.pulse.drives import crosstalk_channels, driven_channels
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import Frame, Play, Pulse, clipped, sites_of
from qudit_compiler.support.arrays import TAU, Array, wrap
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.graphs import overlapping

_MOST_STATES = 256  # of the kept levels of sites whose plays overlap


class Integrator:
    def __init__(self, platform: Platform, system: OpenSystem) -> None:
        self.platform, self.system = platform, system
        self._known: dict[object, list[Channel]] = {}
        self._gauges: dict[tuple[Frame, ...], tuple[list[tuple[int, ...]], Array, Array]] = {}

    def channels(self, plays: Sequence[Play]) -> tuple[list[Channel], dict[int, Array]]:
        """C, as channels to apply in turn, and the phases of D on each site's kept levels."""
        system, first = self.system, min(play.start for play in plays)
        time = first * system.dt
        turning, weights, firsts = self._gauge(tuple([play.frame for play in plays]))
        chi = np.array([TAU * play.frame.frequency_ghz * time + play.phase for play in plays])
        angles = firsts @ chi
        rest = (wrap(chi - weights @ angles).round(5) + 0.0).tolist()
        key = (*rest, *((p.frame, p.start - first, p.samples.tobytes()) for p in plays))
        if key not in self._known:
            early = [
                Play(play.frame, play.samples * np.exp(1j * phase), play.start - first)
                for play, phase in zip(plays, rest, strict=True)
            ]
            self._known[key] = cached_channels(self._integrate, early, system, self.platform)
        phases = {}
        for site in {site for channel in self._known[key] for site in channel.sites}:
            x = sum(angle for angle, own in zip(angles, turning, strict=True) if site in own)
            whole = TAU * time * system.reference[site] - x * system.models[site].charge
            phases[site] = whole[system.kept(site)]
        return self._known[key], phases

    def gate_channels(self, pulse: Pulse, gain: float = 1.0, until: int = 0) -> list[Channel]:
        """A calibrated gate by itself, with its corrections and with no crosstalk."""
        plays = clipped(pulse.plays, 0, until or pulse.duration)
        back = [self.platform.beat_cycles(play.frame, 0, play.start) for play in plays]
        plays = [
            replace(play, samples=gain * play.samples, phase=-TAU * cycles)
            for play, cycles in zip(plays, back, strict=True)
        ]
        found: list[Channel] = []
        for group in overlapping(
            plays, lambda p: [(p.start, r) for r in self.platform.uses(p.frame)]
        ):
            channels, phases = self.channels(group)
            found += [channel.turned(phases) for channel in channels if not channel.is_stray]
        return found + [
            diagonal_channel((site,), self.system.on_kept(site, dict(enumerate(phases))))
            for site, phases in zip(pulse.gate.sites, pulse.corrections, strict=True)
        ]

    def _gauge(self, frames: tuple[Frame, ...]) -> tuple[list[tuple[int, ...]], Array, Array]:
        if frames not in self._gauges:
            sites, rows = zip(*self.platform.symmetries(frames), strict=True)
            weights = np.array(rows, float).T
            firsts = np.eye(len(frames))[weights.argmax(0)] * weights.max(0)[:, None]
            self._gauges[frames] = list(sites), weights, firsts
        return self._gauges[frames]

    def _integrate(self, plays: Sequence[Play]) -> list[Channel]:
        platform, system, sites = self.platform, self.system, sites_of(plays)
        if len(sites) > 2 and (states := len(system.inputs(sites))) > _MOST_STATES:
            raise InputError(
                f"plays that overlap join the sites {list(sites)}, whose {states:,} states are "
                f"past the limit of {_MOST_STATES} that can be integrated together"
            )
        if any(play.frame.port in platform.mode_ports for play in plays):
            channels = platform.mode_channels(plays, system)
        else:
            channels = platform.sideband_channels(plays, system)
            channels = channels + driven_channels(plays, system, platform)
        if system.noise == "none":
            return channels
        strays = platform.stray_channels(plays, system)
        return channels + strays + crosstalk_channels(plays, system, platform)
