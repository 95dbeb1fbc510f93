"""This module fits the logical error per round to runs of several lengths, as papers do.

If a result has q values, and each round replaces it by another with the chance e, then a run of r
rounds fails with the chance P(r), where

    1 - P(r) q / (q - 1) = A x^r,        e = (1 - x) (q - 1) / q

and A holds what the preparation and the readout add. For one qubit, 1 - 2 P(r) = A (1 - 2 e)^r.
The fit is a straight line through the logarithm, with each run weighted by its standard error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_Z_95 = 1.96  # the half-width of a 95% interval, in standard errors
_LEAST_SIGNAL = 3  # standard errors: a run that has faded further has no useful logarithm


def error_per_round(
    rounds: Sequence[int], figures: Sequence[Mapping[str, Any]], classes: int
) -> dict[str, Any] | None:
    """Return e with its 95% interval, or None if fewer than two lengths have a usable run.

    `figures` has each run's report, and `classes` is q. A run is unusable if it has no logical
    error rate, or if A x^r is too near to 0. The interval is widened if the runs scatter more than
    their standard errors allow.
    """
    mixed = 1 - 1 / classes
    points = []
    for length, run in zip(rounds, figures, strict=True):
        if run["logical_error"] is not None:
            low, high = run["interval_95"]
            amplitude = 1 - run["logical_error"] / mixed
            error = (high - low) / (2 * _Z_95 * mixed)
            if amplitude > _LEAST_SIGNAL * error:
                # The weight is 1 over the standard error of the logarithm.
                points.append((length, math.log(amplitude), amplitude / error))
    if len({length for length, _, _ in points}) < 2:
        return None
    lengths, logarithms, weights = np.array(points).T
    line, covariance = np.polyfit(lengths, logarithms, 1, w=weights, cov="unscaled")
    chi_squared = np.sum((weights * (np.polyval(line, lengths) - logarithms)) ** 2)
    spread = _Z_95 * math.sqrt(covariance[0, 0] * max(chi_squared / max(len(points) - 2, 1), 1))
    # The slope of the line is ln x.
    value, low, high = (mixed * -math.expm1(line[0] + shift) for shift in (0, spread, -spread))
    return {
        "error_per_round": value,
        "interval_95": [low, high],
        "amplitude": math.exp(line[1]),
        "rounds": sorted(int(length) for length in lengths),
    }
