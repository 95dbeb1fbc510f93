"""One program under one noise model: its simulation, its tests of success, and their scores."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qudit_compiler.device.target import Target
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.device import DeviceRun, decoders_view
from qudit_compiler.simulation.engines.choice import (
    DEFAULT_SHOTS,
    choose_engine,
    needs_little_memory,
)
from qudit_compiler.simulation.engines.direct import run_direct
from qudit_compiler.simulation.engines.error_analysis import error_model
from qudit_compiler.simulation.engines.simulation import Simulation, batch_sizes
from qudit_compiler.simulation.experiment import Batches, Experiment, Unsuitable
from qudit_compiler.simulation.scoring.estimate import Counts, Estimate, estimate
from qudit_compiler.simulation.scoring.success import SuccessTest, decoded_tests
from qudit_compiler.simulation.settings import SOLVERS, Settings
from qudit_compiler.support.errors import InputError, notice

_MOST_SHOTS = {"frames": 10**8, "trajectories": 10**6}  # when a precision is asked for
_DEFAULT_US, _FEWEST_SHOTS = 1e7, 500  # of a run with the default number of shots


class Run:
    """`wanted` names the figures, as in `decoded_tests`. A run `like` it is on the same target."""

    def __init__(
        self,
        program: Compiled,
        settings: Settings,
        wanted: Collection[str],
        like: Run | None = None,
    ) -> None:
        self.program, self.settings, self.wanted = program, settings, wanted
        self.experiment = Experiment(program.native)
        _check(self.experiment, program, settings)
        self.device = None if settings.noise else DeviceRun.of(program, SOLVERS[settings.solver])
        if self.device and like and like.device:
            self.device = self.device.sharing(like.device)
        self.usual_shots = DEFAULT_SHOTS

    @cached_property
    def simulation(self) -> Simulation:
        if self.device:
            return self.device.simulation(self.experiment)
        return Simulation.plain(self.experiment, self.settings.stated)

    def on(self, target: Target) -> Run:
        """On another device, with this one's decoders."""
        other = Run(replace(self.program, target=target), self.settings, self.wanted)
        other.tests = self.tests
        return other

    @cached_property
    def tests(self) -> dict[str, SuccessTest]:
        if not self.experiment.can_succeed:
            return {}
        return decoded_tests(
            self.experiment,
            self.wanted,
            lambda: decoders_view(self.simulation),
            self.settings.decoder,
            postselect=self.settings.postselect,
        )

    @cached_property
    def middle(self) -> slice:
        """Return the decoder's detectors of all rounds but the first and the last."""
        native = self.program.native
        read = (each for each in native.detectors if each.decoded or self.settings.postselect)
        inside = [index for index, each in enumerate(read) if 1 < each.round < native.rounds]
        return slice(inside[0], inside[-1] + 1) if inside else slice(0, 0)

    @property
    def can_fork(self) -> bool:
        """Whether two such runs fit in memory, and no code of the user's would run in a fork."""
        is_ours = isinstance(self.settings.decoder, str) and self.settings.solver == "native"
        return is_ours and needs_little_memory(self.experiment, self.settings.engine)

    def rows(self, shown: int = 0) -> set[int]:
        """The records that are needed, with the first `shown`."""
        own = shown if self.tests else len(self.experiment.row_of)
        return set(range(own)).union(*(test.rows for test in self.tests.values()))

    def engine(self, shown: int = 0, *, is_long: bool = False) -> str:
        return choose_engine(
            self.simulation, self.settings.engine, self.rows(shown), is_long=is_long
        )

    @property
    def microseconds(self) -> float:
        """Roughly, for a shot."""
        decoding = sum(test.decoder.microseconds for test in self.tests.values() if test.decoder)
        return decoding + 0.01 * self.experiment.rows

    def affordable_shots(self, work_us: float = 0) -> int:
        """In that time, or in the time that any run may take."""
        shots = max(work_us, _DEFAULT_US) / max(self.microseconds, 0.1)
        return max(_FEWEST_SHOTS, int(round(shots, -2)))

    def default_shots(self, engine: str) -> int:
        return min(self.usual_shots.get(engine, 0), self.affordable_shots())

    def shots(self, engine: str) -> int:
        if self.settings.precision and self.tests:
            return self.settings.shots or _MOST_SHOTS.get(engine, 0)
        return self.settings.shots or self.default_shots(engine)

    def outcomes(
        self, engine: str, shots: int, rng: np.random.Generator, shown: int = 0
    ) -> Batches:
        if engine != "direct":
            return self.simulation.outcomes(engine, self.rows(shown), shots, rng)
        try:
            if self.device is None:
                raise Unsuitable("it integrates pulses, and plain noise has none")
            schedule, platform = self.device.schedule, self.device.integrator.platform
            heats = any(map(platform.heating, self.program.native.levels))
            if heats or self.device.unexplained or not schedule.has_pulses:
                raise Unsuitable("it integrates pulses, and takes no measured errors or heating")
            return iter([run_direct(self.experiment, schedule, platform)])
        except Unsuitable as error:
            raise InputError(f"the engine 'direct' cannot run this program: {error}") from None

    def score(
        self,
        engine: str,
        shots: int,
        precision: float | None,
        rng: np.random.Generator,
        batches: Batches | None = None,
    ) -> dict[str, Estimate]:
        """Of the `batches`, if their records are needed elsewhere too."""
        is_single = engine == "frames" and len(self.tests) == 1 and batches is None
        is_single = is_single and self.program.native.rounds > 0
        if is_single and self.simulation.pauli_circuit.is_linear:
            counts = self._from_faults(shots, rng)
        else:
            counts = (
                {name: test.count(batch, self.middle) for name, test in self.tests.items()}
                for batch in batches or self.outcomes(engine, shots, rng)
            )
        return estimate(counts, engine in DEFAULT_SHOTS, precision)

    def _from_faults(self, shots: int, rng: np.random.Generator) -> Iterator[dict[str, Counts]]:
        from qudit_compiler.simulation.engines.fault_sampler import FaultSampler

        ((name, test),), circuit = self.tests.items(), self.simulation.pauli_circuit
        if test.model and test.model[0] is circuit:
            model = test.model[1]
        else:
            model = error_model(circuit, test.detectors, test.observables)[0]
        sampler = FaultSampler(
            model, test.values(self.simulation.frames.reference[0][:, None])[0][0]
        )
        for size in batch_sizes(shots, 2**10, sampler.batch, growth=2):
            yield {name: test.count_values(sampler.sample(size, rng), True, None, self.middle)}


def _check(experiment: Experiment, program: Compiled, settings: Settings) -> None:
    """Refuse a run that would have nothing to report."""
    native = program.native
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
    if native.detectors and not experiment.can_succeed:
        raise InputError("this circuit has no observable for postselection to protect; declare one")
    if not any(detector.postselected for detector in native.detectors):
        if native.ideal.references or not (native.observables and native.ideal.outputs):
            raise InputError("this program has no detectors, so there is nothing to postselect on")
        notice("this preparation has no verifying ancillas, so postselection keeps every shot")
