"""This module holds the Hamiltonian of two transmons under flux and coupler pulses.

The calibration of a tunable coupler's entangler works on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.solver import Drive
from qudit_compiler.support.arrays import Array


@dataclass(frozen=True)
class Pair:
    """A pair is two transmons a and b with a tunable coupler. All its values are in GHz.

        H / 2 pi = E_a + E_b + zz n_a n_b - f_a u_a n_a - f_b u_b n_b + g u (a^dagger b + h.c.)

    Here f is `max_flux` and g is `max_coupling`. The signals u_a, u_b and u are shares of full
    scale.
    """

    models: tuple[SiteModel, SiteModel]
    max_flux: tuple[float, float]
    max_coupling: float
    zz: float

    @property
    def mean_frequency(self) -> float:
        return float(self.models[0].energies[1] + self.models[1].energies[1]) / 2

    def drive(self, samples: Array, dt: float) -> Drive:
        """Return H in the rotating frame of the mean frequency.

        `samples` has the rows u_a, u_b and u, and each sample lasts `dt` ns.
        """
        first, second = self.models
        shape = len(first.charge), len(second.charge)
        a, b = np.indices(shape).reshape(2, -1)
        static = (
            first.energies[a] + second.energies[b] + self.zz * a * b - self.mean_frequency * (a + b)
        )
        operators = [-self.max_flux[0] * np.diag(a), -self.max_flux[1] * np.diag(b)]
        operators.append(self.max_coupling * exchange(*shape))
        return Drive(shape, static, np.array(operators), samples, dt, a + b)


def lowering(size: int) -> Array:
    """Return the lowering operator a of an oscillator with so many levels."""
    return np.diag(np.sqrt(np.arange(1, size)), 1)


def exchange(first: int, second: int) -> Array:
    """Return a^dagger b + a b^dagger for two oscillators with these numbers of levels."""
    hop = np.kron(lowering(first).T, lowering(second))
    return np.asarray(hop + hop.T)


def local_fit(amplitudes: Array, table: Array) -> tuple[float, list[Array]]:
    """Return a gate's process infidelity after the best phases on each site, and those phases.

    `amplitudes` is the gate's diagonal, and `table` has the wanted angles. Both have an axis for
    each of the two sites.
    """
    actual = amplitudes * np.exp(-1j * table)
    second = -np.angle(actual[0])
    # Each site's best phases are exact given the other's, so the two are improved in turn.
    for _ in range(3):
        first = -np.angle(actual @ np.exp(1j * second))
        second = -np.angle(np.exp(1j * first) @ actual)
    error = 1 - abs(np.exp(1j * first) @ actual @ np.exp(1j * second) / table.size) ** 2
    return float(error), [first - first[0], second - second[0]]
