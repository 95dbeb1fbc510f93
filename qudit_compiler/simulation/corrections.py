"""This module has the public `Decoder`, which decodes the records of a real shot.

It serves programs whose corrections are tracked in software, in a Pauli frame.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.assembly import as_written
from qudit_compiler.circuit.annotations import needs_decoder, verifying_keys
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import inverse
from qudit_compiler.decoding.decoders import Choice, checked_choice
from qudit_compiler.noise.plain import FileNoise, parse_noise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.decoder_choice import heralds_of
from qudit_compiler.simulation.device import TYPICAL_NOISE, DeviceRun, decoders_view
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.success import decoded_tests, sums
from qudit_compiler.support.arguments import as_sequence
from qudit_compiler.support.errors import InputError, expect, quote
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.limits import within


class Decoder:
    """A decoder turns one shot's records into a correction, or into the logical result.

    It is built once, from the error model of the program's schedule, or from the `noise` that is
    given. With neither, it assumes the same small error after every gate. It assumes that too for a
    schedule that uses spare levels, or in which an edit has made gates overlap.
    """

    @explains_keywords("qc.Decoder(program")
    def __init__(
        self, program: Compiled, *, noise: str | None = None, decoder: Choice = "auto"
    ) -> None:
        expect("the program", program, Compiled, "what `compile` returns")
        stated = parse_noise(noise) if noise else None
        if not needs_decoder(program.native):
            raise InputError("this program has no decoder: compile it with the recovery 'frame'")
        ideal = program.native.ideal
        if ideal.outputs and not (ideal.scores_output or ideal.references):
            raise InputError(
                "this preparation leaves the random syndrome that its records give, and has no "
                "result to decode; for an experiment, compile a memory or a logical circuit"
            )
        if isinstance(stated, FileNoise):
            program = as_written(program)
        self._experiment = Experiment(program.native, heralds_of(program, stated))
        if stated or not program.schedule:
            simulation = Simulation.plain(self._experiment, stated or TYPICAL_NOISE)
        else:
            simulation = DeviceRun.of(program).simulation(self._experiment)
        choice = checked_choice(decoder)
        tests = decoded_tests(
            self._experiment, ["fidelity"], lambda: decoders_view(simulation), choice
        )
        self._test = tests["fidelity"]

    def decode(
        self, records: Mapping[str, int], *, leaked: Collection[str] = ()
    ) -> str | list[int]:
        """Return a Pauli that corrects the output wires, or else the corrected observables.

        The observables are returned if the program has no output wires.

        `leaked` has the keys of the records whose readout reported a level above those in use.
        It may also be a single key.
        """
        expect("the records", records, Mapping, "a dict such as {'s0': 1}")
        test = self._test
        experiment = self._experiment
        d = self._test.d
        ideal = experiment.native.ideal
        column = np.zeros((experiment.rows, 1), np.uint8)
        if records.keys() != experiment.row_of.keys():
            raise InputError(f"expected the records {quote(list(experiment.row_of), 200)}")
        for key, row in experiment.row_of.items():
            if np.ndim(records[key]):
                raise InputError(f"the record {key} must be one number: decode shot by shot")
            column[row] = within(f"the record {key}", records[key], d - 1)
        for key in verifying_keys(experiment.native):
            if records[key]:
                raise InputError(
                    f"this shot has failed its verification, as {key} is not 0; drop it"
                )
        heralded = column.copy()
        for key in as_sequence(leaked):
            if not isinstance(key, str) or key not in records:
                raise InputError(f"the program has no record {quote(key)} that could have leaked")
            # A record that reports leakage is stored as its value plus d.
            row = experiment.row_of[key]
            heralded[row] = column[row] + d
        detection_events = test.values(column)[0][:, : len(test.detectors)]
        shifts = test.shifts(detection_events, test.flags(heralded))[0].astype(int)
        if not ideal.outputs:
            return [int(value) for value in (sums(test.observables, column, d)[:, 0] - shifts) % d]
        # After the ideal end, an X error flips its own wire, and a logical Z error flips that
        # wire's reference. Undoing the ideal end takes the inverse error back to the output wires.
        size = len(ideal.outputs)
        error = np.zeros((2, size), int)
        error[0] = shifts[:size]
        error[1, : len(ideal.references)] = shifts[size:]
        # The references have negative numbers, and gates on them are left out.
        decoding = [op for op in ideal.after if min(op.wires) >= 0]
        return conjugate(Paulis.of(d, -error.reshape(1, -1)), inverse(decoding)).strings(
            phases=False
        )[0]
