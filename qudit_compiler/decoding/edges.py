"""This module splits faults into edges, for the decoders that work on a graph.

An *edge* is a fault that trips one or two detectors. A *place* is a fault location, and its *lines*
are its smallest faults, each up to a multiple.

A fault is a line if no other fault of its place trips only a part of its detectors. The other
detected faults there are written as sums of lines. A line that trips more than two detectors is
split into edges of other places. Faults that trip no detector are left out.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.modular import digits, is_prime
from qudit_compiler.decoding.graph import Graph, components
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.support.arrays import Array, fingerprints

# A model is not split if one of its places has more lines, or trips more detectors, than this.
_MOST_LINES, _MOST_DETECTORS = 15, 12
# This chance is added for each edge on its own. It gives a finite weight even to the edges that no
# fault has, such as those that only let a component reach the boundary.
_NEVER = 1e-25


@dataclass(frozen=True, eq=False)
class Decomposition:
    """This is an error model whose faults are split into the edges of a `graph`.

    `faults` has a column for each edge, and a row for each set of edges that happen together.
    `chances` has the chance of each row.
    """

    graph: Graph
    faults: sparse.csr_array
    chances: Array
    borrows_edges: bool  # whether some fault had to be split into edges of other places

    @cached_property
    def halves(self) -> Array:
        """Return the connected component of each detector, such as the X or Z half of a code."""
        return components(self.graph.ends, self.graph.boundary)

    @property
    def is_clean(self) -> bool:
        """Return whether each fault is at most two edges in each half, as in a surface code."""
        fault, edge = self.faults.nonzero()
        keys = fault.astype(int) * len(self.halves) + self.halves[self.graph.ends[edge, 0]]
        return not self.borrows_edges and np.unique(keys, return_counts=True)[1].max(initial=0) <= 2


def decompose(model: ErrorModel) -> Decomposition | None:
    """Split a model's faults into edges. Return None if that fails, or if d is not prime.

    It fails if a place is too large, if no scale fits the graph (see `Graph.of`), or if a line is
    no sum of edges.
    """
    if not is_prime(model.dimension) or (smallest := _lines(model)) is None:
        return None
    lines, faults, chances = smallest
    d, checks = model.dimension, model.detectors
    tripped, shifts = lines[:, :checks], lines[:, checks:].toarray()
    sizes = np.diff(tripped.indptr)
    narrow, wide = np.flatnonzero(sizes <= 2), np.flatnonzero(sizes > 2)
    places = np.column_stack([tripped.indptr[narrow], tripped.indptr[narrow + 1] - 1])
    ends = tripped.indices[places].astype(int)
    # A line that trips only one detector ends on the boundary, which is the node `checks`.
    ends[sizes[narrow] == 1, 1] = checks
    if (graph := Graph.of(d, checks, ends, tripped.data[places], shifts[narrow])) is None:
        return None
    graph, edge_of = _without_parallels(graph, (chances @ faults)[narrow])
    entries = [np.array([narrow, edge_of])]
    splitter = _Splitter(graph) if len(wide) else None
    for line in wide.tolist():
        row = slice(*tripped.indptr[line : line + 2])
        edges = splitter and splitter.split(tripped.indices[row], tripped.data[row], shifts[line])
        if not edges:
            return None
        entries.append(np.array([[line] * len(edges), edges]))
    pairs = np.hstack(entries)
    to_edges = sparse.csr_array(
        (np.ones(pairs.shape[1], int), tuple(pairs)), (len(sizes), len(graph.ends))
    )
    faults = sparse.csr_array(faults @ to_edges)
    # For qubits, an edge that occurs twice in a fault cancels. For qudits it counts once.
    faults.data = faults.data % 2 if d == 2 else np.sign(faults.data)
    faults.eliminate_zeros()
    faults = sparse.vstack([faults, sparse.eye_array(len(graph.ends), dtype=int)], "csr")
    _, firsts, which = np.unique(fingerprints(faults), return_index=True, return_inverse=True)
    chances = np.bincount(which, np.append(chances, [_NEVER] * len(graph.ends)))
    kept = np.flatnonzero(np.diff(faults.indptr)[firsts])
    return Decomposition(graph, faults[firsts[kept]], chances[kept], bool(len(wide)))


def _lines(model: ErrorModel) -> tuple[sparse.csr_array, sparse.csr_array, Array] | None:
    """Return the effects of all places' lines, the faults as sets of lines, and their chances.

    Return None if some place is too large to split.
    """
    d = model.dimension
    lines = [np.zeros((3, 0), int)]  # each entry is a line, a column and a value
    faults = [np.zeros((2, 0), int)]  # each entry is a fault and one of its lines
    chances = []
    line_count = fault_count = 0
    for source in model.sources:
        rank = int(source.effects[:, : source.seen].any(1).sum())
        if not rank:
            continue
        tripped = source.effects[:rank, : source.seen]
        if (place_sets := _sets(tripped.astype(np.uint8).tobytes(), rank, d)) is None:
            return None
        combinations, sets, shares = place_sets
        set_chances = shares @ source.chances.reshape(d**rank, -1).sum(1)
        sets, set_chances = sets[set_chances > 0], set_chances[set_chances > 0]
        effects, sets = combinations[sets.any(0)] @ source.effects[:rank] % d, sets[:, sets.any(0)]
        places = np.arange(len(source.columns))[:, None]
        line, column = np.nonzero(effects)
        entries = (
            line_count + places * len(effects) + line,
            source.columns[:, column],
            effects[line, column],
        )
        lines.append(np.reshape(np.broadcast_arrays(*entries), (3, -1)))
        fault, line = np.nonzero(sets)
        pairs = fault_count + places * len(sets) + fault, line_count + places * len(effects) + line
        faults.append(np.reshape(pairs, (2, -1)))
        chances.append(np.tile(set_chances, len(places)))
        line_count += len(places) * len(effects)
        fault_count += len(chances[-1])
    (line, column, value), members = np.hstack(lines), np.hstack(faults)
    shape = line_count, model.detectors + model.observables
    matrix = sparse.csr_array((value.astype(np.uint8), (line, column)), shape)
    _, firsts, which = np.unique(fingerprints(matrix), return_index=True, return_inverse=True)
    ones = np.ones(members.shape[1], int), (members[0], which[members[1]])
    return (
        matrix[firsts],
        sparse.csr_array(ones, (fault_count, len(firsts))),
        np.concatenate([[], *chances]),
    )


@lru_cache(maxsize=2**12)
def _sets(tripped: bytes, rank: int, d: int) -> tuple[Array, Array, sparse.csr_array] | None:
    """Return one place's lines, sets of those, and each set's share in each of its faults.

    `tripped` is the matrix of what the `rank` basic faults add to the detectors. A line is given as
    a combination of those. Each fault goes to the smallest sets that make it, and sets that are
    equally small share it equally. Return None if the place is too large.
    """
    matrix, combinations = np.frombuffer(tripped, np.uint8).reshape(rank, -1), digits(d, rank)
    if matrix.shape[1] > _MOST_DETECTORS:
        return None
    # Each fault gets a bit mask of the detectors that it trips. It gives a line if its mask
    # contains no other mask.
    masks = (combinations @ matrix % d != 0) @ (1 << np.arange(matrix.shape[1]))
    masks, firsts = np.unique(masks[1:], return_index=True)
    is_least = (masks[:, None] & masks == masks).sum(1) == 1
    lines, is_wide = combinations[1 + firsts[is_least]], np.bitwise_count(masks[is_least]) > 2
    if len(lines) > _MOST_LINES:
        return None
    # Sets with fewer lines of more than two detectors come first, and then smaller sets.
    by_cost = defaultdict[tuple[int, int], list[list[int]]](list)
    for size in range(1, rank + 1):
        for subset in map(list, itertools.combinations(range(len(lines)), size)):
            by_cost[int(is_wide[subset].sum()), size].append(subset)
    is_open = np.arange(d**rank) > 0  # the faults that no set makes yet
    sets, entries = list[Array](), list[Array]()
    for (_, size), alike in sorted(by_cost.items()):
        if not is_open.any():
            break
        # These are the faults that each set makes with nonzero multiples of all its lines. A
        # fault's number has its coefficients as digits in base d.
        numbers = (digits(d - 1, size) + 1) @ lines[alike] % d @ d ** np.arange(rank)[::-1]
        which, _ = kept = np.nonzero(is_open[numbers])
        entries.append(np.array([len(sets) + which, numbers[kept]]))
        sets += list(np.eye(len(lines), dtype=int)[alike].sum(1))
        is_open[numbers] = False
    rows, numbers = np.hstack(entries)
    shares = 1 / np.bincount(numbers)[numbers], (rows, numbers)
    return lines, np.array(sets), sparse.csr_array(shares, (len(sets), d**rank))


def _without_parallels(graph: Graph, chances: Array) -> tuple[Graph, Array]:
    """Return the graph with only the likeliest edge between two nodes, and each old edge's index.

    Each connected component with no edge to the boundary gets one, so that syndromes which the
    model does not foresee can still be decoded.
    """
    nodes = graph.boundary + 1
    labels = components(graph.ends, graph.boundary)
    closed = ~np.isin(labels, labels[graph.ends[graph.ends[:, 1] == graph.boundary, 0]])
    loose = np.flatnonzero(closed)[np.unique(labels[closed], return_index=True)[1]]
    keys = np.append(graph.ends @ [nodes, 1], loose * nodes + graph.boundary)
    shifts = np.pad(graph.shifts, [(0, len(loose)), (0, 0)])
    # Edges with the same ends and the same shifts add up their chances before they are compared.
    alike = np.unique(fingerprints(np.column_stack([keys, shifts])), return_inverse=True)[1]
    order = np.argsort(-np.bincount(alike, np.pad(chances, (0, len(loose))))[alike], kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    ends = np.column_stack(np.divmod(distinct, nodes))
    simple = Graph(graph.d, ends, graph.scale, shifts[order[firsts]])
    return simple, distinct.searchsorted(keys[: len(chances)])


class _Splitter:
    """This writes a fault that trips more than two detectors as a sum of a graph's edges."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.edges = {(a, b): edge for edge, (a, b) in enumerate(graph.ends.tolist())}

    def split(self, detectors: Array, values: Array, shifts: Array) -> list[int] | None:
        """Return edges that add up to a fault with this effect, or None if none are found."""
        charges = self.graph.scale[detectors] * values % self.graph.d
        return self._carry(
            dict(zip(detectors.tolist(), charges.tolist(), strict=True)), shifts.astype(int)
        )

    def _carry(self, charges: dict[int, int], shifts: Array) -> list[int] | None:
        """Return edges that cancel the charges and make up the `shifts`, or None if there are none.

        A charge is a detector's value times its scale (see `graph`). The first charge is carried
        along an edge to another charge or to the boundary. Each such edge is tried in turn.
        """
        d, boundary = self.graph.d, self.graph.boundary
        if not charges:
            return None if (shifts % d).any() else []
        first, *others = sorted(charges)
        for other in (*others, boundary):
            if (edge := self.edges.get((first, other))) is not None:
                moved = {k: charges[k] + (charges[first] if k == other else 0) for k in others}
                left = {k: charge % d for k, charge in moved.items() if charge % d}
                rest = self._carry(
                    left, shifts - charges[first] * self.graph.shifts[edge].astype(int)
                )
                if rest is not None:
                    return [edge, *rest]
        return None
