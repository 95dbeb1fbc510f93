"""This module lists the permutations of a code's qudits that may be part of a logical gate.

Such a gate is a permutation together with a Clifford on each qudit, and those Cliffords change no
operator's support. So the permutation must take the supports of the low-weight stabilizers to one
another. A weight is low if it is at most that of the heaviest measured generator.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.tolerant.operators import supports
from qudit_compiler.support.arrays import Array, hash_weights

# A stabilizer group up to this size is listed in full. Past it, the generators stand for it, so
# a permutation that takes a generator to a product of generators may be missed.
_LARGEST_GROUP = 20_000
_MOST_PERMUTATIONS = 200  # the most permutations that are returned
_MOST_QUDITS = 4000  # this bounds the number of returned permutations times their length
# This bounds the search's steps. networkx has no such limit, and takes minutes on Shor's code.
_STEPS = 20_000


@lru_cache(maxsize=16)
def relabellings(code: StabilizerCode) -> list[list[Op]]:
    """Return permutations that keep the low-weight stabilizers' supports, as lists of swaps.

    The identity comes first, and the limits above may cut the list short. A subsystem code must
    have its gauge fixed.
    """
    sets, count = code.measured.support, len(code.checks)
    if code.d**count <= _LARGEST_GROUP:
        all_supports = supports(code.checks, digits(code.d, count))
        sets = all_supports[all_supports.sum(1) <= sets.sum(1).max(initial=0)]
    sets = np.unique(sets, axis=0)
    permutations = itertools.islice(
        _automorphisms(sets), min(_MOST_PERMUTATIONS, _MOST_QUDITS // code.n)
    )
    return [_swaps(code.d, sources) for sources in permutations]


def _automorphisms(sets: Array) -> Iterator[list[int]]:
    """Yield the permutations of the columns that keep the set of rows, by backtracking.

    A row is known by a hash of its weight, and of its entries in the columns that are placed.
    """
    columns, n = sets.T.astype(np.uint64), sets.shape[1]
    terms, weights = hash_weights(n), columns.sum(0, dtype=np.uint64)
    hashes = weights + np.cumsum(terms[:, None] * columns, 0, dtype=np.uint64)
    wanted, stack = np.sort(hashes, 1), [(list[int](), weights)]
    for _ in range(_STEPS):
        if not stack:
            return
        placed, known = stack.pop()
        if len(placed) == n:
            yield placed
            continue
        # A column can take the next place only if the rows' hashes then match, as a sorted list,
        # those of the original columns up to that place.
        options = known + terms[len(placed)] * columns
        fits = np.flatnonzero((np.sort(options, 1) == wanted[len(placed)]).all(1)).tolist()
        stack += [([*placed, q], options[q]) for q in reversed(fits) if q not in placed]


def _swaps(d: int, sources: list[int]) -> list[Op]:
    """Return swaps after which each qudit holds what its source held."""
    held, swaps = list(range(len(sources))), []
    for qudit, source in enumerate(sources):
        if (place := held.index(source)) != qudit:
            swaps.append(do(gates.swap(d), qudit, place))
            held[qudit], held[place] = source, held[qudit]
    return swaps
