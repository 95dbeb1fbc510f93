"""A stabilizer group with its logical operators, checked and completed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote


@dataclass(frozen=True, eq=False)
class StabilizerCode:
    """|0> is the +1 eigenstate of the checks and the logical Zs, and |j> is X^j |0>."""

    checks: Paulis
    xs: Paulis
    zs: Paulis

    @property
    def d(self) -> int:
        return self.checks.dimension

    @property
    def n(self) -> int:
        return self.checks.n

    @property
    def k(self) -> int:
        return len(self.xs)

    @cached_property
    def rows(self) -> Paulis:
        return self.checks + self.xs + self.zs

    @cached_property
    def has_pure_checks(self) -> bool:
        """Whether each generator, as given, is all X or all Z."""
        return not (self.checks.x.any(1) & self.checks.z.any(1)).any()

    def twice(self) -> StabilizerCode:
        """Two blocks side by side."""
        return StabilizerCode(*(side_by_side(part, 2) for part in (self.checks, self.xs, self.zs)))


def side_by_side(paulis: Paulis, blocks: int) -> Paulis:
    """Each row on each of several blocks of qudits, block by block."""
    each = np.eye(blocks, dtype=int)
    xz = np.hstack([np.kron(each, paulis.x), np.kron(each, paulis.z)])
    return Paulis(paulis.dimension, xz, np.tile(paulis.phase, blocks))


def check_dimension(d: int) -> int:
    if not modular.is_prime_power(limits.within("the dimension", d, limits.DIMENSION, least=2)):
        raise InputError(
            f"dimension {d} is not a prime or a prime power; such a code is a product of codes "
            "in its prime-power factors, which can be given one at a time"
        )
    return d


def make_code(checks: Paulis, xs: Paulis | None = None, zs: Paulis | None = None) -> StabilizerCode:
    """Refuse what is no code, drop dependent generators, and find logicals if none are given."""
    check_dimension(checks.dimension)
    limits.within("the number of qudits", checks.n, limits.CODE_QUDITS, least=1)
    _check_order("generator", checks)
    clashes = np.argwhere(checks.commutators(checks))
    if len(clashes):
        first, second = (_named("generator", checks, row) for row in clashes[0])
        raise InputError(f"{first} and {second} do not commute")
    checks = _independent(checks)
    k = checks.n - len(checks)
    if k == 0:
        raise InputError(
            f"{len(checks)} independent generators on {checks.n} qudits fix a single state and "
            "leave no logical qudit"
        )
    if xs is None and zs is None:
        return StabilizerCode(checks, *_find_logicals(checks))
    if xs is None or zs is None or len(xs) != k or len(zs) != k:
        raise InputError(f"the code has k = {k}: give {k} logical_x and {k} logical_z, or neither")
    for name, logicals in (("logical_x", xs), ("logical_z", zs)):
        _check_order(name, logicals)
        for row, check in np.argwhere(logicals.commutators(checks))[:1]:
            raise InputError(
                f"{_named(name, logicals, row)} does not commute with "
                f"{_named('generator', checks, check)}"
            )
    paired = (zs.commutators(xs) == np.eye(k)).all()
    if not paired or xs.commutators(xs).any() or zs.commutators(zs).any():
        raise InputError(
            "the logical operators must obey Z_i X_i = w X_i Z_i and commute otherwise; the "
            f"powers of w between logical_z and logical_x are {quote(zs.commutators(xs).tolist())}"
        )
    return StabilizerCode(checks, xs, zs)


def _named(kind: str, paulis: Paulis, row: int) -> str:
    return f"{kind} {row + 1} ({quote(paulis[int(row)].strings()[0])})"


def _check_order(kind: str, paulis: Paulis) -> None:
    d = paulis.dimension
    for row in np.flatnonzero(~paulis.have_order_d())[:1]:
        cure = "write Y for iXZ" if d == 2 else "change its phase by w^0.5"
        raise InputError(
            f"{_named(kind, paulis, row)} to the power {d} is -1, so no state has eigenvalue 1; "
            + cure
        )


def _independent(checks: Paulis) -> Paulis:
    d = checks.dimension
    kept = modular.independent_rows(checks.xz, d)
    dropped = sorted(set(range(len(checks))) - set(kept))
    if not dropped:
        return checks
    exponents = modular.express(checks.xz[dropped], checks.xz[kept], d)
    if exponents is None:
        raise InputError(
            f"some product of the generators has order below {d} and is no power of one that has "
            f"order {d}, so the code space is not a whole number of qudits of dimension {d}"
        )
    implied = checks[kept].combine(exponents).phase
    for row in np.array(dropped)[implied != checks.phase[dropped]][:1]:
        raise InputError(
            f"{_named('generator', checks, row)} is a product of the others but for its phase, "
            "so no state satisfies them all"
        )
    numbers = ", ".join(str(row + 1) for row in dropped)
    notice(f"dropped generators that are products of the others: {numbers}")
    return checks[kept]


def _find_logicals(checks: Paulis) -> tuple[Paulis, Paulis]:
    """Symplectic Gram-Schmidt on the normaliser. A CSS code gets an all-X X and an all-Z Z."""
    d = checks.dimension
    normaliser = np.vstack([checks.xz, modular.null_space(np.hstack([checks.z, -checks.x]), d)])
    rest = normaliser[modular.independent_rows(normaliser, d)[len(checks) :]]
    xs, zs = [], []
    while len(rest):
        rows = Paulis.of(d, rest)
        with_first = rows.commutators(rows[0])[:, 0]
        partner = int(np.flatnonzero(modular.inverses(d)[with_first])[0])
        x, z = rest[0], rest[partner] * modular.inverses(d)[with_first[partner]] % d
        with_z = rows.commutators(Paulis.of(d, z[None]))[:, 0]
        rest = np.delete(rest - np.outer(with_first, z) + np.outer(with_z, x), [0, partner], 0) % d
        xs.append(_lighten(x, checks))
        zs.append(_lighten(z, checks))
    return Paulis.of(d, np.array(xs)), Paulis.of(d, np.array(zs))


def _lighten(row: Array, checks: Paulis) -> Array:
    """Multiply by generators while that lowers the weight."""
    d, n = checks.dimension, checks.n
    steps = np.vstack([0 * row, *(power * checks.xz for power in range(1, d))])
    while True:
        options = (row + steps) % d
        best = int(((options[:, :n] | options[:, n:]) != 0).sum(1).argmin())
        if best == 0:
            return row
        row = options[best]
