"""Readers of users' codes. No other tool's library is imported: its objects are known by name."""

from __future__ import annotations

import os
from pathlib import Path

from qudit_compiler.codes.codewords import AnyCode
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.formats.codes.files import read_matrix, read_named
from qudit_compiler.formats.codes.matrices import CheckMatrix, css_rows, matrix_from
from qudit_compiler.formats.codes.objects import read_codewords, read_gauge, read_object
from qudit_compiler.support.errors import at

__all__ = ["read_code", "read_codewords", "read_css", "read_gauge"]


def read_code(
    source: object, dimension: int | None, first_position: int | None
) -> tuple[str, AnyCode]:
    """A code and its name."""
    if isinstance(source, str | os.PathLike):
        return read_named(_path(source), dimension, first_position)
    return read_object(source, dimension, first_position)


def read_css(hx: object, hz: object, dimension: int | None) -> StabilizerCode:
    """The code is one of qubits unless `dimension` or a matrix says otherwise."""

    def read(name: str, source: object) -> CheckMatrix:
        with at(name):
            if isinstance(source, str | os.PathLike):
                return read_matrix(Path(_path(source)))
            return matrix_from(source)

    return make_code(css_rows(read("hx", hx), read("hz", hz), dimension, default=2))


def _path(source: str | os.PathLike[str]) -> str | Path:
    return source if isinstance(source, str) else Path(os.fsdecode(source))
