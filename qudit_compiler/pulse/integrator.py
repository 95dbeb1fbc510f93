"""This module gives the channels of plays at any time and phase, from one integration.

A *play* is a waveform on a control frame of the frequency f. If it starts at t, it has the phase
chi = 2 pi f t + phase there. Let N be the `charge` of a site's levels, which a drive changes by
one. Where a symmetry exp(-i x N) of the Hamiltonian takes the phase chi away, the channel in the
rotating frame of the energies E is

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

# Plays that overlap on more than two sites are refused if their kept levels have more states.
_MOST_STATES = 256


class Integrator:
    """This integrates plays on one open system, and remembers the channels that it has found."""

    def __init__(self, platform: Platform, system: OpenSystem) -> None:
        self.platform, self.system = platform, system
        self._known: dict[object, list[Channel]] = {}
        self._gauges: dict[tuple[Frame, ...], tuple[list[tuple[int, ...]], Array, Array]] = {}

    def channels(self, plays: Sequence[Play]) -> tuple[list[Channel], dict[int, Array]]:
        """Return the channels of plays that overlap, as the C and the D of the module's formula.

        C is a list of channels to apply in turn. D is given by its phases on each site's kept
        levels.
        """
        system = self.system
        first = min(play.start for play in plays)
        time = first * system.dt
        symmetry_sites, weights, firsts = self._gauge(tuple([play.frame for play in plays]))
        chi = np.array([TAU * play.frame.frequency_ghz * time + play.phase for play in plays])
        angles = firsts @ chi
        # Rounding lets nearly equal phases share one integration, and adding 0.0 turns -0.0 into
        # 0.0.
        remaining_phases = (wrap(chi - weights @ angles).round(5) + 0.0).tolist()
        key = (*remaining_phases, *((p.frame, p.start - first, p.samples.tobytes()) for p in plays))
        if key not in self._known:
            from_zero = [
                Play(play.frame, play.samples * np.exp(1j * phase), play.start - first)
                for play, phase in zip(plays, remaining_phases, strict=True)
            ]
            self._known[key] = cached_channels(self._integrate, from_zero, system, self.platform)
        phases = {}
        for site in {site for channel in self._known[key] for site in channel.sites}:
            x = sum(
                angle
                for angle, turned_sites in zip(angles, symmetry_sites, strict=True)
                if site in turned_sites
            )
            whole = TAU * time * system.reference[site] - x * system.models[site].charge
            phases[site] = whole[system.kept(site)]
        return self._known[key], phases

    def gate_channels(self, pulse: Pulse, gain: float = 1.0, until: int = 0) -> list[Channel]:
        """Return the channels of a calibrated gate by itself, with its corrections.

        They have no crosstalk or other stray effects. `gain` multiplies the samples, and the pulse
        is cut off at the sample `until` unless that is 0.
        """
        plays = clipped(pulse.plays, 0, until or pulse.duration)
        beats = [self.platform.beat_cycles(play.frame, 0, play.start) for play in plays]
        plays = [
            replace(play, samples=gain * play.samples, phase=-TAU * cycles)
            for play, cycles in zip(plays, beats, strict=True)
        ]
        played: list[Channel] = []
        for group in overlapping(
            plays, lambda p: [(p.start, r) for r in self.platform.uses(p.frame)]
        ):
            channels, phases = self.channels(group)
            played += [channel.turned(phases) for channel in channels if not channel.is_stray]
        return played + [
            diagonal_channel((site,), self.system.on_kept(site, dict(enumerate(phases))))
            for site, phases in zip(pulse.gate.sites, pulse.corrections, strict=True)
        ]

    def _gauge(self, frames: tuple[Frame, ...]) -> tuple[list[tuple[int, ...]], Array, Array]:
        """Return the symmetries of frames that play together, as their sites and two matrices.

        `weights[frame, symmetry]` says which frames gain a symmetry's angle.
        `firsts[symmetry, frame]` picks the first of those, whose phase that angle then takes away.
        """
        if frames not in self._gauges:
            sites, rows = zip(*self.platform.symmetries(frames), strict=True)
            weights = np.array(rows, float).T
            firsts = np.eye(len(frames))[weights.argmax(0)] * weights.max(0)[:, None]
            self._gauges[frames] = list(sites), weights, firsts
        return self._gauges[frames]

    def _integrate(self, plays: Sequence[Play]) -> list[Channel]:
        """Return the channels of plays that start at time 0, and with noise their side effects."""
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
