"""This module holds a stabilizer code, checks its generators and finds its logical operators.

A code has n qudits of dimension d, of which k are logical. Its *checks* are independent generators
of the stabilizer group. Logical operators obey Z_i X_i = w X_i Z_i, for w = exp(2 pi i / d), and
commute otherwise.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, fingerprints
from qudit_compiler.support.errors import InputError, notice, quote


@dataclass(frozen=True, eq=False)
class Gauge:
    """This holds a subsystem code's gauge qudits, by their operators `xs` and `zs`.

    A round takes the `measured` operators in their order. Each of the code's checks is a product of
    the measured operators, and has a row of `products` with their powers.
    """

    measured: Paulis
    products: Array
    xs: Paulis
    zs: Paulis


@dataclass(frozen=True, eq=False)
class StabilizerCode:
    """This holds a stabilizer or subsystem code, with its logical operators `xs` and `zs`.

    The logical |0> is the +1 eigenstate of the checks and the logical Zs, and |j> is X^j |0>.

    The `checks` are independent. `redundant` has the other generators that were given. A subsystem
    code has a `gauge`, and its logical operators are bare: they leave the gauge qudits alone.
    """

    checks: Paulis
    xs: Paulis
    zs: Paulis
    redundant: Paulis | None = None
    gauge: Gauge | None = None

    @property
    def d(self) -> int:
        """Return the dimension of each qudit."""
        return self.checks.dimension

    @property
    def n(self) -> int:
        """Return the number of physical qudits."""
        return self.checks.n

    @property
    def k(self) -> int:
        """Return the number of logical qudits."""
        return len(self.xs)

    @cached_property
    def rows(self) -> Paulis:
        """Return the checks, the logical Xs and the logical Zs as one list."""
        return self.checks + self.xs + self.zs

    @cached_property
    def stabilizers(self) -> Paulis:
        """Return the checks and then the redundant generators, whose values a decoder reads.

        Without the redundant ones, the decoding graph would have holes.
        """
        return self.checks + self.redundant if self.redundant else self.checks

    @property
    def measured(self) -> Paulis:
        """Return the operators that a round measures for a decoder."""
        return self.gauge.measured if self.gauge else self.stabilizers

    def in_measured(self, powers: Array) -> Array:
        """Return products of the `stabilizers` as products of the `measured` operators."""
        return modular.product(powers, self.gauge.products) % self.d if self.gauge else powers

    @cached_property
    def gauge_fixed(self) -> StabilizerCode:
        """Return the stabilizer code in which every gauge qudit is |0>."""
        if self.gauge is None:
            return self
        return StabilizerCode(self.checks + self.gauge.zs, self.xs, self.zs)

    @cached_property
    def gauge_as_logical(self) -> StabilizerCode:
        """Return the stabilizer code that has the gauge qudits as further logical ones."""
        if self.gauge is None:
            return self
        return StabilizerCode(self.checks, self.xs + self.gauge.xs, self.zs + self.gauge.zs)

    @property
    def generators(self) -> Paulis:
        """Return generators of the group whose operators leave the logical qudits alone."""
        return self.gauge.measured if self.gauge else self.checks

    @cached_property
    def has_pure_checks(self) -> bool:
        """Return whether each generator, as given, is all X or all Z."""
        rows = self.generators + self.checks
        return not (rows.x.any(1) & rows.z.any(1)).any()

    @property
    def content(self) -> list[int | list[str]]:
        """Return what tells one code from another. It is part of a stored sweep point's hash."""
        return [self.d, (self.measured + self.xs + self.zs).strings()]

    def copies(self, blocks: int) -> StabilizerCode:
        """Return the code of several copies side by side, with no redundant checks or gauge."""
        checks, xs, zs = (side_by_side(part, blocks) for part in (self.checks, self.xs, self.zs))
        return StabilizerCode(checks, xs, zs)


class Generators(NamedTuple):
    """This holds independent `checks`, and any other generators that are their products."""

    checks: Paulis
    redundant: Paulis | None = None


