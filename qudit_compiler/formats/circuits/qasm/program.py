"""This module reads an OpenQASM or DITQASM file: it parses the file, and then interprets it."""

from __future__ import annotations

from pathlib import Path

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.formats.circuits.qasm.interpreter import run
from qudit_compiler.formats.circuits.qasm.parser import parse
from qudit_compiler.formats.circuits.qasm.statements import Dialect
from qudit_compiler.formats.circuits.qasm.tokens import bare_code
from qudit_compiler.support.text import read_text

# A file with no header has the dialect of its suffix, and else it is OpenQASM 3.
_WITHOUT_HEADER = {".qasm2": Dialect.QASM2, ".ditqasm": Dialect.DITQASM}


def read_qasm(path: Path) -> Circuit:
    """Return the circuit in an OpenQASM 2, OpenQASM 3 or DITQASM file."""
    text, draft = read_text(path), Draft(path)
    dialect = _WITHOUT_HEADER.get(path.suffix.lower(), Dialect.QASM3)
    with draft.located(RecursionError):
        program = parse(bare_code(text, draft), dialect, draft)
        run(program, draft, path.parent)
    return draft.build(path.stem)
