"""This module hands a stretch of a circuit to `annealing`, and its plan to the router.

It turns the stretch's ops and the target's errors and durations into the arrays that the annealer
takes. A *table* is a diagonal two-wire gate, and the *tokens* are the wires and then the empty
sites.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qudit_compiler.circuit.annotations import unmeasured_wires
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.op import Op
from qudit_compiler.device.target import Target
from qudit_compiler.passes.mapping.annealing import TABLE, SiteTables, Task, anneal
from qudit_compiler.passes.mapping.interleaving import Interleaving
from qudit_compiler.passes.mapping.placement import CouplingMap
from qudit_compiler.passes.mapping.router import Router
from qudit_compiler.passes.mapping.search import Move, State
from qudit_compiler.passes.mapping.window import Window, is_table
from qudit_compiler.support.arrays import Array

# Annealing tries so many changes for each pair of tables, and at most so many, in about 0.2 s.
_MOVES, _MOST_MOVES = 400, 150_000
_HEAT = 1.6, 3.8  # the range of first temperatures: grids want low ones, and rings high ones
_STARTS = 8  # the first placement is drawn from so many of the best layouts
_SPARE_SITES = 20  # so many empty sites may be used, the nearest to the first placement
_LEAST_UNIT = 1e-6  # stands for the typical error where most of the sites have none
_LEAST_WEIGHT = 0.3  # the least weight of an ancilla's decay, where that of a data qudit is 1


@dataclass(frozen=True)
class Annealer:
    """This finds plans for the stretches of one circuit."""

    circuit: Circuit
    target: Target
    rng: np.random.Generator

    def __call__(self, router: Router, ops: Sequence[Op]) -> tuple[Window, list[State]] | None:
        """Return the ops in a new order and the path to follow, unless no plan is found."""
        coupling_map, d = router.coupling_map, router.sizes[0]
        is_pinned = bool(router.place)
        start = router.place or router.starts[self.rng.integers(min(len(router.starts), _STARTS))]
        sites = _around(coupling_map, list(start))
        interleaving = Interleaving(ops, router.sizes, router.resting)
        tables = np.array(
            [(n, a, b, 0) for n, (_, a, b, _) in enumerate(interleaving.window.tables)]
        )
        chip = _chip(coupling_map, sites, self.target, d)
        place, steps = anneal(
            chip,
            self._task(interleaving, len(sites), coupling_map.sites[start[0]], d),
            tables,
            self.rng.uniform(*_HEAT),
            min(_MOVES * len(tables) ** 2, _MOST_MOVES),
            is_pinned,
            int(self.rng.integers(2**31)),
        )
        if not len(steps):
            return None
        ordered = interleaving.in_order(table for table in steps[:, TABLE] if table >= 0)
        window = Window(ordered, router.sizes, router.resting)
        return window, _path(window, coupling_map, [sites[s] for s in place], steps, len(start))

    def _task(self, interleaving: Interleaving, tokens: int, typical_site: int, d: int) -> Task:
        """Return the ops as the annealer sees them.

        All readouts and resets are taken to last as long as they do on `typical_site`.
        """
        window, wires = interleaving.window, len(self.circuit.wires)
        figures = self.target.site_figures(typical_site, d)
        lengths = {"measure": figures.readout_ns, "reset": figures.reset_ns}
        readouts, pause_ns = np.zeros(tokens, int), np.zeros(tokens)
        is_paused, readouts_before, pauses = np.zeros(tokens, bool), [], []
        for op in window.ops:
            if op.kind in lengths:
                wire = op.wires[0]
                pause_ns[wire] = lengths[op.kind] + (pause_ns[wire] if is_paused[wire] else 0)
                readouts[wire], is_paused[wire] = readouts[wire] + 1, True
            elif is_table(op):
                readouts_before.append(readouts[list(op.wires)])
                pauses.append(pause_ns[list(op.wires)])
                is_paused[list(op.wires)] = False
        is_kept = np.isin(range(tokens), self._kept(window.ops))
        # How much an ancilla's faults matter depends on the decoder, so the attempts differ in it.
        weights = np.where(readouts > 0, self.rng.uniform(_LEAST_WEIGHT, 1), 1)
        tables = window.tables
        # Every second round runs backwards, and then reads its ancillas where they began.
        read_at = (0.5, 0.5) if self.circuit.repeat else (0.0, 1.0)
        return Task(
            d=d,
            wires=wires,
            weights=weights,
            rests=np.array([t >= wires or bool(window.rest_of(t, 0)) for t in range(tokens)]),
            is_kept=is_kept,
            read_at=np.outer(readouts > 0, read_at),
            tail_ns=pause_ns * is_paused,
            must_precede=np.array(
                [[bool(bit & needs) for *_, needs in tables] for bit, *_ in tables]
            ),
            is_cz=np.array([bit in window.foldable.get((a, b), ()) for bit, a, b, _ in tables]),
            readouts_before=np.array(readouts_before),
            pause_ns=np.array(pauses),
            crossings=np.array(interleaving.crossings, int).reshape(-1, 4),
        )

    def _kept(self, ops: Sequence[Op]) -> list[int]:
        """Return the wires whose state is still needed after these ops."""
        circuit = self.circuit
        if circuit.ideal.judged and not circuit.repeat:
            return [placements(circuit)[wire].end for wire in circuit.ideal.judged]
        return list(unmeasured_wires(ops, range(len(circuit.wires))))


def _around(coupling_map: CouplingMap, start: list[int]) -> list[int]:
    """Return the wires' sites, and then the nearest others, so that all are connected."""
    distances = coupling_map.distances
    sites = list(start)
    for end in start[1:]:  # a shortest path to each
        here = start[0]
        while here != end:
            here = min(coupling_map.neighbours[here], key=lambda site: distances[site, end])
            sites.append(here)
    # Sites are ranked by their distance to the nearest wire. The mean distance only breaks ties.
    nearest = np.argsort(
        distances[start].min(0) + distances[start].mean(0) / len(distances), kind="stable"
    )
    return list(dict.fromkeys([*sites, *nearest[: len(start) + _SPARE_SITES].tolist()]))


