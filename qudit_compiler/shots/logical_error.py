"""This module decodes measured records, and predicts how often the same decoder should fail."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.decoding.decoders import Auto
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.sampling import score
from qudit_compiler.simulation.scoring.estimate import Counts, Estimate, NoneKept, estimate
from qudit_compiler.simulation.scoring.success import SuccessTest, decoded_tests
from qudit_compiler.simulation.settings import USUAL_PRECISION
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.workers import progress

# Measured shots are costly, so `auto` allows the trellis decoder this time on one core.
_PATIENT_US = 3e8
_STEP_US = 5e6  # the decoding time between two reports of progress
_FEWEST_PREDICTED = 400_000  # shots that a prediction may take, however few were measured
_FINEST_PRECISION = 0.01  # the relative standard error at which a prediction always stops


class Decoded(NamedTuple):
    """This says of each shot whether postselection keeps it and whether it fails.

    `values` has a row for each shot, with its observables after decoding.
    """

    kept: Array
    failed: Array
    values: Array

    def fields(self) -> dict[str, Any]:
        """Return the report's fields on failures. The logical error is None if no shot is kept."""
        kept = int(self.kept.sum())
        failures = int(self.failed.sum())
        counts = Counts(len(self.kept), kept, kept - failures)
        figures = _figures(estimate(counts, sampled=True)) if kept else {"kept": 0.0}
        return (
            {"failures": failures} | figures | {"logical_error": failures / kept if kept else None}
        )


def patient_choice(shots: Callable[[], int]) -> Auto:
    """Return the choice `auto` for measured shots, which allows a slow decoder more time.

    `shots` is a function, since the shots are counted only after this call.
    """
    return Auto(lambda _model, _quick, trellis: shots() * trellis.decode_time_us <= _PATIENT_US)


def fitted_test(run: Run, model: PauliCircuit) -> SuccessTest:
    """Return the run's test with a decoder that is built from another error model."""
    settings = run.settings
    return decoded_tests(
        run.experiment, run.wanted, lambda: model, settings.decoder, postselect=settings.postselect
    )["fidelity"]


def decode_records(batches: Iterable[Array], shots: int, tests: Sequence[SuccessTest]) -> Decoded:
    """Decode all the shots. The shot number s gets the test number s modulo their count."""
    first = tests[0]
    done = 0
    kept = np.zeros(shots, bool)
    errors = np.zeros((shots, len(first.observables)), np.uint8)
    step = 1 + int(_STEP_US / max(first.decoder.decode_time_us if first.decoder else 0, 1))
    with progress("Decoding", shots) as advance:
        for batch in batches:
            for records in np.hsplit(batch, range(step, batch.shape[1], step)):
                end = done + records.shape[1]
                for number, test in enumerate(tests):
                    offset = (number - done) % len(tests)
                    if (chosen := records[:, offset :: len(tests)]).size:
                        places = slice(done + offset, end, len(tests))
                        kept[places], errors[places] = test.decoded(chosen)
                advance(end - done)
                done = end
    expected = np.array(first.expected[len(first.detectors) :], np.uint8)
    return Decoded(kept, kept & errors.any(1), (errors + expected) % np.uint8(first.d))


def predicted_fields(run: Run, engine: str, measured_shots: int) -> dict[str, Any]:
    """Return the logical error of simulated shots, with the decoder of the unfitted model."""

    def is_enough(so_far: Estimate) -> bool:
        has_as_many = so_far.counts.total >= measured_shots
        return so_far.reaches(USUAL_PRECISION if has_as_many else _FINEST_PRECISION)

    shots = min(run.affordable_shots(engine), max(_FEWEST_PREDICTED, measured_shots // 4))
    try:
        scores = score(
            [run], engine, shots, is_enough, np.random.default_rng([run.settings.seed, 6])
        )
    except NoneKept:
        return {"kept": 0.0}
    return _figures(scores.mean["fidelity"])


def _figures(success: Estimate) -> dict[str, Any]:
    interval = list(success.error_interval())
    return {"logical_error": 1 - success.value, "interval_95": interval, "kept": success.kept}
