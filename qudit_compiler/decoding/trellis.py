"""This module decodes an error model mod d by a pruned trellis, in time linear in the rounds.

The faults are independent `Lines`, with odds o_i(v) for each value v. The decoder seeks the logical
class c with the greatest weight, given the syndrome s:

    W(c) = sum over all values with  sum_i v_i tripped_i = s  and  sum_i v_i shifted_i = c
           of  prod_i o_i(v_i)

It takes the lines in the order of their first detectors. A state holds the partial sums of the
detectors that are still open, and the chances of the classes. Each line branches each state d ways,
and states with equal sums are merged, which would give W exactly. Two things keep that affordable:

- Belief propagation drops the lines that the syndrome makes very unlikely (see `beliefs`).
- Only the best few states stay. A state's score is its weight times, for each open detector, the
  chance that the later lines complete its sum, as belief propagation has it.

The weights of the classes that are left are too confident to be reported as chances.

*Odds* are a chance divided by that of no fault. A detector is *open* from the first line that trips
it to the last. A *herald* is a flag of a shot, such as a readout of a leaked level, which makes
some faults likelier.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qudit_compiler.algebra.modular import digits
from qudit_compiler.decoding.beam import Beam, Boosts, weigh_classes
from qudit_compiler.decoding.beliefs import Edges
from qudit_compiler.decoding.lines import Lines
from qudit_compiler.decoding.model import ErrorModel, Heralds
from qudit_compiler.support.arrays import Array, hash_weights
from qudit_compiler.support.workers import in_threads

# Between these bounds, the beam keeps half as many states as its `window` has detectors.
_FEWEST_STATES, _MOST_STATES = 32, 256
_MOST_CLASSES = 81  # with more logical classes than this, each observable is decided by itself
# The first step drops lines below these odds, if detectors take each value with the typical odds.
# With less noise the bound falls with its third power, so that the same lines are kept.
_LEAST_ESTIMATE, _TYPICAL_FIRING = 1e-5, 0.05
# If detectors take each value with lower mean odds than this, all faults are made likelier by one
# factor. Belief propagation would otherwise be too sure of its first guess.
_LEAST_FIRING = 1e-2
_LEAST_ODDS = 1e-12  # a floor, so that no value of a line or of a detector is impossible
_SHOTS_A_THREAD = 64  # a batch is handed to the threads in parts of up to so many shots


class Trellis:
    """This decodes batches of shots, whose detectors may be followed by a flag for each herald."""

    def __init__(self, model: ErrorModel, heralds: Heralds | None = None) -> None:
        d, self.model = model.dimension, model
        rates, tripped, shifted = model.in_odds().mechanisms()
        faults = sparse.hstack([tripped, shifted], "csr")
        if heralds:
            faults = sparse.vstack([faults, heralds.effects], "csr")
        self._order = _detector_order(faults[:, : model.detectors])
        tripped, shifted = faults[:, self._order], faults[:, model.detectors :]
        detected = np.flatnonzero(np.diff(tripped.indptr))
        lines = Lines.of(d, tripped[detected], shifted[detected]).by_first_detector()
        odds = lines.odds(d, rates[detected[detected < len(rates)]])
        boost = max(1, _LEAST_FIRING / _firing(lines, odds)[:, 1:].mean())
        odds[:, 1:] *= boost
        # A pair of faults gains the factor twice, and a single fault only once.
        self.overrates_pairs = boost > 1
        self._odds = np.clip(odds, _LEAST_ODDS, 1)
        self._firing = _firing(lines, self._odds)
        self._edges = _edges(lines, self._odds)
        self._groups, self._beam = _beam(lines, d, float(self._firing[:, 1:].mean()))
        chances = sparse.csr_array((0, len(detected)))
        if heralds:
            no_faults = sparse.csr_array((heralds.chances.shape[0], len(rates)))
            chances = sparse.hstack([no_faults, heralds.chances], "csr")[:, detected]
        self._boosts = _boosts(chances, lines, d)

    @property
    def shot_time_us(self) -> float:
        """Estimate the time that one core takes for a shot. It is a fit to several codes."""
        firing, beam = self._firing[:, 1:].sum(1), self._beam
        searching = (
            (1 + beam.window / 32) * beam.width / 32 * min(math.sqrt(12 * firing.mean()), 1.5)
        )
        return float(
            (0.01 * self._odds[:, 1:].size + searching * len(firing)) * min(firing.sum(), 1)
        )

    def __call__(self, shots: Array) -> Array:
        """Return the likeliest shifts that the search finds, with a row for each shot."""
        d, detectors = self.model.dimension, self.model.detectors
        shots = np.hstack([shots[:, self._order], shots[:, detectors:]]).astype(np.uint8, "C")
        tables = self._edges, self._beam, self._boosts, self._odds, self._firing
        parts = np.array_split(shots, 1 + len(shots) // _SHOTS_A_THREAD)
        weights = np.vstack(in_threads(lambda part: weigh_classes(*tables, part), parts))
        shifts = np.zeros((len(shots), self.model.observables), np.uint8)
        for group, part in zip(self._groups, np.hsplit(weights, len(self._groups)), strict=True):
            shifts[:, group] = digits(d, len(group))[part.argmax(1)]
        return shifts


def _spans(tripped: sparse.csr_array) -> Array:
    """Return how far the first and the last detector of each fault that has any lie apart."""
    starts, columns = np.unique(tripped.indptr)[:-1], tripped.indices
    return np.asarray(np.maximum.reduceat(columns, starts) - np.minimum.reduceat(columns, starts))


def _detector_order(tripped: sparse.csr_array) -> Array:
    """Return the order in which to take the detectors.

    It is the given order, which is mostly that of time. The reverse Cuthill–McKee order is taken
    instead if it more than halves the mean span of the faults.
    """
    pattern = tripped.astype(bool)
    order = reverse_cuthill_mckee(sparse.csr_array(pattern.T @ pattern), symmetric_mode=True)
    is_better = 2 * _spans(tripped[:, order]).mean() < _spans(tripped).mean()
    return np.asarray(order) if is_better else np.arange(tripped.shape[1])


def _amounts(lines: Lines, d: int) -> Array:
    """Return what each edge of the Tanner graph adds to its detector, by the value of its line."""
    return np.asarray(np.outer(lines.tripped.data, range(d)) % d, np.uint8)


def _firing(lines: Lines, odds: Array) -> Array:
    """Return the odds of each value of each detector, to first order."""
    tripped, d = lines.tripped, odds.shape[1]
    firing = np.zeros((tripped.shape[1], d))
    places = tripped.indices[:, None], _amounts(lines, d)
    np.add.at(firing, places, odds.repeat(np.diff(tripped.indptr), 0))
    firing[:, 0] = 1
    return np.clip(firing, _LEAST_ODDS, 1)


def _edges(lines: Lines, odds: Array) -> Edges:
    """Return the Tanner graph of the lines and the detectors.

    Of the lines that begin at each detector, the likeliest is marked as never to be dropped.
    """
    tripped, d, is_needed = lines.tripped, odds.shape[1], np.zeros(len(odds), bool)
    firsts = tripped.indices[tripped.indptr[:-1]]
    ranked = np.lexsort((-odds.sum(1), firsts))
    is_needed[ranked[np.unique(firsts[ranked], return_index=True)[1]]] = True
    starts, detectors = tripped.indptr.astype(np.int64), tripped.indices.astype(np.int32)
    return Edges(tuple(range(d)), starts, detectors, _amounts(lines, d), is_needed)


def _beam(lines: Lines, d: int, firing: float) -> tuple[list[Array], Beam]:
    """Return the groups of observables that are decided together, and the search's tables."""
    moved = np.flatnonzero(lines.shifted.any(0))
    groups = [moved] if d ** len(moved) <= _MOST_CLASSES else list(moved[:, None])
    size, shifted = len(groups[0]), lines.shifted.astype(np.uint8)
    distinct, numbers = np.unique(shifted, axis=0, return_inverse=True)
    shifts = (distinct[:, None] * np.arange(d)[:, None]).reshape(len(distinct) * d, 1, -1)
    classes, places = digits(d, size), d ** np.arange(size)[::-1]
    # After a shift, the class c has the chance that c - shift had. The classes of all groups lie
    # side by side in one row.
    permutations = [
        (classes - shifts[..., group]) % d @ places + number * len(classes)
        for number, group in enumerate(groups)
    ]
    window = 1 << int(_spans(lines.tripped).max()).bit_length()
    return groups, Beam(
        width=int(np.clip(window // 2, _FEWEST_STATES, _MOST_STATES)),
        window=window,
        hashes=hash_weights(lines.tripped.shape[1]).astype(np.int64),
        moves=d * numbers.reshape(-1, 1) + np.arange(d),
        permutations=np.ascontiguousarray(np.hstack(permutations), np.int64),
        no_shift=np.tile(np.eye(len(classes))[0], len(groups)),
        least_estimate=_LEAST_ESTIMATE * min(firing / _TYPICAL_FIRING, 1) ** 3,
    )


def _boosts(chances: sparse.csr_array, lines: Lines, d: int) -> Boosts:
    """Return the odds that each herald adds to the lines, from a row of `chances` for each herald.

    A line that is random with the chance q has the odds q / (d - (d - 1) q) for each value.
    """
    odds = chances.data / (d - (d - 1) * chances.data)
    members = lines.members[chances.indices].astype(np.int64)
    return Boosts(chances.indptr.astype(np.int64), members, odds.astype(float))
