"""This package takes a quantum error-correcting code to verified pulses.

    program = qc.compile(qc.load_code("five-qutrit").cycle(), qc.load_target("transmon-grid"))
    print(qc.verify(program))

The public API is `__all__`, as docs/api.md describes it. Names load on first use, which keeps the
command line quick to start.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qudit_compiler.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "Circuit",
    "CircuitBuilder",
    "Code",
    "DecodedShots",
    "Decoder",
    "ErrorModel",
    "Gate",
    "InputError",
    "Notice",
    "Op",
    "Program",
    "Report",
    "Request",
    "ShotReport",
    "Target",
    "check_faults",
    "codeword_code",
    "compile",
    "concatenate",
    "css_code",
    "decode",
    "default_passes",
    "fit_rounds",
    "gates",
    "load_circuit",
    "load_code",
    "load_program",
    "load_target",
    "sample",
    "subsystem_code",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("qudit_compiler.api"), name)


def __dir__() -> list[str]:
    return __all__
