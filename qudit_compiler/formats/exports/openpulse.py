"""What circuit.qasm and pulses.qasm share: ports, frames, waveforms and records.

The text is written directly, not through the `openpulse` printer. That has no way to give the
specification's spelling, and it would load a parser and build nodes for every sample.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from qudit_compiler.circuit.native import SiteLevels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.formats.exports.ports import port_name
from qudit_compiler.formats.exports.text import header, number, record_names
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.schedule import Instruction, Schedule

# A target gives only the durations of these, so their pulses are the control system's.
_EXTERNS = {
    "acquire": "extern capture(frame, duration) -> int;",
    "acquire if": "extern capture_if(frame, duration, bool) -> int;",
    "reset": "extern reset_site(frame, duration);",
    "recool": "extern cool(frame, duration);",
}


@dataclass(frozen=True)
class Records:
    """The identifier of each record, and of each table from a level to the value that it holds."""

    names: dict[str, str]
    tables: dict[tuple[int, ...], str]

    @classmethod
    def of(cls, program: Compiled) -> Records:
        steps = program.schedule.instructions if program.schedule else ()
        ops = program.schedule.timetable.ops if program.schedule else program.native.ops
        read = [op.values for op in ops if op.kind == "measure"] + [step.values for step in steps]
        tables = dict.fromkeys(filter(None, read))
        return cls(
            record_names(program.native), {table: f"values_{i}" for i, table in enumerate(tables)}
        )

    def value(self, op: NativeOp | Instruction, level: str) -> str:
        return f"{self.tables[op.values]}[{level}]"

    def detection(self, key: str, index: int) -> str:
        return f"bright{index}_{self.names[key]}"

    def detected(self, key: str, outcomes: Sequence[tuple[int, ...]]) -> str:
        """The value of the first bright detection, from those of `Instruction.outcomes`."""
        text = str((*outcomes[-1], 0)[1])
        for index, own in reversed(list(enumerate(outcomes))):
            name = self.detection(key, index)
            text = f"({name} * {own[0]} + (1 - {name}) * {text})"
        return text

    def holds(self, when: When) -> str:
        return " && ".join(f"{self.names[key]} == {value}" for key, value in when)

    def test(self, when: When) -> str:
        return f"if ({self.holds(when)})"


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
        *(
            f"array[int, {len(table)}] {name} = {{{', '.join(map(str, table))}}};"
            for table, name in records.tables.items()
        ),
    ]


def nanoseconds(schedule: Schedule, samples: int) -> str:
    """Not in `dt`, whose length no file can state, and which Braket takes for a picosecond."""
    return f"{number(round(samples * schedule.dt_ns, 9))}ns"


def readout_frame(site: int) -> Frame:
    return Frame(f"q{site}_readout", "readout", (site,))


def readout_call(
    schedule: Schedule, op: NativeOp | Instruction, length: int, test: str = ""
) -> str:
    name = "reset_site" if not op.key else "capture_if" if test else "capture"
    arguments = [readout_frame(op.sites[0]).name, nanoseconds(schedule, length), test]
    return f"{name}({', '.join(filter(None, arguments))})"


def cooling_call(schedule: Schedule, site: int, length: int) -> str:
    return f"cool({readout_frame(site).name}, {nanoseconds(schedule, length)});"


def _readouts(schedule: Schedule) -> set[tuple[str, int]]:
    """The externs that either file calls, each with a site."""
    ops: list[NativeOp | Instruction] = [step for step in schedule.instructions if step.sites]
    ops += [op for op in schedule.timetable.ops if op.key or op.kind == "reset"]
    plain = {("acquire" if op.key else "reset", op.sites[0]) for op in ops}
    cooled = [
        op
        for op in ops
        if op.key and (op.duration_ns if isinstance(op, NativeOp) else op.recooling)
    ]
    plain |= {("recool", op.sites[0]) for op in cooled}
    return plain | {("acquire if", op.sites[0]) for op in ops if op.key and op.when}


def frames_of(schedule: Schedule) -> list[Frame]:
    read = sorted({site for _, site in _readouts(schedule)})
    return [*schedule.frames.values(), *map(readout_frame, read)]


def declarations(schedule: Schedule, frames: list[Frame], spelling: str) -> Iterator[str]:
    port, (left, right) = ("port", "{}") if spelling == "reference" else ("extern port", "[]")
    kinds = {kind for kind, _ in _readouts(schedule)}
    yield from (line for kind, line in _EXTERNS.items() if kind in kinds)
    yield from (f"{port} {name};" for name in dict.fromkeys(map(port_name, frames)))
    for frame in frames:
        hertz = number(round(frame.frequency_ghz * 1e9, 6))
        yield f"frame {frame.name} = newframe({port_name(frame)}, {hertz}, 0.0);"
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
