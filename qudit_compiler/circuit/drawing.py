"""This module draws a circuit as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from qudit_compiler.circuit.naming import gate_name
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.circuit.tags import CarriedNoise


def draw(wires: Sequence[Wire], ops: Iterable[Op], width: int = 100) -> str:
    """Return a picture with one line a wire, folded at `width`. Conditions are listed below it."""
    columns: list[dict[int, str]] = []
    depth = [0] * len(wires)
    measured: dict[str, int] = {}
    notes: list[str] = []
    for op in ops:
        if op.kind == "fence" or (op.kind == "barrier" and isinstance(op.tag, CarriedNoise)):
            continue
        labels = _labels(op)
        if op.when:
            notes.append(" and ".join(f"{key}={value}" for key, value in op.when))
            labels[-1] += f"[{len(notes)}]"
        span = range(min(op.wires), max(op.wires) + 1)
        # An op comes after all that is drawn on the wires it spans, and after the measurements that
        # its condition reads.
        column = max([depth[w] for w in span] + [measured[key] for key, _ in op.when])
        if column == len(columns):
            columns.append({})
        columns[column] |= dict.fromkeys(span, "┼") | dict(zip(op.wires, labels, strict=True))
        measured[op.key] = column + 1
        for wire in span:
            depth[wire] = column + 1
    margin = max(len(wire.name) for wire in wires) + 5
    pages = [[(w.name + ("" if w.input else " |0>")).ljust(margin) for w in wires]]
    for cells in columns:
        size = max(map(len, cells.values())) + 1
        if len(pages[-1][0]) + size > width:
            pages.append([wire.name.ljust(margin) for wire in wires])
        for wire, line in enumerate(pages[-1]):
            pages[-1][wire] = line + "─" + cells.get(wire, "").center(size - 1, "─")
    picture = "\n\n".join("\n".join(line + "─" for line in page) for page in pages)
    return "\n".join([picture, *(f"[{i}] if {note}" for i, note in enumerate(notes, 1))])


def _labels(op: Op) -> list[str]:
    """Return the op's label on each of its wires."""
    if op.gate is None:
        labels = {"measure": f"M→{op.key}", "reset": "|0>", "delay": f"{op.duration_ns:g}ns"}
        label = labels.get(op.kind, "░")
        return [label] * len(op.wires)
    name = gate_name(op.gate)
    if name.startswith(("CSUM", "CZ")) and len(op.wires) == 2:
        return ["●", name.replace("CSUM", "X").replace("CZ", "Z")]
    if len(op.wires) == 1:
        return [name]
    return [f"{name}:{index}" for index in range(len(op.wires))]
