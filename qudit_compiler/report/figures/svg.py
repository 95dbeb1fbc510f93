"""This module writes a sheet as SVG for a page or a notebook, with the same bytes each time.

It is written directly: loading matplotlib and drawing with it would be a fifth of the main job.
"""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qudit_compiler.report.figures.canvas import Paths, Sheet, Text

_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


class Svg(NamedTuple):
    """This is a figure that is ready to stand inside HTML."""

    markup: str
    width: int  # in CSS pixels


def inline_svg(sheet: Sheet) -> Svg:
    """Return the sheet as SVG."""
    size = f"{sheet.width:.0f} {sheet.height:.0f}"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {size}">',
        *(part for paths in sorted(sheet.paths, key=lambda p: p.layer) for part in _paths(paths)),
        *map(_text, sheet.texts),
        "</svg>",
    ]
    return Svg("".join(parts), round(sheet.width))


def _paths(paths: Paths) -> Iterator[str]:
    """Yield the elements of some paths. Two decimals of a pixel are finer than any screen."""
    dashes = " ".join(f"{paths.width * length:g}" for length in paths.dashes)
    pen = f'stroke-width="{paths.width:g}"' + (f' stroke-dasharray="{dashes}"' if dashes else "")
    tag, fills = ("polygon", paths.fills) if paths.fills else ("polyline", itertools.repeat("none"))
    colored = zip(paths.points, paths.strokes, fills, strict=False)
    for (stroke, fill), group in itertools.groupby(colored, lambda each: each[1:]):
        yield f'<g fill="{fill}" stroke="{stroke}" {pen}>'
        for points, *_ in group:
            numbers = " ".join(f"{v:g}" for v in np.round(points, 2).ravel().tolist())
            yield f'<{tag} points="{numbers}"/>'
        yield "</g>"


def _text(text: Text) -> str:
    style = f'font-size="{text.size:g}" fill="{text.color}" text-anchor="{_ANCHORS[text.align]}"'
    style += "" if text.weight == "normal" else f' font-weight="{text.weight}"'
    return f'<text x="{text.x:.1f}" y="{text.y:.1f}" {style}>{html.escape(text.text)}</text>'
