"""This module has the optimal control of coupled transmons by their drives alone.

The calibrations of rotations and of entanglers on fixed couplings both use it.

In the rotating frame of one frequency f0, with a complex signal z for each driven site,

    H / 2 pi = E - f0 N + sum over sites (z A + h.c.) / 2

where A lowers that site, in the dressed basis. The signals are linear in the parameters x.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qudit_compiler.pulse.pulse import sine_modes
from qudit_compiler.support.arrays import TAU, Array, dagger, inside
from qudit_compiler.support.least_squares import minimise

Slope = Callable[[], Array]  # it computes derivatives, with a first axis for the parameters
Residual = Callable[[Array], tuple[Array, Slope]]  # it gives complex residuals at some parameters


@dataclass(frozen=True, eq=False)
class Cluster:
    """A cluster is two or three coupled transmons, in their dressed basis.

    `energies` and their part `cross_kerr` are in GHz, with an axis for each site. Only the first
    `sizes` levels of the sites may be occupied.
    """

    energies: Array
    cross_kerr: Array
    drives: Array  # A for each site, at full scale
    sizes: tuple[int, ...]

    @cached_property
    def numbers(self) -> Array:
        """Return the total number of excitations N of each state."""
        return np.asarray(np.indices(self.energies.shape).sum(0).ravel())

    @cached_property
    def inputs(self) -> Array:
        """Return the indices of the states that may be occupied."""
        return inside(self.sizes, self.energies.shape)

    def lines(self, axis: int) -> Array:
        """Return the transition frequencies of one site of a pair, with the other in level 0.

        They go up to the transition out of its top occupied level.
        """
        return np.asarray(np.diff(self.energies.take(0, 1 - axis))[: self.sizes[axis]])

    @cached_property
    def partner_moves(self) -> Array:
        """Return a mask by state and input: whether the last site's level differs between them."""
        levels = np.arange(self.energies.size) % self.energies.shape[-1]
        return np.asarray(levels[:, None] != levels[self.inputs])


class Signals(NamedTuple):
    """This maps parameters x to the signals z[site, step] = x @ shapes.

    `shapes` has the axes (parameter, site, step), and `times` has each step's length in ns. The
    signals are in the rotating frame of the frequency `ghz`.
    """

    ghz: float
    times: Array
    shapes: Array

    def of(self, site: int) -> Signals:
        """Return the signals of one site alone."""
        return self._replace(shapes=self.shapes[:, site : site + 1])


def propagate(pair: Cluster, signals: Signals, x: Array) -> tuple[Array, Slope]:
    """Return the inputs' columns of U in the laboratory frame, and a function for their slopes.

    With Q_t the propagator to the middle of a step, in its eigenbasis, and g its gaps times its
    length: dU = U sum_t Q_t^dagger (-2 pi i length sinc(g) dH) Q_t.
    """
    drives = pair.drives[: signals.shapes.shape[1]]
    times = signals.times[:, None]
    half = np.tensordot(np.tensordot(x, signals.shapes, 1).T, drives / 2, 1)
    static = np.diag(pair.energies.ravel() - signals.ghz * pair.numbers)
    energies, vectors = np.linalg.eigh(static + half + dagger(half))
    turns = np.exp(-1j * np.pi * times * energies)
    into, out_of = turns[..., None] * dagger(vectors), vectors * turns[:, None]
    middles, whole = np.empty(into.shape, complex), np.eye(len(static), dtype=complex)
    for first, second, middle in zip(into, out_of, middles, strict=True):
        whole = np.dot(second, np.dot(first, whole, middle))
    whole *= np.exp(-1j * TAU * signals.ghz * times.sum() * pair.numbers)[:, None]

    def slope() -> Array:
        gaps = (energies[:, :, None] - energies[:, None]) * times[..., None]
        weights = -1j * np.pi * times[..., None] * np.sinc(gaps)
        back, reached = dagger(middles), middles[..., pair.inputs]
        total = np.zeros(1)
        for drive, shapes in zip(drives, signals.shapes.swapaxes(0, 1), strict=True):
            in_eigenbasis = dagger(vectors) @ (drive @ vectors)
            for operator, factors in (
                (in_eigenbasis, shapes),
                (dagger(in_eigenbasis), shapes.conj()),
            ):
                total = total + np.tensordot(factors, back @ (operator * weights @ reached), 1)
        return np.asarray(whole @ total)

    return whole[:, pair.inputs], slope


def strays(pair: Cluster, signals: Signals, wrong: Array) -> Residual:
    """Return the residual of the amplitudes that should be 0, which the mask `wrong` marks.

    Their squares add up to the chance of a wrong state, averaged over the inputs.
    """

    def residual(x: Array) -> tuple[Array, Slope]:
        unitary, slope = propagate(pair, signals, x)
        scale = len(pair.inputs) ** -0.5
        return scale * unitary[wrong], lambda: scale * slope()[:, wrong]

    return residual


def polish(residuals: Sequence[Residual], start: Array, goal: float) -> tuple[Array, float]:
    """Minimise the residuals, and return the parameters and their sum of squared residuals.

    A slight pull towards the start keeps the pulses tame, and is not counted in that sum.
    """
    pull = np.sqrt(goal) * np.eye(len(start))

    def problem(x: Array) -> tuple[Array, Slope]:
        values, slopes = zip(*(residual(x) for residual in residuals), strict=True)
        whole = np.concatenate(values)

        def jacobian() -> Array:
            both = np.hstack([slope() for slope in slopes]).T
            return np.vstack([both.real, both.imag, pull])

        return np.concatenate([whole.real, whole.imag, pull @ (x - start)]), jacobian

    x, error = minimise(problem, start, goal=goal, patience=4, plateau=0.7, damping=0.05)
    return x, error - goal * float((x - start) @ (x - start))


def smooth_modes(count: int, modes: int) -> Array:
    """Return envelopes that start and end flat, by mode and sample: real ones, then imaginary."""
    real = (sine_modes(count, modes) * sine_modes(count, 1)).T
    return np.vstack([real, 1j * real])
