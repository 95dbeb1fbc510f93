"""This module reads check matrices from the sparse text formats Matrix Market and alist."""

from __future__ import annotations

import io
import re
import warnings

import numpy as np

from qudit_compiler.algebra.pauli_text import require_prime_field
from qudit_compiler.formats.codes.matrices import CheckMatrix, check_shape, whole_numbers
from qudit_compiler.formats.codes.tables import MOST_LINES
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import line_at

# A Matrix Market file starts with its layout, the type of its values, and its symmetry.
_BANNER = re.compile(
    r"\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(integer|unsigned-integer|real|double"
    r"|pattern)\s+(general|symmetric|skew-symmetric)\s",
    re.IGNORECASE,
)
# This matches a comment such as `% Field: GF(3)`. It matches `GF(2^2)` only to refuse it.
_FIELD = re.compile(r"^[ \t]*%[ \t]*Field:[ \t]*GF\((\d{1,6})(?:\^(\d))?\)", re.I | re.M)


def read_matrix_market(text: str, most_columns: int) -> CheckMatrix:
    """Return the matrix in the text of a Matrix Market file.

    A comment `% Field: GF(3)`, as QDistRnd writes it, gives the dimension. A header with more than
    `most_columns` is refused before any entry is read.
    """
    banner = _BANNER.match(text)
    if banner is None:
        raise InputError(
            "line 1: expected a header such as '%%MatrixMarket matrix coordinate integer general', "
            f"for integer, real or pattern entries, not {quote(text.partition(chr(10))[0], 80)}"
        )
    layout, values, symmetry = (word.lower() for word in banner.groups())
    # The size is on the first line that is neither blank nor a comment.
    size_line = re.compile(r"^[ \t]*[^%\s].*", re.M).search(text)
    if size_line is None:
        raise InputError("the line with the matrix's size is missing")
    field = _FIELD.search(text, 0, size_line.start())
    d = require_prime_field(int(field[1]) ** int(field[2] or 1)) if field else None
    with at(f"line {line_at(text, size_line.start())}"):
        rows, columns, *stated = _counts(size_line[0], 3 if layout == "coordinate" else 2)
        check_shape(rows, columns, most_columns)
        limits.within("the number of entries", sum(stated), rows * columns)
        if symmetry != "general" and rows != columns:
            raise InputError(f"a {symmetry} matrix must be square")
    if layout == "coordinate":
        table = _entries(text, size_line.end(), stated[0], 2 if values == "pattern" else 3)
        row, column = table[:, :2].T - 1
        outside = np.flatnonzero((row < 0) | (row >= rows) | (column < 0) | (column >= columns))
        if len(outside):
            index = outside[0]
            raise InputError(
                f"entry {index + 1} is at row {row[index] + 1}, column {column[index] + 1}, "
                f"outside the {rows}x{columns} matrix; both count from 1"
            )
    else:  # column by column, and of a symmetric matrix only the lower triangle
        first_diagonal = {"general": -columns, "symmetric": 0, "skew-symmetric": 1}[symmetry]
        column, row = np.triu_indices(columns, first_diagonal, rows)
        table = _entries(text, size_line.end(), len(row), 1)
    matrix = np.zeros((rows, columns), np.int64)
    # A `pattern` file has no values, and each of its entries is 1. Repeated entries add up.
    np.add.at(matrix, (row, column), 1 if table.shape[1] == 2 else table[:, -1])
    if symmetry != "general":
        matrix += (matrix.T - np.diag(matrix.diagonal())) * (1 if symmetry == "symmetric" else -1)
    return CheckMatrix(matrix, d)


