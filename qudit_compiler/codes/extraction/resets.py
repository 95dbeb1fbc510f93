"""This module rewrites a circuit to do without the reset of an ancilla that was just read.

Such an ancilla holds its record m. With feedback, X^-m is the reset. With a decoder, no gate is
needed: the ancilla's value is negated, and the X^-m that is then left on it is followed to the
detectors. The negation costs no pulse, and makes a check's detector s_t - s_(t-2), where s_t is its
record in round t. A wrong record is then an edge of the decoding graph in any dimension.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import scaling
from qudit_compiler.circuit.op import PASSIVE, Op, do, exclusive
from qudit_compiler.circuit.tags import Mark, SweepPauli
from qudit_compiler.support.errors import InputError, quote


def by_feedback(circuit: Circuit) -> Circuit:
    """Replace each reset with gates X^-m, each conditioned on its wire's last record being m."""
    ops: list[Op] = []
    for op, key in _with_records(circuit):
        d = circuit.wires[op.wires[0]].dimension
        if not key:
            ops.append(op)
            continue
        _drop_sweeps(ops, op.wires[0])
        for m in range(1, d):
            if not exclusive(op.when, ((key, m),)):
                when = tuple((dict(op.when) | {key: m}).items())
                ops.append(do(gates.x(d, -m), *op.wires, when=when))
    return replace(circuit, ops=tuple(ops))


def _drop_sweeps(ops: list[Op], wire: int) -> None:
    """Remove the Paulis that sweep bits have put on the wire since it was read.

    A sweep bit is a classical input of a Stim circuit. A reset would undo its Pauli, but feedback
    on the record would not.
    """
    for index in reversed(range(len(ops))):
        if wire in ops[index].wires and ops[index].kind == "measure":
            return
        if wire in ops[index].wires and isinstance(ops[index].tag, SweepPauli):
            del ops[index]


def by_tracking(circuit: Circuit) -> Circuit:
    """Negate each value that was to be reset, and mark the place for `with_tracked_resets`."""
    ops: list[Op] = []
    for op, key in _with_records(circuit):
        d = circuit.wires[op.wires[0]].dimension
        if key:
            ops += [do(gate, *op.wires) for gate in scaling(d, -1)]
        ops.append(Op("fence", op.wires, key=key, tag=Mark.TRACKED) if key else op)
    return replace(circuit, ops=tuple(ops))


def _with_records(circuit: Circuit) -> Iterator[tuple[Op, str]]:
    """Yield each op with a key, which for a reset names the record that its wire still holds.

    For any other op the key is "". A reset of a wire that holds no record is refused.
    """
    held: dict[int, str] = {}
    for op in circuit.ops:
        wire = op.wires[0]
        if op.kind == "reset" and wire not in held:
            raise InputError(
                f"the target has no reset, and the wire {quote(circuit.wires[wire].name)} is reset "
                "without being measured first; measure it, or give the target a reset_ns"
            )
        yield op, held[wire] if op.kind == "reset" else ""
        if op.kind not in PASSIVE:
            for touched in op.wires:
                held.pop(touched, None)
        if op.kind == "measure" and not op.when:
            held[wire] = op.key
