"""This module turns counts of shots into a chance of success, with its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Counts:
    """This counts shots: all of them, those that postselection kept, and those that passed.

    From an engine that does not sample, the counts are chances. `classes` counts each possible
    logical error among the kept shots, with no error first. Where those errors are not told apart,
    it has two entries, for success and for failure.
    """

    total: float = 0.0
    kept: float = 0.0
    passed: float = 0.0
    fired: Array = field(default_factory=lambda: np.zeros(1))  # for each detector
    classes: Array = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of_chances(cls, counts: Counts) -> Counts:
        """Make an exact engine's chances add up to 1. Any missing weight is kept, and fails."""
        dropped = 1 - counts.total
        return replace(
            counts, total=1.0, kept=counts.kept + dropped, fired=counts.fired / counts.total
        )

    def __add__(self, other: Counts) -> Counts:
        return Counts(*(mine + getattr(other, name) for name, mine in vars(self).items()))


@dataclass(frozen=True)
class Estimate:
    """This is a chance of success or a fidelity, with its standard error."""

    value: float
    stderr: float = 0.0
    shots: int = 0  # the shots that postselection kept, or 0 for an exact value
    counts: Counts = field(default_factory=Counts)

    @property
    def kept(self) -> float:
        """Return the share of the shots that postselection keeps."""
        return self.counts.kept / self.counts.total

    def interval(self, z: float = 1.96) -> tuple[float, float]:
        """Return Wilson's interval of `z` standard errors, which by default has 95% confidence."""
        if not self.shots:
            return self.value, self.value
        # In a mean of several runs, one with few shots can make the whole less certain.
        shots = min(
            self.shots,
            _variance(self.value, self.shots) / self.stderr**2 if self.stderr else math.inf,
        )
        pull = z * z / shots
        centre = (self.value + pull / 2) / (1 + pull)
        half = z * math.sqrt(self.value * (1 - self.value) / shots + pull / shots / 4) / (1 + pull)
        return max(0.0, centre - half), min(1.0, centre + half)

    def error_interval(self) -> tuple[float, float]:
        """Return the 95% interval of the chance of failing."""
        low, high = self.interval()
        return float(1 - high), float(1 - low)

    def reaches(self, precision: float) -> bool:
        """Return whether the rate of failure has at most this relative standard error."""
        return self.stderr <= precision * (1 - self.value)


IsEnough: TypeAlias = Callable[[Estimate], bool]


class NoneKept(InputError):
    """This error says that postselection has dropped every shot."""


def estimate(counts: Counts, sampled: bool) -> Estimate:
    """Return the chance of success among the shots that are kept."""
    if not counts.kept:
        raise NoneKept("a detector fired in every shot, so none was kept")
    if not sampled:
        return Estimate(min(1.0, counts.passed / counts.kept), counts=counts)
    value = counts.passed / counts.kept
    error = math.sqrt(_variance(value, counts.kept) / counts.kept)
    return Estimate(value, error, round(counts.kept), counts)


def _variance(value: float, shots: float) -> float:
    """Return one shot's variance. Half a failure is added, so that no run claims certainty."""
    chance = (value * shots + 0.5) / (shots + 1)
    return chance * (1 - chance)


def mean_of(estimates: Sequence[Estimate]) -> Estimate:
    """Return the mean with equal weights, however many shots postselection has left of each."""
    return Estimate(
        sum(each.value for each in estimates) / len(estimates),
        math.hypot(*(each.stderr for each in estimates)) / len(estimates),
        sum(each.shots for each in estimates),
        sum((each.counts for each in estimates), Counts()),
    )