def side_by_side(paulis: Paulis, blocks: int) -> Paulis:
    """Return each operator on each of several blocks of qudits, block by block."""
    identity = np.eye(blocks, dtype=int)
    xz = np.hstack([np.kron(identity, paulis.x), np.kron(identity, paulis.z)])
    return Paulis(paulis.dimension, xz, np.tile(paulis.phase, blocks))


def check_dimension(d: int) -> int:
    """Return d, or refuse it unless it is a prime or a prime power within the limit."""
    if not modular.is_prime_power(limits.within("the dimension", d, limits.DIMENSION, least=2)):
        raise InputError(
            f"dimension {d} is not a prime or a prime power; such a code is a product of codes "
            "in its prime-power factors, which can be given one at a time"
        )
    return d


def make_code(
    rows: Paulis | Generators, xs: Paulis | None = None, zs: Paulis | None = None
) -> StabilizerCode:
    """Return the code of some generators, or refuse them if they define none.

    Logical operators are checked if they are given, and found otherwise.
    """
    checks, redundant = sorted_generators(rows) if isinstance(rows, Paulis) else rows
    k = checks.n - len(checks)
    if xs is None and zs is None:
        return StabilizerCode(checks, *find_logicals(checks, checks), redundant)
    if xs is None or zs is None or len(xs) != k or len(zs) != k:
        raise InputError(f"the code has k = {k}: give {k} logical_x and {k} logical_z, or neither")
    check_logicals(checks, xs, zs, np.eye(k))
    return StabilizerCode(checks, xs, zs, redundant)


def sorted_generators(checks: Paulis, *, signed: bool = True) -> Generators:
    """Check some generators, and separate independent ones from those that are redundant.

    If they are not `signed`, as the rows of a check matrix are not, a redundant generator takes the
    phase that the others imply. Otherwise it must have that phase already.
    """
    check_dimension(checks.dimension)
    limits.within("the number of qudits", checks.n, limits.CODE_QUDITS, least=1)
    check_order("generator", checks)
    clashes = checks.commutators(checks) != 0
    if clashes.any():
        rows = np.unravel_index(clashes.argmax(), clashes.shape)
        first, second = (named("generator", checks, int(row)) for row in rows)
        raise InputError(
            f"{first} and {second} do not commute; if they are gauge operators, list them under "
            "the key or the heading 'gauge'"
        )
    generators = _independent(checks, signed)
    if len(generators.checks) == checks.n:
        raise InputError(
            f"{checks.n} independent generators on {checks.n} qudits fix a single state and "
            "leave no logical qudit"
        )
    return generators


def complete_code(
    generators: Generators, xs: Mapping[int, Paulis], zs: Mapping[int, Paulis]
) -> StabilizerCode:
    """Return the code that has these logical operators, and find those that are missing.

    `xs` and `zs` map the number of a logical qudit to its operator.
    """
    checks, redundant = generators
    k, numbered = checks.n - len(checks), xs.keys() | zs.keys()
    if max(numbered, default=0) >= k:
        raise InputError(f"the code has k = {k}, too few for the logical operators that are given")
    given_x, given_z = (stacked(side) if side else checks[:0] for side in (xs, zs))
    pairing = np.equal.outer(sorted(zs), sorted(xs))
    check_logicals(checks, given_x, given_z, pairing)
    known = checks + given_x + given_z
    # A logical qudit with only its X or only its Z gets a partner. One with neither gets a new pair
    # further below.
    unpaired = np.flatnonzero(np.concatenate([~pairing.any(0), ~pairing.any(1)]))
    partners = _partners(known, len(checks) + unpaired, np.where(unpaired < len(xs), 1, -1), checks)
    all_x, all_z, qudits = dict(xs), dict(zs), [*sorted(xs), *sorted(zs)]
    for row, index in enumerate(unpaired):
        (all_z if index < len(xs) else all_x)[qudits[index]] = partners[row]
    free_x, free_z = find_logicals(checks, known + partners)
    for row, qudit in enumerate(sorted(set(range(k)) - numbered)):
        all_x[qudit], all_z[qudit] = free_x[row], free_z[row]
    return StabilizerCode(checks, stacked(all_x), stacked(all_z), redundant)


