"""This package draws the report's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qudit_compiler.program import Compiled
from qudit_compiler.report.figures.budget import draw_budget
from qudit_compiler.report.figures.canvas import Sheet
from qudit_compiler.report.figures.circuit import draw_circuit
from qudit_compiler.report.figures.device import draw_device
from qudit_compiler.report.figures.populations import draw_populations
from qudit_compiler.report.figures.timeline import draw_timeline
from qudit_compiler.report.summary import has_shares
from qudit_compiler.support.errors import InputError, one_of

NAMES = ("budget", "device", "circuit", "timeline", "populations")


def draw(name: str, program: Compiled, data: Mapping[str, Any] | None) -> Sheet:
    """Draw one of `NAMES`. `data` is the content of report.json, for a verified program."""
    name, data = one_of("figure", name, NAMES), data or {}
    if cause := unsupported_reason(name, program, data):
        raise InputError(f"there is no figure {name!r}: {cause}")
    if name == "budget":
        return draw_budget(data["budget"])
    if name == "device":
        return draw_device(program, data.get("gates", []))
    if name == "circuit":
        return draw_circuit(program.native)
    assert program.schedule
    if name == "timeline":
        return draw_timeline(program.schedule)
    return draw_populations(program.native, program.schedule, program.target)


def unsupported_reason(name: str, program: Compiled, data: Mapping[str, Any]) -> str | None:
    """Return why the program cannot have the figure of this name, or None if it can."""
    schedule = program.schedule
    if name == "budget" and "budget" not in data:
        return "the run made no budget" if data else "the program has not been verified"
    if name == "budget" and not has_shares(data["budget"]):
        return "the simulation found no error to share out"
    if name == "timeline" and not (schedule and any(s.duration for s in schedule.instructions)):
        return "the program has no pulses"
    if name == "populations" and not (schedule and schedule.timetable.pulses):
        return "the program has no pulses"
    return None
