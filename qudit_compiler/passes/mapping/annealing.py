"""This module routes by simulated annealing, for the least error when waiting has a price.

It chooses the placement, the order of the *tables* (the diagonal two-wire gates) and the moves. A
token *rests* while it is in |0>, and is awake otherwise. A *bridge* runs a CZ across one site.

A plan is a first placement and a sequence of steps on *tokens*, which are the wires and then the
empty sites. A step is a swap, or a table that may be followed by a swap. Each step starts as soon
as its sites are free, and the plan costs

    sum over tokens of (decay rate of its site) (time awake)
    + sum over entanglers of their excess error  +  sum over readouts of their error.

Each token's decay and readouts are scaled by its `Task.weights`. Each coupler in use, and each swap
of two resting tokens, adds a fixed cost.

So an entangler pays if it saves more waiting than it costs. The moves take as many entanglers as in
`search`. On the way a plan may have *flaws*, for each of which it pays a *fine*. A step may join
sites that are too far apart, or the order of the tables may leave a stray CZ between two ancillas
(see `interleaving`).
"""

from __future__ import annotations

import random
from typing import NamedTuple

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

TABLE, FIRST, SECOND, SWAPS = range(4)  # a step's columns; the table of a bare swap is -1
_EARLIER, _LATER, _CONTROLS, _POWER = range(4)  # a crossing's columns
# A random number up to each of these picks a change: shift a step, exchange two wires, move a wire
# beside another, or add a swap. Any higher one removes a swap, or turns a table's swap on or off.
_SHIFT, _EXCHANGE, _MOVE_BESIDE, _ADD_SWAP = 0.35, 0.42, 0.55, 0.7
_MOST_PASSED = 2  # in one shift, a step passes at most so many others that share a token with it
_SET_BITS = 63  # a set of sites is held in one integer, so that far sites may share a bit
# Temperatures and costs are in units of a typical entangler's error.
_COOLING = 0.33  # the last temperature over the first
_FIRST_FINE, _LEAST_FINE, _MOST_FINE = 2.5, 1.0, 25.0  # for each flaw that `_flaws` counts
# The fine rises while a plan has flaws, and falls while it has none: by these exponents in a run.
_RISE, _FALL = 15.0, 30.0
_FAR_SWAP = 3  # flaws for each site that a swap jumps, since such a plan is hard to mend
_FREE_SWAP = 0.2  # the cost of swapping two resting tokens, which takes no gate but clutters a plan
# Each coupler in use costs this. A lab has to calibrate it, and plans with fewer turn out no worse.
_NEW_COUPLER = 0.6
_MOST_SWAPS = 40  # the most bare swaps that a plan may have
# One change is taken to gain at most this, so that most flawed plans are refused without timing.
_MOST_GAIN = 3.0


class SiteTables(NamedTuple):
    """This describes the chip to the annealer, in arrays by site or by two sites.

    Errors are in units of a typical entangler's error.
    """

    distances: Array  # in couplers
    neighbours: Array  # a row for each site, which ends in -1
    decay: Array  # the error of waiting for a nanosecond
    reading: Array  # the error of being read there
    layer_ns: Array  # the duration of an entangler and the local gates before it
    excess_error: Array  # the error of those gates beyond decay


class Task(NamedTuple):
    """This describes the circuit, in arrays by token, by table, or by table and its two wires."""

    d: int
    wires: int
    weights: Array  # how much each token's decay matters
    rests: Array  # whether it starts in |0>
    is_kept: Array  # whether it has to last until the end
    read_at: Array  # how much it is read on its first site, and on its last
    tail_ns: Array  # the duration of what follows its last table, such as its readout
    must_precede: Array  # whether one table must run before another
    is_cz: Array  # whether a table can take a swap with it, or be bridged
    readouts_before: Array  # how often the wire has been read or reset by then
    pause_ns: Array  # how long its last run of readouts and resets took
    crossings: Array  # rows as in `interleaving.Crossing`


