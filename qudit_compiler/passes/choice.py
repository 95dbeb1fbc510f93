"""This module chooses among a circuit's variants, its routings and its places on the chip.

On a target whose wires decay, `ErrorEstimate` makes every choice. On any other, only entanglers
count.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import count_entanglers
from qudit_compiler.circuit.repeat import Sections, possible_counts, unrolled, with_count
from qudit_compiler.device.target import Target
from qudit_compiler.estimate.logical_error import ErrorEstimate
from qudit_compiler.passes.mapping.ordering import rough_duration
from qudit_compiler.passes.mapping.relocation import possible_places, relocated
from qudit_compiler.passes.mapping.router import WHOLE
from qudit_compiler.passes.mapping.routing import Routing, require_routed, route
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.passes.pipeline import Pass, run_passes
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import notice
from qudit_compiler.support.workers import in_two_halves

Passes = Sequence[tuple[str, Pass]]
# A memory is judged at this length, so that runs of all lengths have the same gates. They have the
# same sites too, unless others save this share of the error at the run's own length.
_TYPICAL_ROUNDS, _WORTH_MOVING = 4, 0.1
_STEADY_ROUNDS = 12  # stand for any more
_RECONSIDERED = 500  # places, which are the best at the typical length
_LONG_RUN = 20  # repetitions, past which an encoder's entanglers hardly count
_BY_COUNT = 2  # variants that are routed for the fewest entanglers too, beside the annealing
_MOST_ATTEMPTS, _ATTEMPTS_PER_TABLE = 24, 1.5  # of annealing, for all variants together
_PROMISING = 3  # variants that get the attempts which are left when each has had one


class Trial(NamedTuple):
    """This is one attempt at routing one variant, by their numbers."""

    variant: int
    attempt: int


class Places(NamedTuple):
    """Each of the `rows` says where a routed circuit's sites may be moved, and has an error."""

    rows: Array
    errors: Array

    @property
    def best(self) -> int:
        """Return the first row with the least error, rounding aside."""
        return int(np.argmax(self.errors <= self.errors.min() * (1 + 1e-9)))


def choose(
    variants: Sequence[Circuit],
    alternatives: Sequence[Circuit],
    target: Target,
    passes: Passes,
    *,
    parallel: bool,
) -> tuple[int, Circuit]:
    """Return the number of the best variant, and what the passes made of it.

    Each variant may have an alternative that routes alike, which is tried only for the winner. The
    alternatives are numbered after the variants.
    """
    if not target.has_times:
        return _with_fewest_entanglers(variants, target, passes, parallel)
    trials = Trials([*variants, *alternatives], target, passes)
    errors = trials.search(len(variants), parallel=parallel)
    best = min(errors, key=errors.__getitem__)
    finalists = [best, best._replace(variant=best.variant + len(variants))]
    best = min(finalists[: 2 if alternatives else 1], key=lambda t: trials.places(t).errors.min())
    return best.variant, trials.finished(best)


