"""This module assigns each gate of a syndrome round to a layer in time, with a SAT solver.

A gate is named by its check and its data qudit. `hooks.py` defines hook errors and cuts.

No wire has two gates in one layer. Two checks M and N may interleave only so that

    the sum of [M_q, N_q] over the qudits q that M reaches first = 0 mod d,

or their ancillas would stay entangled (Geher et al., PRX Quantum 5, 010348 (2024)). Of two gauge
operators that do not commute, M is the later one. The search takes the fewest layers that it can.
Then it bars the hooks that shorten the distance, as it finds them, while that leaves a solution.
It may add layers, up to `_SPARE_LAYERS` past the busiest wire's gates, for a greater distance.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pysat.solvers import Solver

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.extraction.hooks import Cut, Hooks
from qudit_compiler.codes.extraction.symmetry import gate_orbits
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array

# The solver gives up a depth after this many conflicts, which do not depend on the machine's speed.
_CONFLICTS = 30_000
# At one depth, at most this many solutions are tried, each without the bad hooks of those before.
_REPAIRS = 100
# A round may have this many layers more than its busiest wire has gates, for a greater distance.
_SPARE_LAYERS = 2
# No formula is built whose size, estimated as pairs of gates on a wire times layers, is past this.
_MOST_CLAUSES = 2_000_000
# A symmetry is used if its orbits have this many gates on average. A smaller one would bar more
# solutions than it helps to find.
_LEAST_ORBIT = 8


class Layering(NamedTuple):
    """This holds the layer of each gate of a round.

    `layers` maps each measured check's qudits, in order, to their layers. `shortened` is the least
    distance that their hook errors leave, if it is found to be below the code's, and else None.
    """

    layers: list[dict[int, int]]
    shortened: int | None


@lru_cache(maxsize=64)
def find_layers(code: StabilizerCode) -> Layering | None:
    """Return the best layers found for a round, or None if none are found.

    That is the first solution that keeps the code's distance, or else the one with the greatest
    distance. The result is None if the round has no gates, or if the solver finds no solution
    within its budget at any depth whose formula is small enough to build.
    """
    checks = code.measured
    kinds = Hooks.of(code)
    degrees = np.concatenate([checks.support.sum(0), checks.support.sum(1)])
    least_depth, pairs = int(degrees.max()), int(degrees @ degrees)
    if not 0 < pairs * least_depth <= _MOST_CLAUSES:
        return None
    barred = [frozenset([cut]) for hooks in kinds for cut in hooks.barred]
    is_x = np.asarray(kinds[0].code.measured.x.any(1)) & (len(kinds) > 1)
    orbits = gate_orbits(checks.support, is_x) if len(checks) > _LEAST_ORBIT else np.arange(1)
    is_symmetric = len(orbits) >= _LEAST_ORBIT * len(set(orbits))
    best: Layering | None = None
    depth = least_depth
    while pairs * depth <= _MOST_CLAUSES and not (best and depth > least_depth + _SPARE_LAYERS):
        for shared_orbits in [orbits, None] if is_symmetric else [None]:
            if shared_orbits is None and is_symmetric and best:
                break
            with Solver("cadical195") as solver:
                for layering in _repaired(
                    _Formula(solver, checks, depth, shared_orbits), kinds, barred
                ):
                    if layering.shortened is None:
                        return layering
                    best_distance = (best.shortened or 0) if best else 0
                    if layering.shortened > best_distance:
                        best = layering
        # The steps grow with the depth, so that dense checks take few attempts.
        depth += 1 + (depth - least_depth) // 4
    return best


def _repaired(
    formula: _Formula, kinds: list[Hooks], barred: list[frozenset[Cut]]
) -> Iterator[Layering]:
    """Yield solutions, each without the harmful hook errors that were found in earlier ones.

    The sets of cuts that cause those errors are added to `barred`.
    """
    formula.bar(barred)
    for _ in range(_REPAIRS):
        if (layers := formula.solve()) is None:
            return
        orders = [list(layer_of_qudit) for layer_of_qudit in layers]
        flaws = [lightest for hooks in kinds if (lightest := hooks.flaws(orders))]
        weight = min((flaw.weight for flaw in flaws), default=None)
        yield Layering(layers, weight)
        new = [cuts for flaw in flaws if flaw.weight == weight for cuts in flaw.sets]
        barred += new
        formula.bar(new)


class _Formula:
    """This is the SAT formula of a round with `depth` layers.

    A gate's *ladder* in `later` has a literal for each layer, which says that the gate is in that
    layer or a later one. Gates that have one number in `orbits` share a ladder, and so a layer.
    `within[check, a, b]` says that the check reaches the qudit a before b. A literal in `cuts` is
    true if the order has that cut.
    """

    def __init__(self, solver: Solver, checks: Paulis, depth: int, orbits: Array | None) -> None:
        self.solver, self.numbers = solver, itertools.count(1)
        self.true = next(self.numbers)
        solver.add_clause([self.true])
        self.supports = [np.flatnonzero(row).tolist() for row in checks.support]
        gates = [(check, q) for check, support in enumerate(self.supports) for q in support]
        ladders = defaultdict[int, list[int]](
            lambda: [self.true, *itertools.islice(self.numbers, depth - 1), -self.true]
        )
        self.later = {g: ladders[i if orbits is None else orbits[i]] for i, g in enumerate(gates)}
        for ladder in ladders.values():
            # Each literal of a ladder implies the one before it.
            solver.append_formula([a, -b] for a, b in itertools.pairwise(ladder))
        self.orders: dict[tuple[int, int], int] = {}
        self.within = {
            (check, a, b): self._order((check, a), (check, b))
            for check, support in enumerate(self.supports)
            for a, b in itertools.combinations(support, 2)
        }
        terms = defaultdict[tuple[int, int], list[tuple[int, int]]](list)
        for qudit, column in enumerate(checks.support.T):
            x, z = checks.x[:, qudit], checks.z[:, qudit]
            for a, b in itertools.combinations(np.flatnonzero(column).tolist(), 2):
                is_first = self._order((a, qudit), (b, qudit))
                if power := int(z[a] * x[b] - x[a] * z[b]) % checks.dimension:
                    terms[a, b].append((is_first, power))
        for crossings in terms.values():
            # Gauge operators that do not commute must act in their listed order. So the sum runs
            # over the qudits that the later one reaches first.
            if sum(power for _, power in crossings) % checks.dimension:
                crossings = [(-is_first, power) for is_first, power in crossings]
            self._sum_to_zero(crossings, checks.dimension)
        self.cuts: dict[Cut, int] = {}

    def solve(self) -> list[dict[int, int]] | None:
        """Return each check's layers by qudit, or None if the budget finds no solution."""
        self.solver.conf_budget(max(1, _CONFLICTS - self.solver.accum_stats()["conflicts"]))
        if not self.solver.solve_limited():
            return None
        true_literals = set(self.solver.get_model())
        # A gate in layer t has t + 1 true literals in its ladder.
        layer = {
            gate: len(true_literals.intersection(ladder)) - 1 for gate, ladder in self.later.items()
        }
        return [
            dict(sorted(((q, layer[check, q]) for q in support), key=lambda entry: entry[1]))
            for check, support in enumerate(self.supports)
        ]

    def bar(self, sets: Iterable[frozenset[Cut]]) -> None:
        """Forbid the orders that have all the cuts of any one of these sets."""
        for cuts in sets:
            ordered = sorted(cuts, key=lambda cut: (cut.check, sorted(cut.side)))
            self.solver.add_clause([-self._cut(cut) for cut in ordered])

    def _cut(self, cut: Cut) -> int:
        """Return a literal that must be true if the order has this cut."""
        if cut not in self.cuts:
            self.cuts[cut] = literal = next(self.numbers)
            across = [
                self.within[cut.check, a, b] * (1 if a in cut.side else -1)
                for a, b in itertools.combinations(self.supports[cut.check], 2)
                if (a in cut.side) != (b in cut.side)
            ]
            self.solver.append_formula(
                [literal, *(sign * is_before for is_before in across)] for sign in (1, -1)
            )
        return self.cuts[cut]

    def _order(self, first: tuple[int, int], second: tuple[int, int]) -> int:
        """Return the literal that the first gate is the earlier. If it is false, the second is."""
        ladders = self.later[first], self.later[second]
        if (key := (id(ladders[0]), id(ladders[1]))) not in self.orders:
            literal = next(self.numbers)
            self.orders |= {key: literal, (key[1], key[0]): -literal}
            for sign, (early, late) in ((-1, ladders), (1, ladders[::-1])):
                for a, b in zip(early, late[1:], strict=False):
                    self.solver.add_clause([sign * literal, -a, b])
        return self.orders[key]

    def _sum_to_zero(self, terms: list[tuple[int, int]], d: int) -> None:
        """Require that the powers of the true literals among the `terms` sum to 0 mod d.

        Each value of each partial sum has a literal, which the terms so far imply.
        """
        sums = {0: self.true}
        for count, (literal, power) in enumerate(terms, 1):
            following = defaultdict[int, int](self.numbers.__next__)
            for (total, reached), (sign, step) in itertools.product(
                sums.items(), ((-1, power), (1, 0))
            ):
                value = (total + step) % d
                # After the last term, a sum that is not 0 implies nothing, and so is forbidden.
                if count < len(terms) or value:
                    then = [following[value]] if count < len(terms) else []
                    self.solver.add_clause([-reached, sign * literal, *then])
            sums = following
