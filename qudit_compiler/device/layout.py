"""This module finds where to draw the sites of a coupling graph, with neighbours about 1 apart.

The report's picture of a device and the coordinates in Stim exports use it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np

Positions = dict[int, tuple[float, float]]
_LONGEST_ROW = 7  # a line with more sites than this is folded
_MOST_RELAXED = 300  # more sites than this that fit no lattice are simply drawn in rows


def positions(graph: nx.Graph[int], shown: Sequence[int], *, folded: bool = True) -> Positions:
    """Return (x, y) for each of the `shown` sites of a connected graph, counted from 0.

    They lie on a square lattice if the graph is found to fit on one. Else the drawing keeps
    distances as well as it can, but more than `_MOST_RELAXED` sites are just put in rows. If
    `folded`, a long line of sites winds back and forth.
    """
    for guess in itertools.chain(
        _row_by_row(graph), _from_corners(graph), _square_by_square(graph)
    ):
        # A guess is right if each site has a point of its own, and each coupler has the length 1.
        if len(set(guess.values())) == len(graph) and all(
            math.dist(guess[a], guess[b]) == 1 for a, b in graph.edges
        ):
            placed = {site: guess[site] for site in shown}
            return _from_origin(_folded(placed) if folded else placed)
    if len(shown) > _MOST_RELAXED:
        return {
            site: divmod(index, math.isqrt(len(shown)))[::-1] for index, site in enumerate(shown)
        }
    return _from_origin(_relaxed(graph, shown))


def _row_by_row(graph: nx.Graph[int]) -> Iterator[Positions]:
    """Guess that the sites are numbered row by row, which works even if couplers are missing."""
    # A coupler between two rows joins sites whose numbers differ by the width.
    width = max({abs(a - b) for a, b in graph.edges} - {1}, default=len(graph))
    yield {site: (site % width, site // width) for site in graph}


def _from_corners(graph: nx.Graph[int]) -> Iterator[Positions]:
    """Guess a rectangle, in which the distances from the two ends of one side fix each site."""
    least = min(degree for _, degree in graph.degree)
    first, *others = [site for site in sorted(graph) if graph.degree[site] == least][:4]
    near = nx.single_source_shortest_path_length(graph, first)
    for other in sorted(others, key=lambda site: -near[site]):
        far, side = nx.single_source_shortest_path_length(graph, other), near[other]
        # On a grid, the distances are x + y and (side - x) + y, which this solves for x and y.
        yield {s: ((near[s] - far[s] + side) / 2, (near[s] + far[s] - side) / 2) for s in graph}


def _square_by_square(graph: nx.Graph[int]) -> Iterator[Positions]:
    """Guess a patch of squares, as of a surface code, by unfolding each from a placed edge."""
    a, b = max(graph.edges, key=lambda edge: min(len(graph[site]) for site in edge))
    placed = {a: 0j, b: 1 + 0j}  # as x + i y
    open_edges = [(a, b, 1j), (a, b, -1j)]  # each with the direction in which to unfold
    taken = {0j: a, 1 + 0j: b}
    for a, b, away in open_edges:
        # The sites c and e close a square on the edge (a, b). It is taken if it places a new site,
        # and agrees with all that are placed.
        for c, e in itertools.product(graph[a], graph[b]):
            places = {c: placed[a] + away, e: placed[b] + away}
            if (
                graph.has_edge(c, e)
                and not places.keys() <= placed.keys()
                and all(
                    placed.get(site, at) == at and taken.get(at, site) == site
                    for site, at in places.items()
                )
            ):
                placed |= places
                taken |= {at: site for site, at in places.items()}
                along = placed[b] - placed[a]
                open_edges += [(c, e, away), (a, c, -along), (b, e, along)]
    yield {site: (at.real, at.imag) for site, at in placed.items()}


def _folded(placed: Positions) -> Positions:
    """Return a long single row as several that wind back and forth, and all else as it is."""
    if len({y for _, y in placed.values()}) > 1 or len(placed) <= _LONGEST_ROW:
        return placed
    width = min(_LONGEST_ROW, max(5, math.isqrt(len(placed))))
    folded: Positions = {}
    for index, site in enumerate(sorted(placed, key=lambda site: placed[site])):
        row, column = divmod(index, width)
        folded[site] = (width - 1 - column if row % 2 else column, row)
    return folded


def _relaxed(graph: nx.Graph[int], shown: Sequence[int]) -> Positions:
    """Return Kamada and Kawai's layout, enlarged until no two sites overlap, within reason."""
    if len(shown) == 1:
        return {shown[0]: (0, 0)}
    part: nx.Graph[int] = nx.empty_graph(shown)
    part.add_edges_from(edge for edge in graph.edges if set(edge) <= set(shown))
    distances = {site: nx.single_source_shortest_path_length(graph, site) for site in shown}
    layout = nx.kamada_kawai_layout(part, dist=distances)  # type: ignore[arg-type, unused-ignore]
    points = np.array([layout[site] for site in shown])
    gaps = np.abs(points[:, None] - points).max(2)[np.triu_indices(len(shown), 1)]
    points = np.round(points / max(gaps.min(), 0.5 / math.sqrt(len(shown))), 2)
    return {site: (x, y) for site, (x, y) in zip(shown, points.tolist(), strict=True)}


def _from_origin(placed: Positions) -> Positions:
    left, top = map(min, zip(*placed.values(), strict=True))
    return {site: (x - left, y - top) for site, (x, y) in placed.items()}
