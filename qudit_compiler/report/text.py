"""This module writes programs, reports and fault checks as plain text."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qudit_compiler.report.summary import (
    DISCLAIMER,
    EDITED,
    bounded,
    drift_label,
    duration,
    gate_label,
    gate_methods,
    has_shares,
    method_text,
    needed_calibrations,
    percent,
    steady_advice,
    with_error,
)
from qudit_compiler.simulation.faults import Fault, FaultCheck
from qudit_compiler.support.errors import printable

_GATES_SHOWN = 8  # a program with more kinds of gate gets their medians
_FAULTS_SHOWN = 20  # failing faults that are listed


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    """Return the lines of a table, with its columns aligned."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _program_rows(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    counts = data["counts"]
    listed = [
        f"{counts[key]:,} {key}"
        for key in ("sites", "entanglers", "rotations", "measurements", "resets")
        if counts[key] or key == "entanglers"
    ]
    if removals := counts.get("leakage_removals"):
        listed.append(f"{removals:,} leakage removals")
    kinds = {"conditional": "conditional_rotations", "echoes": "echo_rotations"}
    special = ", ".join(f"{counts[key]:,} {kind}" for kind, key in kinds.items() if counts[key])
    rows = [("program", ", ".join(listed) + (f" (of the rotations, {special})" if special else ""))]
    rows += [("needs", f"calibrations: {needed_calibrations(data['calibrations'])}")]
    rows += [("method", method_text(data))] if data["method"] else []
    for index, (gate, uses, method, is_tolerant) in enumerate(
        gate_methods(data["logical"]) if "logical" in data else ()
    ):
        caveat = "" if is_tolerant else "; not fault tolerant"
        rows.append(("" if index else "logical gates", f"{uses:,} {gate}: {method}{caveat}"))
    rows += [] if data["duration_ns"] is None else [("duration", duration(data["duration_ns"]))]
    rows.append(("checked", f"by {data['check']['method']}: {data['check']['detail']}"))
    return [*rows, ("schedule", EDITED)] if data["schedule_edited"] else rows


def _title(data: Mapping[str, Any]) -> str:
    return printable(f"{data['name']} on {data['target']}")


def program_text(data: Mapping[str, Any]) -> str:
    """Return what the command `compile` prints."""
    return "\n".join([_title(data), *table(_program_rows(data))])


def report_text(data: Mapping[str, Any]) -> str:
    """Return what the command `verify` prints, from the content of report.json."""
    fidelity = data["fidelity"]
    how = f"engine {fidelity['engine']}" + (
        f", {fidelity['shots']:,} shots" if fidelity["shots"] else ""
    )
    how += f", {fidelity['decoder']}" if "decoder" in fidelity else ""
    rows = [
        (
            "fidelity",
            f"{with_error(fidelity['value'], fidelity['stderr'])}  ({fidelity['kind']}; {how})",
        )
    ]
    if (recovered := fidelity.get("after_ideal_recovery")) and "recovery" not in fidelity["kind"]:
        rows.append(
            ("", f"{with_error(recovered['value'], recovered['stderr'])}  after an ideal recovery")
        )
    if drifted := data.get("drift", {}).get("fidelity"):
        rows.append(
            (
                "drifted",
                f"{with_error(drifted['value'], drifted['stderr'])}  {drift_label(data['drift'])}",
            )
        )
    rows += _memory_rows(data["memory"]) if "memory" in data else []
    if "measured" in data["rests_on"] and data["target_description"]:
        rows.append(("target", data["target_description"]))  # it names the errors that are assumed
    if circuit := bounded(data.get("circuit_distance_bounds")):
        code = bounded(data["code_distance_bounds"])
        rows.append(
            ("distance", f"circuit {circuit}, code {code}" if code else f"circuit {circuit}")
        )
    rows += _program_rows(data)
    if records := data.get("records"):
        likeliest = (
            f"{''.join(f'{v:x}' for v in r['values'])} ({r['probability']:.1%})"
            for r in records["likeliest"][:4]
        )
        rows.append(("records", f"{' '.join(records['keys'])} = {', '.join(likeliest)}"))
    rows += _budget_rows(data.get("budget"), "budget", "worst")
    rows += _budget_rows(
        data.get("memory", {}).get("steady_budget"), "steady budget", "steady worst"
    )
    lines = [_title(data), "", data["verdict"], "", *table(rows), *_gate_lines(data["gates"])]
    return "\n".join(
        [
            *lines,
            "",
            f"{DISCLAIMER} The model leaves out:",
            *(f"  - {item}" for item in data["leaves_out"]),
        ]
    )


