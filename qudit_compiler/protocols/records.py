"""This module names a code's records, and forms their sums.

A check is `s3`, or `s3_2` in round 2 of several, and its flags are `f3`, `f3n2` and so on. A data
qudit is `m3`. The measurements that verify a prepared state are `v0`, `v1` and so on, and those of
a logical readout `r0`, `r1`. In a logical circuit, the block comes before the round: `s3_b0_2`.
"""

from __future__ import annotations

import numpy as np

from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.op import Op
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array


def suffixes(rounds: int) -> list[str]:
    """Return the end of the records' names in each round. A single round has none."""
    return [""] if rounds == 1 else [f"_{number + 1}" for number in range(rounds)]


def read_data(n: int, suffix: str = "") -> list[Op]:
    """Return a measurement of each of the first n wires, which hold the data."""
    return [Op("measure", (wire,), key=f"m{wire}{suffix}") for wire in range(n)]


def syndrome(code: StabilizerCode, suffix: str = "") -> list[Parity]:
    """Return the value of each of the code's `stabilizers` as a sum of one round's records."""
    if code.gauge:
        return sums(code.gauge.products, "s", suffix)
    return [((f"s{index}{suffix}", 1),) for index in range(len(code.stabilizers))]


def sums(rows: Array, letter: str, suffix: str = "") -> list[Parity]:
    """Return a sum for each row of coefficients, of the records with this letter and suffix."""
    return [
        tuple((f"{letter}{i}{suffix}", int(row[i])) for i in np.flatnonzero(row)) for row in rows
    ]
