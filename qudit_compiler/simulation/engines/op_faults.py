"""This module tabulates what can go wrong at each op of a Pauli circuit.

The engine `frames` first draws *strikes*, which are the shots in which an op may go wrong. These
tables then choose the fault of each strike. `algebra.axes` defines axes and positions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from qudit_compiler.algebra.axes import Axis, pauli_moves
from qudit_compiler.algebra.modular import digits
from qudit_compiler.noise.noisy import ByLevel
from qudit_compiler.simulation.engines.pauli_circuit import (
    Leak,
    Noise,
    PauliCircuit,
    Readout,
    Restart,
)
from qudit_compiler.support.arrays import Array


@dataclass(frozen=True)
class OpFaults:
    """This lists the faults of one op, with a chance and a row of `effects` for each.

    A row is a Pauli (x..., z...) or, for a readout, the record that each value gives.
    """

    chances: Array
    effects: Array

    @cached_property
    def total(self) -> float:
        """Return the chance of any fault."""
        return float(self.chances.sum())

    @cached_property
    def _edges(self) -> Array | None:
        return np.cumsum(self.chances)[:-1] / self.total if np.ptp(self.chances) else None

    def choose(self, uniform: Array) -> Array:
        """Return a fault for each uniform number. Equally likely ones need no search."""
        if self._edges is None:
            return (uniform * len(self.chances)).astype(np.intp)
        return self._edges.searchsorted(uniform, "right")


class LevelFaults:
    """These Paulis depend on the levels, so one is chosen only when the levels are known.

    First the levels decide how far the positions move. Then one of the Paulis that move them so is
    chosen, with the odds that it has in the mean over all states. Shots are struck at the rate of
    the levels with the greatest chance of an error, so on other levels a strike may do nothing.
    """

    def __init__(self, probabilities: Array, by_level: ByLevel) -> None:
        d = len(probabilities)
        self.count = len(by_level.chances)
        self.by_level = by_level
        self.effects = _all_paulis(d, probabilities.ndim)
        self.paulis = _in_order_of_moves(d, by_level.axes)
        odds = probabilities.ravel()[self.paulis].reshape(self.count, self.count)
        chances = by_level.chances.copy()
        chances[:, 0] *= odds[0, 1:].sum() / max(odds[0].sum(), 1e-300)  # only phases, no move
        odds[0, 0] = 0
        totals = chances.sum(1)
        self.total = float(totals.max())
        self.shares = poisson_rates(totals) / (poisson_rates(totals).max() or 1)
        self.move_edges = _stacked_edges(chances)
        self.pauli_edges = _stacked_edges(odds)

    def choose(
        self, shots: Array, positions: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the struck shots that do get a fault, and the row of `effects` for each."""
        hit = np.flatnonzero(rng.random(len(shots)) < self.shares.take(positions))
        positions = positions.take(hit).astype(np.intp)
        first, second = rng.random((2, len(hit)))
        # Row r of the edges lies between r and r + 1, so one search draws from each shot's own row.
        moves = self.move_edges.searchsorted(positions + first, "right") - self.count * positions
        chosen = self.pauli_edges.searchsorted(moves + second, "right")
        return shots.take(hit), self.paulis.take(chosen, mode="clip")


AnyFaults: TypeAlias = OpFaults | LevelFaults


def poisson_rates(chances: Array) -> Array:
    """Return the mean numbers of strikes that give these chances of at least one.

    If several strike one op in one shot, only the last counts.
    """
    return np.asarray(-np.log1p(-np.minimum(chances, 1 - 1e-9)))


def _stacked_edges(odds: Array) -> Array:
    """Return the cumulative chances of each row r, moved to lie between r and r + 1."""
    sums = np.cumsum(odds + 1e-300, 1)
    edges: Array = sums / sums[:, -1:] + np.arange(len(odds))[:, None]
    return edges.ravel()


def faults_of(circuit: PauliCircuit) -> dict[int, AnyFaults]:
    """Return the faults of each op that can have any, by the op's index."""
    by_table: dict[int, AnyFaults] = {}
    by_index: dict[int, AnyFaults] = {}
    may_have_leaked: set[int] = set()
    for index, op in enumerate(circuit.ops):
        if isinstance(op, Restart):
            may_have_leaked.discard(op.wires[0])
        elif isinstance(op, Leak) and (not op.back or op.wires[0] in may_have_leaked):
            may_have_leaked.add(op.wires[0])
            most = op.by_level.chances.max() if op.by_level and not op.back else op.chance
            by_index[index] = OpFaults(np.array([most]), np.zeros((1, 0), np.uint8))
        elif isinstance(op, Noise | Readout):
            table = op.probabilities if isinstance(op, Noise) else op.recorded
            if table is None:
                continue
            if id(table) not in by_table:
                by_table[id(table)] = _of_noise(op) if isinstance(op, Noise) else _of_readout(table)
            if by_table[id(table)].total:
                by_index[index] = by_table[id(table)]
    return by_index


@cache
def _in_order_of_moves(d: int, axes: tuple[Axis, ...]) -> Array:
    """Return the numbers of all Paulis, sorted by how they move the positions on these axes."""
    return np.argsort(pauli_moves((d,) * len(axes), axes).ravel(), kind="stable")


@cache
def _all_paulis(d: int, powers: int) -> Array:
    return np.asfortranarray(digits(d, powers), np.uint8)


def _of_noise(op: Noise) -> AnyFaults:
    if op.by_level:
        return LevelFaults(op.probabilities, op.by_level)
    possible = np.flatnonzero(op.probabilities.ravel()[1:]) + 1
    effects = _all_paulis(len(op.probabilities), op.probabilities.ndim)[possible]
    return OpFaults(op.probabilities.ravel()[possible], np.asfortranarray(effects))


def _of_readout(table: Array) -> OpFaults:
    """Return a readout's faults, each as a map from values to records.

    One uniform number decides the record of every value, which gives few distinct maps.
    """
    d, outcomes = len(table) - 1, table.shape[1]  # more than d, if there are heralds
    values = np.arange(d)[:, None]
    # For each value, add up the chances of a record that is too high by 1, 2, and so on. Each
    # interval between two such sums, of any values, is one fault.
    wrong = np.cumsum(table[values, (values + np.arange(1, outcomes)) % outcomes], 1)
    cuts = np.unique(np.append(0, wrong).round(15))
    shifts = 1 + (wrong[None] < (cuts[:-1] + cuts[1:])[:, None, None] / 2).sum(2)
    return OpFaults(np.diff(cuts), ((values.T + shifts) % outcomes).astype(np.uint8))
