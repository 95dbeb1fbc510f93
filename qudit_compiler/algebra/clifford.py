"""Clifford unitaries as maps of Paulis, and lists of Paulis that are conjugated by them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.pauli import Paulis, pauli_coefficients
from qudit_compiler.support.arrays import Array, dagger


@dataclass(frozen=True, eq=False)
class Clifford:
    images: Paulis  # U P U^dagger for P = X_1 ... X_n, Z_1 ... Z_n

    @classmethod
    def from_matrix(cls, unitary: Array, d: int, n: int) -> Clifford | None:
        """None if the unitary is no Clifford."""
        rows, phases = [], []
        for generator in _generators(d, n):
            weights = pauli_coefficients(unitary @ generator @ dagger(unitary), [d] * n).reshape(
                [d] * 2 * n
            )
            peak = np.unravel_index(np.abs(weights).argmax(), weights.shape)
            phases.append(round(np.angle(weights[peak]) * d / np.pi) % (2 * d))
            weights[peak] -= np.exp(1j * np.pi * phases[-1] / d)
            if np.abs(weights).max() > 1e-8:
                return None
            rows.append(peak)
        return cls(Paulis(d, np.array(rows), np.array(phases)))

    @cached_property
    def is_pauli(self) -> bool:
        return bool((self.images.xz == np.eye(len(self.images))).all())

    @cached_property
    def pauli(self) -> Array:
        """(x | z) of a Clifford that is a Pauli."""
        on_x, on_z = np.split(self.images.phase // 2, 2)
        return np.asarray(np.concatenate([-on_z, on_x]) % self.images.dimension)

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """For each Pauli, numbered as in `TrackedPaulis`: its image on each wire, and the phase."""
        d, n = self.images.dimension, self.images.n
        x, z = np.divmod(digits(d * d, n), d)
        image = self.images.combine(np.hstack([x, z]))
        return np.ascontiguousarray((image.x * d + image.z).T), image.phase


@lru_cache(maxsize=8)
def _generators(d: int, n: int) -> Array:
    basis = Paulis.of(d, np.eye(2 * n, dtype=int))
    return np.array([basis.matrix(row) for row in range(2 * n)])


class TrackedPaulis:
    """Paulis that follow a Clifford circuit. Each is stored as x d + z on every wire."""

    def __init__(self, paulis: Paulis) -> None:
        self.dimension = paulis.dimension
        self.set(paulis)

    def set(self, paulis: Paulis) -> None:
        self.codes = np.ascontiguousarray((paulis.x * self.dimension + paulis.z).T)
        self.phase = paulis.phase.copy()

    @property
    def paulis(self) -> Paulis:
        d = self.dimension
        return Paulis(d, np.hstack(np.divmod(self.codes.T, d)), self.phase % (2 * d))

    def apply(self, clifford: Clifford, wires: Sequence[int]) -> None:
        images, phases = clifford.table
        index = self.codes[wires[0]]
        for wire in wires[1:]:
            index = index * self.dimension**2 + self.codes[wire]
        self.phase += phases[index]
        for position, wire in enumerate(wires):
            self.codes[wire] = images[position][index]

    def multiply(self, source: int, exponents: Array) -> None:
        """Multiply each row on the right by that power of the row `source`."""
        d, rows = self.dimension, np.flatnonzero(exponents)
        e = exponents[rows] % (2 * d)
        x, z = np.divmod(self.codes[:, rows], d)
        by_x, by_z = np.divmod(self.codes[:, source], d)
        swaps = e * (by_x @ z) + e * (e - 1) // 2 * (by_x @ by_z)
        self.phase[rows] = (self.phase[rows] + e * self.phase[source] + 2 * swaps) % (2 * d)
        self.codes[:, rows] = (x + np.outer(by_x, e)) % d * d + (z + np.outer(by_z, e)) % d
