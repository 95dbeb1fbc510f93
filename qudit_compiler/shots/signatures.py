"""This module groups a model's faults by the part of the chip, and finds each part's effect.

The rates of `statistics` are sums over faults. So if the noise of the part g is 1 + a_g times that
of the model, they are

    r = r_model + sum over g of  a_g s_g

where the *signature* s_g is the change of each rate with that part's noise. It is sampled from the
model with that part made worse. So it knows which levels the prepared state occupies, what a leak
does, and that a readout which errs only on level 1 may fire a detector only after another fault.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.noise.readout_idle import READOUT_IDLE
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.statistics import (
    Rates,
    Tally,
    mean_matrix,
    pair_labels,
    variance_of_difference,
)
from qudit_compiler.simulation.engines.frames import Strikes
from qudit_compiler.simulation.engines.pauli_circuit import (
    Leak,
    Noise,
    PauliCircuit,
    PauliOp,
    Readout,
)
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.support.arrays import Array

_FEWEST_SHOTS = 512  # the fewest shots for each part
_MOST_SHOTS = 16_384  # the most shots for each part
_TIME_US = 2e6  # the time for sampling all the parts
# A part is made worse by at most so many strikes on average in a shot, in a round and on one op. A
# strike is a draw that lets an op go wrong, as in the engine `frames`.
_STRIKES_A_SHOT = 1.0
_STRIKES_A_ROUND = 0.15
_STRIKES_AN_OP = 0.15
_LEAST_CHANGE = 3.5  # standard errors, under which a rate is taken not to depend on the part
_MOST_ERROR = 0.5  # scaling takes no op's chance of an error past this
# The kind of part for each cause of noise on one site; all other causes are "pulses".
_KINDS = {"idling": "idling", READOUT_IDLE: "idling", "reset": "reset", "data noise": "idling"}


class Part(NamedTuple):
    """This is one kind of noise on a site or a coupler."""

    sites: tuple[int, ...]
    kind: str


class Signatures:
    """This samples and holds the signature of each part of the chip.

    `matrix` has the signature of each of the `parts` in a column.

    Its rows are the means of the rates over the rounds, which the matrix `means` takes. The first
    round and the last are not averaged with the others.
    """

    def __init__(
        self, simulation: Simulation, detectors: Detectors, model: Rates, rng: np.random.Generator
    ) -> None:
        self._frames = simulation.frames
        self._detectors = detectors
        self._rows = len(simulation.experiment.row_of)
        sites = [*simulation.experiment.wire_of]
        self._rates = dict(zip(self._frames.faults, self._frames.rates.tolist(), strict=True))
        self._ops = defaultdict[Part, list[int]](list)
        for index in filter(self._rates.get, self._rates):
            if part := _part_of(self._frames.circuit.ops[index], sites):
                self._ops[part].append(index)
        self.parts = sorted(self._ops)
        self.means = _means_over_rounds(detectors)
        affordable = _TIME_US / max(len(self.parts) * self._frames.shot_time_us, 1)
        shots = int(np.clip(affordable, _FEWEST_SHOTS, _MOST_SHOTS))
        before = model.averaged(self.means)
        step = max(self._frames.batch // shots, 1)
        rows = [sparse.csr_array((0, self.means.shape[0]))]
        for first in range(0, len(self.parts), step):
            for after, excess in self._worsened(self.parts[first : first + step], shots, rng):
                change = after.values - before.values
                is_real = change**2 > _LEAST_CHANGE**2 * variance_of_difference(after, before)
                rows.append(sparse.csr_array((change * is_real / excess)[None]))
        self.matrix = sparse.csr_array(sparse.vstack(rows).T)

    def scaled(self, factors: Array) -> PauliCircuit:
        """Return the model with each part's noise times its factor, as a decoder reads it."""
        ops = list(self._frames.circuit.ops)
        tables = dict[tuple[int, float], Array]()
        for part, factor in zip(self.parts, factors.tolist(), strict=True):
            for index in self._ops[part]:
                ops[index] = _scaled(ops[index], factor, tables)
        return replace(self._frames.circuit, ops=ops)

    def _worsened(
        self, parts: Sequence[Part], shots: int, rng: np.random.Generator
    ) -> Iterator[tuple[Rates, float]]:
        """Yield the rates with each of some parts made worse, and its a. All are run together."""
        total = len(parts) * shots
        excesses = [self._excess(part) for part in parts]
        # All shots get the model's own strikes. Each part then gets more in its own range of shots.
        struck = {
            index: rng.integers(total, size=rng.poisson(rate * total), dtype=np.int32)
            for index, rate in self._rates.items()
        }
        for number, (part, excess) in enumerate(zip(parts, excesses, strict=True)):
            for index in self._ops[part]:
                more = rng.integers(shots, size=rng.poisson(excess * self._rates[index] * shots))
                struck[index] = np.append(struck[index], number * shots + more)
        strikes: Strikes = {index: (each, None) for index, each in struck.items() if len(each)}
        events = self._detectors.events(self._frames.run(total, strikes, rng)[: self._rows])
        for excess, part_events in zip(excesses, np.hsplit(events, len(parts)), strict=True):
            rates = Rates.of(Tally.of(part_events, self._detectors), self._detectors)
            yield rates.averaged(self.means), excess

    def _excess(self, part: Part) -> float:
        """Return an a_g at which the part's signature is clear, and no detector saturates."""
        rates = [self._rates[index] for index in self._ops[part]]
        strikes = min(_STRIKES_A_SHOT, _STRIKES_A_ROUND * max(self._detectors.round_of.max(), 1))
        return float(min(strikes / sum(rates), _STRIKES_AN_OP / max(rates)))