@compiled
def anneal(
    chip: SiteTables, task: Task, tables: Array, heat: float, moves: int, is_pinned: bool, seed: int
) -> tuple[Array, Array]:
    """Return the placement and the steps of the best plan with no flaw.

    It has no steps if none is found. The search begins with the `tables` in their order, and with
    each token on the site of its own number. If the plan `is_pinned`, the tokens start there.
    `heat` is the first temperature.
    """
    random.seed(seed)
    place, count = np.arange(len(chip.decay)), len(tables)
    steps = np.zeros((count + _MOST_SWAPS, 4), np.int64)
    _copy(place, tables, count, place, steps)
    new_place, new_steps = place.copy(), steps.copy()
    best_place, best_steps, best_count, least = place.copy(), steps.copy(), 0, np.inf
    scratch = np.zeros((4, len(place) + len(steps) + len(task.crossings)), np.int64)
    times = np.zeros(len(place))
    fine, cost, flaws = _FIRST_FINE, 0.0, 0
    cooling = _COOLING ** (1 / moves)
    for move in range(moves):
        fine = min(max(fine * (1 + (_RISE if flaws else -_FALL) / moves), _LEAST_FINE), _MOST_FINE)
        heat = heat * cooling
        new_count = count
        _copy(place, steps, count, new_place, new_steps)
        if move:
            new_count = _change(chip, task, new_place, new_steps, count, is_pinned, scratch[0])
        if new_count < 0:
            continue
        # This is the Metropolis rule, with the random number drawn first: a change is accepted if
        # its cost with fines is at most this.
        bearable = cost + fine * flaws - heat * np.log(1 - random.random())
        new_flaws = _flaws(chip, task, new_place, new_steps, new_count, scratch)
        if move and cost - _MOST_GAIN + fine * new_flaws > bearable:
            continue
        new_cost = _cost(chip, task, new_place, new_steps, new_count, scratch, times)
        if not move or new_cost + fine * new_flaws <= bearable:
            cost, flaws, count = new_cost, new_flaws, new_count
            _copy(new_place, new_steps, count, place, steps)
            if not flaws and cost < least - 1e-9:
                best_count, least = count, cost
                _copy(place, steps, count, best_place, best_steps)
    return best_place, best_steps[:best_count]


@compiled
def _below(count: int) -> int:
    """Return a random whole number from 0 to `count` - 1."""
    return int(random.random() * count)


@compiled
def _copy(place: Array, steps: Array, count: int, other_place: Array, other_steps: Array) -> None:
    """Copy a plan's placement and its first `count` steps into the other two arrays."""
    for token in range(len(place)):
        other_place[token] = place[token]
    for row in range(count):
        for column in range(4):
            other_steps[row, column] = steps[row, column]


@compiled
def _change(
    chip: SiteTables,
    task: Task,
    place: Array,
    steps: Array,
    count: int,
    is_pinned: bool,
    now: Array,
) -> int:
    """Change a plan at random, and return its new number of steps, or -1 to discard the change.

    `now` is room to work in. It gets each token's site just before the step that is changed.
    """
    kind, row = random.random(), _below(count)
    if kind < _SHIFT:
        return count if _shift(task, steps, row, _below(count)) else -1
    if kind < _MOVE_BESIDE:  # a wire starts on another site
        here = place[_below(task.wires)]
        there = place[_below(task.wires)]
        there = there if kind < _EXCHANGE else _beside(chip, there)
        _exchange_sites(place, here, there)
        return -1 if is_pinned or here == there else count
    for token in range(len(place)):
        now[token] = place[token]
    for earlier in range(row):
        if steps[earlier, SWAPS]:
            a, b = steps[earlier, FIRST], steps[earlier, SECOND]
            now[a], now[b] = now[b], now[a]
    here, there = now[steps[row, FIRST]], now[steps[row, SECOND]]
    if kind < _ADD_SWAP:  # a new swap, for one of the tokens of this step
        if count == len(steps):
            return -1
        token = steps[row, FIRST + _below(2)]
        here, other = now[token], 0
        there = _beside(chip, here)
        while now[other] != there:
            other += 1
        for later in range(count, row, -1):
            _exchange_rows(steps, later, later - 1)
        steps[row, TABLE], steps[row, FIRST], steps[row, SECOND] = -1, token, other
        steps[row, SWAPS] = 1
        count += 1
    elif steps[row, TABLE] < 0:
        count -= 1
        for later in range(row, count):
            _exchange_rows(steps, later, later + 1)
    elif task.is_cz[steps[row, TABLE]]:
        steps[row, SWAPS] ^= 1
    else:
        return -1
    if not is_pinned and random.random() < 0.5:  # the steps before it change sites, not those after
        _exchange_sites(place, here, there)
    return count


