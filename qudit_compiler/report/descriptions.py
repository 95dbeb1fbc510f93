"""This module describes codes, targets and imports in plain text, for the command line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import networkx as nx

from qudit_compiler.codes.analysis import amplitude_text
from qudit_compiler.device.target import Target
from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.registry import lacking_for_pulses, platform_of
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.report.cross_kerr import coupling_fields, coupling_lines
from qudit_compiler.report.text import table
from qudit_compiler.report.tones import tone_lines, tone_table
from qudit_compiler.support.errors import printable

# A code with more kets, single errors or qudits has its codewords or syndromes only in --json.
_MOST_KETS, _MOST_ERRORS, _MOST_QUDITS = 256, 250, 30


def parameters(data: Mapping[str, Any]) -> str:
    """Return [[n, k, distance]], or ((n, codewords)) for a code with no stabilizers."""
    if data["stabilizers"] is None:
        return f"(({data['n']}, {data['logical_dimension']}))"
    return f"[[{data['n']}, {data['k']}, {_bounded(data, 'any')}]]"


def _bounded(data: Mapping[str, Any], kind: str) -> str:
    """Return the distance against one kind of error, or its bounds if it is not exact."""
    lower, upper = data["distance_bounds"][kind]
    return str(lower) if lower == upper else f"{lower} to {upper}"


def code_facts(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the labels and the texts that head a code's description."""
    facts = [] if data["stabilizers"] is None else _stabilizer_facts(data)
    if data.get("gauge_qudits"):
        facts.append(("gauge qudits", f"{data['gauge_qudits']}; the distance is the dressed one"))
    if "error_spaces" in data:
        lost = 1 - data["least_recovered"]
        outcome = "corrects them all" if lost < 1e-9 else f"loses up to the share {lost:.3g} of one"
        spaces = data["error_spaces"]
        facts.append(
            ("recovery", f"has {spaces} spaces for the code's listed errors, and {outcome}")
        )
    if result := data.get("knill_laflamme"):
        pair = " and ".join(
            "no error" if i is None else f"error {i + 1}" for i in result["pair"] or ()
        )
        failure = f"they fail for {pair}, by {result['violation']:.3g}"
        verdict = "they hold, so the set can be corrected" if result["correctable"] else failure
        facts.append(("Knill-Laflamme conditions:", verdict))
    return facts


def _stabilizer_facts(data: Mapping[str, Any]) -> list[tuple[str, str]]:
    hamming, singleton = data["hamming_bound"], data["singleton_bound"]
    exact = all(lower == upper for lower, upper in data["distance_bounds"].values())
    note = "" if exact else " (bounds: the exact search would take too long)"
    # This percentage is rounded down to one decimal, so that only a perfect code shows 100.
    fill = hamming["errors"] * 1000 // hamming["syndromes"] / 10
    return [
        (
            "distance",
            f"{_bounded(data, 'any')}; against X alone {_bounded(data, 'x')}, against "
            f"Z alone {_bounded(data, 'z')}{note}",
        ),
        ("CSS", "yes" if data["css"] else "no"),
        ("degenerate", {True: "yes", False: "no", None: "not settled"}[data["degenerate"]]),
        (
            "Hamming bound",
            f"correctable errors fill {fill:g}% of the syndromes"
            + (": a perfect code" if hamming["errors"] == hamming["syndromes"] else ""),
        ),
        (
            "Singleton bound",
            f"2 (distance - 1) = {singleton['needed']} of n - k = {singleton['checks']}"
            + (": met" if singleton["needed"] == singleton["checks"] else ""),
        ),
    ]


def code_text(data: Mapping[str, Any]) -> str:
    """Return what the command `code` prints, from what `Code.describe` gives."""
    d = data["dimension"]
    lines = [
        f"{printable(data['name'])}: {parameters(data)} in dimension {d}",
        *table(code_facts(data)),
    ]
    if data["stabilizers"] is None:
        lines += ["", "Codewords", *amplitude_lines(data)]
    else:
        lines += _stabilizer_lines(data)
    for title, drawing in data["circuits"].items():
        lines += ["", f"The circuit `{title}`", drawing]
    return "\n".join(lines)


