"""This module builds a subsystem code from its gauge generators (Poulin, PRL 95, 230504, 2005).

The stabilizers are the centre of the gauge group, and the bare logical operators commute with all
of it. A round measures the generators g_1, g_2, ... in turn. The sum of their records with the
coefficients e is the value of the product of the g_i^(e_i) if, for every j,

    the sum over i < j of e_i [g_i, g_j] = 0 mod d,

since no measurement then disturbs what the earlier ones have found (Suchara, Bravyi and Terhal,
J. Phys. A 44, 155301, 2011). A stabilizer that is no such product is measured by itself.
"""

from __future__ import annotations

from dataclasses import replace

import networkx as nx
import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.stabilizer import (
    Gauge,
    StabilizerCode,
    check_dimension,
    check_logicals,
    check_order,
    conjugate_pairs,
    find_logicals,
    make_code,
    named,
)
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice


def subsystem_code(gauge: Paulis, stabilizers: Paulis | None = None) -> StabilizerCode:
    """Return the code of some gauge generators, and of any stabilizers that are listed too."""
    d = check_dimension(gauge.dimension)
    listed = stabilizers or gauge[:0]
    limits.within("the number of qudits", gauge.n, limits.CODE_QUDITS, least=1)
    if not gauge.commutators(gauge).any():
        notice("the gauge operators all commute, so they are the generators of a stabilizer code")
        return make_code(listed + gauge)
    if not modular.is_prime(d):
        raise InputError(f"a subsystem code needs a prime dimension, not {d}")
    check_order("gauge operator", gauge)
    check_order("stabilizer", listed)
    clashing = np.flatnonzero(listed.commutators(gauge + listed).any(1))
    if len(clashing):
        row = clashing[0]
        raise InputError(
            f"{named('stabilizer', listed, row)} does not commute with all the other operators"
        )
    gauge = gauge[np.flatnonzero(gauge.support.any(1))]  # an identity has nothing to measure
    measured, products = _round(gauge[_in_commuting_sets(gauge)], listed)
    checks = measured.combine(products)
    if not len(checks):
        raise InputError("these gauge operators leave no stabilizer, so the code detects no error")
    _check_phases(listed, checks)
    group = checks + measured
    independent = modular.independent_rows(group.xz, d)
    # The other independent rows are paired into gauge Xs and Zs. Each is multiplied by checks where
    # that lowers its weight.
    gauge_xs, gauge_zs = conjugate_pairs(group.xz[independent[len(checks) :]], checks)
    if len(checks) + len(gauge_xs) == gauge.n:
        raise InputError("these gauge operators leave no logical qudit")
    xs, zs = find_logicals(checks, checks + gauge_xs + gauge_zs)
    return StabilizerCode(checks, xs, zs, gauge=Gauge(measured, products, gauge_xs, gauge_zs))


def with_logicals(code: StabilizerCode, xs: Paulis | None, zs: Paulis | None) -> StabilizerCode:
    """Return a subsystem code with the user's logical operators, which must be bare ones."""
    if xs is None or zs is None or len(xs) != code.k or len(zs) != code.k:
        raise InputError(
            f"the code has k = {code.k}: give {code.k} logical_x and {code.k} logical_z, or neither"
        )
    # The identity matrix asks for Z_i X_i = w X_i Z_i, and for all other pairs to commute.
    check_logicals(code.measured, xs, zs, np.eye(code.k))
    return replace(code, xs=xs, zs=zs)


def _in_commuting_sets(gauge: Paulis) -> Array:
    """Return an order of the generators by sets that commute, such as all X and then all Z."""
    graph = nx.from_numpy_array(gauge.commutators(gauge) != 0)
    if nx.is_bipartite(graph):
        has_z = np.asarray(gauge.z.any(1))
        set_of: dict[int, int] = {}
        for part in nx.connected_components(graph):
            # Each connected part is split in two, from a generator with no Z if there is one.
            first = min(part, key=lambda row: (has_z[row], row))
            steps = nx.single_source_shortest_path_length(graph, first)
            set_of |= {row: count % 2 for row, count in steps.items()}
    else:
        set_of = nx.greedy_color(graph, lambda graph, _: sorted(graph))
    return np.argsort([set_of[row] for row in range(len(gauge))], kind="stable")


def _round(gauge: Paulis, listed: Paulis) -> tuple[Paulis, Array]:
    """Return the operators that a round measures, and the independent stabilizers as products.

    The second result has a row for each stabilizer, with the power of each measured operator in it.
    """
    d, commutators = gauge.dimension, gauge.commutators(gauge)
    # The first equations make a product commute with every generator. The triangular ones are the
    # condition in the module's docstring.
    products = modular.null_space(np.vstack([commutators.T, np.triu(commutators).T]), d)
    products = products[np.argsort(np.count_nonzero(products, axis=1), kind="stable")]
    centre = modular.product(modular.null_space(commutators.T, d), gauge.xz)
    candidates = gauge.combine(products) + listed + Paulis.of(d, centre)
    # Earlier candidates are preferred, so a stabilizer is measured directly only if the gauge
    # operators' records do not give it.
    kept = np.array(modular.independent_rows(candidates.xz, d), int)
    direct = kept[kept >= len(products)]
    if len(unlisted := direct[direct >= len(products) + len(listed)]):
        notice(
            f"{len(unlisted)} stabilizers cannot be worked out from one measurement of each gauge "
            "operator, so a round measures them too"
        )
    inferred = np.pad(products[kept[kept < len(products)]], ((0, 0), (0, len(direct))))
    alone = np.eye(len(direct), len(gauge) + len(direct), len(gauge), dtype=int)
    return gauge + candidates[direct], np.vstack([inferred, alone])


def _check_phases(listed: Paulis, checks: Paulis) -> None:
    """Refuse a listed stabilizer whose phase differs from the one that the checks imply."""
    powers = modular.express(listed.xz, checks.xz, checks.dimension)
    assert powers is not None  # the checks span the centre
    wrong_rows = np.flatnonzero(checks.combine(powers).phase != listed.phase)
    if len(wrong_rows):
        row = wrong_rows[0]
        raise InputError(
            f"{named('stabilizer', listed, row)} is a product of the other operators but for its "
            "phase; leave it out, or give one of its factors that phase"
        )
