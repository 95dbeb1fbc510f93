"""This module finds a short encoder of a logical state, and the measurements that verify it.

A stabilizer state of n qudits has n generators, and an error on it is known by its syndrome s on
those. The error is *harmful* unless an error on one qudit has the same syndrome. On a CSS code,
whose X and Z errors are corrected apart, each of the two parts may lie on its own qudit.

Measuring the product of the generators with the powers c sees the error if c . s != 0 mod d. So the
measurements must cover the harmful syndromes that single faults in the encoder leave. The hook
errors of one measurement need a later one, or a flag. Last, no second fault may both hide the first
from the measurements and complete it to a logical operator, so that the circuit's distance is 3.
That last test is left out if the code's distance is below 3, or if a plan has over 2 n
measurements.

The method follows Goto, Sci. Rep. 6, 19578 (2016), and Peham et al., PRX Quantum 6, 020330 (2025),
who treat qubit CSS codes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.clifford import TrackedPaulis
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import as_clifford
from qudit_compiler.circuit.op import Op, count_entanglers, inverse, is_entangler
from qudit_compiler.codes.css import css_axes, css_form
from qudit_compiler.codes.distance import distance
from qudit_compiler.codes.encoder_search import Move, is_searchable, random_encoders
from qudit_compiler.codes.encoders import encoder_from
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

_KIND = "preparations"  # the folder in the disk cache
_CANDIDATES = 400  # the low-weight logical operators that are tried, and as many stabilizers
_WIDTH = 40  # the plans that the beam holds
_BRANCHES = 6  # the most promising operators, which are tried after each plan
_ORDERS = 24  # the orders of an operator's qudits that are tried
_KEPT_ORDERS = 2  # of those, the ones with the fewest harmful hook errors that are kept


class Verified(NamedTuple):
    """This holds a verified preparation of a logical state.

    The `encoder` makes the state from |0...0>. The `measurements` of its `generators` read 0.
    """

    generators: Paulis
    encoder: list[Op]
    measurements: list[OperatorMeasurement]


class _Plan(NamedTuple):
    """This is an encoder by its `moves`, and its measurements so far.

    `faults` has a row for each syndrome that a fault in the encoder leaves. `missed` has the
    harmful syndromes that no measurement detects yet. `cost` is in entanglers.
    """

    cost: float
    moves: list[Move]
    faults: Array
    measurements: list[OperatorMeasurement]
    missed: Array


@lru_cache(maxsize=32)
def verified_state(code: StabilizerCode, basis: str) -> Verified:
    """Return the cheapest verified encoder found of the logical 0 in the basis "z" or "x"."""
    generators = (code.zs if basis == "z" else code.xs) + code.checks
    state = StabilizerCode(generators, generators[:0], generators[:0])
    content = [disk.source_digest(), code.content, basis]
    if (stored := disk.load(_KIND, content)) is None:
        best = _Search(code, state).best()
        disk.store(_KIND, content, stored := [best.moves, best.measurements])
    moves, steps = stored
    measurements = [OperatorMeasurement(tuple(p), tuple(order), flag) for p, order, flag in steps]
    return Verified(generators, encoder_from(state, moves).ops, measurements)


class _Search:
    """This is a beam search, which begins with all the encoders and adds a measurement a step."""

    def __init__(self, code: StabilizerCode, state: StabilizerCode) -> None:
        self.d, self.state, self.generators = code.d, state, state.checks
        self.effects = error_effects(self.generators)
        self.harmless = fingerprints(_harmless_syndromes(code, self.effects))
        self.candidates = light_products(self.generators, code.k, _CANDIDATES)
        self.supports = supports(self.generators, self.candidates)
        self.weights = self.supports.sum(1)
        self.circuits = cache(self._circuits)
        self.k, self.can_protect = code.k, distance(code).upper > 2

    def best(self) -> _Plan:
        """Return the cheapest plan that misses no harmful fault."""
        searched = random_encoders(self.state, None) if is_searchable(self.state) else []
        # The empty list of moves stands for the encoder that Gaussian elimination gives.
        plans, best = [self._start(moves) for moves in (*searched, [])], None
        while plans:
            plans.sort(key=lambda plan: plan.cost)
            for index, plan in enumerate(plans):
                if not len(plan.missed) and (best is None or plan.cost < best.cost):
                    plans[index] = plan._replace(missed=self._left_by_pairs(plan))
                    best = best if len(plans[index].missed) else plan
            # One more measurement costs at least the weight of the first candidate, which is least.
            limit = best.cost - self.weights[0] if best else math.inf
            distinct = {
                (plan.cost, np.sort(fingerprints(plan.missed)).tobytes()): plan
                for plan in plans
                if len(plan.missed) and plan.cost < limit
            }
            beam = sorted(distinct.values(), key=lambda p: p.cost + self._cost_left(len(p.missed)))
            is_first = not plans[0].measurements
            plans = [new for old in beam[: None if is_first else _WIDTH] for new in self._next(old)]
        assert best  # the generators, with flags, see every error
        return best

    def _start(self, moves: list[Move]) -> _Plan:
        """Return the plan of an encoder alone, with the syndromes of its entanglers' faults."""
        encoder = encoder_from(self.state, moves).ops
        tracked = TrackedPaulis(self.generators)
        faults = [np.zeros((0, self.state.n), int)]
        every_pauli = modular.digits(self.d, 4)  # on an entangler's two wires
        # The generators are followed backwards, so that each entangler's faults can be compared
        # with the generators as they are just after that gate.
        for op in inverse(encoder):
            if is_entangler(op):
                effects = error_effects(tracked.paulis)[list(op.wires)]
                faults.append(every_pauli @ effects.reshape(4, -1))
            tracked.apply(as_clifford(op.gate), op.wires)
        lines = modular.distinct_lines(np.vstack(faults), self.d)
        return _Plan(count_entanglers(encoder), moves, lines, [], self._harmful(lines))

    def _next(self, plan: _Plan) -> Iterator[_Plan]:
        """Yield plans with one more measurement, each of which sees some missed errors."""
        is_missed = modular.product(self.candidates, plan.missed.T) % self.d == 0
        counts = is_missed.sum(1)
        useful = np.flatnonzero(counts < len(plan.missed))
        costs = (self.weights + self._cost_left(counts))[useful]
        promising = useful[np.argsort(costs, kind="stable")[:_BRANCHES]]
        may_add_hooks = len(plan.measurements) < self.state.n  # so that the search ends
        for number in dict.fromkeys([*promising.tolist(), int(counts.argmin())]):
            for measurement, hooks in self.circuits(number):
                if may_add_hooks or not len(hooks):
                    missed = np.vstack([plan.missed[is_missed[number]], hooks])
                    cost = plan.cost + measurement.cost
                    measurements = [*plan.measurements, measurement]
                    yield _Plan(cost, plan.moves, plan.faults, measurements, missed)

    def _left_by_pairs(self, plan: _Plan) -> Array:
        """Return the logical errors that two faults can leave, unseen by records and checks."""
        d, n = self.d, self.state.n
        if not self.can_protect or len(plan.measurements) > 2 * n:
            return plan.missed
        # Each row has a fault's syndrome, and then its records and flags.
        rows = np.vstack([np.zeros((1, n), int), *(power * plan.faults for power in range(1, d))])
        for measurement in plan.measurements:
            operator = self.generators.combine(np.array([measurement.powers]))
            faults = faults_in(measurement.check(), operator, self.effects)
            flags, left = np.hsplit(faults, [measurement.flagged])
            inside = np.hstack([left, np.zeros((len(left), rows.shape[1] - n), int), flags])
            rows = np.column_stack([rows, np.zeros((len(rows), flags.shape[1]), int)])
            earlier = np.column_stack([rows, rows[:, :n] @ measurement.powers])
            rows = np.vstack([earlier, with_each_record(inside, d)])
        # The first k generators are logical operators. Two faults that agree in all other columns,
        # but differ in these, make a logical error that nothing detects.
        logical, detected = np.hsplit(rows % d, [self.k])
        _, firsts, groups = np.unique(
            fingerprints(detected), return_index=True, return_inverse=True
        )
        errors = np.pad(logical - logical[firsts[groups]], ((0, 0), (0, n - self.k)))
        return modular.distinct_lines(errors, d)

    def _circuits(self, number: int) -> list[tuple[OperatorMeasurement, Array]]:
        """Return some circuits that measure a candidate, each with its harmful hook errors."""
        powers, circuits = self.candidates[number], []
        operator = self.generators.combine(powers[None])
        for order in some_orders(self.supports[number], _ORDERS):
            measurement = OperatorMeasurement(tuple(powers.tolist()), order, flagged=False)
            hooks = self._harmful(faults_in(measurement.check(), operator, self.effects))
            if not len(hooks):
                return [(measurement, hooks)]
            circuits.append((measurement, hooks))
        # Every order has harmful hook errors. So the best orders are returned, and also a flagged
        # circuit, whose flag detects those errors.
        circuits.sort(key=lambda pair: len(pair[1]))
        return [*circuits[:_KEPT_ORDERS], (measurement._replace(flagged=True), circuits[0][1][:0])]

    def _harmful(self, syndromes: Array) -> Array:
        """Return the harmful ones among some syndromes, with multiples of one listed once."""
        lines = modular.distinct_lines(syndromes, self.d)
        return np.asarray(lines[~np.isin(fingerprints(lines), self.harmless)])

    def _cost_left(self, missed: Array | int) -> Array:
        """Estimate the entanglers that are still needed to detect so many `missed` syndromes.

        It assumes that a well-chosen measurement leaves the share 1 / d^2 of them undetected.
        """
        measurements = 1 + np.log(np.maximum(missed, 1)) / math.log(self.d**2)
        return np.asarray(np.where(missed, self.weights[0] * measurements, 0))


def _harmless_syndromes(code: StabilizerCode, effects: Array) -> Array:
    """Return the syndromes of errors on one qudit.

    On a CSS code, an X error on one qudit together with a Z error on another is harmless too.
    """
    d, width = code.d, effects.shape[2]
    if css_form(code) is None:
        return np.asarray((modular.digits(d, 2) @ effects).reshape(-1, width) % d)
    of_x, of_z = (
        np.einsum("p,qa,qas->pqs", range(d), np.array(css_axes(code, is_z)), effects)
        for is_z in (False, True)
    )
    return np.asarray((of_x.reshape(-1, 1, width) + of_z.reshape(-1, width)).reshape(-1, width) % d)
