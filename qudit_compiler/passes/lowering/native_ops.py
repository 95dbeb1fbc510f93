"""This module lowers a routed circuit of local gates and phase tables to native ops.

A phase table is a diagonal two-wire gate. A site's local gates are multiplied up into one *pending*
gate, which is carried out only when the next other op needs it. The site is then left in whichever
*basis* suits that op: a matrix whose column v is the state that holds the value v. A *fresh* site
is known to be in level 0, so that only one state has to be prepared on it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import annotations_of
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.entanglers import CPHASE, CZ, LS, MS, Entangler
from qudit_compiler.circuit.gate import Gate, canonical, compose, permutation_of
from qudit_compiler.circuit.native import Block, NativeProgram, NativeWire, SiteLevels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import PASSIVE, REMOVAL, Op, When, do
from qudit_compiler.circuit.tables import (
    SpinTerm,
    angles_of,
    entangling_part,
    permutation_terms,
    spin_terms,
    spin_vector,
    split,
)
from qudit_compiler.circuit.tags import CarriedNoise, Mark, RoundStart, SweepPauli
from qudit_compiler.device.target import Target
from qudit_compiler.passes.lowering.bases import (
    Change,
    LevelBasis,
    SpinBasis,
    WantedBasis,
    change_basis,
    rephased,
    spin_costs,
)
from qudit_compiler.passes.lowering.givens import Angles, EdgeCosts, Edges
from qudit_compiler.passes.lowering.hiding import hide_from_light
from qudit_compiler.passes.lowering.levels import choose_levels, usable_lines
from qudit_compiler.passes.mapping.routing import require_routed
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError


def lower(
    circuit: Circuit, target: Target, record_sizes: Mapping[str, int], *, virtual: bool = True
) -> NativeProgram:
    """Return the native program for a routed circuit.

    `record_sizes` has the number of values of each record. With `virtual`, permutations of levels
    cost no pulse, and a fresh site is only prepared.
    """
    require_routed(circuit, target)
    lowering = _Lowering(target, virtual)
    for index, count in sorted(_levels_needed(circuit).items()):
        lowering.add_site(index, count, fresh=virtual and not circuit.wires[index].input)
    lowering.reused = _reused_records(circuit, target)
    for op in circuit.ops:
        lowering.take(op, record_sizes)
        if op.key in lowering.reused and op.kind == "measure":
            lowering.restore(op, record_sizes[op.key])
    ends = {placement.end: placement.wire.dimension for placement in circuit.layout}
    for site in lowering.sites.values():
        lowering.flush(site, lowering.loose(ends.get(site.index, site.size)))
    wires = []
    for placement in circuit.layout:
        first, last, d = (
            lowering.sites[placement.start],
            lowering.sites[placement.end],
            placement.wire.dimension,
        )
        wires.append(
            NativeWire(
                placement.wire,
                SiteLevels(placement.start, first.levels[:d]),
                SiteLevels(placement.end, last.holding()[:d]),
            )
        )
    levels = {index: site.levels for index, site in lowering.sites.items()}
    # A last bit can change every sample of a simulation, so none may depend on earlier programs.
    canonical_blocks = {
        block: replace(
            block,
            bases=tuple(map(canonical, block.bases)),
            gate=canonical(block.gate) if block.gate else None,
        )
        for block in set(lowering.blocks)
    }
    blocks = tuple(canonical_blocks[block] for block in lowering.blocks)
    records, annotations = tuple(record_sizes), annotations_of(circuit)
    native = NativeProgram(tuple(wires), blocks, levels, records, **annotations)
    return hide_from_light(native, target)


def _reused_records(circuit: Circuit, target: Target) -> set[str]:
    """Return the keys of the readouts by light whose wire is used again with no reset."""
    keys, used = set(), set[int]()
    for op in reversed(circuit.ops):
        if op.kind == "measure" and op.wires[0] in used and target.lower_levels(op.wires[0]):
            keys.add(op.key)
        if op.kind == "reset" and not op.when:
            used.discard(op.wires[0])
        elif op.kind not in PASSIVE:
            used.update(op.wires)
    return keys


def _levels_needed(circuit: Circuit) -> dict[int, int]:
    """Return how many levels each site in use needs."""
    uses = {(site, p.wire.dimension) for p in circuit.layout for site in (p.start, p.end)}
    for op in circuit.ops:
        if op.kind != "fence":
            uses.update(
                zip(op.wires, op.gate.dimensions if op.gate else [2] * len(op.wires), strict=True)
            )
    return dict(sorted(uses))  # a site's greatest need comes last, and so stays


@dataclass(slots=True)
class _Site:
    """This is the state of one site during lowering.

    `levels` are those that it works in, and `edges` its transitions, as indices into those.
    """

    index: int
    levels: tuple[int, ...]
    edges: Edges
    costs: EdgeCosts
    angles: Angles
    basis: Gate
    fresh: bool
    size: int  # the dimension of its last gate
    pending: Gate | None = None

    def holding(self) -> tuple[int, ...]:
        """Return the level that holds each value. The basis must have each value on one level."""
        return tuple([self.levels[row] for row in permutation_of(self.basis) or ()])

    def change(self, want: WantedBasis) -> Change:
        """Return the change that would carry out the pending gate and end in a wanted basis."""
        return change_basis(self.basis, self.pending, want, self.edges, self.fresh, self.angles)


def _site(target: Target, index: int, levels: tuple[int, ...]) -> _Site:
    lines = usable_lines(target, index, levels)
    edges = tuple((levels.index(a), levels.index(b)) for a, b in lines)
    angles = tuple(map(math.radians, target.sites[index].angles_deg or ()))
    basis = _identity(len(levels))
    return _Site(index, levels, edges, tuple(lines.values()), angles, basis, False, len(levels))


def local_ops(
    target: Target,
    site: int,
    levels: tuple[int, ...],
    before: Gate,
    gate: Gate | None,
    after: Gate,
    *,
    fresh: bool = False,
) -> tuple[NativeOp, ...]:
    """Return the native ops that carry out a local gate, between exactly these bases."""
    state = replace(_site(target, site, levels), basis=before, pending=gate, fresh=fresh)
    return _native(state, state.change(after))


class _Lowering:
    """This takes a routed circuit's ops in turn, and collects their `blocks`."""

    def __init__(self, target: Target, virtual: bool) -> None:
        self.target, self.virtual = target, virtual
        self.sites: dict[int, _Site] = {}
        self.blocks: list[Block] = []
        self.shared: dict[tuple[object, ...], Block] = {}  # equal blocks are one object
        self.reused: set[str] = set()  # as `_reused_records` returns them

    def add_site(self, index: int, count: int, fresh: bool) -> None:
        """Choose at least `count` levels for a site, and begin to follow its state."""
        if index not in self.target.working or count > self.target.sites[index].levels:
            raise InputError(f"the passes use {count} levels of site {index}, which it cannot give")
        levels = choose_levels(self.target, index, count)
        self.sites[index] = replace(_site(self.target, index, levels), fresh=fresh, size=count)

    def loose(self, size: int, phases: bool = True) -> LevelBasis:
        """Return the request for a basis of levels, in which `size` values may be permuted.

        None may be unless permutations are virtual.
        """
        return LevelBasis(size if self.virtual else 0, phases)

    def take(self, op: Op, record_sizes: Mapping[str, int]) -> None:
        """Lower the next op. A local gate with no condition only joins its site's pending gate."""
        if op.kind == "fence":
            return
        sites = [self.sites[index] for index in op.wires]
        site = sites[0]
        if op.gate is None:
            self._nonunitary(op, sites, record_sizes)
        elif len(sites) > 1:
            self._table(op.gate, sites, op.when)
        elif op.when:
            self.flush(site, self.loose(len(op.gate.matrix)))
            site.fresh, site.pending = False, op.gate
            self.flush(site, site.basis, op.when)
        else:
            site.size = len(op.gate.matrix)
            site.pending = op.gate if site.pending is None else compose(op.gate, site.pending)

    def restore(self, read: Op, size: int) -> None:
        """Reset a site and set it to its record, since detection by light destroys its value."""
        first, site = len(self.blocks), self.sites[read.wires[0]]
        self.take(Op("reset", read.wires, when=read.when), {})
        for value in range(1, size):
            site.fresh, site.pending = False, gates.x(size, value)
            self.flush(site, site.basis, ((read.key, value),))
        self.blocks[first:] = [replace(block, restores=True) for block in self.blocks[first:]]

    def flush(self, site: _Site, want: WantedBasis, when: When = ()) -> None:
        """Carry out the site's pending gate, and leave it in a wanted basis."""
        key = (site.index, site.basis, site.pending, want, site.fresh, when)
        block = self.shared.get(key)
        if block is None:
            change = site.change(want)
            gate = site.pending or _identity(len(site.levels))
            ops = _native(site, change, when)
            block = self.shared[key] = Block(
                (site.index,), ops, (change.basis,), gate, when, site.fresh
            )
        if block.ops or site.pending or block.bases[0] != site.basis:
            self.blocks.append(block)
            site.basis, site.pending, site.fresh = block.bases[0], None, False

    def _nonunitary(self, op: Op, sites: list[_Site], record_sizes: Mapping[str, int]) -> None:
        """Lower an op that has no gate, such as a barrier, a delay, a measurement or a reset."""
        site = sites[0]
        native = NativeOp(op.kind, op.wires, when=op.when, duration_ns=op.duration_ns)
        round_number = op.tag.number if isinstance(op.tag, RoundStart) else 0
        if op.kind == "barrier" and op.tag is not Mark.PLAY:
            for each in sites:  # between rounds, a turn of the data may be undone straight away
                # From the second round on, the pending gate becomes a mere change of basis, with no
                # pulse, if permutations are virtual and the site is not fresh.
                waits = round_number > 1 and self.virtual and not each.fresh
                self.flush(each, None if waits else self.loose(each.size))
        elif op.kind == REMOVAL:  # it acts alike in every basis, so a turn may wait until after it
            pass
        elif op.kind in PASSIVE:  # decay and echoes depend on the level, so none is relabelled
            for each in sites:
                self.flush(each, LevelBasis(0))
        elif op.kind == "measure":
            free = 0 if op.key in self.reused else record_sizes[op.key]
            self.flush(site, self.loose(free, phases=bool(op.when)))
            holding = site.holding()[: record_sizes[op.key]]
            site.basis = gates.permutation(permutation_of(site.basis) or ())
            # A level that holds no value reads as the nearest one below it that does.
            below = (
                max(h for h in holding if h <= k)
                for k in range(self.target.sites[site.index].levels)
            )
            native = replace(native, key=op.key, values=tuple(map(holding.index, below)))
        elif op.when:  # a reset that may not happen
            self.flush(site, LevelBasis(0))
        else:  # a reset, which makes the pending gate pointless
            site.basis, site.pending, site.fresh = _identity(len(site.levels)), None, self.virtual
        bases = tuple(each.basis for each in sites)
        tag = op.tag if isinstance(op.tag, CarriedNoise | SweepPauli) else None
        self.blocks.append(
            Block(op.wires, (native,), bases, None, op.when, round=round_number, tag=tag)
        )

    def _table(self, table: Gate, sites: list[_Site], when: When) -> None:
        """Lower a phase table. The local phases that the entangler adds go into the bases."""
        indices = tuple([site.index for site in sites])
        first, second, core = split(table)
        if core is None:
            for gate, index in zip((first, second), indices, strict=True):
                self.take(do(gate, index, when=when), {})
            return
        entangler = self.target.native_entangler
        if entangler.on_transitions and not when:
            pairs = _nearest_term(spin_terms(table)[0], sites)[:2]
            wants: list[WantedBasis] = [
                SpinBasis(p, s.costs) for p, s in zip(pairs, sites, strict=True)
            ]
        else:
            # Only affine relabellings keep a CZ a CZ, and up to three levels all are.
            numbered = entangler.numbered
            wants = [self.loose(0 if numbered and size > 3 else size) for size in table.dimensions]
        for site, want, size in zip(sites, wants, table.dimensions, strict=True):
            self.flush(site, want)
            site.fresh, site.size = False, size
        key = (indices, sites[0].basis, sites[1].basis, table, when)
        block = self.shared.get(key)
        if block is None:
            ops: list[NativeOp] = []
            start = [site.basis for site in sites]
            # What the ops make differs from the table only by a phase for each value of each site.
            surplus = _EMITTERS[entangler](table, sites, ops, entangler) - angles_of(table)
            for site, angles in zip(
                sites, (surplus[:, 0], surplus[0] - surplus[0, 0]), strict=True
            ):
                site.basis = rephased(site.basis, tuple(angles.tolist()))
            if when:  # whether or not it runs, the bases must be the same afterwards
                for site, basis in zip(sites, start, strict=True):
                    _turn(site, basis, ops)
                ops = [replace(op, when=when) for op in ops]
            bases = tuple(site.basis for site in sites)
            block = self.shared[key] = Block(indices, tuple(ops), bases, table, when)
        self.blocks.append(block)
        sites[0].basis, sites[1].basis = block.bases


