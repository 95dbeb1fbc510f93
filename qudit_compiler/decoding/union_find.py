"""This module decodes on a graph by weighted union-find mod d, with correlated reweighting.

It follows Delfosse and Nickerson, Quantum 5, 595 (2021).

Clusters grow from the detectors that fire, all at one speed, until each is neutral or touches the
boundary. The edges that joined them are a forest, and peeling it gives the flow. An edge weighs

    w(f) = ln((d - 1) / p)

with p its chance. The halves of the graph are decoded in turn. As in correlated matching, p becomes
the greatest P(f | e) over the edges e of the other half's last solution, if that is more than p.

A detector's *charge* is its value times its scale (see `graph`). A cluster is *neutral* if its
charges add up to 0 mod d, and a *flow* is the charge that an edge carries. One *half* is the
graph's largest connected component, such as the X checks of a CSS code, and the other is the rest.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.decoding.edges import Decomposition
from qudit_compiler.decoding.model import Decode
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_LIGHTEST = 0.1  # the least weight of an edge, however likely it is
_TURNS = 5  # the most decodings for a shot, in which the two halves take turns


class _Graph(NamedTuple):
    """This holds the decoding graph as arrays that Numba can take.

    A node's `neighbours` and `edges` lie between two `starts`. An edge's correlated `partners`,
    with the `lowered` weights that it gives them, lie between two `bounds`. `sides` has the half
    that each detector lies in, 0 or 1.
    """

    d: int
    starts: Array
    neighbours: Array
    edges: Array
    ends: Array
    scale: Array
    shifts: Array
    weights: Array
    bounds: Array
    partners: Array
    lowered: Array
    sides: Array


def union_find(split: Decomposition) -> Decode:
    """Return a union-find decoder for a model that is split into edges."""
    graph, faults, d = split.graph, split.faults, split.graph.d
    # `joint[e, f]` sums the chances of the faults that have both edges. So its diagonal has the
    # chance of each edge, and P(f | e) is joint[e, f] / joint[e, e].
    joint = sparse.coo_array(faults.T @ (faults * split.chances[:, None]))
    chances = joint.diagonal()

    def weight(p: Array) -> Array:
        return np.asarray(np.maximum(np.log((d - 1) / p), _LIGHTEST), np.float32)

    sides = split.halves != np.bincount(split.halves).argmax()
    halves = sides[graph.ends[:, 0]]
    given, other = joint.coords
    lowered = weight(joint.data / chances[given])
    kept = (halves[given] != halves[other]) & (lowered < weight(chances)[other])
    implied = sparse.csr_array((lowered[kept], (given[kept], other[kept])), joint.shape)
    adjacency, as_int32 = graph.adjacency, partial(np.asarray, dtype=np.int32)
    arrays = _Graph(
        d,
        starts=as_int32(adjacency.indptr),
        neighbours=as_int32(adjacency.indices),
        edges=as_int32(np.abs(adjacency.data) - 1),
        ends=as_int32(graph.ends),
        scale=as_int32(graph.scale),
        shifts=np.ascontiguousarray(graph.shifts),
        weights=weight(chances),
        bounds=as_int32(implied.indptr),
        partners=as_int32(implied.indices),
        lowered=implied.data,
        sides=as_int32(sides),
    )
    return lambda syndromes: _decode(np.ascontiguousarray(syndromes), arrays)


# These are the rows of the nodes' state. A node has the root of its cluster, and the next member in
# a ring. A root has the cluster's size and total charge. A node also has a charge, a rate that is 1
# while it grows, a degree and a link in the forest, the neighbour that it will reach first, and a
# place in the heap. The last two rows list nodes: the heap, and those that have been touched.
_ROOT, _NEXT, _SIZE, _TOTAL, _CHARGE, _RATE = range(6)
_DEGREE, _LINK, _BEST, _PLACE, _HEAP, _TOUCHED = range(6, 12)
_BOUNDED = -1  # the total of a cluster that touches the boundary


@compiled
def _decode(syndromes: Array, graph: _Graph) -> Array:
    """Return the shifts of the observables, with a row for each shot."""
    shots, nodes = syndromes.shape
    result = np.zeros((shots, graph.shifts.shape[1]), np.uint8)
    state, times = np.zeros((12, nodes + 1), np.int32), np.zeros((2, nodes + 1), np.float32)
    state[_ROOT] = state[_NEXT] = np.arange(nodes + 1)
    weights = graph.weights.copy()
    fired, counts = np.empty((2, nodes), np.int32), np.zeros(2, np.int64)
    flows, lengths = np.empty((2, nodes, 2), np.int32), np.zeros(2, np.int64)
    for shot in range(shots):
        counts[:] = lengths[:] = 0
        for node in range(nodes):
            if syndromes[shot, node]:
                side = graph.sides[node]
                fired[side, counts[side]] = node
                counts[side] += 1
        for turn in range(_TURNS):
            side = turn % 2
            # A half is decoded again only if the other half has events, which may change its
            # weights.
            if not counts[side] or (turn > 1 and not counts[1 - side]):
                continue
            for index in range(lengths[1 - side]):
                edge = flows[1 - side, index, 0]
                for j in range(graph.bounds[edge], graph.bounds[edge + 1]):
                    weights[graph.partners[j]] = min(weights[graph.partners[j]], graph.lowered[j])
            touched = _grow(
                syndromes[shot], fired[side, : counts[side]], graph, weights, state, times
            )
            lengths[side] = _peel(touched, graph, state, times, flows[side])
            for index in range(lengths[1 - side]):
                edge = flows[1 - side, index, 0]
                for j in range(graph.bounds[edge], graph.bounds[edge + 1]):
                    weights[graph.partners[j]] = graph.weights[graph.partners[j]]
        for side in range(2):
            for index in range(lengths[side]):
                edge, flow = flows[side, index]
                for k in range(result.shape[1]):
                    if graph.shifts[edge, k]:
                        result[shot, k] = (result[shot, k] + flow * graph.shifts[edge, k]) % graph.d
    return result


@compiled
def _grow(
    values: Array, fired: Array, graph: _Graph, weights: Array, state: Array, times: Array
) -> int:
    """Grow clusters from the detectors that have `fired`, and return how many nodes were touched.

    A node reaches `radius + rate * time` along its edges. Each growing one waits in a heap, which
    starts at index 1, for the time at which its first edge to another cluster is covered.
    """
    root, following, size, total = state[_ROOT], state[_NEXT], state[_SIZE], state[_TOTAL]
    rate, best, place, heap = state[_RATE], state[_BEST], state[_PLACE], state[_HEAP]
    degree, link, touched, charge = state[_DEGREE], state[_LINK], state[_TOUCHED], state[_CHARGE]
    radius, due = times[0], times[1]
    starts, neighbours, edges = graph.starts, graph.neighbours, graph.edges
    d, boundary = graph.d, len(values)

    def sift(node: int, start: int, length: int) -> None:
        """Move a node from the position `start` to where it belongs in a heap of this length."""
        hole = start
        while hole > 1 and due[heap[hole >> 1]] > due[node]:
            heap[hole] = heap[hole >> 1]
            place[heap[hole]], hole = hole, hole >> 1
        while 2 * hole <= length:
            child = 2 * hole
            child += child < length and due[heap[child + 1]] < due[heap[child]]
            if due[heap[child]] >= due[node]:
                break
            heap[hole] = heap[child]
            place[heap[hole]], hole = hole, child
        heap[hole], place[node] = node, hole

    def covered(node: int, j: int) -> np.float32:
        """Return the time at which the edge to the neighbour of the index j will be covered."""
        other = neighbours[j]
        left: np.float32 = weights[edges[j]] - radius[node] - radius[other]
        # The gap closes twice as fast if the other end grows too.
        return left * np.float32(0.5 if rate[other] else 1.0)

    def schedule(node: int, length: int) -> int:
        """Put a node into the heap for its first edge, and return the heap's new length."""
        first, which = np.float32(1e30), starts[node]
        for j in range(starts[node], starts[node + 1]):
            time = covered(node, j)
            if time < first and root[neighbours[j]] != root[node]:
                first, which = time, j
        due[node], best[node] = first, which
        longer = length + int(place[node] == 0)
        sift(node, place[node] if place[node] else longer, longer)
        return longer

    count, length, growing = len(fired), 0, len(fired)
    for index, node in enumerate(fired):
        touched[index], size[node], rate[node] = node, 1, 1
        total[node] = charge[node] = values[node] * graph.scale[node] % d
    for node in fired:
        length = schedule(node, length)
    while growing:
        node = heap[1]
        time, j = due[node], best[node]
        # A node that has stopped growing leaves the heap only when it comes to the top.
        if not rate[node]:
            length -= 1
            sift(heap[length + 1], 1, length)
            place[node] = 0
            continue
        other = neighbours[j]
        # The entry may be out of date, so the edge is checked again. The 1e-3 allows for rounding.
        if root[other] != root[node] and covered(node, j) <= time + 1e-3:
            for end in (node, other):
                degree[end] += 1
                link[end] ^= edges[j]
            if other != boundary and not size[other]:
                touched[count], size[other] = other, 1
                count += 1
            large, small = root[node], root[other]
            is_bounded = other == boundary or total[small] == _BOUNDED
            merged = _BOUNDED if is_bounded else total[large] + total[small]
            merged -= d * (merged >= d)  # mod d, but `_BOUNDED` stays
            growing += (merged > 0) - 1 - rate[other]
            woken = merged > 0 and not rate[other]
            # Starting or stopping changes a node's rate. Its radius is moved to keep its reach the
            # same.
            if merged <= 0:
                for start in (large, small):
                    member = start
                    while rate[member]:
                        radius[member], rate[member] = radius[member] + time, 0
                        member = following[member]
            elif woken:
                member = small
                while not rate[member]:
                    radius[member], rate[member] = radius[member] - time, 1
                    member = following[member]
            first, last = following[small], small
            if other != boundary:
                if size[large] < size[small]:
                    large, small = small, large
                member = small
                while root[member] != large:
                    root[member], member = large, following[member]
                size[large] += size[small]
                # Exchanging two successors joins the two rings of members into one.
                following[large], following[small] = following[small], following[large]
            total[large] = merged
            while woken:
                length = schedule(first, length)
                woken = first != last
                first = following[first]
        if rate[node]:
            length = schedule(node, length)
    return count


@compiled
def _peel(count: int, graph: _Graph, state: Array, times: Array, flows: Array) -> int:
    """Put each edge that carries a charge into `flows`, with that charge, and return their number.

    This also clears the state of the `count` nodes that were touched.

    A node's link is the XOR of its edges in the forest, so a leaf's is its one edge.
    """
    charge, degree, link, touched = state[_CHARGE], state[_DEGREE], state[_LINK], state[_TOUCHED]
    boundary, length = len(charge) - 1, 0
    for index in range(count):
        node = touched[index]
        while node != boundary and degree[node] == 1:
            edge, flow = link[node], charge[node]
            other = graph.ends[edge, 0] ^ graph.ends[edge, 1] ^ node
            if flow:
                flows[length, 0], flows[length, 1] = edge, flow if node < other else graph.d - flow
                charge[other] = (charge[other] + flow) % graph.d
                length += 1
            degree[node], degree[other], link[other] = 0, degree[other] - 1, link[other] ^ edge
            node = other
    for index in range(count):
        node = touched[index]
        for row in range(_SIZE, _HEAP):
            state[row, node] = 0
        state[_ROOT, node], state[_NEXT, node], times[0, node] = node, node, 0
    return length
