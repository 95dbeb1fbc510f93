"""This module finds a fault-tolerant readout of the logical qudits of any small stabilizer code.

Last of all, each qudit is read along some axis. On a CSS code that shows the logical values and all
the checks that guard them. On another code it shows too little, so ancillas first measure other
forms of the logical operators, or checks.

Every reading is a . v + b . s, for the logical values v and the syndrome s. So k sums of the
readings give v, and all others are detectors. Measurements are put in front until no two faults
change v and trip no detector. After Delfosse and Reichardt, arXiv:2008.05051, who list such
sequences for some qubit codes.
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
_CANDIDATES = 12  # the light logical operators, and stabilizers, to try for each logical qudit
_ORDERS = 2  # the orders of its qudits that each operator is tried in
_WIDTH = 4  # the plans that the beam holds
_MOST_STEPS = 12  # measurements for each logical qudit
_PAIR_COST = 4.0  # about the entanglers that it takes to leave 1 / e of the failing pairs


class LogicalReadout(NamedTuple):
    """This holds a readout of the logical qudits in one basis.

    Ancillas take the `measurements` of the `generators`, and then each qudit is read.
    """

    generators: Paulis  # the logical operators, and then the measured checks
    measurements: list[OperatorMeasurement]
    final: ProductBasis


class _Plan(NamedTuple):
    """This is the end of a readout. Its readings are the final ones, then earlier and earlier ones.

    `powers` has those of the logical operators in each reading. `effects` has what each error
    before it adds to the readings, and `faults` what each fault in it adds.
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
    """Return the shortest readout that is found, of the logical operators "z" or "x"."""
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
    """Return the sums of some readings that give the logical values, and those that hold none.

    `powers` has a row for each reading. The first readings are preferred for the values.
    """
    _, transform, pivots = modular.reduce_tracked(powers, d)
    return transform[: len(pivots)], transform[len(pivots) :]


class _Search:
    """This is a beam search, which puts one more measurement in front in each step."""

    def __init__(self, code: StabilizerCode, logicals: Paulis) -> None:
        self.code, self.logicals, self.generators = code, logicals, logicals + code.measured
        independent = logicals + code.checks
        light = light_products(independent, code.k, _CANDIDATES * code.k)
        self.candidates = np.pad(light, ((0, 0), (0, len(self.generators) - len(independent))))
        self.operators = self.generators.combine(self.candidates)
        self.can_protect = distance(code).upper > 2

    def best(self) -> _Plan:
        """Return the cheapest plan with no failing pair of faults, or else with the fewest."""
        logical = np.flatnonzero(self.candidates[:, : self.code.k].any(1))
        plans = [self._start(first) for first in logical[:_CANDIDATES].tolist()]
        best, least = plans[0], (math.inf, math.inf, math.inf)
        for _ in range(_MOST_STEPS * self.code.k):
            rated = [(*self._flaws(plan), plan.cost, plan) for plan in plans]
            for unread, pairs, cost, plan in rated:
                if (unread, pairs, cost) < least:
                    best, least = plan, (unread, pairs, cost)
            limit = math.inf if any(least[:2]) else least[2]
            ranked = {
                (unread, round(cost + _PAIR_COST * math.log1p(pairs), 9)): plan
                for unread, pairs, cost, plan in rated
                if cost < limit
            }
            plans = [new for key in sorted(ranked)[:_WIDTH] for new in self._next(ranked[key])]
            plans = [plan for plan in plans if plan.cost < limit]
        return best

    def _start(self, first: int) -> _Plan:
        """Read the qudits along one light logical operator, and along others that fit to it."""
        d, local = self.code.d, np.stack([self.operators.x, self.operators.z], 2)
        chosen = local[first].copy()
        for row in local:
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
        """Return the plan after one more measurement, whose flag and record are new readings."""
        d, flags = self.code.d, int(measurement.flagged)
        inside = np.roll(faults_in(measurement.check(), operator, plan.effects), -flags, 1)
        later = np.pad(plan.faults, ((0, 0), (0, flags + 1)))
        unflagged = np.pad(plan.effects, ((0, 0), (0, 0), (0, flags)))
        effects = np.concatenate([unflagged, error_effects(operator)], 2)
        powers = np.vstack(
            [np.pad(plan.powers, ((0, flags), (0, 0))), measurement.powers[: self.code.k]]
        )
        faults = np.vstack([later, with_each_record(inside, d)])
        return _Plan(plan.axes, [measurement, *plan.measurements], powers, effects, faults)

    def _flaws(self, plan: _Plan) -> tuple[int, int]:
        """Return how many logical values the plan does not read, and how many pairs fail it."""
        d = self.code.d
        values, detectors = values_and_detectors(plan.powers, d)
        if not self.can_protect:
            return self.code.k - len(values), 0
        faults = np.vstack([plan.faults, _single_errors(d, plan.effects)])
        detected = modular.product(faults, detectors.T) % d
        return self.code.k - len(values), _equal_pairs(detected) - _equal_pairs(faults)


def _equal_pairs(rows: Array) -> int:
    """Count the pairs of equal rows."""
    counts = np.unique(fingerprints(rows), return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2


def _single_errors(d: int, effects: Array) -> Array:
    """Return the effect of each Pauli on each qudit."""
    return np.asarray((modular.digits(d, 2) @ effects).reshape(-1, effects.shape[2]) % d)
