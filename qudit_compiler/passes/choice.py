"""This module chooses among a circuit's variants, its routings and its places on the chip.

On a target that gives lifetimes, the error that `ErrorEstimate` predicts decides every choice. On
any other target, the entanglers' errors decide, and then the duration. So they do for a very long
circuit with no detectors.

A *variant* is one of several circuits that do the same job, such as a code's cycle with another
encoder. A *table* is a diagonal two-wire gate. A *place* is an array that says to which site each
site of a routed circuit is moved.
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
from qudit_compiler.circuit.repeat import Sections, unrolled, with_count
from qudit_compiler.device.target import Target
from qudit_compiler.estimate.logical_error import ErrorEstimate
from qudit_compiler.passes.mapping.ordering import rough_duration
from qudit_compiler.passes.mapping.relocation import fits, possible_places, relocated
from qudit_compiler.passes.mapping.routing import Route, Routing, require_routed
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.passes.pipeline import Pass, run_passes
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.workers import in_two_halves

Passes = Sequence[tuple[str, Pass]]
# Repeated rounds are compared at this count, so that runs of all lengths share gates and sites.
_TYPICAL_ROUNDS = 4
_LONG_RUN = 20  # past so many repetitions, an encoder's entanglers hardly count
_BY_COUNT = 2  # so many of the variants that are annealed are also routed for the fewest entanglers
# These bound the attempts at annealing for all variants together, though each gets at least one.
_MOST_ATTEMPTS, _ATTEMPTS_PER_TABLE = 24, 1.5
# A circuit with no detectors and more entanglers than this is likely to fail on any sites, even at
# an error of 1e-4 for each. The estimate would double the time and the memory of its compilation.
_MOST_ESTIMATED_ENTANGLERS = 10_000
_PROMISING = 3  # so many of the best variants share the attempts that are left after one each


class Trial(NamedTuple):
    """This is one attempt at routing one variant, by their numbers.

    The attempt 0 seeks the fewest entanglers. Each other attempt anneals with a seed of its own.
    """

    variant: int
    attempt: int


def choose(
    variants: Sequence[Circuit],
    alternatives: Sequence[Circuit],
    target: Target,
    passes: Passes,
    *,
    parallel: bool,
) -> tuple[int, Circuit]:
    """Return the number of the best variant, and what the passes made of it.

    `alternatives` is empty, or has for each variant a circuit that routes alike. Only the winner's
    is tried, and only where `ErrorEstimate` decides. They are numbered after the variants.
    """
    first = variants[0]
    is_too_long = not first.detectors and count_entanglers(first.ops) > _MOST_ESTIMATED_ENTANGLERS
    if is_too_long or not target.has_times:
        return _with_fewest_entanglers(variants, target, passes, parallel)
    trials = Trials([*variants, *alternatives], target, passes)
    errors = trials.search(len(variants), parallel=parallel)
    best = min(errors, key=errors.__getitem__)
    finalists = [best]
    if alternatives:
        finalists.append(best._replace(variant=best.variant + len(variants)))
    best = min(finalists, key=lambda trial: trials.places(trial)[1].min())
    return best.variant, trials.finished(best)


class Trials:
    """This routes variants in several ways, and keeps the work that those have in common."""

    def __init__(self, variants: Sequence[Circuit], target: Target, passes: Passes) -> None:
        self.variants, self.target = variants, target
        routers = (index for index, (_, step) in enumerate(passes) if isinstance(step, Route))
        position = next(routers, len(passes))
        self.before, self.after = passes[:position], passes[position + 1 :]
        self.route = next((step for _, step in passes if isinstance(step, Route)), None)
        self.prepared, self.routed = cache(self._prepared), cache(self._routed)
        self.estimate, self.places = cache(self._estimate), cache(self._places)

    def search(self, count: int, *, parallel: bool) -> dict[Trial, float]:
        """Return the estimated errors of some trials of the first `count` variants.

        If there is only one trial to choose from, its error is not estimated, and is given as 0.
        """
        by_count = [Trial(variant, 0) for variant in range(count)]
        routings = [self.prepared(variant)[1] for variant in range(count)]
        annealed = [n for n, routing in enumerate(routings) if routing and routing.can_anneal]
        if len(by_count) == 1 and not annealed:
            return {by_count[0]: 0}
        first = [trial for trial in by_count if trial.variant not in annealed[_BY_COUNT:]]
        first += [Trial(variant, 1 + number) for number, variant in enumerate(annealed)]
        errors = dict(zip(first, in_two_halves(self.error, first, parallel=parallel), strict=True))
        ranked = dict.fromkeys(trial.variant for trial in sorted(errors, key=errors.__getitem__))
        promising = [variant for variant in ranked if variant in annealed][:_PROMISING]
        tables = max((routing.tables for routing in routings if routing), default=0)
        attempts = range(
            1 + len(annealed), 1 + min(round(_ATTEMPTS_PER_TABLE * tables), _MOST_ATTEMPTS)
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
        circuit, (rows, errors) = self.routed(trial), self.places(trial)
        if _typical(variant) is not variant:
            circuit = run_passes(variant, self.target, self.before)
            circuit = routing.routed(circuit, trial.attempt) if routing else circuit
        # Places that are best up to rounding tie, and the first of them wins.
        ranked = np.argsort(np.maximum(errors, errors.min() * (1 + 1e-9)), kind="stable")
        row = next(row for row in ranked if row == 0 or fits(circuit, self.target, rows[row]))
        if row != 0:  # the row 0 leaves every site where it is
            circuit = relocated(circuit, self.target, rows[row])
        return run_passes(circuit, self.target, self.after)

    def _places(self, trial: Trial) -> tuple[Array, Array]:
        """Return a trial's places and their errors. A user's router keeps the one that it chose."""
        estimate, scale = self.estimate(trial)
        rows = estimate.in_place
        if self.route:
            rows = possible_places(self.routed(trial), self.target, estimate.work)
        return rows, scale * estimate.exponents(rows)

    def _prepared(self, variant: int) -> tuple[Circuit, Routing | None]:
        """Return a variant after the passes before routing, and its routing if ours is used."""
        circuit = run_passes(_typical(self.variants[variant]), self.target, self.before)
        if self.route is None:
            return circuit, None
        return circuit, Routing(circuit, self.target, self.route)

    def _routed(self, trial: Trial) -> Circuit:
        circuit, routing = self.prepared(trial.variant)
        return routing.routed(circuit, trial.attempt) if routing else circuit

    def _estimate(self, trial: Trial) -> tuple[ErrorEstimate, float]:
        """Return a trial's error estimate, and the factor by which its error must be multiplied.

        The factor is 1, unless the estimate covers only the first few repetitions of a longer run.
        """
        circuit, scale = run_passes(self.routed(trial), self.target, self.after), 1.0
        require_routed(circuit, self.target)
        if circuit.repeat and not circuit.repeat.growth and circuit.repeat.count > _TYPICAL_ROUNDS:
            scale = circuit.repeat.count / _TYPICAL_ROUNDS
            shorter = replace(circuit.repeat, records=circuit.repeat.records[:_TYPICAL_ROUNDS])
            circuit = replace(circuit, repeat=shorter, detectors=(), observables=())
        return ErrorEstimate(circuit, self.target), scale


def _typical(variant: Circuit) -> Circuit:
    """Return the variant with the number of repetitions at which variants are compared.

    If an encoder comes first, a run with fewer repetitions keeps its own number. So does any
    circuit that has no meaning for other numbers.
    """
    if not (variant.repeat and variant.repeat.growth):
        return variant
    count = max(_TYPICAL_ROUNDS, variant.repeat.growth.fewest)
    sections = Sections.of(variant.ops)
    if count_entanglers(sections.suffix):  # it is routed from where an odd or even turn ends
        count += (variant.repeat.count - count) % 2
    if count_entanglers(sections.prefix):
        count = min(count, variant.repeat.count)
    return variant if count == variant.repeat.count else with_count(variant, count)


def _with_fewest_entanglers(
    variants: Sequence[Circuit], target: Target, passes: Passes, parallel: bool
) -> tuple[int, Circuit]:
    """Return the variant whose entanglers err least, and of equal ones the shortest.

    The first wins at once if, after the passes, it has no more entanglers than any had before.
    """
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
    """Return the circuit with the repetitions written out over which entanglers are compared.

    Those are two, unless an encoder has entanglers too. Then they are as many as the run has, up to
    `_LONG_RUN`.
    """
    assert circuit.repeat
    sections = Sections.of(circuit.ops)
    count = min(circuit.repeat.count, _LONG_RUN) if count_entanglers(sections.prefix) else 2
    turns = list(itertools.islice(itertools.cycle(sections.turns), count))
    return replace(circuit, ops=sections._replace(turns=turns).ops)


def _entangler_error(circuit: Circuit, target: Target) -> float:
    """Return the sum of the couplers' errors over all native entanglers. An unknown one is 1."""
    edges = target.graph.edges
    errors = (
        target.native_entangler.cost(op.gate)
        * (edges.get((op.wires[0], op.wires[1])) or {}).get("error", 1)
        for op in circuit.ops
        if op.gate and is_table(op)
    )
    return round(float(sum(errors)), 9)
