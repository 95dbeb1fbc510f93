"""This module gives the fields of report.json, and the sentences that all its forms share.

A *memory* is an experiment that keeps a logical state through syndrome rounds. Its *steady* error
is the logical error per round of a long run. A *bare* qudit is one with no code, and a code *breaks
even* if it has less error than the best bare qudit over the same time.
"""

from __future__ import annotations

import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import reduce
from importlib import metadata
from typing import Any

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.entanglers import ENTANGLERS
from qudit_compiler.circuit.native_op import FUSED
from qudit_compiler.decoding.distance import Bounds
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.logical.circuits import LogicalCircuit
from qudit_compiler.pulse.pulse import calibrations
from qudit_compiler.simulation.memory import SAFE_MARGIN
from qudit_compiler.simulation.settings import USUAL_PRECISION

DISCLAIMER = "These figures are a model's predictions, not measurements."
EDITED = "edited since it was compiled and checked"
_MUCH = 1.5  # an early error that is so many times the steady one is quoted too
# These are the causes in a budget that T1 and T2 set.
_DECAY = ("idling", "relaxation", "dephasing", "decay in gates")
_NOTABLE_SHARE = 0.25  # decay is mentioned only if it has this share of the run's error
_REAL_MEMORIES = f"Real memories have had up to about {SAFE_MARGIN} times the predicted error."
_TABLES = {
    "textbook": "the textbook corrections",
    "likeliest": "the likeliest corrections under the target's noise",
}
_RESTS_ON = {
    "measured gate errors": ["This rests on measured gate errors, not on pulses."],
    "pulses and measured gate errors": ["Measured gate errors are added where pulses have less."],
}


def program_summary(program: Compiled) -> dict[str, Any]:
    """Return the fields that are known without simulating."""
    schedule = program.schedule
    return {
        "name": program.name,
        "target": program.target.name,
        "target_description": program.target.description,
        "method": program.method,
        "corrections": program.corrections,
        "counts": program.native.counts,
        "calibrations": list(
            calibrations(schedule.timetable.ops if schedule else program.native.ops).values()
        ),
        "duration_ns": schedule.duration * schedule.dt_ns if schedule else None,
        "check": asdict(program.check),
        "schedule_edited": bool(schedule and schedule.edited),
        "placement": [
            {"wire": w.wire.name, "start": w.start.site, "end": w.end.site}
            for w in program.native.wires
        ],
    } | ({"logical": _logical_summary(program.logical)} if program.logical else {})


def _logical_summary(logical: LogicalCircuit) -> dict[str, Any]:
    return {
        "code": logical.code,
        "blocks": logical.blocks,
        "rounds": logical.rounds,
        "gates": [gate._asdict() for gate in logical.gates],
        "observables": [
            {"results": dict(each.terms), "value": each.value} for each in logical.bare.observables
        ],
    }


def gate_methods(logical: Mapping[str, Any]) -> list[tuple[str, int, str, bool]]:
    """Return each kind of logical gate with its uses, its method and its fault tolerance."""
    kinds = Counter((x["gate"], x["method"], x["fault_tolerant"]) for x in logical["gates"])
    return [
        (gate, uses, method, is_tolerant) for (gate, method, is_tolerant), uses in kinds.items()
    ]


def method_text(data: Mapping[str, Any]) -> str:
    """Return how an encoded operation or the recovery is carried out, and with which table."""
    table = data["corrections"]
    return f"{data['method']}, with {_TABLES[table]}" if table else str(data["method"])


def provenance(arguments: Sequence[str], seed: int) -> dict[str, Any]:
    """Return the command, the seed and the versions that repeat a run."""
    words = ["qudit-compiler", "verify", *arguments]
    versions = {name: metadata.version(name) for name in ("qudit-compiler", "numpy", "scipy")}
    return {"command": shlex.join(words), "seed": seed, "versions": versions}


