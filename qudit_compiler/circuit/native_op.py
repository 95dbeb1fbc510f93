"""This module defines a native op, which is one operation that a device runs on its sites."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qudit_compiler.circuit.op import PASSIVE, When
from qudit_compiler.support.arrays import Array

# This is the kind of an op that applies several rotations as one pulse.
FUSED = "fused"
_NO_PULSE = ("phase", "measure", "detect", "reset", *PASSIVE)


@dataclass(frozen=True, slots=True)
class NativeOp:
    """This is one op of a device, as docs/formats.md or an `Entangler` defines it.

    `levels` has one tuple for each site, and angles are in radians. Beside the entanglers, `kind`
    is one of these:

    r        exp(-i theta s(phi) / 2), with s(phi) = e^(i phi) |b><a| + h.c. on levels (a, b)
    phase    the one level in `levels` gains e^(i theta)
    measure  records values[level] under `key`
    delay    lasts `duration_ns`
    reset, barrier, remove_leakage
    detect   a step of a readout, in schedules only: see `Instruction`. Recooling then follows for
             `duration_ns`
    fused    the product of its `rotations` as one pulse on these `levels`, in schedules only
    """

    kind: str
    sites: tuple[int, ...]
    levels: tuple[tuple[int, ...], ...] = ()
    theta: float = 0.0
    phi: float = 0.0
    angles: tuple[tuple[float, ...], ...] = ()
    key: str = ""
    values: tuple[int, ...] = ()
    when: When = ()
    duration_ns: float = 0.0
    rotations: tuple[NativeOp, ...] = ()

    @property
    def is_pulse(self) -> bool:
        """Return whether this is a gate that takes a pulse, which a virtual phase does not."""
        return self.kind not in _NO_PULSE

    @property
    def is_entangler(self) -> bool:
        return self.is_pulse and len(self.sites) > 1

    @property
    def is_local_pulse(self) -> bool:
        return self.is_pulse and len(self.sites) == 1


def spin(levels: tuple[int, ...], pair: tuple[int, ...], phi: float = 0.0) -> Array:
    """Return s(phi) = e^(i phi) |b><a| + h.c. of the transition (a, b), as a matrix on `levels`."""
    matrix = np.zeros((len(levels),) * 2, complex)
    matrix[levels.index(pair[1]), levels.index(pair[0])] = np.exp(1j * phi)
    return matrix + matrix.conj().T
