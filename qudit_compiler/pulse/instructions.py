"""This module turns a timetable of native ops into the instructions of a schedule.

It is the last step of scheduling. A pulse becomes plays, and a virtual phase on a level becomes a
shift of each control frame that follows that level.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import PASSIVE, REMOVAL, When
from qudit_compiler.pulse.pulse import Frame, gate_of, phi_phases, samples
from qudit_compiler.pulse.schedule import Instruction, Schedule, Timetable, Trim
from qudit_compiler.support.arrays import Array, wrap

_LEAST_SHIFT = 1e-10  # radians; a smaller shift of a frame is left out


def emit(
    timetable: Timetable, dt_ns: float, more_frames: Iterable[Frame], *, has_pulses: bool = True
) -> Schedule:
    """Return the schedule of a timetable, with its control frames, waveforms and instructions.

    `more_frames` are declared even if they play nothing, and they follow the virtual phases too.
    """
    plays = [play for pulse in timetable.pulses.values() for play in pulse.plays]
    named = {frame.name: frame for frame in (*more_frames, *(play.frame for play in plays))}
    frames = dict(sorted(named.items(), key=lambda item: (item[1].sites, item[0])))
    distinct: dict[bytes, Array] = {play.samples.tobytes(): play.samples for play in plays}
    waveforms = {f"w{index}": waveform for index, waveform in enumerate(distinct.values())}
    empty = Schedule(
        dt_ns, timetable.duration, frames, waveforms, (), timetable, has_pulses=has_pulses
    )
    return replace(empty, instructions=_instructions(empty))


def _instructions(schedule: Schedule) -> tuple[Instruction, ...]:
    """Return the instructions of the schedule's timetable, in the order of time.

    Phase shifts come first at any one time, and those of one frame and condition are merged.
    """
    table = schedule.timetable
    steps_of = {op: _steps(schedule, op) for op in dict.fromkeys(table.ops)}
    # An entry has the instructions of a trim or an op, its start, its length and its condition.
    everything: list[tuple[list[Instruction], int, int, When]] = [
        (_trimmed(schedule, trim), trim.start, 0, trim.when) for trim in table.trims
    ]
    for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
        everything.append((steps_of[op], start, length, op.when))
    timed: list[Instruction] = []
    angles: dict[tuple[int, When, str], float] = {}
    for steps, start, length, when in everything:
        for step in steps:
            if step.op == "shift_phase":
                key = start + step.start, when, step.frame
                angles[key] = angles.get(key, 0.0) + step.angle
            else:
                duration = step.duration or length - step.recooling
                timed.append(step._replace(start=start + step.start, when=when, duration=duration))
    shifts = [
        Instruction("shift_phase", start, when, frame, round(wrapped, 12))
        for (start, when, frame), angle in angles.items()
        if abs(wrapped := float(wrap(angle))) > _LEAST_SHIFT
    ]
    return tuple(sorted(shifts + timed, key=lambda instruction: instruction.start))


def _steps(schedule: Schedule, op: NativeOp) -> list[Instruction]:
    """Return the instructions of one op, timed from the op's start."""
    if op.kind in ("measure", "reset", REMOVAL):
        name = "acquire" if op.kind == "measure" else op.kind
        return [Instruction(name, 0, sites=op.sites, key=op.key, values=op.values)]
    if op.kind == "detect":
        cooling = samples(op.duration_ns, schedule.dt_ns)
        return [
            Instruction(
                "acquire", 0, sites=op.sites, key=op.key, outcomes=op.values, recooling=cooling
            )
        ]
    if not schedule.has_pulses and op.kind not in PASSIVE:
        return [Instruction(op.kind, 0, sites=op.sites, gate=replace(op, when=()))]
    if op.kind == "phase":
        return _shifts(schedule, op.sites[0], {op.levels[0][0]: op.theta})
    if not op.is_pulse:
        return []
    pulse = schedule.timetable.pulses[gate_of(op)]
    steps: list[Instruction] = []
    # The pulse is calibrated for phi = 0. Virtual phases of -phi before it and +phi after it give
    # the op its phi.
    for site, level in phi_phases(op):
        steps += _shifts(schedule, site, {level: -op.phi})
    for play in pulse.plays:
        name = schedule.waveform_name(play.samples)
        steps.append(
            Instruction("play", play.start, (), play.frame.name, 0.0, name, len(play.samples))
        )
    for site, corrections in zip(op.sites, pulse.corrections, strict=True):
        phases = dict(enumerate(corrections))
        for driven_site, level in phi_phases(op):
            if driven_site == site:
                phases[level] += op.phi
        steps += _shifts(schedule, site, phases, pulse.duration)
    return steps


def _trimmed(schedule: Schedule, trim: Trim) -> list[Instruction]:
    """Return the instructions of a trim, timed from the trim's start."""
    if trim.frame:
        return [Instruction("shift_phase", 0, (), trim.frame, trim.phases[0])]
    if not schedule.has_pulses:
        ops = (NativeOp("phase", (trim.site,), ((k,),), v) for k, v in enumerate(trim.phases) if v)
        return [step for op in ops for step in _steps(schedule, op)]
    return _shifts(schedule, trim.site, dict(enumerate(trim.phases)))


def _shifts(
    schedule: Schedule, site: int, phases: Mapping[int, float], start: int = 0
) -> list[Instruction]:
    """Return the shifts of control frames that give a site's levels these virtual phases."""
    angles = schedule.frame_angles(site, phases).items()
    return [Instruction("shift_phase", start, (), frame, angle) for frame, angle in angles]
