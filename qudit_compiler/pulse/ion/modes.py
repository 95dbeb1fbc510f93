"""This module finds a linear ion chain's equilibrium, normal modes and Lamb-Dicke factors.

It follows James, Appl. Phys. B 66, 181 (1998). With the positions u of `equilibrium`, let C be the
matrix with C_ij = -1 / |u_i - u_j|^3 whose rows sum to 0. Each eigenvector of C, with the
eigenvalue c, is a mode along each axis. For the trap frequencies w_x, w_y and w_z it has

    w^2 = w_x^2 - c w_z^2,    w^2 = w_y^2 - c w_z^2,    w^2 = w_z^2 + 2 c w_z^2.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import constants

from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Modes:
    """These are the modes that the beam pushes on.

    `lamb_dicke` has a row for each ion and a column for each mode. `centre_of_mass` says of each
    mode whether all ions move alike in it.
    """

    frequencies_ghz: Array
    lamb_dicke: Array
    centre_of_mass: Array

    def beat_ghz(self, bandwidth: float) -> float:
        """Return the offset of an entangler's tones from their line.

        That is the middle of the most strongly coupled group of modes within one `bandwidth`, in
        GHz.
        """
        frequencies = self.frequencies_ghz
        above = frequencies - frequencies[:, None]
        # Row i marks the modes from mode i up to one bandwidth above it.
        windows = (above >= 0) & (above <= bandwidth)
        couplings = windows @ (frequencies * (self.lamb_dicke**2).sum(0))
        reached = frequencies[windows[couplings.round(12).argmax()]]
        return round(float(reached.min() + reached.max()) / 2, 9)


def _curvature(positions: Array) -> Array:
    """Return C: the Coulomb part of the transverse Hessian negated, or half the axial one."""
    pull = 1 / (np.abs(np.subtract.outer(positions, positions)) + np.eye(len(positions))) ** 3
    return np.asarray(np.diag(pull.sum(1)) - pull)


def equilibrium(count: int) -> Array:
    """Return the ions' positions in units of (e^2 / 4 pi eps0 m wz^2)^(1/3), by Newton's method."""
    positions = (np.arange(count) - (count - 1) / 2) * 2.0 / count**0.56  # this is a first guess
    for _ in range(100):
        gaps = np.subtract.outer(positions, positions)
        force = positions - (np.sign(gaps) / (gaps**2 + np.eye(count))).sum(1)
        if np.abs(force).max() < 1e-13 * count:
            break
        positions = positions - np.linalg.solve(np.eye(count) + 2 * _curvature(positions), force)
    return np.asarray(positions)


@lru_cache(maxsize=16)
def normal_modes(count: int, trap_mhz: tuple[float, float, float]) -> tuple[Array, Array]:
    """Return the frequencies in MHz by axis and mode, and the vectors by ion and mode.

    All axes share the vectors, and the centre-of-mass mode is first. A chain that would buckle into
    a zigzag is refused.
    """
    stiffness, vectors = np.linalg.eigh(_curvature(equilibrium(count)))
    squares = np.square(trap_mhz)[:, None] + trap_mhz[2] ** 2 * np.outer([-1, -1, 2], stiffness)
    if squares.min() <= 0:
        raise InputError(
            f"the chain is not stable: {count} ions at an axial {trap_mhz[2]:g} MHz buckle into a "
            "zigzag unless both radial frequencies exceed "
            f"{trap_mhz[2] * stiffness[-1] ** 0.5:.3g} MHz"
        )
    # An eigenvector's sign is arbitrary, so its largest entry is made positive.
    return np.sqrt(squares), vectors * np.sign(vectors[np.abs(vectors).argmax(0), range(count)])


def driven_modes(
    count: int,
    trap_mhz: tuple[float, float, float],
    mass_amu: float,
    wavelength_nm: float,
    direction: tuple[float, float, float],
) -> Modes:
    """Return the modes along those axes on which the beam's `direction` has a component.

    An ion's Lamb-Dicke factor is eta = k b sqrt(hbar / 2 m w). Here k is the wave vector's
    component along the mode's axis, b the ion's entry in the mode's vector, and w the mode's
    angular frequency.
    """
    frequencies, vectors = normal_modes(count, trap_mhz)
    wave = TAU / (wavelength_nm * 1e-9) * np.array(direction) / np.linalg.norm(direction)
    spread = np.sqrt(
        constants.hbar / (2 * mass_amu * constants.atomic_mass * TAU * frequencies * 1e6)
    )
    axes = np.flatnonzero(wave)
    factors = np.hstack([vectors * wave[axis] * spread[axis] for axis in axes])
    return Modes(
        frequencies[axes].ravel() / 1000, factors, np.tile(np.arange(count) == 0, len(axes))
    )
