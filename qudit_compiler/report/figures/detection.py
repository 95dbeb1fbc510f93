"""These figures show measured detection events: by round, on the chip, and in pairs.

A detection fraction is the share of the shots in which a detector fires. A *part* is a coupler, or
one kind of noise on a site, whose error may differ from the model's.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qudit_compiler.report.decoded import check_names
from qudit_compiler.report.figures.canvas import (
    BLUE,
    DASHED,
    INK,
    MUTED,
    PALE_BLUE,
    RULE,
    RUST,
    WASH,
    Sheet,
    blend,
    box,
    legend,
    lines,
    shapes,
    write,
)
from qudit_compiler.support.arrays import Array

_Data = Mapping[str, Any]
_LEFT, _TOP, _WIDTH, _HEIGHT = 52, 26, 440, 190  # a plot's margins and size, in pixels
_MOST_CHECKS = 50  # the most checks that a matrix of correlations shows
_PITCH = 62  # the distance between neighbouring sites, in pixels
_RATIO_SHADES = "#7fa6d9", WASH, "#e08a5a"  # for half the predicted rate, the same, and twice it
_PAIR_SHADES = PALE_BLUE, BLUE, "#10294b"
_DECADES = 2  # the shades span so many powers of ten below the strongest correlation


def draw_rounds(data: _Data) -> Sheet:
    """Draw each check's detection fraction against the round, and the two means."""
    measured, predicted = (
        _by_check_and_round(data, "measured"),
        _by_check_and_round(data, "predicted"),
    )
    rounds = np.flatnonzero(~np.isnan(measured).all(0))
    plot = _Plot(rounds, np.nanmax([measured, predicted]), "round")
    for rates in measured:
        plot.curve(np.arange(len(rates)), rates, "#e5b79c", 0.8)
    plot.curve(rounds, np.nanmean(measured[:, rounds], 0), RUST, 2.2)
    entries = [("each check", "#e5b79c"), ("their mean", RUST)]
    if data["predicted"]:
        plot.curve(rounds, np.nanmean(predicted[:, rounds], 0), BLUE, 2.2, DASHED)
        entries.append(("predicted mean", BLUE))
    legend(plot.sheet, _LEFT, 8, entries)
    return plot.sheet


def draw_lengths(data: _Data) -> Sheet:
    """Draw the logical error of several runs against their rounds, with the fitted curves."""
    # `mixed` is the logical error of random results, 1 - d^-k for k observables. The fitted error
    # after n rounds is mixed (1 - amplitude (1 - error_per_round / mixed)^n).
    runs, mixed = (
        data["runs"],
        1 - data["runs"][0]["dimension"] ** -len(data["runs"][0]["observables"]),
    )
    series = [("measured", RUST, runs, data["per_round"])]
    if all(run["predicted"] for run in runs):
        series.append(
            ("predicted", BLUE, [x["predicted"] for x in runs], data["predicted_per_round"])
        )
    intervals = [each["interval_95"] for _, _, figures, _ in series for each in figures]
    rounds = np.arange(runs[-1]["rounds"] + 1)
    plot = _Plot(rounds, max((each[1] for each in intervals if each), default=1), "rounds")
    for _, color, figures, fit in series:
        for run, each in zip(runs, figures, strict=True):
            if each["interval_95"]:
                plot.curve([run["rounds"]] * 2, each["interval_95"], color, 1.2)
                plot.curve([run["rounds"]], [each["logical_error"]], color, 2.5)
        if fit:
            left = fit["amplitude"] * (1 - fit["error_per_round"] / mixed) ** rounds
            errors = mixed * (1 - left)
            plot.curve(rounds, np.where(errors >= 0, errors, np.nan), color, 1.2, DASHED)
    legend(plot.sheet, _LEFT, 8, [(name, color) for name, color, _, _ in series])
    return plot.sheet


