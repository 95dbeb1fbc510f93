"""Hook errors, and the orders of a check's gates in which they shorten the distance.

A shift by a of the ancilla after the gate on q leaves E_q (the rest of the check)^a on the data,
for any error E_q. Errors on the data spread no further. So a round's distance is at least that of
the code with these as more single errors, whatever the timing between its checks.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.codes.css import css_form
from qudit_compiler.codes.distance import distance
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.distance import light_sets
from qudit_compiler.decoding.graph import Graph
from qudit_compiler.decoding.model import FaultMatrix
from qudit_compiler.support.arrays import Array

_WIDEST = 8  # of a check whose cuts are all tried beforehand
_WORK, _MOST_SETS = 3 * 10**7, 200  # of one search for light sets


class Cut(NamedTuple):
    """These qudits come before all others of the check, or after them. They include its first."""

    check: int
    side: frozenset[int]


Orders: TypeAlias = Sequence[Sequence[int]]  # the qudits of each measured check


class Flaws(NamedTuple):
    """So many faults make a logical error, in any orders that have all the cuts of one set."""

    weight: int
    sets: list[frozenset[Cut]]


@dataclass(frozen=True, eq=False)
class Hooks:
    """Those of one `kind`: "x" or "z", the halves of a CSS code with pure checks, or "any"."""

    code: StabilizerCode
    kind: str

    @classmethod
    def of(cls, code: StabilizerCode) -> list[Hooks]:
        css = css_form(code)
        return [cls(css, "x"), cls(css, "z")] if css and css.has_pure_checks else [cls(code, "any")]

    @cached_property
    def barred(self) -> list[Cut]:
        """Where errors are edges, each hook should be an edge too, and on no shorter cycle."""
        found = []
        for check, support in self._supports.items() if self._graph else ():
            cuts = list(_cuts(check, support)) if len(support) <= _WIDEST else []
            bad = {cut for cut in cuts if not self._is_safe(cut)}
            sides = {frozenset[int]()}
            for _ in support[1:]:  # those from which an order can go on
                sides = {side | {q} for side in sides for q in support if q not in side}
                sides = {side for side in sides if _cut(check, support, side) not in bad}
            found += [cut for cut in cuts if sides and cut in bad]
        return found

    def flaws(self, orders: Orders) -> Flaws | None:
        """The lightest that a short search finds."""
        least, d = distance(self.code, self.kind).upper, self.code.d
        if least < 2 or not self._supports:
            return None
        cuts = [
            _cut(check, support, frozenset(orders[check][:place]))
            for check, support in self._supports.items()
            for place in range(2, len(support) - 1)
        ]
        if self._graph:
            effects = np.vstack([self._basic[:, 0], *map(self._effect, cuts)])
            if graph := Graph.of_matrix(*self._split(effects.T, 0), d):
                cycle, n = graph.lightest(), self.code.n
                own = frozenset(cuts[edge - n] for edge in cycle if edge >= n)
                return Flaws(len(cycle), [own]) if len(cycle) < least else None
        needs, rows = zip(*self._faults(orders), strict=True)
        owners = np.repeat(range(len(rows)), [len(each) for each in rows])
        faults = FaultMatrix.of(d, *self._split(np.vstack(rows), 1))
        weight, sets = light_sets(faults, range(1, least), _WORK, _MOST_SETS)
        found = [frozenset[Cut]().union(*(needs[i] for i in owners[own])) for own in sets]
        return Flaws(weight, list(dict.fromkeys(found))) if found else None

    def _faults(self, orders: Orders) -> Iterator[tuple[list[Cut], Array]]:
        """The effects of some faults, and the cuts that any order needs to have them."""
        d, basic = self.code.d, self._basic
        local = digits(d, basic.shape[1])
        yield [], (local[1:] @ basic % d).reshape(-1, basic.shape[2])
        for check, support in self._supports.items():
            order, factors = orders[check], self._powers[check]
            cuts = [_cut(check, support, frozenset(order[:i])) for i in range(len(order))]
            for place in range(1, len(order) - 1):
                rest, qudit = frozenset(order[place + 1 :]), order[place]
                hooks = np.outer(range(1, d), self._effect(Cut(check, rest)))
                if len(rest) > 1:
                    yield [cuts[place + 1]], hooks % d
                # With the check's own factor on the qudit, it is the hook of the cut before.
                is_new = ((local[1:] - np.arange(1, d)[:, None, None] * factors[qudit]) % d).any(2)
                mixed = (hooks[:, None] + local[1:] @ basic[qudit])[is_new] % d
                yield cuts[place : place + 2], mixed

    def _is_safe(self, cut: Cut) -> bool:
        assert self._graph
        wider = self._graph.with_error(*self._split(self._effect(cut), 0))
        length = wider and wider.shortest_cycle(wider.ends[-1, 0])
        return bool(length and length >= distance(self.code, self.kind).upper)

    def _effect(self, cut: Cut) -> Array:
        side = list(cut.side)
        powers = self._powers[cut.check, side]
        return np.asarray(np.einsum("qr,qrc->c", powers, self._basic[side]) % self.code.d)

    def _split(self, effects: Array, axis: int) -> tuple[Array, Array]:
        tripped, shifted = np.split(effects, [len(self.code.stabilizers)], axis)
        return tripped, shifted

    @cached_property
    def _parts(self) -> list[int]:
        return {"x": [0], "z": [1], "any": [0, 1]}[self.kind]

    @cached_property
    def _basic(self) -> Array:
        """What X, Z or each of both on a qudit adds to the checks and the logical operators."""
        rows = self.code.stabilizers + self.code.xs + self.code.zs
        return np.stack([(rows.z, -rows.x)[part].T % self.code.d for part in self._parts], 1)

    @cached_property
    def _powers(self) -> Array:
        """Of those basic errors, in each check and on each qudit."""
        checks = self.code.measured
        return np.stack([(checks.x, checks.z)[part] for part in self._parts], 2)

    @cached_property
    def _supports(self) -> dict[int, list[int]]:
        """Of the checks that have such hooks."""
        own = {c: np.flatnonzero(row.any(1)).tolist() for c, row in enumerate(self._powers)}
        return {check: support for check, support in own.items() if len(support) > 2}

    @cached_property
    def _graph(self) -> Graph | None:
        if self.kind == "any":
            return None
        return Graph.of_matrix(*self._split(self._basic[:, 0].T, 0), self.code.d)


def _cut(check: int, support: Sequence[int], side: frozenset[int]) -> Cut:
    return Cut(check, side if support[0] in side else frozenset(support) - side)


def _cuts(check: int, support: Sequence[int]) -> Iterator[Cut]:
    """Those that leave two qudits or more on each side."""
    for size in range(1, len(support) - 2):
        for others in itertools.combinations(support[1:], size):
            yield Cut(check, frozenset((support[0], *others)))
