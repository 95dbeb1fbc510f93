"""This module writes a table of shots or of detection events, batch by batch."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from qudit_compiler.formats.shots.arrays import require_bits
from qudit_compiler.shots.columns import Columns
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at
from qudit_compiler.support.storage import write_new_file
from qudit_compiler.support.text import inert_cell

SUFFIXES = ".csv", ".npy", ".b8", ".01"


def check_suffix(path: Path, columns: Columns | None = None) -> str:
    """Return the format that a file's name asks for, if it can hold the columns."""
    with at(path):
        if (suffix := path.suffix.lower()) not in SUFFIXES:
            raise InputError(f"the name must end in one of {', '.join(SUFFIXES)}")
        if columns and suffix == ".b8":
            require_bits(columns)
        # The digit 9 must stay free for a leaked level above the highest level in use.
        if columns and suffix == ".01" and max(max(each.entries) for each in columns.columns) > 8:
            raise InputError("a .01 file has one digit for each entry; use .npy or .csv")
    return suffix


def write_table(path: Path, columns: Columns, batches: Iterable[Array], shots: int) -> None:
    """Write all the shots or nothing, and never over another file.

    The batches must be arrays of uint8 with the shape (shots, columns), and none may be empty.
    `shots` must be their total number of rows, since a .npy file states that before its data.
    """
    write_new_file(path, _chunks(check_suffix(path, columns), columns, batches, shots))


def _chunks(suffix: str, columns: Columns, batches: Iterable[Array], shots: int) -> Iterator[bytes]:
    if suffix == ".npy":
        fields = {"descr": "|u1", "fortran_order": False, "shape": (shots, len(columns.names))}
        np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
        yield header.getvalue()
    elif suffix == ".csv":
        csv.writer(text := io.StringIO(), lineterminator="\n").writerow(
            map(inert_cell, columns.names)
        )
        yield text.getvalue().encode()
    for batch in batches:
        if suffix == ".npy":
            yield batch.tobytes()
        elif suffix == ".b8":
            yield np.packbits(batch, axis=1, bitorder="little").tobytes()
        else:
            yield _lines(batch, b"," if suffix == ".csv" else b"")


def _lines(batch: Array, separator: bytes) -> bytes:
    """Return the rows as text. Cells are padded with zero bytes, which are then dropped."""
    cells, last_cells = (
        np.array([b"%d%s" % (value, end) for value in range(batch.max() + 1)], "S3")
        for end in (separator, b"\n")
    )
    padded = np.column_stack([cells.take(batch[:, :-1]), last_cells.take(batch[:, -1])])
    return bytes(padded.tobytes().replace(b"\0", b""))
