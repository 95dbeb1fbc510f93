"""This module defines a schedule, and the timetable that it is made from.

A `Timetable` gives each native op a start. A `Schedule` has the instructions that carry those ops
out, which are what is exported and simulated. All times count samples.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from qudit_compiler.circuit.native import Block, NativeProgram, readout_runs
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.pulse.pulse import DRIVE, Frame, Pulse
from qudit_compiler.support.arrays import Array

# A run is a block's ops, and whether they start from level 0.
Run: TypeAlias = tuple[tuple[NativeOp, ...], bool]
# This maps each run that is fused to what is played for it: one fused gate among virtual phases.
Fusions: TypeAlias = Mapping[Run, tuple[NativeOp, ...]]


class Instruction(NamedTuple):
    """An instruction is one step of a schedule, which runs if its condition `when` holds.

    Its `op` is a "shift_phase" or a "play" on a control frame, or an "acquire", a "reset" or a
    "remove_leakage" on a site. A leakage removal acts at its end, as a reset does.

    An acquire records `values[level]` under its `key`, or is one of several detections with that
    key. The record is then `outcomes[0]` of the first detection that is bright. If none is, it is
    `outcomes[1]` of the last. The light stays on for `recooling` samples more.

    A target with no pulses has each native `gate` as an instruction, whose `op` is its kind.
    """

    op: str
    start: int
    when: When = ()
    frame: str = ""
    angle: float = 0.0
    waveform: str = ""
    duration: int = 0
    sites: tuple[int, ...] = ()
    key: str = ""
    values: tuple[int, ...] = ()
    outcomes: tuple[int, ...] = ()
    recooling: int = 0
    gate: NativeOp | None = None

    @property
    def end(self) -> int:
        return self.start + self.duration


class Trim(NamedTuple):
    """A trim is a set of virtual phases that depends on when the gates run.

    With no `frame`, it has a phase for each of the site's levels, and undoes the mean shift from
    always-on couplings. With a control `frame`, it has one phase, which lets an entangler play on
    that frame as it was calibrated. It is applied only if its condition `when` holds.
    """

    start: int
    site: int
    phases: tuple[float, ...]
    frame: str = ""
    when: When = ()

    def undone_at(self, time: int) -> Trim:
        """Return the trim that takes this one back at a later time."""
        return self._replace(start=time, phases=tuple(-phase for phase in self.phases))


@dataclass(frozen=True, eq=False)
class Timetable:
    """A timetable says when each native op runs. `starts` and `lengths` are parallel to `ops`.

    In `ops`, a measurement whose record is among the `readouts` is replaced by its steps, and so is
    a run that is among the `fusions`.
    """

    ops: Sequence[NativeOp]
    starts: Sequence[int]
    lengths: Sequence[int]
    pulses: Mapping[NativeOp, Pulse]  # by `gate_of`
    trims: Sequence[Trim]
    readouts: Mapping[str, Sequence[NativeOp]]
    fusions: Fusions

    @property
    def duration(self) -> int:
        return max(map(sum, zip(self.starts, self.lengths, strict=True)), default=0)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule has the instructions for a device in time order. Its times count samples.

    The instructions alone say what the device does. The `timetable` says what they were made
    from, which no longer holds if they were `edited`.
    """

    dt_ns: float
    duration: int
    frames: Mapping[str, Frame] = field(repr=False)
    waveforms: Mapping[str, Array] = field(repr=False)
    instructions: Sequence[Instruction] = field(repr=False)
    timetable: Timetable = field(repr=False)
    edited: bool = False
    has_pulses: bool = True

    def waveform_name(self, samples: Array) -> str:
        """Return the name of the first waveform that has these samples."""
        return self._names[samples.tobytes()]

    @cached_property
    def _names(self) -> dict[bytes, str]:
        return {samples.tobytes(): name for name, samples in reversed([*self.waveforms.items()])}

    @cached_property
    def site_frames(self) -> dict[int, list[Frame]]:
        """Return the control frames by their first site, with those that instructions use first."""
        by_site: dict[int, list[Frame]] = {}
        named = {step.frame for step in self.instructions}
        for frame in sorted(self.frames.values(), key=lambda frame: frame.name not in named):
            by_site.setdefault(frame.sites[0], []).append(frame)
        return by_site

    def frame_angles(self, site: int, phases: Mapping[int, float]) -> dict[str, float]:
        """Return the shift of each control frame for the virtual phases v of a site's levels.

        A frame on the levels (l, u) gains v_u - v_l. Frames that gain nothing are left out.
        """
        angles = {
            frame.name: phases.get(frame.levels[1], 0.0) - phases.get(frame.levels[0], 0.0)
            for frame in self.site_frames.get(site, ())
            if frame.levels
        }
        return {name: angle for name, angle in angles.items() if angle}

    def level_values(self, site: int, steps: Mapping[str, float]) -> dict[int, float]:
        """Return the levels' phases from frames' angles, or their energies from frequencies.

        This is the inverse of `frame_angles`. `steps` has the difference across each frame, by its
        name. They are added up along a spanning tree of the drive's frames, from level 0.
        """
        values, reached = {0: 0.0}, [0]
        for level in reached:
            for frame in self.site_frames.get(site, ()):
                # This is the frame's other level, if `level` is one of its two.
                other = sum(frame.levels) - level
                if frame.port == DRIVE and level in frame.levels and other not in values:
                    sign = 1 if other == frame.levels[1] else -1
                    values[other] = values[level] + sign * steps.get(frame.name, 0.0)
                    reached.append(other)
        return values


def run_of(block: Block) -> Run:
    """Return the key of a block in `Fusions`."""
    return block.ops, block.fresh


def with_fusions(native: NativeProgram, fusions: Fusions) -> Sequence[NativeOp]:
    """Return the program's ops with the runs replaced. No platform both fuses and shelves."""
    if not fusions:
        return native.ops
    return [step for block in native.blocks for step in fusions.get(run_of(block), block.ops)]


def in_steps(ops: Iterable[NativeOp], readouts: Mapping[str, Sequence[NativeOp]]) -> list[NativeOp]:
    """Return the ops, with each measurement among the `readouts` replaced by its steps."""
    return [step for op in ops for step in readouts.get(op.key, (op,))]


def block_steps(native: NativeProgram, table: Timetable) -> Iterator[tuple[Block, range, range]]:
    """Yield each block, with the indices in the timetable of its shelving and of its ops."""
    end = 0
    for block in native.blocks:
        start, first = end, end + len(block.shelving)
        ops = table.fusions.get(run_of(block), block.ops) if table.fusions else block.ops
        end = first + len(in_steps(ops, table.readouts) if table.readouts else ops)
        yield block, range(start, first), range(first, end)


def detections_together(
    ops: Sequence[NativeOp], readouts: Mapping[str, Sequence[NativeOp]]
) -> list[int]:
    """Return an order of `in_steps` in which sites that are read together detect together.

    All those sites play their pulses before a detection, then all detect, and so on.
    """
    first = {index: run.start for run in readout_runs(ops) for index in run} if readouts else {}
    places = []
    for index, op in enumerate(ops):
        detections = 0
        for step in readouts.get(op.key, (op,)):
            # Steps sort by their run of readouts, then by the detections so far, with pulses first.
            places.append((first.get(index, index), detections, bool(step.key)))
            detections += bool(step.key)
    return sorted(range(len(places)), key=places.__getitem__)
