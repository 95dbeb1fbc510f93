"""This module lists what else the tones on one line of an ion can drive.

A *line* is a pair of levels that the laser couples, and a *tone* is light of one frequency. The
tones can drive every other line, the sidebands of one quantum, and the Raman transitions of two
tones. A rotation has one tone on its line, and is taken to find the modes empty. An entangler has a
blue and a red tone, at the *beat* frequency above and below the line.

If an entangler of length T misses a transition of Rabi frequency g by x, `neighbours` gives it

    min(1, (pi g T)^2) / (1 + (x / w)^2)^2

as its error, where w is the pulse's own width, or more if g broadens it. For a rotation only
sidebands count, and the numerator is the square of g over the Rabi frequency of the tone's own
line. That is rough, and steers the choice of levels and lines. No simulated fidelity rests on it.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qudit_compiler.pulse.ion.beam import Ion
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.support.arrays import Array

_TYPICAL_TONE = 0.35  # the amplitude of an entangler's tone, as a share of full scale
_ENTANGLER_NS, _ENTANGLER_WIDTH_GHZ = 1.5e5, 3e-5  # T and w of a typical entangler
_ROTATION_WIDTH_GHZ = 5e-5  # w of a typical rotation
_ABSORBING = 0.3  # the quanta that an entangler typically puts in a mode


class Resonance(NamedTuple):
    """A resonance leads from the level `start` to `end`, and adds 1, -1 or 0 `quanta` of motion.

    `tones` hit it when the beat is at one of `beats_ghz`, which for a sideband has an entry for
    each mode. `strengths` has the square of their Rabi frequency on the resonance, relative to
    that on their own line.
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
    """Return the name of a resonance between two levels, as messages and reports give it."""
    kind = "the Raman transition" if is_raman else "the line"
    name = f"{kind} {min(start, end)}-{max(start, end)}"
    return f"a sideband of {name}" if is_sideband else name


def resonances(ion: Ion, line: tuple[int, ...], port: str) -> Iterator[Resonance]:
    """Yield the unwanted resonances of the tones on a line, which is given as (lower, upper).

    The drive's `port` stands for a rotation's tone, whose beat is 0. Any other stands for the blue
    and the red tone of an entangler.
    """
    model, rate = ion.model, ion.model.drive[line]
    centre = model.energies[line[1]] - model.energies[line[0]]
    ratios = (model.drive + model.drive.T) / rate
    energies = model.energies - centre * model.charge
    is_pair = port != DRIVE
    eta = ion.lamb_dicke
    # Each has the change in quanta, and by mode the shift in GHz and the share of the strength.
    motions = [(0, np.zeros(1), np.ones(1))]
    motions += [(1, ion.modes_ghz, (eta * (1 if is_pair else ion.drive_scale)) ** 2)]
    if is_pair:
        motions.append((-1, -ion.modes_ghz, _ABSORBING * eta**2))
    wanted_quanta = 1 if is_pair else 0  # a pair is meant for the sidebands, one tone for the line
    for (start, end), (quanta, shift, share) in itertools.product(
        itertools.permutations(range(len(energies)), 2), motions
    ):
        needed = energies[end] - energies[start] + shift
        rises = 1 - 2 * model.charge[start]  # 1 from a lower level, and -1 from an upper one
        if ratios[start, end]:
            for tone, sign in (("blue", 1), ("red", -1)) if is_pair else ((port, 1),):
                is_wanted = {start, end} == set(line) and sign * rises * quanta == wanted_quanta
                if not is_wanted:
                    strengths = share * ratios[start, end] ** 2
                    yield Resonance((tone,), start, end, quanta, sign * rises * needed, strengths)
        elif is_pair and (ways := ratios[start] * ratios[end]).any():
            # This is a Raman transition. Each intermediate level adds about rabi / (2 detuning),
            # and the hypot keeps that finite on resonance.
            rabi = _TYPICAL_TONE * rate
            detuned = (energies - energies[start])[:, None] - needed / 2
            ratio = ways @ (rabi / 2 / np.hypot(detuned, rabi)) * (1 + abs(quanta))
            yield Resonance(("blue", "red"), start, end, quanta, abs(needed) / 2, share * ratio**2)


class Neighbour(NamedTuple):
    """This is a resonance that `tones` miss by `detuning_ghz`.

    `what` is its name, and `error` is roughly what it costs if `level` is occupied.
    """

    tones: tuple[str, ...]
    what: str
    level: int
    detuning_ghz: float
    error: float

    @property
    def is_entangler(self) -> bool:
        return self.tones != (DRIVE,)


def neighbours(ion: Ion, line: tuple[int, ...], with_entangler: bool) -> list[Neighbour]:
    """Return the unwanted resonances of a rotation on a line, and perhaps of an entangler.

    An entangler can keep to half of the modes around its beat, so it gets their median error.
    """
    line = ion.model.oriented(line)
    rated = []
    # An entangler is taken to use the modes within 20% of its beat frequency.
    modes = ion.modes_ghz[np.abs(ion.modes_ghz - ion.beat_ghz) < 0.2 * ion.beat_ghz]
    for resonance in resonances(ion, line, DRIVE):
        lineshape = (1 + (resonance.beats_ghz / _ROTATION_WIDTH_GHZ) ** 2) ** -2
        # Only sidebands count, since the pulse's shape spares a line itself.
        error = lineshape @ resonance.strengths * resonance.quanta
        rated.append((resonance, resonance.beats_ghz, error))
    if with_entangler:
        for resonance in resonances(ion, line, "blue"):
            rabi = _TYPICAL_TONE * ion.model.drive[line] * resonance.strengths**0.5
            detunings = resonance.beats_ghz - modes[:, None]
            lineshape = (1 + (detunings / np.maximum(_ENTANGLER_WIDTH_GHZ, rabi / 4)) ** 2) ** -2
            errors = lineshape @ np.minimum(1, (np.pi * rabi * _ENTANGLER_NS) ** 2)
            rated.append((resonance, detunings, np.median(errors)))
    return [
        Neighbour(
            resonance.tones,
            str(resonance),
            resonance.start,
            float(np.abs(x).min()),
            min(1.0, float(error)),
        )
        for resonance, x, error in rated
    ]
