"""Routing: from wires to sites, with every table on a coupler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit.circuit import Circuit, Placement, placements, widths
from qudit_compiler.circuit.gate import is_diagonal
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.circuit.repeat import Sections
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.passes.mapping.placement import CouplingMap, layouts, require_room
from qudit_compiler.passes.mapping.repetition import places_block_first, route_repeated
from qudit_compiler.passes.mapping.router import WHOLE, Router
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.support.errors import InputError


def route(circuit: Circuit, target: Target, *, effort: int = 3000, seed: int = 0) -> Circuit:
    """`effort` is about the beam's width times the number of tables."""
    for op in circuit.ops:
        if op.gate and len(op.wires) > 1 and not (is_table(op) and is_diagonal(op.gate)):
            raise InputError(f"routing met the gate {op.gate.name}: synthesis must come first")
    sizes = widths(circuit)
    require_room(target, sizes)
    if isinstance(target, IdealTarget):
        return _on_sites(circuit, target, circuit.ops, range(len(sizes)), range(len(sizes)))
    sites = circuit.sites
    tables = [op.wires for op in circuit.ops if is_table(op)]
    if len(sites) == len(sizes) and all(target.couples(sites[a], sites[b]) for a, b in tables):
        return _on_sites(circuit, target, [op.on(sites) for op in circuit.ops], sites, sites)
    coupling_map = CouplingMap.of(target, sizes, tables)
    starts, exact, width = _starts(circuit, tables, coupling_map, effort, seed)
    if exact:
        sites = tuple(coupling_map.sites[site] for site in starts[0])
        return _on_sites(circuit, target, [op.on(sites) for op in circuit.ops], sites, sites)
    if places_block_first(circuit):
        tables = [op.wires for op in Sections.of(circuit.ops).turns[0] if is_table(op)]
        starts, _, width = _starts(circuit, tables, coupling_map, effort, seed)
    router = Router(circuit, coupling_map, sizes, starts, width)
    if circuit.repeat:
        ops = route_repeated(circuit, router, resets=target.has_reset)
    else:
        ops = tuple(router.route(circuit.ops))
    return _on_sites(circuit, target, ops, router.first_sites, router.sites)


def _starts(
    circuit: Circuit,
    pairs: list[tuple[int, ...]],
    coupling_map: CouplingMap,
    effort: int,
    seed: int,
) -> tuple[list[tuple[int, ...]], bool, int]:
    """Return layouts for these pairs, whether the first needs no swap, and the beam's width."""
    sizes = widths(circuit)
    demand = np.zeros((len(sizes), len(sizes)))
    for index, pair in enumerate(pairs):
        demand[pair] += 1 / (1 + index / WHOLE) ** 2
    width = max(1, min(effort // max(len(pairs), 1), 200))
    read = np.array([op.wires[0] for op in circuit.ops if op.kind == "measure"], int)
    readouts, rng = np.bincount(read, minlength=len(sizes)), np.random.default_rng(seed)
    shares = readouts / readouts.max() if len(read) else np.full(len(sizes), 0.5)
    starts, exact = layouts(coupling_map, sizes, demand + demand.T, shares, 2 * width + 8, rng)
    return starts, exact, width


def _on_sites(
    circuit: Circuit, target: Target, ops: Sequence[Op], starts: Sequence[int], ends: Sequence[int]
) -> Circuit:
    layout = tuple(Placement(p.wire, starts[p.start], ends[p.end]) for p in placements(circuit))
    inputs = {p.start for p in layout if p.wire.input}
    wires = tuple(Wire(f"site{i}", s.levels, i in inputs) for i, s in enumerate(target.sites))
    return replace(circuit, wires=wires, ops=tuple(ops), layout=layout, sites=())