def amplitude_lines(data: Mapping[str, Any]) -> list[str]:
    """Return the codewords of a code with no stabilizers, each as a sum of kets."""
    if sum(map(len, data["amplitudes"])) > _MOST_KETS:
        return ["  too long to print; --json lists them"]
    sums = (
        (
            f"{amplitude_text(complex(*value), data['dimension'])}|{ket}>"
            for ket, value in word.items()
        )
        for word in data["amplitudes"]
    )
    return [f"  |{j}> = {' + '.join(terms)}".replace("+ -", "- ") for j, terms in enumerate(sums)]


def operator_groups(data: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return a code's operators by their label. Those that a round measures are named s."""
    if data["gauge"]:
        checks = {"stabilizer ": data["stabilizers"], "gauge s": data["gauge"]}
    else:
        checks = {"s": data["stabilizers"]}
    return checks | {"X": data["logical_x"], "Z": data["logical_z"]}


def _stabilizer_lines(data: Mapping[str, Any]) -> list[str]:
    d = data["dimension"]
    named = [
        (f"{label}{index}", *_cells(text))
        for label, texts in operator_groups(data).items()
        for index, text in enumerate(texts)
    ]
    lines = ["", "Generators and logical operators", *table(named)]
    if data["confused"]:
        lines += ["", "Errors that it confuses, since they share a syndrome and act differently"]
        lines += table((first, "looks like", second) for second, first in data["confused"][:20])
    lines += ["", "Codewords, not normalised" + (f", with w = exp(2πi/{d})" if d > 2 else "")]
    if data["codewords"] and sum(map(len, data["codewords"])) <= _MOST_KETS:
        lines += [
            line
            for index, word in enumerate(data["codewords"])
            for line in _ket_lines(index, word, d)
        ]
    else:
        lines.append("  too long to print" + ("; --json lists them" if data["codewords"] else ""))
    lines += ["", "Syndromes"]
    if len(data["syndromes"]) <= _MOST_ERRORS and data["n"] <= _MOST_QUDITS:
        rows = (
            (e["error"], "".join(f"{s:x}" for s in e["syndrome"]), e["correction"])
            for e in data["syndromes"]
        )
        lines += table([("error", "syndrome", "correction"), *rows])
    else:
        lines.append("  too many to print; --json lists them")
    return lines


def _cells(pauli: str) -> list[str]:
    """Return a Pauli string as the cells of a table: its phase, and then one for each qudit."""
    # A phase begins with "-" or "w". A string with none gets an empty first cell.
    tokens = pauli.replace("-", "- ").split()
    return tokens if tokens[0][0] in "-w" else ["", *tokens]


def _ket_lines(index: int, word: Mapping[str, float], d: int) -> list[str]:
    """Return a stabilizer codeword as a sum of kets, from each ket's power of w."""
    terms = [
        ("- " if 2 * power == d else "+ " if power == 0 else f"+ w^{power:g}".removesuffix("^1"))
        + f"|{state}>"
        for state, power in word.items()
    ]
    lead, each = f"  |{index}> = ", max(1, 90 // (max(map(len, terms)) + 1))
    return [
        (" " * len(lead) if start else lead) + " ".join(terms[start : start + each])
        for start in range(0, len(terms), each)
    ]


def target_summary(target: Target) -> dict[str, Any]:
    """Return the fields of `target --json`."""
    lacking = lacking_for_pulses(target)
    of_platform = coupling_fields(target) if isinstance(target, TransmonTarget) else {}
    of_platform |= {"tones": tone_table(target)} if isinstance(target, IonTarget) else {}
    return {
        "name": target.name,
        "description": target.description,
        "platform": target.platform,
        "entangler": target.entangler,
        "sites": len(target.sites),
        "working_sites": len(target.graph),
        "working_pairs": target.graph.number_of_edges(),
        "levels": sorted({site.levels for site in target.sites}),
        "pulses": lacking is None and platform_of(target).has_pulses,
        "lacking": lacking,
    } | of_platform


def target_facts(target: Target) -> list[tuple[str, str]]:
    """Return the labels and the texts that head a target's description."""
    summary = target_summary(target)
    rows = [
        ("platform", f"{target.platform}, with the entangler {target.entangler}"),
        (
            "sites",
            f"{summary['working_sites']} of {summary['sites']} work, with "
            f"{' or '.join(map(str, summary['levels']))} levels",
        ),
        ("pairs", f"{summary['working_pairs']} are coupled"),
        (
            "pulses",
            summary["lacking"]
            or (
                "all the physical fields are there"
                if summary["pulses"]
                else "none: gates have their measured lengths and errors"
            ),
        ),
    ]
    if isinstance(target, PulsedTarget) and summary["pulses"]:
        grid = f"in steps of {target.granularity}, and at least {target.min_samples} a waveform"
        rows.append(("samples", f"of {target.dt_ns:g} ns, {grid}"))
        rows.append(("feedback", f"{target.feedback_ns:g} ns"))
        if names := [f"{ours} is {theirs}" for ours, theirs in target.port_names.items()]:
            rows.append(("ports", ", ".join(names)))
    return rows


def target_text(target: Target) -> str:
    """Return what the command `target` prints."""
    summary = target_summary(target)
    return "\n".join(
        [
            printable(f"{target.name}: {target.description}".removesuffix(": ")),
            *table(target_facts(target)),
            "",
            *_drawing(target),
            *tone_lines(summary.get("tones", [])),
            *coupling_lines(summary),
        ]
    )


def import_text(data: Mapping[str, Any], file: str) -> str:
    """Return what the command `import-target` prints."""
    lines = [f"{data['name']}: {data['working_sites']} of {data['sites']} sites can be used."]
    lines += [f"But {data['lacking']}."] if data["lacking"] else []
    for key in ("found", "notes", "assumed", "broken"):
        lines += [f"{key.title()}:", *(f"  - {line}" for line in data[key])] if data[key] else []
    return "\n".join(map(printable, [*lines, f"Written to {file}."]))


def _drawing(target: Target) -> list[str]:
    """Draw a lattice if the sites are numbered row by row, and else list each site's neighbours.

    An x stands for a site that cannot be used.
    """
    graph, count = target.graph, len(target.sites)
    names = [f"{site if site in graph else 'x':^{len(str(count))}}" for site in range(count)]
    if target.all_pairs:
        missing = [f"{a}-{b}" for a, b in nx.non_edges(graph)]
        return [
            "  " + "  ".join(names),
            "  every pair is coupled" + (f", but for {', '.join(missing)}" if missing else ""),
        ]
    # In a lattice, coupled sites differ by 1 or by the length of a row, and no coupler joins the
    # end of one row to the start of the next. Rows of more than 24 sites are too wide to print.
    steps = {abs(a - b) for a, b in (coupler.sites for coupler in target.couplers)}
    width = max(steps - {1}, default=count)
    if (
        not steps <= {1, width}
        or width > 24
        or any(graph.has_edge(s - 1, s) for s in range(width, count, width))
    ):
        return table((site, "-", " ".join(map(str, sorted(graph[site])))) for site in sorted(graph))
    lines = []
    for row in (range(start, min(start + width, count)) for start in range(0, count, width)):
        lines.append(
            "".join(names[s] + (" ── " if graph.has_edge(s, s + 1) else "    ") for s in row)
        )
        lines.append(
            "".join(
                f"{'│' if graph.has_edge(s, s + width) else '':<{len(names[s]) + 4}}" for s in row
            )
        )
    return ["  " + line.rstrip() for line in lines[:-1]]
