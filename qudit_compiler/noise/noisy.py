"""This module defines the events with their noise, as the simulations read them.

Channels, phases and chances are on a site's *kept* levels: its working levels, and one more that
stands for leakage. Phases are angles in radians, and a level that gains the phase phi is multiplied
by exp(+i phi). An event acts only in shots whose records meet its condition `when`, and none of its
conditions `unless`. A `cause` names its entry in the error budget.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from qudit_compiler.algebra.axes import Axis
from qudit_compiler.circuit.native import Block
from qudit_compiler.circuit.op import When
from qudit_compiler.pulse.channel import Channel
from qudit_compiler.pulse.platform import Source
from qudit_compiler.support.arrays import Array


class Evolution(NamedTuple):
    """This is what a gate or its pulses do to their sites, namely `channel.turned(phases)`."""

    channel: Channel
    phases: Mapping[int, Array]
    when: When = ()


class Disturbance(NamedTuple):
    """This is a channel that should do nothing, such as decay during a wait, or crosstalk."""

    channel: Channel
    when: When = ()
    unless: tuple[When, ...] = ()


class PhaseGain(NamedTuple):
    """Each level gains a phase, from a phase shift, a drift or the mean effect of a coupling."""

    site: int
    phases: Array
    cause: str
    when: When = ()


class CouplingPhase(NamedTuple):
    """Each pair of levels of two sites gains a phase from their always-on coupling."""

    sites: tuple[int, ...]
    phases: Array


class SlowPhase(NamedTuple):
    """Each level gains the sum of these phases, each times its source's Gaussian number.

    A source of slow noise has one standard Gaussian number, which is fixed during a shot.
    """

    site: int
    phases: Mapping[Source, Array]


class Measurement(NamedTuple):
    """A site is read. `table[level, value]` is the chance of recording a value from a level.

    `herald` has the part of each chance in which the readout also reports that the site has leaked.
    """

    site: int
    key: str
    table: Array
    when: When = ()
    herald: Array | None = None


class Reset(NamedTuple):
    """A site is reset to level 0, without error."""

    site: int
    when: When = ()


class ResetError(NamedTuple):
    """A site that should be in level 0 is in each level with these chances."""

    site: int
    chances: Array
    when: When = ()


class BlockEnd(NamedTuple):
    """This hint does nothing. It marks where the compiler meant a block to be complete."""

    block: Block


# Pauli noise needs a basis to act in, so a list of events with Pauli noise is made of whole blocks.
# A block is the native ops of one gate, readout or reset.


class IdealBlock(NamedTuple):
    """A block acts without error.

    If it `spreads`, a leaked site gives the block's other site a random Pauli.
    """

    block: Block
    spreads: bool = False


class ByLevel(NamedTuple):
    """An error depends on the levels of these sites or wires, which their `axes` tell.

    The first index of `chances` is their joint position on those axes (see `algebra.axes`), in
    which the first of the `places` is the most significant.
    """

    places: tuple[int, ...]
    axes: tuple[Axis, ...]
    chances: Array


class PauliNoise(NamedTuple):
    """Paulis strike the sites' values. `probabilities` has an axis for each x, then for each z.

    Those probabilities are the mean over all states. `by_level` has the chance of each move from
    each position.
    """

    sites: tuple[int, ...]
    probabilities: Array
    cause: str
    when: When = ()
    unless: tuple[When, ...] = ()
    coherent: float = 0.0  # how much of its chance of an error was a unitary's, before the twirl
    by_level: ByLevel | None = None


class UnitaryError(NamedTuple):
    """The error exp(-i H) acts on the sites' values, and may still interfere with others.

    H is the sum of the `generators`. Each is multiplied by the Gaussian number of its source of
    slow noise, or by 1 if its key is None. `shape` has the number of values of each site.
    """

    sites: tuple[int, ...]
    shape: tuple[int, ...]
    generators: Mapping[Source | None, Array]
    cause: str


class Leakage(NamedTuple):
    """The site leaves its levels with this chance or, if it has left, comes `back`.

    `by_level` has the chance of leaving from each position, or the odds of coming back to each.
    """

    site: int
    chance: float
    back: bool
    when: When = ()
    unless: tuple[When, ...] = ()
    by_level: ByLevel | None = None


NoisyEvent: TypeAlias = (
    Evolution
    | Disturbance
    | PhaseGain
    | CouplingPhase
    | SlowPhase
    | Measurement
    | Reset
    | ResetError
    | BlockEnd
    | IdealBlock
    | PauliNoise
    | UnitaryError
    | Leakage
)
