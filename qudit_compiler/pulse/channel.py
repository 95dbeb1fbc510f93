"""This module holds quantum channels as Kraus operators, and derives them from a drive.

A pulse is integrated on all the levels of its sites' models, but its channel is stated only on
their *kept* levels. Those are a site's working levels, which the program uses, and one more that
stands for all leakage. The noise model is built from these channels.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from qudit_compiler.pulse.site import CAUSES, Decay, SiteModel
from qudit_compiler.pulse.solver import Drive, Solver, decay_map, product, solve
from qudit_compiler.support.arrays import TAU, Array, dagger, inside

COUPLING = "fixed coupling"  # the cause of what an always-on coupling does during a drive
_MIXED = 5e-3  # the share of a level's population that a permutation may send elsewhere
_NEGLIGIBLE = 1e-13  # the weight of a Kraus operator that is dropped
_MOST_UNBLOCKED = 64  # a Choi matrix of up to so many rows is diagonalised whole


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel is a set of Kraus operators on the kept levels of its sites (see `OpenSystem`).

    `kraus` has the shape (operators, states, states), with the operator of the greatest norm first.
    The first of the `sites` is the most significant in a state's index, and they need not ascend.
    `cause` names the kind of error, for the error budget.
    """

    sites: tuple[int, ...]
    kraus: Array
    cause: str = "gate"

    @property
    def is_stray(self) -> bool:
        """Return whether the channel is a side effect of plays, and no part of their gate."""
        return self.cause in ("crosstalk", COUPLING)

    def permutations(self, sizes: Sequence[int]) -> list[tuple[int, ...]] | None:
        """Return the level to which the channel takes each working level of each site.

        Levels are given by their indices among the working ones, and `sizes` has each site's number
        of those. Only the first Kraus operator counts. Return None if it mixes levels by more than
        `_MIXED`, or if one site's permutation depends on another site's level.
        """
        working = inside(sizes, [size + 1 for size in sizes])
        weights = np.abs(self.kraus[0][np.ix_(working, working)]) ** 2
        if (weights.max(0) < (1 - _MIXED) * weights.sum(0)).any():
            return None
        images = np.where(weights.any(0), weights.argmax(0), np.arange(len(weights)))
        permutations = []
        for axis, site_images in enumerate(np.unravel_index(images, sizes)):
            rows = np.moveaxis(site_images.reshape(sizes), axis, 0).reshape(sizes[axis], -1)
            if (rows != rows[:, :1]).any():
                return None
            permutations.append(tuple(rows[:, 0].tolist()))
        return permutations

    def turned(self, phases: Mapping[int, Array]) -> Channel:
        """Return the channel with the Kraus operators D K D^dagger, for D = exp(i phases)."""
        turn = np.exp(1j * reduce(np.add.outer, (phases[site] for site in self.sites)).ravel())
        return Channel(self.sites, self.kraus * np.outer(turn, turn.conj()), self.cause)


@dataclass(frozen=True, eq=False)
class OpenSystem:
    """This holds the sites' models on which pulses are simulated, and the rotating frame.

    A site keeps its working `levels` and one more that stands for all the others. Channels are
    given in the rotating frame of the control frames: level k turns at `reference[site][k]`. That
    is the energy in GHz that their frequencies give it, which a drifted device no longer has. `dt`
    is the length of a sample in ns.

    `noise` is "all", "none", or "split". The last gives one channel for each cause of error, which
    the error budget needs.
    """

    models: Mapping[int, SiteModel]
    reference: Mapping[int, Array]
    levels: Mapping[int, tuple[int, ...]]
    dt: float
    noise: str = "all"
    solver: Solver = solve

    def kept(self, site: int) -> list[int]:
        """Return the site's working levels, and then the lowest other one, for leakage.

        A site that is not in the program has level 0 as its only working level.
        """
        used = self.levels.get(site, (0,))
        return [*used, min(set(range(len(used) + 1)) - set(used))]

    def on_kept(self, site: int, phases: Mapping[int, float]) -> Array:
        """Return the phases of the kept levels as an array, with 0 for each that is not given."""
        return np.array([phases.get(level, 0.0) for level in self.kept(site)])

    def drift(self, site: int, time: float) -> Array:
        """Return the phases that a drifted site's kept levels gain in `time` ns of waiting."""
        offsets = self.models[site].energies - self.reference[site]
        return np.asarray(-TAU * time * offsets[self.kept(site)])

    def decayed(self, site: int, time: float) -> list[Channel]:
        """Return the channels of a site's decay during `time` ns. There are none without noise."""
        kept = self.kept(site)
        channels = []
        for cause, (decay,) in self._decays((site,)):
            fading = decay_map(decay, time)[:, :, kept][:, :, :, kept]
            channels.append(Channel((site,), self.kraus((site,), fading), cause))
        return channels

    def driven(
        self, sites: tuple[int, ...], drive: Drive, turning: Sequence[Array]
    ) -> list[Channel]:
        """Integrate a drive on some sites, and return its channels, to be applied in turn.

        `turning` has each site's energies of the rotating frame in which `drive` is written.
        """
        inputs = self.inputs(sites)
        offsets = (
            self.reference[site] - energies for site, energies in zip(sites, turning, strict=True)
        )
        time = drive.samples.shape[1] * drive.dt
        turn = np.exp(1j * TAU * time * reduce(np.add.outer, offsets).ravel())
        channels = []
        if self.noise != "all":
            unitary = (turn[:, None] * product(drive.steps))[:, inputs]
            channels.append(Channel(sites, self.folded(sites, unitary), "coherent"))
        for cause, decays in self._decays(sites):
            final = (
                self.solver(drive, decays, inputs) * np.outer(turn, turn.conj())[..., None, None]
            )
            kraus = self.kraus(sites, final)
            if self.noise == "split":  # what this cause adds, after the coherent evolution
                kraus = kraus @ dagger(channels[0].kraus[0])
            channels.append(Channel(sites, kraus, cause))
        return channels

    def inputs(self, sites: tuple[int, ...]) -> Array:
        """Return the indices of the products of kept levels among all the sites' basis states."""
        shape = [len(self.models[site].energies) for site in sites]
        return np.ravel_multi_index(np.ix_(*map(self.kept, sites)), shape).ravel()

    def folded(self, sites: tuple[int, ...], operator: Array) -> Array:
        """Return Kraus operators on the kept levels, from one or more whose rows span all levels.

        What ends outside a site's kept levels is moved to the last of them, which stands for
        leakage.
        """
        folds = reduce(_kron_all, map(self._folds, sites))
        parts = folds @ operator[..., None, :, :]
        return heaviest_first(parts.reshape(-1, *parts.shape[-2:]))

    def _decays(self, sites: tuple[int, ...]) -> list[tuple[str, list[Decay]]]:
        """Return each cause that gets a channel, with the sites' decay from that cause."""
        decays = [self.models[site].decay for site in sites]
        if self.noise == "split":
            return [(cause, [decay.only(cause) for decay in decays]) for cause in CAUSES]
        return [("gate", decays)] if self.noise == "all" else []

    def _folds(self, site: int) -> Array:
        """Return Kraus operators that preserve the kept levels, and move others to the last."""
        kept, identity = self.kept(site), np.eye(len(self.models[site].energies))
        last = np.eye(len(kept))[-1]
        return np.array(
            [identity[kept], *(np.outer(last, row) for row in np.delete(identity, kept, 0))]
        )

    def kraus(self, sites: tuple[int, ...], final: Array) -> Array:
        """Return the Kraus operators on the kept levels of an evolution that has been integrated.

        `final[:, :, a, b]` is what |a><b| of the kept levels becomes, as a matrix on all levels.
        """
        size = final.shape[-1]
        choi = np.zeros((size,) * 4, complex)
        for fold in reduce(_kron_all, map(self._folds, sites)):
            rows, levels = np.nonzero(fold)
            # A fold only relabels levels, so applying it is a matter of indexing.
            choi[np.ix_(rows, rows)] += final[np.ix_(levels, levels)]
        return kraus_of(choi.transpose(0, 2, 1, 3).reshape(size * size, -1)).reshape(-1, size, size)


