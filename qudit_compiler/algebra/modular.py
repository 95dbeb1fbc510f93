"""This module does linear algebra mod d, where d is a prime or a prime power.

Only units are pivots. For a prime that is ordinary elimination. For d = 4 it handles exactly the
free modules. `row_reduce` and `reduce_tracked` return what is left over (rows of even numbers)
after the rows with pivots, for the caller to check. Only `express` is complete in every dimension.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from qudit_compiler.support.arrays import Array, fingerprints


def is_prime(d: int) -> bool:
    """Return whether d, which must be at least 2, is a prime."""
    return all(d % q for q in range(2, d))


def is_prime_power(d: int) -> bool:
    """Return whether d has exactly one prime factor, as 3, 4 and 9 do."""
    return sum(d % p == 0 and is_prime(p) for p in range(2, d + 1)) == 1


@cache
def inverses(d: int) -> Array:
    """Return each residue's multiplicative inverse mod d, or 0 where there is none."""
    return np.array([pow(a, -1, d) if math.gcd(a, d) == 1 else 0 for a in range(d)])


def product(a: Array, b: Array) -> Array:
    """Return the integer matrix product a @ b, which is not reduced mod d.

    It is computed in floating point by BLAS, which is exact at our sizes and far faster.
    """
    return np.asarray(np.asarray(a, float) @ np.asarray(b, float)).astype(np.int64)


def row_reduce(matrix: Array, d: int, columns: int | None = None) -> tuple[Array, list[int]]:
    """Return the reduced row echelon form mod d, and the columns of its pivots.

    The rows with pivots come first. If `columns` is given, only so many of the first columns may
    hold a pivot.
    """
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
    """Return the reduced rows, a transform with `transform @ matrix = reduced`, and the pivots."""
    width = matrix.shape[1]
    rows, pivots = row_reduce(np.hstack([matrix, np.eye(len(matrix), dtype=int)]), d, width)
    return rows[:, :width], rows[:, width:], pivots


def null_space(matrix: Array, d: int) -> Array:
    """Return rows v that span the solutions of `matrix @ v = 0` mod d.

    If d is no prime and `row_reduce` leaves rows over, their equations are ignored. Some of the
    rows v may then be no solutions.
    """
    reduced, pivots = row_reduce(matrix, d)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = np.eye(matrix.shape[1], dtype=np.int64)[free]
    basis[:, pivots] = -reduced[: len(pivots), free].T % d
    return basis


def independent_rows(matrix: Array, d: int) -> list[int]:
    """Return the indices of the earliest rows that form a basis of all the rows."""
    return row_reduce(matrix.T, d)[1]


def express(rows: Array, basis: Array, d: int) -> Array | None:
    """Return coefficients c with `c @ basis = rows` mod d, or None if there are none."""
    reduced, transform, pivots = reduce_tracked(basis, d)
    coefficients = product(rows[:, pivots], transform[: len(pivots)]) % d
    if not ((product(coefficients, basis) - rows) % d).any():
        return coefficients
    # The rows with no unit for a pivot may still give a solution, such as c = 1 of 2 c = 2 mod 4.
    return _express_by_gcds(rows, basis, d) if reduced[len(pivots) :].any() else None


def _express_by_gcds(rows: Array, basis: Array, d: int) -> Array | None:
    """Solve `c @ basis = rows` mod d by an elimination whose pivots need not be units."""
    width = basis.shape[1]
    # The further columns track which combination of the basis has been added to each row.
    spanning = np.hstack([basis, np.eye(len(basis))]).astype(np.int64) % d
    rest = np.pad(rows, [(0, 0), (0, len(basis))]).astype(np.int64) % d
    for column in range(width):
        # Euclid's algorithm leaves at most one row with an entry in this column.
        while len(nonzero := np.flatnonzero(spanning[:, column])) > 1:
            least = nonzero[spanning[nonzero, column].argmin()]
            others = nonzero[nonzero != least]
            quotients = spanning[others, column] // spanning[least, column]
            spanning[others] = (spanning[others] - np.outer(quotients, spanning[least])) % d
        if len(nonzero):
            pivot = spanning[nonzero[0]]
            entry = int(pivot[column])
            divisor = math.gcd(entry, d)
            factors = rest[:, column] // divisor * pow(entry // divisor, -1, d // divisor)
            rest = (rest - np.outer(factors, pivot)) % d
            # This multiple of the pivot's row is 0 in this column, so later columns may use it.
            spanning[nonzero[0]] = pivot * (d // divisor) % d
    return None if rest[:, :width].any() else -rest[:, width:] % d


def distinct_lines(rows: Array, d: int) -> Array:
    """Return the rows that are not 0, each scaled to begin with 1 and then listed once.

    d must be a prime.
    """
    rows = rows[(rows % d).any(1)] % d
    scaled = rows * inverses(d)[rows[np.arange(len(rows)), (rows != 0).argmax(1)]][:, None] % d
    return np.asarray(scaled[np.sort(np.unique(fingerprints(scaled), return_index=True)[1])])


def add_to(total: Array, term: Array, factor: int, d: int, scratch: Array) -> None:
    """Add `factor * term` to `total` mod d, in place. All arrays hold unsigned bytes.

    The entries and the factor must be below d. For d = 2 the factor is taken to be 1.

    This avoids NumPy's %, which is twenty times slower. In a byte, x - d wraps around to a larger
    number unless x >= d, so min(x, x - d) is x mod d for x < 2 d. `scratch` is overwritten.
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
    """Return all numbers of `count` digits in base d as rows, most significant digit first."""
    return np.indices((d,) * count).reshape(count, d**count).T
