"""Which echo each wait gets.

A step moves every value one place along a cycle through the site's levels. In d equal parts of a
wait each value then visits each level, so that fixed detunings give them all one phase. A coupling
K cancels too, unless the neighbour steps alongside: one of them then runs through the cycle d times
as often, there and back. With the levels l(v, t) of the values, the phases that are left are

    slow noise:  integral of delta[l(v, t)] dt
    couplings:   integral of K[l(v, t), l'(v', t)] dt

and their variance over the values is the error. An echo is played if it saves more than it costs.

A site that is known to be on one excited level v has no phase. In place of slow noise it has

    relaxation:  integral of Gamma[l(v, t)] dt

which an echo lessens if the other levels of the cycle live longer.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import NativeProgram, swapped
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.target import Target
from qudit_compiler.passes.lowering.native_ops import local_ops
from qudit_compiler.pulse.calibration import Calibrations
from qudit_compiler.pulse.decoupling.waits import AwakeSpan, IdleWindow
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import gate_of
from qudit_compiler.pulse.schedule import Timetable
from qudit_compiler.support.arrays import Array

# Beyond the decay that the site would have had anyway, a pulse is taken to cost at least this share
# of it: real pulses have errors that the model lacks.
_SURCHARGE = 0.5
_NEGLIGIBLE = 2e-5  # an error for which no pulse is even calibrated


_Turn = tuple[float, Array]  # from this time on, the levels of a site's values


class _Gate(NamedTuple):
    start: int
    end: int
    turns: list[_Turn]


_Span = TypeVar("_Span", IdleWindow, AwakeSpan, _Gate)


class EchoStep(NamedTuple):
    """From `start` on, pulses take the values to this `place` of their cycle."""

    start: int
    place: int
    forward: bool


@dataclass(frozen=True)
class Cycle:
    """Through a site's working levels: the product of pi pulses along a spanning tree."""

    target: Target
    site: int
    levels: tuple[int, ...]

    @cached_property
    def places(self) -> Array:
        """By place: where the levels of place 0 have gone, as indices into `levels`."""
        lines = [line for line in self.target.sites[self.site].lines if {*line} <= {*self.levels}]
        tree = list(nx.bfs_edges(nx.Graph(lines), 0))
        step = np.array([self.levels.index(swapped(level, tree)) for level in self.levels])
        rows = itertools.accumulate(
            self.levels[1:], lambda row, _: step[row], initial=np.arange(len(step))
        )
        return np.array(list(rows))

    def moved(self, basis: Gate, place: int) -> Gate:
        return Gate("basis", basis.dimensions, basis.matrix[np.argsort(self.places[place])])

    @cached_property
    def ops(self) -> dict[bool, tuple[NativeOp, ...]]:
        """Of a step forward, and of one back."""
        start = gates.permutation(range(len(self.levels)))
        return {
            place > 0: local_ops(
                self.target, self.site, self.levels, start, None, self.moved(start, place)
            )
            for place in (1, -1)
        }


