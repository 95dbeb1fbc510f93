"""This module routes a circuit window by window, and turns the moves that it finds into ops.

A *table* is a diagonal two-wire gate, which must come to lie on a coupler. A *window* is the next
stretch of ops, for which `search` finds the moves. A move is a swap, a table with a swap folded
into it, or a *bridge*, which runs a CZ across one site. A wire *rests* while it is in |0>.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import TypeAlias

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do, inverse, track_rest
from qudit_compiler.circuit.tables import split
from qudit_compiler.circuit.tags import Mark, SweepPauli
from qudit_compiler.passes.mapping.placement import CouplingMap
from qudit_compiler.passes.mapping.search import Move, State, search
from qudit_compiler.passes.mapping.window import Window, bits, is_table
from qudit_compiler.passes.synthesis.two_qudit import clifford_tables

WHOLE = 80  # up to this many tables are searched in one piece
# With more, a search has `_WINDOW` tables in view, and must run the first `_COMMITTED` of them.
_WINDOW, _COMMITTED = 28, 16

# This plans a whole stretch: it returns its ops, perhaps in another order, and the path to follow.
Planner: TypeAlias = Callable[["Router", Sequence[Op]], tuple[Window, list[State]] | None]


class Router:
    """A router routes stretches of a circuit one after another.

    Ops other than tables are written as late as can be. Inside it, sites are numbered as in the
    coupling map.

    The first stretch begins on the best of the `starts`. `width` is that of the search's beam,
    which routes whatever the `planner` does not.
    """

    def __init__(
        self,
        circuit: Circuit,
        coupling_map: CouplingMap,
        sizes: list[int],
        starts: list[tuple[int, ...]],
        width: int,
        planner: Planner | None = None,
    ) -> None:
        self.planner = planner
        self.coupling_map, self.sizes, self.starts, self.width = coupling_map, sizes, starts, width
        self.resting = {index for index, wire in enumerate(circuit.wires) if not wire.input}
        self.place: list[int] = []  # the site on which each wire is now
        self.origin: list[int] = []  # the site on which each wire starts
        self.touched: set[int] = set()  # the sites on which anything has happened
        self.ops: list[Op] = []
        self.entry: list[int] = []  # the places at which the repeated block began
        self.swaps: list[tuple[int, int]] = []  # those that were made since then

    @property
    def first_sites(self) -> list[int]:
        """Return the target's site on which each wire starts."""
        return [self.coupling_map.sites[site] for site in self.origin]

    @property
    def sites(self) -> list[int]:
        """Return the target's site on which each wire is now."""
        return [self.coupling_map.sites[site] for site in self.place]

    def route(self, ops: Sequence[Op]) -> list[Op]:
        """Return these ops on the target's sites, with the moves that they need."""
        coming, held = iter(ops), list[Op]()
        left = sum(map(is_table, ops))  # the tables that have not run
        view = WHOLE if left <= WHOLE else _WINDOW
        self.ops = []
        # A plan covers all the tables at once, so that the search below has nothing left to do.
        if self.planner and 0 < left <= WHOLE and (plan := self.planner(self, ops)):
            window, path = plan
            self._start(path[0].place)
            held = self.follow(window, path)
            coming, left = iter(()), 0
        while left:
            count = sum(map(is_table, held))
            for op in coming:
                held.append(op)
                count += is_table(op)
                if count >= view and count < left:
                    break
            window = Window(held, self.sizes, self.resting)
            due = window.tables[: _COMMITTED if count < left else None]
            starts = [tuple(self.place)] if self.place else self.starts
            required = sum(table[0] for table in due)
            path = search(window, self.coupling_map, self.sizes, starts, required, self.width)
            self._start(path[0].place)
            held = self.follow(window, path)
            left -= path[-1].done.bit_count()
        self._start(self.starts[0])
        for op in itertools.chain(held, coming):
            self.put(op)
        return self.ops

    def swap_back(self) -> list[Op]:
        """Return swaps that take every wire back to where the repeated block began."""
        swaps, self.swaps, self.ops = self.swaps, [], []
        for u, v in reversed(swaps):
            if self.place != self.entry:
                self._swap(u, v)
        return self.ops

    def route_to_entry(self, prefix: Sequence[Op], circuit: Circuit) -> list[Op]:
        """Return gates on the target's sites that end where the repeated block began.

        Their inverse is routed from there, and the wires start where that leaves them.
        """
        starts = [tuple(self.entry)]
        backward = Router(circuit, self.coupling_map, self.sizes, starts, self.width, self.planner)
        # Only a wire that the gates never touch is in |0> in both directions of time.
        backward.resting -= {wire for op in prefix if op.gate or op.tag for wire in op.wires}
        backward._start(starts[0])
        ops = inverse(backward.route(inverse(prefix)))
        self.origin = backward.place
        self.touched |= backward.touched
        return ops

    def leave_block(self, resting: set[int], *, at_entry: bool) -> None:
        """Go on after repetitions that leave these wires in |0>, and perhaps where they began."""
        self.resting = resting
        if at_entry:
            self.place = self.entry

    def _start(self, place: tuple[int, ...]) -> None:
        """Put the wires on these sites, unless they have been placed already."""
        if not self.place:
            self.place, self.origin = list(place), list(place)
            self.touched = {site for wire, site in enumerate(place) if wire not in self.resting}

    def put(self, op: Op) -> None:
        """Write out an op on the sites where its wires are now."""
        self._write([op], [self.place[wire] for wire in op.wires], op.wires)
        track_rest(self.resting, op.kind, op.wires, op.when)
        if op.tag is Mark.REPEAT or isinstance(op.tag, SweepPauli):
            self.resting.difference_update(op.wires)  # they may be in any state here
        if op.tag is Mark.REPEAT:
            self.entry, self.swaps = list(self.place), []

    def _write(
        self, ops: list[Op] | tuple[Op, ...], sites: list[int], wires: tuple[int, ...] = (0, 1, 2)
    ) -> None:
        """Write out ops with their `wires` on these `sites` of the coupling map."""
        self.touched.update(sites)
        real = {
            wire: self.coupling_map.sites[site] for wire, site in zip(wires, sites, strict=False)
        }
        self.ops += [op.on(real) for op in ops]

    def follow(self, window: Window, path: list[State]) -> list[Op]:
        """Write out one window's path, and return the ops that have to wait for the next."""
        self.window, self.written = window, 0
        in_moves = sum(state.move.table for state in path if state.move)
        done = 0
        for state in path:
            if state.move:
                self._move(state.move, done)
            for index in bits(state.done & ~done & ~in_moves):
                self._catch_up(window.needs[index] | 1 << index)
            done = state.done
        for index, op in enumerate(window.ops):
            # The ops that need no further table are written now. Gates on a resting wire are held
            # back, since the wire is cheaper to move while it is in |0>.
            stays = is_table(op) or (op.gate and op.wires[0] in self.resting)
            if not stays and not window.needs[index] & ~self.written:
                self._catch_up(1 << index)
        return [op for index, op in enumerate(window.ops) if not self.written >> index & 1]

    def _catch_up(self, mask: int) -> None:
        """Write out those of the window's ops in this bit mask that are not yet written."""
        for index in bits(mask & ~self.written):
            self.put(self.window.ops[index])
        self.written |= mask

    def _move(self, move: Move, done: int) -> None:
        """Write out a move, after the ops that it needs. `done` is the mask of the tables run."""
        u, v, table = move
        held = self._holders(u, v)
        if table:
            op = self.window.ops[index := table.bit_length() - 1]
            assert op.gate
            self._catch_up(self.window.needs[index])
            self.written |= table
            self.resting.difference_update(op.wires)
            ends = [self.place[wire] for wire in op.wires]
            # This move is a bridge through the site u.
            if v < 0:
                if held[0] is not None and (rest := self.window.rest_of(held[0], done)):
                    self._catch_up(rest.needs)
                is_empty = held[0] is None or held[0] in self.resting
                self._write(_bridge(op.gate, empty=is_empty), [*ends, u])
                return
            self._write(table_then_swap(op.gate), ends)
            self._exchange(u, v)
            return
        rests = [None if wire is None else self.window.rest_of(wire, done) for wire in held]
        for rest in filter(None, rests):
            self._catch_up(rest.needs)
        self._swap(u, v)

    def _holders(self, u: int, v: int) -> list[int | None]:
        """Return the wire on each of two sites, or None for an empty one."""
        return [self.place.index(site) if site in self.place else None for site in (u, v)]

    def _swap(self, u: int, v: int) -> None:
        """Swap what two sites hold, with fewer gates if one or both are in |0>."""
        held = self._holders(u, v)
        zero = [wire is None or wire in self.resting for wire in held]
        if not all(zero):
            d = max(self.sizes[wire] for wire in held if wire is not None)
            self._write(swap_ops(d, any(zero)), [v, u] if zero[0] else [u, v])
        elif not self.touched & {u, v}:  # nothing has happened on either: start there instead
            self.origin = [{u: v, v: u}.get(site, site) for site in self.origin]
        self._exchange(u, v)

    def _exchange(self, u: int, v: int) -> None:
        """Record that two sites have exchanged their wires."""
        self.place = [v if site == u else u if site == v else site for site in self.place]
        self.swaps.append((u, v))