def _entries(text: str, start: int, count: int, width: int) -> Array:
    """Return the text from the offset `start` on, as an array of shape (count, width)."""
    number = r"[-+]?(?:\d{1,20}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?"
    # A valid line has `width` numbers or none, and then perhaps a comment.
    line = rf"[ \t]*+(?:{number}(?:[ \t]++{number}){{{width - 1}}}[ \t]*+)?(?:%.*)?$"
    # No valid line has 1,000 characters before its comment, so numpy is spared such a line.
    if long := re.compile(r"\n[^\n%]{1000}").search(text, start):
        raise InputError(f"line {line_at(text, long.end())}: expected {width} numbers on the line")
    try:
        with warnings.catch_warnings(action="ignore"):  # numpy warns of no lines and of blank ones
            body = io.BytesIO(text[start:].encode())
            table = np.loadtxt(body, comments="%", ndmin=2, max_rows=count + 1)
        if table.size and table.shape[1] != width:
            raise ValueError
    except ValueError:
        fault = re.compile(rf"^(?!{line}).*", re.M | re.ASCII).search(text, start)
        place = f"line {line_at(text, fault.start())}" if fault else "in its entries"
        raise InputError(f"{place}: expected {width} numbers on the line") from None
    if len(table) != count:
        found = "more" if len(table) > count else len(table)
        raise InputError(f"its header promises {count} entries, but {found} follow")
    with at("among its entries"):
        return whole_numbers(table.reshape(count, width))


def read_alist(text: str, most_columns: int) -> CheckMatrix:
    """Return the matrix in the text of an alist file, which is MacKay's format.

    It has the sizes, the weights, the rows of each column, and the columns of each row. A third
    number in the first line is the order of a field, and then each index has a value. Some
    writers list the rows first. If the file does not show its order, the result has our guess.
    """
    limits.within("the number of lines", text.count("\n"), MOST_LINES)
    lines = (
        pair for pair in enumerate(text.split("\n"), 1) if pair[1].strip()[:1] not in ("", "#")
    )

    def take(what: str, *lengths: int) -> list[int]:
        """Return the numbers of the next line, which messages call `what`."""
        number, line = next(lines, (0, ""))
        if not number:
            raise InputError(f"the file ends before {what}")
        with at(f"line {number}, {what}"):
            return _counts(line, *lengths)

    columns, rows, *field = take("the matrix's size", 2, 3)
    limits.within("the number of rows or columns", max(rows, columns), limits.GENERATORS)
    limits.within("the number of columns", min(rows, columns), most_columns)
    d = require_prime_field(field[0]) if field else None
    step = 2 if field else 1  # how many numbers an entry has: its index, and perhaps its value
    take("the largest weights", 2)
    weights = take("the columns' weights", columns), take("the rows' weights", rows)
    # The file gives the matrix twice: column by column, and then row by row.
    halves = (np.zeros((columns, rows), int), np.zeros((rows, columns), int))
    padded = False
    lists = (pair for pair in lines if pair[1].strip("0 \t"))
    for half, half_weights in zip(halves, weights, strict=True):
        for index in np.flatnonzero(half_weights):
            number, line = next(lists, (0, ""))
            if not number:
                raise InputError("the file ends before all its columns and rows are listed")
            with at(f"line {number}"):
                words = np.array(_counts(line), int)
                filled = words[: step * half_weights[index]]
                if len(filled) != step * half_weights[index] or words[len(filled) :].any():
                    raise InputError(
                        f"expected {half_weights[index]} entries, as the weights above say"
                    )
                places = filled[::step]
                if places.min() < 1 or places.max() > half.shape[1]:
                    raise InputError(f"its indices must be from 1 to {half.shape[1]}")
            half[index, places - 1] = filled[1::2] if field else 1
            padded |= len(words) > len(filled)
    if next(lists, None) or (halves[1] != halves[0].T).any():
        raise InputError("its lists of columns and its lists of rows do not give the same matrix")
    # The ldpc package writes the transpose, and never pads a list with zeros.
    is_orientation_known = padded or field or np.array_equal(*halves)
    return CheckMatrix(halves[1], d, None if is_orientation_known else rows > columns)


def _counts(line: str, *lengths: int) -> list[int]:
    """Return a line's whole numbers. If `lengths` are given, their count must be one of those."""
    words = line.split(maxsplit=2 * limits.GENERATORS)
    whole = all(word.isascii() and word.isdigit() and len(word) < 19 for word in words)
    if not whole or len(words) not in (lengths or [len(words)]):
        count = f"{lengths[0]} " if lengths else ""
        raise InputError(f"expected {count}whole numbers, not {quote(line[:100])}")
    return list(map(int, words))
