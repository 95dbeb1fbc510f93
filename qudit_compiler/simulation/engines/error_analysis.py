"""From a Pauli circuit to its error model, in one pass from the end, as in Stim's ErrorAnalyzer.

Each wire has what an X and a Z there would add to the detectors and observables. These effects are
sparse and never changed in place, so the pass takes time linear in the circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.decoding.model import Effect, ErrorModel
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Entry,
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
    """The model, and the effects of X and Z on each data wire as it enters the first round.

    Leakage and conditional ops are left out, and a readout's errors are averaged over the values.
    """
    entries: list[Sequence[Effect]] = []
    places = _places(circuit, [*detectors, *observables], entries)
    return ErrorModel.of(circuit.dimension, len(detectors), len(observables), places), entries


def shift_chances(table: Array) -> Array:
    """Of each difference between a record and its value."""
    return np.asarray(
        np.mean([np.roll(table[value], -value) for value in range(table.shape[1])], 0)
    )


def _places(
    circuit: PauliCircuit, sums: Sequence[Sum], entries: list[Sequence[Effect]]
) -> Iterator[tuple[Sequence[Effect], Array]]:
    d, n, readouts = circuit.dimension, circuit.wires, dict[int, Array]()
    of_record = defaultdict[int, dict[int, int]](dict)
    for column, terms in enumerate(sums):
        for row, factor in terms:
            of_record[row][column] = (of_record[row].get(column, 0) + factor) % d
    effects: list[Effect] = [{}] * (2 * n)
    for op in reversed(circuit.ops):
        places = [*op.wires, *[n + wire for wire in op.wires]]
        own = [effects[place] for place in places]
        if type(op) is Apply and not op.when:
            for index, terms in _images(op.clifford):
                effects[places[index]] = _added([(own[k], factor) for k, factor in terms], d)
        elif type(op) is Noise and not op.when.when:
            yield own, op.probabilities
        elif type(op) is Readout:
            effects[places[0]], effects[places[1]] = (
                _added([(own[0], 1), (of_record[op.row], 1)], d),
                {},
            )
            if op.table is not None:
                if id(op.table) not in readouts:
                    readouts[id(op.table)] = shift_chances(op.table)
                yield [of_record[op.row]], readouts[id(op.table)]
        elif type(op) is Restart:
            effects[places[0]] = effects[places[1]] = {}
        elif type(op) is Entry:
            entries.append(own)


@lru_cache(maxsize=2**12)
def _images(clifford: Clifford) -> list[tuple[int, list[tuple[int, int]]]]:
    """Each X or Z that the gate changes, with the factors of its image."""
    rows = [
        [(k, factor) for k, factor in enumerate(row) if factor]
        for row in clifford.images.xz.tolist()
    ]
    return [(index, terms) for index, terms in enumerate(rows) if terms != [(index, 1)]]


def _added(terms: Iterable[tuple[Effect, int]], d: int) -> Effect:
    (effect, factor), *others = terms
    if factor == 1 and not others:
        return effect
    total = {column: value * factor % d for column, value in effect.items()}
    for effect, factor in others:
        for column, value in effect.items():
            total[column] = (total.get(column, 0) + value * factor) % d
    return {column: value for column, value in total.items() if value}