def verdict(data: Mapping[str, Any], *, postselected: bool) -> str:
    """Return a few sentences on how well it works, whether the code helps, and what limits it."""
    memory = data.get("memory", {})
    sentences = _on_memory(memory) if memory else [_on_infidelity(data["fidelity"])]
    if "logical" in data:
        sentences = _on_logical_circuit(data["logical"], postselected)
    is_narrow = memory.get("margin_is_safe") is False
    if memory.get("steady_is_settled") is False:
        sentences.append(
            f"Runs of {memory['steady_rounds'][1]:,} rounds are short against T1, so the error may "
            "still be building up."
        )
    if (kept := data["fidelity"].get("kept")) is not None and (postselected or kept < 1):
        which = "in which no detector fires" if postselected else "that pass the verification"
        sentences.append(f"Only the {percent(kept)} of shots {which} count.")
    if has_shares(budget := memory.get("steady_budget") or data.get("budget", {})):
        sentences.append(_on_largest_share(budget))
        sentences += _on_hidden_decay(data.get("budget"), budget)
    sentences += _RESTS_ON.get(data["rests_on"], [])
    if data["rests_on"] == "measured gate errors" and memory.get("steady_rounds") and not is_narrow:
        sentences.append(_REAL_MEMORIES)
    return " ".join(sentences)


def _on_infidelity(fidelity: Mapping[str, Any]) -> str:
    sentence = f"The predicted infidelity is {percent(1 - fidelity['value'])}"
    if "after an ideal recovery" in fidelity["kind"]:
        return f"{sentence} after an ideal recovery."
    if recovered := fidelity.get("after_ideal_recovery"):
        return f"{sentence}, and {percent(1 - recovered['value'])} after an ideal recovery."
    return f"{sentence}."


def has_shares(budget: Mapping[str, Any] | None) -> bool:
    """Return whether there is a budget, and any error in it."""
    return bool(budget and any(cause["infidelity"] > 1e-12 for cause in budget["causes"]))


def _on_largest_share(budget: Mapping[str, Any]) -> str:
    worst = budget["causes"][0]
    cause = "coherent error" if worst["cause"] == "coherent" else worst["cause"]
    among = "" if budget["method"] == "sensitivity" else " of all faults, harmful or not"
    return f"The largest share{among}, {worst['share']:.0%}, is due to {cause}."


def _on_hidden_decay(of_run: Mapping[str, Any] | None, steady: Mapping[str, Any]) -> list[str]:
    """Return a sentence if decay weighs far more in the run than in the steady error.

    Data that have relaxed to 0 hardly decay further, so the steady shares can hide a short T1.
    """
    if not (of_run and has_shares(of_run)):
        return []
    early, late = (
        sum(cause["share"] for cause in budget["causes"] if cause["cause"] in _DECAY)
        for budget in (of_run, steady)
    )
    if early < _NOTABLE_SHARE or late > early / 3:
        return []
    return [f"That is for the steady error; in this run, decay has {early:.0%} of the error."]


def needed_calibrations(entries: Sequence[Mapping[str, Any]]) -> str:
    """Return how many pulses of each kind a lab must calibrate."""
    sites = Counter(entry["sites"][0] for entry in entries if len(entry["sites"]) == 1)
    fused = sum(entry["op"] == FUSED for entry in entries)
    local = f"{sites.total() - fused:,} of rotations"
    local += f" and {fused:,} of fused pulses" if fused else ""
    most = f" (at most {max(sites.values())} on a site)" if sites else ""
    return f"{local}{most}, {len(entries) - sites.total():,} of entanglers"


def _on_logical_circuit(logical: Mapping[str, Any], postselected: bool) -> list[str]:
    error = resolved(logical["logical_error"], *logical["interval_95"])
    if logical["bare_error"] is None:
        sentences = [f"The predicted logical error is {error}."]
    else:
        bare = resolved(logical["bare_error"], *logical["bare_interval_95"])
        sentences = [f"The predicted logical error is {error}, against {bare} with no code."]
        if logical["beats_bare"] is not None and not postselected:
            sentences.append(f"The code {'helps' if logical['beats_bare'] else 'does not help'}.")
    if logical["fault_tolerant"] is False:
        sentences.append("The program is not fault tolerant: one fault can cause a logical error.")
    return sentences


