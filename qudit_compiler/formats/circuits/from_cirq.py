"""This module reads Cirq's circuits, on qubits and on qudits."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cirq

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate, checked_dimensions
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.formats.circuits.cirq_gates import decomposition, matrix_of, uncontrolled
from qudit_compiler.formats.circuits.conditions import Digit, Number, Read
from qudit_compiler.formats.circuits.draft import NO_WHILE, Draft, check_depth, check_size
from qudit_compiler.support.errors import InputError, quote, unknown


def read_cirq(circuit: Any) -> Circuit:
    """Return a Cirq circuit as ours.

    Its qudits become wires in sorted order. That is the order of `cirq.unitary`.
    """
    draft = Draft("Cirq circuit")
    with draft.located(Exception):  # a user's own gate class can raise anything
        qudits = sorted(circuit.all_qubits())
        names = [
            f"q{q.x}" if isinstance(q, cirq.LineQid | cirq.LineQubit) else str(q) for q in qudits
        ]
        wires = draft.add_wires(names, [q.dimension for q in qudits])
        for first, second in itertools.pairwise(qudits):
            if first.with_dimension(second.dimension) == second:
                raise InputError(f"{first} and {second} are one qudit with two dimensions")
        reader = _Reader(draft, dict(zip(qudits, wires, strict=True)))
        with_moments = [(number, op) for number, moment in enumerate(circuit) for op in moment]
        operations = [
            (f"operation {index} (moment {number})", op)
            for index, (number, op) in enumerate(with_moments)
        ]
        total = 0
        for draft.place, op in operations:
            total = check_size(total + reader.size(op, 0))
        for draft.place, op in operations:
            reader.run(op, 0)
    return draft.build("circuit")


@dataclass(frozen=True)
class _Records:
    """This stands in for the store of measurements that Cirq's conditions read.

    `history` has the digits of each measurement under a key, most significant first. If it is
    `lazy`, a number reads only the digits that a test needs.
    """

    history: Mapping[Any, list[list[Digit]]]
    read: Read
    lazy: bool

    def keys(self) -> Any:
        """Return the measurement keys that have been written."""
        return self.history.keys()

    def get_digits(self, key: Any, index: int = -1) -> list[int]:
        """Return the digits of one measurement under a key, by default the latest."""
        return [self.read(digit) for digit in self.history[key][index]]

    def get_int(self, key: Any, index: int = -1) -> Number | int:
        """Return those digits as one number."""
        number = Number(self.history[key][index][::-1], self.read)
        return number if self.lazy else int(number)


class _Reader:
    """This adds Cirq's operations to a `Draft`, which is the circuit while it is being read."""

    def __init__(self, draft: Draft, wires: Mapping[Any, int]) -> None:
        self._draft, self._wires = draft, wires
        self._history: dict[Any, list[list[Digit]]] = {}
        # These two are keyed by the id of Cirq's object, which is kept so that its id stays valid.
        self._gates: dict[int, tuple[Any, Gate]] = {}
        self._sizes: dict[int, tuple[Any, int]] = {}

    def size(self, op: Any, depth: int) -> int:
        """Return the number of operations that the op stands for, with subcircuits expanded."""
        op = uncontrolled(op)
        if not isinstance(op, cirq.CircuitOperation):
            return 1
        if op.repeat_until is not None:
            raise InputError(NO_WHILE)
        if cirq.is_parameterized(op.repetitions):
            raise InputError(f"the number of repetitions, {op.repetitions}, is unbound")
        if id(op.circuit) not in self._sizes:
            check_depth("subcircuits", depth)
            parts = (self.size(part, depth + 1) for part in op.circuit.all_operations())
            self._sizes[id(op.circuit)] = op.circuit, sum(parts) or 1
        return check_size(abs(int(op.repetitions)) * self._sizes[id(op.circuit)][1])

    def run(self, op: Any, depth: int) -> None:
        """Add one operation to the draft. `depth` counts the operations that it is nested in."""
        draft, op = self._draft, op.untagged
        check_depth("operations", depth)
        draft.spend(10)
        gate, wires = op.gate, [self._wires[q] for q in op.qubits]
        if id(gate) in self._gates:
            draft.add(do(self._gates[id(gate)][1], *wires))
        elif isinstance(op, cirq.ClassicallyControlledOperation):
            test = partial(self._holds, sorted(op.classical_controls, key=str))
            draft.branch(test, partial(self.run, op.without_classical_controls(), depth + 1))
        elif isinstance(op, cirq.CircuitOperation):
            self.size(op, depth)
            for part in op.mapped_circuit().all_operations():
                self.run(part, depth + 1)
        elif isinstance(gate, cirq.MeasurementGate):
            self._measure(gate, wires)
        elif isinstance(gate, cirq.ResetChannel):
            draft.add(Op("reset", tuple(wires)))
        elif cirq.is_parameterized(op):
            name = min(cirq.parameter_names(op), default="?")
            raise InputError(f"the parameter {quote(name)} is unbound; use cirq.resolve_parameters")
        elif isinstance((wait := uncontrolled(op)).gate, cirq.WaitGate):
            waiting = tuple([self._wires[q] for q in wait.qubits])
            draft.add(Op("delay", waiting, duration_ns=float(wait.gate.duration.total_nanos())))
        elif (parts := decomposition(op, draft)) is not None:
            for part in parts:
                self.run(part, depth + 1)
        elif not cirq.has_unitary(op):
            raise InputError(
                f"{quote(op if gate is None else gate)} is not unitary; noise is the target's"
            )
        elif wires:
            dimensions = checked_dimensions(cirq.qid_shape(op))
            ours = draft.shared(gates.matrix(matrix_of(op), dimensions))
            if gate is not None:
                self._gates[id(gate)] = gate, ours
            draft.add(do(ours, *wires))

    def _measure(self, gate: Any, wires: Sequence[int]) -> None:
        if gate.confusion_map:
            raise InputError("a confusion map is noise, and readout noise is the target's")
        digits = []
        for i, (wire, inverted) in enumerate(zip(wires, gate.full_invert_mask(), strict=True)):
            # An inverted record exchanges the outcomes 0 and 1, but not the states.
            images = [1, 0, *range(2, self._draft.dimensions[wire])]
            flips = [do(self._draft.shared(gates.permutation(images)), wire)] if inverted else []
            for flip in flips:
                self._draft.add(flip)
            digits.append(self._draft.measure(wire, f"{gate.key}[{i}]"))
            for flip in flips:
                self._draft.add(flip)
        self._history.setdefault(gate.mkey, []).append(digits)

    def _holds(self, conditions: Sequence[Any], read: Read) -> bool:
        """Return whether the records that `read` gives meet all the conditions."""
        for key in (key for condition in conditions for key in condition.keys):
            if key not in self._history:
                raise unknown("measurement key", str(key), map(str, self._history))
        return all(self._meets(condition, read) for condition in conditions)

    def _meets(self, condition: Any, read: Read) -> bool:
        """Return whether the records that `read` gives meet one of Cirq's conditions."""
        records = partial(_Records, self._history, read)
        if not isinstance(condition, cirq.SympyCondition):
            is_cirqs = type(condition).__module__.startswith("cirq.")
            return bool(condition.resolve(records(lazy=is_cirqs)))
        # Sympy reads every digit of a key, so a plain comparison is made here.
        test = condition.expr
        if (
            getattr(test, "rel_op", "") in ("==", "!=")
            and test.lhs.is_Symbol
            and test.rhs.is_Integer
        ):
            value = records(lazy=True).get_int(condition.keys[0])
            return bool((value == int(test.rhs)) == (test.rel_op == "=="))
        self._draft.spend(500)
        return bool(condition.resolve(records(lazy=False)))
