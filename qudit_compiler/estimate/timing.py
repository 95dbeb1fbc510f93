"""This module foresees when the scheduler will run each op, for many placements at once.

A wire *wakes* at its first gate after the start or after a reset, and decays only from then on. As
in the scheduler, the steps are first packed against the end, so that each wire wakes as late as the
program's duration allows. Then all other steps move as early as they can.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.entanglers import Entangler
from qudit_compiler.circuit.gate import Gate, compose, is_diagonal, permutation_of
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import RoundStart
from qudit_compiler.estimate.costs import Costs
from qudit_compiler.support.arrays import Array


class StepKind(StrEnum):
    """The kind of a step says which of the target's durations gives its length."""

    LOCAL = auto()
    ENTANGLER = auto()
    MEASURE = auto()
    RESET = auto()
    WAIT = auto()  # a delay, or a barrier that holds several wires together


class Step(NamedTuple):
    """This is an op that takes time. `op_index` is its place among the circuit's ops.

    Its length is `repeats` times that of one step of its kind. It waits for the records that it
    `reads`, and a measurement `writes` one.
    """

    op_index: int
    kind: StepKind
    wires: tuple[int, ...]
    repeats: int = 1
    delay_ns: float = 0.0
    writes: str = ""
    reads: frozenset[str] = frozenset()


class Timing(NamedTuple):
    """This holds the times of all steps in nanoseconds, and the `duration` of each placement.

    `starts` and `lengths` have a row for each step, and a column for each placement.
    """

    starts: Array
    lengths: Array
    duration: Array


def with_merged_turns(ops: Iterable[Op]) -> Iterator[Op]:
    """Yield the ops with each wire's local gates merged as lowering does, across rounds too."""
    pending: dict[int, Gate] = {}
    for op in ops:
        if op.gate and len(op.wires) == 1 and not op.when:
            held = pending.get(op.wires[0])
            pending[op.wires[0]] = compose(op.gate, held) if held else op.gate
        elif op.kind != "fence" and not (isinstance(op.tag, RoundStart) and op.tag.number > 1):
            yield from (do(pending.pop(wire), wire) for wire in op.wires if wire in pending)
            yield op
    yield from (do(gate, wire) for wire, gate in pending.items())


def steps_of(ops: Sequence[Op], entangler: Entangler) -> list[Step]:
    """Return the steps. A permutation of levels is free, unless it is under a condition.

    The conditional gates that follow one another on a wire are one step, since they are the
    branches of a recovery table.
    """
    steps: list[Step] = []
    branching: dict[int, int] = {}  # by wire: its last step, if that is conditional
    for index, op in enumerate(ops):
        wire, reads = op.wires[0], frozenset(key for key, _ in op.when)
        is_branch = bool(op.gate and reads and len(op.wires) == 1)
        pulses = 0 if op.gate and is_diagonal(op.gate) else 1  # phases are virtual
        if is_branch and wire in branching:
            earlier = steps[branching[wire]]
            if not any(step.writes in reads for step in steps[branching[wire] :]):
                repeats = max(earlier.repeats, pulses)
                steps[branching[wire]] = earlier._replace(
                    reads=earlier.reads | reads, repeats=repeats
                )
                continue
        if op.gate and len(op.wires) > 1:
            step = Step(index, StepKind.ENTANGLER, op.wires, entangler.cost(op.gate), reads=reads)
        elif op.gate and (reads or permutation_of(op.gate) is None):
            step = Step(index, StepKind.LOCAL, op.wires, pulses, reads=reads)
        elif op.kind == "measure":
            step = Step(index, StepKind.MEASURE, op.wires, writes=op.key, reads=reads)
        elif op.kind == "reset":
            step = Step(index, StepKind.RESET, op.wires, reads=reads)
        elif op.kind == "delay" or (op.kind == "barrier" and len(op.wires) > 1):
            step = Step(index, StepKind.WAIT, op.wires, delay_ns=op.duration_ns)
        else:
            continue
        for each in op.wires:
            branching.pop(each, None)
        if is_branch:
            branching[wire] = len(steps)
        steps.append(step)
    return steps


def time_steps(steps: Sequence[Step], waking: Iterable[int], costs: Costs) -> Timing:
    """Return the times in nanoseconds. The steps with the numbers in `waking` wake a wire."""
    lengths = np.zeros((len(steps), len(costs.placements)))
    for row, step in enumerate(steps):
        lengths[row] = _length(step, costs)
    forwards = range(len(steps))
    # Scheduling in reverse gives the least time from each step's start to the program's end.
    to_end = _earliest(steps, lengths, reversed(forwards), {}, costs) + lengths
    duration = to_end.max(0, initial=0)
    late = {row: duration - to_end[row] for row in waking}
    return Timing(_earliest(steps, lengths, forwards, late, costs), lengths, duration)


def _length(step: Step, costs: Costs) -> Array | float:
    if step.kind is StepKind.WAIT:
        return step.delay_ns
    if step.kind is StepKind.ENTANGLER:
        return step.repeats * costs.entangler(*step.wires)["duration_ns"]
    names = {StepKind.LOCAL: "local_ns", StepKind.MEASURE: "readout_ns", StepKind.RESET: "reset_ns"}
    return step.repeats * costs.site(step.wires[0])[names[step.kind]]


def _earliest(
    steps: Sequence[Step],
    lengths: Array,
    order: Iterable[int],
    least: Mapping[int, Array],
    costs: Costs,
) -> Array:
    """Return the start of each step, if each in this `order` starts as soon as it can.

    The order may run in either direction of time. `least` has the earliest start of some steps.
    Where entanglers take turns, they also take turns with the readouts.
    """
    starts, zero = np.zeros_like(lengths), np.zeros(lengths.shape[1])
    free: dict[int | StepKind, Array] = {}
    written: dict[str, Array] = {}
    read: dict[str, Array] = {}
    feedback = costs.target.feedback_delay_ns
    excluded = {
        StepKind.ENTANGLER: (StepKind.ENTANGLER, StepKind.MEASURE),
        StepKind.MEASURE: (StepKind.ENTANGLER,),
    }
    excluded = excluded if costs.target.is_serial else {}
    for row in order:
        step = steps[row]
        bounds = [*map(free.get, step.wires), *map(free.get, excluded.get(step.kind, ()))]
        bounds += [least.get(row), read.get(step.writes), *map(written.get, step.reads)]
        given = [bound for bound in bounds if bound is not None]
        starts[row] = start = reduce(np.maximum, given) if given else zero
        end = start + lengths[row]
        for wire in step.wires:
            free[wire] = end
        if step.kind in excluded:
            free[step.kind] = np.maximum(end, free.get(step.kind, zero))
        # `written` delays a reader when time runs forwards, and `read` delays the measurement when
        # it runs backwards.
        for key in step.reads:
            read[key] = np.maximum(end + feedback, read.get(key, zero))
        if step.writes:
            written[step.writes] = end + feedback
    return starts
