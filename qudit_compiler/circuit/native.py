"""This module holds the native program: the ops that a device runs, grouped in blocks.

Lowering makes it from the routed circuit, and scheduling turns it into pulses. Each *block*
remembers the op of the routed circuit that it stands for. *Shelving* moves an ion's values to
levels that the light of a readout or reset does not touch, which *hides* its wire.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Annotated
from qudit_compiler.circuit.entanglers import ENTANGLERS
from qudit_compiler.circuit.gate import Gate, permutation_of
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL, Op, When, Wire, do
from qudit_compiler.circuit.tags import CarriedNoise, SweepPauli
from qudit_compiler.support.arrays import Array, kron


@lru_cache(maxsize=2**12)
def op_matrix(op: NativeOp, levels: tuple[tuple[int, ...], ...]) -> Array:
    """Return the unitary of an op on the given levels of each of its sites.

    They must include the levels that the op acts on.
    """
    if op.kind == "r":
        a, b = map(levels[0].index, op.levels[0])
        return gates.rotation(len(levels[0]), (a, b), op.theta, op.phi).matrix
    if op.kind == "phase":
        return np.diag(np.exp(1j * op.theta * np.equal(levels[0], op.levels[0][0])))
    if op.rotations:
        return reduce(np.matmul, (op_matrix(each, levels) for each in reversed(op.rotations)))
    return ENTANGLERS[op.kind].matrix(op, levels)


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """A block is a run of native ops that carry out one operation of the routed circuit.

    Lowering may leave a site in any basis that saves pulses. After the block, value v of each
    site is held in the state `bases[site].matrix[:, v]` of that site's levels. So if the ops
    multiply to U, then U (bases before) = (bases after) `gate`. If the block is `fresh`, its site
    was in level 0 before it, and the equation holds for value 0 alone. A measurement, a reset, a
    delay and a barrier are blocks of one op and no gate. The barrier at which a data wire enters a
    syndrome round has that `round`, counted from 1. `tag` is the noise or the sweep bit that the
    circuit's file gave its op (see `tags`).

    The pi pulses of `shelving` run first, on any sites: they hide wires from light, or bring them
    back. A block that `restores` puts back a value that its readout has destroyed. Neither shelving
    nor restoring is part of the routed circuit, and blocks and wires name levels as if nothing were
    hidden. An `echo` is a block of dynamical decoupling, which only moves a waiting site's values
    among its levels.
    """

    sites: tuple[int, ...]
    ops: tuple[NativeOp, ...]
    bases: tuple[Gate, ...]
    gate: Gate | None = None
    when: When = ()
    fresh: bool = False
    round: int = 0
    shelving: tuple[NativeOp, ...] = ()
    restores: bool = False
    echo: bool = False
    tag: CarriedNoise | SweepPauli | None = None

    @property
    def kind(self) -> str:
        """Return "gate", or else the kind of the block's one op."""
        return "gate" if self.gate else self.ops[0].kind


def swapped(level: int, moves: Iterable[tuple[int, ...]]) -> int:
    """Return the level to which pi pulses on these transitions, in turn, take a level's state."""
    for transition in moves:
        if level in transition:
            level = sum(transition) - level  # the transition's other level
    return level


