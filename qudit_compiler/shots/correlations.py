"""This module compares the measured correlations between two checks with the model's.

A correlation is the rate r_ij of the faults that trip two detectors (see `statistics`).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qudit_compiler.shots.detectors import ROUNDS_APART, Detectors
from qudit_compiler.shots.statistics import Rates, mean_matrix, pair_labels, variance_of_difference

_LISTED = 4  # a correlation is listed if it is so many standard errors above 0
_UNEXPLAINED = 5  # it may be unexplained if it is so many standard errors above the model's
# A model that predicts more than this share of a correlation has its cause, though too weakly.
_EXPLAINED_SHARE = 0.1
_MOST_LISTED = 2000  # the limit on the pairs in a report


def correlations(
    detectors: Detectors, measured: Rates, predicted: Rates | None, worst_factor: float = 1.0
) -> list[dict[str, Any]]:
    """Return the pairs whose mean over the rounds stands out of the noise, strongest first.

    A pair is listed if its measured or its predicted correlation stands out. It is unexplained only
    if the model falls far short of it even with its noise times `worst_factor`. At most
    `_MOST_LISTED` pairs are returned.
    """
    (first, second, apart), means = mean_matrix(pair_labels(detectors))

    def of_pairs(rates: Rates) -> Rates:
        pairs = slice(len(detectors), None)
        return Rates(rates.values[pairs], rates.variances[pairs], rates.shots).averaged(means)

    observed = of_pairs(measured)
    expected = of_pairs(predicted or measured)
    errors = np.sqrt(variance_of_difference(observed, expected))
    is_listed = np.maximum(observed.values, expected.values) > _LISTED * errors
    is_unexplained = (observed.values - expected.values > _UNEXPLAINED * errors) & (
        worst_factor * expected.values < _EXPLAINED_SHARE * observed.values
    )
    listed = np.flatnonzero(is_listed & (apart <= ROUNDS_APART))
    return [
        {
            "checks": [int(first[k]), int(second[k])],
            "rounds_apart": int(apart[k]),
            "measured": float(observed.values[k]),
            "predicted": float(expected.values[k]) if predicted else None,
            "stderr": float(errors[k]),
            "unexplained": bool(is_unexplained[k]) if predicted else None,
        }
        for k in listed[np.argsort(-observed.values[listed], kind="stable")][:_MOST_LISTED]
    ]
