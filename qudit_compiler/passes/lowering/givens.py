"""This module finds Givens rotations that bring the columns of a unitary onto levels.

A Givens rotation acts on two levels. Only those on the `edges`, the transitions that can be driven,
are used.

A column is cleared into one level over a spanning tree, in at most m - 1 rotations among the m
levels that are left. Taking only levels whose removal leaves the rest connected gives at most
d (d - 1) / 2 in all on any connected graph (Brennen, O'Leary and Bullock, PRA 71, 052318, 2005).
"""

from __future__ import annotations

import cmath
import heapq
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.support.arrays import Array

Edges = tuple[tuple[int, int], ...]  # the pairs of levels that can be driven
EdgeCosts = tuple[float, ...]  # for each edge: the cost of an entangler on it, in rotations
Angles = tuple[float, ...]  # the only angles that have a pulse, in radians; if empty, all have
_ZERO = 1e-10  # an amplitude that counts as none
_EXHAUSTIVE = 3  # once only so many levels are left to clear, other orders may be tried too


class Rotation(NamedTuple):
    """This is the rotation exp(-i theta (e^(i phi) |b><a| + h.c.) / 2) of the levels a and b."""

    a: int
    b: int
    theta: float
    phi: float


def to_monomial(
    matrix: Array, edges: Edges, allowed: tuple[tuple[int, ...], ...], angles: Angles = ()
) -> tuple[list[Rotation], Array]:
    """Return rotations whose product R makes R `matrix` monomial, and that monomial matrix.

    A monomial matrix has one nonzero entry in each row and column. `allowed[level]` lists the
    columns whose entry may lie on that level. The search is greedy until `_EXHAUSTIVE` levels are
    left, so the answer need not be the shortest. Of equally short answers that it tries, the one
    that moves fewest values away from their own level wins. An answer's length is its number of
    pulses, as `in_angles` gives them.
    """
    # With no zero entry and a pulse for every angle, all orders are taken to be equally long.
    order_matters = bool(angles) or np.abs(matrix).min() < _ZERO

    def solve(
        matrix: Array, levels: frozenset[int], used: frozenset[int]
    ) -> tuple[tuple[int, int], list[Rotation], Array]:
        """Clear a column into each of the `levels`, from those that are not yet `used`.

        Return the cost as (pulses, values moved), the rotations, and the matrix after them.
        """
        if not levels:
            return (0, 0), [], matrix
        options = sorted(
            (
                len(steps := _tree(matrix[:, column], level, levels, edges)),
                column != level,
                level,
                column,
                steps,
            )
            for level in _removable(levels, edges)
            for column in allowed[level]
            if column not in used
        )
        tries_all = order_matters and len(levels) <= _EXHAUSTIVE and options[0][0] > 0
        results = []
        for _, moved, level, column, steps in options if tries_all else options[:1]:
            rotations, cleared = _clear(matrix, column, steps)
            (more, also_moved), rest, final = solve(cleared, levels - {level}, used | {column})
            count = sum(1 if _is_pulse(turn.theta, angles) else 2 for turn in rotations)
            results.append(((count + more, moved + also_moved), rotations + rest, final))
        return min(results, key=lambda result: result[0])

    return solve(matrix, frozenset(range(len(matrix))), frozenset())[1:]


def in_angles(rotations: list[Rotation], size: int, angles: Angles) -> tuple[list[Rotation], Array]:
    """Return pulses of these angles with the same product, and the levels' phases that follow.

    A rotation whose angle has no pulse becomes two pi / 2 pulses, which every site has:

    R(theta, phi) = R(pi / 2, phi + pi / 2) exp(-i theta Z / 2) R(pi / 2, phi - pi / 2), and each
    phase moves to the end by turning the later pulses' axes.
    """
    pulses, phases = list[Rotation](), np.zeros(size)
    for a, b, theta, phi in rotations:
        phi += phases[a] - phases[b]
        if _is_pulse(theta, angles):
            pulses.append(Rotation(a, b, min(angles or [theta], key=lambda x: abs(x - theta)), phi))
        else:
            half = math.pi / 2
            pulses += [Rotation(a, b, half, phi - half), Rotation(a, b, half, phi + half - theta)]
            phases[[a, b]] += -theta / 2, theta / 2
    return pulses, phases


def _is_pulse(theta: float, angles: Angles) -> bool:
    return not angles or any(abs(theta - angle) < 1e-9 for angle in angles)


def to_transition(
    matrix: Array, edges: Edges, costs: EdgeCosts, columns: tuple[int, int]
) -> tuple[list[Rotation], Array]:
    """Return rotations that bring two columns onto the levels of some transition.

    The matrix after those rotations is returned too, as in `to_monomial`.
    """
    roots = {column: best_root(matrix[:, column].tolist(), edges, costs) for column in columns}
    first, second = sorted(columns, key=lambda column: roots[column][0])
    level, levels = roots[first][1], frozenset(range(len(matrix)))
    rotations, cleared = _clear(matrix, first, _tree(matrix[:, first], level, levels, edges))
    ways = (
        (_tree(cleared[:, second], sum(edge) - level, levels - {level}, edges), cost)
        for edge, cost in zip(edges, costs, strict=True)
        if level in edge
    )
    more, final = _clear(cleared, second, min(ways, key=lambda way: len(way[0]) + way[1])[0])
    rotations += more
    for source, sink in _slide(
        frozenset(np.abs(final[:, columns]).argmax(0).tolist()), edges, costs
    ):
        more, final = _clear(final, int(np.abs(final[source]).argmax()), [(source, sink)])
        rotations += more
    return rotations, final


