"""This module takes measured shots to the fields of their report.

It reads them twice. The first pass counts the detection events, and so meets any bad entry before
the long work starts. The second decodes.

A *record* is the result of one readout. *Sweep bits* are Stim's inputs that apply Paulis which
differ from shot to shot. A *part* of the chip is one kind of noise on a site or a coupler.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qudit_compiler.circuit.annotations import measured_detectors, measured_observables
from qudit_compiler.program import Compiled
from qudit_compiler.shots.columns import Columns, ShotTable
from qudit_compiler.shots.comparison import Comparison, tally_halves
from qudit_compiler.shots.correlations import correlations
from qudit_compiler.shots.detectors import Detectors
from qudit_compiler.shots.logical_error import (
    Decoded,
    decode_records,
    fitted_test,
    patient_choice,
    predicted_fields,
)
from qudit_compiler.shots.misreading import better_order, odd_detectors, wrong_state
from qudit_compiler.shots.statistics import Rates, Tally
from qudit_compiler.shots.sweep_bits import flipped_rows, undo_sweep
from qudit_compiler.simulation.device import TYPICAL_NOISE
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice
from qudit_compiler.support.workers import meanwhile

_NO_FIGURES: dict[str, Any] = {"logical_error": None, "interval_95": None, "kept": None}
_FEWEST_JUDGED = 100  # with fewer shots, no warning says that the results are like a guess


class MeasuredRun:
    """This is a program with its `table` of shots, and with the table of their `sweep` bits."""

    def __init__(
        self,
        program: Compiled,
        settings: Settings,
        columns: Columns,
        table: ShotTable,
        sweep: ShotTable | None,
    ) -> None:
        if not measured_detectors(program.native):
            raise InputError(
                "this program has no detectors, so there is nothing to decode; declare some, or "
                "compile a code's memory with --basis"
            )
        self.columns = columns
        self.table = table
        self.sweep = sweep
        self.has_model = bool(settings.noise or program.schedule)
        # An input that is entangled with a reference leaves no observable a known value.
        native = program.native
        self.observables = [] if native.ideal.references else measured_observables(native)
        if not self.has_model:
            settings = replace(settings, noise=str(TYPICAL_NOISE))
        if settings.decoder == "auto":
            settings = replace(settings, decoder=patient_choice(lambda: self.shots))
        self.run = Run(program, settings, ["fidelity"])
        self.detectors = Detectors(self.run.experiment)
        self._flipped = flipped_rows(self.run.experiment) if sweep else {}
        self.shots = self.leaks = self._checksum = 0  # from the first whole pass

    def records(self) -> Iterator[Array]:
        """Yield the records in batches, as they would be with all sweep bits 0.

        A later pass raises `InputError` if the shots differ from those of the first pass.
        """
        shots = leaks = checksum = 0
        for entries, bits in _with_sweep_bits(self.table, self.sweep):
            records = self.columns.records(entries, self.run.experiment.heralds)
            undo_sweep(records, bits, self._flipped)
            shots = shots + len(entries)
            leaks = leaks + self.columns.leaks(entries)
            checksum = zlib.crc32(records.data, checksum)
            if self.shots and shots > self.shots:
                break
            yield records
        if self.shots and (shots, checksum) != (self.shots, self._checksum):
            raise InputError("the shots have changed since they were first read")
        self.shots = shots
        self.leaks = leaks
        self._checksum = checksum

    def analyse(self, *, fit: bool) -> tuple[dict[str, Any], Decoded | None]:
        """Return the report's fields, and each shot's result if the program has observables.

        With `fit`, the decoder's error model is fitted to the measured detection events.
        """
        halves = tally_halves(self.records(), self.detectors, 2 if fit else 1)
        measured = sum(halves, Tally.empty(self.detectors))
        tests = []
        if not self.observables:
            notice(
                "this program reads out no observable with a known value, so only its "
                "detectors are compared"
            )
        elif self.run.first_test.decoder and fit:
            # Each half of the shots is decoded with the rates of the other.
            models = map(self._comparison.fitted_model, halves[::-1])
            tests = [fitted_test(self.run, model) for model in models]
        else:
            tests = [self.run.first_test]
        is_parallel = bool(tests) and self.has_model and self.run.can_fork
        with meanwhile(partial(self._beside_model, measured), parallel=is_parallel) as prediction:
            decoded = decode_records(self.records(), self.shots, tests) if tests else None
            compared = prediction()
        decoder = tests[0].decoder if tests else None
        fields = {"shots": self.shots, "failures": None, **_NO_FIGURES}
        fields |= decoded.fields() if decoded else {}
        fields |= {
            "decoder": decoder.name if decoder else None,
            "fitted": len(tests) > 1,
            "detection_fraction": float(measured.fractions.mean()),
            "leaked_share": self.leaks / (self.shots * len(self.columns.keys)),
        }
        return self._with_warnings_given(fields | compared), decoded

    def _with_warnings_given(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Give the warnings as notices, and return the fields with those warnings.

        If there is a warning, the shots may have been misread, so no part of the chip is blamed.
        """
        warnings = fields["warnings"]
        if fields["predicted"] and not warnings and self.shots >= _FEWEST_JUDGED:
            errors = fields["logical_error"], fields["predicted"]["logical_error"]
            warning = wrong_state(*errors, self.detectors.d ** len(self.observables))
            warnings = [warning] if warning else []
        for warning in warnings:
            notice(warning)
        if self.leaks and self.run.settings.heralds and not self.run.experiment.heralds:
            notice(
                f"{self.leaks:,} readouts report a leaked level. The decoder is not told, since "
                "the model has no readout of such a level"
            )
        withheld = {"noise_factor": None, "parts": None} if warnings else {}
        return fields | {"warnings": warnings} | withheld

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison(self.run, self.detectors, self.shots)

    def _beside_model(self, measured: Tally) -> dict[str, Any]:
        """Return the fields that need simulated shots. With no model, the predictions are null."""
        detectors = self.detectors
        model = self._comparison if self.has_model else None
        fields: dict[str, Any] = {"warnings": self._warnings(measured, model), "predicted": None}
        if model:
            logical = (
                predicted_fields(self.run, model.engine, self.shots) if self.observables else {}
            )
            fields["predicted"] = _NO_FIGURES | logical | model.predicted_fields()
            fields |= model.differences(measured)
        else:
            pairs = correlations(detectors, Rates.of(measured, detectors), None)
            fields |= {"noise_factor": None, "parts": None, "correlations": pairs}
        predicted = model.predicted.fractions.tolist() if model else [None] * len(detectors)
        rates = measured.fractions.tolist(), predicted
        places = detectors.check_of.tolist(), detectors.round_of.tolist()
        fields["checks"] = [check._asdict() for check in detectors.checks]
        fields["detectors"] = [
            dict(zip(("measured", "predicted", "check", "round"), each, strict=True))
            for each in zip(*rates, *places, strict=True)
        ]
        return fields

    def _warnings(self, measured: Tally, model: Comparison | None) -> list[str]:
        """Return the reasons to doubt that the shots were read as they were meant."""
        if self.table.warnings:
            return list(self.table.warnings)
        warnings = [odd_detectors(measured, model.predicted if model else None, self.detectors)]
        if not (self.table.have_names or self.sweep):
            entries = next(self.table.batches())
            warnings.append(better_order(entries, self.columns, self.run.program, self.detectors))
        return [each for each in warnings if each]


def _with_sweep_bits(table: ShotTable, sweep: ShotTable | None) -> Iterator[tuple[Array, Array]]:
    """Yield each batch of shots with its rows of sweep bits.

    The two tables may come in batches of different sizes.
    """
    if sweep is None:
        yield from ((entries, entries[:, :0]) for entries in table.batches())
        return
    coming = sweep.batches()
    done = 0
    held = next(coming)
    for entries in table.batches():
        while len(held) < len(entries):
            if (more := next(coming, None)) is None:
                raise InputError(f"the sweep bits end after {done + len(held):,} of the shots")
            held = np.vstack([held, more])
        yield entries, held[: len(entries)]
        held = held[len(entries) :]
        done = done + len(entries)
    if len(held) or next(coming, None) is not None:
        raise InputError(f"there are sweep bits for more than the {done:,} shots")
