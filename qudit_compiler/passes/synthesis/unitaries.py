"""These passes rewrite any unitary as local gates and phase tables, before routing.

A phase table is a diagonal gate on two wires. A gate's structure is used where it has one.
Otherwise a small two-qudit gate is fitted numerically. Any other gate gets the quantum Shannon
decomposition, and so does one whose fit fails, or whose zero entries make that the cheaper way.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import cossin

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate, clifford_of, eigenphases, is_diagonal
from qudit_compiler.circuit.ideal import unitary
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.circuit.tables import angles_of
from qudit_compiler.device.target import Target
from qudit_compiler.passes.synthesis.diagonals import GateSet, diagonal_ops
from qudit_compiler.passes.synthesis.fitting import fewest_tables, generic_count
from qudit_compiler.passes.synthesis.simplify import simplify_ops
from qudit_compiler.passes.synthesis.two_qudit import (
    clifford_tables,
    common_eigenbasis,
    factor,
    one_table,
)
from qudit_compiler.support.arrays import Array, dagger

_LARGEST_FIT = 16  # the most rows that a two-qudit unitary may have to be fitted numerically


def gate_set_of(target: Target) -> GateSet:
    """Return the target's entangler, with the number of levels that all its working sites have."""
    return GateSet(
        target.native_entangler, min((target.sites[s].levels for s in target.working), default=2)
    )


def synthesise(circuit: Circuit, target: Target) -> Circuit:
    """Rewrite every gate on several wires. All other ops stay as they are."""
    gate_set, ops = gate_set_of(target), []
    for op in circuit.ops:
        if op.gate is None or len(op.wires) == 1:
            ops.append(op)
        elif op.when:
            ops += [
                replace(part.on(op.wires), when=op.when) for part in gate_ops(op.gate, gate_set)
            ]
        else:
            ops += [part.on(op.wires) for part in gate_ops(op.gate, gate_set)]
    return replace(circuit, ops=tuple(ops))


def resynthesise(circuit: Circuit, target: Target) -> Circuit:
    """Multiply out each stretch of gates on one pair of wires, and keep the cheaper form."""
    gate_set = gate_set_of(target)
    stretches: list[list[Op]] = []
    open_on: dict[int, list[Op]] = {}
    for op in circuit.ops:
        plain = op.gate is not None and not op.when and len(op.wires) <= 2
        stretch = open_on.get(op.wires[0]) if plain else None
        if stretch and stretch is open_on.get(op.wires[-1]) and _fits(op, stretch[0]):
            stretch.append(op)
            continue
        stretches.append([op])
        for wire in op.wires:
            open_on.pop(wire, None)
            if plain and len(op.wires) == 2:
                open_on[wire] = stretches[-1]
    ops: list[Op] = []
    for stretch in stretches:
        if sum(len(op.wires) == 2 for op in stretch) > 1:
            pair = stretch[0].wires
            local = tuple(op.on({pair[0]: 0, pair[1]: 1}) for op in stretch)
            stretch = [op.on(pair) for op in _cheaper(local, gate_set)]
        ops += stretch
    return replace(circuit, ops=tuple(ops))


def _fits(op: Op, first: Op) -> bool:
    """Return whether an op has the same dimensions on its wires as the first of a stretch."""
    assert op.gate
    assert first.gate
    sizes = dict(zip(first.wires, first.gate.dimensions, strict=True))
    return op.gate.dimensions == tuple(sizes[wire] for wire in op.wires)


def _cost(ops: tuple[Op, ...] | list[Op], gate_set: GateSet) -> int:
    """Return how many native entanglers the ops take."""
    return sum(gate_set.entangler.cost(op.gate) for op in ops if op.gate and len(op.wires) == 2)


@lru_cache(maxsize=2**12)
def _cheaper(ops: tuple[Op, ...], gate_set: GateSet) -> tuple[Op, ...]:
    """Return new ops for the product of these, on wires 0 and 1, unless these cost no more."""
    assert ops[0].gate
    dimensions = ops[0].gate.dimensions
    gate = Gate("U", dimensions, unitary(ops, dimensions))
    # A fit is slow, so it is tried only if the ops have more tables than a generic gate needs.
    many = sum(len(op.wires) == 2 for op in ops) > generic_count(
        dimensions, gate_set.entangler.any_table_in_one(max(dimensions))
    )
    other = gate_ops(gate, gate_set) if many else _structured(gate, gate_set)
    return (
        tuple(other) if other is not None and _cost(other, gate_set) < _cost(ops, gate_set) else ops
    )


@lru_cache(maxsize=2**12)
def gate_ops(gate: Gate, gate_set: GateSet) -> tuple[Op, ...]:
    """Return ops on wires 0, 1, ... whose product is the gate, up to a global phase."""
    dimensions = gate.dimensions
    if len(dimensions) == 1:
        return (do(gate, 0),)
    if (ops := _structured(gate, gate_set)) is not None:
        return tuple(ops)
    options = []
    if len(dimensions) == 2 and len(gate.matrix) <= _LARGEST_FIT:
        free = dimensions[0] != dimensions[1] or gate_set.entangler.any_table_in_one(dimensions[0])
        if fitted := fewest_tables(gate, free):
            options.append(_legal(fitted, gate_set))
    if not options or np.abs(gate.matrix).min() < 1e-12:  # zeros may make this one the cheaper
        options.append(
            simplify_ops(_shannon([gate.matrix], dimensions, gate_set), gate_set.entangler)
        )
    return tuple(min(options, key=lambda option: _cost(option, gate_set)))