def _on_memory(memory: Mapping[str, Any]) -> list[str]:
    """Return the verdict on a program with rounds: its error, and whether it beats a bare qudit."""
    # Waiting is free if only gates have noise. The code is then compared with the error of a gate,
    # which gives a pseudo-threshold and no break-even point.
    steady, is_free = memory["steady_error_per_round"], "below_pseudo_threshold" in memory
    if max(memory["logical_error"], memory["bare_error"] or 0, steady or 0) < 1e-12:
        return ["There is no logical error."]
    this_run = resolved(memory["logical_error_per_round"], *memory["interval_95"])
    if memory["bare_error"] is None:  # a circuit with no code has nothing to be compared with
        if steady is None and "not_steady" not in memory:
            return [f"The logical error is {this_run} a round. No bare qudit is comparable here."]
        if steady is None:
            return [
                f"In this run the logical error is {this_run} a round.",
                f"Longer runs would give a steady error, but {memory['not_steady']}.",
            ]
        size = resolved(steady, *memory["steady_interval_95"])
        return [f"In a long run the logical error is {size} a round."]
    if steady is not None:
        size, bare = (
            resolved(steady, *memory["steady_interval_95"]),
            memory["steady_bare_error_per_round"],
        )
        clause = f"in a long run its logical error is {size} a round"
    elif "not_steady" in memory:
        clause = f"In this run its logical error is {this_run} a round."
        return [
            clause,
            f"Only longer runs can tell whether the code helps, but {memory['not_steady']}.",
        ]
    elif is_free:
        clause = f"its logical error is {this_run} a round"
        bare = memory["bare_error_per_round"]
    else:
        clause, bare = (
            f"its logical error is {percent(memory['logical_error'])}",
            memory["bare_error"],
        )
    if "kept" in memory:
        return [
            f"With postselection, {clause}.",
            "A bare qudit discards nothing, so that does not show whether the code helps.",
        ]
    basis = f" in the {memory['basis']} basis" if memory["basis"] else ""
    basis += "" if memory["state"] is None else f" for the logical value {memory['state']}"
    if bare <= 1e-12:
        return [f"A bare qudit has no error here{basis}, so no code can beat it; {clause}."]
    if is_free:
        side = {True: "below", False: "above", None: "too close to tell from"}
        return [
            f"The noise is {side[memory['below_pseudo_threshold']]} the code's pseudo-threshold"
            f"{basis}: {clause}, against {percent(bare)} for a gate on each logical qudit. Waiting "
            "is free under this noise, so that does not show whether it would beat a bare qudit."
        ]
    is_narrow = memory.get("margin_is_safe") is False
    answer = {
        True: "In this model the code breaks even" if is_narrow else "The code breaks even",
        False: "The code does not break even",
        None: "It is too close to say whether the code breaks even",
    }
    sentences = [
        f"{answer[memory['breaks_even']]}{basis}: {clause}, against {percent(bare)} for the best "
        "bare qudit over the same time."
    ]
    if steady is not None and memory["round_ns"]:
        early, rounds = memory["early_error_per_round"], memory["steady_rounds"][0]
        loses_early = memory["breaks_even"] and early > bare
        if loses_early or early > _MUCH * steady:
            sentences.append(f"Its first {rounds:,} rounds have more, {percent(early)} a round.")
        if loses_early:
            sentences.append("So a run that short may not beat the bare qudit.")
    if is_narrow:
        sentences += ["The margin is smaller than what the model leaves out.", _REAL_MEMORIES]
    if basis and memory["breaks_even"]:
        sentences.append("One basis shows only some of the errors.")
    return sentences


