"""This module checks each block of native ops against the routed gate that it stands for.

It is the first step of the self-check. A site's *basis* is a matrix whose column v is the state
that holds the value v. If a block's ops multiply to U, then up to a global phase

    U (bases before) = (bases after) gate

A site is *hidden* while pi pulses have shelved it in levels that a readout's light does not reach.
It is *at rest* while it is known to be in |0>. A *fresh* block relies on that, and has to be right
only for the value 0.
"""

from __future__ import annotations

import numpy as np

from qudit_compiler.circuit.gate import Gate, padded, permutation_of
from qudit_compiler.circuit.native import Block, NativeProgram, Shelves, block_matrix
from qudit_compiler.circuit.op import PASSIVE, track_rest
from qudit_compiler.support.arrays import kron, proportional


def blocks_fault(native: NativeProgram) -> str | None:
    """Return words that say where a block does not do what it claims, or None if all do.

    In that case the blocks' gates can stand in for their native ops.
    """
    bases, shelves = {site: native.first_basis(site) for site in native.levels}, Shelves()
    resting = native.at_rest()
    passed = set()
    read = set[int]()  # the sites whose last op so far is a measurement
    for block in native.blocks:
        before = tuple([bases[site] for site in block.sites])
        if (block, before) not in passed:
            if not _holds(block, before, native):
                return f"in a block on sites {list(block.sites)}"
            passed.add((block, before))
        if not all(op.kind == "r" and op.theta == np.pi and not op.when for op in block.shelving):
            return f"in the shelving before a block on sites {list(block.sites)}"
        shelves.follow(block)
        if block.ops and block.kind in ("gate", "reset"):
            for site in block.sites:
                if shelves.pulses[site]:
                    return f"on site {site}, which is used while it is hidden"
        if block.kind not in PASSIVE:
            read.difference_update(block.sites)
            if block.kind == "measure":
                read.update(block.sites)
        if not track_rest(resting, block.kind, block.sites, block.when) and block.fresh:
            return f"on site {block.sites[0]}, which was taken to be at rest"
        bases.update(zip(block.sites, block.bases, strict=True))
    for wire in native.wires:
        rows = [native.levels[wire.end.site].index(level) for level in wire.end.levels]
        basis = bases[wire.end.site].matrix
        right = proportional(basis[:, : len(rows)], np.eye(len(basis))[:, rows])
        right &= wire.end.site in read or not shelves.pulses[wire.end.site]
        if not right or wire.start.levels != native.levels[wire.start.site][: len(rows)]:
            return f"in the levels of wire {wire.wire.name!r}"
    return None


def _holds(block: Block, before: tuple[Gate, ...], native: NativeProgram) -> bool:
    """Return whether a block does what it claims, if its sites begin in the bases `before`."""
    if any(op.when != block.when for op in block.ops):
        return False
    # A conditional block may not run, so it must leave the bases as they were.
    if block.when and not all(
        proportional(a.matrix, b.matrix) for a, b in zip(before, block.bases, strict=True)
    ):
        return False
    if block.gate is None:
        op, rows = block.ops[0], permutation_of(block.bases[0])
        if op.kind == "measure" and rows:
            # A measurement must keep each value on its level, and report that level as that value.
            read = [op.values[native.levels[op.sites[0]][row]] for row in rows]
            values = list(range(max(read) + 1))
            return rows == permutation_of(before[0]) and read[: len(values)] == values
        # A reset must leave the value 0 on level 0. Any other op with no gate must keep the bases.
        return bool(rows and rows[0] == 0) if op.kind == "reset" else before == block.bases
    gate, sizes = block.gate.matrix, block.gate.dimensions
    if len(block.sites) == 1:
        sizes = before[0].dimensions
        gate = padded(gate, sizes[0])
    start, end = (
        kron(basis.matrix[:, :size] for basis, size in zip(bases, sizes, strict=True))
        for bases in (before, block.bases)
    )
    columns = slice(1 if block.fresh else None)
    actual = block_matrix(block, native.levels_of(block.sites)) @ start
    return proportional(actual[:, columns], (end @ gate)[:, columns])
