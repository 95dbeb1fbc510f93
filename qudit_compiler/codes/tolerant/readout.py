"""This module searches for a fault-tolerant readout of a small stabilizer code's logical qudits.

A readout ends by reading each qudit along its *axis*, which is a Pauli on that qudit. On a CSS
code, that gives the logical values and all the checks that protect them. On another code it gives
too few checks. So ancillas first measure checks, or products of logical operators with checks.

A *reading* is the value of one operator that is measured in either way, or a flag. It equals
a . v + b . s mod d, where v has the logical values and s is the syndrome, and a and b are the
powers of the logical operators and of the checks in that operator. So k sums of the readings give
v, and the sums in which v cancels are detectors.

An *error* is a Pauli on one data qudit, and a *fault* is an error or a failure of a gate or a
measurement. A *failing pair* is two faults that together change v and trip no detector. The search
puts measurements in front until no failing pair is left, or until its steps run out. In the second
case its result is not fault tolerant, and `api/tolerance.py` gives the user a notice if it finds
the compiled circuit's distance too low. For a code of a distance below 3, the search ignores
failing pairs.

The method follows Delfosse and Reichardt, arXiv:2008.05051, who list such sequences for some qubit
codes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.axes import Z_AXIS, Axis
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.bases import ProductBasis, css_basis, product_basis
from qudit_compiler.codes.distance import distance
from qudit_compiler.codes.extraction.flags import error_effects, faults_in
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.tolerant.operators import (
    OperatorMeasurement,
    light_products,
    some_orders,
    supports,
    with_each_record,
)
from qudit_compiler.support import cache as disk
from qudit_compiler.support.arrays import Array, fingerprints

_KIND = "readouts"  # the folder in the disk cache
# For each logical qudit, so many low-weight logical operators and as many stabilizers are tried.
_CANDIDATES = 12
_ORDERS = 2  # the orders of its qudits that each operator is tried in
_WIDTH = 4  # the plans that the beam holds
_MOST_STEPS = 12  # the most steps of the search, for each logical qudit
# In ranking plans, a cut in the failing pairs by the factor e is worth so many entanglers.
_PAIR_COST = 4.0


class LogicalReadout(NamedTuple):
    """This holds a readout of the logical qudits in one basis.

    Ancillas take the `measurements` of the `generators`, and then each qudit is read.
    """

    generators: Paulis  # the logical operators, and then the measured checks
    measurements: list[OperatorMeasurement]
    final: ProductBasis


class _Plan(NamedTuple):
    """This is the last part of a readout, to which the search adds measurements in front.

    Its readings are listed backwards in time: the final ones first, and then earlier ones.

    `powers`, of the shape (readings, k), has the powers of the logical operators in each reading.
    `effects`, of the shape (qudits, 2, readings), has what an X and a Z on each qudit add to the
    readings if they come before the plan. `faults`, of the shape (faults, readings), has what each
    fault within the plan adds.
    """

    axes: list[Axis]
    measurements: list[OperatorMeasurement]
    powers: Array
    effects: Array
    faults: Array

    @property
    def cost(self) -> float:
        """Return the cost of its measurements with ancillas, in entanglers."""
        return sum(measurement.cost for measurement in self.measurements)


@lru_cache(maxsize=32)
def logical_readout(code: StabilizerCode, basis: str) -> LogicalReadout:
    """Return the best readout that is found of the logical operators "z" or "x".

    It may have failing pairs, or even leave logical values unread. `_Search.best` says how
    readouts are compared.
    """
    logicals = code.zs if basis == "z" else code.xs
    if final := css_basis(code, logicals):
        return LogicalReadout(logicals + code.measured, [], final)
    content = [disk.source_digest(), code.content, basis]
    if (stored := disk.load(_KIND, content)) is None:
        best = _Search(code, logicals).best()
        disk.store(_KIND, content, stored := [best.axes, best.measurements])
    axes, steps = stored
    measurements = [OperatorMeasurement(tuple(p), tuple(order), flag) for p, order, flag in steps]
    final = product_basis(code, logicals, axes)
    return LogicalReadout(logicals + code.measured, measurements, final)


def values_and_detectors(powers: Array, d: int) -> tuple[Array, Array]:
    """Return the sums of readings that give the logical values, and the sums free of those values.

    `powers` has a row for each reading, with the powers of the logical operators in it. Each sum is
    a row of coefficients of the readings. The first readings are preferred for the values.
    """
    _, transform, pivots = modular.reduce_tracked(powers, d)
    return transform[: len(pivots)], transform[len(pivots) :]


class _Search:
    """This is a beam search, which puts one more measurement in front in each step."""

    def __init__(self, code: StabilizerCode, logicals: Paulis) -> None:
        self.code, self.logicals, self.generators = code, logicals, logicals + code.measured
        independent = logicals + code.checks
        light = light_products(independent, code.k, _CANDIDATES * code.k)
        # The redundant checks are generators too, and have the power 0 in every candidate.
        self.candidates = np.pad(light, ((0, 0), (0, len(self.generators) - len(independent))))
        self.operators = self.generators.combine(self.candidates)
        # Below the distance 3, two errors on the data can defeat any readout.
        self.can_protect = distance(code).upper > 2

    def best(self) -> _Plan:
        """Return the best plan that is found within the limit on steps.

        Plans are compared first by the logical values that they leave unread, then by their failing
        pairs, and last by their cost.
        """
        logical = np.flatnonzero(self.candidates[:, : self.code.k].any(1))
        plans = [self._start(first) for first in logical[:_CANDIDATES].tolist()]
        best, least = plans[0], (math.inf, math.inf, math.inf)
        for _ in range(_MOST_STEPS * self.code.k):
            rated = [(*self._flaws(plan), plan.cost, plan) for plan in plans]
            for unread, pairs, cost, plan in rated:
                if (unread, pairs, cost) < least:
                    best, least = plan, (unread, pairs, cost)
            # Once a plan has no flaw, only cheaper plans are worth extending.
            limit = math.inf if any(least[:2]) else least[2]
            # The dict keeps one plan for each score, so that plans that rate alike cannot fill the
            # beam.
            ranked = {
                (unread, round(cost + _PAIR_COST * math.log1p(pairs), 9)): plan
                for unread, pairs, cost, plan in rated
                if cost < limit
            }
            plans = [new for key in sorted(ranked)[:_WIDTH] for new in self._next(ranked[key])]
            plans = [plan for plan in plans if plan.cost < limit]
        return best

    def _start(self, first: int) -> _Plan:
        """Return a plan with no ancilla, which reads the qudits along the candidate `first`.

        Other candidates choose the axes of the qudits on which that one does not act. A qudit that
        still has no axis is read along Z.
        """
        d, local = self.code.d, np.stack([self.operators.x, self.operators.z], 2)
        chosen = local[first].copy()
        for row in local:
            # A candidate is taken if it commutes on every qudit with the axis chosen so far.
            if not ((chosen[:, 0] * row[:, 1] - chosen[:, 1] * row[:, 0]) % d).any():
                chosen = np.where(chosen.any(1, keepdims=True), chosen, row)
        axes = [(x, z) if x or z else Z_AXIS for x, z in chosen.tolist()]
        powers = product_basis(self.code, self.logicals, axes).powers
        effects = error_effects(self.generators.combine(powers))
        return _Plan(axes, [], powers[:, : self.code.k], effects, _single_errors(d, effects))

    def _next(self, plan: _Plan) -> Iterator[_Plan]:
        """Yield each plan that has one more measurement in front of this one."""
        for number, support in enumerate(supports(self.generators, self.candidates)):
            powers = tuple(self.candidates[number].tolist())
            for order in some_orders(support, _ORDERS):
                for flagged in (False, True) if len(order) > 2 else (False,):
                    measurement = OperatorMeasurement(powers, order, flagged)
                    yield self._preceded(plan, measurement, self.operators[number])

    def _preceded(self, plan: _Plan, measurement: OperatorMeasurement, operator: Paulis) -> _Plan:
        """Return the plan with one more measurement in front, which adds a record and any flag."""
        d, flags = self.code.d, int(measurement.flagged)
        # `faults_in` has the flag in its first column. The roll moves it behind the plan's
        # readings.
        inside = np.roll(faults_in(measurement.check(), operator, plan.effects), -flags, 1)
        # Faults that come after the new measurement change neither its flag nor its record.
        later = np.pad(plan.faults, ((0, 0), (0, flags + 1)))
        unflagged = np.pad(plan.effects, ((0, 0), (0, 0), (0, flags)))
        effects = np.concatenate([unflagged, error_effects(operator)], 2)
        powers = np.vstack(
            [np.pad(plan.powers, ((0, flags), (0, 0))), measurement.powers[: self.code.k]]
        )
        faults = np.vstack([later, with_each_record(inside, d)])
        return _Plan(plan.axes, [measurement, *plan.measurements], powers, effects, faults)

    def _flaws(self, plan: _Plan) -> tuple[int, int]:
        """Count the logical values that the plan leaves unread, and its failing pairs."""
        d = self.code.d
        values, detectors = values_and_detectors(plan.powers, d)
        if not self.can_protect:
            return self.code.k - len(values), 0
        faults = np.vstack([plan.faults, _single_errors(d, plan.effects)])
        detected = modular.product(faults, detectors.T) % d
        # Two faults with equal detectors differ in the logical values, unless all their readings
        # are equal too. So the subtraction counts the pairs in which one fault and the inverse of
        # the other fail.
        return self.code.k - len(values), _equal_pairs(detected) - _equal_pairs(faults)


def _equal_pairs(rows: Array) -> int:
    """Count the pairs of equal rows."""
    counts = np.unique(fingerprints(rows), return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2


def _single_errors(d: int, effects: Array) -> Array:
    """Return a row with the effect of each Pauli on each qudit, the identity included."""
    return np.asarray((modular.digits(d, 2) @ effects).reshape(-1, effects.shape[2]) % d)