def _chip(coupling_map: CouplingMap, sites: list[int], target: Target, d: int) -> SiteTables:
    """Return the errors and durations of these sites, renumbered in their given order."""
    real = [coupling_map.sites[site] for site in sites]
    coupled = coupling_map.weights[np.ix_(sites, sites)] > 0
    figures = [target.site_figures(site, d) for site in real]
    decay = np.array([each.decay for each in figures])
    layer_ns, excess = np.zeros((2, *coupled.shape))
    neighbours = np.full((len(sites), coupled.sum(1).max() + 1), -1)
    for u, row in enumerate(coupled):
        neighbours[u, : row.sum()] = np.flatnonzero(row)
        for v in np.flatnonzero(row):
            entangler = target.entangler_figures(real[u], real[v], d)
            layer_ns[u, v] = entangler.duration_ns + max(figures[u].local_ns, figures[v].local_ns)
            excess[u, v] = entangler.excess_error + figures[u].local_error + figures[v].local_error
    for table in (layer_ns, excess):  # sites that are not coupled get the median
        table[~coupled] = np.median(table[coupled])
    unit = np.median((layer_ns * np.add.outer(decay, decay) + excess)[coupled]) or _LEAST_UNIT
    distances = shortest_path(coupled, unweighted=True).astype(int)
    reading = np.array([target.graph.nodes[site]["read"] for site in real])
    return SiteTables(distances, neighbours, decay / unit, reading / unit, layer_ns, excess / unit)


def _path(
    window: Window, coupling_map: CouplingMap, place: list[int], steps: Array, wires: int
) -> list[State]:
    """Return a plan's steps as the states that `Router.follow` takes."""
    path, done = [State(0, tuple(place[:wires]), 0, 0, None, None)], 0
    table_bits = (bit for bit, *_ in window.tables)
    for table, a, b, swaps in steps.tolist():
        u, v, bit = place[a], place[b], next(table_bits) if table >= 0 else 0
        move = None
        if swaps:
            move = Move(u, v, bit)
            place[a], place[b] = v, u
        elif not coupling_map.weights[u, v]:
            between = [s for s in coupling_map.neighbours[u] if coupling_map.weights[s, v]]
            busy = {place[wire] for wire in range(wires) if not window.rest_of(wire, done)}
            move = Move(min(between, key=lambda site: site in busy), -1, bit)
        done |= bit
        path.append(State(0, tuple(place[:wires]), done, 0, None, move))
    return path
