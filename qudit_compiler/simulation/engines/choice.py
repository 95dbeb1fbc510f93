"""This module is the only place that chooses an engine."""

from __future__ import annotations

import math
from collections.abc import Collection

from qudit_compiler.circuit.annotations import measured_observables
from qudit_compiler.simulation.engines import exact
from qudit_compiler.simulation.engines.pauli_circuit import obstacle
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.support.errors import InputError, notice

ENGINES = ("exact", "frames", "trajectories", "direct")
DEFAULT_SHOTS = {"frames": 250_000, "trajectories": 2_000}
_QUICK_WORK = 4e8  # for `exact`: a few seconds
_EXACT_AMPLITUDES = 10_000  # past which the steps of `exact` are not worth building
_QUICK_AMPLITUDES = 200_000  # for `trajectories`: about a minute
_LONG_RUN_AMPLITUDES = 2_000  # for `trajectories` over tens of rounds
_FEW_RECORDS = 256  # that its shots can tell apart


def choose_engine(
    simulation: Simulation, asked: str | None, rows: Collection[int], *, is_long: bool = False
) -> str:
    """Return the engine for these records, and give a notice if it may mislead.

    Unless one is `asked` for, it is `exact` where that is quick, else `frames` if its twirl is
    fair, else what fits. A run that `is_long`, for the steady error, is always sampled.
    """
    if is_long and asked not in DEFAULT_SHOTS:
        asked = None
    if asked == "direct":
        return asked
    engine = asked or _preferred(simulation, rows, is_long)
    if engine != "exact" or asked:
        engine = _first_that_fits(simulation, engine, rows, is_required=asked is not None)
    if engine != "frames" and _twirl_averages_states(simulation):
        notice(
            f"the engine {engine!r} keeps only the logical state that the program prepares, which "
            "decay may spare; 'frames' averages over the states of its basis, as experiments do"
        )
    if engine == "frames" and simulation.pauli_circuit.is_too_coherent:
        notice(
            "coherent errors are large here, and the engine 'frames' has only their leading "
            "order, so its fidelity may be far off; 'trajectories' has them whole"
        )
    return engine


def needs_little_memory(experiment: Experiment, asked: str | None) -> bool:
    """Return whether the engine that will be chosen leaves room for a second run beside it."""
    is_small = asked != "exact" and math.prod(experiment.sizes) <= _QUICK_AMPLITUDES
    return is_small or (asked in (None, "frames") and not obstacle(experiment))


def _preferred(simulation: Simulation, rows: Collection[int], is_long: bool) -> str:
    experiment = simulation.experiment
    amplitudes = math.prod(experiment.sizes)
    may_be_exact = amplitudes <= _EXACT_AMPLITUDES and not _twirl_averages_states(simulation)
    may_be_exact = may_be_exact and not is_long
    if may_be_exact and exact.size_of(simulation.steps, experiment, rows)[1] < _QUICK_WORK:
        return "exact"
    most = _LONG_RUN_AMPLITUDES if is_long else _QUICK_AMPLITUDES
    if amplitudes > most or simulation.objection("frames", rows):
        return "frames"
    hides_bias = 1 < simulation.frames.d**simulation.hidden_bias <= _FEW_RECORDS
    return "trajectories" if hides_bias or simulation.pauli_circuit.is_too_coherent else "frames"


def _twirl_averages_states(simulation: Simulation) -> bool:
    """Return whether the program prepares one logical state, of which a twirl sees no more than
    of the other states of its basis.
    """
    native = simulation.experiment.native
    prepares_one_state = measured_observables(native) and not native.ideal.references
    return bool(prepares_one_state) and not simulation.is_twirled


def _first_that_fits(
    simulation: Simulation, first: str, rows: Collection[int], *, is_required: bool
) -> str:
    objections = {}
    for name in dict.fromkeys([first, "frames", "trajectories", "exact"]):
        objections[name] = simulation.objection(name, rows)
        if objections[name] is None:
            if name == first or not is_required:
                return name
            raise InputError(
                f"the engine {first!r} cannot run this program: {objections[first]}; {name!r} can"
            )
    reasons = "; ".join(f"{name}: {reason}" for name, reason in objections.items())
    raise InputError(f"no engine can run this program ({reasons})")
