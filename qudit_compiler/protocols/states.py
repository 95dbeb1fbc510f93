"""This module changes the logical value that a memory experiment in one basis prepares.

Such an experiment prepares a logical value, runs syndrome rounds, and reads the value again. Its
circuit is built and routed for the value 0. A few single-qudit gates then give any other.

The logical value J of k qudits has their values as its digits, the first qudit's most significant.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import IdealEnds, ideal_key
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.cliffords import pauli_ops
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import Mark, Prepared
from qudit_compiler.codes.bases import Basis, basis_of
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.protocols.request import Request
from qudit_compiler.support.arrays import Array

# A code with up to this many logical values is averaged over all of them.
_MOST_STATES = 16


def logical_values(code: StabilizerCode, state: int) -> list[int]:
    """Return the value of each logical qudit, which are the digits of `state` in base d."""
    return [state // code.d**place % code.d for place in reversed(range(code.k))]


def states_to_average(code: StabilizerCode) -> list[int]:
    """Return all logical values or, if they are many, those in which all qudits are equal."""
    count = code.d**code.k
    all_ones = (count - 1) // (code.d - 1)
    return list(range(0, count, 1 if count <= _MOST_STATES else all_ones))


def with_requested_state(circuit: Circuit, request: Request) -> Circuit:
    """Return a request's circuit with the logical value that it asks for, if it asks for one."""
    if request.part == "memory" and request.basis and request.state:
        return preparing(circuit, request.code, request.basis, request.state)
    return circuit


def preparing(circuit: Circuit, code: StabilizerCode, basis: str, state: int) -> Circuit:
    """Turn a memory experiment of the logical value 0, routed or not, into one of `state`.

    A barrier after each new gate makes it a real pulse, and not a new labelling of the levels.
    """
    values = logical_values(code, state)
    if product := basis_of(code, basis):
        ops = _with_shifts(circuit, code.d, np.array(values) @ product.shifts % code.d)
    else:
        ops = _with_pauli(circuit, code.d, raising_pauli(code, basis, state))
    observables = (replace(x, value=v) for x, v in zip(circuit.observables, values, strict=True))
    return replace(circuit, ops=tuple(ops), observables=tuple(observables))


def raising_pauli(code: StabilizerCode, basis: str, state: int) -> Array:
    """Return the powers of the Pauli that takes the logical value 0 of a basis to `state`."""
    raising = code.xs.xz if basis == "z" else -code.zs.xz
    return np.asarray(np.array(logical_values(code, state)) @ raising % code.d)


def played(ops: Iterable[Op]) -> list[Op]:
    """Return local gates, each with the barrier that makes it a real pulse."""
    return [each for op in ops for each in (op, Op("barrier", op.wires, tag=Mark.PLAY))]


def _with_pauli(circuit: Circuit, d: int, pauli: Array) -> list[Op]:
    """Return the ops with a Pauli on the data, just after the prepared state is verified."""
    factors, ops = pauli_ops(d, pauli), []
    for op in circuit.ops:
        ops.append(op)
        if isinstance(op.tag, Prepared):
            ops += played(replace(x, wires=op.wires) for x in factors if x.wires[0] == op.tag.qudit)
    return ops


def _with_shifts(circuit: Circuit, d: int, shifts: Array) -> list[Op]:
    """Return the ops with X^shift first on each data qudit, before its gates into the basis."""
    ops = list(circuit.ops)
    for placement, shift in zip(placements(circuit), shifts.tolist(), strict=False):
        if shift:
            wire = placement.start
            ends = (i for i, op in enumerate(ops) if wire in op.wires and not _is_local_gate(op))
            # A barrier after the wire's first local gates makes them, with the shift, real pulses.
            ops.insert(next(ends), Op("barrier", (wire,), tag=Mark.PLAY))
            ops.insert(0, do(gates.x(d, shift), wire))
    return ops


def _is_local_gate(op: Op) -> bool:
    return op.gate is not None and len(op.wires) == 1


def with_data_as_inputs(circuit: Circuit, code: StabilizerCode) -> Circuit:
    """Return the routed memory with data that may start in any basis state."""
    data = circuit.layout[: code.n]
    layout = [replace(placement, wire=replace(placement.wire, input=True)) for placement in data]
    starts = {placement.start for placement in data}
    wires = (replace(w, input=True) if i in starts else w for i, w in enumerate(circuit.wires))
    return replace(circuit, wires=tuple(wires), layout=(*layout, *circuit.layout[code.n :]))


def with_random_state(native: NativeProgram, code: StabilizerCode, basis: Basis) -> NativeProgram:
    """Let noiseless gates give each shot a random logical value.

    Each logical qudit's value is copied from a *reference*, a noiseless qudit in an equal
    superposition, whose record is subtracted from the observable. So one simulation gives the mean
    over all logical values. The data must be inputs.
    """
    d, before = code.d, list[Op]()
    ideal = IdealEnds(references=(d,) * code.k)
    for reference, shifts in zip(ideal.reference_wires, basis.shifts, strict=True):
        before.append(do(gates.fourier(d), reference))
        before += [do(gates.csum(d, s), reference, w) for w, s in enumerate(shifts.tolist()) if s]
    observables = (
        replace(observable, terms=(*observable.terms, (ideal_key(reference), d - 1)))
        for observable, reference in zip(native.observables, ideal.reference_wires, strict=True)
    )
    ideal = replace(ideal, before=tuple(before))
    return replace(native, ideal=ideal, observables=tuple(observables))