@compiled
def _shift(task: Task, steps: Array, row: int, goal: int) -> bool:
    """Move a step towards the row `goal`, as far as it may go.

    Return whether it has passed a step that shares a token with it. Otherwise the plan is the same.
    """
    table, a, b = steps[row, TABLE], steps[row, FIRST], steps[row, SECOND]
    direction, passed = 1 if goal > row else -1, 0
    while row != goal and passed < _MOST_PASSED:
        other = steps[row + direction, TABLE]
        if min(table, other) >= 0 and (
            task.must_precede[table, other] or task.must_precede[other, table]
        ):
            break
        tokens = steps[row + direction, FIRST], steps[row + direction, SECOND]
        passed += a in tokens or b in tokens
        _exchange_rows(steps, row, row + direction)
        row += direction
    return passed > 0


@compiled
def _exchange_rows(steps: Array, first: int, second: int) -> None:
    for column in range(4):
        steps[first, column], steps[second, column] = steps[second, column], steps[first, column]


@compiled
def _exchange_sites(place: Array, here: int, there: int) -> None:
    for token in range(len(place)):
        if place[token] == here or place[token] == there:
            # This gives the other one of the two sites.
            place[token] = here + there - place[token]


@compiled
def _beside(chip: SiteTables, site: int) -> int:
    """Return a random neighbour of a site."""
    degree = 0
    while chip.neighbours[site, degree] >= 0:
        degree += 1
    return int(chip.neighbours[site, _below(degree)])


