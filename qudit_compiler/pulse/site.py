"""This module holds one site's physics, in the form that both platforms share.

Calibration and simulation both start from a `SiteModel`. Times are in ns, rates in 1/ns, and
energies in GHz.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from qudit_compiler.support.arrays import Array

CAUSES = ("relaxation", "dephasing")  # the two parts of a `Decay`, as the error budget names them


@dataclass(frozen=True, eq=False)
class Decay:
    """This is Lindblad decay: a jump |j><k| at each rate `jumps[j, k]`, and pure dephasing."""

    jumps: Array
    dephasing: Array  # the rate at which each coherence decays, beyond what the jumps cause

    def only(self, cause: str) -> Decay:
        """Return the part of the decay that is due to one of the `CAUSES`."""
        return Decay(self.jumps * (cause == "relaxation"), self.dephasing * (cause == "dephasing"))

    def generator(self) -> Array:
        """Return the Lindblad generator L[j, k, j', k'], with d rho / dt = L rho."""
        size, loss = len(self.jumps), self.jumps.sum(0)
        rates = -self.dephasing - np.add.outer(loss, loss) / 2
        generator = np.diag(rates.ravel()).reshape((size,) * 4)
        # This view has the entries that move population from level k to level j.
        np.einsum("jjkk->jk", generator)[...] += self.jumps
        return generator

    def error_rate(self, levels: Iterable[int]) -> float:
        """Return the rate at which a wire that waits in these levels loses process fidelity."""
        used = list(levels)
        return float(self.jumps.sum(0)[used].mean() + self.dephasing[np.ix_(used, used)].mean())

    def operators(self) -> list[Array]:
        """Return the same decay as a list of Lindblad operators."""
        identity = np.eye(len(self.jumps))
        jumps = [
            np.sqrt(self.jumps[j, k]) * np.outer(identity[j], identity[k])
            for j, k in np.argwhere(self.jumps)
        ]
        return jumps + [np.diag(values) for values in noise_modes(self.dephasing)]


def points_at(squares: Array, least: float = 0.0) -> Array:
    """Return a point x_k for each level as a row, with x_0 = 0 and |x_j - x_k|^2 = `squares`.

    This is classical multidimensional scaling, and is exact if such points exist. The columns are
    principal axes, the widest first. A squared spread along an axis that is below `least` is raised
    to `least`.
    """
    contrasts = helmert(len(squares))
    values, vectors = np.linalg.eigh(-contrasts @ squares @ contrasts.T / 2)
    points = (contrasts.T @ vectors * np.sqrt(np.maximum(values, least)))[:, ::-1]
    return np.asarray(points - points[0])


def noise_modes(squares: Array) -> Array:
    """Return independent noise modes that together dephase levels j and k by `squares[j, k]`.

    They are rows v, the strongest first, and the sum over them of (v_j - v_k)^2 / 2 is `squares`.
    That holds only if `squares` has the squared distances between some points (see `points_at`).
    """
    modes = np.sqrt(2) * points_at(squares).T
    return np.asarray(modes[np.abs(modes).max(1) > 1e-6 * np.abs(modes).max()])


def quadratures(drive: Array) -> Array:
    """Return the two operators that an envelope's real and imaginary parts multiply in H / 2 pi."""
    return np.array([(drive + drive.T) / 2, 0.5j * (drive - drive.T)])


@dataclass(frozen=True, eq=False)
class SiteModel:
    """This holds a site's Hamiltonian and its decay. For an envelope w at the frequency f,

        H / 2 pi = diag(energies) + (w e^(i (2 pi f t + phase)) drive + h.c.) / 2

    Each level has a `charge`, such as a transmon's number of excitations, and the drive lowers it
    by one. So H is constant within a sample in the rotating frame of f times the charge.

    A program may use the first `usable` levels, and the model has at least one more. In a rotation,
    |w| may be at most `amplitude_limit`. The matrix `drive` is real.
    """

    energies: Array
    charge: Array
    drive: Array
    decay: Decay
    usable: int
    amplitude_limit: float = 1.0

    @cached_property
    def quadratures(self) -> Array:
        return quadratures(self.drive)

    def oriented(self, levels: tuple[int, ...]) -> tuple[int, int]:
        """Return a transition's two levels, with the one of lower charge first."""
        low, high = sorted(levels, key=self.charge.__getitem__)
        return low, high

    def detuned(self, ghz: float) -> SiteModel:
        """Return the model with the frequency of every driven transition raised by `ghz`."""
        return replace(self, energies=self.energies + ghz * self.charge)
