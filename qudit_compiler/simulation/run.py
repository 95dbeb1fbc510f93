"""This module defines a `Run`, which is one program under one noise model.

A run builds the simulation and the tests of success, with their decoders. It also chooses the
engine and the number of shots. Its times are estimated from the program, so that the results do not
depend on the machine's speed.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qudit_compiler.assembly import with_state
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.noise.plain import FileNoise, has_file_heralds
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.logical.source import NO_OBSERVABLE
from qudit_compiler.simulation.decoder_choice import auto_for, heralds_of
from qudit_compiler.simulation.device import DeviceRun, decoders_view
from qudit_compiler.simulation.engines.choice import (
    DEFAULT_SHOTS,
    choose_engine,
    needs_little_memory,
)
from qudit_compiler.simulation.engines.direct import run_direct
from qudit_compiler.simulation.engines.error_analysis import error_model
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Batches, Experiment, Outcomes, Unsuitable
from qudit_compiler.simulation.scoring.estimate import Counts
from qudit_compiler.simulation.scoring.success import SuccessTest, decoded_tests
from qudit_compiler.simulation.settings import SOLVERS, Settings
from qudit_compiler.support.errors import InputError, notice

# The limit on the shots of a run that is given a precision, but no number of shots.
_MOST_SHOTS = {"frames": 10**8, "trajectories": 10**6}
# The time that a run may take where no number of shots is given.
_DEFAULT_US = {"frames": 1e7, "trajectories": 2e7}
_FEWEST_SHOTS = 100  # a limit on time never leaves fewer shots than this
_LEAKED_GATE_US = 0.25  # the decoding time that each entangler on a leaked wire adds to a shot


class Watcher(NamedTuple):
    """A watcher is shown each batch of records, of which it needs the first `rows`."""

    see: Callable[[Outcomes], None]
    rows: int


class Sampler(NamedTuple):
    """A sampler's `batch` runs so many shots, and returns the counts of each test by name.

    The sizes of the batches should grow from `first` to `largest`.
    """

    batch: Callable[[int], dict[str, Counts]]
    first: int
    largest: int


def note_likeliest_table(program: Compiled, tested_with: str) -> None:
    """Give a notice if the corrections were chosen for other faults than those of a test."""
    if program.corrections == "likeliest":
        notice(
            "the corrections are the likeliest under the target's noise, and not under "
            f"{tested_with}; the corrections 'textbook' undo every error that the code can correct"
        )


class Run:
    """A run holds one program under the noise that its `settings` ask for.

    `wanted` names the fidelities to score ("fidelity" or "recovered"), as in `decoded_tests`.
    `like` is another run on the same target, whose integrated pulses are reused. `device` is None
    under plain noise or a file's.
    """

    def __init__(
        self,
        program: Compiled,
        settings: Settings,
        wanted: Collection[str],
        like: Run | None = None,
    ) -> None:
        self.program = program
        self.settings = settings
        self.wanted = wanted
        uses_heralds = settings.heralds and not settings.postselect
        heralds = heralds_of(program, settings.stated) if uses_heralds else ()
        self.experiment = Experiment(program.native, heralds)
        _check(self.experiment, program, settings)
        self.device = None if settings.noise else DeviceRun.of(program, SOLVERS[settings.solver])
        if self.device and like and like.device:
            self.device = self.device.sharing(like.device)
        self.effort = 1.0  # its share of the time that a run takes by default

    @cached_property
    def simulation(self) -> Simulation:
        """Return the experiment with its noisy events."""
        if self.device:
            return self.device.simulation(self.experiment)
        return Simulation.plain(self.experiment, self.settings.stated)

    def of_state(self, state: int) -> Run:
        """Return the run of this memory for another logical value, with the same decoders."""
        other = Run(with_state(self.program, state), self.settings, self.wanted, self)
        values = tuple(each.value for each in other.program.native.observables)
        other.tests = {name: test.expecting(values) for name, test in self.tests.items()}
        return other

    def quicker(self) -> Run:
        """Return this run with the quicker decoders that `auto` has passed over, if any."""
        other = copy(self)
        other.tests = {
            name: replace(test, decoder=test.decoder.quicker or test.decoder)
            if test.decoder
            else test
            for name, test in self.tests.items()
        }
        return other

    @cached_property
    def tests(self) -> dict[str, SuccessTest]:
        """Return the test of success for each wanted fidelity, by name.

        There are none if single shots are neither right nor wrong, as in a circuit that measures
        and declares no observable.
        """
        if not self.experiment.can_succeed:
            return {}
        settings = self.settings
        choice = self.settings.decoder
        return decoded_tests(
            self.experiment,
            self.wanted,
            lambda: decoders_view(self.simulation),
            auto_for(settings.shots, settings.precision) if choice == "auto" else choice,
            postselect=settings.postselect,
            code=self.program.code,
        )

    @property
    def first_test(self) -> SuccessTest:
        """Return the test of the fidelity that is reported first, and that the budget explains."""
        return next(iter(self.tests.values()))

    @property
    def can_fork(self) -> bool:
        """Return whether two such runs fit in memory, and a fork would run only our own code."""
        is_ours = not callable(self.settings.decoder) and self.settings.solver == "native"
        return is_ours and needs_little_memory(self.experiment, self.settings.engine)

    def rows(self, shown: int = 0) -> set[int]:
        """Return the rows of the records that are needed: the first `shown`, and the tests'.

        A run with no tests needs all of the program's records.
        """
        first_rows = shown if self.tests else len(self.experiment.row_of)
        return set(range(first_rows)).union(*(test.rows for test in self.tests.values()))

    def engine(self, shown: int = 0, *, runs: int = 1, is_long: bool = False) -> str:
        """Return the engine for so many `runs` like this one, which share its time."""
        allowed_us = self.effort * _DEFAULT_US["trajectories"]
        rows = self.rows(shown)
        asked = self.settings.engine
        return choose_engine(self.simulation, asked, rows, allowed_us, runs=runs, is_long=is_long)

    def shot_time_us(self, engine: str) -> float:
        """Estimate the time that sampling and decoding one shot takes."""
        return self.simulation.shot_time_us(engine) + self._decoding_us(engine)

    def _decoding_us(self, engine: str) -> float:
        time = sum(test.decoder.decode_time_us for test in self.tests.values() if test.decoder)
        if time and engine == "frames":  # leakage fires detectors that no decoder expects
            time += _LEAKED_GATE_US * self.simulation.frames.leaked_gates
        return time

    def affordable_shots(self, engine: str, work_us: float = 0) -> int:
        """Return the shots that fit into `work_us`, or into the default time if that is longer."""
        allowed = max(work_us, self.effort * _DEFAULT_US.get(engine, 0))
        # The number is rounded to hundreds.
        return max(_FEWEST_SHOTS, int(round(allowed / max(self.shot_time_us(engine), 0.1), -2)))

    def default_shots(self, engine: str) -> int:
        """Return the engine's usual number of shots, or fewer if those would take too long."""
        usual = DEFAULT_SHOTS.get(engine, 0) * (self.effort if engine == "trajectories" else 1)
        return min(round(usual), self.affordable_shots(engine))

    def shots(self, engine: str) -> int:
        """Return the most shots to take. Reaching a precision may end the sampling sooner."""
        if self.settings.precision and self.tests:
            return self.settings.shots or _MOST_SHOTS.get(engine, 0)
        return self.settings.shots or self.default_shots(engine)

    def outcomes(self, engine: str, shots: int, rng: np.random.Generator) -> Batches:
        """Yield all the records of so many shots, batch by batch."""
        if engine == "direct":
            return iter([self._direct()])
        return self.simulation.outcomes(engine, self.rows(), shots, rng)

    def _direct(self) -> Outcomes:
        """Run the engine `direct`, or refuse a program that it cannot run."""
        try:
            if self.device is None:
                raise Unsuitable("it integrates pulses, and plain noise has none")
            schedule = self.device.schedule
            platform = self.device.integrator.platform
            heats = any(map(platform.heating, self.program.native.levels))
            if heats or self.device.unexplained or not schedule.has_pulses:
                raise Unsuitable("it integrates pulses, and takes no measured errors or heating")
            if any(step.op == REMOVAL for step in schedule.instructions):
                raise Unsuitable("it integrates pulses, and a leakage removal has none")
            return run_direct(self.experiment, schedule, platform)
        except Unsuitable as error:
            raise InputError(f"the engine 'direct' cannot run this program: {error}") from None

    def sampler(
        self, engine: str, rng: np.random.Generator, watcher: Watcher | None = None
    ) -> Sampler:
        """Return the sampler that runs and scores batches of shots with this engine."""
        needs_no_records = engine == "frames" and len(self.tests) == 1 and watcher is None
        has_rounds = self.program.native.rounds > 0
        if needs_no_records and has_rounds and self.simulation.pauli_circuit.is_linear:
            return self._fault_sampler(rng)
        rows = self.rows(watcher.rows if watcher else 0)

        def count(shots: int) -> dict[str, Counts]:
            if engine == "direct":
                batch = self._direct()
            else:
                (batch,) = self.simulation.batch(engine, rows, shots, rng)
            if watcher:
                watcher.see(batch._replace(records=self.first_test.without_heralds(batch.records)))
            counts = {name: test.count(batch) for name, test in self.tests.items()}
            if engine in DEFAULT_SHOTS:
                return counts
            return {name: Counts.of_chances(each) for name, each in counts.items()}

        return Sampler(count, *self.simulation.batch_limits(engine, self._decoding_us(engine)))

    def _fault_sampler(self, rng: np.random.Generator) -> Sampler:
        """Return a sampler that draws detectors straight from the error model, with no records."""
        from qudit_compiler.simulation.engines.fault_sampler import FaultSampler

        ((name, test),) = self.tests.items()
        circuit = self.simulation.pauli_circuit
        if test.model and test.model[0] is circuit:
            model = test.model[1]
        else:
            model = error_model(circuit, test.detectors, test.observables)[0]
        noiseless_values = test.values(self.simulation.frames.reference.records[:, None])[0][0]
        faults = FaultSampler(model, noiseless_values)

        def count(shots: int) -> dict[str, Counts]:
            # The error model has no leakage, so every shot is unleaked (True) and has the weight 1.
            return {name: test.count_values(faults.sample(shots, rng), True, np.ones(shots))}

        largest = self.simulation.batch_limits("frames", self._decoding_us("frames"))[1]
        return Sampler(count, 2**10, min(faults.batch, largest))


def _check(experiment: Experiment, program: Compiled, settings: Settings) -> None:
    """Refuse a run that would have nothing to report."""
    native = program.native
    if program.logical and not native.observables:
        raise InputError(NO_OBSERVABLE)
    if not (experiment.can_succeed or native.records):
        raise InputError(
            "the circuit resets a wire and measures nothing, so it has neither a unitary nor "
            "records to compare with; measure its outputs"
        )
    if settings.noise is None and program.schedule is None:
        raise InputError(
            "the program has no pulses to simulate: compile it for a device, or give plain noise"
        )
    if not settings.postselect:
        return
    if isinstance(settings.stated, FileNoise) and has_file_heralds(native):
        raise InputError("postselection cannot see this circuit's heralds, which have no records")
    if native.detectors and not experiment.can_succeed:
        raise InputError("this circuit has no observable for postselection to protect; declare one")
    if not any(detector.postselected for detector in native.detectors):
        if native.ideal.references or not (native.observables and native.ideal.outputs):
            raise InputError("this program has no detectors, so there is nothing to postselect on")
        notice("this preparation has no verifying ancillas, so postselection keeps every shot")
