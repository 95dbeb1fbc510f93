"""This module finds the steady logical error per round, e, from two runs of r_1 and r_2 rounds.

It is what one more round adds to a long memory experiment. `lengths` chooses the two runs. A
*class* is one of the logical errors that a shot can end with, and f(r) is a Fourier component of
the distribution of classes after r rounds.

Round by round the logical error walks among its classes, so each Fourier component of their
distribution falls as A x^r, where A holds all that the first and last rounds do differently. Then

    e = 1 - the mean of x over the components,    x = (f(r_2) / f(r_1))^(1 / (r_2 - r_1))

For one qubit in one basis that is the experiments' 1 - 2 P(r) = A (1 - 2 e)^r.

In the budget of e, a source of strength p has the share d e / d ln p. That is the difference
between the two runs of -d ln f / d ln p, where f is the mean of the components that fade.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qudit_compiler.circuit.annotations import needs_decoder
from qudit_compiler.simulation.lengths import Length, Lengths
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.scoring import budget
from qudit_compiler.simulation.scoring.estimate import Estimate
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.workers import meanwhile

_DRAWS = 1000  # how many distributions of classes are drawn to find the 95% interval
# A mean amplitude is clearly negative if it is so many of its run's standard errors below 0. Those
# are 4 or more standard errors of the amplitude itself.
_SIGNIFICANT = 8
_BUDGET_EFFORT = 0.6  # the share of a run's usual shots that its part of the budget takes
# The budget renames these causes, since its runs do not tell relaxation from dephasing in gates.
_NAMES = {"gate": "decay in gates"}


@dataclass(frozen=True)
class Steady:
    """This holds the steady logical `error` per round, with its 95% `interval`.

    `rounds` has the lengths of the two runs, and `round_ns` is the duration of one round. The error
    `is_settled` unless the runs were so short that it may still be building up. If a single round
    gave the error, `rounds` is (0, 1). `round_ns` is 0 under plain noise or a file's.
    """

    error: float
    early_error: float  # the mean error a round of the shorter run
    interval: tuple[float, float]
    rounds: tuple[int, int]
    round_ns: float
    detection_fraction: float | None
    engine: str | None  # of the two runs, which may differ from that of the requested run
    decoder: str | None  # likewise
    is_settled: bool
    budget: dict[str, Any] | None


def steady_error(
    run: Run, requested: Length, rng: np.random.Generator, *, is_mean: bool = False
) -> Steady:
    """Sample the program's repeated block at two lengths, and return the slope.

    One of them may be the `requested` run. Where rounds are independent, one round is usually all
    that is run. The slope is the mean over the logical values if the `requested` result `is_mean`.
    """
    lengths = Lengths(run, requested, rng, is_mean=is_mean)
    # Where rounds are independent, one of them gives the error. But a round that is always
    # followed by its reverse cannot run alone.
    if lengths.are_independent and (one := lengths.sampled(1)).rounds == 1:
        low, high = one.result.interval()
        value = 1 - one.result.value
        runs = [lengths.at(1)]
        shares = _budget(runs, _harms(runs), [1], value, value)
        return Steady(
            error=value,
            early_error=value,
            interval=(1 - high, 1 - low),
            rounds=(0, 1),
            round_ns=0,
            detection_fraction=None,
            engine=lengths.engine,
            decoder=_decoder(runs[0]),
            is_settled=True,
            budget=shares,
        )
    rounds, short, is_settled = lengths.shorter()
    runs = [lengths.at(rounds), lengths.at(more_rounds := lengths.longer(short))]
    _ = runs[1].tests  # its decoder is built once, before the fork
    with meanwhile(lambda: _harms(runs), parallel=run.settings.budget and run.can_fork) as harms:
        long = lengths.sampled(more_rounds)
        short_amplitude, long_amplitude = (
            lengths.mean_amplitude(each.result) for each in (short, long)
        )
        if long_amplitude < -_SIGNIFICANT * long.result.stderr:
            raise InputError("this logical value relaxes into another within a few rounds")
        value, interval = _slope(short, long, lengths)
        # These turn each run's d I / d ln p into its term of the difference of -d ln f / d ln p, up
        # to a common factor. I is the run's logical error.
        factors = [-1 / max(short_amplitude, 1e-3), 1 / max(long_amplitude, 1e-3)]
        added_error = short.result.value - long.result.value
        shares = _budget(runs, harms(), factors, added_error, value) if interval[0] else None
    return Steady(
        error=value,
        early_error=float(
            (1 - lengths.weights[0]) * (1 - max(short_amplitude, 0) ** (1 / short.rounds))
        ),
        interval=interval,
        rounds=(short.rounds, long.rounds),
        round_ns=(long.duration_ns - short.duration_ns) / (long.rounds - short.rounds),
        detection_fraction=long.detection_fraction,
        engine=lengths.engine,
        decoder=_decoder(runs[1]),
        is_settled=is_settled,
        budget=shares,
    )


def _decoder(run: Run) -> str | None:
    decoder = run.first_test.decoder
    return decoder.name if decoder and needs_decoder(run.program.native) else None


def _slope(short: Length, long: Length, lengths: Lengths) -> tuple[float, tuple[float, float]]:
    """Return e and its 95% interval."""

    def error(first: Array, second: Array) -> Array:
        before, after = first @ lengths.characters.T, second @ lengths.characters.T
        ratios = after / np.where(np.abs(before) > 1e-9, before, 1e-9)
        # A component that has changed its sign counts as fully faded, so its x is 0.
        ratios = np.where(ratios.real > 0, ratios, 0) ** (1 / (long.rounds - short.rounds))
        return np.asarray(1 - ratios.real @ lengths.weights)

    results = short.result, long.result
    slope = float(error(*(each.counts.classes / each.counts.kept for each in results)))
    draws = error(*(_draws(each, lengths.rng) for each in results))
    # By chance the longer run may fail less often, which makes the slope negative. The error is
    # then 0, and the interval moves up with it, since cutting it off could leave it no width.
    estimates = np.append(slope, np.quantile(draws, [0.025, 0.975])) - min(slope, 0)
    value, low, high = np.clip(estimates, 0, 1).tolist()
    return value, (min(low, value), max(high, value))


def _draws(result: Estimate, rng: np.random.Generator) -> Array:
    """Return `_DRAWS` rows of chances of the classes, drawn from their Dirichlet posterior.

    The prior is Jeffreys' for failing or not, and the failing classes share their half equally.
    """
    classes = result.counts.classes
    if not result.shots:
        return np.tile(classes / classes.sum(), (_DRAWS, 1))
    prior = np.append(0.5, np.full(len(classes) - 1, 0.5 / (len(classes) - 1)))
    return rng.dirichlet(classes + prior, _DRAWS)


def _budget_shots(runs: Sequence[Run]) -> int:
    """Return the shots that each of the runs takes for the budget."""
    usual = round(_BUDGET_EFFORT * runs[-1].quicker().default_shots("frames"))
    return min(usual, runs[-1].settings.shots or usual)


def _harms(runs: Sequence[Run]) -> list[list[budget.Blame]] | None:
    """Return how each run's error grows with each source, if that is wanted and can be sampled."""
    settings = runs[0].settings
    runs = [run.quicker() for run in runs]
    if not (settings.budget and all(budget.can_sample(run.simulation) for run in runs)):
        return None
    rng = np.random.default_rng([settings.seed, 3])
    shots = _budget_shots(runs)
    return [[*budget.by_harm(run.simulation, run.first_test, shots, rng)] for run in runs]


def _budget(
    runs: Sequence[Run],
    harms: list[list[budget.Blame]] | None,
    factors: Sequence[float],
    added_error: float,
    steady_error: float,
) -> dict[str, Any] | None:
    """Return the shares from the runs' `harms` with these factors, or else from counting faults."""
    if not runs[0].settings.budget:
        return None
    method = budget.SENSITIVITY
    if harms is None or not budget.has_enough_failures(added_error, _budget_shots(runs)):
        harms = [[*budget.by_count(run.simulation.twirled)] for run in runs]
        factors = np.sign(factors).tolist()
        method = budget.FIRST_ORDER
    blame = (
        (_NAMES.get(cause, cause), sites, factor * amount)
        for factor, harm in zip(factors, harms, strict=True)
        for cause, sites, amount in harm
    )
    return budget.summarise(blame, method, steady_error)
