"""Numba, for inner loops that NumPy cannot express. Its users are imported only when needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Where no folder can keep the machine code, it is made anew in each run."""
    try:
        return cast(_Function, numba.njit(cache=True, fastmath=True, nogil=True)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(fastmath=True, nogil=True)(function))
