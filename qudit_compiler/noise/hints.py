"""This module finds the times at which the compiler's blocks end in a schedule.

A *block* is the native ops of one gate, readout or reset. The ends of blocks are *hints*, which
tell the twirl which pulses to compare with which ideal gate. The timetable has the times that the
compiler planned. If a user has edited the schedule, each instruction is matched with the
instruction that was planned, and the ends move along. Times count samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from difflib import SequenceMatcher

from qudit_compiler.circuit.native import Block, NativeProgram
from qudit_compiler.circuit.op import exclusive
from qudit_compiler.noise.events import arrivals, as_read
from qudit_compiler.noise.noisy import BlockEnd
from qudit_compiler.pulse.instructions import emit
from qudit_compiler.pulse.schedule import Instruction, Schedule, Timetable, block_steps

Hints = list[tuple[int, BlockEnd]]


def block_ends(native: NativeProgram, schedule: Schedule, feedback: int) -> Hints | None:
    """Return the end of each block with its time, in the order of time.

    Return None if, after an edit, some block no longer ends before the next one begins. `feedback`
    is the number of samples from the end of a readout until its record can be tested.
    """
    moved = _moved(schedule) if schedule.edited else None
    arrived = arrivals(schedule, feedback)
    ends: Hints = []
    for time, block in _as_planned(native, schedule.timetable):
        if moved is not None:
            # Mark each instruction that was planned before the block's end. The new end is where
            # the last of those now ends, and no later pulse may start before it.
            steps = [
                (planned < time or (planned == time and not step.duration), step)
                for site in block.sites
                for planned, step in moved.get(site, ())
                if not exclusive(step.when, block.when)
            ]
            time = max((step.end for is_before, step in steps if is_before), default=0)
            if any(
                step.start < time and step.duration for is_before, step in steps if not is_before
            ):
                return None
        when = block.when and as_read(block.when, time, arrived)
        if when is not None:
            ends.append(
                (time, BlockEnd(block if when == block.when else replace(block, when=when)))
            )
    return sorted(ends, key=lambda entry: entry[0])


def _as_planned(native: NativeProgram, table: Timetable) -> Iterator[tuple[int, Block]]:
    """Yield each block with the time at which the timetable has it end."""
    latest, settled = dict.fromkeys(native.levels, 0), dict.fromkeys(native.levels, 0)
    for block, _, places in block_steps(native, table):
        # Branches that exclude one another may overlap, but not a change of basis.
        earliest = max((settled if block.when else latest)[site] for site in block.sites)
        time = max([earliest, *(table.starts[i] + table.lengths[i] for i in places)])
        for site in block.sites:
            latest[site] = max(latest[site], time)
            settled[site] = settled[site] if block.when else time
        yield time, block


def _moved(schedule: Schedule) -> dict[int, list[tuple[int, Instruction]]]:
    """Return, by site, the instructions that act on the state, each with its planned start.

    Instructions that an edit has added are left out.
    """
    frames = schedule.frames.values()
    planned = emit(schedule.timetable, schedule.dt_ns, frames, has_pulses=schedule.has_pulses)
    alike: dict[object, tuple[list[Instruction], list[Instruction]]] = {}
    for side, steps in enumerate((planned.instructions, schedule.instructions)):
        for step in (step for step in steps if step.duration or step.when):
            key = step.op, step.frame, step.sites, step.when
            alike.setdefault(key, ([], []))[side].append(step)
    moved: dict[int, list[tuple[int, Instruction]]] = {}
    for old, new in alike.values():
        for before, now in _paired(old, new):
            for site in now.sites or schedule.frames[now.frame].sites:
                moved.setdefault(site, []).append((before.start, now))
    return moved


def _paired(
    old: list[Instruction], new: list[Instruction]
) -> Iterator[tuple[Instruction, Instruction]]:
    """Yield each planned instruction of one frame with what it has become.

    They are paired in their order, or by their starts if some were added or deleted.
    """
    if len(old) == len(new):
        yield from zip(old, new, strict=True)
        return
    starts = [step.start for step in old], [step.start for step in new]
    for _, a, a_end, b, b_end in SequenceMatcher(None, *starts, autojunk=False).get_opcodes():
        yield from zip(old[a:a_end], new[b:b_end], strict=False)
