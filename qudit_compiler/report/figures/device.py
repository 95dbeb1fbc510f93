"""This module draws a device, with the places of a program's wires and its couplers' errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.device.layout import Positions, positions
from qudit_compiler.device.target import Target
from qudit_compiler.program import Compiled
from qudit_compiler.report.figures.canvas import (
    BLUE,
    DOTTED,
    LETTER,
    MUTED,
    PALE_BLUE,
    RULE,
    RUST,
    SOLID,
    WASH,
    Sheet,
    blend,
    box,
    lines,
    shapes,
    short,
    write,
)
from qudit_compiler.support.arrays import Array

Pair = tuple[int, ...]
# A graph, or a chain of ions, with up to so many sites is drawn whole. Of a larger device, only the
# sites in use and their neighbours are drawn.
_WHOLE_GRAPH, _WHOLE_CHAIN = 49, 9
# At most so many sites are drawn: of a graph, of a chain of ions, and of a device by itself.
_MOST_SITES, _MOST_CHAINED, _MOST_TARGET_SITES = 120, 40, 200
_MOST_ARC_LABELS = 28  # more pairs of ions leave no room for their labels
_HEIGHT = 34  # of a site's box, in pixels
_SHADES = "#f0c3a4", RUST, "#6e2a0c"  # from the least error to the greatest


def draw_target(target: Target) -> Sheet:
    """Draw a device with no program on it. Broken sites get a cross, and broken couplers dots."""
    graph = _coupling_graph(target)
    shown = list(graph)[: _MOST_CHAINED if target.all_pairs else _MOST_TARGET_SITES]
    at: dict[int, tuple[float, float]]
    if target.all_pairs:
        at = {site: (16 + 36 * index, _HEIGHT / 2 + 2) for index, site in enumerate(shown)}
    else:
        places = positions(graph, shown)
        at = {site: (16 + 52 * x, _HEIGHT / 2 + 2 + 44 * y) for site, (x, y) in places.items()}
    right, bottom = map(max, zip(*at.values(), strict=True))
    sheet = Sheet(max(340, right + 16), bottom + _HEIGHT / 2 + 24)
    _draw_graph(sheet, target, graph, at)
    _draw_sites(sheet, at, 0, {}, {site for site in shown if target.sites[site].broken})
    if len(shown) < len(graph):
        note = f"{len(shown)} of the {len(graph):,} sites are shown."
        write(sheet, 2, sheet.height - 12, note, 11, MUTED)
    return sheet


def _coupling_graph(target: Target) -> nx.Graph[int]:
    """Return all sites and the listed couplers, whether they work or not."""
    graph: nx.Graph[int] = nx.empty_graph(len(target.sites))
    graph.add_edges_from(() if target.all_pairs else (c.sites for c in target.couplers))
    return graph


def _draw_graph(sheet: Sheet, target: Target, graph: nx.Graph[int], at: Positions) -> None:
    for works, dashes in ((True, SOLID), (False, DOTTED)):
        edges = [edge for edge in graph.edges(at) if target.graph.has_edge(*edge) == works]
        lines(sheet, [[at[a], at[b]] for a, b in edges if b in at], RULE, 1.2, dashes=dashes)


def draw_device(program: Compiled, gates: Sequence[Mapping[str, Any]]) -> Sheet:
    """Draw where each wire starts and ends. With a report's `gates`, couplers show errors."""
    target, native = program.target, program.native
    graph = _coupling_graph(target)
    shown, held = _shown(graph, native, target.all_pairs), _held(native)
    uses = Counter(tuple(sorted(op.sites)) for op in native.ops if op.is_entangler)
    errors = coupler_errors(gates)
    used = sorted(pair for pair in uses if set(pair) <= set(shown))
    size = max(38, 8 + 11 * LETTER * max((len(held.get(site, "")) for site in shown), default=0))
    if target.all_pairs:
        at, paths = _chain(shown, used, size)
    else:
        at = {
            site: (size / 2 + 2 + x * (size + 44), _HEIGHT / 2 + 2 + y * (_HEIGHT + 36))
            for site, (x, y) in positions(graph, shown).items()
        }
        paths = {pair: np.linspace(at[pair[0]], at[pair[1]], 3) for pair in used}
    right, bottom = map(max, zip(*at.values(), strict=True))
    labelled = not target.all_pairs or len(used) <= _MOST_ARC_LABELS
    notes = ["×n: the number of entanglers on a pair"] if used and labelled and not errors else []
    if len(shown) < len(graph):
        notes.append(f"{len(shown)} of the {len(graph):,} sites are shown.")
    y = bottom + _HEIGHT / 2 + 24
    sheet = Sheet(max(340, right + size / 2 + 2), y - 6 + 18 * (len(notes) + bool(errors)))
    _draw_graph(sheet, target, graph, at)
    _draw_couplers(sheet, paths, uses, errors, labelled)
    _draw_sites(sheet, at, size, held, {s for s in shown if target.sites[s].broken})
    if errors:
        _draw_scale(sheet, y, min(errors.values()), max(errors.values()))
    for row, note in enumerate(notes, bool(errors)):
        write(sheet, 2, y + 18 * row, note, 11, MUTED)
    return sheet


