"""This module writes pulses.qasm: the timed schedule as `cal` blocks of OpenPulse.

OpenPulse has no start times. Each control frame has a clock that its instructions advance, so a
`delay` brings the frame to the start of its next instruction. Measurements stand between the `cal`
blocks. Times count samples until they are written.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports import openpulse
from qudit_compiler.formats.exports.openpulse import nanoseconds
from qudit_compiler.formats.exports.records import Records
from qudit_compiler.formats.exports.text import block, number
from qudit_compiler.noise.events import effective_instructions
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.port_names import TIMER
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support.errors import notice

# Branches that exclude each other overlap, so after one has perhaps run, a frame's own time is
# unknown. It then catches up with this frame, which plays nothing and waits unconditionally.
_CLOCK = Frame("clock", TIMER, ())
# Each item is a group of lines, after a flag that is True if they belong inside a `cal` block.
_Lines = Iterator[tuple[bool, list[str]]]


def pulses_text(program: Compiled, schedule: Schedule, spelling: str) -> str:
    """Return the text of pulses.qasm, in one of the two spellings of OpenPulse.

    In the spelling "specification", a schedule whose measurements all come last is written in a
    plain form, which leaves them to the control system's own `measure`. That form is not used if
    there are conditions, resets, leakage removals or ion detections.
    """
    in_effect = effective_instructions(schedule, platform_of(program.target).feedback)
    is_plain = spelling == "specification" and _ends_in_measurements(schedule)
    records = (Records.as_final if is_plain else Records.of)(program, in_effect)
    frames = openpulse.frames_of(schedule, records)
    if any(step.when and step.duration for step in in_effect):
        frames.append(_CLOCK)
    parts = [(True, [*openpulse.declarations(program, schedule, records, frames, spelling)])]
    if is_plain:
        parts += _plain_timeline(schedule, in_effect, records)
    else:
        lengths = _readout_lengths(in_effect)
        parts += _measure_defcals(schedule, lengths)
        parts += _timeline(schedule, in_effect, records, frames, lengths)
    lines = openpulse.preamble(program, records)
    for in_cal, group in itertools.groupby((p for p in parts if p[1]), lambda part: part[0]):
        text = [line for _, part_lines in group for line in part_lines]
        lines += block("cal", text) if in_cal else text
    return openpulse.finished(program, lines)


def _ends_in_measurements(schedule: Schedule) -> bool:
    """Return whether the schedule measures, and nothing acts on a site after its readout.

    It must also have no conditions, resets, leakage removals or ion detections.
    """
    read_sites = set[int]()
    for step in schedule.instructions:
        sites = schedule.frames[step.frame].sites if step.waveform else step.sites
        if (
            step.when
            or step.outcomes
            or step.op in ("reset", REMOVAL)
            or read_sites.intersection(sites)
        ):
            return False
        if step.key:
            read_sites.update(step.sites)
    return bool(read_sites)


def _readout_lengths(steps: list[Instruction]) -> dict[int, int]:
    """Return the length of each measured site's longest readout, in samples."""
    given = sorted({(step.sites[0], step.duration) for step in steps if step.key})
    if len(lengths := dict(given)) < len(given):
        notice("a site has one `measure`, so pulses.qasm gives all its readouts the longest length")
    return lengths


def _measure_defcals(schedule: Schedule, lengths: dict[int, int]) -> _Lines:
    for site, length in lengths.items():
        called = openpulse.readout_call(schedule, "acquire", site, length)
        yield False, block(f"defcal measure ${site} -> int", [f"return {called};"])


def _wait(schedule: Schedule, clocks: dict[str, int], frame: str, until: int) -> list[str]:
    """Return the delay that brings a frame to the sample `until`, and advance its clock.

    `clocks` has each frame's time. A frame that is already there, or past it, gets no delay.
    """
    gap = until - clocks[frame]
    clocks[frame] = max(until, clocks[frame])
    if gap < 0:
        notice(
            f"OpenPulse runs a frame's instructions in turn, so "
            f"pulses.qasm delays those that overlap on {frame}"
        )
    return [f"delay[{nanoseconds(schedule, gap)}] {frame};"] if gap > 0 else []


def _on_frame(step: Instruction) -> str:
    """Return the statement of a play or a phase shift."""
    return f"{step.op}({step.frame}, {step.waveform or number(step.angle)});"


def _plain_timeline(schedule: Schedule, steps: list[Instruction], records: Records) -> _Lines:
    """Yield the lines of a schedule in the plain form: all pulses, and then the measurements.

    The readouts are the control system's, so a barrier brings each site to its readout's time.
    """
    clocks, read_sites = dict.fromkeys(schedule.frames, 0), set[int]()
    for step in steps:
        frame = schedule.frames.get(step.frame) or schedule.site_frames[step.sites[0]][0]
        if read_sites.isdisjoint(frame.sites):  # else it is a phase that no longer matters
            statement = f"barrier {frame.name}, ${step.sites[0]};" if step.key else _on_frame(step)
            yield True, [*_wait(schedule, clocks, frame.name, step.start), statement]
            if not step.key:
                clocks[frame.name] += step.duration
        read_sites.update(step.sites)
    yield from ((False, [*records.measuring(step, 0)]) for step in steps if step.key)


def _timeline(
    schedule: Schedule,
    steps: list[Instruction],
    records: Records,
    frames: list[Frame],
    lengths: dict[int, int],
) -> _Lines:
    """Yield the lines of any schedule, in time order. `lengths` has each site's readout length.

    Instructions with the same start and condition are written together. Their delays stand outside
    the `if`, so that the frames' clocks do not depend on the records.
    """
    clocks = {frame.name: 0 for frame in frames}  # the times that no record can change
    detections = Counter[str]()
    for (start, when), group in itertools.groupby(steps, lambda step: (step.start, step.when)):
        waits, plays, readouts, cooling = (list[str]() for _ in range(4))
        for step in group:
            frame = step.frame or openpulse.readout_frame(step.sites[0]).name
            # A frame that has run a conditional pulse has left `clocks`, since its time is unknown.
            # `_CLOCK` then waits in its place, and a barrier brings the frame to that time.
            timer = frame if frame in clocks else _CLOCK.name
            delay = _wait(schedule, clocks, timer, start)
            if when:
                waits += delay
            else:
                plays += delay
            if timer != frame:
                plays += openpulse.barrier([timer, frame])
            if step.frame:
                plays.append(_on_frame(step))
            elif step.key:
                readouts += records.measuring(step, detections[step.key])
                detections[step.key] += 1
            else:
                called = openpulse.readout_call(schedule, step.op, step.sites[0], step.duration)
                plays.append(f"{called};")
            if step.recooling:
                called = openpulse.readout_call(schedule, "recool", step.sites[0], step.recooling)
                cooling.append(f"{called};")
            length = (lengths[step.sites[0]] if step.key else step.duration) + step.recooling
            if not when:
                clocks[frame] = clocks[timer] + length
            elif length:
                clocks.pop(frame, None)
        yield True, waits
        for in_cal, lines in ((True, plays), (False, readouts), (True, cooling)):
            yield in_cal, block(records.test(when), lines) if when and lines else lines
    last = _CLOCK.name if _CLOCK.name in clocks else frames[0].name
    if last == _CLOCK.name or max(clocks.values()) < schedule.duration:  # it ends in a delay
        yield True, _wait(schedule, clocks, last, schedule.duration)
    yield True, openpulse.barrier(frame.name for frame in frames)
