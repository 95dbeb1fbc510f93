"""The Pauli-frame engine: one noiseless reference run, and for each shot its difference from it.

The method is that of Stim (Gidney, Quantum 5, 497, 2021), mod d, with a byte for each shot. Faults
are drawn sparsely, so their cost goes with their number. A leaked wire's frame is random.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.algebra.modular import add_to, digits, inverses
from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Leak,
    Noise,
    PauliCircuit,
    PauliOp,
    Readout,
    Restart,
)
from qudit_compiler.simulation.experiment import LOST, Outcomes, Unsuitable
from qudit_compiler.support.arrays import Array

_BATCH_BYTES = 80 * 2**20

# For each op that has any: the shots that it strikes, and for each the row of its `Faults.effects`.
Strikes = dict[int, tuple[Array, Array]]


@dataclass(frozen=True)
class Faults:
    """What can go wrong at one op: a Pauli (x..., z...), or a map from values to records."""

    chances: Array
    effects: Array

    @cached_property
    def _edges(self) -> Array | None:
        return np.cumsum(self.chances)[:-1] / self.chances.sum() if np.ptp(self.chances) else None

    def choose(self, uniform: Array) -> Array:
        """A fault for each uniform number. Equally likely ones need no search."""
        if self._edges is None:
            return (uniform * len(self.chances)).astype(np.intp)
        return self._edges.searchsorted(uniform, "right")


class FrameSimulator:
    def __init__(self, circuit: PauliCircuit) -> None:
        self.circuit, self.d = circuit, circuit.dimension
        known: dict[int, Faults] = {}
        self.faults: dict[int, Faults] = {}
        for index, op in enumerate(circuit.ops):
            if isinstance(op, Leak):
                self.faults[index] = Faults(np.array([op.chance]), np.zeros((1, 0), np.uint8))
            elif isinstance(op, Noise | Readout):
                table = op.probabilities if isinstance(op, Noise) else op.table
                if table is not None and id(table) not in known:
                    known[id(table)] = (
                        _pauli_faults if isinstance(op, Noise) else _readout_faults
                    )(table)
                if table is not None and known[id(table)].chances.any():
                    self.faults[index] = known[id(table)]
        totals = np.array([faults.chances.sum() for faults in self.faults.values()])
        # A shot that is struck at least once at this Poisson rate keeps the last strike.
        self.rates = -np.log1p(-np.minimum(totals, 1 - 1e-9))

    @property
    def batch(self) -> int:
        """Shots at a time. Memory does not depend on how many batches there are."""
        each = 2 * self.circuit.wires + self.circuit.rows + 24 * self.rates.sum()
        return int(np.clip(_BATCH_BYTES / each, 64, 2**19))

    @cached_property
    def reference(self) -> tuple[Array, bool, int]:
        """The records of one noiseless run with no corrections, whether anything in it was random,
        and how many of the records were.
        """
        tableau, records = (
            Tableau(self.d, self.circuit.wires),
            np.zeros(self.circuit.rows, np.uint8),
        )
        any_random, count = False, 0
        for op in self.circuit.ops:
            if isinstance(op, Apply) and not op.when:
                tableau.apply(op.clifford, op.wires)
            elif isinstance(op, Readout | Restart):
                try:
                    value, random = tableau.measure(op.wires[0], 0)
                except NotStabilizer as error:
                    raise Unsuitable(str(error)) from None
                any_random |= random
                if isinstance(op, Readout):
                    records[op.row], count = value, count + random
                else:
                    tableau.shift(op.wires[0], -value)
        return records, any_random, count

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[Strikes, int]:
        """The faults of so many shots, and how many shots have any. Those are numbered first."""
        ends = np.cumsum(rng.poisson(self.rates * shots)).tolist()
        total = ends[-1] if ends else 0
        struck, which = rng.integers(shots, size=total), rng.random(total)
        hit = np.zeros(shots, bool)
        hit[struck] = True
        faulty = np.flatnonzero(hit)
        number = np.empty(shots, np.int32)
        number[faulty] = np.arange(len(faulty), dtype=np.int32)
        struck = number.take(struck).astype(np.intp)
        spans = zip(self.faults.items(), [0, *ends], ends, strict=False)
        strikes = {
            index: (struck[start:end], faults.choose(which[start:end]))
            for (index, faults), start, end in spans
            if end > start
        }
        return strikes, len(faulty)

    def sample(self, shots: int, rng: np.random.Generator) -> Outcomes:
        """Unless some outcome is random, the shots with no fault are alike and run as one."""
        strikes, faulty = self.draw(shots, rng)
        weights = np.ones(shots if self.reference[1] else min(shots, faulty + 1), int)
        weights[-1] += shots - len(weights)
        return Outcomes(self.run(len(weights), strikes, rng), weights)

    def run(self, shots: int, strikes: Strikes, rng: np.random.Generator | None) -> Array:
        """The records, one row each. With no `rng`, only their change from the reference."""
        reference, random = (
            self.reference[:2] if rng else (np.zeros(self.circuit.rows, np.uint8), False)
        )
        batch = _Batch(self.circuit, shots, reference, rng or np.random.default_rng(0), random)
        for index, op in enumerate(self.circuit.ops):
            if type(op) is Apply:
                batch.apply(op)
            elif index in strikes:
                struck, which = strikes[index]
                batch.strike(op, struck, self.faults[index].effects, which)
            elif type(op) is Readout:
                batch.read(op)
            elif type(op) is Restart:
                batch.restart(op.wires[0])
        return batch.records


def _pauli_faults(probabilities: Array) -> Faults:
    possible = np.flatnonzero(probabilities.ravel()[1:]) + 1
    effects = digits(len(probabilities), probabilities.ndim)[possible]
    return Faults(probabilities.ravel()[possible], np.asfortranarray(effects, np.uint8))


def _readout_faults(table: Array) -> Faults:
    """One uniform number decides the record of every value, which gives few distinct maps."""
    d = table.shape[1]
    values = np.arange(d)[:, None]
    wrong = np.cumsum(table[values, (values + np.arange(1, d)) % d], 1)
    cuts = np.unique(np.append(0, wrong).round(15))
    shifts = 1 + (wrong[None] < (cuts[:-1] + cuts[1:])[:, None, None] / 2).sum(2)
    return Faults(np.diff(cuts), ((values.T + shifts) % d).astype(np.uint8))


@lru_cache(maxsize=2**12)
def _recipe(clifford: Clifford) -> list[tuple[int, int, int, bool, list[tuple[int, int]]]]:
    """For each row that changes: the row that it starts from, with its factor; whether that
    row's memory is free to take; and the other rows to add, with theirs.
    """
    matrix, unit = clifford.images.xz.T, inverses(clifford.images.dimension) > 0
    changed = (matrix != np.eye(len(matrix))).any(1)
    free = changed & (np.count_nonzero(matrix[changed], axis=0) == 1)
    recipe = []
    for target in np.flatnonzero(changed).tolist():
        row = matrix[target]
        lead = int((unit[row] * (1 + free)).argmax())
        others = [
            (source, int(row[source])) for source in np.flatnonzero(row).tolist() if source != lead
        ]
        recipe.append((target, lead, int(row[lead]), bool(free[lead]), others))
    return recipe


class _Batch:
    """Row r of the frames is `scales[r]` times `rows[r]`, so that most local gates move no data."""

    def __init__(
        self,
        circuit: PauliCircuit,
        shots: int,
        reference: Array,
        rng: np.random.Generator,
        random: bool,
    ) -> None:
        self.d, self.n, self.shots = circuit.dimension, circuit.wires, shots
        self.reference, self.rng, self.random = reference, rng, random
        self.rows = list(np.zeros((2 * self.n, shots), np.uint8))
        self.scales = [1] * (2 * self.n)
        self.records = np.zeros((circuit.rows, shots), np.uint8)
        self.leaked: dict[int, Array] = {}
        self.scratch = np.empty(shots, np.uint8)
        self.inverse: list[int] = inverses(self.d).tolist()
        self.residues = (np.arange(256) % self.d).astype(np.uint8)
        for wire in range(self.n):
            self._collapse(wire)

    def apply(self, op: Apply) -> None:
        wires, d = op.wires, self.d
        if op.when:
            shots = np.flatnonzero(op.when.holds(self.records))
            self._kick(wires, shots, op.clifford.pauli.astype(np.uint8))
            return
        for wire in self.leaked.keys() & wires if len(wires) > 1 else ():
            self._scramble(wire, self.leaked[wire])
        places = [*wires, *[self.n + wire for wire in wires]]
        rows, scales = [self.rows[p] for p in places], [self.scales[p] for p in places]
        for target, lead, factor, in_place, others in _recipe(op.clifford):
            total, scale = rows[lead] if in_place else rows[lead].copy(), factor * scales[lead] % d
            for source, weight in others:
                add_to(
                    total,
                    rows[source],
                    weight * scales[source] * self.inverse[scale] % d,
                    d,
                    self.scratch,
                )
            self.rows[places[target]], self.scales[places[target]] = total, scale

    def strike(self, op: PauliOp, shots: Array, effects: Array, which: Array) -> None:
        if isinstance(op, Readout):
            self.read(op, shots, effects[which])
            return
        assert isinstance(op, Noise | Leak)
        if op.when:
            chosen = op.when.holds({row: self.records[row].take(shots) for row in op.when.rows})
            shots, which = shots[chosen], which[chosen]
        if isinstance(op, Noise):
            self._kick(op.wires, shots, effects.T.take(which, 1))
            return
        leaked = self.leaked.get(op.wires[0], shots[:0])
        if op.back:
            self.scratch.fill(0)
            self.scratch[shots] = 1
            back = self.scratch[leaked] > 0
            self.leaked[op.wires[0]], shots = leaked[~back], leaked[back]
        else:
            self.leaked[op.wires[0]] = np.union1d(leaked, shots)
        self._scramble(op.wires[0], shots)

    def read(self, op: Readout, shots: Array | None = None, maps: Array | None = None) -> None:
        wire, record = op.wires[0], self.records[op.row]
        if self.reference[op.row] or self.scales[wire] > 1:
            record.fill(self.reference[op.row])
            add_to(record, self.rows[wire], self.scales[wire], self.d, self.scratch)
        else:
            record[:] = self.rows[wire]
        if shots is not None and maps is not None:
            record[shots] = maps[np.arange(len(shots)), record[shots]]
        if len(leaked := self.leaked.get(wire, ())):
            record[leaked] = (
                LOST if op.table is None else self.rng.choice(self.d, len(leaked), p=op.table[-1])
            )
        self._collapse(wire)

    def restart(self, wire: int) -> None:
        self.rows[wire].fill(0)
        self.leaked.pop(wire, None)
        self._collapse(wire)

    def _collapse(self, wire: int) -> None:
        """Z does nothing to a basis state, and a random one makes later random outcomes so."""
        if self.random:
            self.rows[self.n + wire] = self.rng.integers(self.d, size=self.shots, dtype=np.uint8)

    def _kick(self, wires: Sequence[int], shots: Array, paulis: Array) -> None:
        """`paulis` has a row for each x and each z."""
        places = [*wires, *[self.n + wire for wire in wires]]
        for powers, place in zip(paulis, places, strict=True):
            row, factor = self.rows[place], self.inverse[self.scales[place]]
            row[shots] = self.residues.take(
                row.take(shots) + (powers if factor == 1 else powers * factor)
            )

    def _scramble(self, wire: int, shots: Array) -> None:
        for place in (wire, self.n + wire) if len(shots) else ():
            self.rows[place][shots] = self.rng.integers(self.d, size=len(shots))
