"""A code's records and their sums.

A check is `s3`, or `s3_2` in round 2 of several, and its flags are `f3`, `f3n2` and so on. A data
qudit is `m3`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qudit_compiler.circuit.goal import Parity
from qudit_compiler.circuit.op import Op
from qudit_compiler.codes.bases import Basis
from qudit_compiler.codes.extraction.checks import Check
from qudit_compiler.support.arrays import Array


def suffixes(rounds: int) -> list[str]:
    return [""] if rounds == 1 else [f"_{number + 1}" for number in range(rounds)]


def round_of(key: str) -> int:
    """Counted from 1. The data's own readout is in none, and has 0."""
    return 0 if key.startswith("m") else int(key.partition("_")[2] or 1)


def read_data(n: int) -> list[Op]:
    return [Op("measure", (wire,), key=f"m{wire}") for wire in range(n)]


def data_sums(rows: Array) -> tuple[Parity, ...]:
    return _sums(rows, "m")


def detectors(checks: Sequence[Check], rounds: int, basis: Basis | None) -> tuple[Parity, ...]:
    """Each flag, and each check against its last value. In a basis, only some start at 0."""
    ends, found = suffixes(rounds), list[Parity]()
    if basis:
        found += _sums(basis.products, "s", ends[0])
    for before, now in zip([None, *ends], ends, strict=False):
        for check in sorted(checks, key=lambda check: check.index):
            if before is not None:
                found.append(((f"s{check.index}{now}", 1), (f"s{check.index}{before}", -1)))
            elif not basis:
                found.append(((f"s{check.index}{now}", 1),))
            found += [((key + now, 1),) for key in check.keys[1:]]
    if basis:
        last = _sums(-basis.products, "s", ends[-1])
        found += [own + other for own, other in zip(data_sums(basis.sums), last, strict=True)]
    return tuple(found)


def _sums(rows: Array, letter: str, suffix: str = "") -> tuple[Parity, ...]:
    return tuple(
        tuple((f"{letter}{i}{suffix}", int(row[i])) for i in np.flatnonzero(row)) for row in rows
    )
