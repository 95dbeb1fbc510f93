"""This module gives the fidelity of a circuit that measures, but has no observable.

The circuit starts with all wires in 0. Its records and its unmeasured wires are compared with those
of a noiseless run.

With the ideal state A_r A_r^dagger and the real one sigma_r for the record r, each weighed by its
chance, Uhlmann's fidelity is

    F = (sum_r tr sqrt(A_r^dagger sigma_r A_r))^2

With no unmeasured wire, that is the classical fidelity (sum_r sqrt(p_r q_r))^2. The engine `frames`
always uses this classical form, since it measures the unmeasured wires in the eigenbasis of their
stabilizers.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from qudit_compiler.algebra.modular import null_space, product
from qudit_compiler.simulation.engines.simulation import Simulation, memory_bytes
from qudit_compiler.simulation.engines.trajectories import Trajectories
from qudit_compiler.simulation.experiment import LOST, Batches, Experiment, Outcomes, joined
from qudit_compiler.simulation.scoring.estimate import Counts, Estimate, estimate
from qudit_compiler.support.arrays import Array, dagger
from qudit_compiler.support.errors import InputError

_MOST_RECORDS = 4096  # distinct ideal records that sampling can resolve

Record = tuple[int, ...]


def tally(outcomes: Outcomes, rows: int) -> Counter[Record]:
    """Return the total weight of each set of values that the first `rows` records take."""
    records = np.ascontiguousarray(outcomes.records[:rows].T)
    if (base := int(records.max(initial=0)) + 1) ** rows < 2**63:  # numbers sort far faster
        keys = records @ base ** np.arange(rows)[::-1]
        keys = keys.astype(np.min_scalar_type(base**rows))
    else:
        keys = records.view(f"V{rows}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.bincount(which, outcomes.weights)
    return Counter(dict(zip(map(tuple, records[firsts].tolist()), weights.tolist(), strict=True)))


def joint_fidelity(
    experiment: Experiment, engine: str, batches: Batches, rng: np.random.Generator
) -> tuple[Estimate, str]:
    """Return the fidelity of the batches to the noiseless run, and the name of that figure.

    An estimate from samples is too low, by about the number of possible records over four times the
    shots. So with more than `_MOST_RECORDS` ideal records, the figure of the engine `frames` is the
    chance that the ideal parities hold.
    """
    expected = _ideal_outcomes(experiment, engine, rng)
    rows = experiment.rows
    kind = (
        "fidelity of records and unmeasured wires"
        if experiment.unmeasured
        else "classical fidelity"
    )
    factors: dict[Record, list[Array]] = {}
    if engine == "frames" and len(tally(expected[0], rows)) > _MOST_RECORDS:
        chance = _parities_hold(expected[0].records, experiment.dimension, batches)
        what = "records and unmeasured wires" if experiment.unmeasured else "records"
        return chance, f"chance that the {what} obey the ideal parities"
    for record, factor in itertools.chain(*(_factors(batch, rows) for batch in expected)):
        factors.setdefault(record, []).append(factor)
    ideal = {record: _narrow(np.hstack(columns)) for record, columns in factors.items()}
    overlaps: dict[Record, Array] = {}
    shots = 0.0
    for batch in batches:
        shots += batch.weights.sum()
        for record, factor in _factors(batch, rows):
            if record in ideal:
                overlap = dagger(ideal[record]) @ factor
                overlaps[record] = overlaps.get(record, 0) + overlap @ dagger(overlap)
    root = sum(np.sqrt(np.linalg.eigvalsh(matrix).clip(0)).sum() for matrix in overlaps.values())
    is_sampled = engine in ("frames", "trajectories")
    total = sum(b.weights.sum() for b in expected)
    value = min(1.0, float(root**2 / total / (shots if is_sampled else 1)))
    if not is_sampled:
        return Estimate(value), kind
    stderr = math.sqrt(max(value * (1 - value), 0.5 / shots) / shots)
    return Estimate(value, stderr, round(shots)), kind


def _ideal_outcomes(
    experiment: Experiment, engine: str, rng: np.random.Generator
) -> list[Outcomes]:
    """Return the outcomes with no noise, in the form that this engine gives them."""
    ideal = Simulation.plain(experiment, None)
    if engine == "frames":
        return [joined(ideal.outcomes(engine, (), 500_000, rng))]
    if engine != "trajectories":
        return list(ideal.outcomes("exact", range(experiment.rows), 0, rng))
    size = math.prod(experiment.sizes[wire] for wire in experiment.unmeasured)
    most = min(_MOST_RECORDS, memory_bytes() // (64 * size))
    # With 10^15 shots, every history occurs, and its share of the shots is all but exact.
    paths = list(
        itertools.islice(Trajectories(ideal.steps, experiment).paths(10**15, rng), most + 1)
    )
    if len(paths) > most:
        raise InputError(
            f"the circuit has more than {most} possible records, too many to compare "
            "by sampling; verify it without its final measurements"
        )
    return paths


def _factors(batch: Outcomes, rows: int) -> Iterator[tuple[Record, Array]]:
    """Yield each record, with columns whose outer products add up to its part of the state."""
    if batch.states is None:
        yield from ((r, np.array([[weight**0.5]])) for r, weight in tally(batch, rows).items())
        return
    records, which = np.unique(batch.records, axis=1, return_inverse=True)
    for index, record in enumerate(records.T.tolist()):
        has_record = which.ravel() == index
        yield tuple(record), batch.states[:, has_record] * np.sqrt(batch.weights[has_record])


def _narrow(factor: Array) -> Array:
    """Return a factor A with the same A A^dagger, and as few columns as possible."""
    if factor.shape[1] == 1:
        return factor
    vectors, weights, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray((vectors * weights)[:, weights > 1e-6 * weights[0]])


def _parities_hold(ideal: Array, d: int, batches: Batches) -> Estimate:
    """Return the chance that the records obey the parities of the `ideal` ones.

    A stabilizer circuit's records are uniform but for some parities, and Pauli noise keeps them
    uniform. So that chance is the fidelity.
    """
    # The parities are the null space of the differences between noiseless shots. Far more shots
    # than records are taken, so that the differences almost surely span their space.
    samples = ideal[:, : 4 * len(ideal) + 200].T.astype(int)
    parities = null_space(samples - samples[0], d)
    values = product(parities, samples[:1].T) % d

    def counts(batch: Outcomes) -> Counts:
        is_unleaked = (batch.records != LOST).all(0)
        total = float(batch.weights.sum())
        holds = is_unleaked & (product(parities, batch.records) % d == values).all(0)
        return Counts(total, total, float(batch.weights @ holds))

    return estimate(sum(map(counts, batches), Counts()), sampled=True)
