"""This module runs belief propagation for the trellis decoder.

It finds the lines that the trellis has to search, and the chances that guide that search. A *line*
is the set of the multiples of one fault, and its value says which has happened. An *edge* joins a
line to a detector that it trips, as in a Tanner graph. These loops are compiled by Numba, once for
each dimension d.

*Odds* are a chance divided by that of no fault. A detector is *completed* if the amounts that its
edges add sum to its value in the syndrome, mod d.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_FLOOR = 1e-11  # the least chance that is given to completing a detector
_SWEEPS = 2  # one sweep goes backwards over the detectors, and then one goes forwards
_LEAST_POSTERIOR = 1e-4  # the odds of a fault, below which a line is dropped


class Edges(NamedTuple):
    """This is the Tanner graph of the lines and the detectors, as a sparse matrix.

    Lines come in the order of their first detectors. Each has the edges from `starts[line]` on.

    An edge adds `amounts[edge, value]` to its detector. A line that `is_needed` is never dropped,
    so that every detector can be explained. `values` counts from 0 to d - 1: Numba knows the length
    of a tuple when it compiles, and so unrolls the loops over it.
    """

    values: tuple[int, ...]
    starts: Array
    detectors: Array
    amounts: Array
    is_needed: Array


@compiled
def likely_lines(edges: Edges, odds: Array, firing: Array, syndrome: Array, least: float) -> Array:
    """Return the lines whose odds reach `least` after one step of belief propagation.

    Lines that are needed are returned too. `odds` has the shape (lines, d). `firing` has the shape
    (detectors, d), and holds the odds of each value of each detector before the syndrome is known.
    """
    d, starts, detectors, amounts = len(edges.values), edges.starts, edges.detectors, edges.amounts
    ratios = np.empty(firing.shape)
    for detector, observed in enumerate(syndrome):
        for amount in range(d):
            # If a line adds this amount, other faults have to explain only the rest.
            rest = (d + observed - amount) % d
            ratios[detector, amount] = firing[detector, rest] / firing[detector, observed]
    lines, count = np.empty(len(odds), np.int64), 0
    for line in range(len(odds)):
        total = 0.0
        for value in range(1, d):
            estimate = odds[line, value]
            for edge in range(starts[line], starts[line + 1]):
                estimate *= ratios[detectors[edge], amounts[edge, value]]
            total += estimate
        lines[count] = line
        # The entry stays only if the count moves past it.
        count += total >= least or edges.is_needed[line]
    return lines[:count]


@compiled
def propagate(edges: Edges, odds: Array, syndrome: Array, lines: Array) -> tuple[Array, Array]:
    """Return the lines that sum-product sweeps leave likely, and a row for each of their edges.

    The row has the chance of each amount that the edge adds, as the other detectors see it.
    """
    d, starts, amounts = len(edges.values), edges.starts, edges.amounts
    bounds, owners, numbers, slots = _by_detector(edges, lines, len(syndrome))
    beliefs, messages = np.empty((len(lines), d)), np.ones((len(slots), d))
    for owner, line in enumerate(lines):
        for value in range(d):
            beliefs[owner, value] = odds[line, value]
    # These are distributions: of each edge's amount, and of the sums of those before and after it.
    shape = len(slots) + 1, d
    terms, before, after = np.empty(shape), np.empty(shape), np.empty(shape)
    for sweep in range(_SWEEPS):
        for step in range(len(syndrome)):
            detector = step if sweep % 2 else len(syndrome) - 1 - step
            first, last = bounds[detector], bounds[detector + 1]
            for a in range(d):  # the sums start at minus the syndrome, and must come to 0
                before[first, a], after[last, a] = (a + syndrome[detector]) % d == 0, a == 0
            for slot in range(first, last):
                owner, total = owners[slot], 0.0
                for value in range(d):
                    # Without this detector's last message, the belief is what the other detectors
                    # say.
                    beliefs[owner, value] /= messages[slot, value]
                    total += beliefs[owner, value]
                    terms[slot, value] = 0.0
                for value in range(d):
                    beliefs[owner, value] /= total
                    terms[slot, amounts[numbers[slot], value]] += beliefs[owner, value]
                for a in range(d):
                    total = 0.0
                    for b in range(d):
                        total += before[slot, (d + a - b) % d] * terms[slot, b]
                    before[slot + 1, a] = total
            for slot in range(last - 1, first - 1, -1):
                for a in range(d):
                    # `fitting` is the chance that the other edges complete the detector if this one
                    # adds a. It is the detector's new message to the line.
                    total, fitting = 0.0, _FLOOR
                    for b in range(d):
                        total += after[slot + 1, (d + a - b) % d] * terms[slot, b]
                        fitting += after[slot + 1, b] * before[slot, (2 * d - a - b) % d]
                    after[slot, a], before[slot + 1, a] = total, fitting  # that row is now spare
                for value in range(d):
                    messages[slot, value] = before[slot + 1, amounts[numbers[slot], value]]
                    beliefs[owners[slot], value] *= messages[slot, value]
    kept, chances = np.empty_like(lines), np.zeros((len(slots), d))
    count = rows = position = 0
    for owner, line in enumerate(lines):
        faulty = 0.0
        for value in range(1, d):
            faulty += beliefs[owner, value]
        is_kept = edges.is_needed[line] or faulty >= _LEAST_POSTERIOR * beliefs[owner, 0]
        if is_kept:
            for offset in range(starts[line + 1] - starts[line]):
                slot, total = slots[position + offset], 0.0
                for value in range(d):
                    total += beliefs[owner, value] / messages[slot, value]
                for value in range(d):
                    share = beliefs[owner, value] / messages[slot, value] / total
                    chances[rows, amounts[numbers[slot], value]] += share
                rows += 1
        kept[count] = line
        count += is_kept
        position += starts[line + 1] - starts[line]
    return kept[:count], chances[:rows]


@compiled
def _by_detector(edges: Edges, lines: Array, detectors: int) -> tuple[Array, Array, Array, Array]:
    """Sort the edges of some lines by their detectors, with a counting sort.

    A *slot* is a position in the sorted order. Four arrays are returned. The first has the bounds
    between which each detector's slots lie. The second has for each slot the index of its line in
    `lines`, and the third the number of its edge. The fourth has the slot of each edge, in the
    order of the lines.
    """
    bounds = np.zeros(detectors + 2, np.int64)
    for line in lines:
        for edge in range(edges.starts[line], edges.starts[line + 1]):
            bounds[edges.detectors[edge] + 2] += 1
    for detector in range(detectors):
        bounds[detector + 2] += bounds[detector + 1]
    owners, position = np.empty(bounds[-1], np.int64), 0
    numbers, slots = np.empty_like(owners), np.empty_like(owners)
    for owner, line in enumerate(lines):
        for edge in range(edges.starts[line], edges.starts[line + 1]):
            slot = bounds[edges.detectors[edge] + 1]
            bounds[edges.detectors[edge] + 1] += 1
            owners[slot], numbers[slot], slots[position] = owner, edge, slot
            position += 1
    return bounds, owners, numbers, slots


@compiled
def completions(edges: Edges, syndrome: Array, lines: Array, chances: Array) -> tuple[Array, Array]:
    """Return the chances that the later lines complete each detector, and its last edges.

    `fits[k, edge, a]` is that chance if the edge's detector has the partial sum a. The edge itself
    is still to come for k = 0, and is part of the sum for k = 1. `closes[edge]` says whether the
    edge is the last of its detector. `lines` and `chances` are as `propagate` returns them.
    """
    d, row = len(edges.values), len(chances)
    latest, is_met = np.zeros((len(syndrome), d)), np.zeros(len(syndrome), np.bool_)
    for detector, observed in enumerate(syndrome):
        latest[detector, observed] = 1.0
    fits, closes = np.empty((2, row, d)), np.empty(row, np.bool_)
    for line in lines[::-1]:
        for edge in range(edges.starts[line + 1] - 1, edges.starts[line] - 1, -1):
            row -= 1
            detector = edges.detectors[edge]
            closes[row] = not is_met[detector]
            is_met[detector] = True
            for a in range(d):
                total = 0.0
                for b in range(d):
                    total += chances[row, b] * latest[detector, (a + b) % d]
                fits[0, row, a], fits[1, row, a] = total, latest[detector, a] + _FLOOR
            for a in range(d):
                latest[detector, a] = fits[0, row, a]
                fits[0, row, a] += _FLOOR
    return fits, closes
