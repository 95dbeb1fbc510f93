"""This module finds the distance of an error model, or bounds on it.

The distance is the fewest faults that move an observable and trip no detector. Here a *set* is such
a set of faults, and its *weight* is their number.

The *lightest* set has the fewest faults. Each part of the model, as `ErrorModel.parts` gives them,
is taken by itself. Where its faults are edges, the answer is a shortest logical cycle. Otherwise it
lies between the two bounds of the module `clusters`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.decoding.edges import Decomposition, decompose
from qudit_compiler.decoding.graph import Graph
from qudit_compiler.decoding.model import ErrorModel, FaultMatrix
from qudit_compiler.support.arrays import Array, fingerprints

WORK = 5 * 10**8  # the matrix entries that growing clusters may look at, which takes a few seconds
_WINDOW = 400  # a decoder first looks for a set among so many of the last detectors


@dataclass(frozen=True)
class Bounds:
    """A distance lies between these bounds, both included."""

    lower: int
    upper: int

    @property
    def exact(self) -> int | None:
        """Return the distance if the bounds agree, and otherwise None."""
        return self.lower if self.lower == self.upper else None

    def __str__(self) -> str:
        return str(self.exact or f"{self.lower} to {self.upper}")


class Lightest(NamedTuple):
    """This holds the lightest set that was found, and a `lower` bound on the weight of any set.

    `effects` has a row for each of its faults, with the detectors and then the observables.
    """

    lower: int
    effects: Array

    @property
    def bounds(self) -> Bounds:
        """Return the bounds on the distance. The weight of this set is the upper one."""
        return Bounds(self.lower, len(self.effects))


def lightest(model: ErrorModel, work: int = WORK, below: int | None = None) -> Lightest | None:
    """Return the lightest set that is found, or None if none is found.

    Only sets with fewer faults than `below` count. None does not prove that there is no such set,
    since the search may run out of `work`.

    Every sum of a place's basic faults must be a fault too, as it is under depolarising noise.
    """
    width, sets = model.detectors + model.observables, list[Array]()
    for source in model.sources:  # a basic fault that trips no detector is a set by itself
        if not source.effects[-1, : source.seen].any():
            effect = np.zeros((1, width), int)
            effect[0, source.columns[0]] = source.effects[-1]
            return None if below == 1 else Lightest(1, effect)
    lower = limit = below or width + 1
    for detectors, part in model.parts():
        if len(part.moved):
            least, rows = _of_part(part, work, min([limit, *map(len, sets)]))
            lower = min(lower, least)
            effects = np.zeros((len(rows), width), int)
            effects[:, [*detectors, *range(model.detectors, width)]] = rows
            if 0 < len(rows) < limit:
                sets.append(effects)
    return Lightest(lower, min(sets, key=len)) if sets else None


def light_sets(faults: FaultMatrix, weights: range, work: int, most: int = 1) -> tuple[int, Array]:
    """Return the first of the `weights` that a set has, and up to `most` such sets.

    The result is as that of `clusters.grown_sets`. Sets of one or two faults are found by hashing,
    so that Numba is loaded only for three faults and more.
    """
    syndromes, moved = fingerprints(faults.tripped), fingerprints(faults.shifted)
    if 1 in weights and len(alone := np.flatnonzero((syndromes == 0) & (moved != 0))):
        return 1, alone[:most, None]
    if 2 in weights:
        negated = faults.tripped.astype(int)
        negated.data = -negated.data % faults.d
        order, opposite = np.lexsort((moved, syndromes)), fingerprints(negated)
        opposite_shifts, pairs = fingerprints(-faults.shifted % faults.d), list[Array]()
        # Two faults form a set if their syndromes cancel and their shifts do not. The faults with
        # the opposite syndrome are sorted by their shifts, so it is enough to try the first and the
        # last of them. `len(pairs)` is 1 in the second turn, and steps back from the end to the
        # last.
        for places in (syndromes[order].searchsorted(opposite, side) for side in ("left", "right")):
            partners = order[(places - len(pairs)) % len(order)]
            paired = np.flatnonzero(
                (syndromes[partners] == opposite) & (moved[partners] != opposite_shifts)
            )
            pairs.append(np.column_stack([paired, partners[paired]]))
        if len(sets := np.unique(np.sort(np.vstack(pairs)), axis=0)):
            return 2, sets[:most]
    if weights.stop <= 3:
        return weights.stop, np.zeros((0, 0), int)
    from qudit_compiler.decoding.clusters import grown_sets

    return grown_sets(faults, range(max(3, weights.start), weights.stop), work, most)


def _of_part(model: ErrorModel, work: int, below: int) -> Lightest:
    """Return the lightest set of one part of a model. It has no effects if none was found."""
    _, tripped, shifted = model.mechanisms()
    faults = FaultMatrix.of(model.dimension, tripped, shifted.toarray())

    def rows(indices: Array) -> Array:
        return np.hstack([faults.tripped[indices].toarray(), faults.shifted[indices]])

    lower, sets = light_sets(faults, range(1, min(below, 3)), 0)
    if len(sets) or below <= 3:
        return Lightest(lower, rows(sets[:1].ravel()))
    if split := decompose(model):
        effects = split.graph.effects(split.graph.lightest())
        lower = max(lower, _fewest_faults(split, len(effects))) if len(effects) else below
    else:
        times = next(_decoded(faults, work), np.zeros(0, int))
        effects = rows(np.flatnonzero(times)) * times[times != 0, None] % faults.d
    if lower < (upper := min(len(effects) or below, below)):
        lower, sets = light_sets(faults, range(lower, upper), work)
    return Lightest(lower, rows(sets[0]) if len(sets) else effects)


def _fewest_faults(split: Decomposition, edges: int) -> int:
    """Return a lower bound on the distance, where the shortest logical cycle has so many `edges`.

    The distance may be less than that number, since one fault may be several edges.

    Two edges of one fault that meet count as one edge between their other ends.
    """
    graph, sizes = split.graph, np.diff(split.faults.indptr)
    if sizes.max() == 1:
        return edges
    pairs = split.faults[np.flatnonzero(sizes == 2)].indices.reshape(-1, 2)
    ends = graph.ends[pairs]
    pair, *sides = np.nonzero(ends[:, 0, :, None] == ends[:, 1, None, :])
    # The flow runs from the first edge's far end to the node that they share, and on from there.
    tails, heads = (ends[pair, edge, 1 - side] for edge, side in enumerate(sides))
    shifts = (
        graph.shifts[pairs[pair]] * np.transpose([2 * sides[0] - 1, 1 - 2 * sides[1]])[..., None]
    )
    shifts = shifts.sum(1) * np.sign(heads - tails)[:, None] % graph.d
    closed: Graph = replace(
        graph,
        ends=np.vstack([graph.ends, np.sort(np.column_stack([tails, heads]))]),
        shifts=np.vstack([graph.shifts, shifts]),
    )
    # A fault is at most so many edges of the graph with these shortcuts.
    most = sizes.max() if sizes.max() > 2 or len(pair) < len(pairs) else 1
    return math.ceil(len(closed.lightest()) / most)


def _decoded(faults: FaultMatrix, work: int) -> Iterator[Array]:
    """Yield sets that a decoder finds, each as the number of times that every fault occurs.

    The decoder looks among the faults of the last detectors, which is quicker than among all
    faults. The number of those detectors doubles until all are included.
    """
    from qudit_compiler.decoding.clusters import decoded_set

    tripped, size = faults.tripped, _WINDOW
    starts = tripped.indptr[:-1]
    # Of the multiples of a fault, only the one whose first entry is 1 is needed. A fault whose
    # first entry has no inverse mod d is kept too.
    is_basic = (tripped.data[starts] == 1) | (inverses(faults.d)[tripped.data[starts]] == 0)
    while size < 2 * max(tripped.shape[1], _WINDOW):
        in_window = np.flatnonzero(is_basic & (tripped.indices[starts] >= tripped.shape[1] - size))
        trials = int(
            np.clip(work // (len(in_window) * min(size, tripped.shape[1]) * 10 + 1), 4, 100)
        )
        if len(in_window) and (times := decoded_set(faults.only(in_window), trials)) is not None:
            yield np.bincount(in_window, times, len(starts)).astype(int)
        size *= 2
