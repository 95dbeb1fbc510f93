"""This pass puts the commuting gates of a routed circuit in an order that runs many at once."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import replace

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.repeat import Sections
from qudit_compiler.device.target import Target
from qudit_compiler.passes.mapping.window import commutes, is_table


def parallelise(circuit: Circuit, target: Target) -> Circuit:
    """Reorder the ops that commute. A repeated block gets the order that suits a long run."""
    free = [0] * len(circuit.wires)
    if circuit.repeat is None:
        return replace(circuit, ops=tuple(_ordered(circuit.ops, free)))
    prefix, turns, suffix, wires = Sections.of(circuit.ops)
    prefix = _ordered(prefix, free)
    for _ in range(2):  # the second time, each wire is as late as a repetition leaves it
        ordered = [_ordered(turn, free) for turn in turns]
    return replace(circuit, ops=Sections(prefix, ordered, _ordered(suffix, free), wires).ops)


def _ordered(ops: Sequence[Op], free: list[int]) -> list[Op]:
    """Return the ops by list scheduling: of those that may come next, take the first to start.

    `free` has the time from which each wire is free, and is kept up to date.
    """
    runs: list[list[list[int]]] = [[] for _ in free]  # ops that commute, wire by wire
    readers: dict[str, list[int]] = {}
    measured = {op.key for op in ops if op.kind == "measure"}
    # An op waits for each measurement that it reads, and for the earlier run on each of its wires.
    waiting = [sum(key in measured for key, _ in op.when) for op in ops]
    for index, op in enumerate(ops):
        for wire in op.wires:
            wire_runs = runs[wire]
            if wire_runs and commutes(op) and commutes(ops[wire_runs[-1][0]]):
                wire_runs[-1].append(index)
            else:
                wire_runs.append([index])
            waiting[index] += len(wire_runs) > 1
        for key, _ in op.when:
            readers.setdefault(key, []).append(index)
    stage = [0] * len(runs)  # the run that each wire has reached
    left = [
        len(wire_runs[0]) if wire_runs else 0 for wire_runs in runs
    ]  # how many ops of that run are to come
    ready = [(0, index) for index, count in enumerate(waiting) if not count]
    ordered: list[Op] = []
    while ready:
        time, index = heapq.heappop(ready)
        op = ops[index]
        # A wire has become busy since the op was queued, so the op is queued again for later.
        if (start := max([free[wire] for wire in op.wires])) > time:
            heapq.heappush(ready, (start, index))
            continue
        ordered.append(op)
        end = time + _duration(op)
        released = list(readers.get(op.key, ())) if op.kind == "measure" else []
        for wire in op.wires:
            free[wire] = end
            left[wire] -= 1
            if not left[wire] and stage[wire] + 1 < len(runs[wire]):
                stage[wire] += 1
                left[wire] = len(runs[wire][stage[wire]])
                released += runs[wire][stage[wire]]
        for other in released:
            waiting[other] -= 1
            if not waiting[other]:
                heapq.heappush(ready, (end, other))
    return ordered


def rough_duration(circuit: Circuit) -> int:
    """Return the circuit's rough length in local gates, if each op starts as soon as it can."""
    free = [0] * len(circuit.wires)
    for op in circuit.ops:
        end = max([free[wire] for wire in op.wires]) + _duration(op)
        for wire in op.wires:
            free[wire] = end
    return max(free, default=0)


def _duration(op: Op) -> int:
    """Return an op's rough duration, in local gates. The scheduler has the real ones."""
    if op.gate is None:
        return 10 if op.kind in ("measure", "reset", "delay") else 0
    if is_table(op):
        return 2
    return 0 if commutes(op) or op.when else 1
