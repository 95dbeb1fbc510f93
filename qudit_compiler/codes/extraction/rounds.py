"""This module lays out a round of syndrome extraction on a device's coupling graph.

A round has an ancilla for each check and runs in parallel layers, or reaches the data through
chains of ancillas, or lets its checks take turns on a pool of ancillas. The data are the first n
wires. What does not fit the graph is left to the router, which adds swaps.
"""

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
    """This holds the checks and their ancillas' wires. They run in turn, or else in `layers`.

    A round that `fits` the coupling graph needs no swap. It may then name the `sites` of its wires.
    `chains` holds the layout of a round that reaches the data through chains of ancillas.
    """

    operators: Paulis
    checks: tuple[Check, ...]
    ancillas: tuple[tuple[int, ...], ...]
    fits: bool
    layers: Sequence[Sequence[int]] = ()  # for each check, the layer of each of its stages
    sites: tuple[int, ...] = ()
    chains: Chains | None = None

    @property
    def wires(self) -> int:
        """Return the number of wires, data and ancillas together."""
        return max([self.operators.n, *(1 + max(ancillas) for ancillas in self.ancillas)])

    @property
    def reuses_ancillas(self) -> bool:
        """Return whether some ancilla serves more than one check in the round."""
        return sum(map(len, self.ancillas)) > self.wires - self.operators.n

    def ops(self, suffix: str, *, resets_all: bool) -> list[Op]:
        """Return the round's ops, with `suffix` at the end of the names of its records.

        An ancilla is reset once it is read, if this round needs it again or `resets_all`.
        """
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
                # Ancillas are prepared before layer 0, and read just after their last gate.
                pieces += [(-1, before), (times[-1] + 0.5, after)]
            else:
                pieces.append((0, [*before, *itertools.chain(*stages), *after]))
        return [op for _, ops in sorted(pieces, key=lambda piece: piece[0]) for op in ops]

    def in_place(self, ops: Sequence[Op]) -> list[Op]:
        """Return gates among the data with distant ones done through ancillas, so no data move.

        Each two-wire gate must be controlled by its first wire, whose value is copied along a path
        of ancillas and then uncopied. A round with no chains returns the gates as they are.
        """
        if (chains := self.chains) is None:
            return list(ops)
        wire_of = {site: wire for wire, site in enumerate(self.sites)}
        local_ops: list[Op] = []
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
            local_ops += [*copies, op.on({a: source, b: b}), *inverse(copies)]
        return local_ops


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
    """Yield ways to measure the first `count` checks with at most so many `ancillas`.

    If a round fits the target, it is the only one. Otherwise the iterator is endless, and has the
    checks in random orders for the router to try. A subsystem code always has only one round.

    `is_alone` says that the circuit has no gates among the data, such as an encoder's, which the
    router would have to serve too. With `flags`, checks on three qudits or more get flag ancillas.
    They get none only where not all pairs are coupled, and a layered round fits the graph and
    keeps the distance without them.
    """
    graph = target.graph_for(code.d) if target else None
    most_ancillas = min(
        (limits.WIRES if graph is None else len(graph)) - code.n, ancillas or limits.WIRES
    )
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
    keeps_distance = bool(layering and layering.shortened is None)
    # Where entanglers take turns, layers save no time, and the data change basis more often.
    is_parallel = count <= most_ancillas and not (target and target.is_serial)
    if layering and is_parallel and (keeps_distance or not flags):
        times = [list(layering.layers[index].values()) for index in indices]
        layered = replace(pooled(code.measured, checks, most_ancillas, fits=True), layers=times)
        if graph is None or (is_alone and _embeds(layered, orders, graph)):
            yield layered
            return
    # No layered round will do. With flags on a coupling graph, chains of ancillas avoid swaps.
    if flags and graph and most_ancillas > 0 and count:
        region = best_region(graph, code.n + 2 * count)  # a chain has two ancillas or more
        if chains := find_chains(code, region, ancillas, seed):
            yield _chained(code, chains)
            return
        limit = f" with at most {ancillas}" if ancillas else ""
        notice(
            "found no room on this target for chains of ancillas that reach every check's qudits"
            f"{limit}, so wires are swapped, which spreads faults past the flags"
        )
    if flags:
        checks = [with_one_flag(code, index) for index in indices]
    elif graph or not layering:
        keeps_cut = keeps_distance and distance(code).upper > 2
        checks = [_loosened(i, order, keeps_cut) for i, order in zip(indices, orders, strict=True)]
    else:  # a check on two qudits has no hook error, so its gates may take any order
        checks = [
            check if len(check.stages) > 2 else _loosened(check.index, order, False)
            for check, order in zip(checks, orders, strict=True)
        ]
    yield pooled(code.measured, checks, most_ancillas, fits=graph is None)
    if graph is None or code.gauge:  # gauge operators must keep their order
        return
    rng = np.random.default_rng(seed)
    has_x = np.asarray(code.measured.x.any(1))
    for number in itertools.count(1):
        checks = [checks[i] for i in rng.permutation(count)]
        # Checks of one kind commute gate by gate.
        # So the all-X checks are put together, and go first in every other round that is yielded.
        if code.has_pure_checks and most_ancillas >= sum(1 + check.flags for check in checks):
            checks.sort(key=lambda check: has_x[check.index] == number % 2)
        yield pooled(code.measured, checks, most_ancillas, fits=False)


def pooled(operators: Paulis, checks: Sequence[Check], most: int, *, fits: bool) -> Round:
    """Return the round in which the checks take turns on a pool of `most` ancillas.

    The pool is larger if one check alone needs more.
    """
    size = max([most, *(1 + check.flags for check in checks)])
    pool = itertools.cycle(range(operators.n, operators.n + size))
    ancillas = tuple(tuple(itertools.islice(pool, 1 + check.flags)) for check in checks)
    return Round(operators, tuple(checks), ancillas, fits)


def _loosened(index: int, order: list[int], keeps_cut: bool) -> Check:
    """Return a check whose gates the router may reorder, which saves swaps.

    With `keeps_cut`, a check of weight 4 keeps its first two qudits apart from its last two, and so
    keeps its only hook error.
    """
    stages = [order[:2], order[2:]] if keeps_cut and len(order) == 4 else [order]
    return Check.bare(index, sorted(map(sorted, stages)))


def _embeds(plan: Round, orders: list[list[int]], graph: nx.Graph[int]) -> bool:
    """Return whether the graph has sites on which each ancilla is beside all its qudits."""
    edges = sorted(
        (q, ancilla) for (ancilla,), order in zip(plan.ancillas, orders, strict=True) for q in order
    )
    return next(embeddings(edges, best_region(graph, plan.wires, edges)), None) is not None


def _chained(code: StabilizerCode, chains: Chains) -> Round:
    """Return the round that measures the checks through these chains, on their sites."""
    ordered = [chain for group in chains.in_turn() for chain in group]
    sites = tuple(
        dict.fromkeys([*chains.places, *(site for chain in ordered for site in chain.sites)])
    )
    checks = tuple(chain.check for chain in ordered if chain.check)
    ancillas = tuple(tuple(map(sites.index, chain.sites)) for chain in ordered)
    couplers = {a: {b: c for b, c in chains.couplers[a].items() if b in sites} for a in sites}
    return Round(
        code.measured, checks, ancillas, True, (), sites, replace(chains, couplers=couplers)
    )
