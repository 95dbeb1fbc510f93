"""This module turns what the pulses of one block did into Pauli noise before the ideal block.

A block is the native ops of one gate. The columns of the matrix B are the states of the sites'
levels that hold their values before it, and G is what it should do to those levels. The *carried
phases* D are a diagonal unitary on each site: phases that its levels have gained, and that have not
been counted as an error. They may still cancel, until a gate mixes the levels.

1. `follow` takes the states D B through the channels that ran. The unitary parts of their heaviest
   Kraus operators multiply to U, and what is not unitary in these operators multiplies to the
   damping A. All other Kraus operators become Pauli errors and leakage (see `channel_errors`).
2. `fit_carried_phases` finds the new carried phases D', for which D' G B is near to U D B.
3. `block_noise` takes the rest as the coherent error of the block, which acts on its n values:

       V = (D' G B)^dagger U D B,    with the process infidelity  1 - |tr V|^2 / n^2.

   The Pauli twirl of V and A gives each Pauli P a chance in proportion to

       p(P) = |tr(P^dagger V A)|^2 / n^2.

Coherent errors of different blocks may add up or cancel, which a twirl would hide. So V is mostly
handed on as exp(-i H), for `simulation.engines.interference`, and only A is twirled here.

A block is *fresh* if its one site is known to hold the value 0. Only the first column of V counts
then, and its twirl is the shift X^x with the chance |<x| V |0>|^2.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from qudit_compiler.algebra.pauli import pauli_weights
from qudit_compiler.circuit.gate import eigenphases
from qudit_compiler.circuit.op import When
from qudit_compiler.noise.channel_errors import ChannelErrors
from qudit_compiler.noise.noisy import Evolution, NoisyEvent, PhaseGain, UnitaryError
from qudit_compiler.pulse.channel import Channel
from qudit_compiler.support.arrays import Array, dagger, kron

Step: TypeAlias = Evolution | PhaseGain  # one thing that ran during a block

# V is handed on as a unitary if its infidelity lies between these two, and is else twirled at once.
# Below the first, its interference is neglected. Above the second, V is no small error, whereas
# interference is worked out only to leading order. V is also twirled at once if the block has a
# condition, or is compared with its gate on only some of the working levels.
_LEAST_INTERFERING, _MOST_INTERFERING = 3e-7, 0.2
_FIRST_ORDER_INFIDELITY = 1e-3  # below this, a unitary is taken to be 1 - i H
_UNUSED_VALUE_WEIGHT = 1e-5  # in the fit of D' for a fresh block, of each value other than 0
_EMPTY_OVERLAP = 1e-9  # a level with no more overlap than this has no phase to fit
_LAPLACIAN_SHIFT = 1e-6  # this makes a Laplacian that has a null vector invertible
_START_RATIO = 0.4  # the search for that null vector starts from the powers of this number
_BLAME_FACTOR = 4  # phases can explain an error of up to so many times their own infidelity


@dataclass(frozen=True, eq=False)
class IdealAction:
    """This holds what a block should do to some sites.

    Each site has `sizes` working levels, and the block is compared with its ideal gate on the
    site's first `shape` values. `before` is B and `after` is G B, with a row for each joint level
    and a column for each joint value. `level_bases` has, for each site, the basis in which its
    errors depend on its level.
    """

    sites: tuple[int, ...]
    sizes: list[int]
    shape: list[int]
    before: Array
    after: Array
    level_bases: list[Array]
    is_fresh: bool


def follow(ideal: IdealAction, carried: Sequence[Array], steps: Iterable[Step]) -> ChannelErrors:
    """Return the errors of a block's steps. Their `basis` is U D B, and their `damping` is A.

    `carried` has the diagonal of D for each site.
    """
    start = _with_phases(carried, ideal.before)
    errors = ChannelErrors(ideal.sites, ideal.sizes, start, ideal.shape, ideal.level_bases)
    for step in steps:
        by_site = step.phases if isinstance(step, Evolution) else {step.site: step.phases}
        angles = (
            by_site[site][:-1] if site in by_site else np.zeros(size)
            for site, size in zip(ideal.sites, ideal.sizes, strict=True)
        )
        phases = np.exp(1j * reduce(np.add.outer, angles).ravel())
        if isinstance(step, Evolution):
            errors.follow(step.channel, phases)
        else:
            errors.basis = phases[:, None] * errors.basis
    return errors


def fit_carried_phases(ideal: IdealAction, carried: Sequence[Array], actual: Array) -> list[Array]:
    """Return the diagonal of D' for each site, given that of D and the `actual` states U D B.

    Each level gets the phase of its overlap with the ideal states, relative to that of the site's
    level with the largest overlap. That level keeps its phase, and so does an empty one.
    """
    weights = np.ones(ideal.after.shape[1])
    if ideal.is_fresh:
        weights[1:] = _UNUSED_VALUE_WEIGHT
    overlap = ((actual * ideal.after.conj()) @ weights).reshape(ideal.sizes)
    peak = np.unravel_index(np.abs(overlap).argmax(), overlap.shape)
    fitted = []
    for axis, old in enumerate(carried):
        rows = np.moveaxis(overlap, axis, 0).reshape(len(old), -1)
        # Summing over the other sites' levels leaves each level's phase relative to the peak.
        relative = rows @ rows[peak[axis]].conj() * old[peak[axis]]
        is_occupied = np.abs(relative) > _EMPTY_OVERLAP
        fitted.append(np.where(is_occupied, np.exp(1j * np.angle(relative)), old))
    return fitted


def block_noise(
    ideal: IdealAction,
    errors: ChannelErrors,
    carried_after: Sequence[Array] | None,
    when: When,
    suspects: Iterable[tuple[str, Array]],
) -> Iterator[NoisyEvent]:
    """Add the coherent error V and the damping A to a block's `errors`, and yield them all.

    `carried_after` has the diagonal of D' for each site. If it is None, then D' = 1 and all phases
    count as an error. `suspects` has causes that V may be blamed on, each with the phases that it
    gave to one site's levels.
    """
    expected = ideal.after if carried_after is None else _with_phases(carried_after, ideal.after)
    unitary = dagger(expected) @ errors.basis
    infidelity = 1 - abs(unitary[0, 0]) ** 2 if ideal.is_fresh else _infidelity(unitary)
    cause = _likeliest_cause(infidelity, suspects)
    may_interfere = not when and ideal.shape == ideal.sizes
    if may_interfere and _LEAST_INTERFERING < infidelity < _MOST_INTERFERING:
        generator = generator_of(unitary, is_fresh=ideal.is_fresh)
        yield UnitaryError(ideal.sites, tuple(ideal.sizes), {None: generator}, cause)
        unitary, infidelity = np.eye(len(unitary)), 0
    if ideal.is_fresh:
        errors.add(cause, np.outer(np.abs(unitary[:, 0]) ** 2, np.eye(len(unitary))[0]))
    else:
        errors.add(cause, pauli_weights((unitary @ errors.damping)[None], ideal.shape))
    yield from errors.events(when, (), cause, infidelity)


def disturbance_noise(
    sites: tuple[int, ...],
    bases: Sequence[Array],
    channels: Sequence[Channel],
    when: When,
    unless: tuple[When, ...],
) -> list[NoisyEvent]:
    """Return the twirl of channels that should do nothing, for which G = D = D' = 1.

    `bases` has B for each site.
    """
    sizes = [len(basis) for basis in bases]
    start = kron(bases)
    errors = ChannelErrors(sites, sizes, start, sizes, bases)
    for channel in channels:
        errors.follow(channel)
    unitary = dagger(start) @ errors.basis
    cause = channels[-1].cause
    errors.add(cause, pauli_weights((unitary @ errors.damping)[None], sizes))
    return list(errors.events(when, unless, cause, _infidelity(unitary)))


def choose_free_phases(
    ideal: IdealAction, carried: Sequence[Array], actual: Array, free: Collection[int]
) -> list[Array]:
    """Return D for each site, where the sites in `free` get the phases that suit the block best.

    Those sites were on one level before the block, so any D describes the same state. `actual` is
    U D B for the old D. Each column of U D, times the conjugate of G entry by entry, should have
    the same phases as the others. The phases that align the columns are the null vector of a
    connection Laplacian, which one step of inverse iteration finds. Sites are aligned in turn.
    """
    chosen = list(carried)
    match = (actual @ dagger(ideal.before)) * (ideal.after @ dagger(ideal.before)).conj()
    match = match.reshape(-1, *ideal.sizes)  # by joint level after, and each site's level before
    places = [place for place, site in enumerate(ideal.sites) if site in free]
    for _ in ideal.sites:  # as many sweeps as there are sites
        for place in places:
            axis = 1 + place
            rows = np.moveaxis(match, axis, 1).reshape(len(match), ideal.sizes[place], -1).sum(2)
            links = dagger(rows) @ rows
            laplacian = np.diag(np.abs(links).sum(1) + _LAPLACIAN_SHIFT) - links
            null_vector = np.linalg.solve(laplacian, _START_RATIO ** np.arange(len(links)))
            phases = np.exp(1j * np.angle(null_vector))
            chosen[place] = chosen[place] * phases
            match = np.moveaxis(np.moveaxis(match, axis, -1) * phases, -1, axis)
    return chosen


def generator_of(unitary: Array, *, is_fresh: bool = False) -> Array:
    """Return H, with `unitary` = exp(-i H) up to a global phase.

    If `is_fresh`, that holds only on the value 0, and to first order.
    """
    # Remove the global phase, so that the unitary is near to the identity.
    near_one = unitary * np.exp(-1j * np.angle(unitary[0, 0] if is_fresh else np.trace(unitary)))
    if is_fresh:
        half = np.outer(1j * near_one[:, 0], np.eye(len(near_one))[0])
        return np.asarray(half + dagger(half))
    if _infidelity(near_one) < _FIRST_ORDER_INFIDELITY:
        return np.asarray(0.5j * (near_one - dagger(near_one)))
    phases, vectors = eigenphases(near_one)
    return np.asarray(-vectors * phases @ dagger(vectors))


def _with_phases(diagonals: Sequence[Array], states: Array) -> Array:
    """Return D times `states`, given the diagonal of D on each site."""
    return np.asarray(reduce(np.kron, diagonals)[:, None] * states)


def _infidelity(unitary: Array) -> float:
    """Return the process infidelity of a unitary that should be the identity."""
    return max(0.0, 1 - float(abs(np.trace(unitary) / len(unitary))) ** 2)


def _likeliest_cause(error: float, suspects: Iterable[tuple[str, Array]]) -> str:
    """Return the cause under which the error budget lists a coherent error of this infidelity.

    That is the suspect whose phases have the nearest infidelity, among those that are large enough
    to explain it. If none is, the pulses are to blame, and the cause is "coherent".
    """
    candidates = []
    for cause, phases in suspects:
        infidelity = 1 - abs(np.exp(1j * phases).mean()) ** 2
        if _BLAME_FACTOR * infidelity > error > 0:
            candidates.append((abs(math.log(infidelity / error)), cause))
    return min(candidates)[1] if candidates else "coherent"