@lru_cache(maxsize=2**12)
def _slide(pair: frozenset[int], edges: Edges, costs: EdgeCosts) -> list[tuple[int, int]]:
    """Return steps (from, to) that move two values to another transition, if that is cheaper."""
    ways: dict[frozenset[int], list[tuple[int, int]]] = {pair: []}
    reached = [pair]
    for held in reached:
        for source in sorted(held):
            for sink in _neighbours(edges)[source]:
                if sink not in held and (moved := held - {source} | {sink}) not in ways:
                    ways[moved] = [*ways[held], (source, sink)]
                    reached.append(moved)
    options = ((ways[frozenset(edge)], cost) for edge, cost in zip(edges, costs, strict=True))
    return min(options, key=lambda way: (len(way[0]) + way[1], len(way[0])))[0]


def best_root(state: Sequence[complex], edges: Edges, costs: EdgeCosts) -> tuple[float, int]:
    """Return the least cost of gathering a state on one level, and that level.

    The cost counts the rotations, and the cost of an edge at that level. Only the levels whose
    removal leaves the others connected are tried.
    """
    return _best_root(_occupied(state), len(state), edges, costs)


@lru_cache(maxsize=2**14)
def _best_root(
    occupied: frozenset[int], size: int, edges: Edges, costs: EdgeCosts
) -> tuple[float, int]:
    levels = frozenset(range(size))
    return min(
        (len(_tree_over(occupied, root, levels, edges)) + cost, root)
        for edge, cost in zip(edges, costs, strict=True)
        for root in edge
        if root in _removable(levels, edges)
    )


def prepare(state: Array, edges: Edges) -> list[Rotation]:
    """Return rotations that turn level 0 into `state`, up to a global phase."""
    steps = _tree(state, 0, frozenset(range(len(state))), edges)
    undo = _clear(state[:, None], 0, steps)[0]
    return [turn._replace(phi=turn.phi + math.pi) for turn in reversed(undo)]


def _clear(
    matrix: Array, column: int, steps: list[tuple[int, int]]
) -> tuple[list[Rotation], Array]:
    """Return rotations that move a column's amplitude along steps (from, to), and the result."""
    matrix, rotations = matrix.astype(complex), []
    for source, sink in steps:
        x, y = complex(matrix[sink, column]), complex(matrix[source, column])
        # These angles make the source's new amplitude, s x + c y, vanish.
        half = math.atan2(abs(y), abs(x) if abs(x) > _ZERO else 0)
        phi = cmath.phase(y) - (cmath.phase(x) if abs(x) > _ZERO else 0) - math.pi / 2
        c, s = math.cos(half), -1j * math.sin(half) * cmath.exp(1j * phi)
        matrix[[sink, source]] = np.array([[c, -s.conjugate()], [s, c]]) @ matrix[[sink, source]]
        rotations.append(
            Rotation(sink, source, 2 * half, phi)
            if sink < source
            else Rotation(source, sink, 2 * half, -phi)
        )
    return rotations, matrix


def _occupied(state: Sequence[complex]) -> frozenset[int]:
    return frozenset([level for level, entry in enumerate(state) if abs(entry) > _ZERO])


def _tree(vector: Array, root: int, levels: frozenset[int], edges: Edges) -> list[tuple[int, int]]:
    """Return steps (from, to) that gather a vector's amplitudes on these `levels` in `root`."""
    return _tree_over(_occupied(vector.tolist()) & levels, root, levels, edges)


@lru_cache(maxsize=2**16)
def _tree_over(
    occupied: frozenset[int], root: int, levels: frozenset[int], edges: Edges
) -> list[tuple[int, int]]:
    """Return steps (from, to) that gather the occupied levels in `root`, through few empty ones."""
    parents: dict[int, int] = {}
    # This is Dijkstra's search from the root, by the number of empty levels and then by depth.
    frontier = [(0, 0, root, root)]
    while frontier:
        detours, depth, level, parent = heapq.heappop(frontier)
        if level not in parents:
            parents[level] = parent
            for other in _neighbours(edges)[level]:
                if other in levels:
                    heapq.heappush(
                        frontier, (detours + (other not in occupied), depth + 1, other, level)
                    )
    steps, holding = [], set(occupied)
    # Each level is emptied before its parent, so that its amplitude moves all the way to the root.
    for level, parent in reversed(parents.items()):
        if level in holding and level != root:
            steps.append((level, parent))
            holding.add(parent)
    return steps


@lru_cache(maxsize=2**10)
def _neighbours(edges: Edges) -> dict[int, list[int]]:
    result: dict[int, list[int]] = {}
    for a, b in edges:
        result.setdefault(a, []).append(b)
        result.setdefault(b, []).append(a)
    return result


@lru_cache(maxsize=2**14)
def _removable(levels: frozenset[int], edges: Edges) -> list[int]:
    """Return the levels whose removal leaves the others connected."""

    def connected(rest: frozenset[int]) -> bool:
        return len(rest) < 2 or len(_tree_over(rest, min(rest), rest, edges)) == len(rest) - 1

    return [level for level in sorted(levels) if connected(levels - {level})]
