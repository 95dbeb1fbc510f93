"""This module turns faults into the independent variables of the trellis and of BP-OSD.

Each variable is a *line*: the set of the multiples, mod d, of one fault's effect. Its value says
which multiple has happened, and is 0 if none has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.support.arrays import Array, fingerprints


class Lines(NamedTuple):
    """This holds the distinct lines of some faults.

    Each line has a row in `tripped` for its detectors, and in `shifted` for its observables.

    The fault of the number f is `multiples[f]` times the line `members[f]`.
    """

    tripped: sparse.csr_array
    shifted: Array
    members: Array
    multiples: Array

    @classmethod
    def of(cls, d: int, tripped: sparse.csr_array, shifted: sparse.csr_array) -> Lines:
        """Return the lines of faults that each trip a detector, in the order of the faults."""
        rows, inverse = sparse.hstack([tripped, shifted], "csr").astype(int), inverses(d)
        rows.sort_indices()
        # Each row is divided by its first entry, if that has an inverse mod d. The multiples of one
        # fault then become equal rows.
        lead = rows.data[rows.indptr[:-1]]
        lead = np.where(inverse[lead] > 0, lead, 1)
        rows.data = rows.data * inverse[lead].repeat(np.diff(rows.indptr)) % d
        _, firsts, which = np.unique(fingerprints(rows), return_index=True, return_inverse=True)
        # The two sorts renumber the lines from the order of their hashes to that of their first
        # faults.
        members, lines = np.argsort(np.argsort(firsts))[which], rows[np.sort(firsts)]
        detectors = tripped.shape[1]
        return cls(lines[:, :detectors], lines[:, detectors:].toarray(), members, lead)

    def by_first_detector(self) -> Lines:
        """Return the same lines, sorted by the first detector that each trips."""
        order = np.argsort(self.tripped.indices[self.tripped.indptr[:-1]], kind="stable")
        members = np.argsort(order)[self.members]
        return Lines(self.tripped[order], self.shifted[order], members, self.multiples)

    def odds(self, d: int, of_faults: Array) -> Array:
        """Return the odds of each value of each line against no fault, in the shape (lines, d).

        `of_faults` has the odds of the first faults. Any later faults add nothing.
        """
        table, count = np.zeros((len(self.shifted), d)), len(of_faults)
        np.add.at(table, (self.members[:count], self.multiples[:count]), of_faults)
        table[:, 0] = 1
        return table
