"""This module finds a program's circuit distance, and the code distance to compare it with.

The circuit distance is the fewest faults that change the logical state and trip no detector.

The faults are those of the plain noise `gates`, or of a circuit's file. Where the output is
encoded, the checks of one ideal round count as detectors too.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.codes.css import css_form
from qudit_compiler.codes.distance import distance
from qudit_compiler.decoding.distance import Bounds, Lightest, lightest
from qudit_compiler.noise.plain import FileNoise, PlainNoise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.engines.error_analysis import (
    error_model,
    has_linear_feedback,
    places_of,
)
from qudit_compiler.simulation.engines.pauli_circuit import PauliCircuit, why_not_clifford
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment, Sum
from qudit_compiler.support.arrays import Array

# This noise makes every single fault possible. Its strength does not change a distance.
FAULTS = PlainNoise("gates", 1e-5)
# The limit on the work of a search for the distance that the user has not asked for.
QUICK = 5 * 10**7


@dataclass(frozen=True, eq=False)
class FaultModel:
    """This holds a program's detectors and observables, and the noise that gives its faults."""

    experiment: Experiment
    detectors: list[Sum]
    observables: list[Sum]
    noise: PlainNoise | FileNoise

    @classmethod
    def of(cls, program: Compiled, noise: PlainNoise | FileNoise = FAULTS) -> FaultModel | None:
        """Return the program's model, or None if its faults cannot be analysed.

        The program must be a Clifford circuit with observables, and its faults must add up linearly
        for as long as no detector fires.
        """
        native = program.native
        experiment = Experiment(program.native)
        if not native.observables or why_not_clifford(experiment):
            return None
        # A detector that is one record fixes that record's value in the shots where none fires.
        lone = (each for each in native.detectors if len(each.terms) == 1)
        fixed_values = {each.terms[0][0]: each.value for each in lone if each.terms[0][1] == 1}
        conditions = {block.when for block in native.blocks if block.when}
        # A branch cannot run in those shots if it asks for another value of a fixed record.
        no_branch_runs = all(
            any(fixed_values.get(k, value) != value for k, value in when) for when in conditions
        )
        if not (no_branch_runs or has_linear_feedback(native)):
            return None
        detectors, observables = map(experiment.sums, (native.detectors, native.observables))
        return cls(experiment, detectors, observables, noise)

    @cached_property
    def circuit(self) -> PauliCircuit:
        """Return the program as a Pauli circuit under this noise."""
        return Simulation.plain(self.experiment, self.noise).pauli_circuit

    def lightest(
        self, work: int = QUICK, below: int | None = None, moved: slice = slice(None)
    ) -> Lightest | None:
        """Return the smallest set of faults found that trips no detector and is a logical error.

        The set must change one of the observables in the slice `moved`. The result is None if the
        search finds no such set within its `work`, or none of fewer faults than `below`.
        """
        model = error_model(self.circuit, self.detectors, self.observables[moved])[0]
        return lightest(model, work, below)

    def located(self, effects: Array) -> list[tuple[int, Array]]:
        """Return a fault of the circuit for each row of `effects`, in the order of the ops.

        A row has a fault's effect on the detectors and then the observables. A fault is the index
        of an op, and the powers of that op's basic faults (see `error_analysis`).
        """
        d = self.circuit.dimension
        faults = []
        wanted = [{int(c): int(row[c]) for c in np.flatnonzero(row)} for row in effects]
        for index, rows, chances in places_of(self.circuit, self.detectors + self.observables, []):
            columns = set[int]().union(*rows)
            for effect in [each for each in wanted if each.keys() <= columns]:
                *basic, wanted_row = ([row.get(c, 0) for c in columns] for row in (*rows, effect))
                # Of the op's possible faults, keep those that have the wanted effect. The one with
                # the fewest basic faults is taken.
                powers = digits(d, len(rows))[chances.ravel() > 0]
                powers = powers[(powers @ basic % d == wanted_row).all(1)]
                if len(powers):
                    faults.append((index, powers[np.count_nonzero(powers, axis=1).argmin()]))
                    wanted.remove(effect)
        return faults[::-1]


def code_distance(program: Compiled) -> Bounds:
    """Return bounds on the distance of the program's code.

    For a CSS code that is run in one basis, only the errors that can change a readout in this basis
    are counted.
    """
    code = program.code
    basis = program.basis
    assert code
    css = css_form(code) if basis else None
    return distance(css, "x" if basis == "z" else "z") if css else distance(code)


def distance_fields(program: Compiled, lightest_set: Lightest | None) -> dict[str, Any]:
    """Return the report's fields for the circuit distance and the code distance.

    Each distance is None unless it is known exactly, and has its bounds in a second field.
    """
    fields: dict[str, Any] = {}
    of_code = code_distance(program) if program.code else None
    of_circuit = lightest_set.bounds if lightest_set else None
    for name, bounds in (("circuit", of_circuit), ("code", of_code)):
        fields[f"{name}_distance"] = bounds.exact if bounds else None
        fields[f"{name}_distance_bounds"] = (bounds.lower, bounds.upper) if bounds else None
    return fields
