"""This module seeks the cheapest moves that let a window's tables run, by a beam search.

A *table* is a diagonal two-wire gate, which can run once its wires are on coupled sites. Sets of
tables are bit masks, as in `Window`.

Costs count entanglers, weighed by their coupler's error. A swap takes 3; 2 if one side is in |0>;
none if both are; and 1 more than the CZ that it follows on the same pair. A swap can also be merged
in that way with an earlier CZ of the pair, if nothing has come to depend on that CZ, since it can
then be put off. A bridge runs a CZ across one site for 3 more, or 2 if that site is empty.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

from qudit_compiler.passes.mapping.placement import CouplingMap
from qudit_compiler.passes.mapping.window import Window
from qudit_compiler.support.errors import InputError

_UNDONE = 0.35  # the cost that is added for a table that has not run, beyond its distance
# The distance of a table that waits for n others has the weight _LOOKAHEAD / (1 + _FADING n)^2.
_LOOKAHEAD = 0.7
_FADING = 0.15
_PATIENCE = 12  # after so many moves with no table run, the first table is forced


class Move(NamedTuple):
    """A move is a swap of the sites u and v or, with v < 0, a bridge through u.

    `table` is the bit of the table that is folded into the swap or bridged, or 0 if there is none.
    """

    u: int
    v: int
    table: int = 0


class State(NamedTuple):
    """A state is a node of the search, which a `move` has reached from its `parent`.

    `place` has the site of each wire, and `done` is the mask of the tables that have run.
    """

    cost: float
    place: tuple[int, ...]
    done: int
    fixed: int  # tables that can no longer be put off
    parent: State | None
    move: Move | None


def search(
    window: Window,
    coupling_map: CouplingMap,
    widths: list[int],
    starts: list[tuple[int, ...]],
    required: int,
    width: int,
) -> list[State]:
    """Return the states along the cheapest path found that runs the `required` tables.

    The path begins on one of the layouts `starts`.

    `required` is a mask of tables. `widths` has the levels that each wire needs, and `width` is
    that of the beam.
    """
    return _Search(window, coupling_map, widths).run(starts, required, width)


class _Search:
    """This holds what the steps of one window's search share."""

    def __init__(self, window: Window, coupling_map: CouplingMap, widths: list[int]) -> None:
        self.window, self.coupling_map, self.widths = window, coupling_map, widths
        self.weights, self.extra = coupling_map.tables
        self.cramped = min(coupling_map.levels) < max(widths)  # some wire does not fit some site

    def run(self, starts: list[tuple[int, ...]], required: int, width: int) -> list[State]:
        """Return the path, as `search` describes it."""
        costs = self.coupling_map.site_costs.tolist()
        states = [
            self._advance(State(sum(costs[s] for s in p), p, 0, 0, None, None)) for p in starts
        ]
        best: State | None = None
        least_costs: dict[tuple[tuple[int, ...], int], float] = {}
        most_done, stalled = 0, 0
        while True:
            ranked = []
            for state in states:
                if not required & ~state.done:
                    best = state if best is None or state.cost < best.cost else best
                elif state.cost < least_costs.get(key := (state.place, state.done), 1e18) - 1e-9:
                    least_costs[key] = state.cost
                    ranked.append(self._outlook(state))
            ranked.sort(key=lambda entry: entry[0])
            # Once a path is complete, a state goes on only if it is cheaper by half an entangler.
            beam = [e for e in ranked[:width] if best is None or e[1].cost + 0.5 < best.cost]
            reached = max((entry[1].done.bit_count() for entry in beam), default=0)
            stalled = 0 if reached > most_done else stalled + 1
            most_done = max(most_done, reached)
            if not beam or stalled > _PATIENCE:
                if best:
                    break
                leader = max(states, key=lambda state: state.done.bit_count())
                states, stalled = [self._force(leader)], 0
                most_done = states[0].done.bit_count() - 1
                least_costs.clear()
                continue
            options = [option for entry in beam for option in self._options(*entry)]
            chosen = heapq.nsmallest(2 * width + 1, options, key=lambda option: option[0])
            states = [self._make(*option[1:]) for option in chosen] or [beam[0][1]]
        path = [best]
        while path[-1].parent:
            path.append(path[-1].parent)
        return path[::-1]

    def _advance(self, state: State) -> State:
        """Return the state after every table that can run has run."""
        cost, place, done = state[:3]
        weights = self.weights
        for bit, a, b, needs in self.window.tables:
            if weights[place[a]][place[b]] and not (done & bit or needs & ~done):
                done |= bit
                cost += weights[place[a]][place[b]] - 1
        return State(cost, place, done, state.fixed, state.parent, state.move)

    def _outlook(
        self, state: State
    ) -> tuple[float, State, dict[int, list[tuple[int, float]]], list[tuple[int, int, int]]]:
        """Return a state's rank, the state, the pulls on each wire, and the tables that are ready.

        The rank is the cost so far plus an estimate of that to come. A pull is a wire's partner in
        a table that has not run, with that table's weight. A ready table waits for no other.
        """
        rank, place, left, extra = state.cost, state.place, ~state.done, self.extra
        pulls: dict[int, list[tuple[int, float]]] = {}
        ready = []
        for bit, a, b, needs in self.window.tables:
            if bit & left:
                waiting = (needs & left).bit_count()
                weight = _LOOKAHEAD / (1 + _FADING * waiting) ** 2 if waiting else 1.0
                rank += weight * extra[place[a]][place[b]] + _UNDONE
                pulls.setdefault(a, []).append((b, weight))
                pulls.setdefault(b, []).append((a, weight))
                if not waiting:
                    ready.append((bit, a, b))
        return rank, state, pulls, ready

    def _options(
        self,
        rank: float,
        state: State,
        pulls: dict[int, list[tuple[int, float]]],
        ready: list[tuple[int, int, int]],
    ) -> list[tuple[float, State, Move, float, int]]:
        """Return the moves worth trying, each as its rank and then the arguments of `_make`."""
        place, extra, neighbours = state.place, self.extra, self.coupling_map.neighbours
        occupant = dict(zip(place, range(len(place)), strict=True))
        options = []
        movers = {wire for _, a, b in ready for wire in (a, b)}
        for wire in movers:
            u = place[wire]
            for v in neighbours[u]:
                other = occupant.get(v, -1)
                # A swap of two movers is listed only once, and both sites must have room for it.
                if (other < wire and other in movers) or (
                    self.cramped and not self._allowed(u, v, wire, other)
                ):
                    continue
                from_u, from_v, change = extra[u], extra[v], 0.0
                for partner, weight in pulls[wire]:
                    if partner != other:
                        change += weight * (from_v[place[partner]] - from_u[place[partner]])
                for partner, weight in pulls.get(other, ()):
                    if partner != wire:
                        change += weight * (from_u[place[partner]] - from_v[place[partner]])
                # A swap that adds an entangler or more to the estimated cost to come is not tried.
                if change < 1:
                    move, price, fixed = self._swap(state, u, v, wire, other)
                    options.append((rank + price + change, state, move, price, fixed))
        for bit, a, b in ready:
            if bit not in self.window.foldable.get((a, b), ()):
                continue
            u, v = place[a], place[b]
            for middle in neighbours[u]:  # a bridge through this site
                held = occupant.get(middle)
                room = self.coupling_map.levels[middle] >= self.widths[a]
                if (
                    self.weights[middle][v]
                    and room
                    and (held is None or self.widths[held] == self.widths[a])
                ):
                    price = (
                        2 * self.weights[u][middle]
                        + (1 if held is None else 2) * self.weights[middle][v]
                        - 1
                    )
                    options.append(
                        (rank + price - extra[u][v], state, Move(middle, -1, bit), price, bit)
                    )
        return options

    def _allowed(self, u: int, v: int, wire: int, other: int) -> bool:
        """Return whether both sites have the levels for a swap. `other` is -1 for no wire."""
        width = max(self.widths[wire], self.widths[other] if other >= 0 else 0)
        return min(self.coupling_map.levels[u], self.coupling_map.levels[v]) >= width

    def _swap(self, state: State, u: int, v: int, wire: int, other: int) -> tuple[Move, float, int]:
        """Return a swap as a move, its price, and the tables that it stops from being put off."""
        window, weight, done = self.window, self.weights[u][v], state.done
        for bit in window.foldable.get((wire, other), ()):
            if bit & done & ~state.fixed and not window.followers[bit] & done:
                return Move(u, v, bit), weight, bit
        zeros, fixed = int(other < 0), 0
        for each in (wire, other):
            if each in window.rests and (rest := window.rest_of(each, done)):
                zeros, fixed = zeros + 1, fixed | rest.needs
        # A swap of two sites in |0> takes no gate. Its small price keeps needless ones out.
        return Move(u, v), (3 * weight, 2 * weight, 0.01)[zeros], fixed

    def _make(self, state: State, move: Move, price: float, fixed: int) -> State:
        """Return the state after a move, and after the tables that it lets run."""
        u, v, table = move
        place = (
            state.place
            if v < 0
            else tuple([v if s == u else u if s == v else s for s in state.place])
        )
        done = state.done | table
        return self._advance(
            State(state.cost + price, place, done, state.fixed | fixed, state, move)
        )

    def _force(self, state: State) -> State:
        """Walk one wire of the first table that is left to the other, by a shortest legal path."""
        _, *wires, _ = next(table for table in self.window.tables if not table[0] & state.done)
        occupant = {site: wire for wire, site in enumerate(state.place)}
        for wire, partner in (wires, wires[::-1]):
            paths, reached = [[state.place[wire]]], {state.place[wire], state.place[partner]}
            for path in paths:
                if self.weights[path[-1]][state.place[partner]]:
                    for u, v in itertools.pairwise(path):
                        state = self._make(
                            state, *self._swap(state, u, v, wire, occupant.get(v, -1))
                        )
                    return state
                for v in self.coupling_map.neighbours[path[-1]]:
                    if v not in reached and self._allowed(path[-1], v, wire, occupant.get(v, -1)):
                        reached.add(v)
                        paths.append([*path, v])
        raise InputError(
            f"wires {wires[0]} and {wires[1]} cannot be brought together: the sites between them "
            "have too few levels"
        )
