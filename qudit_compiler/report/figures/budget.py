"""This module draws the error budget: the shares by cause, and the worst sites and couplers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qudit_compiler.report.figures.canvas import (
    BLUE,
    MUTED,
    RUST,
    Sheet,
    box,
    joined,
    shapes,
    write,
)
from qudit_compiler.report.summary import percent

_WIDTH, _ROW, _SMALL_ROW = 420, 24, 21  # in pixels


def draw_budget(budget: Mapping[str, Any], heading: str = "infidelity") -> Sheet:
    """Draw a bar for the share of the error that is due to each cause, site and coupler.

    The right column has each cause's error itself, under the `heading`.
    """
    causes = [cause for cause in budget["causes"] if cause["share"] > 0]
    places = [kind for kind in ("sites", "couplers") if budget[kind]]
    below = 34 + _ROW * len(causes) + 18
    rows = max((len(budget[kind]) for kind in places), default=0)
    sheet = Sheet(_WIDTH, below + _SMALL_ROW * rows + 14)
    write(sheet, 0, 10, "By cause", weight="bold")
    write(sheet, _WIDTH - 2, 10, heading, 11, MUTED, align="right")
    by_cause = [(cause["cause"], cause["share"]) for cause in causes]
    margin = max(84, 7 * max(len(label) for label, _ in by_cause))
    _bars(sheet, by_cause, (margin, 34), (314 - margin) / causes[0]["share"], _ROW, BLUE)
    for row, cause in enumerate(causes):
        amount = percent(cause["infidelity"])
        write(sheet, _WIDTH - 2, 34 + _ROW * row, amount, color=MUTED, align="right")
    for left, kind in zip((0, 215), places, strict=False):
        largest = max(budget[other][0]["share"] for other in places)
        write(sheet, left, below, f"Worst {kind}", weight="bold")
        entries = [(joined(entry["sites"]), entry["share"]) for entry in budget[kind]]
        color = RUST if kind == "couplers" else MUTED
        _bars(sheet, entries, (left + 56, below + 23), 100 / largest, _SMALL_ROW, color)
    return sheet


def _bars(
    sheet: Sheet,
    entries: Sequence[tuple[str, float]],
    corner: tuple[float, float],
    scale: float,
    pitch: float,
    color: str,
) -> None:
    """Draw a labelled bar for each share, from the `corner` down.

    `scale` is the length of a bar for a share of 1, and `pitch` the distance between rows. Both are
    in pixels.
    """
    (x, top), bars = corner, []
    for row, (label, share) in enumerate(entries):
        y, length = top + pitch * row, max(1, scale * share)
        bars.append(box(x, y, length, 0.6 * pitch))
        write(sheet, x - 8, y, label, align="right")
        figure = f"{share:.0%}" if share >= 0.01 else f"{share:.1%}" if share >= 0.001 else "<0.1%"
        write(sheet, x + length + 6, y, figure, 11, MUTED)
    shapes(sheet, bars, color)