@compiled
def _cost(
    chip: SiteTables,
    task: Task,
    start: Array,
    steps: Array,
    count: int,
    scratch: Array,
    free: Array,
) -> float:
    """Return a plan's cost.

    `scratch` and `free` are room to work in. The latter gets the time from which each site is free.
    """
    place, holder, readouts, partners = scratch[0], scratch[1], scratch[2], scratch[3]
    for token in range(len(start)):
        place[token], holder[start[token]], free[token] = start[token], token, 0.0
        partners[token] = 0
        readouts[token] = -1 if task.rests[token] else 0  # it is negative while a token rests
    cost = 0.0
    for row in range(count):
        table, a, b = steps[row, TABLE], steps[row, FIRST], steps[row, SECOND]
        u, v, swaps = place[a], place[b], steps[row, SWAPS]
        apart, middle = chip.distances[u, v] - 1, -1
        if table >= 0:
            entanglers = 1 + swaps
            for side in range(2):
                token = b if side else a
                if task.readouts_before[table, side] > max(readouts[token], 0):
                    free[place[token]] += task.pause_ns[table, side]
                    readouts[token] = -1
            if apart == 1 and task.is_cz[table] and not swaps:
                middle = _middle(chip, u, v, holder, readouts)
        else:
            # A swap takes three entanglers, or two if one of its tokens rests.
            entanglers = 3 - (readouts[a] < 0) - (readouts[b] < 0)
            if entanglers == 1:  # both tokens rest
                entanglers = 0
                cost += _FREE_SWAP
        entanglers += apart if middle < 0 else 0
        # A bridge is an entangler on (u, middle), one on (middle, v), and then the same again.
        for part in range(1 if middle < 0 else 3 + (readouts[holder[middle]] >= 0)):
            first, second = (u, v) if middle < 0 else (v if part % 2 else u, middle)
            begin = max(free[first], free[second])
            end = begin + entanglers * chip.layer_ns[first, second]
            cost += entanglers * chip.excess_error[first, second]
            # `partners` has a bit mask for each site, of the higher sites whose coupler to it is in
            # use.
            low, bit = min(first, second), 1 << max(first, second) % _SET_BITS
            if entanglers and not partners[low] & bit:
                cost += _NEW_COUPLER
                partners[low] |= bit
            for side in range(2):
                site = second if side else first
                token = holder[site]
                # A resting token decays only from the start of this step. A bridge has woken its
                # middle site after its first entangler, and all its sites after the second.
                is_awake = readouts[token] >= 0 or part > 1 or (part == 1 and side == 1)
                since = free[site] if is_awake else begin
                cost += task.weights[token] * chip.decay[site] * (end - since)
                free[site] = end
        if table >= 0:
            readouts[a] = task.readouts_before[table, 0]
            readouts[b] = task.readouts_before[table, 1]
        if swaps:
            place[a], place[b], holder[u], holder[v] = v, u, b, a
    end = 0.0
    for token in range(task.wires):
        end = max(end, free[place[token]] + task.tail_ns[token])
        reading = task.read_at[token, 0] * chip.reading[start[token]]
        cost += task.weights[token] * (
            reading + task.read_at[token, 1] * chip.reading[place[token]]
        )
    for token in range(task.wires):
        if task.is_kept[token]:
            cost += task.weights[token] * chip.decay[place[token]] * (end - free[place[token]])
    return cost


@compiled
def _middle(chip: SiteTables, u: int, v: int, holder: Array, readouts: Array) -> int:
    """Return the site for a bridge between two others: the first that rests, or else the first."""
    first_between, column = -1, 0
    while chip.neighbours[u, column] >= 0:
        site = chip.neighbours[u, column]
        column += 1
        if chip.distances[site, v] == 1 and readouts[holder[site]] < 0:
            return int(site)
        if chip.distances[site, v] == 1 and first_between < 0:
            first_between = site
    return first_between


@compiled
def _flaws(
    chip: SiteTables, task: Task, start: Array, steps: Array, count: int, scratch: Array
) -> int:
    """Count the sites that steps jump, and the pairs of controls that are left with a CZ.

    A site that a swap jumps counts `_FAR_SWAP` times, and the middle of a bridge does not count.
    """
    place, order, powers, flaws = scratch[0], scratch[1], scratch[2], 0
    for token in range(len(start)):
        place[token] = start[token]
    for row in range(count):
        table, a, b = steps[row, TABLE], steps[row, FIRST], steps[row, SECOND]
        apart = chip.distances[place[a], place[b]] - 1
        if table >= 0:
            order[table] = row
        if steps[row, SWAPS]:
            flaws += _FAR_SWAP * apart
            place[a], place[b] = place[b], place[a]
        elif apart > 1 or not task.is_cz[table]:
            flaws += apart
    crossings = task.crossings
    for row in range(len(crossings)):
        powers[crossings[row, _CONTROLS]] = 0
    for row in range(len(crossings)):
        if order[crossings[row, _LATER]] < order[crossings[row, _EARLIER]]:
            powers[crossings[row, _CONTROLS]] += crossings[row, _POWER]
    for row in range(len(crossings)):
        if powers[crossings[row, _CONTROLS]]:
            flaws += powers[crossings[row, _CONTROLS]] % task.d != 0
            powers[crossings[row, _CONTROLS]] = 0
    return flaws
