"""A native program compared with its source on a random input, in one branch."""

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
    size = math.prod(len(levels) for levels in native.levels.values())
    return size * math.prod(source.wires[wire].dimension for wire in _unmeasured_resets(source))


def _unmeasured_resets(source: Circuit) -> list[int]:
    last: dict[int, str] = {}
    wires = []
    for op in source.ops:
        if op.kind == "reset" and last.get(op.wires[0]) == "gate":
            wires.append(op.wires[0])
        if op.kind not in PASSIVE and (op.gate or not op.when):
            last |= dict.fromkeys(op.wires, op.kind)
    return wires


def same_state(source: Circuit, native: NativeProgram, case: Mapping[str, int], seed: int) -> bool:
    """Run the native ops themselves, and compare the states of the wires and the outcomes' odds."""
    layout, rng = placements(source), np.random.default_rng(seed)
    given = rng.normal(size=[p.wire.dimension if p.wire.input else 1 for p in layout] + [2]) @ [
        1,
        1j,
    ]
    surprise: list[float] = []  # the logarithms of the outcomes' odds there, less those here

    def sample(key: str, chances: Array) -> int:
        value = case[key] if chances[case[key]] > 1e-4 else int(chances.argmax())
        surprise.append(math.log(chances[value]))
        return value

    def follow(key: str, chances: Array) -> int:
        row = rows[key][records[key]]
        surprise.append(-math.log(max(chances[row], 1e-300)))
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
        """tr(rho sigma) for rho = a a^dagger and sigma = b b^dagger."""
        if len(a) < max(a.shape[1], b.shape[1]):
            return float(np.vdot(a @ a.conj().T, b @ b.conj().T).real)
        return float(np.linalg.norm(a.conj().T @ b) ** 2)

    distance = overlap(expected, expected) + overlap(actual, actual) - 2 * overlap(expected, actual)
    return distance < 1e-11 and abs(sum(surprise)) < 1e-6


def _loaded(given: Array, shape: list[int], axes: list[int]) -> Array:
    state = np.zeros(shape, complex)
    view = np.moveaxis(state, axes, range(len(axes)))
    given = given.reshape(given.shape + (1,) * (len(shape) - len(axes)))
    view[tuple(map(slice, given.shape))] = given
    return state


def _unloaded(state: Array, axes: list[int], levels: list[list[int]]) -> Array:
    """Rows for the wires' values, and a column for each occupied state of everything else."""
    picked = np.moveaxis(state, axes, range(len(axes)))[np.ix_(*levels)]
    matrix = picked.reshape(math.prod(map(len, levels)), -1)
    return np.asarray(matrix[:, np.abs(matrix).max(0) > 1e-9])
