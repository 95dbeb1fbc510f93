"""This module finds the rotations and virtual phases that change a site's basis.

Lowering carries out a local gate by such a change, and may end in any basis that suits the next op.

Here a level is an index into the site's working levels, and a basis is a matrix whose column v is
the state that holds value v. Results are cached, since a Clifford circuit meets few distinct bases.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qudit_compiler.circuit.gate import Gate, padded
from qudit_compiler.passes.lowering.givens import (
    Angles,
    EdgeCosts,
    Edges,
    Rotation,
    best_root,
    in_angles,
    prepare,
    to_monomial,
    to_transition,
)
from qudit_compiler.support.arrays import Array, dagger, polished, wrap


@dataclass(frozen=True)
class LevelBasis:
    """This asks for a basis in which each value lies on one level.

    The first `free` values may take each other's levels. Every other value v lies on the level v.
    """

    free: int
    phases: bool = True  # whether virtual phases are to clear what is left


@dataclass(frozen=True)
class SpinBasis:
    """This asks for a basis in which the spin of two values is sigma_x of some transition.

    That spin is +1 on the first of the `values` and -1 on the second. A Mølmer–Sørensen (`ms`) gate
    needs such a basis. `costs` has what that gate would cost on each transition.
    """

    values: tuple[int, int]
    costs: EdgeCosts


# A Gate stands for exactly that basis, and None for any, which needs no pulse.
WantedBasis = LevelBasis | SpinBasis | Gate | None


@dataclass(frozen=True)
class Change:
    """A change of basis is some rotations, and then virtual phases as (level, angle in radians).

    It ends in `basis`. If a `SpinBasis` was wanted, `transition` has the two levels of its sigma_x.
    """

    rotations: tuple[Rotation, ...]
    phases: tuple[tuple[int, float], ...]
    basis: Gate
    transition: tuple[int, ...] = ()


@lru_cache(maxsize=2**16)
def change_basis(
    basis: Gate, pending: Gate | None, want: WantedBasis, edges: Edges, fresh: bool, angles: Angles
) -> Change:
    """Return the change that carries out the `pending` gate, and ends in a wanted basis.

    `edges` are the transitions that can be driven. `angles` are the rotation angles that have a
    pulse, and are empty if all have. A `fresh` site is known to be in level 0.
    """
    if (
        isinstance(want, SpinBasis)
        and not (pending or fresh)
        and (line := _sigma_x(basis, want.values, edges))
        and want.costs[edges.index(line)] <= min(want.costs) + 1
    ):
        return Change((), (), basis, line)
    size = len(basis.matrix)
    gate = np.eye(size) if pending is None else padded(pending.matrix, size)
    # In this basis, the pending gate has been carried out with no pulse at all.
    held = basis.matrix @ dagger(gate)
    transition: tuple[int, ...] = ()
    if want is None:
        return Change((), (), Gate("basis", (size,), polished(held).astype(complex)))
    if isinstance(want, SpinBasis):
        rotations, phases, after, transition = _to_spin(held, edges, want)
    else:
        exact = want.matrix if isinstance(want, Gate) else np.eye(size)
        free = want.free if isinstance(want, LevelBasis) else 0
        allowed = tuple(tuple(range(free)) if level < free else (level,) for level in range(size))
        rotations, after = to_monomial(held @ dagger(exact), edges, allowed, angles)
        # A monomial matrix has one entry in each row, whose phase a virtual phase can take away.
        entries = after.sum(1)
        phases = -np.angle(entries) if isinstance(want, Gate) or want.phases else np.zeros(size)
        after = (np.abs(after) > 0.5) * (np.exp(1j * (np.angle(entries) + phases)))[:, None] @ exact
    if fresh:
        # Only one state has to come out right. Unless it is a basis state, keep values in order.
        may_permute = isinstance(want, LevelBasis) and want.free > 0
        options = [np.eye(size), after] if may_permute else [after]
        rotations, after = min(
            ((prepare(b @ gate[:, 0], edges), b) for b in options),
            key=lambda o: len(in_angles(o[0], size, angles)[0]),
        )
        phases = np.zeros(size)
    rotations, gained = in_angles(rotations, size, angles)
    return Change(
        tuple(
            Rotation(a, b, round(theta, 12), round(float(wrap(phi)), 12))
            for a, b, theta, phi in rotations
        ),
        _fewest(phases + gained),
        Gate("basis", (size,), after.astype(complex)),
        transition,
    )


def _sigma_x(basis: Gate, values: tuple[int, int], edges: Edges) -> tuple[int, int] | None:
    """Return the transition on which the values' spin is sigma_x already, if there is one."""
    plus, minus = basis.matrix.T[list(values)].tolist()
    # This is the entry (a, b) of the spin |plus><plus| - |minus><minus|. It is 1 only for sigma_x.
    entries = (plus[a] * plus[b].conjugate() - minus[a] * minus[b].conjugate() for a, b in edges)
    return next(
        (edge for edge, entry in zip(edges, entries, strict=True) if abs(entry - 1) < 1e-11), None
    )


