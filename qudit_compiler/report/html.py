"""This module fills the HTML templates, for report.html and for what a notebook shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import jinja2

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.codes.analysis import operator_fields, syndrome_table
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.device.target import Target
from qudit_compiler.program import Compiled
from qudit_compiler.report import decoded, summary
from qudit_compiler.report.descriptions import (
    amplitude_lines,
    code_facts,
    operator_groups,
    parameters,
    target_facts,
)
from qudit_compiler.report.figures import NAMES, detection, draw, unsupported_reason
from qudit_compiler.report.figures.budget import draw_budget
from qudit_compiler.report.figures.canvas import joined, raised
from qudit_compiler.report.figures.circuit import draw_source
from qudit_compiler.report.figures.device import draw_target
from qudit_compiler.report.figures.svg import Svg, inline_svg
from qudit_compiler.report.summary import has_shares
from qudit_compiler.support.errors import printable

# The tables of a page are cut off at so many gates, qudits, and kinds of error on one qudit.
_MOST_GATES, _MOST_QUDITS, _MOST_ERROR_KINDS = 300, 30, 24
_MOST_DIGITS = 10  # a syndrome with more digits is written as the checks that it trips
# The syndrome table gets corrections only if n d^2, about the number of single errors, is at most
# this.
_MOST_DECODED = 4000
_OF_THE_RUN = "budget", "device"  # the other figures depend on the program alone
# These are the figures that each program already has, since a page may be begun early.
_drawn = WeakKeyDictionary[Compiled, dict[str, Svg | None]]()


def prepare_page(program: Compiled) -> None:
    """Do the part of `report_page` that needs no results."""
    _figures([name for name in NAMES if name not in _OF_THE_RUN], program, {})
    for template in ("page", "report", "parts"):
        _environment().get_template(f"{template}.html")


def report_page(program: Compiled, data: Mapping[str, Any]) -> str:
    """Return report.html. It needs no network and no script, and one run gives the same bytes."""
    return _render("page", content="report.html", **_report(program, data))


def report_fragment(program: Compiled, data: Mapping[str, Any]) -> str:
    """Return the content of report.html, for a notebook."""
    return _render("report", **_report(program, data))


def decoded_page(data: Mapping[str, Any]) -> str:
    """Return the page on measured shots."""
    return _render("page", content="decoded.html", **_decoded(data))


def decoded_fragment(data: Mapping[str, Any]) -> str:
    """Return the content of the page on measured shots, for a notebook."""
    return _render("decoded", **_decoded(data))


def _decoded(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of the page. Of several runs, it details the longest."""
    run = data["runs"][-1] if "runs" in data else data
    spans = sorted({pair["rounds_apart"] for pair in run["correlations"]} | {0})
    return {
        "data": data,
        "run": run,
        "words": decoded,
        "lengths": inline_svg(detection.draw_lengths(data)) if "runs" in data else None,
        "rounds": inline_svg(detection.draw_rounds(run)),
        "chip": inline_svg(detection.draw_chip(run)),
        "pairs": [inline_svg(detection.draw_pairs(run, span)) for span in spans],
    }


def program_fragment(program: Compiled) -> str:
    """Return a program's facts, placement, circuit and schedule, for a notebook."""
    figures = _figures(("device", "circuit", "timeline"), program, {})
    data, has_pulses = summary.program_summary(program), _has_pulses(program)
    return _render("program", data=data, figures=figures, has_pulses=has_pulses)


def circuit_fragment(circuit: Circuit, title: str, note: str = "") -> str:
    """Return a circuit's drawing, for a notebook."""
    return _render("circuit", title=title, note=note, figure=inline_svg(draw_source(circuit)))


def target_fragment(target: Target) -> str:
    """Return a target's main facts and its coupling graph, for a notebook."""
    fields = {"name": target.name, "description": target.description}
    figure = inline_svg(draw_target(target))
    return _render("target", **fields, facts=target_facts(target), figure=figure)


def _has_pulses(program: Compiled) -> bool:
    return bool(program.schedule and program.schedule.has_pulses)


def code_fragment(data: Mapping[str, Any]) -> str:
    """Return a code's description for a notebook, from what `Code.describe` gives."""
    fields = {"data": data, "parameters": parameters(data), "facts": code_facts(data)}
    if data["stabilizers"] is None:
        return _render("code", **fields, codewords=amplitude_lines(data))
    grid = _syndrome_grid(data["syndromes"], data["n"], data["dimension"])
    return _render("code", **fields, codewords=None, operators=_operators(data), grid=grid)


