"""Symmetries of a Tanner graph under which gates can share a layer, such as a torus's translations.

They are found by refining colours, as in McKay and Piperno, J. Symb. Comput. 60, 94 (2014), with no
backtracking: one that is missed only makes the search for layers longer.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qudit_compiler.support.arrays import Array, hash_weights

_TRIES = 40


def gate_orbits(support: Array, kinds: Array) -> Array:
    """A number for each gate, check by check. Two gates on one wire never have the same.

    `support` has a row for each check. Only checks of one kind are exchanged.
    """
    (m, n), (checks, qudits) = support.shape, np.nonzero(support)
    size, rng = m + n, np.random.default_rng(0)
    half = sparse.csr_array((np.ones(len(checks), np.uint64), (checks, m + qudits)), (size, size))
    graph, gates = half + half.T, checks * size + m + qudits
    colours = _refined(graph, np.append(kinds + 1, [0] * n))
    orbits: Array = np.arange(len(gates))
    for _ in range(min(m, _TRIES)):
        reached = checks[orbits == orbits[0]]
        others = np.setdiff1d(np.flatnonzero(colours == colours[checks[0]]), reached)
        if not len(others):
            break
        images = _automorphism(graph, colours, (checks[0], rng.choice(others)), rng)
        moved = images[checks] * size + images[m + qudits]
        if np.array_equal(np.sort(moved), gates):
            links = np.ones(len(gates)), (orbits, orbits[gates.searchsorted(moved)])
            joined = connected_components(sparse.coo_array(links, (len(gates),) * 2))[1][orbits]
            if all(len(set(joined * size + wires)) == len(gates) for wires in (checks, qudits)):
                orbits = joined
    return orbits


def _automorphism(
    graph: sparse.csr_array, colours: Array, pair: tuple[int, int], rng: np.random.Generator
) -> Array:
    """A guess at one that takes the first node of the pair to the second."""
    both, nodes = [colours, colours], np.arange(len(colours))
    while True:
        both = [_refined(graph, 2 * own + (nodes == v)) for own, v in zip(both, pair, strict=True)]
        counts = np.bincount(both[0])
        if counts.max() == 1 or not np.array_equal(counts, np.bincount(both[1])):
            return np.asarray(np.argsort(both[1])[both[0]])
        first, second = (np.flatnonzero(own == counts.argmax()) for own in both)
        pair = first[0], rng.choice(second)


def _refined(graph: sparse.csr_array, colours: Array) -> Array:
    """Split colours by those of their neighbours, until none splits."""
    weights, count = hash_weights(4 * len(colours) + 4), 0
    while True:
        hashes = graph @ weights[2 * colours] + weights[2 * colours + 1]
        distinct, colours = np.unique(hashes, return_inverse=True)
        if len(distinct) == count:
            return colours
        count = len(distinct)
