"""This module is the engine `trajectories`, which samples state vectors.

They follow quantum trajectories through the steps, whose channels are not twirled.

Shots share one state until their histories differ, so the fault-free path is computed once. A
wire's axis holds its working levels, or a single level: before its first gate, after a measurement,
and while it is leaked.

Shots also share their draws of slow noise, in groups so small that the variance of an estimate
is expected to grow by no more than about a tenth.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qudit_compiler.pulse.platform import Source
from qudit_compiler.simulation.engines.steps import (
    Act,
    Detune,
    Drop,
    Read,
    Step,
    fault_chance,
    spreads,
)
from qudit_compiler.simulation.experiment import LOST, Batches, Experiment, Outcomes
from qudit_compiler.support.arrays import Array, apply, dagger, picked

Levels = tuple[int, ...]
_NEGLIGIBLE = 1e-14  # a Kraus operator with less weight than this is never chosen
_STEP_US = 10  # the time of one step; this and the next were measured on one core
_AMPLITUDE_US = 0.002  # the time that each amplitude of the state adds to a step


def _amplitudes(steps: list[Step], experiment: Experiment) -> Iterator[int]:
    """Yield the size of the state after each step."""
    axes = dict[int, int]()
    for step in steps:
        if not isinstance(step, Detune):
            for wire in step.wires:
                if isinstance(step, Act):
                    is_whole = len(step.kraus) > 1 or len(step.wires) == 1 or axes.get(wire) != 1
                else:
                    is_whole = isinstance(step, Read) and bool(step.when)
                axes[wire] = experiment.sizes[wire] if is_whole else 1
        yield math.prod(axes.values())


@dataclass(frozen=True)
class _Branches:
    """These are a step's Kraus operators on given levels, with the likeliest first.

    Each ends in one *sector*, in which every wire has either leaked or not. `levels` has the levels
    of each wire's axis after each operator.
    """

    operators: list[Array]
    levels: list[tuple[Levels, ...]]
    effects: Array  # K^dagger K
    most: float  # a bound on the chance of any but the first
    diagonal: Array | None  # of the first, if it is diagonal


@dataclass
class _Path:
    """A path is the state and the records of some `shots` that have had the same history.

    `draws` has the Gaussian number of each source of slow noise.
    """

    tensor: Array
    levels: dict[int, Levels]  # for each axis
    records: Array
    shots: int
    draws: dict[Source, float]

    def axis(self, wire: int) -> int:
        """Return the wire's axis. A wire that has none gets one, in level 0."""
        if wire not in self.levels:
            self.levels[wire] = (0,)
            self.tensor = self.tensor[..., None]
        return list(self.levels).index(wire)

    def copy(self, shots: int) -> _Path:
        """Return a path with the same history, for so many shots."""
        return _Path(self.tensor, dict(self.levels), self.records.copy(), shots, self.draws)


