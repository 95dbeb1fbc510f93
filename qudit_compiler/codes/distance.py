"""This module finds a code's distance: exactly where that is quick, and else between bounds.

The distance is the least weight of an error that trips no check and changes the logical state.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.css import css_form, is_css
from qudit_compiler.codes.errors import layers, single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.distance import WORK, Bounds, light_sets
from qudit_compiler.decoding.graph import Graph
from qudit_compiler.decoding.model import FaultMatrix

SEARCH_BYTES = 300 * 2**20  # the memory that the errors of one weight may take in a search


def distances(code: StabilizerCode) -> dict[str, Bounds]:
    """Return the distance against "x" errors alone, against "z" alone, and against "any"."""
    return {kind: distance(code, kind) for kind in ("x", "z", "any")}


@lru_cache(maxsize=64)
def distance(code: StabilizerCode, kind: str = "any") -> Bounds:
    """Return bounds on the distance against errors of the `kind` "x", "z" or "any".

    The distance of a CSS code is the lesser of its distances against X and against Z errors.
    """
    if kind != "any":
        return _distance(code, kind)
    css = css_form(code)
    halves = [distance(css or code, each) for each in "xz"]
    upper = min(bounds.upper for bounds in halves)
    if css:
        return Bounds(min(bounds.lower for bounds in halves), upper)
    mixed = _distance(code, "any")
    return Bounds(mixed.lower, min(mixed.upper, upper))


def data_faults(code: StabilizerCode, singles: Paulis) -> FaultMatrix:
    """Return errors on single qudits, as the stabilizers and the logical operators see them."""
    tripped, shifted = (
        rows.commutators(singles).T for rows in (code.stabilizers, code.xs + code.zs)
    )
    return FaultMatrix.of(code.d, tripped, shifted)._replace(places=singles.support.argmax(1))


def is_degenerate(code: StabilizerCode, distance: Bounds) -> bool | None:
    """Return whether a stabilizer is lighter than the distance, or None if that is not settled.

    In a subsystem code, any operator of the gauge group counts too.
    """
    if code.checks.support.sum(1).min(initial=code.n) < distance.lower:
        return True
    # With these as the logical operators, the search finds any operator but the identity that
    # commutes with all the code's rows.
    everything = Paulis.of(code.d, np.eye(2 * code.n, dtype=int))
    lightest = [
        _search(single_errors(code.d, code.n, kind), code.rows, everything, distance.upper)
        for kind in (("x", "z") if is_css(code) else ("any",))
    ]
    if any(found and weight < distance.lower for weight, found in lightest):
        return True
    return False if min(weight for weight, _ in lightest) >= distance.upper else None


def _distance(code: StabilizerCode, kind: str) -> Bounds:
    """Return bounds on the distance, from the quickest method that settles it.

    The methods are the shortest logical cycle of a decoding graph, a search that meets in the
    middle, and a search through connected clusters of errors.
    """
    logicals = code.xs + code.zs
    if kind != "any":
        parts = [rows.z if kind == "x" else rows.x for rows in (code.checks, logicals)]
        graph = Graph.of_matrix(parts[0], parts[1], code.d)
        if graph and (length := len(graph.lightest())):
            return Bounds(length, length)
    upper = _sampled_weight(code, kind)
    singles = single_errors(code.d, code.n, kind)
    weight, found = _search(singles, code.checks, logicals, upper)
    if not found and weight < upper:
        from qudit_compiler.decoding.clusters import decoded_set

        faults = data_faults(code, singles)
        basic = faults.only(np.flatnonzero(singles.xz.sum(1) == 1))
        # BP-OSD may lower the upper bound. A larger code gets fewer trials, to bound the time.
        trials = int(np.clip(2 * 10**8 // (code.d * len(basic.places) ** 2), 20, 400))
        if (times := decoded_set(basic, trials)) is not None:
            upper = min(upper, len(set(basic.places[times != 0])))
        weight, sets = light_sets(faults, range(weight, upper), WORK)
        found = len(sets) > 0
    return Bounds(min(weight, upper), weight if found else upper)


def _search(singles: Paulis, checks: Paulis, logicals: Paulis, enough: int) -> tuple[int, bool]:
    """Return the least weight of a logical operator and True, or a lower bound and False.

    The search meets in the middle: such an operator is the quotient of two errors with one
    syndrome.
    """
    lower = 1
    for layer in layers(singles, checks, logicals, SEARCH_BYTES):
        if layer.clash:
            return len(layer.clash[0]) + len(layer.clash[1]), True
        # If no two errors up to the weight t clash, the distance is at least 2 t + 1.
        lower += 2
        if lower >= enough:
            break
    return lower, False


def _sampled_weight(code: StabilizerCode, kind: str) -> int:
    """Return an upper bound on the distance, from logical operators that are found at random.

    Each trial orders the qudits at random, and solves by elimination for the operators that commute
    with the checks. The rows of such a basis tend to have a low weight.
    """
    d, n, rng = code.d, code.n, np.random.default_rng(0)
    halves = {"x": [0], "z": [n], "any": [0, n]}[kind]
    test = np.hstack([code.checks.z, -code.checks.x])
    best = n
    # An elimination takes about n^3 steps, so a large code gets fewer trials.
    for _ in range(max(1, min(4 * n, 4000 // n, 2 * 10**8 // n**3))):
        columns = (rng.permutation(n)[:, None] + halves).ravel()
        solutions = modular.null_space(test[:, columns], d)
        rows = np.zeros((len(solutions), 2 * n), int)
        rows[:, columns] = solutions
        paulis = Paulis.of(d, rows)
        logical = paulis.commutators(code.xs + code.zs).any(1)
        logical &= ~paulis.commutators(code.checks).any(1)
        best = int(paulis.support[logical].sum(1).min(initial=best))
    return best
