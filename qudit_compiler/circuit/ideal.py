"""This module runs circuits without noise, on a state vector or on a stabilizer tableau.

A state vector is a tensor with one axis for each wire.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.op import Op, do, holds
from qudit_compiler.support.arrays import Array, apply

_EMPTY = 1e-20  # a value with a smaller population holds only rounding errors


def bell_pairs(first: Sequence[int], second: Sequence[int], dimensions: Sequence[int]) -> list[Op]:
    """Return gates that take each pair of wires from |0, 0> to sum_j |j, j> / sqrt d.

    One run on half of such a pair tests a circuit on all its inputs.
    """
    return [
        op
        for a, b, d in zip(first, second, dimensions, strict=True)
        for op in (do(gates.fourier(d), a), do(gates.csum(d), a, b))
    ]


def zero_state(dimensions: Sequence[int]) -> Array:
    """Return |0, ..., 0> as a tensor with one axis for each wire."""
    state = np.zeros(dimensions, complex)
    state.flat[0] = 1
    return state


def populations(state: Array, axis: int) -> Array:
    """Return the probability of each value of the wire on this axis."""
    return np.asarray(
        (np.abs(np.moveaxis(state, axis, 0)) ** 2).reshape(state.shape[axis], -1).sum(1)
    )


def run_state(
    ops: Iterable[Op], state: Array, choose: Callable[[str, Array], int] | None = None
) -> tuple[Array, dict[str, int]]:
    """Apply ops to a state, and return the final state and the records.

    The state has one axis for each wire, and any later axes are carried along. `choose` picks each
    measurement's outcome, given its key and its probabilities. By default the likeliest is taken. A
    reset of a wire that has no definite value moves the wire's state to a new last axis.
    """
    records: dict[str, int] = {}
    for op in ops:
        if not holds(op.when, records):
            continue
        wire = op.wires[0]
        if op.gate:
            state = apply(op.gate.matrix.reshape(op.gate.dimensions * 2), state, op.wires)
        elif op.kind == "measure":
            chances = populations(state, wire)
            value = records[op.key] = choose(op.key, chances) if choose else int(chances.argmax())
            keep = (np.arange(len(chances)) == value) / np.sqrt(max(chances[value], 1e-300))
            state = apply(np.diag(keep), state, [wire])
        elif op.kind == "reset":
            occupied = np.flatnonzero(populations(state, wire) > _EMPTY)
            # Move the wire's occupied values to a last axis, and put |0> in the wire's place.
            aside = np.moveaxis(state.take(occupied, wire), wire, -1)
            aside = aside[..., 0] if len(occupied) == 1 else aside
            state = np.moveaxis(np.multiply.outer(np.eye(state.shape[wire])[0], aside), 0, wire)
    return state, records


def unitary(ops: Iterable[Op], dimensions: Sequence[int]) -> Array:
    """Return the matrix of a list of gates, in which the first wire is most significant."""
    size = int(np.prod(dimensions))
    columns = np.eye(size, dtype=complex).reshape(*dimensions, size)
    return run_state(ops, columns)[0].reshape(size, size)


def run_tableau(
    ops: Iterable[Op], tableau: Tableau, if_random: Callable[[str], int] = lambda _: 0
) -> tuple[dict[str, int], int]:
    """Apply ops to a tableau in place.

    Return the records, and how many of them were random. `if_random` gives the outcome of a random
    measurement from its key. A gate that is no Clifford raises `NotStabilizer`.
    """
    records: dict[str, int] = {}
    random_count = 0
    for op in ops:
        if op.when and not holds(op.when, records):
            continue
        wire = op.wires[0]
        if op.gate:
            clifford = clifford_of(op.gate)
            if clifford is None or op.gate.dimensions[0] != tableau.dimension:
                raise NotStabilizer(f"{op.gate.name} is not a Clifford gate")
            tableau.apply(clifford, op.wires)
        elif op.kind == "measure":
            records[op.key], was_random = tableau.measure(wire, if_random(op.key))
            random_count += was_random
        elif op.kind == "reset":
            # The wire has no definite value if some stabilizer has a power of X on it. The
            # stabilizers are the second half of the columns, and X^x Z^z has the code x d + z.
            if (tableau.codes[wire, len(tableau.codes) :] >= tableau.dimension).any():
                tableau.set_aside(wire)
            else:
                tableau.shift(wire, -tableau.measure(wire, 0)[0])
    return records, random_count
