"""The fewest faults that move an observable unseen, where they trip few detectors each.

From above by decoding, as in Bravyi et al., Nature 627, 778 (2024). From below by growing linked
clusters, after Dumer, Kovalev and Pryadko, IEEE Trans. Inf. Theory 63, 4675 (2017): any part of a
lightest set trips some detector, which the rest must touch. So each step has only as many ways to
go on as that detector has faults.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.decoding.bposd import solver
from qudit_compiler.decoding.model import FaultMatrix
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled


def decoded_set(faults: FaultMatrix, trials: int) -> Array | None:
    """How many times each fault occurs, in the lightest of some sets that a decoder finds.

    Each is asked to trip no detector, and to move one random sum of the observables.
    """
    d, rng, found = faults.d, np.random.default_rng(0), []
    tripped = faults.tripped.astype(int)[:, np.unique(faults.tripped.indices)]
    wanted = np.append(np.zeros(tripped.shape[1], int), 1)
    for _ in range(trials):
        logical = faults.shifted @ rng.integers(d, size=(faults.shifted.shape[1], 1)) % d
        if not inverses(d)[logical].any():
            logical = faults.shifted[:, [faults.shifted.any(0).argmax()]]
        priors = np.ones((len(logical), d))
        priors[:, 1:] = 0.05 / (d - 1) * rng.lognormal(0, 0.3, (len(logical), 1))
        times = solver(sparse.hstack([tripped, sparse.csr_array(logical)], "csr"), priors)(wanted)
        if not (times @ tripped % d).any() and (times @ faults.shifted % d).any():
            found.append(times)
    return min(found, key=lambda times: len(set(faults.places[times != 0])), default=None)


def grown_sets(faults: FaultMatrix, weights: range, work: int, most: int = 1) -> tuple[int, Array]:
    """The first of these weights that some sets have, and the faults of each, up to `most` sets.

    With no sets, it is the first weight that was not ruled out. `work` counts entries looked at.
    """
    by_fault, by_detector = faults.tripped, faults.tripped.tocsc()
    tables = [
        table.astype(int)
        for table in (
            *(faults.places, np.ascontiguousarray(faults.shifted)),
            *(by_detector.indptr, by_detector.indices),
            *(by_fault.indptr, by_fault.indices, by_fault.data),
        )
    ]
    for weight in weights:
        sets = np.zeros((most, weight), int)
        count, work = _grow(sets, work, faults.d, *tables)
        if count or work < 0:
            return weight, sets[:count]
    return max(weights.start, weights.stop), np.zeros((0, 0), int)


@compiled
def _grow(
    sets: Array,
    work: int,
    d: int,
    places: Array,
    shifts: Array,
    starts: Array,
    errors: Array,
    bounds: Array,
    checks: Array,
    values: Array,
) -> tuple[int, int]:
    """How many rows of `sets` were filled, and the work that is left. No set may be lighter.

    Each depth has its `options`. One that has been tried stays `barred` for the later ones.
    """
    weight, found = sets.shape[1], 0
    count, widest = len(places), (bounds[1:] - bounds[:-1]).max()
    syndrome, barred = np.zeros(len(starts) - 1, np.int64), np.zeros(count, np.bool_)
    used, options = np.zeros(count, np.bool_), np.zeros((weight, count), np.int64)
    sizes, tried = np.zeros(weight, np.int64), np.zeros(weight, np.int64)
    for error in range(count):  # some fault of each set moves an observable
        options[0, sizes[0]] = error
        sizes[0] += shifts[error].any()

    def add(error: int, is_undone: bool) -> int:
        change, used[places[error]] = 0, not is_undone
        for k in range(bounds[error], bounds[error + 1]):
            old = syndrome[checks[k]]
            new = old + (d - values[k] if is_undone else values[k])
            syndrome[checks[k]] = new - d * (new >= d)
            change += int(old == 0) - int(new == d)
        return change

    depth = tripped = 0
    while depth >= 0 and work >= 0 and found < len(sets):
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
                sets[found, level] = options[level, tried[level] - 1]
                total += shifts[sets[found, level]]
            found += 1 if (total % d).any() else 0
        elif tripped <= widest * (weight - 1 - depth):
            best, fewest = 0, count + 1
            for level in range(depth + 1):  # the tripped check that leaves the fewest options
                error = options[level, tried[level] - 1]
                for check in checks[bounds[error] : bounds[error + 1]]:
                    if syndrome[check]:
                        free, work = 0, work - (starts[check + 1] - starts[check])
                        for k in range(starts[check], starts[check + 1]):
                            free += not (barred[errors[k]] or used[places[errors[k]]])
                        best, fewest = (check, free) if free < fewest else (best, fewest)
            depth += 1
            sizes[depth] = tried[depth] = 0
            for k in range(starts[best], starts[best + 1]):
                if not (barred[errors[k]] or used[places[errors[k]]]):
                    options[depth, sizes[depth]] = errors[k]
                    sizes[depth] += 1
    return found, work
