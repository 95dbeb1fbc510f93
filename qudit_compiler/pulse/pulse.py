"""This module defines a pulse, and the frames, plays and sample grid that it is made of.

A pulse is a calibrated gate: the samples that it plays, and the virtual phases that finish it. A
virtual phase takes no time, since it only shifts the phases of control frames. Times count samples
unless they are said to be in ns.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.circuit.entanglers import driven_transitions
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.support.arrays import Array

DRIVE = "drive"  # the port of rotations
DECIMALS = 8  # samples are rounded before they are checked, so that files hold them exactly
# This share of a waveform's energy may lie beyond the bandwidth. Users are promised 0.5%, and the
# rest is a margin for other ways of measuring it.
_MOST_OUT_OF_BAND = 0.004


@dataclass(frozen=True)
class Frame:
    """A control frame is an oscillator on a port, as in OpenPulse.

    If it drives the transition `levels` (lower, upper), it follows the virtual phases of those
    levels.
    """

    name: str
    port: str
    sites: tuple[int, ...]
    frequency_ghz: float = 0.0
    levels: tuple[int, ...] = ()

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Frame:
        """Return the frame that has these stored fields."""
        sites, levels = (tuple(map(int, data[key])) for key in ("sites", "levels"))
        return cls(
            str(data["name"]), str(data["port"]), sites, float(data["frequency_ghz"]), levels
        )


@dataclass(frozen=True, eq=False)
class Play:
    """A play is the signal Re[w exp(i (2 pi f t + phase))] on a control frame of frequency f.

    The envelope w is `samples`, which begin at the sample `start`.
    """

    frame: Frame
    samples: Array
    start: int = 0
    phase: float = 0.0

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def clipped(plays: Iterable[Play], start: int, end: int) -> list[Play]:
    """Return the parts of plays that lie between two samples."""
    return [
        replace(
            p, samples=p.samples[max(start - p.start, 0) : end - p.start], start=max(start, p.start)
        )
        for p in plays
        if p.start < end and start < p.end
    ]


def sites_of(plays: Iterable[Play]) -> tuple[int, ...]:
    """Return the sites that the plays act on, in ascending order."""
    return tuple(sorted({site for play in plays for site in play.frame.sites}))


@dataclass(frozen=True)
class Grid:
    """A grid holds the limits that a controller sets for a waveform.

    `dt` is the length of a sample in ns, and `bandwidth` is in GHz. Starts and lengths are
    multiples of `granularity` samples, and no waveform has fewer than `min_samples`.
    """

    dt: float
    bandwidth: float
    granularity: int = 1
    min_samples: int = 1

    def aligned(self, count: int) -> int:
        """Round a start or a length in samples up to a multiple of the granularity."""
        return -(-count // self.granularity) * self.granularity

    def fit(self, count: int) -> int:
        """Return the least allowed length of a waveform that has at least so many samples."""
        return self.aligned(max(count, self.min_samples))

    def around(self, count: int) -> list[int]:
        """Return the allowed lengths next below and above this one, or itself if it is allowed."""
        return sorted({self.fit(count - self.granularity + 1), self.fit(count)})

    def count(self, ns: float) -> int:
        """Return the least allowed length of a waveform, in samples, that covers a time."""
        return self.fit(samples(ns, self.dt))

    def allows(self, waveform: Array, limit: float = 1.0) -> bool:
        """Return whether a waveform is within the bandwidth, and its amplitude within `limit`."""
        in_band = out_of_band(waveform, self.dt, self.bandwidth) <= _MOST_OUT_OF_BAND
        return in_band and bool(np.abs(waveform).max() <= limit)


class Collision(NamedTuple):
    """This holds a coherent error that calibration could not avoid.

    `what` names the unwanted transition that the tones chiefly drive, and may be empty.
    """

    error: float
    what: str


@dataclass(frozen=True, eq=False)
class Pulse:
    """A pulse is a calibrated gate. The plays of a segment run at once, and segments in turn.

    The gate is the plays, followed by exp(+i corrections[n][k]) on level k of `gate.sites[n]`.
    """

    gate: NativeOp
    segments: tuple[tuple[Play, ...], ...]
    corrections: tuple[tuple[float, ...], ...]  # the virtual phases after it, by site and level
    collision: Collision | None = None
    # Some entanglers step their sites through the levels. Each row then has a sample, and the
    # number of levels by which each site is shifted from that sample on.
    course: tuple[tuple[int, ...], ...] = ()

    @property
    def duration(self) -> int:
        return max(play.end for play in self.plays)

    @cached_property
    def plays(self) -> list[Play]:
        """Return the plays of all segments, timed from the pulse's start."""
        plays: list[Play] = []
        for segment in self.segments:
            start = max((play.end for play in plays), default=0)
            plays += [replace(play, start=start) for play in segment]
        return plays


