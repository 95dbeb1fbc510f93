"""This module compiles with Numba the inner loops that NumPy cannot express.

The modules that use it are imported only when they are needed, so other runs never load Numba.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function with Numba, and cache its machine code on disk.

    Where no folder can keep the machine code, it is compiled anew in each run.
    """
    try:
        return cast(_Function, numba.njit(cache=True, fastmath=True, nogil=True)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(fastmath=True, nogil=True)(function))
