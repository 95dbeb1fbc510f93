"""This module scores each shot's records as a success or a failure.

A `SuccessTest` sums the records into detectors and observables, drops the shots that are
postselected away, and decodes the rest. `decoded_tests` builds an experiment's tests with their
decoders. A *herald* is a readout's report of leakage, and a *class* is one of the logical errors
that a shot can end with.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qudit_compiler.algebra.modular import add_to
from qudit_compiler.circuit.annotations import (
    Detector,
    Observable,
    has_ideal_round,
    measured_detectors,
    needs_decoder,
)
from qudit_compiler.codes.css import css_axes, css_form
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.decoding.decoders import BatchDecoder, Choice, make_decoder
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.decoding.single_faults import correcting
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.simulation.engines.error_analysis import error_model
from qudit_compiler.simulation.engines.leak_analysis import LeakAnalysis
from qudit_compiler.simulation.engines.pauli_circuit import Noise, PauliCircuit, ideal_end
from qudit_compiler.simulation.experiment import Experiment, Outcomes, Sum
from qudit_compiler.simulation.scoring.estimate import Counts
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import notice

_MOST_CLASSES = 256  # with more classes than this, only success and failure are counted apart
_RARE = 0.003  # the chance of an error on each qudit that the decoder of an ideal recovery assumes


@dataclass(frozen=True, eq=False)
class SuccessTest:
    """A shot succeeds if its observables are what the decoder expects, and no final has leaked.

    `finals` has the rows of the ideal measurements at the end, where a leaked wire reads `LOST`.
    Records come with a row for each record and a column for each shot.
    """

    d: int
    detectors: list[Sum]
    observables: list[Sum]
    finals: range
    decoder: BatchDecoder | None = None
    model: tuple[PauliCircuit, ErrorModel] | None = None  # the decoder's circuit, and its model
    postselected: int = 0  # how many of the first detectors drop a shot
    expected: tuple[int, ...] = ()  # of the detectors and then the observables, without noise
    declared: Sequence[Detector] = ()  # the detectors, as the circuit has them
    has_heralds: bool = False  # whether records may be d more than their values
    told_rows: Sequence[int] = ()  # the records whose heralds the decoder is told

    @property
    def rows(self) -> set[int]:
        """Return the rows of the records that the test reads."""
        summed = {row for terms in self.detectors + self.observables for row, _ in terms}
        return summed.union(self.finals, self.told_rows)

    def without_heralds(self, records: Array) -> Array:
        """Return the records as their values, whether or not they report leakage."""
        if not self.has_heralds:
            return records
        taken, finals = np.vsplit(records, [self.finals.start])
        return np.vstack([taken - np.uint8(self.d) * (taken >= self.d), finals])

    def expecting(self, observables: tuple[int, ...]) -> SuccessTest:
        """Return the same test for a program whose observables should have these values."""
        return replace(self, expected=(*self.expected[: len(self.detectors)], *observables))

    def values(self, records: Array) -> tuple[Array, Array]:
        """Return each shot's detectors and observables, and whether none of its finals leaked.

        The first array has a row for each shot. Its noiseless values are subtracted, so it is 0 in
        a shot with no fault.
        """
        records = self.without_heralds(records)
        finals = records[self.finals.start :]
        is_value = finals < self.d
        if not (is_unleaked := is_value.all(0)).all():
            records = np.vstack([records[: self.finals.start], finals * is_value])
        values = sums(self.detectors + self.observables, records, self.d)
        for row, value in zip(values, self.expected, strict=False):
            if value:
                row[:] = (row + (self.d - value)) % self.d
        return values.T, np.asarray(is_unleaked)

    def judged(self, records: Array) -> tuple[Array, Array]:
        """Return whether each shot is kept, and whether it is kept and fails."""
        if self._is_plain:
            return np.ones(records.shape[1], bool), np.asarray(records[self.finals.start :].any(0))
        values, is_unleaked = self.values(records)
        kept, residues = self._residues(values, self.flags(records))
        return kept, kept & (residues.any(1) | ~is_unleaked)

    def decoded(self, records: Array) -> tuple[Array, Array]:
        """Return whether each shot is kept, and the errors of its observables after decoding."""
        return self._residues(self.values(records)[0], self.flags(records))

    def count(self, batch: Outcomes) -> Counts:
        """Return the counts of a batch of outcomes."""
        if not self._is_plain:
            flags = self.flags(batch.records)
            return self.count_values(*self.values(batch.records), batch.weights, flags)
        total = float(batch.weights.sum())
        passed = float(batch.weights[~self.judged(batch.records)[1]].sum())
        return Counts(total, total, passed, np.zeros(0), np.array([passed, total - passed]))

    def count_values(
        self, values: Array, is_unleaked: Array | bool, weights: Array, flags: Array | None = None
    ) -> Counts:
        """Return the counts of shots that are given as the method `values` returns them.

        A leaked shot fails, and is shared among all classes if those are counted apart.
        """
        kept, residues = self._residues(values, flags)
        fired = self.fired(values, weights)
        class_count = self.d ** len(self.observables)
        scored_weights = weights * (kept & is_unleaked)
        total = float(weights.sum())
        leaked_weight = float(weights @ kept - scored_weights.sum())
        if class_count <= _MOST_CLASSES:
            # A shot's class is the number whose digits in base d are the errors of its observables.
            numbers = residues @ (self.d ** np.arange(residues.shape[1])[::-1]).astype(np.uint8)
            classes = np.bincount(numbers, scored_weights, class_count)
            shares = np.full(class_count, 1 / class_count)
        else:
            classes = np.bincount(residues.any(1), scored_weights, 2)
            shares = np.array([0, 1])
        return Counts(
            total,
            classes.sum() + leaked_weight,
            classes[0],
            fired,
            classes + leaked_weight * shares,
        )

    def fired(self, values: Array, weights: Array) -> Array:
        """Return the weight of the shots in which each detector fires. Most weights are 1."""
        fires = values[:, : len(self.detectors)] != 0
        uneven = np.flatnonzero(weights != 1)
        # Count every shot once, and then correct for the few whose weight is not 1.
        return np.asarray(fires.sum(0, np.int32) + (weights[uneven] - 1.0) @ fires[uneven])

    @property
    def _is_plain(self) -> bool:
        """Return whether only the finals count, which should be 0 and may differ in dimension."""
        is_undecoded = self.decoder is None and not self.detectors
        return is_undecoded and self.observables == [[(row, 1)] for row in self.finals]

    def shifts(self, events: Array, flags: Array | None) -> Array:
        """Return by how much the decoder thinks that each shot's observables are shifted.

        `events` has a row of detectors for each shot, and `flags` a row of heralds.
        """
        assert self.decoder
        if flags is None or self.decoder.with_heralds is None:
            return self.decoder.decode(events)
        shifts = np.zeros((len(events), len(self.observables)), np.uint8)
        is_told = flags.any(1)
        shifts[~is_told] = self.decoder.decode(events[~is_told])
        shifts[is_told] = self.decoder.with_heralds(np.hstack([events[is_told], flags[is_told]]))
        return shifts

    def flags(self, records: Array) -> Array | None:
        """Return for each shot whether each herald that the decoder is told has fired."""
        return (records[list(self.told_rows)] >= self.d).T if self.told_rows else None

    def _residues(self, values: Array, flags: Array | None) -> tuple[Array, Array]:
        """Return which shots are kept, and the errors of their observables after decoding."""
        events, errors = np.hsplit(values, [len(self.detectors)])
        kept = np.asarray(~events[:, : self.postselected].any(1))
        if self.decoder:
            if self.postselected:  # the dropped shots need no decoding
                events = events * kept[:, None]
                flags = None if flags is None else flags & kept[:, None]
            errors = (errors + (self.d - self.shifts(events, flags))) % self.d
        return kept, errors


def sums(rows: Sequence[Sum], records: Array, d: int) -> Array:
    """Return each sum of records mod d, with a row for each sum and a column for each shot."""
    result = np.zeros((len(rows), records.shape[1]), np.uint8)
    scratch = np.empty(records.shape[1], np.uint8)
    for total, terms in zip(result, rows, strict=True):
        for row, factor in terms:
            add_to(total, records[row], factor % d, d, scratch)
    return result


def declared_test(experiment: Experiment, detectors: Sequence[Detector]) -> SuccessTest:
    """Return the test of the circuit's observables with these detectors, as yet with no decoder."""
    return _test(experiment, detectors, experiment.native.observables)


