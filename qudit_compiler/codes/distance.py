"""The distance of a code: exactly where that is quick, otherwise between bounds."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.errors import layers, single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array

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
        if (length := shortest_cycle(parts[0], parts[1], code.d)) is not None:
            return Bounds(length, length)
    upper = _sampled_weight(code, kind)
    weight, found = _search(single_errors(code.d, code.n, kind), code.checks, logicals, upper)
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
    for _ in range(max(10, 4000 // n)):
        columns = (rng.permutation(n)[:, None] + halves).ravel()
        solutions = modular.null_space(test[:, columns], d)
        rows = np.zeros((len(solutions), 2 * n), int)
        rows[:, columns] = solutions
        paulis = Paulis.of(d, rows)
        logical = paulis.commutators(code.xs + code.zs).any(1)
        logical &= ~paulis.commutators(code.checks).any(1)
        best = int(paulis.support[logical].sum(1).min(initial=best))
    return best


def shortest_cycle(
    checks: Array, logicals: Array, d: int, through: Iterable[int] | None = None
) -> int | None:
    """The distance when errors are edges between checks, as in repetition and surface codes.

    Each column is an error. If every column has at most two entries, and the checks can be scaled
    so that those are opposite, undetected errors are flows, and the lightest logical one is a
    cycle. Otherwise the result is None. `through` keeps to cycles that meet those columns.
    """
    boundary, inverse = len(checks), modular.inverses(d)
    if (np.count_nonzero(checks, axis=0) > 2).any() or not inverse[checks[checks != 0]].all():
        return None
    ends = [[*np.flatnonzero(column).tolist(), boundary, boundary][:2] for column in checks.T]
    links: list[list[tuple[int, int]]] = [[] for _ in range(boundary + 1)]
    for edge, (a, b) in enumerate(ends):
        links[a].append((b, edge))
        links[b].append((a, edge))
    scale = _balancing_scale(checks, links, d)
    if scale is None:
        return None
    # The logical effect of one unit of flow from an edge's first end to its second.
    unit = [
        1 if a == boundary else inverse[scale[a] * checks[a, e] % d]
        for e, (a, _) in enumerate(ends)
    ]
    effect = logicals.T * np.array(unit)[:, None] % d
    tails, heads = np.array(ends).T
    best = len(ends)
    for root in range(boundary + 1) if through is None else {ends[edge][0] for edge in through}:
        depth = np.full(boundary + 1, len(ends))
        potential = np.zeros((boundary + 1, len(logicals)), int)
        depth[root], queue, reached = 0, deque([root]), {root}
        while queue:
            node = queue.popleft()
            for other, edge in links[node]:
                if other not in reached:
                    reached.add(other)
                    queue.append(other)
                    depth[other] = depth[node] + 1
                    step = effect[edge] if ends[edge][0] == node else -effect[edge]
                    potential[other] = potential[node] + step
        closing = ((potential[tails] + effect - potential[heads]) % d).any(1)
        best = int((depth[tails] + depth[heads] + 1)[closing].min(initial=best))
    return best


def _balancing_scale(checks: Array, links: list[list[tuple[int, int]]], d: int) -> list[int] | None:
    scale, inverse, entries = [0] * len(checks), modular.inverses(d).tolist(), checks.tolist()
    for start in range(len(checks)):
        stack = [] if scale[start] else [start]
        scale[start] = scale[start] or 1
        while stack:
            node = stack.pop()
            for other, edge in links[node]:
                if other < len(checks):
                    needed = -scale[node] * entries[node][edge] * inverse[entries[other][edge]] % d
                    if not scale[other]:
                        scale[other] = needed
                        stack.append(other)
                    elif scale[other] != needed:
                        return None
    return scale
