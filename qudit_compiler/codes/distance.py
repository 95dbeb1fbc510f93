"""The distance of a code: exactly where that is quick, otherwise between bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.errors import layers, single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.graph import Graph

SEARCH_BYTES = 300 * 2**20


@dataclass(frozen=True)
class Bounds:
    lower: int
    upper: int

    @property
    def exact(self) -> int | None:
        return self.lower if self.lower == self.upper else None


def is_css(code: StabilizerCode) -> bool:
    """Whether the group has all-X and all-Z generators, whichever were given."""
    ranks = (len(modular.row_reduce(part, code.d)[1]) for part in (code.checks.x, code.checks.z))
    halves = np.hstack([code.checks.x, 0 * code.checks.x])
    return sum(ranks) == len(code.checks) and (
        modular.express(halves, code.checks.xz, code.d) is not None
    )


def distances(code: StabilizerCode) -> dict[str, Bounds]:
    """The least weight of a logical operator: of "any" kind, of "x" alone and of "z" alone."""
    found = {kind: _distance(code, kind) for kind in ("x", "z")}
    upper = min(bounds.upper for bounds in found.values())
    if is_css(code):
        return found | {"any": Bounds(min(bounds.lower for bounds in found.values()), upper)}
    mixed = _distance(code, "any")
    return found | {"any": Bounds(mixed.lower, min(mixed.upper, upper))}


def is_degenerate(code: StabilizerCode, distance: Bounds) -> bool | None:
    """Whether a stabilizer is lighter than the distance; None if that could not be settled."""
    if code.checks.support.sum(1).min(initial=code.n) < distance.lower:
        return True
    everything = Paulis.of(code.d, np.eye(2 * code.n, dtype=int))
    lightest = [
        _search(single_errors(code.d, code.n, kind), code.rows, everything, distance.upper)
        for kind in (("x", "z") if is_css(code) else ("any",))
    ]
    if any(found and weight < distance.lower for weight, found in lightest):
        return True
    return False if min(weight for weight, _ in lightest) >= distance.upper else None


def _distance(code: StabilizerCode, kind: str) -> Bounds:
    logicals = code.xs + code.zs
    if kind != "any":
        parts = [rows.z if kind == "x" else rows.x for rows in (code.checks, logicals)]
        graph = Graph.of_matrix(parts[0], parts[1], code.d)
        if graph and (length := graph.distance()):
            return Bounds(length, length)
    upper = _sampled_weight(code, kind)
    singles = single_errors(code.d, code.n, kind)
    weight, found = _search(singles, code.checks, logicals, upper)
    if not found and weight < upper:
        from qudit_compiler.codes.sparse_distance import decoded_weight, least_weight

        upper = min(upper, decoded_weight(singles, code.measured, logicals))
        weight, found = least_weight(singles, code.measured, logicals, weight, upper)
    return Bounds(min(weight, upper), weight if found else upper)


def _search(singles: Paulis, checks: Paulis, logicals: Paulis, enough: int) -> tuple[int, bool]:
    """Meet in the middle: a logical operator is the quotient of two errors that clash.

    Returns its least weight and True, or a lower bound and False.
    """
    lower = 1
    for layer in layers(singles, checks, logicals, SEARCH_BYTES):
        if layer.clash:
            return len(layer.clash[0]) + len(layer.clash[1]), True
        lower += 2
        if lower >= enough:
            break
    return lower, False


def _sampled_weight(code: StabilizerCode, kind: str) -> int:
    """The lightest logical operator in echelon forms over random orders of the qudits."""
    d, n, rng = code.d, code.n, np.random.default_rng(0)
    halves = {"x": [0], "z": [n], "any": [0, n]}[kind]
    test = np.hstack([code.checks.z, -code.checks.x])
    best = n
    for _ in range(max(1, min(4000 // n, 2 * 10**8 // n**3))):
        columns = (rng.permutation(n)[:, None] + halves).ravel()
        solutions = modular.null_space(test[:, columns], d)
        rows = np.zeros((len(solutions), 2 * n), int)
        rows[:, columns] = solutions
        paulis = Paulis.of(d, rows)
        logical = paulis.commutators(code.xs + code.zs).any(1)
        logical &= ~paulis.commutators(code.checks).any(1)
        best = int(paulis.support[logical].sum(1).min(initial=best))
    return best