@lru_cache(maxsize=32)
def _identity(size: int) -> Gate:
    return gates.permutation(range(size))


def _native(site: _Site, change: Change, when: When = ()) -> tuple[NativeOp, ...]:
    """Return a change of basis as native ops, which name levels by the device's numbers."""
    at, levels = (site.index,), site.levels
    rotations = (
        NativeOp(
            "r",
            at,
            (tuple(sorted((levels[a], levels[b]))),),
            theta,
            phi if levels[a] < levels[b] else -phi,
            when=when,
        )
        for a, b, theta, phi in change.rotations
    )
    phases = (
        NativeOp("phase", at, ((levels[k],),), angle, when=when) for k, angle in change.phases
    )
    return (*rotations, *phases)


def _turn(site: _Site, want: WantedBasis, ops: list[NativeOp]) -> Change:
    """Change a site's basis inside an entangler's block, and append the ops for that to `ops`."""
    change = site.change(want)
    ops += _native(site, change)
    site.basis = change.basis
    return change


# Each of these appends an entangler's ops, and returns the phases that they give to the values.


def _phases(table: Gate, sites: list[_Site], ops: list[NativeOp], entangler: Entangler) -> Array:
    """Append one `cphase` op: the table's entangling part, on the levels that hold the values."""
    held = [site.holding()[:size] for site, size in zip(sites, table.dimensions, strict=True)]
    physical = np.zeros([max(levels) + 1 for levels in held])
    physical[np.ix_(*held)] = angles_of(table)
    physical[np.ix_(*held)] = entangling_part(physical)[np.ix_(*held)]
    if not entangler.can_make(gates.diagonal(physical)):
        raise InputError("the passes left a table that is no power of CZ: synthesis must follow")
    a, b = (site.index for site in sites)
    # Adding 0.0 turns -0.0 into 0.0.
    angles = (physical if a < b else physical.T).round(12) + 0.0
    ops.append(
        NativeOp(entangler.kind, (min(a, b), max(a, b)), angles=tuple(map(tuple, angles.tolist())))
    )
    return physical[np.ix_(*held)]


