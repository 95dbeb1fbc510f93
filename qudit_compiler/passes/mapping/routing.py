"""This module holds the routing pass, which takes a circuit from its wires to the target's sites.

Afterwards every *table*, or diagonal two-wire gate, lies on a coupler. `placement` proposes the
sites to start on, and `router` adds the moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.circuit import Circuit, Placement, placements, widths
from qudit_compiler.circuit.gate import is_diagonal
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.circuit.repeat import Sections
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.passes.mapping.placement import (
    CouplingMap,
    layouts,
    readout_shares,
    require_room,
)
from qudit_compiler.passes.mapping.repetition import places_block_first, route_repeated
from qudit_compiler.passes.mapping.router import WHOLE, Planner, Router
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.support.errors import InputError

FULL_EFFORT = 3000  # `Route.effort` at the highest optimisation level; annealing needs at least it
_WIDEST_BEAM = 200  # the most states that the search keeps, however few the tables are


@dataclass(frozen=True)
class Route:
    """This pass routes with few entanglers.

    `effort` is about the beam's width times the number of tables. If it `may_reset`, repeated
    rounds reset the empty sites that they pass through.
    """

    effort: int = FULL_EFFORT
    seed: int = 0
    may_reset: bool = True

    def __call__(self, circuit: Circuit, target: Target) -> Circuit:
        return Routing(circuit, target, self).routed(circuit)


class _Starts(NamedTuple):
    """These are layouts to route from, best first, and the width of the beam that does it."""

    layouts: list[tuple[int, ...]]
    is_exact: bool  # whether the first needs no swap
    width: int


class Routing:
    """This holds what all attempts to route a circuit share, whatever its number of rounds."""

    def __init__(self, circuit: Circuit, target: Target, route: Route) -> None:
        for op in circuit.ops:
            if op.gate and len(op.wires) > 1 and not (is_table(op) and is_diagonal(op.gate)):
                raise InputError(f"routing met the gate {op.gate.name}: synthesis must come first")
        self.target, self.sizes = target, widths(circuit)
        self.effort, self.seed, self.may_reset = route.effort, route.seed, route.may_reset
        require_room(target, self.sizes)
        # If the wires can be placed so that they need no swap, these are their sites.
        self.exact_sites: Sequence[int] | None = None
        sites, pairs = circuit.sites, _pairs(circuit.ops)
        if isinstance(target, IdealTarget):
            self.exact_sites = range(len(self.sizes))
        elif len(sites) == len(self.sizes) and all(
            target.couples(sites[a], sites[b]) for a, b in pairs
        ):
            self.exact_sites = sites
        else:
            self.coupling_map = CouplingMap.of(target, self.sizes, pairs)
            self.starts = self._starts(circuit, pairs)
            if self.starts.is_exact:
                self.exact_sites = [self.coupling_map.sites[s] for s in self.starts.layouts[0]]
            elif places_block_first(circuit):
                pairs = _pairs(Sections.of(circuit.ops).turns[0])
                self.starts = self._starts(circuit, pairs)
        # This counts the tables that decide the placement.
        self.tables = len(pairs)

    @property
    def can_anneal(self) -> bool:
        """Return whether `routed` has other attempts than the first."""
        if self.exact_sites is not None or self.effort < FULL_EFFORT or self.tables > WHOLE:
            return False
        is_uniform = min(self.coupling_map.levels) >= max(self.sizes) == min(self.sizes)
        return self.target.has_times and is_uniform

    def routed(self, circuit: Circuit, attempt: int = 0) -> Circuit:
        """Return the circuit on the target's sites.

        The attempt 0 seeks the fewest entanglers. Each other attempt anneals for the least error,
        which includes the decay of waiting wires.
        """
        if (sites := self.exact_sites) is not None:
            is_moved = not isinstance(self.target, IdealTarget)
            ops = [op.on(sites) for op in circuit.ops] if is_moved else circuit.ops
            return on_sites(circuit, self.target, ops, sites, sites)
        planner: Planner | None = None
        if attempt:
            from qudit_compiler.passes.mapping.timed_router import Annealer  # it loads Numba

            planner = Annealer(circuit, self.target, np.random.default_rng([self.seed, attempt]))
        starts, _, width = self.starts
        router = Router(circuit, self.coupling_map, self.sizes, starts, width, planner)
        if circuit.repeat:
            ops = route_repeated(circuit, router, resets=self.may_reset and self.target.has_reset)
        else:
            ops = router.route(circuit.ops)
        return on_sites(circuit, self.target, ops, router.first_sites, router.sites)

    def _starts(self, circuit: Circuit, pairs: list[tuple[int, ...]]) -> _Starts:
        """Return layouts to route from, for which earlier tables weigh more than later ones."""
        count = len(self.sizes)
        demand = np.zeros((count, count))
        for index, pair in enumerate(pairs):
            demand[pair] += 1 / (1 + index / WHOLE) ** 2
        width = max(1, min(self.effort // max(len(pairs), 1), _WIDEST_BEAM))
        rng, shares = np.random.default_rng(self.seed), readout_shares(circuit.ops, count)
        sites, is_exact = layouts(
            self.coupling_map, self.sizes, demand + demand.T, shares, 2 * width + 8, rng
        )
        return _Starts(sites, is_exact, width)


def _pairs(ops: Sequence[Op]) -> list[tuple[int, ...]]:
    """Return the two wires of each table, in the order of the ops."""
    return [op.wires for op in ops if is_table(op)]


def on_sites(
    circuit: Circuit, target: Target, ops: Sequence[Op], starts: Sequence[int], ends: Sequence[int]
) -> Circuit:
    """Return the circuit with these ops on the target's sites, between its wires' given sites."""
    layout = tuple(Placement(p.wire, starts[p.start], ends[p.end]) for p in placements(circuit))
    inputs = {p.start for p in layout if p.wire.input}
    wires = tuple(Wire(f"site{i}", s.levels, i in inputs) for i, s in enumerate(target.sites))
    return replace(circuit, wires=wires, ops=tuple(ops), layout=layout, sites=())


def require_routed(circuit: Circuit, target: Target) -> None:
    """Refuse what a user's passes may have left, and no later stage can take."""
    if len(circuit.wires) != len(target.sites) or not circuit.layout:
        raise InputError("the passes left the circuit on wires: routing must be one of them")
    for op in circuit.ops:
        if op.gate and len(op.wires) > 1:
            if len(op.wires) > 2 or not is_diagonal(op.gate):
                raise InputError(
                    f"the passes left the gate {op.gate.name}: synthesis must be one of them"
                )
            if not target.couples(*op.wires):
                raise InputError(
                    f"the passes left a gate on sites {op.wires}, which are not coupled"
                )