def _csum(d: int, control: int, target: int, power: int = 1) -> list[Op]:
    """Return ops that add `power` times the control to the target, with one CZ power."""
    turn = [do(gates.fourier(d), target)]
    return [*turn, do(gates.cz(d, power), control, target), *inverse(turn)]


@cache
def swap_ops(d: int, onto_zero: bool) -> list[Op]:
    """Return ops for |a, b> -> |b, a>, where b may be known to be 0."""
    # These take (a, b) to (-b, a + b). A third sum gives (-b, a), and the negation (b, a).
    ops = _csum(d, 0, 1) + _csum(d, 1, 0, -1)
    negate = do(gates.permutation([-j % d for j in range(d)]), 0)
    return ops if onto_zero else [*ops, *_csum(d, 0, 1), negate]


@lru_cache(maxsize=256)
def table_then_swap(table: Gate) -> tuple[Op, ...]:
    """Return ops for a power of CZ and then a swap.

    They have two entanglers if the power has an inverse mod d.
    """
    first, second, core = split(table)
    assert core
    both = Gate("U", core.dimensions, gates.swap(core.dimensions[0]).matrix @ core.matrix)
    return do(first, 0), do(second, 1), *clifford_tables(both)


@lru_cache(maxsize=256)
def _bridge(table: Gate, empty: bool) -> list[Op]:
    """Return ops for a power of CZ between wires 0 and 1, through wire 2.

    Let the wires have the values a, b and m. Wire 0 is added to wire 2, whose CZ with wire 1 then
    gives (m + a) b. The addition is undone, and an inverse CZ takes off m b. That last gate is left
    out if wire 2 is `empty`, so that m = 0.
    """
    first, second, core = split(table)
    assert core
    copy = _csum(core.dimensions[0], 0, 2)
    ops = [do(first, 0), do(second, 1), *copy, do(core, 2, 1), *inverse(copy)]
    return ops if empty else [*ops, do(core.inverse(), 2, 1)]
