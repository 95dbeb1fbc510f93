"""A code's checks from a table, as a spreadsheet saves it."""

from __future__ import annotations

import csv
import re

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, quote

Row = tuple[int, list[str]]  # a line's number and its cells

_NUMBER = re.compile(r"'?([-+]?[0-9]{1,9}(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]{1,2})?)")
_LETTERS = re.compile(r"[-+]?(?:[IXYZ_](?:\^[-+{}0-9]{1,5}|[†⁻¹²³⁴⁵⁶]+)? ?)+")


def read_check_table(text: str, d: int, first_position: int | None) -> Paulis:
    """Rows of X powers then Z powers, or of Pauli letters, under any titles and headings."""
    rows = _rows(text)
    first = next((i for i, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(
            "expected rows of whole numbers (X powers, then Z powers) or of Pauli letters"
        )
    body = rows[first:]
    limits.within("the number of generators", len(body), limits.GENERATORS)
    used = {c for _, row in body for c, cell in enumerate(row) if cell not in ("", "|")}
    limits.within("the number of columns", len(used), 2 * limits.CODE_QUDITS + 1)
    columns = sorted(used)
    cells = [[row[c] if c < len(row) else "" for c in columns] for _, row in body]
    if not any(_is_entry(row[0]) for row in cells):  # a column of labels
        columns, cells = columns[1:], [row[1:] for row in cells]
    line, above = rows[first - 1] if first else (0, [])
    headings = [above[c].upper() if c < len(above) else "" for c in columns]
    if not any(_number(cell) is not None for row in cells for cell in row):
        numbers = [_position(heading) for heading in headings]
        order = np.argsort(numbers, kind="stable") if min(numbers) >= 0 else range(len(numbers))
        lines = [" ".join(row[c] or "?" for c in order) for row in cells]
        return parse_paulis(
            lines, d, first_position=first_position, places=[f"line {n}" for n, _ in body]
        )
    matrix = np.zeros((len(body), len(columns)), int)
    for index, place in np.ndindex(matrix.shape):
        value = _number(cell := cells[index][place])
        if value is None or not value.is_integer() or abs(value) >= d:
            raise InputError(
                f"line {body[index][0]}, column {columns[place] + 1}: expected a power from "
                f"{1 - d} to {d - 1}, not {quote(cell)}"
            )
        matrix[index, place] = value
    if len(columns) % 2:
        raise InputError(
            f"expected the X powers, then as many Z powers, but there are {len(columns)} columns"
        )
    with at(f"line {line}"):
        return Paulis.of(d, matrix[:, _order(headings)])


def _rows(text: str) -> list[Row]:
    lines = [line if not line.lstrip().startswith("# ") else "" for line in text.split("\n")]
    last = next((line for line in reversed(lines) if line.strip()), "")
    delimiter = next((mark for mark in "\t;" if mark in last.strip("\t ")), ",")
    try:
        table = [
            [cell.strip() for cell in row]
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ]
    except csv.Error as error:
        raise InputError(f"not a readable table: {error}") from None
    return [(number, row) for number, row in enumerate(table, 1) if any(row)]


def _order(headings: list[str]) -> list[int]:
    """Headings such as X1, q1_z or Hz say which column is which. One stands for those after it."""
    letters = [re.sub(r"[^XZ]", "", re.sub(r"[A-Z]{4,}", "", heading)) for heading in headings]
    if not any(letters):
        return list(range(len(headings)))
    keys: list[tuple[str, int]] = []
    for heading, letter in zip(headings, letters, strict=True):
        keys.append(keys[-1] if keys and not heading else (letter, _position(heading)))
    halves = [sorted(position for own, position in keys if own == letter) for letter in "XZ"]
    if halves[0] != halves[1] or 2 * len(halves[0]) != len(keys):
        raise InputError(
            "the headings do not give each qudit one X column and one Z column; "
            "name them X1, X2, ..., Z1, Z2, ..., or remove them"
        )
    return sorted(range(len(keys)), key=keys.__getitem__)


def _position(heading: str) -> int:
    match = re.search("[0-9]{1,6}", heading)
    return int(match[0]) if match else -1


def _number(cell: str) -> float | None:
    match = _NUMBER.fullmatch(cell)
    return float(match[1].replace(",", ".")) if match else None


def _is_entry(cell: str) -> bool:
    return _number(cell) is not None or bool(_LETTERS.fullmatch(cell.upper()))


def _is_data(row: list[str]) -> bool:
    """A title may hold one number, and a heading just X and Z. A row with more is data."""
    filled = [cell for cell in row if cell not in ("", "|")]
    if sorted(cell.upper() for cell in filled) == ["X", "Z"] and len(row) > 2:
        return False
    if sum(_number(cell) is not None for cell in filled) > 1:
        return True
    return 2 * sum(map(_is_entry, filled)) > len(filled) - (len(filled) == 2)
