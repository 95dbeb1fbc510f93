"""This module loads a target from any kind of source that a user may give."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qudit_compiler.device.target import Target
from qudit_compiler.formats import targets, vendors
from qudit_compiler.support.errors import (
    InputError,
    notice,
    quote,
)
from qudit_compiler.support.keywords import explains_keywords


@explains_keywords("qc.load_target(source")
def load_target(
    source: str | Path | Mapping[str, Any] | Any, *, changes: Mapping[str, Any] | None = None
) -> Target:
    """Return a target from a built-in name, a TOML file or its tables, or a vendor's calibration.

    A calibration is a list of its files or objects, their folder, or a Qiskit backend, Target or
    CouplingMap. `changes` replaces fields by their dotted paths, as in `{"every_site.t1_us": [100,
    60]}`.
    """
    if isinstance(source, Target):
        target = source
    elif vendors.is_calibration(source):
        found = vendors.import_target(source if isinstance(source, list | tuple) else [source])
        if found.assumed:
            notice(f"the calibration has gaps, so these are assumed: {'; '.join(found.assumed)}")
        target = found.target
    elif isinstance(source, str | Path):
        target = targets.read_target(source)
    elif isinstance(source, Mapping):
        target = targets.target_from(source)
    else:
        raise InputError(
            "a target is a name, a file, a table, or a Qiskit Target or other vendor's "
            f"calibration, not {quote(source)}"
        )
    return targets.changed(target, changes) if changes else target
