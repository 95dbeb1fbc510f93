"""This module reads `.npy` files of numbers, such as a user's unitary or check matrix."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import read_bytes

_MOST_AXES = 32  # the most that an array can have in NumPy 1


def read_array(path: Path) -> Array:
    """Return the array in a .npy file."""
    content = read_bytes(path, limits.FILE_BYTES)
    with at(path):
        return array_from_bytes(content)


def array_from_bytes(content: bytes) -> Array:
    """Return the read-only array that the bytes of a .npy file hold.

    The shape in the header must match the bytes that follow, so a false header cannot make this
    allocate memory. Nothing is unpickled. An array with no entries is refused.
    """
    file = io.BytesIO(content)
    shape, by_columns, dtype = _header(file)
    require_numbers(dtype)
    data = file.read()
    size = math.prod(shape) * dtype.itemsize
    if len(shape) > _MOST_AXES:
        raise InputError(f"the array has {len(shape)} axes, past the limit of {_MOST_AXES}")
    if min(shape, default=1) < 1:
        raise InputError(f"the array has no entries, since its shape is {quote(shape)}")
    if len(data) != size:
        raise InputError(
            f"its header promises {quote(size)} bytes of entries, but {len(data)} follow"
        )
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")


def require_numbers(dtype: np.dtype[Any]) -> None:
    """Refuse a dtype that is not boolean, integer, floating-point or complex."""
    if dtype.kind not in "biufc":
        raise InputError(f"a matrix must hold numbers, not {quote(str(dtype))}")


def _header(file: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read the header, and return the shape, whether the order is Fortran's, and the dtype."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(file) == (1, 0):
                return np.lib.format.read_array_header_1_0(file)
            return np.lib.format.read_array_header_2_0(file)
    except Exception:  # numpy lets the errors of Python's own tokenizer and parser through
        raise InputError("this is not a .npy file as numpy.save writes it") from None
