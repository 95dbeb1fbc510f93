"""Events with their noise: the one list that the engines, the budget and the error model read.

Channels and phases are on a site's working levels and on one more, which stands for leakage.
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
    """What plays do to their sites: `channel.turned(phases)`."""

    channel: Channel
    phases: Mapping[int, Array]
    when: When = ()


class Disturbance(NamedTuple):
    """A channel that ideally does nothing: decay while waiting, or crosstalk."""

    channel: Channel
    when: When = ()
    unless: tuple[When, ...] = ()


class PhaseGain(NamedTuple):
    """Of each level, from a change of frame, a drift or a neighbour's mean charge."""

    site: int
    phases: Array
    cause: str
    when: When = ()


class CouplingPhase(NamedTuple):
    """Of each pair of levels, from an always-on coupling."""

    sites: tuple[int, ...]
    phases: Array


class SlowPhase(NamedTuple):
    """Each level gains the sum of these phases, each times its source's Gaussian number."""

    site: int
    phases: Mapping[Source, Array]


class Measurement(NamedTuple):
    """`table` has the chance of recording each value from each level.

    `herald` has the part of each chance in which the readout also reports that the site has leaked.
    """

    site: int
    key: str
    table: Array
    when: When = ()
    herald: Array | None = None


class Reset(NamedTuple):
    """To level 0."""

    site: int
    when: When = ()


class ResetError(NamedTuple):
    """A site that should be in level 0 is in each level with these chances."""

    site: int
    chances: Array
    when: When = ()


class BlockEnd(NamedTuple):
    """A hint, which does nothing: here the compiler meant a block to be complete."""

    block: Block


# Pauli noise needs a basis to act in, so a list that has it is made of whole blocks.


class IdealBlock(NamedTuple):
    """If it `spreads`, a leaked site gives the block's other site a random Pauli."""

    block: Block
    spreads: bool = False


class ByLevel(NamedTuple):
    """An error depends on the levels of these sites or wires, which their `axes` tell.

    The first index of `chances` is their joint position on those axes (see `algebra.axes`).
    """

    places: tuple[int, ...]
    axes: tuple[Axis, ...]
    chances: Array


class PauliNoise(NamedTuple):
    """Paulis strike the sites' values. `probabilities` has an axis for each x, then for each z.

    Those are the mean over all states. `by_level` has the chance of each move from each position.
    """

    sites: tuple[int, ...]
    probabilities: Array
    cause: str
    when: When = ()
    unless: tuple[When, ...] = ()
    coherent: float = 0.0  # how much of its chance of an error was a unitary's, before the twirl
    by_level: ByLevel | None = None


class UnitaryError(NamedTuple):
    """exp(-i H) on the sites' values, before it is known with which others it interferes.

    H is the sum of the `generators`, each times its source's number; that of None is 1.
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
