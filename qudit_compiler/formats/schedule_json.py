"""This module writes and reads schedule.json, which holds a program's timed instructions.

The file has two parts (docs/formats.md). The control frames, waveforms and instructions say what
the device does. Users may edit them, so they are checked as they are read. The other fields hold
the timetable, which says how the compiler timed the native ops. Reading emits the instructions of
that timetable again, and compares them with the file's to tell whether it was edited. Starts and
durations count samples.

A control frame is a frequency and a phase on one port. A play sends a waveform out on a frame, and
an acquire is a readout.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from qudit_compiler.circuit.native import NativeProgram, op_matrix
from qudit_compiler.circuit.native_op import FUSED, NativeOp
from qudit_compiler.circuit.op import REMOVAL, When
from qudit_compiler.formats.native_json import op_from_json, op_to_json, when_to_json
from qudit_compiler.formats.playability import RECOMPILE
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.pulse.instructions import emit
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import Frame, Play, Pulse
from qudit_compiler.pulse.schedule import (
    Instruction,
    Schedule,
    Timetable,
    Trim,
    in_steps,
    with_fusions,
)
from qudit_compiler.support.arrays import Array, complex_from_json, complex_to_json
from qudit_compiler.support.cache import digest
from qudit_compiler.support.errors import InputError, at, notice, quote, unknown
from qudit_compiler.support.limits import within

# The fields that each kind of instruction must have, beside `op`.
_FIELDS = {
    "shift_phase": ("frame", "start", "angle"),
    "play": ("frame", "start", "waveform"),
    "acquire": ("sites", "start", "duration", "key", "values"),
    "reset": ("sites", "start", "duration"),
    REMOVAL: ("sites", "start", "duration"),
}
_DETECTION = ("sites", "start", "duration", "key", "bright")  # an acquire that has `bright`
_AFTER_DETECTION = ("dark", "recooling")  # further fields that such an acquire may have
_TIMED = ("r", "phase", "cphase")  # the gates of a schedule with no pulses
_LATEST = 2**48  # the bound on every whole number of an instruction, such as a start in samples
_MOST_GHZ = 1000  # a frequency beyond this is taken to be in a wrong unit


def schedule_document(schedule: Schedule) -> dict[str, Any]:
    """Return the content of schedule.json."""
    timetable = schedule.timetable
    frames = {
        name: {"port": f.port, "sites": list(f.sites), "frequency_ghz": f.frequency_ghz}
        | ({"levels": list(f.levels)} if f.levels else {})
        for name, f in schedule.frames.items()
    }
    gates = [
        {
            "gate": _step_json(gate),
            "segments": [
                [[p.frame.name, schedule.waveform_name(p.samples)] for p in plays]
                for plays in pulse.segments
            ],
            "corrections": pulse.corrections,
        }
        | ({"course": pulse.course} if pulse.course else {})
        for gate, pulse in timetable.pulses.items()
    ]
    readouts = {key: list(map(op_to_json, steps)) for key, steps in timetable.readouts.items()}
    fusions = [
        {"ops": list(map(op_to_json, ops)), "fresh": fresh, "steps": list(map(_step_json, steps))}
        for (ops, fresh), steps in timetable.fusions.items()
    ]
    fields = {
        "dt_ns": schedule.dt_ns,
        "duration": schedule.duration,
        "frames": frames,
        "waveforms": {
            name: complex_to_json(samples) for name, samples in schedule.waveforms.items()
        },
        "instructions": [_instruction_json(step) for step in schedule.instructions],
        "gates": gates,
        "op_starts": list(timetable.starts),
        "op_lengths": list(timetable.lengths),
        "trims": list(map(_trim_json, timetable.trims)),
        **({} if schedule.has_pulses else {"pulses": False}),
        **({"readouts": readouts} if readouts else {}),
        **({"fusions": fusions} if fusions else {}),
        "checksum": "" if schedule.edited else _checksum(schedule.frames, schedule.waveforms),
    }
    return stamped("schedule", fields)


def _trim_json(trim: Trim) -> dict[str, Any]:
    fields = {"start": trim.start, "site": trim.site, "phases": trim.phases}
    return fields | ({"frame": trim.frame} if trim.frame else {}) | when_to_json(trim.when)


def _trim_from(fields: dict[str, Any]) -> Trim:
    start, site, phases = int(fields["start"]), int(fields["site"]), map(float, fields["phases"])
    return Trim(start, site, tuple(phases), fields.get("frame", ""), _condition(fields))


def _step_json(op: NativeOp) -> dict[str, Any]:
    """Return a native op or a fused gate, which only a schedule may hold, as JSON.

    A fused gate is one pulse that does the work of several rotations.
    """
    if not op.rotations:
        return op_to_json(op)
    rotations = list(map(op_to_json, op.rotations))
    fields = {"sites": list(op.sites), "levels": list(op.levels[0]), "rotations": rotations}
    return {"op": FUSED} | fields | when_to_json(op.when)


def _step_from(fields: dict[str, Any]) -> NativeOp:
    """Return the native op or the fused gate that `_step_json` wrote."""
    if fields["op"] != FUSED:
        return op_from_json(fields)
    sites, levels = (tuple(map(int, fields[key])) for key in ("sites", "levels"))
    rotations = tuple(map(op_from_json, fields["rotations"]))
    return NativeOp(FUSED, sites, (levels,), when=_condition(fields), rotations=rotations)


def _checksum(frames: Mapping[str, Frame], waveforms: Mapping[str, Array]) -> str:
    """Return a digest of the frames and waveforms, since an edit of them leaves no other trace."""
    samples = {name: complex_to_json(waveform) for name, waveform in waveforms.items()}
    return digest([{name: astuple(frame) for name, frame in frames.items()}, samples])[:16]


def _instruction_json(step: Instruction) -> dict[str, Any]:
    if step.gate:
        timing = {"start": step.start, "duration": step.duration}
        return op_to_json(step.gate) | timing | when_to_json(step.when)
    values = ((name, getattr(step, name)) for name in ("op", *_FIELDS[step.op]))
    fields = {name: list(value) if isinstance(value, tuple) else value for name, value in values}
    if step.outcomes:
        del fields["values"]
        fields |= dict(zip(("bright", "dark"), step.outcomes, strict=False))
        if step.recooling:
            fields["recooling"] = step.recooling
    return fields | when_to_json(step.when)


def schedule_from(document: dict[str, Any], native: NativeProgram, platform: Platform) -> Schedule:
    """Return the schedule that a file holds, marked as `edited` if it is not the compiler's.

    The frames, waveforms and instructions are the file's, whatever was done to them. Malformed ones
    are refused here, and `playability.py` checks them against the target's limits.
    """
    if (has_pulses := document.get("pulses", True)) != platform.has_pulses:
        stored = "pulses" if has_pulses else "measured gates"
        other = "measured gates" if has_pulses else "pulses"
        raise InputError(f"it has {stored}, and the target {other}; {RECOMPILE}")
    if platform.dt != (dt := float(document["dt_ns"])):
        raise InputError(
            f"its samples last {dt:g} ns, and the target's {platform.dt:g}; {RECOMPILE}"
        )
    frames, waveforms, steps = {}, {}, []
    drive_frames = {frame.name: frame for frame in platform.drive_frames(native.levels)}
    for name, fields in document["frames"].items():
        with at(f"frame {quote(name)}"):
            defaults = {"levels": drive_frames[name].levels if name in drive_frames else ()}
            frames[name] = _frame(name, defaults | fields, native, platform)
    for name, fields in document["waveforms"].items():
        with at(f"waveform {quote(name)}"):
            waveforms[name] = _waveform(fields)
    records = {op.key: op for op in native.ops if op.key}
    taken: dict[str, Instruction] = {}
    for index, fields in enumerate(document["instructions"]):
        with at(f"instruction {index}"):
            if not has_pulses and fields.get("op") in _TIMED:
                steps.append(_timed_gate(fields, native, platform))
                continue
            step = _instruction(fields, frames, waveforms)
            steps.append(step)
            if not step.frame:
                _check_readout(step, native, records, taken, platform)
    silent = _silent_frames(document, frames, drive_frames)
    timetable = _timetable(document, native, frames, waveforms)
    all_frames = [*frames.values(), *silent.values()]
    planned = emit(timetable, dt, all_frames, has_pulses=platform.has_pulses)
    # An older file has no phase shifts for the frames that it leaves out, so the timetable's are
    # used.
    steps = [step for step in planned.instructions if step.frame in silent] + steps
    steps.sort(key=lambda step: step.start)
    duration = max(
        [_whole("duration", document["duration"]), *(s.end + s.recooling for s in steps)]
    )
    schedule = replace(
        planned, duration=duration, frames=frames | silent, waveforms=waveforms, instructions=steps
    )
    if has_pulses:
        _note_lost_phases(schedule, native)
    is_same = has_compiled_waveforms(document, schedule)
    is_same &= (duration, _content(schedule)) == (planned.duration, _content(planned))
    return replace(schedule, edited=not is_same)


def _note_lost_phases(schedule: Schedule, native: NativeProgram) -> None:
    """Give a notice for each site with a level that no chain of drive frames links to level 0."""
    for site, levels in native.levels.items():
        if missing := set(levels) - schedule.level_values(site, {}).keys():
            notice(
                f"no drive's frame has the `levels` that lead to level {min(missing)} of site "
                f"{site}, so that level's virtual phases are lost"
            )


def has_compiled_waveforms(document: dict[str, Any], schedule: Schedule) -> bool:
    """Return whether the file's frames and waveforms are unedited, as far as it can tell."""
    frames = {name: schedule.frames[name] for name in document["frames"]}
    return document.get("checksum") in (None, _checksum(frames, schedule.waveforms))


