"""This module holds the limits on the size of input, which docs/limits.md states for users.

Each is checked before or during the work that it guards.
"""

from __future__ import annotations

from typing import Any

from qudit_compiler.support.errors import InputError

FILE_BYTES = 16 * 2**20  # a circuit file, a code file or a matrix
TABLE_BYTES = 2**20  # a target file
STORED_BYTES = 512 * 2**20  # one file of an output folder
WIRES = 4096  # also the sites of a target
CODE_QUDITS = 2048  # the physical qudits of a code
# This bounds a code's generators as they are given, dependent ones included.
GENERATORS = 4096
DIMENSION = 16  # of one qudit
GATES = 1_000_000  # after gate definitions and loops are expanded
MATRIX_BYTES = 96 * 2**20  # all different gates of a circuit together
# A step of reading a circuit takes about a microsecond. This bounds work that yields no operations.
STEPS = 20 * GATES
STATEMENT_CHARACTERS = 200_000  # in one statement or line of a circuit file
CASES = 4096  # combinations of record values that one condition is expanded into
GATE_SIZE = 256  # rows of one gate's matrix
EXPRESSION_DEPTH = 64  # levels of nesting in expressions, blocks, definitions and TOML
INTEGER_BITS = 4096  # enough to compare the widest register with
DELAY_NS = 1e11  # one delay, which is 100 s
ROUNDS = 1000  # syndrome rounds of one experiment
SHOTS = 10**9  # of one simulation
SWEEP_POINTS = 10_000  # of one parameter sweep
CODEWORD_STATES = 64  # d^n of a code whose circuits are built from its codewords
RECOVERY_ROWS = 512  # rows of an active recovery table, a round


class TooLarge(InputError):
    """The input is past a limit."""


def within(what: str, value: int, limit: int, least: int = 0) -> int:
    """Return `value` if it is a whole number from `least` to `limit`, and else refuse it.

    `what` names the quantity in the error message.
    """
    if type(value) is not int and not _is_whole(value):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if value > limit:
        shown = f"{value:,}" if value < 10**30 else "more than 1e30"
        raise TooLarge(f"{what} is {shown}, past the limit of {limit:,}")
    if value < least:
        raise InputError(f"{what} must be at least {least}, not {value}")
    return int(value)


def _is_whole(value: Any) -> bool:
    """Return whether a value is one whole number. Every NumPy array has `__index__`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        return False
    try:
        return bool(int(value) == value)
    except (TypeError, ValueError, OverflowError):
        return False
