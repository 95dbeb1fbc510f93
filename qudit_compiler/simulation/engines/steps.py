"""This module turns noisy events into steps, which are channels and measurements on wires.

The engines `exact` and `trajectories` run those steps. Each wire has its working levels, and one
more that stands for all leaked levels.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.algebra.pauli import pauli_matrix
from qudit_compiler.circuit.native import block_matrix
from qudit_compiler.circuit.op import Op, When
from qudit_compiler.noise import noisy
from qudit_compiler.pulse.channel import kraus_of, superoperator
from qudit_compiler.pulse.platform import Source
from qudit_compiler.simulation.engines.hierarchy import TOLERANCE
from qudit_compiler.simulation.experiment import ALWAYS, Condition, Experiment
from qudit_compiler.support.arrays import Array, dagger, embedded, kron


class Act(NamedTuple):
    """This step applies a channel, whose Kraus operators lie along the first axis of `kraus`.

    They act on the wires' working levels and their level for leakage.
    """

    wires: tuple[int, ...]
    kraus: Array
    when: Condition = ALWAYS


class Read(NamedTuple):
    """This step measures a wire into the record of this `row`.

    `table` has the chance of each record from each level. It is None for an ideal reading.
    """

    wires: tuple[int]
    row: int
    table: Array | None
    when: Condition = ALWAYS


class Drop(NamedTuple):
    """This step traces a wire out. The wire takes no memory until its next use, in |0>."""

    wires: tuple[int]


class Detune(NamedTuple):
    """This step applies slow noise, whose sources may act at other steps too.

    Each level gains the sum of the `phases`, each times its source's Gaussian number.
    """

    wires: tuple[int]
    phases: Mapping[Source, Array]
    when: Condition = ALWAYS


Step: TypeAlias = Act | Read | Drop | Detune


def make_steps(events: Sequence[noisy.NoisyEvent], experiment: Experiment) -> list[Step]:
    """Return the steps of the events between the experiment's ideal ends, simplified.

    The events must not come from the twirl, since `UnitaryError` and `by_level` are ignored here.
    """
    steps = _live(list(_all_steps(events, experiment)), set(experiment.unmeasured))
    return _fused(list(_averaged(steps)))


def spreads(steps: Sequence[Step]) -> dict[Source, Array]:
    """Return for each source of slow noise how strongly it acts at each of its steps.

    That is the largest difference between the phases of two working levels, in radians.
    """
    by_source: dict[Source, list[float]] = {}
    for step in steps:
        if isinstance(step, Detune):
            for source, phases in step.phases.items():
                by_source.setdefault(source, []).append(float(np.ptp(phases[:-1])))
    return {source: np.array(angles) for source, angles in by_source.items()}


def fault_chance(steps: Sequence[Step]) -> float:
    """Estimate the chance of any quantum jump, or of any phase error from slow noise."""
    acts = (step for step in steps if isinstance(step, Act) and not step.when.when)
    jumps = sum(float(np.vdot(a.kraus[1:], a.kraus[1:]).real) / a.kraus.shape[1] for a in acts)
    # A Gaussian phase of spread theta gives a qubit a Z error with a chance of about theta^2 / 4.
    return jumps + sum(float(angles @ angles) / 4 for angles in spreads(steps).values())


def _averaged(steps: list[Step]) -> Iterator[Step]:
    """Yield the steps, with plain dephasing for each source whose steps hardly interfere."""
    sources = spreads(steps)
    limit = TOLERANCE * min(fault_chance(steps), 1) if sources else 0
    uncorrelated = {
        source
        for source, angles in sources.items()
        # This is the sum of the cross terms between the source's steps.
        if (angles.sum() ** 2 - angles @ angles) / 4 <= limit
    }
    for step in steps:
        if not isinstance(step, Detune):
            yield step
            continue
        if plain := [angles for source, angles in step.phases.items() if source in uncorrelated]:
            # The mean over a Gaussian phase multiplies |j><k| by exp(-(theta_j - theta_k)^2 / 2).
            # The Kraus operators of that map are diagonal.
            rows = kraus_of(
                np.exp(-sum(np.subtract.outer(angles, angles) ** 2 for angles in plain) / 2)
            )
            yield Act(step.wires, rows[:, None] * np.eye(rows.shape[1]))
        if rest := {
            source: angles for source, angles in step.phases.items() if source not in uncorrelated
        }:
            yield Detune(step.wires, rest)


def _all_steps(events: Sequence[noisy.NoisyEvent], experiment: Experiment) -> Iterator[Step]:
    """Yield the steps of the ideal start, of each event, and of the ideal end."""
    wire_of = experiment.wire_of
    sizes = experiment.sizes
    native = experiment.native
    bases = {site: np.eye(sizes[wire]) for site, wire in wire_of.items()}

    def act(sites: tuple[int, ...], kraus: Array, when: When, unless: tuple[When, ...] = ()) -> Act:
        return Act(tuple(wire_of[s] for s in sites), kraus, experiment.condition(when, unless))

    def ideal(ops: list[Op]) -> Iterator[Act]:
        for op in ops:
            if op.gate:
                shape = [sizes[wire] + 1 for wire in op.wires]
                yield Act(op.wires, embedded(op.gate.matrix, op.gate.dimensions, shape)[None])

    yield from ideal(experiment.before)
    for event in events:
        match event:
            case noisy.Evolution(channel, phases, when):
                yield act(channel.sites, channel.turned(phases).kraus, when)
            case noisy.Disturbance(channel, when, unless):
                yield act(channel.sites, channel.kraus, when, unless)
            case noisy.PhaseGain(site, angles, _, when):
                yield act((site,), np.diag(np.exp(1j * angles))[None], when)
            case noisy.CouplingPhase(sites, angles):
                yield act(sites, np.diag(np.exp(1j * angles.ravel()))[None], ())
            case noisy.SlowPhase(site, by_source):
                yield Detune((wire_of[site],), by_source)
            case noisy.IdealBlock(block, spreads):
                if block.gate and block.ops:
                    shape = [len(bases[site]) for site in block.sites]
                    matrix = block_matrix(block, native.levels_of(block.sites))
                    with_leakage = embedded(matrix, shape, [n + 1 for n in shape])
                    yield act(block.sites, with_leakage[None], block.when)
                if spreads:
                    for sites in itertools.permutations(block.sites):
                        yield act(sites, _spreading_kraus(len(bases[sites[0]])), block.when)
                bases.update(zip(block.sites, (basis.matrix for basis in block.bases), strict=True))
            case noisy.PauliNoise(sites, probabilities, _, when):
                yield act(sites, _pauli_kraus(probabilities, [bases[site] for site in sites]), when)
            case noisy.Leakage(site, chance, back, when, unless):
                yield act((site,), _leakage_kraus(len(bases[site]), chance, back), when, unless)
            case noisy.Measurement(site, key, table, when, herald):
                heralding = experiment.heralding(key, table, herald)
                table = table if heralding is None else heralding
                yield Read(
                    (wire_of[site],), experiment.row_of[key], table, experiment.condition(when)
                )
            case noisy.Reset(site, when):
                one = np.eye(len(bases[site]) + 1)
                if when:
                    yield act((site,), one[0][:, None] * one[:, None], when)  # |0><k| for each k
                else:
                    yield Drop((wire_of[site],))
            case noisy.ResetError(site, chances, when):
                one = np.eye(len(chances))
                # A cyclic shift by k takes the level 0 to the level k.
                moves = [chances[k] ** 0.5 * np.roll(one, k, 0) for k in np.flatnonzero(chances)]
                yield act((site,), np.array(moves), when)
    for index in experiment.outputs:
        wire = experiment.ends[index]
        yield Act(
            (wire,), embedded(experiment.end_order(index), [sizes[wire]], [sizes[wire] + 1])[None]
        )
    yield from ideal(experiment.after)
    if not experiment.unmeasured:
        for index, wire in enumerate(experiment.finals):
            yield Read((wire,), len(experiment.row_of) + index, None)


def _pauli_kraus(probabilities: Array, bases: list[Array]) -> Array:
    """Return the Kraus operators of Pauli noise on values that are held in these bases."""
    dimensions = probabilities.shape[: len(bases)]
    count = len(bases)
    kraus = []
    for index in np.argwhere(probabilities):
        factors = []
        for d, basis, x, z in zip(dimensions, bases, index[:count], index[count:], strict=True):
            turned = basis @ embedded(pauli_matrix(d, x, z), [d], [len(basis)]) @ dagger(basis)
            factors.append(embedded(turned, [len(basis)], [len(basis) + 1]))
        kraus.append(np.sqrt(probabilities[tuple(index)]) * kron(factors))
    return np.array(kraus)


def _leakage_kraus(d: int, chance: float, back: bool) -> Array:
    """Return a leak from every level, or a return to a random one."""
    one = np.eye(d + 1)
    jumps = np.array([np.outer(one[d], one[level]) for level in range(d)]) * chance**0.5
    jumps = jumps.transpose(0, 2, 1) / d**0.5 if back else jumps
    return np.array([np.diag(np.maximum(1 - (jumps**2).sum((0, 1)), 0) ** 0.5), *jumps])


def _spreading_kraus(d: int) -> Array:
    """Return a random Pauli on the second wire, if the first has leaked."""
    leaked = np.diag(np.eye(d + 1)[d])
    paulis = (embedded(pauli_matrix(d, x, z), [d], [d + 1]) for x, z in np.ndindex(d, d))
    sealed = np.kron(np.eye(d + 1) - leaked, np.eye(d + 1))
    return np.array([sealed, *(np.kron(leaked, pauli) / d for pauli in paulis)])


def _live(steps: list[Step], live: set[int]) -> list[Step]:
    """Leave out what no later record depends on, and drop each wire after its last use."""
    kept: list[Step] = []
    for step in reversed(steps):
        if isinstance(step, Drop):
            live.discard(step.wires[0])
        elif isinstance(step, Read) or live.intersection(step.wires):
            kept += [Drop((wire,)) for wire in step.wires if wire not in live]
            kept.append(step)
            live.update(step.wires)
    return kept[::-1]


def _fused(steps: list[Step]) -> list[Step]:
    """Merge unconditional channels on one wire, and put each off until its wire is next needed."""
    pending: dict[int, list[Array]] = {}
    fused: list[Step] = []

    def release(wire: int) -> None:
        if held := pending.pop(wire, None):
            size = held[0].shape[1]
            total = reduce(
                lambda s, k: np.tensordot(superoperator(k), s, 2), held[1:], superoperator(held[0])
            )
            choi = total.transpose(0, 2, 1, 3).reshape(size * size, -1)
            fused.append(Act((wire,), kraus_of(choi).reshape(-1, size, size)))

    for step in steps:
        if isinstance(step, Act) and len(step.wires) == 1 and not step.when:
            pending.setdefault(step.wires[0], []).append(step.kraus)
            continue
        for wire in step.wires:
            release(wire)
        fused.append(step)
    for wire in list(pending):
        release(wire)
    return fused
