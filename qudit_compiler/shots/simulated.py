"""This module simulates the records of a program, shot by shot."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qudit_compiler.simulation.engines.choice import DEFAULT_SHOTS
from qudit_compiler.simulation.run import Run
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError


def sampling_engine(run: Run) -> str:
    """Return the engine that is to give single shots of all the records."""
    if run.settings.engine not in (None, *DEFAULT_SHOTS):
        raise InputError(
            f"the engine {run.settings.engine!r} gives no shots; use 'frames' or 'trajectories'"
        )
    return run.engine(len(run.experiment.row_of), is_long=True)


def simulated_records(
    run: Run, engine: str, shots: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield batches with a row for each record. The shots are in random order.

    The engines sort shots and merge those that are alike, and that is undone here.
    """
    rows = len(run.experiment.row_of)
    for batch in run.simulation.outcomes(engine, set(range(rows)), shots, rng):
        outcomes = np.repeat(np.arange(len(batch.weights)), np.rint(batch.weights).astype(int))
        yield batch.records[:rows].take(rng.permutation(outcomes), 1).astype(np.uint8, copy=False)
