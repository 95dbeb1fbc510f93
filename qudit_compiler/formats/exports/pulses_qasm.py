"""pulses.qasm: the timed schedule as one flat block of OpenPulse."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from qudit_compiler.formats.exports import openpulse
from qudit_compiler.formats.exports.openpulse import Records, nanoseconds
from qudit_compiler.formats.exports.text import block, number
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.schedule import Instruction, Schedule

# Branches that exclude each other overlap, so after one has perhaps run, a frame's own time is
# unknown. It then catches up with this frame, which plays nothing and waits unconditionally.
_CLOCK = Frame("clock", "timer", ())


def pulses_text(program: Compiled, schedule: Schedule, spelling: str) -> str:
    records, frames = Records.of(program), openpulse.frames_of(schedule)
    if any(step.when and step.duration for step in schedule.instructions):
        frames.append(_CLOCK)
    body = [
        *openpulse.declarations(schedule, frames, spelling),
        *_timeline(schedule, records, frames),
    ]
    return "\n".join([*openpulse.preamble(program, records), *block("cal", body), ""])


def _timeline(schedule: Schedule, records: Records, frames: list[Frame]) -> Iterator[str]:
    known = {frame.name: 0 for frame in frames}  # the times that no record can change

    def wait(frame: str, until: int) -> Iterator[str]:
        if until > known[frame]:
            yield f"delay[{nanoseconds(schedule, until - known[frame])}] {frame};"
            known[frame] = until

    for (start, when), steps in itertools.groupby(
        schedule.instructions, lambda step: (step.start, step.when)
    ):
        lines = []
        for step in steps:
            frame = (
                openpulse.readout_frame(step.source.sites[0]).name if step.source else step.frame
            )
            if frame in known:
                yield from wait(frame, start)
            else:
                yield from wait(_CLOCK.name, start)
                lines += openpulse.barrier([_CLOCK.name, frame])
            lines.append(_statement(schedule, records, step))
            if not when:
                known[frame] = start + step.duration
            elif step.duration:
                known.pop(frame, None)
        yield from block(records.test(when), lines) if when else lines
    if _CLOCK.name in known:
        yield from wait(_CLOCK.name, schedule.duration)
    yield from openpulse.barrier(frame.name for frame in frames)


def _statement(schedule: Schedule, records: Records, step: Instruction) -> str:
    if step.source:
        called = openpulse.readout_call(schedule, step.source, step.duration)
        return records.store(step.source, called) if step.source.key else f"{called};"
    return f"{step.op}({step.frame}, {step.waveform or number(step.angle)});"
