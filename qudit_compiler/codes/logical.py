"""This module finds a code's transversal gates from its generators, and its logical measurement.

A transversal gate acts on each qudit, or on each pair of *twins* (the qudits with one number in two
blocks), by a small matrix on the powers (x, z). The gate must map the checks to stabilizers, and
the logical operators to their wanted images. Those conditions are linear equations in the entries
of the matrices. Their solutions are then searched for the right determinants: 1 for a Clifford on
one qudit, and 0 for an entangler between twins.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import clifford_circuit, conjugate, entanglers, pauli_ops
from qudit_compiler.circuit.op import Op, inverse
from qudit_compiler.codes.bases import shifts_to_zero, turn_onto_z
from qudit_compiler.codes.encoders import Encoder, plain_encoder
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array

# At most this many solutions of the equations are tried. If there are more, they are sampled.
_TRIALS = 20_000


def transversal(
    code: StabilizerCode, logical: list[Op], swaps: Sequence[Op] = ()
) -> list[Op] | None:
    """Return the `swaps` and then a Clifford on each qudit that do `logical`, or None.

    None means that no such Cliffords were found. Past `_TRIALS` solutions, some may be missed.
    """
    d = code.d
    wanted = _wanted(code, logical)
    system, values = _equations(conjugate(code.rows, swaps), code.rows, wanted)
    local = _lightest_solution(d, system, values, np.eye(2, dtype=int), determinant=1)
    if local is None:
        return None
    ops = [op.on([q]) for q in range(code.n) for op in clifford_circuit(Paulis.of(d, local[q]))]
    return with_signs(code, [*swaps, *ops], logical)


def transversal_pairs(block: StabilizerCode, logical: list[Op]) -> list[Op] | None:
    """Return an entangler between twin qudits of two blocks, if that can do `logical`.

    Each is a Pauli on one qudit to the power of a Pauli on the other, as CSUM and CZ are. It adds
    to an operator on the first qudit one on the second, by a matrix of rank 1.
    """
    d, n, pair = block.d, block.n, block.copies(2)
    on_first = np.flatnonzero(~pair.rows.support[:, n:].any(1))
    wanted = _wanted(pair, logical)[on_first]
    on_second = Paulis.of(d, np.hstack([wanted.x[:, n:], wanted.z[:, n:]]))
    system, values = _equations(block.rows, block.rows, on_second)
    local = _lightest_solution(d, system, values, np.zeros((2, 2), int), determinant=0)
    if local is None:
        return None
    ops = [op.on((q, n + q)) for q in range(n) for op in _controlled_pauli(d, local[q])]
    return with_signs(pair, ops, logical)


def through_decoding(block: StabilizerCode, encoder: Encoder, logical: list[Op]) -> list[Op]:
    """Return gates that decode some blocks, do `logical`, and encode them again."""
    blocks = 1 + max(wire for op in logical for wire in op.wires) // block.k
    starts = range(0, blocks * block.n, block.n)
    encoding = [op.on(range(start, start + block.n)) for start in starts for op in encoder.ops]
    carriers = [start + carrier for start in starts for carrier in encoder.carriers]
    return [*inverse(encoding), *(op.on(carriers) for op in logical), *encoding]


def _equations(before: Paulis, tests: Paulis, after: Paulis) -> tuple[Array, Array]:
    """Return the equations by which the images of `before` commute with `tests` as `after` does."""
    d, commutators = before.dimension, after.commutators(tests)
    powers, duals = np.stack([before.x, before.z], 2), np.stack([-tests.z, tests.x], 2)
    # A pair of operators that share no qudit and should commute gives only the equation 0 = 0.
    i, j = np.nonzero(modular.product(before.support, tests.support.T) | commutators)
    system = (powers[i][..., None] * duals[j][:, :, None]).reshape(len(i), 4 * before.n) % d
    return system, commutators[i, j]


def _lightest_solution(
    d: int, system: Array, values: Array, idle: Array, *, determinant: int
) -> Array | None:
    """Return for each qudit a 2x2 matrix with this determinant, which solve the equations.

    Of the solutions that are tried, it takes the one in which most matrices equal `idle`. The
    result is None if the equations have no solution, or if no solution that is tried has this
    determinant.
    """
    particular = modular.express(values[None], system.T, d)
    if particular is None:
        return None
    free = modular.null_space(system, d)
    if d ** len(free) <= _TRIALS:
        mixes = modular.digits(d, len(free))
    else:
        mixes = np.random.default_rng(0).integers(d, size=(_TRIALS, len(free)))
        mixes[0] = 0
    local = ((particular + modular.product(mixes, free)) % d).reshape(len(mixes), -1, 2, 2)
    determinants = local[..., 0, 0] * local[..., 1, 1] - local[..., 0, 1] * local[..., 1, 0]
    local = local[(determinants % d == determinant).all(1)]
    return local[(local != idle).any((2, 3)).sum(1).argmin()] if len(local) else None


def _controlled_pauli(d: int, added: Array) -> list[Op]:
    """Return the gate on the wires 0 and 1 that adds (x, z) @ `added` to the Pauli on wire 1."""
    if not added.any():
        return []
    for circuit in entanglers(d)[0]:
        # Each circuit is local gates and then a CZ. Undoing the local gates leaves a controlled
        # Pauli.
        ops = circuit + inverse(circuit[:-1])
        if (conjugate(Paulis.of(d, np.eye(4, dtype=int)[::2]), ops).xz[:, 1::2] == added).all():
            return ops
    return []  # only in a dimension that is no prime, and `with_signs` then finds it missing


def measurement_basis(code: StabilizerCode) -> tuple[list[Op], Array, Array]:
    """Return gates after which the logical Zs, and some checks, are sums of the qudits' values.

    With the gates come the coefficients of the values in those checks, and in the logical Zs.
    """
    d, n = code.d, code.n
    local = np.stack([code.zs.x, code.zs.z], 2)
    used = code.zs.support
    usual = local[used][0]
    # Each qudit is read along the factor of the first logical Z that acts on it. Any other qudit is
    # read along the very first such factor.
    axes = [local[used[:, q], q][0] if used[:, q].any() else usual for q in range(n)]
    ops = turn_onto_z(d, [(int(x), int(z)) for x, z in axes])
    if conjugate(code.zs, ops).x.any():  # the logical Zs clash on some qudit
        ops = inverse(plain_encoder(code).ops)
    checks = conjugate(code.checks, ops)
    sums = checks[np.flatnonzero(~checks.x.any(1))] + conjugate(code.zs, ops)
    ops += shifts_to_zero(sums)
    return ops, sums.z[: -code.k], sums.z[-code.k :]


def _wanted(code: StabilizerCode, logical: list[Op]) -> Paulis:
    """Return what the gates `logical` must make of the code's `rows`, up to stabilizers.

    A check must stay a stabilizer, so its row is the identity.
    """
    d = code.d
    images = conjugate(Paulis.of(d, np.eye(2 * code.k, dtype=int)), logical)
    lifted = (code.xs + code.zs).combine(images.xz)
    return Paulis.of(d, 0 * code.checks.xz) + Paulis(d, lifted.xz, lifted.phase + images.phase)


def with_signs(code: StabilizerCode, ops: list[Op], logical: list[Op]) -> list[Op] | None:
    """Return the ops and a Pauli with which they do `logical`, or None if no Pauli is enough."""
    d, actual, wanted = code.d, conjugate(code.rows, ops), _wanted(code, logical)
    exponents = modular.express((actual.xz - wanted.xz) % d, code.checks.xz, d)
    if exponents is None:
        return None
    needed = (code.checks + wanted).combine(np.hstack([exponents, np.eye(len(wanted), dtype=int)]))
    # Phases are in units of pi / d, so `missing` has the power of w that each image lacks. A Pauli
    # supplies those powers by how it commutes with the images.
    missing = (needed.phase - actual.phase) // 2 % d
    pauli = modular.express(missing[None], np.hstack([-actual.z, actual.x]).T % d, d)
    return None if pauli is None else ops + pauli_ops(d, pauli[0])
