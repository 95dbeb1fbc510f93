"""This module finds what a Pauli error anywhere in a circuit adds to sums of later records.

The sums are detectors or observables, mod d. The caller walks the circuit from its end, and calls a
`before_...` method for each op. The *effect* of an error is what it adds to each sum.

This is the method of Stim's ErrorAnalyzer. The effects are sparse and never changed in place, so a
pass takes time linear in the circuit if each error reaches few sums. Each sum must have a fixed
value without noise, which is not checked here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.clifford import Clifford

Effect: TypeAlias = Mapping[int, int]  # what is added to each sum, by its number


class Sensitivity:
    """This holds the effects of errors at the current place of a backward walk.

    `effects` has the effect of an X on each wire, and then that of a Z on each. `of_record` has the
    effect of a record that is too large by 1. Each of the `sums` is given as pairs of a record and
    its coefficient.
    """

    def __init__(self, d: int, wires: int, sums: Iterable[Iterable[tuple[Hashable, int]]]) -> None:
        self.d, self.wires = d, wires
        self.effects: list[Effect] = [{}] * (2 * wires)
        self.of_record = defaultdict[Hashable, dict[int, int]](dict)
        for column, terms in enumerate(sums):
            for record, factor in terms:
                self.of_record[record][column] = (
                    self.of_record[record].get(column, 0) + factor
                ) % d

    def of(self, wires: Sequence[int]) -> list[Effect]:
        """Return the effect of an X on each of these wires, and then that of a Z on each."""
        return [self.effects[wire + side] for side in (0, self.wires) for wire in wires]

    def before_gate(self, clifford: Clifford, wires: Sequence[int]) -> None:
        """Step back over a gate U. An error P before it acts as U P U^dagger after it."""
        places = [*wires, *[self.wires + wire for wire in wires]]
        after = [self.effects[place] for place in places]
        for index, terms in _images(clifford):
            self.effects[places[index]] = _added(
                [(after[k], factor) for k, factor in terms], self.d
            )

    def before_measurement(self, wire: int, record: Hashable) -> None:
        """Step back over a measurement. An X before it adds to the record, and a Z does nothing."""
        self.effects[wire] = _added([(self.effects[wire], 1), (self.of_record[record], 1)], self.d)
        self.effects[self.wires + wire] = {}

    def before_feedback(self, xz: Sequence[int], wires: Sequence[int], record: Hashable) -> None:
        """Step back over X^x Z^z to the power of a record.

        A record that is too large by 1 applies that Pauli once too often.
        """
        terms = [(self.of_record[record], 1), *zip(self.of(wires), xz, strict=True)]
        self.of_record[record] = dict(_added(terms, self.d))

    def before_reset(self, wire: int) -> None:
        """Step back over a reset, which erases any earlier error on its wire."""
        self.effects[wire] = self.effects[self.wires + wire] = {}


@lru_cache(maxsize=2**12)
def _images(clifford: Clifford) -> list[tuple[int, list[tuple[int, int]]]]:
    """Return the index of each X or Z that the gate changes, with the terms of its image.

    A term is the index of an X or a Z, and its power.
    """
    rows = [
        [(k, factor) for k, factor in enumerate(row) if factor]
        for row in clifford.images.xz.tolist()
    ]
    return [(index, terms) for index, terms in enumerate(rows) if terms != [(index, 1)]]


def _added(terms: Iterable[tuple[Effect, int]], d: int) -> Effect:
    """Return the sum mod d of some effects, each times its factor."""
    (effect, factor), *others = terms
    if factor == 1 and not others:
        return effect
    total = {column: value * factor % d for column, value in effect.items()}
    for effect, factor in others:
        for column, value in effect.items():
            total[column] = (total.get(column, 0) + value * factor) % d
    return {column: value for column, value in total.items() if value}


def effect_matrix(effects: Sequence[Effect], width: int) -> sparse.csr_array:
    """Return the effects as the rows of a matrix, which has a column for each sum."""
    columns = [column for effect in effects for column in effect]
    values = [value for effect in effects for value in effect.values()]
    starts = np.cumsum([0, *map(len, effects)])
    return sparse.csr_array((values, columns, starts), (len(effects), width), dtype=int)
