"""Routing: from wires to sites, with every table on a coupler."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit, Placement, placements, widths
from qudit_compiler.circuit.gate import Gate, is_diagonal
from qudit_compiler.circuit.op import Op, Wire, do, inverse, track_rest
from qudit_compiler.circuit.tables import split
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.passes.mapping.placement import CouplingMap, layouts, require_room
from qudit_compiler.passes.mapping.search import Move, State, search
from qudit_compiler.passes.mapping.window import Window, bits, is_table
from qudit_compiler.passes.synthesis.two_qudit import clifford_tables
from qudit_compiler.support.errors import InputError

_WHOLE = 80  # up to this many tables are searched in one piece
_WINDOW, _COMMITTED = 28, 16  # otherwise: the tables in view, and those that must be done


def route(circuit: Circuit, target: Target, *, effort: int = 3000, seed: int = 0) -> Circuit:
    """`effort` is about the beam's width times the number of tables."""
    for op in circuit.ops:
        if op.gate and len(op.wires) > 1 and not (is_table(op) and is_diagonal(op.gate)):
            raise InputError(f"routing met the gate {op.gate.name}: synthesis must come first")
    sizes = widths(circuit)
    if isinstance(target, IdealTarget):
        require_room(target, sizes)
        return _on_sites(circuit, target, circuit.ops, range(len(sizes)), range(len(sizes)))
    coupling_map, sites = CouplingMap.of(target, sizes), circuit.sites
    tables = [op.wires for op in circuit.ops if is_table(op)]
    if len(sites) == len(sizes) and all(target.couples(sites[a], sites[b]) for a, b in tables):
        return _on_sites(circuit, target, [op.on(sites) for op in circuit.ops], sites, sites)
    demand = np.zeros((len(sizes), len(sizes)))
    for index, pair in enumerate(tables):
        demand[pair] += 1 / (1 + index / _WHOLE) ** 2
    width = max(1, min(effort // max(len(tables), 1), 200))
    read = np.array([op.wires[0] for op in circuit.ops if op.kind == "measure"], int)
    readouts, rng = np.bincount(read, minlength=len(sizes)), np.random.default_rng(seed)
    shares = readouts / readouts.max() if len(read) else np.full(len(sizes), 0.5)
    starts, exact = layouts(coupling_map, sizes, demand + demand.T, shares, 2 * width + 8, rng)
    if exact:
        sites = tuple(coupling_map.sites[site] for site in starts[0])
        return _on_sites(circuit, target, [op.on(sites) for op in circuit.ops], sites, sites)
    writer = _Writer(circuit, coupling_map, sizes)
    coming, held = iter(circuit.ops), list[Op]()
    view, left = (_WHOLE if len(tables) <= _WHOLE else _WINDOW), len(tables)
    while left:
        count = sum(map(is_table, held))
        for op in coming:
            held.append(op)
            count += is_table(op)
            if count >= view and count < left:
                break
        window = Window(held, sizes, writer.resting)
        required = sum(table[0] for table in window.tables[: _COMMITTED if count < left else None])
        path = search(window, coupling_map, sizes, starts, required, width)
        if not writer.place:
            writer.start(path[0].place)
        held = writer.follow(window, path)
        starts, left = [path[-1].place], left - path[-1].done.bit_count()
    for op in itertools.chain(held, coming):
        writer.put(op)
    first, last = ([coupling_map.sites[s] for s in own] for own in (writer.origin, writer.place))
    return _on_sites(circuit, target, writer.ops, first, last)


def _on_sites(
    circuit: Circuit, target: Target, ops: Sequence[Op], starts: Sequence[int], ends: Sequence[int]
) -> Circuit:
    layout = tuple(Placement(p.wire, starts[p.start], ends[p.end]) for p in placements(circuit))
    inputs = {p.start for p in layout if p.wire.input}
    wires = tuple(Wire(f"site{i}", s.levels, i in inputs) for i, s in enumerate(target.sites))
    return Circuit(wires, tuple(ops), circuit.name, layout)


class _Writer:
    """Turns the search's moves into ops. Ops other than tables are written as late as can be."""

    def __init__(self, circuit: Circuit, coupling_map: CouplingMap, sizes: list[int]) -> None:
        self.coupling_map, self.sizes = coupling_map, sizes
        self.resting = {index for index, wire in enumerate(circuit.wires) if not wire.input}
        self.place: list[int] = []
        self.ops: list[Op] = []

    def start(self, place: tuple[int, ...]) -> None:
        self.place, self.origin = list(place), list(place)
        self.touched = {site for wire, site in enumerate(place) if wire not in self.resting}

    def put(self, op: Op) -> None:
        self._write([op], [self.place[wire] for wire in op.wires], op.wires)
        track_rest(self.resting, op.kind, op.wires, op.when)

    def _write(
        self, ops: list[Op] | tuple[Op, ...], sites: list[int], wires: tuple[int, ...] = (0, 1, 2)
    ) -> None:
        self.touched.update(sites)
        real = {
            wire: self.coupling_map.sites[site] for wire, site in zip(wires, sites, strict=False)
        }
        self.ops += [op.on(real) for op in ops]

    def follow(self, window: Window, path: list[State]) -> list[Op]:
        """Write out one window's path, and return the ops that have to wait for the next."""
        self.window, self.written = window, 0
        special = sum(state.move.table for state in path if state.move)
        done = 0
        for state in path:
            if state.move:
                self._move(state.move, done)
            for index in bits(state.done & ~done & ~special):
                self._catch_up(window.needs[index] | 1 << index)
            done = state.done
        for index, op in enumerate(window.ops):
            stays = is_table(op) or (op.gate and op.wires[0] in self.resting)
            if not stays and not window.needs[index] & ~self.written:
                self._catch_up(1 << index)
        return [op for index, op in enumerate(window.ops) if not self.written >> index & 1]

    def _catch_up(self, mask: int) -> None:
        for index in bits(mask & ~self.written):
            self.put(self.window.ops[index])
        self.written |= mask

    def _move(self, move: Move, done: int) -> None:
        u, v, table = move
        held = [self.place.index(site) if site in self.place else None for site in (u, v)]
        if table:
            op = self.window.ops[index := table.bit_length() - 1]
            assert op.gate
            self._catch_up(self.window.needs[index])
            self.written |= table
            self.resting.difference_update(op.wires)
            ends = [self.place[wire] for wire in op.wires]
            if v < 0:
                self._write(_bridge(op.gate, empty=held[0] is None), [*ends, u])
                return
            self._write(_then_swap(op.gate), ends)
        else:
            rests = [None if wire is None else self.window.rest_of(wire, done) for wire in held]
            for rest in filter(None, rests):
                self._catch_up(rest.needs)
            zero = [wire is None or wire in self.resting for wire in held]
            d = max(self.sizes[wire] for wire in held if wire is not None)
            if not all(zero):
                self._write(_swap(d, any(zero)), [v, u] if zero[0] else [u, v])
            elif not self.touched & {u, v}:  # nothing has happened on either: start there instead
                self.origin = [{u: v, v: u}.get(site, site) for site in self.origin]
        self.place = [v if site == u else u if site == v else site for site in self.place]


def _csum(d: int, control: int, target: int, power: int = 1) -> list[Op]:
    turn = [do(gates.fourier(d), target)]
    return [*turn, do(gates.cz(d, power), control, target), *inverse(turn)]


@cache
def _swap(d: int, onto_zero: bool) -> list[Op]:
    """|a, b> -> |b, a>, where b may be known to be 0."""
    ops = _csum(d, 0, 1) + _csum(d, 1, 0, -1)
    negate = do(gates.permutation([-j % d for j in range(d)]), 0)
    return ops if onto_zero else [*ops, *_csum(d, 0, 1), negate]


@lru_cache(maxsize=256)
def _then_swap(table: Gate) -> tuple[Op, ...]:
    first, second, core = split(table)
    assert core
    both = Gate("U", core.dimensions, gates.swap(core.dimensions[0]).matrix @ core.matrix)
    return do(first, 0), do(second, 1), *clifford_tables(both)


@lru_cache(maxsize=256)
def _bridge(table: Gate, empty: bool) -> list[Op]:
    """CZ^p between wires 0 and 1 through wire 2: (m + a) b - m b = a b."""
    first, second, core = split(table)
    assert core
    copy = _csum(core.dimensions[0], 0, 2)
    ops = [do(first, 0), do(second, 1), *copy, do(core, 2, 1), *inverse(copy)]
    return ops if empty else [*ops, do(core.inverse(), 2, 1)]
