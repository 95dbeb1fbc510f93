"""This module decodes mod d by belief propagation with ordered statistics (BP-OSD).

It follows Panteleev and Kalachev, Quantum 5, 585. A variable is a *line* of faults: the multiples
of one effect. A *check* is a detector. The inner loops are too branchy for NumPy, so they are
compiled by Numba.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.decoding.lines import Lines
from qudit_compiler.decoding.model import Decode, ErrorModel
from qudit_compiler.support.arrays import Array, fingerprints
from qudit_compiler.support.jit import compiled

_SWEEPS = 6  # the most sweeps of belief propagation, before ordered statistics take over
# The likeliest lines are tried on top of the solution: so many for each detector, and at least so
# many in all. Trying more takes longer, and may find a likelier solution.
_TRIED_PER_DETECTOR, _FEWEST_TRIED = 8, 500
_IMPOSSIBLE = 1e9  # the cost that rules out a change of the solution


def bposd(model: ErrorModel) -> tuple[Decode, float]:
    """Return a BP-OSD decoder, and an estimate of its time for a shot, in microseconds."""
    d, (rates, tripped, shifted) = model.dimension, model.in_odds().mechanisms()
    detected = np.flatnonzero(np.diff(tripped.indptr))
    lines, rates = Lines.of(d, tripped[detected], shifted[detected]), rates[detected]
    # The cap keeps each fault less likely than none, and the floor keeps the logarithms finite.
    priors = np.maximum(lines.odds(d, np.minimum(rates, 0.9)), 1e-12)
    matrix, line_shifts = lines.tripped, lines.shifted
    solve = solver(matrix, priors)

    # BP-OSD can miss even a single fault, so a table keeps the likeliest single fault of each
    # syndrome. The faults are sorted by rising odds, so that it is the last to be entered.
    order = detected[np.argsort(rates, kind="stable")]
    singles = dict(zip(fingerprints(tripped[order]).tolist(), range(len(order)), strict=True))
    odds, effects = np.sort(rates), shifted[order].toarray()

    def decode(syndromes: Array) -> Array:
        shifts = np.zeros((len(syndromes), model.observables), np.uint8)
        hashes = fingerprints(syndromes)
        for shot in np.flatnonzero(syndromes.any(1)):
            single, chance = singles.get(int(hashes[shot])), 0.0
            if single is not None:
                shifts[shot], chance = effects[single], odds[single]
            if chance <= odds[-1:].sum() ** 2:  # else not even the likeliest pair could beat it
                faults = solve(syndromes[shot].astype(int))
                hit = np.flatnonzero(faults)
                if priors[hit, faults[hit]].prod() >= chance:
                    shifts[shot] = faults[hit] @ line_shifts[hit] % d
        return shifts

    solve_time_us = matrix.nnz * (0.015 * d * d + 3e-4 * model.detectors)
    return decode, solve_time_us * min(1, rates.sum())  # a shot with no fault takes no time


def solver(matrix: sparse.csr_array, priors: Array) -> Callable[[Array], Array]:
    """Return a function that takes a syndrome, and returns a likely value for each line.

    `matrix` has the shape (lines, detectors). `priors` has the shape (lines, d), and holds the odds
    of each value against no fault. If no values are found that explain the syndrome, the result
    does not explain it, and no error is raised.
    """
    by_line, by_check = (
        [array.astype(int) for array in (compressed.indptr, compressed.indices, compressed.data)]
        for compressed in (matrix, matrix.tocsc())
    )
    costs, inverse = -np.log(priors), inverses(priors.shape[1])

    def solve(syndrome: Array) -> Array:
        faults = np.zeros(len(priors), int)
        if len(quiet := _beliefs(syndrome, priors, faults, *by_check)):
            order = np.argsort(quiet, kind="stable")
            return _ordered_statistics(syndrome, order, costs, inverse, *by_line)
        return faults

    return solve


@compiled
def _beliefs(
    syndrome: Array, priors: Array, faults: Array, starts: Array, lines: Array, weights: Array
) -> Array:
    """Return each line's chance of no fault, after serial sum-product sweeps over the checks.

    The result is empty if the likeliest values, which go into `faults`, explain the syndrome.
    `starts`, `lines` and `weights` are the sparse matrix, compressed by check.
    """
    d = priors.shape[1]
    widest = (starts[1:] - starts[:-1]).max()
    beliefs, messages = priors.copy(), np.ones((len(lines), d))
    terms, before = np.zeros((widest, d)), np.zeros((widest + 1, d))
    after, scratch = np.zeros(d), np.zeros(d)
    minus = np.array([[(a - b) % d for b in range(d)] for a in range(d)])
    times = np.array([[a * b % d for b in range(d)] for a in range(d)])
    for _ in range(_SWEEPS):
        for check in range(len(syndrome)):
            first, count = starts[check], starts[check + 1] - starts[check]
            before[0], before[0, 0] = 0.0, 1.0
            for i in range(count):  # the distribution of each term, and of the sum before it
                line, total = lines[first + i], 0.0
                for v in range(d):
                    beliefs[line, v] /= messages[first + i, v]
                    total += beliefs[line, v]
                    terms[i, v] = 0.0
                for v in range(d):
                    beliefs[line, v] /= total
                    terms[i, times[weights[first + i], v]] += beliefs[line, v]
                for a in range(d):
                    total = 0.0
                    for b in range(d):
                        total += before[i, minus[a, b]] * terms[i, b]
                    before[i + 1, a] = total
            after[:], after[0] = 0.0, 1.0
            # The message for a value is the chance that the terms before and after this one make up
            # the rest of the syndrome. It starts at 1e-14, since it is later divided by.
            for i in range(count - 1, -1, -1):
                for v in range(d):
                    rest, total = minus[syndrome[check], times[weights[first + i], v]], 1e-14
                    for b in range(d):
                        total += before[i, minus[rest, b]] * after[b]
                    messages[first + i, v] = total
                    beliefs[lines[first + i], v] *= total
                for a in range(d):
                    total = 0.0
                    for b in range(d):
                        total += after[minus[a, b]] * terms[i, b]
                    scratch[a] = total
                after, scratch = scratch, after
        for line in range(len(faults)):
            faults[line] = 0
            for v in range(1, d):
                if beliefs[line, v] > beliefs[line, faults[line]]:
                    faults[line] = v
        for check in range(len(syndrome)):
            rest = syndrome[check]
            for edge in range(starts[check], starts[check + 1]):
                rest = minus[rest, times[weights[edge], faults[lines[edge]]]]
            if rest:
                break
        else:
            return np.zeros(0)
    quiet: Array = beliefs[:, 0] / beliefs.sum(1)
    return quiet


@compiled
def _image(
    column: Array,
    transform: Array,
    checks: Array,
    weights: Array,
    start: int,
    stop: int,
    residue: Array,
) -> None:
    """Put the effect of one line on the checks into `column`, after the row operations so far.

    The line's entries in `checks` and `weights` run from `start` to `stop`. `residue[x]` is x mod
    d.
    """
    column[:] = 0
    for edge in range(start, stop):
        for row in range(len(column)):
            column[row] = residue[column[row] + weights[edge] * transform[checks[edge], row]]


@compiled
def _ordered_statistics(
    syndrome: Array,
    order: Array,
    costs: Array,
    inverse: Array,
    starts: Array,
    checks: Array,
    weights: Array,
) -> Array:
    """Return a value for each line, by Gaussian elimination on the likeliest independent lines.

    Each of the likeliest others is tried on top of that solution, and the best one is kept if it
    lowers the cost. `order` has the likeliest line first, and `costs` is minus the logarithm of the
    priors. `starts`, `checks` and `weights` are the sparse matrix, compressed by line.
    """
    size, d = len(syndrome), costs.shape[1]
    residue = np.arange(d * d + d) % d  # a table of x mod d
    transform = np.eye(size, dtype=np.int64)  # row c is the image of detector c
    pivots, column = np.full(size, -1), np.zeros(size, np.int64)

    rank = 0
    # A line becomes a pivot if its column has an invertible entry in a row that has no pivot yet.
    # `transform` collects the row operations, so that no reduced matrix has to be stored.
    for line in order:
        _image(column, transform, checks, weights, starts[line], starts[line + 1], residue)
        for row in range(size):
            if pivots[row] < 0 and inverse[column[row]]:
                for check in range(size):
                    factor = residue[transform[check, row] * inverse[column[row]]]
                    if factor:
                        for other in range(size):
                            transform[check, other] = residue[
                                transform[check, other] + (d - factor) * column[other]
                            ]
                        transform[check, row] = factor
                pivots[row] = line
                rank += 1
                break
        if rank == size:
            break
    # This is the solution of order 0: each pivot line has its row's value, and all others are 0.
    base = (transform * syndrome.reshape(size, 1)).sum(0) % d
    best, best_line, best_value = 0.0, order[0], 0
    # Giving one more line a value takes that multiple of its column off the pivots' values. This is
    # ruled out for a pivot line, and for a column that reaches a row with no pivot.
    for line in order[: max(_FEWEST_TRIED, _TRIED_PER_DETECTOR * size)]:
        _image(column, transform, checks, weights, starts[line], starts[line + 1], residue)
        for value in range(1, d):
            change = costs[line, value]
            for row in range(size):
                if column[row] and pivots[row] >= 0:
                    moved = residue[base[row] + (d - value) * column[row]]
                    change += costs[pivots[row], moved] - costs[pivots[row], base[row]]
                    change += _IMPOSSIBLE * (pivots[row] == line)
                elif column[row]:
                    change += _IMPOSSIBLE
            if change < best - 1e-9:
                best, best_line, best_value = change, line, value
    _image(column, transform, checks, weights, starts[best_line], starts[best_line + 1], residue)
    faults = np.zeros(len(costs), np.int64)
    faults[best_line] = best_value
    for row in range(size):
        if pivots[row] >= 0:
            faults[pivots[row]] = (base[row] - best_value * column[row]) % d
    return faults