def output_test(experiment: Experiment, detectors: Sequence[Detector]) -> SuccessTest:
    """Return the test of the state as the program leaves it, with no ideal round to correct it."""
    measured = set(measured_detectors(experiment.native))
    keys = experiment.native.ideal.keys
    finals = [Observable(((key, 1),)) for key in keys]
    return _test(experiment, [each for each in detectors if each in measured], finals)


def _test(
    experiment: Experiment, detectors: Sequence[Detector], observables: Sequence[Observable]
) -> SuccessTest:
    return SuccessTest(
        experiment.dimension,
        experiment.sums(detectors),
        experiment.sums(observables),
        range(len(experiment.row_of), experiment.rows),
        expected=tuple(each.value for each in (*detectors, *observables)),
        declared=detectors,
        has_heralds=bool(experiment.heralds),
    )


def decoded_tests(
    experiment: Experiment,
    wanted: Collection[str],
    errors: Callable[[], PauliCircuit],
    choice: Choice = "auto",
    *,
    postselect: bool = False,
    code: StabilizerCode | None = None,
) -> dict[str, SuccessTest]:
    """Return the tests for the `wanted` fidelities that the experiment has, with their decoders.

    "fidelity" is that of the result as the program leaves it, and "recovered" that after an ideal
    round of error correction on the `code`. `errors` gives the program's own faults.

    An experiment with no ideal round has only "fidelity", which is returned even if it is not
    wanted. With `postselect`, the program's own records are not decoded under `errors`.
    """
    native = experiment.native
    tests = dict[str, SuccessTest]()
    drops = [each.verifies or (postselect and each.postselected) for each in native.detectors]
    dropping = list(itertools.compress(native.detectors, drops))
    decoded = [x for x, drop in zip(native.detectors, drops, strict=True) if x.decoded and not drop]
    if "fidelity" in wanted or not has_ideal_round(native):
        make = output_test if native.ideal.outputs else declared_test
        tests["fidelity"] = make(experiment, dropping + decoded)
    if "recovered" in wanted and has_ideal_round(native):
        tests["recovered"] = declared_test(experiment, dropping + decoded)
    for name, test in tests.items():
        test = replace(test, postselected=min(len(dropping), len(test.detectors)))
        if needs_decoder(native) and not postselect:
            test = _with_decoder(
                test, errors(), choice, name == "fidelity" and bool(experiment.outputs)
            )
        elif name == "recovered" and decoded:
            test = _with_decoder(test, _at_the_end(experiment, code), choice, False)
        tests[name] = test
    return tests


