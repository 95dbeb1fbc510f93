"""This module finds which wires have a definite value, by a stabilizer tableau with no signs.

Such a wire cannot dephase, so it needs no echo. Its value may differ from shot to shot.

Given the records so far, a Pauli P has a definite value if it commutes with every generator g_j of
the stabilizers' normaliser. The tableau has the exponents c_j(P) in  P g_j = w^c g_j P,  for each
wire's X and Z. They are linear in P, and a Clifford U takes c(P) to c(U^dagger P U). Any other gate
is taken as an unknown error on its wires, so a value that is called definite is so.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qudit_compiler.circuit.gate import Gate, clifford_of, is_diagonal, permutation_of
from qudit_compiler.circuit.native import Block
from qudit_compiler.support.arrays import Array

# The normaliser needs at most two generators a wire. With so many more, random combinations span
# it but for a chance of 2^-48.
_SPARE_COLUMNS = 48


class Stabilizers:
    """This follows a program's stabilizers, without their signs, on wires of these `sizes`.

    All wires start in |0>, but the `unknown` ones may be in any state.

    Row w of the tableau is wire w's X, and row n + w its Z. No Clifford joins wires of different
    dimensions, so the rows of each dimension are a tableau of their own. It `is_exact` until it
    meets a gate that it cannot follow.
    """

    def __init__(self, sizes: Sequence[int], unknown: Sequence[int]) -> None:
        self.sizes, self.count = sizes, len(sizes)
        self.moduli = np.tile(sizes, 2)
        self.rows = np.zeros((2 * self.count, 2 * self.count + _SPARE_COLUMNS), np.int16)
        generators = [*range(self.count), *(self.count + wire for wire in unknown)]
        self.rows[generators, generators] = 1
        self.rng = np.random.default_rng(0)
        self.is_exact = True

    def has_definite_level(self, wire: int, basis: Gate) -> bool:
        """Return whether the wire is on one level. `basis` takes its values to its levels."""
        if permutation_of(basis) is not None:
            return self._has_definite_value(wire)
        if (images := _pulled_back(basis)) is None:
            return False
        # Row 1 of `images` is the Pauli on the values that measures the level. It is definite if it
        # commutes with every generator.
        return not (images[1] @ self.rows[[wire, self.count + wire]] % self.sizes[wire]).any()

    def follow(self, block: Block, wires: Sequence[int]) -> None:
        """Follow a gate, a measurement or a reset on these wires."""
        if block.gate:
            self._apply(block.gate, wires, is_conditional=bool(block.when))
        else:
            self._collapse(wires[0], is_conditional=bool(block.when))

    def _apply(self, gate: Gate, wires: Sequence[int], *, is_conditional: bool) -> None:
        """Follow a gate. Under a condition it may act or not, which only a Pauli hides."""
        fits = gate.dimensions == tuple([self.sizes[wire] for wire in wires])
        images = _pulled_back(gate) if fits else None
        if images is not None and not is_conditional:
            rows = [*wires, *[self.count + wire for wire in wires]]
            self.rows[rows] = images @ self.rows[rows] % gate.dimensions[0]
        # The gate is no Clifford, or a conditional one that is more than a Pauli.
        elif images is None or (images != np.eye(len(images))).any():
            permutes = permutation_of(gate) is not None
            stays_definite = permutes and all(map(self._has_definite_value, wires))
            self._forget(wires, keeps_values=is_diagonal(gate) or stays_definite)

    def _collapse(self, wire: int, *, is_conditional: bool) -> None:
        """Follow a measurement or a reset. They differ by a Pauli, which only changes signs."""
        if self._has_definite_value(wire):
            return
        size, exponents = self.sizes[wire], self.rows[self.count + wire]
        pivots = np.flatnonzero(np.gcd(exponents, size) == 1)
        if is_conditional or not len(pivots):
            self._forget([wire], keeps_values=False)
            if not is_conditional:
                self.rows[self.count + wire] = 0
            return
        # All generators but the pivot are made to commute with Z, which then takes its place.
        pivot = pivots[0]
        multiples = exponents * pow(int(exponents[pivot]), -1, size) % size
        rows = np.flatnonzero((self.rows[:, pivot] != 0) & (self.moduli == size))
        self.rows[rows] = (self.rows[rows] - np.outer(self.rows[rows, pivot], multiples)) % size
        self.rows[wire, pivot] = 1

    def _has_definite_value(self, wire: int) -> bool:
        return not self.rows[self.count + wire].any()

    def _forget(self, wires: Sequence[int], *, keeps_values: bool) -> None:
        """Add each wire's Z to the normaliser, and its X too unless the values are kept."""
        self.is_exact = False
        for wire in wires:
            for row in [wire] if keeps_values else [wire, self.count + wire]:
                self.rows[row] = self.rng.integers(self.sizes[wire], size=self.rows.shape[1])


@lru_cache(maxsize=2**12)
def _pulled_back(gate: Gate) -> Array | None:
    """Return the exponents of U^dagger P U for each X and then each Z, if U is a Clifford."""
    clifford = clifford_of(gate.inverse())
    return clifford.images.xz.astype(np.int16) if clifford else None