def _nearest_term(terms: tuple[SpinTerm, ...], sites: list[_Site]) -> SpinTerm:
    """Return the one of these terms whose spins look cheapest to bring onto transitions."""
    first, second = (spin_costs(site.basis, site.pending, site.edges) for site in sites)
    return min(terms, key=lambda term: first[term[0]] + second[term[1]])


def _spins(table: Gate, sites: list[_Site], ops: list[NativeOp], entangler: Entangler) -> Array:
    """Append a Mølmer–Sørensen op for each of the table's spin terms, with its rotations before it.

    A spin is +1 on one value, -1 on another and 0 elsewhere.
    """
    made = np.zeros(table.dimensions)
    for alternatives in spin_terms(table):
        first, second, c = _nearest_term(alternatives, sites)
        pairs = first, second
        lines = []
        for site, pair in zip(sites, pairs, strict=True):
            change = _turn(site, SpinBasis(pair, site.costs), ops)
            lines.append(tuple(sorted(site.levels[k] for k in change.transition)))
        indices, levels = zip(
            *sorted(zip((site.index for site in sites), lines, strict=True)), strict=True
        )
        ops.append(NativeOp(entangler.kind, indices, levels, 2 * c))
        a, b = (spin_vector(size, pair) for size, pair in zip(table.dimensions, pairs, strict=True))
        # With the angle 2 c, the gate is exp(-i c (s + s')^2 / 2) for the spins s and s'.
        made -= c * np.add.outer(a, b) ** 2 / 2
    return made


