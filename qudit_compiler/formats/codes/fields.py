"""This module reads a check matrix over GF(p^m) as one on m qudits of dimension p for each symbol.

With a root r of the field's polynomial, X(a) has the coefficients of a in 1, r, ... as its powers,
and Z(b) has the traces of b, b r, ... as its powers. These commute as the field's own operators do.
Each check stands for its m multiples by 1, r, ... (Ketkar et al., IEEE Trans. Inf. Theory 52, 4892,
2006).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import notice


class Field(NamedTuple):
    """This is GF(p^m). Its monic `polynomial` has the coefficient of the highest power first."""

    p: int
    polynomial: tuple[int, ...]

    @classmethod
    def of(cls, kind: Any) -> Field:
        """Return the field of a class of galois arrays."""
        p = limits.within("the field's characteristic", kind.characteristic, limits.DIMENSION)
        return cls(p, tuple(map(int, kind.irreducible_poly.coeffs)))

    @property
    def degree(self) -> int:
        """Return the degree m, which is the number of qudits for each symbol."""
        return len(self.polynomial) - 1

    def expanded(self, entries: Array, *, are_z: bool) -> Array:
        """Return the powers of X, or of Z if `are_z`, that a matrix over the field stands for.

        An entry is an integer whose digits in base p are its coefficients. The shape (rows,
        symbols) becomes (m rows, m symbols), and the qudits of one symbol are neighbours.
        """
        p, m, (rows, symbols) = self.p, self.degree, entries.shape
        limits.within("the number of generators", m * rows, limits.GENERATORS)
        limits.within("the number of qudits", m * symbols, limits.CODE_QUDITS)
        # This companion matrix multiplies a row of coefficients by the root r.
        times_root = np.eye(m, k=1, dtype=int)
        times_root[-1] = -np.array(self.polynomial[:0:-1]) % p
        powers = [np.eye(m, dtype=int)]
        for _ in range(m - 1):
            powers.append(powers[-1] @ times_root % p)
        coefficients = entries[..., None] // p ** np.arange(m) % p
        # Each entry becomes the m x m matrix that multiplies by it.
        blocks = np.tensordot(coefficients, powers, 1)
        if are_z:
            # The matrix of the traces of r^i r^j turns coefficients into powers of Z.
            blocks = blocks @ np.einsum("iab,jba->ij", powers, powers)
        return np.asarray(blocks.swapaxes(1, 2).reshape(m * rows, m * symbols) % p)

    def symplectic(self, entries: Array) -> Array:
        """Return the expansion of rows that hold the X part and then the Z part."""
        x, z = np.hsplit(entries, 2)
        return np.hstack([self.expanded(x, are_z=False), self.expanded(z, are_z=True)])

    def note(self) -> None:
        """Give a notice that each symbol of the source became m qudits of dimension p."""
        notice(
            f"the code is over GF({self.p**self.degree}), so each symbol became {self.degree} "
            f"neighbouring qudits of dimension {self.p}. Its n, k and distance count those qudits"
        )
