"""This module turns any test on records into conditions that a circuit's ops can have.

A *record* is the outcome of one measurement. An op's condition is a *case*: a conjunction of record
== value, such as {"a": 1, "b": 0}. The empty case {} always holds. A test becomes a list of cases
that exclude each other. A *digit* is what one classical bit or dit holds: a record, a constant, or
a decision tree over records.

A test is ordinary Python that reads digits through a `Read` function. It is run once for each way
in which the records that it does read can turn out, so a test that stops early gives few and short
cases.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from qudit_compiler.support import limits

Result = TypeVar("Result", bound=Hashable)


@dataclass(frozen=True, slots=True, eq=False)
class Decision:
    """This is a node of the decision tree of a bit that was written under a condition.

    The value of `record` picks one of the `branches`, or `otherwise`, as the digit to read next.
    """

    record: Digit
    branches: dict[int, Digit]
    otherwise: Digit


Case: TypeAlias = dict[str, int]
# A digit is what a bit holds, with its dimension. The bit holds a record's key, a constant, a
# decision tree, or None if it was never written.
Digit: TypeAlias = tuple[str | float | Decision | None, int]
Read: TypeAlias = Callable[[Digit], int]
Test: TypeAlias = Callable[[Read], object]


@dataclass(frozen=True, eq=False)
class Number:
    """This is a register's value, which reads only those of its digits that it must.

    The least significant digit comes first.
    """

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


def decide(
    rows: Iterable[tuple[Case, Digit]], otherwise: Digit, dimensions: Mapping[str, int]
) -> Digit:
    """Return the digit that equals each row's digit in that row's case, and else `otherwise`.

    The cases come from `partition`, so they are paths in one tree. `dimensions` has the dimension
    of each record.
    """
    root: dict[int, Digit] = {}  # its entry 0 is the top of the tree
    largest = 2 if otherwise[0] is None else otherwise[1]
    for case, digit in rows:
        largest = max(largest, digit[1])
        if digit == otherwise:
            continue
        branches, value = root, 0
        for key, wanted in case.items():
            if value not in branches:
                branches[value] = Decision((key, dimensions[key]), {}, otherwise), 0
            decision = branches[value][0]
            assert isinstance(decision, Decision)
            branches, value = decision.branches, wanted
        branches[value] = digit
    top = root.get(0, otherwise)
    return (top[0], largest) if isinstance(top[0], Decision) else top


def reader(record: Callable[[str, int], int]) -> Read:
    """Return a function that reads any digit.

    `record` gives the value of a record from its key and its dimension. A bit that was never
    written reads 0.
    """

    def read(digit: Digit) -> Any:
        source, dimension = digit
        while isinstance(source, Decision):
            source, dimension = source.branches.get(read(source.record), source.otherwise)
        return record(source, dimension) if isinstance(source, str) else source or 0

    return read


def partition(cases: Sequence[Case], compute: Callable[[Read], Result]) -> dict[Result, list[Case]]:
    """Return each result that `compute` can have, with the parts of `cases` that give it."""
    parts: dict[Result, list[Case]] = {}
    waiting: list[Case] = []
    dimensions: dict[str, int] = {}
    count = len(cases)

    def record(source: str, dimension: int) -> int:
        """Return the record's value in the current case.

        If the case leaves it open, take 0, and queue a case for each other value.
        """
        nonlocal count
        if source not in case:
            waiting.extend({**case, source: value} for value in range(dimension - 1, 0, -1))
            case[source], dimensions[source] = 0, dimension
            count += dimension - 1
            if count > limits.CASES:
                raise limits.TooLarge(
                    f"the condition has too many cases, past the limit of {limits.CASES:,}; "
                    "test fewer records at once"
                )
        return case[source]

    read = reader(record)
    for outer in cases:
        waiting.append(dict(outer))
        leaves: list[tuple[Case, Result]] = []
        while waiting:
            case = waiting.pop()
            result = compute(read)
            # A record whose values all gave one result need not be read. The search is depth first,
            # so at a record's last value the latest leaves are those of its other values. If they
            # agree, they merge into one case without that record.
            while len(case) > len(outer):
                key, value = next(reversed(case.items()))
                if value < dimensions[key] - 1 or any(
                    len(sibling) != len(case) or other != result
                    for sibling, other in leaves[-value:]
                ):
                    break
                del leaves[-value:], case[key]
            leaves.append((case, result))
        for leaf, result in leaves:
            parts.setdefault(result, []).append(leaf)
    return parts


def split(cases: Sequence[Case], test: Test) -> tuple[list[Case], list[Case]]:
    """Return the parts of `cases` in which the test holds, and those in which it fails."""
    parts = partition(cases, lambda read: bool(test(read)))
    return parts.get(True, []), parts.get(False, [])
