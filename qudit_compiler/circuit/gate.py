"""A gate is a unitary on wires of given dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.support import limits
from qudit_compiler.support.arguments import as_sequence, without_numpy
from qudit_compiler.support.arrays import Array, dagger, nearest_isometry, polished, proportional
from qudit_compiler.support.errors import InputError

ROUNDING = 1e-9  # a number counts as real if its imaginary part is below this


@dataclass(frozen=True, eq=False, repr=False)
class Gate:
    """This is a unitary whose first wire is the most significant.

    Make one with the functions in `qudit_compiler.gates`. Two gates are equal if their dimensions
    and their rounded matrices are. A global phase counts, and the name does not.
    """

    name: str
    dimensions: tuple[int, ...]
    matrix: Array

    def __repr__(self) -> str:
        return f"Gate({self.name!r}, dimensions={self.dimensions})"

    @cached_property
    def _key(self) -> bytes:
        # Entries are compared to 12 decimals. Adding 0j turns -0.0 into 0.0, whose bytes differ.
        return bytes(self.dimensions) + (np.rint(self.matrix * 1e12) + 0j).tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gate) and self._key == other._key

    def inverse(self) -> Gate:
        """Return the adjoint gate."""
        return _inverse(self, self.name)

    def power(self, exponent: float) -> Gate:
        """Return any real power of the gate, with its eigenphases taken in (-pi, pi]."""
        phases, vectors = eigenphases(self.matrix)
        matrix = vectors * np.exp(1j * finite("the exponent", exponent) * phases) @ dagger(vectors)
        return Gate(f"{self.name}^{exponent:g}", self.dimensions, matrix)

    def controlled(self, dimension: int, level: int) -> Gate:
        """Return this gate, applied when a new first wire of that dimension is in that level."""
        dimensions, size = checked_dimensions([dimension, *self.dimensions]), len(self.matrix)
        start = size * limits.within("the control level", level, dimension - 1)
        matrix = np.eye(dimension * size, dtype=complex)
        matrix[start : start + size, start : start + size] = self.matrix
        return Gate(f"C{level}-{self.name}", dimensions, matrix)

    @cached_property
    def _clifford(self) -> Clifford | None:
        return _find_clifford(self) if len(set(self.dimensions)) == 1 else None

    @cached_property
    def _permutation(self) -> tuple[int, ...] | None:
        rows = np.abs(self.matrix) > 1e-10
        # A unitary permutes the basis states if it has just one nonzero entry in each column.
        return tuple(rows.argmax(0).tolist()) if rows.sum() == len(rows) else None

    @cached_property
    def _diagonal(self) -> bool:
        return self._permutation == tuple(range(len(self.matrix)))

    @cached_property
    def _identity(self) -> bool:
        return self._diagonal and proportional(self.matrix, np.eye(len(self.matrix)), 1e-10)


# These queries are for the compiler. They are functions, since the methods of `Gate` are public.
def clifford_of(gate: Gate) -> Clifford | None:
    """Return what the gate does to Paulis, or None if it is no Clifford gate."""
    return gate._clifford


def permutation_of(gate: Gate) -> tuple[int, ...] | None:
    """Return where each basis state goes, if the gate only permutes them and changes phases."""
    return gate._permutation


def is_diagonal(gate: Gate) -> bool:
    """Return whether the gate only changes phases."""
    return gate._diagonal


def is_identity(gate: Gate) -> bool:
    """Return whether the gate does nothing, up to a global phase."""
    return gate._identity


def canonical(gate: Gate) -> Gate:
    """Return the gate with its matrix rounded, so that equal gates have the very same entries.

    A cached result then does not depend on which of several equal gates the cache met first.
    """
    return _canonical(gate, gate.name)


@lru_cache(maxsize=2**14)
def _canonical(gate: Gate, name: str) -> Gate:
    return Gate(name, gate.dimensions, polished((np.rint(gate.matrix * 1e12) + 0j) / 1e12))


@lru_cache(maxsize=2**16)
def compose(second: Gate, first: Gate) -> Gate:
    """Return the product of two gates on one wire, up to a phase.

    If one gate has fewer levels, it leaves the upper levels alone. Fixing the phase keeps the set
    of products of Cliffords small, so that caches hit.
    """
    size = max(len(second.matrix), len(first.matrix))
    matrix = padded(second.matrix, size) @ padded(first.matrix, size)
    # The first large entry of column 0 is made real and positive. A unit vector of fewer than 25
    # entries always has one above 0.2.
    lead = matrix[(np.abs(matrix[:, 0]) > 0.2).argmax(), 0]
    return Gate("U", (size,), polished(matrix * abs(lead) / lead))


def padded(matrix: Array, size: int) -> Array:
    """Return the matrix on more levels, of which it leaves the new ones alone."""
    if len(matrix) == size:
        return matrix
    result = np.eye(size, dtype=complex)
    result[: len(matrix), : len(matrix)] = matrix
    return result


def eigenphases(unitary: Array) -> tuple[Array, Array]:
    """Return phases in (-pi, pi] and orthonormal eigenvectors, also where eigenvalues repeat."""
    from scipy.linalg import schur

    triangle, vectors = schur(unitary, output="complex")
    phases = np.angle(np.diag(triangle))
    return np.where(phases < -np.pi + 1e-9, phases + 2 * np.pi, phases), vectors


def checked_dimensions(dimensions: Sequence[int]) -> tuple[int, ...]:
    """Return a gate's dimensions, if they are within the limits."""
    given = as_sequence(dimensions)
    result = tuple(limits.within("a dimension", d, limits.DIMENSION, least=2) for d in given)
    limits.within("the size of a gate's matrix", math.prod(result), limits.GATE_SIZE, least=2)
    return result


def checked_unitary(matrix: ArrayLike, dimensions: tuple[int, ...]) -> Array:
    """Return a user's matrix as an exact unitary, or refuse it if it is far from one."""
    try:
        array = np.array(matrix, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("a gate's matrix must be a table of numbers") from None
    size = math.prod(dimensions)
    if array.shape != (size, size):
        raise InputError(
            f"dimensions {list(dimensions)} need a {size}x{size} matrix, not shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise InputError("the matrix holds NaN or infinity")
    # Huge entries could overflow in the product, so they are refused without it.
    small = np.abs(array).max() < 1e6
    defect = np.abs(dagger(array) @ array - np.eye(size)).max() if small else np.inf
    if defect > 1e-6:
        raise InputError(f"the matrix is not unitary: U^dagger U is {defect:.2g} away from 1")
    return array if defect < 1e-14 else nearest_isometry(array)


def finite(what: str, value: float) -> float:
    """Return a user's real number as a float, or refuse it."""
    # A float32 would overflow when it is compared with the bound.
    if not (isinstance(value, int | float | np.number) and abs(without_numpy(value)) < 1e100):
        raise InputError(f"{what} must be a finite number, not {value!r}")
    if abs(value.imag) > ROUNDING:
        raise InputError(f"{what} must be a real number, not {value!r}")
    return float(value.real)


@lru_cache(maxsize=2**14)
def _inverse(gate: Gate, name: str) -> Gate:
    name = name[:-1] if name.endswith("†") else name + "†"
    return Gate(name, gate.dimensions, dagger(gate.matrix))


@lru_cache(maxsize=2**16)
def _find_clifford(gate: Gate) -> Clifford | None:
    return Clifford.from_matrix(gate.matrix, gate.dimensions[0], len(gate.dimensions))
