"""This module defines tags, which say what an op means beyond what it does to the state.

Most tags sit on a barrier or a fence, which holds their place in the circuit through the passes.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias


class Mark(Enum):
    """A mark is a place in a circuit that the compiler must respect."""

    # These are fences on all wires, around the one copy of a repeated block.
    REPEAT = "repeat"
    END = "end"
    # This is a fence where a reset was left out. Its wire holds minus the record `Op.key`.
    TRACKED = "tracked"
    # This is a fence before an entangler that must run, even if it does nothing without noise.
    KEEP = "keep"
    # At this barrier each value lies in its own level, so a flip before it needs a real pulse.
    PLAY = "play"


@dataclass(frozen=True)
class RoundStart:
    """At this barrier a data wire enters a syndrome round, which is counted from 1."""

    number: int


@dataclass(frozen=True)
class Prepared:
    """At this barrier a code's qudit of this number is part of a verified logical state."""

    qudit: int


@dataclass(frozen=True)
class CarriedNoise:
    """A circuit's own file states this noise, and only `--noise file` applies it.

    On a barrier, `chances` is a flattened table of the probabilities of the Pauli errors X^x Z^z.
    It has an axis for each wire's x, and then one for each wire's z. On a measurement it has the
    chances of a right and of a flipped record. Noise that has no such form has no chances, and
    `unsupported` names it.

    With `leakage` it has one chance: that the wire is to "leak", that a leaked wire is to
    "return", or that a "herald" misses a leak.
    """

    chances: tuple[float, ...]
    unsupported: str = ""
    leakage: str = ""


@dataclass(frozen=True)
class SweepPauli:
    """At this barrier, Stim's sweep bit of this number would apply the Pauli X, Y or Z."""

    bit: int
    pauli: str


Tag: TypeAlias = Mark | RoundStart | Prepared | CarriedNoise | SweepPauli
