"""Bounds on the least weight of a logical operator, where checks are sparse.

From above by decoding, as in Bravyi et al., Nature 627, 778 (2024). From below by growing linked
clusters, after Dumer, Kovalev and Pryadko, IEEE Trans. Inf. Theory 63, 4675 (2017): any part of a
lightest logical operator trips some check, which the rest must touch. So each step has only as many
ways to go on as that check has qudits.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.decoding.bposd import solver
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_WORK = 5 * 10**8  # entries looked at: a few seconds


def decoded_weight(singles: Paulis, checks: Paulis, logicals: Paulis) -> int:
    """Of the lightest errors found that trip no check, and one random logical operator."""
    d, rng, best = checks.dimension, np.random.default_rng(0), checks.n
    basic = singles[np.flatnonzero(singles.xz.sum(1) == 1)]
    effects, shifts = checks.commutators(basic), logicals.commutators(basic)
    tripped, qudits = sparse.csr_array(effects[effects.any(1)]), basic.support.argmax(1)
    wanted = np.append(np.zeros(tripped.shape[0], int), 1)
    for _ in range(np.clip(2 * 10**8 // (d * len(basic) ** 2), 20, 400)):
        logical: Array = rng.integers(d, size=(1, len(shifts))) @ shifts % d
        matrix = sparse.vstack([tripped, sparse.csr_array(logical)])
        priors = np.ones((len(basic), d))
        priors[:, 1:] = 0.05 / (d - 1) * rng.lognormal(0, 0.3, (len(basic), 1))
        error = solver(sparse.csr_array(matrix.T), priors)(wanted)
        if not (tripped @ error % d).any() and (shifts @ error % d).any():
            best = min(best, len(set(qudits[error != 0])))
    return best


def least_weight(
    singles: Paulis, checks: Paulis, logicals: Paulis, lower: int, upper: int
) -> tuple[int, bool]:
    """That weight and True, or a lower bound and False. It lies between `lower` and `upper`."""
    by_check = sparse.csr_array(checks.commutators(singles))
    by_error, shifts = by_check.tocsc(), np.ascontiguousarray(logicals.commutators(singles).T)
    tables = by_check.indptr, by_check.indices, by_error.indptr, by_error.indices, by_error.data
    work, qudits = _WORK, singles.support.argmax(1)
    for weight in range(lower, upper):
        found, work = _grow(
            weight, work, checks.dimension, qudits, shifts, *(t.astype(int) for t in tables)
        )
        if found or work < 0:
            return weight, found
    return upper, True


@compiled
def _grow(
    weight: int,
    work: int,
    d: int,
    qudits: Array,
    shifts: Array,
    starts: Array,
    errors: Array,
    bounds: Array,
    checks: Array,
    values: Array,
) -> tuple[bool, int]:
    """Whether a logical operator has at most this weight, and the work that is left.

    Each depth has its `options`. One that has been tried stays `barred` for the later ones.
    """
    count, widest = len(qudits), (bounds[1:] - bounds[:-1]).max()
    syndrome, barred = np.zeros(len(starts) - 1, np.int64), np.zeros(count, np.bool_)
    used, options = np.zeros(count, np.bool_), np.zeros((weight, count), np.int64)
    sizes, tried = np.zeros(weight, np.int64), np.zeros(weight, np.int64)
    options[0], sizes[0] = np.arange(count), count

    def add(error: int, is_undone: bool) -> int:
        change, used[qudits[error]] = 0, not is_undone
        for k in range(bounds[error], bounds[error + 1]):
            old = syndrome[checks[k]]
            new = old + (d - values[k] if is_undone else values[k])
            syndrome[checks[k]] = new - d * (new >= d)
            change += int(old == 0) - int(new == d)
        return change

    depth = tripped = 0
    while depth >= 0 and work >= 0:
        if tried[depth]:
            tripped += add(options[depth, tried[depth] - 1], True)
        if tried[depth] == sizes[depth]:
            for k in range(sizes[depth]):
                barred[options[depth, k]] = False
            depth -= 1
            continue
        error = options[depth, tried[depth]]
        tried[depth], barred[error], work = tried[depth] + 1, True, work - 2 * widest
        tripped += add(error, False)
        if not tripped:
            total = np.zeros(shifts.shape[1], np.int64)
            for level in range(depth + 1):
                total += shifts[options[level, tried[level] - 1]]
            if (total % d).any():
                return True, work
        elif tripped <= widest * (weight - 1 - depth):
            best, fewest = 0, count + 1
            for level in range(depth + 1):  # the tripped check that leaves the fewest options
                error = options[level, tried[level] - 1]
                for check in checks[bounds[error] : bounds[error + 1]]:
                    if syndrome[check]:
                        free, work = 0, work - (starts[check + 1] - starts[check])
                        for k in range(starts[check], starts[check + 1]):
                            free += not (barred[errors[k]] or used[qudits[errors[k]]])
                        best, fewest = (check, free) if free < fewest else (best, fewest)
            depth += 1
            sizes[depth] = tried[depth] = 0
            for k in range(starts[best], starts[best + 1]):
                if not (barred[errors[k]] or used[qudits[errors[k]]]):
                    options[depth, sizes[depth]] = errors[k]
                    sizes[depth] += 1
    return False, work
