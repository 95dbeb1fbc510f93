"""This module reads Qiskit's PauliEvolutionGate, exp(-i t H), exactly where it can.

The gate's definition is only a product (Trotter) formula.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparsePauliOp

from qudit_compiler.circuit.gate import finite
from qudit_compiler.formats.circuits.draft import Draft, check_size

# An evolution whose terms do not commute becomes one matrix on up to so many qubits. That takes up
# to some 3,400 entanglers.
EXACT_QUBITS = 6
_MOST_PAULIS = 4096  # expanding an operator's projectors may add at most so many Pauli terms


def evolution_circuit(gate: Any, draft: Draft) -> Any:
    """Return a Qiskit circuit for the evolution, in the first of three ways that applies.

    If the terms of H commute, each is one rotation. If H acts on few qubits, the evolution is one
    matrix. Otherwise the gate's product formula approximates it, with a notice. The formula is
    also used if H has several terms, and too many projectors to be written as Paulis.
    """
    operators = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    time, terms = finite("the time", float(gate.time)), sum(map(len, operators))
    hamiltonian = _as_paulis(operators) if terms > 1 else None
    if terms <= 1 or (hamiltonian is not None and _commute(hamiltonian.paulis)):
        return PauliEvolutionGate(gate.operator, time).definition
    if hamiltonian is not None:
        z, x = hamiltonian.paulis.z, hamiltonian.paulis.x
        support = np.flatnonzero((z | x).any(0))
        if len(support) <= EXACT_QUBITS:
            paulis = PauliList.from_symplectic(z[:, support], x[:, support])
            energies, states = np.linalg.eigh(SparsePauliOp(paulis, hamiltonian.coeffs).to_matrix())
            circuit = QuantumCircuit(gate.num_qubits)
            unitary = states * np.exp(-1j * time * energies) @ states.conj().T
            circuit.unitary(unitary, support.tolist())
            return circuit
    formula = gate.synthesis
    # Suzuki's formula of order 2k has 5^(k - 1) stages.
    stages = 5 ** min(max(getattr(formula, "order", 1) // 2 - 1, 0), 100)
    check_size(terms * stages * getattr(formula, "reps", 1))
    draft.note(
        f"the evolution is approximated by its {type(formula).__name__} formula: it is exact only "
        f"on up to {EXACT_QUBITS} qubits, or if its terms commute. Its `synthesis` sets the error"
    )
    # Under a control, a definition that was made before the time was bound stays unbound.
    return formula.synthesize(gate) if gate.definition.parameters else gate.definition


def _as_paulis(operators: list[Any]) -> Any | None:
    """Return the operators' sum as Pauli terms, or None if projectors make it too long.

    Each projector is a sum of two Paulis.
    """
    parts = []
    for operator in operators:
        if not isinstance(operator, SparsePauliOp):
            projectors = (sum(p not in "XYZ" for p in term.bit_labels()) for term in operator)
            if sum(2**count - 1 for count in projectors) > _MOST_PAULIS:
                return None
            operator = SparsePauliOp.from_sparse_observable(operator)
        parts.append(operator)
    return SparsePauliOp.sum(parts)


def _commute(paulis: Any) -> bool:
    """Return whether all the Paulis commute.

    P and Q do if x_P . z_Q + z_P . x_Q is even. The products are taken 64 rows at a time, which
    bounds the memory.
    """
    left = np.hstack([paulis.x, paulis.z]).astype(np.float32)
    right = np.hstack([paulis.z, paulis.x]).astype(np.float32).T
    return not any((left[row : row + 64] @ right % 2).any() for row in range(0, len(left), 64))
