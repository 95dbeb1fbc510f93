"""This module describes a qudit's state by the eigenvalue of a Pauli, which it calls an axis.

An axis is a Pauli on one qudit, whose eigenvalue can tell the level that the qudit is in.

The axis (a, b) stands for W = tau^(ab) X^a Z^b, where tau = exp(i pi (d + 1) / d) makes W^d = 1.
A state is at the *position* m on it if W has the eigenvalue w^m there. The Pauli X^x Z^z moves
the position by b x - a z. On the axis of Z, the position is the qudit's value.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TypeAlias

import numpy as np

from qudit_compiler.algebra.pauli import pauli_matrix
from qudit_compiler.support.arrays import TAU, Array

Axis: TypeAlias = tuple[int, int]
Z_AXIS: Axis = (0, 1)
_LEAST_AMPLITUDE = 1e-3  # an eigenstate with no more than this on a level does not occupy it


@cache
def axes(d: int) -> tuple[Axis, ...]:
    """Return one (x, z) for each cyclic group of Paulis of order d: Z, X, XZ and so on."""
    axis_of_group: dict[frozenset[Axis], Axis] = {}
    for x, z in np.ndindex(d, d):
        if math.gcd(x, z, d) == 1:
            axis_of_group.setdefault(frozenset((k * x % d, k * z % d) for k in range(d)), (x, z))
    return tuple(axis_of_group.values())


def position(d: int, axis: Axis, eigenphase: int) -> int:
    """Return the position at which X^a Z^b has the eigenvalue exp(i pi eigenphase / d)."""
    return ((d + 1) * axis[0] * axis[1] + eigenphase) // 2 % d


@cache
def eigenstates(d: int, axis: Axis) -> Array:
    """Return the axis's eigenstates as columns, in the order of their positions."""
    tau = np.exp(1j * np.pi * (d + 1) / d)
    values, vectors = np.linalg.eig(tau ** (axis[0] * axis[1]) * pauli_matrix(d, *axis))
    return np.asarray(vectors[:, np.argsort(np.round(np.angle(values) * d / TAU) % d)])


def level_axis(basis: Array) -> Axis:
    """Return the axis whose eigenstates lie on single levels, or that of Z if there is none.

    Column v of `basis` is the state of the levels that holds the value v.
    """
    d = len(basis)
    for axis in axes(d):
        if np.count_nonzero(np.abs(basis @ eigenstates(d, axis)) > _LEAST_AMPLITUDE) == d:
            return axis
    return Z_AXIS


@cache
def pauli_moves(shape: tuple[int, ...], on_axes: tuple[Axis, ...]) -> Array:
    """Return how far each Pauli moves some qudits' positions, with rows for x and columns for z.

    Like x and z, a move of all the qudits is one number, whose digits are those of each.
    """
    powers = np.indices(shape).reshape(len(shape), -1)
    # Each qudit's move is b x - a z. The rows of `powers` serve as both x and z.
    moves = [b * x[:, None] - a * x for (a, b), x in zip(on_axes, powers, strict=True)]
    return np.asarray(np.ravel_multi_index(moves, shape, mode="wrap"))


@cache
def unit_move(d: int, axis: Axis) -> tuple[int, int]:
    """Return the powers of a Pauli that moves the position on an axis by one."""
    x, z = np.argwhere(pauli_moves((d,), (axis,)) == 1)[0].tolist()
    return x, z
