"""This module reads the QuantumCircuit of MQT Qudits, which holds gates and no measurements."""

from __future__ import annotations

from typing import Any

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import checked_dimensions
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.formats.circuits.draft import Draft, check_size
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError


def read_mqt(circuit: Any) -> Circuit:
    """Return a circuit of MQT Qudits as ours, with its qudits as wires in the same order."""
    draft = Draft("MQT Qudits circuit")
    with draft.located(Exception):  # a user's own gate class can raise anything
        names = [f"{r.label}{i}" for r in circuit.quantum_registers for i in range(r.size)]
        draft.add_wires(names, circuit.dimensions)
        if circuit.mappings is not None:
            draft.note(
                "it was compiled by MQT Qudits, so its values are a device's levels, and its "
                "`mappings` are not undone; load the original circuit for the logical values"
            )
        check_size(len(circuit.instructions))
        for index, gate in enumerate(circuit.instructions):
            draft.place = f"instruction {index} ({type(gate).__name__})"
            draft.add(_op(gate, draft))
    return draft.build("circuit")


def _op(mqt_gate: Any, draft: Draft) -> Op:
    """Return one of MQT Qudits' gates as an op, with its controls as the first wires."""
    if mqt_gate.qasm_tag == "rdu":
        raise InputError("it is another random unitary each time; draw one and use cu_multi")
    wires = [
        limits.within("a qudit's number", wire, len(draft.dimensions) - 1)
        for wire in np.atleast_1d(mqt_gate.target_qudits).tolist()
    ]
    dimensions = checked_dimensions([draft.dimensions[wire] for wire in wires])
    if wires != sorted(wires):
        if mqt_gate.qasm_tag in ("cutwo", "cumulti"):
            draft.note("as in MQT Qudits, the matrix acts on its wires in rising order")
        if mqt_gate.qasm_tag not in ("ls", "ms"):  # only their matrices follow the order listed
            wires.sort()
            dimensions = tuple([draft.dimensions[wire] for wire in wires])
        elif dimensions != dimensions[::-1]:
            draft.note(
                "this gate is read as symmetric in its wires; MQT Qudits' simulators mix up "
                "unequal dimensions when the higher wire comes first"
            )
    gate = gates.matrix(mqt_gate.__array__(), dimensions, mqt_gate.qasm_tag.upper() or "U")
    if mqt_gate.dagger:
        gate = gate.inverse()
    if controls := mqt_gate.control_info["controls"]:
        for wire, level in reversed([*zip(controls.indices, controls.ctrl_states, strict=True)]):
            gate = gate.controlled(draft.dimensions[wire], level)
            wires.insert(0, wire)
    return do(draft.shared(gate), *wires)
