"""This module has the gates of Amazon Braket and Quantinuum's hqslib1.inc that are not Qiskit's.

Some differ only in name.
"""

from __future__ import annotations

from cmath import exp
from math import pi

import numpy as np

from qudit_compiler.formats.circuits.qasm.library import Builtin
from qudit_compiler.formats.circuits.qasm.qubit_gates import QASM2, matrix_of, qubit_gate
from qudit_compiler.support.arrays import Array

_r = matrix_of("r")


def _phase_on(state: int) -> Builtin:
    """Return the gate that gives a phase to one of the four states of two qubits."""
    return qubit_gate(
        f"cphase{state:02b}", 1, 2, lambda angle: np.diag(np.exp(1j * angle * np.eye(4)[state]))
    )


def _pswap(angle: float) -> Array:
    """Return a swap that also gives |01> and |10> the phase e^(i angle)."""
    return np.diag([1, exp(1j * angle), exp(1j * angle), 1])[[0, 2, 1, 3]]


def _ms(phi0: float, phi1: float, theta: float) -> Array:
    """Return exp(-i theta s(phi0) x s(phi1) / 2), Braket's Molmer-Sorensen gate.

    Here s(phi) = X cos phi + Y sin phi = i r(pi, phi).
    """
    axis = np.kron(1j * _r(pi, phi0), 1j * _r(pi, phi1))
    return np.asarray(np.cos(theta / 2) * np.eye(4) - 1j * np.sin(theta / 2) * axis)


def _canonical(alpha: float, beta: float, gamma: float) -> Array:
    """Return exp(-i (alpha XX + beta YY + gamma ZZ) / 2)."""
    xx, yy, zz = matrix_of("rxx")(alpha), matrix_of("ryy")(beta), matrix_of("rzz")(gamma)
    return np.asarray(xx @ yy @ zz)


# This maps Braket's name of a gate to the name in `qubit_gates`.
_BRAKET_SPELLINGS = {
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "prx": "r",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
}
BRAKET: dict[str, Builtin] = {
    **{theirs: QASM2[ours] for theirs, ours in _BRAKET_SPELLINGS.items()},
    **{f"cphaseshift{state:02b}": _phase_on(state) for state in range(3)},
    "pswap": qubit_gate("pswap", 1, 2, _pswap),
    "xy": qubit_gate("xy", 1, 2, lambda theta: matrix_of("xx_plus_yy")(-theta, 0.0)),
    "gpi": qubit_gate("gpi", 1, 1, lambda phi: 1j * _r(pi, phi)),
    "gpi2": qubit_gate("gpi2", 1, 1, lambda phi: _r(pi / 2, phi)),
    "ms": qubit_gate("ms", 3, 2, _ms),
}


def _special_u3(theta: float, phi: float, lam: float) -> Array:
    """Return u3 with the global phase that makes its determinant 1."""
    return matrix_of("u3")(theta, phi, lam) * exp(-0.5j * (phi + lam))


# hqslib1.inc defines these two otherwise than qelib1.inc does, by more than a global phase.
REDEFINED: dict[str, Builtin] = {
    "cu3": qubit_gate("cu3", 3, 1, _special_u3, controls=1),
    "c3sqrtx": qubit_gate("c3sxdg", 0, 1, matrix_of("sxdg"), controls=3),
}
HQSLIB: dict[str, Builtin] = {
    **REDEFINED,
    "Rz": QASM2["rz"],
    "U1q": QASM2["r"],
    "ZZ": qubit_gate("zz", 0, 2, lambda: matrix_of("rzz")(pi / 2)),
    "RZZ": QASM2["rzz"],
    "Rxxyyzz": qubit_gate("rxxyyzz", 3, 2, _canonical),
}
