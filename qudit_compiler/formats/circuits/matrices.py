"""Unitaries given as arrays or as `.npy` files."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate, checked_dimensions
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import read_bytes


def gate_from_array(array: Array, dimensions: Sequence[int] | None) -> Gate:
    wires = _checked(array.shape, array.dtype, dimensions)
    with np.errstate(all="ignore"):  # entries that overflow are refused as not unitary
        return gates.matrix(array, wires)


def gate_from_file(path: Path, dimensions: Sequence[int] | None) -> Gate:
    """The header is checked before anything is allocated, and nothing is unpickled."""
    file = io.BytesIO(read_bytes(path, limits.FILE_BYTES))
    with at(path):
        shape, by_columns, dtype = _header(file)
        _checked(shape, dtype, dimensions)
        data, size = file.read(), math.prod(shape) * dtype.itemsize
        if len(data) != size:
            raise InputError(f"its header promises {size} bytes of entries, but {len(data)} follow")
        array = np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")
        return gate_from_array(array, dimensions)


def _header(file: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(file) == (1, 0):
                return np.lib.format.read_array_header_1_0(file)
            return np.lib.format.read_array_header_2_0(file)
    except Exception:  # numpy lets the errors of Python's own tokenizer and parser through
        raise InputError("this is not a .npy file as numpy.save writes it") from None


def _checked(
    shape: tuple[int, ...], dtype: np.dtype[Any], dimensions: Sequence[int] | None
) -> tuple[int, ...]:
    if dtype.kind not in "biufc":
        raise InputError(f"a matrix must hold numbers, not {quote(str(dtype))}")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"a unitary must be a square matrix, not of shape {quote(shape)}")
    size = limits.within("the size of a gate's matrix", shape[0], limits.GATE_SIZE, least=2)
    if dimensions is None:
        raise InputError(
            f"a {size}x{size} matrix needs the dimensions of its wires, whose product is {size}: "
            "give --dimensions, as in --dimensions 3,3 (in Python, dimensions=[3, 3])"
        )
    wires = checked_dimensions(dimensions)
    if (needed := math.prod(wires)) != size:
        raise InputError(
            f"dimensions {list(wires)} need a {needed}x{needed} matrix, not {size}x{size}"
        )
    return wires
