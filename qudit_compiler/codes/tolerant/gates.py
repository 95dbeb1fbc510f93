"""This module finds how to do a logical Clifford gate on blocks of a code, from its generators.

A gate is fault tolerant if no physical gate joins two qudits of one block. Its swaps only relabel
the qudits, and take no pulses.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import clifford_circuit, conjugate
from qudit_compiler.circuit.op import Op, do, inverse, is_entangler
from qudit_compiler.codes.logical import transversal, transversal_pairs, with_signs
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.tolerant.relabellings import relabellings


class TolerantGate(NamedTuple):
    """This holds a logical gate's `ops` on its blocks side by side, and its method's name."""

    ops: list[Op]
    method: str


@lru_cache(maxsize=2**10)
def tolerant_gate(code: StabilizerCode, logical: tuple[Op, ...]) -> TolerantGate | None:
    """Return a fault-tolerant form of some gates, if one is found.

    In the gates `logical`, the wire b k + j is the logical qudit j of block b.
    """
    blocks = 1 + max(wire for op in logical for wire in op.wires) // code.k
    ops = _direct(code, list(logical), blocks)
    if ops is None and blocks > 1:
        ops = _piece_by_piece(code, list(logical), blocks)
    if ops is None:
        return None
    relabels = any(map(is_swap, ops))
    plays = any(not is_swap(op) for op in ops)
    if relabels:
        return TolerantGate(ops, "transversal, with a relabelling" if plays else "relabelling")
    return TolerantGate(ops, "transversal")


def is_swap(op: Op) -> bool:
    """Return whether the op exchanges two qudits."""
    return op.gate is not None and op.gate == gates.swap(op.gate.dimensions[0])


def _direct(code: StabilizerCode, logical: list[Op], blocks: int) -> list[Op] | None:
    """Return the gates as one transversal step on one or two blocks, with any swaps, or None."""
    d, n = code.d, code.n
    if blocks == 1:
        # A logical Pauli needs no search, and its operator has the fewest gates.
        if (pauli := with_signs(code, [], logical)) is not None:
            return pauli
        if in_place := transversal(code, logical):
            return in_place
        tried = (transversal(code, logical, swaps) for swaps in relabellings(code))
        return next(filter(None, tried), None)
    if blocks > 2:
        return None
    exchange = [do(gates.swap(d), q, n + q) for q in range(n)]
    # A logical swap of two blocks is a relabelling. Any other gate needs entanglers.
    return with_signs(code.copies(2), exchange, logical) or transversal_pairs(code, logical)


def _piece_by_piece(code: StabilizerCode, logical: list[Op], blocks: int) -> list[Op] | None:
    """Return the gates as a series of `_direct` steps, or None if no such series is found.

    A step is one gate between blocks, or a run of gates within one block. The result is None if
    some step has no transversal form, or if the steps together join two qudits of one block.
    """
    d, n, k = code.d, code.n, code.k
    identity = Paulis.of(d, np.eye(2 * blocks * k, dtype=int))
    shortest = clifford_circuit(conjugate(identity, logical))
    for circuit in (logical, _with_sums(logical), _with_sums(shortest)):
        ops: list[Op] = []
        for used, piece in _pieces(circuit, k):
            places = {block * k + j: i * k + j for i, block in enumerate(used) for j in range(k)}
            physical = _direct(code, [op.on(places) for op in piece], len(used))
            if physical is None:
                break
            ops += [op.on([block * n + q for block in used for q in range(n)]) for op in physical]
        else:
            return ops if _keeps_blocks_apart(ops, n) else None
    return None


def _with_sums(ops: list[Op]) -> list[Op]:
    """Return the same gates with each CZ as a CSUM between Fourier gates."""
    rewritten = []
    for op in ops:
        if op.gate and (power := _as_cz_power(op)):
            turn = [do(gates.fourier(op.gate.dimensions[0]), op.wires[1])]
            rewritten += [
                *inverse(turn),
                do(gates.csum(op.gate.dimensions[0], power), *op.wires),
                *turn,
            ]
        else:
            rewritten.append(op)
    return rewritten


def _as_cz_power(op: Op) -> int | None:
    """Return the power of CZ that the op's gate is, or None if it is none."""
    assert op.gate
    d = op.gate.dimensions[0]
    return next((power for power in range(1, d) if op.gate == gates.cz(d, power)), None)


def _pieces(ops: list[Op], k: int) -> Iterator[tuple[list[int], list[Op]]]:
    """Yield each gate between blocks, and each run of gates within a block, with its blocks."""
    waiting: dict[int, list[Op]] = {}
    for op in ops:
        used = sorted({wire // k for wire in op.wires})
        if len(used) == 1:
            waiting.setdefault(used[0], []).append(op)
        else:
            yield from (([block], waiting.pop(block)) for block in used if block in waiting)
            yield used, [op]
    yield from (([block], piece) for block, piece in waiting.items())


def _keeps_blocks_apart(ops: list[Op], n: int) -> bool:
    """Return whether no chain of entanglers joins two qudits that end in the same block."""
    origin: dict[int, int] = {}
    joined: nx.Graph[int] = nx.Graph()
    for op in filter(is_entangler, ops):
        a, b = (origin.setdefault(wire, wire) for wire in op.wires)
        if is_swap(op):
            origin[op.wires[0]], origin[op.wires[1]] = b, a
        else:
            joined.add_edge(a, b)
    ends = {start: end // n for end, start in origin.items()}
    groups = nx.connected_components(joined)
    return all(len({ends[qudit] for qudit in group}) == len(group) for group in groups)
