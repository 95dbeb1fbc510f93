"""The light-shift gate. Its force acts on level 0, where each other level takes its turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.ion.beam import FORCE, Ion
from qudit_compiler.pulse.ion.envelope import ForceDesign
from qudit_compiler.pulse.pulse import Collision, Frame, Play, Pulse, rounded


def calibrate_ls(
    gate: NativeOp, ions: Sequence[Ion], design: ForceDesign, flip: Callable[[int, int], Pulse]
) -> Pulse:
    """`flip` gives the pi pulse of a site between level 0 and another.

    The envelope spares the force's carrier and its counter-rotating sidebands.
    """
    beat = ions[0].beat_ghz
    offsets = -beat - np.append(ions[0].modes_ghz, 0)
    envelope = design.sparing(offsets, np.append((design.lamb_dicke**2).sum(0), 1)).best()
    signs = 1, envelope.phase / design.phases[0]
    force = tuple(
        Play(
            Frame(f"q{site}_{FORCE}", FORCE, (site,), beat),
            rounded(sign * envelope.rabi / ion.light_shift_ghz),
        )
        for site, ion, sign in zip(gate.sites, ions, signs, strict=True)
    )
    segments, phases = [force], [np.zeros(ion.model.usable) for ion in ions]
    collisions = [Collision(envelope.stray, "the carrier or the far sidebands of its force")]
    for level in gate.levels[0][1:]:
        flips = [flip(site, level) for site in gate.sites]
        length = max(each.duration for each in flips)
        for sign in (1, -1):
            plays = []
            for each, own in zip(flips, phases, strict=True):
                # Frames shift only between gates, so the phases so far go into the samples.
                (play,), turn = each.segments[0], sign * np.exp(1j * (own[level] - own[0]))
                padding = 0, length - each.duration
                plays.append(Play(play.frame, np.pad(rounded(turn * play.samples), padding)))
                own += each.corrections[0]
                collisions += [each.collision] if each.collision else []
            segments += [tuple(plays), force][: 1 + (sign > 0)]
    collision = Collision(sum(each.error for each in collisions), max(collisions).what)
    return Pulse(gate, tuple(segments), tuple(tuple(own.tolist()) for own in phases), collision)
