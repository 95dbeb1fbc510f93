"""This package reads and writes tables of shots.

A table has a row for each shot and a column for each record, which is the result of one
measurement. It is read in batches, which are arrays of the shape (shots, columns).
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qudit_compiler.formats.shots import arrays, laboneq_results, qiskit_results, text_tables
from qudit_compiler.shots.columns import Columns, ShotTable
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, held_notices, notice, quote
from qudit_compiler.support.text import numbered_lines

_READERS: dict[str, Callable[[Path, Columns], Iterator[Array]]] = {
    ".csv": text_tables.read_csv,
    ".tsv": text_tables.read_csv,
    ".txt": text_tables.read_csv,
    ".01": text_tables.read_01,
    ".b8": arrays.read_b8,
    ".npy": arrays.read_npy,
}
# These formats have no headings, so only the order of the columns says which is which.
_WITHOUT_NAMES = ".01", ".b8", ".npy"


def are_qiskit_results(source: Any) -> bool:
    """Return whether these are results of the export to Qiskit, whose bits are records."""
    if _is_json(source):
        with held_notices():  # it is read again
            source = _saved_results(Path(source))
    return qiskit_results.is_result(source)


def read_table(source: Any, columns: Columns, what: object = "the shots") -> ShotTable:
    """Return the table in a file, an array, a mapping of columns, or another tool's results.

    `what` names a source that is no file in messages. The shots are validated as their batches are
    read, so most errors come only then.
    """
    if _is_json(source):
        source, what = _saved_results(Path(source)), source
    if isinstance(source, str | os.PathLike):
        suffix = (path := Path(source)).suffix.lower()
        if suffix not in _READERS:
            known = ", ".join([*_READERS, ".json"])
            raise InputError(f"{path}: a file of shots must end in one of {known}")
        return _table(partial(_READERS[suffix], path, columns), path, suffix not in _WITHOUT_NAMES)
    if laboneq_results.is_result(source):
        with at(what):
            levels, warnings = laboneq_results.levels_by_key(source, columns)
        table = _table(partial(arrays.read_mapping, levels, columns), what, True)
        return table._replace(warnings=warnings)
    if qiskit_results.is_result(source):
        return _table(partial(qiskit_results.read_result, source, columns), what, True)
    if isinstance(source, Mapping) or hasattr(source, "columns"):  # as a data frame has
        return _table(partial(arrays.read_mapping, source, columns), what, True)
    return _table(partial(arrays.read_array, source, columns), what, False)


def _is_json(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json"


def _saved_results(path: Path) -> Any:
    """Return Qiskit's counts or outcomes, or LabOne Q's results, that were saved as JSON."""
    with at(path):
        try:
            text = "\n".join(line for _, line in numbered_lines(path))
            source = json.loads(text, object_pairs_hook=_json_object, parse_int=_json_integer)
        except json.JSONDecodeError as error:
            cause = f"line {error.lineno:,}: {error.msg}; the file may be cut off"
            raise InputError(cause) from None
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except RecursionError:
            source = None
        if not (qiskit_results.is_result(source) or laboneq_results.is_result(source)):
            raise InputError(
                'expected counts from Qiskit, such as {"0110": 12, "0000": 988}, or results that '
                "LabOne Q saved"
            )
        return source


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object as a dict, and refuse a key that has two different values."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            if values[key] != value:
                raise InputError(
                    f"the key {quote(key)} is there twice, with {quote(values[key])} and with "
                    f"{quote(value)}"
                )
            notice(f"the key {quote(key)} of the shots is there twice, and is used only once")
        values[key] = value
    return values


def _json_integer(digits: str) -> int:
    try:
        return int(digits)
    except ValueError:  # Python limits the length of the text that it converts
        raise InputError(f"the number {quote(digits, 20)} has too many digits") from None


def _table(read: Callable[[], Iterator[Array]], place: object, have_names: bool) -> ShotTable:
    """Return a table whose errors name their place, and whose notices come only once.

    `place` names the source in messages. `have_names` says whether the source names its columns.
    """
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

    return ShotTable(batches, have_names)
