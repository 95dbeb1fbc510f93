"""This module reads break-even points, thresholds and gains off a sweep's curves.

At a threshold p_c a code of any distance N fails equally often in N rounds. Near it (Wang,
Harrington and Preskill, Ann. Phys. 303, 31, 2003), with e the steady error per round,

    ln(N e) = a + b x + c x^2,    x = ln(p / p_c) N^(1/nu)

Here p is the value on the sweep's axis, such as an error rate or a factor on the noise. The steady
error is that of a long run. Where syndrome measurements are perfect, rounds are independent, and e
stands in place of N e.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from qudit_compiler.report.sweep.rows import (
    Row,
    figures,
    grouped,
    is_postselected,
    is_steady,
    labelled,
    on_gates,
    rate,
    rounds_of,
)
from qudit_compiler.support.arrays import Array

# The form above is fitted this far in ln p to each side of a threshold, or up to the nearest point
# if that lies farther.
_WINDOW = math.log(1.5)
# This is added in quadrature to the standard error of each logarithm, since the form is not exact.
_LEAST_ERROR = 0.005


def summarise(
    labels: Sequence[Row], results: Sequence[Row], families: dict[str, Row]
) -> dict[str, Any]:
    """Return the content of sweep.json, from the label and the result of each point.

    The x axis is the last number that varies in this list: the rounds, the scale, the varied fields
    and the noise's chance p. It is None if no number varies. `families` has the "family" and the
    "distance" of each code that is in one.
    """
    rows = [
        labelled(label)
        | figures(result)
        | families.get(label["code"], {"family": None, "distance": None})
        for label, result in zip(labels, results, strict=True)
    ]
    names = list(labelled(labels[0]))
    varying = [name for name in names if len({json.dumps(row[name]) for row in rows}) > 1]
    numeric = [name for name in varying if all(type(row[name]) in (int, float) for row in rows)]
    # The number of rounds is the axis only if no other number varies.
    axis = max(numeric[::-1], key=lambda name: name != "rounds", default=None)
    series = [name for name in varying if name != axis] or ["code"]
    document: dict[str, Any] = {"labels": names, "axis": axis, "series": series}
    for key, is_free in (("break_even", False), ("pseudo_threshold", True)):
        alike = [row for row in rows if on_gates(row) == is_free and not is_postselected(row)]
        document[key] = [
            {"series": name, "axis": axis, "value": value}
            for name, curve in grouped(alike, series, axis).items()
            for value in (_break_even(curve, axis) if axis else ())
        ]
    document |= {"thresholds": [], "gains": []}
    usable = [row for row in rows if row["family"] and is_steady(row)]
    for name, curve in grouped(
        usable, ["family", *(s for s in series if s != "code")], axis
    ).items():
        head = {"series": name, "axis": axis}
        document["gains"] += [head | gain for gain in _gains(curve, axis)]
        if axis not in (None, "rounds") and (found := _threshold(curve, str(axis))):
            document["thresholds"].append(head | found)
    return document | {"rows": rows}


def _break_even(rows: Sequence[Row], axis: str) -> list[float]:
    """Return where on the axis the logical error meets that of the bare qudit."""
    rates = ((row[axis], rate(row)) for row in rows)
    return _zeros([(at, math.log(r.value / r.bare)) for at, r in rates if r and r.value and r.bare])


def _zeros(points: Sequence[tuple[float, float]]) -> list[float]:
    """Return where straight lines between the points cross 0, on a logarithmic axis if possible."""
    zeros = []
    for (left, below), (right, above) in itertools.pairwise(points):
        if (below < 0) != (above < 0):
            share = below / (below - above)
            zeros.append(
                left * (right / left) ** share if left > 0 else left + share * (right - left)
            )
    return zeros


def _logarithm(row: Row) -> tuple[float, float] | None:
    """Return the logarithm of a row's error per round, and the standard error of that logarithm.

    Return None if the row has no such error, or if its interval reaches 0.
    """
    error = rate(row)
    if not (error and error.low > 0):
        return None
    # A 95% interval is 2 * 1.96 standard errors wide.
    return math.log(error.value), math.log(error.high / error.low) / 3.92


def _gains(rows: Sequence[Row], axis: str | None) -> Iterator[Row]:
    """Yield the factor Lambda by which the error falls when the distance grows by 2."""
    for at, alike in itertools.groupby(rows, lambda row: row[axis] if axis else None):
        for small, large in itertools.pairwise(sorted(alike, key=lambda row: row["distance"])):
            step = large["distance"] - small["distance"]
            if step and (before := _logarithm(small)) and (after := _logarithm(large)):
                mean, half = before[0] - after[0], 1.96 * math.hypot(before[1], after[1])
                gain, *ends = (math.exp(2 * (mean + side * half) / step) for side in (0, -1, 1))
                distances = [small["distance"], large["distance"]]
                yield {"at": at, "distances": distances, "value": gain, "interval_95": ends}


def _threshold(rows: Sequence[Row], axis: str) -> Row | None:
    """Return the threshold of a family of codes, or None if `_fit` finds none.

    The curves of small codes cross elsewhere than those of large ones. So the interval is widened
    to hold that of a second fit, which leaves out the smallest code, if that fit succeeds.
    """
    points = np.array(
        [
            (row[axis], row["distance"], logarithm[0] + math.log(rounds_of(row)), logarithm[1])
            for row in rows
            if row[axis] > 0 and (logarithm := _logarithm(row))
        ]
    ).reshape(-1, 4)
    if not (whole := _fit(points)):
        return None
    value, low, high, exponent = whole
    distances = np.unique(points[:, 1])
    if rest := _fit(points[points[:, 1] > distances[0]]):
        low, high = min(low, rest[1]), max(high, rest[2])
    return {
        "value": value,
        "interval_95": [low, high],
        "nu": exponent,
        "distances": distances.astype(int).tolist(),
    }


def _fit(points: Array) -> tuple[float, float, float, float] | None:
    """Return p_c, the two ends of its interval, and nu.

    Each row of `points` has p, N, the logarithm of the error and its standard error, in the order
    of p.

    Return None if there are fewer than two distances, if the curves of the least and the greatest
    do not cross, or if the fit is not plausible.
    """
    at, sizes = np.unique(points[:, 0]), np.unique(points[:, 1])
    if len(sizes) < 2:
        return None
    small, large = (dict(points[points[:, 1] == size][:, [0, 2]]) for size in sizes[[0, -1]])
    if not (
        crossings := _zeros([(p, large[p] - small[p]) for p in at if p in small and p in large])
    ):
        return None
    start = float(np.median(np.log(crossings)))
    offsets = np.log(at) - start
    left = min(-_WINDOW, offsets[offsets < 0].max(initial=offsets[0]))
    right = max(_WINDOW, offsets[offsets >= 0].min(initial=offsets[-1]))
    near = at[(offsets >= left) & (offsets <= right)]
    p, size, y, error = points[np.isin(points[:, 0], near)].T
    error = np.hypot(error, _LEAST_ERROR)

    def residuals(values: Array) -> Array:
        # The values are ln p_c, 1 / nu, and the polynomial's coefficients from the highest power
        # down.
        x = (np.log(p) - values[0]) * (size / sizes[0]) ** values[1]
        return np.asarray((np.polyval(values[2:], x) - y) / error)

    result = scipy.optimize.least_squares(
        residuals, [start, 0.7, *np.polyfit(np.log(p) - start, y, 1 + (len(near) > 2))]
    )
    # The variance of ln p_c comes from the Jacobian. It is scaled up by the reduced chi-squared if
    # the points scatter more than their errors allow.
    scatter = max(1, 2 * result.cost / max(len(y) - len(result.x), 1))
    half = 1.96 * math.sqrt(scatter * (np.linalg.pinv(np.asarray(result.jac))[0] ** 2).sum())
    if not (
        near[0] <= math.exp(min(result.x[0], 700)) <= near[-1] and half < 1 and result.x[1] > 0
    ):
        return None
    value, low, high = np.exp(result.x[0] + half * np.array([0, -1, 1])).tolist()
    if len(near) < 3:  # nothing then shows how the curves bend between the two
        low, high = min(low, float(near[0])), max(high, float(near[-1]))
    return value, low, high, float(1 / result.x[1])
