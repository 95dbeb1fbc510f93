"""This module groups a model's faults by the part of the chip, and finds what each part trips.

The rates of `statistics` are sums over faults. So if the noise of the part g is 1 + a_g times that
of the model, they are

    r = r_model + sum over g of  a_g s_g

where the *signature* s_g is the part's own share of each rate. It is sampled from shots with one
fault each, so that it knows which levels the prepared state occupies, and what a leak does.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qudit_compiler.noise.readout_idle import READOUT_IDLE
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.statistics import Tally, mean_matrix, pair_labels
from qudit_compiler.simulation.engines.frames import FrameSimulator, Strikes
from qudit_compiler.simulation.engines.pauli_circuit import (
    Leak,
    Noise,
    PauliCircuit,
    PauliOp,
    Readout,
)
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.support.arrays import Array

_SHOTS_A_PART = 2048
_MOST_ERROR = 0.5  # of one op, once it is scaled
_KINDS = {"idling": "idling", READOUT_IDLE: "idling", "reset": "reset", "data noise": "idling"}


class Part(NamedTuple):
    """This is one kind of noise on a site or a coupler."""

    sites: tuple[int, ...]
    kind: str


class Signatures:
    """`matrix` has the signature of each of the `parts` in a column.

    Its rows are the `means` of the rates over the rounds. The first and the last stay apart.
    """

    def __init__(self, simulation: Simulation, detectors: Detectors, rng: np.random.Generator):
        self._frames, self._detectors = simulation.frames, detectors
        self._rows, sites = len(simulation.experiment.row_of), [*simulation.experiment.wire_of]
        self._rates = dict(zip(self._frames.faults, self._frames.rates, strict=True))
        self._ops = defaultdict[Part, list[int]](list)
        for index in filter(self._rates.get, self._rates):
            if part := _part_of(self._frames.circuit.ops[index], sites):
                self._ops[part].append(index)
        self.parts, self.means = sorted(self._ops), _means_over_rounds(detectors)
        step = max(self._frames.batch // _SHOTS_A_PART, 1)
        rows = [
            sparse.csr_array(signature[None])
            for first in range(0, len(self.parts), step)
            for signature in self._sampled(self.parts[first : first + step], rng)
        ]
        self.matrix = sparse.vstack([sparse.csr_array((0, self.means.shape[0])), *rows], "csr").T

    def scaled(self, factors: Array) -> PauliCircuit:
        """Return the model with each part's noise times its factor, as a decoder reads it."""
        ops, tables = list(self._frames.circuit.ops), dict[tuple[int, float], Array]()
        for part, factor in zip(self.parts, factors.tolist(), strict=True):
            for index in self._ops[part]:
                ops[index] = _scaled(ops[index], factor, tables)
        return replace(self._frames.circuit, ops=ops)

    def _sampled(self, parts: Sequence[Part], rng: np.random.Generator) -> Iterator[Array]:
        """Yield the signatures of some parts, whose shots are run together."""
        strikes: Strikes = {}
        shots = np.arange(len(parts) * _SHOTS_A_PART).reshape(len(parts), -1)
        totals = [sum(self._rates[index] for index in self._ops[part]) for part in parts]
        for part, total, struck in zip(parts, totals, shots, strict=True):
            shares = np.cumsum([self._rates[index] for index in self._ops[part]])[:-1] / total
            groups = np.split(struck, (shares * _SHOTS_A_PART + rng.random()).astype(int))
            strikes |= {
                i: (x, None) for i, x in zip(self._ops[part], groups, strict=True) if len(x)
            }
        leaked = shots[[part.kind == "leakage" for part in parts]].ravel()
        strikes |= _returns(self._frames, self._rates, leaked, rng)
        events = self._detectors.events(self._frames.run(shots.size, strikes, rng)[: self._rows])
        for total, part_events in zip(totals, np.hsplit(events, len(parts)), strict=True):
            tally = Tally.of(part_events, self._detectors)
            yield self.means @ np.concatenate([tally.singles, tally.pairs]) * total / tally.shots


def _part_of(op: PauliOp, sites: Sequence[int]) -> Part | None:
    places = tuple(sorted(sites[wire] for wire in op.wires))
    if isinstance(op, Noise):
        return Part(places, "entanglers" if len(places) > 1 else _KINDS.get(op.cause, "pulses"))
    if isinstance(op, Leak):
        return None if op.back else Part(places, "leakage")
    return Part(places, "readout")


def _returns(
    frames: FrameSimulator, rates: Mapping[int, float], leaked: Array, rng: np.random.Generator
) -> Strikes:
    """Return the strikes that bring leaked wires back, at their usual rates."""
    strikes: Strikes = {}
    for index, rate in rates.items():
        op = frames.circuit.ops[index]
        if isinstance(op, Leak) and op.back and (count := rng.poisson(rate * len(leaked))):
            strikes[index] = rng.choice(leaked, count), None
    return strikes


def _means_over_rounds(detectors: Detectors) -> sparse.csr_array:
    rounds, checks = detectors.round_of, detectors.check_of
    is_first, is_last = rounds <= 1, rounds == rounds.max()
    first, second = detectors.pairs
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
