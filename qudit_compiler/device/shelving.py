"""Shelving: pi pulses that move a site's values between its lower and its upper levels."""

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
    """The cheapest swaps that take the levels `dark` to upper ones, and `bright` to a lower one.

    Without a `bright` level they keep to the site's transitions. None if no swaps do it.
    """
    own, occupied = target.sites[site], [*dark, *([] if bright is None else [bright])]
    costs = dict.fromkeys(() if bright is None else own.readout_lines, float(_LAST_RESORT))
    for line in own.lines:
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
    frontier: list[tuple[float, tuple[Line, ...], tuple[int, ...], tuple[int, ...]]]
    frontier = [(0.0, (), dark, () if bright is None else (bright,))]
    seen = set()
    while frontier:
        cost, moves, up, down = heapq.heappop(frontier)
        if lower.isdisjoint(up) and lower.issuperset(down):
            return moves
        for line, more in lines if (up, down) not in seen else ():
            after = (tuple(sorted(swapped(k, [line]) for k in own)) for own in (up, down))
            heapq.heappush(frontier, (cost + more, (*moves, line), next(after), next(after)))
        seen.add((up, down))
    return None


def flips(site: int, moves: Iterable[Line], when: When = (), phi: float = 0.0) -> list[NativeOp]:
    return [NativeOp("r", (site,), (line,), math.pi, phi, when=when) for line in moves]
