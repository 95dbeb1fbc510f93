"""This module gives what each port emits, as arrays of samples or as qiskit-dynamics signals.

A port is an output of the control system. It emits the sum of its control frames, each of which has
a frequency and a phase. A play is one waveform that is sent out on a frame. The module also has the
ports' names and the checks that the controllers' exports share.
"""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qudit_compiler.formats.exports.wired import require_unitary
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.port_names import default_name
from qudit_compiler.pulse.pulse import DRIVE, Frame
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError, notice
from qudit_compiler.support.limits import within

# A sine wave that is held in steps of 1/32 of its period loses 1 - sinc(1/32) = 0.16% of its
# amplitude.
_SAMPLES_A_PERIOD = 32
_MOST_SAMPLES = 2**26  # the bound on all arrays of an export together: 512 MiB in `samples`

# For each port and frame: the first sample of each play, and its samples times exp(i phase).
_Plays = dict[str, dict[Frame, list[tuple[int, Array]]]]


def port_name(program: Compiled, frame: Frame) -> str:
    """Return the name of a frame's port: the lab's if the target gives one, and else ours."""
    assert isinstance(program.target, PulsedTarget)
    ours = default_name(frame.port, frame.sites)
    return program.target.port_names.get(ours, ours)


def lab_port_names(program: Compiled) -> set[str]:
    """Return the names of all the target's ports, as the exports write them."""
    assert isinstance(program.target, PulsedTarget)
    return {program.target.port_names.get(ours, ours) for ours in program.target.ports()}


def note_common_tones(program: Compiled) -> None:
    """Give a notice if an entangler drives two sites at one frequency."""
    frames = pulsed_schedule(program).frames.values()
    if any(frame.port == DRIVE and not frame.levels for frame in frames):
        notice(
            "an entangler drives both of its sites at one frequency, so the two ports must be in "
            "phase at the chip, in every shot. Calibrate the phase between their cables and "
            "local oscillators, which the simulation takes as 0"
        )


def samples(program: Compiled) -> dict[str, Array]:
    """Return each port's samples s(t), such that it emits u(t) = Re[s(t) exp(2 pi i carrier t)].

    The carrier lies midway between the port's frames. Their offsets from it become part of the
    samples, so a port's sample rate is doubled until it resolves them. The keys `PORT.dt_ns` and
    `PORT.carrier_ghz` hold the sample time and the carrier. Keys such as `acquire_3` hold a row for
    each such instruction on that site, with its start and its duration in ns. The time t counts
    from the start of the schedule, and s is in units of the port's full scale.
    """
    schedule, ports = _plays(program)
    grids = {}
    for port, frames in ports.items():
        low, high = (pick(frame.frequency_ghz for frame in frames) for pick in (min, max))
        needed = _SAMPLES_A_PERIOD * (high - low) / 2 * schedule.dt_ns
        grids[port] = (low + high) / 2, 2 ** math.ceil(math.log2(max(needed, 1)))
    total = schedule.duration * sum(oversampling for _, oversampling in grids.values())
    within("the number of samples", total, _MOST_SAMPLES)
    arrays: dict[str, Array] = {}
    for port, (carrier, oversampling) in grids.items():
        dt, summed = (
            schedule.dt_ns / oversampling,
            np.zeros(schedule.duration * oversampling, np.complex64),
        )
        for frame, plays in ports[port].items():
            for start, envelope in plays:
                indices = start * oversampling + np.arange(len(envelope) * oversampling)
                # The frame's offset from the carrier is evaluated at the middle of each sample.
                offset = np.exp(1j * TAU * (frame.frequency_ghz - carrier) * dt * (indices + 0.5))
                summed[indices] += envelope.repeat(oversampling) * offset
        arrays[port] = summed if carrier else summed.real
        arrays |= {f"{port}.dt_ns": np.array(dt), f"{port}.carrier_ghz": np.array(carrier)}
    windows: dict[str, list[tuple[int, int]]] = {}
    for step in schedule.instructions:
        if step.sites:
            name = f"{step.op}_{step.sites[0]}"
            windows.setdefault(name, []).append((step.start, step.duration))
        if step.recooling:
            windows.setdefault(f"recool_{step.sites[0]}", []).append((step.end, step.recooling))
    if shared := sorted(arrays.keys() & windows.keys()):
        raise InputError(
            f"the target's port_names calls a port {shared[0]!r}, which is also the key for the "
            "times of that instruction; give the port another name"
        )
    return arrays | {name: np.array(rows) * schedule.dt_ns for name, rows in windows.items()}


def npz(arrays: Mapping[str, Any]) -> bytes:
    """Return named arrays as the bytes of a compressed `.npz` file."""
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def signals(program: Compiled) -> dict[str, Any]:
    """Return for each port the sum of a `DiscreteSignal` for each of its frames, in ns and GHz."""
    from qudit_compiler.pulse.dynamics import require

    schedule, ports = _plays(program)
    require_unitary(program.native.ops, "a signal")
    count = schedule.duration * sum(map(len, ports.values()))
    within("the number of samples", count, _MOST_SAMPLES)
    package = require()

    def signal(frame: Frame, plays: list[tuple[int, Array]]) -> Any:
        held = np.zeros(schedule.duration, complex)
        for start, envelope in plays:
            held[start : start + len(envelope)] += envelope
        return package.DiscreteSignal(
            schedule.dt_ns, held, carrier_freq=frame.frequency_ghz, name=frame.name
        )

    return {
        port: package.signals.SignalSum(*(signal(*each) for each in frames.items()), name=port)
        for port, frames in ports.items()
    }


def pulsed_schedule(program: Compiled) -> Schedule:
    """Return the program's schedule, and refuse a program that has no pulses."""
    schedule = program.schedule
    if schedule and not schedule.has_pulses:
        raise InputError("the target has measured gates and no pulses, so there are no samples")
    if schedule is None:
        raise InputError("the program has no pulses; compile it for a target, past 'native'")
    return schedule


def phased_plays(schedule: Schedule) -> Iterator[tuple[Instruction, float]]:
    """Yield each play with the sum of its frame's shifts. Conditions are refused."""
    phases = dict.fromkeys(schedule.frames, 0.0)
    for step in schedule.instructions:
        if step.when:
            raise InputError(
                "pulses that depend on a measurement cannot be laid out in advance; for a code, "
                "compile with the recovery 'frame' (--recovery frame)"
            )
        if step.op == "shift_phase":
            phases[step.frame] += step.angle
        elif step.op == "play":
            yield step, phases[step.frame]


def _plays(program: Compiled) -> tuple[Schedule, _Plays]:
    """Return the schedule, and its plays by port and frame with their phases multiplied in."""
    schedule = pulsed_schedule(program)
    ports: _Plays = {}
    for step, phase in phased_plays(schedule):
        frame = schedule.frames[step.frame]
        envelope = schedule.waveforms[step.waveform] * np.exp(1j * phase)
        plays = ports.setdefault(port_name(program, frame), {}).setdefault(frame, [])
        plays.append((step.start, envelope))
    return schedule, dict(sorted(ports.items()))