def _frame(name: str, fields: Any, native: NativeProgram, platform: Platform) -> Frame:
    """Return a control frame of the file, after checking each of its fields."""
    frame = Frame.from_json(fields | {"name": name})
    if not (name.isascii() and name.isidentifier()):
        raise InputError("its name must be made of letters, digits and _, as OpenPulse needs")
    if frame.port not in platform.ports:
        raise unknown("port", frame.port, platform.ports)
    site_count = platform.ports[frame.port]
    if len(frame.sites) != site_count or len(native.levels.keys() & frame.sites) != site_count:
        raise InputError(f"it needs {site_count} of the program's sites, not {list(frame.sites)}")
    level_count = len(platform.site(frame.sites[0]).energies)
    if (
        frame.levels
        # The levels must be two different ones that the site has.
        and not len(frame.levels) == len(set(frame.levels) & set(range(level_count))) == 2
    ):
        raise InputError(
            f"its levels must be two of 0..{level_count - 1}, not {list(frame.levels)}"
        )
    if not abs(frame.frequency_ghz) <= _MOST_GHZ:
        raise InputError(f"its frequency is in GHz, and cannot be {frame.frequency_ghz:g}")
    return frame


def _waveform(fields: Any) -> Array:
    """Return a waveform's complex samples, which must be within full scale."""
    try:
        samples = complex_from_json(fields)
    except ValueError as error:
        raise InputError(str(error)) from None
    if samples.ndim != 1 or not len(samples) or np.abs(samples).max() > 1 + 1e-9:
        raise InputError("it must be a list of samples of modulus at most 1")
    return samples


