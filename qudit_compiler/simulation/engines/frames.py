"""This module is the engine `frames`, which samples a Pauli circuit with Pauli frames.

It does one noiseless reference run. A shot's *frame* is the Pauli by which its state differs from
that run's. A *strike* is a draw that lets one op go wrong in one shot.

The method is that of Stim (Gidney, Quantum 5, 497, 2021), mod d, with a byte for each shot. Faults
are drawn sparsely, so their cost goes with their number. A leaked wire's frame is random.

The reference and the frame together give each wire a level in each shot (see `reference`), and
relaxation and leakage depend on that level.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache

import numpy as np

from qudit_compiler.algebra.axes import unit_move
from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.algebra.modular import add_to, inverses
from qudit_compiler.noise.noisy import ByLevel
from qudit_compiler.simulation.engines.op_faults import (
    AnyFaults,
    LevelFaults,
    faults_of,
    poisson_rates,
)
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Leak,
    Noise,
    PauliCircuit,
    Readout,
    Restart,
)
from qudit_compiler.simulation.engines.reference import Reference, reference_run
from qudit_compiler.simulation.experiment import LOST, Outcomes
from qudit_compiler.support.arrays import Array

_BATCH_BYTES = 80 * 2**20  # the memory that one batch of shots aims at
# With more strikes than this in a mean shot, so few shots have no strike that merging those shots
# saves little.
_ALL_FAULTY = 3
# The number of places at which a draw from the pool of random values can start.
_POOL_PLACES = 2**17
_OP_US = 20  # the time of one op for a whole batch; this and the next two were measured on one core
_RECORD_US = 0.005  # the time of one record in one shot
_STRIKE_US = 0.04  # the time of one strike

# For each op that has strikes, by its index: the shots that are struck, and for each the row of the
# op's `OpFaults.effects`. With None for the rows, the faults are chosen as the run goes.
Strikes = dict[int, tuple[Array, Array | None]]


class FrameSimulator:
    """This samples the records of a Pauli circuit.

    `faults` says what can go wrong at each noisy op, by its index. `rates` has each such op's mean
    number of strikes in a shot, in the same order.
    """

    def __init__(self, circuit: PauliCircuit) -> None:
        self.circuit = circuit
        self.d = circuit.dimension
        self.faults = faults_of(circuit)
        totals = np.array([faults.total for faults in self.faults.values()])
        self.rates = poisson_rates(totals)

    @property
    def batch(self) -> int:
        """Return how many shots to run at a time, so that memory does not grow with the total."""
        bytes_per_shot = 3 * self.circuit.wires + self.circuit.rows + 4 * self.rates.sum()
        return int(np.clip(_BATCH_BYTES / bytes_per_shot, 64, 2**19))

    @cached_property
    def shot_time_us(self) -> float:
        """Estimate the time that one shot takes."""
        overhead = _OP_US * len(self.circuit.ops) / self.batch
        return float(_RECORD_US * self.circuit.rows + _STRIKE_US * self.rates.sum() + overhead)

    @cached_property
    def leaked_gates(self) -> float:
        """Estimate how many entanglers meet a leaked wire in one shot."""
        leaked = [0.0] * self.circuit.wires
        total = 0.0
        for op in self.circuit.ops:
            if type(op) is Leak and not op.when.when:
                (wire,) = op.wires
                leaked_after = 0 if op.back else 1
                leaked[wire] += op.chance * (leaked_after - leaked[wire])
            elif type(op) is Restart:
                leaked[op.wires[0]] = 0
            elif type(op) is Apply and len(op.wires) > 1:
                total += sum(leaked[wire] for wire in op.wires)
        return total

    @cached_property
    def reference(self) -> Reference:
        """Return the noiseless run."""
        return reference_run(self.circuit)

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[Strikes, int]:
        """Draw strikes for `shots` shots. Return them and n, where they lie in the first n shots.

        Where strikes are rare, the shots are renumbered so that those with strikes come first.
        """
        ends = np.cumsum(rng.poisson(self.rates * shots)).tolist()
        struck = rng.integers(shots, size=ends[-1] if ends else 0, dtype=np.int32)
        faulty = shots
        if self.rates.sum() < _ALL_FAULTY:
            is_hit = np.zeros(shots, bool)
            is_hit[struck] = True
            numbers = np.cumsum(is_hit, dtype=np.int32) - 1
            struck = numbers.take(struck)
            faulty = int(numbers[-1]) + 1
        spans = zip(self.faults, [0, *ends], ends, strict=False)
        return {i: (struck[start:end], None) for i, start, end in spans if end > start}, faulty

    def sample(self, shots: int, rng: np.random.Generator) -> Outcomes:
        """Return the outcomes of so many shots.

        Unless some outcome is random, the shots with no fault are alike and run as one.
        """
        strikes, faulty = self.draw(shots, rng)
        weights = np.ones(shots if self.reference.is_random else min(shots, faulty + 1), int)
        # The last shot stands for all the fault-free shots that are not run.
        weights[-1] += shots - len(weights)
        return Outcomes(self.run(len(weights), strikes, rng), weights)

    def run(self, shots: int, strikes: Strikes, rng: np.random.Generator) -> Array:
        """Return the records, with a row for each and a column for each shot."""
        batch = _Batch(self.circuit, shots, self.reference, rng)
        for index, op in enumerate(self.circuit.ops):
            if type(op) is Apply:
                batch.apply(op)
            elif index in strikes:
                assert isinstance(op, Noise | Leak | Readout)
                batch.strike(index, op, self.faults[index], *strikes[index])
            elif type(op) is Readout:
                batch.read(op)
            elif type(op) is Restart:
                batch.restart(op.wires[0])
        return batch.records


@cache
def _multiples(d: int, factor: int) -> Array:
    """Return `factor` times each value, mod d."""
    return (factor * np.arange(d) % d).astype(np.uint8)


@lru_cache(maxsize=2**12)
def _recipe(clifford: Clifford) -> list[tuple[int, int, int, bool, list[tuple[int, int]]]]:
    """Return how a Clifford gate updates the rows x and z of its wires' frames.

    Each row that changes is a sum of multiples of the old rows, and has a tuple of five things: its
    index, the old row that the sum starts from, that row's factor, whether that row's memory may be
    overwritten, and the other rows to add, each with its factor.
    """
    matrix = clifford.images.xz.T
    unit = inverses(clifford.images.dimension) > 0
    changed = (matrix != np.eye(len(matrix))).any(1)
    # An old row may be overwritten if it changes, and only one new row reads it.
    free = changed & (np.count_nonzero(matrix[changed], axis=0) == 1)
    recipe = []
    for target in np.flatnonzero(changed).tolist():
        row = matrix[target]
        # Start from a row whose factor is invertible mod d, and prefer one that may be overwritten.
        lead = int((unit[row] * (1 + free)).argmax())
        others = [
            (source, int(row[source])) for source in np.flatnonzero(row).tolist() if source != lead
        ]
        recipe.append((target, lead, int(row[lead]), bool(free[lead]), others))
    return recipe


class _Batch:
    """This holds the Pauli frames and the records of one batch of shots.

    Of n wires, the wire w has its powers of X in the row w and those of Z in the row n + w, with an
    entry for each shot. Row r of the frames is `scales[r]` times `rows[r]`, so that most local
    gates move no data.
    """

    def __init__(
        self, circuit: PauliCircuit, shots: int, reference: Reference, rng: np.random.Generator
    ) -> None:
        self.d = circuit.dimension
        self.n = circuit.wires
        self.shots = shots
        self.reference, self.rng = reference, rng
        # Random Zs on basis states are needed only if they can affect outcomes or levels.
        self.has_gauge = reference.is_random or circuit.depends_on_levels
        self.rows = list(np.zeros((2 * self.n, shots), np.uint8))
        self.scales = [1] * (2 * self.n)
        self.records = np.zeros((circuit.rows, shots), np.uint8)
        self.leaked: dict[int, Array] = {}  # the shots in which a wire has leaked
        self.is_leaked = np.zeros((self.n, shots), bool)
        self.scratch = np.empty(shots, np.uint8)
        self.inverse: list[int] = inverses(self.d).tolist()
        self.residues = (np.arange(256) % self.d).astype(np.uint8)
        for wire in range(self.n):
            self._collapse(wire)

    def apply(self, op: Apply) -> None:
        """Take the frames through a gate. A conditional Pauli goes into the frames themselves."""
        wires = op.wires
        d = self.d
        if op.when:
            shots = np.flatnonzero(op.when.holds(self.records))
            self._kick(wires, shots, op.clifford.pauli.astype(np.uint8))
            return
        if len(wires) > 1:
            for wire in self.leaked.keys() & wires:
                self._scramble(wire, self.leaked[wire])  # its partner gets a random phase
        places = [*wires, *[self.n + wire for wire in wires]]
        if op.spreads:
            for wire in self.leaked.keys() & wires:
                for place in places:
                    self._scramble(place, self.leaked[wire])
        rows, scales = [self.rows[p] for p in places], [self.scales[p] for p in places]
        for target, lead, factor, in_place, others in _recipe(op.clifford):
            total = rows[lead] if in_place else rows[lead].copy()
            scale = factor * scales[lead] % d
            for source, weight in others:
                add_to(
                    total,
                    rows[source],
                    weight * scales[source] * self.inverse[scale] % d,
                    d,
                    self.scratch,
                )
            self.rows[places[target]], self.scales[places[target]] = total, scale

    def strike(
        self,
        index: int,
        op: Noise | Leak | Readout,
        faults: AnyFaults,
        shots: Array,
        which: Array | None,
    ) -> None:
        """Let the op of this index go wrong in some shots."""
        shots = shots.astype(np.intp)
        if not isinstance(op, Readout) and op.when:
            chosen = op.when.holds({row: self.records[row].take(shots) for row in op.when.rows})
            shots = shots[chosen]
            which = None if which is None else which[chosen]
        if isinstance(op, Leak):
            if op.back:
                self._come_back(index, op, shots)
            else:
                self._leak(index, op, shots)
            return
        if isinstance(faults, LevelFaults):
            positions = self._positions(index, faults.by_level, shots)
            shots, which = faults.choose(shots, positions, self.rng)
        elif which is None:
            which = faults.choose(self.rng.random(len(shots)))
        if isinstance(op, Readout):
            self.read(op, shots, faults.effects[which])
        else:
            self._kick(op.wires, shots, faults.effects.T.take(which, 1))

    def _positions(self, index: int, by_level: ByLevel, shots: Array) -> Array:
        """Return the joint position of some wires on their axes, in each of the shots."""
        joint = None
        d = self.d
        starts = self.reference.positions[index]
        for wire, (a, b), start in zip(by_level.places, by_level.axes, starts, strict=True):
            total: Array | int = start
            # The frame X^x Z^z moves the position on the axis (a, b) by b x - a z.
            for place, factor in ((wire, b), (self.n + wire, -a)):
                if factor:
                    multiples = _multiples(d, factor * self.scales[place] % d)
                    total = total + multiples.take(self.rows[place].take(shots))
            position = self.residues.take(total)
            joint = position if joint is None else joint * np.intp(d) + position
        return np.asarray(joint)

    def _leak(self, index: int, op: Leak, shots: Array) -> None:
        """Let the wire leak in the struck shots, as far as their levels allow."""
        (wire,) = op.wires
        if op.by_level:  # shots were struck at the rate of the worst level
            rates = poisson_rates(op.by_level.chances)
            shares = rates.take(self._positions(index, op.by_level, shots)) / rates.max()
            shots = shots[self.rng.random(len(shots)) < shares]
        shots = np.unique(shots[~self.is_leaked[wire].take(shots)])
        self.is_leaked[wire, shots] = True
        self.leaked[wire] = np.concatenate([self.leaked.get(wire, shots[:0]), shots])

    def _come_back(self, index: int, op: Leak, shots: Array) -> None:
        """Return the wire to its working levels, in the struck shots in which it has leaked."""
        (wire,) = op.wires
        shots = np.unique(shots[self.is_leaked[wire].take(shots)])
        if not len(shots):
            return
        self.is_leaked[wire, shots] = False
        self.leaked[wire] = self.leaked[wire][self.is_leaked[wire].take(self.leaked[wire])]
        self._scramble(wire, shots)
        self._scramble(self.n + wire, shots)
        if op.by_level:
            # Draw the position at which the wire returns, and move its frame there.
            edges = np.cumsum(op.by_level.chances)
            landings = edges.searchsorted(edges[-1] * self.rng.random(len(shots)))
            moves = landings - self._positions(index, op.by_level, shots)
            step = unit_move(self.d, op.by_level.axes[0])
            self._kick(op.wires, shots, (np.outer(step, moves) % self.d).astype(np.uint8))

    def read(self, op: Readout, shots: Array | None = None, maps: Array | None = None) -> None:
        """Record the wire's value in all shots.

        The given `shots` are misread: each has a row of `maps`, with the record for each value.
        """
        wire = op.wires[0]
        record = self.records[op.row]
        if self.reference.records[op.row] or self.scales[wire] > 1:
            record.fill(self.reference.records[op.row])
            add_to(record, self.rows[wire], self.scales[wire], self.d, self.scratch)
        else:
            record[:] = self.rows[wire]
        if shots is not None and maps is not None:
            record[shots] = maps[np.arange(len(shots)), record[shots]]
        if len(leaked := self.leaked.get(wire, ())):
            if (table := op.recorded) is None:
                record[leaked] = LOST
            else:
                record[leaked] = self.rng.choice(table.shape[1], len(leaked), p=table[-1])
        self._collapse(wire)

    def restart(self, wire: int) -> None:
        """Reset the wire in all shots, which clears its X errors and its leakage."""
        self.rows[wire].fill(0)
        self.is_leaked[wire, self.leaked.pop(wire, [])] = False
        self._collapse(wire)

    def _collapse(self, wire: int) -> None:
        """Give a wire that is in a basis state a random power of Z.

        That does nothing to the state, but it makes later outcomes random where they should be.
        """
        if self.has_gauge:
            self.rows[self.n + wire] = self._random_values(self.shots).copy()

    def _kick(self, wires: Sequence[int], shots: Array, paulis: Array) -> None:
        """Multiply the frames of some shots by `paulis`, which has a row for each x and each z."""
        places = [*wires, *[self.n + wire for wire in wires]]
        for powers, place in zip(paulis, places, strict=True):
            row = self.rows[place]
            factor = self.inverse[self.scales[place]]
            row[shots] = self.residues.take(
                row.take(shots) + (powers if factor == 1 else powers * factor)
            )

    def _scramble(self, place: int, shots: Array) -> None:
        """Make one row of the frames random in some shots."""
        if len(shots):
            self.rows[place][shots] = self._random_values(len(shots))

    def _random_values(self, count: int) -> Array:
        """Return uniform values mod d, from a random place in a pool that is drawn only once.

        Two draws for one shot are independent unless their places are equal, which is rare.
        """
        start = int(_POOL_PLACES * self.rng.random())
        return self._pool[start : start + count]

    @cached_property
    def _pool(self) -> Array:
        return self.rng.integers(self.d, size=2 * self.shots + _POOL_PLACES, dtype=np.uint8)
