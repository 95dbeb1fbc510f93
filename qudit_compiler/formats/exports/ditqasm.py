"""This module writes the native program in DITQASM, the qudit language of MQT Qudits.

The reader of MQT Qudits 0.5.2 loses the parameters of `rxy`, `virtrz` and `pm`, so every gate is
written as a matrix in a `.npy` file.
"""

from __future__ import annotations

import io

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.formats.exports.wired import Wired, require_unitary, wire_up
from qudit_compiler.program import Compiled
from qudit_compiler.support.errors import InputError


def ditqasm_files(program: Compiled) -> dict[str, bytes]:
    """Return circuit.ditqasm and a `.npy` file for each different matrix, by their names."""
    # MQT's reader silently skips `reset` and `measure`, and always runs the gate of an `if`.
    require_unitary(program.native.circuit_ops, "DITQASM, as MQT Qudits reads it,")
    wired = wire_up(program.native)
    cells = {key: f"meas[{index}]" for index, key in enumerate(program.native.keys)}
    lines = ["DITQASM 2.0;", *wired.header(program, cells)]
    lines.append(f"qreg q [{len(wired.sites)}][{','.join(map(str, wired.dimensions))}];")
    if cells:
        lines.append(f"creg meas[{len(cells)}];")
    names: dict[bytes, str] = {}

    def statement(op: NativeOp) -> str:
        qudits = ", ".join(f"q[{qudit}]" for qudit in sorted(op.sites))
        if op.kind == "measure":
            return f"measure {qudits} -> {cells[op.key]};"
        if op.kind == "delay":
            raise InputError("DITQASM cannot express a delay")
        if op.kind == "barrier":
            return f"barrier {qudits};"
        name = names.setdefault(_npy(wired, op), f"ditqasm_{op.kind}_{len(names)}.npy")
        return f"{'cuone' if len(op.sites) == 1 else 'cutwo'} ({name}) {qudits};"

    written = {op: statement(op) for op in dict.fromkeys(wired.ops)}
    text = "\n".join([*lines, *(written[op] for op in wired.ops), ""])
    return {"circuit.ditqasm": text.encode()} | {name: data for data, name in names.items()}


def _npy(wired: Wired, op: NativeOp) -> bytes:
    """Return the `.npy` file of an op's matrix, with its qudits in rising order."""
    matrix = wired.matrix(op)
    if op.sites[0] > op.sites[-1]:  # MQT Qudits sorts a gate's qudits, but not its matrix
        matrix = matrix.reshape(wired.shape(op) * 2).transpose(1, 0, 3, 2).reshape(matrix.shape)
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(matrix))
    return file.getvalue()
