"""This module holds what the figures share: colours, and a sheet to draw on.

A sheet is measured in CSS pixels from its top left corner.

A sheet is a list of texts, lines and shapes, which `svg` writes for the page and `plot` hands to
matplotlib. Everything is placed by arithmetic, since a layout engine would take longer than that.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import printable

INK, MUTED, RULE, WASH = "#1b2430", "#5d6877", "#cfd5dd", "#f3f5f8"
BLUE, PALE_BLUE, RUST, PALE_RUST = "#24599e", "#e3ecf8", "#b8501e", "#fbeadf"
SERIES = ("#2b8a78", BLUE, RUST, "#7a5aa6", "#a8861c", "#b04a72")
FULL_WIDTH = 1080
LETTER = 0.62  # a generous mean width of a character, in units of the font's size
SOLID, DASHED, DOTTED = (), (3.7, 1.6), (1, 1.65)  # on and off, in units of the line's width

_BEHIND, _LINES, _SHAPES = range(3)
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "^")


class Text(NamedTuple):
    """This is one line of text, with its baseline at y."""

    x: float
    y: float
    text: str
    size: float
    color: str
    align: str
    weight: str


class Paths(NamedTuple):
    """These are lines, or shapes if they have `fills`. Each path has its own colours."""

    layer: int
    points: Sequence[Any]
    strokes: list[str]
    width: float
    dashes: tuple[float, ...] = SOLID
    fills: list[str] | None = None


@dataclass
class Sheet:
    """A sheet is one figure. Its texts lie above all its paths."""

    width: float
    height: float
    texts: list[Text] = field(default_factory=list)
    paths: list[Paths] = field(default_factory=list)


def write(
    sheet: Sheet,
    x: float,
    y: float,
    text: str,
    size: float = 12,
    color: str = INK,
    *,
    align: str = "left",
    weight: str = "normal",
) -> None:
    """Add one line of text, centred on y."""
    sheet.texts.append(Text(x, y + 0.35 * size, text, size, color, align, weight))


def lines(
    sheet: Sheet,
    paths: Sequence[Any],
    color: str | Sequence[str],
    width: float = 1.0,
    *,
    dashes: tuple[float, ...] = SOLID,
    behind: bool = False,
) -> None:
    """Add a line through each list of points."""
    if paths:
        layer = _BEHIND if behind else _LINES
        sheet.paths.append(Paths(layer, paths, _for_each(paths, color), width, dashes))


def shapes(
    sheet: Sheet,
    outlines: Sequence[Any],
    fill: str | Sequence[str],
    edge: str = "none",
    *,
    behind: bool = False,
) -> None:
    """Add a filled polygon for each outline."""
    if outlines:
        edges, fills = _for_each(outlines, edge), _for_each(outlines, fill)
        sheet.paths.append(Paths(_BEHIND if behind else _SHAPES, outlines, edges, 0.8, fills=fills))


def _for_each(paths: Sequence[Any], color: str | Sequence[str]) -> list[str]:
    return [color] * len(paths) if isinstance(color, str) else list(color)


def box(x: float, y: float, width: float, height: float) -> list[tuple[float, float]]:
    """Return the corners of a rectangle whose left edge has its middle at (x, y)."""
    top, bottom = y - height / 2, y + height / 2
    return [(x, top), (x + width, top), (x + width, bottom), (x, bottom)]


def blend(colors: Sequence[str], share: float) -> str:
    """Return a colour on a gradient through evenly spaced `colors`, which are written as #rrggbb.

    A `share` of 0 gives the first colour, and a share of 1 the last.
    """
    channels = zip(*(bytes.fromhex(color[1:]) for color in colors), strict=True)
    stops = np.linspace(0, 1, len(colors))
    return "#" + bytes(round(np.interp(share, stops, channel)) for channel in channels).hex()


def legend(sheet: Sheet, x: float, y: float, entries: Sequence[tuple[str, Any]]) -> None:
    """Add a row of coloured squares, each with its label."""
    swatches = []
    for label, _ in entries:
        swatches.append(box(x, y, 9, 9))
        write(sheet, x + 13, y, label, 11, MUTED)
        x += 22 + 11 * LETTER * len(label)
    shapes(sheet, swatches, [color for _, color in entries])


def time_axis(sheet: Sheet, left: float, width: float, y: float, end_ns: float) -> Array:
    """Add an axis from 0 to `end_ns`, and return the x of each of its ticks."""
    unit, scale = ("ns", 1) if end_ns < 1e3 else ("µs", 1e3) if end_ns < 1e6 else ("ms", 1e6)
    # Ticks lie at least about 80 pixels apart, unless the axis is short. Their step is 1, 2 or 5
    # times a power of ten.
    least = end_ns / max(4, int(width / 80))
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    ticks = np.arange(0, end_ns * 1.0001, steps[steps >= least][0])
    xs = left + width * ticks / end_ns
    lines(sheet, [[(left, y), (left + width, y)], *([(x, y), (x, y + 4)] for x in xs)], MUTED)
    for x, tick in zip(xs, ticks, strict=True):
        write(sheet, x, y + 14, f"{tick / scale:g}", 11, MUTED, align="center")
    write(sheet, left + width / 2, y + 31, f"time ({unit})", 11, MUTED, align="center")
    return np.asarray(xs)


def short(text: str, most: int) -> str:
    """Return a user's text as a label of at most so many characters."""
    text = printable(text[: most + 1])
    return text if len(text) <= most else text[: most - 1] + "…"


def raised(text: str) -> str:
    """Return the text with its whole powers raised, as X² for X^2."""
    # This matches "^2" and "^-1", but no part of "^0.5".
    return re.sub(r"\^-?[0-9]+(?![0-9.])", lambda match: match[0].translate(_SUPERSCRIPTS), text)


def joined(sites: Sequence[int]) -> str:
    """Return the label of a site or a pair, as 3–4."""
    return "–".join(map(str, sites))
