"""This module binds the target's noise to a program's schedule, to give a `Simulation`.

The schedule's instructions are read into events. Their noise comes from integrating the pulses, and
from the errors that were measured on the target.
"""

from __future__ import annotations

from contextlib import suppress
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
from qudit_compiler.pulse.pulse import Pulse, gate_of
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.pulse.solver import Solver, solve
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.gates import pulse_fidelity
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

# The noise that a decoder assumes if it has no better model.
TYPICAL_NOISE = PlainNoise("gates", 0.001)


@dataclass(frozen=True, eq=False)
class DeviceRun:
    """This holds a schedule as it runs on its target: its events, and their integrator.

    `hints` says when each block (the native ops of one gate) ends, which the twirl needs. It is
    None if an edit of the schedule has made blocks overlap. If the pulses were calibrated for
    another device, `as_calibrated` integrates them there, with no noise.
    """

    schedule: Schedule
    events: list[Event]
    hints: Hints | None
    integrator: Integrator
    resting: frozenset[int]  # the sites that start in level 0
    as_calibrated: Integrator | None = None

    @classmethod
    def of(cls, program: Compiled, solver: Solver = solve) -> DeviceRun:
        """Return the run of a program that has a schedule. No pulse is integrated yet."""
        native = program.native
        schedule = program.schedule
        platform = platform_of(program.target)
        assert schedule
        return cls(
            schedule,
            read_events(schedule, native.levels, platform),
            block_ends(native, schedule, platform.feedback),
            Integrator(platform, open_system(native, schedule, platform, solver=solver)),
            frozenset(native.at_rest()),
            _as_calibrated(program),
        )

    def sharing(self, other: DeviceRun) -> DeviceRun:
        """Return this run with the integrator of another run on the same target, if possible.

        That reuses the channels which it has integrated. The two runs must agree in their working
        levels and their rotating frames.
        """
        mine = self.integrator.system
        theirs = other.integrator.system
        agree = mine.levels == theirs.levels and all(
            np.array_equal(reference, theirs.reference[site])
            for site, reference in mine.reference.items()
        )
        return replace(self, integrator=other.integrator) if agree else self

    def integrated_with(self, **changes: Any) -> DeviceRun:
        """Return the same events, with these fields of the integrator's `OpenSystem` changed."""
        system = replace(self.integrator.system, **changes)
        return replace(self, integrator=Integrator(self.integrator.platform, system))

    @cached_property
    def unexplained(self) -> list[tuple[int, Disturbance]]:
        """Return the noise that must be added to reach the measured errors of gates and waits.

        Each disturbance comes with its time, in samples of the schedule. Those of gates follow the
        compiler's timetable, so an edit of the instructions does not move, add or remove them.
        """
        platform = self.integrator.platform
        table = self.schedule.timetable
        system = replace(self.integrator.system, noise="all")
        with_all_noise = (
            self.integrator
            if self.integrator.system.noise == "all"
            else Integrator(platform, system)
        )
        measured = MeasuredGates(platform, system)
        extra_channels = {}
        for gate, pulse in table.pulses.items():
            if any(platform.measured(gate)):
                explained = _error_and_leakage(pulse, with_all_noise) - self._from_drift(pulse)
                extra_channels[gate] = measured.rest(gate, *explained.clip(0).tolist())
        after_gates = [
            (start + length, Disturbance(channel, op.when))
            for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True)
            for channel in (
                extra_channels.get(gate_of(op), ()) if extra_channels and op.is_pulse else ()
            )
        ]
        return [*after_gates, *readout_idle_noise(self.events, self.resting, measured)]

    @cached_property
    def _noiseless(self) -> Integrator:
        return self.integrated_with(noise="none").integrator

    def _from_drift(self, pulse: Pulse) -> Array:
        """Return the error and the leakage that a pulse has because it was made for another device.

        Measured errors are those of calibrated gates, so these come on top of them.
        """
        if self.as_calibrated is None:
            return np.zeros(2)
        now = _error_and_leakage(pulse, self._noiseless)
        return np.asarray(np.maximum(now - _error_and_leakage(pulse, self.as_calibrated), 0))

    def simulation(self, experiment: Experiment) -> Simulation:
        """Return the simulation of the experiment under this device's noise."""
        native = experiment.native
        outputs = experiment.output_sites
        timed: list[tuple[int, BlockEnd | Disturbance]] = [*self.unexplained, *(self.hints or [])]
        timed.sort(key=lambda entry: entry[0])
        noisy = pulse_noise(self.events, timed, native, self.integrator, outputs)
        return Simulation(experiment, noisy, has_blocks=self.hints is not None)


def _as_calibrated(program: Compiled) -> Integrator | None:
    """Return a noiseless integrator for the device that the pulses were made for, if another."""
    original = program.calibrated_for
    if program.schedule and original and original is not program.target:
        with suppress(InputError):  # an edited target.toml may lack what pulses need
            if (platform := platform_of(original)).has_pulses:
                system = open_system(program.native, program.schedule, platform, noise="none")
                return Integrator(platform, system)
    return None


def _error_and_leakage(pulse: Pulse, integrator: Integrator) -> Array:
    """Return a pulse's infidelity apart from leakage, and its leakage."""
    fidelity, leakage = pulse_fidelity(pulse, integrator)
    return np.array([1 - fidelity - leakage, leakage])


def decoders_view(simulation: Simulation) -> PauliCircuit:
    """Return the noisy Pauli circuit from which a decoder's error model is made.

    That is the twirl of the simulation, if the simulation can be twirled into Paulis of the code's
    dimension. Otherwise it is the program under `TYPICAL_NOISE`.
    """
    experiment = simulation.experiment
    has_spare_levels = not simulation.is_twirled and max(experiment.sizes) > experiment.dimension
    if has_spare_levels or not simulation.has_blocks:
        return Simulation.plain(experiment, TYPICAL_NOISE).pauli_circuit
    return simulation.pauli_circuit
