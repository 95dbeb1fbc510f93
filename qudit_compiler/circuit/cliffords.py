"""This module builds short circuits for Clifford maps, such as the encoder of a code.

Its gates are the Fourier gate F, the phase gate S, multiplications |j> -> |a j>, Paulis, controlled
Paulis and swaps. *Clock* is the usual name of the qudit's Z. A *shear* is a power of S.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from qudit_compiler.algebra.axes import axes
from qudit_compiler.algebra.clifford import Clifford, TrackedPaulis
from qudit_compiler.algebra.modular import inverses
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate, clifford_of
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.support.arrays import Array


def as_clifford(gate: Gate | None) -> Clifford:
    """Return the Clifford map of a gate that is known to be a Clifford gate."""
    clifford = clifford_of(gate) if gate else None
    assert clifford is not None
    return clifford


def conjugate(paulis: Paulis, ops: Iterable[Op]) -> Paulis:
    """Return U P U^dagger for each Pauli P, where U is the product of these Clifford gates."""
    tracked = TrackedPaulis(paulis)
    for op in ops:
        tracked.apply(as_clifford(op.gate), op.wires)
    return tracked.paulis


@cache
def pauli_gate(d: int, x: int, z: int) -> Gate:
    """Return the Pauli gate X^x Z^z on one wire of dimension d."""
    pauli = Paulis.of(d, np.array([[x, z]]))
    return Gate(pauli.strings(phases=False)[0], (d,), pauli.matrix())


def pauli_ops(d: int, xz: Array) -> list[Op]:
    """Return a Pauli string as one gate on each wire where it is not the identity.

    `xz` has the powers of X on all wires, and then those of Z.
    """
    x, z = np.split(xz % d, 2)
    return [do(pauli_gate(d, int(x[w]), int(z[w])), int(w)) for w in np.flatnonzero(x | z)]


@cache
def _shear(d: int, power: int) -> tuple[Gate, ...]:
    """Return the gate S^(power mod d), which maps X to X Z^power up to a phase.

    There is no gate if d divides the power.
    """
    matrix = np.linalg.matrix_power(gates.s(d).matrix, power % d)
    return (Gate(f"S^{power % d}".removesuffix("^1"), (d,), matrix),) if power % d else ()


@cache
def scaling(d: int, factor: int) -> tuple[Gate, ...]:
    """Return the gate |j> -> |factor j>, which maps Z^factor to Z, unless it does nothing."""
    matrix = gates.permutation([factor * j % d for j in range(d)]).matrix
    return (Gate(f"M{factor % d}", (d,), matrix),) if factor % d != 1 else ()


@cache
def to_clock(d: int, x: int, z: int) -> tuple[tuple[Gate, ...], int]:
    """Return gates that map X^x Z^z to a phase times Z^power, and that power."""
    if x == 0:
        return (), z
    # Shear z to 0 if x divides it. Otherwise shear it to a divisor of x, for the next step.
    sheared_z = [(z + shear * x) % d for shear in range(d)]
    shear = min(range(d), key=lambda s: math.gcd(sheared_z[s], d) if sheared_z[s] else 0)
    rest, power = to_clock(d, -sheared_z[shear] % d, x)  # F maps X to Z and Z to X^-1
    return (*_shear(d, shear), gates.fourier(d), *rest), power


@cache
def entanglers(d: int) -> tuple[list[list[Op]], Array]:
    """Return every Clifford on wires 0 and 1 that takes one power of CZ.

    They are listed up to local Cliffords that follow them.

    With the ops of each comes its symplectic matrix, which acts on rows (x0, x1, z0, z1).
    """
    circuits = [
        [
            *(do(gate, 0) for gate in to_clock(d, *first)[0]),
            *(do(gate, 1) for gate in to_clock(d, *second)[0]),
            do(gates.cz(d, power), 0, 1),
        ]
        for first in axes(d)
        for second in axes(d)
        for power in range(1, d)
    ]
    basis = Paulis.of(d, np.eye(4, dtype=int))
    return circuits, np.array([conjugate(basis, ops).xz for ops in circuits])


def disentangle(
    stabilizers: Paulis, logical_x: Paulis, logical_z: Paulis
) -> tuple[list[Op], list[int]]:
    """Return gates that undo a code's encoding, and the wire where each logical qudit ends.

    All other wires end in |0>. This is Gaussian elimination: the stabilizer of least weight is
    turned into Z on one wire, and then removed from the other rows. That order keeps sparse codes
    sparse: a surface code takes a number of gates linear in its size.

    The stabilizers must be independent. For a composite d, each row must still have an invertible
    power on some wire when its turn comes.
    """
    state = _Elimination(stabilizers + logical_x + logical_z)
    d, checks, k = stabilizers.dimension, len(stabilizers), len(logical_x)
    codes = state.tracked.codes  # [wire, row] is x d + z, and changes as gates are added
    remaining = list(range(checks))
    while remaining:
        row = remaining.pop(int(np.count_nonzero(codes[:, remaining], axis=0).argmin()))
        wire = state.fold(row)
        # Multiply each other row by the power of this row that cancels its Z on the wire.
        exponents = -(codes[wire] % d)
        exponents[row] = 0
        state.tracked.multiply(row, exponents % d)
    # Turn each logical Z into Z on one wire, and then its logical X into X on the same wire.
    carriers = []
    for row in range(checks, checks + k):
        wire = state.fold(row + k)
        carriers.append(wire)
        for other in map(int, np.flatnonzero(codes[:, row])):
            if other != wire:
                power = state.make_clock(row, other)
                state.add(gates.cz(d, -power), wire, other)
        # What is left of the logical X is a phase times X Z^z. A shear removes Z^z.
        for gate in _shear(d, -int(codes[wire, row])):
            state.add(gate, wire)
        # A power of Z removes the phase. That is stored in units of pi / d, so half of it is the
        # power of w = exp(2 pi i / d).
        state.add(gates.z(d, -int(state.tracked.phase[row] // 2)), wire)
    return state.ops, carriers


def clifford_circuit(images: Paulis) -> list[Op]:
    """Return gates whose product maps X_1 ... X_n, Z_1 ... Z_n to `images`."""
    n = images.n
    ops, carriers = disentangle(images[:0], images[:n], images[n:])
    for wire in range(n):
        if (other := carriers[wire]) != wire:
            ops.append(do(gates.swap(images.dimension), wire, other))
            carriers[carriers.index(wire)], carriers[wire] = other, wire
    return inverse(ops)


class _Elimination:
    """This collects gates, and follows some Paulis, its rows, through them."""

    def __init__(self, paulis: Paulis) -> None:
        self.tracked, self.d = TrackedPaulis(paulis), paulis.dimension
        self.ops: list[Op] = []

    def add(self, gate: Gate, *wires: int) -> None:
        """Append a gate and conjugate the rows by it, unless it is a zeroth power."""
        if not gate.name.endswith("^0"):
            self.ops.append(do(gate, *wires))
            self.tracked.apply(as_clifford(gate), wires)

    def make_clock(self, row: int, wire: int) -> int:
        """Turn a row's factor on one wire into a power of Z, and return that power."""
        local, power = to_clock(self.d, *divmod(int(self.tracked.codes[wire, row]), self.d))
        for gate in local:
            self.add(gate, wire)
        return power

    def fold(self, row: int) -> int:
        """Turn a row into Z on one wire, and return that wire."""
        d, codes = self.d, self.tracked.codes
        powers = {w: self.make_clock(row, w) for w in map(int, np.flatnonzero(codes[:, row]))}
        # The chosen wire needs a power that has an inverse mod d. Rows with a Z on that wire spread
        # to the other wires, so choose the wire that has the fewest such rows.
        units = [w for w, power in powers.items() if inverses(d)[power]]
        wire = min(reversed(units), key=lambda w: int(np.count_nonzero(codes[w] % d)))
        for gate in scaling(d, powers.pop(wire)):
            self.add(gate, wire)
        # Each CSUM onto the chosen wire cancels the row's power of Z on its control.
        for other, power in powers.items():
            self.add(gates.csum(d, power), other, wire)
        # A power of X removes the row's phase, which is stored in units of pi / d.
        self.add(gates.x(d, int(self.tracked.phase[row] // 2)), wire)
        return wire
