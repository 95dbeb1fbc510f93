"""This module decomposes two-wire gates that have a structure, with no numerical fit.

Those are tensor products, Cliffords, and gates that are one phase table (a diagonal two-wire gate)
between local gates.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import (
    as_clifford,
    clifford_circuit,
    conjugate,
    entanglers,
)
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.circuit.tables import entangling_part
from qudit_compiler.support.arrays import TAU, Array, dagger, nearest_isometry, proportional


def factor(matrix: Array, size: int) -> tuple[Array, Array] | None:
    """Return A and B whose tensor product is `matrix`, where A has `size` rows, or else None.

    `matrix` must be unitary.
    """
    rest = len(matrix) // size
    blocks = matrix.reshape(size, rest, size, rest).transpose(0, 2, 1, 3)
    # Each block of a tensor product is an entry of A times B. The largest gives B most accurately.
    largest = np.unravel_index(np.linalg.norm(blocks, axis=(2, 3)).argmax(), (size, size))
    second = nearest_isometry(blocks[largest])
    first = np.tensordot(blocks, second.conj(), 2) / rest
    return (first, second) if np.abs(np.kron(first, second) - matrix).max() < 1e-10 else None


@lru_cache(maxsize=2**12)
def clifford_tables(gate: Gate) -> tuple[Op, ...]:
    """Return ops for a two-qudit Clifford: the fewest powers of CZ, and local Clifford gates."""
    images, d = as_clifford(gate).images, gate.dimensions[0]
    circuits, matrices = entanglers(d)
    undo: list[Op] = []
    while images.xz[::2, 1::2].any():  # the first wire's Paulis still reach the second
        # One gate finishes if it can, else one that lets the next finish, else any will do.
        once = images.xz[::2] @ matrices % d
        last = np.flatnonzero(~once[..., 1::2].any((1, 2))).tolist()
        second = matrices[..., 1::2]
        next_to_last = (
            i for i, rows in enumerate(once) if not (rows @ second % d).any((1, 2)).all()
        )
        choice = next(itertools.chain(last, next_to_last), len(undo) % len(circuits))
        undo += circuits[choice]
        images = conjugate(images, circuits[choice])
    local = [
        op.on([wire])
        for wire in (0, 1)
        for op in clifford_circuit(Paulis(d, images.xz[wire::2, wire::2], images.phase[wire::2]))
    ]
    return tuple(local + inverse(undo))


def one_table(gate: Gate) -> list[Op] | None:
    """Return ops for the gate as (A x B) D (C x E) with D diagonal, or None if it has no such form.

    Contracting the second wire with any matrix leaves A L C, with some diagonal L. So for two
    random contractions M and N, the columns of A are the eigenvectors of M N^dagger. With A and C
    known, the rest is a gate controlled by the first wire, whose blocks give B, D and E.
    """
    (m, n), rng = gate.dimensions, np.random.default_rng(0)
    tensor = gate.matrix.reshape(m, n, m, n)
    one, other = (
        np.einsum("ajbk,jk->ab", tensor, rng.normal(size=(n, n, 2)) @ [1, 1j]) for _ in range(2)
    )
    mixed = one @ dagger(other)
    after = np.linalg.eigh(mixed + dagger(mixed))[1]
    before = nearest_isometry(dagger(after) @ one)
    blocks = np.einsum("ax,ajbk,xb->xjk", after.conj(), tensor, before.conj())
    eigenbasis = common_eigenbasis(blocks @ dagger(blocks[0]))
    if eigenbasis is None:
        return None
    angles, vectors = eigenbasis
    rows, columns = _clock_order(angles)
    after, before, vectors = after[:, rows], before[rows], vectors[:, columns]
    table = gates.diagonal(angles[np.ix_(rows, columns)])
    first = dagger(vectors) @ blocks[0]
    if not proportional(
        np.kron(after, vectors) @ table.matrix @ np.kron(before, first), gate.matrix, 1e-10
    ):
        return None
    local = [Gate("U", (len(u),), u) for u in (before, first, after, vectors)]
    return [do(local[0], 0), do(local[1], 1), do(table, 0, 1), do(local[2], 0), do(local[3], 1)]


def common_eigenbasis(unitaries: Array) -> tuple[Array, Array] | None:
    """Return each unitary's eigenphases, as a row, and their common eigenvectors, as columns.

    Return None unless all the unitaries commute.
    """
    weights = np.random.default_rng(0).normal(size=(len(unitaries), 2)) @ [1, 1j]
    # A random Hermitian combination of commuting unitaries almost surely has their common
    # eigenvectors.
    mixed = np.tensordot(weights, unitaries, 1)
    vectors = np.linalg.eigh(mixed + dagger(mixed))[1]
    turned = dagger(vectors) @ unitaries @ vectors
    values = np.einsum("kii->ki", turned)
    diagonals = values[..., None] * np.eye(len(vectors))
    phases = diagonals / np.maximum(np.abs(values[..., None]), 0.5)
    if np.abs(turned - phases).max() > 1e-10:
        return None
    return np.angle(values), vectors


def _clock_order(angles: Array) -> tuple[Array, Array]:
    """Return orders of the rows and columns that make the table CZ, if any do."""
    m, n = angles.shape
    powers = np.round(entangling_part(angles) * m / TAU).astype(int) % m
    for row in powers:
        if m == n == len(set(row.tolist())):
            columns = row.argsort()
            return powers[:, columns[1]].argsort(kind="stable"), columns
    return np.arange(m), np.arange(n)
