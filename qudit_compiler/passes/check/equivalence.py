"""This module checks a native program against its source, as every compilation does.

First each block of native ops is compared with the routed gate that it stands for. Then the two
circuits are compared as tableaux, on all inputs, if both have only Clifford gates of one dimension.
In a composite dimension, a tableau may still be unable to hold their states. Other small circuits
are compared on a random state, and other large ones get only the first step. Global phases do not
count.

A *branch* is a condition of some op. A *case* gives each record a value, and so decides which
conditional ops run. Only the cases of `find_branches` are compared, as far as `_MOST_WORK` allows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qudit_compiler.algebra.tableau import NotStabilizer
from qudit_compiler.circuit.circuit import Circuit, Placement, placements
from qudit_compiler.circuit.native import NativeProgram, logical_ops
from qudit_compiler.circuit.op import Wire, record_sizes
from qudit_compiler.passes.check.blocks import blocks_fault
from qudit_compiler.passes.check.branches import Branches, find_branches
from qudit_compiler.passes.check.states import amplitudes, same_state
from qudit_compiler.passes.check.tableaux import groups, same_tableaux
from qudit_compiler.support.errors import InputError

_MOST_AMPLITUDES = 2**21  # the largest state vector that is simulated
_MOST_WORK = 4e8  # bounds the amplitudes times the blocks, summed over all runs
_WORK_A_BLOCK = 1000  # the work that is counted for a block, however small the state is


@dataclass(frozen=True)
class SelfCheck:
    """This says by which method a program was checked, and in words what that has shown."""

    method: str  # "tableau", "state" or "blocks"
    detail: str


def check(source: Circuit, native: NativeProgram) -> SelfCheck:
    """Return how far the program was shown to equal its source. Raise InputError if it differs."""
    fault = blocks_fault(native)
    _require(fault is None, str(fault))
    circuits, sizes = (source, _routed(native)), record_sizes(source.wires, source.ops)
    before, after = ([(p.wire.dimension, p.wire.input) for p in placements(c)] for c in circuits)
    _require(before == after, "in its wires")
    read = {key for op in native.ops for key in (op.key, *dict(op.when)) if key}
    _require(read == sizes.keys(), "in its records")
    ops = (op for circuit in circuits for op in circuit.ops)
    branches = find_branches(ops, sizes)
    size, blocks = amplitudes(source, native), max(len(native.blocks), 1)
    try:
        runs = groups(circuits, branches)[: math.ceil(_MOST_WORK / _WORK_A_BLOCK / blocks)]
        _require(all(same_tableaux(circuits, branches, cases) for cases in runs), "as a tableau")
    except NotStabilizer:
        pass
    else:
        checked = [case for cases in runs for case in cases]
        return SelfCheck(
            "tableau", f"equal to the source on all inputs{_extent(branches, checked)}"
        )
    if size <= _MOST_AMPLITUDES and size * blocks <= _MOST_WORK:
        tried = range(branches.count)[: max(1, int(_MOST_WORK / (size + _WORK_A_BLOCK) / blocks))]
        _require(
            all(same_state(source, native, branches.case(i), i) for i in tried), "on a random state"
        )
        return SelfCheck(
            "state", f"equal to the source on a random input{_extent(branches, tried)}"
        )
    return SelfCheck(
        "blocks",
        "not checked against the source, which is too large for a state vector and does not suit "
        "a tableau; each block of native ops equals the routed gate that it stands for",
    )


def _routed(native: NativeProgram) -> Circuit:
    """Return the circuit that the blocks stand for, with a wire for each site in use."""
    index = {site: number for number, site in enumerate(native.levels)}
    wires = tuple(Wire(str(site), len(levels)) for site, levels in native.levels.items())
    layout = tuple(Placement(w.wire, index[w.start.site], index[w.end.site]) for w in native.wires)
    return Circuit(wires, tuple(logical_ops(native, index)), layout=layout)


def _extent(branches: Branches, cases: Sequence[int]) -> str:
    """Return the words that say how many branches and outcomes these cases have covered."""
    total, covered = len(branches.conditions), branches.covered(cases)
    share = f"all {total:,}" if covered == total else f"only {covered:,} of {total:,}"
    taken = "its one branch" if covered == total == 1 else f"{share} branches"
    outcomes = f", for {len(cases):,} sets of outcomes" if branches.records else ""
    return (f", in {taken}" if total else "") + outcomes


def _require(holds: bool, how: str) -> None:
    if not holds:
        raise InputError(
            f"the compiled program differs from its source {how}. If you gave passes of your "
            "own, one of them changes the circuit's meaning; otherwise please report this bug"
        )
