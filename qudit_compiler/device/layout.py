"""Where to draw the sites of a connected coupling graph, with neighbours about 1 apart."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np

Positions = dict[int, tuple[float, float]]
_LONGEST_ROW = 7  # of a line of sites, which then turns back
_MOST_RELAXED = 300  # sites


def positions(graph: nx.Graph[int], shown: Sequence[int], *, folded: bool = True) -> Positions:
    """A lattice if the graph fits on one, else a drawing that keeps distances as best it can."""
    for found in itertools.chain(
        _row_by_row(graph), _from_corners(graph), _square_by_square(graph)
    ):
        if len(set(found.values())) == len(graph) and all(
            math.dist(found[a], found[b]) == 1 for a, b in graph.edges
        ):
            own = {site: found[site] for site in shown}
            return _from_origin(_folded(own) if folded else own)
    if len(shown) > _MOST_RELAXED:
        return {
            site: divmod(index, math.isqrt(len(shown)))[::-1] for index, site in enumerate(shown)
        }
    return _from_origin(_relaxed(graph, shown))


def _row_by_row(graph: nx.Graph[int]) -> Iterator[Positions]:
    """The numbering gives a lattice away even where couplers are missing."""
    width = max({abs(a - b) for a, b in graph.edges} - {1}, default=len(graph))
    yield {site: (site % width, site // width) for site in graph}


def _from_corners(graph: nx.Graph[int]) -> Iterator[Positions]:
    """In a rectangle, the distances from the two ends of one side fix each site."""
    least = min(degree for _, degree in graph.degree)
    first, *others = [site for site in sorted(graph) if graph.degree[site] == least][:4]
    near = nx.single_source_shortest_path_length(graph, first)
    for other in sorted(others, key=lambda site: -near[site]):
        far, side = nx.single_source_shortest_path_length(graph, other), near[other]
        yield {s: ((near[s] - far[s] + side) / 2, (near[s] + far[s] - side) / 2) for s in graph}


def _square_by_square(graph: nx.Graph[int]) -> Iterator[Positions]:
    """Each square is unfolded from an edge that is placed, as in a surface code's patch."""
    a, b = max(graph.edges, key=lambda edge: min(len(graph[site]) for site in edge))
    found, open_edges = {a: 0j, b: 1 + 0j}, [(a, b, 1j), (a, b, -1j)]
    taken = {0j: a, 1 + 0j: b}
    for a, b, away in open_edges:
        for c, e in itertools.product(graph[a], graph[b]):
            places = {c: found[a] + away, e: found[b] + away}
            if (
                graph.has_edge(c, e)
                and not places.keys() <= found.keys()
                and all(
                    found.get(site, at) == at and taken.get(at, site) == site
                    for site, at in places.items()
                )
            ):
                found |= places
                taken |= {at: site for site, at in places.items()}
                along = found[b] - found[a]
                open_edges += [(c, e, away), (a, c, -along), (b, e, along)]
    yield {site: (at.real, at.imag) for site, at in found.items()}


def _folded(found: Positions) -> Positions:
    if len({y for _, y in found.values()}) > 1 or len(found) <= _LONGEST_ROW:
        return found
    width, folded = min(_LONGEST_ROW, max(5, math.isqrt(len(found)))), Positions()
    for index, site in enumerate(sorted(found, key=lambda site: found[site])):
        row, column = divmod(index, width)
        folded[site] = (width - 1 - column if row % 2 else column, row)
    return folded


def _relaxed(graph: nx.Graph[int], shown: Sequence[int]) -> Positions:
    """Kamada and Kawai's layout, enlarged until no two sites overlap, within reason."""
    if len(shown) == 1:
        return {shown[0]: (0, 0)}
    part: nx.Graph[int] = nx.empty_graph(shown)
    part.add_edges_from(edge for edge in graph.edges if set(edge) <= set(shown))
    distances = {site: nx.single_source_shortest_path_length(graph, site) for site in shown}
    found = nx.kamada_kawai_layout(part, dist=distances)  # type: ignore[arg-type, unused-ignore]
    points = np.array([found[site] for site in shown])
    gaps = np.abs(points[:, None] - points).max(2)[np.triu_indices(len(shown), 1)]
    points = np.round(points / max(gaps.min(), 0.5 / math.sqrt(len(shown))), 2)
    return {site: (x, y) for site, (x, y) in zip(shown, points.tolist(), strict=True)}


def _from_origin(found: Positions) -> Positions:
    left, top = map(min, zip(*found.values(), strict=True))
    return {site: (x - left, y - top) for site, (x, y) in found.items()}
