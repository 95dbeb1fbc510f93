"""This module plots a sweep: its errors, and for families of codes their thresholds and gains."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qudit_compiler.report.sweep.rows import (
    Rate,
    Row,
    grouped,
    is_steady,
    on_gates,
    rate,
    rounds_of,
)
from qudit_compiler.support.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROSSINGS = {"break_even": "breaks even", "pseudo_threshold": "has its pseudo-threshold"}
_Curves = dict[str, list[tuple[float, ...]]]  # each point has x, y and the interval of y


def marks(document: Mapping[str, Any]) -> list[tuple[Row, str]]:
    """Return each break-even point and pseudo-threshold, with the words that name it."""
    return [(crossing, words) for key, words in _CROSSINGS.items() for crossing in document[key]]


def plot(document: Mapping[str, Any]) -> bytes:
    """Return sweep.png, from the content of sweep.json."""
    from matplotlib.figure import Figure

    further = {"thresholds": _thresholds, "gains": _gains}
    panels = [_errors, *(draw for key, draw in further.items() if document[key])]
    figure = Figure(figsize=(2.5 + 5 * len(panels), 4.8), layout="constrained")
    for draw, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(axes, document)
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    return image.getvalue()


def _errors(axes: Axes, document: Mapping[str, Any]) -> None:
    """Draw each curve's logical error per round and the bare error, or else its infidelity."""
    axis, rows, curves = document["axis"], document["rows"], _Curves()
    has_bare = rate(rows[0]) is not None
    for index, (name, curve) in enumerate(grouped(rows, document["series"], axis).items()):
        x, colour = [row[axis] if axis else index for row in curve], f"C{index % 10}"
        rates = [rate(row) or _infidelity(row) for row in curve]
        curves[name] = [(at, *each[:3]) for at, each in zip(x, rates, strict=True)]
        if has_bare:
            axes.plot(
                x, np.array([each.bare for each in rates], float), "_--", color=colour, alpha=0.6
            )
        for crossing, words in marks(document):
            if crossing["series"] == name:
                _mark(axes, crossing["value"], words, colour)
    _draw(axes, curves, document)
    steady = "steady " if all(map(is_steady, rows)) else ""
    axes.set_ylabel(f"{steady}logical error a round" if has_bare else "infidelity")
    dashed = dict.fromkeys("the gate error" if on_gates(r) else "the best bare qudit" for r in rows)
    title = "Model predictions with 95% intervals"
    title += f"; dashed: {' or '.join(dashed)}" if has_bare else ""
    axes.set_title(title, fontsize=10)


def _infidelity(row: Row) -> Rate:
    error, half = 1 - row["fidelity"], 1.96 * row["stderr"]
    return Rate(error, error - half, error + half, 0)


def _thresholds(axes: Axes, document: Mapping[str, Any]) -> None:
    """Draw the curves whose crossing is a threshold, and mark each threshold with its interval."""
    axis, curves = document["axis"], _Curves()
    rows = [row for row in document["rows"] if row["family"] and is_steady(row)]
    for name, curve in grouped(rows, document["series"], axis).items():
        scaled = (rounds_of(row) * np.array((rate(row) or _infidelity(row))[:3]) for row in curve)
        curves[name] = [(row[axis], *each) for row, each in zip(curve, scaled, strict=True)]
    for found in document["thresholds"]:
        axes.axvspan(*found["interval_95"], color="0.5", alpha=0.2, linewidth=0)
        _mark(axes, found["value"], _plain(found["series"]), "0.2")
    _draw(axes, curves, document)
    span = "in as many rounds as the distance" if rounds_of(rows[0]) > 1 else "a round"
    axes.set_ylabel(f"logical errors {span}")
    axes.set_title("Thresholds, with their intervals", fontsize=10)


def _gains(axes: Axes, document: Mapping[str, Any]) -> None:
    """Draw the factor Lambda by which the logical error falls when the distance grows by 2."""
    curves = _Curves()
    for index, gain in enumerate(document["gains"]):
        name = "{}, {} to {}".format(gain["series"], *gain["distances"])
        x = gain["at"] if document["axis"] else index
        curves.setdefault(name, []).append((x, gain["value"], *gain["interval_95"]))
    axes.axhline(1, color="0.5", linewidth=1)
    _draw(axes, curves, document)
    axes.set_ylabel("gain Λ")
    axes.set_title("By what factor two more of distance lower the error", fontsize=10)


def _draw(axes: Axes, curves: _Curves, document: Mapping[str, Any]) -> None:
    axis, group, handles = document["axis"], document.get("scale_of"), []
    for index, points in enumerate(curves.values()):
        x, y, low, high = np.transpose(points)
        bars = np.maximum([y - low, high - y], 0)
        handles.append(
            axes.errorbar(x, y, bars, fmt="o-", color=f"C{index % 10}", capsize=3, markersize=4)
        )
    if axes.dataLim.y1 > 0:
        axes.set_yscale("log")
    if axis and axes.dataLim.x0 > 0 and axes.dataLim.x1 > 4 * axes.dataLim.x0:
        axes.set_xscale("log")
    if not axis:
        axes.set_xticks([])
    axes.set_xlabel(_plain(f"{axis} of {group}" if axis == "scale" and group else axis or ""))
    axes.legend(handles, list(map(_plain, curves)), fontsize=8)
    axes.grid(alpha=0.3)


def _mark(axes: Axes, x: float, words: str, colour: str) -> None:
    axes.axvline(x, color=colour, linestyle=":")
    place = "data", "axes fraction"
    axes.annotate(
        f" {words} at {x:.3g}", (x, 0.02), xycoords=place, rotation=90, ha="right", color=colour
    )


def _plain(text: str) -> str:
    """Return text that matplotlib prints as it is. A long label keeps its end, with its number."""
    text = printable(text)
    return (text if len(text) <= 80 else f"{text[:39]}…{text[-40:]}").replace("$", r"\$")