def coupler_errors(gates: Sequence[Mapping[str, Any]]) -> dict[Pair, float]:
    """Return the mean infidelity of each pair's entanglers, weighted by how often each runs."""
    by_pair: dict[Pair, list[Mapping[str, Any]]] = {}
    for gate in gates:
        if len(gate["sites"]) == 2 and gate["uses"]:
            by_pair.setdefault(tuple(sorted(gate["sites"])), []).append(gate)
    return {
        pair: sum(g["uses"] * (1 - g["fidelity"]) for g in on_pair)
        / sum(g["uses"] for g in on_pair)
        for pair, on_pair in by_pair.items()
    }


def _shown(graph: nx.Graph[int], native: NativeProgram, chain: bool) -> list[int]:
    """Return the sites to draw: all of a small device, or those in use and their neighbours."""
    if len(graph) <= (_WHOLE_CHAIN if chain else _WHOLE_GRAPH):
        return list(graph)
    used = sorted(native.levels) or [0]
    around = sorted({other for site in used for other in graph[site]} - set(used))
    return sorted([*used, *around][: _MOST_CHAINED if chain else _MOST_SITES])


def _held(native: NativeProgram) -> dict[int, str]:
    """Return each used site's label: its wire at the start and, if that is another, at the end."""
    first = {wire.start.site: wire.wire.name for wire in native.wires}
    last = {wire.end.site: wire.wire.name for wire in native.wires}
    return {
        site: short(first.get(site, "·"), 12)
        if first.get(site) == last.get(site)
        else "→".join(short(names.get(site, "·"), 7) for names in (first, last))
        for site in native.levels
    }


def _chain(
    shown: Sequence[int], used: Sequence[Pair], size: float
) -> tuple[Positions, dict[Pair, Array]]:
    """Return places in a row, and arcs whose height grows with their span, so that no tops meet."""
    spans = {pair: shown.index(pair[1]) - shown.index(pair[0]) for pair in used}
    rise = min(34, 260 / max(spans.values(), default=1))
    base = 22 + rise * max(spans.values(), default=-0.6)
    pitch = max(size + 6, min(size + 30, 500 / len(shown)))
    at = {site: (size / 2 + 2 + pitch * i, base + _HEIGHT / 2) for i, site in enumerate(shown)}
    turn, paths = np.linspace(0, np.pi, 25), {}
    for pair, span in spans.items():
        xs = at[pair[0]][0] + pitch * span * (1 - np.cos(turn)) / 2
        paths[pair] = np.column_stack([xs, base - (8 + rise * span) * np.sin(turn)])
    return at, paths


def _draw_couplers(
    sheet: Sheet,
    paths: Mapping[Pair, Array],
    uses: Mapping[Pair, int],
    errors: Mapping[Pair, float],
    labelled: bool,
) -> None:
    low, high = min(errors.values(), default=0), max(errors.values(), default=0)
    colors = [
        blend(_SHADES, (errors[pair] - low) / (high - low))
        if pair in errors and high > low
        else RUST
        for pair in paths
    ]
    # A straight coupler has three points, and an arc between ions more. Many arcs get thin lines.
    tangled = len(paths) > 10 and any(len(path) > 3 for path in paths.values())
    lines(sheet, list(paths.values()), colors, 1.4 if tangled else 3.5)
    if not labelled:
        return
    plates = []
    for pair, path in paths.items():
        label = _error(errors[pair]) if pair in errors else f"×{uses[pair]}"
        (x, y), width = path[len(path) // 2], 10.5 * LETTER * len(label) + 2
        if len(path) == 3 and path[0, 1] == path[2, 1]:  # a plate would hide so short a line
            y -= 10
        else:
            plates.append(box(x - width / 2, y, width, 13))
        write(sheet, x, y, label, 10.5, align="center")
    shapes(sheet, plates, "white")


def _draw_sites(
    sheet: Sheet, at: Positions, size: float, held: Mapping[int, str], broken: set[int]
) -> None:
    busy = [box(x - size / 2, y, size, _HEIGHT) for site, (x, y) in at.items() if site in held]
    idle = [box(x - 14, y, 28, 22) for site, (x, y) in at.items() if site not in held]
    shapes(sheet, idle, WASH, RULE)
    shapes(sheet, busy, PALE_BLUE, BLUE)
    for site, (x, y) in at.items():
        number = f"{site}×" if site in broken else str(site)
        write(sheet, x, y - 8 if site in held else y, number, 10, MUTED, align="center")
        if site in held:
            write(sheet, x, y + 6, held[site], 11, align="center")


def _draw_scale(sheet: Sheet, y: float, low: float, high: float) -> None:
    write(sheet, 2, y, "entangler error", 11, MUTED)
    write(sheet, 146, y, _error(low), 11, MUTED, align="right")
    if high > low:
        steps = [box(152 + 10 * step, y, 10.4, 8) for step in range(12)]
        shapes(sheet, steps, [blend(_SHADES, share) for share in np.linspace(0, 1, len(steps))])
        write(sheet, 278, y, _error(high), 11, MUTED)


def _error(value: float) -> str:
    return f"{100 * value:#.2g}%".replace(".%", "%") if 1e-4 <= value < 0.99 else f"{value:.1e}"
