"""Measured T2s and Ramsey times, made into those of a physical model.

With the rates r_k at which levels relax, 1 / T2_jk = (r_j + r_k) / 2 + g_jk. Without an echo, a
coherence falls as exp(-t / T2_jk - q_jk t^2), which is 1 / e at its Ramsey time. The pure dephasing
g, and likewise q, is possible exactly if there are points x_k with g_jk = |x_j - x_k|^2.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import scipy

from qudit_compiler.pulse.site import points_at
from qudit_compiler.support.arrays import Array

WILD = 1.5  # a T2 that would have to move by this factor is a mistake, not a measurement
_Times: TypeAlias = tuple[tuple[str, float], ...]


def pair_names(levels: int) -> list[str]:
    return [f"{j}{k}" for j, k in np.transpose(np.triu_indices(levels, 1))]


def pure_dephasing(relaxation: Array, t2: Mapping[str, float]) -> Array:
    """g, on the levels that `relaxation` has. Where no T2 is given, it is estimated.

    The steps between two levels dephase independently, and step k as k times the first. That gives
    T2_02 to 10% for the four qutrits of Goss et al., Nat. Commun. 13, 7481 (2022).
    """
    size = len(relaxation)
    rates = np.zeros((size, size))
    for gap in range(1, size):
        for j in range(size - gap):
            if (name := f"{j}{j + gap}") in t2:
                rate = 1 / t2[name] - (relaxation[j] + relaxation[j + gap]) / 2
            else:
                steps = np.maximum(rates.diagonal(1), 0)
                rate = steps[j : j + gap].sum() if gap > 1 else (j + 1) * steps[0]
            rates[j, j + gap] = rates[j + gap, j] = rate
    return rates


def possible_t2(relaxation: Array, t2: Mapping[str, float]) -> dict[str, float]:
    """Return the nearest T2 that can be, for each pair of levels."""
    return dict(_possible_t2(tuple(relaxation.tolist()), tuple(t2.items())))


@lru_cache(maxsize=256)  # the sites of a large chip often have the same figures
def _possible_t2(rates: tuple[float, ...], times: _Times) -> dict[str, float]:
    relaxation, t2 = np.array(rates), dict(times)
    floor = np.add.outer(relaxation, relaxation)[np.triu_indices(len(relaxation), 1)] / 2
    return _possible(pure_dephasing(relaxation, t2), lambda pure: floor + pure, t2)


def slow_dephasing(size: int, t2: Mapping[str, float], ramsey: Mapping[str, float]) -> Array:
    """q. A Ramsey time that is not given is the same share of its T2 as the worst that is."""
    shares = {name: min(ramsey[name] / t2[name], 1) for name in pair_names(size) if name in ramsey}
    squares = np.zeros((size, size))
    for name in pair_names(size):
        share = shares.get(name, min(shares.values(), default=1))
        squares[int(name[0]), int(name[1])] = (1 - share) / (share * t2[name]) ** 2
    return squares + squares.T


def ramsey_rate(t2: Array, squares: Array) -> Array:
    return np.asarray(0.5 / t2 + np.sqrt(0.25 / t2**2 + squares))


def possible_ramsey(
    size: int, t2: Mapping[str, float], ramsey: Mapping[str, float]
) -> dict[str, float]:
    """Return the nearest Ramsey time that can be, for each pair of levels."""
    return dict(_possible_ramsey(size, tuple(t2.items()), tuple(ramsey.items())))


@lru_cache(maxsize=256)
def _possible_ramsey(size: int, echo_times: _Times, ramsey_times: _Times) -> dict[str, float]:
    t2, ramsey = dict(echo_times), dict(ramsey_times)
    echo = np.array([t2[name] for name in pair_names(size)])
    return _possible(slow_dephasing(size, t2, ramsey), lambda q: ramsey_rate(echo, q), ramsey)


def _possible(
    squares: Array, rates: Callable[[Array], Array], given: Mapping[str, float]
) -> dict[str, float]:
    """The times whose `squares` are those of distances, and whose rates are nearest by ratio."""
    size, names = len(squares), pair_names(len(squares))
    upper, scale = np.triu_indices(size, 1), np.abs(squares).max()
    total = rates(squares[upper])

    def distances(x: Array) -> Array:
        points = np.vstack([np.zeros(size - 1), x.reshape(size - 1, -1)])
        return np.asarray(scale * ((points[:, None] - points) ** 2).sum(2)[upper])

    def misses(x: Array) -> Array:
        return np.asarray(weights * (rates(distances(x)) / total - 1))

    weights = np.array([1 if name in given else 0.01 for name in names])
    if scale and np.abs(misses(points_at(squares / scale)[1:]) / weights).max() > 1e-8:
        start = points_at(squares / scale, least=1e-4)[1:].ravel()
        total = rates(distances(scipy.optimize.least_squares(misses, start, gtol=1e-14).x))
    found = dict(zip(names, (float(f"{1 / rate:.10g}") for rate in total), strict=True))
    return found | {
        n: given[n] for n in found if n in given and abs(found[n] / given[n] - 1) < 1e-9
    }
