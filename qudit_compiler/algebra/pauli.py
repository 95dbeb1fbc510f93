"""This module represents lists of Pauli operators on n qudits of dimension d.

X is the shift |j> -> |j + 1>, and Z is the clock |j> -> w^j |j>, so that Z X = w X Z.

A row (x | z) with phase p stands for exp(i pi p / d) X^x Z^z. Phases count half steps of
w = exp(2 pi i / d), since for even d the operator XZ needs one to have order d (Y = iXZ).

In a matrix, and in a number with a digit for each qudit, the first qudit is the most significant.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.modular import product
from qudit_compiler.support.arrays import TAU, Array, kron


@dataclass(frozen=True, eq=False)
class Paulis:
    """This holds a list of Pauli operators, one in each row.

    A row of `xz` has the power of X on each qudit, and then the power of Z on each. Indexing
    selects rows and `+` joins two lists; `combine` multiplies operators.
    """

    dimension: int
    xz: Array  # (rows, 2n), mod d
    phase: Array  # (rows,), mod 2d

    @classmethod
    def of(cls, dimension: int, xz: Array) -> Paulis:
        """Return these rows (x | z) with the simplest phases that make each d-th power 1.

        On qubits, x = z = 1 gives Y.
        """
        xz = np.asarray(xz, np.int64) % dimension
        x, z = np.hsplit(xz, 2)
        overlap = (x * z).sum(1)
        return cls(dimension, xz, overlap % 4 if dimension == 2 else overlap * (dimension - 1) % 2)

    @property
    def n(self) -> int:
        """Return the number of qudits."""
        return int(self.xz.shape[1] // 2)

    @property
    def x(self) -> Array:
        """Return the powers of X, with the shape (rows, n)."""
        return self.xz[:, : self.n]

    @property
    def z(self) -> Array:
        """Return the powers of Z, with the shape (rows, n)."""
        return self.xz[:, self.n :]

    @property
    def support(self) -> Array:
        """Return whether each operator acts on each qudit, with the shape (rows, n)."""
        return np.asarray((self.x != 0) | (self.z != 0))

    def __len__(self) -> int:
        return len(self.xz)

    def __getitem__(self, rows: int | slice | list[int] | Array) -> Paulis:
        index = [rows] if isinstance(rows, int | np.integer) else rows
        return Paulis(self.dimension, self.xz[index], self.phase[index])

    def __add__(self, other: Paulis) -> Paulis:
        """Return both lists of rows, one after the other."""
        xz = np.vstack([self.xz, other.xz])
        return Paulis(self.dimension, xz, np.concatenate([self.phase, other.phase]))

    def commutators(self, other: Paulis) -> Array:
        """Return the matrix s for which self_i other_j = w^s[i, j] other_j self_i.

        If `self` holds checks, column j is the syndrome of the error other_j.
        """
        crossings = product(self.z, other.x.T) - product(self.x, other.z.T)
        return np.asarray(crossings % self.dimension)

    def combine(self, exponents: Array) -> Paulis:
        """Return for each row e of `exponents` the ordered product of all row_i ** e_i."""
        d = self.dimension
        e = np.asarray(exponents, np.int64) % (2 * d)
        crossings = product(self.z, self.x.T) % d  # Z^b X^c = w^(bc) X^c Z^b
        # `swaps` counts the powers of w from moving every X to the left: first within each row's
        # power, and then between rows. Each adds 2 to the phase, whose unit is pi / d.
        swaps = (e * (e - 1) // 2) @ np.diag(crossings)
        swaps += (product(e, np.triu(crossings, 1)) * e).sum(1)
        return Paulis(d, product(e, self.xz) % d, (e @ self.phase + 2 * swaps) % (2 * d))

    def have_order_d(self) -> Array:
        """Return whether each row's d-th power is 1, so that its eigenvalues are powers of w."""
        return np.asarray((self.phase + (self.dimension - 1) * (self.x * self.z).sum(1)) % 2 == 0)

    def act(self, row: int, state: Array) -> Array:
        """Return the state after one row is applied to it. Its first n axes are the qudits."""
        d = self.dimension
        for axis in np.flatnonzero(self.support[row]):
            clock = np.exp(1j * TAU * self.z[row, axis] * np.arange(d) / d)
            state = state * clock.reshape(d, *[1] * (state.ndim - axis - 1))
            state = np.roll(state, self.x[row, axis], axis)
        return np.asarray(state * np.exp(1j * np.pi * self.phase[row] / d))

    def matrix(self, row: int = 0) -> Array:
        """Return one row's d^n by d^n matrix, with its phase."""
        d = self.dimension
        factors = (pauli_matrix(d, x, z) for x, z in zip(self.x[row], self.z[row], strict=True))
        return np.asarray(np.exp(1j * np.pi * self.phase[row] / d) * kron(factors))

    def strings(self, *, phases: bool = True) -> list[str]:
        """Return each row as text with one token for each qudit, such as `w^2 I X^2 Z XZ^2`."""
        d = self.dimension
        names = np.array([[_token(d, x, z) for z in range(d)] for x in range(d)])
        # On qubits the token Y stands for iXZ, so each Y takes a factor i out of the shown phase.
        shown = (self.phase - (self.x * self.z).sum(1)) % 4 if d == 2 else self.phase
        return [
            _prefix(d, int(phase)) + " ".join(tokens)
            for phase, tokens in zip(shown * phases, names[self.x, self.z], strict=True)
        ]


