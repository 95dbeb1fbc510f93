"""This module runs a memory experiment at other lengths, and chooses the two for its slope.

On a device a round's error settles only once leakage has built up and the data's levels have
relaxed, which takes a few T1. So the shorter run lasts that long, unless the logical state fades
sooner or such a run would take too long to build.

`steady` takes the slope between the two runs, and gives the equation. A *class* is one of the
logical errors that a shot can end with. A *component* is a Fourier component of the distribution of
classes. Its *amplitude* is 1 with no errors, and fades towards 0 round by round.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.pauli import fourier_matrix
from qudit_compiler.assembly import with_rounds
from qudit_compiler.decoding.decoders import ACCURATE, LOOKUPS, QUICK, Auto, is_too_wide
from qudit_compiler.simulation.decoder_choice import auto_for
from qudit_compiler.simulation.distance import FaultModel
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.sampling import score
from qudit_compiler.simulation.scoring.estimate import Estimate, NoneKept
from qudit_compiler.simulation.settings import USUAL_PRECISION
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

_LIFETIMES = 3  # the length that the shorter run aims at, in units of T1
_FEWEST_LIFETIMES = 1  # the length after which its error counts as settled, in units of T1
_TRIAL_ROUNDS = 6  # the rounds of a trial run, which measures how fast the logical state fades
_TRIAL_SHOTS = 4000  # the shots of that run
_PLANNED_AMPLITUDE = 0.55  # the smallest amplitude that is planned for the end of the shorter run
_LEAST_AMPLITUDE = 0.33  # if the shorter run ends below this, it is repeated with fewer rounds
_LONG_AMPLITUDE = 0.15  # the smallest amplitude that is planned for the end of the longer run
_FADED_AMPLITUDE = 0.7  # below it, the state does not last long enough for more to build up
_WORTH_REPEATING = 1.3  # the least factor by which the shorter run is made longer
_BUILD_US = 2e7  # the time for compiling and twirling both runs, and for building their decoders
_FEW_SHOTS = 5000  # a user who asks for fewer wants a quick answer, so that time is cut too
# The building time for one op of a twirled circuit, divided by the square of the dimension.
_OP_US = 60


class Length(NamedTuple):
    """This is the result of a run with so many rounds.

    `duration_ns` is 0 under plain noise or a file's. `detection_fraction` is the mean rate at which
    the detectors fire between the first round and the last, or None if there are no such detectors.
    """

    rounds: int
    result: Estimate
    engine: str
    duration_ns: float
    detection_fraction: float | None

    @classmethod
    def of(cls, run: Run, result: Estimate, engine: str) -> Length:
        """Return a run's `result` together with its rounds, duration and detection fraction."""
        schedule = run.device.schedule if run.device else None
        rounds = run.program.native.rounds
        duration = schedule.duration * schedule.dt_ns if schedule else 0.0
        detectors = next(reversed(run.tests.values())).declared if run.tests else ()
        middle = [index for index, each in enumerate(detectors) if 1 < each.round < rounds]
        counts = result.counts
        fraction = float(counts.fired[middle].mean() / counts.total) if middle else None
        return cls(rounds, result, engine, duration, fraction)


