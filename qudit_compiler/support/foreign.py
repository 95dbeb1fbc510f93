"""This module reaches other libraries, which need not be installed."""

import importlib
from typing import Any

from qudit_compiler.support.errors import InputError


def optional_module(name: str, library: str, *, extra: str) -> Any:
    """Import a module that one of our extras installs, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this needs {library}. In a checkout: uv run --extra {extra} qudit-compiler ..., or "
            f"pip install '.[{extra}]'"
        ) from None


def is_a(value: object, package: str, name: str) -> bool:
    """Return whether a value is an instance of a package's named class, without importing it."""
    return any(
        c.__name__ == name and str(c.__module__).partition(".")[0] == package
        for c in type(value).__mro__
    )
