"""This module says what each of Cirq's operations means: a list of smaller ones, or a matrix.

Quantum controls are applied here, and not by Cirq, for two reasons. `cirq.unitary` takes a control
value of False or True for a mask, and a decomposition that drops a global phase is wrong under a
control.
"""

from __future__ import annotations

import math
from typing import Any

import cirq
import numpy as np

from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, proportional
from qudit_compiler.support.errors import InputError, quote

# These gates are read by their matrices, and never decomposed.
_WHOLE = (cirq.MatrixGate, cirq.CCXPowGate, cirq.CCZPowGate, cirq.CSwapGate)
# Under further controls, Cirq makes each of these one controlled rotation.
_ROTATIONS = (cirq.CXPowGate, cirq.CZPowGate, cirq.CCXPowGate, cirq.CCZPowGate)


def uncontrolled(op: Any) -> Any:
    """Return the operation without its tags and its controls, classical and quantum."""
    op = op.untagged
    if isinstance(op, cirq.ClassicallyControlledOperation):
        return uncontrolled(op.without_classical_controls())
    controlled = _as_controlled(op)
    return op if controlled is None else controlled.sub_operation


def matrix_of(op: Any) -> Array:
    """Return the operation's unitary, in which its first qudit is most significant."""
    controlled = _as_controlled(op)
    if controlled is None:
        return np.asarray(cirq.unitary(op))
    block = cirq.unitary(controlled.sub_operation)
    active = np.zeros(cirq.qid_shape(controlled.controls))
    for values in controlled.control_values.expand():
        active[values] = 1
    chosen = np.diag(active.ravel())
    return np.kron(chosen, block) + np.kron(np.eye(len(chosen)) - chosen, np.eye(len(block)))


def decomposition(op: Any, draft: Draft) -> list[Any] | None:
    """Return operations with the same effect, or None if the matrix is to be used."""
    target = uncontrolled(op)
    phasor = target.gate if isinstance(target.gate, cirq.PauliStringPhasorGate) else None
    if phasor is not None and cirq.I in phasor.dense_pauli_string:
        draft.note(
            "this phasor is read as Cirq decomposes it, which may take an identity in its Pauli "
            "string for a Z; leave those qubits out"
        )
    small = len(op.qubits) <= 2 or len(target.qubits) <= 1
    if isinstance(op.gate, _WHOLE) or (small and _fits(op) and _is_one_gate(target)):
        return None
    controlled = _as_controlled(op)
    if controlled is None:
        return _exact_parts(op, draft)
    controls, values = controlled.controls, controlled.control_values
    # A controlled rotation of qubits is left to Cirq's own decomposition. Any other target is
    # decomposed first, and each of its parts gets the controls.
    is_rotation = isinstance(target.gate, _ROTATIONS) or (small and _is_one_gate(target))
    if not is_rotation or set(cirq.qid_shape(op)) != {2}:
        parts = _exact_parts(target, draft)
        if parts is None:
            return None
        return [cirq.ControlledOperation(controls, part, values) for part in parts]
    if isinstance(values, cirq.SumOfProducts):  # its products exclude each other
        return [cirq.ControlledOperation(controls, target, product) for product in values]
    if target.qubits and not _is_cirqs(target):
        target = cirq.MatrixGate(cirq.unitary(target)).on(*target.qubits)
    return _exact_parts(cirq.ControlledOperation(controls, target, values), draft)


def _as_controlled(op: Any) -> Any | None:
    """Return one ControlledOperation for all the op's controls, or None if it has none.

    The control values become plain integers.
    """
    op = op.untagged
    if isinstance(op, cirq.ControlledOperation):
        controls, target, values = op.controls, op.sub_operation, op.control_values
    elif isinstance(op.gate, cirq.ControlledGate):
        count, values = op.gate.num_controls(), op.gate.control_values
        controls, target = op.qubits[:count], op.gate.sub_gate.on(*op.qubits[count:])
    else:
        return None
    kind = cirq.ProductOfSums if isinstance(values, cirq.ProductOfSums) else cirq.SumOfProducts
    rows = values if kind is cirq.ProductOfSums else values.expand()
    inner = _as_controlled(target)
    return cirq.ControlledOperation(
        controls,
        target.untagged if inner is None else inner,
        kind([tuple(map(int, row)) for row in rows]),
    )


def _exact_parts(op: Any, draft: Draft) -> list[Any] | None:
    """Return the op's decomposition, with the global phase of the op's matrix.

    Return None if it has none, or if its matrix is to be used: the two may disagree, or the
    decomposition may borrow qudits. If the op states no matrix, or is past the limit on a gate's
    size, its decomposition is not compared, and keeps its own phase.
    """
    parts: list[Any] | None = cirq.decompose_once(op, None)
    if parts is None:
        return None
    if not {qudit for part in parts for qudit in part.qubits} <= set(op.qubits):
        if _fits(op) and cirq.has_unitary(op):
            return None
        raise InputError(f"{quote(op.gate)} borrows qudits that are not in the circuit")
    if not op.qubits or not _has_matrix(op):
        return parts
    if not _fits(op):
        if not _is_cirqs(op):
            draft.note(
                f"{type(_gate_or_itself(op)).__name__} is read by its decomposition, since it is "
                "too wide for that to be compared with its matrix"
            )
        return parts
    # Two different unitaries differ on a random state. The last axis holds the real and imaginary
    # parts of its amplitudes.
    start = np.random.default_rng(0).normal(size=(*cirq.qid_shape(op), 2)) @ [1, 1j]

    def arguments() -> Any:
        return cirq.ApplyUnitaryArgs(start.copy(), np.empty_like(start), range(start.ndim))

    expected = cirq.apply_unitary(op, arguments(), None, allow_decompose=False)
    if expected is None:
        return parts
    actual = cirq.apply_unitaries(parts, op.qubits, arguments())
    if not proportional(actual, expected, 1e-9):
        return None
    if abs(phase := np.angle(np.vdot(actual, expected))) > 1e-12:
        parts.append(cirq.global_phase_operation(np.exp(1j * phase)))
    return parts


def _is_one_gate(op: Any) -> bool:
    """Return whether the op's matrix says all about it: it is unitary, and it holds no delay."""
    if isinstance(op, cirq.CircuitOperation) or isinstance(op.gate, cirq.WaitGate):
        return False
    if _has_matrix(op) and not isinstance(op.gate, cirq.ParallelGate):
        return bool(cirq.has_unitary(op))
    parts = cirq.decompose_once(op, None)
    return parts is not None and all(_is_one_gate(uncontrolled(part)) for part in parts)


def _has_matrix(op: Any) -> bool:
    """Return whether the op states a matrix, and not only a decomposition."""
    gate = _gate_or_itself(op)
    states_matrix = hasattr(gate, "_unitary_") or hasattr(gate, "_apply_unitary_")
    return states_matrix and not isinstance(op, cirq.CircuitOperation)


def _is_cirqs(op: Any) -> bool:
    """Return whether the op's class is Cirq's, and not a user's."""
    return type(_gate_or_itself(op)).__module__.startswith("cirq.")


def _fits(op: Any) -> bool:
    """Return whether the op's matrix is within the limit on a gate's size."""
    return bool(math.prod(cirq.qid_shape(op)) <= limits.GATE_SIZE)


def _gate_or_itself(op: Any) -> Any:
    return op if op.gate is None else op.gate
