"""This package reads and writes tables of shots. A batch has a row for each shot."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qudit_compiler.formats.shots import arrays, qiskit_results, text_tables
from qudit_compiler.shots.columns import Columns, Table
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, held_notices

_READERS: dict[str, Callable[[Path, Columns], Iterator[Array]]] = {
    ".csv": text_tables.read_csv,
    ".tsv": text_tables.read_csv,
    ".txt": text_tables.read_csv,
    ".01": text_tables.read_01,
    ".b8": arrays.read_b8,
    ".npy": arrays.read_npy,
    ".json": qiskit_results.read_json,
}
_WITHOUT_NAMES = ".01", ".b8", ".npy"


def are_qiskit_results(source: Any) -> bool:
    """Return whether these are results of the export to Qiskit, whose bits are records."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() == ".json"
    return qiskit_results.is_result(source)


def read_table(source: Any, columns: Columns, what: str = "the shots") -> Table:
    """Return the table in a file, an array, a mapping of columns, or a result of Qiskit's."""
    if isinstance(source, str | os.PathLike):
        suffix = (path := Path(source)).suffix.lower()
        if suffix not in _READERS:
            raise InputError(f"{path}: a file of shots must end in one of {', '.join(_READERS)}")
        return _table(partial(_READERS[suffix], path, columns), path, suffix not in _WITHOUT_NAMES)
    if qiskit_results.is_result(source):
        return _table(partial(qiskit_results.read_result, source, columns), what, True)
    if isinstance(source, Mapping) or hasattr(source, "columns"):  # as a data frame has
        return _table(partial(arrays.read_mapping, source, columns), what, True)
    return _table(partial(arrays.read_array, source, columns), what, False)


def _table(read: Callable[[], Iterator[Array]], place: object, have_names: bool) -> Table:
    """Return a table whose errors name their place, and whose notices come only once."""
    was_read = False

    def batches() -> Iterator[Array]:
        nonlocal was_read
        with at(place):
            try:
                coming = (batch for batch in read() if len(batch))
                if was_read:
                    with held_notices():
                        first = next(coming, None)
                else:
                    first, was_read = next(coming, None), True
                if first is None:
                    raise InputError("there are no shots")
                yield first
                yield from coming
            except OSError as error:
                raise InputError(f"cannot read it: {error.strerror}") from None

    return Table(batches, have_names)
