"""This module calibrates the light-shift gate on two ions.

A travelling light shift pushes on an ion only while it is in a lower level, and its envelope comes
from `envelope`. The force is played once for each of the gate's levels. It acts on level 0, so pi
pulses swap each other level with that one before its turn, and back after it.
"""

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
    """Return the pulse of an `ls` gate, as segments of forces and of pi pulses.

    `flip` gives the pi pulse of a site between level 0 and another. The envelope spares the force's
    carrier and its counter-rotating sidebands.
    """
    beat = ions[0].beat_ghz
    offsets = -beat - np.append(ions[0].modes_ghz, 0)
    envelope = design.sparing(offsets, np.append((design.lamb_dicke**2).sum(0), 1)).best()
    # If the envelope gives the opposite phase, the second ion's force is inverted.
    signs = 1, envelope.phase / design.phases[0]
    force = tuple(
        Play(
            Frame(f"q{site}_{FORCE}", FORCE, (site,), beat),
            rounded(sign * envelope.rabi / ion.light_shift_ghz),
        )
        for site, ion, sign in zip(gate.sites, ions, signs, strict=True)
    )
    segments = [force]
    phases = [np.zeros(ion.model.usable) for ion in ions]
    collisions = [Collision(envelope.stray, "the carrier or the far sidebands of its force")]
    for level in gate.levels[0][1:]:
        flips = [flip(site, level) for site in gate.sites]
        length = max(pulse.duration for pulse in flips)
        for sign in (1, -1):  # into level 0, and back
            plays = []
            for pulse, gained in zip(flips, phases, strict=True):
                # Frames shift only between gates, so the phases so far go into the samples.
                (play,) = pulse.segments[0]
                turn = sign * np.exp(1j * (gained[level] - gained[0]))
                padding = 0, length - pulse.duration
                plays.append(Play(play.frame, np.pad(rounded(turn * play.samples), padding)))
                gained += pulse.corrections[0]
                if pulse.collision:
                    collisions.append(pulse.collision)
            segments.append(tuple(plays))
            if sign > 0:
                segments.append(force)
    collision = Collision(sum(each.error for each in collisions), max(collisions).what)
    corrections = tuple(tuple(gained.tolist()) for gained in phases)
    return Pulse(gate, tuple(segments), corrections, collision)
