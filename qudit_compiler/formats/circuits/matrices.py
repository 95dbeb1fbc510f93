"""This module reads unitaries that are given as arrays or as `.npy` files.

The first wire is the most significant in the index of a row or a column.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate, checked_dimensions
from qudit_compiler.formats.arrays import read_array, require_numbers
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, quote


def gate_from_array(array: Array, dimensions: Sequence[int] | None) -> Gate:
    """Return the gate with this matrix, on wires of these dimensions."""
    wires = _checked(array.shape, array.dtype, dimensions)
    with np.errstate(all="ignore"):  # entries that overflow are refused as not unitary
        return gates.matrix(array, wires)


def gate_from_file(path: Path, dimensions: Sequence[int] | None) -> Gate:
    """Return the gate whose matrix is in a `.npy` file, on wires of these dimensions."""
    array = read_array(path)
    with at(path):
        return gate_from_array(array, dimensions)


def _checked(
    shape: tuple[int, ...], dtype: np.dtype[Any], dimensions: Sequence[int] | None
) -> tuple[int, ...]:
    """Return the wires' dimensions, and refuse an array whose shape or type does not fit them."""
    require_numbers(dtype)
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
