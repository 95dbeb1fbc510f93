"""This module finds symmetries of a code's Tanner graph under which gates can share a layer.

The Tanner graph joins each check to its qudits, so its edges are a round's gates. The translations
of a toric code are such symmetries. They shrink the formula in `layers.py`.

They are found by refining colours, as in McKay and Piperno, J. Symb. Comput. 60, 94 (2014), with no
backtracking: one that is missed only makes the search for layers longer.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qudit_compiler.support.arrays import Array, hash_weights

# At most this many symmetries are guessed for one code.
_TRIES = 40


def gate_orbits(support: Array, kinds: Array) -> Array:
    """Return the number of each gate's orbit under the symmetries found, check by check.

    Two gates on one wire never have the same number. `support` has a row for each check. Only
    checks with equal entries in `kinds` are exchanged.
    """
    m, n = support.shape
    checks, qudits = np.nonzero(support)
    size = m + n  # the checks are the first nodes, and the qudits follow
    rng = np.random.default_rng(0)
    half = sparse.csr_array((np.ones(len(checks), np.uint64), (checks, m + qudits)), (size, size))
    graph = half + half.T
    gates = checks * size + m + qudits  # one number for each edge, in rising order
    colours = _refined(graph, np.append(kinds + 1, [0] * n))
    orbits: Array = np.arange(len(gates))
    for _ in range(min(m, _TRIES)):
        reached = checks[orbits == orbits[0]]
        others = np.setdiff1d(np.flatnonzero(colours == colours[checks[0]]), reached)
        if not len(others):
            break
        # This guesses a symmetry that takes the first check to one that is not yet in its orbit.
        images = _automorphism(graph, colours, (checks[0], rng.choice(others)), rng)
        moved = images[checks] * size + images[m + qudits]
        # If the guess maps gates to gates, each gate's orbit is merged with that of its image.
        if np.array_equal(np.sort(moved), gates):
            links = np.ones(len(gates)), (orbits, orbits[gates.searchsorted(moved)])
            joined = connected_components(sparse.coo_array(links, (len(gates),) * 2))[1][orbits]
            if all(len(set(joined * size + wires)) == len(gates) for wires in (checks, qudits)):
                orbits = joined
    return orbits


def _automorphism(
    graph: sparse.csr_array, colours: Array, pair: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Guess a symmetry that takes the pair's first node to its second, as each node's image.

    The caller must check that it is one.
    """
    colourings, nodes = [colours, colours], np.arange(len(colours))
    while True:
        colourings = [
            _refined(graph, 2 * colouring + (nodes == node))
            for colouring, node in zip(colourings, pair, strict=True)
        ]
        counts = np.bincount(colourings[0])
        if counts.max() == 1 or not np.array_equal(counts, np.bincount(colourings[1])):
            return np.asarray(np.argsort(colourings[1])[colourings[0]])
        first, second = (np.flatnonzero(colouring == counts.argmax()) for colouring in colourings)
        pair = first[0], rng.choice(second)


def _refined(graph: sparse.csr_array, colours: Array) -> Array:
    """Return the nodes' colours, split by those of their neighbours until none splits further."""
    weights, count = hash_weights(4 * len(colours) + 4), 0
    while True:
        hashes = graph @ weights[2 * colours] + weights[2 * colours + 1]
        distinct, colours = np.unique(hashes, return_inverse=True)
        if len(distinct) == count:
            return colours
        count = len(distinct)
