"""This module is the default solver of the Lindblad equation for a pulse.

The Hamiltonian is constant within each step of a `Drive`, so each step's propagator is exact. Decay
acts between groups of steps. Times are in ns, and energies in GHz.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import expm

from qudit_compiler.pulse.site import Decay
from qudit_compiler.support.arrays import TAU, Array, dagger


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive is a Hamiltonian that is constant in steps of `dt` ns. In step t,

        H / 2 pi = diag(static) + sum_k samples[k, t] operators[k]

    This is in a rotating frame. The samples are real, and the operators Hermitian.

    `shape` has each site's number of levels. `labels` has a number for each basis state that H
    conserves, such as its excitations. Every jump lowers it by the same amount on both sides of the
    density matrix. Where nothing is conserved, all labels are equal.

    The first site is the most significant in a basis state's index.
    """

    shape: tuple[int, ...]
    static: Array
    operators: Array
    samples: Array
    dt: float
    labels: Array

    @cached_property
    def steps(self) -> Array:
        """Return each step's exact propagator, with the shape (steps, states, states)."""
        size = len(self.static)
        steps = np.zeros((self.samples.shape[1], size, size), complex)
        for label in np.unique(self.labels):
            states = np.flatnonzero(self.labels == label)
            block = np.tensordot(self.samples.T, self.operators[:, states[:, None], states], 1)
            steps[:, states[:, None], states] = evolve(
                block + np.diag(self.static[states]), self.dt
            )
        return steps


# A solver takes a drive, each site's decay and some basis states. It returns S[j, k, a, b], the
# density matrix that |a><b| becomes, for a and b among those states.
Solver = Callable[[Drive, Sequence[Decay], Array], Array]


def evolve(hamiltonians: Array, dt: float) -> Array:
    """Return exp(-2 pi i H dt) for each Hermitian matrix H of a stack."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    return np.asarray(vectors * np.exp(-1j * TAU * dt * energies)[..., None, :] @ dagger(vectors))


def product(steps: Array) -> Array:
    """Return the time-ordered product of matrices, where time is the third axis from the end.

    Neighbours are multiplied in pairs, so that each pass is one batched product and halves the
    stack.
    """
    while steps.shape[-3] > 1:
        paired = steps[..., 1::2, :, :] @ steps[..., :-1:2, :, :]
        odd = steps.shape[-3] % 2
        steps = np.concatenate([paired, steps[..., -1:, :, :]], -3) if odd else paired
    return steps[..., 0, :, :]


def solve(drive: Drive, decays: Sequence[Decay], inputs: Array, splits: int = 40) -> Array:
    """Return S[j, k, a, b], the density matrix that |a><b| becomes, for a and b among `inputs`.

    The method is Strang splitting. The steps are multiplied into at most `splits` chunks, and the
    decay of each chunk's time acts half before it and half after it. A drive that conserves nothing
    must have at most two sites.

    Entries of the density matrix mix only with those whose two labels differ by as much, so a
    gate on two five-level transmons works on at most 85 of its 625 entries at a time, and
    Hermiticity gives the negative differences.
    """
    count, size = drive.steps.shape[:2]
    stride = math.ceil(count / splits)
    padding = np.broadcast_to(np.eye(size), (-count % stride, size, size))
    chunks = product(np.concatenate([drive.steps, padding]).reshape(-1, stride, size, size))
    lengths = np.diff(np.minimum(np.arange(len(chunks) + 1) * stride, count)) * drive.dt
    # The decay between two chunks lasts half of each one's time.
    waits = (np.append(lengths, 0) + np.append(0, lengths)) / 2
    maps = {
        wait: [decay_map(decay, wait).reshape(decay.jumps.size, -1) for decay in decays]
        for wait in set(waits)
    }
    if len(drive.shape) > 1 and not np.ptp(drive.labels):
        return _unconserved(drive.shape, chunks, [maps[wait] for wait in waits], inputs)
    digits = np.indices(drive.shape).reshape(len(drive.shape), -1)
    reachable = drive.labels <= drive.labels[inputs].max()
    # `gaps[j, k]` is the difference of two states' labels, or -1 if no input reaches one of them.
    gaps = np.where(
        np.outer(reachable, reachable), np.subtract.outer(drive.labels, drive.labels), -1
    )
    result = np.zeros((size, size, len(inputs), len(inputs)), complex)
    for gap in np.unique(gaps[gaps >= 0]):
        j, k = np.nonzero(gaps == gap)
        a, b = np.nonzero(gaps[np.ix_(inputs, inputs)] == gap)
        pairs = [d[j] * n + d[k] for d, n in zip(digits, drive.shape, strict=True)]
        fading = {
            wait: reduce(
                np.multiply,
                (m.take(p, 0).take(p, 1) for m, p in zip(site_maps, pairs, strict=True)),
            )
            for wait, site_maps in maps.items()
        }
        state = fading[waits[0]] @ ((j[:, None] == inputs[a]) & (k[:, None] == inputs[b])) + 0j
        # On the entries (j, k) of this block, U rho U^dagger has the matrix U[j, j'] U*[k, k'].
        kets, bras = j[:, None] * size + j, k[:, None] * size + k
        for chunk, wait in zip(chunks, waits[1:], strict=True):
            state = chunk.take(kets) * chunk.conj().take(bras) @ state
            state = (fading[wait] @ state.view(float)).view(complex)  # decay is real
        result[k[:, None], j[:, None], b, a] = state.conj()
        result[j[:, None], k[:, None], a, b] = state
    return result


def solve_roughly(drive: Drive, decays: Sequence[Decay], inputs: Array) -> Array:
    """Solve to about two digits of the error, which is enough for the shares of an error budget."""
    return solve(drive, decays, inputs, splits=10)


def _unconserved(
    shape: tuple[int, ...], chunks: Array, decays: list[list[Array]], inputs: Array
) -> Array:
    """Do the work of `solve` for two sites on which nothing is conserved.

    With no blocks, it is quicker to multiply each density matrix from both sides.
    """
    m, n = shape
    size = len(chunks[0])
    a, b = np.triu_indices(len(inputs))
    state = np.zeros((size, size, len(a)), complex)
    state[inputs[a], inputs[b], range(len(a))] = 1
    for index, (first, second) in enumerate(decays):
        by_site = np.ascontiguousarray(state.reshape(m, n, m, n, -1).swapaxes(1, 2)).view(float)
        faded = second @ (first @ by_site.reshape(m * m, -1)).reshape(m * m, n * n, -1)
        state = faded.view(complex).reshape(m, m, n, n, -1).swapaxes(1, 2).reshape(state.shape)
        if index < len(chunks):
            from_left = (chunks[index] @ state.reshape(size, -1)).reshape(state.shape)
            state = chunks[index].conj() @ from_left
    result = np.zeros((size, size, len(inputs), len(inputs)), complex)
    result[..., b, a] = state.conj().swapaxes(0, 1)
    result[..., a, b] = state
    return result


def decay_map(decay: Decay, time: float) -> Array:
    """Return the superoperator S[j, k, a, b] of decay alone, over `time` ns."""
    size = len(decay.jumps)
    return np.asarray(expm(time * decay.generator().reshape(size**2, -1))).reshape((size,) * 4)
