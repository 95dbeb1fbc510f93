"""A schedule: the instructions that are exported and simulated."""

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

# A block's ops, and whether they start from level 0.
Run: TypeAlias = tuple[tuple[NativeOp, ...], bool]
# What is played in place of each run that is fused: one fused gate among virtual phases.
Fusions: TypeAlias = Mapping[Run, tuple[NativeOp, ...]]


class Instruction(NamedTuple):
    """A "shift_phase" or a "play" on a frame, or an "acquire" or a "reset" of a site.

    A "remove_leakage" is also on a site. Like a reset, it acts at its end.

    An acquire records `values[level]`, or is one detection of several. The record is then the
    first of the `outcomes` of the first that is bright, or else the second of those of the last.
    The light stays on for `recooling` samples more.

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
    """Phases that depend on when gates run.

    On a site's levels they undo the mean shift from always-on couplings. On one `frame`, the one
    phase lets a gate's beat start from 0.
    """

    start: int
    site: int
    phases: tuple[float, ...]
    frame: str = ""


@dataclass(frozen=True, eq=False)
class Timetable:
    """When the compiler meant each native op to run. `starts` and `lengths` run beside `ops`.

    In those, a measurement whose record is among the `readouts` has given way to its steps, and
    so has a run among the `fusions`.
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
    """Times count samples, and instructions are in time order.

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
        return self._names[samples.tobytes()]

    @cached_property
    def _names(self) -> dict[bytes, str]:
        return {samples.tobytes(): name for name, samples in reversed([*self.waveforms.items()])}

    @cached_property
    def site_frames(self) -> dict[int, list[Frame]]:
        """The frames whose first site each one is. Those that instructions name come first."""
        found: dict[int, list[Frame]] = {}
        named = {step.frame for step in self.instructions}
        for frame in sorted(self.frames.values(), key=lambda frame: frame.name not in named):
            found.setdefault(frame.sites[0], []).append(frame)
        return found

    def frame_angles(self, site: int, phases: Mapping[int, float]) -> dict[str, float]:
        """The shifts for virtual phases v: a frame on the levels (l, u) gains v_u - v_l."""
        angles = {
            frame.name: phases.get(frame.levels[1], 0.0) - phases.get(frame.levels[0], 0.0)
            for frame in self.site_frames.get(site, ())
            if frame.levels
        }
        return {name: angle for name, angle in angles.items() if angle}

    def level_values(self, site: int, steps: Mapping[str, float]) -> dict[int, float]:
        """The other way: levels' phases from frames' angles, or their energies from frequencies.

        The steps are added up along a spanning tree of the drive's frames, from level 0.
        """
        values, reached = {0: 0.0}, [0]
        for level in reached:
            for frame in self.site_frames.get(site, ()):
                other = sum(frame.levels) - level
                if frame.port == DRIVE and level in frame.levels and other not in values:
                    sign = 1 if other == frame.levels[1] else -1
                    values[other] = values[level] + sign * steps.get(frame.name, 0.0)
                    reached.append(other)
        return values


def run_of(block: Block) -> Run:
    return block.ops, block.fresh


def with_fusions(native: NativeProgram, fusions: Fusions) -> Sequence[NativeOp]:
    """Return the program's ops with the runs replaced. No platform both fuses and shelves."""
    if not fusions:
        return native.ops
    return [step for block in native.blocks for step in fusions.get(run_of(block), block.ops)]


def in_steps(ops: Iterable[NativeOp], readouts: Mapping[str, Sequence[NativeOp]]) -> list[NativeOp]:
    return [step for op in ops for step in readouts.get(op.key, (op,))]


def block_steps(native: NativeProgram, table: Timetable) -> Iterator[tuple[Block, range, range]]:
    """Each block, with the places in the timetable of its shelving and of its own ops."""
    end = 0
    for block in native.blocks:
        start, first = end, end + len(block.shelving)
        ops = table.fusions.get(run_of(block), block.ops) if table.fusions else block.ops
        end = first + len(in_steps(ops, table.readouts) if table.readouts else ops)
        yield block, range(start, first), range(first, end)


def detections_together(
    ops: Sequence[NativeOp], readouts: Mapping[str, Sequence[NativeOp]]
) -> list[int]:
    """An order for `in_steps`, in which a readout's sites pulse together and detect together."""
    first = {index: run.start for run in readout_runs(ops) for index in run} if readouts else {}
    places = []
    for index, op in enumerate(ops):
        detections = 0
        for step in readouts.get(op.key, (op,)):
            places.append((first.get(index, index), detections, bool(step.key)))
            detections += bool(step.key)
    return sorted(range(len(places)), key=places.__getitem__)
