"""Scheduling on the sample grid: in parallel, and with every site at rest for as long as it can."""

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

Gaps = Mapping[str, Sequence[tuple[str, int]]]  # a kind -> the kinds before it, and the samples


def make_schedule(native: NativeProgram, table: Timetable, platform: Platform) -> Schedule:
    platform.check_collisions(table.ops, table.pulses)
    trims = [*mean_field_trims(native, table, platform), *_beat_trims(table, platform)]
    frames = platform.drive_frames(native.levels)
    return emit(replace(table, trims=trims), platform.dt, frames, has_pulses=platform.has_pulses)


def make_timetable(
    native: NativeProgram, calibrations: Calibrations, fusions: Fusions
) -> Timetable:
    """Pack the ops against the end, which wakes each site as late as the length allows; then let
    everything else move forward, so that nothing awake waits without need.
    """
    platform = calibrations.platform
    readouts = platform.readouts(native)
    played = with_fusions(native, fusions)
    ops = in_steps(played, readouts)
    calibrations.add(ops)
    lengths, kinds = list(map(calibrations.length, ops)), sorted({op.kind for op in ops})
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
        spans = list(lengths)  # a batch starts together, so backwards its longest op counts
        for batch in (batch for batch in batches if len(batch) > 1):
            longest = max(lengths[index] for index in batch)
            for index in batch:
                spans[index] = longest
        from_end = _earliest(placed, spans, reversed(batches), backward, platform.feedback, {})
        total = max(map(sum, zip(from_end, spans, strict=True)), default=0)
        late = {index: total - from_end[index] - spans[index] for index in waking}
        return _earliest(placed, lengths, batches, forward, platform.feedback, late)

    starts, feedlines = packed(placed, order), platform.feedlines
    feedline_of = {
        index: feedlines[op.sites[0]]
        for index, op in enumerate(ops)
        if op.kind == "measure" and op.sites[0] in feedlines
    }
    if feedline_of:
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
    """Start the ops of each batch together and as soon as they can, in either direction of time.

    A record takes `feedback` samples to reach the ops that read it. Ops whose conditions exclude
    one another may share a site's time.
    """
    starts = [0] * len(ops)
    free: dict[int, int] = {}
    branches: dict[int, dict[When, int]] = {}
    written: dict[str, int] = {}
    read: dict[str, int] = {}
    ends: dict[str, int] = {}

    def ready(index: int) -> int:
        op = ops[index]
        start = max(least.get(index, 0), read.get(op.key, 0))
        for key, _ in op.when:
            start = max(start, written.get(key, 0))
        for kind, gap in gaps[op.kind]:
            start = max(start, ends[kind] + gap) if kind in ends else start
        for site in op.sites:
            start = max(start, free.get(site, 0))
            for when, end in branches.get(site, {}).items():
                if end > start and not exclusive(op.when, when):
                    start = end
        return start

    for batch in batches:
        start = max(map(ready, batch))
        for index in sorted(batch, key=lengths.__getitem__):  # the longest frees the feedline
            op, starts[index], end = ops[index], start, start + lengths[index]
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
    """With these, every play of a gate is the one that was calibrated."""
    given: dict[str, float] = {}
    entanglers = ((table.starts[i], op) for i, op in enumerate(table.ops) if op.is_entangler)
    for start, op in sorted(entanglers if table.pulses else (), key=lambda entry: entry[0]):
        for play in table.pulses[gate_of(op)].plays:
            frame, phase = play.frame, -TAU * platform.beat_cycles(play.frame, start, play.start)
            if angle := round(float(wrap(phase - given.get(frame.name, 0))), 9):
                yield Trim(start + play.start, frame.sites[0], (angle,), frame.name)
                given[frame.name] = given.get(frame.name, 0) + angle
