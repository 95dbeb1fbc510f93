"""This module finds the pi pulses that move an ion's values between lower and upper levels.

That is called shelving. Light finds the lower levels bright and leaves the upper ones dark, so it
serves both to hide a wire and to read one. A *line* is a pair of levels that a pulse can swap.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import TypeAlias

from qudit_compiler.circuit.native import swapped
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.device.target import ROTATION_ERROR, Target

Line: TypeAlias = tuple[int, int]
_LAST_RESORT = 100  # the cost of a line that only a readout may drive, in rotations


def shelve(
    target: Target, site: int, dark: Collection[int], bright: int | None = None
) -> tuple[Line, ...] | None:
    """Return the cheapest swaps that take `dark` to upper levels, and `bright` to a lower one.

    Return None if no swaps do it. The swaps use the site's transitions, and with a `bright` level
    also the lines that only a readout may drive. A swap costs one rotation, and more if its line is
    slow or drives other resonances.
    """
    fields = target.sites[site]
    occupied = [*dark, *([] if bright is None else [bright])]
    costs = dict.fromkeys(() if bright is None else fields.readout_lines, float(_LAST_RESORT))
    for line in fields.lines:
        errors = target.line_errors(site, line)[0]
        stray = sum(errors[level] for level in occupied) / len(occupied) / ROTATION_ERROR
        costs[line] = round(1 + target.slowness(site, line) / 10 + stray, 6)
    lines = tuple(sorted(costs.items()))
    return _cheapest(lines, target.lower_levels(site), tuple(sorted(dark)), bright)


@lru_cache(maxsize=2**12)
def _cheapest(
    lines: tuple[tuple[Line, float], ...],
    lower: frozenset[int],
    dark: tuple[int, ...],
    bright: int | None,
) -> tuple[Line, ...] | None:
    """Return the swaps for `shelve` by Dijkstra's search, given the cost of each line."""
    # An entry has the cost, the swaps so far, and where they have taken `dark` and `bright`.
    frontier: list[tuple[float, tuple[Line, ...], tuple[int, ...], tuple[int, ...]]]
    frontier = [(0.0, (), dark, () if bright is None else (bright,))]
    expanded = set()
    while frontier:
        cost, moves, up, down = heapq.heappop(frontier)
        if lower.isdisjoint(up) and lower.issuperset(down):
            return moves
        if (up, down) in expanded:
            continue
        expanded.add((up, down))
        for line, line_cost in lines:
            new_up = tuple(sorted(swapped(level, [line]) for level in up))
            new_down = tuple(sorted(swapped(level, [line]) for level in down))
            heapq.heappush(frontier, (cost + line_cost, (*moves, line), new_up, new_down))
    return None


def flips(site: int, moves: Iterable[Line], when: When = (), phi: float = 0.0) -> list[NativeOp]:
    """Return a pi pulse with the phase `phi` on each of these lines of a site."""
    return [NativeOp("r", (site,), (line,), math.pi, phi, when=when) for line in moves]