class Trials:
    """This routes variants in several ways, and keeps the work that those have in common."""

    def __init__(self, variants: Sequence[Circuit], target: Target, passes: Passes) -> None:
        self.variants, self.target = variants, target
        ours = (isinstance(step, partial) and step.func is route for _, step in passes)
        position = next(itertools.compress(itertools.count(), ours), len(passes))
        self.before, self.router = passes[:position], passes[position : position + 1]
        self.after = passes[position + 1 :]
        self.prepared, self.routed = cache(self._prepared), cache(self._routed)
        self.estimate, self.places = cache(self._estimate), cache(self._places)

    def search(self, count: int, *, parallel: bool) -> dict[Trial, float]:
        """Return the estimated errors of some trials of the first `count` variants."""
        by_count = [Trial(variant, 0) for variant in range(count)]
        routings = [self.prepared(variant)[1] for variant in range(count)]
        free = [n for n, routing in enumerate(routings) if routing and routing.can_anneal]
        if len(by_count) == 1 and not free:
            return {by_count[0]: 0}
        first = [trial for trial in by_count if trial.variant not in free[_BY_COUNT:]]
        first += [Trial(variant, 1 + number) for number, variant in enumerate(free)]
        errors = dict(zip(first, in_two_halves(self.error, first, parallel=parallel), strict=True))
        ranked = dict.fromkeys(trial.variant for trial in sorted(errors, key=errors.__getitem__))
        promising = [variant for variant in ranked if variant in free][:_PROMISING]
        tables = max((routing.tables for routing in routings if routing), default=0)
        attempts = range(
            1 + len(free), 1 + min(round(_ATTEMPTS_PER_TABLE * tables), _MOST_ATTEMPTS)
        )
        more = list(map(Trial, itertools.cycle(promising), attempts))
        return errors | dict(
            zip(more, in_two_halves(self.error, more, parallel=parallel), strict=True)
        )

    def error(self, trial: Trial) -> float:
        """Return the estimated error of a trial, where the router has put it."""
        estimate, scale = self.estimate(trial)
        return scale * estimate.exponent

    def finished(self, trial: Trial) -> Circuit:
        """Return a trial at its best place, with the variant's own number of rounds."""
        variant, (_, routing) = self.variants[trial.variant], self.prepared(trial.variant)
        circuit, places = self.routed(trial), self.places(trial)
        row = places.best
        if _typical(variant) is not variant:
            circuit = run_passes(variant, self.target, self.before)
            circuit = routing.routed(circuit, trial.attempt) if routing else circuit
            if routing and routing.tables <= WHOLE and len(places.rows) > 1:
                row = self._row_for_length(circuit, places)
        if row:
            circuit = relocated(circuit, self.target, places.rows[row])
        return run_passes(circuit, self.target, self.after)

    def _places(self, trial: Trial) -> Places:
        """Return the places of a trial. A user's router keeps the one that it chose."""
        estimate, scale = self.estimate(trial)
        rows = estimate.in_place
        if self.router:
            rows = possible_places(self.routed(trial), self.target, estimate.work)
        return Places(rows, scale * estimate.exponents(rows))

    def _row_for_length(self, routed: Circuit, typical: Places) -> int:
        """Return the best place at the typical length, unless another suits this one far better.

        A short memory depends more on the readout of its data, and a long one on their lifetimes.
        """
        assert routed.repeat
        if routed.repeat.count > _STEADY_ROUNDS:
            routed = with_count(routed, next(possible_counts(routed, _STEADY_ROUNDS)))
        estimate = ErrorEstimate(run_passes(routed, self.target, self.after), self.target)
        rows = np.append(typical.best, np.argsort(typical.errors, kind="stable")[:_RECONSIDERED])
        actual = Places(rows, estimate.exponents(typical.rows[rows]))
        gain = 1 - actual.errors.min() / max(actual.errors[0], 1e-300)
        if gain < _WORTH_MOVING:
            return typical.best
        notice(
            f"this number of rounds lies on other sites than {_TYPICAL_ROUNDS} rounds would, which "
            f"saves an estimated {gain:.0%} of its error. To keep runs of several lengths on the "
            "same sites, mark the other sites as broken"
        )
        return int(rows[actual.best])

    def _prepared(self, variant: int) -> tuple[Circuit, Routing | None]:
        circuit = run_passes(_typical(self.variants[variant]), self.target, self.before)
        for _, step in self.router:
            assert isinstance(step, partial)
            return circuit, Routing(circuit, self.target, **step.keywords)
        return circuit, None

    def _routed(self, trial: Trial) -> Circuit:
        circuit, routing = self.prepared(trial.variant)
        return routing.routed(circuit, trial.attempt) if routing else circuit

    def _estimate(self, trial: Trial) -> tuple[ErrorEstimate, float]:
        """Return the estimate of a trial or of some repetitions, and a factor for the rest."""
        circuit, scale = run_passes(self.routed(trial), self.target, self.after), 1.0
        require_routed(circuit, self.target)
        if circuit.repeat and not circuit.repeat.growth and circuit.repeat.count > _TYPICAL_ROUNDS:
            scale = circuit.repeat.count / _TYPICAL_ROUNDS
            shorter = replace(circuit.repeat, records=circuit.repeat.records[:_TYPICAL_ROUNDS])
            circuit = replace(circuit, repeat=shorter, detectors=(), observables=())
        return ErrorEstimate(circuit, self.target), scale


def _typical(variant: Circuit) -> Circuit:
    """Return the variant at the length that it is judged at. A few rounds after an encoder stay."""
    if not (variant.repeat and variant.repeat.growth):
        return variant
    count = max(_TYPICAL_ROUNDS, variant.repeat.growth.fewest)
    if count_entanglers(Sections.of(variant.ops).prefix):
        count = min(count, variant.repeat.count)
    return variant if count == variant.repeat.count else with_count(variant, count)


def _with_fewest_entanglers(
    variants: Sequence[Circuit], target: Target, passes: Passes, parallel: bool
) -> tuple[int, Circuit]:
    """Return the variant whose entanglers err least, and of equal ones the shortest."""
    routed = [run_passes(variants[0], target, passes)]
    if count_entanglers(routed[0].ops) <= min(count_entanglers(each.ops) for each in variants):
        return 0, routed[0]
    run = partial(run_passes, target=target, passes=passes)
    routed += in_two_halves(run, variants[1:], parallel=parallel)
    if len(routed) == 1:
        return 0, routed[0]
    sample = _some_repetitions if all(each.repeat for each in routed) else unrolled
    costs = [(_entangler_error(each, target), rough_duration(each)) for each in map(sample, routed)]
    best = costs.index(min(costs))
    return best, routed[best]


def _some_repetitions(circuit: Circuit) -> Circuit:
    """Return what is compared. Unless an encoder competes, the number of rounds plays no part."""
    assert circuit.repeat
    sections = Sections.of(circuit.ops)
    count = min(circuit.repeat.count, _LONG_RUN) if count_entanglers(sections.prefix) else 2
    turns = list(itertools.islice(itertools.cycle(sections.turns), count))
    return replace(circuit, ops=sections._replace(turns=turns).ops)


def _entangler_error(circuit: Circuit, target: Target) -> float:
    edges = target.graph.edges
    errors = (
        target.native_entangler.cost(op.gate)
        * (edges.get((op.wires[0], op.wires[1])) or {}).get("error", 1)
        for op in circuit.ops
        if op.gate and is_table(op)
    )
    return round(float(sum(errors)), 9)
