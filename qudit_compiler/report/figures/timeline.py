"""This module draws a schedule, with a row for each port and the envelope of each waveform."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.report.figures.canvas import (
    FULL_WIDTH,
    MUTED,
    RULE,
    SERIES,
    WASH,
    Sheet,
    box,
    joined,
    legend,
    lines,
    shapes,
    time_axis,
    write,
)
from qudit_compiler.report.summary import duration
from qudit_compiler.support.arrays import Array

# The figure is cut off at so many events and ports, and an envelope has at most so many points.
_MOST_EVENTS, _MOST_ROWS, _MOST_POINTS = 2000, 120, 48
_LEFT, _TOP, _ROW = 112, 30, 15  # the margins and a row's height, in pixels
_WIDTH = FULL_WIDTH - _LEFT - 16
_GATES = ("rotation", "entangler")  # the kinds of row for gates, if a schedule has no pulses
_PALE = "4d"  # appended to a colour #rrggbb, this gives it an opacity of 0.3
_GREYS = {
    "readout": "#9aa4b1",
    "recooling": "#dde2e8",
    "reset": "#c3cad3",
    "leakage removal": "#b1bcae",
}
_NAMES = {"acquire": "readout", REMOVAL: "leakage removal"}


class _Event(NamedTuple):
    """This is one shape of the figure. Its times count samples."""

    sites: tuple[int, ...]
    port: str
    start: int
    length: int
    envelope: Array | None  # the magnitude of a waveform, or None for any other event
    conditional: bool


def port_colors(schedule: Schedule) -> dict[str, str]:
    """Return a colour for each kind of port.

    The colours go in turn to the drive, to the other ports of one site, and to the ports of two.
    """
    frames = sorted(schedule.frames.values(), key=lambda frame: (len(frame.sites), frame.port))
    ports = dict.fromkeys([DRIVE, *(frame.port for frame in frames)])
    return {port: SERIES[index % len(SERIES)] for index, port in enumerate(ports)}


def draw_timeline(schedule: Schedule) -> Sheet:
    """Draw the schedule. Each kind of port is scaled to its own largest amplitude."""
    (events, end), colors = _events(schedule), port_colors(schedule) | _GREYS
    colors = colors if schedule.has_pulses else dict(zip(_GATES, SERIES, strict=False)) | _GREYS
    order = list(colors)
    every = sorted(
        {event[:2] for event in events},
        key=lambda row: (min(row[0]), len(row[0]), order.index(row[1]), row[0]),
    )
    ys = {row: _TOP + _ROW * (index + 0.5) for index, row in enumerate(every[:_MOST_ROWS])}
    bottom = _TOP + _ROW * len(ys) + 3
    sheet = Sheet(FULL_WIDTH, bottom + 42)
    shaded = sorted({min(sites) for sites, _ in ys})[::2]
    bands = [box(0, y, _LEFT + _WIDTH, _ROW) for row, y in ys.items() if min(row[0]) in shaded]
    shapes(sheet, bands, WASH, WASH, behind=True)
    ticks = time_axis(sheet, _LEFT, _WIDTH, bottom, end * schedule.dt_ns)
    lines(sheet, [[(x, _TOP), (x, bottom)] for x in ticks], RULE, 0.6)
    for (sites, port), y in ys.items():
        write(sheet, 48, y, joined(sites), 10.5, align="right")
        write(sheet, 55, y, port, 10.5, MUTED)
    entries = []
    for port, color in colors.items():
        on_port = [event for event in events if event.port == port and event[:2] in ys]
        peak = max((e.envelope.max() for e in on_port if e.envelope is not None), default=0) or 1
        outlines = [_outline(event, ys[event[:2]], end, peak) for event in on_port]
        shapes(sheet, outlines, [color + _PALE if e.conditional else color for e in on_port])
        entries += [(port, color)] if on_port else []
    if any(event.conditional for event in events):
        entries.append(("pale: only for some records", RULE))
    legend(sheet, _LEFT, 12, entries)
    if notes := _notes(schedule, end, every):
        write(sheet, FULL_WIDTH - 16, bottom + 31, f"Shown: {notes}.", 11, align="right")
    return sheet


def _events(schedule: Schedule) -> tuple[list[_Event], int]:
    """Return the first events, and the time in samples up to which none is missing.

    The list is cut off at about `_MOST_EVENTS`, since more could not be told apart.
    """
    envelopes = {name: np.abs(samples) for name, samples in schedule.waveforms.items()}
    events: list[_Event] = []
    for step in schedule.instructions:
        if len(events) >= _MOST_EVENTS and step.start:
            return [event for event in events if event.start < step.start], step.start
        timing = step.start, step.duration
        if step.op == "play":
            frame, envelope = schedule.frames[step.frame], envelopes[step.waveform]
            events.append(_Event(frame.sites, frame.port, *timing, envelope, bool(step.when)))
        elif step.sites and step.duration:
            port = _GATES[len(step.sites) - 1] if step.gate else _NAMES.get(step.op, step.op)
            events.append(_Event(step.sites, port, *timing, None, bool(step.when)))
        if step.recooling:
            timing = step.end, step.recooling
            events.append(_Event(step.sites, "recooling", *timing, None, bool(step.when)))
    return events, schedule.duration


def _outline(event: _Event, y: float, end: int, peak: float) -> Array:
    """Return an event's shape. A waveform thinner than a few pixels becomes a visible bar."""
    length = min(event.length, end - event.start)
    left, width = _LEFT + _WIDTH * event.start / end, max(0.8, _WIDTH * length / end)
    if event.envelope is None:
        return np.array(box(left, y, width, _ROW - 6))
    envelope, base = event.envelope[:length] * (_ROW - 2) / peak, y + _ROW / 2 - 1
    if width < 3:
        return np.array(box(left, base - envelope.max() / 2, width, envelope.max()))
    points = min(length, _MOST_POINTS, int(width) + 2)
    shares = (np.arange(points) + 0.5) / points
    heights = envelope[(shares * length).astype(int)]
    return np.column_stack([left + width * np.r_[0, shares, 1], base - np.r_[0, heights, 0]])


def _notes(schedule: Schedule, end: int, rows: Sequence[object]) -> str:
    times = (duration(samples * schedule.dt_ns) for samples in (end, schedule.duration))
    notes = ["the first " + " of ".join(times)] if end < schedule.duration else []
    notes += [f"{_MOST_ROWS} of {len(rows):,} ports"] if len(rows) > _MOST_ROWS else []
    return ", and ".join(notes)
