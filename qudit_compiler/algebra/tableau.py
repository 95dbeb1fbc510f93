"""This module simulates stabilizer states of qudits with tableaux mod d.

The method is that of Aaronson and Gottesman, Phys. Rev. A 70, 052328 (2004). Here
w = exp(2 pi i / d), and phases are in units of pi / d, as in `algebra.pauli`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qudit_compiler.algebra.clifford import TrackedPaulis
from qudit_compiler.algebra.modular import inverses, reduce_tracked
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.support.arrays import Array


class NotStabilizer(Exception):
    """The circuit leaves the states that a tableau can hold."""


class Tableau(TrackedPaulis):
    """This holds a stabilizer state of n wires, which starts as |0...0>.

    Rows 0..n-1 are the destabilizers D, and the rest are the stabilizers S. They obey
    S_i D_i = w D_i S_i, and S_i commutes with every other D_j.
    """

    def __init__(self, dimension: int, wires: int) -> None:
        super().__init__(Paulis.of(dimension, np.eye(2 * wires, dtype=int)))

    @property
    def stabilizers(self) -> Paulis:
        """Return the n generators of the state's stabilizer group."""
        return self.paulis[len(self.codes) :]

    def eigenphase(self, wire: int, x: int, z: int) -> int | None:
        """Return the phase of the eigenvalue of X^x Z^z on a wire, in units of pi / d.

        The phase may be negative, and holds mod 2 d. The result is None if the state is not an
        eigenstate of that operator.
        """
        d, n = self.dimension, len(self.codes)
        commutators = (z * (self.codes[wire] // d) - x * self.codes[wire]) % d
        if commutators[n:].any():
            return None
        # Up to a phase, the operator is a product of stabilizers, whose powers are its commutators
        # with the destabilizers. That product is 1 on the state, which gives the eigenvalue.
        rows = np.flatnonzero(commutators[:n])
        xz = np.hstack(np.divmod(self.codes[:, n + rows].T, d))
        return -int(Paulis(d, xz, self.phase[n + rows]).combine(commutators[None, rows]).phase[0])

    def measure(self, wire: int, if_random: int) -> tuple[int, bool]:
        """Measure a wire's value, and return the outcome and whether it was random.

        A random outcome is taken to be `if_random`. If d is not a prime, an outcome can be only
        partly random, which raises `NotStabilizer`.
        """
        d, n = self.dimension, len(self.codes)
        if (phase := self.eigenphase(wire, 0, 1)) is not None:
            # The phase is in units of pi / d, so half of it is the power of w.
            return phase // 2 % d, False
        shifts = self.codes[wire] // d
        units = np.flatnonzero(inverses(d)[shifts[n:]])
        if not len(units):
            raise NotStabilizer("a measurement is only partly random")
        pivot = n + units[0]
        inverse = inverses(d)[shifts[pivot]]
        # Powers of the pivot remove the X on this wire from all other rows.
        exponents = -shifts * inverse % d
        exponents[pivot] = 0
        self.multiply(pivot, exponents)
        # A power of the pivot becomes its destabilizer, and the measured Z takes its place.
        self.codes[:, pivot - n] = 0
        self.phase[pivot - n] = 0
        self.multiply(pivot, inverse * (np.arange(2 * n) == pivot - n))
        self.codes[:, pivot] = np.arange(n) == wire
        self.phase[pivot] = -2 * if_random
        return if_random, True

    def shift(self, wire: int, power: int) -> None:
        """Apply X^power to a wire."""
        self.phase -= 2 * power * (self.codes[wire] % self.dimension)

    def set_aside(self, wire: int) -> None:
        """Move the wire's state to a new last wire and leave |0>: a reset with nothing measured."""
        n = len(self.codes)
        self.codes = np.insert(np.vstack([self.codes, self.codes[wire]]), [n, 2 * n], 0, axis=1)
        self.phase = np.insert(self.phase, [n, 2 * n], 0)
        self.codes[wire] = 0
        # The wire gets the new destabilizer X, whose number is d, and the new stabilizer Z.
        self.codes[wire, [n, 2 * n + 1]] = self.dimension, 1

    def local(self, wires: list[int]) -> Array:
        """Return the exponents of the products of stabilizers that act on these wires alone."""
        n = len(self.codes)
        others = np.setdiff1d(np.arange(n), wires)
        outside = self.stabilizers.xz[:, np.concatenate([others, n + others])]
        rows, transform, pivots = reduce_tracked(outside, self.dimension)
        if rows[len(pivots) :].any():
            raise NotStabilizer("the reduced state is only partly mixed")
        return transform[len(pivots) :]

    def reduced(self, wires: list[int], local: Array | None = None) -> Paulis:
        """Return the stabilizers of the reduced state of these wires, in the wires' order.

        `local` is the result of the method of that name, if the caller already has it.
        """
        inside = self.stabilizers.combine(self.local(wires) if local is None else local)
        columns = np.array([*wires, *(len(self.codes) + w for w in wires)], int)
        return Paulis(self.dimension, inside.xz[:, columns], inside.phase)


class Tableaux(Tableau):
    """This holds many stabilizer states, its *cases*, which differ only by Paulis.

    They share one tableau. In the case c, stabilizer s has the further phase w^powers[c, s].
    """

    def __init__(self, dimension: int, wires: int, cases: int) -> None:
        super().__init__(dimension, wires)
        self.powers = np.zeros((cases, wires), int)

    def pauli(self, wires: Sequence[int], xz: Array) -> None:
        """Apply X^x Z^z to some wires, with a row (x | z) of `xz` for each case."""
        x, z = np.divmod(self.codes[list(wires), len(self.codes) :], self.dimension)
        rows = np.flatnonzero(xz.any(1))
        self.powers[rows] = (self.powers[rows] + xz[rows] @ np.vstack([-z, x])) % self.dimension

    def multiply(self, source: int, exponents: Array) -> None:
        """Multiply rows by powers of the stabilizer in the row `source`, in every case."""
        super().multiply(source, exponents)
        n = len(self.codes)
        if len(rows := np.flatnonzero(exponents[n:])):
            self.powers[:, rows] += np.outer(self.powers[:, source - n], exponents[n + rows])
            self.powers[:, rows] %= self.dimension

    def outcomes(self, wire: int, if_random: Array) -> tuple[Array, bool]:
        """Measure a wire, and return each case's outcome and whether those were random.

        Random outcomes are taken from `if_random`.
        """
        d, n = self.dimension, len(self.codes)
        value, random = self.measure(wire, 0)
        rows = np.flatnonzero(self.codes[wire, :n] >= d)  # the stabilizers that make up its Z
        factors = self.codes[wire, rows] // d
        if random:
            self.powers[:, rows[0]] = -if_random
        return (value - self.powers[:, rows] @ factors) % d, random

    def reset(self, wire: int) -> None:
        """Reset a wire to |0> in every case. If its value is random, its state is set aside."""
        if (self.codes[wire, len(self.codes) :] >= self.dimension).any():
            self.set_aside(wire)
            self.powers = np.pad(self.powers, [(0, 0), (0, 1)])
        else:
            values = self.outcomes(wire, self.powers[:, 0])[0]
            self.pauli([wire], np.outer(values, [-1, 0]))
