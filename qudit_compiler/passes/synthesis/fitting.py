"""This module fits a two-qudit unitary numerically, as phase tables between local gates.

A phase table is a diagonal two-wire gate D. With k of them, and up to a global phase,

    U = (A_k x B_k) D_k ... (A_1 x B_1) D_1 (A_0 x B_0)

Synthesis tries this for small gates in which it finds no structure.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.support.arrays import TAU, Array, dagger, nearest_isometry
from qudit_compiler.support.least_squares import minimise

_Point = tuple[list[Array], Array]  # the local layers of each wire, and the tables
_EXACT = 1e-24  # the squared Frobenius distance that counts as equal


def generic_count(dimensions: tuple[int, ...], free_tables: bool) -> int:
    """Return how many tables a generic unitary needs, by counting parameters."""
    m, n = dimensions
    local = m * m + n * n - 2
    # Each further layer of local gates adds its parameters, except for its phases, which commute
    # with the table.
    gained = local - (m + n - 2)
    if free_tables:
        gained += (m - 1) * (n - 1)
    return math.ceil(((m * n) ** 2 - 1 - local) / gained)


def fewest_tables(gate: Gate, free_tables: bool) -> list[Op] | None:
    """Return ops for the gate with as few tables as a fit finds, or None if no fit converges.

    With `free_tables` the tables are fitted too. Otherwise each is CZ.

    A fit with fewer than the generic count seldom converges even where one exists, so it is tried
    only for gates that show some structure.
    """
    rng, generic = np.random.default_rng(0), generic_count(gate.dimensions, free_tables)
    m, n = gate.dimensions
    schmidt = np.linalg.svd(
        gate.matrix.reshape(m, n, m, n).swapaxes(1, 2).reshape(m * m, -1), compute_uv=False
    )
    # Two equal operator Schmidt coefficients are taken as a sign of structure.
    symmetric = np.diff(schmidt).max() > -1e-9
    # Each try is a number of tables, and how many random starts it gets.
    tries = [(2, 40)] if _may_take_two(gate) else []
    if tries or symmetric:
        tries += [(count, 100 // len(gate.matrix)) for count in range(3, min(generic, 6))]
    for count, starts in (*tries, (generic, 10), (generic + 1, 5)):
        for _ in range(starts):
            if ops := _fit(gate, count, free_tables, rng):
                return ops
    return None


def _may_take_two(gate: Gate) -> bool:
    """Return whether the gate meets a necessary condition for being made of two tables.

    With two tables, some z on the first wire before the gate commutes with some z' on the second
    after it. That is bilinear in traceless z and z', so a linear map must be singular.
    """
    m, n = gate.dimensions
    first, second = (np.eye(d * d)[1:].reshape(-1, d, d) for d in (m, n))
    first, second = (
        b - np.einsum("kii,ab->kab", b, np.eye(b.shape[1])) / b.shape[1] for b in (first, second)
    )
    before = (gate.matrix @ np.kron(first, np.eye(n)) @ dagger(gate.matrix))[:, None]
    after = np.kron(np.eye(m)[None], second)
    commutators = (before @ after - after @ before).reshape(len(first) * len(second), -1)
    return bool(np.linalg.svd(commutators, compute_uv=False)[-1] < 1e-9)


def _fit(gate: Gate, count: int, free_tables: bool, rng: np.random.Generator) -> list[Op] | None:
    """Return ops with `count` tables from one random start, or None if the fit is not exact.

    This is Levenberg-Marquardt on the group: each local factor is turned by a small generator.
    """
    m, n = gate.dimensions
    size = m * n
    layers = [nearest_isometry(rng.normal(size=(count + 1, d, d, 2)) @ [1, 1j]) for d in (m, n)]
    clock = TAU * np.outer(range(m), range(n)).ravel() / m
    tables = rng.uniform(0, TAU, (count, size)) if free_tables else np.tile(clock, (count, 1))
    bases = [_hermitian_basis(m), _hermitian_basis(n)]
    generators = np.concatenate([np.kron(bases[0], np.eye(n)), np.kron(np.eye(m)[None], bases[1])])
    entries = np.eye(size)[:, :, None] * np.eye(size)[:, None, :]
    generators = np.concatenate([generators, entries]) if free_tables else generators

    def problem(point: _Point) -> tuple[Array, Callable[[], Array]]:
        layers, tables = point
        # After the loop, `partial[k]` is the product of all gates up to the local layer k.
        partial = np.einsum("kab,kcd->kacbd", *layers).reshape(-1, size, size)
        for k in range(count):
            partial[k + 1] = partial[k + 1] * np.exp(1j * tables[k]) @ partial[k]
        rest = dagger(partial[-1]) @ gate.matrix
        # With the global phase taken out, this is 0 for an exact fit.
        rest = rest * np.exp(-1j * np.angle(np.trace(rest))) - np.eye(size)
        # To first order, a step changes only the anti-Hermitian part. The Hermitian part is of
        # second order, and its norm is one more entry of the residual.
        first_order = (rest - dagger(rest)) / 2j
        residual = np.append(
            first_order.real + first_order.imag, np.linalg.norm(rest + dagger(rest)) / 2
        )

        def jacobian() -> Array:
            turned = dagger(partial)[:, None] @ generators @ partial[:, None]
            turned[-1, m * m + n * n :] = 0  # no table follows the last layer
            return np.pad(-(turned.real + turned.imag).reshape(-1, size * size).T, [(0, 1), (0, 0)])

        return residual, jacobian

    def moved(point: _Point, step: Array) -> _Point:
        *turns, shifts = np.split(step.reshape(count + 1, -1), [m * m, m * m + n * n], axis=1)
        layers = [
            _cayley(np.tensordot(x, basis, 1)) @ layer
            for x, basis, layer in zip(turns, bases, point[0], strict=True)
        ]
        return layers, point[1] + shifts[:-1] if free_tables else point[1]

    (layers, tables), error = minimise(
        problem, (layers, tables), goal=_EXACT, patience=5, plateau=0.99, moved=moved
    )
    if error > _EXACT:
        return None
    ops: list[Op] = []
    for k in range(count + 1):
        ops += [do(Gate("U", (d,), layers[wire][k]), wire) for wire, d in enumerate((m, n))]
        if k < count:
            ops.append(do(gates.diagonal(tables[k].reshape(m, n)), 0, 1))
    return ops


def _hermitian_basis(d: int) -> Array:
    units = np.eye(d * d).reshape(-1, d, d)
    return np.asarray((units * (1 + 1j) + dagger(units) * (1 - 1j)) / 2)


def _cayley(generator: Array) -> Array:
    """Return the Cayley transform of a generator G, a unitary that is exp(i G) to second order."""
    one = np.eye(generator.shape[-1])
    return np.linalg.solve(one - 0.5j * generator, one + 0.5j * generator)
