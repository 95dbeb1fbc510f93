"""This module relabels levels so that qutrit CZs run as the faster of their two powers.

Exchanging the levels 1 and 2 of one site turns CZ into its inverse, and moves nothing off level 0.
A gate that mixes all three levels takes as many rotations whichever order it leaves them in. So
each segment of a site, from one such gate to the next or to a reset, may have the two levels
exchanged for free. Let x be 1 for a segment whose levels are exchanged, and 0 for any other. A CZ
between the segments a and b is then the faster power if

    x_a + x_b = (1 if it is now the slower power, else 0)  mod 2

These equations are taken in turn, and one that contradicts the earlier ones is dropped. They go
round by round, so that a round does not depend on how many follow, and within a round by the time
that they save.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.gate import Gate, canonical
from qudit_compiler.circuit.native import Block, NativeProgram, SiteLevels, block_matrix
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.tables import cz_power
from qudit_compiler.device.target import Target
from qudit_compiler.passes.lowering.native_ops import local_ops

_LEVELS, _EXCHANGED = (0, 1, 2), (0, 2, 1)  # a qutrit's levels, before and after the exchange
_FIXED = 0  # stands for every segment whose levels must stay as they are
_ZERO = 1e-7  # an amplitude that counts as none

_Ends = tuple[tuple[int, int], ...]  # for each site of a block, its segment before and after


class _Wish(NamedTuple):
    """A wish is the equation of one CZ. Wishes sort in the order in which they are granted."""

    round: int
    loss: int  # minus the samples that the faster power saves
    number: int
    segments: tuple[int, ...]
    is_slower: bool


class Relabeller:
    """This finds the CZs of a program whose power is free to choose, and then chooses."""

    def __init__(self, native: NativeProgram, target: Target) -> None:
        self.native, self.target = native, target
        self.opens, self.is_free = cache(self._opens), cache(self._is_free)
        self.relabelled = cache(self._relabelled)
        self.ends, self.fixed = list[_Ends](), {_FIXED}
        self.last = dict.fromkeys(native.levels, _FIXED)  # each site's segment
        for number, (block, bases) in enumerate(_with_bases_before(native), 1):
            before = [self.last[site] for site in block.sites]
            if block.kind == "reset" and not block.when:
                self.last[block.sites[0]] = _FIXED
            elif self.opens(block):
                self.last[block.sites[0]] = number
            elif any(before) and not self.is_free(block, bases):
                self.fixed.update(before)
            after = [self.last[site] for site in block.sites]
            self.ends.append(tuple(zip(before, after, strict=True)))
        narrower = (wire for wire in native.wires if wire.wire.dimension < len(_LEVELS))
        self.fixed.update(self.last[wire.end.site] for wire in narrower)

    def alternatives(self) -> list[NativeOp]:
        """Return the other power of each CZ whose power may be free to choose."""
        blocks = (
            block
            for block, ends in zip(self.native.blocks, self.ends, strict=True)
            if len(ends) == 2 and any(segment not in self.fixed for segment, _ in ends)
        )
        return [_other_power(cz) for block in dict.fromkeys(blocks) if (cz := _cz_of(block))]

    def fastest(self, length: Callable[[NativeOp], int | None]) -> NativeProgram:
        """Return the program with the faster powers.

        `length` gives an op's duration in samples, or None if it has no pulse.
        """
        exchanged, native = self._exchanged(length), self.native
        if not exchanged:
            return native
        blocks = []
        for (block, bases), ends in zip(_with_bases_before(native), self.ends, strict=True):
            turns = tuple((before in exchanged, after in exchanged) for before, after in ends)
            blocks.append(self.relabelled(block, bases, turns) if any(map(any, turns)) else block)
        wires = (
            replace(wire, end=SiteLevels(wire.end.site, _other_levels(wire.end.levels)))
            if self.last[wire.end.site] in exchanged
            else wire
            for wire in native.wires
        )
        return replace(native, wires=tuple(wires), blocks=tuple(blocks))

    def _exchanged(self, length: Callable[[NativeOp], int | None]) -> set[int]:
        """Return the segments with x = 1."""
        wishes, round_number, powers = list[_Wish](), 0, cache(_cz_of)
        savings = cache(lambda cz: _saving(cz, length))
        fixed = set(self.fixed)
        for number, (block, ends) in enumerate(zip(self.native.blocks, self.ends, strict=True)):
            round_number = max(round_number, block.round)
            segments = [before for before, _ in ends]
            if len(ends) == 2 and not self.fixed.issuperset(segments) and (cz := powers(block)):
                if (saving := savings(cz)) is None:
                    fixed.update(segments)
                else:
                    samples, is_slower = saving
                    wishes.append(_Wish(round_number, -samples, number, tuple(segments), is_slower))
        parities = _Parities()
        for segment in fixed:
            parities.join(_FIXED, segment, False)
        for wish in sorted(wishes):
            parities.join(wish.segments[0], wish.segments[1], wish.is_slower)
        return {segment for segment in list(parities.parents) if parities.root(segment)[1]}

    def _opens(self, block: Block) -> bool:
        """Return whether a block begins a segment.

        It does if it can leave the levels in any order at the same cost.
        """
        site = block.sites[0]
        if len(block.sites) > 1 or block.when or not block.gate:
            return False
        if self.native.levels[site] != _LEVELS or self.target.sites[site].angles_deg:
            return False
        columns = block_matrix(block, (_LEVELS,))[:, : 1 if block.fresh else None]
        return len(block.gate.matrix) == len(_LEVELS) and bool(np.abs(columns).min() > _ZERO)

    def _is_free(self, block: Block, bases: tuple[Gate, ...]) -> bool:
        """Return whether a block inside a segment is no worse with the levels exchanged."""
        if len(block.sites) > 1 and block.gate:
            return _cz_of(block) is not None
        if block.kind == "measure":
            return len(set(block.ops[0].values)) == len(_LEVELS)
        if not block.gate:  # a delay is to test the levels that were asked for
            return block.kind == "barrier"
        other = self.relabelled(block, bases, ((True, True),))
        return _rotations(other) <= _rotations(block)

    def _relabelled(
        self, block: Block, bases: tuple[Gate, ...], turns: tuple[tuple[bool, bool], ...]
    ) -> Block:
        """Return a block whose sites have their levels exchanged before it, after it, or both."""
        after = tuple(
            _other_basis(basis) if is_turned else basis
            for basis, (_, is_turned) in zip(block.bases, turns, strict=True)
        )
        site = block.sites[0]
        if len(block.sites) == 1 and block.gate:
            before = _other_basis(bases[0]) if turns[0][0] else bases[0]
            ops = local_ops(
                self.target, site, _LEVELS, before, block.gate, after[0], fresh=block.fresh
            )
            return replace(
                block, ops=tuple(replace(op, when=block.when) for op in ops), bases=after
            )
        ops = block.ops
        for site, (is_turned, _) in zip(block.sites, turns, strict=True):
            ops = tuple(_exchanged_op(op, site) for op in ops) if is_turned else ops
        return replace(block, ops=ops, bases=after)


class _Parities:
    """This is a union-find that knows each member's x relative to the least member of its set."""

    def __init__(self) -> None:
        self.parents: dict[int, tuple[int, bool]] = {}

    def root(self, member: int) -> tuple[int, bool]:
        """Return the least member of this one's set, and whether their x differ."""
        path, differs = [], False
        while member in self.parents:
            path.append(member)
            member = self.parents[member][0]
        for each in reversed(path):
            differs ^= self.parents[each][1]
            self.parents[each] = member, differs
        return member, differs

    def join(self, first: int, second: int, differ: bool) -> None:
        """Relate two members, unless they are related already."""
        (a, a_differs), (b, b_differs) = self.root(first), self.root(second)
        if a != b:
            self.parents[max(a, b)] = min(a, b), differ ^ a_differs ^ b_differs


