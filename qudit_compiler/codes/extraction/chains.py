"""This module lays out fault-tolerant checks on any coupling graph, without moving the data.

Each check gets a chain of ancillas that reaches all its qudits (see `checks.py`).

A chain is a tree of sites that hold no data. Where a data qudit is in its way, it links across that
qudit. The data's sites are chosen by simulated annealing, and each check gets a tree from shortest
paths (Takahashi and Matsuyama, Math. Japonica 24, 573 (1980)), with its gates in an order that
`flags.is_tolerant` accepts. Costs are in units of a typical entangler's error.
"""

from __future__ import annotations

import heapq
import random
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from qudit_compiler.codes.extraction.checks import Check, Link, Touch
from qudit_compiler.codes.extraction.flags import is_tolerant
from qudit_compiler.codes.stabilizer import StabilizerCode

# These costs are in units of the error of the graph's median entangler.
_READOUT = 1.0  # the cost of reading one more ancilla
_WAIT = 4.0  # a data qudit's cost of waiting while ancillas are read for another check to use them
_UNMEASURED = 60.0  # the penalty for a check that has no chain, and for each ancilla too many
_START_HEAT = 12  # the temperature at which a run of annealing usually starts
_END_HEAT = 2  # the temperature at which it ends

_MOVES = 500  # the moves in one run of annealing, for each data qudit
_ALL_MOVES = 12_000  # the most moves in all runs together
_MOST_RUNS = 3  # the most runs, of which the best is kept
_ORDERS = 8  # the orders of a tree's gates that are tried for a fault-tolerant one

Couplers: TypeAlias = dict[int, dict[int, float]]  # the cost from each site to each neighbour


class Edge(NamedTuple):
    """An edge links two ancillas' sites, directly or `across` the data qudit of this number."""

    first: int
    second: int
    across: int | None


@dataclass(frozen=True)
class Chain:
    """A chain is the tree of ancillas' sites that measures one check.

    Once it has a `check`, its sites are that check's ancillas in their order.
    """

    sites: tuple[int, ...]
    edges: tuple[Edge, ...]
    touches: tuple[tuple[int, int], ...]  # a site and a data qudit
    cost: float
    check: Check | None = None


