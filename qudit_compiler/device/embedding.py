"""This module lays a graph of wires onto the coupling graph so that no swap is needed.

The graph of wires is the *pattern*, with an edge for each pair that shares a gate. An *embedding*
gives each wire of the pattern a site of its own, so that each edge lies on a coupler.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

# If the first search finds nothing, a pattern with more wires gets a second, from the middle out.
_SMALL = 20


def embeddings(
    edges: Iterable[tuple[int, int]],
    graph: nx.Graph[int],
    effort: int = 1,
    *,
    fits: Callable[[int, int], bool] = lambda wire, site: True,
) -> Iterator[dict[int, int]]:
    """Yield maps from wires to sites that put every edge on a coupler, where `fits` allows.

    This is backtracking as in networkx's VF2, but it gives up after a number of trials that grows
    with `effort`. Proving that there is no embedding can take exponential time, and the router does
    not need the proof. A wire that is on no edge gets no site.
    """
    pattern: nx.Graph[int] = nx.Graph(list(edges))
    if not pattern:
        yield {}
        return
    near = {site: set(graph[site]) for site in graph}
    too_dense = max(len(pattern[w]) for w in pattern) > max(map(len, near.values()))
    if too_dense or len(pattern) > len(graph):
        return
    limit = _trials(pattern, effort)
    is_found = False
    for embedding in _search(pattern, near, sorted(pattern), sorted(near), limit, fits):
        is_found = True
        yield embedding
    if not is_found and len(pattern) > _SMALL:  # a patch may fit only with its middle in the middle
        yield from _search(pattern, near, _outwards(pattern), _outwards(graph), limit, fits)


def first_embedding(
    pattern: nx.Graph[int], graph: nx.Graph[int], sites: list[int], effort: int
) -> dict[int, int] | None:
    """Return one embedding of a connected pattern, trying the sites in the given order.

    Return None if there is none, or if the search gives up.
    """
    near = {site: set(graph[site]) for site in graph}
    limit = _trials(pattern, effort)
    return next(_search(pattern, near, sorted(pattern), sites, limit, lambda *_: True), None)


def _trials(pattern: nx.Graph[int], effort: int) -> int:
    """Return how many steps a search may take before it gives up."""
    return effort * (5000 + 50 * len(pattern))


def _outwards(graph: nx.Graph[int]) -> list[int]:
    """Return the nodes from the middle outwards, by their sum of squared distances to all."""
    nodes = sorted(graph)
    apart = shortest_path(nx.to_scipy_sparse_array(graph, nodes, weight=None), unweighted=True)
    spread = (np.minimum(apart, len(nodes)) ** 2).sum(1)
    return [nodes[index] for index in np.argsort(spread, kind="stable")]


def _search(
    pattern: nx.Graph[int],
    near: dict[int, set[int]],
    wires: list[int],
    sites: list[int],
    steps: int,
    fits: Callable[[int, int], bool],
) -> Iterator[dict[int, int]]:
    """Yield the embeddings that backtracking finds within so many `steps`.

    `near` has each site's neighbours. Ties between wires, and between sites, go to the one that is
    listed first.
    """
    rank = {site: i for i, site in enumerate(sites)}
    order = []
    links = dict.fromkeys(wires, 0)  # for each wire that is left, its neighbours in `order`
    while links:  # the most constrained wire first
        order.append(max(links, key=lambda w: (links[w], len(pattern[w]))))
        del links[order[-1]]
        for other in pattern[order[-1]].keys() & links.keys():
            links[other] += 1
    chosen: dict[int, int] = {}

    def options(wire: int) -> Iterator[int]:
        around = [near[chosen[other]] for other in pattern[wire] if other in chosen]
        free = (set.intersection(*around) if around else set(near)) - set(chosen.values())
        able = (s for s in free if len(near[s]) >= len(pattern[wire]) and fits(wire, s))
        return iter(sorted(able, key=rank.__getitem__))

    # The stack has the sites that are still to be tried for each wire so far.
    stack = [options(order[0])]
    for _ in range(steps):
        wire = order[len(stack) - 1]
        chosen.pop(wire, None)
        if (site := next(stack[-1], None)) is None:
            stack.pop()
            if not stack:
                return
            continue
        chosen[wire] = site
        if len(chosen) == len(order):
            yield dict(chosen)
        else:
            stack.append(options(order[len(stack)]))
