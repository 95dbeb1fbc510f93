"""This module calibrates a rotation on one transition of a site, on either platform.

It also makes the control frame of that transition. A *line* is a transition that the drive couples
to, seen as a frequency.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.pulse import DRIVE, Frame, Grid, Play, Pulse, rounded
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.solver import evolve, product
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError
from qudit_compiler.support.least_squares import minimise

_GOOD = 2e-6  # the coherent error at which no longer pulse is tried
_MOST_SAMPLES = 4000  # no longer pulse is tried
_LENGTHS = 12  # the most lengths that are tried
_HARMONICS = 4  # the envelope has so many harmonics in each quadrature
_SPARINGLY = 0.1  # further harmonics are scaled so that the fit uses them last, to stay in band
# The first length is at least so many periods of the detuning of the nearest other line, and of
# the bandwidth.
_LINE_PERIODS, _BAND_PERIODS = 2.5, 1.2


def drive_frame(model: SiteModel, site: int, levels: tuple[int, ...]) -> Frame:
    """Return the control frame that is resonant with a transition of a site."""
    low, high = model.oriented(levels)
    frequency = float(model.energies[high] - model.energies[low])
    return Frame(f"q{site}_{min(levels)}{max(levels)}", DRIVE, (site,), frequency, (low, high))


def calibrate_rotation(gate: NativeOp, model: SiteModel, grid: Grid, least: int = 4) -> Pulse:
    """Return the first corrected DRAG pulse for a rotation that is good and within the limits.

    The lengths that are tried grow by a quarter each, and none has fewer samples than `least`.
    Raise `InputError` if none of them brings the coherent error down to `_GOOD`.

    The envelope is a raised cosine with its derivative in the other quadrature (Motzoi et al., PRL
    103, 110501, 2009). It has a detuning, a phase, and three more harmonics, which stand for higher
    derivatives and clear the neighbouring lines on both sides. Light shifts are undone by virtual
    phases.

    A pulse that a controller's grid makes longer gets more harmonics, or they would not reach those
    lines.
    """
    frame = drive_frame(model, gate.sites[0], gate.levels[0])
    dt, bandwidth = grid.dt, grid.bandwidth
    if not model.drive[frame.levels]:
        low, high = frame.levels
        raise InputError(
            f"site {gate.sites[0]} has no matrix element between levels {low} and {high}"
        )
    rabi = abs(model.drive[frame.levels])
    offsets = model.energies - frame.frequency_ghz * model.charge
    others = model.drive != 0
    others[frame.levels] = False
    nearest = np.abs(np.subtract.outer(offsets, offsets))[others].min(initial=np.inf)
    # A raised cosine has half its peak as its mean, so this is the length at the amplitude limit.
    shortest = gate.theta / (np.pi * rabi * model.amplitude_limit)
    count = math.ceil(
        max(
            shortest,
            _LINE_PERIODS / max(nearest, 1e-12),
            _BAND_PERIODS / bandwidth,
            max(least, 4) * dt,
        )
        / dt
    )
    best = np.inf
    for _ in range(_LENGTHS):
        harmonics = math.ceil(_HARMONICS * min(grid.fit(count) / count, 2))
        if (count := grid.fit(count)) > _MOST_SAMPLES:
            break
        samples, error, corrections = _shape(gate, model, frame, count, dt, harmonics)
        if grid.allows(samples, model.amplitude_limit):
            best = min(best, error)
            if error <= _GOOD:
                return Pulse(gate, ((Play(frame, samples),),), (tuple(corrections.tolist()),))
        count = math.ceil(1.25 * count)
    reached = (
        f"the best had coherent error {best:.1e}" if best < 1 else "none was within the limits"
    )
    raise InputError(
        f"the calibration of a rotation by {gate.theta:.3g} on levels {list(gate.levels[0])} of "
        f"site {gate.sites[0]} did not converge in up to {min(count, _MOST_SAMPLES)} samples: "
        f"{reached}. Its Rabi rate is {rabi * 1e3:.3g} MHz at full scale, the nearest "
        "other line is "
        f"{nearest * 1e3:.3g} MHz away, and the bandwidth is {bandwidth * 1e3:.3g} MHz"
    )


def _shape(
    gate: NativeOp, model: SiteModel, frame: Frame, count: int, dt: float, harmonics: int
) -> tuple[Array, float, Array]:
    """Fit an envelope of `count` samples, and return it, its coherent error and its corrections."""
    size = len(model.energies)
    time = (np.arange(count) + 0.5) / count
    angles = TAU * np.outer(1 + np.arange(harmonics), time)
    shapes = np.vstack([1 - np.cos(angles), 1j * np.sin(angles)])
    shapes *= np.tile(np.where(np.arange(harmonics) < _HARMONICS, 1, _SPARINGLY), 2)[:, None]
    shapes *= gate.theta / (TAU * model.drive[frame.levels] * count * dt)
    static = model.energies - frame.frequency_ghz * model.charge
    undo = gates.rotation(model.usable, (frame.levels[0], frame.levels[1]), -gate.theta).matrix
    turn = np.exp(1j * TAU * count * dt * static)[:, None]
    off_diagonal = np.eye(size, model.usable) == 0

    def envelopes(x: Array) -> Array:
        """Return the samples for x: the harmonics' amplitudes, then a detuning and a phase."""
        return np.asarray(
            x[..., :-2] @ shapes * np.exp(1j * (x[..., -2:-1] * (time - 0.5) + x[..., -1:]))
        )

    def left_over(w: Array) -> Array:
        """Return the pulse's unitary times the inverse gate, which is diagonal if it is right."""
        terms = np.tensordot(np.stack([w.real, w.imag], -1), model.quadratures, 1)
        unitary = turn * product(evolve(terms + np.diag(static), dt))
        return np.asarray(unitary[..., : model.usable] @ undo)

    def residual(x: Array) -> Array:
        entries = left_over(envelopes(x))[..., off_diagonal] / np.sqrt(model.usable)
        return np.concatenate([entries.real, entries.imag], -1)

    def problem(x: Array) -> tuple[Array, Callable[[], Array]]:
        here = residual(x)
        # The Jacobian is by forward differences, with all parameters in one batch.
        return here, lambda: (residual(x + 1e-6 * np.eye(len(x))) - here).T / 1e-6

    # The fit starts from the plain raised cosine, whose area is already right.
    start = np.eye(len(shapes) + 2)[0]
    x, _ = minimise(problem, start, goal=_GOOD / 20, patience=15, damping=1e-3 * gate.theta**2)
    samples = rounded(envelopes(x))
    diagonal = np.diag(left_over(samples))
    return samples, 1 - np.abs(diagonal).mean() ** 2, -np.angle(diagonal / diagonal[0])
