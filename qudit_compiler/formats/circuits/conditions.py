"""Any test on records, as mutually exclusive conjunctions of record == value.

A test is ordinary Python that reads records. It is run once for each way in which the records
that it does read can turn out, so a test that stops early gives few and short conjunctions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

Case: TypeAlias = dict[str, int]
Digit: TypeAlias = tuple[str | None, int]  # a record's key (None reads 0), and its dimension
Read: TypeAlias = Callable[[Digit], int]
Test: TypeAlias = Callable[[Read], object]


@dataclass(frozen=True, eq=False)
class Number:
    """A register's value, least significant digit first. It reads only the digits it must."""

    digits: Sequence[Digit]
    read: Read

    def __int__(self) -> int:
        value = 0
        for digit in reversed(self.digits):
            value = value * digit[1] + self.read(digit)
        return value

    def __bool__(self) -> bool:
        return any(map(self.read, self.digits))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, int):
            return int(self) == other
        for digit in self.digits:
            other, wanted = divmod(other, digit[1])
            if self.read(digit) != wanted:
                return False
        return other == 0

    def __and__(self, mask: int) -> Number | int:
        if any(dimension != 2 for _, dimension in self.digits):
            return int(self) & mask
        kept = [digit if mask >> i & 1 else (None, 2) for i, digit in enumerate(self.digits)]
        return Number(kept, self.read)


def split(cases: Sequence[Case], test: Test) -> tuple[list[Case], list[Case]]:
    """The parts of `cases` in which the test holds, and those in which it fails."""
    holds: list[Case] = []
    fails: list[Case] = []
    waiting = [dict(case) for case in reversed(cases)]

    def read(digit: Digit) -> int:
        key, dimension = digit
        if key is None:
            return 0
        if key not in case:
            waiting.extend({**case, key: value} for value in range(dimension - 1, 0, -1))
            case[key] = 0
            if len(waiting) + len(holds) + len(fails) >= limits.CASES:
                raise InputError(
                    f"the condition has too many cases, past the limit of {limits.CASES:,}; "
                    "test fewer records at once"
                )
        return case[key]

    while waiting:
        case = waiting.pop()
        (holds if test(read) else fails).append(case)
    return holds, fails
