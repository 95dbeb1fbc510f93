"""This module lets a density matrix carry its mean over slow noise, with no sampling.

Each source of slow noise has a standard Gaussian number xi, which is fixed during a shot. The
engines `exact` and `direct` expand the density matrix in Hermite polynomials of those numbers,

    rho(xi) = sum_n rho_n He_n(xi) / sqrt(n!)

with an index in n for each source. The mean is rho_0. A phase exp(i theta xi) on an entry mixes the
rho_n as the displacement exp(i theta (b + b^dagger)) mixes Fock states. The sum is cut at a total
order, which misses terms of the size (theta_1 theta_2)^n / n! between an early and a late phase.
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
    """Return the least total order at which the terms that are missed are within `TOLERANCE`.

    The result is at least 1. `correlation` is the sum over the sources of their largest
    theta_1 theta_2, and `chance` is that of any fault.
    """
    limit = math.log(TOLERANCE * min(chance, 1) + 1e-9)
    logarithm = math.log(correlation + 1e-300)
    # The first missed term is correlation^(n + 1) / (n + 1)!, here as its logarithm.
    return next(n for n in itertools.count(1) if (n + 1) * logarithm - math.lgamma(n + 2) < limit)


def count_terms(sources: int, order: int) -> int:
    """Count the terms n of the expansion, for so many sources and up to this total order."""
    return math.comb(sources + order, sources)


def terms(sources: int, order: int) -> Array:
    """Return a row for each term n, with a column for each source. The first row is all 0."""
    # Each unit of the order goes to one source, or to the slot 0 if it is not used.
    picks = itertools.combinations_with_replacement(range(sources + 1), order)
    return np.array([np.bincount(pick, minlength=sources + 1)[1:] for pick in picks])


def displacement(
    angles: Mapping[Source, Array], before: Sequence[Source], after: Sequence[Source], order: int
) -> Array:
    """Return M[entry, m, n], by which a phase of slow noise mixes the terms of each entry.

    `angles` has each source's theta for each entry of the density matrix. The terms n run over the
    sources `before`, and m over those `after`. All other sources are in order 0.
    """
    old, new = (_orders(sources, order) for sources in (before, after))
    matrix = np.ones((1, count_terms(len(after), order), count_terms(len(before), order)), complex)
    for source in dict.fromkeys((*before, *after, *angles)):
        m = new.get(source, np.zeros(1, int))[:, None]
        n = old.get(source, np.zeros(1, int))
        matrix = matrix * (
            _elements(angles[source], order)[:, m, n] if source in angles else m == n
        )
    return matrix


def _orders(sources: Iterable[Source], order: int) -> dict[Source, Array]:
    """Return each source's order in each term."""
    listed = list(sources)
    return dict(zip(listed, terms(len(listed), order).T, strict=True))


def _elements(angles: Array, order: int) -> Array:
    """Return <m| exp(i theta (b + b^dagger)) |n> for each angle, with m and n up to `order`."""
    m, n = np.indices((order + 1,) * 2)
    low = np.minimum(m, n)
    gap = np.abs(m - n)
    theta = angles[:, None, None]
    size = np.exp(
        (scipy.special.gammaln(low + 1) - scipy.special.gammaln(low + gap + 1) - theta**2) / 2
    )
    return np.asarray(
        size * (1j * theta) ** gap * scipy.special.eval_genlaguerre(low, gap, theta**2)
    )
