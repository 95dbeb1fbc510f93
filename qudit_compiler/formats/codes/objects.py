"""This module reads a code from a Python object.

That is a list of generators or codewords, an array, or an object of qldpc, Stim or Qiskit. Those
libraries are never imported: `is_a` recognises their classes by name.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.codewords import AnyCode
from qudit_compiler.codes.stabilizer import (
    StabilizerCode,
    make_code,
    sorted_generators,
)
from qudit_compiler.codes.subsystem import subsystem_code, with_logicals
from qudit_compiler.formats.codes.fields import Field
from qudit_compiler.formats.codes.kets import has_kets
from qudit_compiler.formats.codes.lists import itemised, read_list, under_gauge_heading
from qudit_compiler.formats.codes.matrices import (
    agreed_dimension,
    both_readings,
    is_ordered,
    matrix_from,
    symplectic_code,
    symplectic_rows,
)
from qudit_compiler.formats.codes.words import code_from_words, words_from_kets
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, expect, notice
from qudit_compiler.support.foreign import is_a

# This begins the message that refuses any other input.
_TAKEN = (
    "a code must be a built-in code's name, a file's path, a list of generators as strings or as "
    "stim.PauliStrings, a Qiskit PauliList, a qldpc QuditCode or CSSCode, or an array of X powers "
    "and then Z powers (for hx and hz use css_code)"
)


def read_object(
    source: Any, dimension: int | None, first_position: int | None
) -> tuple[str, AnyCode]:
    """Return a name and the code that an object stands for.

    The name is "code", except for a code of qldpc's, which has its own.
    """
    if is_a(source, "qldpc", "QuditCode"):
        return source.name, _from_qldpc(source, dimension)
    if _is_pauli(source):
        source = [source]
    elif is_a(source, "qiskit", "PauliList"):  # it has items, but is no Iterable
        source = iter(source)
    if _is_matrix(source):
        return "code", symplectic_code(matrix_from(source), dimension)
    if not is_ordered(source) or getattr(source, "shape", None) == ():
        raise InputError(f"{_TAKEN}, not {type(source).__name__}")
    items = list(islice(source, limits.GENERATORS + 1))
    limits.within("the number of generators", len(items), limits.GENERATORS, least=1)
    if all(isinstance(item, str) for item in items):
        if dimension is None:
            raise InputError("generators must be given with their `dimension`")
        if any(map(has_kets, items)):
            return "code", read_codewords(items, dimension, [])
        return "code", read_list(itemised(items, "operator {}", 1), dimension, first_position)
    if all(map(_is_pauli, items)):
        agreed_dimension(dimension, {f"a {type(items[0]).__name__}": 2})
        return "code", make_code(_qubit_paulis(items))
    if all(isinstance(item, list | tuple | np.ndarray) for item in items):
        with at(_TAKEN):
            matrix = matrix_from(items)
        return "code", symplectic_code(matrix, dimension)
    kinds = " and ".join(sorted({type(item).__name__ for item in items})[:3])
    raise InputError(f"{_TAKEN}, not {type(source).__name__} of {kinds}")


def read_gauge(source: Any, dimension: int, first_position: int | None) -> StabilizerCode:
    """Return the subsystem code of some Pauli strings, or of rows of X powers and Z powers."""
    items = list(islice(source, limits.GENERATORS + 1)) if is_ordered(source) else [source]
    if all(isinstance(item, str) for item in items):
        texts = under_gauge_heading(itemised(items, "operator {}", 1))
        return read_list(texts, dimension, first_position)
    matrix = matrix_from(source if _is_matrix(source) else items)
    rows = symplectic_rows(matrix, dimension)
    with both_readings(matrix.entries.shape[1]):
        return subsystem_code(rows)


def read_codewords(source: Any, dimension: int, errors: Iterable[Any]) -> AnyCode:
    """Return the code of some sums of kets, or of the columns of an array."""
    limits.within("the dimension", dimension, limits.DIMENSION, least=2)
    expect("`errors`", errors, list | tuple, "a list of Pauli strings or matrices")
    items = [source] if isinstance(source, str) else source
    if isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
        source = words_from_kets(itemised(items, "codeword {}", 0), dimension)
    return code_from_words(source, dimension, list(errors))


def _is_pauli(value: object) -> bool:
    """Return whether a value is one Pauli string of Stim's or of Qiskit's."""
    return is_a(value, "stim", "PauliString") or is_a(value, "qiskit", "Pauli")


def _is_matrix(value: Any) -> bool:
    arrays = (("numpy", "ndarray"), ("scipy", "_spbase"), ("pandas", "DataFrame"))
    return any(is_a(value, *kind) for kind in arrays) and value.ndim == 2


def _qubit_paulis(items: list[Any]) -> Paulis:
    """Return Pauli strings of Stim's or Qiskit's as our operators, with their signs.

    Qubit j is wire j for both libraries. Qiskit's labels end in qubit 0, so they appear reversed.
    """
    lengths = sorted({len(item) for item in items})
    n = limits.within("the number of qudits", lengths[-1], limits.CODE_QUDITS, least=1)
    xz, negative = np.zeros((len(items), 2, n), int), np.zeros(len(items), int)
    for row, item in enumerate(items):
        if is_a(item, "stim", "PauliString"):
            bits, sign = item.to_numpy(), item.sign
        else:
            # Qiskit's `phase` q stands for the factor (-i)^q.
            bits, sign = (item.x, item.z), (1, -1j, -1, 1j)[item.phase]
        if sign not in (1, -1):
            raise InputError(f"operator {row + 1} has the phase ±i, which no stabilizer has")
        xz[row, :, : len(item)], negative[row] = bits, sign == -1
    if len(lengths) > 1:
        notice(f"operators on fewer than {n} qubits were taken to be I on the last ones")
    rows = Paulis.of(2, xz.reshape(len(items), -1))
    # Phases of qubit operators are in units of pi/2, so a minus sign adds 2.
    return Paulis(2, rows.xz, (rows.phase + 2 * negative) % 4)


def _from_qldpc(code: Any, dimension: int | None) -> StabilizerCode:
    """Return a code of qldpc's. Over a prime field it keeps its logical operators."""
    field = Field.of(code.field)
    agreed_dimension(dimension, {code.name: field.p})
    limits.within("the number of qudits", len(code), limits.CODE_QUDITS)
    limits.within("the number of generators", code.num_checks, limits.GENERATORS)
    entries = np.asarray(code.matrix, int)
    xs = zs = None
    if field.degree > 1:
        field.note()
        entries = field.symplectic(entries)
    else:
        logicals = Paulis.of(field.p, np.asarray(code.get_logical_ops()))
        xs, zs = logicals[: len(logicals) // 2], logicals[len(logicals) // 2 :]
    rows = Paulis.of(field.p, entries)
    # Rows that do not commute are the gauge operators of a subsystem code.
    if rows.commutators(rows).any():
        return with_logicals(subsystem_code(rows), xs, zs) if xs else subsystem_code(rows)
    return make_code(sorted_generators(rows, signed=False), xs, zs)
