"""This module finds where a site is on one level, and so has no phase for an echo to protect.

`Stabilizers` finds these places in Clifford circuits of any size, also where the level depends on
records. `Supports` is slower. It says which level it is, and follows other gates too, as far as
the states of small groups of wires determine the level.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import PASSIVE
from qudit_compiler.pulse.decoupling.stabilizers import Stabilizers
from qudit_compiler.pulse.decoupling.supports import Supports


class Place(NamedTuple):
    """A place is a site just before the block of this number, which is past the last at the end."""

    site: int
    number: int


def definite_levels(native: NativeProgram, places: Collection[Place]) -> dict[Place, int | None]:
    """Return places at which the site is sure to be on one level, if there is no noise.

    Each place maps to that level's index among the site's working levels, or to None if the level
    is not known in advance. Beyond Clifford circuits, some such places may be missed.
    """
    sizes = [len(levels) for levels in native.levels.values()]
    inputs = _true_inputs(native)
    unknown = [wire for wire, site in enumerate(native.levels) if site in inputs]
    stabilizers, supports = Stabilizers(sizes, unknown), Supports(sizes, unknown)
    definite: dict[Place, int | None] = {
        place: None
        for place, wire, basis in _walk(native, places, stabilizers)
        if stabilizers.has_definite_level(wire, basis)
    }
    # If the tableau followed every gate, the slower search visits only the places that it found.
    still_open = list(definite) if stabilizers.is_exact else places
    for place, wire, basis in _walk(native, still_open, supports):
        if (level := supports.known_level(wire, basis)) is not None:
            definite[place] = level
    return definite


def _true_inputs(native: NativeProgram) -> set[int]:
    """Return the sites that need not start in level 0.

    A circuit that measures is simulated with all its wires starting in 0, unless it has reference
    wires or noiseless ops come first.
    """
    ideal = native.ideal
    if native.records and not (ideal.references or ideal.before):
        return set()
    prepared = {wire for op in ideal.before for wire in op.wires}
    return {
        wire.start.site
        for index, wire in enumerate(native.wires)
        if wire.wire.input or index in prepared
    }


def _walk(
    native: NativeProgram, places: Collection[Place], state: Stabilizers | Supports
) -> Iterator[tuple[Place, int, Gate]]:
    """Take the state to each place in turn, and yield it with the site's wire and basis."""
    wire_of = {site: wire for wire, site in enumerate(native.levels)}
    bases = {site: native.first_basis(site) for site in native.levels}
    followed = 0
    for place in sorted(places, key=lambda place: place.number):
        for block in native.blocks[followed : place.number]:
            if block.kind not in PASSIVE and not block.restores:
                state.follow(block, [wire_of[site] for site in block.sites])
            bases.update(zip(block.sites, block.bases, strict=True))
        followed = place.number
        yield place, wire_of[place.site], bases[place.site]
