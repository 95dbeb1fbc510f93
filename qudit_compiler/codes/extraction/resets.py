"""Doing without the reset of an ancilla that has just been read.

It holds its record m. With feedback, X^-m is the reset. With a decoder, no gate is needed: the
ancilla's value is negated, and the X^-m that is then left on it is followed to the detectors. The
negation costs no pulse, and makes a check's detector s_t - s_(t-2), which is an edge in any
dimension.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.sensitivity import Sensitivity
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.goal import Goal, Parity
from qudit_compiler.circuit.op import PASSIVE, Op, do, exclusive
from qudit_compiler.support.errors import InputError, quote


def by_feedback(circuit: Circuit) -> Circuit:
    ops: list[Op] = []
    for op, key in _with_records(circuit):
        d = circuit.wires[op.wires[0]].dimension
        ops += [] if key else [op]
        for m in range(1, d) if key else ():
            if not exclusive(op.when, ((key, m),)):
                when = tuple((dict(op.when) | {key: m}).items())
                ops.append(do(gates.x(d, -m), *op.wires, when=when))
    return replace(circuit, ops=tuple(ops))


def by_tracking(circuit: Circuit, goal: Goal, checks: Paulis) -> tuple[Circuit, Goal]:
    """`checks` are the goal's final ones, if it has any."""
    d, size, ops = checks.dimension, len(circuit.wires), list[Op]()
    # A final check's value less its record is one more sum that should be 0.
    finals = [_negated(parity) for _, parity in goal.final_checks]
    sums = [dict(parity) for parity in (*finals, *goal.detectors, *goal.readings)]
    at = Sensitivity(d, size, (each.items() for each in sums))
    for side, powers in ((0, checks.z), (size, -checks.x % d)) if finals else ():
        for wire, own in enumerate(powers.T):
            at.effects[side + wire] = {int(c): int(own[c]) for c in np.flatnonzero(own)}
    negation = [gates.permutation([-j % d for j in range(d)])] * (d > 2)
    for op, key in reversed(list(_with_records(circuit))):
        wire = op.wires[0]
        ops += [do(gate, wire) for gate in negation] if key else [op]
        if key:
            for column, factor in at.effects[wire].items():
                sums[column][key] = sums[column].get(key, 0) + factor
            at.before_reset(wire)
        elif op.kind == "measure":
            at.before_measurement(wire, op.key)
        elif op.gate and (clifford := clifford_of(op.gate)):  # an injected error may be none
            at.before_gate(clifford, op.wires)
    found = (tuple((key, c % d) for key, c in each.items() if c % d) for each in sums)
    goal = replace(
        goal,
        final_checks=tuple((weights, _negated(next(found))) for weights, _ in goal.final_checks),
        detectors=tuple(next(found) for _ in goal.detectors),
        readings=tuple(found),
    )
    return replace(circuit, ops=tuple(reversed(ops))), goal


def _negated(parity: Parity) -> Parity:
    return tuple((key, -factor) for key, factor in parity)


def _with_records(circuit: Circuit) -> Iterator[tuple[Op, str]]:
    """Each op, and for a reset the record that its wire holds."""
    held: dict[int, str] = {}
    for op in circuit.ops:
        wire = op.wires[0]
        if op.kind == "reset" and wire not in held:
            raise InputError(
                f"the target has no reset, and the wire {quote(circuit.wires[wire].name)} is reset "
                "without being measured first; measure it, or give the target a reset_ns"
            )
        yield op, held[wire] if op.kind == "reset" else ""
        for each in () if op.kind in PASSIVE else op.wires:
            held.pop(each, None)
        if op.kind == "measure" and not op.when:
            held[wire] = op.key
