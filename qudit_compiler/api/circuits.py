"""This module holds the public function that reads a user's circuit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.support.keywords import explains_keywords


@explains_keywords("qc.load_circuit(source")
def load_circuit(
    source: Any, dimensions: Sequence[int] | None = None, *, undo_layout: bool = False
) -> Circuit:
    """Return the circuit in a file or an object. A unitary matrix also needs its `dimensions`.

    Files are OpenQASM 2 or 3, DITQASM, Stim, sdim's `.chp` or `.npy`. Objects are circuits of
    Qiskit, Cirq, Stim or MQT Qudits. `undo_layout` gives a transpiled Qiskit circuit the wires that
    it had before.
    """
    return read_circuit(source, dimensions, undo_layout=undo_layout)
