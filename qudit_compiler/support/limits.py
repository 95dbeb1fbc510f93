"""The stated limits. Each is checked before or during the work that it guards (docs/limits.md)."""

from __future__ import annotations

from qudit_compiler.support.errors import InputError

FILE_BYTES = 16 * 2**20  # a circuit file, a code file or a matrix
TABLE_BYTES = 2**20  # a target file
STORED_BYTES = 512 * 2**20  # one file of an output folder
WIRES = 4096  # also the sites of a target
CODE_QUDITS = 2048
GENERATORS = 4096  # as given, dependent ones included
DIMENSION = 16
GATES = 1_000_000  # after gate definitions and loops are expanded
MATRIX_BYTES = 96 * 2**20  # all different gates of a circuit together
STEPS = 20 * GATES  # of about a microsecond: bounds the work of reading that yields no operations
STATEMENT_CHARACTERS = 200_000
CASES = 4096  # of one condition
GATE_SIZE = 256  # rows of one gate's matrix
EXPRESSION_DEPTH = 64
INTEGER_BITS = 4096  # enough to compare the widest register with
DELAY_NS = 1e11
ROUNDS = 1000
SHOTS = 10**9
SWEEP_POINTS = 10_000
CODEWORD_STATES = 64  # d^n of a code whose circuits are built from its codewords
RECOVERY_ROWS = 512  # rows of an active recovery table, a round


class TooLarge(InputError):
    """The input is past a limit."""


def within(what: str, value: int, limit: int, least: int = 0) -> int:
    """`value`, if it is a whole number from `least` to `limit`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if value > limit:
        shown = f"{value:,}" if value < 10**30 else "more than 1e30"
        raise TooLarge(f"{what} is {shown}, past the limit of {limit:,}")
    if value < least:
        raise InputError(f"{what} must be at least {least}, not {value}")
    return int(value)
