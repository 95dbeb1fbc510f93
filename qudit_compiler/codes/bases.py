"""This module finds which of a code's operators can be measured by reading each qudit alone.

A qudit's *axis* is the Pauli along which it is read. A *turn* is a list of single-qudit gates that
takes each axis to Z. Some checks and logical operators then become sums of the qudits' values mod
d. The inverse of the turn takes |0...0> to a product state in which those sums are 0.

The *measured operators* are what a syndrome round measures (`code.measured`). They are the
stabilizers, or the gauge operators of a subsystem code.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.axes import Axis
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import conjugate, pauli_ops, to_clock
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.codes.css import css_axes, css_form
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array


class Basis(NamedTuple):
    """This holds the X or the Z basis of a CSS code, for a memory experiment in that basis.

    Such an experiment prepares a logical value, runs syndrome rounds, and reads the value again.

    After the `turn`, some stabilizers are sums of the qudits' values. For each of them, `products`
    has a row with the powers of the measured operators in it, and `sums` a row with the n
    coefficients of the values. `logicals` has the coefficients for k logical operators. All these
    sums are 0 in the state that the turn takes to |0...0>.

    `shifts` has the shape (k, n). Adding its row j to the qudits' values raises the logical value j
    by 1, and changes no other sum.
    """

    turn: list[Op]
    products: Array
    sums: Array
    logicals: Array
    shifts: Array


def basis_of(code: StabilizerCode, basis: str) -> Basis | None:
    """Return the code's basis "x" or "z", or None if it has no such basis.

    That is so if the code is not found to be CSS up to single-qudit gates, or if the qudits' values
    in that basis do not give exactly k independent logical values.

    The letter names the axes of the physical qudits (see `css_axes`). So the values need not be
    those of the logical operators with that letter: "z" reads the logical X of a phase-flip code.
    """
    d, axes = code.d, css_axes(code, basis == "z")
    if axes is None:
        return None
    turn = turn_onto_z(d, axes)
    checks, logicals = conjugate(code.stabilizers, turn), conjugate(code.zs + code.xs, turn)
    products = _diagonal_products(checks)
    sums = checks.combine(products)
    candidates = logicals.z[~logicals.x.any(1)]
    # The code's logical operators may mix X and Z, so that too few are products of Zs. Every
    # product of Zs that commutes with the measured operators is then a candidate too.
    if len(candidates) < code.k:
        candidates = np.vstack(
            [candidates, modular.null_space(conjugate(code.measured, turn).x, d)]
        )
    # The stabilizers are stacked first, so a candidate is selected only if it is independent of
    # them and of the earlier candidates. Each selected one reads a new logical value.
    rows = np.array(modular.independent_rows(np.vstack([sums.z, candidates]), d))
    readings = candidates[rows[rows >= len(sums)] - len(sums)]
    # The basis is of no use unless it has one reading for each logical qudit.
    if len(readings) != code.k:
        return None
    turn += shifts_to_zero(sums)
    # A logical operator adds its X powers to the qudits' values, and so changes the readings. This
    # solves for the products of logical operators that each raise one reading by 1.
    powers = modular.express(np.eye(code.k, dtype=int), logicals.x @ readings.T % d, d)
    assert powers is not None  # the logical operators reach every logical value
    return Basis(turn, code.in_measured(products), sums.z, readings, powers @ logicals.x % d)


class ProductBasis(NamedTuple):
    """This holds the operators that are measured when each qudit is read along some axis.

    After the `turn`, each of them is a sum of the qudits' values, whose n coefficients are a row of
    `sums`. The same row of `powers` writes it as a product: the powers of the logical operators
    come first, and then those of the measured operators. The rows that contain a logical operator
    come first, and each contains only one.
    """

    turn: list[Op]
    powers: Array
    sums: Array


def product_basis(code: StabilizerCode, logicals: Paulis, axes: Sequence[Axis]) -> ProductBasis:
    """Return the products of checks and of the commuting `logicals` that lie along these axes."""
    d, k, turn = code.d, len(logicals), turn_onto_z(code.d, axes)
    turned = conjugate(logicals + code.measured, turn)
    rows = []
    for logical in range(k):
        # A logical operator can be read if some product of checks cancels its X part.
        checks = modular.express(-turned.x[[logical]] % d, turned.x[k:], d)
        if checks is not None:
            rows.append(np.append(np.arange(k) == logical, checks))
    powers = np.vstack([*rows, np.pad(_diagonal_products(turned[k:]), ((0, 0), (k, 0)))])
    sums = turned.combine(powers)
    return ProductBasis(turn + shifts_to_zero(sums), powers, sums.z)


def css_basis(code: StabilizerCode, logicals: Paulis) -> ProductBasis | None:
    """Return the X or Z basis of a CSS code in which all these logical operators can be read.

    The result is None if the code is not found to be CSS up to single-qudit gates, or if neither
    basis reads them all.
    """
    if css_form(code) is None:
        return None
    for is_z in (True, False):
        # A code with a CSS form always has axes, so `or ()` only serves the type checker.
        basis = product_basis(code, logicals, css_axes(code, is_z) or ())
        if np.count_nonzero(basis.powers[:, : len(logicals)]) == len(logicals):
            return basis
    return None


def turn_onto_z(d: int, axes: Sequence[Axis]) -> list[Op]:
    """Return the gates that take each qudit's axis to that of Z."""
    return [do(gate, qudit) for qudit, axis in enumerate(axes) for gate in to_clock(d, *axis)[0]]


def shifts_to_zero(sums: Paulis) -> list[Op]:
    """Return the gates X^s after which some products of Zs have no phase left.

    Where such an operator had the eigenvalue 1, its sum of the qudits' values is then 0.
    """
    if not sums.phase.any():
        return []
    # Phases are in units of pi / d, so half a phase is a power of w = exp(2 pi i / d). The shift s
    # must make z . s equal to that power, for the Z powers z of each operator.
    shift = modular.express(sums.phase[None] // 2, sums.z.T, sums.dimension)
    assert shift is not None  # they have a common eigenstate
    return pauli_ops(sums.dimension, np.concatenate([shift[0], 0 * shift[0]]))


def _diagonal_products(checks: Paulis) -> Array:
    """Return a row of the checks' powers for each generator of their products that have no X."""
    if (checks.x.any(1) & checks.z.any(1)).any():
        return modular.null_space(checks.x.T, checks.dimension)
    # No check mixes X and Z here, so the all-Z checks are such generators, with no elimination.
    return np.eye(len(checks), dtype=int)[~checks.x.any(1)]
