"""This module chooses which of a site's levels hold a wire, before lowering begins.

A *line* is a transition that can be driven. Costs are in units of one typical rotation.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from qudit_compiler.device.target import ROTATION_ERROR, Target

# Levels are chosen for a typical stretch of a circuit, with so many rotations and entanglers.
_ROTATIONS, _ENTANGLERS = 10, 3
_ENTANGLER_LENGTH = 20  # an entangler is taken to last as long as so many rotations
_COHERENT = 4  # the error of a stray drive counts this many times, since it can add up coherently
_MOST_SETS = 500  # the most connected sets of levels that are compared


class _Line(NamedTuple):
    """This is a transition, with its `Target.slowness` and its `Target.line_errors`."""

    levels: tuple[int, int]
    slowness: float
    errors: tuple[tuple[float, ...], ...]

    def costs(self, levels: Sequence[int]) -> tuple[float, float]:
        """Return the cost of a rotation on this line, and the extra cost of an entangler on it.

        `levels` are those that may be occupied.

        A rotation must be slow enough to spare other lines in any case. So it is taken to last
        longer only if its line has less than half the strength of the strongest.
        """
        strays = [_COHERENT * fmean(row[k] for k in levels) / ROTATION_ERROR for row in self.errors]
        slower = max(1, self.slowness / 2), _ENTANGLER_LENGTH * (self.slowness - 1)
        return slower[0] + round(strays[0]), slower[1] + round(strays[1])


def _lines(target: Target, site: int) -> tuple[_Line, ...]:
    return tuple(
        _Line(
            line,
            target.slowness(site, line),
            tuple(map(tuple, target.line_errors(site, line).tolist())),
        )
        for line in target.sites[site].lines
    )


def usable_lines(target: Target, site: int, levels: Sequence[int]) -> dict[tuple[int, int], float]:
    """Return the transitions among some levels, each with the extra cost of an entangler on it."""
    lines = (line for line in _lines(target, site) if set(line.levels) <= set(levels))
    return {line.levels: line.costs(levels)[1] for line in lines}


def choose_levels(target: Target, site: int, count: int) -> tuple[int, ...]:
    """Return at least `count` levels of a site that transitions connect, with level 0 first.

    The entanglers `cz` and `ls` (light shift) act on levels by their numbers, so they get the
    lowest levels, and with them any that are needed to connect those. Otherwise the choice weighs
    the time that typical gates take on each set against how fast its superpositions dephase, and
    against the errors of driving other transitions off resonance.
    """
    errors = tuple(map(tuple, target.level_errors(site).tolist()))
    return _choose(_lines(target, site), errors, count, target.native_entangler.numbered)


@lru_cache(maxsize=256)
def _choose(
    lines: tuple[_Line, ...], errors: tuple[tuple[float, ...], ...], count: int, lowest: bool
) -> tuple[int, ...]:
    """Return the levels for `choose_levels`. Sites that are alike share one cached result."""
    graph: nx.Graph[int] = nx.Graph(line.levels for line in lines)
    if lowest:
        sizes = range(count, len(graph) + 1)
        return tuple(range(next(n for n in sizes if nx.is_connected(graph.subgraph(range(n))))))

    def cost(levels: tuple[int, ...]) -> float:
        costs = {line.levels: line.costs(levels) for line in lines if set(line.levels) <= {*levels}}
        weighted: nx.Graph[int] = nx.Graph()
        weighted.add_weighted_edges_from(
            (*line, line_costs[0]) for line, line_costs in costs.items()
        )
        steps = nx.average_shortest_path_length(weighted, "weight")
        best = min(line_costs[1] for line_costs in costs.values())
        dephasing = sum(errors[a][b] for a in levels for b in levels) / count**2
        return round(_ROTATIONS * steps + _ENTANGLERS * best + dephasing, 9)

    prefixes = (graph.subgraph(range(size)) for size in range(1, count + 1))
    if count == len(graph) and all(map(nx.is_connected, prefixes)):  # so value v lies in level v
        return tuple(range(count))
    sets = ((0, *rest) for rest in itertools.combinations(range(1, len(graph)), count - 1))
    connected = (levels for levels in sets if nx.is_connected(graph.subgraph(levels)))
    best = min(itertools.islice(connected, _MOST_SETS), key=cost)
    # Breadth first, so that a narrower wire on this site also has connected levels.
    return 0, *(b for _, b in nx.bfs_edges(graph.subgraph(best), 0, sort_neighbors=sorted))
