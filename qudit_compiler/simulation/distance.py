"""A program's distance: the fewest faults that change its logical state and trip no detector.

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

FAULTS = PlainNoise("gates", 1e-5)
QUICK = 5 * 10**7  # the work of a search that was not asked for


@dataclass(frozen=True, eq=False)
class FaultModel:
    experiment: Experiment
    detectors: list[Sum]
    observables: list[Sum]
    noise: PlainNoise | FileNoise

    @classmethod
    def of(cls, program: Compiled, noise: PlainNoise | FileNoise = FAULTS) -> FaultModel | None:
        """None unless faults add up linearly for as long as no detector fires."""
        native, experiment = program.native, Experiment(program.native)
        if not native.observables or why_not_clifford(experiment):
            return None
        lone = (each for each in native.detectors if len(each.terms) == 1)
        quiet = {each.terms[0][0]: each.value for each in lone if each.terms[0][1] == 1}
        conditions = {block.when for block in native.blocks if block.when}
        is_quiet = all(
            any(quiet.get(k, value) != value for k, value in when) for when in conditions
        )
        if not (is_quiet or has_linear_feedback(native)):
            return None
        detectors, observables = map(experiment.sums, (native.detectors, native.observables))
        return cls(experiment, detectors, observables, noise)

    @cached_property
    def circuit(self) -> PauliCircuit:
        return Simulation.plain(self.experiment, self.noise).pauli_circuit

    def lightest(
        self, work: int = QUICK, below: int | None = None, moved: slice = slice(None)
    ) -> Lightest | None:
        """Of the sets that move one of the `moved` observables."""
        model = error_model(self.circuit, self.detectors, self.observables[moved])[0]
        return lightest(model, work, below)

    def located(self, effects: Array) -> list[tuple[int, Array]]:
        """For each effect, an op of the circuit and the powers of its basic faults that have it."""
        d, found = self.circuit.dimension, []
        wanted = [{int(c): int(row[c]) for c in np.flatnonzero(row)} for row in effects]
        for index, rows, chances in places_of(self.circuit, self.detectors + self.observables, []):
            columns = set[int]().union(*rows)
            for effect in [each for each in wanted if each.keys() <= columns]:
                *basic, own = ([row.get(c, 0) for c in columns] for row in (*rows, effect))
                powers = digits(d, len(rows))[chances.ravel() > 0]
                if len(powers := powers[(powers @ basic % d == own).all(1)]):
                    found.append((index, powers[np.count_nonzero(powers, axis=1).argmin()]))
                    wanted.remove(effect)
        return found[::-1]


def code_distance(program: Compiled) -> Bounds:
    """In a basis, against the errors that it shows."""
    code, basis = program.code, program.basis
    assert code
    css = css_form(code) if basis else None
    return distance(css, "x" if basis == "z" else "z") if css else distance(code)


def distance_fields(program: Compiled, found: Lightest | None) -> dict[str, Any]:
    """Each is a number if it is exact, and has its bounds beside it."""
    fields: dict[str, Any] = {}
    of_code = code_distance(program) if program.code else None
    for name, bounds in (("circuit", found and found.bounds), ("code", of_code)):
        fields[f"{name}_distance"] = bounds and bounds.exact
        fields[f"{name}_distance_bounds"] = bounds and (bounds.lower, bounds.upper)
    return fields
