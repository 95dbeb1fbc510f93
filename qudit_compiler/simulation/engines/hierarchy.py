"""A density matrix's mean over slow noise, from its expansion in Hermite polynomials.

    rho(xi) = sum_n rho_n He_n(xi) / sqrt(n!)

with an index in n for each source. The mean is rho_0. A phase exp(i theta xi) on an entry mixes
the rho_n as the displacement exp(i theta (b + b^dagger)) mixes Fock states. The sum is cut at a
total order, which misses terms of the size (theta_1 theta_2)^n / n! between an early and a late
phase.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy

from qudit_compiler.pulse.platform import Source
from qudit_compiler.support.arrays import Array

TOLERANCE = 3e-3  # what may be missed, as a share of the chance of any fault


def order_for(correlation: float, chance: float) -> int:
    """`correlation` is the sum of the sources' largest theta_1 theta_2."""
    limit, logarithm = math.log(TOLERANCE * min(chance, 1) + 1e-9), math.log(correlation + 1e-300)
    return next(n for n in itertools.count(1) if (n + 1) * logarithm - math.lgamma(n + 2) < limit)


def count_terms(sources: int, order: int) -> int:
    return math.comb(sources + order, sources)


def terms(sources: int, order: int) -> Array:
    """Every n, with 0 first."""
    picks = itertools.combinations_with_replacement(range(sources + 1), order)
    return np.array([np.bincount(pick, minlength=sources + 1)[1:] for pick in picks])


def displacement(
    angles: Mapping[Source, Array], before: Sequence[Source], after: Sequence[Source], order: int
) -> Array:
    """M[entry, m, n], for each source's theta of the entries. The terms n run over the sources
    `before`, and m over those `after`; all others are in order 0.
    """
    old, new = (_orders(own, order) for own in (before, after))
    matrix = np.ones((1, count_terms(len(after), order), count_terms(len(before), order)), complex)
    for source in dict.fromkeys((*before, *after, *angles)):
        m, n = new.get(source, np.zeros(1, int))[:, None], old.get(source, np.zeros(1, int))
        matrix = matrix * (
            _elements(angles[source], order)[:, m, n] if source in angles else m == n
        )
    return matrix


def _orders(sources: Iterable[Source], order: int) -> dict[Source, Array]:
    own = list(sources)
    return dict(zip(own, terms(len(own), order).T, strict=True))


def _elements(angles: Array, order: int) -> Array:
    m, n = np.indices((order + 1,) * 2)
    low, gap, theta = np.minimum(m, n), np.abs(m - n), angles[:, None, None]
    size = np.exp(
        (scipy.special.gammaln(low + 1) - scipy.special.gammaln(low + gap + 1) - theta**2) / 2
    )
    return np.asarray(
        size * (1j * theta) ** gap * scipy.special.eval_genlaguerre(low, gap, theta**2)
    )
