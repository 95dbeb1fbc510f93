"""This module has the gates of DITQASM, with the matrices that MQT Qudits gives them.

A function that makes a gate takes the dimensions `d` of its wires, and then the call's parameters.
Those are all floats, even where they name levels. Angles are in radians.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.formats.circuits.matrices import gate_from_file
from qudit_compiler.formats.circuits.qasm.library import Builtin
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError

Dimensions = tuple[int, ...]

# These gates of MQT Qudits are refused, with these messages.
REFUSED = {
    "rdu": "'rdu' is another random unitary each time; save one and apply it with 'cumulti'",
    "gell": "'gell' is a Gell-Mann matrix, which generates rotations and is no gate; use 'rxy'",
}


def _level(value: float, dimension: int) -> int:
    if not value.is_integer():
        raise InputError(f"a level must be a whole number, not {value}")
    return limits.within("a level", int(value), dimension - 1)


def _pair(dimension: int, a: float, b: float) -> tuple[int, int]:
    """Return two different levels, with the lower one first, whichever was written first."""
    low, high = sorted((_level(a, dimension), _level(b, dimension)))
    if low == high:
        raise InputError(f"the gate needs two different levels, not {low} twice")
    return low, high


def _two_level(name: str, dimension: int, a: float, b: float, block: Array) -> Gate:
    """Return the gate that applies a 2x2 block to the levels a and b."""
    matrix, pair = np.eye(dimension, dtype=complex), _pair(dimension, a, b)
    matrix[np.ix_(pair, pair)] = block
    return Gate(f"{name}{pair[0]}{pair[1]}", (dimension,), matrix)


def _fixed(name: str, block: Array) -> Builtin:
    """Return the entry for a fixed 2x2 block, whose two parameters are its levels."""
    return Builtin((2,), 1, lambda d, a, b: _two_level(name, d[0], a, b, block))


def _any_dimension(make: Callable[[int], Gate]) -> Builtin:
    return Builtin((0,), 1, lambda d: make(d[0]))


def _s(dimension: int) -> Gate:
    """Return DITQASM's S, in which |j> gains exp(i pi j(j+1) / d). For a qubit it is diag(1, i)."""
    if any(dimension % factor == 0 for factor in range(2, dimension)):
        raise InputError(f"DITQASM's 's' needs a prime dimension, not {dimension}")
    if dimension == 2:
        return gates.s(2)
    j = np.arange(dimension)
    return gates.diagonal(TAU * (j * (j + 1) // 2 % dimension) / dimension)


def _rxy(d: Dimensions, a: float, b: float, theta: float, phi: float) -> Gate:
    return gates.rotation(d[0], _pair(d[0], a, b), theta, phi)


def _rz(d: Dimensions, a: float, b: float, phi: float) -> Gate:
    return _two_level("RZ", d[0], a, b, np.diag(np.exp([-0.5j * phi, 0.5j * phi])))


def _virtrz(d: Dimensions, level: float, phi: float) -> Gate:
    """Return the gate that gives one level the phase exp(-i phi)."""
    return gates.diagonal(-phi * np.eye(d[0])[_level(level, d[0])])


def _pm(d: Dimensions, *images: float) -> Gate:
    """Return the permutation |j> -> |images[j]>."""
    if len(images) != d[0]:
        raise InputError(f"'pm' must list all {d[0]} levels of its wire, not {len(images)}")
    return gates.permutation([_level(image, d[0]) for image in images])


def _csum(d: Dimensions) -> Gate:
    """Return |a, b> -> |a, a + b>, modulo the second wire's dimension."""
    a, b = np.divmod(np.arange(d[0] * d[1]), d[1])
    return Gate("CSUM", d, np.eye(len(a), dtype=complex)[:, a * d[1] + (a + b) % d[1]])


def _cx(d: Dimensions, a: float = 0.0, b: float = 1.0, level: float = 1.0, phi: float = 0) -> Gate:
    """Return a pi rotation on the target's levels a and b, if the control is in `level`.

    The control is the first wire. With phi = 0 the rotation is -iX, so this is not a CNOT.
    """
    if a > b:
        raise InputError("'cx' needs the lower of its two levels first")
    return _rxy(d[1:], a, b, np.pi, phi).controlled(d[0], _level(level, d[0]))


def _ls(d: Dimensions, theta: float) -> Gate:
    """Return the light-shift gate, which gives each |j, j> the phase exp(-i theta)."""
    return gates.diagonal(-theta * np.eye(d[0], d[1]))


def _ms(d: Dimensions, theta: float) -> Gate:
    """Return the Molmer-Sorensen gate exp(-i theta (s x 1 + 1 x s)^2 / 4), s = |0><1| + |1><0|."""
    s0, s1 = (np.pad([[0.0, 1.0], [1.0, 0.0]], (0, size - 2)) for size in d)
    values, vectors = np.linalg.eigh(np.kron(s0, np.eye(d[1])) + np.kron(np.eye(d[0]), s1))
    return Gate("MS", d, vectors * np.exp(-0.25j * theta * values.round() ** 2) @ vectors.T)


def _custom(wires: int | None) -> Builtin:
    """Return the entry for a gate whose matrix is in a file, on so many wires or on any number."""
    return Builtin((0,), wires, lambda d, path: gate_from_file(path, d), from_file=True)


DITQASM: dict[str, Builtin] = {
    "x": _any_dimension(gates.x),
    "z": _any_dimension(gates.z),
    "h": _any_dimension(gates.fourier),
    "s": _any_dimension(_s),
    "rxy": Builtin((4,), 1, _rxy),
    "rz": Builtin((3,), 1, _rz),
    "virtrz": Builtin((2,), 1, _virtrz),
    "pm": Builtin(range(2, limits.DIMENSION + 1), 1, _pm),
    "rh": _fixed("RH", 1j * np.array([[1, 1], [1, -1]]) / np.sqrt(2)),
    "noisex": _fixed("X", np.array([[0, 1], [1, 0]])),
    "noisey": _fixed("Y", np.array([[0, -1j], [1j, 0]])),
    "csum": Builtin((0,), 2, _csum),
    "cx": Builtin((0, 4), 2, _cx),
    "ls": Builtin((1,), 2, _ls),
    "ms": Builtin((1,), 2, _ms),
    "cuone": _custom(1),
    "cutwo": _custom(2),
    "cumulti": _custom(None),
}
