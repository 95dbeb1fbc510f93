"""This module says what the columns of a table of shots mean, and turns them into records.

An *entry* is a number in the table, such as the level that a controller reported. A *record* is the
value that the circuit's measurement gives for that entry.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.program import Compiled
from qudit_compiler.support.arrays import Array


class Column(NamedTuple):
    """This describes one column, in which the entry e gives the record `values[e]`.

    `entries` has the entry that stands for each record. `leaked` has the entries that report a
    leaked level. A Stim result that is known beforehand has a column, but no record.
    """

    name: str
    values: tuple[int, ...]
    entries: tuple[int, ...]
    leaked: tuple[int, ...] = ()

    @classmethod
    def of_records(cls, name: str, size: int) -> Column:
        """Return a column whose entries are records already."""
        return cls(name, tuple(range(size)), tuple(range(size)))


class ShotTable(NamedTuple):
    """Each call of `batches` reads all the shots, with a row for each shot and checked entries.

    The columns are in the order of `Columns`. They `have_names` if the source said which is which.
    The `warnings` are doubts that arose while the source was read.
    """

    batches: Callable[[], Iterator[Array]]
    have_names: bool
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Columns:
    """These are the columns in the order of a file with no headings.

    `keys` has the records in the order of the engines' rows, which is also that of the classical
    bits of the export to Qiskit.
    """

    columns: Sequence[Column]
    keys: Sequence[str]

    @classmethod
    def of_levels(cls, program: Compiled) -> Columns:
        """Return the columns of the levels that a controller reports, in the order of the ops."""
        native = program.native
        return cls([_of_levels(op, program) for op in native.ops if op.key], native.keys)

    @classmethod
    def of_records(cls, native: NativeProgram) -> Columns:
        """Return the columns of the source circuit's own results, in its order."""
        sizes = {op.key: max(op.values) + 1 for op in native.ops if op.key}
        columns = [Column.of_records(key, sizes[key]) for key in native.records]
        for position, value in native.fixed_records:
            columns.insert(position, Column(f"rec[{position}]", (0, 1), (value,)))
        return cls(columns, native.keys)

    @property
    def names(self) -> list[str]:
        """Return the heading of each column."""
        return [column.name for column in self.columns]

    def records(self, entries: Array, heralds: Collection[str]) -> Array:
        """Return a batch's records, with a row for each key and a column for each shot.

        If a key is among the `heralds` and its entry reports leakage, d is added to the record.
        """
        by_name = dict(zip(self.names, zip(self.columns, entries.T, strict=True), strict=True))
        rows = np.empty((len(self.keys), len(entries)), np.uint8)
        for row, key in zip(rows, self.keys, strict=True):
            column, row[:] = by_name[key]
            lookup = np.array(column.values, np.uint8)
            if key in heralds:
                lookup[list(column.leaked)] += len(column.entries)
            if column.values != column.entries:
                row[:] = lookup.take(row)
        return rows

    def entries(self, records: Array) -> Array:
        """Return the table for some rows of records, which undoes `records`."""
        row_of = dict(zip(self.keys, records, strict=True))
        table = np.empty((len(self.columns), records.shape[1]), np.uint8)
        for entries, column in zip(table, self.columns, strict=True):
            # Each of the d records that report leakage becomes the lowest leaked level.
            heralding = column.leaked[:1] * len(column.entries)
            entries[:] = np.array(column.entries + heralding).take(row_of.get(column.name, 0))
        return np.ascontiguousarray(table.T)

    def leaks(self, entries: Array) -> int:
        """Count the entries of a batch that report a leaked level."""
        # The default 255 is above every entry, so a column with no leaked level counts nothing.
        lowest = np.array([min(each.leaked, default=255) for each in self.columns], np.uint8)
        return int(np.count_nonzero(entries >= lowest))


def _of_levels(readout: NativeOp, program: Compiled) -> Column:
    """Return a readout's column. It may report one level more than the target gives its site."""
    (site,) = readout.sites
    values = readout.values
    holding = program.native.holding[readout.key]
    holding = holding or tuple(values.index(value) for value in range(max(values) + 1))
    levels = range(max(len(values), program.target.sites[site].levels) + 1)
    highest_used = max(*holding, *program.native.levels[site])
    return Column(
        readout.key,
        tuple(values[min(level, len(values) - 1)] for level in levels),
        holding,
        tuple(levels[highest_used + 1 :]),
    )
