"""This module samples runs until their estimates are precise enough, and takes their mean."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.simulation.engines.choice import DEFAULT_SHOTS
from qudit_compiler.simulation.engines.simulation import batch_sizes
from qudit_compiler.simulation.run import Run, Watcher
from qudit_compiler.simulation.scoring.estimate import (
    Counts,
    Estimate,
    IsEnough,
    NoneKept,
    estimate,
    mean_of,
)


class Scores(NamedTuple):
    """These are the estimates of each test: the `mean` over some runs, and those of `each` run."""

    mean: dict[str, Estimate]
    each: list[dict[str, Estimate]]


def score(
    runs: Sequence[Run],
    engine: str,
    shots: int,
    is_enough: IsEnough | None,
    rng: np.random.Generator,
    watcher: Watcher | None = None,
) -> Scores:
    """Sample the runs, and return the estimates of their tests.

    The runs share at most `shots` shots, and stop early once the mean of their first test
    `is_enough`. An engine that does not sample runs each of them once. The `watcher` sees the
    records of the first run.
    """
    is_sampled = engine in DEFAULT_SHOTS
    watchers = [watcher, *[None] * (len(runs) - 1)]
    samplers = [run.sampler(engine, rng, w) for run, w in zip(runs, watchers, strict=True)]
    first, largest = min(s.first for s in samplers), min(s.largest for s in samplers)
    totals = [dict.fromkeys(run.tests, Counts()) for run in runs]
    shots_done = 0
    leading = next(iter(runs[0].tests))  # the test whose precision ends the sampling
    limits = max(shots, len(runs)), max(first, len(runs)), largest * len(runs)
    sizes = batch_sizes(*limits) if is_sampled else [len(runs)]
    for size in sizes:
        for index, (sampler, total) in enumerate(zip(samplers, totals, strict=True)):
            # The runs take the shots in turn.
            if share := len(range((index - shots_done) % len(runs), size, len(runs))):
                total |= {name: total[name] + new for name, new in sampler.batch(share).items()}
        shots_done += size
        so_far = [estimate(total[leading], is_sampled) for total in totals if total[leading].kept]
        if is_enough and len(so_far) == len(runs) and is_enough(mean_of(so_far)):
            break
    by_run = []
    for run, total in zip(runs, totals, strict=True):
        if len(runs) > 1 and not total[leading].kept:
            raise NoneKept(
                f"a detector fired in every shot of the logical value {run.program.state or 0}, so "
                "the values have no mean; give more shots, or one value with `--state`"
            )
        by_run.append({name: estimate(counts, is_sampled) for name, counts in total.items()})
    return Scores(
        {name: mean_of([of_run[name] for of_run in by_run]) for name in by_run[0]}, by_run
    )
