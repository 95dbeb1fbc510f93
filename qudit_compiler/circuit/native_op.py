"""One operation of a device."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qudit_compiler.circuit.op import PASSIVE, When
from qudit_compiler.support.arrays import Array

FUSED = "fused"
_NO_PULSE = ("phase", "measure", "detect", "reset", *PASSIVE)


@dataclass(frozen=True, slots=True)
class NativeOp:
    """One op of docs/formats.md, or of an `Entangler`. `levels` has one tuple for each site.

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
        return self.kind not in _NO_PULSE

    @property
    def is_entangler(self) -> bool:
        return self.is_pulse and len(self.sites) > 1

    @property
    def is_local_pulse(self) -> bool:
        return self.is_pulse and len(self.sites) == 1


def spin(levels: tuple[int, ...], pair: tuple[int, ...], phi: float = 0.0) -> Array:
    """s(phi) of one transition, as a matrix on `levels`."""
    matrix = np.zeros((len(levels),) * 2, complex)
    matrix[levels.index(pair[1]), levels.index(pair[0])] = np.exp(1j * phi)
    return matrix + matrix.conj().T
