"""The ideal gates and measurements around a program, which turn its fidelity into a chance.

Each logical wire starts entangled with a reference. After the program, ideal gates undo what it
should have done and everything is measured: all zeros has the chance of the process fidelity.
So an engine only has to produce records.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_, or_
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.circuit.goal import Goal
from qudit_compiler.circuit.ideal import bell_pairs
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import Op, When, inverse
from qudit_compiler.support.arrays import Array

LOST = 255  # what an ideal measurement records of a wire that has leaked


class Outcomes(NamedTuple):
    """One row a record and one column an outcome, with its chance or its number of shots.

    `states` has a column for each too: the state of the experiment's `unmeasured` wires, if any.
    """

    records: Array
    weights: Array
    states: Array | None = None


def joined(batches: Iterable[Outcomes]) -> Outcomes:
    records, weights, _ = zip(*batches, strict=True)
    return Outcomes(np.hstack(records), np.concatenate(weights))


Sum: TypeAlias = Sequence[tuple[int, int]]  # rows of the records, each with a coefficient
Tests: TypeAlias = tuple[tuple[int, int], ...]  # rows of the records, and their values


class Condition(NamedTuple):
    """All tests of `when` pass, and not all of any of `unless`."""

    when: Tests = ()
    unless: tuple[Tests, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.when or self.unless)

    @property
    def rows(self) -> set[int]:
        return {row for tests in (self.when, *self.unless) for row, _ in tests}

    def holds(self, records: Array | Mapping[int, Array]) -> Array:
        """For each column of records."""
        own, *others = (
            reduce(and_, [records[row] == value for row, value in tests], np.True_)
            for tests in (self.when, *self.unless)
        )
        return np.asarray(own & ~reduce(or_, others, np.False_))


ALWAYS = Condition()


Batches: TypeAlias = Iterator[Outcomes]


class Unsuitable(Exception):
    """An engine cannot run this program. The message says why."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """Its wires are the program's sites in order, then the references."""

    native: NativeProgram
    goal: Goal

    @cached_property
    def wire_of(self) -> dict[int, int]:
        return {site: number for number, site in enumerate(self.native.levels)}

    @cached_property
    def sizes(self) -> list[int]:
        """Each wire's working levels."""
        return [*map(len, self.native.levels.values()), *self._logical_sizes]

    @property
    def _logical_sizes(self) -> list[int]:
        return [self.native.wires[wire].wire.dimension for wire in self.goal.logical]

    @property
    def references(self) -> list[int]:
        return list(range(len(self.wire_of), len(self.sizes)))

    def _pairs(self, places: list[int]) -> list[Op]:
        return bell_pairs(
            self.references, [places[w] for w in self.goal.logical], self._logical_sizes
        )

    @cached_property
    def before(self) -> list[Op]:
        places = [self.wire_of[wire.start.site] for wire in self.native.wires]
        return self._pairs(places) + [op.on(places) for op in self.goal.before]

    @cached_property
    def ends(self) -> list[int]:
        return [self.wire_of[wire.end.site] for wire in self.native.wires]

    @cached_property
    def after(self) -> list[Op]:
        if not self.goal.outputs:
            return []
        return [op.on(self.ends) for op in self.goal.after] + inverse(self._pairs(self.ends))

    @cached_property
    def finals(self) -> list[int]:
        """The wires that are judged at the end. Their rows follow the program's own records."""
        return [self.ends[index] for index in self.outputs] + self.references

    @property
    def outputs(self) -> Sequence[int]:
        """The program's wires that count."""
        return self.goal.judged

    @property
    def output_sites(self) -> list[int]:
        return [self.native.wires[index].end.site for index in self.outputs]

    @property
    def unmeasured(self) -> list[int]:
        """The finals whose ideal state depends on the records, so that it is compared as it is."""
        return self.finals if self.goal.unmeasured else []

    @property
    def dimension(self) -> int:
        """Of a program whose wires are alike."""
        return self.native.wires[0].wire.dimension

    def condition(self, when: When, unless: tuple[When, ...] = ()) -> Condition:
        if not (when or unless):
            return ALWAYS
        own, *others = (tuple((self.row_of[k], v) for k, v in each) for each in (when, *unless))
        return Condition(own, tuple(others))

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self.native.keys)}

    @property
    def rows(self) -> int:
        return len(self.row_of) + len(self.finals)

    def end_order(self, index: int) -> Array:
        """The permutation of an output's working levels that puts its values in order."""
        end = self.native.wires[index].end
        own = self.native.levels[end.site]
        return np.eye(len(own))[
            [own.index(k) for k in (*end.levels, *(k for k in own if k not in end.levels))]
        ]
