"""This module turns check matrices into a code's generators.

A CSS code is given by two matrices: hx has the powers of X of its X checks, and hz the powers of Z
of its Z checks. Any stabilizer code on n qudits can be given by one symplectic matrix, each of
whose rows has n powers of X and then n powers of Z.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.families import css_checks
from qudit_compiler.codes.stabilizer import (
    StabilizerCode,
    check_dimension,
    complete_code,
    sorted_generators,
)
from qudit_compiler.formats.codes.fields import Field
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote
from qudit_compiler.support.foreign import is_a

# This begins the message that refuses any other input.
_TAKEN = (
    "a check matrix must be a list of rows, which may be empty, a numpy, galois or scipy.sparse "
    "array, a qldpc ClassicalCode, or the path of a .mtx, .alist, .npy, .csv or text file"
)


@dataclass(frozen=True, eq=False)
class CheckMatrix:
    """This holds a matrix as it was read, with a row for each check, and what its source says.

    `rows_first` is None unless the source is an alist file that may hold the matrix or its
    transpose. It is then our guess whether the file lists its rows first. If so, the checks are the
    columns of `entries`.
    """

    entries: Array  # whole numbers, not yet taken mod d
    dimension: int | None = None  # if its source names a field
    rows_first: bool | None = None
    field: Field | None = None  # if the entries are elements of GF(p^m) with m > 1


def is_ordered(value: object) -> bool:
    """Return whether a value yields items in order as a list does, and is no string."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def check_shape(rows: int, columns: int, most_columns: int = 2 * limits.CODE_QUDITS) -> None:
    """Refuse a matrix with more rows or columns than the limits on a code allow."""
    limits.within("the number of generators", rows, limits.GENERATORS)
    limits.within("the number of columns", columns, most_columns)


def matrix_from(source: Any) -> CheckMatrix:
    """Return the check matrix of a list of rows, an array, or a classical code of qldpc's.

    Its size is checked before anything is made dense.
    """
    if is_a(source, "qldpc", "ClassicalCode"):
        source = source.matrix
    if isinstance(getattr(source, "shape", None), tuple):
        if source.shape == (0,):
            return CheckMatrix(np.zeros((0, 0), int))
        if len(source.shape) != 2:
            raise InputError(f"{_TAKEN}, not an array of shape {source.shape}")
        check_shape(*source.shape)
        dense = source.toarray() if is_a(source, "scipy", "_spbase") else source
        return _over_field(whole_numbers(dense), [source])
    if not is_ordered(source):
        raise InputError(f"{_TAKEN}, not {type(source).__name__}")
    rows = list(islice(source, limits.GENERATORS + 1))
    for row in rows:
        if not (is_ordered(row) and (isinstance(row, Sequence) or np.ndim(row) == 1)):
            raise InputError(f"{_TAKEN}, not a list that holds {quote(row)}")
    widths = sorted({len(row) for row in rows}) or [0]
    check_shape(len(rows), widths[-1])
    if len(widths) > 1:
        raise InputError(f"its rows must all have one length, not {quote(widths)}")
    # A row may be a galois array, or a list of galois elements. Either gives the field.
    arrays = [*rows, *(row[0] for row in rows if isinstance(row, Sequence) and row)]
    return _over_field(whole_numbers(rows or np.zeros((0, 0))), arrays)


def whole_numbers(rows: Any) -> Array:
    """Return rows as a two-dimensional array of int64, and refuse any entry that is not whole."""
    try:
        array = np.asarray(rows)
    except ValueError:  # a list in place of an entry
        array = np.empty(0, object)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError("its entries must be whole numbers")
    values = array.astype(float, copy=False)
    # From 2^53 on, a float no longer holds every whole number.
    wrong = np.argwhere((values != np.round(values)) | (abs(values) >= 2**53))
    if len(wrong):
        row, column = wrong[0]
        raise InputError(
            f"row {row + 1}, column {column + 1}: entries must be whole numbers, "
            f"not {array[row, column]}"
        )
    return values.astype(np.int64)


def _over_field(entries: Array, arrays: list[Any]) -> CheckMatrix:
    """Return the matrix, with the field of any galois arrays that it was made of."""
    kinds = {type(array): array for array in arrays}
    galois_kinds = [kind for kind, array in kinds.items() if is_a(array, "galois", "FieldArray")]
    if len(galois_kinds) > 1:
        orders = sorted(kind.order for kind in galois_kinds)
        raise InputError(f"its rows are over different fields, of orders {orders}")
    if not galois_kinds:
        return CheckMatrix(entries)
    field = Field.of(galois_kinds[0])
    return CheckMatrix(entries, field.p, field=field if field.degree > 1 else None)


def agreed_dimension(asked: int | None, stated: Mapping[str, int | None]) -> int | None:
    """Return the dimension that was asked for or that some source states, or None if none is.

    `stated` has each source's dimension, by the name that messages give it. Dimensions that differ
    are refused.
    """
    d = None if asked is None else check_dimension(asked)
    origin = "was asked for"
    for name, dimension in stated.items():
        if dimension and d and dimension != d:
            raise InputError(f"{name} has dimension {dimension}, but {d} {origin}")
        if dimension and not d:
            d, origin = dimension, f"is that of {name}"
    return d


