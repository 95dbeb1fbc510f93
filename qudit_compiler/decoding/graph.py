"""This module holds the decoding graph, in which errors are edges that carry charge mod d.

Its nodes are the checks, or detectors, and the boundary. A *logical cycle* is a cycle of edges that
moves an observable.

Each check has a `scale` that turns its value into a charge, chosen so that every edge adds a charge
at one end and takes it from the other. The boundary, which is the last node, takes any charge. An
undetected error is then a flow, and the lightest one that moves an observable is a cycle.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Graph:
    """This is a decoding graph mod d.

    `ends` has the two nodes of each edge, the lower first, and `scale` a factor for each check.
    `shifts` has what an edge adds to the observables when it puts a charge of 1 on its first end.
    """

    d: int
    ends: Array
    scale: Array
    shifts: Array

    @classmethod
    def of(cls, d: int, checks: int, ends: Array, values: Array, shifts: Array) -> Graph | None:
        """Build the graph of errors that each add two `values` to two `ends`, the lower first.

        The node of the number `checks` is the boundary. Return None if a value has no inverse mod
        d, or if no scale makes the two charges of every edge cancel.
        """
        inverse, scale = inverses(d), np.ones(checks + 1, int)
        if not inverse[values[ends < checks]].all():
            return None
        inner = ends[:, 1] < checks
        if d > 2:
            # An edge needs scale[b] / scale[a] = -at_a / at_b. These ratios are multiplied along a
            # spanning tree, in which each component hangs from the boundary. Then all edges are
            # checked.
            (a, b), (at_a, at_b) = ends[inner].T, values[inner].astype(int).T
            firsts = np.unique(components(ends, checks), return_index=True)[1]
            hung = np.vstack([ends[inner], np.column_stack([firsts, [checks] * len(firsts)])])
            ratios = np.append(-at_a * inverse[at_b] % d, [1] * len(firsts))
            parents, edges, is_forward = _tree(_adjacency(hung, checks + 1), checks)
            steps = np.append(ratios, 1)[edges]
            scale = _along(
                parents, np.where(is_forward, steps, inverse[steps]), lambda x, y: x * y % d
            )
            if ((scale[a] * at_a + scale[b] * at_b) % d).any():
                return None
        # This multiple of an error puts a charge of 1 on its first end.
        unit = np.where(ends[:, 0] < checks, inverse[scale[ends[:, 0]] * values[:, 0] % d], 1)
        return cls(
            d, ends, scale[:checks], (shifts * unit.astype(np.uint8)[:, None] % d).astype(np.uint8)
        )

    @classmethod
    def of_matrix(cls, checks: Array, logicals: Array, d: int) -> Graph | None:
        """Build the graph from two matrices with a column for each error.

        `checks` has what the errors add to the checks, and `logicals` what they add to the
        observables. Return None if there is no check, if an error trips more than two, or if `of`
        finds no graph.
        """
        if not len(checks) or (np.count_nonzero(checks, axis=0) > 2).any():
            return None
        errors, rows = np.nonzero(checks.T)
        ends, values = np.full((2, checks.shape[1], 2), len(checks))
        # The side is 0 for an error's first check, and 1 for its second.
        side = np.append(False, np.diff(errors) == 0)[: len(errors)].astype(int)
        ends[errors, side], values[errors, side] = rows, checks[rows, errors]
        return cls.of(d, len(checks), ends, values % d, logicals.T)

    def with_error(self, tripped: Array, shifts: Array) -> Graph | None:
        """Return the graph with this error as one more edge, the last, or None if it is no edge."""
        ends = np.flatnonzero(tripped)
        charges = self.scale[ends] * tripped[ends] % self.d
        unit = inverses(self.d)[np.append(charges, 1)[0]]
        if len(ends) > 2 or not unit or (len(ends) == 2 and charges.sum() % self.d):
            return None
        edge = np.append(ends, [self.boundary] * 2)[:2]
        all_shifts = np.vstack([self.shifts, shifts * unit % self.d])
        return Graph(self.d, np.vstack([self.ends, edge]), self.scale, all_shifts)

    @property
    def boundary(self) -> int:
        """Return the boundary's number as a node, which is also the number of checks."""
        return len(self.scale)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Return a matrix with 1 + the index of the edge between two nodes, negated if reversed."""
        return _adjacency(self.ends, self.boundary + 1)

    def shortest_cycle(self, root: int) -> int | None:
        """Return the length of a logical cycle that is found from this node, or None.

        It is no longer than any logical cycle through the node, but need not pass through it.
        """
        return len(self._cycle(root)) or None

    def lightest(self) -> dict[int, int]:
        """Return the edges of a shortest logical cycle, if there is one, each with its flow.

        The search starts from the boundary, and from a few other nodes. A logical cycle that avoids
        the boundary has an edge that closes a logical cycle in any spanning forest. So one end of
        each such edge is enough.
        """
        inner = self.ends[:, 1] < self.boundary
        firsts = np.unique(components(self.ends, self.boundary), return_index=True)[1]
        hooks = np.column_stack([firsts, np.full(len(firsts), self.boundary)])
        hung = replace(
            self,
            ends=np.vstack([self.ends[inner], hooks]),
            shifts=np.pad(self.shifts[inner], [(0, len(firsts)), (0, 0)]),
        )
        roots = hung.ends[hung._closing(*_tree(hung.adjacency, self.boundary))[1], 1]
        cycles = map(self._cycle, [self.boundary, *np.unique(roots).tolist()])
        return min(filter(None, cycles), key=len, default={})

    def effects(self, flows: dict[int, int]) -> Array:
        """Return a row for each edge, with what its flow adds to the checks and the observables."""
        edges, amounts = list(flows), np.array([*flows.values()], int)[:, None]
        charges = np.zeros((len(edges), self.boundary + 1), int)
        np.put_along_axis(charges, self.ends[edges], amounts * [1, -1], 1)
        values = charges[:, :-1] * inverses(self.d)[self.scale]
        return np.asarray(np.hstack([values, amounts * self.shifts[edges]]) % self.d)

    def _cycle(self, root: int) -> dict[int, int]:
        """Return the flows of a logical cycle that one edge closes in the tree from `root`."""
        parents, edges, is_forward = tree = _tree(self.adjacency, root)
        depth, closing = self._closing(*tree)
        # Only the edges that the tree from this root reaches count.
        closing = closing[(edges >= 0)[self.ends[closing]].any(1) | (self.ends[closing, 0] == root)]
        if not len(closing):
            return {}
        edge = int(closing[depth[self.ends[closing]].sum(1).argmin()])
        flows, (tail, head) = {edge: 1}, self.ends[edge].tolist()
        # The cycle follows the tree from both ends of that edge, until the two paths meet.
        while tail != head:
            if depth[tail] >= depth[head]:
                flows[int(edges[tail])], tail = 1 if is_forward[tail] else -1, parents[tail]
            else:
                flows[int(edges[head])], head = -1 if is_forward[head] else 1, parents[head]
        return flows

    def _closing(self, parents: Array, edges: Array, is_forward: Array) -> tuple[Array, Array]:
        """Return each node's depth in a tree, and the edges that close a logical cycle in it."""
        steps = self.shifts[edges] * (np.where(is_forward, 1, -1) * (edges >= 0))[:, None]
        sums = _along(parents, np.column_stack([edges >= 0, steps]), np.add)
        (tails, heads), potential = self.ends.T, sums[:, 1:]
        # A node's potential is the shift along the tree from the root. So this is the shift around
        # the cycle that each edge closes.
        twists = (potential[tails] + self.shifts - potential[heads]) % self.d
        return sums[:, 0], np.flatnonzero(twists.any(1))


