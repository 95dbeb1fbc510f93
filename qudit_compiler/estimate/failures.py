"""The chance that the best decoder fails is expanded here to second order in the faults.

Let r(s, l) be the chance of a single fault with the syndrome s and the logical effect l, and R the
sum of all these. Up to one fault and up to two give the weights

    Q1 = delta + r        Q2 = Q1 + r * r / 2

where delta is 1 at s = l = 0, and * is the convolution over (s, l). For each s, a decoder takes the
l of the greatest weight, and so loses

    F(Q) = sum over s of [ sum over l of Q(s, l) - max over l of Q(s, l) ].

It succeeds with the chance exp(-x), where to second order

    x = F(Q2) - R F(Q1) + F(Q1)^2 / 2.

The term in R takes out the pairs in which one fault already fails alone and the other changes
nothing about that. So x grows in proportion to the length of a circuit, however many faults a shot
has.

The second order is itself estimated, from the pairs of the `_MOST_PAIRED` likeliest faults. With
more than `_MOST_DETECTORS` detectors it is left out. If it is left out, or if no pair fails, a
rough term of third order is added (see `_FAILING_TRIPLES`).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.support.arrays import Array, fingerprints

_MOST_PAIRED = 500  # only so many of the likeliest faults are paired, and they stand for all
_MOST_DETECTORS = 64  # with more detectors no faults are paired, since so few would not be typical
# If no pair is found to fail, this share of the triples of faults at a detector counts as failing.
# That is about what a surface code of distance 5 loses.
_FAILING_TRIPLES = 0.1
# These are the lengths of the hashes of syndromes and effects, which doubles have to hold exactly.
_SYNDROME_BITS, _EFFECT_BITS = 40, 16


class _Contests(NamedTuple):
    """These are the sets of faults whose syndrome is shared by a set with another logical effect.

    `members` has their numbers, sorted by syndrome and then by effect. `effects` says where each
    effect begins among those, and `syndromes` where each syndrome begins among the effects.
    """

    members: Array
    effects: Array
    syndromes: Array

    @classmethod
    def among(cls, syndromes: Array, effects: Array) -> _Contests:
        """Return the contests of sets of faults, from the hashes of their results."""
        keys = syndromes.astype(np.uint64) << np.uint64(_EFFECT_BITS)
        keys |= effects.astype(np.uint64) % np.uint64(2**_EFFECT_BITS)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        firsts = _starts(keys >> np.uint64(_EFFECT_BITS))
        sizes = np.diff(firsts, append=len(keys))
        # The keys are sorted, so a syndrome has several effects if its first and last keys differ.
        is_contested = np.repeat(keys[firsts] != keys[firsts + sizes - 1], sizes)
        keys = keys[is_contested]
        starts = _starts(keys)
        return cls(order[is_contested], starts, _starts(keys[starts] >> np.uint64(_EFFECT_BITS)))

    def lost(self, weights: Array) -> Array:
        """Return F for each column of the `members`' weights."""
        if not len(self.members):
            return np.zeros(weights.shape[1])
        by_effect = np.add.reduceat(weights, self.effects)
        return np.asarray(by_effect.sum(0) - np.maximum.reduceat(by_effect, self.syndromes).sum(0))


def _starts(ordered: Array) -> Array:
    """Return the places at which a sorted array takes a new value."""
    return np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)])


class Failures:
    """This works out the exponent x for one set of faults, at any chances of those faults.

    `tripped` and `shifted` have a row for each distinct fault, with what it adds mod d to the
    detectors and to the logical results. `typical` has rough chances, to tell the likely faults.
    """

    def __init__(
        self, d: int, tripped: sparse.csr_array, shifted: sparse.csr_array, typical: Array
    ) -> None:
        self.tripped = tripped.astype(bool).astype(float)
        syndromes, effects = (np.append(np.uint64(0), _row_hashes(m)) for m in (tripped, shifted))
        self.singles = _Contests.among(syndromes, effects)  # number 0 stands for no fault
        is_small = 0 < tripped.shape[1] <= _MOST_DETECTORS
        self.paired = np.argsort(-typical, kind="stable")[: _MOST_PAIRED if is_small else 0]
        rows = np.append(0, 1 + self.paired)
        self.paired_singles = _Contests.among(syndromes[rows], effects[rows])
        # Row 0 is no fault, so these pairs also include each single fault, and no fault at all.
        first, second = np.triu_indices(len(rows))
        self.pairs = _Contests.among(
            _hashes_of_sums(tripped[self.paired], d)[first, second],
            _hashes_of_sums(shifted[self.paired], d)[first, second],
        )
        self.first, self.second = first[self.pairs.members], second[self.pairs.members]

    @property
    def work(self) -> int:
        """Return about how many products one column of chances takes."""
        return len(self.first) + int(self.tripped.nnz)

    def exponents(self, chances: Array) -> Array:
        """Return x for each column of the faults' chances."""
        with_none = np.vstack([np.ones(chances.shape[1]), chances])
        exponents = self.singles.lost(with_none[self.singles.members])
        paired = with_none[np.append(0, 1 + self.paired)]
        total = paired[1:].sum(0)  # R
        alone = self.paired_singles.lost(paired[self.paired_singles.members])  # F(Q1)
        # In r * r / 2, two different faults occur in both orders, but a fault with itself only
        # once.
        shares = np.where((self.first == self.second) & (self.first > 0), 0.5, 1)[:, None]
        together = self.pairs.lost(shares * paired[self.first] * paired[self.second])  # F(Q2)
        # The paired faults stand for all, so their second-order term is scaled up by the square of
        # the ratio of the total chances.
        scale = (chances.sum(0) / np.maximum(total, 1e-300)) ** 2 if len(self.paired) else 0
        # This is x less F(Q1), since the first order of all faults is already counted.
        exponents += scale * np.maximum(together - (1 + total) * alone + alone**2 / 2, 0)
        if not len(self.first):
            exponents += _FAILING_TRIPLES * ((self.tripped.T @ chances) ** 3).sum(0)
        return exponents


def _row_hashes(rows: sparse.csr_array) -> Array:
    """Return a hash of each row, which is 0 for a row of zeros."""
    return fingerprints(rows) >> np.uint64(64 - _SYNDROME_BITS)


def _hashes_of_sums(rows: sparse.csr_array, d: int) -> Array:
    """Return a hash of the sum mod d of each pair of rows, with a row of zeros put first.

    The hash is linear in the digits, so it is that of one row plus that of the other, less d times
    the weights of the digits that overflow.
    """
    digits = np.pad(rows.toarray()[:, np.unique(rows.indices)], ((1, 0), (0, 0)))
    weights = np.random.default_rng(0).integers(2**_SYNDROME_BITS, size=digits.shape[1])
    alone = digits @ weights.astype(float)
    left = np.hstack([(digits == value) * (d * weights) for value in range(1, d)]).astype(float)
    right = np.hstack([digits >= d - value for value in range(1, d)]).astype(float)
    return np.asarray(alone[:, None] + alone - left @ right.T)
