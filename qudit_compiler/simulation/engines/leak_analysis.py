"""This module tells a decoder what leakage does, and what a herald means.

A *herald* is a readout's report that its wire has leaked.

While a wire has leaked, its value is random. So each *gap* of a wire, which ends at an entangler or
a readout, gets a random Pauli with the chance that the wire is leaked there. If it leaks in the gap
j with the chance a_j, and stays leaked from there to a readout with the chance s_j, then

    P(leaked in the gap g, and the readout's herald fires) = eta (sum over j <= g of a_j s_j)

where eta is the chance that a leaked wire is reported. A herald also fires when a level in use is
misread, which dilutes that. Past the readout, the leak lasts until it decays or is reset.

The gaps of one leak are treated as independent, which they are not.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from qudit_compiler.algebra.sensitivity import effect_matrix
from qudit_compiler.decoding.model import Heralds
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.simulation.engines.error_analysis import places_of
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Leak,
    Noise,
    PauliCircuit,
    PauliOp,
    Readout,
    Restart,
)
from qudit_compiler.simulation.experiment import Sum
from qudit_compiler.support.arrays import Array

_LEAST_CHANCE = 1e-6  # a gap gets noise if its chance of an unheralded leak is greater
_LEAST_TOLD = 0.01  # the chance that a herald must give to a gap, for the decoder to be told
_LEAST_POSTERIOR = 0.05  # the share of a herald's firings that must be leaks, or it is ignored


@dataclass
class _Gap:
    """A gap is the time on a wire between entanglers or readouts. It ends at the op `index`.

    `leaking` is the chance that a leak begins in it and lasts to its end, and `lasting` the chance
    that an earlier leak lasts through it. `leaked_before` is the chance that the wire is leaked at
    its start. `readout` is the op that ends it, if that is a readout.
    """

    wire: int
    index: int = -1
    leaking: float = 0.0
    lasting: float = 1.0
    readout: Readout | None = None
    leaked_before: float = 0.0
    unheralded: float = 0.0  # the chance that it is leaked in the gap, and no herald says so


class LeakAnalysis:
    """This works out how a decoder should treat the leakage of a Pauli circuit.

    `circuit` is the given one, with Pauli noise added for the leaks that no herald reports. `rate`
    is how many of the heralds in `rows` fire in a shot, on average.

    `rows` has the records whose heralds are worth telling the decoder.
    """

    def __init__(self, circuit: PauliCircuit) -> None:
        self.circuit, self.rate = circuit, 0.0
        self.rows: list[int] = []
        self._told: list[list[tuple[_Gap, float]]] = []  # by each herald
        self._noise_index: dict[tuple[int, int], int] = {}  # by a gap's wire and index
        if not any(type(op) is Leak for op in circuit.ops):
            return
        stretches = list(_stretches(circuit.ops))
        for gaps in stretches:
            self._follow(gaps)
        told = {id(gap) for gaps in self._told for gap, _ in gaps}
        before = defaultdict[int, list[_Gap]](list)
        for gap in (gap for gaps in stretches for gap in gaps):
            if gap.unheralded > _LEAST_CHANCE or id(gap) in told:
                before[gap.index].append(gap)
        ops: list[PauliOp] = []
        for index, op in enumerate(circuit.ops):
            for gap in before.get(index, ()):
                self._noise_index[gap.wire, index] = len(ops)
                chance = float(f"{max(gap.unheralded, 1e-9):.2g}")  # rounded, to share tables
                wires = op.wires if type(op) is Apply and op.spreads else (gap.wire,)
                table = _random_pauli((circuit.dimension,) * len(wires), chance)
                ops.append(Noise(wires, table, "leakage"))
            ops.append(op)
        self.circuit = replace(circuit, ops=ops)

    def heralds(self, sums: Sequence[Sum]) -> Heralds | None:
        """Return what the heralds of the `rows` say about these detectors and observables."""
        if not self.rows:
            return None
        wanted = set(self._noise_index.values())
        basic = {i: each for i, each, _ in places_of(self.circuit, sums, []) if i in wanted}
        effects = effect_matrix([effect for each in basic.values() for effect in each], len(sums))
        numbers = itertools.count()
        rows = {index: [next(numbers) for _ in each] for index, each in basic.items()}
        entries = [
            (chance, herald, row)
            for herald, gaps in enumerate(self._told)
            for gap, chance in gaps
            for row in rows[self._noise_index[gap.wire, gap.index]]
        ]
        chances, *places = zip(*entries, strict=True)
        shape = len(self.rows), effects.shape[0]
        return Heralds(effects, sparse.csr_array((chances, tuple(places)), shape), self.rate)

    def _follow(self, gaps: list[_Gap]) -> None:
        """Work out the chances of a wire's gaps from one reset to the next, and its heralds."""
        leaked = 0.0
        for gap in gaps:
            gap.leaked_before = leaked
            gap.unheralded = leaked + (1 - leaked) * gap.leaking
            leaked = leaked * gap.lasting + (1 - leaked) * gap.leaking
        readouts = [n for n, g in enumerate(gaps) if g.readout and g.readout.heralding is not None]
        bounds = [-1, *readouts, len(gaps) - 1]
        for previous, here, following in zip(bounds, bounds[1:-1], bounds[2:], strict=False):
            self._add_herald(gaps[previous + 1 : here + 1], gaps[here + 1 : following + 1])

    def _add_herald(self, before: list[_Gap], after: list[_Gap]) -> None:
        """Add the herald at the end of the gaps `before`, unless it is nearly always wrong."""
        readout = before[-1].readout
        assert readout
        assert readout.heralding is not None
        # The right half of the table has the records that report leakage. Its last row is that of a
        # leaked wire.
        *false_report_chances, eta = np.hsplit(readout.heralding, 2)[1].sum(1)
        lasting = np.cumprod([gap.lasting for gap in before[::-1]])[::-1]  # from each gap's start
        beginning = [(1 - gap.leaked_before) * gap.leaking for gap in before]
        # For each gap, this is the chance that the wire is leaked there and stays so until the
        # readout.
        leaked = before[0].leaked_before * lasting[0] + np.cumsum(
            beginning * np.append(lasting[1:], 1)
        )
        firing = eta * leaked[-1] + (1 - leaked[-1]) * np.mean(false_report_chances)
        if eta * leaked[-1] <= _LEAST_POSTERIOR * firing:
            return
        for gap, chance in zip(before, leaked, strict=True):
            gap.unheralded -= eta * chance
        later = leaked[-1] * np.cumprod([1, *(gap.lasting for gap in after)])[:-1]
        # By Bayes' rule, these are the chances of a leak in each gap, given that the herald fires.
        chances = eta / firing * np.append(leaked, later)
        pairs = zip(before + after, chances.tolist(), strict=True)
        self._told.append([(gap, min(chance, 1)) for gap, chance in pairs if chance > _LEAST_TOLD])
        self.rows.append(readout.row)
        self.rate += float(firing)


