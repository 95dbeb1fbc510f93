"""This module lists Pauli errors in order of weight, with their syndromes.

It also finds where two errors share a syndrome and differ in their logical effect. Recovery tables
and the search for a code's distance are built on that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.support.arrays import Array, fingerprints


def single_errors(d: int, n: int, kind: str = "any") -> Paulis:
    """Return every Pauli error on one qudit, qudit by qudit. `kind` is "x", "z" or "any"."""
    z, x = digits(d, 2)[1:].T
    order = np.argsort((x > 0) & (z > 0), kind="stable")
    keep = order[{"x": z == 0, "z": x == 0, "any": x >= 0}[kind][order]]
    identity = np.eye(n, dtype=np.int64)
    return Paulis.of(
        d, np.hstack([np.kron(identity, x[keep, None]), np.kron(identity, z[keep, None])])
    )


@dataclass(frozen=True)
class Layer:
    """This holds one error of a given weight for each syndrome that no lower weight gives.

    A row of `errors` has the indices of the single-qudit errors whose product it is. `clash` holds
    two errors that share a syndrome and differ in their logical effect, of which the second has
    this weight and the first is as light as can be. It is None if there is no such pair.
    """

    errors: Array
    syndromes: Array
    clash: tuple[Array, Array] | None


def layers(singles: Paulis, checks: Paulis, logicals: Paulis, budget: int) -> Iterator[Layer]:
    """Yield the layers of weight 1, 2, ... until the next would take over `budget` bytes.

    The layer of weight 1 is yielded whatever the budget. The errors are products of `singles` on
    different qudits. All qudits on which `singles` act must have the same number of them.
    """
    d, m = checks.dimension, len(checks)
    effects = (checks + logicals).commutators(singles).T.astype(np.uint8)
    qudit = singles.support.argmax(1)
    qudits = len(set(qudit.tolist()))
    errors, sums = np.zeros((1, 0), np.int32), np.zeros((1, effects.shape[1]), np.uint8)
    listed = [errors[0]]
    seen_syndromes, seen_logicals = fingerprints(sums[:, :m]), fingerprints(sums[:, m:])
    for weight in range(1, qudits + 1):
        count = math.comb(qudits, weight) * (len(singles) // qudits) ** weight
        # An error takes a byte for each operator. Another 64 are allowed for its indices and
        # hashes.
        if weight > 1 and count * (effects.shape[1] + 64) > budget:
            return
        # Each error grows by a single error on a later qudit than its last.
        last = qudit[errors[:, -1]] if weight > 1 else np.array([-1])
        shorter, added = np.nonzero(last[:, None] < qudit)
        errors = np.column_stack([errors[shorter], added.astype(np.int32)])
        sums = (sums[shorter] + effects[added]) % np.uint8(d)
        syndromes = np.concatenate([seen_syndromes, fingerprints(sums[:, :m])])
        logical_effects = np.concatenate([seen_logicals, fingerprints(sums[:, m:])])
        _, firsts, groups = np.unique(syndromes, return_index=True, return_inverse=True)
        # Each error is compared with the first one that has its syndrome, whose weight is least.
        wrong = np.flatnonzero(logical_effects != logical_effects[firsts[groups]])
        known, clash = len(listed), None
        if len(wrong):
            worst = wrong[firsts[groups[wrong]].argmin()]  # the one with the lightest partner
            partner = firsts[groups[worst]]
            other = listed[partner] if partner < known else errors[partner - known]
            clash = other, errors[worst - known]
        firsts = np.sort(firsts)
        fresh = firsts[known:] - known
        yield Layer(errors[fresh], sums[fresh, :m], clash)
        listed.extend(errors[fresh])
        seen_syndromes, seen_logicals = syndromes[firsts], logical_effects[firsts]
