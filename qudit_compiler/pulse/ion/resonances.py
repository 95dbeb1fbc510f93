"""What else a tone can drive: every line, every sideband, and Raman transitions of two tones.

A transition of Rabi frequency g that is detuned by x from a pulse of length T is given the error

    min(1, (pi g T)^2) / (1 + (x / w)^2)^2

where w is the pulse's own width, or more if g broadens it. That is rough, and only steers the
choice of levels, lines and envelopes. No fidelity rests on it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qudit_compiler.pulse.ion.beam import Ion
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.support.arrays import Array

_TYPICAL_TONE = 0.35  # of full scale
_ENTANGLER_NS, _ENTANGLER_WIDTH_GHZ = 1.5e5, 3e-5
_ROTATION_WIDTH_GHZ = 5e-5
_ABSORBING = 0.3  # the quanta that an entangler typically puts in a mode


class Resonance(NamedTuple):
    """From the level `start` to `end`, with a quantum of motion more, less or neither.

    `tones` hit it when the beat is at one of `beats_ghz`, which has an entry a mode for a sideband.
    Their Rabi frequency on it, over that on their own line, is the root of `strengths`.
    """

    tones: tuple[str, ...]
    start: int
    end: int
    quanta: int
    beats_ghz: Array
    strengths: Array

    def __str__(self) -> str:
        return describe(self.start, self.end, bool(self.quanta), len(self.tones) > 1)


def describe(start: int, end: int, is_sideband: bool, is_raman: bool) -> str:
    kind = "the Raman transition" if is_raman else "the line"
    return f"{'a sideband of ' * is_sideband}{kind} {min(start, end)}-{max(start, end)}"


def resonances(ion: Ion, line: tuple[int, ...], port: str) -> Iterator[Resonance]:
    """Of a rotation's tone, whose beat is 0, or of the "blue" and "red" pair, on (lower, upper)."""
    model, rate = ion.model, ion.model.drive[line]
    centre = model.energies[line[1]] - model.energies[line[0]]
    ratios, energies = (model.drive + model.drive.T) / rate, model.energies - centre * model.charge
    is_pair, eta = port != DRIVE, ion.lamb_dicke
    motions = [(0, np.zeros(1), np.ones(1))]
    motions += [(1, ion.modes_ghz, (eta * (1 if is_pair else ion.drive_scale)) ** 2)]
    motions += [(-1, -ion.modes_ghz, _ABSORBING * eta**2)] * is_pair
    for (start, end), (quanta, shift, share) in itertools.product(
        itertools.permutations(range(len(energies)), 2), motions
    ):
        needed, rises = energies[end] - energies[start] + shift, 1 - 2 * model.charge[start]
        if ratios[start, end]:
            for tone, sign in (("blue", 1), ("red", -1)) if is_pair else ((port, 1),):
                is_wanted = {start, end} == set(line) and sign * rises * quanta == is_pair
                if not is_wanted:
                    strengths = share * ratios[start, end] ** 2
                    yield Resonance((tone,), start, end, quanta, sign * rises * needed, strengths)
        elif is_pair and (ways := ratios[start] * ratios[end]).any():
            rabi = _TYPICAL_TONE * rate
            detuned = (energies - energies[start])[:, None] - needed / 2
            ratio = ways @ (rabi / 2 / np.hypot(detuned, rabi)) * (1 + abs(quanta))
            yield Resonance(("blue", "red"), start, end, quanta, abs(needed) / 2, share * ratio**2)


class Neighbour(NamedTuple):
    """A resonance that `tones` miss by `detuning_ghz`, and the rough error if `level` is full."""

    tones: tuple[str, ...]
    what: str
    level: int
    detuning_ghz: float
    error: float

    @property
    def is_entangler(self) -> bool:
        return self.tones != (DRIVE,)


def neighbours(ion: Ion, line: tuple[int, ...], with_entangler: bool) -> list[Neighbour]:
    """Of the tones on a line. An entangler can keep to half of the modes around its beat."""
    line, found = ion.model.oriented(line), []
    modes = ion.modes_ghz[np.abs(ion.modes_ghz - ion.beat_ghz) < 0.2 * ion.beat_ghz]
    for each in resonances(ion, line, DRIVE):
        lineshape = (1 + (each.beats_ghz / _ROTATION_WIDTH_GHZ) ** 2) ** -2
        error = lineshape @ each.strengths * each.quanta  # the pulse's shape spares a line itself
        found.append((each, each.beats_ghz, error))
    for each in resonances(ion, line, "blue") if with_entangler else ():
        rabi = _TYPICAL_TONE * ion.model.drive[line] * each.strengths**0.5
        detunings = each.beats_ghz - modes[:, None]
        lineshape = (1 + (detunings / np.maximum(_ENTANGLER_WIDTH_GHZ, rabi / 4)) ** 2) ** -2
        errors = lineshape @ np.minimum(1, (np.pi * rabi * _ENTANGLER_NS) ** 2)
        found.append((each, detunings, np.median(errors)))
    return [
        Neighbour(each.tones, str(each), each.start, float(np.abs(x).min()), min(1.0, float(error)))
        for each, x, error in found
    ]
