"""Figures as SVG that can stand inside a page or a notebook, with the same bytes each time."""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib

from qudit_compiler.program import Compiled
from qudit_compiler.report.figures import make_figure

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib takes these options from its global settings alone, so they are lent to one figure
# at a time and then put back.
_SETTINGS = threading.Lock()


class Svg(NamedTuple):
    markup: str
    width: int  # in CSS pixels


def inline_svg(name: str, program: Compiled, data: Mapping[str, Any]) -> Svg:
    """Drawn in matplotlib's default style, whichever the user has chosen for their own plots."""
    style: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    style |= {"svg.fonttype": "none", "svg.hashsalt": name, "font.family": "DejaVu Sans"}
    stream = io.StringIO()
    with _SETTINGS, matplotlib.rc_context(style), warnings.catch_warnings():
        # The browser sets the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = make_figure(name, program, data)
        figure.savefig(stream, format="svg", metadata=_NO_METADATA)
    return Svg(_inline(stream.getvalue()), round(figure.bbox.width))


def _inline(document: str) -> str:
    """Drop the prologue, the rule for `*`, and the ids that every figure would repeat."""
    text = document[document.index("<svg") :]
    text = re.sub(r"<defs>\s*<style.*?</defs>", "", text, count=1, flags=re.DOTALL)
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    text = re.sub(r'(<path d=")([^"]*)', lambda match: match[1] + _rounded(match[2]), text)
    return re.sub(r">\s+<(?!/text)", "><", text)


def _rounded(path: str) -> str:
    """Two decimals of a point are finer than any screen, and halve the file."""
    return " ".join(re.sub(r"(?<=\.\d\d)\d+", "", path).split())
