"""This module gives a noisy experiment the forms that the engines take, and runs their batches."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qudit_compiler.noise.noisy import NoisyEvent
from qudit_compiler.noise.plain import FileNoise, PlainNoise, file_noise, plain_noise
from qudit_compiler.noise.twirl import twirl
from qudit_compiler.simulation.engines import exact, trajectories
from qudit_compiler.simulation.engines.frames import FrameSimulator
from qudit_compiler.simulation.engines.interference import interfered
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit, obstacle, pauli_circuit
from qudit_compiler.simulation.engines.steps import Step, make_steps
from qudit_compiler.simulation.experiment import Batches, Experiment, Unsuitable, joined
from qudit_compiler.support.workers import progress

_COPIES = {"exact": 4, "trajectories": 30}  # of the state, at the worst moment


def memory_bytes() -> int:
    """Return half of the machine's memory."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError, OSError):
        return 4 * 2**30


@dataclass(frozen=True, eq=False)
class Simulation:
    """This holds one experiment under one noise model, in the forms that the engines take."""

    experiment: Experiment
    events: Sequence[NoisyEvent]
    is_twirled: bool = False  # as plain noise is
    has_blocks: bool = True  # whether the events can be twirled block by block

    @classmethod
    def plain(cls, experiment: Experiment, noise: PlainNoise | FileNoise | None) -> Simulation:
        native = experiment.native
        events = file_noise(native) if isinstance(noise, FileNoise) else plain_noise(native, noise)
        return cls(experiment, events, is_twirled=True)

    @cached_property
    def steps(self) -> list[Step]:
        return make_steps(self.events, self.experiment)

    @cached_property
    def twirled(self) -> Sequence[NoisyEvent]:
        native, outputs = self.experiment.native, self.experiment.output_sites
        if self.is_twirled:
            return self.events
        return interfered(twirl(self.events, native, outputs), self.experiment)

    @cached_property
    def pauli_circuit(self) -> PauliCircuit:
        return pauli_circuit(self.twirled, self.experiment)

    @cached_property
    def frames(self) -> FrameSimulator:
        return FrameSimulator(self.pauli_circuit)

    def objection(self, engine: str, rows: Collection[int]) -> str | None:
        """Return why an engine cannot run this, or None."""
        if engine == "frames":
            if not self.has_blocks:
                return "its edited instructions overlap from one Clifford block to the next"
            try:
                if not (reason := obstacle(self.experiment) or self.pauli_circuit.misfit):
                    _ = self.frames.reference  # a tableau may not hold it
            except Unsuitable as error:
                return str(error)
            return reason
        # The data wires live throughout, which often settles it before any step is built.
        size = math.prod(self.experiment.sizes[w] for w in self.experiment.finals) ** (
            1 + (engine == "exact")
        )
        if 16 * size < memory_bytes():
            is_exact = engine == "exact"
            size = (
                exact.size_of(self.steps, self.experiment, rows)[0]
                if is_exact
                else trajectories.size_of(self.steps, self.experiment)
            )
        needed = 16 * _COPIES[engine] * size
        if needed > memory_bytes():
            amount = f"{needed / 2**30:.3g} GiB" if needed < 10**30 else "more than 1e20 GiB"
            return (
                f"it would need {amount} of memory, past the {memory_bytes() / 2**30:.3g} allowed"
            )
        return None

    @property
    def hidden_bias(self) -> int:
        """Count the scored records that `frames` leaves uniform, whatever decay does to them."""
        return 0 if self.is_twirled or self.experiment.can_succeed else self.frames.reference[2]

    def outcomes(
        self, engine: str, rows: Collection[int], shots: int, rng: np.random.Generator
    ) -> Batches:
        if engine == "exact":
            yield exact.run_exact(self.steps, self.experiment, rows)
        elif engine == "frames":
            for size in batch_sizes(shots, 2**13, self.frames.batch):
                yield self.frames.sample(size, rng)
        else:
            paths = trajectories.Trajectories(self.steps, self.experiment)
            for size in batch_sizes(shots, 2_000, 100_000):
                batches = paths.paths(size, rng)
                # With unmeasured wires, each has a whole state.
                yield from batches if self.experiment.unmeasured else [joined(batches)]


def batch_sizes(shots: int, first: int, largest: int, growth: int = 4) -> Iterator[int]:
    """They start small, so that a precision can end the run early."""
    size = min(first, largest)
    with progress("Sampling", shots) as advance:
        while shots:
            yield (size := min(size, shots))
            advance(size)
            shots, size = shots - size, min(growth * size, largest)
