"""One round of syndrome extraction, with safe gate orders and optional flags."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import conjugate, to_clock
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.graph import Graph
from qudit_compiler.support.arrays import Array, fingerprints
from qudit_compiler.support.errors import InputError


@dataclass(frozen=True)
class Check:
    """How one generator is measured. The qudits of one stage may be visited in any order."""

    index: int
    stages: tuple[tuple[int, ...], ...]
    flagged: bool = False


@lru_cache(maxsize=64)
def plan_checks(code: StabilizerCode, flags: bool) -> tuple[Check, ...]:
    """All-X checks first, so that as many neighbouring gates commute as can."""
    plans = []
    for index, row in enumerate(code.measured.support):
        support = tuple(np.flatnonzero(row).tolist())
        if flags and len(support) > 2:
            plans.append(Check(index, tuple((q,) for q in _flag_order(code, index, support)), True))
        else:
            plans.append(Check(index, _hook_safe_stages(code, index, support)))
    return tuple(sorted(plans, key=lambda check: bool(code.measured.z[check.index].any())))


def measure_check(
    code: StabilizerCode, check: Check, ancillas: Sequence[int], suffix: str
) -> list[Op]:
    """F, the generator controlled by the first ancilla, F^dagger: the ancilla reads its digit."""
    d, row, ancilla = code.d, code.measured[check.index], ancillas[0]
    turns = {
        qudit: [
            do(gate, qudit) for gate in to_clock(d, int(row.x[0, qudit]), int(row.z[0, qudit]))[0]
        ]
        for stage in check.stages
        for qudit in stage
    }
    clock = conjugate(row, [op for ops in turns.values() for op in ops])
    stages = [
        [
            op
            for q in stage
            for op in (
                *turns[q],
                do(gates.cz(d, int(clock.z[0, q])), ancilla, q),
                *inverse(turns[q]),
            )
        ]
        for stage in check.stages
    ]
    if check.flagged:
        stages.insert(1, [do(gates.csum(d), *ancillas)])
        stages.insert(-1, [do(gates.csum(d, -1), *ancillas)])
    ops = [do(gates.fourier(d), ancilla), *stages[0]]
    for stage in stages[1:]:
        ops += [Op("fence", (ancilla,)), *stage]
    if clock.phase[0]:
        ops.append(do(gates.z(d, int(clock.phase[0]) // 2), ancilla))
    ops.append(do(gates.fourier(d).inverse(), ancilla))
    names = zip("sf", ancillas, strict=False)
    return ops + [
        Op("measure", (wire,), key=f"{name}{check.index}{suffix}") for name, wire in names
    ]


def _hook_safe_stages(
    code: StabilizerCode, index: int, support: tuple[int, ...]
) -> tuple[tuple[int, ...], ...]:
    """Split a plaquette so that a fault on its ancilla, halfway, does not shorten the distance.

    That fault (a hook) spreads to the two qudits still to come. It is added as one more error to
    the graph of errors, and is safe if no logical cycle through it is shorter than the distance.
    """
    row = code.measured[index]
    is_x = bool(row.x.any())
    if len(support) != 4 or not code.has_pure_checks or (is_x and row.z.any()):
        return (support,)
    checks, logicals, graph, distance = _error_graph(code, is_x)
    if graph is None or distance is None:
        return (support,)
    splits, safe = [(support[0], partner) for partner in support[1:]], []
    for pair in splits:
        powers = (row.x if is_x else row.z)[0, pair]
        hook = [own[:, pair] @ powers % code.d for own in (checks, logicals)]
        wider = graph.with_error(*hook)
        if wider and (wider.shortest_cycle(wider.ends[-1, 0]) or 0) >= distance:
            safe.append(pair)
    if len(safe) in (0, len(splits)):
        return (support,)
    return safe[0], tuple(q for q in support if q not in safe[0])


@lru_cache(maxsize=8)
def _error_graph(code: StabilizerCode, is_x: bool) -> tuple[Array, Array, Graph | None, int | None]:
    checks, logicals = (rows.z if is_x else rows.x for rows in (code.checks, code.xs + code.zs))
    graph = Graph.of_matrix(checks, logicals, code.d)
    return checks, logicals, graph, graph.distance() if graph else None


def _flag_order(code: StabilizerCode, index: int, support: tuple[int, ...]) -> tuple[int, ...]:
    """An order in which the faults that raise the flag can be told apart by their syndromes.

    After Chao and Reichardt, Phys. Rev. Lett. 121, 050502 (2018). A shift of the ancilla by a
    sets the flag to a, and leaves the rest of the generator to the power a on the data, with any
    error on the qudit where it happened.
    """
    d, n, m = code.d, code.n, len(code.checks)
    singles = code.rows.commutators(single_errors(d, n)).T.reshape(n, d * d - 1, -1)
    own = Paulis.of(d, code.measured.xz[index] * np.tile(np.eye(n, dtype=int), 2))
    factors = code.rows.commutators(own).T
    rng = np.random.default_rng(0)
    shuffles = (tuple(rng.permutation(support).tolist()) for _ in range(500))
    for order in itertools.chain([support], shuffles):
        hooks = [np.zeros((1, factors.shape[1]), int)]
        for position in range(1, len(order) - 1):
            hooks.append(factors[list(order[position + 1 :])].sum(0) + singles[order[position]])
        hooks.append(factors[[order[-1]]])
        effects = np.vstack(hooks) % d
        if len(set(fingerprints(effects))) == len(set(fingerprints(effects[:, :m]))):
            return order
    raise InputError(
        f"no order of generator {index + 1} lets one flag tell its faults apart; flags need a "
        "code of distance 3"
    )
