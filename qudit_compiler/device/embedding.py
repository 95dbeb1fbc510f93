"""Ways to lay a graph of wires onto the coupling graph so that no swap is needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import networkx as nx


def embeddings(
    edges: Iterable[tuple[int, int]],
    graph: nx.Graph[int],
    *,
    steps: int,
    fits: Callable[[int, int], bool] = lambda wire, site: True,
) -> Iterator[dict[int, int]]:
    """Maps from wires to sites that put every edge on a coupler.

    This is backtracking as in networkx's VF2, but it gives up after `steps` trials: proving that
    there is no embedding can take exponential time, and the router does not need the proof.
    """
    pattern: nx.Graph[int] = nx.Graph(list(edges))
    if not pattern:
        yield {}
        return
    near = {site: set(graph[site]) for site in graph}
    too_dense = max(len(pattern[w]) for w in pattern) > max(map(len, near.values()))
    if too_dense or len(pattern) > len(graph):
        return
    order, links = [], dict.fromkeys(sorted(pattern), 0)
    while links:  # the most constrained wire first
        order.append(max(links, key=lambda w: (links[w], len(pattern[w]))))
        del links[order[-1]]
        for other in pattern[order[-1]].keys() & links.keys():
            links[other] += 1
    chosen: dict[int, int] = {}

    def options(wire: int) -> Iterator[int]:
        around = [near[chosen[other]] for other in pattern[wire] if other in chosen]
        free = (set.intersection(*around) if around else set(near)) - set(chosen.values())
        return iter(sorted(s for s in free if len(near[s]) >= len(pattern[wire]) and fits(wire, s)))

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
