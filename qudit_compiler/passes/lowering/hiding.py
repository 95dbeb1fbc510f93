"""This module hides ions from the light that reads or resets other ions.

That light scrambles an ion's lower levels. So readouts and resets are gathered into stages, and the
other wires are *shelved* for them: pi pulses move them to upper levels. This is the last step of
lowering.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from qudit_compiler.circuit.native import Block, NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.shelving import Line, flips, shelve
from qudit_compiler.device.target import Target
from qudit_compiler.support.errors import notice

_GATES, _READOUT, _RESETS = range(3)  # the kinds of stage; a stage's number mod 3 gives its kind


def hide_from_light(native: NativeProgram, target: Target) -> NativeProgram:
    """Return the program with its readouts and resets gathered, and with shelving around them.

    A hidden wire whose state is still needed comes back for its next gate or delay, or at the end.
    It is read while it is hidden. A target with no such light keeps its program, and one whose
    light spares the other ions gets no shelving.
    """
    is_lit = any(block.kind in ("measure", "reset") for block in native.blocks)
    if not (is_lit and any(map(target.lower_levels, native.levels))):
        return native
    stages = _stages(native.blocks)
    order = sorted(range(len(stages)), key=stages.__getitem__)
    native = replace(native, blocks=tuple(native.blocks[index] for index in order))
    if not target.shares_light:
        return native
    return replace(native, blocks=tuple(_hidden(native, sorted(stages), target)))


def _stages(blocks: Sequence[Block]) -> list[int]:
    """Return the number of each block's stage.

    No gate runs while the light is on. So stages of gates, readouts and resets take turns, and each
    block goes into the earliest stage of its kind that its sites and its condition allow.
    """
    stages, ready = [], dict[int | str, int]()
    for block in blocks:
        stage = max([ready.get(s, 0) for s in block.sites] + [ready[key] for key, _ in block.when])
        if block.kind != "barrier":
            stage += ({"measure": _READOUT, "reset": _RESETS}.get(block.kind, _GATES) - stage) % 3
        stages.append(stage)
        is_read = block.kind == "measure"
        ready |= dict.fromkeys(
            (*block.sites, *[op.key for op in block.ops if is_read]), stage + is_read
        )
    return stages


def _mattering(native: NativeProgram) -> list[frozenset[int]]:
    """Return, before each block and at the end, the sites whose state is still needed."""
    last = {s: b for b in native.blocks if b.kind not in ("barrier", "delay") for s in b.sites}
    read = {site for site, block in last.items() if block.kind == "measure" and not block.when}
    needed = [frozenset(wire.end.site for wire in native.wires) - read]
    for block in reversed(native.blocks):
        later = needed[-1]
        if block.kind == "reset" and not block.when:
            later = later - set(block.sites)
        elif block.kind in ("gate", "measure") and not later.issuperset(block.sites):
            later = later | set(block.sites)
        needed.append(later)
    return needed[::-1]


def _hidden(native: NativeProgram, stages: Sequence[int], target: Target) -> Iterator[Block]:
    """Yield the blocks with their shelving pulses, and warn of ions that cannot be shelved."""
    ways = {site: shelve(target, site, levels) for site, levels in native.levels.items()}
    mattering = _mattering(native)
    hidden: dict[int, tuple[Line, ...]] = {}  # the transitions by which each site was shelved
    exposed: set[int] = set()
    blocks = list(zip(native.blocks, stages, strict=True))
    read = {(block.sites[0], stage) for block, stage in blocks if block.kind == "measure"}
    bases = {site: native.first_basis(site) for site in native.levels}

    def back(site: int) -> list[NativeOp]:
        """Return the pulses that bring a site back, and mark it as no longer hidden."""
        # The phase pi makes each pulse the inverse of the one that shelved the site.
        return flips(site, reversed(hidden.pop(site, ())), phi=math.pi)

    @cache
    def after(shelving: tuple[NativeOp, ...], block: Block) -> Block:
        return replace(block, shelving=shelving) if shelving else block

    for (block, stage), matter in zip(blocks, mattering, strict=False):
        shelving = list[NativeOp]()
        if block.kind == "reset" and not block.when:
            hidden.pop(block.sites[0], None)
        elif block.ops and block.kind not in ("measure", "barrier"):
            shelving += [op for site in block.sites if site in matter for op in back(site)]
        if block.kind in ("measure", "reset"):
            for site in sorted(matter - {*block.sites, *hidden}):
                if moves := ways[site]:
                    hidden[site] = moves
                    shelving += flips(site, moves)
                elif (site, stage) not in read:  # the light of its own readout does it no harm
                    exposed.add(site)
        bases.update(zip(block.sites, block.bases, strict=True))
        yield after(tuple(shelving), block)
    for site in sorted(mattering[-1] & hidden.keys()):
        barrier = NativeOp("barrier", (site,))
        yield Block((site,), (barrier,), (bases[site],), shelving=tuple(back(site)))
    if exposed:
        site = min(exposed)
        upper = set(range(target.sites[site].levels)) - target.lower_levels(site)
        notice(
            f"ions {sorted(exposed)} cannot be hidden from the light of a readout or a reset, "
            f"which scrambles their lower levels: ion {site} works in {len(native.levels[site])} "
            f"levels, and has only {len(upper)} upper ones. If the light spares other ions, set "
            "addressed_readout = true"
        )
