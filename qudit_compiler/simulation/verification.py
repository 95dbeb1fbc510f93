"""From a compiled program to the figures of its report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qudit_compiler.assembly import as_written
from qudit_compiler.circuit.annotations import needs_decoder
from qudit_compiler.noise.plain import FileNoise
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.pulse import calibrations, gate_of
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.solver import solve_roughly
from qudit_compiler.simulation.device import DeviceRun
from qudit_compiler.simulation.distance import FAULTS, FaultModel, distance_fields
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Batches
from qudit_compiler.simulation.memory import memory_figures
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.scoring import budget
from qudit_compiler.simulation.scoring.distribution import joint_fidelity, tally
from qudit_compiler.simulation.scoring.estimate import Estimate
from qudit_compiler.simulation.scoring.gates import AMPLITUDE_DRIFT, gate_figures, timed_figures
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.simulation.steady import Length, Steady, steady_error
from qudit_compiler.support.errors import InputError, held_notices, notice, quote
from qudit_compiler.support.workers import meanwhile

_SHOWN_RECORDS, _MOST_SHOWN_ROWS = 8, 16
_TRAJECTORIES_UNDER_DRIFT = 1000  # half the usual number, since they are slow
_PERFECT_INPUTS = "Errors in preparing the input wires in 0, which --from-zero includes."
_NO_ROUND = "the program holds no round to repeat; compile it anew, with the usual passes"
_NO_PATTERN = "they need a block that repeats three times, with the same detectors in the last two"
_ALL_BUT_PLAIN = "Everything but the plain noise that was asked for."
_ALL_BUT_FILE = "Everything but the noise in the circuit's file. The circuit runs as it is written."
_ENGINE_LIMITS = {
    "frames": "Relaxation's dependence on the state, and coherent errors past leading order: the "
    "engine 'frames' makes Pauli errors of both.",
    "gates": "Always-on couplings during a pulse, and coherence with unused levels between pulses: "
    "the pulses' channels are composed.",
}


def verify_program(
    program: Compiled,
    settings: Settings,
    while_waiting: Callable[[], object],
) -> dict[str, Any]:
    """Return the simulated fields of report.json.

    The run under drift and the budget go to other cores, and `while_waiting` is called meanwhile.
    """
    if has_file_noise := isinstance(settings.stated, FileNoise):
        program = as_written(program)
    elif program.noisy_source:
        notice("the circuit's own noise is left out; `--noise file` uses it, and no other")
    if (
        settings.plain
        and not settings.plain.on_gates
        and program.native.rounds
        and not program.code
    ):
        sites = sorted({block.sites[0] for block in program.native.blocks if block.round == 1})
        notice(
            f"the noise strikes the data on the sites {quote(sites, 80)}, as they are just before "
            f"the first entangler or measurement of each of {program.native.rounds:,} rounds"
        )
    # A state that the program leaves counts as it is. Otherwise it is a memory of its observables.
    is_memory = not program.native.ideal.scores_output
    if program.schedule and program.schedule.edited:
        notice(
            "the schedule was edited, and plain noise takes no notice of that: it runs native.json"
            if settings.noise
            else "the schedule was edited. The fidelity and the budget follow its instructions; "
            "the counts, the table of gates and circuit.qasm take its gates as they were compiled"
        )
    run = Run(program, settings, ["recovered"] if is_memory else ["fidelity", "recovered"])
    device, rng = run.device, np.random.default_rng(settings.seed)
    has_pulses = bool(device and device.schedule.has_pulses)
    parallel = settings.budget and has_pulses and run.can_fork
    _ = run.tests  # the decoders are built once, before any fork
    with ExitStack() as forks:
        drift = forks.enter_context(meanwhile(partial(_drift, run), parallel=parallel))
        sampled = bool(program.native.observables)
        blame = forks.enter_context(meanwhile(partial(_blame, run, sampled), parallel=parallel))
        report, results, engine = _fidelities(run, rng)
        if program.native.rounds:
            requested = Length.of(run, results.get("recovered") or results["fidelity"])
            steady = _steady(run, requested) if is_memory else None
            report["memory"] = memory_figures(run, requested, steady)
        if model := FaultModel.of(program, FileNoise() if has_file_noise else FAULTS):
            report |= distance_fields(program, model.lightest())
        gates = _gates(device, settings.budget) if device else []
        while_waiting()
        # Sampling needs failures to share out, and successes that a fault can spoil.
        error = 1 - report["fidelity"]["value"]
        is_in_vain = sampled and not 100 / run.default_shots("frames") < error < 0.7
        if blamed := _blame(run, sampled=False) if is_in_vain else blame():
            report["budget"] = budget.summarise(*blamed, error)
        report["gates"] = gates
        stated = "plain noise" if settings.plain else "the file's noise"
        report["rests_on"] = _source(device, gates) if device else stated
        report["leaves_out"] = _omissions(run, engine)
        return report | ({"drift": drift()} if has_pulses else {})


def _omissions(run: Run, engine: str) -> list[str]:
    if run.device is None:
        return [_ALL_BUT_PLAIN if run.settings.plain else _ALL_BUT_FILE]
    platform, has_pulses = run.device.integrator.platform, run.device.schedule.has_pulses
    starts = (wire.start.site for wire in run.program.native.wires if wire.wire.input)
    return [
        *platform.omissions,
        *[_ENGINE_LIMITS["gates"]] * (engine != "direct" and has_pulses),
        *[_ENGINE_LIMITS["frames"]] * (engine == "frames"),
        *[_PERFECT_INPUTS] * (not run.tests and any(map(platform.reset_error, starts))),
    ]


def _drift(run: Run) -> dict[str, Any]:
    """The same instructions and decoder, on a device whose gains and frequencies are all high."""
    target, settings = run.program.target, run.settings
    assert isinstance(target, PulsedTarget)
    ghz = platform_of(target).typical_drift_ghz
    sizes = {"frequency_khz": round(1e6 * ghz, 9), "amplitude": AMPLITUDE_DRIFT}
    if not settings.budget:
        return sizes
    other = run.on(target.drifted(1 + AMPLITUDE_DRIFT, ghz))
    other.settings = replace(settings, engine=None) if settings.engine == "direct" else settings
    other.usual_shots = run.usual_shots | {"trajectories": _TRAJECTORIES_UNDER_DRIFT}
    try:
        with held_notices():
            own = _fidelities(other, np.random.default_rng(settings.seed))[0]["fidelity"]
    except InputError as error:
        notice(f"there is no fidelity under drift: {error}")
        return sizes
    is_rough = own["engine"] == "frames" and other.simulation.pauli_circuit.is_too_coherent
    shown = {key: own[key] for key in ("value", "stderr", "engine")}
    return sizes | {"fidelity": shown | {"rough": is_rough}}


def _steady(run: Run, requested: Length) -> Steady | str:
    """Or why there is none."""
    settings = run.settings
    if not settings.steady:
        return "they were skipped"
    if run.program.schedule and run.program.schedule.edited:
        return "the folder was edited"
    if run.program.repeatable is None:
        return _NO_ROUND if run.program.code else _NO_PATTERN
    try:
        steady = steady_error(run, requested, np.random.default_rng([settings.seed, 1]))
    except InputError as error:
        return str(error)
    low, high = steady.interval
    # With some room, since the runs aim at the precision only roughly.
    if settings.precision and high - low > 8 * settings.precision * steady.error:
        notice(
            f"the steady error per round is less precise than {settings.precision:g}; "
            "give more shots with the precision to let its runs go on"
        )
    return steady


def _fidelities(
    run: Run, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Estimate], str]:
    experiment, settings, tests = run.experiment, run.settings, run.tests
    own, seen = len(experiment.row_of), Counter[tuple[int, ...]]()
    shown = own if 0 < own <= _MOST_SHOWN_ROWS and experiment.native.rounds <= 1 else 0

    def watched(batches: Batches) -> Batches:
        for batch in batches:
            seen.update(tally(batch, shown) if shown else ())
            yield batch

    engine = run.engine(shown)
    shots = run.shots(engine)
    batches = watched(run.outcomes(engine, shots, rng, shown))
    if tests:
        results = run.score(engine, shots, settings.precision, rng, batches if shown else None)
        kind = "process fidelity" if experiment.outputs else "chance of the right logical value"
    else:
        result, kind = joint_fidelity(experiment, engine, batches, rng)
        kind += _bias_caveat(run.simulation) if engine == "frames" else ""
        results = {"fidelity": result}
    name, first = next(iter(results.items()))
    if settings.precision and first.stderr > settings.precision * (1 - first.value):
        notice(
            f"{first.shots:,} shots did not reach the precision "
            f"{settings.precision:g}; allow more shots"
        )
    kind += " after an ideal recovery" * (name == "recovered")
    kind += ", postselected" * settings.postselect
    fidelity: dict[str, Any] = {
        "value": first.value,
        "stderr": first.stderr,
        "engine": engine,
        "shots": first.shots,
        "kind": kind,
    }
    if "recovered" in results:
        fidelity["after_ideal_recovery"] = {
            "value": results["recovered"].value,
            "stderr": results["recovered"].stderr,
        }
    if tests and needs_decoder(experiment.native) and (decoder := tests[name].decoder):
        fidelity["decoder"] = decoder.name
    if settings.postselect:
        fidelity["kept"] = first.kept
    total = sum(seen.values())
    common = [
        {"values": list(values), "probability": weight / total}
        for values, weight in seen.most_common(_SHOWN_RECORDS)
    ]
    records = {"records": {"keys": list(experiment.row_of), "likeliest": common}} if common else {}
    return {"fidelity": fidelity} | records, results, engine


def _bias_caveat(simulation: Simulation) -> str:
    """A twirl keeps random records uniform, so it is blind to relaxation that biases them."""
    random, total = simulation.hidden_bias, simulation.experiment.rows
    remedy = "use the engine 'exact' or 'trajectories', or verify it without its final measurements"
    if random == total:
        raise InputError(
            f"all {total} records are random, so the engine 'frames' would find no error; {remedy}"
        )
    if random:
        notice(
            f"{random} of the {total} records are random, and the engine 'frames' cannot see noise "
            f"that biases them, so its figure is an upper bound; {remedy}"
        )
    return ", an upper bound" * bool(random)


def _blame(run: Run, sampled: bool) -> tuple[list[budget.Blame], str] | None:
    """For the budget, with the name of the method. It is `sampled` only if the twirl is fair."""
    if not run.settings.budget:
        return None
    if run.device and run.device.hints is None:
        notice("the edited instructions overlap from one gate to the next, so there is no budget")
        return None
    split = run.device and run.device.integrated_with(noise="split", solver=solve_roughly)
    simulation = split.simulation(run.experiment) if split else run.simulation
    can_sample = sampled and not simulation.objection("frames", ())
    if can_sample and not simulation.pauli_circuit.is_too_coherent:
        test, rng = next(iter(run.tests.values())), np.random.default_rng([run.settings.seed, 2])
        harm = budget.by_harm(simulation, test, run.default_shots("frames"), rng)
        return list(harm), "sensitivity"
    return list(budget.by_count(simulation.twirled)), "first order"


def _gates(device: DeviceRun, drift: bool) -> list[dict[str, Any]]:
    table, integrator = device.schedule.timetable, device.integrator
    gates = calibrations(table.ops)
    lengths = {gate_of(op): n for op, n in dict(zip(table.ops, table.lengths, strict=True)).items()}
    if device.schedule.has_pulses:
        figures = gate_figures([table.pulses[gate] for gate in gates], integrator, drift=drift)
    else:
        figures = [timed_figures(gate, integrator) for gate in gates]
    entries = []
    for (gate, entry), own in zip(gates.items(), figures, strict=True):
        error, leakage = integrator.platform.measured(gate)
        own["leakage"] = max(own["leakage"], leakage)
        own["fidelity"] = min(own["fidelity"], (1 - (error or 0)) * (1 - own["leakage"]))
        own |= {} if error is None else {"measured_error": error}
        entries.append(entry | {"duration_ns": lengths[gate] * device.schedule.dt_ns} | own)
    return entries


def _source(device: DeviceRun, gates: list[dict[str, Any]]) -> str:
    """What the figures rest on."""
    if device.schedule.has_pulses:
        return "pulses and measured gate errors" if device.unexplained else "pulses"
    if lacking := sorted({tuple(gate["sites"]) for gate in gates if "measured_error" not in gate}):
        notice(
            f"the gates on the sites {quote(list(map(list, lacking)), 80)} have no measured error, "
            "so they only decay. Real gates err 1.2 to 4 times as much"
        )
    return "measured gate errors"