class Planner:
    """`plans` has the steps of each wait. A last step at its end takes the values back."""

    def __init__(
        self,
        native: NativeProgram,
        table: Timetable,
        target: Target,
        calibrations: Calibrations,
        stretches: Mapping[int, Sequence[AwakeSpan]],
    ) -> None:
        self.native, self.calibrations, self.stretches = native, calibrations, stretches
        self.platform: Platform = calibrations.platform
        self.cycles = {site: Cycle(target, site, own) for site, own in native.levels.items()}
        self.slow = {site: self._slow(site) for site in native.levels}
        self.relaxation = {site: self._relaxation(site) for site in native.levels}
        self.couplings: dict[int, dict[int, Array]] = {site: {} for site in native.levels}
        for site, rates in self.platform.coupling_rates(native.levels).items():
            for other, rate in rates.items():
                self.couplings[site][other] = rate[
                    np.ix_(native.levels[site], native.levels[other])
                ]
        self.gates = _gate_courses(table, native)
        self.plans: dict[IdleWindow, list[EchoStep]] = {}
        self.waits: dict[int, list[IdleWindow]] = {site: [] for site in native.levels}

    def _slow(self, site: int) -> Array:
        levels = list(self.native.levels[site])
        rows = [own[levels] for own in self.platform.slow_noise(site).values()]
        return np.reshape(self.platform.dt * np.array(rows), (-1, len(levels)))

    def _relaxation(self, site: int) -> Array:
        """Return the chance that each working level decays in a sample."""
        rates = self.platform.site(site).decay.jumps.sum(0)
        return np.asarray(self.platform.dt * rates[list(self.native.levels[site])])

    def plan(self, waits: Sequence[IdleWindow]) -> None:
        """Greedily, from the longest wait; then each once more, beside its neighbours' echoes."""
        waits = [wait for wait in waits if self._at_most(wait) > _NEGLIGIBLE]
        cycles = [self.cycles[site] for site in sorted({wait.site for wait in waits})]
        self.calibrations.add(op for cycle in cycles for ops in cycle.ops.values() for op in ops)
        prices = {cycle.site: self._price(cycle) for cycle in cycles}
        waits = [wait for wait in waits if self._at_most(wait) > prices[wait.site][0]]
        for wait in waits:
            self.waits[wait.site].append(wait)
        waits.sort(key=lambda wait: (-wait.length, -len(self.couplings[wait.site]), wait.site))
        for wait in waits + [wait for wait in waits if self.couplings[wait.site]]:
            (price, rate), best = prices[wait.site], (self._error(wait, []), list[EchoStep]())
            for steps in self._echoes(wait):
                if (cost := price * len(steps) + rate * wait.length) < best[0]:
                    best = min(best, (cost + self._error(wait, steps), steps))
            self.plans[wait] = best[1]

    def step_length(self, site: int) -> int:
        return max(
            sum(map(self.calibrations.length, ops)) for ops in self.cycles[site].ops.values()
        )

    def _price(self, cycle: Cycle) -> tuple[float, float]:
        """Of a step; and of each sample, if a narrower wire has to visit spare levels."""
        platform, site, wires = self.platform, cycle.site, self.native.wires
        decay, price = platform.site(site).decay, 0.0
        own = [w.wire.dimension for w in wires if site in (w.start.site, w.end.site)]
        narrowest = min(own or [w.wire.dimension for w in wires])
        rate, least = (platform.dt * decay.error_rate(cycle.levels[:n]) for n in (None, narrowest))
        for op in (op for op in cycle.ops[True] if op.is_pulse):
            anyway, pulse = rate * self.calibrations.length(op), self.calibrations.pulse(op)
            price += max((platform.measured(op)[0] or 0) - anyway, _SURCHARGE * anyway, 1e-6)
            if pulse:
                price += platform.crosstalk_error(pulse, self.native.levels)
                price += pulse.collision.error if pulse.collision else 0
        return price, max(rate - least, 0)

    def _echoes(self, wait: IdleWindow) -> Iterator[list[EchoStep]]:
        """Those that fit, the shortest first."""
        d, length = len(self.cycles[wait.site].levels), self.step_length(wait.site)
        grain = self.platform.grid.granularity
        for sweeps in (1, d, d * d)[: 1 + 2 * bool(self.couplings[wait.site])]:
            there_and_back = itertools.cycle([*range(d), *reversed(range(d))])
            places = list(itertools.islice(there_and_back, sweeps * d))
            early = length * (1 if places[-1] else 0.5)  # the last step ends with the wait
            steps, free = list[EchoStep](), wait.start
            for number, (old, new) in enumerate(itertools.pairwise([*places, 0]), 1):
                if new != old:
                    wanted = grain * round(
                        (wait.start + number * wait.length / len(places) - early) / grain
                    )
                    slots = ((max(start, free), end - length) for start, end in wait.slots)
                    starts = [min(max(wanted, low), high) for low, high in slots if low <= high]
                    if not starts:
                        return
                    start = min(starts, key=lambda start: abs(start - wanted))
                    steps.append(EchoStep(start, new, new > old or number == len(places)))
                    free = start + length
            yield steps

    def _at_most(self, wait: IdleWindow) -> float:
        coupled = sum(_entangling(table) for table in self.couplings[wait.site].values())
        if wait.excited_level is not None:
            decay = self.relaxation[wait.site][wait.excited_level]
            return float(wait.length * (decay + wait.length * coupled))
        return float(
            wait.length * (wait.total * self.slow[wait.site].var(1).sum() + wait.length * coupled)
        )

    def _error(self, wait: IdleWindow, steps: Sequence[EchoStep]) -> float:
        times, levels = self._course(wait.site, self._turns(wait.site, steps), wait.start)
        durations = np.diff([*times, wait.end])
        if wait.excited_level is None:
            phases = durations @ self.slow[wait.site][:, levels]
            exponent = phases.var(1).sum() * wait.total / wait.length
        else:
            exponent = durations @ self.relaxation[wait.site][levels[:, wait.excited_level]]
        error = -math.expm1(-exponent)
        for other, table in self.couplings[wait.site].items():
            echoes = (self.plans.get(each, ()) for each in _during(self.waits[other], wait))
            turns = self._turns(other, [*itertools.chain(*echoes)])
            turns += [turn for gate in _during(self.gates[other], wait) for turn in gate.turns]
            their_times, their_levels = self._course(other, sorted(turns, key=itemgetter(0)), -1)
            for start, end, weight in _during(self.stretches[other], wait):
                span = max(start, wait.start), min(end, wait.end)
                edges = np.unique(np.clip([*span, *times, *their_times], *span))
                rows = levels[np.searchsorted(times, edges[:-1], "right") - 1]
                columns = their_levels[np.searchsorted(their_times, edges[:-1], "right") - 1]
                tables = table[rows[:, :, None], columns[:, None]]
                error -= weight * math.expm1(-_entangling(np.tensordot(np.diff(edges), tables, 1)))
        return error

    def _turns(self, site: int, steps: Sequence[EchoStep]) -> list[_Turn]:
        half = self.step_length(site) / 2 if steps else 0
        return [(step.start + half, self.cycles[site].places[step.place]) for step in steps]

    def _course(self, site: int, turns: list[_Turn], start: int) -> tuple[list[float], Array]:
        times, levels = zip((start, self.cycles[site].places[0]), *turns, strict=True)
        return list(times), np.array(levels)


def _gate_courses(table: Timetable, native: NativeProgram) -> dict[int, list[_Gate]]:
    """Of the entanglers that step through their sites' levels."""
    found: dict[int, list[_Gate]] = {site: [] for site in native.levels}
    for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
        course = table.pulses[gate_of(op)].course if table.pulses and op.is_entangler else ()
        for axis, site in enumerate(op.sites if course and not op.when else (), 1):
            levels = np.arange(len(native.levels[site]))
            turns: list[_Turn] = [(start + own[0], np.roll(levels, -own[axis])) for own in course]
            found[site].append(_Gate(start, start + length, turns))
    return found


def _during(spans: Sequence[_Span], wait: IdleWindow) -> Sequence[_Span]:
    first = bisect_right(spans, wait.start, key=lambda each: each.end)
    return spans[first : bisect_left(spans, wait.end, key=lambda each: each.start)]


def _entangling(phases: Array) -> float:
    """The variance that local phases cannot undo."""
    return float((phases - phases.mean(0) - phases.mean(1)[:, None]).var())
