"""Echoes as blocks of the native program. No other op moves, so the schedule keeps its length.

The first place of a cycle is where the values are. The step that would take them back is folded
into the gate that follows, or into the levels in which the wire ends, if that saves pulses.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import Block, NativeProgram, SiteLevels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.target import Target
from qudit_compiler.passes.lowering.native_ops import local_ops
from qudit_compiler.pulse.decoupling.echoes import EchoStep, Planner
from qudit_compiler.pulse.decoupling.waits import IdleWindow, Visit, find_waits
from qudit_compiler.pulse.fusing import Fuser
from qudit_compiler.pulse.schedule import Timetable, block_steps, in_steps, with_fusions

Timed = tuple[Block, list[int]]  # with the starts of its steps


def decouple(
    native: NativeProgram,
    table: Timetable,
    target: Target,
    fuser: Fuser,
    outputs: Collection[int],
    *,
    virtual: bool,
) -> tuple[NativeProgram, Timetable]:
    """The state at the end counts on the `outputs`. If `virtual`, it may be in other levels."""
    calibrations, platform = fuser.calibrations, fuser.calibrations.platform
    if not (platform.couplings() or any(map(platform.slow_noise, native.levels))):
        return native, table
    waits, stretches = find_waits(native, table, platform, outputs)
    planner = Planner(native, table, target, calibrations, stretches)
    planner.plan(waits)
    plans = {wait: planner.plans[wait] for wait in waits if planner.plans.get(wait)}
    if not plans:
        return native, table
    writer = _Writer(native, table, planner, fuser)
    folds = {wait: writer.folded(wait, steps) for wait, steps in plans.items()}
    calibrations.add(op for block in folds.values() if block for op in block.ops)
    for wait, steps in plans.items():
        writer.write(wait, steps, folds[wait], virtual)
    blocks, starts = zip(*writer.timed(), strict=True)
    native = replace(native, wires=tuple(writer.wires), blocks=blocks)
    fusions = fuser.fusions(native)
    ops = in_steps(with_fusions(native, fusions), table.readouts)
    lengths, pulses = list(map(calibrations.length, ops)), calibrations.of(ops)
    times = [*itertools.chain(*starts)]
    return native, Timetable(ops, times, lengths, pulses, [], table.readouts, fusions)


class _Writer:
    def __init__(
        self, native: NativeProgram, table: Timetable, planner: Planner, fuser: Fuser
    ) -> None:
        self.planner, self.length, self.played = planner, planner.calibrations.length, fuser.steps
        self.wires, self.first = list(native.wires), native.blocks
        self.blocks: list[Timed] = [
            (block, [table.starts[i] for i in (*hiding, *own)])
            for block, hiding, own in block_steps(native, table)
        ]
        self.before: dict[int, list[Timed]] = defaultdict(list)  # each block, by its number
        self.inside: dict[int, dict[int, tuple[Gate, list[Timed]]]] = defaultdict(dict)  # a delay
        self.shared: dict[tuple[Any, ...], Block] = {}  # equal blocks are one object

    def timed(self) -> Iterator[Timed]:
        for number, timed in enumerate(self.blocks):
            yield from self.before[number]
            yield from self._split(timed, self.inside[number]) if self.inside[number] else [timed]
        yield from self.before[len(self.blocks)]

    def folded(self, wait: IdleWindow, steps: Sequence[EchoStep]) -> Block | None:
        """The gate that ends the wait, from the last place of the cycle."""
        visit, cycle = wait.ended_by, self.planner.cycles[wait.site]
        if not (visit and _closes(steps)) or visit.shelving:
            return None
        block = self.first[visit.number]
        if not block.gate or block.when or len(block.sites) > 1 or block.shelving:
            return None
        last = self.first[wait.passive[-1].number] if wait.passive else None
        basis = cycle.moved(last.bases[last.sites.index(wait.site)] if last else wait.basis, -1)
        ops = local_ops(cycle.target, wait.site, cycle.levels, basis, block.gate, block.bases[0])
        folded = self._one(replace(block, ops=ops))
        unfolded = _pulses(self.played(block)) + _pulses(cycle.ops[True])
        return folded if _pulses(self.played(folded)) < unfolded else None

    def write(
        self, wait: IdleWindow, steps: list[EchoStep], folded: Block | None, virtual: bool
    ) -> None:
        site, cycle, visit = wait.site, self.planner.cycles[wait.site], wait.ended_by
        if folded and visit:
            start = visit.end - sum(map(self.length, self.played(folded)))
            free = max(wait.slots[-1][0], steps[-2].start + self.planner.step_length(site))
            free = max([free, *(each.end for each in wait.passive)])
            if start >= min(free, visit.start) and wait.slots[-1][1] == visit.start:
                self.blocks[visit.number], steps = self._from(start, folded), steps[:-1]
        elif virtual and not visit and _closes(steps):
            steps, moved = steps[:-1], dict(zip(cycle.levels, cycle.places[-1], strict=True))
            for index, wire in enumerate(self.wires):
                if wire.end.site == site:
                    levels = tuple(cycle.levels[moved[level]] for level in wire.end.levels)
                    self.wires[index] = replace(wire, end=SiteLevels(site, levels))
        basis, place, coming = wait.basis, 0, steps[::-1]

        def until(time: int) -> list[Timed]:
            nonlocal place
            found = []
            while coming and coming[-1].start < time:
                start, place, forward = coming.pop()
                after, one = (cycle.moved(basis, place),), self.planner.native.first_basis(site)
                block = Block((site,), cycle.ops[forward], after, one, echo=True)
                found.append(self._from(start, self._one(block)))
            return found

        for each in wait.passive:
            self.before[each.number] += until(each.start)
            entering = cycle.moved(basis, place)
            if during := until(each.end):
                self.inside[each.number][site] = entering, during
            block = self.first[each.number]
            basis = block.bases[block.sites.index(site)]
            self._move(each, site, place)
        self.before[visit.number if visit else len(self.blocks)] += until(wait.end)

    def _move(self, visit: Visit, site: int, place: int) -> None:
        """A passive block, with the site's values at another place of their cycle."""
        (block, starts), cycle = self.blocks[visit.number], self.planner.cycles[site]
        images = [cycle.levels[index] for index in cycle.places[place]]
        ops = tuple(
            replace(op, levels=((images[cycle.levels.index(op.levels[0][0])],),))
            if op.levels
            else op
            for op in block.ops
        )
        bases = tuple(
            cycle.moved(basis, place) if own == site else basis
            for own, basis in zip(block.sites, block.bases, strict=True)
        )
        if place:
            self.blocks[visit.number] = self._one(replace(block, ops=ops, bases=bases)), starts

    def _split(self, timed: Timed, inside: dict[int, tuple[Gate, list[Timed]]]) -> Iterator[Timed]:
        """A delay as each site's delays between its pulses. Barriers keep the sites together."""
        (block, (*shelving, start)), dt = timed, self.planner.platform.dt
        end, barrier = start + self.length(block.ops[0]), (NativeOp("barrier", block.sites),)
        own = [inside.get(site, (b, [])) for site, b in zip(block.sites, block.bases, strict=True)]
        if is_framed := len(own) > 1 or bool(shelving):
            yield replace(block, ops=barrier, bases=tuple(b for b, _ in own)), [*shelving, start]
        for site, (basis, echoes) in zip(block.sites, own, strict=True):
            time = start
            for echo, starts in (*echoes, (None, [end])):
                if starts[0] > time:
                    delay = NativeOp("delay", (site,), duration_ns=(starts[0] - time) * dt)
                    yield Block((site,), (delay,), (basis,)), [time]
                if echo:
                    yield echo, starts
                    basis, time = echo.bases[0], starts[-1] + self.length(echo.ops[-1])
        if is_framed:
            yield Block(block.sites, barrier, block.bases), [end]

    def _from(self, start: int, block: Block) -> Timed:
        lengths = map(self.length, self.played(block))
        return block, [*itertools.accumulate(lengths, initial=start)][:-1]

    def _one(self, block: Block) -> Block:
        key = (
            block.sites,
            block.ops,
            block.bases,
            block.gate,
            block.round,
            block.shelving,
            block.echo,
            block.fresh,
            block.tag,
        )
        return self.shared.setdefault(key, block)


def _closes(steps: Sequence[EchoStep]) -> bool:
    """Whether the last step only takes the values back. An even number of sweeps needs none."""
    return steps[-1].forward


def _pulses(ops: Sequence[NativeOp]) -> int:
    return sum(op.is_pulse for op in ops)
