"""This module calibrates rotations that work whatever the levels of coupled neighbours are.

For a rotation R of length T, and the cross-Kerr table K with each neighbour, the pulse is fitted to

    exp(-i pi K T) (D R x 1) exp(-i pi K T)

So it acts as if it were instantaneous, as scheduling assumes, and leaves the neighbour alone. The
phases D are the same for all neighbours, and virtual phases undo them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.pulse import Frame, Grid, Play, Pulse, rounded
from qudit_compiler.pulse.transmon.fixed.control import (
    Cluster,
    Residual,
    Signals,
    Slope,
    polish,
    propagate,
    smooth_modes,
)
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.errors import InputError

_WAITING = 4e-5  # the error of each nanosecond, in the choice of a length
_MODES_GHZ = 0.25  # the frequency up to which the envelope gets modes, if the bandwidth allows
_LENGTHS = 8  # the most lengths that are tried, each 30% longer than the last
_GOAL = 1e-5  # the coherent error at which a fit stops


def calibrate_r(
    gate: NativeOp, frame: Frame, pairs: Sequence[Cluster], grid: Grid
) -> tuple[Pulse, float]:
    """Return a rotation's pulse and its coherent error, at the best trade of error and length.

    Each of the `pairs` is the rotated site and then one of its neighbours.
    """
    drive = pairs[0].drives[0].reshape(pairs[0].energies.shape * 2)
    rabi = abs(drive[frame.levels[0], 0, frame.levels[1], 0])
    energies = pairs[0].energies[:, 0]
    # The first length is the least that the drive's full scale, the anharmonicity and the bandwidth
    # each allow. The envelope's peak is twice its mean, and the factor 1.1 leaves room.
    time = max(
        2 * gate.theta / (TAU * rabi) * 1.1,
        3 / abs(energies[2] - 2 * energies[1]),
        1.5 / grid.bandwidth,
    )
    best: tuple[float, float, Pulse] | None = None  # its cost, its error, and the pulse
    for _ in range(_LENGTHS):
        count = grid.count(time)
        time = count * grid.dt
        if best and best[0] < _WAITING * time:
            break
        modes = smooth_modes(count, max(2, int(2 * time * min(_MODES_GHZ, 0.7 * grid.bandwidth))))
        signals = Signals(frame.frequency_ghz, np.full(count, grid.dt), modes[:, None])
        start = np.eye(len(modes))[0] * 2 * gate.theta / (TAU * rabi * time)
        residual, phases = _mismatch(gate, frame, pairs, signals)
        x, error = polish([residual], start, _GOAL)
        samples = rounded(x @ modes)
        if grid.allows(samples) and (not best or error + _WAITING * time < best[0]):
            residual(x)  # This sets `phases` to those of x.
            pulse = Pulse(gate, ((Play(frame, samples),),), (tuple(phases.tolist()),))
            best = error + _WAITING * time, error, pulse
        time *= 1.3
    if not best:
        raise InputError(
            f"no rotation by {gate.theta:.3g} on levels {list(gate.levels[0])} of site "
            f"{gate.sites[0]} fits within max_drive_ghz and bandwidth_ghz"
        )
    return best[2], best[1]


def _mismatch(
    gate: NativeOp, frame: Frame, pairs: Sequence[Cluster], signals: Signals
) -> tuple[Residual, Array]:
    """Return the fit's residual, and an array in which each call leaves the phases that undo D."""
    size, time = pairs[0].sizes[0], signals.times.sum()
    undo = gates.rotation(size, (frame.levels[0], frame.levels[1]), -gate.theta).matrix
    corrections = np.zeros(size)

    def left_over(pair: Cluster, unitary: Array) -> Array:
        """Return the unitary without the coupling's phases and R. It is D x 1 if it is right."""
        after = np.exp(1j * TAU * time * (pair.energies - pair.cross_kerr / 2)).reshape(-1, 1)
        before = np.exp(1j * np.pi * time * pair.cross_kerr.ravel()[pair.inputs])
        whole = (after * unitary * before) @ np.kron(undo, np.eye(pair.sizes[1]))
        return np.asarray(whole / np.sqrt(len(pair.inputs)))

    def stays(pair: Cluster, left: Array) -> Array:
        entries = left[..., pair.inputs, range(len(pair.inputs))]
        return entries.reshape(*left.shape[:-2], *pair.sizes)

    def apart(lefts: list[Array]) -> Array:
        """Subtract D, the mean amplitude with which each level of the site stays, and flatten."""
        mean = np.mean(
            [
                stays(p, left).mean(-1) * len(p.inputs) ** 0.5
                for p, left in zip(pairs, lefts, strict=True)
            ],
            0,
        )
        # The slopes pass through here too, with one more axis, and must not set the phases.
        if mean.ndim == 1:
            corrections[:] = -np.angle(mean / mean[0])
        for pair, left in zip(pairs, lefts, strict=True):
            diagonal = mean.repeat(pair.sizes[1], -1) / len(pair.inputs) ** 0.5
            left[..., pair.inputs, range(len(pair.inputs))] -= diagonal
        return np.concatenate([left.reshape(*mean.shape[:-1], -1) for left in lefts], -1)

    def residual(x: Array) -> tuple[Array, Slope]:
        solved = [(pair, *propagate(pair, signals, x)) for pair in pairs]
        values = apart([left_over(pair, unitary) for pair, unitary, _ in solved])
        return values, lambda: apart([left_over(pair, slope()) for pair, _, slope in solved])

    return residual, corrections