def _budget_rows(budget: Mapping[str, Any] | None, *labels: str) -> list[tuple[str, str]]:
    """Return a row of the causes and one of the worst places, with these labels."""
    if budget is None or not has_shares(budget):
        return []
    causes = (f"{c['cause']} {c['share']:.0%}" for c in budget["causes"] if c["share"] >= 0.005)
    worst = (
        f"{kind} " + ", ".join("-".join(map(str, e["sites"])) for e in budget[kind][:3])
        for kind in ("sites", "couplers")
        if budget[kind]
    )
    return list(zip(labels, (", ".join(causes), "; ".join(worst)), strict=True))


def _memory_rows(memory: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the rows for a memory experiment, which keeps a logical state through rounds.

    The steady error is the logical error per round of a long run.
    """

    def line(value: float, interval: Sequence[float], bare: float | None) -> str:
        (low, high), other = interval, "a gate" if "below_pseudo_threshold" in memory else "bare"
        spread = f" (95%: {percent(low)} to {percent(high)})" if low < high else ""
        comparison = "" if bare is None else f", {other} {percent(bare)}"
        return f"logical error {percent(value)}{spread}{comparison}"

    per_round = (
        memory["logical_error_per_round"],
        memory["interval_95"],
        memory["bare_error_per_round"],
    )
    rows = [("a round", line(*per_round))]
    if memory["steady_interval_95"]:
        keys = ("error_per_round", "interval_95", "bare_error_per_round")
        lengths = "; from {} to {} rounds".format(*memory["steady_rounds"])
        lengths += f", engine {memory['steady_engine']}" if memory["steady_engine"] else ""
        lengths += f", {memory['steady_decoder']}" if memory.get("steady_decoder") else ""
        rows.append(("steady", line(*(memory[f"steady_{key}"] for key in keys)) + lengths))
        rows += [("", advice) for advice in steady_advice(memory)]
    if len(states := memory.get("states", ())) > 1:
        errors = (f"{each['state']}: {percent(each['logical_error'])}" for each in states)
        rows.append(("by state", f"logical error of the whole run for {', '.join(errors)}"))
    if memory["detection_fraction"] is not None:
        rows.append(("detectors", f"{percent(memory['detection_fraction'])} fire"))
    return rows


def _gate_lines(gates: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a table of every gate of a small program, or else of each kind's median and worst."""
    rows: list[Sequence[object]] = [
        ("gate", "sites", "length", "fidelity", "leakage", "coherent error")
    ]

    def row(label: str, sites: str, gate: Mapping[str, Any]) -> tuple[str, ...]:
        figures = (
            with_error(gate["fidelity"], 0),
            f"{gate['leakage']:.1e}",
            f"{gate['coherent_error']:.1e}",
        )
        return label, sites, duration(gate["duration_ns"]), *figures

    if len(gates) <= _GATES_SHOWN:
        rows += [row(gate_label(gate), "-".join(map(str, gate["sites"])), gate) for gate in gates]
    else:
        for kind in dict.fromkeys(gate["op"] for gate in gates):
            of_kind = [gate for gate in gates if gate["op"] == kind]
            keys = ("duration_ns", "fidelity", "leakage", "coherent_error")
            worst = min(of_kind, key=lambda gate: gate["fidelity"])
            rows.append(
                row(
                    f"{kind}, median of {len(of_kind)}",
                    "",
                    {key: statistics.median(g[key] for g in of_kind) for key in keys},
                )
            )
            rows.append(
                row(f"worst: {gate_label(worst)}", "-".join(map(str, worst["sites"])), worst)
            )
    return ["", *table(rows)] if gates else []


def faults_text(check: FaultCheck) -> str:
    """Return what the command `faults` prints."""
    failing, count = check.failing, len(check.failing)
    lines = [f"None of the {check.tried:,} single faults causes a logical error."]
    if failing:
        lines = [f"{count:,} of the {check.tried:,} single faults cause a logical error:"]
        lines += _fault_lines(failing[:_FAULTS_SHOWN])
        if count > _FAULTS_SHOWN:
            lines.append(f"  and {count - _FAULTS_SHOWN:,} more, which --json lists")
    if circuit := bounded(check.circuit_distance_bounds):
        code = bounded(check.code_distance_bounds)
        comparison = f", and the code's {code}" if code else ""
        lines += ["", f"The circuit's distance is {circuit}{comparison}."]
        lines += ["It takes all of these faults to change the logical state and trip no detector:"]
        lines += _fault_lines(check.lightest)
    return "\n".join(lines)


def _fault_lines(faults: Sequence[Fault]) -> list[str]:
    rows = [(f.op, f.kind, "-".join(map(str, f.sites)), f.error) for f in faults]
    return table([("after op", "kind", "sites", "error"), *rows])
