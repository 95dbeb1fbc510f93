"""The decoder of a program whose corrections are tracked in software, for real records."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import inverse
from qudit_compiler.decoding.decoders import Choice, checked_choice
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.device import TYPICAL_NOISE, DeviceRun, decoders_view
from qudit_compiler.simulation.engines.choice import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.success import decoded_tests, sums
from qudit_compiler.support.errors import InputError, expect, quote
from qudit_compiler.support.limits import within


class Decoder:
    """Built once from the program's own error model: its pulses', or the plain `noise` given."""

    def __init__(
        self, program: Compiled, *, noise: str | None = None, decoder: Choice = "auto"
    ) -> None:
        expect("the program", program, Compiled, "what `compile` returns")
        if not (program.goal and program.goal.decoded):
            raise InputError("this program has no decoder: compile it with the recovery 'frame'")
        self._experiment = Experiment(program.native, program.goal)
        if noise or not program.schedule:
            plain = PlainNoise.parse(noise) if noise else TYPICAL_NOISE
            simulation = Simulation.plain(self._experiment, plain)
        else:
            simulation = DeviceRun.of(program).simulation(self._experiment)
        choice = checked_choice(decoder)
        tests = decoded_tests(
            self._experiment, ["fidelity"], lambda: decoders_view(simulation), choice
        )
        self._test = tests["fidelity"]

    def decode(self, records: Mapping[str, int]) -> str | list[int]:
        """A Pauli that corrects the output wires; for a logical measurement, the values."""
        expect("the records", records, Mapping, "a dict such as {'s0': 1}")
        test, experiment, d = self._test, self._experiment, self._test.d
        goal, column = experiment.goal, np.zeros((experiment.rows, 1), np.uint8)
        if records.keys() != experiment.row_of.keys():
            raise InputError(f"expected the records {quote(list(experiment.row_of), 200)}")
        for key, row in experiment.row_of.items():
            if np.ndim(records[key]):
                raise InputError(f"the record {key} must be one number: decode shot by shot")
            column[row] = within(f"the record {key}", records[key], d - 1)
        assert test.decoder
        shifts = test.decoder.decode(sums(test.detectors, column, d).T)[0].astype(int)
        if goal.readings:
            return [int(value) for value in (sums(test.observables, column, d)[:, 0] - shifts) % d]
        # After the ideal end, an X shows on its wire, and a logical Z on that wire's reference.
        error = np.zeros((2, goal.outputs), int)
        error[0], error[1, list(goal.logical)] = shifts[: goal.outputs], shifts[goal.outputs :]
        return conjugate(Paulis.of(d, -error.reshape(1, -1)), inverse(goal.after)).strings(
            phases=False
        )[0]
