"""This module takes the natural forms of a public function's arguments, and refuses the rest."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from qudit_compiler.support.errors import InputError, expect, quote

_TRUE_WORDS = ("true", "yes", "on", "1")
_FALSE_WORDS = ("false", "no", "off", "0", "")


def without_numpy(value: Any) -> Any:
    """Turn NumPy's arrays and scalars into Python's lists and numbers, also inside of lists."""
    if type(value) in (list, tuple):
        return type(value)(map(without_numpy, value))
    return value.tolist() if hasattr(value, "tolist") else value


def as_truth(what: str, value: object) -> bool:
    """Return the truth value of a bool, a number, None, or a word such as "yes" or "no"."""
    plain = without_numpy(value)
    if plain is None or isinstance(plain, numbers.Real):
        return bool(plain)
    if isinstance(plain, str) and (word := plain.strip().lower()) in _TRUE_WORDS + _FALSE_WORDS:
        return word in _TRUE_WORDS
    raise InputError(f"{what} must be True or False, not {quote(value)}")


def as_sequence(value: Any) -> Sequence[Any]:
    """Return the items of an argument that takes several.

    A text or another single value is one item. None and the empty text are no items.
    """
    if value is None:
        return []
    if isinstance(value, str):
        return [value] if value else []
    if isinstance(value, Sequence):
        return value
    has_items = isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0
    return list(value) if has_items else [value]


def as_path(what: str, value: str | Path) -> Path:
    """Return the path of a file or a folder, and refuse anything else."""
    expect(what, value, str | os.PathLike, "a path")
    return Path(value)
