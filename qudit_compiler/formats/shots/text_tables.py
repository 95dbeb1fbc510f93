"""This module reads shots from CSV files and from Stim's `.01` files."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qudit_compiler.formats.shots.entries import (
    batch_shots,
    checked,
    counted_shots,
    plain_heading,
    positions,
)
from qudit_compiler.shots.columns import Columns
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.text import numbered_lines

_SEPARATORS = ",", ";", "\t", "|", None  # the last is any run of spaces
# The line of headings is looked for among this many lines that are not empty.
_MOST_TITLE_LINES = 100
_EMPTY = ' \t,;|"'  # a line with nothing else is an empty row
# This matches a count such as `5,000` or `250.000`, whose mark may stand for thousands or decimals.
_AMBIGUOUS = re.compile(r"\+?0*[1-9]\d{0,2}[.,]\d{3}")
_Line = tuple[int, str]


class _Header(NamedTuple):
    """This is the line of headings, with the separator that splits it into its `cells`."""

    number: int
    separator: str | None
    cells: list[str]


def read_01(path: Path, columns: Columns) -> Iterator[Array]:
    """Yield the rows of a file with a line for each shot, and a digit for each column."""
    width = len(columns.names)
    lines = ((number, line.strip()) for number, line in numbered_lines(path) if line.strip())
    while batch := list(itertools.islice(lines, batch_shots(columns))):
        for number, line in batch:
            if not (line.isascii() and line.isdigit()):
                raise InputError(f"line {number:,}: expected only digits, not {quote(line)}")
            if len(line) != width:
                raise InputError(_wrong_width(number, len(line), width, "digits"))
        digits = np.frombuffer("".join(line for _, line in batch).encode(), np.uint8) - ord("0")
        yield checked(digits.reshape(-1, width), columns, partial(_place, batch))


def read_csv(path: Path, columns: Columns) -> Iterator[Array]:
    """Yield the rows of a table whose headings are the records' keys."""
    lines = ((number, line) for number, line in numbered_lines(path) if line.strip(_EMPTY))
    top = list(itertools.islice(lines, _MOST_TITLE_LINES))
    if not top:
        return
    header = _header(top, columns)
    used = positions(header.cells, columns)
    # Files that were joined end to end repeat their headings, and those lines are skipped.
    heading_line = dict(top)[header.number]
    rows = (x for x in itertools.chain(top, lines) if x[0] > header.number and x[1] != heading_line)
    while batch := list(itertools.islice(rows, batch_shots(columns))):
        _refuse_ambiguous_counts(batch, header, used[len(columns.names) :])
        yield from counted_shots(_numbers(batch, header, used), columns, partial(_place, batch))


def _header(top: Sequence[_Line], columns: Columns) -> _Header:
    """Return the line of headings: the line and the separator that give the most records' keys."""
    keys = {plain_heading(name).lower() for name in columns.names}

    def matches(header: _Header) -> int:
        return len(keys.intersection(plain_heading(cell).lower() for cell in header.cells))

    headers = (
        _Header(number, separator, _cells(line.lstrip("# "), separator))
        for number, line in top
        for separator in _SEPARATORS
    )
    if not matches(best := max(headers, key=matches)):
        raise InputError(
            f"found no headings. They must be the records' keys, such as {quote(columns.names, 50)}"
        )
    return best


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell that is far too long, and so neither a key nor a number
        return [line]


def _refuse_ambiguous_counts(
    batch: Sequence[_Line], header: _Header, count_columns: Sequence[int]
) -> None:
    """Refuse a count such as `5,000`, which is 5000 in some countries and 5 in others."""
    if not count_columns:
        return
    for number, line in batch:
        cells = _cells(line, header.separator)
        for count in (cells[c].strip() for c in count_columns if c < len(cells)):
            if _AMBIGUOUS.fullmatch(count):
                raise InputError(
                    f"line {number:,}: the mark in the count {quote(count)} can stand for "
                    "thousands or for decimals; write counts with digits alone"
                )


def _numbers(batch: Sequence[_Line], header: _Header, used: Sequence[int]) -> Array:
    """Return the numbers in the columns `used`, with the shape (lines, columns used).

    NumPy reads a regular batch at once. Any other batch is read cell by cell, which allows
    quotation marks, decimal commas and true or false, and names the place of an error.
    """
    separator, lines = header.separator, [line for _, line in batch]
    widths = {line.count(separator) + 1 if separator else len(line.split()) for line in lines}
    if widths == {len(header.cells)}:
        try:
            return np.loadtxt(lines, comments=None, delimiter=separator, usecols=used, ndmin=2)
        except ValueError:
            pass
    return np.array([_row(*line, header, used) for line in batch])


def _row(number: int, line: str, header: _Header, used: Sequence[int]) -> list[float]:
    cells = _cells(line, header.separator)
    if len(cells) != len(header.cells) and _filled(cells) != _filled(header.cells):
        raise InputError(_wrong_width(number, len(cells), len(header.cells), "cells"))
    row = []
    for position in used:
        text = cells[position].strip().lower()
        try:
            row.append(float({"true": "1", "false": "0"}.get(text, text).replace(",", ".")))
        except ValueError:
            found = f"{quote(cells[position])} is no number" if text else "the cell is empty"
            column = quote(plain_heading(header.cells[position]))
            raise InputError(f"line {number:,}, column {column}: {found}") from None
    return row


def _filled(cells: Sequence[str]) -> int:
    """Count the cells up to the last that is not empty."""
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _place(batch: Sequence[_Line], row: int) -> str:
    return f"line {batch[row][0]:,}"


def _wrong_width(number: int, found: int, expected: int, what: str) -> str:
    cause = "; the file may be cut off" if found < expected else ""
    return f"line {number:,} has {found:,} {what}, where a shot has {expected:,}{cause}"
