"""A compiled program in other tools' formats (docs/exports.md).

Qiskit, Cirq and LabOne Q are imported only for the exports that need them.
"""

from __future__ import annotations

from typing import Any

from qudit_compiler.formats.exports import ports, qubits
from qudit_compiler.formats.exports.circuit_qasm import circuit_text
from qudit_compiler.formats.exports.dem import dem_text
from qudit_compiler.formats.exports.ditqasm import ditqasm_files
from qudit_compiler.formats.exports.pulses_qasm import pulses_text
from qudit_compiler.formats.exports.to_cirq import cirq_circuit, cirq_json
from qudit_compiler.formats.exports.to_laboneq import laboneq_experiment, laboneq_json
from qudit_compiler.formats.exports.to_stim import stim_text
from qudit_compiler.program import Compiled
from qudit_compiler.support.errors import InputError, at, one_of

FILE_KINDS = ("qasm2", "qasm3", "ditqasm", "cirq", "samples", "stim", "dem", "laboneq")
KINDS = (*FILE_KINDS, "qiskit", "signals")
SPELLINGS = ("reference", "specification")

_MAKERS = {
    "qasm2": qubits.qasm2_text,
    "qasm3": qubits.qasm3_text,
    "ditqasm": ditqasm_files,
    "cirq": cirq_circuit,
    "qiskit": qubits.qiskit_circuit,
    "signals": ports.signals,
    "samples": ports.samples,
    "laboneq": laboneq_experiment,
}
_NOISY = {"stim": stim_text, "dem": dem_text}


def standard_files(program: Compiled, spelling: str) -> dict[str, bytes]:
    """circuit.qasm, and pulses.qasm if there are pulses."""
    spelling = one_of("spelling", spelling, SPELLINGS)
    files = {"circuit.qasm": circuit_text(program, spelling).encode()}
    if program.schedule and program.schedule.has_pulses:
        files["pulses.qasm"] = pulses_text(program, program.schedule, spelling).encode()
    return files


def export_object(program: Compiled, kind: str, noise: str | None) -> Any:
    kind = one_of("export", kind, KINDS)
    if kind in _NOISY:
        return _NOISY[kind](program, noise)
    with at(f"export {kind!r}"):
        if noise is not None:
            raise InputError("only the export 'stim' or 'dem' takes noise")
        return _MAKERS[kind](program)


def export_files(program: Compiled, kind: str, noise: str | None) -> dict[str, bytes]:
    """`noise` is that of the whole run, so the kinds that hold none pass it by."""
    kind = one_of("export to a file", kind, FILE_KINDS)
    made = export_object(program, kind, noise if kind in _NOISY else None)
    if kind == "ditqasm":
        return dict(made)
    if kind == "samples":
        return {"samples.npz": ports.npz(made)}
    if kind == "laboneq":
        return {"laboneq.json": laboneq_json(made)}
    if kind == "cirq":
        return {"circuit.cirq.json": cirq_json(made).encode()}
    return {f"circuit.{kind}": made.encode()}
