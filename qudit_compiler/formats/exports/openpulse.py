"""What circuit.qasm and pulses.qasm share: ports, frames, waveforms and readouts.

The text is written directly, not through the `openpulse` printer. That has no way to give the
specification's spelling, and it would load a parser and build nodes for every sample.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from qudit_compiler.circuit.native import SiteLevels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.ports import port_name
from qudit_compiler.formats.exports.records import Records
from qudit_compiler.formats.exports.text import header, number
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.port_names import READOUT
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.schedule import Instruction, Schedule

# A target gives only the durations of these, so their pulses are the control system's.
_EXTERNS = {
    "acquire": ("capture", " -> int"),
    "reset": ("reset_site", ""),
    REMOVAL: ("remove_site_leakage", ""),
    "recool": ("cool", ""),
}
_PORT = "@"  # marks a port's name until the text is `finished`


_WORD = re.compile(rf"(?<![\w{_PORT}])[A-Za-z]\w*")


def preamble(program: Compiled, records: Records, *remarks: str) -> list[str]:
    def held(at: SiteLevels) -> str:
        return f"${at.site} in levels {list(at.levels)}"

    places = (
        f"starts on {held(w.start)}, ends on {held(w.end)}" for w in program.native.device_wires
    )
    if program.schedule:
        remarks = (*remarks, f"A sample lasts {nanoseconds(program.schedule, 1)}.")
        if program.schedule.timetable.readouts:
            remarks = (*remarks, "A capture is one detection: 1 if the ion is bright, else 0.")
    return [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        *header(program, places, records.names),
        *(f"// {remark}" for remark in remarks),
        *records.declarations(),
    ]


def finished(program: Compiled, lines: Iterable[str]) -> str:
    """Anything else that bears the name of one of the lab's ports gets an underscore."""
    target, code = program.target, list[str]()
    names = {*target.port_names.values()} if isinstance(target, PulsedTarget) else set()
    for line in lines:
        if not line.startswith("//"):
            line = _WORD.sub(lambda m: m[0] + "_" * (m[0] in names), line) if names else line
            line = line.replace(_PORT, "")
        code.append(line)
    return "\n".join([*code, ""])


def nanoseconds(schedule: Schedule, samples: int) -> str:
    """Not in `dt`, whose length no file can state, and which Braket takes for a picosecond."""
    return f"{number(round(samples * schedule.dt_ns, 9))}ns"


def readout_frame(site: int) -> Frame:
    return Frame(f"q{site}_readout", READOUT, (site,))


def readout_call(schedule: Schedule, kind: str, site: int, length: int) -> str:
    return f"{_EXTERNS[kind][0]}({readout_frame(site).name}, {nanoseconds(schedule, length)})"


def _readouts(schedule: Schedule) -> set[tuple[str, int]]:
    """The externs that either file calls, each with a site."""
    steps = [step for step in schedule.instructions if step.sites and not step.gate]
    planned = [op for op in schedule.timetable.ops if op.key or op.kind in _EXTERNS]
    ops: list[NativeOp | Instruction] = [*steps, *planned]
    plain = {(step.op, step.sites[0]) for step in steps}
    plain |= {("acquire" if op.key else op.kind, op.sites[0]) for op in planned}
    cooled = [
        op
        for op in ops
        if op.key and (op.duration_ns if isinstance(op, NativeOp) else op.recooling)
    ]
    return plain | {("recool", op.sites[0]) for op in cooled}


def frames_of(schedule: Schedule, records: Records) -> list[Frame]:
    read = () if records.final else sorted({site for _, site in _readouts(schedule)})
    return [*schedule.frames.values(), *map(readout_frame, read)]


def declarations(
    program: Compiled, schedule: Schedule, records: Records, frames: list[Frame], spelling: str
) -> Iterator[str]:
    port, (left, right) = ("port", "{}") if spelling == "reference" else ("extern port", "[]")
    kinds = () if records.final else {kind for kind, _ in _readouts(schedule)}
    for name, result in (extern for kind, extern in _EXTERNS.items() if kind in kinds):
        yield f"extern {name}(frame, duration){result};"
    ports = [_PORT + port_name(program, frame) for frame in frames]
    yield from (f"{port} {name};" for name in dict.fromkeys(ports))
    for frame, name in zip(frames, ports, strict=True):
        hertz = number(round(frame.frequency_ghz * 1e9, 6))
        yield f"frame {frame.name} = newframe({name}, {hertz}, 0.0);"
    for name, samples in schedule.waveforms.items():
        yield f"waveform {name} = {left}{', '.join(map(_sample, samples.tolist()))}{right};"


def barrier(frames: Iterable[str]) -> list[str]:
    """Nothing for no frames, since a bare `barrier` would hold them all."""
    listed = ", ".join(frames)
    return [f"barrier {listed};"] if listed else []


def _sample(value: complex) -> str:
    if not value.imag:
        return number(value.real)
    return f"{number(value.real)} {'+' if value.imag > 0 else '-'} {number(abs(value.imag))}im"
