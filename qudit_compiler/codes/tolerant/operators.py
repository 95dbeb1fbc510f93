"""This module lists a group's low-weight (light) operators, and measures them with ancillas."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.repeat import renamed
from qudit_compiler.codes.extraction.checks import Check
from qudit_compiler.codes.extraction.rounds import pooled
from qudit_compiler.support.arrays import Array, fingerprints

_ENTRIES = 4 * 10**6  # bounds the products times the qudits that one step of the listing looks at
_MOST_STEPS = 8  # each step of the listing multiplies the products by one more generator
_FLAG_ENTANGLERS = 2  # a flag is linked to its ancilla, and unlinked again
# This is the cost of reading an ancilla, in entanglers. It decides between equally long circuits.
_READOUT_COST = 0.4


class OperatorMeasurement(NamedTuple):
    """An ancilla measures the product of a group's generators with these `powers`.

    It visits the qudits in this `order`. If it is `flagged`, a second ancilla sees its hook errors.
    """

    powers: tuple[int, ...]
    order: tuple[int, ...]
    flagged: bool

    @property
    def cost(self) -> float:
        """Return the number of its entanglers, plus `_READOUT_COST` for each ancilla."""
        return (
            len(self.order) + _FLAG_ENTANGLERS * self.flagged + _READOUT_COST * (1 + self.flagged)
        )

    def check(self, index: int = 0) -> Check:
        """Return its steps, as the check of this number."""
        return Check.in_order(index, self.order, flagged=self.flagged)


class Measured(NamedTuple):
    """These `ops` write the record of each operator under `keys`, and the flags under `flags`."""

    ops: list[Op]
    keys: list[str]
    flags: list[str]


def light_products(generators: Paulis, logicals: int, most: int) -> Array:
    """Return the powers of the generators in some of their lightest products, lightest first.

    `logicals` says how many of the first generators are logical operators. Products that contain
    one of those are usually heavier, so each kind has its own limit of `most` products. All
    generators are listed too.
    """
    d = generators.dimension
    identity = np.eye(len(generators), dtype=int)
    steps = np.vstack([power * identity for power in range(d)])
    most = max(min(most, _ENTRIES // (len(steps) * generators.n)), 1)
    lightest = identity
    for _ in range(_MOST_STEPS):
        products = modular.distinct_lines((lightest + steps[:, None]).reshape(-1, len(identity)), d)
        products = products[np.argsort(supports(generators, products).sum(1), kind="stable")]
        is_logical = products[:, :logicals].any(1)
        # Each product is ranked by weight among those of its own kind, logical or not.
        ranks = np.where(is_logical, np.cumsum(is_logical), np.cumsum(~is_logical))
        before, lightest = lightest, products[(ranks <= most) | (products.sum(1) == 1)]
        if np.array_equal(before, lightest):
            break
    return lightest


def supports(generators: Paulis, powers: Array) -> Array:
    """Return for each product of the generators which qudits it acts on."""
    x, z = np.hsplit(modular.product(powers, generators.xz) % generators.dimension, 2)
    return np.asarray((x != 0) | (z != 0))


def some_orders(support: Array, most: int) -> list[tuple[int, ...]]:
    """Return all orders of an operator's qudits, or `most` random ones if there are more."""
    qudits, rng = np.flatnonzero(support).tolist(), np.random.default_rng(0)
    if math.factorial(len(qudits)) <= most:
        return list(itertools.permutations(qudits))
    return [tuple(rng.permutation(qudits).tolist()) for _ in range(most)]


def with_each_record(faults: Array, d: int) -> Array:
    """Return each distinct fault d times, with each value of the record in a new column.

    A phase error on the ancilla can give the record any value, and does no other harm.
    """
    distinct = faults[np.unique(fingerprints(faults), return_index=True)[1]]
    return np.column_stack([np.tile(distinct, (d, 1)), np.repeat(range(d), len(distinct))])


def measured_in_turn(
    generators: Paulis, measurements: Sequence[OperatorMeasurement], ancillas: int, name: str
) -> Measured:
    """Return the measurements on the wires after the data, each of which ends in a reset.

    With one ancilla there are no flags. For the `name` "v{}", the records are `v0`, `v1` and so on,
    and their flags `vf0` and `vf1`.
    """
    if not measurements:
        return Measured([], [], [])
    checks = [
        measurement._replace(flagged=measurement.flagged and ancillas > 1).check(index)
        for index, measurement in enumerate(measurements)
    ]
    operators = generators.combine(np.array([measurement.powers for measurement in measurements]))
    ops = pooled(operators, checks, ancillas, fits=False).ops("", resets_all=True)
    keys = {check.keys[0]: name.format(check.index) for check in checks}
    flags = {key: name.format(key) for check in checks for key in check.keys[1:]}
    return Measured(renamed(ops, keys | flags), [*keys.values()], [*flags.values()])
