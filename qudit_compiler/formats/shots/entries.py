"""This module holds what all readers of shots share: batch sizes and the validation of tables.

A table has a row for each shot and a column for each record, which is the result of one
measurement. An entry is the record's value, or the level in which the site was found. A column with
the heading "count" may say how many shots each row stands for.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qudit_compiler.shots.columns import Columns
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote

# These bound the memory that one batch takes.
_BATCH_ENTRIES, _MOST_BATCH_SHOTS = 2**22, 2**16
_COUNTS = "count", "counts"  # headings of a column that says how many shots a row stands for


def batch_shots(columns: Columns) -> int:
    """Return how many shots are read at a time.

    Even a very wide table is read 1,024 shots at a time, so that the fixed cost of a batch is
    shared among many shots.
    """
    return int(np.clip(_BATCH_ENTRIES // len(columns.columns), 1024, _MOST_BATCH_SHOTS))


def checked(entries: Array, columns: Columns, place: Callable[[int], str]) -> Array:
    """Return a batch as an array of uint8, and refuse an entry that its column cannot hold.

    `entries` has the shape (shots, columns). `place` turns a row's index into words for the
    message, such as "line 7".
    """
    highest = np.array([len(column.values) - 1 for column in columns.columns], np.uint8)
    is_possible = entries <= highest
    if entries.dtype.kind not in "bu":
        is_possible &= (entries >= 0) & (entries == np.round(entries))
    if not is_possible.all():
        row, index = np.argwhere(~is_possible)[0].tolist()
        # Only a column of levels has `leaked` entries: the levels above those that the program
        # uses.
        column = columns.columns[index]
        raise InputError(
            f"{place(row)}, column {quote(column.name)}: {entries[row, index]:g} is impossible; "
            f"a {'level' if column.leaked else 'result'} there is a whole number from 0 to "
            f"{highest[index]}"
        )
    return entries.astype(np.uint8, copy=False)


def counted_shots(numbers: Array, columns: Columns, place: Callable[[int], str]) -> Iterator[Array]:
    """Yield the shots that some rows stand for, in batches, after validating their entries.

    Any columns of `numbers` after those of `columns` say how many times each row occurred, and must
    agree. `positions` puts a table's columns of counts there.
    """
    entries = checked(numbers[:, : len(columns.names)], columns, place)
    if numbers.shape[1] == len(columns.names):
        yield entries
        return
    counts = numbers[:, -1]
    is_count = (counts >= 0) & (counts <= limits.SHOTS) & (counts == np.round(counts))
    if not is_count.all():
        row = int(is_count.argmin())
        raise InputError(f"{place(row)}: {counts[row]:g} is no number of shots")
    differing = np.argwhere(numbers[:, len(columns.names) :] != counts[:, None])
    if len(differing):
        row, index = differing[0].tolist()
        raise InputError(
            f"{place(row)}: two columns give the count, as "
            f"{numbers[row, len(columns.names) + index]:.10g} and {counts[row]:.10g}; remove one"
        )
    yield from repeated(entries, counts.astype(int), columns)


def repeated(entries: Array, counts: Array, columns: Columns) -> Iterator[Array]:
    """Yield each row as often as it was counted, in batches."""
    ends, size = np.cumsum(counts), batch_shots(columns)
    total = limits.within("the number of shots", int(counts.sum()), limits.SHOTS)
    for first in range(0, total, size):
        # Shot s belongs to the first row at which the running total of the counts exceeds s.
        yield entries[ends.searchsorted(np.arange(first, min(first + size, total)), "right")]


def plain_heading(heading: object) -> str:
    """Return a heading without spaces around it, and without a leading # or apostrophe.

    `numpy.savetxt` writes a # before its header, and an apostrophe keeps a spreadsheet from reading
    a cell as a formula.
    """
    return str(heading).strip().lstrip("#'").strip()


def positions(headings: Sequence[object], columns: Columns) -> list[int]:
    """Return the index among the headings of each of the `columns`, and then of any counts.

    Letter case is ignored, unless two records differ only in case. A further heading that differs
    from a record's name only in its numbers is refused, since it suggests the shots of another
    program. Any other further heading gives a notice.
    """
    counts = []
    is_case_free = len({name.lower() for name in columns.names}) == len(columns.names)
    fold: Callable[[str], str] = str.lower if is_case_free else str
    wanted, found, others = {fold(plain_heading(x)): x for x in columns.names}, {}, []
    for position, heading in enumerate(map(plain_heading, headings)):
        if (name := wanted.get(fold(heading))) in found:
            raise InputError(f"the column {quote(heading)} is there twice")
        if name is not None:
            found[name] = position
        elif heading.lower() in _COUNTS:
            counts.append(position)
        elif heading:
            others.append(heading)
    if missing := [name for name in columns.names if name not in found]:
        beside = f"; the headings that are no records are {quote(others, 80)}" if others else ""
        raise InputError(f"there is no column for the records {quote(missing, 80)}{beside}")
    shapes = {_shape(name) for name in columns.names}
    if alike := [heading for heading in others if _shape(heading) in shapes]:
        raise InputError(
            f"the program has no records {quote(alike, 80)}, so these shots seem to be those of "
            "another program, such as one with more rounds"
        )
    if others:
        notice(
            f"the columns {quote(others, 80)} of the shots are no records, and are not used. If "
            "one says how often its row occurred, name it 'count'"
        )
    return [*(found[name] for name in columns.names), *counts]


def _shape(name: str) -> str:
    """Return a name in lower case with each number made 0, so `s3_2` and `s1_10` are alike."""
    return re.sub("[0-9]+", "0", name.lower())