def _instruction(
    fields: Any, frames: Mapping[str, Frame], waveforms: Mapping[str, Array]
) -> Instruction:
    """Return an instruction of the file. A key that its op does not take gives a notice."""
    if fields.get("op") not in _FIELDS:
        raise unknown("op", fields.get("op"), _FIELDS)
    names = _FIELDS[fields["op"]]
    if fields["op"] == "acquire" and "bright" in fields:
        names = (*_DETECTION, *(name for name in _AFTER_DETECTION if name in fields))
    for name in names:
        if name not in fields:
            raise InputError(f"the key {name!r} is missing")
    given = {name: fields[name] for name in ("op", *names)}
    for name in sorted(fields.keys() - {"when", *given}):
        notice(f"schedule.json: the key {quote(name)} means nothing in a {fields['op']}")
    for name, known in (("frame", frames), ("waveform", waveforms)):
        if name in given and given[name] not in known:
            raise unknown(name, given[name], known)
    if type(angle := given.get("angle", 0)) not in (int, float) or not math.isfinite(angle):
        raise InputError(f"the angle must be a number, not {quote(angle)}")
    if "waveform" in given:
        given["duration"] = len(waveforms[given["waveform"]])
    outcomes = [_whole(f"its {n}", given.pop(n)) for n in ("bright", "dark") if n in given]
    for name in ("start", "duration", "recooling"):
        given[name] = _whole(f"its {name}", given.get(name, 0))
    for name in ("sites", "values"):
        given[name] = tuple(_whole(f"each of its {name}", v) for v in given.get(name, ()))
    return Instruction(**given, when=_condition(fields), outcomes=tuple(outcomes))


def _condition(fields: Any) -> When:
    """Return an instruction's `when`, as pairs of a record's key and its required value."""
    asked = (fields.get("when") or {}).items()
    return tuple((key, _whole(f"the value asked of {quote(key)}", v)) for key, v in asked)


def _timed_gate(fields: Any, native: NativeProgram, platform: Platform) -> Instruction:
    """Return the instruction for a gate on a target that has measured gates and no pulses.

    The gate's measured error holds only if it has the time that it needs, so a shorter one is
    refused.
    """
    gate = replace(op_from_json(fields), when=())
    start, duration = (_whole(f"its {name}", fields[name]) for name in ("start", "duration"))
    site_count = 2 if gate.angles else 1
    if len(gate.sites) != site_count or not native.levels.keys() >= {*gate.sites}:
        raise InputError(f"it needs the program's sites, not {list(gate.sites)}")
    if not np.isfinite(op_matrix(gate, native.levels_of(gate.sites))).all():
        raise InputError("its angles must be numbers")
    needed = platform.samples(platform.duration_ns(gate)) if gate.is_pulse else 0
    if duration < needed or (duration and not gate.is_pulse):
        raise InputError(f"it lasts {duration} samples, and on the target {needed}; {RECOMPILE}")
    return Instruction(
        gate.kind, start, _condition(fields), duration=duration, sites=gate.sites, gate=gate
    )