def gate_of(op: NativeOp) -> NativeOp:
    """Return the gate that has to be calibrated for an op, which is the key of its pulse.

    It has no condition, and no `phi`, since the phases of control frames supply that. The rotations
    inside a fused gate keep theirs.
    """
    if op.rotations:
        return replace(op, when=())
    angles = tuple(tuple(round(angle, 9) + 0.0 for angle in row) for row in op.angles)
    return NativeOp(op.kind, op.sites, op.levels, round(op.theta, 9), angles=angles)


def calibrations(ops: Iterable[NativeOp]) -> dict[NativeOp, dict[str, Any]]:
    """Return the report's entry for each distinct gate among the ops, with entanglers first."""
    uses = Counter[NativeOp]()
    for op, count in Counter(ops).items():
        if op.is_pulse:
            uses[gate_of(op)] += count
    return {
        gate: gate_entry(gate) | {"uses": uses[gate]}
        for gate in sorted(uses, key=lambda gate: (not gate.is_entangler, gate.sites))
    }


def gate_entry(gate: NativeOp) -> dict[str, Any]:
    """Return the fields that tell a gate from all others in a report."""
    entry = {"op": gate.kind, "sites": list(gate.sites)}
    if gate.angles:
        return entry | {"angles": gate.angles}
    if gate.rotations:
        parts = [{"levels": r.levels[0], "theta": r.theta, "phi": r.phi} for r in gate.rotations]
        return entry | {"levels": gate.levels, "rotations": parts}
    return entry | {"levels": gate.levels, "theta": gate.theta}


def phi_phases(op: NativeOp) -> list[tuple[int, int]]:
    """Return the (site, level) pairs whose virtual phases turn `gate_of(op)` into the op.

    Each gets the phase -phi before the pulse and +phi after it.
    """
    return [(site, pair[1]) for site, pair in driven_transitions(op)] if op.phi else []


def samples(ns: float, dt_ns: float) -> int:
    """Return the least number of samples that covers a time."""
    # The tolerance keeps a rounding error from adding a sample.
    return math.ceil(ns / dt_ns - 1e-9)


def rounded(samples: Array) -> Array:
    """Return the samples as complex numbers that are rounded to `DECIMALS` places."""
    return np.asarray(np.round(samples, DECIMALS) + 0j)


def sine_modes(count: int, modes: int) -> Array:
    """Return the slowest sine shapes that start and end at 0, as an array by sample and mode."""
    middles = (np.arange(count) + 0.5) / count
    return np.asarray(np.sin(np.pi * np.outer(middles, np.arange(1, modes + 1))))


def out_of_band(samples: Array, dt_ns: float, bandwidth_ghz: float) -> float:
    """Return the share of a waveform's energy that lies beyond the bandwidth."""
    # Padding with zeros to 8 times the length resolves the spectrum between the plain FFT's points.
    power = np.abs(np.fft.fft(samples, 8 * len(samples))) ** 2
    beyond = np.abs(np.fft.fftfreq(len(power), dt_ns)) > bandwidth_ghz
    return float(power[beyond].sum() / max(power.sum(), 1e-300))
