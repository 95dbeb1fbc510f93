"""This module finds the waits in which a site holds phases that an echo could protect.

A *wait* is the time between two blocks that act on a site. *Passive* blocks, such as delays,
barriers and virtual phases, do not end it. A gate *mixes* values if it makes superpositions of
them, and does not merely permute them and give them phases. Times count samples.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qudit_compiler.circuit.gate import Gate, permutation_of
from qudit_compiler.circuit.native import Block, NativeProgram, Shelves
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import PASSIVE, REMOVAL
from qudit_compiler.pulse.decoupling.definite import Place, definite_levels
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.schedule import Timetable, block_steps

Span = tuple[int, int]  # a start and an end
# This is the weight of a site's couplings while its phases do not matter. Such a wire is about to
# be read, or has been, and is mostly in level 0.
_READ_WEIGHT = 0.25


class Visit(NamedTuple):
    """A visit is the time in which the block of this `number` acts on a site.

    It covers the block's ops, or else the `shelving` pulses before them.
    """

    number: int
    start: int
    end: int
    shelving: bool = False


class AwakeSpan(NamedTuple):
    """This is a time in which a site is awake, and no gate mixes its values.

    `weight` says how much its couplings count in the errors of its neighbours' waits.
    """

    start: int
    end: int
    weight: float


@dataclass(eq=False)
class IdleWindow:
    """This is a wait: no pulse plays on the site, but `passive` blocks may run.

    It is ended by a visit, or by the program's end if `ended_by` is None. The site is in `basis` at
    its start. Echo pulses must fit into the `slots`.
    """

    site: int
    start: int
    end: int
    basis: Gate
    passive: list[Visit]
    ended_by: Visit | None
    slots: list[Span] = field(default_factory=list)
    total: int = 0  # the length of this wait and of all others whose phases add up with it
    excited_level: int | None = None  # the level that the site is known to be on, as an index

    @property
    def length(self) -> int:
        return self.end - self.start


def find_waits(
    native: NativeProgram, table: Timetable, platform: Platform, outputs: Collection[int]
) -> tuple[list[IdleWindow], dict[int, list[AwakeSpan]]]:
    """Return the waits that may get an echo, and the spans in which each site is awake.

    A site's phases matter from one gate that mixes its values to the next, or from the start of an
    input, or to the end of one of the `outputs`.
    """
    visits, hidden = _visits(native, table)
    timed = zip(table.ops, table.starts, table.lengths, strict=True)
    lit = sorted({(start, start + n) for op, start, n in timed if _stops_pulses(op, platform)})
    waits: list[IdleWindow] = []
    awake_spans: dict[int, list[AwakeSpan]] = {}
    resting = native.at_rest()
    for site, site_visits in visits.items():
        awake_since, is_coherent = (None, False) if site in resting else (0, True)
        pending: list[IdleWindow] = []  # the waits since the values were last mixed or collapsed
        awake_spans[site] = []
        for wait in _gaps(site, site_visits, native, table.duration):
            visit = wait.ended_by
            block = native.blocks[visit.number] if visit and not visit.shelving else None
            if wait.length > 0 and (site, visit and visit.number) not in hidden:
                pending.append(wait)
            kind = block.kind if block and not block.when else ""
            collapses = kind if kind in ("measure", "reset") else ""
            if not (collapses or _mixes(block) or visit is None):
                continue
            # The pending waits' phases matter if the site held a superposition, and if a gate now
            # mixes its values or it ends as an output.
            matters = is_coherent and (_mixes(block) or (visit is None and site in outputs))
            if awake_since is not None:
                awake_spans[site].append(
                    AwakeSpan(awake_since, wait.end, 1 if matters else _READ_WEIGHT)
                )
            if matters:
                for window in pending:
                    window.total = sum(other.length for other in pending)
                    window.slots = _slots(window, lit)
                    waits.append(window)
            awake_since = None if collapses == "reset" else wait.end
            pending = []
            is_coherent = not collapses
    return _with_something_to_protect(waits, native), awake_spans


def _with_something_to_protect(
    waits: Sequence[IdleWindow], native: NativeProgram
) -> list[IdleWindow]:
    """Drop each wait that ends with its site on one level, unless that is a known excited one.

    A circuit with observables has to keep a logical value that it does not know, so its echoes must
    not depend on that value. There the waits on an excited level are dropped too.
    """
    places = [
        Place(wait.site, wait.ended_by.number if wait.ended_by else len(native.blocks))
        for wait in waits
    ]
    levels = definite_levels(native, places)
    return [
        replace(wait, excited_level=levels[place]) if place in levels else wait
        for wait, place in zip(waits, places, strict=True)
        if place not in levels or (levels[place] and not native.observables)
    ]


def _mixes(block: Block | None) -> bool:
    return bool(block and block.gate and permutation_of(block.gate) is None)


def _stops_pulses(op: NativeOp, platform: Platform) -> bool:
    """Return whether no rotation may run anywhere during this op, as in a readout's light."""
    return platform.gap_ns(op.kind, "r") is not None