def css_rows(
    hx: CheckMatrix, hz: CheckMatrix, dimension: int | None, default: int | None = None
) -> Paulis:
    """Return the checks of a CSS code as Pauli operators.

    `default` is the dimension if neither `dimension` nor a matrix gives one. A matrix that may be
    transposed is read the way round in which hx and hz are orthogonal mod d, and the likelier way
    if both ways or neither is so.
    """
    d = agreed_dimension(dimension, {"hx": hx.dimension, "hz": hz.dimension}) or default
    if d is None:
        raise InputError("the key 'dimension' is missing")
    if field := hx.field or hz.field:
        if any(each.entries.size and each.field != field for each in (hx, hz)):
            raise InputError("hx and hz must be over the same field")
        field.note()
        hx = CheckMatrix(field.expanded(hx.entries, are_z=False))
        hz = CheckMatrix(field.expanded(hz.entries, are_z=True))
    pairs = [(x, z) for x in _readings(hx) for z in _readings(hz)]
    x, z = next((pair for pair in pairs if _orthogonal(*pair, d)), pairs[0])
    widths = sorted({matrix.shape[1] for matrix in (x, z) if len(matrix)})
    widths = widths or [max(x.shape[1], z.shape[1])]
    if len(widths) > 1:
        raise InputError(f"the rows of hx and hz must all have one length, not {widths}")
    n = limits.within("the number of qudits", widths[0], limits.CODE_QUDITS, least=1)
    limits.within("the number of generators", len(x) + len(z), limits.GENERATORS)
    _notice_choices("hx", hx, x, d)
    _notice_choices("hz", hz, z, d)
    return css_checks(x.reshape(-1, n), z.reshape(-1, n), d)


def symplectic_rows(matrix: CheckMatrix, dimension: int | None) -> Paulis:
    """Return the operators of a matrix whose rows hold the X powers and then the Z powers."""
    d = agreed_dimension(dimension, {"the matrix": matrix.dimension})
    if d is None:
        raise InputError("a check matrix must be given with its dimension (--dimension)")
    entries = _readings(matrix)[0]
    if matrix.field:
        matrix.field.note()
    else:
        _notice_choices("the matrix", matrix, entries, d)
    with both_readings(entries.shape[1]):
        return Paulis.of(d, matrix.field.symplectic(entries) if matrix.field else entries)


def symplectic_code(matrix: CheckMatrix, dimension: int | None) -> StabilizerCode:
    """Return the code of a matrix whose rows hold the X powers and then the Z powers."""
    rows = symplectic_rows(matrix, dimension)
    with both_readings(_readings(matrix)[0].shape[1]):
        code = complete_code(sorted_generators(rows, signed=False), {}, {})
    if not code.has_pure_checks:
        notice(
            f"each row was read as the X powers and then the Z powers of {rows.n} qudits; "
            f"{_alone(2 * rows.n)}"
        )
    return code


@contextmanager
def both_readings(columns: int) -> Iterator[None]:
    """Add to any `InputError` of the block that the rows may be hx or hz alone.

    The block makes a code from bare numbers, by reading each row as X powers and then Z powers. The
    other reading is that the rows are one of the two matrices of a CSS code. An odd number of
    columns is refused at once.
    """
    if columns % 2 or not columns:
        raise InputError(
            f"each row must hold the X powers, then as many Z powers, but there are {columns} "
            f"columns; {_alone(columns)}"
        )
    try:
        yield
    except InputError as error:
        raise InputError(
            f"read as the X powers and then the Z powers of {columns // 2} qudits, the rows must "
            f"be a code's generators, but {error}; {_alone(columns)}"
        ) from None


def _alone(columns: int) -> str:
    """Return the advice for a user whose rows are hx or hz alone."""
    return (
        f"if they are hz or hx alone, on {columns} qudits, name them so in a code file "
        '(hz = "FILE") or in css_code'
    )


def _readings(matrix: CheckMatrix) -> list[Array]:
    """Return the entries each way round that the source allows, the likelier first."""
    ways = [matrix.entries, matrix.entries.T]
    if matrix.rows_first is None:
        return [matrix.entries]
    return ways[::-1] if matrix.rows_first else ways


def _orthogonal(x: Array, z: Array, d: int) -> bool:
    return x.shape[1] == z.shape[1] and not (modular.product(x % d, z.T % d) % d).any()


def _notice_choices(name: str, matrix: CheckMatrix, entries: Array, d: int) -> None:
    """Give notices of a doubtful orientation, and of entries that are beyond the dimension.

    `entries` is the one of the matrix's `_readings` that was chosen.
    """
    checks, columns = entries.shape
    if matrix.rows_first is not None and (entries is not matrix.entries or checks >= columns):
        first = "columns" if entries is matrix.entries else "rows"
        notice(
            f"{name} was read as {checks} checks on {columns} columns, with its {first} listed "
            "first; MacKay's alist has the columns first, and the ldpc package's the rows"
        )
    outside = np.argwhere(abs(entries) >= d)
    if len(outside):
        row, column = outside[0]
        value, more = entries[row, column], len(outside) - 1
        notice(
            f"{name} has the entry {value} in row {row + 1}, column {column + 1}, which in "
            f"dimension {d} was read as {value % d}"
            + (f", and {more} more outside that dimension" if more else "")
            + ": is the dimension right?"
        )
