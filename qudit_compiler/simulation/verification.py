"""This module directs `verify`: it takes a compiled program to the numbers of its report.

It joins the main run (`fidelity`), the steady error (`steady`), break-even (`memory`), the circuit
distance, the error budget, each gate's fidelity, and a run under drift. Drift means that the
device's drive amplitudes and frequencies are slightly off their calibrated values.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qudit_compiler.assembly import as_written
from qudit_compiler.noise.measured import has_measured_pulses
from qudit_compiler.noise.plain import FileNoise
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.pulse import calibrations, gate_of
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.solver import solve_roughly
from qudit_compiler.simulation.device import DeviceRun
from qudit_compiler.simulation.distance import FAULTS, FaultModel, distance_fields
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.fidelity import main_run
from qudit_compiler.simulation.lengths import Length
from qudit_compiler.simulation.memory import memory_figures
from qudit_compiler.simulation.run import Run, note_likeliest_table
from qudit_compiler.simulation.scoring import budget
from qudit_compiler.simulation.scoring.gates import AMPLITUDE_DRIFT, gate_figures, timed_figures
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.simulation.states import runs_by_state
from qudit_compiler.simulation.steady import Steady, steady_error
from qudit_compiler.support.errors import InputError, held_notices, notice, quote
from qudit_compiler.support.workers import meanwhile

_EFFORT_UNDER_DRIFT = 0.5  # the time of the run under drift, as a share of the main run's
_HOPELESS = 0.7  # an error past which one more fault spoils too little for the budget to see
# The texts below go into the report. They say what a model leaves out, or why there were no longer
# runs.
_PERFECT_INPUTS = "Errors in preparing the input wires in 0, which --from-zero includes."
_NO_ROUND = "the program holds no round to repeat; compile it anew, with the usual passes"
_NO_PATTERN = "they need a block that repeats three times, with the same detectors in the last two"
_ALL_BUT_PLAIN = "Everything but the plain noise that was asked for."
_ALL_BUT_FILE = "Everything but the noise in the circuit's file. The circuit runs as it is written."
_ENGINE_LIMITS = {
    "frames": "Coherent errors past leading order, and how decay during a gate depends on the "
    "state's phases: the engine 'frames' makes Pauli errors and jumps between levels of both.",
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
    program = program_to_simulate(program, settings)
    has_file_noise = isinstance(settings.stated, FileNoise)
    if settings.plain:
        note_likeliest_table(program, "this plain noise")
        if "--delay-ns" in program.arguments:
            notice("waiting is free under plain noise, so the delay changes nothing; give a target")
    strikes_data = settings.plain and not settings.plain.on_gates
    has_known_data = program.code or program.native.ideal.references
    if strikes_data and program.native.rounds and not has_known_data:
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
        if not settings.noise and has_measured_pulses(program.schedule, program.target):
            notice(
                "measured gate errors do not follow an edit: an added pulse gets none, a deleted "
                "one keeps its error, and a changed waveform counts only where it errs more than "
                "the measured gate. So the fidelity may be too high"
            )
    run = Run(program, settings, ["recovered"] if is_memory else ["fidelity", "recovered"])
    device = run.device
    rng = np.random.default_rng(settings.seed)
    has_pulses = bool(device and device.schedule.has_pulses)
    parallel = settings.budget and has_pulses and run.can_fork
    _ = run.tests  # the decoders are built once, before any fork
    by_state = runs_by_state(run)
    runs = list(dict.fromkeys(by_state.values()))
    with ExitStack() as forks:
        drift = forks.enter_context(meanwhile(partial(_drift, runs), parallel=parallel))
        sampled = bool(program.native.observables)
        blame = forks.enter_context(meanwhile(partial(_blame, runs, sampled), parallel=parallel))
        report, scores, engine = main_run(runs, rng)
        if program.native.rounds and not program.logical:
            name = "recovered" if "recovered" in scores.mean else "fidelity"
            requested = Length.of(run, scores.mean[name], engine)
            steady = _steady(run, requested, is_mean=len(runs) > 1) if is_memory else None
            results = dict(zip(runs, scores.each, strict=True))
            states = {
                j: Length.of(each, results[each][name], engine) for j, each in by_state.items()
            }
            report["memory"] = memory_figures(run, requested, steady, states)
        if model := FaultModel.of(program, FileNoise() if has_file_noise else FAULTS):
            report |= distance_fields(program, model.lightest())
        gates = _gates(device, settings.budget) if device else []
        while_waiting()
        error = 1 - report["fidelity"]["value"]
        # A sampled budget says nothing if too few shots fail, or nearly all.
        is_in_vain = sampled and not (
            error < _HOPELESS
            and budget.has_enough_failures(error, run.quicker().default_shots("frames"))
        )
        blamed = _blame(runs, sampled=False) if is_in_vain else blame()
        if blamed:
            report["budget"] = budget.summarise(*blamed, error)
        report["gates"] = gates
        report |= model_fields(run, engine)
        return report | ({"drift": drift()} if has_pulses else {})


def program_to_simulate(program: Compiled, settings: Settings) -> Compiled:
    """Return the source as it is written if its file's noise is asked for, and else the program."""
    if isinstance(settings.stated, FileNoise):
        return as_written(program)
    if program.noisy_source:
        notice("the circuit's own noise is left out; `--noise file` uses it, and no other")
    return program