def stacked(rows: Mapping[int, Paulis]) -> Paulis:
    """Return single rows as one list, in the order of their keys."""
    ordered = [rows[key] for key in sorted(rows)]
    xz, phase = np.vstack([p.xz for p in ordered]), np.concatenate([p.phase for p in ordered])
    return Paulis(ordered[0].dimension, xz, phase)


def _partners(known: Paulis, rows: Array, powers: Array, checks: Paulis) -> Paulis:
    """Return a conjugate partner for each of some `rows` of the `known` operators.

    The partner P_i of K = known[rows[i]] obeys P_i K = w^powers[i] K P_i. It commutes with the
    other known operators and the other partners.
    """
    d = known.dimension
    if not len(rows):
        return known[:0]
    wanted = np.eye(len(known), dtype=int)[rows] * powers[:, None]
    solved = modular.express(wanted % d, np.hstack([-known.z, known.x]).T, d)
    if solved is None:
        raise InputError("a logical operator is a product of the generators and the other logicals")
    first_guess = Paulis.of(d, solved)
    # Multiplying P_i by a power of K_j changes how it commutes with P_j, and nothing else.
    solved += modular.product(
        np.tril(first_guess.commutators(first_guess)) * powers, known.xz[rows]
    )
    return Paulis.of(d, np.array([_lighten(row, checks) for row in solved % d]))


def check_logicals(checks: Paulis, xs: Paulis, zs: Paulis, pairing: Array) -> None:
    """Refuse logical operators unless they commute with the checks, and pair as `pairing` says."""
    for name, logicals in (("logical_x", xs), ("logical_z", zs)):
        check_order(name, logicals)
        clashes = np.argwhere(logicals.commutators(checks))
        if len(clashes):
            row, check = clashes[0]
            raise InputError(
                f"{named(name, logicals, row)} does not commute with "
                f"{named('generator', checks, check)}"
            )
    paired = (zs.commutators(xs) == pairing).all()
    if not paired or xs.commutators(xs).any() or zs.commutators(zs).any():
        raise InputError(
            "the logical operators must obey Z_i X_i = w X_i Z_i and commute otherwise; the "
            f"powers of w between logical_z and logical_x are {quote(zs.commutators(xs).tolist())}"
        )


def named(kind: str, paulis: Paulis, row: int) -> str:
    """Return a row's number and text for a message, such as `generator 2 ('Z Z I')`."""
    return f"{kind} {row + 1} ({quote(paulis[int(row)].strings()[0])})"


def check_order(kind: str, paulis: Paulis) -> None:
    """Refuse an operator whose eigenvalues are not powers of w."""
    d = paulis.dimension
    wrong_rows = np.flatnonzero(~paulis.have_order_d())
    if len(wrong_rows):
        row = wrong_rows[0]
        cure = "write Y for iXZ" if d == 2 else "change its phase by w^0.5"
        raise InputError(
            f"{named(kind, paulis, row)} to the power {d} is -1, so no state has eigenvalue 1; "
            + cure
        )


