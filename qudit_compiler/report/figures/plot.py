"""This module turns a sheet into a matplotlib figure, for users who want to edit or save it."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.figure import Figure

from qudit_compiler.program import Compiled
from qudit_compiler.report.figures import draw
from qudit_compiler.report.figures.canvas import Paths

_PIXELS_AN_INCH, _POINTS_A_PIXEL = 96, 0.75


class _Shown(Figure):
    """This figure shows itself in a notebook. A plain one does so only once pyplot is loaded."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_PIXELS_AN_INCH)
        return image.getvalue()


def make_figure(name: str, program: Compiled, data: Mapping[str, Any] | None) -> Figure:
    """Return the figure of that name, with the size that it has on the page."""
    sheet = draw(name, program, data)
    inches = sheet.width / _PIXELS_AN_INCH, sheet.height / _PIXELS_AN_INCH
    figure = _Shown(figsize=inches, dpi=_PIXELS_AN_INCH, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, sheet.width), ylim=(sheet.height, 0))
    axes.set_axis_off()
    for paths in sheet.paths:
        axes.add_collection(_collection(paths), autolim=False)
    for x, y, text, size, color, align, weight in sheet.texts:
        style: dict[str, Any] = {"size": _POINTS_A_PIXEL * size, "color": color, "weight": weight}
        axes.text(x, y, text, ha=align, va="baseline", parse_math=False, usetex=False, **style)
    return figure


def _collection(paths: Paths) -> Collection:
    style: dict[str, Any] = {
        "edgecolors": paths.strokes,
        "linewidths": _POINTS_A_PIXEL * paths.width,
        "linestyles": [(0, paths.dashes)] if paths.dashes else "solid",
        "zorder": paths.layer,
        "clip_on": False,
    }
    if paths.fills:
        return PolyCollection(paths.points, facecolors=paths.fills, **style)
    return LineCollection(paths.points, **style)