def model_fields(run: Run, engine: str) -> dict[str, Any]:
    """Return the fields that say what a run's results rest on, and what its model leaves out."""
    stated = "plain noise" if run.settings.plain else "the file's noise"
    rests_on = _source(run.device) if run.device else stated
    return {"rests_on": rests_on, "leaves_out": _omissions(run, engine)}


def _omissions(run: Run, engine: str) -> list[str]:
    """Return a sentence for each effect that the run's model leaves out."""
    if run.device is None:
        return [_ALL_BUT_PLAIN if run.settings.plain else _ALL_BUT_FILE]
    platform = run.device.integrator.platform
    has_pulses = run.device.schedule.has_pulses
    input_sites = (wire.start.site for wire in run.program.native.wires if wire.wire.input)
    omissions = list(platform.omissions)
    if engine != "direct" and has_pulses:
        omissions.append(_ENGINE_LIMITS["gates"])
    if engine == "frames":
        omissions.append(_ENGINE_LIMITS["frames"])
    if not run.tests and any(map(platform.reset_error, input_sites)):
        omissions.append(_PERFECT_INPUTS)
    return omissions


def _drift(runs: Sequence[Run]) -> dict[str, Any]:
    """Return the report's field on drift: its size, and the fidelity under it.

    The same instructions and decoder run on a device whose gains and frequencies are all high. If
    the budget is skipped, this run is skipped too.
    """
    target = runs[0].program.target
    settings = runs[0].settings
    assert isinstance(target, PulsedTarget)
    ghz = platform_of(target).typical_drift_ghz
    sizes = {"frequency_khz": round(1e6 * ghz, 9), "amplitude": AMPLITUDE_DRIFT}
    if not settings.budget:
        return sizes
    drifted = target.drifted(1 + AMPLITUDE_DRIFT, ghz)
    settings = replace(settings, engine=None) if settings.engine == "direct" else settings
    drifted_runs: list[Run] = []
    for run in runs:
        drifted_run = Run(
            replace(run.program, target=drifted), settings, run.wanted, *drifted_runs[:1]
        )
        drifted_run.tests = run.tests
        drifted_run.effort = _EFFORT_UNDER_DRIFT
        drifted_runs.append(drifted_run)
    try:
        with held_notices():
            fidelity = main_run(drifted_runs, np.random.default_rng(settings.seed)).fields[
                "fidelity"
            ]
    except InputError as error:
        notice(f"there is no fidelity under drift: {error}")
        return sizes
    is_rough = (
        fidelity["engine"] == "frames" and drifted_runs[0].simulation.pauli_circuit.is_too_coherent
    )
    shown = {key: fidelity[key] for key in ("value", "stderr", "engine")}
    return sizes | {"fidelity": shown | {"rough": is_rough}}


