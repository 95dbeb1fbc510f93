"""The winner among a code's variants on disk, routed. The self-check still judges what it gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

from qudit_compiler.circuit.circuit import Circuit, Placement
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.support import cache
from qudit_compiler.support.arrays import complex_from_json, complex_to_json

_KIND, _MOST_BYTES = "routed", 2**26


def cached_winner(
    choose: Callable[[], tuple[int, Circuit]], variants: Sequence[Circuit], content: Any
) -> tuple[int, Circuit]:
    """`content` is all that the choice depends on beside the variants."""
    key = [content, _to_json(variants)]
    if (entry := cache.load(_KIND, key)) is None:
        index, routed = choose()
        cache.store(_KIND, key, entry := [index, _to_json([routed])], most_bytes=_MOST_BYTES)
    return entry[0], _from_json(*entry[1])[0]


def _to_json(circuits: Sequence[Circuit]) -> list[Any]:
    numbers: dict[tuple[Gate, str], int] = {}  # equal gates may differ in name

    def row(op: Op) -> list[Any]:
        number = op.gate and numbers.setdefault((op.gate, op.gate.name), len(numbers))
        return [op.kind, list(map(int, op.wires)), number, op.key, op.when, op.duration_ns]

    rows = [
        [
            list(map(astuple, each.wires)),
            list(map(row, each.ops)),
            each.name,
            [(astuple(p.wire), int(p.start), int(p.end)) for p in each.layout],
            list(map(int, each.sites)),
        ]
        for each in circuits
    ]
    return [rows, [(name, gate.dimensions, complex_to_json(gate.matrix)) for gate, name in numbers]]


def _from_json(rows: list[Any], table: list[Any]) -> list[Circuit]:
    gates = {
        number: Gate(name, tuple(dimensions), complex_from_json(matrix))
        for number, (name, dimensions, matrix) in enumerate(table)
    }
    return [
        Circuit(
            tuple(Wire(*wire) for wire in wires),
            tuple(
                Op(kind, tuple(own), gates.get(number), key, tuple(map(tuple, when)), ns)
                for kind, own, number, key, when, ns in ops
            ),
            name,
            tuple(Placement(Wire(*wire), start, end) for wire, start, end in layout),
            tuple(sites),
        )
        for wires, ops, name, layout, sites in rows
    ]
