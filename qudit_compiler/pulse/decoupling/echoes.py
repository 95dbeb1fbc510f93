"""This module chooses the echo, a sequence of dynamical decoupling, that each wait gets.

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
_NEGLIGIBLE = 2e-5  # a wait with no more error than this gets no echo, and no calibration for one
_LEAST_PULSE_ERROR = 1e-6  # no pulse is taken to cost less


_Turn = tuple[float, Array]  # a time, and the levels that a site's values are in from then on


class _Gate(NamedTuple):
    """This is the time of an entangler that steps a site through its levels, with those steps."""

    start: int
    end: int
    turns: list[_Turn]


_Span = TypeVar("_Span", IdleWindow, AwakeSpan, _Gate)


class EchoStep(NamedTuple):
    """An echo step is a set of pulses, from the sample `start` on, that moves a site's values.

    It takes them one place `forward` or back along their cycle, to this `place`.
    """

    start: int
    place: int
    forward: bool


@dataclass(frozen=True)
class Cycle:
    """A cycle is a permutation that takes each value through all the working levels of a site.

    It is the product of pi pulses along a spanning tree of the site's transitions. The values are
    at *place* p after p steps forward.
    """

    target: Target
    site: int
    levels: tuple[int, ...]

    @cached_property
    def places(self) -> Array:
        """Return a row for each place, with the indices of the levels that the values are in.

        Column k belongs to the value that is in `levels[k]` at place 0.
        """
        lines = [line for line in self.target.sites[self.site].lines if {*line} <= {*self.levels}]
        tree = list(nx.bfs_edges(nx.Graph(lines), 0))
        step = np.array([self.levels.index(swapped(level, tree)) for level in self.levels])
        rows = itertools.accumulate(
            self.levels[1:], lambda row, _: step[row], initial=np.arange(len(step))
        )
        return np.array(list(rows))

    def moved(self, basis: Gate, place: int) -> Gate:
        """Return the basis of the values at this place, if `basis` is that at place 0."""
        return Gate("basis", basis.dimensions, basis.matrix[np.argsort(self.places[place])])

    @cached_property
    def ops(self) -> dict[bool, tuple[NativeOp, ...]]:
        """Return the ops of a step forward under the key True, and of a step back under False."""
        start = gates.permutation(range(len(self.levels)))
        return {
            place > 0: local_ops(
                self.target, self.site, self.levels, start, None, self.moved(start, place)
            )
            for place in (1, -1)
        }


class Planner:
    """This chooses the echoes. After `plan`, `plans` has the steps of each wait that it weighed.

    An echo ends with the values back at place 0. Rates are per sample, and arrays over levels have
    only the working ones.
    """

    def __init__(
        self,
        native: NativeProgram,
        table: Timetable,
        target: Target,
        calibrations: Calibrations,
        awake_spans: Mapping[int, Sequence[AwakeSpan]],
    ) -> None:
        self.native, self.calibrations, self.awake_spans = native, calibrations, awake_spans
        self.platform: Platform = calibrations.platform
        self.cycles = {site: Cycle(target, site, levels) for site, levels in native.levels.items()}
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
        """Return the working levels' detunings from slow noise, with a row for each source."""
        levels = list(self.native.levels[site])
        rows = [detunings[levels] for detunings in self.platform.slow_noise(site).values()]
        return np.reshape(self.platform.dt * np.array(rows), (-1, len(levels)))

    def _relaxation(self, site: int) -> Array:
        """Return the chance that each working level decays in a sample."""
        rates = self.platform.site(site).decay.jumps.sum(0)
        return np.asarray(self.platform.dt * rates[list(self.native.levels[site])])

    def plan(self, waits: Sequence[IdleWindow]) -> None:
        """Give each wait the echo with the least error, which may be none.

        The choice is greedy, from the longest wait on. The waits of coupled sites are then planned
        once more, now that their neighbours' echoes are known.
        """
        waits = [wait for wait in waits if self._at_most(wait) > _NEGLIGIBLE]
        cycles = [self.cycles[site] for site in sorted({wait.site for wait in waits})]
        self.calibrations.add(op for cycle in cycles for ops in cycle.ops.values() for op in ops)
        prices = {cycle.site: self._price(cycle) for cycle in cycles}
        waits = [wait for wait in waits if self._at_most(wait) > prices[wait.site][0]]
        for wait in waits:
            self.waits[wait.site].append(wait)
        waits.sort(key=lambda wait: (-wait.length, -len(self.couplings[wait.site]), wait.site))
        for wait in waits + [wait for wait in waits if self.couplings[wait.site]]:
            price, rate = prices[wait.site]
            best: tuple[float, list[EchoStep]] = self._error(wait, []), []
            for steps in self._echoes(wait):
                if (cost := price * len(steps) + rate * wait.length) < best[0]:
                    best = min(best, (cost + self._error(wait, steps), steps))
            self.plans[wait] = best[1]

    def step_length(self, site: int) -> int:
        """Return the samples that a step takes on a site, in the slower direction."""
        return max(
            sum(map(self.calibrations.length, ops)) for ops in self.cycles[site].ops.values()
        )

    def _price(self, cycle: Cycle) -> tuple[float, float]:
        """Return the error that an echo costs for each step, and for each sample of the wait.

        The second is the faster decay of spare levels, which a wire of a smaller dimension visits.
        """
        platform, site, wires = self.platform, cycle.site, self.native.wires
        decay = platform.site(site).decay
        dimensions = [w.wire.dimension for w in wires if site in (w.start.site, w.end.site)]
        narrowest = min(dimensions or [w.wire.dimension for w in wires])
        rate, least = (platform.dt * decay.error_rate(cycle.levels[:n]) for n in (None, narrowest))
        price = 0.0
        for op in (op for op in cycle.ops[True] if op.is_pulse):
            idle_error = rate * self.calibrations.length(op)
            price += max(
                (platform.measured(op)[0] or 0) - idle_error,
                _SURCHARGE * idle_error,
                _LEAST_PULSE_ERROR,
            )
            if pulse := self.calibrations.pulse(op):
                price += platform.crosstalk_error(pulse, self.native.levels)
                price += pulse.collision.error if pulse.collision else 0
        return price, max(rate - least, 0)

    def _echoes(self, wait: IdleWindow) -> Iterator[list[EchoStep]]:
        """Yield the steps of each echo that fits into the wait, the one with the fewest first."""
        d, length = len(self.cycles[wait.site].levels), self.step_length(wait.site)
        grain = self.platform.grid.granularity
        sweep_counts = (1, d, d * d) if self.couplings[wait.site] else (1,)
        for sweeps in sweep_counts:
            there_and_back = itertools.cycle([*range(d), *reversed(range(d))])
            places = list(itertools.islice(there_and_back, sweeps * d))
            # A step is centred on the boundary of two parts. If a last step has to close the cycle,
            # all steps end on their boundaries, so that the last one ends with the wait.
            early = length * (1 if places[-1] else 0.5)
            steps: list[EchoStep] = []
            free = wait.start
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
                    # The closing step goes forward too, from the last place round to place 0.
                    steps.append(EchoStep(start, new, new > old or number == len(places)))
                    free = start + length
            yield steps

    def _at_most(self, wait: IdleWindow) -> float:
        """Estimate the most error that an echo could save in a wait."""
        coupled = sum(_entangling(table) for table in self.couplings[wait.site].values())
        if wait.excited_level is not None:
            decay = self.relaxation[wait.site][wait.excited_level]
            return float(wait.length * (decay + wait.length * coupled))
        return float(
            wait.length * (wait.total * self.slow[wait.site].var(1).sum() + wait.length * coupled)
        )

    def _error(self, wait: IdleWindow, steps: Sequence[EchoStep]) -> float:
        """Estimate the error of a wait with these steps, apart from what their pulses cost."""
        times, levels = self._course(wait.site, self._turns(wait.site, steps), wait.start)
        durations = np.diff([*times, wait.end])
        if wait.excited_level is None:
            phases = durations @ self.slow[wait.site][:, levels]
            # Slow phases add up over all the waits in `total`, so the variance goes as the square
            # of that time. This wait is charged its share.
            exponent = phases.var(1).sum() * wait.total / wait.length
        else:
            exponent = durations @ self.relaxation[wait.site][levels[:, wait.excited_level]]
        error = -math.expm1(-exponent)
        for other, table in self.couplings[wait.site].items():
            echoes = (
                self.plans.get(their_wait, ()) for their_wait in _during(self.waits[other], wait)
            )
            turns = self._turns(other, [*itertools.chain(*echoes)])
            turns += [turn for gate in _during(self.gates[other], wait) for turn in gate.turns]
            their_times, their_levels = self._course(other, sorted(turns, key=itemgetter(0)), -1)
            for start, end, weight in _during(self.awake_spans[other], wait):
                span = max(start, wait.start), min(end, wait.end)
                # Between two edges neither site moves, so the phases are a sum of rearranged
                # tables.
                edges = np.unique(np.clip([*span, *times, *their_times], *span))
                rows = levels[np.searchsorted(times, edges[:-1], "right") - 1]
                columns = their_levels[np.searchsorted(their_times, edges[:-1], "right") - 1]
                tables = table[rows[:, :, None], columns[:, None]]
                error -= weight * math.expm1(-_entangling(np.tensordot(np.diff(edges), tables, 1)))
        return error

    def _turns(self, site: int, steps: Sequence[EchoStep]) -> list[_Turn]:
        """Return the changes of levels that the steps make, each taken at its middle."""
        half = self.step_length(site) / 2 if steps else 0
        return [(step.start + half, self.cycles[site].places[step.place]) for step in steps]

    def _course(self, site: int, turns: list[_Turn], start: int) -> tuple[list[float], Array]:
        """Return the times from `start` on at which the values move, and their levels at each."""
        times, levels = zip((start, self.cycles[site].places[0]), *turns, strict=True)
        return list(times), np.array(levels)


def _gate_courses(table: Timetable, native: NativeProgram) -> dict[int, list[_Gate]]:
    """Return for each site the unconditional entanglers that step it through its levels."""
    by_site: dict[int, list[_Gate]] = {site: [] for site in native.levels}
    for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
        course = table.pulses[gate_of(op)].course if table.pulses and op.is_entangler else ()
        if not course or op.when:
            continue
        for axis, site in enumerate(op.sites, 1):
            levels = np.arange(len(native.levels[site]))
            # After a shift by n, value k is in the level k + n, which the roll by -n gives.
            turns: list[_Turn] = [(start + row[0], np.roll(levels, -row[axis])) for row in course]
            by_site[site].append(_Gate(start, start + length, turns))
    return by_site


def _during(spans: Sequence[_Span], wait: IdleWindow) -> Sequence[_Span]:
    """Return those of the spans, which are in time order, that overlap the wait."""
    first = bisect_right(spans, wait.start, key=lambda span: span.end)
    return spans[first : bisect_left(spans, wait.end, key=lambda span: span.start)]


def _entangling(phases: Array) -> float:
    """Return the variance of the part of a table of phases that local phases cannot undo."""
    return float((phases - phases.mean(0) - phases.mean(1)[:, None]).var())
