"""This package writes a compiled program in other tools' formats (docs/exports.md).

This module finds the writer for each kind of export. Qiskit, Cirq, LabOne Q and Qibolab are
imported only for the exports that need them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from qudit_compiler.formats.exports import ports, qubits
from qudit_compiler.formats.exports.circuit_qasm import circuit_text
from qudit_compiler.formats.exports.dem import dem_text
from qudit_compiler.formats.exports.ditqasm import ditqasm_files
from qudit_compiler.formats.exports.pulses_qasm import pulses_text
from qudit_compiler.formats.exports.qibo.channels import QibolabOptions
from qudit_compiler.formats.exports.qibo.sequence import qibolab_document, qibolab_sequence
from qudit_compiler.formats.exports.to_cirq import cirq_circuit, cirq_json
from qudit_compiler.formats.exports.to_stim import stim_text
from qudit_compiler.formats.exports.zurich.experiment import laboneq_experiment, laboneq_json
from qudit_compiler.formats.exports.zurich.options import LabOneOptions
from qudit_compiler.formats.stored_json import dump
from qudit_compiler.program import Compiled
from qudit_compiler.support.arguments import without_numpy
from qudit_compiler.support.errors import InputError, at, one_of, unknown

# The exports that can be written to files. The other `KINDS` are Python objects only.
FILE_KINDS = ("qasm2", "qasm3", "ditqasm", "cirq", "samples", "stim", "dem", "laboneq", "qibolab")
KINDS = (*FILE_KINDS, "qiskit", "signals")
# OpenPulse is written as its reference parser reads it, or as its specification gives it.
SPELLINGS = ("reference", "specification")

# The exports that take nothing but the program.
_MAKERS = {
    "qasm2": qubits.qasm2_text,
    "qasm3": qubits.qasm3_text,
    "ditqasm": ditqasm_files,
    "cirq": cirq_circuit,
    "qiskit": qubits.qiskit_circuit,
    "signals": ports.signals,
    "samples": ports.samples,
}
# Each controller's export, and the keywords that it takes.
_CONTROLLERS: dict[str, Callable[[Compiled, Any], Any]] = {
    "laboneq": laboneq_experiment,
    "qibolab": qibolab_sequence,
}
_OPTIONS: dict[str, Any] = {"laboneq": LabOneOptions, "qibolab": QibolabOptions}
_NOISY = {"stim": stim_text, "dem": dem_text}  # the exports that take a noise model


def standard_files(program: Compiled, spelling: str) -> dict[str, bytes]:
    """Return the exports that every folder gets: circuit.qasm, and pulses.qasm if it has pulses."""
    spelling = one_of("spelling", spelling, SPELLINGS)
    files = {"circuit.qasm": circuit_text(program, spelling).encode()}
    if program.schedule and program.schedule.has_pulses:
        files["pulses.qasm"] = pulses_text(program, program.schedule, spelling).encode()
    return files


def check_options(kinds: Iterable[str], options: Iterable[str]) -> None:
    """Refuse a keyword that none of these exports takes."""
    kind_of = {field.name: kind for kind, known in _OPTIONS.items() for field in fields(known)}
    for name in options:
        if name not in kind_of:
            raise unknown("option of an export", name, kind_of)
        if kind_of[name] not in kinds:
            raise InputError(f"only the export {kind_of[name]!r} takes {name}")


def _options_of(kind: str, options: Mapping[str, Any]) -> Any:
    """Return a controller's options object, made from those keywords that it has fields for."""
    names = {field.name for field in fields(_OPTIONS[kind])}
    return _OPTIONS[kind](**{name: without_numpy(options[name]) for name in names & options.keys()})


def export_object(program: Compiled, kind: str, noise: str | None, **options: Any) -> Any:
    """Return the program as an object or a text of another tool."""
    kind = one_of("export", kind, KINDS)
    if kind in _NOISY:
        return _NOISY[kind](program, noise)
    with at(f"export {kind!r}"):
        if noise is not None:
            raise InputError("only the export 'stim' or 'dem' takes noise")
        if kind in _CONTROLLERS:
            return _CONTROLLERS[kind](program, _options_of(kind, options))
        return _MAKERS[kind](program)


def export_files(
    program: Compiled, kind: str, noise: str | None, **options: Any
) -> dict[str, bytes]:
    """Return the content of each of an export's files, by the file's name.

    The `noise` and any `options` that this kind of export cannot use are ignored.
    """
    kind = one_of("export to a file", kind, FILE_KINDS)
    if kind == "qibolab":
        with at(f"export {kind!r}"):
            return {"qibolab.json": dump(qibolab_document(program, _options_of(kind, options)))}
    made = export_object(program, kind, noise if kind in _NOISY else None, **options)
    if kind == "ditqasm":
        return dict(made)
    if kind == "samples":
        return {"samples.npz": ports.npz(made)}
    if kind == "laboneq":
        return {"laboneq.json": laboneq_json(made)}
    if kind == "cirq":
        return {"circuit.cirq.json": cirq_json(made).encode()}
    return {f"circuit.{kind}": made.encode()}
