"""This module represents a Clifford unitary U by its action P -> U P U^dagger on Paulis.

`TrackedPaulis` follows a list of Paulis through a circuit of such gates, by table look-ups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.pauli import Paulis, pauli_coefficients
from qudit_compiler.support.arrays import Array, dagger

# In the image of a Pauli under a Clifford, no coefficient may be off by more than this.
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Clifford:
    """This holds a Clifford unitary, up to a global phase, as the images of each X and Z."""

    images: Paulis  # U P U^dagger for P = X_1 ... X_n, Z_1 ... Z_n

    @classmethod
    def from_matrix(cls, unitary: Array, d: int, n: int) -> Clifford | None:
        """Return the Clifford of a unitary on n qudits, or None if the unitary is not one."""
        rows, phases = [], []
        for generator in _generators(d, n):
            coefficients = pauli_coefficients(
                unitary @ generator @ dagger(unitary), [d] * n
            ).reshape([d] * 2 * n)
            # The image must be a single Pauli, with a phase that is a whole multiple of pi / d.
            peak = np.unravel_index(np.abs(coefficients).argmax(), coefficients.shape)
            phases.append(round(np.angle(coefficients[peak]) * d / np.pi) % (2 * d))
            coefficients[peak] -= np.exp(1j * np.pi * phases[-1] / d)
            if np.abs(coefficients).max() > _TOLERANCE:
                return None
            rows.append(peak)
        return cls(Paulis(d, np.array(rows), np.array(phases)))

    @cached_property
    def is_pauli(self) -> bool:
        """Return whether it is a Pauli operator, which changes only the phases of Paulis."""
        return bool((self.images.xz == np.eye(len(self.images))).all())

    @cached_property
    def pauli(self) -> Array:
        """Return the powers (x | z) of a Clifford that is a Pauli."""
        # X^x Z^z multiplies X by w^z and Z by w^-x. Half a phase is the power of w.
        on_x, on_z = np.split(self.images.phase // 2, 2)
        return np.asarray(np.concatenate([-on_z, on_x]) % self.images.dimension)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Return the image of every Pauli, with the shape (n, d^2n), and the images' phases.

        A Pauli on one wire has the number x d + z, as in `TrackedPaulis`. Those numbers are the
        digits, in base d^2, of the column of a Pauli on n wires.
        """
        d, n = self.images.dimension, self.images.n
        x, z = np.divmod(digits(d * d, n), d)
        image = self.images.combine(np.hstack([x, z]))
        return np.ascontiguousarray((image.x * d + image.z).T), image.phase


@lru_cache(maxsize=8)
def _generators(d: int, n: int) -> Array:
    """Return the matrices of X_1 ... X_n and Z_1 ... Z_n."""
    basis = Paulis.of(d, np.eye(2 * n, dtype=int))
    return np.array([basis.matrix(row) for row in range(2 * n)])


class TrackedPaulis:
    """This holds a list of Paulis that Clifford gates conjugate in place.

    `codes[wire, row]` is the number x d + z of that row's factor X^x Z^z on the wire. `phase[row]`
    is in units of pi / d, as in `Paulis`.
    """

    def __init__(self, paulis: Paulis) -> None:
        self.dimension = paulis.dimension
        self.set(paulis)

    def set(self, paulis: Paulis) -> None:
        """Replace all rows with a copy of these Paulis."""
        self.codes = np.ascontiguousarray((paulis.x * self.dimension + paulis.z).T)
        self.phase = paulis.phase.copy()

    @property
    def paulis(self) -> Paulis:
        """Return a copy of the rows as they are now."""
        d = self.dimension
        return Paulis(d, np.hstack(np.divmod(self.codes.T, d)), self.phase % (2 * d))

    def apply(self, clifford: Clifford, wires: Sequence[int]) -> None:
        """Replace each row P with U P U^dagger, for the Clifford U on these wires."""
        images, phases = clifford.table
        index = self.codes[wires[0]]
        for wire in wires[1:]:
            index = index * self.dimension**2 + self.codes[wire]
        self.phase += phases[index]
        for position, wire in enumerate(wires):
            self.codes[wire] = images[position][index]

    def multiply(self, source: int, exponents: Array) -> None:
        """Multiply each row i on the right by the row `source` to the power `exponents[i]`."""
        d, rows = self.dimension, np.flatnonzero(exponents)
        e = exponents[rows] % (2 * d)
        x, z = np.divmod(self.codes[:, rows], d)
        by_x, by_z = np.divmod(self.codes[:, source], d)
        # This counts the powers of w from moving the new Xs to the left, as in `Paulis.combine`.
        swaps = e * (by_x @ z) + e * (e - 1) // 2 * (by_x @ by_z)
        self.phase[rows] = (self.phase[rows] + e * self.phase[source] + 2 * swaps) % (2 * d)
        self.codes[:, rows] = (x + np.outer(by_x, e)) % d * d + (z + np.outer(by_z, e)) % d
