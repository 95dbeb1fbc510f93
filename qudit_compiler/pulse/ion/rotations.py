"""This module calibrates an ion's rotations so that they spare the motional sidebands.

A waveform w(t) excites a sideband with the amplitude

    pi eta Rabi integral of w(t) e^(-2 pi i x t) dt

where eta is the mode's Lamb-Dicke factor, Rabi the line's Rabi frequency, and x the sideband's
distance from the tone. So a near sideband calls for a longer pulse.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.ion.beam import Ion
from qudit_compiler.pulse.ion.envelope import cost
from qudit_compiler.pulse.ion.resonances import resonances
from qudit_compiler.pulse.pulse import DRIVE, Collision, Grid, Pulse
from qudit_compiler.pulse.rotation import calibrate_rotation
from qudit_compiler.support.arrays import TAU

_GOOD = 1e-5  # a pulse with less error from sidebands than this ends the search
_MOST_LENGTHS = 5  # at most so many pulses are tried
_GROWTH = 1.6  # each is at least so many times as long as the last


def calibrate_r(gate: NativeOp, ion: Ion, levels: Collection[int], grid: Grid) -> Pulse:
    """Return the pulse for a rotation that has the least `cost` in sideband error and in time.

    Sidebands count if they start from one of the occupied `levels`, or from the rotation's two.
    The modes are taken to be empty, so only sidebands that add a quantum count.
    """
    line = ion.model.oriented(gate.levels[0])
    occupied = {*levels, *gate.levels[0]}
    model = replace(ion.model, usable=max(ion.model.usable, max(line) + 1))  # a readout's own line
    tried: dict[Pulse, float] = {}
    least_samples = 0
    dt = grid.dt
    for _ in range(_MOST_LENGTHS):
        pulse = calibrate_rotation(gate, model, grid, least_samples)
        rabi = pulse.plays[0].samples * ion.model.drive[line]
        errors = []
        for resonance in resonances(ion, line, DRIVE):
            if resonance.quanta and resonance.start in occupied:
                waves = np.exp(-1j * TAU * dt * np.outer(resonance.beats_ghz, np.arange(len(rabi))))
                amplitudes = np.pi * dt * np.sinc(resonance.beats_ghz * dt) * (waves @ rabi)
                error = float(np.abs(amplitudes) ** 2 @ resonance.strengths) / len(levels)
                errors.append(Collision(error, f"{resonance} of ion {gate.sites[0]}"))
        error = sum(collision.error for collision in errors)
        pulse = replace(pulse, collision=Collision(error, max(errors).what))
        tried[pulse] = cost(error, len(rabi) * dt)
        least_samples = math.ceil(_GROWTH * len(rabi))
        if error < _GOOD or cost(0, least_samples * dt) > min(tried.values()):
            break
    return min(tried, key=tried.__getitem__)
