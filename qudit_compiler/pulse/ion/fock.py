"""This module evolves ions and their modes of motion together.

It works in the picture of each ion's carrier propagator U. There each step of time is a *kick*
exp(-i (k_m a_m + h.c.)) on each mode m, where k_m is a matrix on the ion's levels (see `beam`).

Each ion's states are taken in the basis in which its main force is diagonal. A *joint state* s is a
product of such states. It displaces the modes along a path beta, and gains a phase from the path's
area. With k_m summed over the ions, and sums over the steps up to t, the *closed form* is

    beta_sm(t) = -i sum of <s| k_m |s>*,    phase_s(t) = Im sum of (d beta_s) . beta_s*

All else that the kicks do is integrated in Fock space around that path. Few quanta are needed
there, however far the path goes. Fock states are added until little population reaches the edge
of the space, or until the space has its greatest size (see `Evolved.at_edge`).
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qudit_compiler.pulse.ion.beam import CarrierEvolution, so_far
from qudit_compiler.support.arrays import Array, apply, dagger, inside, kron, nearest_isometry

_FEWEST_STATES = 10  # the first space that is tried has at least so many Fock states
_MOST_AMPLITUDES = 200_000  # the space stops growing when the states have so many amplitudes
# So much population may reach the edge of the first space that is tried, and of the later ones.
_AT_FIRST_EDGE, _AT_LATER_EDGE = 3e-3, 2e-2
_CHUNK = 128  # so many steps are integrated between two looks at the edge
_HELD_SHARE = 0.998  # a coherent state fits if so much of it lies within the space
_TAYLOR_ERROR = 1e-4  # the series of a step's exponential stops before a term of this size


@dataclass(frozen=True, eq=False)
class MotionPaths:
    """This holds the closed form: each joint state's path through the phase space of the modes.

    `dressed` has each ion's evolution without the modes. Each ion has `kept` levels, of which the
    last stands for leakage.
    """

    dressed: Sequence[CarrierEvolution]
    kept: Sequence[Sequence[int]]

    @cached_property
    def bases(self) -> list[Array]:
        """Return each ion's force basis, with a row for each level and a column for each kept one.

        The force is strongest on the first column.
        """
        return [_force_basis(*each) for each in zip(self.dressed, self.kept, strict=True)]

    @cached_property
    def mean_kicks(self) -> Array:
        """Return <s| k |s> by ion, step, joint state and mode."""
        states = np.indices([len(levels) for levels in self.kept]).reshape(len(self.kept), -1)
        ions = zip(self.dressed, self.bases, states, strict=True)
        return np.array([ion.mean_kicks(basis)[:, index] for ion, basis, index in ions])

    @cached_property
    def moves(self) -> Array:
        """Return the change of beta by step, joint state and mode."""
        return np.asarray(-1j * self.mean_kicks.sum(0).conj())

    @cached_property
    def beta(self) -> Array:
        """Return the displacement in the middle of each step, by step, joint state and mode."""
        return so_far(self.moves)

    @cached_property
    def phases(self) -> Array:
        """Return the phase by the end of each step, by step and joint state."""
        return np.asarray((self.moves * self.beta.conj()).imag.sum(2).cumsum(0))


def overlaps(beta: Array, share: float = 1.0, quanta: float = 0.0) -> Array:
    """Return the factor on each coherence of two joint states when the modes are traced out.

    The modes are displaced by sqrt(share) beta, where `beta` is by joint state and mode. A thermal
    occupation of `quanta` damps the coherences further, by the whole of beta.
    """
    apart = (np.abs(beta[:, None] - beta) ** 2).sum(2)
    return np.asarray(
        np.exp(share * (1j * (beta @ dagger(beta)).imag - apart / 2) - quanta * apart)
    )


def _force_basis(dressed: CarrierEvolution, kept: Sequence[int]) -> Array:
    """Return the eigenvectors of the ion's operator that displaces the modes most.

    Other sidebands give the levels phases, which turn that operator and the states alike. The
    operator is therefore found in the picture that follows those phases.
    """
    used, size = list(kept[:-1]), len(kept) - 1

    def strongest(moments: Array) -> Array:
        # The kicks are summed up to each of at most 64 times, and split into Hermitian parts. The
        # main operator is the first principal component of those parts.
        moments = moments[..., used, :][..., used].reshape(*moments.shape[:2], -1)
        reached = (dressed.weights @ moments).cumsum(0)[:: 1 + len(moments) // 64]
        reached = reached.reshape(-1, size, size)
        parts = np.vstack([reached + dagger(reached), 1j * (reached - dagger(reached))])
        parts = parts.reshape(len(parts), -1).view(float)
        return np.reshape(
            np.linalg.eigh(parts.T @ parts)[1][:, -1].copy().view(complex), (size, size)
        )

    others = np.ones(dressed.moments.shape[2:])
    # The operator has the norm 1, so an entry below 0.3 marks a pair of levels that the main force
    # hardly joins.
    others[np.ix_(used, used)] = np.abs(strongest(dressed.moments)) < 0.3
    main = strongest(dressed.turned(so_far((dressed.sideband_gains * others).sum(2))))
    values, vectors = np.linalg.eigh(main)
    basis = np.eye(dressed.moments.shape[-1], dtype=complex)[:, kept]
    basis[used, :size] = vectors[:, np.argsort(-np.abs(values), kind="stable")]
    return basis


@dataclass(frozen=True, eq=False)
class Evolved:
    """This holds a Kraus operator for each final Fock state, from joint states to all levels.

    The operators include the share `applied` of the square of the final displacements, and the
    caller has to add the rest (see `overlaps`). `at_edge` is the population that the largest space
    still had at its edge, if that was too much, and else 0.
    """

    kraus: Array
    applied: float
    at_edge: float


def evolved(paths: MotionPaths) -> Evolved:
    """Return the evolution of the ions, with the modes starting in their ground state.

    A joint state in which any ion has leaked gets the closed form alone.
    """
    starts = kron(paths.bases)
    end = paths.moves.sum(0)
    sizes = [len(levels) for levels in paths.kept]
    columns = inside([size - 1 for size in sizes], sizes)
    space, at_edge = _Space(np.zeros(0), 1), 0.0
    state = starts[None].copy()
    # If no kick changes a level, the closed form is all that there is.
    if not all(ion.is_diagonal for ion in paths.dressed):
        quanta = (np.abs(paths.beta[:, columns]) ** 2).max((0, 1))
        count = max(1 + len(quanta), _FEWEST_STATES)
        most = _MOST_AMPLITUDES // (len(starts) * len(columns))
        for attempt in itertools.count():
            space = _Space(quanta, count)
            integrated, weights = _integrate(paths, columns, space)
            at_edge = float(weights[space.edge].sum())
            if at_edge <= (_AT_LATER_EDGE if attempt else _AT_FIRST_EDGE):
                at_edge = 0.0
            if not at_edge or count >= most:
                break
            # The next space is larger, and favours the modes that this attempt has filled.
            quanta = np.maximum(quanta, weights @ space.states)
            count = min(max(3 * count, 28), most)
        state = np.pad(state, ((0, len(integrated) - 1), (0, 0), (0, 0)))
        state[..., columns] = integrated
    # The integration followed the path, so the final displacement is still to be applied.
    scale = space.holds(end)
    for column in np.flatnonzero(scale * np.abs(end).max(1) > 1e-6):
        state[..., column] = space.displacement(scale * end[column]) @ state[..., column]
    state = nearest_isometry(state.reshape(-1, len(end))).reshape(state.shape)
    state = state.reshape(len(state), *(len(basis) for basis in paths.bases), -1)
    for axis, ion in enumerate(paths.dressed, 1):
        state = apply(ion.unitaries[-1], state, [axis])
    kraus = state.reshape(len(state), *starts.shape) * np.exp(1j * paths.phases[-1])
    return Evolved(kraus, scale**2, at_edge)


class _Space:
    """This is a truncated Fock space of `count` states.

    It has all states of up to one quantum, and then the states that displacements with these mean
    `quanta` fill most. `states` has each state's quanta by mode. A row of `ladder` has the index of
    a state, that of the state with one more quantum, the mode of that quantum, and the mode's
    quanta in the second state. `edge` marks the states that have no state above them.
    """

    def __init__(self, quanta: Array, count: int) -> None:
        modes = range(len(quanta))
        index: dict[tuple[int, ...], int] = {}
        # An entry has whether the state has several quanta, minus its weight, and the state.
        frontier = [(False, -1.0, (0,) * len(quanta))]
        while len(index) < count:
            _, weight, state = heapq.heappop(frontier)
            if state in index:
                continue
            for mode in modes:
                # This is the ratio of successive Poisson weights. The cap makes the weights fall,
                # and the 0.01 gives some weight to a mode that is not displaced.
                ratio = min(0.7, (quanta[mode] + 0.01) / (state[mode] + 1))
                heapq.heappush(frontier, (any(state), weight * ratio, _with_quanta(state, mode, 1)))
            index[state] = len(index)
        rungs = [
            (index[below], above, mode, state[mode])
            for (state, above), mode in itertools.product(index.items(), modes)
            if (below := _with_quanta(state, mode, -1)) in index
        ]
        self.states = np.array(list(index))
        self.ladder = np.array(rungs, int).reshape(-1, 4)
        self.edge = np.isin(np.arange(count), self.ladder[:, 0], invert=True)

    def holds(self, beta: Array) -> float:
        """Return the largest factor on these displacements at which their coherent states fit."""
        if not len(self.ladder):
            return 0.0
        factorials = np.vectorize(math.factorial, [float])(self.states).prod(1)
        for scale in 0.8 ** np.arange(30):
            means = np.abs(scale * beta[:, None]) ** 2
            within = np.exp(-means.sum(2)) * (means**self.states).prod(2) @ (1 / factorials)
            if within.min() > _HELD_SHARE:
                return float(scale)
        return 0.0

    def displacement(self, beta: Array) -> Array:
        """Return the operator that displaces each mode by its entry of `beta`."""
        below, above, modes, quanta = self.ladder.T
        raising = np.zeros((len(self.states),) * 2, complex)
        raising[above, below] = np.sqrt(quanta) * beta[modes]
        return np.asarray(expm(raising - dagger(raising)))


def _with_quanta(state: tuple[int, ...], mode: int, more: int) -> tuple[int, ...]:
    return (*state[:mode], state[mode] + more, *state[mode + 1 :])


def _integrate(paths: MotionPaths, columns: Array, space: _Space) -> tuple[Array, Array]:
    """Return the final states, and the weight of each Fock state when the edge was fullest.

    The states are by Fock state, joint level and column. `columns` are the joint states to evolve.
    """
    from qudit_compiler.pulse.ion.fock_steps import evolve

    ions, size = len(paths.dressed), max(len(basis) for basis in paths.bases)
    rows = inside([len(basis) for basis in paths.bases], [size] * ions)
    state = np.zeros((2, len(space.states), size**ions, len(columns)), np.float32)
    starts = kron(paths.bases)[:, columns]
    state[:, 0, rows] = starts.real, starts.imag
    joint = np.arange(size**ions).reshape([size] * ions)
    table = np.array([np.moveaxis(joint, ion, 0).reshape(size, -1) for ion in range(ions)])
    worst = np.eye(len(space.states))[0]
    for first in range(0, len(paths.beta), _CHUNK):
        span = slice(first, first + _CHUNK)
        beta = paths.beta[span, columns].astype(np.complex64)
        mean_kicks = np.ascontiguousarray(paths.mean_kicks[:, span, columns], np.complex64)
        kicks = np.zeros((ions, len(beta), beta.shape[2], size, size), np.complex64)
        for ion, dressed in enumerate(paths.dressed):
            levels = dressed.moments.shape[-1]
            kicks[ion, ..., :levels, :levels] = dressed.kicks(span)
        # On the path, a_m becomes a_m + beta_m, so the kicks also act on the levels alone. Their
        # mean is taken out, since the closed form has it.
        fields = (beta @ kicks.reshape(*kicks.shape[:3], -1)).reshape(
            *mean_kicks.shape[:3], size, size
        )
        np.einsum("...aa->...a", fields)[...] -= (mean_kicks * beta).sum(-1, keepdims=True)
        fields += dagger(fields)
        # This is a rough bound on a step's generator, which sets the order of the Taylor series.
        largest = np.sqrt((np.abs(kicks) ** 2).sum((2, 3)).max() * space.states.max()) * 3
        order = next(
            n for n in range(2, 30) if largest ** (n + 1) / math.factorial(n + 1) < _TAYLOR_ERROR
        )
        evolve(state, table, kicks, mean_kicks, fields, space.ladder, order)
        weights = (state.astype(float) ** 2).sum((0, 2, 3)) / len(columns)
        worst = max(worst, weights, key=lambda each: each[space.edge].sum())
    return (state[0] + 1j * state[1])[:, rows], worst
