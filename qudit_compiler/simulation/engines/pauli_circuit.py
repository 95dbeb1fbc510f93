"""This module defines a Pauli circuit: Clifford gates with Pauli noise and leakage.

It is made from the twirled events of an experiment. The engine `frames` runs it, and a decoder's
error model is derived from it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.circuit.cliffords import disentangle
from qudit_compiler.circuit.gate import clifford_of, permutation_of
from qudit_compiler.circuit.ideal import run_tableau
from qudit_compiler.circuit.native import logical_ops
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import SweepPauli
from qudit_compiler.noise import noisy
from qudit_compiler.simulation.experiment import ALWAYS, Condition, Experiment, Unsuitable
from qudit_compiler.support.arrays import Array

_GROSS = 0.05  # a coherent error with a greater chance than this is too large for the twirl


class Apply(NamedTuple):
    """This op applies a Clifford gate. If it has a condition, the gate is a Pauli.

    If it `spreads`, a leaked wire gives the gate's other wire a random Pauli.
    """

    wires: tuple[int, ...]
    clifford: Clifford
    when: Condition = ALWAYS
    spreads: bool = False


class Noise(NamedTuple):
    """This op applies a random Pauli.

    `probabilities` has an axis for each wire's x, and then for each wire's z.

    Those are the mean over all states, and `by_level` is as in `PauliNoise`.
    """

    wires: tuple[int, ...]
    probabilities: Array
    cause: str
    when: Condition = ALWAYS
    coherent: float = 0.0  # how much of its chance of an error was a unitary's, before the twirl
    by_level: noisy.ByLevel | None = None


class Leak(NamedTuple):
    """The wire leaves its levels with this chance or, if it has left, comes `back`."""

    wires: tuple[int]
    chance: float
    back: bool = False
    when: Condition = ALWAYS
    by_level: noisy.ByLevel | None = None  # as in `Leakage`


class Readout(NamedTuple):
    """This op measures a wire in the Z basis, into the record of this `row`.

    `table` has the chance of each record from each value, and last from a leaked wire. It is None
    for a noiseless measurement.

    `heralding` is the same table with d more columns, for the records that report leakage. It is
    None if the readout does not report leakage.
    """

    wires: tuple[int]
    row: int
    table: Array | None
    heralding: Array | None = None

    @property
    def recorded(self) -> Array | None:
        """Return the table from which the record is drawn."""
        return self.table if self.heralding is None else self.heralding


class Restart(NamedTuple):
    """This op resets a wire to the value 0, even if it has leaked."""

    wires: tuple[int]


class DataEntry(NamedTuple):
    """This op does nothing. It marks where a data wire enters the first round."""

    wires: tuple[int]


class Sweep(NamedTuple):
    """This op marks where one of Stim's sweep bits applies its Pauli.

    It does nothing, since all sweep bits are 0 in a simulation.
    """

    wires: tuple[int, ...]
    bit: int
    pauli: str


PauliOp: TypeAlias = Apply | Noise | Leak | Readout | Restart | DataEntry | Sweep


@dataclass(frozen=True, eq=False)
class PauliCircuit:
    """This holds the `ops` of a noisy Clifford circuit, and its numbers of wires and records.

    If the program has something that such a circuit cannot hold, `unsupported_reason` says what.
    The circuit can then still give a decoder its model, but it does not simulate the program.
    """

    dimension: int
    wires: int
    rows: int
    ops: list[PauliOp] = field(repr=False)
    unsupported_reason: str | None = None

    @cached_property
    def depends_on_levels(self) -> bool:
        """Return whether any error depends on the levels that its wires are in."""
        return any(isinstance(op, Noise | Leak) and op.by_level for op in self.ops)

    @cached_property
    def is_linear(self) -> bool:
        """Return whether each fault adds the same to the records, whatever else happens."""
        if self.depends_on_levels:
            return False
        readouts = [op for op in self.ops if isinstance(op, Readout)]
        if any(op.heralding is not None for op in readouts):
            return False
        tables = {op.table.tobytes(): op.table for op in readouts if op.table is not None}.values()
        if any(isinstance(op, Leak) or getattr(op, "when", ()) for op in self.ops):
            return False
        # A readout must shift every value alike.
        return all(
            np.allclose(table[value], np.roll(table[0], value), 0, 1e-15)
            for table in tables
            for value in range(self.dimension)
        )

    @property
    def is_too_coherent(self) -> bool:
        """Return whether the twirl may be far off.

        The twirl has coherent errors right to leading order. That is not enough where they are
        large, or where rounds of error correction remove the leading order.

        Few conditional branches run in one shot, so their errors count only above `_GROSS`.
        """
        noises = [op for op in self.ops if isinstance(op, Noise)]
        total = sum(1 - op.probabilities.flat[0] for op in noises if not op.when.when)
        coherent = sum(op.coherent for op in noises if not op.when.when or op.coherent > _GROSS)
        has_rounds = any(isinstance(op, DataEntry) for op in self.ops)
        # Coherent errors must be over a quarter of all errors, and over a floor that is far lower
        # if the program has rounds.
        return bool(coherent > max(total / 4, 1e-6 if has_rounds else _GROSS))


def why_not_clifford(experiment: Experiment) -> str | None:
    """Return why the program is not a Clifford circuit with Pauli corrections, or None."""
    dimensions = {wire.wire.dimension for wire in experiment.native.wires}
    if len(dimensions | set(experiment.sizes)) > 1:
        return "its wires differ in dimension, or use spare levels"
    gates = [(b.gate, b.when) for b in dict.fromkeys(experiment.native.blocks)]
    for gate, when in [*gates, *((op.gate, ()) for op in experiment.before + experiment.after)]:
        clifford = clifford_of(gate) if gate else None
        if gate and clifford is None:
            return "it has gates that are not Clifford gates"
        if when and not (clifford and clifford.is_pauli):
            return "it has conditional operations that are not Pauli gates"
    return None


def pauli_circuit(events: Sequence[noisy.NoisyEvent], experiment: Experiment) -> PauliCircuit:
    """Return the Pauli circuit of twirled events, between the experiment's ideal ends.

    What it cannot hold is left out, and the reason is given as its `unsupported_reason`.
    """
    d = experiment.dimension
    wire_of = experiment.wire_of
    unsupported_reason = why_not_clifford(experiment)
    ops: list[PauliOp] = list(_ideal(experiment.before))
    # For each site, the working level that holds each value, or None if its basis mixes levels.
    levels_of_values: dict[int, tuple[int, ...] | None] = {}

    def on_wires(by_level: noisy.ByLevel | None) -> noisy.ByLevel | None:
        if by_level is None or len(by_level.chances) != d ** len(by_level.places):
            return None
        return by_level._replace(places=tuple([wire_of[site] for site in by_level.places]))

    for event in events:
        match event:
            case noisy.IdealBlock(block, spreads):
                wires = tuple([wire_of[site] for site in block.sites])
                if (
                    block.gate
                    and block.gate.dimensions[0] == d
                    and (clifford := clifford_of(block.gate))
                ):
                    ops.append(Apply(wires, clifford, experiment.condition(block.when), spreads))
                if block.round == 1:
                    ops.append(DataEntry((wires[0],)))
                if isinstance(block.tag, SweepPauli):
                    ops.append(Sweep(wires, block.tag.bit, block.tag.pauli))
                levels_of_values.update(
                    zip(block.sites, map(permutation_of, block.bases), strict=True)
                )
            case noisy.PauliNoise(sites, chances, cause, when, unless, coherent, by_level):
                if set(chances.shape) == {d}:
                    wires = tuple([wire_of[s] for s in sites])
                    condition = experiment.condition(when, unless)
                    ops.append(
                        Noise(wires, chances, cause, condition, coherent, on_wires(by_level))
                    )
            case noisy.Leakage(site, chance, back, when, unless, by_level):
                condition = experiment.condition(when, unless)
                ops.append(Leak((wire_of[site],), chance, back, condition, on_wires(by_level)))
            case noisy.Measurement(site, key, table, when, herald):
                value_levels = levels_of_values.get(site, range(d))
                if when or not value_levels:
                    unsupported_reason = (
                        unsupported_reason
                        or "it has a readout under a condition, or in the middle of a gate"
                    )
                levels = [*(value_levels or range(d))[:d], -1]
                heralding = experiment.heralding(key, table, herald)
                heralding = None if heralding is None else heralding[levels]
                row = experiment.row_of[key]
                ops.append(Readout((wire_of[site],), row, table[levels], heralding))
            case noisy.Reset(site, when):
                if when:
                    unsupported_reason = unsupported_reason or "it has a reset under a condition"
                ops.append(Restart((wire_of[site],)))
                levels_of_values.pop(site, None)
    return PauliCircuit(
        d, len(experiment.sizes), experiment.rows, ops + ideal_end(experiment), unsupported_reason
    )


def ideal_end(experiment: Experiment) -> list[PauliOp]:
    """Return the noiseless gates and measurements that follow the program."""
    finals = enumerate(experiment.finals, len(experiment.row_of))
    after = _diagonalising(experiment) if experiment.unmeasured else experiment.after
    return [*_ideal(after), *(Readout((wire,), row, None) for row, wire in finals)]


def _diagonalising(experiment: Experiment) -> list[Op]:
    """Return gates that turn the stabilizers of the unmeasured wires into Zs.

    Measuring those wires then tells their whole state.

    Records and Pauli corrections change only those stabilizers' phases.
    """
    d = experiment.dimension
    wires = experiment.unmeasured
    tableau = Tableau(d, len(experiment.sizes))
    try:
        run_tableau(logical_ops(experiment.native, experiment.wire_of), tableau)
        stabilizers: Paulis = tableau.reduced(wires)
    except NotStabilizer as error:
        raise Unsuitable(str(error)) from None
    return [op.on(wires) for op in disentangle(stabilizers, stabilizers[:0], stabilizers[:0])[0]]


def _ideal(ops: list[Op]) -> Iterator[Apply]:
    return (Apply(op.wires, c) for op in ops if op.gate and (c := clifford_of(op.gate)))
