"""This module compares a native program with its source on a random input state.

It is the self-check for small circuits that a tableau cannot run. One comparison covers one *case*:
a value for each record, which decides the conditional ops.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.gate import Gate, permutation_of
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.circuit.native import NativeProgram, block_matrix, logical_ops
from qudit_compiler.circuit.op import PASSIVE, Op, holds
from qudit_compiler.passes.check.branches import resolved
from qudit_compiler.support.arrays import Array


def amplitudes(source: Circuit, native: NativeProgram) -> int:
    """Return how many amplitudes a comparison needs.

    Each reset of a wire that was not measured first multiplies that by the wire's dimension.
    """
    size = math.prod(len(levels) for levels in native.levels.values())
    return size * math.prod(source.wires[wire].dimension for wire in _unmeasured_resets(source))


def _unmeasured_resets(source: Circuit) -> list[int]:
    """Return the wire of each reset that follows a gate, with no measurement between them."""
    last: dict[int, str] = {}
    wires = []
    for op in source.ops:
        if op.kind == "reset" and last.get(op.wires[0]) == "gate":
            wires.append(op.wires[0])
        if op.kind not in PASSIVE and (op.gate or not op.when):
            last |= dict.fromkeys(op.wires, op.kind)
    return wires


def same_state(source: Circuit, native: NativeProgram, case: Mapping[str, int], seed: int) -> bool:
    """Return whether both leave the wires in the same state, with equally likely outcomes.

    The source runs first. The native ops themselves then run, and are made to give its outcomes.
    """
    layout, rng = placements(source), np.random.default_rng(seed)
    input_shape = [p.wire.dimension if p.wire.input else 1 for p in layout]
    given = rng.normal(size=[*input_shape, 2]) @ [1, 1j]
    # The logarithm of each outcome's chance is added for the source, and taken off for the program.
    log_chances: list[float] = []

    def sample(key: str, chances: Array) -> int:
        """Choose the source's outcome: the case's, or the likeliest if that is too rare."""
        value = case[key] if chances[case[key]] > 1e-4 else int(chances.argmax())
        log_chances.append(math.log(chances[value]))
        return value

    def follow(key: str, chances: Array) -> int:
        """Choose the program's outcome: the level that holds the value which the source read."""
        row = rows[key][records[key]]
        log_chances.append(-math.log(max(chances[row], 1e-300)))
        return row

    given /= np.linalg.norm(given)
    plain = [list(range(p.wire.dimension)) for p in layout]
    shape = [wire.dimension for wire in source.wires]
    state, records = run_state(
        resolved(source.ops, case), _loaded(given, shape, [p.start for p in layout]), sample
    )
    expected = _unloaded(state, [p.end for p in layout], plain)

    index = {site: number for number, site in enumerate(native.levels)}
    rows = {
        b.ops[0].key: permutation_of(b.bases[0]) or ()
        for b in native.blocks
        if b.ops and b.ops[0].key
    }
    ops = []
    for block, op in zip(native.circuit_blocks, logical_ops(native, index), strict=True):
        if not holds(op.when, case):
            continue
        levels = native.levels_of(block.sites)
        gate = (
            Gate("block", tuple(map(len, levels)), block_matrix(block, levels)) if op.gate else None
        )
        ops.append(Op(op.kind, op.wires, gate, op.key))
    if {op.key for op in ops if op.kind == "measure"} != records.keys():
        return False
    starts = [index[wire.start.site] for wire in native.wires]
    state, _ = run_state(
        ops, _loaded(given, list(map(len, native.levels.values())), starts), follow
    )
    ends = [list(map(native.levels[w.end.site].index, w.end.levels)) for w in native.wires]
    actual = _unloaded(state, [index[wire.end.site] for wire in native.wires], ends)

    def overlap(a: Array, b: Array) -> float:
        """Return tr(rho sigma) for rho = a a^dagger and sigma = b b^dagger."""
        if len(a) < max(a.shape[1], b.shape[1]):
            return float(np.vdot(a @ a.conj().T, b @ b.conj().T).real)
        return float(np.linalg.norm(a.conj().T @ b) ** 2)

    # This is tr((rho - sigma)^2), the squared Hilbert–Schmidt distance of the two states. Both
    # tolerances allow only for rounding.
    distance = overlap(expected, expected) + overlap(actual, actual) - 2 * overlap(expected, actual)
    return distance < 1e-11 and abs(sum(log_chances)) < 1e-6


def _loaded(given: Array, shape: list[int], axes: list[int]) -> Array:
    """Return a state of this shape, with the `given` one on these axes and |0> on all others."""
    state = np.zeros(shape, complex)
    view = np.moveaxis(state, axes, range(len(axes)))
    given = given.reshape(given.shape + (1,) * (len(shape) - len(axes)))
    view[tuple(map(slice, given.shape))] = given
    return state


def _unloaded(state: Array, axes: list[int], levels: list[list[int]]) -> Array:
    """Return a state as a matrix M, so that M M^dagger is the density matrix of the wires.

    The wires lie on these `axes`, with their values on these `levels`. The rows run over their
    values, and the columns over the occupied basis states of all other axes.
    """
    picked = np.moveaxis(state, axes, range(len(axes)))[np.ix_(*levels)]
    matrix = picked.reshape(math.prod(map(len, levels)), -1)
    return np.asarray(matrix[:, np.abs(matrix).max(0) > 1e-9])
