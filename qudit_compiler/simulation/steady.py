"""What one more round adds to a long memory experiment: the slope between two longer runs.

Round by round the logical error walks among its classes, so each Fourier component of their
distribution falls as A x^r, where A holds all that the first and last rounds do differently. Then

    e = 1 - the mean of x over the components,    x = (f(r_2) / f(r_1))^(1 / (r_2 - r_1))

For one qubit in one basis that is the experiments' 1 - 2 P(r) = A (1 - 2 e)^r.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.pauli import fourier_matrix
from qudit_compiler.assembly import with_rounds
from qudit_compiler.decoding.decoders import AS_IF_LONG, LOOKUP
from qudit_compiler.simulation.distance import FaultModel
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.scoring.estimate import Estimate, NoneKept
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

_LEAKY_ROUNDS = 10  # of the shorter run on a device, so that leakage has built up
_FADED = 0.6  # a component that falls below this in the shorter run is lost in the longer one
_PRECISION = 0.025  # of the slope, where neither shots nor a precision are asked for
_DRAWS = 1000


class Length(NamedTuple):
    """The result of a run with so many rounds."""

    rounds: int
    result: Estimate
    duration_ns: float
    detection_fraction: float | None

    @classmethod
    def of(cls, run: Run, result: Estimate) -> Length:
        schedule, watched = run.device and run.device.schedule, run.middle.stop - run.middle.start
        fraction = result.counts.fired / result.counts.total / watched if watched else None
        duration = schedule.duration * schedule.dt_ns if schedule else 0.0
        return cls(run.program.native.rounds, result, duration, fraction)


@dataclass(frozen=True)
class Steady:
    error: float
    interval: tuple[float, float]
    rounds: tuple[int, int]
    round_ns: float
    detection_fraction: float | None
    engine: str | None  # of the other runs


def steady_error(run: Run, requested: Length, rng: np.random.Generator) -> Steady:
    """Sample the program's repeated block at two other lengths, and return the slope."""
    runs = _Runs(run, requested, rng)
    if runs.are_independent:
        one = runs.length(1)  # a round that comes with a backward one has no run of its own
        if one.rounds == 1:
            low, high = one.result.interval()
            return Steady(1 - one.result.value, (1 - high, 1 - low), (0, 1), 0, None, runs.engine)
    short, long = runs.pair()
    added = long.rounds - short.rounds

    def error(first: Array, second: Array) -> Array:
        before, after = first @ runs.characters.T, second @ runs.characters.T
        ratios = after / np.where(np.abs(before) > 1e-9, before, 1e-9)
        ratios = np.where(ratios.real > 0, ratios, 0) ** (1 / added)
        return np.asarray(np.clip(1 - ratios.real @ runs.weights, 0, 1))

    value = float(error(*(e.result.counts.classes / e.result.counts.kept for e in (short, long))))
    low, high = np.quantile(error(*(_draws(e.result, rng) for e in (short, long))), [0.025, 0.975])
    return Steady(
        value,
        (min(float(low), value), max(float(high), value)),
        (short.rounds, long.rounds),
        (long.duration_ns - short.duration_ns) / added,
        long.detection_fraction,
        runs.engine,
    )


class _Runs:
    """The same experiment at other lengths. All have the decoder that a long run would have."""

    def __init__(self, run: Run, requested: Length, rng: np.random.Generator) -> None:
        (test,), settings = run.tests.values(), run.settings
        self.run, self.requested, self.rng, plain = run, requested, rng, settings.plain
        self.characters, self.weights = _characters(
            test.d, len(test.observables), len(requested.result.counts.classes)
        )
        self.are_independent = bool(run.program.code and plain and not plain.on_gates)
        self.engine: str | None = None
        self.is_alike = not run.program.injected  # whether the run can stand for one
        if settings.decoder == "auto" and not self.are_independent:
            settings = replace(settings, decoder=AS_IF_LONG)
            self.is_alike &= not (test.decoder and test.decoder.name == LOOKUP)
        self.other = lru_cache(1)(
            lambda rounds: Run(with_rounds(run.program, rounds), settings, run.wanted, run)
        )

    def pair(self) -> tuple[Length, Length]:
        rounds = self._first_choice()
        while True:
            try:
                left = self._left(short := self.length(rounds))
            except NoneKept:
                if rounds == 1:
                    raise
                left = 1e-3
            if left >= _FADED or rounds == 1:
                break
            rounds = max(1, int(rounds * math.log(0.7) / math.log(left)))
        rounds = short.rounds
        # On a device, the run itself may have had another engine.
        serves = self.is_alike and not self.run.device and self._left(self.requested) > _FADED**3
        is_long = serves and self.requested.rounds >= max(2 * rounds - 1, rounds + 4)
        return short, self.requested if is_long else self.length(3 * rounds)

    def length(self, rounds: int) -> Length:
        """Unless both shots and a precision are asked for, its work follows the run's own."""
        if rounds == self.requested.rounds and self.is_alike and not self.run.device:
            return self.requested
        run, settings = self.other(rounds), self.run.settings
        # Both lengths have one engine.
        self.engine = engine = self.engine or run.engine(is_long=not self.are_independent)
        if reason := run.simulation.objection(engine, run.rows()):
            raise InputError(f"the engine {engine!r} cannot run {rounds} rounds: {reason}")
        precision = settings.precision
        shots = run.shots(engine)
        if not (precision and settings.shots):
            work = self.requested.result.shots * self.run.microseconds * (2 if precision else 0.25)
            shots = min(shots, run.affordable_shots(work))
        # The slope's relative error is about 1.6 times that of each run.
        precision = precision or (None if settings.shots else _PRECISION)
        (result,) = run.score(engine, shots, precision and precision / 1.6, self.rng).values()
        return Length.of(run, result)

    def _first_choice(self) -> int:
        """Half the distance, as the logical operators show it, is past the effects of the ends."""
        run = self.run if self.is_alike else self.other(2)
        code, (test,) = run.program.code, run.tests.values()
        if run.simulation.objection("frames", ()) or (test.decoder and not test.decoder.is_linear):
            return 2
        if code:
            distance = max(int(each.support.sum(1).min()) for each in (code.xs, code.zs))
        else:
            found = (model := FaultModel.of(run.program)) and model.lightest()
            distance = found.bounds.upper if found else 0
        return max(2, (distance + 1) // 2, _LEAKY_ROUNDS * bool(run.device))

    def _left(self, length: Length) -> float:
        """Return what is left of the weakest component, or of the shots that are kept."""
        counts = length.result.counts
        least = np.abs(self.characters @ counts.classes).min() / counts.kept
        return float(max(min(least, math.sqrt(length.result.kept)), 1e-3))


def _characters(d: int, observables: int, classes: int) -> tuple[Array, Array]:
    """Each component's factor on each class, and its weight in the mean.

    Where the classes are too many to count apart, all but the first are taken as equally likely.
    """
    if classes == d**observables:
        return fourier_matrix((d,) * observables), np.full(classes, 1 / classes)
    share = float(d) ** -observables
    return np.array([[1, 1], [1, -share / (1 - share)]], complex), np.array([share, 1 - share])


def _draws(result: Estimate, rng: np.random.Generator) -> Array:
    """Chances of the classes that the counts allow, from Jeffreys' prior for failing at all."""
    classes = result.counts.classes
    if not result.shots:
        return np.tile(classes / classes.sum(), (_DRAWS, 1))
    prior = np.append(0.5, np.full(len(classes) - 1, 0.5 / (len(classes) - 1)))
    return rng.dirichlet(classes + prior, _DRAWS)