def steady_advice(memory: Mapping[str, Any]) -> list[str]:
    """Return how to ask for a better steady error, where the default runs fell short."""
    (low, high), advice = memory["steady_interval_95"], []
    # A 95% interval is about 4 standard errors wide, so this asks whether it is twice as wide as a
    # default run aims for.
    if high - low > 8 * USUAL_PRECISION * memory["steady_error_per_round"] > 0:
        advice.append("`--precision` with `--shots` asks for a narrower interval.")
    if not memory["steady_is_settled"]:
        advice.append("A larger `--rounds` lets these runs be longer.")
    return advice


def drift_label(drift: Mapping[str, Any]) -> str:
    """Return the words that say under which drift of gains and frequencies a fidelity was found."""
    khz = drift["frequency_khz"]
    shift = f"{khz:g} kHz" if khz >= 1 else f"{1000 * khz:g} Hz"
    rough = "; rough, since its coherent errors are large" if drift["fidelity"]["rough"] else ""
    return f"with every gain {percent(drift['amplitude'])} and every frequency {shift} high{rough}"


def resolved(value: float, low: float, high: float) -> str:
    """Return a rate of failure as text, given the ends of its interval.

    If too few shots failed to tell the rate from 0, only the upper end is given.
    """
    return f"at most {percent(high)}" if low < high / 100 else percent(value)


def bounded(bounds: Sequence[int] | None) -> str:
    """Return a distance, or its two bounds if they differ."""
    return str(Bounds(*bounds)) if bounds else ""


def percent(value: float) -> str:
    """Return a chance in per cent, or as a power of ten if it is tiny. Below 1e-13 it is 0."""
    return f"{100 * value:.3g}%" if value > 1e-5 else f"{value:.2g}" if value > 1e-13 else "0"


def with_error(value: float, stderr: float) -> str:
    """Return a fidelity as text, with its standard error unless that is 0.

    It has 4 to 9 decimals: enough to show the standard error, or else the distance from 1.
    """
    scale = stderr or (1 - value) / 10
    places = min(9, max(4, 1 - math.floor(math.log10(scale)))) if scale > 1e-13 else 4
    return f"{value:.{places}f}" + (f" ± {stderr:.{places}f}" if stderr else "")


def duration(ns: float) -> str:
    """Return a time in the unit that suits it."""
    return f"{ns:g} ns" if ns < 1e3 else f"{ns / 1e3:.4g} µs" if ns < 1e6 else f"{ns / 1e6:.4g} ms"


def _fused_label(rotations: Sequence[Mapping[str, Any]]) -> str:
    """Name a fused gate as the Fourier gate or its inverse if it is one, up to virtual phases."""
    turns = (gates.rotation(3, tuple(r["levels"]), r["theta"], r["phi"]) for r in rotations)
    matrix = reduce(np.matmul, [turn.matrix for turn in turns][::-1])
    # A 3 x 3 unitary whose entries have equal magnitudes is F or its inverse, up to phases on the
    # rows and columns. Those cancel in the ratio below, which is exp(2 pi i / 3) for F.
    if np.ptp(np.abs(matrix)) < 1e-6:
        is_inverse = (matrix[0, 0] * matrix[1, 1] / (matrix[0, 1] * matrix[1, 0])).imag < 0
        return "fused F†" if is_inverse else "fused F"
    parts = (
        gate_label({"op": "r", "levels": [r["levels"]], "theta": r["theta"]}) for r in rotations
    )
    return f"fused {' '.join(parts)}"


def gate_label(entry: Mapping[str, Any]) -> str:
    """Return a short name for an entry of the report's `gates`."""
    if entry.get("angles"):
        return f"cphase {len(entry['angles'])}x{len(entry['angles'][0])}"
    if entry["op"] == FUSED:
        return _fused_label(entry["rotations"])
    named = entry["op"] not in ENTANGLERS or ENTANGLERS[entry["op"]].on_transitions
    levels = "/".join("".join(map(str, pair)) for pair in entry["levels"]) if named else ""
    return f"{entry['op']}{levels}({entry['theta'] / math.pi:.3g}π)"
