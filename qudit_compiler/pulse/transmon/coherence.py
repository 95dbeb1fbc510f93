"""Measured T2s, made into those of a channel.

With the rates r_k at which levels relax, 1 / T2_jk = (r_j + r_k) / 2 + g_jk. A channel has the pure
dephasing g exactly if there are points x_k with g_jk = |x_j - x_k|^2.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from qudit_compiler.pulse.site import dephasing_gram
from qudit_compiler.support.arrays import Array

WILD = 1.5  # a T2 that would have to move by this factor is a mistake, not a measurement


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
    """For each pair of levels. They are nearest to those given, by the ratios of their rates."""
    size, names = len(relaxation), pair_names(len(relaxation))
    upper, rates = np.triu_indices(size, 1), pure_dephasing(relaxation, t2)
    floor = np.add.outer(relaxation, relaxation)[upper] / 2
    total = floor + rates[upper]
    values, vectors = np.linalg.eigh(dephasing_gram(rates)[1:, 1:] / 2)
    if values[0] < -1e-8 * total.max():
        weights = np.array([1 if name in t2 else 0.01 for name in names])

        def totals(x: Array) -> Array:
            points = np.vstack([np.zeros(size - 1), x.reshape(size - 1, -1)])
            return np.asarray(floor + total.max() * ((points[:, None] - points) ** 2).sum(2)[upper])

        def misses(x: Array) -> Array:
            return np.asarray(weights * (totals(x) / total - 1))

        start = vectors * np.sqrt(np.maximum(values / total.max(), 1e-4))
        total = totals(least_squares(misses, start.ravel(), gtol=1e-14).x)
    found = dict(zip(names, (float(f"{1 / rate:.10g}") for rate in total), strict=True))
    return found | {n: t2[n] for n in found if n in t2 and abs(found[n] / t2[n] - 1) < 1e-9}
