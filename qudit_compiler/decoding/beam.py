"""This module is the beam search of the trellis decoder, which Numba compiles.

`trellis` gives the method. The search takes the *lines*, each the multiples of one fault, in turn.
A *state* stands for all values of the lines so far that give the same partial sums on the
detectors. A logical *class* is one value of the shifts of the observables.

*Odds* are a chance divided by that of no fault. A *herald* is a flag of a shot, such as a readout
of a leaked level, which makes some faults likelier. A *cut* drops all but the best states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qudit_compiler.decoding.beliefs import Edges, completions, likely_lines, propagate
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_LEAST_SCORE = 1e-7  # a state is dropped if its score is below this share of the best state's
_BRANCH_SHARE = 0.3  # a new branch needs this share of the score at which states were last cut


class Beam(NamedTuple):
    """These are the tables of the search, beside the `Edges`.

    A value of a line moves the chances of the logical classes by the row `moves[line, value]` of
    `permutations`. A state keeps the partial sum of the detector k in the column k mod `window`.
    """

    width: int  # how many states are kept at a cut
    window: int  # a power of two that is more than any line's span of detectors
    hashes: Array  # a random number for each detector
    moves: Array
    permutations: Array
    no_shift: Array  # the chances of the classes with no fault
    least_estimate: float  # the least odds with which `likely_lines` keeps a line


class Boosts(NamedTuple):
    """The herald h adds `odds` to the `lines` from `starts[h]` to `starts[h + 1]`.

    Each nonzero value of a line gets them, up to odds of 1.
    """

    starts: Array
    lines: Array
    odds: Array


@compiled
def weigh_classes(
    edges: Edges, beam: Beam, boosts: Boosts, odds: Array, firing: Array, shots: Array
) -> Array:
    """Return the weights of the logical classes, with a row for each shot.

    A row of `shots` has the detectors, and then any heralds. `odds` has a row for each line, and
    `firing` one for each detector, with the odds of its d values.
    """
    d, detectors = len(edges.values), len(firing)
    weights = np.empty((len(shots), len(beam.no_shift)))
    for number, shot in enumerate(shots):
        syndrome, shot_odds, shot_firing = shot[:detectors], odds, firing
        if len(shot) > detectors:
            shot_odds, shot_firing = odds.copy(), firing.copy()
        for herald, has_fired in enumerate(shot[detectors:]):
            if not has_fired:
                continue
            for entry in range(boosts.starts[herald], boosts.starts[herald + 1]):
                line, more = boosts.lines[entry], boosts.odds[entry]
                for value in range(1, d):
                    shot_odds[line, value] = min(shot_odds[line, value] + more, 1.0)
                    for edge in range(edges.starts[line], edges.starts[line + 1]):
                        place = edges.detectors[edge], edges.amounts[edge, value]
                        shot_firing[place] = min(shot_firing[place] + more, 1.0)
        lines = likely_lines(edges, shot_odds, shot_firing, syndrome, beam.least_estimate)
        lines, chances = propagate(edges, shot_odds, syndrome, lines)
        fits, closes = completions(edges, syndrome, lines, chances)
        _search(edges, beam, shot_odds, lines, fits, closes, weights[number])
    return weights


class _States(NamedTuple):
    """The state i has a score and a hash. Its sums and classes lie in the rows `homes[i]`."""

    scores: Array
    hashes: Array
    homes: Array
    sums: Array
    classes: Array


@compiled
def _search(
    edges: Edges, beam: Beam, odds: Array, lines: Array, fits: Array, closes: Array, result: Array
) -> None:
    """Put the weights of the classes, summed over the states that last, into `result`.

    `fits` and `closes` are as `completions` returns them.
    """
    d, amounts = len(edges.values), edges.amounts
    room = 2 * beam.width * d  # up to twice the width stay, and each branches d ways
    scores, hashes, homes = np.zeros(room), np.zeros(room, np.int64), np.arange(room)
    sums, classes = np.zeros((room, beam.window), np.uint8), np.zeros((room, len(result)))
    states = _States(scores, hashes, homes, sums, classes)
    for c, chance in enumerate(beam.no_shift):
        classes[0, c] = chance
    factors, columns = np.empty((beam.window, d, d)), np.empty(beam.window, np.int64)
    branches = np.empty(d)
    scores[0], count, best = 1.0, 1, 1.0  # there is one state at first, with no fault
    row, cut = 0, _LEAST_SCORE
    for line in lines:
        first, degree = edges.starts[line], edges.starts[line + 1] - edges.starts[line]
        for i in range(degree):
            columns[i] = edges.detectors[first + i] & (beam.window - 1)
            for a in range(d):
                for value in range(d):
                    after = fits[1, row + i, (a + amounts[first + i, value]) % d]
                    # This is the factor by which the value changes the chance that the detector is
                    # completed, if its partial sum is a.
                    factors[i, a, value] = after / fits[0, row + i, a]
        # Scores are divided by the last best one, so that they do not underflow.
        parents, scale, best = count, 1 / best, 0.0
        for parent in range(parents):
            home = homes[parent]
            for value in range(d):
                branches[value] = scale * scores[parent] * odds[line, value]
            for i in range(degree):
                for value in range(d):
                    branches[value] *= factors[i, sums[home, columns[i]], value]
            scores[parent] = branches[0]  # the branch with no fault takes its parent's place
            for value in range(d):
                best = max(best, branches[value])
            for value in range(1, d):
                if branches[value] <= cut * best:
                    continue
                child, scores[count], hashes[count] = homes[count], branches[value], hashes[parent]
                for column in range(beam.window):
                    sums[child, column] = sums[home, column]
                for i in range(degree):
                    old = np.int64(sums[home, columns[i]])
                    sums[child, columns[i]] = new = (old + amounts[first + i, value]) % d
                    hashes[count] += (new - old) * beam.hashes[edges.detectors[first + i]]
                move = beam.moves[line, value]
                for c in range(len(result)):
                    classes[child, c] = classes[home, beam.permutations[move, c]]
                count += 1
        best = max(best, _merge(states, parents, count))
        count, cut = _prune(states, count, best, cut, beam.width)
        for i in range(degree):
            if not closes[row + i]:
                continue
            for state in range(count):  # the detector is complete, so its column is free again
                weight = beam.hashes[edges.detectors[first + i]]
                hashes[state] -= sums[homes[state], columns[i]] * weight
                sums[homes[state], columns[i]] = 0
        row += degree
    for c in range(len(result)):
        result[c] = 0.0
        for state in range(count):
            result[c] += scores[state] * classes[homes[state], c]


@compiled
def _merge(states: _States, first_new: int, count: int) -> float:
    """Add each new state to an earlier one with the same sums, and return the greatest total."""
    scores, hashes, homes, _, classes = states
    greatest = 0.0
    for new in range(first_new, count):
        for old in range(new):
            if hashes[old] == hashes[new]:
                scores[old] += scores[new]
                part, kept, added = scores[new] / scores[old], homes[old], homes[new]
                for c in range(classes.shape[1]):
                    # The chances of the classes become the mean of both states', weighted by their
                    # scores.
                    classes[kept, c] += part * (classes[added, c] - classes[kept, c])
                scores[new], greatest = 0.0, max(greatest, scores[old])
                break
    return greatest


@compiled
def _prune(states: _States, count: int, best: float, cut: float, width: int) -> tuple[int, float]:
    """Move the states that stay to the front. Return their number, and the next line's `cut`.

    The cut is the share of the best score which a new branch needs.
    """
    scores, hashes, homes, _, _ = states
    least, alive = best * _LEAST_SCORE, 0
    for state in range(count):
        alive += scores[state] > least
    if alive > 2 * width:
        least = _nth_largest(scores, count, width)
        cut = max(_BRANCH_SHARE * least / best, _LEAST_SCORE)
    elif alive < width:
        cut = _LEAST_SCORE
    alive = 0
    for state in range(count):
        if scores[state] > least or (scores[state] == best and alive < width):  # all may tie
            scores[alive], hashes[alive] = scores[state], hashes[state]
            homes[alive], homes[state] = homes[state], homes[alive]
            alive += 1
    return alive, cut


@compiled
def _nth_largest(values: Array, count: int, rank: int) -> float:
    """Return the entry of index `rank` among the first `count` values, in descending order."""
    held, low, high = values[:count].copy(), 0, count - 1
    while low < high:  # Hoare's selection, which compiles far faster than NumPy's
        pivot, left, right = held[(low + high) // 2], low, high
        while left <= right:
            while held[left] > pivot:
                left += 1
            while held[right] < pivot:
                right -= 1
            if left <= right:
                held[left], held[right] = held[right], held[left]
                left, right = left + 1, right - 1
        if rank > right:
            low = left
        if rank < left:
            high = right
    return float(held[rank])