def _whole(what: str, value: Any) -> int:
    """Return a checked whole number. It takes 48.0 for 48, as scripts that scale times write it."""
    return within(
        what, int(value) if type(value) is float and value.is_integer() else value, _LATEST
    )


def _check_readout(
    step: Instruction,
    native: NativeProgram,
    records: Mapping[str, NativeOp],
    taken: dict[str, Instruction],
    platform: Platform,
) -> None:
    """Refuse an acquire, a reset or a leakage removal that does not fit the native program.

    `records` has the native measurement of each key. `taken` has the first acquire of each key so
    far, and this function adds to it. Only the detections of one ion readout may share a key.
    """
    if len(step.sites) != 1 or step.sites[0] not in native.levels:
        raise InputError(f"it needs one of the program's sites, not {list(step.sites)}")
    if step.op != "acquire":
        return
    first = taken.setdefault(step.key, step)
    is_same_readout = (
        first.outcomes and step.outcomes and (first.sites, first.when) == (step.sites, step.when)
    )
    if step.key not in records or not (first is step or is_same_readout):
        raise InputError(f"{quote(step.key)} is no record of native.json, or is written twice")
    largest_value = max(records[step.key].values)
    if step.outcomes:
        if not platform.is_read_by_light:
            raise InputError("only ions have detections that are `bright` or `dark`")
        if max(step.outcomes) > largest_value:
            raise InputError(f"its `bright` and `dark` must each be one of 0..{largest_value}")
    elif len(step.values) <= max(native.levels[step.sites[0]]) or max(step.values) > largest_value:
        raise InputError(f"its values must give each level one of 0..{largest_value}")


def _timetable(
    document: dict[str, Any],
    native: NativeProgram,
    frames: Mapping[str, Frame],
    waveforms: Mapping[str, Array],
) -> Timetable:
    """Return the stored timetable: when the compiler meant each op to run, and with what pulse."""
    pulses = {}
    for entry in document["gates"]:
        gate = _step_from(entry["gate"])
        for name in (name for plays in entry["segments"] for play in plays for name in play):
            if name not in frames and name not in waveforms:
                raise InputError(f"`gates` names {quote(name)}, so it must stay even if unused")
        segments = tuple(
            tuple(Play(frames[f], waveforms[w]) for f, w in plays) for plays in entry["segments"]
        )
        corrections = tuple(tuple(map(float, phases)) for phases in entry["corrections"])
        course = tuple(tuple(map(int, step)) for step in entry.get("course", ()))
        pulses[gate] = Pulse(gate, segments, corrections, course=course)
    trims = list(map(_trim_from, document["trims"]))
    starts, lengths = (list(map(int, document[key])) for key in ("op_starts", "op_lengths"))
    stored = document.get("readouts", {})
    readouts = {key: tuple(map(op_from_json, steps)) for key, steps in stored.items()}
    fusions = {
        (tuple(map(op_from_json, entry["ops"])), bool(entry["fresh"])): tuple(
            map(_step_from, entry["steps"])
        )
        for entry in document.get("fusions", ())
    }
    ops = in_steps(with_fusions(native, fusions), readouts)
    return Timetable(ops, starts, lengths, pulses, trims, readouts, fusions)


def _silent_frames(
    document: dict[str, Any], frames: Mapping[str, Frame], drive_frames: Mapping[str, Frame]
) -> dict[str, Frame]:
    """Return the drive frames that an older file leaves out because they play nothing.

    Such a file has `level_energies_ghz`, which give their frequencies. The frames are needed to
    carry the virtual phases of their levels.
    """
    energies_ghz = document.get("level_energies_ghz", {})
    if not energies_ghz:
        return {}
    silent = {}
    for frame in drive_frames.values():
        if frame.name not in frames:
            lower, upper = (float(energies_ghz[str(frame.sites[0])][k]) for k in frame.levels)
            silent[frame.name] = replace(frame, frequency_ghz=upper - lower)
    return silent


def _content(schedule: Schedule) -> Counter[tuple[Instruction, bytes | None]]:
    """Return the instructions as a multiset, by which two schedules can be compared.

    It ignores the order of instructions that start together, the names of waveforms, and angles
    beyond 8 decimals.
    """
    samples = {name: waveform.tobytes() for name, waveform in schedule.waveforms.items()}
    return Counter(
        (step._replace(angle=round(step.angle, 8), waveform=""), samples.get(step.waveform))
        for step in schedule.instructions
    )
