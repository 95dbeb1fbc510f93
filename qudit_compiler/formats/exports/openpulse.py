"""This module writes what circuit.qasm and pulses.qasm share: ports, frames, waveforms, readouts.

A frame here is OpenPulse's control frame: a frequency and a phase on a port. The text is written
directly, not through the `openpulse` printer. That has no way to give the specification's spelling,
and it would load a parser and build nodes for every sample.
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

# A target gives only the durations of these ops, so the control system supplies their pulses.
# Each has the name of its extern, and the text of its return type.
_EXTERNS = {
    "acquire": ("capture", " -> int"),
    "reset": ("reset_site", ""),
    REMOVAL: ("remove_site_leakage", ""),
    "recool": ("cool", ""),
}
_PORT = "@"  # marks a port's name until the text is `finished`
# This matches an identifier such as `q0_01`, but not a marked port's name such as `@drive_0`.
_WORD = re.compile(rf"(?<![\w{_PORT}])[A-Za-z]\w*")


def preamble(program: Compiled, records: Records, *remarks: str) -> list[str]:
    """Return a file's first lines: its version, comments on the program, and its records."""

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
    """Return the lines as one text, with the marks taken off the ports' names.

    Any other identifier that has the name of one of the lab's ports gets an underscore at its end.
    """
    target = program.target
    names = {*target.port_names.values()} if isinstance(target, PulsedTarget) else set()

    def unlike_ports(word: re.Match[str]) -> str:
        return f"{word[0]}_" if word[0] in names else word[0]

    code = []
    for line in lines:
        if not line.startswith("//"):
            if names:
                line = _WORD.sub(unlike_ports, line)
            line = line.replace(_PORT, "")
        code.append(line)
    return "\n".join([*code, ""])


def nanoseconds(schedule: Schedule, samples: int) -> str:
    """Return a number of samples as a duration in ns, such as `24.0ns`.

    The unit `dt` is avoided: no file can state its length, and Braket takes it for a picosecond.
    """
    return f"{number(round(samples * schedule.dt_ns, 9))}ns"


def readout_frame(site: int) -> Frame:
    """Return the frame on which a site is read, reset, cooled and rid of leakage."""
    return Frame(f"q{site}_readout", READOUT, (site,))


def readout_call(schedule: Schedule, kind: str, site: int, length: int) -> str:
    """Return the call of the extern for a `kind` of `_EXTERNS`, which lasts `length` samples."""
    return f"{_EXTERNS[kind][0]}({readout_frame(site).name}, {nanoseconds(schedule, length)})"


def _readouts(schedule: Schedule) -> set[tuple[str, int]]:
    """Return the kind and the site of each extern that either file calls."""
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
    """Return the frames to declare: the schedule's, and the readout frames that externs need."""
    read = () if records.final else sorted({site for _, site in _readouts(schedule)})
    return [*schedule.frames.values(), *map(readout_frame, read)]


def declarations(
    program: Compiled, schedule: Schedule, records: Records, frames: list[Frame], spelling: str
) -> Iterator[str]:
    """Yield the lines that declare the externs, ports, frames and waveforms in a `cal` block."""
    port, (left, right) = ("port", "{}") if spelling == "reference" else ("extern port", "[]")
    kinds = () if records.final else {kind for kind, _ in _readouts(schedule)}
    for kind, (name, result) in _EXTERNS.items():
        if kind in kinds:
            yield f"extern {name}(frame, duration){result};"
    ports = [_PORT + port_name(program, frame) for frame in frames]
    yield from (f"{port} {name};" for name in dict.fromkeys(ports))
    for frame, name in zip(frames, ports, strict=True):
        hertz = number(round(frame.frequency_ghz * 1e9, 6))
        yield f"frame {frame.name} = newframe({name}, {hertz}, 0.0);"
    for name, samples in schedule.waveforms.items():
        yield f"waveform {name} = {left}{', '.join(map(_sample, samples.tolist()))}{right};"


def barrier(frames: Iterable[str]) -> list[str]:
    """Return a barrier on some frames. No frames give no line, since a bare one would hold all."""
    listed = ", ".join(frames)
    return [f"barrier {listed};"] if listed else []


def _sample(value: complex) -> str:
    """Return a complex sample as an OpenQASM literal, such as `0.1 - 0.2im`."""
    if not value.imag:
        return number(value.real)
    return f"{number(value.real)} {'+' if value.imag > 0 else '-'} {number(abs(value.imag))}im"
