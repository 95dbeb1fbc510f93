"""This module says what each Qiskit operation means: a circuit of smaller ones, or a matrix.

An operation's `definition` may only approximate it, and is then not used without a notice.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    CircuitInstruction,
    ControlledGate,
    ControlModifier,
    Delay,
    ForLoopOp,
    Gate,
    Instruction,
    InverseModifier,
    Measure,
    PowerModifier,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import (
    GlobalPhaseGate,
    PauliEvolutionGate,
    PermutationGate,
    UnitaryGate,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from qudit_compiler.circuit.gate import checked_dimensions
from qudit_compiler.formats.circuits.draft import Draft, check_depth
from qudit_compiler.formats.circuits.qiskit_evolution import evolution_circuit
from qudit_compiler.formats.circuits.qiskit_layout import swaps
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, apply, proportional
from qudit_compiler.support.errors import InputError, quote

T = TypeVar("T")

# These operations are never replaced by their definitions.
_WHOLE = (UnitaryGate, Measure, Reset, Barrier, Delay)
_INVERTED_FORMULA = "PauliEvolution_dg"  # what Qiskit 1 makes of the inverse of an evolution


def require_bound(op: Any) -> None:
    """Refuse an operation that has a parameter with no value."""
    if names := {p.name for value in op.params for p in getattr(value, "parameters", ())}:
        raise InputError(
            f"the parameter {quote(min(names))} is unbound; call assign_parameters first"
        )


class Meanings:
    """This finds the parts or the matrix of each operation, and remembers them.

    So nested definitions take a time that is linear in their text.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._known: dict[object, tuple[Any, Any]] = {}  # the op is kept so that its id is too
        self._depth = 0

    def parts(self, op: Any) -> Any | None:
        """Return a circuit that equals the op, or None if the op is to stay whole.

        The circuit has the op's global phase too. Where it may only approximate the op, as for a
        wide evolution, the draft gets a notice.
        """
        if _is_standard(op):
            # The relative-phase Toffolis exist for the sake of their short definitions.
            return op.definition if op.name in ("rccx", "rcccx") else None
        return None if isinstance(op, _WHOLE) else self._once(self._parts, op)

    def matrix(self, op: Any) -> Array:
        """Return the op's unitary in Qiskit's order, with the first qubit least significant."""
        if op.num_qubits:
            checked_dimensions([2] * op.num_qubits)
        if isinstance(op, AnnotatedOperation):
            matrix = self._once(self.matrix, op.base_op)
            for modifier in op.modifiers:
                matrix = _modified(matrix, modifier)
            return matrix
        if _has_matrix(op) and not isinstance(op, PauliEvolutionGate):
            return _operator(op)
        parts = self.parts(op)
        return _operator(op) if parts is None else self._product(parts)

    def _once(self, find: Callable[[Any], T], op: Any) -> T:
        """Return `find(op)`, which is worked out only the first time."""
        annotated = isinstance(op, AnnotatedOperation)
        key = (find, id(op.base_op), repr(op.modifiers)) if annotated else (find, id(op))
        if key not in self._known:
            self._depth = check_depth("instructions", self._depth + 1)
            self._known[key] = op, find(op)
            self._depth -= 1
        result: T = self._known[key][1]
        return result

    def _parts(self, op: Any) -> Any | None:
        """Work out `parts` for an op that is neither a standard gate nor one of `_WHOLE`."""
        if isinstance(op, Clifford):
            return op.to_circuit()
        if isinstance(op, AnnotatedOperation):
            return self._distributed(op)
        if isinstance(op, PauliEvolutionGate):
            require_bound(op)
            return evolution_circuit(op, self._draft)
        if isinstance(op, PermutationGate):
            circuit = QuantumCircuit(op.num_qubits)
            for pair in swaps(op.pattern.tolist()):
                circuit.swap(*pair)
            return circuit
        if not isinstance(op, Instruction):
            return None
        if isinstance(op, ControlledGate):
            base = _base_of(op)
            if isinstance(base, UnitaryGate) or self._once(self._is_approximated, op):
                require_bound(op)
                if not _is_stale(base):
                    control = ControlModifier(op.num_ctrl_qubits, op.ctrl_state)
                    return _alone(AnnotatedOperation(base, control))
                self._draft.note(
                    "Qiskit has controlled a definition that may only approximate the gate; for "
                    "the exact one, bind the parameters first or give control(annotated=True)"
                )
            if op.num_qubits == op.num_ctrl_qubits + 1 and _fits(op):
                return None
        if op.name.startswith(_INVERTED_FORMULA):
            self._draft.note(
                "Qiskit has inverted the evolution's product formula, which is exact only if its "
                "terms commute; for the exact inverse, negate the time"
            )
        return self._definition(op)

    def _definition(self, op: Any) -> Any | None:
        """Return the op's definition, or None if it has none or its matrix disagrees.

        Only a user's gate is compared with its matrix.
        """
        definition = op.definition
        if definition is None or _is_qiskits(op) or not _has_matrix(op):
            return definition
        if not _fits(op):
            self._draft.note(
                f"{quote(op.name)} is read by its definition, since it is too wide for that to be "
                "compared with its matrix"
            )
            return definition
        matrix, product = _operator(op), self._product(definition)
        if not proportional(product, matrix, 1e-9):
            return None
        if abs(phase := np.angle(np.vdot(product, matrix))) > 1e-12:  # it matters under a control
            definition = definition.copy()
            definition.global_phase += phase
        return definition

    def _is_approximated(self, op: Any) -> bool:
        """Return whether unrolling the op, as `Gate.control` does, may change its matrix."""
        inner = []
        if isinstance(op, PauliEvolutionGate) or op.name.startswith(_INVERTED_FORMULA):
            return True
        if isinstance(op, AnnotatedOperation):
            inner = [op.base_op]
        elif isinstance(op, ControlledGate):
            inner = [] if (base := _base_of(op)) is None else [base]
        elif isinstance(op, Gate) and _has_matrix(op):
            return not _is_qiskits(op) and (
                op.is_parameterized() or self.parts(op) is not op.definition
            )
        elif isinstance(op, Gate):
            data = () if op.definition is None else op.definition.data
            inner = [item.operation for item in data if not item.is_standard_gate()]
        return any(self._once(self._is_approximated, part) for part in inner)

    def _distributed(self, op: Any) -> Any | None:
        """Return a circuit that applies an op's modifiers to each part of its base operation.

        The modifiers are controls, inverses and whole powers. Return None if the op is to stay
        whole.
        """
        base, modifiers = op.base_op, list(op.modifiers)
        while isinstance(base, AnnotatedOperation):
            base, modifiers = base.base_op, [*base.modifiers, *modifiers]
        controls = [m for m in modifiers if isinstance(m, ControlModifier)]
        powers = [m.power for m in modifiers if isinstance(m, PowerModifier)]
        inverses = sum(isinstance(m, InverseModifier) for m in modifiers)
        if _fits(op) and (powers or op.num_qubits <= 2 or base.num_qubits <= 1):
            return None
        if len(controls) + len(powers) + inverses < len(modifiers) or any(p % 1 for p in powers):
            return None
        power = (-1) ** inverses * math.prod(map(int, powers))
        part_modifiers = [InverseModifier(), *controls] if power < 0 else list(controls)
        first = op.num_qubits - base.num_qubits  # each control goes in front
        circuit, parts = QuantumCircuit(op.num_qubits), self.parts(base)
        if parts is not None:
            for item in parts.data[:: -1 if power < 0 else 1]:
                part, wires = item.operation, [first + parts.find_bit(q).index for q in item.qubits]
                if part_modifiers and not isinstance(part, Barrier | Delay):
                    part, wires = AnnotatedOperation(part, part_modifiers), [*range(first), *wires]
                circuit.append(part, wires, copy=False)
            if parts.global_phase:
                phase = AnnotatedOperation(GlobalPhaseGate(parts.global_phase), part_modifiers)
                circuit.append(phase, range(first), copy=False)
        # The base has no parts. The op stays whole unless it has controls and is too wide for one
        # matrix. Then Qiskit's own definition of the controlled gate is used.
        elif _fits(op) or not controls:
            return None
        else:
            gate = base if _is_standard(base) else UnitaryGate(self.matrix(base))
            gate = gate.inverse() if power < 0 else gate
            for control in controls:
                count, state = control.num_ctrl_qubits, control.ctrl_state
                gate = gate.control(count, ctrl_state=state, annotated=False)
            circuit = gate.definition
        return circuit if abs(power) == 1 else _alone(ForLoopOp(range(abs(power)), None, circuit))

    def _product(self, circuit: Any) -> Array:
        """Return the unitary of a circuit in Qiskit's order, with its global phase."""
        count = circuit.num_qubits
        columns = np.eye(2**count, dtype=complex).reshape([2] * count + [-1])
        self._draft.spend(len(circuit.data) * (20 + columns.size // 64))
        for item in circuit.data:
            # Axis 0 is the most significant, and that is Qiskit's last qubit.
            axes = [count - 1 - circuit.find_bit(qubit).index for qubit in reversed(item.qubits)]
            op = item.operation
            matrix = _operator(op) if item.is_standard_gate() else self._once(self.matrix, op)
            columns = apply(matrix.reshape([2, 2] * len(axes)), columns, axes)
        return np.asarray(columns.reshape(2**count, -1) * np.exp(1j * float(circuit.global_phase)))


def _modified(matrix: Array, modifier: Any) -> Array:
    """Return a matrix with an inverse, a power or a control applied, in Qiskit's order."""
    if isinstance(modifier, InverseModifier):
        return matrix.conj().T
    if isinstance(modifier, PowerModifier):
        return np.asarray(Operator(matrix).power(modifier.power).data)
    if not isinstance(modifier, ControlModifier):
        raise InputError(f"the modifier {quote(modifier)} is not supported")
    # The controls are the first qubits, so they are the last factor of each Kronecker product.
    chosen = np.arange(2**modifier.num_ctrl_qubits) == modifier.ctrl_state
    return np.kron(matrix, np.diag(chosen)) + np.kron(np.eye(len(matrix)), np.diag(~chosen))


def _operator(op: Any) -> Array:
    """Return the matrix that Qiskit gives for the op, or refuse an op that has none."""
    if isinstance(op, Instruction):
        require_bound(op)
    try:
        return np.asarray(Operator(op).data)
    except QiskitError:
        raise InputError(
            f"{quote(op.name)} is opaque or not unitary: it has no matrix and no definition. "
            "If Qiskit can synthesise it, transpile the circuit first"
        ) from None


def _is_standard(op: Any) -> bool:
    return bool(CircuitInstruction(op).is_standard_gate())


def _is_qiskits(op: Any) -> bool:
    """Return whether the op's class is Qiskit's, and not a user's."""
    return str(op.__module__).startswith("qiskit.")


def _base_of(gate: Any) -> Any | None:
    """Return the gate that a plain `ControlledGate` controls, or else None.

    Subclasses may add ancillas, targets or a phase to their base gate.
    """
    base = gate.base_gate if type(gate) is ControlledGate else None
    return base if base and gate.num_qubits == gate.num_ctrl_qubits + base.num_qubits else None


def _is_stale(base: Any) -> bool:
    """Return whether the base gate's definition still has unbound parameters.

    Binding the parameters of a controlled gate leaves those as they were.
    """
    if isinstance(base, PauliEvolutionGate | UnitaryGate):  # their definitions are not read
        return False
    return base.definition is not None and bool(base.definition.parameters)


def _has_matrix(op: Any) -> bool:
    """Return whether the op states a matrix, and not only a definition."""
    overrides_to_matrix = getattr(type(op), "to_matrix", Gate.to_matrix) is not Gate.to_matrix
    return overrides_to_matrix or hasattr(op, "__array__")


def _fits(op: Any) -> bool:
    """Return whether the op's matrix is within the limit on a gate's size."""
    return bool(2**op.num_qubits <= limits.GATE_SIZE)


def _alone(op: Any) -> Any:
    """Return the circuit that consists of this op alone."""
    circuit = QuantumCircuit(op.num_qubits)
    circuit.append(op, range(op.num_qubits), copy=False)
    return circuit
