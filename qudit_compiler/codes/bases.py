"""Memory experiments in one basis, for codes that are CSS up to a Clifford on each qudit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.circuit.cliffords import conjugate, pauli_ops, to_clock
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.codes.css import css_axes
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

_NOT_CSS = (
    "a basis needs a code that is CSS up to a Clifford on each qudit, with generators that are "
    "then each all X or all Z; without one, the part 'memory' tests both kinds of error at once"
)


class Basis(NamedTuple):
    """After the `turn`, some products of the checks are sums of the qudits' values.

    `products` has their exponents and `sums` their coefficients; `logicals` has those of k logical
    operators. The state that the turn takes to |0...0> has them all at 0. Adding a row of
    `shifts` to the qudits' values raises one logical value by 1, and keeps the other sums.
    """

    turn: list[Op]
    products: Array
    sums: Array
    logicals: Array
    shifts: Array


def basis_of(code: StabilizerCode, basis: str) -> Basis:
    d, own = code.d, css_axes(code, basis == "z")
    if own is None:
        raise InputError(_NOT_CSS)
    turn = [do(gate, qudit) for qudit, axis in enumerate(own) for gate in to_clock(d, *axis)[0]]
    checks, logicals = conjugate(code.measured, turn), conjugate(code.zs + code.xs, turn)
    products = np.eye(len(checks), dtype=int)[~checks.x.any(1)]
    if (checks.x.any(1) & checks.z.any(1)).any():
        products = modular.null_space(checks.x.T, d)
    sums = checks.combine(products)
    candidates = logicals.z[~logicals.x.any(1)]
    if len(candidates) < code.k:  # the code's own are of both kinds
        candidates = np.vstack([candidates, modular.null_space(checks.x, d)])
    rows = np.array(modular.independent_rows(np.vstack([sums.z, candidates]), d))
    readings = candidates[rows[rows >= len(sums)] - len(sums)]
    if len(readings) != code.k:
        raise InputError(_NOT_CSS)
    if sums.phase.any():
        shift = modular.express(sums.phase[None] // 2, sums.z.T, d)
        assert shift is not None  # the checks have a common eigenstate
        turn += pauli_ops(d, np.concatenate([shift[0], 0 * shift[0]]))
    powers = modular.express(np.eye(code.k, dtype=int), logicals.x @ readings.T % d, d)
    assert powers is not None  # the logical operators reach every logical value
    return Basis(turn, products, sums.z, readings, powers @ logicals.x % d)