@dataclass
class Chains:
    """This holds a layout: the site of each data qudit, and each check's chain or None.

    `holders` has the data qudit on each site that has one, and `edges` caches `edges_from`.
    """

    couplers: Couplers
    places: list[int]
    chains: dict[int, Chain | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.holders = {site: qudit for qudit, site in enumerate(self.places)}
        self.edges: dict[int, list[tuple[Edge, float]]] = {}

    def in_turn(self) -> list[list[Chain]]:
        """Return the chains in groups that take turns. A group's chains share no site.

        Each chain, from the longest on, joins the first group that has room for it.
        """
        groups: list[tuple[set[int], list[Chain]]] = []
        for chain in sorted(filter(None, self.chains.values()), key=lambda c: -len(c.sites)):
            group = next((other for other in groups if other[0].isdisjoint(chain.sites)), None)
            if group is None:
                groups.append(group := (set(), []))
            group[0].update(chain.sites)
            group[1].append(chain)
        return [members for _, members in groups]

    def edges_from(self, site: int) -> Iterator[tuple[Edge, float]]:
        """Yield the edges to sites that hold no data, with the cost of copying and uncopying."""
        # Copying and uncopying use a direct coupler twice, and each coupler across a qudit four
        # times (see `checks.copied`).
        couplers = self.couplers
        for other, first in couplers[site].items():
            if other not in self.holders:
                yield Edge(site, other, None), 2 * first
                continue
            for beyond, second in couplers[other].items():
                if beyond != site and beyond not in self.holders:
                    yield Edge(site, beyond, self.holders[other]), 4 * (first + second)

    def path(
        self, starts: Collection[int], ends: Collection[int], tolls: dict[int, float]
    ) -> list[tuple[Edge, float]] | None:
        """Return the cheapest path from any of `starts` to any of `ends`, or None if there is none.

        It is a list of edges with their costs. Entering a site in `tolls` costs that much more.
        """
        heap: list[tuple[float, int, list[tuple[Edge, float]]]] = [
            (0, s, []) for s in sorted(starts)
        ]
        reached = set()
        while heap:
            length, site, path = heapq.heappop(heap)
            if site in ends:
                return path
            if site not in reached:
                reached.add(site)
                if site not in self.edges:
                    self.edges[site] = list(self.edges_from(site))
                for step in self.edges[site]:
                    if (other := step[0].second) not in reached:
                        total = length + step[1] + tolls.get(other, 0)
                        heapq.heappush(heap, (total, other, [*path, step]))
        return None

    def beside(self, qudit: int) -> list[int]:
        """Return the sites that are coupled to a data qudit's site and hold no data."""
        return [site for site in self.couplers[self.places[qudit]] if site not in self.holders]


@lru_cache(maxsize=8)
def find_chains(
    code: StabilizerCode, graph: nx.Graph[int], ancillas: int | None, seed: int
) -> Chains | None:
    """Return a layout with a chain for every check, or None if no room was found.

    The graph is a target's, with its estimated errors. At most so many `ancillas` are used.
    """
    return _Annealing(code, graph, ancillas, seed).best()


class _Annealing:
    """This searches for the cheapest `Chains` by simulated annealing."""

    def __init__(
        self, code: StabilizerCode, graph: nx.Graph[int], ancillas: int | None, seed: int
    ) -> None:
        self.code, self.graph, self.ancillas, self.rng = code, graph, ancillas, random.Random(seed)
        self.supports = [np.flatnonzero(row).tolist() for row in code.measured.support]
        self.sites = sorted(graph)
        unit = max(float(np.median([graph.edges[edge]["error"] for edge in graph.edges])), 1e-6)
        self.couplers = {
            a: {b: max(edge["error"] / unit, 0.05) for b, edge in sorted(graph[a].items())}
            for a in self.sites
        }
        self.waiting, self.reading = (
            {site: graph.nodes[site][kind] / unit for site in graph} for kind in ("wait", "read")
        )
        for site_costs in (self.waiting, self.reading):  # only the differences between sites count
            least = min(site_costs.values())
            site_costs |= {
                site: min(cost - least, _UNMEASURED / 4) for site, cost in site_costs.items()
            }

    def best(self) -> Chains | None:
        """Return the cheapest complete layout of a few runs, or None if none finds one."""
        moves = min(_MOVES * self.code.n, _ALL_MOVES)
        runs: list[tuple[float, Chains] | None] = []
        for _ in range(min(_ALL_MOVES // moves, _MOST_RUNS)):  # hotter, while there is no solution
            runs.append(self.run(moves, _UNMEASURED if runs and not any(runs) else _START_HEAT))
        return min(filter(None, runs), key=lambda run: run[0], default=(0, None))[1]

    def run(self, moves: int, hottest: float) -> tuple[float, Chains] | None:
        """Anneal once from the temperature `hottest`, and return the best cost and layout.

        A layout counts only if every check has a chain, and it has no ancilla too many.
        """
        rng = self.rng
        state = self._arranged(self._renewed(self._start(), range(len(self.supports))))
        cost, best = self._cost(state), None
        for heat in np.geomspace(hottest, _END_HEAT, moves).tolist():
            if all(state.chains.values()) and not self._surplus(state):
                best = (cost, state) if best is None or cost < best[0] else best
            limit = cost + heat * rng.expovariate(1)  # the Metropolis rule
            trial = self._moved(state)
            # Only a trial that is cheap enough gets its orders, whose search may drop a chain.
            if self._cost(trial) <= limit and (new := self._cost(self._arranged(trial))) <= limit:
                state, cost = trial, new
        return best

    def _start(self) -> Chains:
        """Place each qudit in turn near those that it shares checks with, but beside no other."""
        support = self.code.measured.support.astype(int)
        apart = shortest_path(nx.to_numpy_array(self.graph, self.sites))
        shared, places = support.T @ support, dict[int, int]()
        for _ in range(self.code.n):
            qudits, sites = list(places), list(places.values())
            pulls = shared[:, qudits].sum(1) + 1e-3 * shared.diagonal()
            pulls[qudits] = -1
            qudit = int(pulls.argmax())
            # The terms with 1e-3 break ties, here towards the graph's centre. The terms with 1e3
            # and 1e9 keep a qudit from sites that are beside another qudit, or taken.
            costs = apart[:, sites] ** 2 @ shared[qudit, qudits] + 1e-3 * apart.mean(1)
            costs += 1e3 * (apart[:, sites] == 1).sum(1) + 1e9 * (apart[:, sites] == 0).sum(1)
            places[qudit] = int(costs.argmin())
        return Chains(self.couplers, [self.sites[places[q]] for q in range(self.code.n)])

    def _moved(self, state: Chains) -> Chains:
        """Return a neighbouring layout, at random.

        One check gets a new chain, or one data qudit is moved nearby or exchanged with another.
        """
        rng, places = self.rng, list(state.places)
        if rng.random() < 0.4:
            return self._renewed(state, [rng.randrange(len(self.supports))])
        qudit = rng.randrange(len(places))
        site = old = places[qudit]
        site = rng.choice(places) if rng.random() < 0.25 else site
        while site == old or (site not in state.holders and rng.random() < 0.6):
            site = rng.choice(list(self.couplers[site]))
        moved = {qudit, state.holders.get(site, qudit)}
        places[state.holders.get(site, qudit)], places[qudit] = old, site
        # A chain is made anew if it is missing, if it uses the newly taken site, or if it touches
        # or crosses a qudit that has moved.
        stale = [
            index
            for index, chain in state.chains.items()
            if chain is None
            or site in chain.sites
            or not moved.isdisjoint([*self.supports[index], *(e.across for e in chain.edges)])
        ]
        return self._renewed(replace(state, places=places), stale)

    def _renewed(self, state: Chains, indices: Collection[int]) -> Chains:
        """Return the layout with new chains for these checks.

        A site that other chains use has a toll. If ancillas are limited, it has a discount instead.
        """
        kept = {index: chain for index, chain in state.chains.items() if index not in indices}
        state, uses = replace(state, chains=kept), _uses(kept.values())
        for index in self.rng.sample(list(indices), len(indices)):
            # The toll is drawn at random, so that moves try both short chains and separate ones.
            toll = -1.5 if self.ancillas else self.rng.choice((0.1, 1, 4))
            tolls = {site: max(toll * count, -1.5) for site, count in uses.items()}
            state.chains[index] = chain = self._tree(state, self.supports[index], tolls)
            uses.update(chain.sites if chain else ())
        return state

    def _tree(self, state: Chains, support: list[int], tolls: dict[int, float]) -> Chain | None:
        """Grow a chain by shortest paths until it is beside all these qudits, or return None.

        A check on more than two qudits gets at least two sites, so that it has a flag.
        """
        rng, beside = self.rng, {qudit: state.beside(qudit) for qudit in support}
        if not all(beside.values()):
            return None
        # A site gets a random discount, which grows with the check's qudits that it is beside.
        served = Counter(site for near in beside.values() for site in near)
        for site, count in served.items():
            tolls[site] = tolls.get(site, 0) - count * rng.random()
        sites, edges = [min(beside[rng.choice(support)], key=tolls.__getitem__)], []
        while True:
            # Any of these sites would reach a qudit that the tree does not reach yet.
            wanted = {s for near in beside.values() if set(near).isdisjoint(sites) for s in near}
            lacks_flag = len(sites) == 1 and len(support) > 2
            if not (wanted or lacks_flag):
                break
            ends = wanted or {edge.second for edge, _ in state.edges_from(sites[0])}
            if (path := state.path(sites, ends, tolls)) is None:
                return None
            edges += path
            sites += [edge.second for edge, _ in path]
        touches = [(rng.choice([s for s in beside[q] if s in sites]), q) for q in support]
        cost = sum(self.couplers[s][state.places[q]] for s, q in touches)
        link_costs = sum(edge_cost + _READOUT for _, edge_cost in edges)
        cost += link_costs + sum(self.reading[site] for site in sites)
        return Chain(tuple(sites), tuple(edge for edge, _ in edges), tuple(touches), cost)

    def _arranged(self, state: Chains) -> Chains:
        """Give each new chain a fault-tolerant order, or drop it if none is found, in place."""
        for index, chain in state.chains.items():
            if chain and not chain.check:
                orders = (self._ordered(index, chain, attempt) for attempt in range(_ORDERS))
                state.chains[index] = next(
                    (
                        ordered
                        for ordered in orders
                        if ordered.check and is_tolerant(self.code, ordered.check)
                    ),
                    None,
                )
        return state

    def _ordered(self, index: int, chain: Chain, attempt: int) -> Chain:
        """Return the chain with a `Check`, which orders its gates. Each `attempt` tries another.

        In the first half of the attempts, copies spread from the tree's middle, where they are
        soonest done. In the others they spread from a random site.
        """
        near: dict[int, list[Edge]] = {site: [] for site in chain.sites}
        for a, b, across in chain.edges:
            near[a].append(Edge(a, b, across))
            near[b].append(Edge(b, a, across))

        def spread(root: int) -> tuple[list[int], list[Link], list[int]]:
            sites, links, depths = [root], [], [0]
            for number, site in enumerate(sites):
                for _, other, across in near[site]:
                    if other not in sites:
                        links.append(Link(number, len(sites), across))
                        sites.append(other)
                        depths.append(depths[number] + (1 if across is None else 4))
            return sites, links, depths

        middle = min(map(spread, chain.sites), key=lambda spreading: max(spreading[2]))
        sites, links, _ = middle if attempt < _ORDERS // 2 else spread(self.rng.choice(chain.sites))
        touches = [Touch(sites.index(site), qudit) for site, qudit in chain.touches]
        if attempt:
            self.rng.shuffle(touches)
        return replace(chain, sites=tuple(sites), check=Check.chained(index, links, touches))

    def _cost(self, state: Chains) -> float:
        """Return a layout's cost: its chains, the waiting of the data, and the penalties.

        Chains that share a site take turns. The waiting counts both the number of turns and the
        mean turn of a check, so that moving one check forward already lowers the cost.
        """
        groups, chains = state.in_turn(), state.chains.values()
        mean = sum(turn * len(group) for turn, group in enumerate(groups)) / len(chains)
        waits = _WAIT * self.code.n * (len(groups) / 2 + mean)
        waits += sum(map(self.waiting.__getitem__, state.places))
        lost = [i for i, chain in state.chains.items() if chain is None]
        penalty = sum(_UNMEASURED + 10 * len(self.supports[i]) for i in lost)
        return (
            sum(c.cost for c in chains if c) + waits + penalty + _UNMEASURED * self._surplus(state)
        )

    def _surplus(self, state: Chains) -> int:
        """Return how many more ancillas the layout uses than it may."""
        return max(0, len(_uses(state.chains.values())) - self.ancillas) if self.ancillas else 0


def _uses(chains: Collection[Chain | None]) -> Counter[int]:
    """Count the chains that use each site."""
    return Counter(site for chain in chains if chain for site in chain.sites)
