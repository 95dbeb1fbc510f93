"""schedule.json (docs/formats.md)."""

from __future__ import annotations

from typing import Any

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.formats.native_json import op_from_json, op_to_json, when_to_json
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.pulse.pulse import Frame, Play, Pulse, gate_of
from qudit_compiler.pulse.schedule import Instruction, Schedule, Trim
from qudit_compiler.support.arrays import complex_from_json, complex_to_json
from qudit_compiler.support.errors import InputError


def schedule_document(schedule: Schedule) -> dict[str, Any]:
    frames = {
        name: {"port": f.port, "sites": list(f.sites), "frequency_ghz": f.frequency_ghz}
        | ({"levels": list(f.levels)} if f.levels else {})
        for name, f in schedule.frames.items()
    }
    gates = [
        {
            "gate": op_to_json(gate),
            "segments": [
                [[p.frame.name, schedule.waveform_name(p.samples)] for p in plays]
                for plays in pulse.segments
            ],
            "corrections": pulse.corrections,
        }
        for gate, pulse in schedule.pulses.items()
    ]
    fields = {
        "dt_ns": schedule.dt_ns,
        "duration": schedule.duration,
        "frames": frames,
        "waveforms": {
            name: complex_to_json(samples) for name, samples in schedule.waveforms.items()
        },
        "instructions": [_instruction(step) for step in schedule.instructions],
        "gates": gates,
        "op_starts": list(schedule.starts),
        "op_lengths": list(schedule.lengths),
        "trims": [trim._asdict() for trim in schedule.trims],
        "level_energies_ghz": {str(site): own.tolist() for site, own in schedule.energies.items()},
    }
    return stamped("schedule", fields)


def _instruction(step: Instruction) -> dict[str, Any]:
    fields: dict[str, Any]
    if step.source is None:
        fields = {"frame": step.frame, "start": step.start}
        fields |= {"waveform": step.waveform} if step.op == "play" else {"angle": step.angle}
    else:
        fields = {"sites": list(step.source.sites), "start": step.start, "duration": step.duration}
        fields |= (
            {"key": step.source.key, "values": list(step.source.values)} if step.source.key else {}
        )
    return {"op": step.op} | fields | when_to_json(step.when)


def schedule_from(document: dict[str, Any], native: NativeProgram) -> Schedule:
    """The samples are the file's. Its instructions must be those that its gates and times give."""
    frames = {
        name: Frame.from_json({"name": name, "levels": ()} | f)
        for name, f in document["frames"].items()
    }
    waveforms = {
        name: complex_from_json(samples) for name, samples in document["waveforms"].items()
    }
    for name, samples in waveforms.items():
        if samples.ndim != 1 or np.abs(samples).max() > 1 + 1e-9:
            raise InputError(
                f"the waveform {name!r} must be a list of samples of modulus at most 1"
            )
    pulses = {}
    for entry in document["gates"]:
        gate = op_from_json(entry["gate"])
        segments = tuple(
            tuple(Play(frames[f], waveforms[w]) for f, w in plays) for plays in entry["segments"]
        )
        if any(len({len(play.samples) for play in plays}) != 1 for plays in segments):
            raise InputError(
                f"waveforms that play together on sites {list(gate.sites)} differ in length"
            )
        pulses[gate] = Pulse(
            gate, segments, tuple(tuple(map(float, own)) for own in entry["corrections"])
        )
    schedule = Schedule(
        float(document["dt_ns"]),
        native.ops,
        [int(start) for start in document["op_starts"]],
        [int(length) for length in document["op_lengths"]],
        pulses,
        [
            Trim(int(t["start"]), int(t["site"]), tuple(map(float, t["phases"])))
            for t in document["trims"]
        ],
        {
            site: np.array(document["level_energies_ghz"][str(site)], float)
            for site in native.levels
        },
    )
    renamed = {name: schedule.waveform_name(samples) for name, samples in waveforms.items()}
    for index, (found, step) in enumerate(
        zip(document["instructions"], schedule.instructions, strict=True)
    ):
        expected = _instruction(step)
        if "angle" in found and abs(found["angle"] - step.angle) < 1e-9:
            expected["angle"] = found["angle"]
        if (
            found | ({"waveform": renamed[found["waveform"]]} if "waveform" in found else {})
            != expected
        ):
            raise InputError(
                f"instruction {index} is not what the file's gates and times give. "
                "Waveforms may be "
                "edited, keeping their lengths; instructions may not"
            )
    for op, length in zip(native.ops, schedule.lengths, strict=True):
        if op.is_pulse and pulses[gate_of(op)].duration != length:
            raise InputError(f"a waveform on sites {list(op.sites)} no longer has its length")
    return schedule
