"""A program's schedule as it runs on its target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qudit_compiler.noise.events import Event, read_events
from qudit_compiler.noise.hints import Hints, block_ends
from qudit_compiler.noise.measured import MeasuredGates
from qudit_compiler.noise.noisy import BlockEnd, Disturbance
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.noise.pulses import open_system, pulse_noise
from qudit_compiler.noise.readout_idle import readout_idle_noise
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.pulse import gate_of
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.pulse.solver import Solver, solve
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.gates import pulse_fidelity

TYPICAL_NOISE = PlainNoise("gates", 0.001)  # for decoders that have nothing better


@dataclass(frozen=True, eq=False)
class DeviceRun:
    schedule: Schedule
    events: list[Event]
    hints: Hints | None
    integrator: Integrator
    resting: frozenset[int]  # the sites that start in level 0

    @classmethod
    def of(cls, program: Compiled, solver: Solver = solve) -> DeviceRun:
        native, schedule, platform = program.native, program.schedule, platform_of(program.target)
        assert schedule
        return cls(
            schedule,
            read_events(schedule, native.levels, platform),
            block_ends(native, schedule, platform.feedback),
            Integrator(platform, open_system(native, schedule, platform, solver=solver)),
            frozenset(native.at_rest()),
        )

    def sharing(self, other: DeviceRun) -> DeviceRun:
        """With what a run on the same target has integrated, if their levels and frames agree."""
        mine, theirs = self.integrator.system, other.integrator.system
        agree = mine.levels == theirs.levels and all(
            np.array_equal(own, theirs.reference[site]) for site, own in mine.reference.items()
        )
        return replace(self, integrator=other.integrator) if agree else self

    def integrated_with(self, **changes: Any) -> DeviceRun:
        """The same events on an `OpenSystem` with other fields."""
        system = replace(self.integrator.system, **changes)
        return replace(self, integrator=Integrator(self.integrator.platform, system))

    @cached_property
    def unexplained(self) -> list[tuple[int, Disturbance]]:
        """Return the noise that makes up the measured errors of gates and waits, with its times."""
        platform, table = self.integrator.platform, self.schedule.timetable
        system = replace(self.integrator.system, noise="all")
        whole = (
            self.integrator
            if self.integrator.system.noise == "all"
            else Integrator(platform, system)
        )
        measured, extra = MeasuredGates(platform, system), {}
        for gate, pulse in table.pulses.items():
            if any(platform.measured(gate)):
                fidelity, leakage = pulse_fidelity(pulse, whole)
                extra[gate] = measured.rest(gate, 1 - fidelity - leakage, leakage)
        after_gates = [
            (start + length, Disturbance(channel, op.when))
            for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True)
            for channel in (extra.get(gate_of(op), ()) if extra and op.is_pulse else ())
        ]
        return [*after_gates, *readout_idle_noise(self.events, self.resting, measured)]

    def simulation(self, experiment: Experiment) -> Simulation:
        native, outputs = experiment.native, experiment.output_sites
        timed: list[tuple[int, BlockEnd | Disturbance]] = [*self.unexplained, *(self.hints or [])]
        timed.sort(key=lambda entry: entry[0])
        noisy = pulse_noise(self.events, timed, native, self.integrator, outputs)
        return Simulation(experiment, noisy, has_blocks=self.hints is not None)


def decoders_view(simulation: Simulation) -> PauliCircuit:
    """What a decoder is told: the twirl, if there is one with Paulis of the code's dimension."""
    experiment = simulation.experiment
    has_spare = not simulation.is_twirled and max(experiment.sizes) > experiment.dimension
    if has_spare or not simulation.has_blocks:
        return Simulation.plain(experiment, TYPICAL_NOISE).pauli_circuit
    return simulation.pauli_circuit
