"""This module compares a logical circuit's error with that of the same circuit with no code."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qudit_compiler.api.compiling import compile
from qudit_compiler.device.target import IdealTarget
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.fidelity import main_run
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.scoring.estimate import Estimate
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.errors import InputError, held_notices, notice

_ROUNDING = 1e-12  # error probabilities that differ by less count as equal


def logical_figures(
    program: Compiled, settings: Settings, results: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the simulated fields of the report's `logical`, given its other `results`."""
    fidelity, bounds = results["fidelity"], results.get("circuit_distance_bounds")
    encoded = Estimate(fidelity["value"], fidelity["stderr"], fidelity["shots"])
    low, high = interval = encoded.error_interval()
    figures = {
        "logical_error": 1 - encoded.value,
        "interval_95": interval,
        # Correcting one fault takes a circuit distance of 3, and detecting it takes 2.
        "fault_tolerant": bounds[0] >= (2 if settings.postselect else 3) if bounds else None,
        "bare_error": None,
        "bare_interval_95": None,
        "beats_bare": None,
    }
    try:
        bare = _without_code(program, settings)
    except InputError as error:
        notice(f"the circuit with no code could not be run: {error}")
        return figures
    bare_low, bare_high = bare_interval = bare.error_interval()
    # A winner is named only if the two intervals do not overlap, and no shots were dropped.
    if not settings.postselect and max(bare_low - high, low - bare_high) > _ROUNDING:
        figures["beats_bare"] = high < bare_low
    return figures | {"bare_error": 1 - bare.value, "bare_interval_95": bare_interval}


def _without_code(program: Compiled, settings: Settings) -> Estimate:
    """Compile the circuit for the same target, and run it under the same noise.

    It is compiled with the default options, whatever the program's were, and is not postselected.
    """
    assert program.logical
    if settings.plain and not settings.plain.on_gates:
        raise InputError(f"it has no rounds for the noise {settings.plain} to strike")
    target = None if isinstance(program.target, IdealTarget) else program.target
    with held_notices():
        bare = compile(
            program.logical.bare, target, until="native" if settings.noise else "schedule"
        )
        settings = replace(settings, engine=None, decoder="auto", postselect=False)
        run = Run(bare, settings, ["fidelity"])
        # The 4 gives this run a random stream apart from the others that use the same seed.
        return main_run([run], np.random.default_rng([settings.seed, 4])).scores.mean["fidelity"]
