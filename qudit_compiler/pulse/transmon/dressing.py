"""This module finds the dressed levels of undriven transmons with fixed couplings J.

    H / 2 pi = sum over sites E(n) + sum over couplers J (a^dagger b + a b^dagger)

A dressed level is the eigenstate that lies nearest a bare one. For a pair, the energies are
E_a(j) + E_b(k) + K(j, k), where the cross-Kerr table K is 0 if j or k is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy

from qudit_compiler.pulse.transmon.pair import exchange, lowering
from qudit_compiler.support.arrays import Array, on_axes


class Dressed(NamedTuple):
    """This holds the dressed levels of some coupled sites.

    `shifts` has the dressed energies minus the bare ones in GHz, with an axis for each site.
    `lowering` has each site's lowering operator in the dressed basis.
    """

    shifts: Array
    lowering: list[Array]

    @property
    def cross_kerr(self) -> Array:
        """Return the cross-Kerr table K: the part of the shifts that no `site_shifts` explain."""
        alone = (self.site_shifts(axis) for axis in range(self.shifts.ndim))
        return np.asarray(self.shifts - reduce(np.add.outer, alone))

    def site_shifts(self, axis: int) -> Array:
        """Return the shifts of one site's levels while all other sites are in level 0."""
        return self.shifts[tuple(slice(None) if a == axis else 0 for a in range(self.shifts.ndim))]


def dress(energies: Sequence[Array], couplings: Mapping[tuple[int, int], float]) -> Dressed:
    """Return the dressed levels, from the sites' bare energies and J for pairs of indices."""
    shape = tuple(map(len, energies))
    bare = reduce(np.add.outer, energies).ravel()
    hamiltonian = np.diag(bare)
    for (a, b), ghz in couplings.items():
        hamiltonian += ghz * on_axes(exchange(shape[a], shape[b]), [a, b], shape)
    numbers = np.indices(shape).sum(0).ravel()
    basis, shifts = np.zeros_like(hamiltonian), np.zeros_like(bare)
    for number in np.unique(numbers):
        block = np.flatnonzero(numbers == number)
        values, vectors = np.linalg.eigh(hamiltonian[np.ix_(block, block)])
        # Eigenstates are matched one to one with bare states, for the greatest total overlap.
        order = scipy.optimize.linear_sum_assignment(-(vectors**2))[1]
        signs = np.where(vectors[:, order].diagonal() < 0, -1, 1)
        basis[np.ix_(block, block)] = vectors[:, order] * signs
        shifts[block] = values[order] - bare[block]
    operators = [basis.T @ on_axes(lowering(n), [a], shape) @ basis for a, n in enumerate(shape)]
    return Dressed(shifts.reshape(shape), operators)