def act_on(kraus: Array, states: Array, axes: Sequence[int]) -> Array:
    """Apply each Kraus operator to some axes of a tensor, and stack the results on a first axis."""
    if list(axes) == list(range(states.ndim - 1)):
        return (kraus @ states.reshape(kraus.shape[1], -1)).reshape(-1, *states.shape)
    sizes = [states.shape[axis] for axis in axes]
    images = np.tensordot(kraus.reshape(-1, *sizes, *sizes), states, (range(-len(axes), 0), axes))
    return np.moveaxis(images, range(1, 1 + len(axes)), [1 + axis for axis in axes])


def superoperator(kraus: Array) -> Array:
    """Return the superoperator S[j, k, a, b], the sum over the operators of K[j, a] K*[k, b]."""
    return np.tensordot(kraus, kraus.conj(), (0, 0)).transpose(0, 2, 1, 3)


def diagonal_channel(sites: tuple[int, ...], angles: Array, cause: str = "coherent") -> Channel:
    """Return the unitary channel diag(exp(i angles))."""
    return Channel(sites, np.diag(np.exp(1j * angles.ravel()))[None], cause)


def kraus_of(choi: Array) -> Array:
    """Return rows v such that `choi` is the sum of v v^dagger, with the greatest norm first.

    Each row is a flattened Kraus operator. A large matrix is diagonalised block by block.
    """
    blocks = np.zeros(len(choi), int)
    if len(choi) > _MOST_UNBLOCKED:
        blocks = connected_components(csr_array(choi != 0), directed=False)[1]
    order, sizes = np.argsort(blocks, kind="stable"), np.bincount(blocks)
    parts = []
    for size in sorted(set(sizes.tolist())):  # all blocks of one size at once
        indices = order[sizes[blocks[order]] == size].reshape(-1, size)
        weights, vectors = np.linalg.eigh(choi[indices[:, :, None], indices[:, None]])
        block, column = np.nonzero(weights > _NEGLIGIBLE * math.sqrt(len(choi)))
        parts.append(np.zeros((len(block), len(choi)), complex))
        rows = vectors[block, :, column] * np.sqrt(weights[block, column, None])
        np.put_along_axis(parts[-1], indices[block], rows, 1)
    return heaviest_first(np.vstack(parts))


def heaviest_first(kraus: Array) -> Array:
    """Sort Kraus operators by their weight, the squared norm, and drop the negligible ones."""
    weights = (np.abs(kraus) ** 2).reshape(len(kraus), -1).sum(1)
    order = np.argsort(-weights, kind="stable")
    return np.asarray(kraus[order[weights[order] > _NEGLIGIBLE]])


def _kron_all(first: Array, second: Array) -> Array:
    """Return the Kronecker product of each matrix of one stack with each of the other."""
    rows = first.shape[1] * second.shape[1]
    return np.asarray(np.einsum("aij,bkl->abikjl", first, second)).reshape(
        len(first) * len(second), rows, -1
    )
