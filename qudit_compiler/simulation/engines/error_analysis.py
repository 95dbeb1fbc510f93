"""This module derives a Pauli circuit's detector error model, in one pass from its end.

Going backwards, it keeps what an X or a Z on each wire would do to each detector and observable.
That is the fault's *effect*. A *place* is an op that can go wrong. Its *basic faults* are the X and
the Z on each of its wires, or a record that is one too high. Each of its faults is a sum of
multiples of those.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from qudit_compiler.algebra.sensitivity import Effect, Sensitivity
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    DataEntry,
    Noise,
    PauliCircuit,
    Readout,
    Restart,
)
from qudit_compiler.simulation.experiment import Sum
from qudit_compiler.support.arrays import Array


def error_model(
    circuit: PauliCircuit, detectors: Sequence[Sum], observables: Sequence[Sum]
) -> tuple[ErrorModel, list[Sequence[Effect]]]:
    """Return the error model, and the effects of errors with which the data enters.

    The second result has the effects of X and Z on each data wire, as it enters the first round.

    Leakage is left out, and a readout's errors are averaged over the values. The only conditional
    ops in the model are Paulis that depend on one record. Such a Pauli P is treated as P^m, where m
    is the record's value. In a dimension above 2, P is the Pauli for the value 1, and those for the
    other values are left out.
    """
    entries: list[Sequence[Effect]] = []
    places = (place[1:] for place in places_of(circuit, [*detectors, *observables], entries))
    return ErrorModel.of(circuit.dimension, len(detectors), len(observables), places), entries


def has_linear_feedback(native: NativeProgram) -> bool:
    """Return whether every condition is on one bit, so that the error model is exact."""
    conditions = {block.when for block in native.blocks if block.when}
    is_qubits = all(each.wire.dimension == 2 for each in native.wires)
    return all(is_qubits and len(when) == 1 for when in conditions)


def shift_chances(table: Array) -> Array:
    """Return the chance that a readout's record is the value plus k mod d, for each k.

    It is the mean over the values.
    """
    return np.asarray(
        # Rolling a row puts its right record first.
        np.mean([np.roll(table[value], -value) for value in range(table.shape[1])], 0)
    )


def places_of(
    circuit: PauliCircuit, sums: Sequence[Sum], entries: list[Sequence[Effect]]
) -> Iterator[tuple[int, Sequence[Effect], Array]]:
    """Yield each noisy op's index, the effects of its basic faults, and its faults' chances.

    The ops come from the last to the first, and the effects are on the `sums`. The effects of X and
    Z at each `DataEntry` are appended to `entries`.
    """
    sensitivity = Sensitivity(circuit.dimension, circuit.wires, sums)
    shifts_by_table = dict[int, Array]()
    for index, op in reversed(list(enumerate(circuit.ops))):
        if type(op) is Apply and not op.when:
            sensitivity.before_gate(op.clifford, op.wires)
        elif type(op) is Apply and len(op.when.when) == 1:
            ((row, value),) = op.when.when
            if value == 1 or circuit.dimension == 2:
                sensitivity.before_feedback(op.clifford.pauli.tolist(), op.wires, row)
        elif type(op) is Noise and not op.when.when:
            yield index, sensitivity.of(op.wires), op.probabilities
        elif type(op) is Readout:
            sensitivity.before_measurement(op.wires[0], op.row)
            if op.table is not None:
                if id(op.table) not in shifts_by_table:
                    shifts_by_table[id(op.table)] = shift_chances(op.table)
                yield index, [sensitivity.of_record[op.row]], shifts_by_table[id(op.table)]
        elif type(op) is Restart:
            sensitivity.before_reset(op.wires[0])
        elif type(op) is DataEntry:
            entries.append(sensitivity.of(op.wires))
