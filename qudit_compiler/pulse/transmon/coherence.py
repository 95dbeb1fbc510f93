"""This module turns measured T2 and Ramsey times into the nearest that a physical model has.

Times are in microseconds. Each belongs to a pair of levels j and k, whose name is "jk".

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
_ESTIMATE_WEIGHT = 0.01  # in the fit, the weight of an estimated time against a given one
_Times: TypeAlias = tuple[tuple[str, float], ...]  # times by name, in a form that can be hashed


def pair_names(levels: int) -> list[str]:
    """Return the names of all pairs among so many levels, such as "01", "02" and "12"."""
    return [f"{j}{k}" for j, k in np.transpose(np.triu_indices(levels, 1))]


def pure_dephasing(relaxation: Array, t2: Mapping[str, float]) -> Array:
    """Return the pure dephasing rates g[j, k], on the levels that `relaxation` has rates for.

    A T2 that is longer than relaxation allows gives a negative rate. Where no T2 is given, the rate
    is estimated as follows.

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
    """Return the nearest T2 times that are physically possible, for all pairs of levels."""
    return dict(_possible_t2(tuple(relaxation.tolist()), tuple(t2.items())))


@lru_cache(maxsize=256)  # the sites of a large chip often have the same times
def _possible_t2(rates: tuple[float, ...], times: _Times) -> dict[str, float]:
    relaxation, t2 = np.array(rates), dict(times)
    floor = np.add.outer(relaxation, relaxation)[np.triu_indices(len(relaxation), 1)] / 2
    return _possible(pure_dephasing(relaxation, t2), lambda pure: floor + pure, t2)


def slow_dephasing(size: int, t2: Mapping[str, float], ramsey: Mapping[str, float]) -> Array:
    """Return q[j, k], with which slow noise makes each coherence fall as exp(-q t^2).

    Where a Ramsey time is not given, its ratio to T2 is the least ratio among the given times.
    `t2` must have every pair of levels, as the result of `possible_t2` does.
    """
    shares = {name: min(ramsey[name] / t2[name], 1) for name in pair_names(size) if name in ramsey}
    squares = np.zeros((size, size))
    for name in pair_names(size):
        share = shares.get(name, min(shares.values(), default=1))
        squares[int(name[0]), int(name[1])] = (1 - share) / (share * t2[name]) ** 2
    return squares + squares.T


def ramsey_rate(t2: Array, squares: Array) -> Array:
    """Return 1 / t for the Ramsey time t, which solves t / T2 + q t^2 = 1 with q = `squares`."""
    return np.asarray(0.5 / t2 + np.sqrt(0.25 / t2**2 + squares))


def possible_ramsey(
    size: int, t2: Mapping[str, float], ramsey: Mapping[str, float]
) -> dict[str, float]:
    """Return the nearest Ramsey times that are physically possible, for all pairs of levels."""
    return dict(_possible_ramsey(size, tuple(t2.items()), tuple(ramsey.items())))


@lru_cache(maxsize=256)
def _possible_ramsey(size: int, echo_times: _Times, ramsey_times: _Times) -> dict[str, float]:
    t2, ramsey = dict(echo_times), dict(ramsey_times)
    echo = np.array([t2[name] for name in pair_names(size)])
    return _possible(slow_dephasing(size, t2, ramsey), lambda q: ramsey_rate(echo, q), ramsey)


def _possible(
    squares: Array, rates: Callable[[Array], Array], given: Mapping[str, float]
) -> dict[str, float]:
    """Return the possible times whose rates are nearest, by ratio, to `rates(squares)`.

    They are possible if their `squares` are the squared distances between points. A time in `given`
    that need not move is returned exactly as it is.
    """
    size, names = len(squares), pair_names(len(squares))
    upper, scale = np.triu_indices(size, 1), np.abs(squares).max()
    total = rates(squares[upper])

    def distances(x: Array) -> Array:
        points = np.vstack([np.zeros(size - 1), x.reshape(size - 1, -1)])
        return np.asarray(scale * ((points[:, None] - points) ** 2).sum(2)[upper])

    def residuals(x: Array) -> Array:
        return np.asarray(weights * (rates(distances(x)) / total - 1))

    weights = np.array([1 if name in given else _ESTIMATE_WEIGHT for name in names])
    # If points with these distances exist, nothing moves. Else the points are fitted, from a start
    # with some spread along every axis, since the fit could not leave a spread of 0.
    if scale and np.abs(residuals(points_at(squares / scale)[1:]) / weights).max() > 1e-8:
        start = points_at(squares / scale, least=1e-4)[1:].ravel()
        total = rates(distances(scipy.optimize.least_squares(residuals, start, gtol=1e-14).x))
    times = dict(zip(names, (float(f"{1 / rate:.10g}") for rate in total), strict=True))
    return times | {
        n: given[n] for n in times if n in given and abs(times[n] / given[n] - 1) < 1e-9
    }