def _permutations(
    table: Gate, sites: list[_Site], ops: list[NativeOp], entangler: Entangler
) -> Array:
    """Append a light-shift (`ls`) op for each of the table's permutation terms.

    ls(-c) gives the phase c to equal levels, so the second site's levels are permuted to match.
    """
    d, (first, second) = table.dimensions[0], sites
    if table.dimensions != (d, d):
        raise InputError("the passes left a table that is not square: synthesis must follow")
    held = [np.array(site.holding()) for site in sites]
    physical = np.zeros((d, d))
    physical[np.ix_(held[0][:d], held[1][:d])] = angles_of(table)
    made, start = np.zeros((d, d)), second.basis
    for images, c in permutation_terms(gates.diagonal(physical)):
        back = np.eye(len(second.levels))[[*images, *range(d, len(second.levels))]]
        _turn(second, Gate("basis", start.dimensions, back @ start.matrix), ops)
        indices = tuple(sorted((first.index, second.index)))
        ops.append(NativeOp(entangler.kind, indices, (tuple(range(d)),) * 2, -c))
        # The gate gives the phase -c wherever the two sites' levels differ.
        made += c * (back[:d, :d] - 1)
    return np.asarray(made[np.ix_(held[0][:d], held[1][:d])])


_EMITTERS = {CPHASE: _phases, CZ: _phases, MS: _spins, LS: _permutations}
