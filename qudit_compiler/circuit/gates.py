"""This module makes the standard gates in any dimension d.

In the formulas, w = exp(2 pi i / d), and sums inside a ket are taken mod d.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from functools import cache, wraps
from typing import ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.pauli import pauli_matrix
from qudit_compiler.circuit.gate import ROUNDING, Gate, checked_dimensions, checked_unitary, finite
from qudit_compiler.support.arguments import as_sequence
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError, expect, quote
from qudit_compiler.support.limits import within

__all__ = [
    "csum",
    "cz",
    "diagonal",
    "fourier",
    "matrix",
    "permutation",
    "rotation",
    "s",
    "swap",
    "t",
    "x",
    "z",
]

_Integers = ParamSpec("_Integers")


def _cached(make: Callable[_Integers, Gate]) -> Callable[_Integers, Gate]:
    """Cache a function of whole numbers, and refuse an argument that the cache cannot hash."""
    remembered: Callable[..., Gate] = cache(make)

    @wraps(make)
    def gate(*arguments: _Integers.args, **keywords: _Integers.kwargs) -> Gate:
        try:
            return remembered(*arguments, **keywords)
        except TypeError:
            for value in (*arguments, *keywords.values()):
                expect("a gate's dimension or power", value, int | np.integer, "a whole number")
            raise

    return gate


@_cached
def x(dimension: int, power: int = 1) -> Gate:
    """Return a power of the shift gate, X|j> = |j + 1>."""
    name, power = _named("X", dimension, power)
    return Gate(name, (dimension,), pauli_matrix(dimension, power, 0))


@_cached
def z(dimension: int, power: int = 1) -> Gate:
    """Return a power of the clock gate, Z|j> = w^j |j>."""
    name, power = _named("Z", dimension, power)
    return Gate(name, (dimension,), pauli_matrix(dimension, 0, power))


@_cached
def fourier(dimension: int) -> Gate:
    """Return the Fourier gate, F|j> = sum_k w^(jk) |k> / sqrt d.

    For qubits it is the Hadamard gate.
    """
    j = _levels(dimension)
    entries = np.exp(1j * TAU * (np.outer(j, j) % dimension) / dimension)
    return Gate("H" if dimension == 2 else "F", (dimension,), entries / np.sqrt(dimension))


@_cached
def s(dimension: int) -> Gate:
    """Return the phase gate S, which maps X to XZ up to a phase.

    S|j> = w^(j(j-1)/2) |j> for odd d, and w^(j^2/2) |j> for even d.
    """
    j = _levels(dimension)
    return _phases("S", np.pi * j * (j - dimension % 2) / dimension)


@_cached
def t(dimension: int) -> Gate:
    """Return the T gate, which is diagonal.

    It gives |j> the phase exp(2 pi i j^3 / m), where m is 8 for d = 2 and d = 4, 9 for d = 3, and d
    otherwise. For qubits that is diag(1, e^(i pi/4)). For prime d, it is not a Clifford, but
    maps X to one. For d = 6 it is only Z, since j^3 = j mod 6.
    """
    j = _levels(dimension)
    return _phases("T", TAU * j**3 / {2: 8, 3: 9, 4: 8}.get(dimension, dimension))


@_cached
def csum(dimension: int, power: int = 1) -> Gate:
    """Return a power of the controlled sum, CSUM|a, b> = |a, b + a>. For qubits it is CNOT."""
    name, power = _named("CSUM", dimension, power)
    a, b = np.divmod(np.arange(dimension**2), dimension)
    return _permuting(name, (dimension,) * 2, a * dimension + (b + power * a) % dimension)


@_cached
def cz(dimension: int, power: int = 1) -> Gate:
    """Return a power of the controlled Z gate, CZ|a, b> = w^(ab) |a, b>."""
    name, power = _named("CZ", dimension, power)
    j = _levels(dimension)
    return _phases(name, TAU * (power * np.outer(j, j) % dimension) / dimension)


@_cached
def swap(dimension: int) -> Gate:
    """Return the gate that exchanges two wires, SWAP|a, b> = |b, a>."""
    dimensions = checked_dimensions([dimension] * 2)
    a, b = np.divmod(np.arange(dimension**2), dimension)
    return _permuting("SWAP", dimensions, b * dimension + a)


def rotation(dimension: int, levels: tuple[int, int], theta: float, phi: float = 0.0) -> Gate:
    """Return the rotation exp(-i theta (e^(i phi) |b><a| + h.c.) / 2) on the levels (a, b).

    The angles are in radians.
    """
    entries = np.eye(len(_levels(dimension)), dtype=complex)
    pair = [within("a level", level, dimension - 1) for level in as_sequence(levels)]
    # The order of the levels sets the sign of phi, and a set has no order.
    if len(pair) != 2 or pair[0] == pair[1] or isinstance(levels, Set):
        raise InputError(
            f"a rotation needs two different levels, as in (0, 1), not {quote(levels)}"
        )
    a, b = pair
    half, turn = finite("theta", theta) / 2, np.exp(1j * finite("phi", phi))
    entries[a, a] = entries[b, b] = np.cos(half)
    entries[b, a], entries[a, b] = -1j * np.sin(half) * turn, -1j * np.sin(half) / turn
    return Gate(f"R{a}{b}", (dimension,), entries)


def permutation(images: Sequence[int]) -> Gate:
    """Return the gate |j> -> |images[j]> on one wire."""
    table = _real_table("a permutation's images", images)
    if table.ndim != 1 or sorted(table.tolist()) != list(range(len(table))):
        raise InputError(f"a permutation must list each of 0..d-1 once, not {quote(images)}")
    return _permuting("P", checked_dimensions(table.shape), table.astype(int))


def diagonal(angles: ArrayLike) -> Gate:
    """Return the gate that gives |j, k, ...> the phase exp(i angles[j][k]...).

    `angles` is in radians, and has one axis for each wire. For a gate with given entries, use
    `matrix`.
    """
    table = _real_table("a diagonal gate's angles", angles)
    checked_dimensions(table.shape)
    finite("each angle", np.abs(table).max())
    return _phases("D", table)


def matrix(unitary: ArrayLike, dimensions: Sequence[int], name: str = "U") -> Gate:
    """Return the gate with this unitary matrix, in which the first wire is most significant."""
    expect("a gate's name", name, str, "text")
    shape = checked_dimensions(dimensions)
    return Gate(name, shape, checked_unitary(unitary, shape))


def _real_table(what: str, values: ArrayLike) -> Array:
    """Return a user's numbers as an array of floats, and refuse complex or ragged ones."""
    try:
        table = np.asarray(values)
        if table.dtype.kind in "biuf":
            return table.astype(float, copy=False)
        table = table.astype(complex)
        if (np.abs(table.imag) <= ROUNDING).all():
            return table.real
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be an array of real numbers, not {quote(values)}")


def _levels(dimension: int) -> Array:
    """Return 0, ..., d - 1, after checking the dimension."""
    return np.arange(checked_dimensions([dimension])[0])


def _named(name: str, dimension: int, power: int) -> tuple[str, int]:
    """Return the name of a gate's power, such as "X^2", and that power mod d."""
    power = within("the power", power, 2**62, least=-(2**62)) % len(_levels(dimension))
    return name if power == 1 else f"{name}^{power}", power


def _phases(name: str, angles: Array) -> Gate:
    return Gate(name, angles.shape, np.diag(np.exp(1j * angles.ravel())))


def _permuting(name: str, dimensions: tuple[int, ...], images: Array) -> Gate:
    return Gate(name, dimensions, np.eye(len(images), dtype=complex)[:, images])
