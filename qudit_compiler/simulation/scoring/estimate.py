"""Counting the shots that succeed, until the estimate is good enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Counts:
    """Numbers of shots, or chances. `classes` counts each logical error among those kept."""

    total: float = 0.0
    kept: float = 0.0
    passed: float = 0.0
    fired: Array = field(default_factory=lambda: np.zeros(1))  # for each detector
    classes: Array = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of_chances(cls, counts: Counts) -> Counts:
        """Count as failures the outcomes that an exact engine dropped because they cannot pass."""
        dropped = 1 - counts.total
        return replace(
            counts, total=1.0, kept=counts.kept + dropped, fired=counts.fired / counts.total
        )

    def __add__(self, other: Counts) -> Counts:
        return Counts(*(mine + getattr(other, name) for name, mine in vars(self).items()))


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float = 0.0
    shots: int = 0  # that were kept; none for an exact figure
    counts: Counts = field(default_factory=Counts)

    @property
    def kept(self) -> float:
        """Return the share of the shots that postselection keeps."""
        return self.counts.kept / self.counts.total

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

    def reaches(self, precision: float) -> bool:
        """Whether the rate of failure has at most this relative error."""
        return self.stderr <= precision * (1 - self.value)


IsEnough: TypeAlias = Callable[[Estimate], bool]


class NoneKept(InputError):
    """Postselection has left nothing."""


def estimate(
    batches: Iterable[Mapping[str, Counts]], sampled: bool, is_enough: IsEnough | None = None
) -> dict[str, Estimate]:
    """Return each test's estimate. Sampling stops once that of the first test `is_enough`."""
    totals: dict[str, Counts] = {}
    for batch in batches:
        totals = {name: totals.get(name, Counts()) + counts for name, counts in batch.items()}
        first = next(iter(totals.values()))
        if is_enough and first.kept and is_enough(_estimate(first, sampled)):
            break
    if not all(counts.kept for counts in totals.values()):
        raise NoneKept("a detector fired in every shot, so none was kept")
    return {name: _estimate(counts, sampled) for name, counts in totals.items()}


def _estimate(counts: Counts, sampled: bool) -> Estimate:
    if not sampled:
        return Estimate(min(1.0, counts.passed / counts.kept), counts=counts)
    # Half a failure is added, so that a run with none does not claim certainty.
    p = (counts.passed + 0.5) / (counts.kept + 1)
    error = math.sqrt(p * (1 - p) / counts.kept)
    return Estimate(counts.passed / counts.kept, error, round(counts.kept), counts)
