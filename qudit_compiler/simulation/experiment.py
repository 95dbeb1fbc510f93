"""An experiment is a program between its noiseless ends, numbered for the engines.

The ends entangle each input with a reference, undo what the program should have done, and measure
everything. The chance that all those measurements give 0 is then the process fidelity, and the
detectors and observables are sums of records. So an engine only has to produce records.

The engines hold records in an array with a *row* for each record and a column for each outcome. The
program's records come first, and then those of the *finals*: the wires that the ideal end measures.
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
    """This is what an engine gives: outcomes, each weighted by its chance or its shots.

    `records` has a row for each record and a column for each outcome.

    `states` has a column for each too: the state of the experiment's `unmeasured` wires, if any.
    """

    records: Array
    weights: Array
    states: Array | None = None


def joined(batches: Iterable[Outcomes]) -> Outcomes:
    """Return the outcomes of several batches as one batch, without their states."""
    records, weights, _ = zip(*batches, strict=True)
    return Outcomes(np.hstack(records), np.concatenate(weights))


# A sum of records mod d, as pairs of a row and its coefficient.
Sum: TypeAlias = Sequence[tuple[int, int]]
# Pairs of a record's row and the value that it must have.
Tests: TypeAlias = tuple[tuple[int, int], ...]


class Condition(NamedTuple):
    """A condition holds if all tests of `when` pass, and no group in `unless` passes whole.

    It is false as a Python value if it has no tests, and so always holds.
    """

    when: Tests = ()
    unless: tuple[Tests, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.when or self.unless)

    @property
    def rows(self) -> set[int]:
        """Return the rows of the records that it tests."""
        return {row for tests in (self.when, *self.unless) for row, _ in tests}

    def holds(self, records: Array | Mapping[int, Array]) -> Array:
        """Return whether the condition holds, for each column of records."""
        required, *excluded = (
            reduce(and_, [records[row] == value for row, value in tests], np.True_)
            for tests in (self.when, *self.unless)
        )
        return np.asarray(required & ~reduce(or_, excluded, np.False_))


ALWAYS = Condition()


Batches: TypeAlias = Iterator[Outcomes]


class Unsuitable(Exception):
    """An engine cannot run this program. The message says why."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """This numbers the wires and the records of a native program and its ideal ends.

    Its wires are the program's sites in order, and then the references.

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
        """Return the experiment's wire for each site that the program uses."""
        return {site: number for number, site in enumerate(self.native.levels)}

    @cached_property
    def sizes(self) -> list[int]:
        """Return the number of working levels of each wire."""
        return [*map(len, self.native.levels.values()), *self.native.ideal.references]

    @property
    def references(self) -> list[int]:
        """Return the wires of the noiseless references, with which the inputs are entangled."""
        return list(range(len(self.wire_of), len(self.sizes)))

    @property
    def can_succeed(self) -> bool:
        """Return whether each shot is right or wrong by itself."""
        return bool(self.native.observables or self.native.ideal.outputs)

    @cached_property
    def before(self) -> list[Op]:
        """Return the noiseless ops that come before the program, on the experiment's wires."""
        places = [self.wire_of[w.start.site] for w in self.native.wires]
        ideal = self.native.ideal
        return ideal.placed(ideal.before, places, len(self.wire_of))

    @cached_property
    def ends(self) -> list[int]:
        """Return the experiment's wire on which each of the program's wires ends."""
        return [self.wire_of[wire.end.site] for wire in self.native.wires]

    @cached_property
    def after(self) -> list[Op]:
        """Return the noiseless ops that come after the program, on the experiment's wires."""
        return self.native.ideal.placed(self.native.ideal.after, self.ends, len(self.wire_of))

    @cached_property
    def finals(self) -> list[int]:
        """Return the wires whose final state counts: the outputs, and then the references."""
        return [self.ends[index] for index in self.outputs] + self.references

    @property
    def outputs(self) -> Sequence[int]:
        """Return the indices of the program's wires whose final state counts."""
        return self.native.ideal.judged

    @property
    def output_sites(self) -> list[int]:
        """Return the sites on which the `outputs` end."""
        return [self.native.wires[index].end.site for index in self.outputs]

    @property
    def unmeasured(self) -> list[int]:
        """Return the finals if they are compared as a state and not measured, or else no wires.

        That is so where their ideal state depends on the records.
        """
        return self.finals if self.native.ideal.unmeasured else []

    @property
    def dimension(self) -> int:
        """Return the dimension of the first wire, for a program whose wires are alike."""
        return self.native.wires[0].wire.dimension

    def condition(self, when: When, unless: tuple[When, ...] = ()) -> Condition:
        """Return a condition on records by their keys as one on their rows."""
        if not (when or unless):
            return ALWAYS
        required, *excluded = (
            tuple((self.row_of[k], v) for k, v in each) for each in (when, *unless)
        )
        return Condition(required, tuple(excluded))

    @cached_property
    def row_of(self) -> dict[str, int]:
        """Return the row of each of the program's records, by its key."""
        return {key: row for row, key in enumerate(self.native.keys)}

    @property
    def rows(self) -> int:
        """Count the rows of records: those of the program, and one for each final."""
        return len(self.row_of) + len(self.finals)

    def sums(self, declared: Iterable[RecordSum]) -> list[Sum]:
        """Return the sums by the rows of their records, which may be the noiseless ones."""
        rows = self.row_of | {k: i for i, k in enumerate(self.native.ideal.keys, len(self.row_of))}
        return [[(rows[key], factor) for key, factor in each.terms] for each in declared]

    def end_order(self, index: int) -> Array:
        """Return the matrix that permutes an output's working levels into the order of values."""
        end = self.native.wires[index].end
        working = self.native.levels[end.site]
        spare = [level for level in working if level not in end.levels]
        return np.eye(len(working))[[working.index(level) for level in (*end.levels, *spare)]]
