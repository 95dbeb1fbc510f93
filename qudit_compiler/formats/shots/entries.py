"""This module holds what all readers of shots share: the size of a batch, and the checks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qudit_compiler.shots.columns import Columns
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote

_BATCH_ENTRIES, _MOST_BATCH_SHOTS = 2**22, 2**16
_COUNTS = "count", "counts"  # headings of a column that says how many shots a row stands for


def batch_shots(columns: Columns) -> int:
    """Return how many shots are read at a time."""
    return int(np.clip(_BATCH_ENTRIES // len(columns.columns), 1024, _MOST_BATCH_SHOTS))


def checked(entries: Array, columns: Columns, place: Callable[[int], str]) -> Array:
    """Return a batch as bytes if all its entries are possible. `place` names one of its rows."""
    highest = np.array([len(column.values) - 1 for column in columns.columns], np.uint8)
    is_possible = entries <= highest
    if entries.dtype.kind not in "bu":
        is_possible &= (entries >= 0) & (entries == np.round(entries))
    if not is_possible.all():
        row, index = np.argwhere(~is_possible)[0].tolist()
        column = columns.columns[index]
        raise InputError(
            f"{place(row)}, column {quote(column.name)}: {entries[row, index]:g} is impossible; "
            f"a {'level' if column.leaked else 'result'} there is a whole number from 0 to "
            f"{highest[index]}"
        )
    return entries.astype(np.uint8, copy=False)


def counted_shots(numbers: Array, columns: Columns, place: Callable[[int], str]) -> Iterator[Array]:
    """Yield the checked shots of some rows. A last column too many has each row's count."""
    entries = checked(numbers[:, : len(columns.names)], columns, place)
    if numbers.shape[1] == len(columns.names):
        yield entries
        return
    counts = numbers[:, -1]
    is_count = (counts >= 0) & (counts <= limits.SHOTS) & (counts == np.round(counts))
    if not is_count.all():
        row = int(is_count.argmin())
        raise InputError(f"{place(row)}: {counts[row]:g} is no number of shots")
    yield from repeated(entries, counts.astype(int), columns)


def repeated(entries: Array, counts: Array, columns: Columns) -> Iterator[Array]:
    """Yield each row as often as it was counted, in batches."""
    ends, size = np.cumsum(counts), batch_shots(columns)
    total = limits.within("the number of shots", int(counts.sum()), limits.SHOTS)
    for first in range(0, total, size):
        yield entries[ends.searchsorted(np.arange(first, min(first + size, total)), "right")]


def plain_heading(heading: object) -> str:
    """Return a heading without the spaces and the marks that other tools put before it."""
    return str(heading).strip().lstrip("#'").strip()


def positions(headings: Sequence[object], columns: Columns) -> list[int]:
    """Return where each column lies among the headings, and then where any counts do.

    Letter case is ignored, unless two records differ only in that.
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
            counts = [position]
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
            "one says how often its row occurred, name it 'count', or every figure is wrong"
        )
    return [*(found[name] for name in columns.names), *counts]


def _shape(name: str) -> str:
    return re.sub("[0-9]+", "0", name.lower())
