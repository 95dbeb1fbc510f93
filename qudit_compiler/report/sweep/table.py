"""This module writes a sweep as text and as files."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from qudit_compiler.report.summary import percent, resolved, with_error
from qudit_compiler.report.sweep.plot import marks, plot
from qudit_compiler.report.sweep.rows import Row, is_postselected, is_steady, on_gates, rate
from qudit_compiler.report.text import table
from qudit_compiler.support.errors import printable
from qudit_compiler.support.text import inert_cell

FILES = ("sweep.csv", "sweep.png", "sweep.json")


def files(document: Mapping[str, Any]) -> dict[str, bytes]:
    """Return sweep.csv and sweep.png, from the content of sweep.json."""
    text = io.StringIO()
    rows = document["rows"]
    csv.writer(text).writerows(
        [list(map(_cell, rows[0])), *(map(_cell, row.values()) for row in rows)]
    )
    return {"sweep.csv": text.getvalue().encode(), "sweep.png": plot(document)}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return inert_cell(value)
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def sweep_text(document: Mapping[str, Any]) -> str:
    """Return what the command `sweep` prints: the table, and what is read off its curves."""
    names = list(dict.fromkeys(["code", *document["series"], *filter(None, [document["axis"]])]))
    free = all(map(on_gates, document["rows"]))
    heads = ["gate error", "below it"] if free else ["bare", "breaks even"]
    steady = "steady " if all(map(is_steady, document["rows"])) else ""
    extras = _extra_columns(document["rows"])
    lines = [[*names, "fidelity", *extras, f"{steady}error a round", *heads]]
    for row in document["rows"]:
        errors = ["", ""]
        if error := rate(row):
            errors = [resolved(*error[:3]), "" if error.bare is None else percent(error.bare)]
        answer = row["below_pseudo_threshold" if free else "breaks_even"]
        is_compared = errors[1] and on_gates(row) == free and not is_postselected(row)
        yes = "yes, narrowly" if row.get("margin_is_safe") is False else "yes"
        lines.append(
            [
                *(row[name] for name in names),
                with_error(row["fidelity"], row["stderr"]),
                *("" if row[key] is None else with_error(row[key], 0) for key in extras.values()),
                *errors,
                {True: yes, False: "no", None: "unsure" if is_compared else ""}[answer],
            ]
        )
    findings = [
        f"{c['series']} {words} at {c['axis']} = {c['value']:.3g}" for c, words in marks(document)
    ]
    if any(map(is_postselected, document["rows"])):
        findings = [
            "A bare qudit discards nothing, so with postselection there is no break-even point."
        ]
    findings = findings or [
        f"No {'pseudo-threshold' if free else 'break-even point'} lies between these points."
    ]
    if group := document.get("scale_of"):
        findings.append(f"The scale applies only to the noise of the group {group!r}.")
    if any(row.get("margin_is_safe") is False for row in document["rows"]):
        findings.append("A narrow margin is smaller than what the model leaves out.")
    if any(row.get("steady_is_settled") is False for row in document["rows"]):
        findings.append("Some runs were short against T1, so their error may still be building up.")
    findings += [
        f"{c['series']} has its threshold at {c['axis']} = {_with_interval(c)}"
        for c in document["thresholds"]
    ]
    unfound = dict.fromkeys(
        g["series"] for g in document["gains"] if g["axis"] not in (None, "rounds")
    )
    findings += [
        f"{name} shows no threshold between these points"
        for name in unfound
        if name not in [c["series"] for c in document["thresholds"]]
    ]
    gains = [
        [
            g["series"],
            *([g["at"]] if g["axis"] else []),
            "{} to {}".format(*g["distances"]),
            _with_interval(g),
        ]
        for g in document["gains"]
    ]
    head = ["family", *filter(None, [document["axis"]]), "distance", "gain for a step of 2"]
    gain_lines = [*table([head, *gains]), ""] if gains else []
    return "\n".join([*table(lines), "", *gain_lines, *map(printable, findings)])


def _extra_columns(rows: Sequence[Row]) -> dict[str, str]:
    """Return the headings and the keys of the columns that only some sweeps show."""
    columns = {}
    if any(row["after_ideal_recovery"] not in (None, row["fidelity"]) for row in rows):
        columns["after an ideal recovery"] = "after_ideal_recovery"
    if any(row["kept"] is not None for row in rows):
        columns["kept"] = "kept"
    return columns


def _with_interval(entry: Mapping[str, Any]) -> str:
    return "{:.3g} (95%: {:.3g} to {:.3g})".format(entry["value"], *entry["interval_95"])
