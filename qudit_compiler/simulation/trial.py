"""This module gives a quick and rough estimate of a memory's steady error per round.

The compiler uses it to compare ways of removing leakage. As in `steady`, it is the slope between a
shorter and a longer run. A run's *amplitude* is 1 if the logical state is intact, and 0 if it is
fully mixed.
"""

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

_SHORT = 2  # the rounds of the shorter run
_LEAST_LONG = 6  # the fewest rounds of the longer run
_BUILD_US = 2.5e6  # the time that building the longer run may take
_SAMPLING_US = 5e5  # the time that sampling each run may take
_MOST_SHOTS = 100_000  # the limit on the shots of each run
_PRECISION = 0.03  # the relative standard error at which sampling stops
_LONG_AMPLITUDE = 0.4  # the amplitude that is planned for the end of the longer run
_SETTINGS = Settings(decoder=QUICK._replace(allow_lookup=False), heralds=False)


def trial_error(memory: Compiled) -> tuple[float, float]:
    """Return how fast the logical state fades in a round, and the standard error of that.

    The rate is the slope of -ln(amplitude) between two runs. The longer run lasts one T1 so that
    leakage builds up, unless it would take too long to build or the state fades sooner. It has at
    least `_LEAST_LONG` rounds in any case.
    """
    rng = np.random.default_rng(0)

    def sampled(rounds: int, like: Run | None) -> tuple[Run, float, float]:
        """Return a run, minus the logarithm of its mean amplitude, and the error of that."""
        run = Run(with_rounds(memory, rounds, random_state=True), _SETTINGS, ["recovered"], like)
        shots = int(np.clip(_SAMPLING_US / run.shot_time_us("frames"), 1000, _MOST_SHOTS))
        scores = score([run], "frames", shots, lambda so_far: so_far.reaches(_PRECISION), rng)
        (result,) = scores.mean.values()
        mixed = 1 - float(run.first_test.d) ** -len(run.first_test.observables)
        amplitude = max(1 - (1 - result.value) / mixed, 1e-3)
        return run, -math.log(amplitude), max(result.stderr, 1 / shots) / mixed / amplitude

    short, early, early_stderr = sampled(_SHORT, None)
    assert short.device
    rounds = short.program.native.rounds
    schedule = short.device.schedule
    # The longer run is so many times as long as the shorter.
    stretch = min(
        longest_lifetime_ns(short) / (schedule.duration * schedule.dt_ns),
        _BUILD_US / build_time_us(short),
        -math.log(_LONG_AMPLITUDE) / max(early, 1e-9),
    )
    long, late, late_stderr = sampled(max(_LEAST_LONG, round(stretch * rounds)), short)
    added_rounds = long.program.native.rounds - rounds
    return (late - early) / added_rounds, math.hypot(early_stderr, late_stderr) / added_rounds
