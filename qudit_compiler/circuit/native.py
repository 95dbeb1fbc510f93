"""The native program: what the device runs, in blocks that remember what they stand for."""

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
    """The unitary of an op on the given levels of each of its sites, which include its own."""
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
    """Consecutive ops that carry out one operation of the routed circuit.

    Lowering may leave a site in any basis that saves pulses. After the block, value v of each
    site is held in the state `bases[site].matrix[:, v]` of that site's levels. So if the ops
    multiply to U, then U (bases before) = (bases after) `gate`. If the block is `fresh`, its site
    was in level 0, and the equation holds for value 0 alone. A measurement, a reset, a delay and
    a barrier are blocks of one op and no gate. The barrier at which a data wire enters a syndrome
    round has that `round`, counted from 1. `tag` is its op's carried noise or sweep bit.

    The pi pulses of `shelving` run first, on any sites: they hide wires from light, or bring them
    back. A block that `restores` puts back a value that its readout has destroyed. Neither is part
    of the routed circuit, and blocks and wires name levels as if nothing were hidden. An `echo`
    only moves a waiting site's values among its levels.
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
        return "gate" if self.gate else self.ops[0].kind


def swapped(level: int, moves: Iterable[tuple[int, ...]]) -> int:
    """Where pi pulses on these transitions take what is in a level."""
    for line in moves:
        level = sum(line) - level if level in line else level
    return level


class Shelves:
    """Follows blocks. `pulses` has the shelving that is in effect on each site."""

    def __init__(self) -> None:
        self.pulses: dict[int, list[NativeOp]] = defaultdict(list)

    def follow(self, block: Block) -> None:
        for op in block.shelving:
            own = self.pulses[op.sites[0]]
            if own and own[-1] == replace(op, phi=op.phi - np.pi):
                own.pop()
            else:
                own.append(op)
        if block.kind == "reset" and not block.when:
            self.pulses.pop(block.sites[0], None)

    def placed(self, site: int, levels: Iterable[int], *, back: bool = False) -> tuple[int, ...]:
        """Where shelving has put some levels or, going `back`, where they came from."""
        moves = [op.levels[0] for op in self.pulses[site]][:: -1 if back else 1]
        return tuple(swapped(level, moves) for level in levels)

    def measuring(self, op: NativeOp, *, back: bool = False) -> NativeOp:
        """A measurement as it has to be on a hidden wire, or the other way."""
        sources = self.placed(op.sites[0], range(len(op.values)), back=not back)
        return replace(op, values=tuple(op.values[level] for level in sources))


@lru_cache(maxsize=2**14)
def block_matrix(block: Block, levels: tuple[tuple[int, ...], ...]) -> Array:
    """The product of a block's ops on the given levels of its sites."""
    ones = [np.eye(len(own)) for own in levels]
    total = kron(ones)
    for op in block.ops:
        axes = [block.sites.index(site) for site in op.sites]
        # The sites' numbers are left out, so that the same op elsewhere is found in the cache.
        matrix = op_matrix(replace(op, sites=()), tuple(levels[axis] for axis in axes))
        if len(axes) < len(levels):
            matrix = kron(matrix if axis in axes else one for axis, one in enumerate(ones))
        elif axes[0]:
            shape = [len(levels[axis]) for axis in axes]
            matrix = matrix.reshape(shape * 2).transpose(1, 0, 3, 2).reshape(matrix.shape)
        total = matrix @ total
    return total


@dataclass(frozen=True, slots=True)
class SiteLevels:
    """A site, and the level that holds each value of a wire."""

    site: int
    levels: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class NativeWire:
    wire: Wire
    start: SiteLevels
    end: SiteLevels

    def shelved(self, shelves: Shelves, *, back: bool = False) -> NativeWire:
        site, levels = self.end.site, self.end.levels
        return replace(self, end=SiteLevels(site, shelves.placed(site, levels, back=back)))


