"""This module looks for signs that the columns of the shots were not in the expected order."""

from __future__ import annotations

import math

import numpy as np

from qudit_compiler.program import Compiled
from qudit_compiler.shots.columns import Columns
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.statistics import Tally
from qudit_compiler.support.arrays import Array

_NEARLY_RANDOM = 0.8  # of the rate of a detector whose records have nothing to do with each other
_MANY = 0.15  # of the detectors: checks that start from a known value fire rarely in any order
_FEWEST_SHOTS, _TRIED_SHOTS = 20, 20_000
_CLEARLY_FEWER = 0.9  # detection events, and by 5 standard errors too


def fire_at_random(measured: Tally, predicted: Tally | None, detectors: Detectors) -> str | None:
    """Return a warning if many detectors fire as if at random, which the model does not expect."""
    nearly_random = _NEARLY_RANDOM * (1 - 1 / detectors.d)
    is_random = measured.fractions > nearly_random
    if predicted:
        is_random &= predicted.fractions < _NEARLY_RANDOM * nearly_random
    if measured.shots < _FEWEST_SHOTS or is_random.mean() < _MANY:
        return None
    return (
        f"{is_random.sum():,} of the {len(detectors):,} detectors fire in about "
        f"{measured.fractions[is_random].mean():.0%} of the shots, as random records would. The "
        "columns are probably in the wrong order, or the shots are those of another program, or "
        "levels were taken for records"
    )


def better_order(
    entries: Array, columns: Columns, program: Compiled, detectors: Detectors
) -> str | None:
    """Return a warning if some other usual order of the columns gives fewer detection events.

    That also shows in a program whose records are nearly all alike, where no detector is random.
    """
    native = program.native
    orders = {
        "the `measure` ops in native.json": [op.key for op in native.ops if op.key],
        "the source's measurements, as with --records": native.records,
        "their names, as in the `records` of native.json and in the export to Qiskit": native.keys,
        "the bits of a string from Qiskit": native.keys[::-1],
    }
    if program.schedule:
        acquired = dict.fromkeys(step.key for step in program.schedule.instructions if step.key)
        orders["the readouts in schedule.json"] = list(acquired)
    if len(columns.names) > len(columns.keys):
        return None
    highest = np.array([len(column.values) - 1 for column in columns.columns], np.uint8)

    def events_in(order: list[str]) -> int:
        position = {key: index for index, key in enumerate(order)}
        table = entries[:_TRIED_SHOTS, [position[name] for name in columns.names]]
        return int(np.count_nonzero(detectors.events(columns.records(table.clip(0, highest), ()))))

    taken = events_in(columns.names)
    fewest, name = min((events_in(list(order)), name) for name, order in orders.items())
    if fewest >= min(_CLEARLY_FEWER * taken, taken - 5 * math.sqrt(taken)):
        return None
    return (
        f"the columns are probably in the wrong order: in that of {name}, {1 - fewest / taken:.0%} "
        "fewer detectors would fire. A .csv with headings needs no order"
    )