def draw_chip(data: _Data) -> Sheet:
    """Draw the sites, each with the mean rates of its detectors, and mark the parts that differ."""
    at, by_site = _spread(data["sites"]), dict[int, list[_Data]]()
    for detector in data["detectors"]:
        by_site.setdefault(data["checks"][detector["check"]]["site"], []).append(detector)
    right, bottom = map(max, zip(*at.values(), strict=True))
    sheet = Sheet(max(right + _PITCH / 2, 340), bottom + _PITCH / 2 + 22)
    marked = [part["sites"] for part in data["parts"] or ()]
    couplers = [[at[site] for site in sites] for sites in marked if len(sites) > 1]
    lines(sheet, couplers, INK, 4)
    for site, (x, y) in at.items():
        edge = INK if [site] in marked else RULE
        if site not in by_site:
            shapes(sheet, [box(x - 14, y, 28, 22)], "white", edge)
            write(sheet, x, y, str(site), 10, MUTED, align="center")
        else:
            _draw_check_site(sheet, (x, y), site, by_site[site], edge)
        if [site] in marked:
            width, height = (56, 52) if site in by_site else (34, 28)
            corners = box(x - width / 2, y, width, height)
            lines(sheet, [[*corners, corners[0]]], INK, 2)
    if data["predicted"]:
        names = "half the prediction", "as predicted", "twice it"
        legend(sheet, 2, sheet.height - 10, list(zip(names, _RATIO_SHADES, strict=True)))
    return sheet


def _draw_check_site(
    sheet: Sheet, at: tuple[float, float], site: int, detectors: Sequence[_Data], edge: str
) -> None:
    (x, y), measured = at, float(np.mean([each["measured"] for each in detectors]))
    fill = WASH
    if detectors[0]["predicted"] is not None:
        predicted = float(np.mean([each["predicted"] for each in detectors]))
        # Ratios of 1/2, 1 and 2 give the shares 0, 1/2 and 1. The 1e-9 allows for a rate of 0.
        fill = blend(_RATIO_SHADES, (1 + math.log2((measured + 1e-9) / (predicted + 1e-9))) / 2)
        write(sheet, x, y + 14, f"({predicted:.1%})", 10, align="center")
    shapes(sheet, [box(x - 25, y, 50, 46)], fill, edge)
    write(sheet, x, y - 14, str(site), 10, MUTED, align="center")
    write(sheet, x, y, f"{measured:.1%}", 11.5, align="center", weight="bold")


def draw_pairs(data: _Data, rounds_apart: int) -> Sheet:
    """Draw the measured correlations between the checks of two rounds, and mark the unexplained."""
    names = check_names(data)[:_MOST_CHECKS]
    cell = float(np.clip(280 / len(names), 11, 26))
    edge, side = 34, cell * len(names)
    sheet = Sheet(max(edge + side + 4, 300), 22 + side + 50)
    title = ("in one round", "one round apart", "two rounds apart")[rounds_apart]
    write(sheet, edge, 8, title, 12, weight="bold")
    shapes(sheet, [box(edge, 22 + side / 2, side, side)], "white", RULE, behind=True)
    for index, name in enumerate(names):
        middle = (index + 0.5) * cell
        write(sheet, edge - 4, 22 + middle, name, 9, MUTED, align="right")
        # Labels that are wider than a cell alternate between two rows.
        row = index % (1 if cell > 6 * max(map(len, names)) else 2)
        write(sheet, edge + middle, 30 + side + 10 * row, name, 9, MUTED, align="center")
    strongest = max((pair["measured"] for pair in data["correlations"]), default=1)
    for pair in data["correlations"]:
        if pair["rounds_apart"] == rounds_apart and max(pair["checks"]) < len(names):
            if pair["measured"] <= 0:
                continue
            row, column = pair["checks"]
            x, y = edge + column * cell, 22 + (row + 0.5) * cell
            share = 1 + math.log10(pair["measured"] / strongest) / _DECADES
            shapes(sheet, [box(x, y, cell, cell)], blend(_PAIR_SHADES, share))
            if pair["unexplained"]:
                shapes(
                    sheet, [box(x + 0.28 * cell, y, 0.44 * cell, 0.44 * cell)], "#f0782e", "white"
                )
    scale = [
        (f"{strongest / 10**_DECADES:.0e}", _PAIR_SHADES[0]),
        (f"{strongest:.1g}", _PAIR_SHADES[-1]),
    ]
    legend(sheet, edge, sheet.height - 12, [*scale, ("unexplained", "#f0782e")])
    return sheet