def _with_bases_before(native: NativeProgram) -> Iterator[tuple[Block, tuple[Gate, ...]]]:
    """Yield each block with the bases that its sites are in before it."""
    bases = {site: native.first_basis(site) for site in native.levels}
    for block in native.blocks:
        yield block, tuple([bases[site] for site in block.sites])
        bases.update(zip(block.sites, block.bases, strict=True))


def _saving(cz: NativeOp, length: Callable[[NativeOp], int | None]) -> tuple[int, bool] | None:
    """Return by how many samples the powers differ, and whether the other one is to be preferred.

    Of two powers that are equally long, the same one is always preferred, so that a lab has fewer
    pulses to calibrate. Return None if either power has no pulse.
    """
    now, other = length(cz), length(_other_power(cz))
    if now is None or other is None:
        return None
    return abs(now - other), other < now or (other == now and cz.angles[1][1] < 0)


def _cz_of(block: Block) -> NativeOp | None:
    """Return a block's entangler if that is a power of the qutrit CZ."""
    tables = (op for op in block.ops if np.shape(op.angles) == (3, 3))
    return next((op for op in tables if cz_power(gates.diagonal(op.angles))), None)


def _other_power(cz: NativeOp) -> NativeOp:
    return _exchanged_op(cz, cz.sites[0])


def _exchanged_op(op: NativeOp, site: int) -> NativeOp:
    """Return an op other than a rotation as it is with the levels 1 and 2 of a site exchanged."""
    if op.angles:
        angles = np.take(op.angles, _EXCHANGED, op.sites.index(site))
        return replace(op, angles=tuple(map(tuple, angles.tolist())))
    if op.kind == "phase" and op.sites == (site,):
        return replace(op, levels=(_other_levels(op.levels[0]),))
    if op.values:  # any level above reads as level 2 does
        zero, one, two, *above = op.values
        return replace(op, values=(zero, two, one, *[one] * len(above)))
    return op


def _other_levels(levels: tuple[int, ...]) -> tuple[int, ...]:
    return tuple([_EXCHANGED[level] for level in levels])


def _other_basis(basis: Gate) -> Gate:
    return canonical(Gate("basis", basis.dimensions, basis.matrix[list(_EXCHANGED)]))


def _rotations(block: Block) -> int:
    return sum(op.is_pulse for op in block.ops)
