"""This module bounds the distance of a model whose faults trip few detectors each.

The *weight* of a set of faults is their number, and the *lightest* set has the fewest. The distance
is the weight of the lightest set that moves an observable and trips no detector. The upper bound
comes from decoding, as in Bravyi et al., Nature 627, 778 (2024). The lower bound comes from growing
linked clusters, after Dumer, Kovalev and Pryadko, IEEE Trans. Inf. Theory 63, 4675 (2017): any
proper subset of a lightest set trips some detector, which one of the other faults must trip too. So
each step has only as many ways to go on as that detector has faults.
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
    """Return how many times each fault occurs in the lightest set that BP-OSD finds, or None.

    Each of the `trials` asks for a set that trips no detector, and moves one random sum of the
    observables. The priors are drawn at random too, so that the trials differ.
    """
    d, rng = faults.d, np.random.default_rng(0)
    logical_sets = []
    tripped = faults.tripped.astype(int)[:, np.unique(faults.tripped.indices)]
    # The sum of observables is one more check, in the last column, and the only one that fires.
    wanted = np.append(np.zeros(tripped.shape[1], int), 1)
    for _ in range(trials):
        logical = faults.shifted @ rng.integers(d, size=(faults.shifted.shape[1], 1)) % d
        # If no fault moves the random sum by an invertible amount, the first observable that any
        # fault moves is taken instead.
        if not inverses(d)[logical].any():
            logical = faults.shifted[:, [faults.shifted.any(0).argmax()]]
        priors = np.ones((len(logical), d))
        priors[:, 1:] = 0.05 / (d - 1) * rng.lognormal(0, 0.3, (len(logical), 1))
        times = solver(sparse.hstack([tripped, sparse.csr_array(logical)], "csr"), priors)(wanted)
        if not (times @ tripped % d).any() and (times @ faults.shifted % d).any():
            logical_sets.append(times)
    return min(logical_sets, key=lambda times: len(set(faults.places[times != 0])), default=None)


def grown_sets(faults: FaultMatrix, weights: range, work: int, most: int = 1) -> tuple[int, Array]:
    """Return the first of the `weights` that an undetected logical set has, and such sets.

    There are up to `most` sets, each a row of the numbers of its faults. If there are none, the
    weight is the first that was not ruled out. `work` bounds how many matrix entries are looked at.
    The caller must know that no set is lighter than the first of the `weights`.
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
    """Fill the rows of `sets` by a depth-first search. Return their number, and the work left.

    A set has as many faults as `sets` has columns, and no lighter one may exist. `starts` and
    `errors` list the faults of each detector. `bounds`, `checks` and `values` list the detectors of
    each fault, and what it adds to them.

    Each depth of the search has its `options`, which are faults. A fault that has been tried stays
    `barred` while the later options of that depth are tried, so that no set is visited twice.
    """
    weight, filled = sets.shape[1], 0
    count, widest = len(places), (bounds[1:] - bounds[:-1]).max()
    syndrome, barred = np.zeros(len(starts) - 1, np.int64), np.zeros(count, np.bool_)
    used, options = np.zeros(count, np.bool_), np.zeros((weight, count), np.int64)
    sizes, tried = np.zeros(weight, np.int64), np.zeros(weight, np.int64)
    for error in range(count):  # some fault of each set moves an observable
        options[0, sizes[0]] = error
        sizes[0] += shifts[error].any()

    def add(error: int, is_undone: bool) -> int:
        """Add a fault to the syndrome or take it off, and return how many more detectors fire."""
        used[places[error]] = not is_undone
        change = 0
        for k in range(bounds[error], bounds[error + 1]):
            old = syndrome[checks[k]]
            new = old + (d - values[k] if is_undone else values[k])
            syndrome[checks[k]] = new - d * (new >= d)
            change += int(old == 0) - int(new == d)
        return change

    depth = tripped = 0
    while depth >= 0 and work >= 0 and filled < len(sets):
        # The option that was last tried at this depth is taken off again.
        if tried[depth]:
            tripped += add(options[depth, tried[depth] - 1], True)
        if tried[depth] == sizes[depth]:
            for k in range(sizes[depth]):
                barred[options[depth, k]] = False
            depth -= 1
            continue
        error = options[depth, tried[depth]]
        tried[depth] += 1
        barred[error] = True
        work -= 2 * widest
        tripped += add(error, False)
        if not tripped:
            total = np.zeros(shifts.shape[1], np.int64)
            for level in range(depth + 1):
                sets[filled, level] = options[level, tried[level] - 1]
                total += shifts[sets[filled, level]]
            filled += 1 if (total % d).any() else 0
        elif tripped <= widest * (weight - 1 - depth):
            # Each further fault clears at most `widest` detectors, so this set can still be
            # completed.
            best, fewest = 0, count + 1
            for level in range(depth + 1):  # the tripped check that leaves the fewest options
                error = options[level, tried[level] - 1]
                for check in checks[bounds[error] : bounds[error + 1]]:
                    if syndrome[check]:
                        work -= starts[check + 1] - starts[check]
                        free = 0
                        for k in range(starts[check], starts[check + 1]):
                            free += not (barred[errors[k]] or used[places[errors[k]]])
                        if free < fewest:
                            best, fewest = check, free
            depth += 1
            sizes[depth] = tried[depth] = 0
            for k in range(starts[best], starts[best + 1]):
                if not (barred[errors[k]] or used[places[errors[k]]]):
                    options[depth, sizes[depth]] = errors[k]
                    sizes[depth] += 1
    return filled, work
