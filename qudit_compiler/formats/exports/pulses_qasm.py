"""pulses.qasm: the timed schedule as one flat block of OpenPulse."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from qudit_compiler.formats.exports import openpulse
from qudit_compiler.formats.exports.openpulse import Records, nanoseconds
from qudit_compiler.formats.exports.text import block, number
from qudit_compiler.noise.events import effective_instructions
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support.errors import notice

# Branches that exclude each other overlap, so after one has perhaps run, a frame's own time is
# unknown. It then catches up with this frame, which plays nothing and waits unconditionally.
_CLOCK = Frame("clock", "timer", ())


def pulses_text(program: Compiled, schedule: Schedule, spelling: str) -> str:
    records, frames = Records.of(program), openpulse.frames_of(schedule)
    in_effect = effective_instructions(schedule, platform_of(program.target).feedback)
    if any(step.when and step.duration for step in in_effect):
        frames.append(_CLOCK)
    body = [
        *openpulse.declarations(schedule, frames, spelling),
        *_timeline(schedule, in_effect, records, frames),
    ]
    return "\n".join([*openpulse.preamble(program, records), *block("cal", body), ""])


def _timeline(
    schedule: Schedule, in_effect: list[Instruction], records: Records, frames: list[Frame]
) -> Iterator[str]:
    known = {frame.name: 0 for frame in frames}  # the times that no record can change
    detections: dict[str, list[Instruction]] = {}
    for step in (step for step in in_effect if step.outcomes):
        detections.setdefault(step.key, []).append(step)

    def wait(frame: str, until: int) -> Iterator[str]:
        if until > known[frame]:
            yield f"delay[{nanoseconds(schedule, until - known[frame])}] {frame};"
            known[frame] = until

    for (start, when), steps in itertools.groupby(in_effect, lambda step: (step.start, step.when)):
        lines, captures = [], list[str]()
        for step in steps:
            frame = step.frame or openpulse.readout_frame(step.sites[0]).name
            if start < known.get(frame, 0):
                notice(
                    f"OpenPulse runs a frame's instructions in turn, so "
                    f"pulses.qasm delays those that overlap on {frame}"
                )
            if frame in known:
                yield from wait(frame, start)
            else:
                yield from wait(_CLOCK.name, start)
                lines += openpulse.barrier([_CLOCK.name, frame])
            own = _statements(schedule, records, step, detections.get(step.key, []))
            (captures if when and step.key else lines).extend(own)
            if step.recooling:
                cooling = [openpulse.cooling_call(schedule, step.sites[0], step.recooling)]
                (captures if when else lines).extend(
                    block(records.test(when), cooling) if when else cooling
                )
            if not when:
                known[frame] = max(start, known.get(frame, 0)) + step.duration + step.recooling
            elif step.duration:
                known.pop(frame, None)
        yield from block(records.test(when), lines) if when and lines else lines
        yield from captures
    if _CLOCK.name in known:
        yield from wait(_CLOCK.name, schedule.duration)
    elif max(known.values()) < schedule.duration:  # it ends in a delay
        yield from wait(frames[0].name, schedule.duration)
    yield from openpulse.barrier(frame.name for frame in frames)


def _statements(
    schedule: Schedule, records: Records, step: Instruction, detections: list[Instruction]
) -> Iterator[str]:
    """A record is declared as it is taken: the reference parser fails on assignments in `cal`."""
    if step.frame:
        yield f"{step.op}({step.frame}, {step.waveform or number(step.angle)});"
        return
    test = records.holds(step.when) if step.key else ""
    called = openpulse.readout_call(schedule, step, step.duration, test)
    taken = f"int({test}) * " if test else ""
    if not step.key:
        yield f"{called};"
    elif step.values:
        yield f"int {records.names[step.key]} = {taken}{records.value(step, called)};"
    else:
        index = next(index for index, each in enumerate(detections) if each is step)
        yield f"int {records.detection(step.key, index)} = {called};"
        if step is detections[-1]:
            value = records.detected(step.key, [each.outcomes for each in detections])
            yield f"int {records.names[step.key]} = {taken}{value};"
