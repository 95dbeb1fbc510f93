"""This module counts detection events, and turns the counts into rates of faults.

Let a detector fire in the share x_i of the shots, and two together in the share x_ij. If faults are
independent and give a detector any of its d - 1 wrong values, then with c = d / (d - 1)

    r_i  = -ln(1 - c x_i) / c
    r_ij =  ln(1 + c^2 (x_ij - x_i x_j) / ((1 - c x_i) (1 - c x_j))) / c^2

are the summed rates of the faults that trip the detector i, and of those that trip both i and j.
For qubits both are exact, and the p_ij of Spitz et al., Adv. Quantum Technol. 1, 1800012 (2018) is
(1 - exp(-2 r_ij)) / 2, which is r_ij to first order. For qudits r_ij holds to first order in the
faults that the two share.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.support.arrays import Array

_LEAST_CONTRAST = 0.05  # a floor under 1 - c x, which is 0 for a detector that fires at random


@dataclass(frozen=True, eq=False)
class Tally:
    """This counts the shots in which each detector fires, and each of the `Detectors.pairs`."""

    shots: int
    singles: Array
    pairs: Array

    @classmethod
    def of(cls, events: Array, detectors: Detectors) -> Tally:
        """Count a batch of detection events, which has a column for each shot."""
        # With 64 shots to a word, an AND and a count of bits give the shots in which two fire.
        bits = np.packbits(events, axis=1)
        words = np.pad(bits, ((0, 0), (0, -bits.shape[1] % 8))).view(np.uint64)
        ordered = words[detectors.in_time]
        steps = range(1, detectors.reach + 1)
        pairs = [np.bitwise_count(ordered[:-k] & ordered[k:]).sum(1, int) for k in steps]
        singles = np.bitwise_count(words).sum(1, int)
        return cls(events.shape[1], singles, np.concatenate([np.zeros(0, int), *pairs]))

    @classmethod
    def empty(cls, detectors: Detectors) -> Tally:
        """Return the tally of no shots."""
        return cls(0, np.zeros(len(detectors), int), np.zeros(detectors.pairs.shape[1], int))

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.shots + other.shots, self.singles + other.singles, self.pairs + other.pairs
        )

    @property
    def fractions(self) -> Array:
        """Return the share of the shots in which each detector fires."""
        return self.singles / self.shots


class Rates(NamedTuple):
    """These are rates of faults, each with the variance that one shot would give it."""

    values: Array
    variances: Array
    shots: int

    @classmethod
    def of(cls, tally: Tally, detectors: Detectors) -> Rates:
        """Return r_i for each detector, and then r_ij for each pair."""
        c = detectors.d / (detectors.d - 1)
        x = tally.fractions
        i, j = detectors.pairs
        contrast = np.maximum(1 - c * x, _LEAST_CONTRAST)
        spread = x * (1 - x)
        covariance = tally.pairs / tally.shots - x[i] * x[j]
        scale = contrast[i] * contrast[j]
        of_pairs = np.log(np.maximum(1 + c**2 * covariance / scale, _LEAST_CONTRAST)) / c**2
        pair_spread = spread[i] * spread[j] + np.abs(covariance) * scale
        values = np.concatenate([-np.log(contrast) / c, of_pairs])
        variances = np.concatenate([spread / contrast**2, pair_spread / scale**2])
        return cls(values, variances, tally.shots)

    def averaged(self, means: sparse.csr_array) -> Rates:
        """Return the means that the rows of a matrix take, as if the rates were independent."""
        return Rates(means @ self.values, means.power(2) @ self.variances, self.shots)


def variance_of_difference(measured: Rates, predicted: Rates) -> Array:
    """Return the variance of the difference between each measured and predicted rate.

    Both sides get the larger of their variances, plus that of one event. So a few events that one
    side has never seen are not significant.
    """
    shots = min(measured.shots, predicted.shots)
    spread = np.maximum(measured.variances, predicted.variances) + 1 / shots
    return np.asarray(spread * (1 / measured.shots + 1 / predicted.shots))


def mean_matrix(labels: Array) -> tuple[Array, sparse.csr_array]:
    """Return the distinct columns of some labels, and a matrix that takes means.

    Each row of the matrix averages over the columns that have the same labels.
    """
    sizes = labels.max(1, initial=0) + 1
    distinct, classes, counts = np.unique(
        np.ravel_multi_index(tuple(labels), sizes), return_inverse=True, return_counts=True
    )
    entries = 1 / counts[classes], (classes, np.arange(len(classes)))
    matrix = sparse.csr_array(entries, (len(distinct), len(classes)))
    return np.array(np.unravel_index(distinct, sizes)), matrix


def pair_labels(detectors: Detectors) -> Array:
    """Return for each pair its earlier check, its later one, and how many rounds lie between."""
    first, second = detectors.check_of[detectors.pairs]
    apart = np.diff(detectors.round_of[detectors.pairs], axis=0)[0]
    # Within one round, the check with the lower number comes first.
    swapped = (apart == 0) & (first > second)
    return np.array([np.where(swapped, second, first), np.where(swapped, first, second), apart])