def _to_spin(
    held: Array, edges: Edges, want: SpinBasis
) -> tuple[list[Rotation], Array, Array, tuple[int, ...]]:
    """Return the rotations and phases that reach a `SpinBasis`, that basis, and its transition."""
    # The values' relative phase is free: chosen so that one mixture misses a level, it saves
    # a rotation or more.
    values, costs = want.values, want.costs
    rows = held[:, values].tolist()
    turns = [a / b * abs(b / a) for a, b in rows if abs(a * b) > 1e-9] or [1]
    turn = min(
        turns,
        key=lambda t: min(
            best_root([a + sign * t * b for a, b in rows], edges, costs)[0] for sign in (1, -1)
        ),
    )
    # The sum and the difference of the two values' states go onto the two levels of a transition.
    # The values themselves are then the eigenstates of its sigma_x.
    mixer = np.eye(len(held), dtype=complex)
    mixer[np.ix_(values, values)] = np.array([[1, 1], [turn, -turn]]) / np.sqrt(2)
    rotations, after = to_transition(held @ mixer, edges, costs, values)
    levels = np.abs(after[:, values]).argmax(0)
    phases = np.zeros(len(held))
    phases[levels[1]] = np.angle(after[levels[0], values[0]] / after[levels[1], values[1]])
    after = polished(np.exp(1j * phases)[:, None] * after @ dagger(mixer))
    return rotations, phases, after, tuple(levels.tolist())


@lru_cache(maxsize=2**16)
def spin_costs(basis: Gate, pending: Gate | None, edges: Edges) -> dict[tuple[int, int], int]:
    """Estimate for each pair of values how many rotations their `SpinBasis` takes."""
    held = (
        basis.matrix
        if pending is None
        else basis.matrix @ dagger(padded(pending.matrix, len(basis.matrix)))
    )
    weights, costs = (np.abs(held.T) ** 2).tolist(), {}
    for a, b in itertools.combinations(range(len(held)), 2):
        both = list(zip(weights[a], weights[b], strict=True))
        levels = tuple(level for level, (x, y) in enumerate(both) if x + y > 1e-12)
        tilted = any(abs(x - y) > 1e-12 for x, y in both)
        on_line = levels in edges or levels[::-1] in edges
        costs[a, b] = costs[b, a] = 2 * len(levels) - 3 + tilted - on_line
    return costs


def _fewest(phases: Array) -> tuple[tuple[int, float], ...]:
    """Return the same phases up to a global one, as (level, angle), on as few levels as can be."""
    # Row k has the phases relative to that of level k. The row with the most zeros wins.
    differences = wrap(phases - phases[:, None])
    best = differences[(np.abs(differences) > 1e-10).sum(1).argmin()]
    return tuple((level, round(float(p), 12)) for level, p in enumerate(best) if abs(p) > 1e-10)


@lru_cache(maxsize=2**16)
def rephased(basis: Gate, angles: tuple[float, ...]) -> Gate:
    """Return the basis after a pulse gave each value these phases beyond what was asked."""
    factors = np.exp(1j * np.array(angles + (0.0,) * (len(basis.matrix) - len(angles))))
    return Gate("basis", basis.dimensions, basis.matrix * factors)
