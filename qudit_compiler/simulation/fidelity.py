"""This module does the main run of `verify`, on the program as it was compiled.

That gives the report's fidelity, its likeliest records, and the rate at which each detector fires.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qudit_compiler.circuit.annotations import (
    Detector,
    measured_detectors,
    needs_decoder,
    verifying_keys,
)
from qudit_compiler.simulation.engines.choice import DEFAULT_SHOTS
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Outcomes
from qudit_compiler.simulation.run import Run, Watcher
from qudit_compiler.simulation.sampling import Scores, score
from qudit_compiler.simulation.scoring.distribution import joint_fidelity, tally
from qudit_compiler.simulation.scoring.estimate import Estimate
from qudit_compiler.simulation.scoring.success import declared_test
from qudit_compiler.simulation.settings import USUAL_PRECISION
from qudit_compiler.support.errors import InputError, notice

_SHOWN_RECORDS = 8  # how many of the likeliest outcomes the report lists
_MOST_SHOWN_ROWS = 16  # it lists none for a program with more records than this


class MainRun(NamedTuple):
    """This is the result of the main run. Its `fields` go into report.json."""

    fields: dict[str, Any]
    scores: Scores
    engine: str


def main_run(runs: Sequence[Run], rng: np.random.Generator) -> MainRun:
    """Return the mean fidelity of the runs, with the records and detectors of the first run."""
    run = runs[0]
    experiment = run.experiment
    settings = run.settings
    tests = run.tests
    rows = len(experiment.row_of)
    record_weights = Counter[tuple[int, ...]]()
    shown_rows = rows if rows <= _MOST_SHOWN_ROWS and experiment.native.rounds <= 1 else 0
    watcher = (
        Watcher(lambda batch: record_weights.update(tally(batch, shown_rows)), shown_rows)
        if shown_rows
        else None
    )
    engine = run.engine(shown_rows, runs=len(runs))
    shots = run.shots(engine)
    precision = settings.precision
    if tests:
        is_enough = (lambda so_far: so_far.reaches(precision)) if precision else None
        scores = score(runs, engine, shots, is_enough, rng, watcher)
        kind = "process fidelity" if experiment.outputs else "chance of the right logical value"
        last = next(reversed(tests))
        counts = scores.each[0][last].counts
        rates = dict(zip(tests[last].declared, (counts.fired / counts.total).tolist(), strict=True))
    else:
        result, kind, rates = _against_ideal_run(run, engine, shots, rng, watcher)
        scores = Scores({"fidelity": result}, [{"fidelity": result}])
    name, first = next(iter(scores.mean.items()))
    _note_precision(run, engine, first)
    kind += " after an ideal recovery" if name == "recovered" else ""
    kind += ", postselected" if settings.postselect else ""
    fidelity = _figure(first) | {"engine": engine, "shots": first.shots, "kind": kind}
    if "recovered" in scores.mean:
        fidelity["after_ideal_recovery"] = _figure(scores.mean["recovered"])
    if tests and needs_decoder(experiment.native) and (decoder := tests[name].decoder):
        fidelity["decoder"] = decoder.name
    if settings.postselect or verifying_keys(experiment.native):
        fidelity["kept"] = first.kept
    fields: dict[str, Any] = {"fidelity": fidelity}
    if needs_decoder(experiment.native):
        fields["detectors"] = [rates[each] for each in measured_detectors(experiment.native)]
    if record_weights:
        likeliest = [
            {"values": list(values), "probability": weight / record_weights.total()}
            for values, weight in record_weights.most_common(_SHOWN_RECORDS)
        ]
        fields["records"] = {"keys": list(experiment.row_of), "likeliest": likeliest}
    return MainRun(fields, scores, engine)


def _figure(result: Estimate) -> dict[str, Any]:
    return {"value": result.value, "stderr": result.stderr}


def _against_ideal_run(
    run: Run, engine: str, shots: int, rng: np.random.Generator, watcher: Watcher | None
) -> tuple[Estimate, str, dict[Detector, float]]:
    """Return the fidelity of a circuit with no observable, its kind, and its detectors' rates."""
    caveat = _bias_caveat(run.simulation) if engine == "frames" else ""
    test = declared_test(run.experiment, measured_detectors(run.program.native))
    fired = np.zeros(len(test.detectors))
    weights = list[float]()

    def watched() -> Iterator[Outcomes]:
        for batch in run.outcomes(engine, shots, rng):
            if watcher:
                watcher.see(batch)
            if test.detectors:
                fired[:] += test.fired(test.values(batch.records)[0], batch.weights)
            weights.append(batch.weights.sum())
            yield batch

    result, kind = joint_fidelity(run.experiment, engine, watched(), rng)
    rates = (fired / sum(weights)).tolist()
    return result, kind + caveat, dict(zip(test.declared, rates, strict=True))


def _note_precision(run: Run, engine: str, result: Estimate) -> None:
    """Give a notice if the run has ended before it reached the precision that it aimed at."""
    settings = run.settings
    if settings.precision and not result.reaches(settings.precision):
        notice(
            f"{result.shots:,} shots did not reach the precision "
            f"{settings.precision:g}; allow more shots"
        )
    is_cut_short = not (settings.precision or settings.shots) and (
        run.shots(engine) < DEFAULT_SHOTS.get(engine, 0)
    )
    if is_cut_short and not result.reaches(USUAL_PRECISION):
        notice(
            f"shots are slow here, so the run stopped after {run.shots(engine):,}, short of the "
            f"usual precision of {USUAL_PRECISION:.1%}; `--shots` or `--precision` asks for more"
        )


def _bias_caveat(simulation: Simulation) -> str:
    """Return what to add to the fidelity's name, since a twirl misses bias in random records.

    Raise `InputError` if all the records are random.
    """
    random = simulation.hidden_bias
    total = simulation.experiment.rows
    remedy = "use the engine 'exact' or 'trajectories', or verify it without its final measurements"
    if random == total:
        raise InputError(
            f"all {total} records are random, so the engine 'frames' would miss nearly every "
            f"error; {remedy}"
        )
    if not random:
        return ""
    notice(
        f"{random} of the {total} records are random, and the engine 'frames' misses some of the "
        f"noise that biases them, so its figure is an upper bound; {remedy}"
    )
    return ", an upper bound"