class Trajectories:
    """This samples an experiment's steps.

    `group` is how many shots share a draw of slow noise, or 0 if there is none. `amplitudes` has
    the size of the state after each step. `parted` estimates the share of the shots that need a
    path of their own.
    """

    def __init__(self, steps: list[Step], experiment: Experiment) -> None:
        self.experiment = experiment
        self.sizes = experiment.sizes
        self.known: dict[tuple[int, tuple[Levels, ...]], _Branches] = {}
        # The ideal readings at the end are sampled in one go.
        last_readout = max(
            (i for i, s in enumerate(steps) if isinstance(s, Read) and s.table is not None),
            default=-1,
        )
        self.finals = [step for step in steps if isinstance(step, Read) and step.table is None]
        self.steps = [
            step
            for index, step in enumerate(steps)
            if index <= last_readout
            or isinstance(step, Act | Detune)
            or not self._is_final(step, steps[index - 1])
        ]
        self.sources = spreads(steps)
        # `slow` estimates the chance of an error from slow noise. Sharing a draw adds a variance of
        # the order of group * slow^2, which must stay small beside the chance of a fault.
        slow = sum(angles.sum() ** 2 for angles in self.sources.values()) / 6
        self.group = int(np.clip(0.05 * fault_chance(steps) / slow**2, 1, 200)) if slow else 0
        self.amplitudes = list(_amplitudes(steps, experiment))
        # Shots part at readouts, at faults and by their slow noise.
        self.parted = min(
            1, 0.02 + (last_readout >= 0) + fault_chance(steps) + 1 / (self.group or math.inf)
        )

    @property
    def shot_time_us(self) -> float:
        """Estimate the time that one shot takes."""
        return self.parted * (_STEP_US * len(self.steps) + _AMPLITUDE_US * sum(self.amplitudes))

    @staticmethod
    def _is_final(step: Step, before: Step) -> bool:
        """Return whether a step is a final reading, or drops the wire after one."""
        return isinstance(step, Read) or (isinstance(before, Read) and before.table is None)

    def paths(self, shots: int, rng: np.random.Generator) -> Batches:
        """Yield the outcomes of each history that the shots part into."""
        records = np.zeros(self.experiment.rows, np.uint8)
        size = self.group or shots
        for start in range(0, shots, size):
            draws = dict(zip(self.sources, rng.normal(size=len(self.sources)), strict=True))
            first = _Path(np.ones((), complex), {}, records.copy(), min(size, shots - start), draws)
            yield from self._histories(first, rng)

    def _histories(self, first: _Path, rng: np.random.Generator) -> Batches:
        """Follow a path through all the steps, and yield the outcomes of each part of it."""
        waiting = [(0, first)]
        while waiting:
            index, path = waiting.pop()
            while index < len(self.steps):
                parts = self._step(index, path, rng)
                index += 1
                # The smallest part goes first, which bounds the states held by log(shots).
                *others, path = sorted(parts, key=lambda part: -part.shots)
                waiting += [(index, other) for other in others]
            yield self._finish(path, rng)

    def _step(self, index: int, path: _Path, rng: np.random.Generator) -> list[_Path]:
        """Apply one step to a path, and return the paths that its shots part into."""
        step = self.steps[index]
        if isinstance(step, Detune):
            if len(levels := path.levels.get(step.wires[0], ())) > 1:
                phases = sum(path.draws[source] * angles for source, angles in step.phases.items())
                later = path.tensor.ndim - path.axis(step.wires[0]) - 1
                path.tensor = path.tensor * np.exp(1j * np.take(phases, levels)).reshape(
                    -1, *[1] * later
                )
            return [path]
        if not isinstance(step, Drop) and step.when and not step.when.holds(path.records):
            return [path]
        axes = [path.axis(wire) for wire in step.wires]
        key = index, tuple([path.levels[wire] for wire in step.wires])
        branches = self.known.get(key) or self.known.setdefault(key, self._branches(step, key[1]))
        counts = [path.shots]
        # The state is looked at only if some shot could leave the likeliest branch.
        if branches.most and (doubtful := rng.binomial(path.shots, branches.most)):
            # The chance of each branch is tr(K^dagger K rho), for the reduced state rho of the
            # wires.
            rows = np.moveaxis(path.tensor, axes, range(len(axes))).reshape(
                branches.effects.shape[1], -1
            )
            chances = np.maximum(np.tensordot(branches.effects, (rows @ dagger(rows)).T, 2).real, 0)
            chances *= chances > _NEGLIGIBLE * chances.sum()
            # Only the share `most` of the shots is drawn here, so their chances of a jump are
            # raised by 1 / most.
            chances /= chances.sum() * branches.most
            chances[0] = max(0, 1 - chances[1:].sum()) * (chances[0] > 0)
            counts = rng.multinomial(doubtful, chances / chances.sum()).tolist()
            counts[0] += path.shots - doubtful
        parts = []
        for branch, count in enumerate(counts):
            if count:
                part = path if count == path.shots else path.copy(count)
                if branch == 0 and branches.diagonal is not None:
                    factor = branches.diagonal[(..., *[None] * (part.tensor.ndim - len(axes)))]
                    part.tensor = part.tensor * np.moveaxis(factor, range(len(axes)), axes)
                else:
                    part.tensor = apply(branches.operators[branch], part.tensor, axes)
                if branch or branches.most > 0.5:
                    part.tensor /= np.linalg.norm(part.tensor)
                part.levels.update(zip(step.wires, branches.levels[branch], strict=True))
                parts += self._afterwards(step, part, rng)
        return parts

    def _afterwards(self, step: Step, path: _Path, rng: np.random.Generator) -> list[_Path]:
        """Finish a step: remove a dropped wire's axis, or part the shots by their record."""
        wire = step.wires[0]
        if isinstance(step, Drop):
            path.tensor = path.tensor.squeeze(path.axis(wire))
            del path.levels[wire]
        if not isinstance(step, Read) or step.table is None:
            return [path]
        parts = []
        for value, count in enumerate(
            rng.multinomial(path.shots, step.table[path.levels[wire][0]]).tolist()
        ):
            if count:
                parts.append(path.copy(count))
                parts[-1].records[step.row] = value
        return parts

    def _branches(self, step: Step, levels: tuple[Levels, ...]) -> _Branches:
        """Return the step's operators on these levels. All but an `Act` project on a level."""
        shape = [self.sizes[wire] + 1 for wire in step.wires]
        kraus = (
            step.kraus
            if isinstance(step, Act)
            else np.eye(shape[0])[:, None] * np.eye(shape[0])[..., None]  # |k><k| for each k
        )
        tensors = picked(kraus.reshape(-1, *shape, *shape), levels, 1 + len(shape))
        candidates = []
        for sector in itertools.product(*((tuple(range(n - 1)), (n - 1,)) for n in shape)):
            for tensor in picked(tensors, sector, 1):
                if (weight := np.vdot(tensor, tensor).real) > _NEGLIGIBLE:
                    ends = list(sector)
                    for axis, wire_levels in enumerate(sector):
                        # A wire that can end in only one level keeps only that one.
                        by_level = np.abs(np.moveaxis(tensor, axis, 0))
                        rows = np.flatnonzero(by_level.reshape(len(wire_levels), -1).max(1) > 1e-12)
                        if len(rows) == 1:
                            tensor = tensor.take(rows, axis)
                            ends[axis] = (wire_levels[rows[0]],)
                    candidates.append((weight, tensor, tuple(ends)))
        candidates.sort(key=lambda entry: -entry[0])
        size = math.prod(map(len, levels))
        flat = [tensor.reshape(-1, size) for _, tensor, _ in candidates]
        effects = np.array([dagger(matrix) @ matrix for matrix in flat])
        most = min(1.0, float(np.linalg.eigvalsh(effects[1:].sum(0))[-1]) * (1 + 1e-9))
        is_diagonal = (
            candidates[0][2] == levels and np.abs(flat[0] - np.diag(np.diag(flat[0]))).max() < 1e-12
        )
        diagonal = np.diag(flat[0]).reshape(list(map(len, levels))) if is_diagonal else None
        return _Branches(
            [entry[1] for entry in candidates],
            [entry[2] for entry in candidates],
            effects,
            most,
            diagonal,
        )

    def _finish(self, path: _Path, rng: np.random.Generator) -> Outcomes:
        """Return a path's outcomes: its final readings, or the state of its unmeasured wires."""
        if wires := self.experiment.unmeasured:
            axes = [path.axis(wire) for wire in wires]
            state = np.zeros([self.sizes[wire] + 1 for wire in wires], complex)
            state[np.ix_(*(path.levels[wire] for wire in wires))] = path.tensor.transpose(axes)
            working = state[(slice(-1),) * len(wires)].reshape(-1, 1) / np.linalg.norm(state)
            return Outcomes(path.records[:, None], np.array([path.shots]), working)
        axes = [path.axis(step.wires[0]) for step in self.finals]
        chances = np.abs(path.tensor.ravel()) ** 2
        counts = rng.multinomial(path.shots, chances / chances.sum())
        occurring = np.flatnonzero(counts)
        records = np.tile(path.records[:, None], len(occurring))
        places = np.unravel_index(occurring, path.tensor.shape) if axes else ()
        for step, axis in zip(self.finals, axes, strict=True):
            levels = np.array(path.levels[step.wires[0]])[places[axis]]
            records[step.row] = np.where(levels == self.sizes[step.wires[0]], LOST, levels)
        return Outcomes(records, counts[occurring])
