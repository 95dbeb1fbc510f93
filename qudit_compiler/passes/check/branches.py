"""This module finds sets of records that between them take every branch of two circuits.

The self-check compares the circuits in each such *case*, which gives every record a value.

A branch such as a row of a recovery table is never taken without noise. So the conditions are made
to read given records, whatever the measurements find, as they would after a fault.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qudit_compiler.circuit.op import Op, When, holds
from qudit_compiler.support.arrays import Array, fingerprints

_FEW_VALUES = 32  # if the records have at most so many joint values, each of them is a case


@dataclass(frozen=True, eq=False)
class Branches:
    """This holds `count` cases, and the `conditions` that they are meant to meet.

    `records` maps each key to an array of its value in every case.
    """

    conditions: Sequence[When]
    records: Mapping[str, Array]
    count: int

    def taken(self, when: When) -> Array:
        """Return for each case whether the condition holds in it."""
        mask = np.ones(self.count, bool)
        for key, value in when:
            mask &= self.records[key] == value
        return mask

    def covered(self, cases: Sequence[int]) -> int:
        """Return how many of the conditions hold in at least one of these cases."""
        return sum(bool(self.taken(when)[list(cases)].any()) for when in self.conditions)

    def case(self, index: int) -> dict[str, int]:
        """Return the value of each record in one case."""
        return {key: int(values[index]) for key, values in self.records.items()}


def find_branches(ops: Iterable[Op], sizes: Mapping[str, int], random_cases: int = 0) -> Branches:
    """Return cases that meet each condition of the ops, and cases that miss each by one record.

    `sizes` has the number of values of each record.

    Conditions on different records share a case, and the records that are left over are random.
    A wrong gate may show for some outcomes only. So the conditions are packed several times, with
    other conditions beside them and with each value of the leftover records. If there are
    conditions, and the records have few joint values, each joint value is a case too. Last come the
    `random_cases`.
    """
    conditions = list(dict.fromkeys(op.when for op in ops if op.when))
    misses = (
        (*when[:i], (key, (value + 1) % sizes[key]), *when[i + 1 :])
        for when in conditions
        for i, (key, value) in enumerate(when)
    )
    rng, shape = np.random.default_rng(0), np.array([*sizes.values()], int)
    row_of, first = {key: row for row, key in enumerate(sizes)}, rng.integers(shape)[:, None]

    def packed(whens: Sequence[When], turn: int) -> Array:
        """Return a column of records for each case, in few cases that meet all the conditions."""
        # `free` has for each record the first case after those in which a condition has set it.
        given, free = [], dict.fromkeys(sizes, 0)
        for index in rng.permutation(len(whens)).tolist():
            case = max(free[key] for key, _ in whens[index])
            if turn:  # a random gap gives the condition other partners
                case += int(rng.integers(2))
            for key, value in whens[index]:
                given.append((row_of[key], case, value))
                free[key] = case + 1
        cases = np.tile((first + turn) % shape[:, None], max([1, *free.values()])).astype(np.int8)
        for row, case, value in given:
            cases[row, case] = value
        return cases

    parts = [packed(conditions, turn) for turn in range(shape.max(initial=1))]
    parts.insert(1, packed(list(dict.fromkeys(misses)), 0))
    if conditions and math.prod(sizes.values()) <= _FEW_VALUES:
        parts.append(np.indices(shape.tolist(), np.int8).reshape(len(shape), -1))
    parts.append(rng.integers(shape[:, None], size=(len(shape), random_cases)).astype(np.int8))
    cases = np.hstack(parts)
    # Repeated cases are dropped, and the others keep their order.
    cases = cases[:, np.sort(np.unique(fingerprints(cases.T), return_index=True)[1])]
    return Branches(conditions, dict(zip(sizes, cases, strict=True)), cases.shape[1])


def resolved(ops: Iterable[Op], records: Mapping[str, int]) -> list[Op]:
    """Return the ops that run for these records, with their conditions taken off."""
    return [replace(op, when=()) if op.when else op for op in ops if holds(op.when, records)]
