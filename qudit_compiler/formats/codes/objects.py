"""Codes from Python objects: lists of generators, arrays, and those of qldpc, Stim and Qiskit."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import require_prime_field
from qudit_compiler.codes.stabilizer import (
    NO_SUBSYSTEMS,
    StabilizerCode,
    make_code,
    sorted_generators,
)
from qudit_compiler.formats.codes.lists import itemised, read_list
from qudit_compiler.formats.codes.matrices import (
    agreed_dimension,
    is_ordered,
    matrix_from,
    symplectic_code,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice
from qudit_compiler.support.foreign import is_a

_TAKEN = (
    "a code must be a built-in code's name, a file's path, a list of generators as strings or as "
    "stim.PauliStrings, a Qiskit PauliList, a qldpc QuditCode or CSSCode, or an array of X powers "
    "and then Z powers (for hx and hz use css_code)"
)


def read_object(
    source: Any, dimension: int | None, first_position: int | None
) -> tuple[str, StabilizerCode]:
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


def _is_pauli(value: object) -> bool:
    return is_a(value, "stim", "PauliString") or is_a(value, "qiskit", "Pauli")


def _is_matrix(value: Any) -> bool:
    arrays = (("numpy", "ndarray"), ("scipy", "_spbase"), ("pandas", "DataFrame"))
    return any(is_a(value, *kind) for kind in arrays) and value.ndim == 2


def _qubit_paulis(items: list[Any]) -> Paulis:
    """Qubit j is wire j in both libraries, so Qiskit's labels, which end in qubit 0, turn round."""
    lengths = sorted({len(item) for item in items})
    n = limits.within("the number of qudits", lengths[-1], limits.CODE_QUDITS, least=1)
    xz, negative = np.zeros((len(items), 2, n), int), np.zeros(len(items), int)
    for row, item in enumerate(items):
        if is_a(item, "stim", "PauliString"):
            bits, sign = item.to_numpy(), item.sign
        else:
            bits, sign = (item.x, item.z), (1, -1j, -1, 1j)[item.phase]
        if sign not in (1, -1):
            raise InputError(f"operator {row + 1} has the phase ±i, which no stabilizer has")
        xz[row, :, : len(item)], negative[row] = bits, sign == -1
    if len(lengths) > 1:
        notice(f"operators on fewer than {n} qubits were taken to be I on the last ones")
    rows = Paulis.of(2, xz.reshape(len(items), -1))
    return Paulis(2, rows.xz, (rows.phase + 2 * negative) % 4)


def _from_qldpc(code: Any, dimension: int | None) -> StabilizerCode:
    """With its own logical operators, so that logical qudits are the same in both tools."""
    d = require_prime_field(code.field.order)
    agreed_dimension(dimension, {code.name: d})
    limits.within("the number of qudits", len(code), limits.CODE_QUDITS)
    limits.within("the number of generators", code.num_checks, limits.GENERATORS)
    rows = Paulis.of(d, np.asarray(code.matrix))
    if rows.commutators(rows).any():
        raise InputError(f"the checks of {code.name} do not commute, and {NO_SUBSYSTEMS}")
    checks = sorted_generators(rows, signed=False)
    logicals = Paulis.of(d, np.asarray(code.get_logical_ops()))
    return make_code(checks, logicals[: len(logicals) // 2], logicals[len(logicals) // 2 :])
