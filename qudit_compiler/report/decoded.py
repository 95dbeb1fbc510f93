"""This module gives the sentences and the plain text of a report on measured shots.

A *part* is a coupler, or one kind of noise on a site. The report lists the parts whose error
differs from the model's. A detection fraction is the share of the shots in which a detector fires.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qudit_compiler.report.summary import percent, resolved
from qudit_compiler.report.text import table
from qudit_compiler.support.errors import printable

PREDICTIONS = "The predicted figures are a model's, and the measured ones are those of the shots."
ONLY_SEEN = "Only errors that the detectors see in this prepared state are counted."
# The text lists at most so many unexplained correlations, and so many names of columns.
_SHOWN_PAIRS, _SHOWN_COLUMNS = 5, 13
_Data = Mapping[str, Any]


def verdict(data: _Data) -> str:
    """Return a few sentences on the logical error, and on where the chip differs from its model."""
    sentences = ["These figures may mislead: see the warning."] if data["warnings"] else []
    if data["logical_error"] is not None:
        sentences.append(_on_logical_error(data))
    if data["kept"] is not None and data["kept"] < 1:
        which = (
            "in which no detector fires" if data["postselected"] else "that pass the verification"
        )
        sentences.append(f"Only the {percent(data['kept'])} of shots {which} count.")
    fires = f"The mean detection fraction is {percent(data['detection_fraction'])}"
    if predicted := data["predicted"]:
        fires += f", against {percent(predicted['detection_fraction'])} predicted"
    sentences.append(f"{fires}.")
    if data["parts"]:
        first = data["parts"][0]
        sentences.append(
            f"What differs most from the model is {part_name(first)}, with about "
            f"{first['factor']:.2g} times its error."
        )
        if first["alike"]:
            sentences.append(f"It could also be {' or '.join(map(part_name, first['alike'][:2]))}.")
    elif data["parts"] is not None:
        sentences.append("No site or coupler stands out from the rest.")
    if count := len(unexplained_pairs(data)):
        sentences.append(f"The model cannot explain {count:,} of the correlations between checks.")
        if data["assumed_order"]:
            sentences.append("The shots have no headings, so check the order of their columns.")
        if data["parts"]:
            sentences.append("Their cause, such as leakage, may be blamed on a part near it.")
    return " ".join(sentences)


def _on_logical_error(data: _Data) -> str:
    sentence = (
        f"The measured logical error is {resolved(data['logical_error'], *data['interval_95'])}"
    )
    predicted = data["predicted"]
    if not predicted or predicted["logical_error"] is None:
        return f"{sentence}."
    size = resolved(predicted["logical_error"], *predicted["interval_95"])
    (low, high), (least, most) = data["interval_95"], predicted["interval_95"]
    relation = "above" if low > most else "below" if high < least else "consistent with"
    return f"{sentence}, which is {relation} the prediction of {size}."


def runs_verdict(data: _Data) -> str:
    """Return the sentences on the error per round of several runs."""
    if not (fit := data["per_round"]):
        return (
            "Fewer than two lengths keep any of the logical state, so there is no error per round."
        )
    if fit["error_per_round"] <= 0:
        return "The logical error does not grow with the rounds, so there is no error per round."
    sentence = f"The measured logical error is {with_interval(fit, 'error_per_round')} a round"
    if predicted := data["predicted_per_round"]:
        sentence += f", against {with_interval(predicted, 'error_per_round')} predicted"
    sentences = [f"{sentence}."]
    if faded := len(data["runs"]) - len(fit["rounds"]):
        sentences.append(
            f"The fit leaves out {faded} of the runs, whose results are nearly random."
        )
    if any(run["warnings"] for run in data["runs"]):
        sentences.insert(0, "These figures may mislead: see the runs' warnings.")
    return " ".join(sentences)


def with_interval(figures: _Data | None, key: str = "logical_error") -> str:
    """Return a rate with its 95% interval, or nothing if there is none."""
    if not figures or figures[key] is None:
        return ""
    value, low, high = (percent(max(x, 0)) for x in (figures[key], *figures["interval_95"]))
    return f"{value} (95%: {low} to {high})"


def part_name(part: _Data) -> str:
    """Return the words for one kind of noise on a site or a coupler."""
    sites = "-".join(map(str, part["sites"]))
    if len(part["sites"]) > 1:
        return f"coupler {sites}"
    return f"site {sites} ({'idling: T1 or T2' if part['kind'] == 'idling' else part['kind']})"


def check_names(data: _Data) -> list[str]:
    """Return the name of each check: its site, and its number if that site has several."""
    shared = {check["site"] for check in data["checks"] if check["number"]}
    return [
        f"{check['site']}.{check['number']}" if check["site"] in shared else str(check["site"])
        for check in data["checks"]
    ]


def unexplained_pairs(data: _Data) -> list[_Data]:
    """Return the correlations for which the model has no cause."""
    return [pair for pair in data["correlations"] if pair["unexplained"]]


def figure_rows(data: _Data) -> list[list[str]]:
    """Return a row for each main quantity, with its name, its measured and its predicted value."""
    both = data, data["predicted"] or {}

    def shares(key: str) -> list[str]:
        return ["" if each.get(key) is None else percent(each[key]) for each in both]

    rows = [["logical error", *map(with_interval, both)]] if data["failures"] is not None else []
    if data["kept"] is not None and data["kept"] < 1:
        rows.append(["shots kept", *shares("kept")])
    rows.append(["detection fraction", *shares("detection_fraction")])
    if any(each.get("leaked_share") for each in both):
        rows.append(["readouts of a leaked level", *shares("leaked_share")])
    return rows


def part_rows(data: _Data) -> list[list[str]]:
    """Return a row for each part whose error differs from the model's.

    A row has the part's name, its error over the model's, the significance in standard errors, and
    up to three other parts that could explain the same data.
    """
    return [
        [
            part_name(part),
            f"{part['factor']:.2g}",
            f"{part['significance']:.0f}",
            ", ".join(map(part_name, part["alike"][:3])),
        ]
        for part in data["parts"] or ()
    ]


def pair_rows(data: _Data, pairs: Sequence[_Data]) -> list[list[str]]:
    """Return a row for each of these correlations.

    A row has the two checks, the rounds between them, and the measured and the predicted value.
    """
    names = check_names(data)
    return [
        [
            " and ".join(names[check] for check in pair["checks"]),
            str(pair["rounds_apart"]),
            *(f"{pair[key]:.1e}" for key in ("measured", "predicted")),
        ]
        for pair in pairs
    ]


def decoding_note(data: _Data) -> str:
    """Return how many shots failed, and how they were decoded."""
    if data["failures"] is None:
        return f"There are {data['shots']:,} shots."
    note = f"{data['failures']:,} of the {data['shots']:,} shots fail"
    note += f", with the decoder: {data['decoder']}." if data["decoder"] else "."
    if data["basis"]:
        note += f" They test the logical value {data['state']} in the {data['basis']} basis."
    if order := data["assumed_order"]:
        shown = order if len(order) <= _SHOWN_COLUMNS else [*order[:6], "...", *order[-6:]]
        note += f" With no headings, the columns were taken as {', '.join(shown)}."
    if data["fitted"]:
        note += " The even shots were decoded with rates fitted to the odd ones, and the reverse."
        note += " The prediction uses no fit." if data["predicted"] else ""
    return note


def run_rows(data: _Data) -> list[list[str]]:
    """Return a row for each run: rounds, shots, measured and predicted logical error, decoder."""
    return [
        [
            *(f"{run[key]:,}" for key in ("rounds", "shots")),
            *map(with_interval, (run, run["predicted"])),
            run["decoder"] or "",
        ]
        for run in data["runs"]
    ]


FIGURE_HEADS = ["", "measured", "predicted"]
PART_HEADS = ["part", "error / model's", "standard errors", "looks like"]
PAIR_HEADS = ["checks on the sites", "rounds apart", "measured", "predicted"]
RUN_HEADS = ["rounds", "shots", "measured", "predicted", "decoder"]


def decoded_text(data: _Data) -> str:
    """Return the report on one run or on several. Of several, it details the longest."""
    lines = [printable(f"Shots of {data['name']} on {data['target']}"), "", data["verdict"], ""]
    if "runs" in data:
        lines += [*table([RUN_HEADS, *run_rows(data)]), ""]
        data = data["runs"][-1]
        lines += [f"In the longest run: {data['verdict']}", ""]
    lines += [line for warning in data["warnings"] for line in (f"Warning: {warning}.", "")]
    lines += [*table([FIGURE_HEADS, *figure_rows(data)]), "", printable(decoding_note(data))]
    if data["parts"] is not None:
        rest = "The rest of the chip" if data["parts"] else "The chip"
        lines += ["", *table([PART_HEADS, *part_rows(data)])] if data["parts"] else []
        lines += [
            "",
            f"{rest} has {data['noise_factor']:.2f} times the model's errors. {ONLY_SEEN}",
        ]
    if pairs := unexplained_pairs(data)[:_SHOWN_PAIRS]:
        lines += ["", "These are the strongest correlations that the model cannot explain:"]
        lines += table([PAIR_HEADS, *pair_rows(data, pairs)])
    if data["predicted"]:
        lines += ["", f"{PREDICTIONS} The model rests on {data['rests_on']}, and leaves out:"]
        lines += [f"  - {item}" for item in data["leaves_out"]]
    return "\n".join(lines)
