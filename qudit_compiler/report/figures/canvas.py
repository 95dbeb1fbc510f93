"""What the figures share: colours, and a sheet measured in CSS pixels from its top left corner.

Everything is placed by arithmetic, since a layout engine would take longer than the drawing.
"""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import printable

INK, MUTED, RULE, WASH = "#1b2430", "#5d6877", "#cfd5dd", "#f3f5f8"
BLUE, PALE_BLUE, RUST, PALE_RUST = "#24599e", "#e3ecf8", "#b8501e", "#fbeadf"
SERIES = ("#2b8a78", BLUE, RUST, "#7a5aa6", "#a8861c", "#b04a72")
FULL_WIDTH = 1080
LETTER = 0.62  # a generous mean width of a character, in units of the font's size

_PIXELS_AN_INCH = 96
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "^")


class _Shown(Figure):
    """Notebooks learn to show figures only when pyplot is loaded, which ours do without."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_PIXELS_AN_INCH)
        return image.getvalue()


def sheet(width: float, height: float) -> tuple[Figure, Axes]:
    size = width / _PIXELS_AN_INCH, height / _PIXELS_AN_INCH
    figure = _Shown(figsize=size, dpi=_PIXELS_AN_INCH, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    return figure, axes


def write(
    axes: Axes, x: float, y: float, text: str, size: float = 12, color: str = INK, **style: Any
) -> None:
    """One line, centred on y, and never read as TeX."""
    style = {"fontsize": 0.75 * size, "parse_math": False, "usetex": False} | style
    axes.text(x, y + 0.35 * size, text, color=color, va="baseline", **style)


def lines(axes: Axes, paths: Sequence[Any], color: Any, width: Any = 1.0, **style: Any) -> None:
    if len(paths):
        drawn = LineCollection(paths, colors=color, linewidths=0.75 * np.asarray(width), **style)
        drawn.set_clip_on(False)
        axes.add_collection(drawn, autolim=False)


def shapes(
    axes: Axes, outlines: Sequence[Any], fill: Any, edge: Any = "none", **style: Any
) -> None:
    if len(outlines):
        style = {"linewidths": 0.6, "zorder": 2.5, "clip_on": False} | style
        drawn = PolyCollection(outlines, facecolors=fill, edgecolors=edge, **style)
        axes.add_collection(drawn, autolim=False)


def box(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    """The corners of a rectangle whose left edge has its middle at (x, y)."""
    top, bottom = y - height / 2, y + height / 2
    return [(x, top), (x + width, top), (x + width, bottom), (x, bottom)]


def legend(axes: Axes, x: float, y: float, entries: Sequence[tuple[str, Any]]) -> None:
    """A row of swatches, each with its label."""
    swatches = []
    for label, _ in entries:
        swatches.append(box(x, y, 9, 9))
        write(axes, x + 13, y, label, 11, MUTED)
        x += 22 + 11 * LETTER * len(label)
    shapes(axes, swatches, [color for _, color in entries])


def time_axis(axes: Axes, left: float, width: float, y: float, end_ns: float) -> Array:
    """A scale from 0 to `end_ns`. Returns where its ticks are."""
    unit, scale = ("ns", 1) if end_ns < 1e3 else ("µs", 1e3) if end_ns < 1e6 else ("ms", 1e6)
    locator = MaxNLocator(max(4, int(width / 80)), steps=[1, 2, 5, 10])
    ticks = np.array([t for t in locator.tick_values(0, end_ns) if 0 <= t <= end_ns * 1.0001])
    xs = left + width * ticks / end_ns
    lines(axes, [[(left, y), (left + width, y)], *([(x, y), (x, y + 4)] for x in xs)], MUTED)
    for x, tick in zip(xs, ticks, strict=True):
        write(axes, x, y + 14, f"{tick / scale:g}", 11, MUTED, ha="center")
    write(axes, left + width / 2, y + 31, f"time ({unit})", 11, MUTED, ha="center")
    return np.asarray(xs)


def short(text: str, most: int) -> str:
    """A user's text as a label."""
    text = printable(text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def raised(text: str) -> str:
    """X^2 as X², where the power is a whole number."""
    return re.sub(r"\^-?[0-9]+(?![0-9.])", lambda match: match[0].translate(_SUPERSCRIPTS), text)


def joined(sites: Sequence[int]) -> str:
    return "–".join(map(str, sites))