def _independent(checks: Paulis, signed: bool) -> Generators:
    """Split commuting generators into independent and redundant ones, with a notice of those."""
    d = checks.dimension
    kept = modular.independent_rows(checks.xz, d)
    dropped = sorted(set(range(len(checks))) - set(kept))
    if not dropped:
        return Generators(checks)
    exponents = modular.express(checks.xz[dropped], checks.xz[kept], d)
    if exponents is None:
        raise InputError(
            f"some product of the generators has order below {d} and is no power of one that has "
            f"order {d}, so the code space is not a whole number of qudits of dimension {d}"
        )
    implied = checks[kept].combine(exponents)
    wrong_rows = np.array(dropped)[implied.phase != checks.phase[dropped]]
    if signed and len(wrong_rows):
        row = wrong_rows[0]
        raise InputError(
            f"{named('generator', checks, row)} is a product of the others but for its phase, "
            "so no state satisfies them all"
        )
    numbers = ", ".join(str(row + 1) for row in dropped)
    notice(
        f"dropped generators that are products of the others: {numbers}. Rounds that a decoder "
        "reads still measure them"
    )
    # The identity, and a generator that repeats another, are not kept as redundant ones.
    known = np.vstack([0 * checks.xz[:1], checks.xz[kept]])
    firsts = np.unique(fingerprints(np.vstack([known, implied.xz])), return_index=True)[1]
    new = np.sort(firsts[firsts >= len(known)]) - len(known)
    return Generators(checks[kept], implied[new] if len(new) else None)


def find_logicals(checks: Paulis, known: Paulis) -> tuple[Paulis, Paulis]:
    """Return logical Xs and Zs that commute with `known`: the checks and any other pairs."""
    d = checks.dimension
    normaliser = np.vstack([checks.xz, modular.null_space(np.hstack([known.z, -known.x]), d)])
    independent = modular.independent_rows(normaliser, d)
    return conjugate_pairs(normaliser[independent[len(checks) :]], checks)


def conjugate_pairs(rows: Array, checks: Paulis) -> tuple[Paulis, Paulis]:
    """Return Xs and Zs that span the rows, up to the checks, by symplectic Gram-Schmidt.

    Rows that are all X and then all Z give all-X Xs and all-Z Zs.
    """
    d = checks.dimension
    rest = rows.astype(np.int32)
    xs, zs = [], []

    def against(row: Array) -> Array:
        """Return the commutator of each remaining row with this one."""
        dual = np.concatenate([-row[checks.n :], row[: checks.n]])
        return np.asarray(rest[:, dual != 0] @ dual[dual != 0] % d)

    while len(rest):
        x = rest[0].copy()
        with_x = against(x)
        # The first row whose commutator with x is invertible is scaled to make that commutator 1.
        partner = int(np.flatnonzero(modular.inverses(d)[with_x])[0])
        z = (rest[partner] * modular.inverses(d)[with_x[partner]] % d).astype(np.int32)
        with_z = against(z)
        # Multiples of x and z are added to the other rows, so that those commute with both.
        rows, columns = np.ix_(np.flatnonzero(with_x | with_z), np.flatnonzero(x | z))
        change = with_z[rows] * x[columns] - with_x[rows] * z[columns]
        rest[rows, columns] = (rest[rows, columns] + change) % d
        rest = np.delete(rest, [0, partner], 0)
        xs.append(_lighten(x, checks))
        zs.append(_lighten(z, checks))
    shape = (-1, 2 * checks.n)
    return Paulis.of(d, np.reshape(xs, shape)), Paulis.of(d, np.reshape(zs, shape))


def _lighten(row: Array, checks: Paulis) -> Array:
    """Return a row (x | z) after multiplying it by checks for as long as that lowers its weight."""
    d, n = checks.dimension, checks.n
    checks_of, qudits = np.nonzero(checks.support)
    x, z = (np.outer(range(1, d), powers[checks_of, qudits]) for powers in (checks.x, checks.z))
    # A step multiplies by one power of one check. Each entry of x and z belongs to one step.
    steps = (np.arange(d - 1)[:, None] * len(checks) + checks_of).ravel()
    while len(steps):
        old_x, old_z = row[qudits], row[n + qudits]
        after = ((old_x + x) % d | (old_z + z) % d) != 0
        # This is the change in weight that each step would make. The best step is taken.
        changes = np.bincount(steps, (after - np.sign(old_x | old_z)).ravel())
        if changes.min() >= 0:
            break
        power, check = divmod(int(changes.argmin()), len(checks))
        row = (row + (power + 1) * checks.xz[check]) % d
    return row
