"""This module has the array type, and helpers for matrices, tensors, hashes and JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]
TAU = 2 * np.pi


def wrap(angle: Any) -> Any:
    """Return the same angle in (-pi, pi]. A margin keeps rounding from turning pi into -pi."""
    return np.pi + 1e-11 - (np.pi + 1e-11 - angle) % TAU


def dagger(matrix: Array) -> Array:
    """Return the conjugate transpose of a matrix, or of each one in a stack."""
    return np.swapaxes(matrix, -1, -2).conj()


def nearest_isometry(matrix: Array) -> Array:
    """Return the isometry that is nearest to a matrix, which is its polar factor."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def polished(unitary: Array) -> Array:
    """Take one Newton step towards `nearest_isometry`, so that rounding errors do not add up."""
    return np.asarray(1.5 * unitary - 0.5 * unitary @ dagger(unitary) @ unitary)


def proportional(a: Array, b: Array, tolerance: float = 1e-8) -> bool:
    """Return whether two arrays of equal norm differ only by a global phase."""
    return bool(np.abs(a * np.exp(1j * np.angle(np.vdot(a, b))) - b).max() < tolerance)


def kron(matrices: Iterable[Array]) -> Array:
    """Return the Kronecker product of matrices, without the overhead of NumPy's `kron`."""
    first, *rest = matrices
    for other in rest:
        first = (first[:, None, :, None] * other[:, None]).reshape(len(first) * len(other), -1)
    return first


def apply(matrix: Array, state: Array, axes: tuple[int, ...] | list[int]) -> Array:
    """Apply an operator to some axes of a tensor.

    `matrix` is itself a tensor, with its output axes first and then its input axes.
    """
    n = len(axes)
    return np.moveaxis(np.tensordot(matrix, state, (range(n, 2 * n), axes)), range(n), axes)


def on_axes(operator: Array, axes: Sequence[int], shape: Sequence[int]) -> Array:
    """Return the matrix on a whole product space of an operator on some of its factors."""
    if list(axes) == list(range(len(shape))):
        return operator
    size = math.prod(shape)
    tensor = operator.reshape([shape[axis] for axis in axes] * 2)
    return apply(tensor, np.eye(size).reshape(*shape, size), list(axes)).reshape(size, size)


def inside(sizes: Sequence[int], shape: Sequence[int]) -> Array:
    """Return the flat indices of the lowest `sizes` levels within a larger product space."""
    return np.ravel_multi_index(np.ix_(*map(range, sizes)), shape).ravel()


def embedded(matrix: Array, sizes: Sequence[int], shape: Sequence[int]) -> Array:
    """Return a gate on the lowest `sizes` levels as a matrix on the larger space `shape`.

    It does nothing once any of its sites is above those levels.
    """
    result, index = np.eye(math.prod(shape), dtype=complex), inside(sizes, shape)
    result[np.ix_(index, index)] = matrix
    return result


def picked(tensor: Array, indices: Sequence[Sequence[int]], first: int) -> Array:
    """Return only the entries at `indices` along consecutive axes, from the axis `first` on."""
    for axis, kept in enumerate(indices, first):
        tensor = tensor.take(kept, axis)
    return tensor


def hash_weights(width: int) -> Array:
    """Return fixed odd weights, whose dot product with a row of integers is its 64-bit hash."""
    return 2 * np.random.default_rng(0).integers(2**63, size=width, dtype=np.uint64) + np.uint64(1)


def fingerprints(rows: Array | csr_array) -> Array:
    """Return a 64-bit hash of each row of integers, for sorting and matching rows."""
    if not isinstance(rows, np.ndarray):
        return np.asarray(rows.astype(np.uint64) @ hash_weights(rows.shape[1]))
    total = np.zeros(len(rows), np.uint64)
    for column, weight in zip(rows.T, hash_weights(rows.shape[1]), strict=True):
        total += column.astype(np.uint64) * weight
    return total


def complex_to_json(array: Array) -> dict[str, Any]:
    """Return the real and imaginary parts as lists. Adding 0.0 turns -0.0 into 0.0."""
    return {"re": (array.real + 0.0).tolist(), "im": (array.imag + 0.0).tolist()}


def complex_from_json(data: dict[str, Any]) -> Array:
    """Return the array that `complex_to_json` wrote, or raise ValueError if it is malformed."""
    real, imaginary = np.array(data["re"], float), np.array(data["im"], float)
    if real.shape != imaginary.shape or not np.isfinite([real, imaginary]).all():
        raise ValueError("'re' and 'im' must be finite numbers of one shape")
    return np.asarray(real + 1j * imaginary)
