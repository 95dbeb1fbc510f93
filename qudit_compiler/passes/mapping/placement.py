"""This module chooses the sites on which the wires start, before routing.

A *layout* lists a site for each wire. It is an exact *embedding* if every pair of wires that share
a gate lies on a coupler, so that no swap is needed. Layouts to route from are found by a search for
embeddings, and by annealing. A wire's *width* is the number of levels that it needs.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import scipy
from scipy.sparse.csgraph import shortest_path

from qudit_compiler.circuit.op import Op
from qudit_compiler.device.embedding import embeddings
from qudit_compiler.device.regions import best_region, region_around
from qudit_compiler.device.target import Target
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

# A gate is expected to take so many more entanglers for each site between its wires. A swap takes 1
# if it is merged with a CZ, and 3 by itself.
_STEP = 1.3
_FORBIDDEN = 1e6  # the cost of a wire on a site with too few levels
_EMBEDDINGS = 300  # the most embeddings that a search lists
_THOROUGH = 20  # a thorough search lists so many times more, and has so many times the trials
_FEW = 20  # with more wires than this, annealing does not come upon embeddings
_MOST_STEPS = 20_000  # the most steps that annealing takes


def require_room(target: Target, widths: list[int]) -> None:
    """Refuse a target that has too few sites, or too few levels, for wires of these widths."""
    working = target.working
    if len(widths) > len(working):
        lost = len(target.sites) - len(working)
        raise InputError(
            f"too few sites: the program needs {len(widths)}, and the target {target.name!r} "
            f"has {len(working)}" + (f" (and {lost} broken or cut off)" if lost else "")
        )
    for width in sorted(set(widths), reverse=True):
        able = [site for site in working if target.sites[site].levels >= width]
        if (needed := sum(w >= width for w in widths)) > len(able):
            raise InputError(
                f"too few levels: the program needs {needed} sites with {width} levels, and "
                f"the target {target.name!r} has {len(able)}"
            )


def _usable_sites(target: Target, widths: list[int], pairs: Iterable[tuple[int, ...]]) -> list[int]:
    """Return the sites among which wires are placed and moved."""
    graph, widest = target.graph, max(widths)
    roomy = target.graph_for(widest)
    if len(roomy) >= len(widths):  # no move among these sites is ever barred
        return sorted(best_region(roomy, len(widths), pairs))
    narrower = [width for width in widths if width < widest]
    rest_fit_anywhere = len(target.graph_for(max(narrower, default=widest))) == len(graph)
    if rest_fit_anywhere and len(roomy) >= widths.count(widest):
        return sorted(region_around(graph, roomy, len(widths)))
    return sorted(graph)


@dataclass(frozen=True, eq=False)
class CouplingMap:
    """This holds the usable sites, renumbered from 0, with their couplers and their costs.

    `sites` has the target's number of each. Errors are in units of the median entangler's error.
    """

    sites: list[int]
    levels: list[int]
    weights: Array  # the error of the coupler between two sites, or 0 where there is none
    # Each site costs the mean of its errors of waiting and of being read, since wires may move. The
    # best site's cost is subtracted from all.
    site_costs: Array
    reading: Array  # what being read costs more than waiting

    @classmethod
    def of(cls, target: Target, widths: list[int], pairs: Iterable[tuple[int, ...]]) -> CouplingMap:
        """Return the map for wires of these widths, with gates between these pairs of them."""
        graph, sites = target.graph, _usable_sites(target, widths, pairs)
        coupled = nx.to_numpy_array(graph, sites) > 0
        errors = nx.to_numpy_array(graph, sites, weight="error")
        unit = max(float(np.median(errors[coupled])) if coupled.any() else 1, 1e-6)
        weights = np.maximum(errors / unit, 0.05) * coupled
        wait, read = (np.array([graph.nodes[s][kind] for s in sites]) for kind in ("wait", "read"))
        costs, levels = (wait + read) / 2 / unit, [target.sites[site].levels for site in sites]
        return cls(sites, levels, weights, costs - costs.min(), (read - wait) / unit)

    @cached_property
    def is_complete(self) -> bool:
        """Return whether every pair of sites is coupled."""
        return int(np.count_nonzero(self.weights)) == len(self.sites) * (len(self.sites) - 1)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """Return for each site those that are coupled to it."""
        return [np.flatnonzero(row).tolist() for row in self.weights]

    @cached_property
    def distances(self) -> Array:
        """Return the least number of couplers between each two sites."""
        return np.asarray(shortest_path(self.weights, directed=False, unweighted=True))

    @cached_property
    def extra(self) -> Array:
        """Estimate what a gate between each two sites costs beyond one median entangler."""
        far = _STEP * (shortest_path(self.weights, directed=False) - 1)
        extra = np.where(self.weights > 0, self.weights - 1, np.maximum(far, 0.5))
        return np.asarray(extra * (1 - np.eye(len(extra))))

    @cached_property
    def tables(self) -> tuple[list[list[float]], list[list[float]]]:
        """Return `weights` and `extra` as lists, which the search's inner loop reads far faster."""
        return self.weights.tolist(), self.extra.tolist()


def readout_shares(ops: Iterable[Op], wires: int) -> Array:
    """Return roughly the share of its time that each wire is read rather than waiting."""
    read = np.array([op.wires[0] for op in ops if op.kind == "measure"], int)
    readouts = np.bincount(read, minlength=wires)
    return readouts / readouts.max() if len(read) else np.full(wires, 0.5)