class Shelves:
    """This follows a program block by block, and knows the shelving that is in effect.

    `pulses` has, for each site, the shelving pulses that have not been undone.
    """

    def __init__(self) -> None:
        self.pulses: dict[int, list[NativeOp]] = defaultdict(list)

    def follow(self, block: Block) -> None:
        """Apply a block's shelving.

        A pulse cancels the one before it if it is its inverse. A reset with no condition clears the
        shelving of its site.
        """
        for op in block.shelving:
            in_effect = self.pulses[op.sites[0]]
            if in_effect and in_effect[-1] == replace(op, phi=op.phi - np.pi):
                in_effect.pop()
            else:
                in_effect.append(op)
        if block.kind == "reset" and not block.when:
            self.pulses.pop(block.sites[0], None)

    def placed(self, site: int, levels: Iterable[int], *, back: bool = False) -> tuple[int, ...]:
        """Return where shelving has put these levels or, going `back`, where they came from."""
        moves = [op.levels[0] for op in self.pulses[site]]
        if back:
            moves.reverse()
        return tuple(swapped(level, moves) for level in levels)

    def measuring(self, op: NativeOp, *, back: bool = False) -> NativeOp:
        """Return the measurement with its `values` moved to where shelving has put the levels.

        Going `back` undoes that.
        """
        # Each level reports the value of the level that its state came from, so the moves are
        # followed in the opposite direction.
        sources = self.placed(op.sites[0], range(len(op.values)), back=not back)
        return replace(op, values=tuple(op.values[level] for level in sources))


@lru_cache(maxsize=2**14)
def block_matrix(block: Block, levels: tuple[tuple[int, ...], ...]) -> Array:
    """Return the product of a block's ops on the given levels of its sites."""
    identities = [np.eye(len(site_levels)) for site_levels in levels]
    total = kron(identities)
    for op in block.ops:
        axes = [block.sites.index(site) for site in op.sites]
        # The sites' numbers are left out, so that the same op elsewhere is found in the cache.
        matrix = op_matrix(replace(op, sites=()), tuple(levels[axis] for axis in axes))
        if len(axes) < len(levels):
            matrix = kron(
                matrix if axis in axes else identity for axis, identity in enumerate(identities)
            )
        elif axes[0]:  # the op lists the two sites in the other order
            shape = [len(levels[axis]) for axis in axes]
            matrix = matrix.reshape(shape * 2).transpose(1, 0, 3, 2).reshape(matrix.shape)
        total = matrix @ total
    return total


@dataclass(frozen=True, slots=True)
class SiteLevels:
    """This names a site, and the level of it that holds each value of a wire."""

    site: int
    levels: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class NativeWire:
    """This says where a wire of the source is held at the program's start, and at its end."""

    wire: Wire
    start: SiteLevels
    end: SiteLevels

    def shelved(self, shelves: Shelves, *, back: bool = False) -> NativeWire:
        """Return the wire with its end levels moved by the shelving or, going `back`, restored."""
        site, levels = self.end.site, self.end.levels
        return replace(self, end=SiteLevels(site, shelves.placed(site, levels, back=back)))


