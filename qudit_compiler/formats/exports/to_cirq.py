"""This module turns the native program into a Cirq circuit, on qudits and with feed-forward."""

from __future__ import annotations

from typing import Any

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.formats.exports.text import renamed
from qudit_compiler.formats.exports.wired import wire_up
from qudit_compiler.program import Compiled
from qudit_compiler.support.errors import InputError


def cirq_circuit(program: Compiled) -> Any:
    """Return the program as a `cirq.Circuit` of matrix gates, in which `LineQid` i is wire i.

    A qudit has more states than its wire if the program uses spare levels there.
    """
    cirq, wired = _require(), wire_up(program.native)
    qudits = cirq.LineQid.for_qid_shape(wired.dimensions)
    # Cirq keeps the colon for the keys of subcircuits.
    keys = renamed(program.native.keys, lambda key: key.replace(":", "_"))

    def operation(op: NativeOp) -> Any:
        shape = wired.shape(op)
        if op.key and op.when:
            raise InputError("Cirq cannot hold a measurement under a condition")
        if op.kind == "measure":
            gate = cirq.MeasurementGate(key=keys[op.key], qid_shape=shape)
        elif op.kind == "reset":
            gate = cirq.ResetChannel(shape[0])
        elif op.kind == "delay":
            gate = cirq.WaitGate(cirq.Duration(nanos=op.duration_ns), qid_shape=shape)
        elif op.kind == "barrier":
            gate = cirq.IdentityGate(qid_shape=shape)
        else:
            gate = cirq.MatrixGate(wired.matrix(op), name=op.kind, qid_shape=shape)
        # Not a SympyCondition, which would evaluate a key's text.
        tests = (
            cirq.BitMaskKeyCondition(keys[key], target_value=value, equal_target=True)
            for key, value in op.when
        )
        return gate.on(*(qudits[i] for i in op.sites)).with_classical_controls(*tests)

    operations = {op: operation(op) for op in dict.fromkeys(wired.ops)}
    used = {index for op in operations for index in op.sites}
    # A Cirq circuit has only the qudits that something acts on.
    idle = [cirq.identity_each(qudit) for index, qudit in enumerate(qudits) if index not in used]
    return cirq.Circuit(idle, [operations[op] for op in wired.ops])


def cirq_json(circuit: Any) -> str:
    """Return a circuit in Cirq's JSON format, on one line."""
    return f"{_require().to_json(circuit, indent=None)}\n"


def _require() -> Any:
    """Return the module `cirq`, and refuse if it is missing or too old."""
    try:
        import cirq
    except ImportError:
        cirq = None
    if not hasattr(cirq, "BitMaskKeyCondition"):
        raise InputError("it needs Cirq 1.5 or later: pip install 'cirq-core>=1.5'")
    return cirq
