"""A program is placed and routed within a region of a large chip, whose size follows the program.

The searches for a placement take time as the square of the number of sites, or worse. Choosing
their region takes only a few passes over the chip.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import lru_cache

import networkx as nx
import numpy as np

from qudit_compiler.device.embedding import first_embedding

_WHOLE_CHIP = 160  # a chip with up to so many sites is searched whole
_LEAST_SITES = 64  # no region has fewer sites
_SITES_PER_WIRE = 4  # a region has so many; a surface code in a grid's corner needs 2.25
# An error counts as at most so many times the median, since a placement avoids outliers anyway.
_OUTLIER = 4
_EFFORT = 4  # the search for an embedding gets so many times its usual number of trials


def best_region(
    graph: nx.Graph[int], wires: int, pairs: Iterable[tuple[int, ...]] = ()
) -> nx.Graph[int]:
    """Return a connected part of a target's graph with room for so many wires, and low errors.

    A small chip is returned whole. Of the wires that these `pairs` join, the largest connected set
    is taken. If a place is found where it needs no swap, the region lies around that place.
    """
    if _is_small(graph, wires):
        return graph
    return _best_region(graph, wires, frozenset((min(pair), max(pair)) for pair in pairs))


@lru_cache(maxsize=16)
def _best_region(
    graph: nx.Graph[int], wires: int, pairs: frozenset[tuple[int, int]]
) -> nx.Graph[int]:
    ranked = _ranked_sites(graph, wires)
    embedding = None
    if pairs:
        pattern: nx.Graph[int] = nx.Graph(sorted(pairs))
        largest = pattern.subgraph(max(nx.connected_components(pattern), key=len)).copy()
        embedding = first_embedding(largest, graph, ranked, _EFFORT)
    return region_around(graph, embedding.values() if embedding else ranked[:1], wires)


def region_around(graph: nx.Graph[int], core: Iterable[int], wires: int) -> nx.Graph[int]:
    """Return the connected sites of `core` and those nearest, up to the size for these wires."""
    if _is_small(graph, wires):
        return graph
    outwards = (site for layer in nx.bfs_layers(graph, sorted(core)) for site in sorted(layer))
    return graph.subgraph(itertools.islice(outwards, _size(wires))).copy()


def _is_small(graph: nx.Graph[int], wires: int) -> bool:
    return len(graph) <= max(_WHOLE_CHIP, _size(wires))


def _size(wires: int) -> int:
    """Return the number of sites in the region for so many wires."""
    return max(_LEAST_SITES, _SITES_PER_WIRE * wires)


@lru_cache(maxsize=4)
def _ranked_sites(graph: nx.Graph[int], wires: int) -> list[int]:
    """Return the sites in order of the mean error around them, over about the program's area.

    That is the mean over a random walk which stays put half of the time. On a planar chip, its
    area grows as the number of its steps.
    """
    sites = sorted(graph)
    coupled = nx.to_scipy_sparse_array(graph, sites, weight=None)
    errors = nx.to_scipy_sparse_array(graph, sites, weight="error").astype(float)
    degrees = coupled.sum(1)
    on_site = np.array([(graph.nodes[s]["wait"] + graph.nodes[s]["read"]) / 2 for s in sites])
    most = _OUTLIER * max(np.median(errors.data) + np.median(on_site), 1e-6)
    errors.data = np.minimum(errors.data, most)
    costs = np.minimum(on_site, most) + errors.sum(1) / degrees
    for _ in range(wires // 2):
        costs = (costs + coupled @ costs / degrees) / 2
    return [sites[index] for index in np.argsort(costs.round(12), kind="stable")]