class Lengths:
    """This builds and samples the `requested` run's experiment with other numbers of rounds.

    All lengths have the decoder of a long run. With `is_mean`, the requested result is a mean over
    the logical values, and so are the results at other lengths. The rounds `are_independent` if
    plain noise strikes only the data of a code, and then one round gives the steady error.
    """

    def __init__(
        self, run: Run, requested: Length, rng: np.random.Generator, *, is_mean: bool
    ) -> None:
        (test,) = run.tests.values()
        settings = run.settings
        self.run = run
        self.requested = requested
        self.rng = rng
        plain = settings.plain
        self.characters, self.weights = _characters(
            test.d, len(test.observables), len(requested.result.counts.classes)
        )
        self.are_independent = bool(run.program.code and plain and not plain.on_gates)
        self.engine: str | None = None
        self.is_mean = is_mean
        self._other = lru_cache(2)(self._lengthened)
        self.settings = settings
        # The requested run may differ from these in an injected error, or in its decoder.
        self.has_same_decoding = not run.program.injected
        is_auto = settings.decoder == "auto" or isinstance(settings.decoder, Auto)
        if is_auto and test.decoder and not self.are_independent:
            self.has_same_decoding &= self._choose_decoder() == test.decoder.name
        # On a device the requested run may also have had another engine.
        self.reuses_requested = self.has_same_decoding and not run.device

    def _lengthened(self, rounds: int) -> Run:
        """Build the run with at least so many rounds."""
        program = with_rounds(self.run.program, rounds, random_state=self.is_mean)
        return Run(program, self.settings, self.run.wanted, self.run)

    def _choose_decoder(self) -> str:
        """Settle what `auto` takes for all lengths, and return that decoder's name."""
        settings = self.settings
        requested_test = self.run.first_test
        assert requested_test.decoder
        auto = settings.decoder
        if not isinstance(auto, Auto):  # without a precision, the runs take no more than their time
            auto = auto_for(settings.shots if settings.precision else None, settings.precision)
        if requested_test.model and is_too_wide(requested_test.model[1]):
            self.settings = replace(settings, decoder=QUICK._replace(allow_lookup=False))
            name = requested_test.decoder.name
            return "" if name in LOOKUPS else name  # the other lengths never get a lookup
        self.settings = replace(settings, decoder=auto._replace(allow_lookup=False))
        decoder = self._other(_TRIAL_ROUNDS).first_test.decoder
        assert decoder
        auto = ACCURATE if decoder.quicker else QUICK
        self.settings = replace(settings, decoder=auto._replace(allow_lookup=False))
        return decoder.name

    def at(self, rounds: int) -> Run:
        """Return the run with so many rounds, or with as few more as its block allows."""
        return (
            self.run
            if self.reuses_requested and rounds == self.requested.rounds
            else self._other(rounds)
        )

    def shorter(self) -> tuple[int, Length, bool]:
        """Choose and sample the shorter run.

        Return the rounds to ask of `at`, their result, and whether the error has settled.
        """
        rounds, most, settling = self._first_choice()
        while True:
            try:
                amplitude = self.least_amplitude((short := self.sampled(rounds)).result)
            except NoneKept:
                if rounds == 1:
                    raise
                # No shot was kept, which counts as a state that has faded completely.
                amplitude = 1e-3
            if amplitude < _LEAST_AMPLITUDE and rounds > 1:
                rounds = most = max(1, int(_rounds_until(_PLANNED_AMPLITUDE, rounds, amplitude)))
                continue
            # A logical state may fade far more slowly than its first rounds suggest.
            more = int(min(most, _rounds_until(_LEAST_AMPLITUDE, rounds, amplitude)))
            if more < _WORTH_REPEATING * rounds:
                return rounds, short, rounds >= settling or amplitude < _FADED_AMPLITUDE
            rounds = more

    def longer(self, short: Length) -> int:
        """Return the rounds of the longer run: two to three times those of the `short` one.

        If the requested run is long enough and can be reused, return its rounds instead.
        """
        is_long = self.requested.rounds >= max(2 * short.rounds - 1, short.rounds + 4)
        if (
            self.reuses_requested
            and is_long
            and self.least_amplitude(self.requested.result) > _LONG_AMPLITUDE
        ):
            return self.requested.rounds
        faded = _rounds_until(_LONG_AMPLITUDE, short.rounds, self.least_amplitude(short.result))
        return math.ceil(min(max(faded, 2 * short.rounds), 3 * short.rounds))

    def sampled(self, rounds: int) -> Length:
        """Sample the run with so many rounds, and return its result.

        Its work is capped, unless the user has given both the shots and a precision.
        """
        run = self.at(rounds)
        settings = self.run.settings
        requested = self.requested
        if run is self.run:
            return requested
        # Both lengths have one engine.
        self.engine = engine = self.engine or run.engine(is_long=not self.are_independent)
        if reason := run.simulation.unsupported_reason(engine, run.rows()):
            raise InputError(f"the engine {engine!r} cannot run {rounds} rounds: {reason}")
        precision = settings.precision
        shots = run.shots(engine)
        if not (precision and settings.shots):
            work = requested.result.shots * self.run.shot_time_us(requested.engine)
            shots = min(shots, run.affordable_shots(engine, work * (2 if precision else 0.25)))
        precision = precision or (None if settings.shots else USUAL_PRECISION)

        def is_enough(result: Estimate) -> bool:
            """Return whether the slope will have the precision.

            The slope errs about twice as much as the logarithm of each run's amplitude.
            """
            amplitude = max(self.mean_amplitude(result), 1e-3)
            spread = result.stderr / (1 - self.weights[0]) / amplitude
            return bool(precision and 2 * spread <= -precision * math.log(amplitude))

        (result,) = score([run], engine, shots, is_enough, self.rng).mean.values()
        return Length.of(run, result, engine)

    def least_amplitude(self, result: Estimate) -> float:
        """Return the smallest amplitude of any component.

        With postselection, return the square root of the share of shots that are kept, if that is
        less.
        """
        least = np.abs(self.characters @ result.counts.classes).min() / result.counts.kept
        kept = result.kept if self.settings.postselect else 1  # else it does not fall with time
        return float(max(min(least, self.mean_amplitude(result), math.sqrt(kept)), 1e-3))

    def mean_amplitude(self, result: Estimate) -> float:
        """Return the mean of the components that fade. It is negative if a guess does better."""
        return float(1 - (1 - result.value) / (1 - self.weights[0]))

    def _first_choice(self) -> tuple[int, int, float]:
        """Return three numbers of rounds for the shorter run.

        They are the rounds to try first, the most rounds that are worth running, and the rounds
        after which the error counts as settled.
        """
        if self.run.device:
            run = self.at(_TRIAL_ROUNDS)
        else:
            run = self.run if self.has_same_decoding else self.at(2)
        (test,) = run.tests.values()
        if run.simulation.unsupported_reason("frames", ()) or (
            test.decoder and not test.decoder.is_linear
        ):
            rounds = max(2, self.requested.rounds // 2 if run.device else 0)
            return rounds, rounds, math.inf if run.device else 0
        # So many rounds are past the effects of the preparation and the last readout.
        fewest = max(2, (_distance(self.run) + 1) // 2)
        if not run.device:
            return fewest, fewest, 0
        try:
            (trial,) = score([run], "frames", _TRIAL_SHOTS, None, self.rng).mean.values()
        except NoneKept:
            return fewest, fewest, 0
        rounds = run.program.native.rounds
        until_faded = _rounds_until(_PLANNED_AMPLITUDE, rounds, self.least_amplitude(trial))
        t1_in_rounds = (
            rounds * longest_lifetime_ns(run) / Length.of(run, trial, "frames").duration_ns
        )
        build_us_per_round = build_time_us(run) / rounds
        effort = min(1, (self.run.settings.shots or math.inf) / _FEW_SHOTS)
        # The two runs together have up to four times the rounds of the shorter one.
        affordable = max(effort * _BUILD_US / build_us_per_round / 4, self.requested.rounds / 2)
        most = max(fewest, round(min(_LIFETIMES * t1_in_rounds, affordable)))
        return max(fewest, round(min(most, until_faded))), most, _FEWEST_LIFETIMES * t1_in_rounds


def build_time_us(run: Run) -> float:
    """Estimate the time for compiling and twirling a run on a device, and building its decoder."""
    return _OP_US * run.first_test.d**2 * len(run.simulation.pauli_circuit.ops)


def _rounds_until(wanted: float, rounds: int, amplitude: float) -> float:
    """Return when a component falls to the `wanted` amplitude, if it goes on fading as it has."""
    return rounds * math.log(wanted) / min(math.log(amplitude), -1e-9)


def _distance(run: Run) -> int:
    """Return a rough distance, from which the rounds of the shorter run are chosen.

    For a code, that is the weight of its lightest listed logical X or of its lightest listed
    logical Z, whichever is greater. For a circuit, it is the size of the smallest undetected
    logical error that is found, or 0 if none is.
    """
    if code := run.program.code:
        return max(int(each.support.sum(1).min()) for each in (code.xs, code.zs))
    model = FaultModel.of(run.program)
    lightest = model.lightest() if model else None
    return lightest.bounds.upper if lightest else 0


def longest_lifetime_ns(run: Run) -> float:
    """Return the longest T1 of the levels in use, and of the level that each site leaks to."""
    assert run.device
    system = run.device.integrator.system
    rates = [system.models[site].decay.jumps.sum(0)[system.kept(site)] for site in system.levels]
    return float(1 / min((rate for each in rates for rate in each if rate > 0), default=1e-30))


def _characters(d: int, observables: int, classes: int) -> tuple[Array, Array]:
    """Return each component's factor on each class, and its weight in the mean.

    The factors are the characters of the discrete Fourier transform over the observables' values.
    Where the classes are too many to count apart, all but the first are taken as equally likely.
    """
    if classes == d**observables:
        return fourier_matrix((d,) * observables), np.full(classes, 1 / classes)
    share = float(d) ** -observables
    return np.array([[1, 1], [1, -share / (1 - share)]], complex), np.array([share, 1 - share])
