"""Readers of users' circuits. Qiskit and Cirq are imported only for their own objects."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qudit_compiler.circuit.builder import CircuitBuilder
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.formats.circuits.matrices import gate_from_array, gate_from_file
from qudit_compiler.formats.circuits.qasm.program import read_qasm
from qudit_compiler.support.errors import InputError, at, quote, unknown

__all__ = ["SUFFIXES", "read_circuit"]

SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".ditqasm", ".npy")


def read_circuit(source: object, dimensions: Sequence[int] | None = None) -> Circuit:
    """The circuit in a file, a unitary matrix, or a Qiskit or Cirq circuit.

    A matrix needs `dimensions`. Other sources state their own, which `dimensions` must match.
    """
    if dimensions is not None:
        if not isinstance(dimensions, Sequence) and np.ndim(dimensions) != 1:
            raise InputError(f"dimensions must be a list such as [3, 3], not {quote(dimensions)}")
        dimensions = list(dimensions)
    circuit = _read(source, dimensions)
    found = [wire.dimension for wire in circuit.wires]
    if dimensions is not None and dimensions != found:
        raise InputError(
            f"{circuit.name} has wires of dimensions {quote(found)}, not {quote(dimensions)}; "
            "only a matrix needs dimensions"
        )
    return circuit


def _read(source: object, dimensions: Sequence[int] | None) -> Circuit:
    if isinstance(source, str) and ("\n" in source or source.rstrip().endswith(";")):
        raise InputError("expected the path of a circuit file, not its text; save it as .qasm")
    if isinstance(source, str | Path):
        return _read_file(Path(source), dimensions)
    if isinstance(source, np.ndarray):
        return _one_gate(gate_from_array(source, dimensions), "unitary")
    classes = {(c.__module__.partition(".")[0], c.__name__) for c in type(source).__mro__}
    if ("qiskit", "QuantumCircuit") in classes:
        from qudit_compiler.formats.circuits.from_qiskit import read_qiskit

        return read_qiskit(source)
    if ("cirq", "AbstractCircuit") in classes:
        from qudit_compiler.formats.circuits.from_cirq import read_cirq

        return read_cirq(source)
    raise InputError(
        "a circuit must be a file's path, a numpy array, a Qiskit QuantumCircuit or a Cirq "
        f"Circuit, not {type(source).__name__}"
    )


def _read_file(path: Path, dimensions: Sequence[int] | None) -> Circuit:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        with at(path):
            raise unknown("kind of circuit file", path.suffix, SUFFIXES)
    if suffix == ".npy":
        return _one_gate(gate_from_file(path, dimensions), path.stem)
    return read_qasm(path)


def _one_gate(gate: Gate, name: str) -> Circuit:
    return CircuitBuilder(gate.dimensions).add(gate, *range(len(gate.dimensions))).build(name)