def _steady(run: Run, requested: Length, *, is_mean: bool) -> Steady | str:
    """Return the steady error, or why there is none."""
    settings = run.settings
    if not settings.steady:
        return "they were skipped"
    if run.program.schedule and run.program.schedule.edited:
        return "the folder was edited"
    if run.program.repeatable is None:
        return _NO_ROUND if run.program.code else _NO_PATTERN
    try:
        rng = np.random.default_rng([settings.seed, 1])
        steady = steady_error(run, requested, rng, is_mean=is_mean)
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


def _blame(runs: Sequence[Run], sampled: bool) -> tuple[list[budget.Blame], str] | None:
    """Return each noise source's contribution to the error of the runs, and the name of the method.

    The contributions are `sampled` only if the twirl is accurate enough, and are otherwise counted
    to first order. The result is None if no budget was asked for, or if an edit of the schedule has
    made gates overlap.
    """
    first, *_ = runs = [run.quicker() for run in runs]
    if not first.settings.budget:
        return None
    if first.device and first.device.hints is None:
        notice("the edited instructions overlap from one gate to the next, so there is no budget")
        return None
    simulations = [run.simulation for run in runs] if first.device is None else _split(runs)
    if not (sampled and all(map(budget.can_sample, simulations))):
        counted = (budget.by_count(each.twirled) for each in simulations)
        return [*itertools.chain(*counted)], budget.FIRST_ORDER
    rng = np.random.default_rng([first.settings.seed, 2])
    shots = max(1, first.default_shots("frames") // len(runs))
    harm = (
        budget.by_harm(simulation, run.first_test, shots, rng)
        for simulation, run in zip(simulations, runs, strict=True)
    )
    return [*itertools.chain(*harm)], budget.SENSITIVITY


def _split(runs: Sequence[Run]) -> list[Simulation]:
    """Return the runs' simulations with a channel for each cause of decay."""
    devices = [
        run.device.integrated_with(noise="split", solver=solve_roughly)
        for run in runs
        if run.device
    ]
    return [
        device.sharing(devices[0]).simulation(run.experiment)
        for device, run in zip(devices, runs, strict=True)
    ]


def _gates(device: DeviceRun, drift: bool) -> list[dict[str, Any]]:
    """Return the report's entry for each calibrated gate, with its duration and fidelity.

    A measured error or leakage takes the place of the simulated one where it is worse.
    """
    table = device.schedule.timetable
    integrator = device.integrator
    gates = calibrations(table.ops)
    lengths = {gate_of(op): n for op, n in dict(zip(table.ops, table.lengths, strict=True)).items()}
    if device.schedule.has_pulses:
        figures = gate_figures([table.pulses[gate] for gate in gates], integrator, drift=drift)
    else:
        figures = [timed_figures(gate, integrator) for gate in gates]
    entries = []
    for (gate, entry), gate_fields in zip(gates.items(), figures, strict=True):
        error, leakage = integrator.platform.measured(gate)
        gate_fields["leakage"] = max(gate_fields["leakage"], leakage)
        gate_fields["fidelity"] = min(
            gate_fields["fidelity"], (1 - (error or 0)) * (1 - gate_fields["leakage"])
        )
        if error is not None:
            gate_fields["measured_error"] = error
        entries.append(entry | {"duration_ns": lengths[gate] * device.schedule.dt_ns} | gate_fields)
    return entries


def _source(device: DeviceRun) -> str:
    """Return what the results rest on, and give a notice if gates lack a measured error."""
    if device.schedule.has_pulses:
        return "pulses and measured gate errors" if device.unexplained else "pulses"
    gates = calibrations(device.schedule.timetable.ops)
    measured = device.integrator.platform.measured
    if lacking := sorted({gate.sites for gate in gates if measured(gate)[0] is None}):
        notice(
            f"the gates on the sites {quote(list(map(list, lacking)), 80)} have no measured error, "
            "so they only decay. Real gates err 1.2 to 4 times as much"
        )
    return "measured gate errors"
