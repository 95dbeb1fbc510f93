"""This module finds the form of a logical operator that acts on the fewest qudits.

The *forms* of an operator are its products with stabilizers. They all have the same commutators
with the checks and with every logical operator. So the search meets in the middle: it looks for two
low-weight errors whose commutators add up to the operator's. Their product is such a form.
"""

from __future__ import annotations

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.distance import SEARCH_BYTES, distance
from qudit_compiler.codes.errors import layers, single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import fingerprints


def lightest_logicals(code: StabilizerCode) -> tuple[Paulis, bool]:
    """Return the logical Xs and then the Zs, and whether each is sure to have its least weight."""
    d, logicals, rows = code.d, code.xs + code.zs, code.gauge_as_logical.rows
    best, wanted = logicals.xz.copy(), rows.commutators(logicals).T
    singles, floor = single_errors(d, code.n), distance(code).lower
    # The errors so far, as indices into the singles. The index -1 stands for no error.
    errors, syndromes = np.zeros((1, 0), int), np.zeros((1, len(rows)), np.uint8)
    powers = np.vstack([singles.xz, np.zeros(2 * code.n, int)])
    search = layers(singles, rows, rows[:0], SEARCH_BYTES)
    while (weights := Paulis.of(d, best).support.sum(1)).max() > floor:
        if (layer := next(search, None)) is None:
            break
        errors = np.vstack([np.pad(errors, ((0, 0), (0, 1)), constant_values=-1), layer.errors])
        syndromes = np.vstack([syndromes, layer.syndromes])
        sizes, prints = (errors >= 0).sum(1), fingerprints(syndromes)
        for row in np.flatnonzero(weights > floor):
            missing = fingerprints(((wanted[row] - syndromes) % d).astype(np.uint8))
            _, first, second = np.intersect1d(prints, missing, return_indices=True)
            totals = sizes[first] + sizes[second]
            if len(totals) and totals.min() < weights[row]:
                halves = [first[totals.argmin()], second[totals.argmin()]]
                best[row] = powers[errors[halves]].sum((0, 1)) % d
        # Every form up to twice the errors' weight has now been tried.
        floor = max(floor, 2 * errors.shape[1] + 1)
    # Each form is built again as a product with checks, which gives it the right phase.
    of_checks = modular.express((best - logicals.xz) % d, code.checks.xz, d)
    assert of_checks is not None  # they differ by what commutes with everything
    lightest = (logicals + code.checks).combine(
        np.hstack([np.eye(len(best), dtype=int), of_checks])
    )
    return lightest, bool(lightest.support.sum(1).max() <= floor)