def _report(program: Compiled, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of the report's template."""
    gates, code = data["gates"], program.code
    if len(gates) > _MOST_GATES:
        gates = sorted(gates, key=lambda gate: gate["fidelity"])[:_MOST_GATES]
    return {
        "data": data,
        "has_pulses": _has_pulses(program),
        "description": program.target.description,
        "figures": _figures(NAMES, program, data),
        "steady_budget": _steady_budget(data),
        "no_budget": unsupported_reason("budget", program, data),
        "gates": gates,
        "operators": code and _operators(operator_fields(code)),
        "grid": code
        and _syndrome_grid(
            syndrome_table(code, _MOST_QUDITS, code.n * code.d**2 <= _MOST_DECODED), code.n, code.d
        ),
    }


def _steady_budget(data: Mapping[str, Any]) -> Svg | None:
    budget = data.get("memory", {}).get("steady_budget")
    return inline_svg(draw_budget(budget, "a round")) if has_shares(budget) else None


def _figures(names: Sequence[str], program: Compiled, data: Mapping[str, Any]) -> dict[str, Any]:
    """Return each figure by its name, or None for one that the program cannot have.

    The figures that depend on the program alone are drawn once and kept.
    """
    drawn = _drawn.setdefault(program, {})
    for name in set(names) - drawn.keys() - set(_OF_THE_RUN):
        drawn[name] = _figure(name, program, {})
    return {name: drawn[name] if name in drawn else _figure(name, program, data) for name in names}


def _figure(name: str, program: Compiled, data: Mapping[str, Any]) -> Svg | None:
    return (
        None if unsupported_reason(name, program, data) else inline_svg(draw(name, program, data))
    )


def _syndrome_grid(entries: Sequence[Mapping[str, Any]], n: int, d: int) -> dict[str, Any]:
    """Return the syndrome table with a row for each qudit and a column for each kind of error.

    A cell names the correction only if that is not the inverse of its error.
    """
    kinds, one = d * d - 1, single_errors(d, 1)
    inverses = Paulis.of(d, -one.xz).strings(phases=False)[:_MOST_ERROR_KINDS]
    rows: list[list[tuple[str, str]]] = []
    for qudit in range(min(n, _MOST_QUDITS)):
        rows.append([])
        for entry, inverse in zip(entries[qudit * kinds :], inverses, strict=False):
            correction = entry["correction"] and _sparse(entry["correction"])
            plain = correction in (None, f"{raised(inverse)} q{qudit}")
            rows[-1].append((_digits(entry["syndrome"]), "" if plain else correction or "nothing"))
    return {
        "errors": [raised(error) for error in one.strings(phases=False)[:_MOST_ERROR_KINDS]],
        "rows": rows,
        "total": n * kinds,
        "corrected": entries[0]["correction"] is not None,
    }


def _digits(syndrome: Sequence[int]) -> str:
    """Return a syndrome as its digits or, if it is long, as the checks that it trips."""
    if len(syndrome) <= _MOST_DIGITS:
        return "".join(f"{digit:x}" for digit in syndrome)
    tripped = [f"s{check}={digit}" for check, digit in enumerate(syndrome) if digit]
    ellipsis = " …" if len(tripped) > _MOST_DIGITS else ""
    return " ".join(tripped[:_MOST_DIGITS]) + ellipsis or "0"


def _sparse(pauli: str) -> str:
    """Return a Pauli string with only the qudits that it acts on."""
    tokens = enumerate(pauli.split())
    return ", ".join(f"{raised(token)} q{qudit}" for qudit, token in tokens if token != "I")


def _operators(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the generators and the logical operators, each with its name, phase and factors."""
    rows = []
    for label, paulis in operator_groups(fields).items():
        label = f"logical {label}" if label in ("X", "Z") else label
        for index, pauli in enumerate(paulis[:_MOST_QUDITS]):
            tokens = raised(pauli).replace("-", "− ").split()
            phase = tokens.pop(0) if tokens[0][0] in "−w" else ""
            rows.append((f"{label}{index}", phase, tokens[:_MOST_QUDITS]))
    return {"rows": rows, "n": len(tokens), "shown": min(len(tokens), _MOST_QUDITS)}


def _render(template: str, **fields: Any) -> str:
    return _environment().get_template(f"{template}.html").render(fields)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_plain,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "disclaimer": summary.DISCLAIMER,
        "edited": summary.EDITED,
        "with_error": summary.with_error,
    }
    environment.filters |= {
        "bounded": summary.bounded,
        "method_text": summary.method_text,
        "needed_calibrations": summary.needed_calibrations,
        "percent": summary.percent,
        "duration": summary.duration,
        "drift_label": summary.drift_label,
        "gate_label": summary.gate_label,
        "gate_methods": summary.gate_methods,
        "joined": joined,
        "number": "{:,}".format,
        "small": lambda value: f"{value:.1e}" if value > 1e-12 else "0",
    }
    return environment


def _plain(value: object) -> object:
    """Return a value for a template, with any plain string made printable.

    HTML escaping leaves control characters and lone surrogates, which no page should hold.
    """
    return printable(value) if type(value) is str else value
