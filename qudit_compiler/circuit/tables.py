"""This module splits phase tables into the terms that each entangler can make.

A *phase table* is a diagonal gate on two wires, |j, k> -> e^(i angles[j, k]) |j, k>. Synthesis
reduces all entangling gates to such tables. *Local phases* are diagonal gates on one wire.

Up to local phases, each entangler makes a table's angles as a sum of terms of its kind:

    cphase  any table
    cz      a power of CZ; synthesis leaves no other table on such a target
    ms      -c s[j] s'[k], where each *spin* s is +1 on one value, -1 on another and 0 elsewhere
    ls      c on the entries (j, pi(j)) of a permutation pi
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.support.arrays import TAU, Array, wrap

Pair = tuple[int, int]  # the values on which a spin is +1 and -1
SpinTerm = tuple[Pair, Pair, float]  # the two spins, and the weight c in radians
_ZERO = 1e-9  # a smaller angle, in radians, is a rounding error


def angles_of(table: Gate) -> Array:
    """Return a table's phases in radians, with one axis for each wire."""
    return np.angle(np.diag(table.matrix)).reshape(table.dimensions)


def entangling_part(angles: Array) -> Array:
    """Return the angles that are left when local phases make the first row and column 0."""
    return np.asarray(wrap(angles - angles[..., :1] - angles[..., :1, :] + angles[..., :1, :1]))


@lru_cache(maxsize=2**14)
def split(table: Gate) -> tuple[Gate, Gate, Gate | None]:
    """Return a table's local phases on each wire, and its entangling part or None."""
    angles = angles_of(table)
    core, d = entangling_part(angles), len(angles)
    local = gates.diagonal(angles[:, 0]), gates.diagonal(angles[0] - angles[0, 0])
    if np.abs(core).max() < _ZERO:
        return *local, None
    power = _cz_power(core)
    return *local, gates.cz(d, power) if power else gates.diagonal(core)


@lru_cache(maxsize=2**14)
def cz_power(table: Gate) -> int:
    """Return p if the table is CZ^p up to local phases, and else 0."""
    return _cz_power(entangling_part(angles_of(table)))


def _cz_power(core: Array) -> int:
    """Return p if this entangling part is that of CZ^p, and else 0."""
    d = len(core)
    power = round(core[1, 1] * d / TAU) % d
    if core.shape != (d, d):
        return 0
    matches = np.abs(wrap(core - TAU * power * np.outer(range(d), range(d)) / d)).max() < _ZERO
    return power if matches else 0


def spin_vector(size: int, pair: Pair) -> Array:
    """Return the spin that is +1 on the pair's first value, -1 on its second and 0 elsewhere."""
    return np.asarray(np.eye(size)[pair[0]] - np.eye(size)[pair[1]])


@lru_cache(maxsize=2**14)
def spin_terms(table: Gate) -> tuple[tuple[SpinTerm, ...], ...]:
    """Return the terms that make a table with `ms` gates, one gate for each.

    The table must entangle. Each entry lists alternatives, of which any one will do. Every weight c
    is positive.
    """
    angles, (m, n) = angles_of(table), table.dimensions
    if single := _single_spin_terms(angles):
        return (single,)
    if power := cz_power(table):
        # With values counted from their mean, ab is a product of two sums of floor(d/2) spins.
        angles = TAU * power * np.outer(range(m), range(m)) / m
    else:
        angles = entangling_part(angles)
    # On each wire, these size - 1 spins are a basis of the vectors whose entries add up to 0. The
    # pseudo-inverses expand the angles in products of such spins. What they leave out is constant
    # along rows or columns, and so is a local phase.
    pairs = [
        [(j, size - 1 - j) for j in range(size // 2)] + [(j, j + 1) for j in range((size - 1) // 2)]
        for size in (m, n)
    ]
    left, right = (
        np.linalg.pinv(np.array([spin_vector(size, pair) for pair in wire_pairs]))
        for size, wire_pairs in zip((m, n), pairs, strict=True)
    )
    weights = wrap(left.T @ angles @ right)
    return tuple(
        (_positive(pairs[0][j], pairs[1][k], weights[j, k]),)
        for j, k in np.argwhere(np.abs(weights) > _ZERO)
    )


def _single_spin_terms(angles: Array) -> tuple[SpinTerm, ...]:
    """Return the terms of least weight that make the whole table alone, if there are any.

    Angles count mod 2 pi, so one term can make a table that its real values do not suggest.
    """
    m, n = angles.shape
    terms = []
    for first in itertools.combinations(range(m), 2):
        for second in itertools.combinations(range(n), 2):
            a, b = spin_vector(m, first), spin_vector(n, second)
            # For the table c a[j] b[k] with any local phases, a @ angles @ b is 4 c mod 2 pi. That
            # leaves four values of c, and each is tested against the whole table.
            options = wrap((a @ angles @ b + TAU * np.arange(4)) / 4)
            residuals = entangling_part(angles - options[:, None, None] * np.outer(a, b))
            for c in options[np.abs(residuals).max((1, 2)) < _ZERO]:
                terms.append(_positive(first, second, c))
    least = min((term[2] for term in terms), default=0)
    return tuple(term for term in terms if term[2] < least + _ZERO)


def _positive(first: Pair, second: Pair, c: float) -> SpinTerm:
    """Return the term of positive weight that adds c s[j] s'[k] to the angles.

    Up to local phases, it is an `ms` gate with theta = 2 |c|.
    """
    return first, second if c < 0 else (second[1], second[0]), round(abs(float(c)), 12)


@lru_cache(maxsize=2**14)
def permutation_terms(table: Gate) -> tuple[tuple[tuple[int, ...], float], ...]:
    """Return the terms that make a square table with `ls` gates, one gate for each.

    A term is the images of a permutation, and its weight c in radians.
    """
    d = table.dimensions[0]
    values = np.arange(d)
    # Shift s is the permutation j -> j + s mod d.
    shifts = [tuple(np.roll(values, -s).tolist()) for s in range(d)]
    if power := cz_power(table):
        # ab = -(a - b)^2 / 2 up to local phases. A weight common to all shifts is a global phase.
        # For odd d, (d + 1) / 2 is the inverse of 2 mod d.
        half = power * (d + 1 if d % 2 else 1) / 2
        weights = wrap(-TAU * half * values**2 / d)
        # Subtracting the commonest weight saves most gates. On a tie, one that is not 0 is taken.
        common = max(
            weights,
            key=lambda w: (np.abs(wrap(weights - w)) < _ZERO).sum() + 0.1 * (abs(w) > _ZERO),
        )
        candidates, weights = shifts, wrap(weights - common)
    else:
        # Up to local phases, the transpositions (0 j) and the cycles (0 j k) span all tables.
        candidates = []
        for j, k in itertools.product(range(1, d), repeat=2):
            images = list(range(d))
            images[0], images[j], images[k] = j, k, 0
            candidates.append(tuple(images))
        basis = np.eye(d)[np.array(candidates)]  # each candidate's table, with weight 1
        # Compare entangling parts. Each has (d - 1)^2 free entries, as many as there are
        # candidates, so one linear system gives the weights.
        basis = basis - basis[:, :, :1] - basis[:, :1] + basis[:, :1, :1]
        core = entangling_part(angles_of(table))
        weights = wrap(
            np.linalg.solve(basis[:, 1:, 1:].reshape(len(basis), -1).T, core[1:, 1:].ravel())
        )
    return tuple(
        (images, round(float(c), 12))
        for images, c in zip(candidates, weights, strict=True)
        if abs(c) > _ZERO
    )
