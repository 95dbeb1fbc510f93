"""This module makes the standard gates in any dimension d.

In the formulas, w = exp(2 pi i / d), and sums inside a ket are taken mod d.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.pauli import pauli_matrix
from qudit_compiler.circuit.gate import Gate, checked_dimensions, checked_unitary, finite
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError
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


@cache
def x(dimension: int, power: int = 1) -> Gate:
    """Return a power of the shift gate, X|j> = |j + 1>."""
    name, power = _named("X", dimension, power)
    return Gate(name, (dimension,), pauli_matrix(dimension, power, 0))


@cache
def z(dimension: int, power: int = 1) -> Gate:
    """Return a power of the clock gate, Z|j> = w^j |j>."""
    name, power = _named("Z", dimension, power)
    return Gate(name, (dimension,), pauli_matrix(dimension, 0, power))


@cache
def fourier(dimension: int) -> Gate:
    """Return the Fourier gate, F|j> = sum_k w^(jk) |k> / sqrt d.

    For qubits it is the Hadamard gate.
    """
    j = _levels(dimension)
    entries = np.exp(1j * TAU * (np.outer(j, j) % dimension) / dimension)
    return Gate("H" if dimension == 2 else "F", (dimension,), entries / np.sqrt(dimension))


@cache
def s(dimension: int) -> Gate:
    """Return the phase gate S, which maps X to XZ up to a phase.

    S|j> = w^(j(j-1)/2) |j> for odd d, and w^(j^2/2) |j> for even d.
    """
    j = _levels(dimension)
    return _phases("S", np.pi * j * (j - dimension % 2) / dimension)


@cache
def t(dimension: int) -> Gate:
    """Return the T gate, which is diagonal.

    It gives |j> the phase exp(2 pi i j^3 / m), where m is 8 for d = 2 and d = 4, 9 for d = 3, and d
    otherwise. For qubits that is diag(1, e^(i pi/4)). For prime d, it is not a Clifford, but
    maps X to one. For d = 6 it is only Z, since j^3 = j mod 6.
    """
    j = _levels(dimension)
    return _phases("T", TAU * j**3 / {2: 8, 3: 9, 4: 8}.get(dimension, dimension))


@cache
def csum(dimension: int, power: int = 1) -> Gate:
    """Return a power of the controlled sum, CSUM|a, b> = |a, b + a>. For qubits it is CNOT."""
    name, power = _named("CSUM", dimension, power)
    a, b = np.divmod(np.arange(dimension**2), dimension)
    return _permuting(name, (dimension,) * 2, a * dimension + (b + power * a) % dimension)


@cache
def cz(dimension: int, power: int = 1) -> Gate:
    """Return a power of the controlled Z gate, CZ|a, b> = w^(ab) |a, b>."""
    name, power = _named("CZ", dimension, power)
    j = _levels(dimension)
    return _phases(name, TAU * (power * np.outer(j, j) % dimension) / dimension)


@cache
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
    if len(levels) != 2 or levels[0] == levels[1]:
        raise InputError(f"a rotation needs two different levels, not {levels}")
    a, b = (within("a level", level, dimension - 1) for level in levels)
    half, turn = finite("theta", theta) / 2, np.exp(1j * finite("phi", phi))
    entries[a, a] = entries[b, b] = np.cos(half)
    entries[b, a], entries[a, b] = -1j * np.sin(half) * turn, -1j * np.sin(half) / turn
    return Gate(f"R{a}{b}", (dimension,), entries)


def permutation(images: Sequence[int]) -> Gate:
    """Return the gate |j> -> |images[j]> on one wire."""
    if sorted(images) != list(range(len(images))):
        raise InputError(f"a permutation must list each of 0..d-1 once, not {list(images)}")
    return _permuting("P", checked_dimensions([len(images)]), np.array(images))


def diagonal(angles: ArrayLike) -> Gate:
    """Return the gate that gives |j, k, ...> the phase exp(i angles[j][k]...).

    `angles` is in radians, and has one axis for each wire.
    """
    table = np.asarray(angles, float)
    checked_dimensions(table.shape)
    finite("each angle", np.abs(table).max())
    return _phases("D", table)


def matrix(unitary: ArrayLike, dimensions: Sequence[int], name: str = "U") -> Gate:
    """Return the gate with this unitary matrix, in which the first wire is most significant."""
    shape = checked_dimensions(dimensions)
    return Gate(name, shape, checked_unitary(unitary, shape))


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