def _visits(
    native: NativeProgram, table: Timetable
) -> tuple[dict[int, list[Visit]], set[tuple[int, int | None]]]:
    """Return each site's visits, and the places at which sites are hidden by shelving.

    A place is a site with the number of the block that comes next, or with None at the end.
    """
    visits: dict[int, list[Visit]] = {site: [] for site in native.levels}
    shelves = Shelves()
    hidden: set[tuple[int, int | None]] = set()
    for number, (block, hiding, played) in enumerate(block_steps(native, table)):
        for site in {*block.sites, *(op.sites[0] for op in block.shelving)}:
            if shelves.pulses[site]:
                hidden.add((site, number))
            for steps in (hiding, played):
                steps_here = [i for i in steps if site in table.ops[i].sites]
                if steps_here or (steps is played and site in block.sites):
                    last = visits[site][-1].end if visits[site] else 0
                    start = min((table.starts[i] for i in steps_here), default=last)
                    end = max(
                        (table.starts[i] + table.lengths[i] for i in steps_here), default=last
                    )
                    visits[site].append(Visit(number, start, end, steps is hiding))
        shelves.follow(block)
    return visits, hidden | {(site, None) for site, pulses in shelves.pulses.items() if pulses}


def _gaps(
    site: int, visits: Sequence[Visit], native: NativeProgram, end: int
) -> Iterator[IdleWindow]:
    """Yield the wait before each visit that is not passive, and the last one. They may be empty."""
    # Branches that exclude one another overlap, so a later one may start earlier.
    firsts = [*itertools.accumulate((visit.start for visit in reversed(visits)), min)][::-1]
    basis = first_basis = native.first_basis(site)
    start, last_number = 0, -1
    passive: list[Visit] = []
    for visit, first in zip(visits, firsts, strict=True):
        block = native.blocks[visit.number]
        if not visit.shelving:
            basis = block.bases[block.sites.index(site)]
        if _is_passive(block) and not visit.shelving:
            passive.append(visit)
            continue
        stop = start if last_number == visit.number else first  # nothing fits inside a block
        yield IdleWindow(site, start, stop, first_basis, passive, visit)
        start = max(start, visit.end)
        passive = []
        first_basis, last_number = basis, visit.number
    yield IdleWindow(site, start, end, first_basis, passive, None)


def _is_passive(block: Block) -> bool:
    """Return whether a block plays no pulse and mixes no values, so that a wait goes on."""
    is_still = not (any(op.is_pulse or op.kind == REMOVAL for op in block.ops) or _mixes(block))
    return not block.when and is_still and (bool(block.gate) or block.kind in PASSIVE)


def _slots(wait: IdleWindow, lit: Sequence[Span]) -> list[Span]:
    """Return the spans of a wait into which pulses fit.

    No pulse runs while the device is `lit`, or across the start or the end of a passive block.
    """
    edges = [(time, time) for visit in wait.passive for time in (visit.start, visit.end)]
    during = [span for span in lit if span[0] < wait.end and wait.start < span[1]]
    slots, free = [], wait.start
    for start, end in sorted([*edges, *during, (wait.end, wait.end)]):
        if min(start, wait.end) > free:
            slots.append((free, min(start, wait.end)))
        free = max(free, end)
    return slots
