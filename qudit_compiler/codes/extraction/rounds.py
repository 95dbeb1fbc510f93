"""A round of syndrome extraction, and the ways to lay one out on a coupling graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.op import Op, inverse
from qudit_compiler.codes.distance import distance
from qudit_compiler.codes.extraction.chains import Chains, find_chains
from qudit_compiler.codes.extraction.checks import Check, copied, measure_check
from qudit_compiler.codes.extraction.flags import with_one_flag
from qudit_compiler.codes.extraction.layers import find_layers
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.embedding import embeddings
from qudit_compiler.device.regions import best_region
from qudit_compiler.device.target import Target, is_complete
from qudit_compiler.support import limits
from qudit_compiler.support.errors import notice


@dataclass(frozen=True)
class Round:
    """The checks with their ancillas' wires. They run one after another, or else in `layers`.

    If it `fits`, it needs no swap. It may then name the `sites` of its wires.
    """

    operators: Paulis
    checks: tuple[Check, ...]
    ancillas: tuple[tuple[int, ...], ...]
    fits: bool
    layers: Sequence[Sequence[int]] = ()  # of each check's stages
    sites: tuple[int, ...] = ()
    chains: Chains | None = None

    @property
    def wires(self) -> int:
        return max([self.operators.n, *(1 + max(ancillas) for ancillas in self.ancillas)])

    @property
    def reuses_ancillas(self) -> bool:
        return sum(map(len, self.ancillas)) > self.wires - self.operators.n

    def ops(self, suffix: str, *, resets_all: bool) -> list[Op]:
        """An ancilla is reset once it is read, if this round needs it again or `resets_all`."""
        last_use = {
            wire: number for number, ancillas in enumerate(self.ancillas) for wire in ancillas
        }
        pieces: list[tuple[float, list[Op]]] = []
        for number, (check, ancillas) in enumerate(zip(self.checks, self.ancillas, strict=True)):
            before, stages, after = measure_check(self.operators, check, ancillas, suffix)
            after += [Op("reset", (w,)) for w in ancillas if resets_all or number < last_use[w]]
            if self.layers:  # the data's gates may commute, so their order needs fences too
                times = self.layers[number]
                for time, ops, (step,) in zip(times, stages, check.stages, strict=True):
                    pieces.append((time, [*ops, Op("fence", (step[1],))]))
                pieces += [(-1, before), (times[-1] + 0.5, after)]
            else:
                pieces.append((0, [*before, *itertools.chain(*stages), *after]))
        return [op for _, ops in sorted(pieces, key=lambda piece: piece[0]) for op in ops]

    def in_place(self, ops: Sequence[Op]) -> list[Op]:
        """Gates that their first wire controls, by way of the chains, so that no data move."""
        if (chains := self.chains) is None:
            return list(ops)
        wire_of, found = {site: wire for wire, site in enumerate(self.sites)}, list[Op]()
        for op in ops:
            a, b, path = op.wires[0], op.wires[-1], None
            if a != b and self.sites[b] not in chains.couplers[self.sites[a]]:
                path = chains.path([self.sites[a]], chains.beside(b), {})
            copies = [
                gate
                for (first, second, across), _ in path or ()
                for gate in copied(
                    self.operators.dimension, wire_of[first], wire_of[second], across
                )
            ]
            source = wire_of[path[-1][0].second] if path else a
            found += [*copies, op.on({a: source, b: b}), *inverse(copies)]
        return found


def lay_out(
    code: StabilizerCode,
    target: Target | None,
    *,
    count: int,
    flags: bool,
    ancillas: int | None,
    is_alone: bool,
    seed: int,
) -> Iterator[Round]:
    """One round of the first `count` checks, if it fits; otherwise ever more, for the router.

    Unless it `is_alone`, gates among the data come with it, which the router must serve too.
    """
    graph = target.graph_for(code.d) if target else None
    most = min((limits.WIRES if graph is None else len(graph)) - code.n, ancillas or limits.WIRES)
    graph = None if graph is None or is_complete(graph) else graph
    indices = list(range(count))
    if not code.gauge:  # all-X checks come first, so that as many neighbouring gates commute as can
        indices.sort(key=lambda index: bool(code.measured.z[index].any()))
    layering = None if flags and graph is None else find_layers(code)
    orders = [
        list(layering.layers[i]) if layering else np.flatnonzero(code.measured.support[i]).tolist()
        for i in indices
    ]
    checks = [Check.bare(i, [[q] for q in order]) for i, order in zip(indices, orders, strict=True)]
    is_safe = bool(layering and layering.shortened is None)
    # Where entanglers take turns, layers save no time, and the data change basis more often.
    is_parallel = count <= most and not (target and target.is_serial)
    if layering and is_parallel and (is_safe or not flags):
        times = [list(layering.layers[index].values()) for index in indices]
        layered = replace(pooled(code.measured, checks, most, fits=True), layers=times)
        if graph is None or (is_alone and _embeds(layered, orders, graph)):
            yield layered
            return
    if flags and graph and most > 0 and count:
        region = best_region(graph, code.n + 2 * count)  # a chain has two ancillas or more
        if chains := find_chains(code, region, ancillas, seed):
            yield _chained(code, chains)
            return
        notice(
            "found no room on this target for chains of ancillas that reach every check's qudits"
            + f" with at most {ancillas}" * bool(ancillas)
            + ", so wires are swapped, which spreads faults past the flags"
        )
    if flags:
        checks = [with_one_flag(code, index) for index in indices]
    elif graph or not layering:
        keeps_cut = is_safe and distance(code).upper > 2
        checks = [_loosened(i, own, keeps_cut) for i, own in zip(indices, orders, strict=True)]
    else:  # two qudits have no hook
        checks = [
            c if len(c.stages) > 2 else _loosened(c.index, own, False)
            for c, own in zip(checks, orders, strict=True)
        ]
    yield pooled(code.measured, checks, most, fits=graph is None)
    if graph is None or code.gauge:  # gauge operators must keep their order
        return
    rng, kinds = np.random.default_rng(seed), np.asarray(code.measured.x.any(1))
    for number in itertools.count(1):
        checks = [checks[i] for i in rng.permutation(count)]
        # Checks of one kind commute gate by gate.
        if code.has_pure_checks and most >= sum(1 + check.flags for check in checks):
            checks.sort(key=lambda check: kinds[check.index] == number % 2)
        yield pooled(code.measured, checks, most, fits=False)


def pooled(operators: Paulis, checks: Sequence[Check], most: int, *, fits: bool) -> Round:
    """Return the round in which the checks take at `most` so many ancillas in turn."""
    size = max([most, *(1 + check.flags for check in checks)])
    pool = itertools.cycle(range(operators.n, operators.n + size))
    own = tuple(tuple(itertools.islice(pool, 1 + check.flags)) for check in checks)
    return Round(operators, tuple(checks), own, fits)


def _loosened(index: int, order: list[int], keeps_cut: bool) -> Check:
    """The router saves swaps by choosing the order. It must keep a check's only hook, if asked."""
    stages = [order[:2], order[2:]] if keeps_cut and len(order) == 4 else [order]
    return Check.bare(index, sorted(map(sorted, stages)))


def _embeds(plan: Round, orders: list[list[int]], graph: nx.Graph[int]) -> bool:
    edges = sorted(
        (q, own) for (own,), order in zip(plan.ancillas, orders, strict=True) for q in order
    )
    return next(embeddings(edges, best_region(graph, plan.wires, edges)), None) is not None


def _chained(code: StabilizerCode, chains: Chains) -> Round:
    own = [chain for group in chains.in_turn() for chain in group]
    sites = tuple(dict.fromkeys([*chains.places, *(site for chain in own for site in chain.sites)]))
    checks = tuple(chain.check for chain in own if chain.check)
    ancillas = tuple(tuple(map(sites.index, chain.sites)) for chain in own)
    couplers = {a: {b: c for b, c in chains.couplers[a].items() if b in sites} for a in sites}
    return Round(
        code.measured, checks, ancillas, True, (), sites, replace(chains, couplers=couplers)
    )
