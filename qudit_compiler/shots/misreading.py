"""This module looks for signs that the shots are not what they were taken for."""

from __future__ import annotations

import math

import numpy as np

from qudit_compiler.program import Compiled
from qudit_compiler.shots.columns import Columns
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.statistics import Tally
from qudit_compiler.support.arrays import Array

# A detector is nearly random if it fires at this share of the rate that unrelated records give.
_NEARLY_RANDOM = 0.8
# The share of nearly random detectors that brings a warning. It is low, since checks that start
# from a known value fire rarely in any order of the columns.
_MANY = 0.15
_MANY_EVENTS = 50  # a site with no events is called stuck if the model expects more than this
_FEWEST_SHOTS = 20  # with fewer shots, no detector is called random or stuck
_TRIED_SHOTS = 20_000  # the shots on which other orders of the columns are tried
# Another order is better if it gives less than this share of the detection events, and fewer by 5
# standard errors too.
_CLEARLY_FEWER = 0.9


def odd_detectors(measured: Tally, predicted: Tally | None, detectors: Detectors) -> str | None:
    """Return a warning if detectors fire as if at random or never, unlike those of the model."""
    # A detector of unrelated records is uniform over d values, so it fires at the rate 1 - 1/d.
    nearly_random = _NEARLY_RANDOM * (1 - 1 / detectors.d)
    is_random = measured.fractions > nearly_random
    if predicted:
        is_random &= predicted.fractions < _NEARLY_RANDOM * nearly_random
    if measured.shots < _FEWEST_SHOTS:
        return None
    sites = np.array([check.site for check in detectors.checks])[detectors.check_of]
    # The bulk leaves out the first round and the last, whose detectors differ from the others.
    in_bulk = (detectors.round_of > 1) & (detectors.round_of < detectors.round_of.max())
    for site in np.unique(sites[in_bulk]).tolist():
        chosen = in_bulk & (sites == site)
        if is_random[chosen].all() and not is_random[sites != site].any():
            return f"the detectors of site {site} fire as if at random; its readout may be broken"
        expected = predicted.fractions[chosen].sum() * measured.shots if predicted else 0
        if expected > _MANY_EVENTS and not measured.singles[chosen].any():
            return (
                f"the detectors of site {site} never fire between rounds; its readout may be stuck"
            )
    if is_random.mean() < _MANY:
        return None
    return (
        f"{is_random.sum():,} of the {len(detectors):,} detectors fire in about "
        f"{measured.fractions[is_random].mean():.0%} of the shots. The columns are probably in "
        "the wrong order, or the shots are those of another program, or levels were taken for "
        "records"
    )


def wrong_state(measured: float | None, predicted: float | None, classes: int) -> str | None:
    """Return a warning if the logical error is that of a guess, and the model's is far less.

    `classes` is the number of values that the observables can take together.
    """
    of_a_guess = 1 - 1 / classes
    if (
        measured is None
        or predicted is None
        or not 2 * predicted < _NEARLY_RANDOM * of_a_guess < measured
    ):
        return None
    return (
        "the results are no better than a guess, though the detectors are not random. The shots "
        "may be those of another logical state, or lack their sweep bits"
    )


def better_order(
    entries: Array, columns: Columns, program: Compiled, detectors: Detectors
) -> str | None:
    """Return a warning if some other usual order of the columns gives fewer detection events.

    This test also finds a wrong order in a program whose records are nearly all alike, where no
    detector looks random. It is skipped if some columns have no record.
    """
    native = program.native
    round_of = {k: x.round for x in reversed(native.detectors) if x.round for k, _ in x.terms}
    by_site = [op.key for op in sorted(native.ops, key=lambda op: op.sites) if op.key]

    def by_round(keys: list[str]) -> list[str]:
        return sorted(keys, key=lambda key: round_of.get(key, math.inf))

    orders = {
        "the rounds, and of the names in each": by_round(native.keys),
        "the rounds, and of the sites in each": by_round(by_site),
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