@dataclass(frozen=True, eq=False)
class NativeProgram(Annotated):
    """A native program is a list of blocks, with the places of the source's wires.

    `levels` lists the levels that each used site works in, level 0 first. A block's bases are
    matrices on those levels. At the start, value v is in the v-th of them. `records` has the keys
    in the order in which the source measures them.
    """

    wires: tuple[NativeWire, ...]
    blocks: tuple[Block, ...] = field(repr=False)
    levels: dict[int, tuple[int, ...]]
    records: tuple[str, ...] = field(default=(), repr=False)

    @property
    def ops(self) -> tuple[NativeOp, ...]:
        """Return all ops that the device runs, with the shelving pulses."""
        return self._shelved[0]

    @property
    def holding(self) -> dict[str, tuple[int, ...]]:
        """Return, for each record, the level that holds each value when it is read."""
        return self._shelved[1]

    @property
    def device_wires(self) -> tuple[NativeWire, ...]:
        """Return the wires with the levels in which they really end.

        These differ from `wires` where a wire was read while it was hidden.
        """
        return self._shelved[2]

    @cached_property
    def _shelved(
        self,
    ) -> tuple[tuple[NativeOp, ...], dict[str, tuple[int, ...]], tuple[NativeWire, ...]]:
        """Return `ops`, `holding` and `device_wires`, from one pass through the blocks."""
        shelves, ops, holding = Shelves(), list[NativeOp](), {}
        for block in self.blocks:
            if block.shelving or not block.gate:
                shelves.follow(block)
                ops += block.shelving
            if block.gate or not (op := block.ops[0]).key:
                ops += block.ops
                continue
            ops.append(shelves.measuring(op))
            # This is a measurement. Its basis says which working level holds each value.
            rows = (permutation_of(block.bases[0]) or ())[: max(op.values) + 1]
            holding[op.key] = shelves.placed(
                op.sites[0], (self.levels[op.sites[0]][r] for r in rows)
            )
        return tuple(ops), holding, tuple(wire.shelved(shelves) for wire in self.wires)

    @cached_property
    def circuit_blocks(self) -> tuple[Block, ...]:
        """Return the blocks that stand for the routed circuit: all but those that restore."""
        return tuple([block for block in self.blocks if not block.restores])

    @cached_property
    def circuit_ops(self) -> tuple[NativeOp, ...]:
        """Return the ops of `circuit_blocks`, without shelving.

        They would be enough on a device whose readout disturbs nothing.
        """
        return tuple([op for block in self.circuit_blocks for op in block.ops])

    def first_basis(self, site: int) -> Gate:
        """Return the basis in which a site starts, which is the identity on its levels."""
        return gates.permutation(range(len(self.levels[site])))

    @cached_property
    def counts(self) -> dict[str, int]:
        """Return the number of sites, and the number of ops of each sort."""
        kinds = Counter(op.kind for op in self.ops)
        return {
            "sites": len(self.levels),
            "entanglers": sum(kinds[kind] for kind in ENTANGLERS),
            "rotations": kinds["r"],
            "conditional_rotations": sum(op.kind == "r" and bool(op.when) for op in self.ops),
            "echo_rotations": sum(op.is_pulse for b in self.blocks if b.echo for op in b.ops),
            "virtual_phases": kinds["phase"],
            "measurements": kinds["measure"],
            "resets": kinds["reset"],
        } | ({"leakage_removals": kinds[REMOVAL]} if kinds[REMOVAL] else {})

    @cached_property
    def keys(self) -> list[str]:
        """Return the records' keys in natural order, with c[2] before c[10]."""
        keys = (op.key for op in self.ops if op.key)
        # Each run of digits is padded with zeros, so that text order is numerical order.
        return sorted(keys, key=lambda key: re.sub("[0-9]+", lambda n: n[0].zfill(20), key))

    @cached_property
    def rounds(self) -> int:
        """Return the number of syndrome rounds."""
        return max((block.round for block in self.blocks), default=0)

    def at_rest(self) -> set[int]:
        """Return the sites that start in level 0, since they hold no input."""
        return set(self.levels) - {wire.start.site for wire in self.wires if wire.wire.input}

    def levels_of(self, sites: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        """Return the working levels of each of these sites."""
        return tuple([self.levels[site] for site in sites])


def logical_ops(native: NativeProgram, index: Mapping[int, int]) -> list[Op]:
    """Return the routed circuit that the blocks stand for, with sites renumbered by `index`."""
    op_of: dict[Block, Op] = {}
    for block in dict.fromkeys(native.circuit_blocks):
        wires, first = tuple(index[site] for site in block.sites), block.ops[:1]
        op_of[block] = (
            do(block.gate, *wires, when=block.when)
            if block.gate
            else Op(first[0].kind, wires, None, first[0].key, block.when, first[0].duration_ns)
        )
    return [op_of[block] for block in native.circuit_blocks]


def readout_runs(ops: Sequence[NativeOp]) -> Iterator[range]:
    """Yield the index range of each run of measurements that can be taken at once.

    The measurements of a run are consecutive and on different sites, and none has a condition on
    the record of another.
    """
    start = 0
    used: set[int | str] = set()  # the sites and the keys of the current run
    # The added barrier closes a run that lasts to the end.
    for index, op in enumerate((*ops, NativeOp("barrier", ()))):
        if used and not (op.key and used.isdisjoint((*op.sites, *dict(op.when)))):
            yield range(start, index)
            used = set()
        if op.key:
            start = start if used else index
            used.update((op.key, *op.sites))