def layouts(
    coupling_map: CouplingMap,
    widths: list[int],
    demand: Array,
    readouts: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[list[tuple[int, ...]], bool]:
    """Return sites for the wires, best first, and whether the first needs no swap.

    `demand[a, b]` weighs the gates between two wires. `readouts` has their `readout_shares`, which
    count where a wire stays on its site.
    """
    n, size, costs = len(widths), len(coupling_map.sites), _site_costs(coupling_map, widths)
    if not costs.any() and not coupling_map.extra.any():
        return [tuple(range(n))], True
    # On a large chip whose parts differ, the best place may be anywhere.
    is_uneven = costs.any() or len(np.unique(coupling_map.weights)) > 2
    candidates = _embedded(
        coupling_map, widths, demand, _THOROUGH if size > 30 and is_uneven else 1
    )
    if not candidates or n <= _FEW or coupling_map.is_complete:
        candidates += list(
            _annealed(np.pad(demand, (0, size - n)), costs, coupling_map, n, count, rng)
        )
    options, blocked = _ranked(candidates, coupling_map, widths, demand, readouts)
    return [tuple(row) for row in options.tolist()], not blocked[0]


def exact_layouts(
    coupling_map: CouplingMap, widths: list[int], demand: Array, readouts: Array
) -> Array:
    """Return a row for each of the `layouts` that need no swap, as far as they are found."""
    candidates = _embedded(coupling_map, widths, demand, _THOROUGH)
    return _ranked(candidates, coupling_map, widths, demand, readouts)[0]


def _site_costs(coupling_map: CouplingMap, widths: list[int]) -> Array:
    """Return the cost of each wire on each site. Empty sites are wires too, which cost nothing."""
    costs = np.zeros((len(coupling_map.sites),) * 2)
    too_small = np.greater.outer(widths, coupling_map.levels)
    costs[: len(widths)] = coupling_map.site_costs + _FORBIDDEN * too_small
    return costs


def _embedded(
    coupling_map: CouplingMap, widths: list[int], demand: Array, effort: int
) -> list[Array]:
    """Return the layouts that need no swap, as far as a search with this effort finds them."""
    graph: nx.Graph[int] = nx.from_numpy_array(coupling_map.weights)
    edges = [(a, b) for a, b in np.argwhere(np.triu(demand)).tolist()]
    exact = embeddings(edges, graph, effort, fits=lambda w, s: coupling_map.levels[s] >= widths[w])
    most = 1 if coupling_map.is_complete else _EMBEDDINGS * effort  # there, any layout is one
    costs = _site_costs(coupling_map, widths)
    return [_completed(embedding, costs) for embedding in itertools.islice(exact, most)]


def _ranked(
    candidates: list[Array],
    coupling_map: CouplingMap,
    widths: list[int],
    demand: Array,
    readouts: Array,
) -> tuple[Array, Array]:
    """Return the distinct layouts that fit, best first, and whether each needs a swap."""
    n, pairs = len(widths), np.argwhere(np.triu(demand))
    options = np.unique(np.array([place[:n] for place in candidates], int).reshape(-1, n), axis=0)
    ends = options[:, pairs[:, 0]], options[:, pairs[:, 1]]
    totals = coupling_map.extra[ends] @ demand[tuple(pairs.T)]
    totals += _site_costs(coupling_map, widths)[np.arange(n), options].sum(1)
    fits, blocked = totals < _FORBIDDEN, (coupling_map.weights[ends] == 0).any(1)
    # The site costs assume a readout share of 0.5. With no swaps, each wire's true share counts.
    totals += ~blocked * (coupling_map.reading[options] @ (readouts - 0.5))
    order = np.lexsort((totals[fits].round(9), blocked[fits]))
    return options[fits][order], blocked[fits][order]


def _completed(chosen: dict[int, int], costs: Array) -> Array:
    """Return a layout with the `chosen` sites, in which the other wires get the best sites left."""
    place = np.full(len(costs), -1)
    place[list(chosen)] = list(chosen.values())
    is_free = np.ones(len(costs), bool)
    is_free[list(chosen.values())] = False
    wires, sites = np.flatnonzero(place < 0), np.flatnonzero(is_free)
    if costs[wires].any():
        sites = sites[scipy.optimize.linear_sum_assignment(costs[np.ix_(wires, sites)])[1]]
    place[wires] = sites
    return place


def _annealed(
    demand: Array,
    costs: Array,
    coupling_map: CouplingMap,
    n: int,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return `count` layouts, annealed all at once by Metropolis exchanges of two wires' sites.

    The first `n` wires are real, and the others stand for empty sites.
    """
    size, rows = len(demand), np.arange(count)
    place = np.tile(_completed({}, costs), (count, 1))
    scale = max(demand.sum() / max(np.count_nonzero(demand), 1), 0.1)
    steps = min(n * size * (1 if coupling_map.is_complete else 4), _MOST_STEPS)
    for heat in scale * np.geomspace(2, 0.1, steps) * np.minimum(1, np.linspace(10, 0.01, steps)):
        a, b = rng.integers(n, size=count), rng.integers(size, size=count)
        u, v, wires = place[rows, a], place[rows, b], place[:, :n]
        farther = coupling_map.extra[v[:, None], wires] - coupling_map.extra[u[:, None], wires]
        with_others = ((demand[a, :n] - demand[b, :n]) * farther).sum(1)
        # The two wires stay as far apart as they were, but `with_others` has counted each as
        # landing on the other. The second term undoes that.
        change = with_others + 2 * demand[a, b] * coupling_map.extra[u, v]
        change += costs[a, v] + costs[b, u] - costs[a, u] - costs[b, v]
        # This accepts a rise in the cost with the chance exp(-change / heat).
        take = change < heat * rng.exponential(size=count)
        place[rows[take], a[take]], place[rows[take], b[take]] = v[take], u[take]
    return place
