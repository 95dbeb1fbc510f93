"""An experiment is a program between its noiseless ends, numbered for the engines.

The ends entangle each input with a reference, undo what the program should have done, and measure
everything. All zeros then has the chance of the process fidelity, and the detectors and observables
are sums of records. So an engine only has to produce records.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_, or_
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.circuit.annotations import RecordSum
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import Op, When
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
    """Its wires are the program's sites in order, then the references.

    A record whose key is among the `heralds` is d more than its value if it reports leakage.
    """

    native: NativeProgram
    heralds: Collection[str] = ()

    def heralding(self, key: str, table: Array, herald: Array | None) -> Array | None:
        """Return a readout's table with columns for the records that report leakage, if any."""
        if herald is None or key not in self.heralds or table.shape[1] != self.dimension:
            return None
        return np.hstack([np.maximum(table - herald, 0), herald])

    @cached_property
    def wire_of(self) -> dict[int, int]:
        return {site: number for number, site in enumerate(self.native.levels)}

    @cached_property
    def sizes(self) -> list[int]:
        """Each wire's working levels."""
        return [*map(len, self.native.levels.values()), *self.native.ideal.references]

    @property
    def references(self) -> list[int]:
        return list(range(len(self.wire_of), len(self.sizes)))

    @property
    def can_succeed(self) -> bool:
        """Return whether each shot is right or wrong by itself."""
        return bool(self.native.observables or self.native.ideal.outputs)

    @cached_property
    def before(self) -> list[Op]:
        places, ideal = [self.wire_of[w.start.site] for w in self.native.wires], self.native.ideal
        return ideal.placed(ideal.before, places, len(self.wire_of))

    @cached_property
    def ends(self) -> list[int]:
        return [self.wire_of[wire.end.site] for wire in self.native.wires]

    @cached_property
    def after(self) -> list[Op]:
        return self.native.ideal.placed(self.native.ideal.after, self.ends, len(self.wire_of))

    @cached_property
    def finals(self) -> list[int]:
        """The wires that are judged at the end. Their rows follow the program's own records."""
        return [self.ends[index] for index in self.outputs] + self.references

    @property
    def outputs(self) -> Sequence[int]:
        """The program's wires that count."""
        return self.native.ideal.judged

    @property
    def output_sites(self) -> list[int]:
        return [self.native.wires[index].end.site for index in self.outputs]

    @property
    def unmeasured(self) -> list[int]:
        """The finals whose ideal state depends on the records, so that it is compared as it is."""
        return self.finals if self.native.ideal.unmeasured else []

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

    def sums(self, declared: Iterable[RecordSum]) -> list[Sum]:
        """Return the sums by the rows of their records, which may be the noiseless ones."""
        rows = self.row_of | {k: i for i, k in enumerate(self.native.ideal.keys, len(self.row_of))}
        return [[(rows[key], factor) for key, factor in each.terms] for each in declared]

    def end_order(self, index: int) -> Array:
        """The permutation of an output's working levels that puts its values in order."""
        end = self.native.wires[index].end
        own = self.native.levels[end.site]
        return np.eye(len(own))[
            [own.index(k) for k in (*end.levels, *(k for k in own if k not in end.levels))]
        ]
