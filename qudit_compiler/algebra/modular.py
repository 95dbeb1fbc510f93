"""Linear algebra mod d, for d a prime or a prime power.

Only units are pivots. For a prime that is ordinary elimination. For d = 4 it handles exactly
the free modules; what is left over (rows of even numbers) is returned for the caller to judge.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from qudit_compiler.support.arrays import Array, fingerprints


def is_prime(d: int) -> bool:
    return all(d % q for q in range(2, d))


def is_prime_power(d: int) -> bool:
    return sum(d % p == 0 and is_prime(p) for p in range(2, d + 1)) == 1


@cache
def inverses(d: int) -> Array:
    """Each residue's inverse, or 0 where there is none."""
    return np.array([pow(a, -1, d) if math.gcd(a, d) == 1 else 0 for a in range(d)])


def product(a: Array, b: Array) -> Array:
    """An integer matrix product through BLAS, which is exact at our sizes and far faster."""
    return np.asarray(np.asarray(a, float) @ np.asarray(b, float)).astype(np.int64)


def row_reduce(matrix: Array, d: int, columns: int | None = None) -> tuple[Array, list[int]]:
    """The reduced rows, pivot rows first, and the pivots among the first `columns` columns."""
    rows, inverse = np.ascontiguousarray(np.asarray(matrix) % d, np.uint8), inverses(d)
    negated = (-np.outer(range(d), range(d)) % d).astype(np.uint8)
    pivots: list[int] = []
    for column in range(rows.shape[1] if columns is None else columns):
        top = len(pivots)
        if top == len(rows):
            break
        units = np.flatnonzero(inverse[rows[top:, column]])
        if not len(units):
            continue
        rows[[top, top + units[0]]] = rows[[top + units[0], top]]
        rows[top] = rows[top] * inverse[rows[top, column]] % d
        others = np.flatnonzero(rows[:, column])
        others = others[others != top]
        sums = rows[others] + negated.take(rows[top], 1)[rows[others, column]]
        rows[others] = np.minimum(sums, sums - np.uint8(d))  # as in `add_to`
        pivots.append(column)
    return rows.astype(np.int64), pivots


def reduce_tracked(matrix: Array, d: int) -> tuple[Array, Array, list[int]]:
    """Like `row_reduce`, with the transform: `transform @ matrix = reduced`."""
    width = matrix.shape[1]
    rows, pivots = row_reduce(np.hstack([matrix, np.eye(len(matrix), dtype=int)]), d, width)
    return rows[:, :width], rows[:, width:], pivots


def null_space(matrix: Array, d: int) -> Array:
    """Rows v that span the solutions of `matrix @ v = 0`."""
    reduced, pivots = row_reduce(matrix, d)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = np.eye(matrix.shape[1], dtype=np.int64)[free]
    basis[:, pivots] = -reduced[: len(pivots), free].T % d
    return basis


def independent_rows(matrix: Array, d: int) -> list[int]:
    """The first rows, in order, that are a basis of all of them."""
    return row_reduce(matrix.T, d)[1]


def express(rows: Array, basis: Array, d: int) -> Array | None:
    """Coefficients c with `c @ basis = rows`, or None if there are none."""
    _, transform, pivots = reduce_tracked(basis, d)
    coefficients = product(rows[:, pivots], transform[: len(pivots)]) % d
    return None if ((product(coefficients, basis) - rows) % d).any() else coefficients


def distinct_lines(rows: Array, d: int) -> Array:
    """Return the rows that are not 0, each scaled to begin with 1 and then listed once."""
    rows = rows[(rows % d).any(1)] % d
    scaled = rows * inverses(d)[rows[np.arange(len(rows)), (rows != 0).argmax(1)]][:, None] % d
    return np.asarray(scaled[np.sort(np.unique(fingerprints(scaled), return_index=True)[1])])


def add_to(total: Array, term: Array, factor: int, d: int, scratch: Array) -> None:
    """total += factor term mod d, in place, on bytes. NumPy's % is twenty times slower.

    In a byte, x - d wraps around to a larger number unless x >= d.
    """
    if d == 2:
        total ^= term
    elif factor == 1:
        total += term
        np.minimum(total, np.subtract(total, d, out=scratch), out=total)
    elif factor == d - 1:
        total -= term
        np.minimum(total, np.add(total, d, out=scratch), out=total)
    else:
        total += np.multiply(term, factor, out=scratch)
        total -= np.multiply(np.floor_divide(total, d, out=scratch), d, out=scratch)


def digits(d: int, count: int) -> Array:
    """All `count`-digit numbers in base d, in order, most significant digit first."""
    return np.indices((d,) * count).reshape(count, d**count).T
