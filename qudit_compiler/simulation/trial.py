"""This is a quick and rough steady error, by which the compiler compares ways to run a memory."""

from __future__ import annotations

import math

import numpy as np

from qudit_compiler.assembly import with_rounds
from qudit_compiler.decoding.decoders import QUICK
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.lengths import build_time_us, longest_lifetime_ns
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.sampling import score
from qudit_compiler.simulation.settings import Settings

_SHORT, _LEAST_LONG = 2, 6  # rounds
_BUILD_US, _SAMPLING_US = 2.5e6, 5e5  # of the longer run
_MOST_SHOTS, _PRECISION = 100_000, 0.03
_LONG_AMPLITUDE = 0.4  # to which the logical state is planned to fade in the longer run
_SETTINGS = Settings(decoder=QUICK._replace(allow_lookup=False), heralds=False)


def trial_error(memory: Compiled) -> tuple[float, float]:
    """Return how fast the logical state fades in a round, and the standard error of that.

    It is the slope up to a run that lasts a T1, so that leakage builds up, if time allows.
    """
    rng = np.random.default_rng(0)

    def sampled(rounds: int, like: Run | None) -> tuple[Run, float, float]:
        """Return a run, minus the logarithm of its mean amplitude, and the error of that."""
        run = Run(with_rounds(memory, rounds, random_state=True), _SETTINGS, ["recovered"], like)
        shots = int(np.clip(_SAMPLING_US / run.shot_time_us("frames"), 1000, _MOST_SHOTS))
        (result,) = score(
            [run], "frames", shots, lambda r: r.reaches(_PRECISION), rng
        ).mean.values()
        mixed = 1 - float(run.first_test.d) ** -len(run.first_test.observables)
        amplitude = max(1 - (1 - result.value) / mixed, 1e-3)
        return run, -math.log(amplitude), max(result.stderr, 1 / shots) / mixed / amplitude

    short, early, early_noise = sampled(_SHORT, None)
    assert short.device
    rounds, schedule = short.program.native.rounds, short.device.schedule
    stretch = min(
        longest_lifetime_ns(short) / (schedule.duration * schedule.dt_ns),
        _BUILD_US / build_time_us(short),
        -math.log(_LONG_AMPLITUDE) / max(early, 1e-9),
    )
    long, late, late_noise = sampled(max(_LEAST_LONG, round(stretch * rounds)), short)
    added = long.program.native.rounds - rounds
    return (late - early) / added, math.hypot(early_noise, late_noise) / added
