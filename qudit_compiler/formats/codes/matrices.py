"""Check matrices as arrays: hx and hz, or X powers beside Z powers."""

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

_TAKEN = (
    "a check matrix must be a list of rows, which may be empty, a numpy, galois or scipy.sparse "
    "array, a qldpc ClassicalCode, or the path of a .mtx, .alist, .npy, .csv or text file"
)


@dataclass(frozen=True, eq=False)
class CheckMatrix:
    entries: Array  # whole numbers, not yet taken mod d
    dimension: int | None = None  # if its source names a field
    rows_first: bool | None = None  # of an alist that does not say which way round it is: a guess
    field: Field | None = None  # if the entries are elements of GF(p^m) with m > 1


def is_ordered(value: object) -> bool:
    """Whether it is a list, or yields items as one does."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def check_shape(rows: int, columns: int, most_columns: int = 2 * limits.CODE_QUDITS) -> None:
    limits.within("the number of generators", rows, limits.GENERATORS)
    limits.within("the number of columns", columns, most_columns)


def matrix_from(source: Any) -> CheckMatrix:
    """Its size is checked before anything is made dense."""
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
    arrays = [*rows, *(row[0] for row in rows if isinstance(row, Sequence) and row)]
    return _over_field(whole_numbers(rows or np.zeros((0, 0))), arrays)


def whole_numbers(rows: Any) -> Array:
    try:
        array = np.asarray(rows)
    except ValueError:  # a list in place of an entry
        array = np.empty(0, object)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError("its entries must be whole numbers")
    values = array.astype(float, copy=False)
    for row, column in np.argwhere((values != np.round(values)) | (abs(values) >= 2**53))[:1]:
        raise InputError(
            f"row {row + 1}, column {column + 1}: entries must be whole numbers, "
            f"not {array[row, column]}"
        )
    return values.astype(np.int64)


def _over_field(entries: Array, arrays: list[Any]) -> CheckMatrix:
    """Return the matrix, with the field of any galois arrays that it was made of."""
    kinds = {type(array): array for array in arrays}
    named = [kind for kind, array in kinds.items() if is_a(array, "galois", "FieldArray")]
    if len(named) > 1:
        orders = sorted(kind.order for kind in named)
        raise InputError(f"its rows are over different fields, of orders {orders}")
    if not named:
        return CheckMatrix(entries)
    field = Field.of(named[0])
    return CheckMatrix(entries, field.p, field=field if field.degree > 1 else None)


def agreed_dimension(asked: int | None, stated: Mapping[str, int | None]) -> int | None:
    """The one dimension that was asked for or that the named sources state."""
    d, origin = asked if asked is None else check_dimension(asked), "was asked for"
    for name, own in stated.items():
        if own and d and own != d:
            raise InputError(f"{name} has dimension {own}, but {d} {origin}")
        if own and not d:
            d, origin = own, f"is that of {name}"
    return d


def css_rows(
    hx: CheckMatrix, hz: CheckMatrix, dimension: int | None, default: int | None = None
) -> Paulis:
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


def symplectic_code(matrix: CheckMatrix, dimension: int | None) -> StabilizerCode:
    """From rows of X powers and then Z powers."""
    d = agreed_dimension(dimension, {"the matrix": matrix.dimension})
    if d is None:
        raise InputError("a check matrix must be given with its dimension (--dimension)")
    entries = _readings(matrix)[0]
    if matrix.field:
        matrix.field.note()
    else:
        _notice_choices("the matrix", matrix, entries, d)
    with both_readings(entries.shape[1]):
        entries = matrix.field.symplectic(entries) if matrix.field else entries
        rows = Paulis.of(d, entries)
        code = complete_code(sorted_generators(rows, signed=False), {}, {})
    if not code.has_pure_checks:
        notice(
            f"each row was read as the X powers and then the Z powers of {rows.n} qudits; "
            f"{_alone(2 * rows.n)}"
        )
    return code


@contextmanager
def both_readings(columns: int) -> Iterator[None]:
    """Around the making of a code from numbers that nothing marks as X powers and Z powers."""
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
    return (
        f"if they are hz or hx alone, on {columns} qudits, name them so in a code file "
        '(hz = "FILE") or in css_code'
    )


def _readings(matrix: CheckMatrix) -> list[Array]:
    """The likelier first."""
    ways = [matrix.entries, matrix.entries.T]
    return ways[:1] if matrix.rows_first is None else ways[::-1] if matrix.rows_first else ways


def _orthogonal(x: Array, z: Array, d: int) -> bool:
    return x.shape[1] == z.shape[1] and not (modular.product(x % d, z.T % d) % d).any()


def _notice_choices(name: str, matrix: CheckMatrix, entries: Array, d: int) -> None:
    checks, columns = entries.shape
    if matrix.rows_first is not None and (entries is not matrix.entries or checks >= columns):
        first = "columns" if entries is matrix.entries else "rows"
        notice(
            f"{name} was read as {checks} checks on {columns} columns, with its {first} listed "
            "first; MacKay's alist has the columns first, and the ldpc package's the rows"
        )
    outside = np.argwhere(abs(entries) >= d)
    for row, column in outside[:1]:
        value, more = entries[row, column], len(outside) - 1
        notice(
            f"{name} has the entry {value} in row {row + 1}, column {column + 1}, which in "
            f"dimension {d} was read as {value % d}"
            + (f", and {more} more outside that dimension" if more else "")
            + ": is the dimension right?"
        )
