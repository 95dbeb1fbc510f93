"""This module reads shots from arrays, from `.npy` files and from Stim's `.b8` files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.formats.shots.entries import batch_shots, checked, counted_shots, positions
from qudit_compiler.shots.columns import Columns
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, quote


def read_array(source: Any, columns: Columns) -> Iterator[Array]:
    """Yield batches from an array of the shape (shots, columns), or from a structured array."""
    if getattr(getattr(source, "dtype", None), "names", None):
        yield from read_mapping({name: source[name] for name in source.dtype.names}, columns)
        return
    array, width = _numbers(source, "they"), len(columns.names)
    if array.ndim != 2 or array.shape[1] != width:
        is_turned = array.ndim == 2 and len(array) == width
        raise InputError(
            f"expected a row for each shot and {width:,} columns, not the shape {array.shape}"
            + ("; it seems to be transposed" if is_turned else "")
        )
    for first in range(0, len(array), size := batch_shots(columns)):
        yield checked(np.asarray(array[first : first + size]), columns, partial(_place, first))


def read_mapping(source: Any, columns: Columns) -> Iterator[Array]:
    """Yield the rows of a mapping from each record's key to its entries in all the shots.

    A data frame will do too, such as one of pandas, Polars or Arrow.
    """
    headings = _headings(source)
    chosen = [headings[position] for position in positions(headings, columns)]
    arrays = [_column(source, key) for key in chosen]
    for key, array in zip(chosen, arrays, strict=True):
        if array.ndim != 1 or array.shape != arrays[0].shape:
            raise InputError(
                f"each column needs one entry for each shot, but {quote(key)} has the shape "
                f"{array.shape}, and {quote(chosen[0])} has {arrays[0].shape}"
            )
    for first in range(0, len(arrays[0]), size := batch_shots(columns)):
        batch = np.column_stack([array[first : first + size] for array in arrays])
        yield from counted_shots(batch, columns, partial(_place, first))


def read_npy(path: Path, columns: Columns) -> Iterator[Array]:
    """Yield batches from a `.npy` file, which is memory-mapped and never unpickled."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # a damaged header can raise nearly anything
        if isinstance(error, OSError):
            raise
        raise InputError(
            f"this is no whole .npy array of numbers, so it may be cut off; NumPy says: {error}"
        ) from None
    yield from read_array(array, columns)


def read_b8(path: Path, columns: Columns) -> Iterator[Array]:
    """Yield the rows of a `.b8` file: each shot in whole bytes, with the lowest bit first."""
    require_bits(columns)
    width, size = len(columns.names), batch_shots(columns)
    length, total = -(-width // 8), path.stat().st_size
    if total % length:
        raise InputError(
            f"a shot of {width:,} bits takes {length:,} bytes, and {total % length:,} are left "
            f"after {total // length:,} shots; the file is cut off, or its shots have another width"
        )
    with path.open("rb") as file:
        for first in range(0, total // length, size):
            packed = np.frombuffer(file.read(size * length), np.uint8).reshape(-1, length)
            if width % 8 and (padding := packed[:, -1] >> width % 8).any():
                raise InputError(
                    f"shot {first + np.flatnonzero(padding)[0] + 1:,} has a bit past the {width:,} "
                    "that are expected, so the shots have another width"
                )
            yield np.unpackbits(packed, axis=1, count=width, bitorder="little")


def require_bits(columns: Columns, holder: str = "a .b8 file") -> None:
    """Refuse columns whose entries do not fit into the one bit that the `holder` has for each."""
    if wide := [column.name for column in columns.columns if max(column.entries) > 1]:
        raise InputError(f"{holder} holds bits, and {quote(wide[0])} has more; use .npy or .csv")


def _headings(source: Any) -> list[Any]:
    """Return the keys of a mapping, or the names of a data frame's columns."""
    if hasattr(source, "keys"):
        return list(source.keys())
    # The `columns` of an Arrow table are its entries, and not their names.
    names = source.column_names if hasattr(source, "column_names") else source.columns
    if not isinstance(names, Iterable):
        raise InputError(f"this {type(source).__name__} does not list the names of its columns")
    return list(names)


def _column(source: Any, key: Any) -> Array:
    try:
        entries = source[key]
    except (TypeError, LookupError):
        raise InputError(
            f"this {type(source).__name__} does not give its column {quote(key)} by name; give a "
            "dict of arrays, or a data frame that is not lazy"
        ) from None
    return _numbers(entries, f"the entries of {quote(key)}")


def _numbers(source: Any, what: str) -> Array:
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError(f"{what} must have rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be whole numbers, not of the type {array.dtype}")
    return array


def _place(first: int, row: int) -> str:
    return f"shot {first + row + 1:,}"
