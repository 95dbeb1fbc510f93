"""This module draws a few gates close up: their waveforms, and the level populations beneath."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.target import Target
from qudit_compiler.noise.pulses import open_system
from qudit_compiler.pulse.channel import OpenSystem
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.pulse import Pulse, gate_entry, gate_of
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.report.figures.canvas import (
    DASHED,
    FULL_WIDTH,
    INK,
    MUTED,
    RULE,
    SERIES,
    SOLID,
    Sheet,
    joined,
    legend,
    lines,
    time_axis,
    write,
)
from qudit_compiler.report.figures.timeline import port_colors
from qudit_compiler.report.summary import gate_label
from qudit_compiler.simulation.scoring.gates import level_populations, system_for
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.workers import one_thread

_PANELS, _MOST_CURVES = 3, 5  # gates side by side, and states in each
_LEAST_SHOWN = 0.005  # a state whose population stays below this gets no curve
# The rest are in pixels.
_PANEL, _MARGIN = FULL_WIDTH // _PANELS, 40
_WIDTH = _PANEL - _MARGIN - 22
_PULSE, _LEVELS = (46, 110), (150, 290)  # the top and bottom of each plot


def draw_populations(native: NativeProgram, schedule: Schedule, target: Target) -> Sheet:
    """Draw a panel for each representative gate, from an integration of its pulse with no noise."""
    platform, gates = platform_of(target), representative_gates(schedule)
    system, colors = open_system(native, schedule, platform, noise="none"), port_colors(schedule)
    sheet = Sheet(_PANEL * len(gates), _LEVELS[1] + 46)
    for index, gate in enumerate(gates):
        left, pulse = _PANEL * index + _MARGIN, schedule.timetable.pulses[gate]
        gate_system = system_for(gate, system)
        with one_thread():
            times, populations = level_populations(
                pulse, Integrator(platform, gate_system), points=60
            )
        write(sheet, left, 9, _title(gate), weight="bold")
        _draw_pulse(sheet, left, pulse, colors)
        _draw_levels(sheet, left, times, _curves(gate, gate_system, populations))
    return sheet


def representative_gates(schedule: Schedule) -> list[NativeOp]:
    """Return the most used entangler, and then the most used local pulses on different levels."""
    uses = Counter(gate_of(op) for op in schedule.timetable.ops if op.is_pulse)
    first: dict[object, NativeOp] = {}
    for gate, _ in uses.most_common():
        first.setdefault(gate.levels if gate.is_local_pulse else None, gate)
    return sorted(first.values(), key=lambda gate: gate.is_local_pulse)[:_PANELS]


def _title(gate: NativeOp) -> str:
    kind = "sites" if len(gate.sites) > 1 else "site"
    return f"{gate_label(gate_entry(gate))} on {kind} {joined(gate.sites)}"


def _curves(gate: NativeOp, system: OpenSystem, populations: Array) -> dict[str, Array]:
    """Return the populations that matter most. L stands for every level that is not in use."""
    names = [[*map(str, system.levels[site]), "L"] for site in gate.sites]
    peaks = populations.max(0)
    states = sorted(np.ndindex(peaks.shape), key=lambda state: -round(peaks[state], 6))
    curves = {}
    for state in sorted(s for s in states[:_MOST_CURVES] if peaks[s] > _LEAST_SHOWN):
        label = ",".join(labels[level] for labels, level in zip(names, state, strict=True))
        curves[f"|{label}⟩"] = populations[(slice(None), *state)]
    return curves


def _draw_pulse(sheet: Sheet, left: float, pulse: Pulse, colors: Mapping[str, str]) -> None:
    (top, bottom), plays = _PULSE, pulse.plays
    peak = max(np.abs(play.samples).max() for play in plays) or 1
    second = plays[-1].frame if pulse.gate.rotations else None  # of a fused gate's two tones
    for dashed in (False, True):
        paths, shades = [], []
        for play in plays:
            if dashed == (play.frame.sites == pulse.gate.sites[1:] or play.frame == second):
                times = np.r_[0, np.arange(len(play.samples)) + 0.5, len(play.samples)] + play.start
                heights = np.r_[0, np.abs(play.samples), 0] * (bottom - top) / peak
                paths.append(np.c_[left + _WIDTH * times / pulse.duration, bottom - heights])
                shades.append(colors[play.frame.port])
        lines(sheet, paths, shades, 1.2, dashes=DASHED if dashed else SOLID)
    _draw_scale(sheet, left, {bottom: "0", top: f"{peak:.2g}"})
    ports = dict.fromkeys(play.frame.port for play in plays)
    legend(sheet, left, top - 15, [(port, colors[port]) for port in ports])


def _draw_levels(sheet: Sheet, left: float, times: Array, curves: Mapping[str, Array]) -> None:
    (top, bottom), shades = _LEVELS, (INK, *SERIES[3:], MUTED)[: len(curves)]
    xs = left + _WIDTH * times / times[-1]
    _draw_scale(sheet, left, {bottom: "0", (top + bottom) / 2: "0.5", top: "1"})
    lines(
        sheet,
        [np.c_[xs, bottom - (bottom - top) * curve] for curve in curves.values()],
        shades,
        1.8,
    )
    legend(sheet, left, top - 15, list(zip(curves, shades, strict=True)))
    time_axis(sheet, left, _WIDTH, bottom + 4, float(times[-1]))


def _draw_scale(sheet: Sheet, left: float, ticks: Mapping[float, str]) -> None:
    lines(sheet, [[(left, y), (left + _WIDTH, y)] for y in ticks], RULE, 0.6, behind=True)
    for y, label in ticks.items():
        write(sheet, left - 6, y, label, 10.5, MUTED, align="right")