def _legal(ops: list[Op], gate_set: GateSet) -> list[Op]:
    """Return the ops with each table rewritten into those that the entangler can make."""
    return [
        part
        for op in ops
        for part in (
            diagonal_ops(angles_of(op.gate), op.wires, gate_set)
            if op.gate and len(op.wires) > 1
            else [op]
        )
    ]


def _structured(gate: Gate, gate_set: GateSet) -> list[Op] | None:
    """Return ops for a gate with an evident structure, or None if it has none.

    It may be diagonal, a tensor product, a two-qudit Clifford, one table between local gates, or a
    controlled gate on more than two wires.
    """
    dimensions, wires = gate.dimensions, tuple(range(len(gate.dimensions)))
    if is_diagonal(gate):
        return diagonal_ops(angles_of(gate), wires, gate_set)
    if len(wires) == 2 and clifford_of(gate):
        return list(clifford_tables(gate))
    for wire in wires:
        rest = wires[:wire] + wires[wire + 1 :]
        if parts := factor(_reordered(gate, (wire, *rest)), dimensions[wire]):
            return _on(parts[0], (wire,), dimensions, gate_set) + _on(
                parts[1], rest, dimensions, gate_set
            )
    if len(wires) == 2:
        ops = one_table(gate)
        return None if ops is None else _legal(ops, gate_set)
    levels = np.indices(dimensions).reshape(len(wires), -1)
    rows, columns = np.nonzero(np.abs(gate.matrix) > 1e-12)
    # A wire is a control if the gate never changes its value.
    controls = tuple(w for w in wires if (levels[w, rows] == levels[w, columns]).all())
    if not controls:
        return None
    targets = tuple(w for w in wires if w not in controls)
    order, size = controls + targets, math.prod(dimensions[w] for w in targets)
    matrix = _reordered(gate, order)
    shape = tuple(dimensions[w] for w in order)
    blocks = np.einsum("aiaj->aij", matrix.reshape(-1, size, len(matrix) // size, size))
    # There is a block for each value of the controls. If the blocks commute, the gate is diagonal
    # in their common eigenbasis.
    if (eigenbasis := common_eigenbasis(blocks)) is None:
        return [op.on(order) for op in _shannon([matrix], shape, gate_set)]
    angles, vectors = eigenbasis
    turn = _on(dagger(vectors), targets, dimensions, gate_set)
    return turn + diagonal_ops(angles.reshape(shape), order, gate_set) + inverse(turn)


def _reordered(gate: Gate, order: tuple[int, ...]) -> Array:
    """Return the gate's matrix with its wires in this order."""
    axes = [*order, *(len(order) + wire for wire in order)]
    return gate.matrix.reshape(gate.dimensions * 2).transpose(axes).reshape(gate.matrix.shape)


def _on(
    matrix: Array, wires: tuple[int, ...], dimensions: tuple[int, ...], gate_set: GateSet
) -> list[Op]:
    """Return ops for a unitary on some of the wires, whose `dimensions` are given for all."""
    gate = Gate("U", tuple(dimensions[wire] for wire in wires), matrix)
    return [op.on(wires) for op in gate_ops(gate, gate_set)]


def _shannon(blocks: list[Array], dimensions: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return ops for the direct sum of `blocks`, each of which spans whole levels of wire 0.

    This is the quantum Shannon decomposition (Shende, Bullock and Markov, 2006) in any dimension:
    cosine-sine steps halve the blocks until each belongs to one level.
    """
    d, wires, size = dimensions[0], tuple(range(len(dimensions))), math.prod(dimensions[1:])
    if len(blocks) == d:
        return _multiplexor(blocks, dimensions, gate_set)
    before, after, turn = [], [], []
    angles, level = np.zeros((d, size)), 0
    for block in blocks:
        span = len(block) // size
        half = span // 2
        cut = half * size
        if span == 1 or np.abs(block[:cut, cut:]).max() < 1e-12:
            parts = [block] if span == 1 else [block[:cut, :cut], block[cut:, cut:]]
            before += parts
            after += [np.eye(len(part), dtype=complex) for part in parts]
        else:
            left, theta, right = cossin(block, p=cut, q=cut, separate=True)
            after += left
            before += right
            # The cosine-sine factor rotates pairs of levels of wire 0, by angles that depend on the
            # other wires. Between pi / 2 rotations of those pairs, it is diagonal.
            for j, row in enumerate(theta.reshape(half, size)):
                pair = level + j, level + span - half + j
                angles[pair[0]], angles[pair[1]] = -row, row
                turn.append(do(gates.rotation(d, pair, np.pi / 2), 0))
        level += span
    middle = turn + diagonal_ops(angles.reshape(dimensions), wires, gate_set) + inverse(turn)
    ops = _shannon(before, dimensions, gate_set)
    if turn:
        ops = ops + middle + _shannon(after, dimensions, gate_set)
    return ops


def _multiplexor(blocks: list[Array], dimensions: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return ops that apply `blocks[j]` to the other wires if the first wire has the value j.

    The first block is applied whatever the value is. Each other value j then needs blocks[j]
    blocks[0]^dagger, which is a diagonal gate in the eigenbasis of that product.
    """
    wires, held, ops = tuple(range(len(dimensions))), blocks[0], []
    for level, block in enumerate(blocks[1:], 1):
        phases, vectors = eigenphases(block @ dagger(blocks[0]))
        if np.abs(phases).max() > 1e-12:
            angles = np.outer(np.arange(len(blocks)) == level, phases).reshape(dimensions)
            ops += _on(dagger(vectors) @ held, wires[1:], dimensions, gate_set)
            ops += diagonal_ops(angles, wires, gate_set)
            held = vectors
    return ops + _on(held, wires[1:], dimensions, gate_set)
