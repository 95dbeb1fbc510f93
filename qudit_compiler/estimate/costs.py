"""This module gathers a target's rough times and errors into arrays, for many placements at once.

Those numbers are called *figures* (see `device/figures.py`). A *placement* puts each wire on a
site. `Target.has_times` says whether the target's wires decay while they wait.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from qudit_compiler.device.figures import EntanglerFigures, SiteFigures
from qudit_compiler.device.target import Target
from qudit_compiler.support.arrays import Array


class Costs:
    """This gives the figures of wires and of pairs of wires, for many placements at once.

    `placements` has a row for each placement, with the site of each wire of dimension d. `site` and
    `entangler` are the cached forms of the two methods below.
    """

    def __init__(self, target: Target, d: int, placements: Array) -> None:
        self.target, self.d, self.placements = target, d, placements
        self.site, self.entangler = cache(self._site), cache(self._entangler)

    def _site(self, wire: int) -> dict[str, Array]:
        """Return each field of `SiteFigures` for a wire."""
        rows = [self.target.site_figures(s, self.d) for s in self.placements[:, wire].tolist()]
        return dict(zip(SiteFigures._fields, np.array(rows).T, strict=True))

    def _entangler(self, first: int, second: int) -> dict[str, Array]:
        """Return each field of `EntanglerFigures` for two wires."""
        pairs = self.placements[:, [first, second]].tolist()
        rows = [self.target.entangler_figures(a, b, self.d) for a, b in pairs]
        return dict(zip(EntanglerFigures._fields, np.array(rows).T, strict=True))
