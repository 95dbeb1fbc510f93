"""This module has the gates of qelib1.inc and stdgates.inc, and Qiskit's other standard gates.

A gate's first operand is the most significant, and its controls come first.
"""

from __future__ import annotations

from cmath import exp
from collections.abc import Callable
from math import cos, pi, sin
from typing import TypeAlias

import numpy as np

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.formats.circuits.qasm.library import Builtin
from qudit_compiler.support.arrays import Array

Matrix: TypeAlias = Callable[..., Array]

_I = np.eye(2)
_X = np.array([[0, 1], [1, 0]])
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])
_H = (_X + _Z) / np.sqrt(2)
_SWAP = np.eye(4)[[0, 2, 1, 3]]


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> Array:
    """Return Qiskit's U(theta, phi, lam), times the phase e^(i gamma).

    The U of OpenQASM 3 has gamma = theta / 2.
    """
    c, s = cos(theta / 2) * exp(1j * gamma), sin(theta / 2) * exp(1j * gamma)
    return np.array([[c, -s * exp(1j * lam)], [s * exp(1j * phi), c * exp(1j * (phi + lam))]])


def _phase(lam: float) -> Array:
    return np.array([[1, 0], [0, exp(1j * lam)]])


def _about(axis: Array) -> Matrix:
    """Return the function theta -> exp(-i theta axis / 2), for an axis whose square is 1."""
    one = np.eye(len(axis))
    return lambda theta: cos(theta / 2) * one - 1j * sin(theta / 2) * axis


def _r(theta: float, phi: float) -> Array:
    """Return the rotation by theta about the axis X cos phi + Y sin phi."""
    return _about(cos(phi) * _X + sin(phi) * _Y)(theta)


def _on(states: tuple[int, int], block: Array) -> Array:
    """Return the matrix that applies a 2x2 block to two of the four states of two qubits."""
    matrix = np.eye(4, dtype=complex)
    matrix[np.ix_(states, states)] = block
    return matrix


def _root(matrix: Array) -> Array:
    """Return the principal square root of a matrix whose square is 1."""
    return ((1 + 1j) * np.eye(len(matrix)) + (1 - 1j) * matrix) / 2


# These gates have no parameters. A key lists all names of its gate, with spaces between them.
_FIXED: dict[str, Array] = {
    "id i": _I,
    "x": _X,
    "y": _Y,
    "z": _Z,
    "h": _H,
    "s": _root(_Z),
    "sdg": _root(_Z).conj(),
    "t": _phase(pi / 4),
    "tdg": _phase(-pi / 4),
    "sx": _root(_X),
    "sxdg": _root(_X).conj(),
    "swap": _SWAP,
    "sqrtswap sqrt_swap sqswap": _root(_SWAP),
    "iswap": _on((1, 2), 1j * _X),
    "dcx": np.eye(4)[:, [0, 3, 1, 2]],
    "ecr": (np.kron(_X, _I) - np.kron(_Y, _X)) / np.sqrt(2),
}
# Each gate has its number of parameters, its number of wires, and the function for its matrix.
_MATRICES: dict[str, tuple[int, int, Matrix]] = {
    **{names: (0, len(matrix) // 2, matrix.copy) for names, matrix in _FIXED.items()},
    "gphase global_phase": (1, 0, lambda gamma: np.array([[exp(1j * gamma)]])),
    "u0": (1, 1, lambda _: _I),
    "p phase u1": (1, 1, _phase),
    "u2": (2, 1, lambda phi, lam: _u(pi / 2, phi, lam)),
    "u u3": (3, 1, _u),
    "r": (2, 1, _r),
    "rx": (1, 1, _about(_X)),
    "ry": (1, 1, _about(_Y)),
    "rz": (1, 1, _about(_Z)),
    "rxx": (1, 2, _about(np.kron(_X, _X))),
    "ryy": (1, 2, _about(np.kron(_Y, _Y))),
    "rzz": (1, 2, _about(np.kron(_Z, _Z))),
    "rzx": (1, 2, _about(np.kron(_Z, _X))),
    "xx_plus_yy": (2, 2, lambda theta, beta: _on((1, 2), _r(theta, -beta))),
    "xx_minus_yy": (2, 2, lambda theta, beta: _on((0, 3), _r(theta, beta))),
}
_BY_NAME = {name: entry for names, entry in _MATRICES.items() for name in names.split()}
# Each of these also has a form with one control, whose name starts with a further "c".
_CONTROLLED = ("y", "z", "h", "s", "sdg", "sx", "p", "phase", "u1", "u3", "rx", "ry", "rz")


def matrix_of(name: str) -> Matrix:
    """Return the function that gives an uncontrolled gate's matrix from its parameters."""
    return _BY_NAME[name][2]


def qubit_gate(
    name: str, parameters: int, wires: int, matrix: Matrix, controls: int = 0
) -> Builtin:
    """Return the gate that applies a matrix to its last `wires` if its controls are all 1."""

    def make(_dimensions: tuple[int, ...], *values: float) -> Gate:
        block = matrix(*values)
        full = np.eye(2 ** (controls + wires), dtype=complex)
        full[-len(block) :, -len(block) :] = block
        return Gate(name.upper(), (2,) * (controls + wires), full)

    return Builtin((parameters,), controls + wires, make)


def _sequence(wires: int, steps: str) -> Builtin:
    """Return a gate that is a list of gates on its last wire, which is cheaper than its matrix.

    Each word of `steps` is the name of a gate, or a digit for a CX from the wire of that number.
    """

    def make(_dimensions: tuple[int, ...]) -> list[Op]:
        return [
            do(_fixed("cx"), int(step), wires - 1)
            if step.isdigit()
            else do(_fixed(step), wires - 1)
            for step in steps.split()
        ]

    return Builtin((0,), wires, make)


def _fixed(name: str) -> Gate:
    """Return the library's gate of this name, which has no parameters."""
    gate = QASM2[name].make(())
    assert isinstance(gate, Gate)
    return gate


QASM2: dict[str, Builtin] = {
    **{name: qubit_gate(name, *entry) for name, entry in _BY_NAME.items()},
    **{"c" + name: qubit_gate("c" + name, *_BY_NAME[name], 1) for name in _CONTROLLED},
    **{
        name: qubit_gate(name, *_BY_NAME[base], controls)
        for names, base, controls in (
            ("cx cnot", "x", 1),
            ("ccx toffoli", "x", 2),
            ("c3x", "x", 3),
            ("c4x", "x", 4),
            ("ccz", "z", 2),
            ("c3sx c3sqrtx", "sx", 3),
            ("cswap fredkin", "swap", 1),
        )
        for name in names.split()
    },
    "cu": qubit_gate("cu", 4, 1, _u, 1),
    "rccx": _sequence(3, "h t 1 tdg 0 t 1 tdg h"),
    **dict.fromkeys(("rc3x", "rcccx"), _sequence(4, "h t 2 tdg h 0 t 1 tdg 0 t 1 tdg h t 2 tdg h")),
}

# OpenQASM 3 gives these three a global phase of their own, which matters under a modifier.
REPHASED: dict[str, Builtin] = {
    "u": qubit_gate("u", 3, 1, lambda theta, phi, lam: _u(theta, phi, lam, theta / 2)),
    "u2": qubit_gate("u2", 2, 1, lambda phi, lam: _u(pi / 2, phi, lam, -(phi + lam) / 2)),
    "u3": qubit_gate("u3", 3, 1, lambda theta, phi, lam: _u(theta, phi, lam, -(phi + lam) / 2)),
}
QASM3 = QASM2 | REPHASED
