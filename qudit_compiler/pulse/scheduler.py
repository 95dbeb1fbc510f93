"""This module gives each native op its start on the sample grid, and makes the schedule.

Ops run in parallel where they can. A site *rests* while it is known to be in level 0, where it does
not decay. So the op that *wakes* it runs as late as it can.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When, exclusive, track_rest
from qudit_compiler.pulse.calibration import Calibrations
from qudit_compiler.pulse.couplings import mean_field_trims
from qudit_compiler.pulse.feedlines import in_batches
from qudit_compiler.pulse.instructions import emit
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import gate_of
from qudit_compiler.pulse.schedule import (
    Fusions,
    Schedule,
    Timetable,
    Trim,
    detections_together,
    in_steps,
    with_fusions,
)
from qudit_compiler.support.arrays import TAU, wrap

# For each kind of op, this has the kinds that must have ended before it, and by how many samples.
Gaps = Mapping[str, Sequence[tuple[str, int]]]


def make_schedule(native: NativeProgram, table: Timetable, platform: Platform) -> Schedule:
    """Return the schedule of a timetable, with its trims, and give notice of collisions."""
    platform.check_collisions(table.ops, table.pulses)
    trims = [*mean_field_trims(native, table, platform), *_beat_trims(table, platform)]
    frames = platform.drive_frames(native.levels)
    return emit(replace(table, trims=trims), platform.dt, frames, has_pulses=platform.has_pulses)


def make_timetable(
    native: NativeProgram, calibrations: Calibrations, fusions: Fusions
) -> Timetable:
    """Calibrate the program's ops, and return the time at which each one runs.

    The ops are first packed against the end, which wakes each site as late as the program's length
    allows. Then all other ops move as early as they can, so that no site waits awake without need.
    Readouts that share a feedline start together or do not overlap.
    """
    platform = calibrations.platform
    readouts = platform.readouts(native)
    played = with_fusions(native, fusions)
    ops = in_steps(played, readouts)
    calibrations.add(ops)
    lengths = list(map(calibrations.length, ops))
    kinds = sorted({op.kind for op in ops})
    rules = [
        (a, b, platform.samples(gap))
        for a in kinds
        for b in kinds
        if (gap := platform.gap_ns(a, b)) is not None
    ]
    forward = {kind: [(a, gap) for a, b, gap in rules if b == kind] for kind in kinds}
    backward = {kind: [(b, gap) for a, b, gap in rules if a == kind] for kind in kinds}
    order = [[index] for index in detections_together(played, readouts)]
    claimed = {
        op: replace(op, sites=op.sites + platform.claims(op.sites))
        for op in set(ops)
        if op.is_entangler
    }
    placed = [claimed.get(op, op) for op in ops]
    resting = native.at_rest()
    waking = [i for i, op in enumerate(ops) if track_rest(resting, op.kind, op.sites, op.when)]

    def packed(placed: Sequence[NativeOp], batches: Sequence[Sequence[int]]) -> list[int]:
        """Return the starts from one pass backwards in time and one forwards."""
        spans = list(lengths)  # a batch starts together, so backwards its longest op counts
        for batch in (batch for batch in batches if len(batch) > 1):
            longest = max(lengths[index] for index in batch)
            for index in batch:
                spans[index] = longest
        from_end = _earliest(placed, spans, reversed(batches), backward, platform.feedback, {})
        total = max(map(sum, zip(from_end, spans, strict=True)), default=0)
        late = {index: total - from_end[index] - spans[index] for index in waking}
        return _earliest(placed, lengths, batches, forward, platform.feedback, late)

    starts = packed(placed, order)
    feedlines = platform.feedlines
    feedline_of = {
        index: feedlines[op.sites[0]]
        for index, op in enumerate(ops)
        if op.kind == "measure" and op.sites[0] in feedlines
    }
    if feedline_of:
        # With a length of 1 for each multiplexed readout and 0 for all else, the earliest starts
        # are the depths that `in_batches` needs.
        counted = [int(index in feedline_of) for index in range(len(ops))]
        orderings = {kind: [(other, 0) for other, _ in forward[kind]] for kind in kinds}
        depths = _earliest(placed, counted, order, orderings, 0, {})
        batches = in_batches(feedline_of, depths, starts, lengths)
        together = packed(placed, batches)  # so the batches take their turns in the order of time
        batches.sort(key=lambda batch: together[batch[0]])
        starts = packed(_claiming_feedlines(placed, feedline_of), batches)
    return Timetable(ops, starts, lengths, calibrations.of(ops), [], readouts, fusions)


def _claiming_feedlines(ops: Sequence[NativeOp], feedline_of: Mapping[int, str]) -> list[NativeOp]:
    """Return the ops with each feedline as one more site of its readouts, past all real ones."""
    first = 1 + max(site for op in ops for site in op.sites)
    sites = {name: site for site, name in enumerate(sorted({*feedline_of.values()}), first)}
    return [
        replace(op, sites=(*op.sites, sites[feedline_of[index]])) if index in feedline_of else op
        for index, op in enumerate(ops)
    ]


def _earliest(
    ops: Sequence[NativeOp],
    lengths: Sequence[int],
    batches: Iterable[Sequence[int]],
    gaps: Gaps,
    feedback: int,
    least: Mapping[int, int],
) -> list[int]:
    """Return the earliest start of each op, if the ops of each batch start together.

    The batches may be in either direction of time. `least` has lower bounds for some starts, by
    index. A record takes `feedback` samples to reach the ops that read it. Ops whose conditions
    exclude one another may share a site's time.
    """
    starts = [0] * len(ops)
    free: dict[int, int] = {}  # by site: the end of its last op with no condition
    branches: dict[int, dict[When, int]] = {}  # by site: the ends of the conditional ops since
    written: dict[str, int] = {}  # by record: when its readers may start
    read: dict[str, int] = {}  # by record: when its writer may start, after the readers so far
    ends: dict[str, int] = {}  # by kind of op: the latest end

    def ready(index: int) -> int:
        op = ops[index]
        start = max(least.get(index, 0), read.get(op.key, 0))
        for key, _ in op.when:
            start = max(start, written.get(key, 0))
        for kind, gap in gaps[op.kind]:
            if kind in ends:
                start = max(start, ends[kind] + gap)
        for site in op.sites:
            start = max(start, free.get(site, 0))
            for when, end in branches.get(site, {}).items():
                if end > start and not exclusive(op.when, when):
                    start = end
        return start

    for batch in batches:
        start = max(map(ready, batch))
        for index in sorted(batch, key=lengths.__getitem__):  # the longest frees the feedline
            op, end = ops[index], start + lengths[index]
            starts[index] = start
            ends[op.kind] = max(end, ends.get(op.kind, 0))
            for site in op.sites:
                if op.when:
                    branches.setdefault(site, {})[op.when] = end
                else:
                    free[site] = end
                    branches.pop(site, None)
            for key, _ in op.when:
                read[key] = max(end + feedback, read.get(key, 0))
            if op.key:
                written[op.key] = end + feedback
    return starts


def _beat_trims(table: Timetable, platform: Platform) -> Iterator[Trim]:
    """Yield the shifts of frames that let each entangler play as calibrated, whenever it starts.

    Another branch may use the same frames at the same time. So the shifts of a conditional
    entangler have its condition, and are taken back at its end.
    """
    if not table.pulses:
        return
    lasting: dict[str, float] = {}  # by frame: the sum of the shifts that have no condition
    entanglers = (index for index, op in enumerate(table.ops) if op.is_entangler)
    for index in sorted(entanglers, key=table.starts.__getitem__):
        op, start = table.ops[index], table.starts[index]
        shifted = dict(lasting) if op.when else lasting
        for play in table.pulses[gate_of(op)].plays:
            frame, phase = play.frame, -TAU * platform.beat_cycles(play.frame, start, play.start)
            if angle := round(float(wrap(phase - shifted.get(frame.name, 0))), 9):
                trim = Trim(start + play.start, frame.sites[0], (angle,), frame.name, op.when)
                shifted[frame.name] = shifted.get(frame.name, 0) + angle
                yield trim
                if op.when:
                    yield trim.undone_at(start + table.lengths[index])
