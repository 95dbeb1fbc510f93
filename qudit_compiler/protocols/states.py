"""A memory in one basis can prepare any logical value, by shifting some data qudits first.

The logical value J of k qudits has their values as its digits, the first qudit's most significant.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import IdealEnds, ideal_key
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import Mark
from qudit_compiler.codes.bases import basis_of
from qudit_compiler.codes.stabilizer import StabilizerCode

_MOST_STATES = 16


def logical_values(code: StabilizerCode, state: int) -> list[int]:
    """Return the value of each logical qudit."""
    return [state // code.d**place % code.d for place in reversed(range(code.k))]


def states_to_average(code: StabilizerCode) -> list[int]:
    """Return all logical values or, if they are many, those in which all qudits are equal."""
    count = code.d**code.k
    return list(range(0, count, 1 if count <= _MOST_STATES else (count - 1) // (code.d - 1)))


def preparing(circuit: Circuit, code: StabilizerCode, basis: str, state: int) -> Circuit:
    """Return a memory of the logical value 0, routed or not, as one of the value `state`.

    Each shift joins the gates that turn its qudit into the basis. A barrier after those makes it a
    real pulse, and not a new labelling of the levels.
    """
    values, ops = logical_values(code, state), list(circuit.ops)
    shifts = np.array(values) @ basis_of(code, basis).shifts % code.d
    for placement, shift in zip(placements(circuit), shifts.tolist(), strict=False):
        if shift:
            wire = placement.start
            ends = (i for i, op in enumerate(ops) if wire in op.wires and not _is_local_gate(op))
            ops.insert(next(ends), Op("barrier", (wire,), tag=Mark.PLAY))
            ops.insert(0, do(gates.x(code.d, shift), wire))
    observables = (replace(x, value=v) for x, v in zip(circuit.observables, values, strict=True))
    return replace(circuit, ops=tuple(ops), observables=tuple(observables))


def _is_local_gate(op: Op) -> bool:
    return op.gate is not None and len(op.wires) == 1


def with_data_as_inputs(circuit: Circuit, code: StabilizerCode) -> Circuit:
    """Return the routed memory with data that may start in any basis state."""
    data = circuit.layout[: code.n]
    layout = [replace(each, wire=replace(each.wire, input=True)) for each in data]
    starts = {each.start for each in data}
    wires = (replace(w, input=True) if i in starts else w for i, w in enumerate(circuit.wires))
    return replace(circuit, wires=tuple(wires), layout=(*layout, *circuit.layout[code.n :]))


def with_random_state(native: NativeProgram, code: StabilizerCode, basis: str) -> NativeProgram:
    """Let noiseless gates give each shot a random logical value, which references remember.

    The data must be inputs. One run of this has the mean over all logical values.
    """
    d, before = code.d, list[Op]()
    ideal = IdealEnds(references=(d,) * code.k)
    for reference, shifts in zip(ideal.reference_wires, basis_of(code, basis).shifts, strict=True):
        before.append(do(gates.fourier(d), reference))
        before += [do(gates.csum(d, s), reference, w) for w, s in enumerate(shifts.tolist()) if s]
    observables = (
        replace(each, terms=(*each.terms, (ideal_key(reference), d - 1)))
        for each, reference in zip(native.observables, ideal.reference_wires, strict=True)
    )
    ideal = replace(ideal, before=tuple(before))
    return replace(native, ideal=ideal, observables=tuple(observables))
