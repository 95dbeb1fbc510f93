"""This module puts echoes into the native program, as blocks, and into its timetable.

The echoes fit into the waits, so the schedule keeps its length. An echo steps a site's values along
a cycle through its levels (see `echoes`).

The values are at place 0 of their cycle when a wait starts. The step that would take them back is
folded into the gate that follows, or into the levels in which the wire ends, if that saves pulses.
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

Timed = tuple[Block, list[int]]  # a block, and the start of each op that is played for it


def decouple(
    native: NativeProgram,
    table: Timetable,
    target: Target,
    fuser: Fuser,
    outputs: Collection[int],
    *,
    virtual: bool,
) -> tuple[NativeProgram, Timetable]:
    """Return the program and its timetable with an echo in each wait that gains from one.

    `outputs` are the sites whose final state matters. If `virtual`, a wire may end in other levels
    than before, which saves the last step of its echo. With neither slow noise nor always-on
    couplings there are no echoes, not even against relaxation.
    """
    calibrations, platform = fuser.calibrations, fuser.calibrations.platform
    if not (platform.couplings() or any(map(platform.slow_noise, native.levels))):
        return native, table
    waits, awake_spans = find_waits(native, table, platform, outputs)
    planner = Planner(native, table, target, calibrations, awake_spans)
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
    # There are no trims yet. `make_schedule` adds them once the echoes are in place.
    return native, Timetable(ops, times, lengths, pulses, [], table.readouts, fusions)


class _Writer:
    """This collects a program's blocks and their starts, while echoes are written among them."""

    def __init__(
        self, native: NativeProgram, table: Timetable, planner: Planner, fuser: Fuser
    ) -> None:
        self.planner = planner
        self.length = planner.calibrations.length
        self.played = fuser.steps
        self.wires = list(native.wires)
        self.original_blocks = native.blocks
        self.blocks: list[Timed] = [
            (block, [table.starts[i] for i in (*shelving, *played)])
            for block, shelving, played in block_steps(native, table)
        ]
        # These are the echo steps that come before a block, by its number.
        self.before: dict[int, list[Timed]] = defaultdict(list)
        # These are the steps inside a delay, by its number and the site, with the basis before.
        self.inside: dict[int, dict[int, tuple[Gate, list[Timed]]]] = defaultdict(dict)
        self.shared: dict[tuple[Any, ...], Block] = {}  # equal blocks are one object

    def timed(self) -> Iterator[Timed]:
        """Yield all blocks in the order of the program, with the echo steps in their places."""
        for number, timed in enumerate(self.blocks):
            yield from self.before[number]
            if self.inside[number]:
                yield from self._split(timed, self.inside[number])
            else:
                yield timed
        yield from self.before[len(self.blocks)]

    def folded(self, wait: IdleWindow, steps: Sequence[EchoStep]) -> Block | None:
        """Return the block that ends the wait, changed to do the echo's last step as well.

        Return None if that cannot be done, or saves no pulse.
        """
        visit, cycle = wait.ended_by, self.planner.cycles[wait.site]
        if not (visit and _closes(steps)) or visit.shelving:
            return None
        block = self.original_blocks[visit.number]
        if not block.gate or block.when or len(block.sites) > 1 or block.shelving:
            return None
        last = self.original_blocks[wait.passive[-1].number] if wait.passive else None
        basis = cycle.moved(last.bases[last.sites.index(wait.site)] if last else wait.basis, -1)
        ops = local_ops(cycle.target, wait.site, cycle.levels, basis, block.gate, block.bases[0])
        folded = self._interned(replace(block, ops=ops))
        unfolded = _pulses(self.played(block)) + _pulses(cycle.ops[True])
        return folded if _pulses(self.played(folded)) < unfolded else None

    def write(
        self, wait: IdleWindow, steps: list[EchoStep], folded: Block | None, virtual: bool
    ) -> None:
        """Write the steps of one wait, but not the last if `folded` or `virtual` saves it."""
        site, cycle, visit = wait.site, self.planner.cycles[wait.site], wait.ended_by
        if folded and visit:
            start = visit.end - sum(map(self.length, self.played(folded)))
            free = max(wait.slots[-1][0], steps[-2].start + self.planner.step_length(site))
            free = max([free, *(passive.end for passive in wait.passive)])
            if start >= min(free, visit.start) and wait.slots[-1][1] == visit.start:
                self.blocks[visit.number] = self._timed_from(start, folded)
                steps = steps[:-1]
        elif virtual and not visit and _closes(steps):
            steps = steps[:-1]
            moved = dict(zip(cycle.levels, cycle.places[-1], strict=True))
            for index, wire in enumerate(self.wires):
                if wire.end.site == site:
                    levels = tuple(cycle.levels[moved[level]] for level in wire.end.levels)
                    self.wires[index] = replace(wire, end=SiteLevels(site, levels))
        basis, place = wait.basis, 0
        coming = steps[::-1]  # the next step is the last

        def until(time: int) -> list[Timed]:
            """Take the coming steps that start before this time, and return them as blocks."""
            nonlocal place
            blocks = []
            while coming and coming[-1].start < time:
                start, place, forward = coming.pop()
                after = (cycle.moved(basis, place),)
                identity = self.planner.native.first_basis(site)
                block = Block((site,), cycle.ops[forward], after, identity, echo=True)
                blocks.append(self._timed_from(start, self._interned(block)))
            return blocks

        for passive in wait.passive:
            self.before[passive.number] += until(passive.start)
            entering = cycle.moved(basis, place)
            if during := until(passive.end):
                self.inside[passive.number][site] = entering, during
            block = self.original_blocks[passive.number]
            basis = block.bases[block.sites.index(site)]
            self._move(passive, site, place)
        self.before[visit.number if visit else len(self.blocks)] += until(wait.end)

    def _move(self, visit: Visit, site: int, place: int) -> None:
        """Rewrite a passive block for a site whose values are at another place of their cycle."""
        block, starts = self.blocks[visit.number]
        cycle = self.planner.cycles[site]
        images = [cycle.levels[index] for index in cycle.places[place]]
        ops = tuple(
            replace(op, levels=((images[cycle.levels.index(op.levels[0][0])],),))
            if op.levels
            else op
            for op in block.ops
        )
        bases = tuple(
            cycle.moved(basis, place) if block_site == site else basis
            for block_site, basis in zip(block.sites, block.bases, strict=True)
        )
        if place:
            self.blocks[visit.number] = self._interned(replace(block, ops=ops, bases=bases)), starts

    def _split(self, timed: Timed, inside: dict[int, tuple[Gate, list[Timed]]]) -> Iterator[Timed]:
        """Yield a delay as each site's echo steps with shorter delays between them.

        Barriers before and after them keep the sites together.
        """
        block, (*shelving, start) = timed
        dt = self.planner.platform.dt
        end = start + self.length(block.ops[0])
        barrier = (NativeOp("barrier", block.sites),)
        by_site = [
            inside.get(site, (b, [])) for site, b in zip(block.sites, block.bases, strict=True)
        ]
        if needs_barriers := len(by_site) > 1 or bool(shelving):
            yield (
                replace(block, ops=barrier, bases=tuple(b for b, _ in by_site)),
                [*shelving, start],
            )
        for site, (basis, echoes) in zip(block.sites, by_site, strict=True):
            time = start
            for echo, starts in (*echoes, (None, [end])):
                if starts[0] > time:
                    delay = NativeOp("delay", (site,), duration_ns=(starts[0] - time) * dt)
                    yield Block((site,), (delay,), (basis,)), [time]
                if echo:
                    yield echo, starts
                    basis, time = echo.bases[0], starts[-1] + self.length(echo.ops[-1])
        if needs_barriers:
            yield Block(block.sites, barrier, block.bases), [end]

    def _timed_from(self, start: int, block: Block) -> Timed:
        """Return the block with the starts of its ops, if they run in turn from `start` on."""
        lengths = map(self.length, self.played(block))
        return block, [*itertools.accumulate(lengths, initial=start)][:-1]

    def _interned(self, block: Block) -> Block:
        """Return the one object that stands for all blocks equal to this one."""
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
    """Return whether the last step only takes the values back, as after an odd number of sweeps."""
    return steps[-1].forward


def _pulses(ops: Sequence[NativeOp]) -> int:
    return sum(op.is_pulse for op in ops)
