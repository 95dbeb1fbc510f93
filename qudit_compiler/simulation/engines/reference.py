"""This module does the noiseless run, against which the engine `frames` measures each shot.

Relaxation needs each wire's level, even where the state has no definite one. So the run also gives
an eigenvalue to every Pauli on one wire, and a gate U hands P the eigenvalue that U^dagger P U had.
A shot's frame holds a random product of stabilizers, and moves these eigenvalues. Over the shots
the levels are then distributed as a measurement of them would be. That is exact in odd dimensions,
where the eigenvalues are a point of the Wigner function, and for circuits that are CSS up to local
Cliffords. In other circuits it is exact for each wire alone.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.axes import Z_AXIS, Axis, position
from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Leak,
    Noise,
    PauliCircuit,
    Readout,
    Restart,
)
from qudit_compiler.simulation.experiment import Unsuitable
from qudit_compiler.support.arrays import Array


class Reference(NamedTuple):
    """This holds the result of the noiseless run: a value for each row of `records`.

    `positions` is by the index of each op whose noise depends on levels. It has the positions of
    that op's wires on their axes (see `algebra.axes`).
    """

    records: Array
    is_random: bool  # whether any measurement or reset had a random outcome
    random_records: int  # how many records were random
    positions: dict[int, list[int]]


def reference_run(circuit: PauliCircuit) -> Reference:
    """Run the circuit with no noise and no corrections."""
    tableau = Tableau(circuit.dimension, circuit.wires)
    records = np.zeros(circuit.rows, np.uint8)
    eigenvalues = _Eigenvalues(tableau) if circuit.depends_on_levels else None
    is_random = False
    random_records = 0
    positions = {}
    for index, op in enumerate(circuit.ops):
        if isinstance(op, Apply) and not op.when:
            tableau.apply(op.clifford, op.wires)
            if eigenvalues:
                eigenvalues.apply(op.clifford, op.wires)
        elif isinstance(op, Readout | Restart):
            (wire,) = op.wires
            if_random = eigenvalues.position(wire, Z_AXIS) if eigenvalues else 0
            try:
                value, was_random = tableau.measure(wire, if_random)
            except NotStabilizer as error:
                raise Unsuitable(str(error)) from None
            is_random |= was_random
            if isinstance(op, Readout):
                records[op.row] = value
                random_records += was_random
            else:
                tableau.shift(wire, -value)
                if eigenvalues:
                    eigenvalues.restart(wire)
        elif eigenvalues and isinstance(op, Noise | Leak) and op.by_level:
            positions[index] = list(map(eigenvalues.position, op.by_level.places, op.by_level.axes))
    return Reference(records, is_random, random_records, positions)


class _Eigenvalues:
    """This gives an eigenvalue to every Pauli on one wire, and follows them through gates.

    A wire's X^x Z^z has the eigenvalue exp(i pi phases[wire, x d + z] / d). `known` keeps the
    positions that were worked out since each wire last changed.
    """

    def __init__(self, tableau: Tableau) -> None:
        self.tableau = tableau
        self.d = tableau.dimension
        x, z = np.divmod(np.arange(self.d**2), self.d)
        # After a reset, the position on every axis is 0 (see `algebra.axes`).
        self.at_rest = -(self.d + 1) * x * z
        self.phases = np.tile(self.at_rest, (len(tableau.codes), 1))
        self.known: list[dict[Axis, int]] = [{} for _ in self.phases]

    def restart(self, wire: int) -> None:
        """Give the wire the eigenvalues that it has after a reset."""
        self.phases[wire] = self.at_rest
        self.known[wire] = {}

    def apply(self, clifford: Clifford, wires: tuple[int, ...]) -> None:
        """Give each Pauli P on these wires the eigenvalue that U^dagger P U had."""
        sources, gains = _pulled_back(clifford)
        total = sum(self.phases[wire][paulis] for wire, paulis in zip(wires, sources, strict=True))
        for wire, phases in zip(wires, (total - gains) % (2 * self.d), strict=True):
            self.phases[wire] = phases
            self.known[wire] = {}

    def position(self, wire: int, axis: Axis) -> int:
        """Return the wire's position. In an even dimension, a definite one is the tableau's."""
        if axis not in self.known[wire]:
            phase = None if self.d % 2 else self.tableau.eigenphase(wire, *axis)
            if phase is None:
                phase = int(self.phases[wire, axis[0] * self.d + axis[1]])
            self.known[wire][axis] = position(self.d, axis, phase)
        return self.known[wire][axis]


@lru_cache(maxsize=2**12)
def _pulled_back(clifford: Clifford) -> tuple[Array, Array]:
    """Return Q and g with U Q U^dagger = exp(i pi g / d) P, for each Pauli P on each wire alone.

    Q comes as the number of its Pauli on each wire, along the first axis.
    """
    images, gains = clifford.table
    shape = (clifford.images.dimension**2,) * clifford.images.n
    # The gate permutes the Paulis, and sorting inverts that permutation.
    preimages = np.argsort(np.ravel_multi_index(tuple(images), shape))
    # A multiple of a wire's stride numbers a Pauli that acts on that wire alone.
    strides = shape[0] ** np.arange(len(shape))[::-1]
    sources = preimages[np.outer(strides, np.arange(shape[0]))]
    return np.array(np.unravel_index(sources, shape)), gains[sources]
