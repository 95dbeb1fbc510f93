"""This module finds what a code shows when each of its qudits is read, or prepared, by itself.

A *turn* is a list of single-qudit gates that takes the Pauli along which each qudit is to be read,
its axis, to Z. Some checks and logical operators then become sums of the qudits' values mod d.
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
    """This holds the X or the Z basis of a CSS code, in which a memory is prepared and read.

    After the `turn`, some products of the measured operators are sums of the qudits' values.

    `products` has their exponents and `sums` their coefficients; `logicals` has those of k logical
    operators. The state that the turn takes to |0...0> has them all at 0. Adding a row of
    `shifts` to the qudits' values raises one logical value by 1, and keeps the other sums.
    """

    turn: list[Op]
    products: Array
    sums: Array
    logicals: Array
    shifts: Array


def basis_of(code: StabilizerCode, basis: str) -> Basis | None:
    """Return the code's basis "x" or "z", or None unless it is CSS up to single-qudit gates."""
    d, axes = code.d, css_axes(code, basis == "z")
    if axes is None:
        return None
    turn = turn_onto_z(d, axes)
    checks, logicals = conjugate(code.stabilizers, turn), conjugate(code.zs + code.xs, turn)
    products = _diagonal_products(checks)
    sums = checks.combine(products)
    candidates = logicals.z[~logicals.x.any(1)]
    if len(candidates) < code.k:  # the code's own are of both kinds
        candidates = np.vstack(
            [candidates, modular.null_space(conjugate(code.measured, turn).x, d)]
        )
    rows = np.array(modular.independent_rows(np.vstack([sums.z, candidates]), d))
    readings = candidates[rows[rows >= len(sums)] - len(sums)]
    if len(readings) != code.k:
        return None
    turn += shifts_to_zero(sums)
    powers = modular.express(np.eye(code.k, dtype=int), logicals.x @ readings.T % d, d)
    assert powers is not None  # the logical operators reach every logical value
    return Basis(turn, code.in_measured(products), sums.z, readings, powers @ logicals.x % d)


class ProductBasis(NamedTuple):
    """This holds what a code shows when each qudit is read along some axis.

    After the `turn`, some operators are `sums` of the qudits' values.

    Each is a product of the logical operators and then the measured checks, with these `powers`.
    Those that hold a logical operator come first, and each holds only one.
    """

    turn: list[Op]
    powers: Array
    sums: Array


def product_basis(code: StabilizerCode, logicals: Paulis, axes: Sequence[Axis]) -> ProductBasis:
    """Return which checks, and which of some commuting `logicals`, lie along the qudits' axes."""
    d, k, turn = code.d, len(logicals), turn_onto_z(code.d, axes)
    turned = conjugate(logicals + code.measured, turn)
    rows = []
    for logical in range(k):
        checks = modular.express(-turned.x[[logical]] % d, turned.x[k:], d)
        if checks is not None:
            rows.append(np.append(np.arange(k) == logical, checks))
    powers = np.vstack([*rows, np.pad(_diagonal_products(turned[k:]), ((0, 0), (k, 0)))])
    sums = turned.combine(powers)
    return ProductBasis(turn + shifts_to_zero(sums), powers, sums.z)


def css_basis(code: StabilizerCode, logicals: Paulis) -> ProductBasis | None:
    """Return the basis of X or of Z in which a CSS code shows all these logical operators."""
    if css_form(code) is None:
        return None
    for is_z in (True, False):
        basis = product_basis(code, logicals, css_axes(code, is_z) or ())
        if np.count_nonzero(basis.powers[:, : len(logicals)]) == len(logicals):
            return basis
    return None


def turn_onto_z(d: int, axes: Sequence[Axis]) -> list[Op]:
    """Return the gates that take each qudit's axis to that of Z."""
    return [do(gate, qudit) for qudit, axis in enumerate(axes) for gate in to_clock(d, *axis)[0]]


def shifts_to_zero(sums: Paulis) -> list[Op]:
    """Return the shifts that take away the phases of some products of Zs."""
    if not sums.phase.any():
        return []
    shift = modular.express(sums.phase[None] // 2, sums.z.T, sums.dimension)
    assert shift is not None  # they have a common eigenstate
    return pauli_ops(sums.dimension, np.concatenate([shift[0], 0 * shift[0]]))


def _diagonal_products(checks: Paulis) -> Array:
    """Return the powers of the checks in their products that hold no X."""
    if (checks.x.any(1) & checks.z.any(1)).any():
        return modular.null_space(checks.x.T, checks.dimension)
    return np.eye(len(checks), dtype=int)[~checks.x.any(1)]
