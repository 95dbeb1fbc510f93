"""This module follows small groups of wires through any gates, to find their known levels.

The state of each group is known to lie in a subspace S. A gate takes it to U S, and a measurement,
a reset or a gate under an unknown condition to the span of all the K_i S. A group that grows too
large is split into its wires, each with the support of its own reduced state. That only enlarges
the subspaces, so a level that is called definite is so.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import Block
from qudit_compiler.support.arrays import Array, apply, dagger, embedded

_MOST_ENTRIES = 2**12  # groups are split if the vectors of their union would have more entries
_EMPTY = 1e-9  # a population that counts as none


class _Group(NamedTuple):
    """A group is some wires, and vectors that span the states which they may be in.

    `vectors` has an axis for each wire's values, and a last one that counts the vectors.
    """

    wires: tuple[int, ...]
    vectors: Array


class Supports:
    """This follows the subspaces that groups of wires may be in, on wires of these `sizes`.

    All wires start in |0>, but the `unknown` ones may be in any state.
    """

    def __init__(self, sizes: Sequence[int], unknown: Sequence[int]) -> None:
        self.sizes = sizes
        self.groups = [_Group((wire,), np.eye(size, 1)) for wire, size in enumerate(sizes)]
        for wire in unknown:
            self.groups[wire] = _Group((wire,), np.eye(sizes[wire]))
        self.records: dict[str, int | None] = {}  # None if it has no one value

    def known_level(self, wire: int, basis: Gate) -> int | None:
        """Return the wire's level if it has just one, when its values are held in this basis."""
        return _only_row(basis.matrix @ _by_value(self.groups[wire], wire))

    def follow(self, block: Block, wires: Sequence[int]) -> None:
        """Follow a gate, a measurement or a reset on these wires."""
        readings = [(self.records.get(key, 0), value) for key, value in block.when]
        # A record that is known to have another value rules the block out.
        if any(known not in (None, value) for known, value in readings):
            return
        is_certain = all(known is not None for known, _ in readings)
        shape = [self.sizes[wire] for wire in wires]
        identity = np.eye(math.prod(shape))
        if block.gate:
            kraus = [embedded(block.gate.matrix, block.gate.dimensions, shape)]
        elif block.kind == "measure":
            value = _only_row(_by_value(self.groups[wires[0]], wires[0]))
            self.records[block.ops[0].key] = value if is_certain else None
            kraus = [np.outer(row, row) for row in identity]
        else:
            # The block is a reset, which takes every value to 0.
            kraus = [np.outer(identity[0], row) for row in identity]
        self._act(kraus if is_certain else [*kraus, identity], wires)

    def _act(self, kraus: Sequence[Array], wires: Sequence[int]) -> None:
        """Replace the subspace S of these wires' group by the span of all the K_i S."""
        group = self._joined(wires)
        shape, axes = [self.sizes[wire] for wire in wires], [*map(group.wires.index, wires)]
        images = [apply(matrix.reshape(shape * 2), group.vectors, axes) for matrix in kraus]
        vectors = images[0] if len(images) == 1 else _span(np.concatenate(images, -1))
        group = _Group(group.wires, vectors)
        for wire in wires:  # One that is in a pure state leaves its group.
            if len(group.wires) > 1 and (state := _support(group, wire)).shape[1] == 1:
                self.groups[wire] = _Group((wire,), state)
                rest = np.tensordot(state[:, 0].conj(), group.vectors, (0, group.wires.index(wire)))
                group = _Group(tuple(other for other in group.wires if other != wire), rest)
        for wire in group.wires:
            self.groups[wire] = group

    def _joined(self, wires: Sequence[int]) -> _Group:
        """Return one group with all these wires, after splitting the largest until it fits."""
        while True:
            groups = [*{self.groups[wire].wires: self.groups[wire] for wire in wires}.values()]
            shared = [group for group in groups if len(group.wires) > 1]
            if not shared or math.prod(group.vectors.size for group in groups) <= _MOST_ENTRIES:
                break
            largest = max(shared, key=lambda group: group.vectors.size)
            for wire in largest.wires:
                self.groups[wire] = _Group((wire,), _support(largest, wire))
        members, vectors = groups[0]
        for group in groups[1:]:
            both = np.moveaxis(np.multiply.outer(vectors, group.vectors), len(members), -2)
            members, vectors = members + group.wires, both.reshape(*both.shape[:-2], -1)
        return _Group(members, vectors)


def _by_value(group: _Group, wire: int) -> Array:
    """Return the group's vectors as a matrix with a row for each of a wire's values."""
    vectors = group.vectors.swapaxes(0, group.wires.index(wire))
    return vectors.reshape(len(vectors), -1)


def _support(group: _Group, wire: int) -> Array:
    """Return orthonormal columns that span the states which a wire of the group may be in."""
    rows = _by_value(group, wire)
    populations, states = np.linalg.eigh(rows @ dagger(rows))
    return np.asarray(states[:, populations > _EMPTY])


def _span(vectors: Array) -> Array:
    """Return orthonormal vectors with the same span."""
    left, weights, _ = np.linalg.svd(vectors.reshape(-1, vectors.shape[-1]), full_matrices=False)
    return np.asarray(left[:, weights**2 > _EMPTY].reshape(*vectors.shape[:-1], -1))


def _only_row(matrix: Array) -> int | None:
    """Return the one row that is occupied, or None if there are several."""
    occupied = np.flatnonzero((np.abs(matrix) ** 2).sum(1) > _EMPTY)
    return int(occupied[0]) if len(occupied) == 1 else None