@dataclass(frozen=True, eq=False)
class NativeProgram(Annotated):
    """`levels` lists the levels that each used site works in, level 0 first.

    A block's bases are matrices on those levels. At the start, value v is in the v-th of them.
    `records` has the keys in the order in which the source measures them.
    """

    wires: tuple[NativeWire, ...]
    blocks: tuple[Block, ...] = field(repr=False)
    levels: dict[int, tuple[int, ...]]
    records: tuple[str, ...] = field(default=(), repr=False)

    @property
    def ops(self) -> tuple[NativeOp, ...]:
        """What the device runs."""
        return self._shelved[0]

    @property
    def holding(self) -> dict[str, tuple[int, ...]]:
        """For each record, the level that holds each value when it is read."""
        return self._shelved[1]

    @property
    def device_wires(self) -> tuple[NativeWire, ...]:
        """A wire that was read while it was hidden ends in other levels."""
        return self._shelved[2]

    @cached_property
    def _shelved(
        self,
    ) -> tuple[tuple[NativeOp, ...], dict[str, tuple[int, ...]], tuple[NativeWire, ...]]:
        shelves, ops, holding = Shelves(), list[NativeOp](), {}
        for block in self.blocks:
            if block.shelving or not block.gate:
                shelves.follow(block)
                ops += block.shelving
            if block.gate or not (op := block.ops[0]).key:
                ops += block.ops
                continue
            ops.append(shelves.measuring(op))
            rows = (permutation_of(block.bases[0]) or ())[: max(op.values) + 1]
            holding[op.key] = shelves.placed(
                op.sites[0], (self.levels[op.sites[0]][r] for r in rows)
            )
        return tuple(ops), holding, tuple(wire.shelved(shelves) for wire in self.wires)

    @cached_property
    def circuit_blocks(self) -> tuple[Block, ...]:
        """Those that stand for the routed circuit."""
        return tuple([block for block in self.blocks if not block.restores])

    @cached_property
    def circuit_ops(self) -> tuple[NativeOp, ...]:
        """Theirs, which would do on a device whose readout disturbs nothing."""
        return tuple([op for block in self.circuit_blocks for op in block.ops])

    def first_basis(self, site: int) -> Gate:
        return gates.permutation(range(len(self.levels[site])))

    @cached_property
    def counts(self) -> dict[str, int]:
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
        """The records in natural order, c[2] before c[10], whatever order they are taken in."""
        keys = (op.key for op in self.ops if op.key)
        return sorted(keys, key=lambda key: re.sub("[0-9]+", lambda n: n[0].zfill(20), key))

    @cached_property
    def rounds(self) -> int:
        """Return the number of syndrome rounds."""
        return max((block.round for block in self.blocks), default=0)

    def at_rest(self) -> set[int]:
        """The sites that start in level 0."""
        return set(self.levels) - {wire.start.site for wire in self.wires if wire.wire.input}

    def levels_of(self, sites: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        return tuple([self.levels[site] for site in sites])


def logical_ops(native: NativeProgram, index: Mapping[int, int]) -> list[Op]:
    """The routed circuit that the blocks stand for, with sites renumbered by `index`."""
    made: dict[Block, Op] = {}
    for block in dict.fromkeys(native.circuit_blocks):
        wires, first = tuple(index[site] for site in block.sites), block.ops[:1]
        made[block] = (
            do(block.gate, *wires, when=block.when)
            if block.gate
            else Op(first[0].kind, wires, None, first[0].key, block.when, first[0].duration_ns)
        )
    return [made[block] for block in native.circuit_blocks]


def readout_runs(ops: Sequence[NativeOp]) -> Iterator[range]:
    """Stretches of measurements that can be taken at once, since none waits for another."""
    start, used = 0, set[int | str]()
    for index, op in enumerate((*ops, NativeOp("barrier", ()))):
        if used and not (op.key and used.isdisjoint((*op.sites, *dict(op.when)))):
            yield range(start, index)
            used = set()
        if op.key:
            start = start if used else index
            used.update((op.key, *op.sites))
