"""This module finds a name for a gate from its matrix, for drawings.

The passes merge and invert gates, which leaves them with names such as U or Z^2†. A Clifford is
named here as a product of X, Z, F, S and multiplications, in the order of the matrices.
"""

from __future__ import annotations

import math
import re
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.algebra.pauli import pauli_coefficients
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import (
    Gate,
    clifford_of,
    is_diagonal,
    is_identity,
    permutation_of,
)
from qudit_compiler.support.arrays import Array, dagger, proportional

# This matches names that say nothing, such as U, D† and X^0, and names that have a plainer form
# without the dagger, such as X†, Z^2† and H†.
_POOR_NAME = re.compile(r"[UDP]†?|(?:X|Z|CZ|CSUM)†|(?:X|Z|S|CZ|CSUM)\^\d+†|.*\^0|H†")
_ROUNDING = 1e-8


def gate_name(gate: Gate) -> str:
    """Return the gate's own name if that says what it is, and else the best that can be found."""
    if not _POOR_NAME.fullmatch(gate.name):
        return gate.name
    return _name_of_matrix(gate) or gate.name


@lru_cache(maxsize=2**12)
def _name_of_matrix(gate: Gate) -> str | None:
    if is_identity(gate):
        return "I"
    if len(gate.dimensions) == 1:
        return _clifford_name(gate) if clifford_of(gate) else _local_name(gate)
    d = gate.dimensions[0]
    if gate.dimensions == (d, d):
        swap = gates.swap(d)
        for power in range(1, d):
            for known in (gates.cz(d, power), gates.csum(d, power)):
                if proportional(known.matrix, gate.matrix):
                    return known.name
                if proportional(swap.matrix @ known.matrix, gate.matrix):
                    return f"SWAP·{known.name}"
        if proportional(swap.matrix, gate.matrix):
            return swap.name
    return "phase" if is_diagonal(gate) else None


def _local_name(gate: Gate) -> str | None:
    """Name a gate on one qudit that is a phase gate, a permutation or one Givens rotation."""
    (d,), matrix = gate.dimensions, gate.matrix
    if is_diagonal(gate):
        names = {"T": gates.t(d).matrix, "T†": dagger(gates.t(d).matrix)}
        return next((name for name, known in names.items() if proportional(known, matrix)), "phase")
    images = permutation_of(gate)
    if images and proportional(gates.permutation(images).matrix, matrix):
        return "P(" + "".join(f"{level:x}" for level in images) + ")"
    mixed = np.flatnonzero(np.abs(np.diag(matrix)) < 1 - _ROUNDING).tolist()
    if len(mixed) != 2:
        return None
    low, high = mixed
    angle = 2 * math.acos(abs(matrix[low, low]))
    # The rotation's axis follows from the entry below the diagonal, once the global phase is gone.
    for reference in (entry for entry in np.diag(matrix) if abs(entry) > _ROUNDING):
        phi = float(np.angle(1j * matrix[high, low] / reference))
        if proportional(gates.rotation(d, (low, high), angle, phi).matrix, matrix):
            return f"R{low}{high}({angle / math.pi:.2g}π)"
    return None


def _clifford_name(gate: Gate) -> str:
    (d,) = gate.dimensions
    factors = _shortest_products(d)[_action_on_paulis(gate)]
    rest = gate.matrix
    for factor in reversed(factors):
        rest = rest @ dagger(factor.matrix)
    # With those factors divided out, a Pauli X^x Z^z is left. Its index is x d + z.
    x, z = divmod(int(np.abs(pauli_coefficients(rest, [d])).argmax()), d)
    pauli = [make(d, power).name for make, power in ((gates.x, x), (gates.z, z)) if power]
    names = ["Y"] if d == 2 and x and z else pauli
    return "".join([*names, *(factor.name for factor in factors)])


def _action_on_paulis(gate: Gate) -> bytes:
    """Return the images of X and Z under a Clifford, without their phases, as a key."""
    clifford = clifford_of(gate)
    assert clifford
    return clifford.images.xz.astype(np.uint8).tobytes()


def _multiplication(d: int, unit: int) -> Gate:
    """Return the gate |j> -> |unit j mod d>. For the unit -1, that is the square of F."""
    name = "F^2" if unit == d - 1 else f"Mul({unit})"
    return Gate(name, (d,), gates.permutation([unit * j % d for j in range(d)]).matrix)


@cache
def _shortest_products(d: int) -> dict[bytes, tuple[Gate, ...]]:
    """Return the fewest factors for each Clifford up to a Pauli, by a breadth-first search."""
    fourier, phase = gates.fourier(d), gates.s(d)
    letters = [fourier, phase] + ([fourier.inverse(), phase.inverse()] if d > 2 else [])
    letters += [_multiplication(d, unit) for unit in range(2, d) if math.gcd(unit, d) == 1]
    actions = [
        np.frombuffer(_action_on_paulis(letter), np.uint8).reshape(2, 2) for letter in letters
    ]
    queue: list[Array] = [np.eye(2, dtype=np.uint8)]
    products: dict[bytes, tuple[Gate, ...]] = {queue[0].tobytes(): ()}
    for action in queue:
        for letter, step in zip(letters, actions, strict=True):
            after = (action.astype(int) @ step % d).astype(np.uint8)
            if after.tobytes() not in products:
                products[after.tobytes()] = (letter, *products[action.tobytes()])
                queue.append(after)
    return products
