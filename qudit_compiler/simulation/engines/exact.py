"""This module is the engine `exact`, which takes a density matrix through the steps.

It gives the chance of each outcome, with no sampling.

Each wire is one axis, over those entries of its density matrix that can be non-zero: only |0><0|
before its first gate, and only the diagonal after a measurement. Coherence between a leaked level
and the others is dropped. The first axis runs over the records that are still needed, and one more
over the terms of slow noise (see `hierarchy`).
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from qudit_compiler.pulse.channel import superoperator
from qudit_compiler.pulse.platform import Source
from qudit_compiler.simulation.engines import hierarchy
from qudit_compiler.simulation.engines.steps import (
    Act,
    Detune,
    Drop,
    Read,
    Step,
    fault_chance,
    spreads,
)
from qudit_compiler.simulation.experiment import LOST, Experiment, Outcomes
from qudit_compiler.support.arrays import Array, apply, picked

_TERMS = -1  # the axis over the terms of slow noise is kept as if it were this wire's


def size_of(steps: list[Step], experiment: Experiment, needed: Collection[int]) -> tuple[int, int]:
    """Return the most entries that a run holds at once, and about how many it works on in all."""
    axes = dict[int, int]()
    branches = dict[int, int]()
    last_use = _last_reads(steps, needed)
    peak = work = 1
    order, sources = _expansion(steps)
    for index, step in enumerate(steps):
        size = experiment.sizes[step.wires[0]]
        if isinstance(step, Act):
            # A wire has d^2 entries, and one more if it can leak. One that was just read keeps its
            # d + 1 diagonal entries under a single Kraus operator.
            for wire in step.wires:
                if axes.get(wire) != experiment.sizes[wire] + 1 or step.kraus.shape[0] > 1:
                    axes[wire] = experiment.sizes[wire] ** 2 + (wire not in experiment.references)
        elif isinstance(step, Detune):
            terms_before = axes.get(_TERMS, 1)
            axes[_TERMS] = hierarchy.count_terms(len(sources[index]), order)
            peak = max(peak, (size + 1) ** 2 * terms_before * axes[_TERMS])
            work += (
                math.prod(axes.values()) * math.prod(branches.values()) * (1 + terms_before // 50)
            )
        elif isinstance(step, Drop):
            axes.pop(step.wires[0], None)
        else:
            axes[step.wires[0]] = size**2 + 1 if step.when else size + 1
            branches[step.row] = (
                size if step.table is None else max(size, int(step.table.any(0).sum()))
            )
        entries = math.prod(axes.values()) * math.prod(branches.values())
        peak = max(peak, entries, step.kraus[0].size ** 2 if isinstance(step, Act) else 0)
        # A step passes over all entries, and costs once more for every 50 entries on its axes.
        if isinstance(step, Act) and not step.when.when:
            work += entries * (1 + math.prod(axes[wire] for wire in step.wires) // 50)
        branches = {row: count for row, count in branches.items() if last_use.get(row, -1) > index}
    return peak, work


def run_exact(steps: list[Step], experiment: Experiment, needed: Collection[int]) -> Outcomes:
    """Return the chance of each value of the `needed` rows. The other rows come back as 0."""
    state = _State(experiment)
    last_use = _last_reads(steps, needed)
    order, sources = _expansion(steps)
    for index, step in enumerate(steps):
        if isinstance(step, Drop):
            state.drop(step.wires[0])
            continue
        if isinstance(step, Detune):
            state.detune(step, sources[index], order)
            continue
        finished_rows = [row for row in step.when.rows if last_use[row] == index]
        if isinstance(step, Act):
            state.act(step)
        else:
            state.read(step)
            if step.row not in last_use:
                finished_rows.append(step.row)
        if finished_rows:
            state.forget(finished_rows)
    if experiment.unmeasured:
        return mixture(state.records.T, state.matrices(experiment.unmeasured))
    return Outcomes(state.records.T, state.tensor.real.ravel().clip(0))


def mixture(records: Array, matrices: Array) -> Outcomes:
    """Return an outcome for each eigenstate of each density matrix, with its weight.

    There is one of the `matrices` for each column of `records`.
    """
    weights, vectors = np.linalg.eigh(matrices)
    which, column = np.nonzero(weights > 1e-14)
    return Outcomes(records[:, which], weights[which, column], vectors[which, :, column].T)


def _expansion(steps: list[Step]) -> tuple[int, dict[int, list[Source]]]:
    """Return the order of the expansion in slow noise, and the sources that it must carry.

    Those are given by the index of each `Detune` step: the sources that have acted and will again.
    """
    detunes = {index: step for index, step in enumerate(steps) if isinstance(step, Detune)}
    if not detunes:
        return 0, {}
    last = {source: index for index, step in detunes.items() for source in step.phases}
    sources = {}
    carried = list[Source]()
    for index, step in detunes.items():
        sources[index] = carried = [
            s for s in dict.fromkeys((*carried, *step.phases)) if last[s] > index
        ]
    # For each source, cut its steps where the earlier phases times the later ones are largest.
    sums = (each.cumsum() for each in spreads(steps).values())
    correlation = sum(float((early * (early[-1] - early)).max()) for early in sums)
    return hierarchy.order_for(correlation, fault_chance(steps)), sources


def _last_reads(steps: list[Step], needed: Collection[int]) -> dict[int, int]:
    """Return the index of the last step that tests each row. `needed` rows last to the end."""
    last = {
        row: i
        for i, step in enumerate(steps)
        if not isinstance(step, Drop)
        for row in step.when.rows
    }
    return last | dict.fromkeys(needed, len(steps))


class _State:
    """This holds an unnormalised density matrix for each row of `records`.

    The first axis of `tensor` runs over those rows. Each further axis belongs to a wire, and runs
    over that wire's `entries` |j><k|.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.sizes = experiment.sizes
        self.records = np.zeros((1, experiment.rows), np.uint8)
        self.tensor = np.ones(1, complex)
        self.entries: dict[int, Array] = {}  # for each axis after the first: rows (j, k)
        self.sources: list[Source] = []

    def _axis(self, wire: int) -> int:
        """Return the wire's axis. A wire that has none gets one, in |0><0|."""
        if wire not in self.entries:
            self.entries[wire] = np.zeros((1, 2), int)
            self.tensor = self.tensor[..., None]
        return 1 + list(self.entries).index(wire)

    def act(self, step: Act) -> None:
        """Apply a channel, in the branches where its condition holds."""
        axes = [self._axis(wire) for wire in step.wires]
        count = len(step.wires)
        shape = [self.sizes[wire] + 1 for wire in step.wires]
        old = [self.entries[wire] for wire in step.wires]
        # One diagonal operator only multiplies each entry by a factor.
        if (
            len(step.kraus) == 1
            and not step.when
            and np.count_nonzero(step.kraus[0]) == np.count_nonzero(np.diag(step.kraus[0]))
        ):
            ket, bra = (np.diag(step.kraus[0])[index] for index in _flat(old, shape))
            factor = (ket * bra.conj()).reshape(
                [len(entries) for entries in old] + [1] * (self.tensor.ndim - count)
            )
            self.tensor = self.tensor * np.moveaxis(factor, range(count), axes)
            return
        # The new entries are all |j><k| of the working levels, and the leaked level's population.
        new = [np.array([*np.ndindex(size - 1, size - 1), (size - 1, size - 1)]) for size in shape]
        j, k = _flat(new, shape)
        a, b = _flat(old, shape)
        matrix = superoperator(step.kraus)[j[:, None], k[:, None], a, b]
        # `idle` is the identity from the old entries to the new, for branches where the condition
        # fails.
        idle = (j[:, None] == a) & (k[:, None] == b)
        matrix, idle = (
            m.reshape([len(entries) for entries in (*new, *old)]) for m in (matrix, idle)
        )
        # Each wire keeps only the entries that the channel can reach.
        for axis, wire in enumerate(step.wires):
            reached = (np.abs(matrix) > 1e-15) | (idle & bool(step.when))
            keep = np.flatnonzero(np.moveaxis(reached, axis, 0).reshape(len(new[axis]), -1).any(1))
            self.entries[wire] = new[axis][keep]
            matrix = matrix.take(keep, axis)
            idle = idle.take(keep, axis)
        if not step.when:
            self.tensor = apply(matrix, self.tensor, axes)
            return
        chosen = step.when.holds(self.records.T)
        changed = apply(matrix, self.tensor[chosen], axes)
        if not np.array_equal(idle.reshape(-1, len(a)), np.eye(len(a))):
            self.tensor = apply(idle, self.tensor, axes)
        self.tensor[chosen] = changed

    def detune(self, step: Detune, sources: list[Source], order: int) -> None:
        """Apply a phase of slow noise. Afterwards the terms run over these `sources`."""
        axes = [*map(self._axis, (*step.wires, _TERMS))]
        ket, bra = self.entries[step.wires[0]].T
        angles = {source: phases[ket] - phases[bra] for source, phases in step.phases.items()}
        matrix = hierarchy.displacement(angles, self.sources, sources, order)
        tensor = np.moveaxis(self.tensor, axes, (0, 1))
        mixed = matrix @ tensor.reshape(*tensor.shape[:2], -1)
        self.tensor = np.moveaxis(mixed.reshape(*mixed.shape[:2], *tensor.shape[2:]), (0, 1), axes)
        self.sources = sources
        if not sources:
            self.tensor = self.tensor.squeeze(axes[1])
            del self.entries[_TERMS]

    def read(self, step: Read) -> None:
        """Measure a wire, which splits each branch into one for each value of the record."""
        wire = step.wires[0]
        axis = self._axis(wire)
        count = len(self.records)
        if not step.when:
            self._keep_diagonal(wire)
        ket, bra = self.entries[wire].T
        table = (np.eye(self.sizes[wire] + 1) if step.table is None else step.table)[ket]
        shape = [-1 if other == axis else 1 for other in range(self.tensor.ndim)]
        chosen = np.broadcast_to(step.when.holds(self.records.T), count)
        values = np.flatnonzero(table.any(0))
        tensor = self.tensor[chosen]
        records = self.records[chosen]
        parts = [tensor * (table[:, v] * (ket == bra)).reshape(shape) for v in values]
        read = np.tile(records, (len(values), 1))
        is_lost = (values == self.sizes[wire]) & (step.table is None)
        read[:, step.row] = np.repeat(np.where(is_lost, LOST, values), len(records))
        self.tensor = np.concatenate([*parts, self.tensor[~chosen]])
        self.records = np.concatenate([read, self.records[~chosen]])
        possible = np.abs(self.tensor).reshape(len(self.tensor), -1).max(1) > 1e-15
        self.tensor, self.records = self.tensor[possible], self.records[possible]

    def drop(self, wire: int) -> None:
        """Trace the wire out."""
        self._keep_diagonal(wire)
        self.tensor = self.tensor.sum(self._axis(wire))
        del self.entries[wire]

    def matrices(self, wires: list[int]) -> Array:
        """Return each branch's density matrix on the working levels of these wires.

        They must be the only wires that are left.
        """
        axes = [self._axis(wire) for wire in wires]
        sizes = [self.sizes[wire] for wire in wires]
        working = [np.flatnonzero(self.entries[w][:, 0] < self.sizes[w]) for w in wires]
        tensor = picked(
            self.tensor.transpose(0, *axes), [indices.tolist() for indices in working], 1
        )
        ket, bra = _flat(
            [self.entries[w][indices] for w, indices in zip(wires, working, strict=True)], sizes
        )
        result = np.zeros((len(tensor), math.prod(sizes), math.prod(sizes)), complex)
        result[:, ket, bra] = tensor.reshape(len(tensor), -1)
        return result

    def forget(self, rows: list[int]) -> None:
        """Set these rows of the records to 0, and add up the branches that are then alike."""
        self.records[:, rows] = 0
        self.records, which = np.unique(self.records, axis=0, return_inverse=True)
        self.tensor = np.array(
            [self.tensor[which.ravel() == i].sum(0) for i in range(len(self.records))]
        )

    def _keep_diagonal(self, wire: int) -> None:
        axis = self._axis(wire)
        keep = np.flatnonzero(self.entries[wire][:, 0] == self.entries[wire][:, 1])
        self.tensor = self.tensor.take(keep, axis)
        self.entries[wire] = self.entries[wire][keep]


def _flat(entries: list[Array], shape: list[int]) -> tuple[Array, Array]:
    """Return the joint ket and bra index of every combination of the wires' entries."""
    ket, bra = (
        np.ravel_multi_index(np.ix_(*(of_wire[:, side] for of_wire in entries)), shape).ravel()
        for side in (0, 1)
    )
    return ket, bra
