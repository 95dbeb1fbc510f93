"""A calibrated gate: the samples that it plays, and the virtual phases that finish it."""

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
    """The signal Re[w exp(i (2 pi f t + phase))], with the samples w from the sample `start` on."""

    frame: Frame
    samples: Array
    start: int = 0
    phase: float = 0.0

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def clipped(plays: Iterable[Play], start: int, end: int) -> list[Play]:
    """The parts of plays that lie between two times."""
    return [
        replace(
            p, samples=p.samples[max(start - p.start, 0) : end - p.start], start=max(start, p.start)
        )
        for p in plays
        if p.start < end and start < p.end
    ]


def sites_of(plays: Iterable[Play]) -> tuple[int, ...]:
    return tuple(sorted({site for play in plays for site in play.frame.sites}))


@dataclass(frozen=True)
class Grid:
    """What a controller asks of a waveform."""

    dt: float
    bandwidth: float
    granularity: int = 1
    min_samples: int = 1

    def aligned(self, count: int) -> int:
        """The first start or length on the grid from this one on."""
        return -(-count // self.granularity) * self.granularity

    def fit(self, count: int) -> int:
        """The least length of a waveform that has so many samples."""
        return self.aligned(max(count, self.min_samples))

    def around(self, count: int) -> list[int]:
        """The lengths of waveforms next below and above this one, or itself if it fits."""
        return sorted({self.fit(count - self.granularity + 1), self.fit(count)})

    def count(self, ns: float) -> int:
        return self.fit(samples(ns, self.dt))

    def allows(self, waveform: Array, limit: float = 1.0) -> bool:
        """Within the promised 0.5% out of band, with a margin for other ways of measuring it."""
        in_band = out_of_band(waveform, self.dt, self.bandwidth) <= 0.004
        return in_band and bool(np.abs(waveform).max() <= limit)


class Collision(NamedTuple):
    """A coherent error that calibration could not avoid, and what the tones chiefly drive."""

    error: float
    what: str


@dataclass(frozen=True, eq=False)
class Pulse:
    """The plays of one segment run at once, and segments follow one another."""

    gate: NativeOp
    segments: tuple[tuple[Play, ...], ...]
    corrections: tuple[tuple[float, ...], ...]  # afterwards, for each site and level
    collision: Collision | None = None
    # If it steps through the levels: from each sample on, by how many each site's are shifted.
    course: tuple[tuple[int, ...], ...] = ()

    @property
    def duration(self) -> int:
        return max(play.end for play in self.plays)

    @cached_property
    def plays(self) -> list[Play]:
        """Timed from the pulse's start."""
        plays: list[Play] = []
        for segment in self.segments:
            start = max((play.end for play in plays), default=0)
            plays += [replace(play, start=start) for play in segment]
        return plays


def gate_of(op: NativeOp) -> NativeOp:
    """What has to be calibrated for an op. Its `phi` is a matter of frame phases."""
    if op.rotations:
        return replace(op, when=())
    angles = tuple(tuple(round(angle, 9) + 0.0 for angle in row) for row in op.angles)
    return NativeOp(op.kind, op.sites, op.levels, round(op.theta, 9), angles=angles)


def calibrations(ops: Iterable[NativeOp]) -> dict[NativeOp, dict[str, Any]]:
    """The distinct gates, entanglers first, each as a report lists it."""
    uses = Counter[NativeOp]()
    for op, count in Counter(ops).items():
        uses.update({gate_of(op): count} if op.is_pulse else {})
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
    """The sites and levels whose phase, -phi before and +phi after, turns the gate into the op."""
    return [(site, pair[1]) for site, pair in driven_transitions(op)] if op.phi else []


def samples(ns: float, dt_ns: float) -> int:
    """How many cover a time."""
    return math.ceil(ns / dt_ns - 1e-9)


def rounded(samples: Array) -> Array:
    return np.asarray(np.round(samples, DECIMALS) + 0j)


def sine_modes(count: int, modes: int) -> Array:
    """By sample and mode: the slowest shapes that start and end at 0."""
    middles = (np.arange(count) + 0.5) / count
    return np.asarray(np.sin(np.pi * np.outer(middles, np.arange(1, modes + 1))))


def out_of_band(samples: Array, dt_ns: float, bandwidth_ghz: float) -> float:
    """The share of a waveform's energy that lies beyond the bandwidth."""
    power = np.abs(np.fft.fft(samples, 8 * len(samples))) ** 2
    beyond = np.abs(np.fft.fftfreq(len(power), dt_ns)) > bandwidth_ghz
    return float(power[beyond].sum() / max(power.sum(), 1e-300))
