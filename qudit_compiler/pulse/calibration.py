"""This module calibrates the gates that a program uses: once each, through the disk cache.

To calibrate a gate is to find its pulse on the model of the device, which the platform does. The
gates that are not in the cache go to worker processes if they are enough work.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple
from typing import Any

from qudit_compiler.circuit.entanglers import Levels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import Collision, Frame, Play, Pulse, gate_of
from qudit_compiler.support import cache
from qudit_compiler.support.arrays import complex_from_json, complex_to_json
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.workers import one_thread, run_all

_METHODS_VERSION = 9  # raise it with any change to what calibration gives
# Worker processes start only for more work than this, in the units of `Platform.calibration_work`.
_WORTH_WORKERS = 40
_NO_PULSE: dict[str, Any] = {}  # what the cache keeps for an optional gate that did not converge


class Calibrations:
    """This holds the pulses that have been calibrated for a program so far.

    `levels` has the working levels of each site, and `known` has pulses that need no calibration.
    `length(op)` returns the length of any op in samples. An op that plays a pulse must be added
    first.
    """

    def __init__(
        self,
        platform: Platform,
        levels: Mapping[int, tuple[int, ...]],
        known: Mapping[NativeOp, Pulse],
    ) -> None:
        self.platform, self.levels = platform, levels
        self._pulses = dict(known)
        self.length = functools.cache(self._length)

    def add(self, ops: Iterable[NativeOp], optional: Iterable[NativeOp] = ()) -> None:
        """Calibrate the ops that are new. An `optional` one that fails is left with no pulse."""
        if self.platform.has_pulses:
            needed, wished = (
                [op for op in dict.fromkeys(group) if op.is_pulse and not self.pulse(op)]
                for group in (ops, optional)
            )
            self._pulses |= calibrate(needed, self.levels, self.platform, wished)

    def pulse(self, op: NativeOp) -> Pulse | None:
        """Return the op's pulse, or None if it has none so far."""
        return self._pulses.get(gate_of(op))

    def of(self, ops: Iterable[NativeOp]) -> dict[NativeOp, Pulse]:
        """Return the pulses of those ops that have one, by their calibrated gate."""
        return {pulse.gate: pulse for op in dict.fromkeys(ops) if (pulse := self.pulse(op))}

    def _length(self, op: NativeOp) -> int:
        if op.is_pulse and self.platform.has_pulses:
            return self._pulses[gate_of(op)].duration
        is_timed = op.is_pulse or op.key or op.kind in ("reset", REMOVAL)
        platform_ns = self.platform.duration_ns(op) if is_timed else 0
        return self.platform.samples(op.duration_ns) + self.platform.samples(platform_ns)


def calibrate(
    ops: Iterable[NativeOp],
    levels: Mapping[int, tuple[int, ...]],
    platform: Platform,
    optional: Iterable[NativeOp] = (),
) -> dict[NativeOp, Pulse]:
    """Return a pulse for `gate_of` each op that needs one, on sites that work in these levels.

    The `optional` ops get one only if their calibration converges.
    """
    needed = dict.fromkeys(gate_of(op) for op in dict.fromkeys(ops) if op.is_pulse)
    gates = list(needed | dict.fromkeys(map(gate_of, optional)))
    gate_levels = {gate: tuple(levels[site] for site in gate.sites) for gate in gates}
    keys = {gate: _cache_key(gate, gate_levels[gate], platform) for gate in gates}
    stored = {gate: cache.load("pulses", keys[gate]) for gate in gates}
    # A cached failure is tried again if the gate is now needed. Entanglers are slowest, and go
    # first.
    missing = sorted(
        (gate for gate in gates if stored[gate] is None or (gate in needed and not stored[gate])),
        key=lambda gate: not gate.is_entangler,
    )
    work = sum(platform.calibration_work[gate.is_entangler] for gate in missing)
    jobs = [(platform, gate, gate_levels[gate], gate in needed) for gate in missing]
    for index, data in run_all(
        _calibrated, jobs, "Calibrating", parallel=work > _WORTH_WORKERS and len(jobs) > 1
    ):
        stored[missing[index]] = data
        cache.store("pulses", keys[missing[index]], data)
    return {gate: _from_json(gate, stored[gate]) for gate in gates if stored[gate]}


def _cache_key(gate: NativeOp, levels: Levels, platform: Platform) -> Any:
    """Return everything that the pulse depends on. Decay is not among it."""
    models = [platform.site(site) for site in gate.sites]
    return [
        _METHODS_VERSION,
        asdict(gate),
        astuple(platform.grid),
        [
            [m.energies.tolist(), m.charge.tolist(), m.drive.tolist(), m.usable, m.amplitude_limit]
            for m in models
        ],
        platform.calibration_inputs(gate, levels),
    ]


def _calibrated(job: tuple[Platform, NativeOp, Levels, bool]) -> Any:
    """Calibrate one gate, and return its pulse as JSON for the cache. A worker may run this."""
    platform, gate, levels, is_needed = job
    try:
        with one_thread():
            pulse = platform.calibrate(gate, levels)
    except InputError:
        if is_needed:
            raise
        return _NO_PULSE
    segments = [
        [[asdict(p.frame), complex_to_json(p.samples)] for p in plays] for plays in pulse.segments
    ]
    return {
        "segments": segments,
        "corrections": pulse.corrections,
        "collision": pulse.collision,
        "course": pulse.course,
    }


def _from_json(gate: NativeOp, data: Any) -> Pulse:
    segments = tuple(
        tuple(Play(Frame.from_json(frame), complex_from_json(samples)) for frame, samples in plays)
        for plays in data["segments"]
    )
    collision = Collision(*data["collision"]) if data["collision"] else None
    return Pulse(
        gate,
        segments,
        tuple(map(tuple, data["corrections"])),
        collision,
        tuple(map(tuple, data["course"])),
    )
