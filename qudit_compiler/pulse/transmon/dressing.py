"""The levels of coupled transmons at rest.

    H / 2 pi = sum over sites E(n) + sum over couplers J (a' b + a b')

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
    """`shifts` from the bare energies has an axis for each site. `lowering` has each site's a."""

    shifts: Array
    lowering: list[Array]

    @property
    def cross_kerr(self) -> Array:
        """What no site's own shift, beside neighbours in level 0, accounts for."""
        own = (self.own_shifts(axis) for axis in range(self.shifts.ndim))
        return np.asarray(self.shifts - reduce(np.add.outer, own))

    def own_shifts(self, axis: int) -> Array:
        return self.shifts[tuple(slice(None) if a == axis else 0 for a in range(self.shifts.ndim))]


def dress(energies: Sequence[Array], couplings: Mapping[tuple[int, int], float]) -> Dressed:
    """Of some sites' bare energies, and J for pairs of their indices."""
    shape = tuple(map(len, energies))
    bare = reduce(np.add.outer, energies).ravel()
    hamiltonian = np.diag(bare)
    for (a, b), ghz in couplings.items():
        hamiltonian += ghz * on_axes(exchange(shape[a], shape[b]), [a, b], shape)
    numbers = np.indices(shape).sum(0).ravel()
    basis, shifts = np.zeros_like(hamiltonian), np.zeros_like(bare)
    for number in np.unique(numbers):
        own = np.flatnonzero(numbers == number)
        values, vectors = np.linalg.eigh(hamiltonian[np.ix_(own, own)])
        order = scipy.optimize.linear_sum_assignment(-(vectors**2))[1]
        basis[np.ix_(own, own)] = vectors[:, order] * np.where(
            vectors[:, order].diagonal() < 0, -1, 1
        )
        shifts[own] = values[order] - bare[own]
    operators = [basis.T @ on_axes(lowering(n), [a], shape) @ basis for a, n in enumerate(shape)]
    return Dressed(shifts.reshape(shape), operators)