class _Plot:
    """This is a sheet with axes, for shares from 0 to about `top` against whole numbers."""

    def __init__(self, xs: Array, top: float, label: str) -> None:
        self.sheet = Sheet(_LEFT + _WIDTH + 14, _TOP + _HEIGHT + 40)
        self.first, self.span = xs[0], max(xs[-1] - xs[0], 1)
        step = _round_step(max(top, 1e-6) / 5)
        self.top = step * max(math.ceil(top / step), 1)
        for share in np.arange(0, self.top + step / 2, step):
            left, y = self._at(self.first, share)
            lines(self.sheet, [[(left, y), (left + _WIDTH, y)]], RULE, 0.6, behind=True)
            write(self.sheet, left - 6, y, f"{100 * share:.3g}%", 11, MUTED, align="right")
        for x in xs[xs % max(round(_round_step(self.span / 10)), 1) == 0]:
            left, y = self._at(x, 0)
            write(self.sheet, left, y + 13, str(x), 11, MUTED, align="center")
        write(self.sheet, _LEFT + _WIDTH / 2, _TOP + _HEIGHT + 30, label, 11, MUTED, align="center")

    def curve(
        self, xs: Any, ys: Any, color: str, width: float, dashes: tuple[float, ...] = ()
    ) -> None:
        """Draw a line through the points that have a value, or a dot if there is only one."""
        points = [self._at(x, y) for x, y in zip(xs, ys, strict=True) if not math.isnan(y)]
        if len(points) == 1:
            ((x, y),), size = points, 2.5 * width
            shapes(self.sheet, [box(x - size / 2, y, size, size)], color)
        elif points:
            lines(self.sheet, [points], color, width, dashes=dashes)

    def _at(self, x: float, y: float) -> tuple[float, float]:
        return _LEFT + _WIDTH * (x - self.first) / self.span, _TOP + _HEIGHT * (1 - y / self.top)


def _round_step(least: float) -> float:
    """Return the smallest number that is 1, 2 or 5 times a power of ten, and at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _by_check_and_round(data: _Data, key: str) -> Array:
    """Return the detection fractions in the shape (checks, rounds), with NaN for none."""
    detectors = data["detectors"]
    rates = np.full((len(data["checks"]), 1 + max(each["round"] for each in detectors)), np.nan)
    for each in detectors:
        rates[each["check"], each["round"]] = np.nan if each[key] is None else each[key]
    return rates


def _spread(sites: Sequence[_Data]) -> dict[int, tuple[float, float]]:
    """Return the sites' places on a sheet, where no two overlap. Long rows are wrapped."""
    places = np.array([[*each["place"], 0][:2] for each in sites], float)
    gaps = (np.abs(a - b).max() for a, b in itertools.combinations(places, 2))
    nearest, per_row = min(gaps, default=1.0), max(8, math.isqrt(len(sites)))
    places = (places - places.min(0)) / (nearest or 1)
    # If two sites coincide, or the layout is too long, the sites go on a plain grid instead.
    if not nearest or places.max() > 2 * per_row:
        places = np.array([divmod(index, per_row)[::-1] for index in range(len(sites))])
    pixels = (_PITCH * (places + 0.5)).tolist()
    return {each["site"]: (x, y) for each, (x, y) in zip(sites, pixels, strict=True)}
