"""This module tests whether the flag ancillas of a check tell its faults apart.

A *flag* is an ancilla that reads 0 unless a fault has struck the check's ancillas (see
`checks.py`).

Every fault that spreads raises some flag of its own check. So a round keeps a distance of 3 if,
within each check, faults with the same flags and the same syndrome have the same logical effect.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.modular import digits, null_space
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.distance import data_faults
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.codes.extraction.checks import Check, Link, Touch
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.distance import light_sets
from qudit_compiler.support.arrays import Array, hash_weights

# At most this many random orders of a check's qudits are tried for a fault-tolerant one.
_SHUFFLES = 500


@lru_cache(maxsize=2**12)
def with_one_flag(code: StabilizerCode, index: int) -> Check:
    """Return a check with one flag, in a fault-tolerant order if one is found.

    Otherwise it has the last order that was tried. A check on one or two qudits gets no flag.
    """
    support = np.flatnonzero(code.measured.support[index])
    rng = np.random.default_rng(0)
    for order in itertools.chain([support], (rng.permutation(support) for _ in range(_SHUFFLES))):
        check = Check.in_order(index, order.tolist(), flagged=True)
        if is_tolerant(code, check):
            break
    return check


@lru_cache(maxsize=2**14)
def is_tolerant(code: StabilizerCode, check: Check) -> bool:
    """Return whether no two faults of the check differ in their logical effect alone."""
    effects, check_count = _effects(code)
    near = [step.qudit if isinstance(step, Touch) else step.across for step in check.steps]
    columns = np.flatnonzero(effects[[q for q in near if q is not None]].any((0, 1)))
    # The first columns of a fault are its flags and its syndrome, which a decoder can see.
    visible = check.flags + int((columns < check_count).sum())
    width = check.flags + len(columns)
    faults = faults_in(check, code.measured[check.index], effects[:, :, columns])
    faults = faults.astype(np.uint64)
    weights = _weights(width)
    # The faults are hashed with and without their logical effects. The counts are equal only if the
    # visible columns determine those effects.
    return len(np.unique(faults @ weights)) == len(
        np.unique(faults[:, :visible] @ weights[:visible])
    )


def error_effects(operators: Paulis) -> Array:
    """Return what an X and a Z on each qudit add to each operator's value, mod d.

    The shape is (qudits, 2, operators).
    """
    return np.stack([operators.z.T, -operators.x.T % operators.dimension], 1)


def faults_in(check: Check, operator: Paulis, effects: Array) -> Array:
    """Return a row for each fault in a check's entanglers: its flags, and then its `effects`.

    The effect of a shift of each ancilla is followed from the end. An ancilla's phase harms no
    data, but can give the check's own record any value.
    """
    d, width = operator.dimension, check.flags + effects.shape[2]
    # Row a has the effect of an X on ancilla a at this point. At the end, an X on a flag raises
    # that flag, and an X on the first ancilla does nothing.
    shifts = np.eye(1 + check.flags, width, -1, dtype=int)
    faults = []
    for step in reversed(check.steps):
        qudit = step.qudit if isinstance(step, Touch) else step.across
        on_data = np.zeros((0 if qudit is None else 2, width), int)
        if qudit is not None:
            on_data[:, check.flags :] = effects[qudit]
        struck = [step.source, step.copy] if isinstance(step, Link) else [step.ancilla]
        rows = np.vstack([shifts[struck], on_data])
        faults.append(_combinations(d, len(rows)) @ rows)
        if isinstance(step, Link):
            shifts[step.source] += step.sign * shifts[step.copy]
        else:
            shifts[step.ancilla] += operator.xz[0, [step.qudit, operator.n + step.qudit]] @ on_data
    return np.asarray(np.vstack(faults) % d)


_combinations = lru_cache(maxsize=64)(digits)
_weights = lru_cache(maxsize=256)(hash_weights)


@lru_cache(maxsize=16)
def _effects(code: StabilizerCode) -> tuple[Array, int]:
    """Return the `error_effects` on the checks and then the logicals, and the number of checks.

    A logical error that two errors on the data can make is left out, since no flag prevents it.
    """
    d, logicals = code.d, code.xs + code.zs
    faults = data_faults(code, single_errors(d, code.n))
    while len(logicals) and len(sets := light_sets(faults, range(1, 3), 0, 10**4)[1]):
        # Only the products of logical operators that these errors leave unchanged are kept.
        kept = null_space(faults.shifted[sets].sum(1) % d, d)
        kept = kept if len(kept) < len(logicals) else kept[:0]
        logicals = logicals.combine(kept)
        faults = faults._replace(shifted=faults.shifted @ kept.T % d)
    return error_effects(code.measured + logicals), len(code.measured)
