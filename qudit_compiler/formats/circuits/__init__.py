"""This package reads users' circuits, from files and from other libraries' objects.

Each reader is imported only when it is needed, so that the program starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qudit_compiler.circuit.builder import CircuitBuilder
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.formats.circuits.matrices import gate_from_array, gate_from_file
from qudit_compiler.support.errors import InputError, at, expect, quote, unknown
from qudit_compiler.support.foreign import is_a
from qudit_compiler.support.text import read_text

__all__ = ["SUFFIXES", "read_circuit"]

# These are the endings of the circuit files that can be read.
SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".ditqasm", ".stim", ".chp", ".npy")


def read_circuit(
    source: object, dimensions: Sequence[int] | None = None, *, undo_layout: bool = False
) -> Circuit:
    """Return the circuit in a file, in a unitary matrix, or in another library's object.

    A matrix needs `dimensions`, and its first wire is the most significant. Other sources state
    their own dimensions, which `dimensions` must match if it is given.

    `undo_layout` moves a transpiled Qiskit circuit back to the qubits of its original.
    """
    if dimensions is not None:
        if not isinstance(dimensions, Sequence) and np.ndim(dimensions) != 1:
            raise InputError(f"dimensions must be a list such as [3, 3], not {quote(dimensions)}")
        dimensions = list(dimensions)
    expect("`undo_layout`", undo_layout, bool, "True or False")
    circuit = _read(source, dimensions, undo_layout)
    actual = [wire.dimension for wire in circuit.wires]
    if dimensions is not None and dimensions != actual:
        raise InputError(
            f"{circuit.name} has wires of dimensions {quote(actual)}, not {quote(dimensions)}; "
            "only a matrix needs dimensions"
        )
    return circuit


def _read(source: object, dimensions: Sequence[int] | None, undo_layout: bool) -> Circuit:
    if is_a(source, "qiskit", "QuantumCircuit"):
        from qudit_compiler.formats.circuits.from_qiskit import read_qiskit

        return read_qiskit(source, undo_layout)
    if undo_layout:
        raise InputError("`undo_layout` needs a Qiskit QuantumCircuit: nothing else holds a layout")
    if isinstance(source, Circuit):
        return source
    if isinstance(source, str) and ("\n" in source or source.rstrip().endswith(";")):
        raise InputError(
            "expected the path of a circuit file, not its text; save it as .qasm or .stim"
        )
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(os.fsdecode(source)), dimensions)
    if isinstance(source, np.ndarray):
        return _one_gate(gate_from_array(source, dimensions), "unitary")
    if is_a(source, "cirq", "AbstractCircuit"):
        from qudit_compiler.formats.circuits.from_cirq import read_cirq

        return read_cirq(source)
    if is_a(source, "stim", "Circuit"):
        return _read_stim(str(source), "Stim circuit", "circuit")
    if is_a(source, "mqt", "QuantumCircuit") and hasattr(source, "num_qudits"):
        from qudit_compiler.formats.circuits.from_mqt import read_mqt

        return read_mqt(source)
    raise InputError(
        f"a circuit must be the path of a file ({', '.join(SUFFIXES)}), a unitary as a numpy "
        "array, what CircuitBuilder.build returns, a QuantumCircuit of Qiskit or MQT Qudits, or a "
        f"Circuit of Cirq or Stim, not {type(source).__name__}"
    )


def _read_file(path: Path, dimensions: Sequence[int] | None) -> Circuit:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        with at(path):
            raise unknown("kind of circuit file", path.suffix, SUFFIXES)
    if suffix == ".npy":
        return _one_gate(gate_from_file(path, dimensions), path.stem)
    if suffix == ".stim":
        return _read_stim(read_text(path), path, path.stem)
    if suffix == ".chp":
        from qudit_compiler.formats.circuits.chp import read_chp

        return read_chp(path)
    from qudit_compiler.formats.circuits.qasm.program import read_qasm

    return read_qasm(path)


def _read_stim(text: str, source: object, name: str) -> Circuit:
    from qudit_compiler.formats.circuits.stim.program import read_stim

    return read_stim(text, source, name)


def _one_gate(gate: Gate, name: str) -> Circuit:
    """Return the circuit that consists of this gate alone."""
    return CircuitBuilder(gate.dimensions).add(gate, *range(len(gate.dimensions))).build(name)
