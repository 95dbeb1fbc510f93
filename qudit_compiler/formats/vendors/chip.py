"""This module defines the `Chip` that each vendor's reader returns.

A chip's parts are its qubits and its coupled pairs, under the vendor's labels. A figure is one
calibrated number of a part, such as `t1_us`, in the unit that its key names. Gate errors are
process infidelities.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, TypeAlias

Figures: TypeAlias = dict[str, Any]

NO_GATE = ""  # the `gate` of a pair for which the files have no calibrated entangler
# A two-qubit Clifford of randomised benchmarking has this many CZs on average.
CZS_IN_A_CLIFFORD = 1.5
# Each of these is a CZ between one-qubit gates, at a suitable angle if it takes one. The first is
# the best to have.
LIKE_CZ = ("cz", "ecr", "cx", "cnot", "cphaseshift", "cphase", "cp", "cr")
# Two of these, with a layer of pulses between them, make a CZ.
LIKE_ISWAP = ("iswap", "sqrt_iswap", "siswap", "xy", "xx_plus_yy", "sycamore", "syc")


@dataclass
class Chip:
    """This holds a device's calibration. Its qubits are in the order of the target's sites.

    `figures.py` lists the figures that a part may have. One that is not known is left out or None.
    A part may also have the key `broken`, with the cause, and a pair may have the name of its
    `gate`. A site with a `rotation_12_ns` is a qutrit.

    `notes` say how figures were converted, and `assumed` says what the reader had to assume.
    """

    name: str
    origin: str
    sites: dict[Any, Figures]
    couplers: dict[tuple[Any, Any], Figures]
    notes: list[str] = field(default_factory=list)
    angles_deg: list[int] | None = None
    dt_ns: float | None = None
    grid: Figures = field(default_factory=dict)  # `granularity` and `min_samples`
    assumed: list[str] = field(default_factory=list)


def preference(gate: str) -> tuple[int, str]:
    """Return a key that sorts a pair's gates, with the one that best makes a CZ first."""
    known = (*LIKE_CZ, *LIKE_ISWAP)
    return known.index(gate) if gate in known else len(known), gate
