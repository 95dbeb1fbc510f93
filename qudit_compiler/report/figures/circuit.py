"""This module draws a circuit, with a row for each site or wire, folded to the page's width.

A *fold* is one strip of all the rows. The circuit goes on in the next fold, as text does in the
next line.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.naming import gate_name
from qudit_compiler.circuit.native import NativeProgram, logical_ops
from qudit_compiler.circuit.op import REMOVAL, Op
from qudit_compiler.report.figures.canvas import (
    BLUE,
    FULL_WIDTH,
    INK,
    LETTER,
    MUTED,
    PALE_BLUE,
    PALE_RUST,
    RULE,
    RUST,
    WASH,
    Sheet,
    box,
    lines,
    raised,
    shapes,
    short,
    write,
)
from qudit_compiler.report.summary import duration

# A larger circuit is cut off at so many sites, rows of all its folds together, and boxes.
_MOST_SITES, _MOST_ROWS, _MOST_MARKS = 60, 56, 700
_ROW, _GAP, _FONT = 25, 3, 10  # in pixels: a row's height, the gap between boxes, and the text
# These are the fill and the edge of each kind of box, and the outline of a control's dot.
_COLORS = {"gate": (PALE_BLUE, BLUE), "if": (PALE_RUST, RUST), "other": (WASH, MUTED)}
_DOT = 3.2 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(10) * np.pi / 5])


@dataclass
class _Mark:
    """A mark is one box: an op, or a run of `count` conditional ops on one row."""

    op: Op
    count: int = 1

    @property
    def labels(self) -> list[str]:
        """Return a label for each of its rows. An empty one is drawn as a dot."""
        op = self.op
        if self.count > 1:
            return [f"if ×{self.count}"]
        if op.gate is None:
            names = {"measure": f"M {short(op.key, 8)}", "delay": duration(op.duration_ns)}
            # LRU is the usual abbreviation of leakage reduction unit.
            names[REMOVAL] = "LRU"
            return [names.get(op.kind, "|0⟩")] * len(op.wires)
        name = short(raised(gate_name(op.gate)), 16)
        if len(op.wires) == 2 and name.startswith(("CZ", "CSUM")):
            return ["", "" if name == "CZ" else name.replace("CSUM", "X").replace("CZ", "Z")]
        return [name] * len(op.wires)

    @property
    def width(self) -> float:
        """Return the width of its widest box, in pixels."""
        return max(map(_width, self.labels))


def draw_circuit(native: NativeProgram) -> Sheet:
    """Draw the routed circuit of a program, with the names of the wires at both ends."""
    sites = sorted(native.levels)
    ops = logical_ops(native, {site: row for row, site in enumerate(sites)})
    starts = {wire.start.site: short(wire.wire.name, 10) for wire in native.wires}
    ends = {wire.end.site: short(wire.wire.name, 10) for wire in native.wires}
    return _draw(ops, "site", sites, starts, ends)


def draw_source(circuit: Circuit) -> Sheet:
    """Draw a circuit that is not routed, with a row for each wire."""
    names = {index: short(wire.name, 10) for index, wire in enumerate(circuit.wires)}
    return _draw(circuit.ops, "wire", list(names), names, {})


def _draw(
    all_ops: Iterable[Op],
    row_kind: str,
    sites: Sequence[int],
    starts: Mapping[int, str],
    ends: Mapping[int, str],
) -> Sheet:
    """Draw ops whose wires are rows. `sites` has the number that stands beside each row."""
    ops = [op for op in all_ops if op.kind not in ("barrier", "fence")]
    rows = min(len(sites), _MOST_SITES)
    names = 11 * LETTER * max(map(len, starts.values()), default=0) + 12
    left = 30 + names
    marks = _merged([op for op in ops if max(op.wires) < rows])
    folds = _folded(marks, rows, FULL_WIDTH - left - names)
    drawn = sum(mark.count for fold in folds for _, mark in fold)
    cut, pitch = drawn < len(ops) or rows < len(sites), rows * _ROW + 22
    right = left + max((x + mark.width for fold in folds for x, mark in fold), default=60) + 6
    sheet = Sheet(max(right + names, 480 if cut else 340), pitch * len(folds) + (12 if cut else 4))
    for index, fold in enumerate(folds):
        ys = {site: 28 + index * pitch + row * _ROW for row, site in enumerate(sites[:rows])}
        lines(sheet, [[(left - 4, y), (right, y)] for y in ys.values()], RULE)
        write(sheet, 24, 8 + index * pitch, row_kind, 10, MUTED, align="right")
        _draw_column(sheet, 24, ys, {site: str(site) for site in ys}, MUTED, "right")
        _draw_column(sheet, 32, ys, starts if index == 0 else {}, INK)
        _draw_column(sheet, right + 5, ys, ends if index == len(folds) - 1 and not cut else {}, INK)
        _draw_marks(sheet, [(left + x, mark) for x, mark in fold], list(ys.values()))
    if cut:
        where = f", on {rows} of {len(sites):,} {row_kind}s" if rows < len(sites) else ""
        note = f"The first {drawn:,} of {len(ops):,} operations are shown{where}."
        write(sheet, 2, pitch * len(folds) + 3, note, 11)
    return sheet


def _width(label: str) -> float:
    return max(15, 2 + 7 * len(label)) if label else 7


def _merged(ops: Sequence[Op]) -> list[_Mark]:
    """Return the marks. A recovery table's long run of conditional gates becomes one box a row."""
    marks: list[_Mark] = []
    runs: dict[int, _Mark] = {}
    for op in ops:
        conditional = bool(op.when and op.gate and len(op.wires) == 1)
        if conditional and op.wires[0] in runs:
            runs[op.wires[0]].count += 1
            continue
        marks.append(_Mark(op))
        for row in op.wires:
            runs.pop(row, None)
        if conditional:
            runs[op.wires[0]] = marks[-1]
        elif op.kind == "measure":  # a later gate may depend on it, so must be drawn after it
            runs.clear()
    return marks