def _at_the_end(experiment: Experiment, code: StabilizerCode | None) -> PauliCircuit:
    """Return the errors that an ideal recovery expects. It knows nothing of the program.

    Its observables are those of the output state, so the recovery does not tell apart errors that
    differ by a stabilizer of that state.
    """
    d = experiment.dimension
    outputs = experiment.finals[: len(experiment.outputs)]
    tables = itertools.cycle(_rare_errors(d, code))  # the output may have several blocks
    noise = [Noise((wire,), table, "data") for wire, table in zip(outputs, tables, strict=False)]
    return PauliCircuit(d, len(experiment.sizes), experiment.rows, [*noise, *ideal_end(experiment)])


def _rare_errors(d: int, code: StabilizerCode | None) -> list[Array]:
    """Return the chances of each qudit's Paulis, which make errors of low weight the likeliest.

    On a CSS code the X and Z parts are independent, so that each is corrected by itself.
    """
    if code is None or css_form(code) is None:
        return [PlainNoise("depolarising", _RARE).probabilities((d,))]
    part = PlainNoise("shift", _RARE).probabilities((d,))[:, 0]
    tables = []
    for axes in zip(css_axes(code, False) or (), css_axes(code, True) or (), strict=True):
        # A qudit's two axes are the Paulis that act as its X and its Z in the code's CSS form.
        x, z = np.tensordot(np.transpose(axes), np.indices((d, d)), 1) % d
        tables.append(np.zeros((d, d)))
        tables[-1][x, z] = np.outer(part, part)
    return tables


def _with_decoder(
    test: SuccessTest, circuit: PauliCircuit, choice: Choice, corrects_inputs: bool
) -> SuccessTest:
    """Return the test with a decoder for the faults and the leakage of this circuit.

    The data may enter with errors that the program's own model knows nothing of.

    With no ideal round to follow, those look like wrong readings, which are far likelier. With
    `corrects_inputs` the decoder corrects them all the same, as active recovery does.
    """
    leaks = LeakAnalysis(circuit)
    model, entries = error_model(leaks.circuit, test.detectors, test.observables)
    d = model.dimension
    # Errors on the entering data are taken as likely if they must be corrected, and otherwise as
    # barely possible.
    arriving = PlainNoise("depolarising", 0.05 if corrects_inputs else 1e-7).probabilities((d,))
    inputs = ErrorModel.of(d, model.detectors, model.observables, ((e, arriving) for e in entries))
    heralds = leaks.heralds([*test.detectors, *test.observables])
    with_inputs = replace(model, sources=[*model.sources, *inputs.sources])
    decoder = make_decoder(with_inputs, choice, heralds)
    if heralds and not decoder.with_heralds and any(each.seen for each in model.sources):
        notice(
            f"the decoder ({decoder.name}) does not use the readout's reports of leakage; "
            "the decoder 'trellis' does"
        )
    if corrects_inputs and inputs.sources:
        decoder = _correcting(decoder, inputs)
    return replace(test, decoder=decoder, model=(leaks.circuit, model), told_rows=leaks.rows)


def _correcting(decoder: BatchDecoder, inputs: ErrorModel) -> BatchDecoder:
    """Return a decoder that corrects each of these faults alone, however unlikely it is."""
    _, tripped, shifted = inputs.mechanisms()
    quicker = decoder.quicker and _correcting(decoder.quicker, inputs)
    return decoder._replace(decode=correcting(decoder.decode, tripped, shifted), quicker=quicker)
