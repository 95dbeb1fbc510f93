"""This module counts a run's detection events, and compares them with simulated shots.

A *part* of the chip is one kind of noise on a site or a coupler (see `signatures`).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from qudit_compiler.shots.correlations import correlations
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.regression import Regression
from qudit_compiler.shots.signatures import Signatures
from qudit_compiler.shots.simulated import sampling_engine, simulated_records
from qudit_compiler.shots.statistics import Rates, Tally
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit
from qudit_compiler.simulation.run import Run
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError

# The model gets four times the measured shots, within these two bounds.
_FEWEST_SIMULATED = 50_000
_MOST_SIMULATED = 200_000
_SIMULATION_US = 1e7  # it gets fewer if they would take longer than this
_FEWEST_MEASURED = 200  # the fewest shots from which the parts are compared or fitted
_MODEL_RUNS = 100  # their scatter gives a standard error to within 7%


def tally_halves(batches: Iterable[Array], detectors: Detectors, halves: int) -> list[Tally]:
    """Count the detection events in batches of records, and return a tally for each half.

    `halves` is 1 or 2. With 2, the even shots and the odd shots are counted apart.
    """
    tallies = [Tally.empty(detectors)] * halves
    done = 0
    for records in batches:
        events = detectors.events(records)
        for half in range(halves):
            tallies[half] += Tally.of(events[:, (half - done) % halves :: halves], detectors)
        done += records.shape[1]
    return tallies


class Comparison:
    """This holds what the model of a run predicts for the detectors.

    `shots` is the number of measured shots, which decides how many are simulated.
    """

    def __init__(self, run: Run, detectors: Detectors, shots: int) -> None:
        self.run = run
        self.detectors = detectors
        self.engine = sampling_engine(run)
        self._rng = np.random.default_rng([run.settings.seed, 5])
        self._heralds = 0
        affordable = _SIMULATION_US / max(run.simulation.shot_time_us(self.engine), 0.1)
        shots = int(min(np.clip(4 * shots, _FEWEST_SIMULATED, _MOST_SIMULATED), affordable + 100))
        batches = simulated_records(run, self.engine, shots, self._rng)
        (self.predicted,) = tally_halves(map(self._counting_heralds, batches), detectors, 1)
        self.rates = Rates.of(self.predicted, detectors)

    def predicted_fields(self) -> dict[str, Any]:
        """Return the shares of the detectors that fire, and of the readouts that report leakage."""
        experiment = self.run.experiment
        readouts = self.predicted.shots * len(experiment.row_of)
        return {
            "detection_fraction": float(self.predicted.fractions.mean()),
            "leaked_share": self._heralds / readouts if experiment.heralds else None,
            "engine": self.engine,
        }

    def differences(self, measured: Tally) -> dict[str, Any]:
        """Return the report's fields on the correlations and on the parts of the chip."""
        rates = Rates.of(measured, self.detectors)
        rest = None
        parts = None
        if measured.shots >= _FEWEST_MEASURED and self._signatures:
            regression = Regression(self._signatures, rates, self.rates)
            rest, parts = regression.differing_parts(self._model_runs)
        worst_factor = max([1.0, *(part["factor"] for part in parts or ())])
        pairs = correlations(self.detectors, rates, self.rates, worst_factor)
        return {"noise_factor": rest, "parts": parts, "correlations": pairs}

    def fitted_model(self, measured: Tally) -> PauliCircuit:
        """Return the model with the noise of each part fitted to the `measured` tally."""
        # The tally has one half of the shots, which may be the smaller half.
        if 2 * measured.shots + 1 < _FEWEST_MEASURED:
            raise InputError(f"a fit needs at least {_FEWEST_MEASURED} shots")
        if reason := self.run.simulation.unsupported_reason("frames", ()):
            raise InputError(f"a fit needs the engine 'frames', which cannot run this: {reason}")
        if self._signatures is None:
            raise InputError("a fit scales the noise of the model, and this one has none")
        regression = Regression(self._signatures, Rates.of(measured, self.detectors), self.rates)
        return self._signatures.scaled(regression.fitted_factors())

    @cached_property
    def _signatures(self) -> Signatures | None:
        if self.run.simulation.unsupported_reason("frames", ()):
            return None
        signatures = Signatures(self.run.simulation, self.detectors, self.rates, self._rng)
        return signatures if signatures.parts else None

    def _model_runs(self) -> Iterator[Rates]:
        """Yield the rates of small runs, with at most half the prediction's shots in all."""
        shots = max(min(self.predicted.shots, _FEWEST_SIMULATED) // (2 * _MODEL_RUNS), 2)
        rng = np.random.default_rng([self.run.settings.seed, 9])
        for _ in range(_MODEL_RUNS):
            records = simulated_records(self.run, "frames", shots, rng)
            (tally,) = tally_halves(records, self.detectors, 1)
            yield Rates.of(tally, self.detectors)

    def _counting_heralds(self, records: Array) -> Array:
        self._heralds += int(np.count_nonzero(records >= self.detectors.d))
        return records
