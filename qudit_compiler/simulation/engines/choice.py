"""This module chooses a run's engine. Trial runs and sampled budgets always use `frames`.

It prefers `exact` for small programs, and then `frames`. That engine twirls all errors into Paulis,
which misleads where coherent errors are large or records are random. There `trajectories` is taken,
if it is quick enough.
"""

from __future__ import annotations

import math
from collections.abc import Collection

from qudit_compiler.simulation.engines import exact
from qudit_compiler.simulation.engines.pauli_circuit import why_not_clifford
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.support.errors import InputError, notice

ENGINES = ("exact", "frames", "trajectories", "direct")
# The usual shots of each engine that samples. The other engines are not listed.
DEFAULT_SHOTS = {"frames": 250_000, "trajectories": 2_000}
_QUICK_WORK = 4e8  # the entries that `exact` works on in a few seconds, as `exact.size_of` counts
_EXACT_AMPLITUDES = 10_000  # for a larger state vector, `exact` is not considered
_QUICK_AMPLITUDES = 200_000  # for a larger state vector, `trajectories` is not preferred
_FEW_TRAJECTORIES = 250  # this many trajectories beat a twirl of large coherent errors
_FEW_RECORDS = 256  # the most random outcomes that the shots of `trajectories` can tell apart


def choose_engine(
    simulation: Simulation,
    asked: str | None,
    rows: Collection[int],
    allowed_us: float,
    *,
    runs: int = 1,
    is_long: bool = False,
) -> str:
    """Return the engine for these records, and give a notice if it may mislead.

    Unless an engine is `asked` for, `exact` is taken if it can do all the `runs` quickly. Otherwise
    `frames` is taken, unless its twirl is inaccurate and `trajectories` has enough shots in
    `allowed_us`. If that engine cannot run the program, another that can is taken. An engine that
    was asked for is not replaced in this way: `InputError` is raised.

    A run that `is_long`, as those for the steady error per round are, is sampled even if `exact` or
    `direct` is asked for.
    """
    if is_long and asked not in DEFAULT_SHOTS:
        asked = None
    if asked == "direct":
        return asked
    engine = asked or _preferred(simulation, rows, allowed_us, 0 if is_long else _QUICK_WORK / runs)
    if engine != "exact" or asked:
        engine = _first_that_fits(simulation, engine, rows, is_required=asked is not None)
    if engine == "frames" and simulation.pauli_circuit.is_too_coherent:
        notice(
            "coherent errors are large here, and the engine 'frames' has only their leading "
            "order, so its fidelity may be far off; 'trajectories' has them whole"
        )
    return engine


def needs_little_memory(experiment: Experiment, asked: str | None) -> bool:
    """Return whether the engine that will be chosen leaves room for a second run beside it."""
    is_small = asked != "exact" and math.prod(experiment.sizes) <= _QUICK_AMPLITUDES
    return is_small or (asked in (None, "frames") and not why_not_clifford(experiment))


def _preferred(
    simulation: Simulation, rows: Collection[int], allowed_us: float, exact_work: float
) -> str:
    """Return the best engine for the program, which may yet be unable to run it.

    `exact` is taken if its work is less than `exact_work`.
    """
    experiment = simulation.experiment
    amplitudes = math.prod(experiment.sizes)
    may_be_exact = exact_work and amplitudes <= _EXACT_AMPLITUDES
    if may_be_exact and exact.size_of(simulation.steps, experiment, rows)[1] < exact_work:
        return "exact"
    if amplitudes > _QUICK_AMPLITUDES or simulation.unsupported_reason("frames", rows):
        return "frames"
    # A sampled distribution of records gives too low a fidelity, so it needs all the usual shots.
    # `hidden_bias` counts the random records whose bias `frames` would miss.
    if 1 < simulation.frames.d**simulation.hidden_bias <= _FEW_RECORDS:
        needed = DEFAULT_SHOTS["trajectories"]
    elif simulation.pauli_circuit.is_too_coherent:
        needed = _FEW_TRAJECTORIES
    else:
        return "frames"
    is_quick = needed * simulation.shot_time_us("trajectories") <= allowed_us
    return "trajectories" if is_quick else "frames"


def _first_that_fits(
    simulation: Simulation, first: str, rows: Collection[int], *, is_required: bool
) -> str:
    """Return the engine `first` if it can run the program, and else another that can.

    Refuse the program if none can, or if `first` cannot and `is_required`.
    """
    why_not = {}
    for name in dict.fromkeys([first, "frames", "trajectories", "exact"]):
        why_not[name] = simulation.unsupported_reason(name, rows)
        if why_not[name] is None:
            if name == first or not is_required:
                return name
            raise InputError(
                f"the engine {first!r} cannot run this program: {why_not[first]}; {name!r} can"
            )
    reasons = "; ".join(f"{name}: {reason}" for name, reason in why_not.items())
    raise InputError(f"no engine can run this program ({reasons})")
