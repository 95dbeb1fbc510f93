"""This package reads users' codes from built-in names, files and Python objects.

It is the first stage of the pipeline (docs/codes.md). `files` and `objects` tell which form a
source has, and the other modules each read one form. No other tool's library is imported: its
objects are recognised by the names of their classes.
"""

from __future__ import annotations

import os
from pathlib import Path

from qudit_compiler.codes.codewords import AnyCode
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.formats.codes.files import css_matrices, read_matrix, read_named
from qudit_compiler.formats.codes.matrices import CheckMatrix, css_rows, matrix_from
from qudit_compiler.formats.codes.objects import read_codewords, read_gauge, read_object

__all__ = ["read_code", "read_codewords", "read_css", "read_gauge"]


def read_code(
    source: object, dimension: int | None, first_position: int | None
) -> tuple[str, AnyCode]:
    """Return the name and the code of a built-in name, a path or a Python object.

    `first_position` is the number, 0 or 1, by which Pauli strings with positions name the first
    qudit.
    """
    if isinstance(source, str | os.PathLike):
        return read_named(_path(source), dimension, first_position)
    return read_object(source, dimension, first_position)


def read_css(hx: object, hz: object, dimension: int | None) -> StabilizerCode:
    """Return the CSS code with the X checks `hx` and the Z checks `hz`, as matrices or paths.

    The code is one of qubits unless `dimension` or a matrix says otherwise.
    """

    def read(source: object, d: int) -> CheckMatrix:
        if isinstance(source, str | os.PathLike):
            return read_matrix(Path(_path(source)), d=d)
        return matrix_from(source)

    return make_code(css_rows(*css_matrices(hx, hz, dimension, read), dimension, default=2))


def _path(source: str | os.PathLike[str]) -> str | Path:
    return source if isinstance(source, str) else Path(os.fsdecode(source))
