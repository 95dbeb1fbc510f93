"""This module integrates one ion under all the tones of its beam, to first order in the motion.

A *tone* is the light of one play, which is a waveform on a control frame. A *line* is a lower and
an upper level that the laser couples. The *force* is the travelling light shift of the light-shift
gate. E has the energies of the ion's levels, nu_m is the frequency of the mode m, and eta_m its
Lamb-Dicke factor. Frequencies are in GHz, and times in ns. `fock` and `molmer_sorensen` build on
the result. A play's *signal* is its samples times e^(2 pi i f t), where f is its frame's frequency.

With z(t) the sum of the tones' signals, L = sum of rabi_jk |j><k| over all lines, y(t) the force's
signal times its light shift, P the projector on the lower levels, and x = sum eta_m a_m + h.c.,

    H = 2 pi E + sum_m 2 pi nu_m a_m^dagger a_m + H_0(t) + B(t) x
    H_0 = pi (z L + h.c.) - 2 pi Im(y) P
    B = pi (-i z L + h.c.) + 2 pi Re(y) P

H_0 holds every carrier and every light shift. Its propagator U(t) is integrated numerically, but a
line that is farther than `_FAR_GHZ` from every tone gives only its light shift. In the picture of
U, the ion gives each mode the *kicks*

    k_m = eta_m integral of U^dagger B U e^(-2 pi i nu_m t) dt,    as in exp(-i (k_m a_m + h.c.))

over steps of less than a period of the modes. What is of second order in B within one step is a
light shift, which is added to H_0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qudit_compiler.pulse.pulse import DRIVE, Play
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.support.arrays import TAU, Array, dagger, polished

FORCE = "force"  # the port of the travelling light shift
MODE_PORTS = "blue", "red", FORCE  # the ports that drive the motion
_PERIODS_A_STEP = 0.8  # a step lasts at most so many periods of the fastest mode
_RADIANS_A_SLICE = 1.2  # the fastest term turns by at most this in a Runge-Kutta slice of a step
_FAR_GHZ = 0.06  # a line so far from every tone is only shifted
_SINGLE = np.complex64  # used within a sample, where its rounding is far below the method's error
_BATCH = 256  # so many samples are integrated at once, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Ion:
    """This holds an ion's levels, and how its beams couple it to each mode of the chain.

    `lamb_dicke` has eta_m for the entangling beam. For the beam of rotations, eta_m is
    `drive_scale` times as large. `beat_ghz` is the offset of an entangler's tones from their line,
    and `light_shift_ghz` is the light shift of the force at full scale. `model.charge` is 0 on the
    lower levels and 1 on the upper ones, and `model.drive[j, k]` is rabi_jk at full scale.
    """

    model: SiteModel
    modes_ghz: Array
    lamb_dicke: Array
    beat_ghz: float
    light_shift_ghz: float = 0.0
    drive_scale: float = 1.0

    def steps_a_sample(self, dt: float) -> int:
        """Return into how many steps a sample of `dt` nanoseconds is cut."""
        return math.ceil(dt * float(self.modes_ghz.max()) / _PERIODS_A_STEP)


@dataclass(frozen=True, eq=False)
class CarrierEvolution:
    """This holds U at each sample's edge, in the picture of E, and the kicks of each step.

    The kicks of all modes are mixtures of a few `moments`: k[step, mode] is the sum over r of
    `lamb_dicke[mode] waves[step, mode, r] moments[step, r]`.

    `unitaries` holds e^(2 pi i E t) U(t), and has the shape (samples + 1, levels, levels). The
    `moments` have the shape (steps, r, levels, levels), and the `waves` (steps, modes, r).
    """

    unitaries: Array
    moments: Array
    waves: Array
    lamb_dicke: Array

    @cached_property
    def weights(self) -> Array:
        """Return the factor of each moment in each kick, by step, mode and moment."""
        return np.asarray(self.waves * self.lamb_dicke[:, None])

    @property
    def is_diagonal(self) -> bool:
        """Return whether no kick changes the level."""
        return not (self.moments * (1 - np.eye(self.moments.shape[-1]))).any()

    def kicks(self, steps: slice = slice(None)) -> Array:
        """Return the kicks as matrices on the levels, by step and mode."""
        count, rank, size, _ = self.moments[steps].shape
        weights, moments = (each[steps].astype(_SINGLE) for each in (self.weights, self.moments))
        flat = weights @ moments.reshape(count, rank, -1)
        return np.asarray(flat.reshape(count, -1, size, size))

    @cached_property
    def sideband_gains(self) -> Array:
        """Return, at [step, a, b], the phase that level a gains from its sidebands to level b."""
        kicks = self.kicks()
        sums = kicks.cumsum(0)  # half of the step's own kick would add nothing
        return np.asarray((kicks.real * sums.imag - kicks.imag * sums.real).sum(1), float)

    def turned(self, phases: Array) -> Array:
        """Return each moment M as D^dagger M D, with D = diag(e^(i phases[step]))."""
        turn = np.exp(1j * phases)[:, None]
        return np.asarray(turn.conj()[..., None] * self.moments * turn[..., None, :])

    def mean_kicks(self, states: Array) -> Array:
        """Return <s| k |s> for each column s of `states`, by step, column and mode."""
        pairs = (states.conj()[:, None] * states).reshape(-1, states.shape[1])
        means = self.moments.reshape(-1, len(pairs)) @ pairs
        return np.asarray(self.weights @ means.reshape(*self.moments.shape[:2], -1)).swapaxes(1, 2)


def dress(ion: Ion, plays: Sequence[Play], count: int, dt: float) -> CarrierEvolution:
    """Return an ion's propagator U and its kicks under plays, for `count` samples from time 0.

    The samples are integrated side by side, each from U = 1. Their propagators are then multiplied
    in time order. A play's `phase` is ignored, so it must already be in its samples.
    """
    beam = _Beam(ion, plays, count, dt)
    batches = np.array_split(np.arange(count), math.ceil(count / _BATCH))
    steps, moments = map(np.concatenate, zip(*map(beam.integrate, batches), strict=True))
    energies = ion.model.energies
    # Each sample was integrated in its own picture of E, so the phases of E are put back.
    steps = np.exp(-1j * TAU * dt * energies)[:, None] * polished(steps.astype(complex))
    totals = np.empty((count + 1, *steps.shape[1:]), complex)
    totals[0] = np.eye(len(energies))
    for sample, step in enumerate(steps):
        np.matmul(step, totals[sample], out=totals[sample + 1])
    # The moments used U from their sample's start, and this makes it U from time 0.
    moments = dagger(totals[:-1, None]) @ moments @ totals[:-1, None]
    turns = np.exp(1j * TAU * dt * np.outer(np.arange(count + 1), energies))
    starts = np.arange(count * beam.cuts) * dt / beam.cuts
    phases = np.exp(-1j * TAU * np.outer(starts, ion.modes_ghz))
    return CarrierEvolution(
        turns[:, :, None] * totals,
        moments.reshape(len(starts), -1, *steps.shape[1:]),
        phases[:, :, None] * beam.mixtures,
        ion.lamb_dicke,
    )


class _Beam:
    """This holds the terms of H within a sample, whose time tau runs from 0 to dt.

    A sample has `cuts` steps, and each step has `slices` Runge-Kutta slices of `h` nanoseconds.
    """

    def __init__(self, ion: Ion, plays: Sequence[Play], count: int, dt: float) -> None:
        model = ion.model
        self.cuts = ion.steps_a_sample(dt)
        self.order = np.argsort(model.charge, kind="stable")  # lower levels first
        self.lower = np.count_nonzero(model.charge == 0)
        ports = np.array([play.frame.port for play in plays])
        frequencies = np.array([play.frame.frequency_ghz for play in plays])
        self.signals = np.array([np.pad(p.samples, (p.start, count - p.end)) for p in plays])
        self.signals = self.signals * np.exp(
            1j * TAU * dt * np.outer(frequencies, np.arange(count))
        )
        on_lines = ports != FORCE
        scales = np.where(ports == DRIVE, ion.drive_scale, 1)

        # The terms of H are tabulated at each half slice, on the lines that are near some tone.
        # `lines[j, k]` is E_k - E_j.
        lines = model.energies - model.energies[:, None]
        detunings = frequencies[on_lines, None, None] - lines
        near = (np.abs(detunings) < _FAR_GHZ).any(0) & (model.drive != 0)
        fastest = np.abs([*detunings[:, near].ravel(), *frequencies[~on_lines]]).max(initial=0)
        fastest += ion.modes_ghz.max() + np.abs(self.signals).sum(0).max() * model.drive.max()
        step = dt / self.cuts
        # Simpson's rule needs an even number of slices.
        self.slices = 2 * math.ceil(TAU * fastest * step / _RADIANS_A_SLICE / 2)
        self.h = float(step / self.slices)
        tau = np.arange(2 * self.slices * self.cuts + 1) * self.h / 2
        turning = np.exp(1j * TAU * np.outer(tau, frequencies))
        self.tones = np.pi * turning * on_lines
        self.pushing = np.pi * turning * on_lines * scales
        self.forces = TAU * ion.light_shift_ghz * turning * ~on_lines
        coupling = model.drive * near * np.exp(-1j * TAU * tau[:, None, None] * lines)
        self.lines = coupling.astype(_SINGLE)[
            :, self.order[: self.lower, None], self.order[self.lower :]
        ]

        # `shifts[play, level]` is the phase of a play's light shifts in one step, at full scale.
        # A far line gives rabi^2 / (4 detuning), and a sideband's share is `_within_step`.
        self.shifts = np.zeros((len(plays), len(lines)))
        far = model.drive**2 / 4 / np.where(near | (model.drive == 0), np.inf, detunings)
        self.shifts[on_lines] = far.sum(2) - far.sum(1)
        for index, offsets in zip(np.flatnonzero(on_lines), detunings, strict=True):
            # The first pass shifts the lower level of each line, and the second the upper one.
            for sign, axis in ((1, 1), (-1, 0)):
                shares = _within_step(sign * offsets[..., None] - ion.modes_ghz, step)
                strengths = (scales[index] * model.drive) ** 2 / 4 * (shares @ ion.lamb_dicke**2)
                self.shifts[index] += strengths.sum(axis)
        for index in np.flatnonzero(~on_lines):
            offsets = np.array([[1], [-1]]) * frequencies[index] - ion.modes_ghz
            shares = _within_step(offsets, step).sum(0) @ ion.lamb_dicke**2
            self.shifts[index] = ion.light_shift_ghz**2 / 4 * shares * (model.charge == 0)
        self.shifts *= TAU * step

        # Within a step, the waves e^(-2 pi i nu_m tau) of all modes are mixtures of a few shapes.
        simpson = np.array([1, *[4, 2] * (self.slices // 2 - 1), 4, 1]) * self.h / 3
        waves = np.exp(-1j * TAU * np.outer(ion.modes_ghz, tau[: 2 * self.slices + 1 : 2]))
        _, sizes, shapes = np.linalg.svd(np.vstack([waves.real, waves.imag]), full_matrices=False)
        # Each shape costs one moment, so those that hardly add to the waves are dropped.
        shapes = shapes[sizes > 1e-5 * sizes[0]]
        self.shapes = (shapes * simpson).astype(np.float32)
        self.mixtures = waves @ shapes.T

    def integrate(self, samples: Array) -> tuple[Array, Array]:
        """Return each sample's propagator, and the moments of U^dagger B U in each of its steps."""
        signals, size, low = self.signals[:, samples], len(self.order), self.lower
        tones, pushing, forces = (
            (waves @ signals).astype(_SINGLE) for waves in (self.tones, self.pushing, self.forces)
        )
        has_force = forces.any()
        # Half of the light shifts' phases act before each step, and half after it.
        half = np.exp(-0.5j * self.shifts.T[self.order] @ np.abs(signals) ** 2)
        half = half[:, None].astype(_SINGLE)
        u = np.eye(size, dtype=_SINGLE)[self.order, :, None].repeat(len(samples), 2)

        def slope(u: Array, time: int, share: float, out: Array) -> Array:
            """Set `out` to -i share H_0 u, and return L u on the lower levels."""
            down = (self.lines[time] @ u[low:].reshape(size - low, -1)).reshape(low, size, -1)
            z = share * tones[time]
            np.multiply(down, -1j * z, out=out[:low])
            if has_force:
                out[:low] += 1j * share * forces[time].imag * u[:low]
            up = (u[:low] * (-1j * z.conj())).reshape(low, -1)
            np.matmul(dagger(self.lines[time]), up, out=out[low:].reshape(size - low, -1))
            return np.asarray(down)

        halves = np.empty((self.slices + 1, *u.shape), _SINGLE)  # U^dagger B U = half + h.c.
        first, second, third, fourth = np.empty((4, *u.shape), _SINGLE)  # the Runge-Kutta stages
        moments = []
        for cut in range(self.cuts):
            u *= half
            for index, time in enumerate(2 * (cut * self.slices + np.arange(self.slices + 1))):
                pushed = slope(u, time, self.h / 2, first) * (-1j * pushing[time])
                if has_force:
                    pushed += forces[time].real / 2 * u[:low]
                np.multiply(u[0, :, None].conj(), pushed[0], out=halves[index])
                for level in range(1, low):
                    halves[index] += u[level, :, None].conj() * pushed[level]
                if index < self.slices:
                    slope(u + first, time + 1, self.h / 2, second)
                    slope(u + second, time + 1, self.h, third)
                    slope(u + third, time + 2, self.h / 2, fourth)
                    u += (first + 2 * second + third + fourth) * (1 / 3)
            u *= half
            step_moments = (self.shapes @ halves.view(np.float32).reshape(len(halves), -1)).view(
                _SINGLE
            )
            moments.append(np.moveaxis(step_moments.reshape(-1, *u.shape), -1, 0))
        whole = np.concatenate(moments, 1)
        return np.moveaxis(u[np.argsort(self.order)], -1, 0), whole + dagger(whole)


def _within_step(detunings: Array, step: float) -> Array:
    """Return (1 - sin x / x) / detuning, where x is the phase that a detuning gives in a step.

    A sideband's whole light shift goes as 1 / detuning, and this is the part of it that the kicks
    do not give. `detunings` are in GHz, and `step` is in ns.
    """
    x = TAU * detunings * step
    small = np.abs(x) < 1e-3
    return np.asarray(
        TAU * step * np.where(small, x / 6, (1 - np.sinc(x / np.pi)) / np.where(small, 1, x))
    )


def so_far(steps: Array) -> Array:
    """Return the sum along the first axis up to the middle of each step."""
    return np.asarray(steps.cumsum(0) - steps / 2)
