"""This module finds the orders of a check's gates in which hook errors shorten the distance.

A *hook error* is a fault on the ancilla that spreads to several data qudits. Which ones it reaches
is set by a *cut*: a split of the check's qudits into those visited before the fault and those
after. The *effect* of an error is what it adds to the stabilizers and the logical operators.

A shift by a of the ancilla after the gate on q leaves E_q (the rest of the check)^a on the data,
where E_q is any error that the same fault puts on q. Errors on the data spread no further. So a
round's distance is at least that of the code with these as more single errors, whatever the timing
between its checks.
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

_WIDEST = 8  # the greatest weight of a check whose cuts are all tested beforehand
_WORK = 3 * 10**7  # the budget of one search for few faults that make a logical error
_MOST_SETS = 200  # the most such sets of faults that one search returns


class Cut(NamedTuple):
    """A cut says that the qudits in `side` come before all others of the check, or after them.

    Of the two sides, `side` is the one with the check's lowest qudit.
    """

    check: int
    side: frozenset[int]


Orders: TypeAlias = Sequence[Sequence[int]]  # the qudits of each measured check


class Flaws(NamedTuple):
    """This says that `weight` faults make a logical error if the orders have all cuts of a set."""

    weight: int
    sets: list[frozenset[Cut]]


@dataclass(frozen=True, eq=False)
class Hooks:
    """This analyses a code's hook errors of one `kind`.

    That is "x" or "z" for the two halves of a CSS code with pure checks, and otherwise "any".
    """

    code: StabilizerCode
    kind: str

    @classmethod
    def of(cls, code: StabilizerCode) -> list[Hooks]:
        """Return an analysis for each kind of hook error that the code has."""
        css = css_form(code)
        return [cls(css, "x"), cls(css, "z")] if css and css.has_pure_checks else [cls(code, "any")]

    @cached_property
    def barred(self) -> list[Cut]:
        """Return the cuts that can be ruled out before any order is tried.

        If the data's errors are the edges of a decoding graph, each hook should be an edge too, and
        lie on no logical cycle that is shorter than the distance. A check's bad cuts are barred
        only if some order of its qudits avoids them all.
        """
        if not self._graph:
            return []
        barred = []
        for check, support in self._supports.items():
            cuts = list(_cuts(check, support)) if len(support) <= _WIDEST else []
            bad = {cut for cut in cuts if not self._is_safe(cut)}
            sides = {frozenset[int]()}
            # `sides` has the sets of qudits that an order can visit first with no bad cut.
            for _ in support[1:]:
                sides = {side | {q} for side in sides for q in support if q not in side}
                sides = {side for side in sides if _cut(check, support, side) not in bad}
            if sides:
                barred += [cut for cut in cuts if cut in bad]
        return barred

    def flaws(self, orders: Orders) -> Flaws | None:
        """Return the fewest faults that make a logical error with the gates in these orders.

        The result is None unless a short search finds fewer than the code's distance.
        """
        code_distance, d = distance(self.code, self.kind).upper, self.code.d
        if code_distance < 2 or not self._supports:
            return None
        cuts = [
            _cut(check, support, frozenset(orders[check][:place]))
            for check, support in self._supports.items()
            for place in range(2, len(support) - 1)
        ]
        # If the data's errors and the hooks are all edges of a graph, the fewest faults are its
        # shortest logical cycle. Otherwise sets of faults are searched, further below.
        if self._graph:
            effects = np.vstack([self._basic[:, 0], *map(self._effect, cuts)])
            if graph := Graph.of_matrix(*self._split(effects.T, 0), d):
                cycle, n = graph.lightest(), self.code.n
                cycle_cuts = frozenset(cuts[edge - n] for edge in cycle if edge >= n)
                return Flaws(len(cycle), [cycle_cuts]) if len(cycle) < code_distance else None
        needed_cuts, rows = zip(*self._faults(orders), strict=True)
        owners = np.repeat(range(len(rows)), [len(group) for group in rows])
        faults = FaultMatrix.of(d, *self._split(np.vstack(rows), 1))
        weight, sets = light_sets(faults, range(1, code_distance), _WORK, _MOST_SETS)
        cut_sets = [
            frozenset[Cut]().union(*(needed_cuts[i] for i in owners[fault_set]))
            for fault_set in sets
        ]
        return Flaws(weight, list(dict.fromkeys(cut_sets))) if cut_sets else None

    def _faults(self, orders: Orders) -> Iterator[tuple[list[Cut], Array]]:
        """Yield groups of faults: the cuts that an order needs to have them, and their effects."""
        d, basic = self.code.d, self._basic
        local = digits(d, basic.shape[1])
        # Errors on single data qudits can occur in any order of the gates.
        yield [], (local[1:] @ basic % d).reshape(-1, basic.shape[2])
        for check, support in self._supports.items():
            order, factors = orders[check], self._powers[check]
            cuts = [_cut(check, support, frozenset(order[:i])) for i in range(len(order))]
            for place in range(1, len(order) - 1):
                rest, qudit = frozenset(order[place + 1 :]), order[place]
                hooks = np.outer(range(1, d), self._effect(Cut(check, rest)))
                if len(rest) > 1:
                    yield [cuts[place + 1]], hooks % d
                # A fault may also leave an error on the qudit. If that is the hook's own power of
                # the check's factor, the whole is the hook of the cut before, and is left out.
                is_new = ((local[1:] - np.arange(1, d)[:, None, None] * factors[qudit]) % d).any(2)
                mixed = (hooks[:, None] + local[1:] @ basic[qudit])[is_new] % d
                yield cuts[place : place + 2], mixed

    def _is_safe(self, cut: Cut) -> bool:
        """Return whether a cut's hook is an edge on no logical cycle below the distance."""
        assert self._graph
        wider = self._graph.with_error(*self._split(self._effect(cut), 0))
        if not wider:
            return False
        # The search starts at one end of the hook's edge. The cycle that it finds is no longer than
        # any logical cycle through that edge.
        length = wider.shortest_cycle(wider.ends[-1, 0])
        return bool(length and length >= distance(self.code, self.kind).upper)

    def _effect(self, cut: Cut) -> Array:
        """Return the effect of the check's factors on the qudits of a cut's side."""
        side = list(cut.side)
        powers = self._powers[cut.check, side]
        return np.asarray(np.einsum("qr,qrc->c", powers, self._basic[side]) % self.code.d)

    def _split(self, effects: Array, axis: int) -> tuple[Array, Array]:
        """Split effects along an axis into those on the stabilizers and those on the logicals."""
        tripped, shifted = np.split(effects, [len(self.code.stabilizers)], axis)
        return tripped, shifted

    @cached_property
    def _parts(self) -> list[int]:
        """Return the basic errors of this kind, with 0 for X and 1 for Z."""
        return {"x": [0], "z": [1], "any": [0, 1]}[self.kind]

    @cached_property
    def _basic(self) -> Array:
        """Return the effect of each basic error, with the shape (qudits, parts, operators)."""
        rows = self.code.stabilizers + self.code.xs + self.code.zs
        return np.stack([(rows.z, -rows.x)[part].T % self.code.d for part in self._parts], 1)

    @cached_property
    def _powers(self) -> Array:
        """Return the basic errors' powers in the checks, with the shape (checks, qudits, parts)."""
        checks = self.code.measured
        return np.stack([(checks.x, checks.z)[part] for part in self._parts], 2)

    @cached_property
    def _supports(self) -> dict[int, list[int]]:
        """Return the qudits of each check that has errors of this kind on three or more."""
        supports = {c: np.flatnonzero(row.any(1)).tolist() for c, row in enumerate(self._powers)}
        return {check: support for check, support in supports.items() if len(support) > 2}

    @cached_property
    def _graph(self) -> Graph | None:
        """Return the decoding graph of the data's errors, or None if those are not its edges."""
        if self.kind == "any":
            return None
        return Graph.of_matrix(*self._split(self._basic[:, 0].T, 0), self.code.d)


def _cut(check: int, support: Sequence[int], side: frozenset[int]) -> Cut:
    """Return the cut between `side` and the check's other qudits, in its standard form."""
    return Cut(check, side if support[0] in side else frozenset(support) - side)


def _cuts(check: int, support: Sequence[int]) -> Iterator[Cut]:
    """Yield a check's cuts that leave two qudits or more on each side."""
    for size in range(1, len(support) - 2):
        for others in itertools.combinations(support[1:], size):
            yield Cut(check, frozenset((support[0], *others)))
