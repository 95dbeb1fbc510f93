"""This module samples runs until their figures are good enough, and takes the mean of several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.simulation.engines.choice import DEFAULT_SHOTS
from qudit_compiler.simulation.engines.simulation import batch_sizes
from qudit_compiler.simulation.run import Run, Watcher
from qudit_compiler.simulation.scoring.estimate import Counts, Estimate, IsEnough, estimate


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
    """Share at most so many shots among the runs. The `watcher` sees the records of the first."""
    is_sampled, watchers = engine in DEFAULT_SHOTS, [watcher, *[None] * (len(runs) - 1)]
    samplers = [run.sampler(engine, rng, each) for run, each in zip(runs, watchers, strict=True)]
    first, largest = min(s.first for s in samplers), min(s.largest for s in samplers)
    totals = [dict.fromkeys(run.tests, Counts()) for run in runs]

    def batches() -> Iterator[dict[str, Counts]]:
        """Yield the counts of all the runs together. Their shots differ by one at most."""
        done = 0
        sizes = max(shots, len(runs)), max(first, len(runs)), largest * len(runs)
        for size in batch_sizes(*sizes) if is_sampled else [len(runs)]:
            together = dict.fromkeys(runs[0].tests, Counts())
            for index, (sampler, total) in enumerate(zip(samplers, totals, strict=True)):
                share = len(range((index - done) % len(runs), size, len(runs)))
                for name, counts in sampler.batch(share).items() if share else ():
                    total[name] += counts
                    together[name] += counts
            done += size
            yield together

    mean = estimate(batches(), is_sampled, is_enough)
    return Scores(mean, [estimate([total], is_sampled) for total in totals])
