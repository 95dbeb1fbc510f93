"""A calibrated gate: the samples that it plays, and the virtual phases that finish it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qudit_compiler.circuit.native import NativeOp
from qudit_compiler.support.arrays import Array

DECIMALS = 8  # samples are rounded before they are judged, so that files hold them exactly


@dataclass(frozen=True)
class Frame:
    """An oscillator on a port. If it drives `levels` (lower, upper), it follows their phases."""

    name: str
    port: str
    sites: tuple[int, ...]
    frequency_ghz: float = 0.0
    levels: tuple[int, ...] = ()

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Frame:
        sites, levels = (tuple(map(int, data[key])) for key in ("sites", "levels"))
        return cls(
            str(data["name"]), str(data["port"]), sites, float(data["frequency_ghz"]), levels
        )


@dataclass(frozen=True, eq=False)
class Play:
    frame: Frame
    samples: Array


@dataclass(frozen=True, eq=False)
class Pulse:
    """The plays of one segment are equally long and run at once; segments follow one another."""

    gate: NativeOp
    segments: tuple[tuple[Play, ...], ...]
    corrections: tuple[tuple[float, ...], ...]  # afterwards, for each site and level

    @property
    def duration(self) -> int:
        return sum(len(segment[0].samples) for segment in self.segments)

    def plays(self) -> list[tuple[int, Play]]:
        """Each play with its first sample, counted from the pulse's start."""
        starts = np.cumsum([0, *(len(segment[0].samples) for segment in self.segments)]).tolist()
        return [(starts[i], play) for i, segment in enumerate(self.segments) for play in segment]

    def edited(self, edit: Callable[[int, Array], Array]) -> Pulse:
        """With `edit(start, samples)` in place of each play's samples. Empty segments go."""
        plays = iter(self.plays())
        segments = [
            tuple(
                Play(p.frame, edit(start, p.samples))
                for _, (start, p) in zip(segment, plays, strict=False)
            )
            for segment in self.segments
        ]
        return replace(self, segments=tuple(s for s in segments if len(s[0].samples)))


def gate_of(op: NativeOp) -> NativeOp:
    """What has to be calibrated for an op. Its `phi` is a matter of frame phases."""
    angles = tuple(tuple(round(angle, 9) + 0.0 for angle in row) for row in op.angles)
    return NativeOp(op.kind, op.sites, op.levels, round(op.theta, 9), angles=angles)


def phi_phases(op: NativeOp) -> list[tuple[int, int]]:
    """The sites and levels whose phase, -phi before and +phi after, turns the gate into the op."""
    return (
        [(site, pair[1]) for site, pair in zip(op.sites, op.levels, strict=True)] if op.phi else []
    )


def rounded(samples: Array) -> Array:
    return np.asarray(np.round(samples, DECIMALS) + 0j)


def out_of_band(samples: Array, dt_ns: float, bandwidth_ghz: float) -> float:
    """The share of a waveform's energy that lies beyond the bandwidth."""
    power = np.abs(np.fft.fft(samples, 8 * len(samples))) ** 2
    beyond = np.abs(np.fft.fftfreq(len(power), dt_ns)) > bandwidth_ghz
    return float(power[beyond].sum() / max(power.sum(), 1e-300))


def in_band(samples: Array, dt_ns: float, bandwidth_ghz: float) -> bool:
    """Within the promised 0.5%, with a margin for other ways of measuring it."""
    return out_of_band(samples, dt_ns, bandwidth_ghz) <= 0.004
