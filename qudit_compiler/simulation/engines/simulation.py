"""This module gives a noisy experiment the forms that the engines take, and runs their batches.

The engines `exact` and `trajectories` take `steps`, which are channels on wires. The engine
`frames` and the decoders take a `pauli_circuit`, in which each error is twirled into Paulis.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qudit_compiler.noise.noisy import NoisyEvent
from qudit_compiler.noise.plain import FileNoise, PlainNoise, file_noise, plain_noise
from qudit_compiler.noise.twirl.walk import twirl
from qudit_compiler.simulation.engines import exact
from qudit_compiler.simulation.engines.frames import FrameSimulator
from qudit_compiler.simulation.engines.interference import interfered
from qudit_compiler.simulation.engines.pauli_circuit import (
    PauliCircuit,
    pauli_circuit,
    why_not_clifford,
)
from qudit_compiler.simulation.engines.steps import Step, make_steps
from qudit_compiler.simulation.engines.trajectories import Trajectories
from qudit_compiler.simulation.experiment import Batches, Experiment, Unsuitable, joined
from qudit_compiler.support.workers import progress

# The most copies of the state that an engine holds at once.
_COPIES = {"exact": 4, "trajectories": 30}
_COMPLEX_BYTES = 16  # the size of one entry of a state
_BATCH_US = 4e6  # the longest time for one batch, after which the progress is shown again


def memory_bytes() -> int:
    """Return the memory that a run may use: half of the machine's, or 4 GiB if that is unknown."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError, OSError):
        return 4 * 2**30


@dataclass(frozen=True, eq=False)
class Simulation:
    """This holds one experiment under one noise model, in the forms that the engines take."""

    experiment: Experiment
    events: Sequence[NoisyEvent]
    is_twirled: bool = False  # whether the events are Pauli noise already, as plain noise is
    has_blocks: bool = True  # whether the events can be twirled block by block

    @classmethod
    def plain(cls, experiment: Experiment, noise: PlainNoise | FileNoise | None) -> Simulation:
        """Return the simulation under plain noise or a file's, or with no noise for None."""
        native = experiment.native
        events = file_noise(native) if isinstance(noise, FileNoise) else plain_noise(native, noise)
        return cls(experiment, events, is_twirled=True)

    @cached_property
    def steps(self) -> list[Step]:
        """Return the experiment as channels and readings, for the engines that hold states."""
        return make_steps(self.events, self.experiment)

    @cached_property
    def twirled(self) -> Sequence[NoisyEvent]:
        """Return the events as ideal blocks with Pauli noise and leakage."""
        native = self.experiment.native
        outputs = self.experiment.output_sites
        if self.is_twirled:
            return self.events
        return interfered(twirl(self.events, native, outputs), self.experiment)

    @cached_property
    def pauli_circuit(self) -> PauliCircuit:
        """Return the twirled events as a Clifford circuit, with the experiment's ideal ends."""
        return pauli_circuit(self.twirled, self.experiment)

    @cached_property
    def frames(self) -> FrameSimulator:
        """Return the engine `frames` for this simulation."""
        return FrameSimulator(self.pauli_circuit)

    @cached_property
    def trajectories(self) -> Trajectories:
        """Return the engine `trajectories` for this simulation."""
        return Trajectories(self.steps, self.experiment)

    def unsupported_reason(self, engine: str, rows: Collection[int]) -> str | None:
        """Return why an engine other than `direct` cannot run this, or None."""
        if engine == "frames":
            if not self.has_blocks:
                return "its edited instructions overlap from one Clifford block to the next"
            try:
                reason = why_not_clifford(self.experiment) or self.pauli_circuit.unsupported_reason
                if not reason:
                    _ = self.frames.reference  # this raises if no tableau can hold the state
            except Unsuitable as error:
                return str(error)
            return reason
        # The data wires live throughout, which often settles it before any step is built.
        is_exact = engine == "exact"
        amplitudes = math.prod(self.experiment.sizes[w] for w in self.experiment.finals)
        size = amplitudes**2 if is_exact else amplitudes
        if _COMPLEX_BYTES * size < memory_bytes():
            size = (
                exact.size_of(self.steps, self.experiment, rows)[0]
                if is_exact
                else max(self.trajectories.amplitudes, default=1)
            )
        needed = _COMPLEX_BYTES * _COPIES[engine] * size
        if needed > memory_bytes():
            amount = f"{needed / 2**30:.3g} GiB" if needed < 10**30 else "more than 1e20 GiB"
            return (
                f"it would need {amount} of memory, past the {memory_bytes() / 2**30:.3g} allowed"
            )
        return None

    @property
    def hidden_bias(self) -> int:
        """Count the scored records that `frames` leaves uniform, whatever decay does to them."""
        if self.is_twirled or self.experiment.can_succeed:
            return 0
        return self.frames.reference.random_records

    def shot_time_us(self, engine: str) -> float:
        """Estimate the time that an engine takes for one shot."""
        if engine == "trajectories":
            return self.trajectories.shot_time_us
        return self.frames.shot_time_us if engine == "frames" else 0.0

    def batch_limits(self, engine: str, decoding_us: float = 0) -> tuple[int, int]:
        """Return the shots of the first batch, and of the largest, which takes a few seconds."""
        first, largest = (2**13, self.frames.batch) if engine == "frames" else (2_000, 100_000)
        quick = _BATCH_US / max(self.shot_time_us(engine) + decoding_us, 0.1)
        return first, min(largest, max(20, int(quick)))

    def batch(
        self, engine: str, rows: Collection[int], shots: int, rng: np.random.Generator
    ) -> Batches:
        """Run one batch of shots, or the exact engine."""
        if engine == "exact":
            yield exact.run_exact(self.steps, self.experiment, rows)
        elif engine == "frames":
            yield self.frames.sample(shots, rng)
        else:
            paths = self.trajectories.paths(shots, rng)
            # With unmeasured wires, each has a whole state.
            yield from paths if self.experiment.unmeasured else [joined(paths)]

    def outcomes(
        self, engine: str, rows: Collection[int], shots: int, rng: np.random.Generator
    ) -> Batches:
        """Run all the shots, batch by batch."""
        sizes = [1] if engine == "exact" else batch_sizes(shots, *self.batch_limits(engine))
        for size in sizes:
            yield from self.batch(engine, rows, size, rng)


def batch_sizes(shots: int, first: int, largest: int, label: str = "Sampling") -> Iterator[int]:
    """Yield the sizes of batches that add up to `shots`, and show the progress.

    They start small, so that a precision can end the run early.
    """
    size = min(first, largest)
    done = 0
    with progress(label, shots) as advance:
        while done < shots:
            size = min(size, shots - done)
            yield size
            advance(size)
            done += size
            size = min(2 * done, largest)