def _folded(marks: Sequence[_Mark], rows: int, room: float) -> list[list[tuple[float, _Mark]]]:
    """Return each fold's marks with their x, as far left as they can go. Later folds are cut."""
    folds: list[list[tuple[float, _Mark]]] = [[] for _ in range(max(1, _MOST_ROWS // (rows + 1)))]
    free, measured = [0.0] * rows, 0.0
    placed: list[tuple[float, _Mark]] = []
    for mark in marks:
        low, high, width = min(mark.op.wires), max(mark.op.wires) + 1, mark.width
        # x runs on through all folds, each of which is `room` wide. A conditional op is drawn after
        # all earlier measurements.
        x = max(*free[low:high], measured if mark.op.when else 0)
        if x % room + width > room:
            # The box would cross the right edge, so it starts the next fold. The small offset keeps
            # rounding from putting it back into this one.
            x = (x // room + 1) * room + 1e-6
        free[low:high] = [x + width + _GAP] * (high - low)
        if mark.op.kind == "measure":
            measured = max(measured, free[low])
        placed.append((x, mark))
        if min(free) > room * len(folds):
            break
    for x, mark in sorted(placed, key=lambda entry: entry[0])[:_MOST_MARKS]:
        if x < room * len(folds):
            folds[int(x // room)].append((x % room, mark))
    return [fold for fold in folds if fold] or [[]]


def _draw_column(
    sheet: Sheet,
    x: float,
    ys: Mapping[int, float],
    labels: Mapping[int, str],
    color: str,
    align: str = "left",
) -> None:
    for site, y in ys.items():
        if site in labels:
            write(sheet, x, y, labels[site], 11, color, align=align)


def _draw_marks(sheet: Sheet, marks: Sequence[tuple[float, _Mark]], ys: Sequence[float]) -> None:
    for kind, (fill, edge) in _COLORS.items():
        links, dots, boxes = [], [], []
        for left, mark in marks:
            op, x = mark.op, left + mark.width / 2
            if kind != ("if" if op.when else "gate" if op.gate else "other"):
                continue
            if len(op.wires) > 1:
                links.append([(x, ys[min(op.wires)]), (x, ys[max(op.wires)])])
            for row, label in zip(op.wires, mark.labels, strict=True):
                if label:
                    boxes.append(box(x - _width(label) / 2, ys[row], _width(label), 17))
                    write(sheet, x, ys[row], label, _FONT, align="center")
                else:
                    dots.append(_DOT + np.array([x, ys[row]]))
        lines(sheet, links, edge, 1.3)
        shapes(sheet, dots, edge)
        shapes(sheet, boxes, fill, edge)