def components(ends: Array, checks: int) -> Array:
    """Return the number of each check's connected component. The boundary joins nothing."""
    inner = _adjacency(ends[ends[:, 1] < checks], checks)
    return np.asarray(connected_components(inner, directed=False)[1])


def _adjacency(ends: Array, nodes: int) -> sparse.csr_array:
    """Return a matrix with 1 + the index of an edge between two nodes, or 0 if there is none.

    The entry is negative against the edge's direction.
    """
    firsts = np.unique(ends[:, 0] * nodes + ends[:, 1], return_index=True)[1]
    forward = sparse.csr_array((firsts + 1.0, tuple(ends[firsts].T)), (nodes, nodes))
    return sparse.csr_array(forward - forward.T)


def _tree(adjacency: sparse.csr_array, root: int) -> tuple[Array, Array, Array]:
    """Return the tree of shortest paths from `root`, as three arrays by node.

    They hold its parent, the edge to that or -1, and whether that edge points away from the root.
    """
    parents = breadth_first_order(adjacency, root)[1]
    children = np.flatnonzero(parents >= 0)
    numbers = np.zeros(len(parents), int)
    if len(children):
        numbers[children] = adjacency[parents[children], children]
    return np.where(parents < 0, root, parents), np.abs(numbers) - 1, numbers > 0


def _along(parents: Array, steps: Array, join: Callable[[Array, Array], Array]) -> Array:
    """Return for each node the `join` of the steps from the root to it, by pointer doubling."""
    while (parents != parents[parents]).any():
        steps, parents = join(steps, steps[parents]), parents[parents]
    return steps
