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
from qudit_compiler.support.errors import InputError, notice, quote
from qudit_compiler.support.text import numbered_lines

_SEPARATORS = ",", ";", "\t", "|", None  # the last is any run of spaces
# The line of headings is looked for among this many lines that are not empty.
_MOST_TITLE_LINES = 100
_EMPTY = ' \t,;|"'  # a line with nothing else is an empty row
# This matches a count with a mark between its thousands, such as `1,000` or `12 345 678.0`.
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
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
        plain = _without_thousands_marks(batch, header, used, len(columns.names))
        yield from counted_shots(_numbers(plain, header, used), columns, partial(_place, batch))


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


def _without_thousands_marks(
    batch: Sequence[_Line], header: _Header, used: Sequence[int], records: int
) -> Sequence[_Line]:
    """Return the lines with each count such as `1,000` written as `1000`.

    The first `records` of the columns `used` hold records, and any others hold counts.
    """
    if not (count_columns := used[records:]):
        return batch
    rows = [_cells(line, header.separator) for _, line in batch]
    places = [(i, c) for i, row in enumerate(rows) for c in count_columns if c < len(row)]
    counts = {(i, c): rows[i][c].strip() for i, c in places}
    grouped = {place: m for place, text in counts.items() if (m := _GROUPED.fullmatch(text))}
    if not grouped:
        return batch
    others = [text for place, text in counts.items() if place not in grouped]
    has_plain_count = any(map(str.isdigit, others))
    others += [row[c] for row in rows for c in used[:records] if c < len(row)]
    decimal_marks = set("".join(others)) & set(".,")
    lines, doubts = list(batch), []
    for (i, c), match in grouped.items():
        text, mark = match[0], match[1]
        # With one point or comma, the count may also be a number with three decimals. The other
        # cells show which it is, if they have decimals or if some counts have none.
        if re.fullmatch(r"\d+[.,]\d{3}", text):
            if mark in decimal_marks:
                continue
            is_grouped = mark == "," or has_plain_count or bool(decimal_marks)
            if not (decimal_marks or (mark == "," and has_plain_count)):
                reading = text.replace(mark, "") if is_grouped else f"{float(text):g}"
                doubts.append(f"{_place(batch, i)}: the count {quote(text)} was read as {reading}")
            if not is_grouped:
                continue
        rows[i][c] = text.replace(mark, "")
        quoted = ('"' + cell.replace('"', '""') + '"' for cell in rows[i])
        lines[i] = batch[i][0], (header.separator or " ").join(quoted)
    if doubts:
        notice(f"{doubts[0]}; to leave no doubt, write counts with digits alone")
    return lines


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
