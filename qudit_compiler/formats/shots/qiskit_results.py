"""This module reads the results of the export to Qiskit.

Qiskit writes classical bit 0 last in a string, so the bits are reversed here.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qudit_compiler.formats.shots.arrays import require_bits
from qudit_compiler.formats.shots.entries import batch_shots, repeated
from qudit_compiler.shots.columns import Columns
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, quote

# This matches an outcome such as `0x1a` or `0110`, or `01 10` if there are several registers.
_OUTCOME = re.compile("0x[0-9a-f]+|[01][01 ]*")


def is_result(source: Any) -> bool:
    """Return whether this is a `BitArray`, a sampler's result, counts, or a list of outcomes."""
    if hasattr(source, "num_bits") or hasattr(source, "join_data"):
        return True
    first = next(iter(source), None) if isinstance(source, Mapping | list | tuple) else None
    return isinstance(first, str) and bool(_OUTCOME.fullmatch(first))


def read_result(source: Any, columns: Columns) -> Iterator[Array]:
    """Yield the shots in batches, in the source's order.

    A batch has a row for each shot, and the `columns` in their order. Qiskit's classical bit i is
    the record `columns.keys[i]`.

    Counts have lost the order in which the shots were taken, so equal outcomes then come together.
    """
    require_bits(columns, "a result of Qiskit")
    source = source.join_data() if hasattr(source, "join_data") else source
    size, width = batch_shots(columns), len(columns.keys)
    if hasattr(source, "num_bits"):
        if source.num_bits != width or source.array.ndim != 2:
            raise InputError(
                f"expected one run with {width:,} bits, not {source.num_bits:,} bits of the shape "
                f"{source.shape}"
            )
        for first in range(0, len(source.array), size):
            bits = np.unpackbits(source.array[first : first + size], axis=1)
            yield columns.entries(bits[:, ::-1][:, :width].T)
        return
    outcomes = list(source)
    for first in range(0, len(outcomes), size):
        batch = outcomes[first : first + size]
        text = "".join(_bits(outcome, width) for outcome in batch)
        bits = np.frombuffer(text.encode(), np.uint8).reshape(-1, width) - ord("0")
        entries = columns.entries(bits[:, ::-1].T)
        if isinstance(source, Mapping):
            counts = [
                limits.within(f"the count of {quote(x)}", source[x], limits.SHOTS) for x in batch
            ]
            yield from repeated(entries, np.array(counts), columns)
        else:
            yield entries


def _bits(outcome: Any, width: int) -> str:
    if not (isinstance(outcome, str) and _OUTCOME.fullmatch(outcome)):
        raise InputError(f"{quote(outcome)} is no string of bits")
    if " " in outcome:
        raise InputError(
            f"{quote(outcome)} has several registers, and our export to Qiskit has one; give the "
            "shots as a table with headings"
        )
    bits = f"{int(outcome, 16):0{width}b}" if outcome.startswith("0x") else outcome
    if len(bits) != width:
        raise InputError(f"{quote(outcome)} has {len(bits):,} bits, where a shot has {width:,}")
    return bits