def _part_of(op: PauliOp, sites: Sequence[int]) -> Part | None:
    """Return the part that a noisy op belongs to, or None for a return from leakage."""
    places = tuple(sorted(sites[wire] for wire in op.wires))
    if isinstance(op, Noise):
        return Part(places, "entanglers" if len(places) > 1 else _KINDS.get(op.cause, "pulses"))
    if isinstance(op, Leak):
        return None if op.back else Part(places, "leakage")
    return Part(places, "readout")


def _means_over_rounds(detectors: Detectors) -> sparse.csr_array:
    """Return the matrix that averages the rates of each check, or pair, over the rounds."""
    rounds = detectors.round_of
    checks = detectors.check_of
    is_first, is_last = rounds <= 1, rounds == rounds.max()
    first, second = detectors.pairs
    # Rates with the same five labels are averaged: two checks, the rounds between them, and whether
    # they touch the first round and the last. A single detector is paired with itself.
    of_singles = [checks, checks, 0 * checks, is_first, is_last]
    of_pairs = [*pair_labels(detectors), is_first[first], is_last[second]]
    return mean_matrix(np.hstack([of_singles, of_pairs]))[1]


def _scaled(op: PauliOp, factor: float, known: dict[tuple[int, float], Array]) -> PauliOp:
    """Return an op with its errors scaled. Ops that shared a table go on sharing it."""

    def table(chances: Array, is_readout: bool) -> Array:
        if (key := (id(chances), factor)) not in known:
            scaled = chances.copy()
            # A readout's last row is that of a leaked wire, which has no right record.
            for value, row in enumerate(scaled[:-1] if is_readout else scaled.reshape(1, -1)):
                # `row[value]` is the chance of no error. After scaling, it is set so that the row
                # sums to 1.
                row *= min(factor, max(_MOST_ERROR / max(1 - row[value], 1e-300), 1))
                row[value] += 1 - row.sum()
            known[key] = scaled
        return known[key]

    if isinstance(op, Noise):
        return op._replace(probabilities=table(op.probabilities, False), by_level=None)
    if isinstance(op, Leak):
        return op._replace(chance=min(factor * op.chance, _MOST_ERROR), by_level=None)
    assert isinstance(op, Readout)
    assert op.table is not None
    heralding = None if op.heralding is None else table(op.heralding, True)
    return op._replace(table=table(op.table, True), heralding=heralding)
