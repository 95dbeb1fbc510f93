"""Codes from their names and from files: TOML, a plain list of generators, or a CSV matrix."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.codes.families import built_in, concatenate, css_checks
from qudit_compiler.codes.stabilizer import StabilizerCode, check_dimension, make_code
from qudit_compiler.device.fields import Table, between, validate
from qudit_compiler.formats.check_tables import read_check_table
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at
from qudit_compiler.support.text import read_text, read_toml

Matrix = list[list[Annotated[int, between(-1000, 1000)]]]
_MOST_NESTING = 8


class CodeFile(Table):
    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    dimension: Annotated[int, between(2, limits.DIMENSION)] | None = None
    stabilizers: list[str] | None = None
    logical_x: list[str] | None = None
    logical_z: list[str] | None = None
    hx: Matrix | None = None
    hz: Matrix | None = None
    outer: str | None = None
    inner: str | None = None
    qudits: Annotated[int, between(1, limits.CODE_QUDITS)] | None = None
    first_position: Annotated[int, between(0, 1)] | None = None


def read_code(
    source: str | Path,
    dimension: int | None = None,
    first_position: int | None = None,
    depth: int = 0,
) -> tuple[str, StabilizerCode]:
    """A code and its name."""
    path = Path(source)
    if isinstance(source, str) and not path.suffix and len(path.parts) < 2:
        try:
            return built_in(source, dimension)
        except InputError:
            if not os.path.exists(path):  # noqa: PTH110  (it takes any string)
                raise
    if path.suffix.lower() == ".toml":
        tables = read_toml(path)
        with at(path):
            for key in ("stabilizers", "logical_x", "logical_z"):
                if isinstance(tables.get(key), str):  # a block of text, as pasted
                    tables[key] = [line for _, line in _lines(tables[key])]
            file = validate(CodeFile, tables)
            return file.name or path.stem, _from_file(file, path, dimension, first_position, depth)
    text = read_text(path, limits.TABLE_BYTES)
    with at(path):
        if dimension is None:
            raise InputError("a list of generators does not say its dimension: give --dimension")
        if path.suffix.lower() in (".csv", ".tsv"):
            return path.stem, make_code(
                read_check_table(text, check_dimension(dimension), first_position)
            )
        lines = _lines(text)
        return path.stem, code_from_lines(
            [line for _, line in lines],
            dimension,
            first_position,
            [f"line {number}" for number, _ in lines],
        )


def code_from_lines(
    lines: Sequence[str],
    dimension: int,
    first_position: int | None,
    places: Sequence[str] | None = None,
) -> StabilizerCode:
    limits.within("the number of generators", len(lines), limits.GENERATORS, least=1)
    return make_code(
        parse_paulis(
            lines, check_dimension(dimension), first_position=first_position, places=places
        )
    )


def css_rows(hx: Sequence[Sequence[int]], hz: Sequence[Sequence[int]], d: int) -> Paulis:
    try:
        widths = {len(row) for row in (*hx, *hz)}
    except TypeError:
        raise InputError("hx and hz must each be a list of rows, which may be empty") from None
    if len(widths) != 1:
        raise InputError(f"the rows of hx and hz must all have one length, not {sorted(widths)}")
    n = limits.within("the number of qudits", widths.pop(), limits.CODE_QUDITS, least=1)
    limits.within("the number of generators", len(hx) + len(hz), limits.GENERATORS)
    matrices = [np.array(rows).reshape(len(rows), n) for rows in (hx, hz)]
    if any(
        matrix.size and (matrix.dtype.kind not in "iubf" or (matrix != matrix // 1).any())
        for matrix in matrices
    ):
        raise InputError("the entries of hx and hz must be whole numbers")
    return css_checks(matrices[0].astype(int), matrices[1].astype(int), check_dimension(d))


def _lines(text: str) -> list[tuple[int, str]]:
    stripped = (
        re.split("#|//", line, maxsplit=1)[0].strip().strip("\"',") for line in text.split("\n")
    )
    return [(number, line) for number, line in enumerate(stripped, 1) if line]


def _from_file(
    file: CodeFile, path: Path, dimension: int | None, first_position: int | None, depth: int
) -> StabilizerCode:
    if dimension and file.dimension and dimension != file.dimension:
        raise InputError(f"the file has dimension {file.dimension}, but {dimension} was asked for")
    d, first = (
        file.dimension or dimension,
        first_position if file.first_position is None else file.first_position,
    )
    forms = [file.stabilizers is not None, bool(file.hx or file.hz), bool(file.outer or file.inner)]
    if sum(forms) != 1 or bool(file.outer) != bool(file.inner):
        raise InputError("give exactly one of: stabilizers; hx and hz; outer and inner")
    if file.outer and file.inner:
        limits.within("the depth of concatenation", depth, _MOST_NESTING)
        parts = (
            path.parent / name if Path(name).suffix else name for name in (file.outer, file.inner)
        )
        code = concatenate(*(read_code(part, d, first, depth + 1)[1] for part in parts))
        checks = code.checks
        if file.logical_x is None and file.logical_z is None:
            return code
    elif d is None:
        raise InputError("the key 'dimension' is missing")
    elif file.stabilizers is None:
        checks = css_rows(file.hx or [], file.hz or [], d)
    else:
        limits.within(
            "the number of stabilizers",
            len(file.stabilizers),
            limits.GENERATORS,
            least=0 if file.qudits else 1,
        )
        checks = _listed("stabilizers", file.stabilizers, d, file.qudits, first)
    if file.qudits not in (None, checks.n):
        raise InputError(f"qudits is {file.qudits}, but the checks act on {checks.n}")
    logicals = (
        None if lines is None else _listed(key, lines, checks.dimension, checks.n, first)
        for key, lines in (("logical_x", file.logical_x), ("logical_z", file.logical_z))
    )
    return make_code(checks, *logicals)


def _listed(key: str, lines: list[str], d: int, n: int | None, first: int | None) -> Paulis:
    limits.within(f"the length of {key}", len(lines), limits.GENERATORS)
    return parse_paulis(
        lines, d, n=n, first_position=first, places=[f"{key}[{i}]" for i in range(len(lines))]
    )
