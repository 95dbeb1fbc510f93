"""Choosing an engine, and running it until the estimate is good enough."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qudit_compiler.noise.noisy import NoisyEvent
from qudit_compiler.noise.plain import PlainNoise, plain_noise
from qudit_compiler.noise.twirl import twirl
from qudit_compiler.simulation.engines import exact, trajectories
from qudit_compiler.simulation.engines.frames import FrameSimulator
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit, obstacle, pauli_circuit
from qudit_compiler.simulation.engines.steps import Step, make_steps
from qudit_compiler.simulation.experiment import Batches, Experiment, Outcomes, Unsuitable, joined
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.workers import progress

ENGINES = ("exact", "frames", "trajectories", "direct")
DEFAULT_SHOTS = {"frames": 250_000, "trajectories": 2_000}
_QUICK_WORK = 4e8  # for `exact`: a few seconds
_QUICK_AMPLITUDES = 200_000  # for `trajectories`: about a minute
_FEW_RECORDS = 256  # that its shots can tell apart
_COPIES = {"exact": 4, "trajectories": 30}  # of the state, at the worst moment


def memory_bytes() -> int:
    """Half of the machine's memory."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError, OSError):
        return 4 * 2**30


@dataclass(frozen=True, eq=False)
class Simulation:
    """One experiment under one noise model, in the forms that the engines take."""

    experiment: Experiment
    events: Sequence[NoisyEvent]
    is_twirled: bool = False  # as plain noise is
    has_blocks: bool = True  # whether the events can be twirled block by block

    @classmethod
    def plain(cls, experiment: Experiment, noise: PlainNoise | None) -> Simulation:
        return cls(experiment, plain_noise(experiment.native, noise), is_twirled=True)

    @cached_property
    def steps(self) -> list[Step]:
        return make_steps(self.events, self.experiment)

    @cached_property
    def twirled(self) -> Sequence[NoisyEvent]:
        native, outputs = self.experiment.native, self.experiment.output_sites
        return self.events if self.is_twirled else twirl(self.events, native, outputs)

    @cached_property
    def pauli_circuit(self) -> PauliCircuit:
        return pauli_circuit(self.twirled, self.experiment)

    @cached_property
    def frames(self) -> FrameSimulator:
        return FrameSimulator(self.pauli_circuit)

    def objection(self, engine: str, rows: Collection[int]) -> str | None:
        """Why an engine cannot run this, or None."""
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

    def choose(self, engine: str | None, rows: Collection[int]) -> str:
        """`exact` where it is quick, else `frames` if its twirl is fair, else what fits."""
        order = ["frames", "trajectories", "exact"]
        small = math.prod(self.experiment.sizes) <= 10_000  # else its steps are not worth building
        if (
            engine is None
            and small
            and exact.size_of(self.steps, self.experiment, rows)[1] < _QUICK_WORK
        ):
            return "exact"
        if engine is None and self._needs_trajectories(rows):
            return "trajectories"
        objections = {}
        for name in dict.fromkeys([engine or order[0], *order]):
            objections[name] = self.objection(name, rows)
            if objections[name] is None:
                if engine in (None, name):
                    return name
                raise InputError(
                    f"the engine {engine!r} cannot run this program: "
                    f"{objections[str(engine)]}; {name!r} can"
                )
        reasons = "; ".join(f"{name}: {reason}" for name, reason in objections.items())
        raise InputError(f"no engine can run this program ({reasons})")

    def _needs_trajectories(self, rows: Collection[int]) -> bool:
        if math.prod(self.experiment.sizes) > _QUICK_AMPLITUDES or self.objection("frames", rows):
            return False
        few = 1 < self.frames.d**self.hidden_bias <= _FEW_RECORDS
        return few or self.pauli_circuit.is_too_coherent

    @property
    def hidden_bias(self) -> int:
        """How many of the scored records `frames` leaves uniform, whatever decay does to them."""
        goal = self.experiment.goal
        return 0 if self.is_twirled or goal.logical or goal.outputs else self.frames.reference[2]

    def outcomes(
        self, engine: str, rows: Collection[int], shots: int, rng: np.random.Generator
    ) -> Batches:
        """Batches that start small, so that a precision can end the run early."""
        if engine == "exact":
            yield exact.run_exact(self.steps, self.experiment, rows)
            return
        paths = (
            trajectories.Trajectories(self.steps, self.experiment)
            if engine == "trajectories"
            else None
        )
        size, largest = (
            (2_000, 100_000) if paths else (min(2**13, self.frames.batch), self.frames.batch)
        )
        with progress("Sampling", shots) as advance:
            while shots:
                size = min(size, shots)
                if paths is None:
                    yield self.frames.sample(size, rng)
                elif self.experiment.unmeasured:  # each has a whole state
                    yield from paths.paths(size, rng)
                else:
                    yield joined(paths.paths(size, rng))
                advance(size)
                shots, size = shots - size, min(4 * size, largest)


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float = 0.0
    shots: int = 0  # none for an exact figure

    def interval(self, z: float = 1.96) -> tuple[float, float]:
        """Wilson's 95% interval."""
        if not self.shots:
            return self.value, self.value
        pull = z * z / self.shots
        centre = (self.value + pull / 2) / (1 + pull)
        half = (
            z
            * math.sqrt(self.value * (1 - self.value) / self.shots + pull / self.shots / 4)
            / (1 + pull)
        )
        return max(0.0, centre - half), min(1.0, centre + half)


def estimate(
    batches: Batches,
    tests: Mapping[str, Callable[[Outcomes], float]],
    sampled: bool,
    precision: float | None,
) -> dict[str, Estimate]:
    """Each test gives the weight of a batch that passes. Sampling stops once the first test's
    rate of failure is known to the relative `precision`.
    """
    passed = dict.fromkeys(tests, 0.0)
    total, results = 0.0, {}
    for batch in batches:
        total += float(batch.weights.sum())
        for name, test in tests.items():
            passed[name] += test(batch)
            # Half a failure is added, so that a run with none does not claim certainty.
            p = (passed[name] + 0.5) / (total + 1)
            error = math.sqrt(p * (1 - p) / total)
            results[name] = (
                Estimate(passed[name] / total, error, round(total))
                if sampled
                else Estimate(min(1.0, passed[name]))
            )
        first = next(iter(results.values()))
        if precision and first.stderr <= precision * (1 - first.value):
            break
    return results
