"""This module draws a few gates close up: their waveforms, and the level populations beneath.

The upper plot of a panel has the magnitude of each complex envelope, as a share of its port's full
scale. The lower plot has the populations of the basis states during the pulse, with no noise.

A rotation starts in the upper level of its transition, and a Mølmer–Sørensen gate with each ion in
the lower level of its transition. Any other gate starts with each site in the second of its working
levels, which is usually level 1.
"""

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
# A state whose population never exceeds this gets no curve.
_LEAST_SHOWN = 0.005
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
        # A pulse that shelves an ion drives a level outside its working ones, which is added here.
        gate_system = system_for(gate, system)
        # With one BLAS thread, the last bits do not depend on the number of cores. The pulse is
        # sampled at its start, and at the ends of up to 60 steps of about equal length.
        with one_thread():
            times, populations = level_populations(
                pulse, Integrator(platform, gate_system), points=60
            )
        write(sheet, left, 9, _title(gate), weight="bold")
        _draw_pulse(sheet, left, pulse, colors)
        _draw_levels(sheet, left, times, _curves(gate, gate_system, populations))
    return sheet


def representative_gates(schedule: Schedule) -> list[NativeOp]:
    """Return the gates to draw, which are at most `_PANELS`.

    The most used entangler comes first, if there is one. Then comes the most used local pulse for
    each set of levels, in the order of their uses. Ops that differ only in their phase or their
    condition count as one gate.
    """
    uses = Counter(gate_of(op) for op in schedule.timetable.ops if op.is_pulse)
    first: dict[object, NativeOp] = {}
    for gate, _ in uses.most_common():
        # All entanglers share the key None, so that only the most used one stays.
        first.setdefault(gate.levels if gate.is_local_pulse else None, gate)
    return sorted(first.values(), key=lambda gate: gate.is_local_pulse)[:_PANELS]


def _title(gate: NativeOp) -> str:
    kind = "sites" if len(gate.sites) > 1 else "site"
    return f"{gate_label(gate_entry(gate))} on {kind} {joined(gate.sites)}"


def _curves(gate: NativeOp, system: OpenSystem, populations: Array) -> dict[str, Array]:
    """Return the population over time of the basis states with the highest peaks, by their labels.

    `populations` has an axis for the time, and one for each site. In a label, L stands for leakage
    out of the site's working levels.
    """
    names = [[*map(str, system.levels[site]), "L"] for site in gate.sites]
    peaks = populations.max(0)
    # Rounding makes peaks that differ only by numerical noise tie, so that the lower state wins.
    states = sorted(np.ndindex(peaks.shape), key=lambda state: -round(peaks[state], 6))
    curves = {}
    for state in sorted(s for s in states[:_MOST_CURVES] if peaks[s] > _LEAST_SHOWN):
        label = ",".join(labels[level] for labels, level in zip(names, state, strict=True))
        curves[f"|{label}⟩"] = populations[(slice(None), *state)]
    return curves


def _draw_pulse(sheet: Sheet, left: float, pulse: Pulse, colors: Mapping[str, str]) -> None:
    """Draw the magnitude of each play, which is one waveform on one control frame."""
    (top, bottom), plays = _PULSE, pulse.plays
    peak = max(np.abs(play.samples).max() for play in plays) or 1
    # Curves on one kind of port have the same colour, so dashes tell them apart. The plays on an
    # entangler's second site are dashed. So is the second of the two drive frequencies of a fused
    # gate, which is several rotations in one pulse.
    second = plays[-1].frame if pulse.gate.rotations else None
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
    # The first three colours of `SERIES` are left to the ports in the plot above.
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
