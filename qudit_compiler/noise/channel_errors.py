"""This module turns a sequence of channels into Pauli errors, leakage and jumps, for the twirl.

Channels with the Kraus operators K_0, K_1, ... take the basis B of some sites' values to U B, where
U is the unitary part of K_0. Each K_i is then the error E_i = (U B)^dagger K_i B before them, with

    p(P) = sum_i |tr(P^dagger E_i)|^2 / n^2

for each Pauli P on n states, and the channels' distributions are convolved. That is the mean over
all states. But a site relaxes only if it is excited, so the chances of the jumps

    T(m -> m') = sum_i |<m'| E_i |m>|^2

between the positions m on the sites' axes are kept too, as are those of leaking from each position.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.axes import Axis, eigenstates, level_axis, pauli_moves
from qudit_compiler.algebra.pauli import fourier_matrix, pauli_weights, shifted_states
from qudit_compiler.circuit.op import When
from qudit_compiler.noise.noisy import ByLevel, Leakage, NoisyEvent, PauliNoise
from qudit_compiler.pulse.channel import Channel, act_on
from qudit_compiler.support.arrays import Array, dagger, inside, kron, nearest_isometry

NEGLIGIBLE = 1e-12  # an error whose chance is no greater than this is left out
_EVEN = 1e-8  # chances that differ by less than this do not depend on the level


class ChannelErrors:
    """This gathers the errors of channels that follow one another, by their cause.

    The sites have `sizes` working levels and `shape` values. Their `kept` levels are the working
    levels and one more, which stands for leakage. `start` is B, with a row for each joint level and
    a column for each joint value. Each site's axis is the Pauli that tells its level in its basis
    among `level_bases` (see `algebra.axes`).

    `basis` is U B for the channels so far, and `damping` is the product of their operators E_0. The
    caller still has to twirl the damping and `add` it. For each cause, `spectra` has the Fourier
    transform of p, in which a convolution is a product, and `jumps` has T.
    """

    def __init__(
        self,
        sites: tuple[int, ...],
        sizes: list[int],
        start: Array,
        shape: list[int],
        level_bases: Sequence[Array],
    ) -> None:
        self.sites, self.shape, self.kept = sites, shape, [size + 1 for size in sizes]
        self.rows = inside(sizes, self.kept)  # the working levels among the kept ones
        self.basis = start
        self.damping = np.eye(start.shape[1], dtype=complex)
        self.level_bases = [basis[:n, :n] for basis, n in zip(level_bases, shape, strict=True)]
        self.axes = tuple(map(level_axis, self.level_bases))
        self.positions = _positions(tuple(shape), self.axes)
        self.spectra: dict[str, Array] = {}
        self.jumps: dict[str, Array] = {}
        self.leaks = np.zeros((len(sites), start.shape[1]))  # from each position
        self.returns = [np.zeros(size) for size in sizes]  # to each level

    def follow(self, channel: Channel, phases: Array | None = None) -> None:
        """Add a channel that acts as D channel D^dagger.

        `phases` is the diagonal of D on the joint working levels: complex factors, and not angles.
        """
        places = [self.sites.index(site) for site in channel.sites]
        size = len(self.damping)
        state = np.zeros((math.prod(self.kept), size), complex)
        state[self.rows] = self.basis if phases is None else phases[:, None].conj() * self.basis
        images = act_on(channel.kraus, state.reshape(*self.kept, size), places)
        # Find the chance of ending on each level from each position. A site's last level is
        # leakage.
        arrivals = (np.abs(images.reshape(-1, size) @ self.positions) ** 2).reshape(images.shape)
        arrivals = arrivals.sum(0)
        for place in range(len(self.sites)):
            self.leaks[place] += arrivals.take(-1, place).reshape(-1, size).sum(0)
        shape = tuple(self.kept[place] for place in places)
        for place, landing in zip(places, _landings(channel, shape), strict=True):
            self.returns[place] += landing
        images = images.reshape(len(images), -1, size)[:, self.rows]
        # The isometry nearest to K_0 B is U B, and `errors` has the operators E_i.
        basis = nearest_isometry(images[0])
        errors = dagger(basis) @ images
        self.basis = basis if phases is None else phases[:, None] * basis
        self.damping = errors[0] @ self.damping
        if len(errors) > 1:
            chances = pauli_weights(errors[1:], self.shape)
            # The rest of the probability goes to the identity, since E_0 is twirled later.
            chances[0, 0] += 1 - chances.sum()
            self._convolve(channel.cause, chances)
            jumps = (np.abs(dagger(self.positions) @ errors[1:] @ self.positions) ** 2).sum(0)
            jumps += np.diag(1 - jumps.sum(0))
            self._chain(channel.cause, jumps)

    def add(self, cause: str, chances: Array) -> None:
        """Add Paulis that strike every state alike. `chances` has rows for x and columns for z."""
        if (total := chances.sum()) > NEGLIGIBLE:  # else every history has a jump, or has leaked
            self._convolve(cause, chances / total)
            moved = pauli_moves(tuple(self.shape), self.axes).ravel()
            jumps = np.zeros((len(chances),) * 2)
            by_move = np.bincount(moved, chances.ravel() / total, len(chances))
            # Each move m -> m + k has the same chance from every position m.
            jumps[shifted_states(tuple(self.shape)), np.arange(len(jumps))] = by_move[:, None]
            self._chain(cause, jumps)

    def _convolve(self, cause: str, chances: Array) -> None:
        dft = fourier_matrix(tuple(self.shape))
        self.spectra[cause] = self.spectra.get(cause, 1) * (dft @ chances @ dft)

    def _chain(self, cause: str, jumps: Array) -> None:
        self.jumps[cause] = jumps @ self.jumps[cause] if cause in self.jumps else jumps

    def events(
        self, when: When, unless: tuple[When, ...], main: str, coherent: float
    ) -> Iterator[NoisyEvent]:
        """Yield the Pauli noise of each cause, then returns from leakage, and then leakage.

        `coherent` is the part of the `main` cause's chance of an error that came from a unitary.
        """
        inverse_dft = fourier_matrix(tuple(self.shape)).conj()
        for cause, spectrum in self.spectra.items():
            chances = np.maximum((inverse_dft @ spectrum @ inverse_dft).real, 0)
            chances = (chances / chances.sum()).reshape(self.shape * 2)
            if 1 - chances.flat[0] > NEGLIGIBLE:
                # Index T by the move m' - m and the start m, in place of m' and m.
                by_move = self.jumps[cause][
                    shifted_states(tuple(self.shape)), np.arange(len(inverse_dft))
                ]
                share = coherent if cause == main else 0.0
                by_level = self._by_level(by_move.T)
                yield PauliNoise(self.sites, chances, cause, when, unless, share, by_level)
        for place, (site, landing) in enumerate(zip(self.sites, self.returns, strict=True)):
            if (chance := float(landing.sum())) > NEGLIGIBLE:
                basis, axis = self.level_bases[place], self.axes[place]
                overlaps = np.abs(basis @ eigenstates(len(basis), axis)) ** 2
                lands = ByLevel((site,), (axis,), landing[: len(basis)] @ overlaps / chance)
                yield Leakage(site, min(chance, 1.0), True, when, unless, lands)
        for site, leaks in zip(self.sites, np.minimum(self.leaks, 1), strict=True):
            if (chance := float(leaks.mean())) > NEGLIGIBLE:
                yield Leakage(site, chance, False, when, unless, self._by_level(leaks))

    def _by_level(self, chances: Array) -> ByLevel | None:
        """Return chances that are given by position, or None if all positions have the same."""
        is_even = np.ptp(chances, axis=0).max() < _EVEN
        return None if is_even else ByLevel(self.sites, self.axes, np.maximum(chances, 0))


@lru_cache(maxsize=256)
def _positions(shape: tuple[int, ...], axes: tuple[Axis, ...]) -> Array:
    """Return a column of amplitudes on the values for each joint position on these axes."""
    return kron(map(eigenstates, shape, axes))


@lru_cache(maxsize=2**10)
def _landings(channel: Channel, shape: tuple[int, ...]) -> list[Array]:
    """Return each site's chance to come back to each working level, if it alone has leaked."""
    chances = (np.abs(channel.kraus) ** 2).sum(0).reshape(-1, *shape)
    landings = []
    for place, size in enumerate(shape):
        # This site starts leaked, and the result is the mean over the others' working levels.
        starts = [-1 if other == place else slice(-1) for other in range(len(shape))]
        ends = chances[(slice(None), *starts)].reshape(len(chances), -1).mean(1).reshape(shape)
        landings.append(np.moveaxis(ends, place, 0).reshape(size, -1).sum(1)[:-1])
    return landings