def _stretches(ops: Sequence[PauliOp]) -> Iterator[list[_Gap]]:
    """Yield each wire's gaps from one reset to the next."""
    closed = defaultdict[int, list[_Gap]](list)
    current = dict[int, _Gap]()
    for index, op in enumerate(ops):
        if type(op) is Leak and not op.when.when:
            gap = current.setdefault(op.wires[0], _Gap(op.wires[0]))
            if op.back:
                gap.lasting = gap.lasting * (1 - op.chance)
                gap.leaking = gap.leaking * (1 - op.chance)
            else:
                gap.leaking += (1 - gap.leaking) * op.chance
        elif type(op) is Restart:
            current.pop(op.wires[0], None)
            yield closed.pop(op.wires[0], [])
        elif type(op) is Readout or (type(op) is Apply and len(op.wires) > 1):
            for wire in op.wires:
                gap = current.pop(wire, _Gap(wire))
                gap.index = index
                gap.readout = op if type(op) is Readout else None
                closed[wire].append(gap)
    yield from closed.values()


@cache
def _random_pauli(dimensions: tuple[int, ...], chance: float) -> Array:
    """Return the table of a uniformly random Pauli that strikes with this chance."""
    # One of the equally likely Paulis is the identity, which is no error.
    error = chance * (1 - 1 / math.prod(dimensions) ** 2)
    return PlainNoise("depolarising", error).probabilities(dimensions)
