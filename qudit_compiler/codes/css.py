"""This module recognises CSS codes, also where a Clifford on each qudit disguises one.

A CSS code has generators that are each all X or all Z. In a disguised one, such as the XZZX surface
code, each qudit has two other Paulis, or axes, that play the parts of X and Z.
"""

from __future__ import annotations

import itertools
from contextlib import suppress
from functools import lru_cache

import networkx as nx
import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.axes import axes
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.stabilizer import Gauge, StabilizerCode


def is_css(code: StabilizerCode) -> bool:
    """Return whether the group has all-X and all-Z generators, whichever were given."""
    rows, d = code.generators, code.d
    whole, *halves = (len(modular.row_reduce(part, d)[1]) for part in (rows.xz, rows.x, rows.z))
    x_parts = np.hstack([rows.x, 0 * rows.x])
    return sum(halves) == whole and modular.express(x_parts, rows.xz, d) is not None


def css_axes(code: StabilizerCode, is_z: bool) -> list[tuple[int, int]] | None:
    """Return the Pauli (x, z) on each qudit that plays the part of Z, or of X if not `is_z`.

    The result is None if no such split is found. If the code is CSS as it is given, X and Z play
    their own parts, even if its logical Zs are made of Xs. In a disguised code, the logical Zs are
    made of the Paulis that play Z where they can be.
    """
    if code.has_pure_checks or is_css(code):
        z_axis, x_axis = axes(code.d)[:2]
        return [z_axis if is_z else x_axis] * code.n
    for rows in (code.zs + code.xs + code.measured, code.measured):
        with suppress(nx.NetworkXError):
            kinds = _kinds(rows)
            # An axis of the wanted kind is best, and then one that no row uses.
            return [
                min(axes(code.d), key=lambda axis: abs(kinds.get((qudit, axis), 0.5) - is_z))
                for qudit in range(code.n)
            ]
    return None


@lru_cache(maxsize=64)
def css_form(code: StabilizerCode) -> StabilizerCode | None:
    """Return the code with the Paulis of `css_axes` turned into X and Z, or None if it has none.

    The rows keep their order, but not their phases.
    """
    d, as_x, as_z = code.d, css_axes(code, False), css_axes(code, True)
    if as_x is None or as_z is None:
        return None
    if set(zip(as_z, as_x, strict=True)) == {axes(d)[:2]}:
        return code
    # On each qudit, X^a Z^b stands for X and X^c Z^e for Z. `turned` writes operators in those two,
    # which needs the determinant a e - b c to be invertible.
    (a, b), (c, e) = np.transpose(as_x), np.transpose(as_z)
    if not (unit := modular.inverses(d)[(a * e - b * c) % d]).all():
        return None

    def turned(rows: Paulis) -> Paulis:
        return Paulis.of(d, np.hstack([(rows.x * e - rows.z * c) * unit, rows.z * a - rows.x * b]))

    redundant = turned(code.redundant) if code.redundant else code.redundant
    gauge = code.gauge
    if gauge:
        gauge = Gauge(turned(gauge.measured), gauge.products, turned(gauge.xs), turned(gauge.zs))
    return StabilizerCode(turned(code.checks), turned(code.xs), turned(code.zs), redundant, gauge)


def _kinds(rows: Paulis) -> dict[object, int]:
    """Split the rows into two kinds, which use different axes on every qudit.

    The result has 1 for each (qudit, axis) that the first row's kind uses, and 0 for the other
    kind's. NetworkXError is raised if there is no such split.
    """
    d = rows.dimension
    graph: nx.Graph[object] = nx.Graph()
    axis_of = {(k * x % d, k * z % d): (x, z) for x, z in axes(d)[::-1] for k in range(d)}
    # Each row is joined to the axes that it uses, and the axes of one qudit to each other. The two
    # colours of this graph are then the two kinds.
    for row, qudit in np.argwhere(rows.support).tolist():
        place = qudit, axis_of[rows.x[row, qudit], rows.z[row, qudit]]
        graph.add_edge(place, row)
    for qudit in range(rows.n):
        used = [(qudit, axis) for axis in axes(d) if (qudit, axis) in graph]
        graph.add_edges_from(itertools.combinations(used, 2))
    return dict(nx.bipartite.color(graph))
