"""This module says where and when each detector lies, and turns records into detection events."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.annotations import measured_detectors
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.success import SuccessTest
from qudit_compiler.support.arrays import Array

ROUNDS_APART = 2  # correlations are reported for detectors up to so many rounds apart
_MOST_PAIRS = 2 * 10**6  # the limit on the pairs that are counted


class DetectorSeries(NamedTuple):
    """This names a check, which has one detector a round.

    The checks that are read on one site are numbered from 0.
    """

    site: int
    number: int


class Detectors:
    """These are the detectors that a lab can evaluate, each with its check and its round.

    Detectors before the first round have the round 0. The detectors of the final readout count as
    one more round after the last.
    """

    def __init__(self, experiment: Experiment) -> None:
        native = experiment.native
        rows = len(experiment.row_of)
        declared = measured_detectors(native)
        self.d = experiment.dimension
        # This test only sums the records. It has no observables and no ideal final measurements.
        self._test = SuccessTest(
            self.d,
            experiment.sums(declared),
            [],
            range(rows, rows),
            expected=tuple(each.value for each in declared),
            has_heralds=bool(experiment.heralds),
        )
        site_of = {op.key: op.sites[0] for op in native.ops if op.key}
        time_of = {key: time for time, key in enumerate(native.records)}
        in_rounds = {key for each in declared if each.round for key, _ in each.terms}
        start = min((time_of[key] for key in in_rounds), default=len(time_of))
        rounds = []
        places = []
        counts = Counter[tuple[int, int]]()
        for detector in declared:
            keys = sorted((key for key, _ in detector.terms), key=time_of.__getitem__)
            is_late = bool(keys) and time_of[keys[-1]] >= start
            rounds.append(detector.round or (native.rounds + 1 if is_late else 0))
            # A detector of the last readout belongs to the ancilla that it is compared with.
            keys = [key for key in keys if key in in_rounds] or keys
            site = site_of[keys[-1]] if keys else min(native.levels)
            places.append(DetectorSeries(site, counts[site, rounds[-1]]))
            counts[site, rounds[-1]] += 1
        self.checks = sorted(set(places))
        number_of = {check: number for number, check in enumerate(self.checks)}
        self.check_of = np.array([number_of[place] for place in places], int)
        self.round_of = np.array(rounds, int)

    def __len__(self) -> int:
        return len(self.round_of)

    def events(self, records: Array) -> Array:
        """Return each detector less its noiseless value, mod d, with a column for each shot."""
        return self._test.values(records)[0].T

    @cached_property
    def in_time(self) -> Array:
        """Return the numbers of the detectors in the order of their rounds."""
        return np.argsort(self.round_of, kind="stable")

    @cached_property
    def reach(self) -> int:
        """Return how far apart in `in_time` two detectors may lie, to be counted as a pair."""
        wanted = (ROUNDS_APART + 1) * int(np.bincount(self.round_of).max())
        return min(wanted, len(self) - 1, _MOST_PAIRS // len(self))

    @cached_property
    def pairs(self) -> Array:
        """Return the first and the second detectors of the pairs, in two rows.

        The pairs are sorted by how far apart their detectors lie in `in_time`.
        """
        order = self.in_time
        steps = range(1, self.reach + 1)
        return np.hstack([np.zeros((2, 0), int), *([order[:-k], order[k:]] for k in steps)])