def pauli_matrix(d: int, x: int, z: int) -> Array:
    """Return the matrix of X^x Z^z on one qudit."""
    return np.roll(np.diag(np.exp(1j * TAU * z * np.arange(d) / d)), x, axis=0)


def pauli_coefficients(operators: Array, shape: Sequence[int]) -> Array:
    """Return the coefficients c[..., x, z] for which an operator is the sum of c X^x Z^z.

    `shape` has the wires' dimensions. Each of x and z is one number, with a digit for each wire.
    """
    # X^x Z^z has the entries w^(z j) at (j + x, j). So the coefficients for one x are the Fourier
    # transform of that shifted diagonal.
    dft = fourier_matrix(tuple(shape))
    return np.asarray(
        operators[..., shifted_states(tuple(shape)), np.arange(len(dft))] @ dft / len(dft)
    )


def pauli_weights(kraus: Array, shape: Sequence[int]) -> Array:
    """Return the probability p[x, z] of X^x Z^z in the Pauli twirl of some Kraus operators."""
    return np.asarray((np.abs(pauli_coefficients(kraus, shape)) ** 2).sum(0))


@lru_cache(maxsize=32)
def fourier_matrix(shape: tuple[int, ...]) -> Array:
    """Return the tensor product of the wires' matrices w^(-jk), which are not normalised."""
    return kron(np.fft.fft(np.eye(d)) for d in shape)


@lru_cache(maxsize=32)
def shifted_states(shape: tuple[int, ...]) -> Array:
    """Return the number of the basis state that each X^x (rows) makes of each one (columns)."""
    levels = np.indices(shape).reshape(len(shape), -1)
    sums = tuple(levels[:, :, None] + levels[:, None, :])
    return np.asarray(np.ravel_multi_index(sums, shape, mode="wrap"))


def _token(d: int, x: int, z: int) -> str:
    """Return the text of X^x Z^z on one qudit."""
    if d == 2 and x and z:
        return "Y"
    powers = (letter + (f"^{e}" if e > 1 else "") for letter, e in (("X", x), ("Z", z)) if e)
    return "".join(powers) or "I"


def _prefix(d: int, phase: int) -> str:
    """Return the text of the phase exp(i pi phase / d), which is empty for 1."""
    if d == 2 and phase == 2:
        return "-"
    return f"w^{phase / 2:g} " if phase else ""
