"""This module calibrates a fused gate G on the levels 0, 1 and 2 of a transmon.

A fused gate replaces several rotations by one pulse. That pulse has two *tones* at once, which are
microwave drives on the transitions 0-1 and 1-2.

In the rotating frame midway between the two tones, which are the anharmonicity alpha apart,

    H / 2 pi = diag(E - f n) + (z drive + h.c.) / 2
    z(t) = w_01(t) exp(-i pi alpha t) + w_12(t) exp(i (pi alpha t + chi))

Each tone also drives the other one's line, so the evolution depends on their relative phase chi.
That changes with every virtual phase and with the start time. So the envelopes w are fitted at
many chi at once, to

    C U(chi) = V G V^dagger,  with  V = diag(1, 1, exp(-i chi))

and with the same virtual phases C for all. Each envelope is a sum of sine modes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander

from qudit_compiler.circuit.native import op_matrix
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.pulse import Grid, Play, Pulse, rounded, sine_modes
from qudit_compiler.pulse.rotation import drive_frame
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.solver import evolve
from qudit_compiler.support.arrays import TAU, Array, dagger
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.least_squares import minimise

# The coherent error that a pulse may have at its worst chi. A nanosecond of decay costs more.
GOOD = 1.8e-5
_PROMISING = 3e-5  # the mean error from which a rough pulse is worth finishing
# Lengths, in units of 1 / |alpha| if the drive and the band allow, and how many starts each gets.
_ATTEMPTS = ((3.55, 4), (3.9, 6), (4.3, 8), (4.8, 8), (5.4, 8), (6.2, 8), (7.2, 8))
# That unit is at least so many periods of the full Rabi rate, and of the bandwidth.
_RABI_PERIODS, _BAND_PERIODS = 0.27, 0.6
_MOST_SAMPLES = 4000  # no longer pulse is tried
_MODES = 4, 12  # the fewest sine modes that an envelope can do with, and the most that it gets
_BAND_FILLED = 0.94  # the share of the bandwidth up to which modes are used
# The tones share a port. Where their moduli add up to more than this, the excess is a residual.
_HEADROOM, _EXCESS_WEIGHT = 0.96, 0.3
# The search, the final fit and the check each take so many values of chi, and let a tone turn by
# at most so many radians in one step.
_ROUGH, _FINE, _CHECK = (7, 0.45), (11, 0.15), (24, 0.1)
_REACH = 1.5  # the greatest |z| at which a step's propagator is tabulated
_TERMS = 12  # the terms of that propagator's Chebyshev series, which is ample for usual drives


def calibrate_fused(gate: NativeOp, model: SiteModel, grid: Grid) -> Pulse:
    """Return the shortest pulse that is found for a fused gate."""
    ideal = op_matrix(gate, ((0, 1, 2),))
    rng = np.random.default_rng(0)
    frames = [drive_frame(model, gate.sites[0], line) for line in ((0, 1), (1, 2))]
    for count, starts in _attempts(model, grid):
        for envelopes, corrections in _search(model, ideal, grid, count, starts, rng):
            in_scale = np.abs(envelopes).sum(0).max() <= model.amplitude_limit
            if in_scale and all(map(grid.allows, envelopes)):
                plays = tuple(map(Play, frames, envelopes))
                return Pulse(gate, (plays,), (tuple(corrections.tolist()),))
    raise InputError(f"the calibration of a fused pulse on site {gate.sites[0]} did not converge")


def _anharmonicity(model: SiteModel) -> float:
    return float(np.diff(model.energies[:3], 2)[0])


def _attempts(model: SiteModel, grid: Grid) -> Iterator[tuple[int, int]]:
    """Yield lengths in samples, each with a number of starts."""
    unit_ns = max(
        1 / abs(_anharmonicity(model)),
        _RABI_PERIODS / abs(model.drive[0, 1]),
        _BAND_PERIODS / grid.bandwidth,
    )
    starts_by_count: dict[int, int] = {}
    for length, starts in _ATTEMPTS:
        count = grid.fit(int(length * unit_ns / grid.dt))
        starts_by_count[count] = starts_by_count.get(count, 0) + starts
    for count, starts in starts_by_count.items():
        if 2 * _MODES[0] <= count <= _MOST_SAMPLES:
            yield count, starts


def _search(
    model: SiteModel, ideal: Array, grid: Grid, count: int, starts: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield the two envelopes and the corrections of pulses that pass at each checked chi."""
    time_ns = count * grid.dt
    in_band = int(2 * time_ns * _BAND_FILLED * grid.bandwidth)
    modes = min(max(in_band, _MODES[0]), _MODES[1], count // 2)
    rough_count = min(count, 4 * _MODES[1])  # more samples only cost time while searching
    rough = _Problem(model, ideal, sine_modes(rough_count, modes), time_ns, *_ROUGH)
    for _ in range(starts):
        x, error = minimise(rough, rough.start(rng), goal=GOOD / 8, patience=10, plateau=0.7)
        if error > _PROMISING:
            continue
        fine, check = (
            _Problem(model, ideal, sine_modes(count, modes), time_ns, *accuracy)
            for accuracy in (_FINE, _CHECK)
        )
        x, _ = minimise(fine, x, goal=GOOD / 8, patience=5, plateau=0.8, damping=0.01)
        if check.errors(x).max() <= GOOD:
            yield rounded(fine.envelopes(x)), x[-3:] - x[-3]


class _Problem:
    """This gives the residuals C U(chi) - V G V^dagger and excess amplitudes, and their Jacobian.

    A point x holds the real parts of the modes' amplitudes for both tones, then their imaginary
    parts, and then the three phases of C. A step with z = r exp(i phi) has the propagator

        S[j, k] = exp(i (k - j) phi) S_r[j, k]

    where S_r is a Chebyshev series in r. With U_t = S_t ... S_1, a change of one step gives

        dU = U U_t^dagger dS_t U_(t-1)
    """

    def __init__(
        self,
        model: SiteModel,
        ideal: Array,
        modes: Array,
        time_ns: float,
        phase_count: int,
        radians_a_step: float,
    ) -> None:
        self.modes, self.charge = modes, model.charge
        self.rabi_periods = abs(model.drive[0, 1]) * time_ns
        offsets = _anharmonicity(model) * np.array([-0.5, 0.5])
        static = model.energies - (model.energies[2] - model.energies[0]) / 2 * model.charge
        cuts = 1 + int(TAU * abs(offsets[0]) * time_ns / len(modes) / radians_a_step)
        step_ns = time_ns / (cuts * len(modes))
        nodes = chebpts1(_TERMS)
        steps = evolve(
            np.diag(static) + np.multiply.outer(_REACH * nodes, model.quadratures[0]), step_ns
        )
        self.series = np.linalg.solve(chebvander(nodes, _TERMS - 1), steps.reshape(_TERMS, -1))
        self.slopes = chebder(self.series) / _REACH
        chi = TAU * np.arange(phase_count) / phase_count
        times = (np.arange(cuts * len(modes)) + 0.5) * step_ns
        angles = TAU * np.outer(offsets, times) + np.outer(chi, [0, 1])[..., None]
        # Holding a tone for a step weakens it by sinc(f step), which is made up for.
        tones = np.exp(1j * angles) / np.sinc(offsets * step_ns)[:, None]
        shapes = (tones[:, :, None] * modes.repeat(cuts, 0).T).reshape(phase_count, -1, len(times))
        self.shapes = np.concatenate([shapes, 1j * shapes], 1)  # dz / dx, by chi, x and step
        self.to_frames = np.exp(1j * TAU * time_ns * static)
        turn = np.exp(-1j * np.outer(chi, model.charge == 2))
        padded = np.pad(ideal, ((0, len(static) - 3), (0, 0)))
        self.wanted = turn[:, :, None] * padded * turn[:, None, :3].conj()

    def start(self, rng: np.random.Generator) -> Array:
        """Return random amplitudes of the three slowest modes, each worth a turn by about 1 rad."""
        count = self.modes.shape[1]
        amplitudes = rng.normal(size=(4, count)) * (np.arange(count) < 3) / (4 * self.rabi_periods)
        return np.append(amplitudes, np.zeros(3))

    def envelopes(self, x: Array) -> Array:
        """Return the complex samples of the two tones, with a row for each."""
        real, imaginary = x[:-3].reshape(2, 2, -1)
        return np.asarray((real + 1j * imaginary) @ self.modes.T)

    def errors(self, x: Array) -> Array:
        """Return the process infidelity at each chi."""
        unitaries = self._evolution(x)[0][..., :3]
        return np.asarray(1 - np.abs((unitaries * self.wanted.conj()).sum((1, 2)) / 3) ** 2)

    def __call__(self, x: Array) -> tuple[Array, Callable[[], Array]]:
        unitaries, slopes = self._evolution(x)
        weight = 1 / np.sqrt(3 * len(unitaries))  # so that the squares add up to the mean error
        entries = weight * (unitaries[..., :3] - self.wanted).ravel()
        envelopes = self.envelopes(x)
        excess = _EXCESS_WEIGHT * np.maximum(np.abs(envelopes).sum(0) - _HEADROOM, 0)

        def jacobian() -> Array:
            rows = np.eye(3, len(self.charge))[:, None, :, None]
            by_phase = (1j * rows * unitaries[..., :3]).reshape(3, -1)
            changes = weight * np.vstack([slopes(), by_phase]).T
            # The slope of a modulus |w| is the change of w along its own direction.
            outwards = np.exp(1j * np.angle(envelopes.T))[:, :, None] * self.modes[:, None]
            walls = _EXCESS_WEIGHT * outwards.reshape(len(excess), -1)[excess > 0]
            walls = np.hstack([walls.real, walls.imag, np.zeros((len(walls), 3))])
            return np.vstack([changes.real, changes.imag, walls])

        return np.concatenate([entries.real, entries.imag, excess[excess > 0]]), jacobian

    def _evolution(self, x: Array) -> tuple[Array, Callable[[], Array]]:
        """Return C U for each chi, and a function for the slopes of its first three columns."""
        z, size = x[:-3] @ self.shapes, len(self.charge)
        moduli, directions = np.maximum(np.abs(z), 1e-9), np.exp(1j * np.angle(z))
        polynomials = chebvander(np.minimum(moduli / _REACH, 1), _TERMS - 1)
        powers = directions[..., None] ** self.charge
        phases = powers.conj()[..., :, None] * powers[..., None, :]
        steps = (polynomials @ self.series).reshape(phases.shape) * phases
        so_far = np.empty((z.shape[1] + 1, len(z), size, size), complex)
        so_far[0] = np.eye(size)
        for time in range(z.shape[1]):
            np.matmul(steps[:, time], so_far[time], out=so_far[time + 1])
        so_far = so_far.swapaxes(0, 1)
        corrections = np.exp(1j * np.pad(x[-3:], (0, size - 3)))
        unitaries = (corrections * self.to_frames)[:, None] * so_far[:, -1]

        def slopes() -> Array:
            # A change of z has a part along z, which changes r, and a part across, which changes
            # phi.
            radial = (polynomials[..., :-1] @ self.slopes).reshape(phases.shape) * phases
            gaps = self.charge - self.charge[:, None]
            tangential = 1j * gaps * steps / moduli[..., None, None]
            later, earlier = unitaries[:, None] @ dagger(so_far[:, 1:]), so_far[:, :-1, :, :3]
            along = self.shapes * directions.conj()[:, None]
            total = sum(
                part @ (later @ (change @ earlier)).reshape(*z.shape, -1)
                for part, change in ((along.real, radial), (along.imag, tangential))
            )
            return np.asarray(total).swapaxes(0, 1).reshape(len(x) - 3, -1)

        return unitaries, slopes
