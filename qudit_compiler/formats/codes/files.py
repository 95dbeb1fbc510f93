"""This module reads a code from its built-in name or from a file.

A file's suffix says what it holds: a TOML code file, a check matrix, or a table. Any other file is
text that lists generators or codewords. The modules beside this one parse each form.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import check_length, parse_paulis
from qudit_compiler.codes.codewords import AnyCode, stabilizer_form
from qudit_compiler.codes.families import built_in, concatenate
from qudit_compiler.codes.stabilizer import (
    Generators,
    StabilizerCode,
    check_dimension,
    make_code,
)
from qudit_compiler.codes.subsystem import with_logicals
from qudit_compiler.device.fields import Table, between, validate
from qudit_compiler.formats.arrays import read_array
from qudit_compiler.formats.codes.kets import has_kets
from qudit_compiler.formats.codes.labels import Line, read_roles
from qudit_compiler.formats.codes.lists import (
    Text,
    itemised,
    numbered,
    read_list,
    split_lines,
    under_gauge_heading,
    without_bullets,
)
from qudit_compiler.formats.codes.matrices import (
    CheckMatrix,
    agreed_dimension,
    css_rows,
    matrix_from,
    symplectic_code,
)
from qudit_compiler.formats.codes.sparse_files import read_alist, read_matrix_market
from qudit_compiler.formats.codes.tables import csv_lines, is_table, table_code, table_matrix
from qudit_compiler.formats.codes.words import code_from_words, read_error, words_from_kets
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import read_text, read_toml

_MOST_NESTING = 8  # the bound on concatenation, which also stops a file that names itself
_SPARSE = {".mtx": read_matrix_market, ".alist": read_alist}  # the reader for each suffix
_TABLES = (".csv", ".tsv")
# The keys of a code file that hold a list of strings.
_LISTS = ("stabilizers", "logical_x", "logical_z", "gauge", "codewords", "errors")


class CodeFile(Table):
    """This holds the keys of a TOML code file.

    The code is given in one of four ways: by `stabilizers` or `gauge`, by `hx` and `hz`, by `outer`
    and `inner`, or by `codewords`.
    """

    format: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    dimension: Annotated[int, between(2, limits.DIMENSION)] | None = None
    stabilizers: list[str] | None = None
    gauge: list[str] | None = None
    codewords: list[str] | None = None  # sums of kets, or the name of one .npy file
    errors: list[str] | None = None
    logical_x: list[str] | None = None
    logical_z: list[str] | None = None
    hx: Any = None  # rows, a block of text or a file's name
    hz: Any = None
    outer: str | None = None
    inner: str | None = None
    qudits: Annotated[int, between(1, limits.CODE_QUDITS)] | None = None
    first_position: Annotated[int, between(0, 1)] | None = None


def read_named(
    source: str | Path, dimension: int | None, first_position: int | None, depth: int = 0
) -> tuple[str, AnyCode]:
    """Return the name and the code of a built-in code or a file.

    `depth` counts the code files of concatenated codes that have led to this one.
    """
    if isinstance(source, str) and "\n" in source.strip():
        raise InputError("expected a code's name or path, not its text; give the list of its lines")
    path = Path(source)
    suffix = path.suffix.lower()
    if isinstance(source, str) and not suffix and len(path.parts) < 2:
        try:
            return built_in(source, dimension)
        except InputError:
            if not os.path.exists(path):  # noqa: PTH110  (it takes any string)
                raise
    if suffix == ".toml":
        tables = read_toml(path, limits.FILE_BYTES)
        with at(path):
            file = _validated(tables)
            return file.name or path.stem, _from_file(file, path, dimension, first_position, depth)
    if suffix in (*_SPARSE, ".npy", ".npz"):
        matrix = read_matrix(path, 2 * limits.CODE_QUDITS)
        with at(path):
            return path.stem, symplectic_code(matrix, dimension)
    text = read_text(path, limits.FILE_BYTES)
    with at(path):
        if dimension is None:
            kind = "codewords" if has_kets(text) else "generators"
            raise InputError(f"a list of {kind} does not say its dimension: give --dimension")
        if has_kets(text):
            return path.stem, code_from_words(
                words_from_kets(numbered(text), dimension), dimension, []
            )
        if suffix in _TABLES and is_table(text):
            return path.stem, table_code(
                csv_lines(text), check_dimension(dimension), first_position
            )
        texts = numbered(without_bullets(text) if suffix == ".md" else text)
        return path.stem, read_list(texts, dimension, first_position)


def read_matrix(path: Path, most_columns: int = limits.CODE_QUDITS, d: int = 2) -> CheckMatrix:
    """Return the check matrix in a .npy, Matrix Market, alist, CSV or text file.

    A sparse file whose header has more than `most_columns` is read no further. The dimension `d`
    tells a table's first check from a row that numbers its columns.
    """
    suffix = path.suffix.lower()
    if suffix == ".npz":
        raise InputError(f"{path}: .npz is not read; save the matrix as .npy or as .mtx")
    if suffix == ".npy":
        array = read_array(path)
        with at(path):
            return matrix_from(array)
    text = read_text(path, limits.FILE_BYTES)
    with at(path):
        if suffix in _SPARSE:
            return _SPARSE[suffix](text, most_columns)
        if suffix in _TABLES and is_table(text):
            return table_matrix(csv_lines(text), d, is_csv=True)
        return table_matrix(split_lines(numbered(text)), d)


def css_matrices(
    hx: object, hz: object, dimension: int | None, read: Callable[[object, int], CheckMatrix]
) -> tuple[CheckMatrix, CheckMatrix]:
    """Return the two matrices of a CSS code, each from `read` with its source and the dimension.

    If only one matrix states the dimension, the other's text or file is read again with it.
    """
    sources, matrices = {"hx": hx, "hz": hz}, {}
    d = 2 if dimension is None else check_dimension(dimension)
    for key, source in sources.items():
        with at(key):
            matrices[key] = read(source, d)
    stated = matrices["hx"].dimension or matrices["hz"].dimension
    if dimension is None and stated and stated > 2:
        for key, source in sources.items():
            if isinstance(source, str | os.PathLike) and not matrices[key].dimension:
                with at(key):
                    matrices[key] = read(source, stated)
    return matrices["hx"], matrices["hz"]


def _validated(tables: dict[str, Any]) -> CodeFile:
    for key, value in tables.items():
        if key in _LISTS and isinstance(value, str):  # a block of text, as pasted
            tables[key] = [value]
        elif key in _LISTS and isinstance(value, list):
            limits.within(f"the length of {key}", len(value), limits.GENERATORS)
    return validate(CodeFile, tables)


def _from_file(
    file: CodeFile, path: Path, dimension: int | None, first_position: int | None, depth: int
) -> AnyCode:
    """Return the code of a TOML code file. Files that it names are relative to its folder."""
    d = agreed_dimension(dimension, {"the file": file.dimension})
    if file.first_position is not None:
        first_position = file.first_position
    is_listed = file.stabilizers is not None or file.gauge is not None
    forms = [
        is_listed,
        bool(file.hx or file.hz),
        bool(file.outer or file.inner),
        file.codewords is not None,
    ]
    if sum(forms) != 1 or bool(file.outer) != bool(file.inner):
        raise InputError(
            "give exactly one of: stabilizers or gauge; hx and hz; outer and inner; codewords"
        )
    if file.codewords is not None:
        return _from_codewords(file, path.parent, d, first_position)
    if file.errors is not None:
        raise InputError("errors go with codewords; to check others, use `code --error`")
    xs, zs = _logical_lines("X", file.logical_x), _logical_lines("Z", file.logical_z)
    if file.outer and file.inner:
        limits.within("the depth of concatenation", depth, _MOST_NESTING)
        parts = (
            path.parent / name if Path(name).suffix else name for name in (file.outer, file.inner)
        )
        code = concatenate(
            *(stabilizer_form(read_named(part, d, first_position, depth + 1)[1]) for part in parts)
        )
    elif not is_listed:
        hx, hz = css_matrices(file.hx, file.hz, d, partial(_matrix, path.parent))
        code = make_code(css_rows(hx, hz, d))
    elif d is None:
        raise InputError("the key 'dimension' is missing")
    else:
        texts = [*_texts("stabilizers", file.stabilizers or [])]
        if file.gauge:
            texts += under_gauge_heading(_texts("gauge", file.gauge))
        code = read_list(texts, d, first_position, file.qudits)
    if file.qudits not in (None, code.n):
        raise InputError(f"qudits is {file.qudits}, but the checks act on {code.n}")
    if xs is None and zs is None:
        return code
    listed = split_lines(_texts("stabilizers", file.stabilizers or []))
    if any(role.kind == "logical" for role in read_roles(listed)):
        raise InputError(
            "give logical operators as labelled stabilizers or by their keys, not both"
        )
    logicals = (
        None if lines is None else _logicals(lines, code, first_position) for lines in (xs, zs)
    )
    if code.gauge:
        return with_logicals(code, *logicals)
    return make_code(Generators(code.checks, code.redundant), *logicals)


def _from_codewords(
    file: CodeFile, folder: Path, d: int | None, first_position: int | None
) -> AnyCode:
    if d is None:
        raise InputError("the key 'dimension' is missing")
    if file.logical_x is not None or file.logical_z is not None:
        raise InputError("the codewords fix the logical operators, so leave those out")
    items = file.codewords or []
    if len(items) == 1 and items[0].lower().endswith(".npy"):
        words = read_array(folder / items[0])
    else:
        words = words_from_kets(_texts("codewords", items), d, file.qudits)
    errors = [read_error(text, folder) for text in file.errors or ()]
    code = code_from_words(words, d, errors, first_position)
    if file.qudits not in (None, code.n):
        raise InputError(f"qudits is {file.qudits}, but the codewords have {code.n}")
    return code


def _matrix(folder: Path, value: object, d: int) -> CheckMatrix:
    """Return the matrix under the key hx or hz: rows, a block of text or a file's name."""
    if not isinstance(value, str):
        return matrix_from([] if value is None else value)
    # One line with a letter in it, such as `hx.mtx`, is a file's name.
    if re.search("[A-Za-z]", value) and "\n" not in value:
        return read_matrix(folder / value, d=d)
    return table_matrix(split_lines(numbered(value)), d)


def _texts(key: str, items: list[str]) -> Iterable[Text]:
    """Return the lines of a list in the file, with places such as `stabilizers[2]`."""
    return itemised(items, key + "[{}]", 0)


def _logical_lines(letter: str, items: list[str] | None) -> list[Line] | None:
    """Return the lines of `logical_x` or `logical_z`, or None if the key is not given.

    Their labels and lengths are checked here, before the code is built, which can take seconds.
    """
    if items is None:
        return None
    lines = split_lines(_texts(f"logical_{letter.lower()}", items))
    for line, role in zip(lines, read_roles(lines), strict=True):
        if role.kind == "logical" and role.letter not in ("", letter):
            raise InputError(f"{line.place} is labelled as a logical {role.letter}")
        with at(f"{line.place} ({quote(text := ' '.join(line.cells))})"):
            check_length(text)
    return lines


def _logicals(lines: list[Line], code: StabilizerCode, first_position: int | None) -> Paulis:
    texts, places = [" ".join(line.cells) for line in lines], [line.place for line in lines]
    return parse_paulis(texts, code.d, n=code.n, first_position=first_position, places=places)
