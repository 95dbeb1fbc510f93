"""This module reads the results of the export to Zurich Instruments' LabOne Q.

LabOne Q stores each readout's results under a name, its handle. They are the levels that were
found, one for each shot. A saved file is read as plain JSON, so LabOne Q need not be installed, and
no class that the file names is loaded.
"""

from __future__ import annotations

import base64
import binascii
from collections.abc import Mapping
from typing import Any

import numpy as np

from qudit_compiler.formats.arrays import array_from_bytes
from qudit_compiler.formats.exports.text import record_names
from qudit_compiler.shots.columns import Columns
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, quote

# In every shot, the emulation of LabOne Q 26.7 gives 42 plus the number of the integration unit.
_EMULATED = range(42, 42 + 16)
_EMULATION_WARNING = (
    "these results are from LabOne Q's emulation, which gives no levels, so they are all read as "
    "level 0 and nothing here is a measurement"
)


def is_result(source: Any) -> bool:
    """Return whether this is a `Results` object, or the content of a file that one was saved to."""
    if isinstance(source, Mapping):
        return isinstance(data := source.get("__data__"), Mapping) and "acquired_results" in data
    return hasattr(source, "acquired_results")


def levels_by_key(source: Any, columns: Columns) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Return the levels of each record in all shots, and any warnings for the report."""
    # A column of levels lists at least one leaked level, and a column of records lists none.
    if not all(column.leaked for column in columns.columns):
        raise InputError(
            "LabOne Q gives levels, which are not yet records: decode them with the program or "
            "the folder that was exported, and without --records"
        )
    fields = source["__data__"] if isinstance(source, Mapping) else None
    acquired = fields["acquired_results"] if fields else source.acquired_results
    if errors := fields.get("execution_errors") if fields else source.execution_errors:
        raise InputError(f"LabOne Q reports errors in this run: {quote(errors, 200)}")
    if not isinstance(acquired, Mapping):
        raise InputError("its acquired_results are not laid out as LabOne Q saves them")
    handles = record_names(columns.keys)  # as the export names them: "m_", and then the key
    if missing := [handle for handle in handles.values() if handle not in acquired]:
        raise InputError(f"the results have no handles {quote(missing, 80)}")
    if others := [
        name for name in acquired if name.startswith("m_") and name not in handles.values()
    ]:
        raise InputError(
            f"the program has no handles {quote(others, 80)}, so these results seem to be those "
            "of another program, such as one with more rounds"
        )
    levels = {}
    for key, handle in handles.items():
        with at(f"the handle {handle}"):
            levels[key] = _levels(acquired[handle])
    if all(np.isin(entries, _EMULATED).all() for entries in levels.values()):
        return {key: 0 * entries for key, entries in levels.items()}, (_EMULATION_WARNING,)
    return levels, ()


def _levels(result: Any) -> Array:
    data = np.asarray(_saved_data(result) if isinstance(result, Mapping) else result.data)
    if data.ndim == 0 or np.iscomplex(data).any():
        raise InputError(
            "it holds averages or integrated signals, and no level for each shot: export the "
            "program with shots (--shots)"
        )
    if data.ndim > 1:
        raise InputError(
            f"it has the shape {data.shape}, as in a sweep: decode each point by itself"
        )
    return data.real


def _saved_data(result: Mapping[str, Any]) -> Array:
    """Return an array that was saved as a .npy file in base 64."""
    try:
        return array_from_bytes(base64.b64decode(result["data"]["__data__"], validate=True))
    except (KeyError, TypeError, binascii.Error):
        raise InputError("its data are not laid out as LabOne Q saves an array") from None
