"""This module turns circuits and their annotations into JSON data, and back.

The cache and program.json store that data.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from qudit_compiler.circuit.annotations import (
    Annotated,
    Detector,
    IdealEnds,
    LogicalResult,
    Observable,
    Parity,
    RecordSum,
)
from qudit_compiler.circuit.circuit import Circuit, Growth, Lookbacks, Placement, Repeat
from qudit_compiler.circuit.gate import Gate, checked_dimensions, checked_unitary
from qudit_compiler.circuit.op import Op, Wire
from qudit_compiler.circuit.tags import CarriedNoise, Mark, Prepared, RoundStart, SweepPauli, Tag
from qudit_compiler.support.arrays import complex_from_json, complex_to_json
from qudit_compiler.support.errors import one_of


class Writer:
    """A writer stores circuits with numbers for their gates, which `gates` then lists."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Gate, str], int] = {}  # equal gates may differ in name

    def number(self, gate: Gate | None) -> int | None:
        """Return the gate's index in `gates`, and add the gate there if it is new."""
        if gate is None:
            return None
        return self._numbers.setdefault((gate, gate.name), len(self._numbers))

    def gates(self) -> list[dict[str, Any]]:
        """Return the data of all gates that have a number so far, in their order."""
        return [
            {"name": name, "dimensions": gate.dimensions} | complex_to_json(gate.matrix)
            for gate, name in self._numbers
        ]

    def circuit(self, circuit: Circuit) -> dict[str, Any]:
        """Return the data of a circuit, with its annotations."""
        repeat = circuit.repeat
        growth = repeat.growth if repeat else None
        return {
            "name": circuit.name,
            "wires": list(map(_wire_json, circuit.wires)),
            "ops": self._ops(circuit.ops),
            "layout": [[_wire_json(p.wire), int(p.start), int(p.end)] for p in circuit.layout],
            "sites": list(map(int, circuit.sites)),
            "repeated_records": repeat.records if repeat else None,
            "rounds_each": repeat.rounds_each if repeat else None,
            "growth": _growth_json(growth) if growth else None,
        } | self.annotations(circuit)

    def annotations(self, source: Annotated) -> dict[str, Any]:
        """Return the data of the detectors, the observables and the other annotations."""
        ideal = source.ideal
        return {
            "detectors": [
                _sum_json(detector)
                | {"round": detector.round}
                | {"coordinates": detector.coordinates, "decoded": detector.decoded}
                | {"postselected": detector.postselected}
                | ({"verifies": True} if detector.verifies else {})
                for detector in source.detectors
            ],
            "observables": list(map(_sum_json, source.observables)),
            "results": {each.key: each.terms for each in source.results},
            "ideal": {
                "references": ideal.references,
                "before": self._ops(ideal.before),
                "after": self._ops(ideal.after),
                "outputs": ideal.outputs,
                "scores_output": ideal.scores_output,
                "unmeasured": ideal.unmeasured,
            },
            "fixed_records": source.fixed_records,
        }

    def _ops(self, ops: Iterable[Op]) -> list[list[Any]]:
        """Return a row for each op: its kind, wires and gate number, then any further fields."""
        return [
            [op.kind, list(map(int, op.wires)), self.number(op.gate)]
            + ([op.key, op.when, op.duration_ns, tag_json(op.tag)] if _has_details(op) else [])
            for op in ops
        ]


class Reader:
    """This reads what a `Writer` wrote. A wire's `is_gap` and a sum's `place` are not stored.

    Damaged data raise the errors of indexing and casting, or an `InputError`.
    """

    def __init__(self, gates: Sequence[Any]) -> None:
        self.gates: list[Gate] = []
        for entry in gates:
            dimensions, matrix = checked_dimensions(entry["dimensions"]), complex_from_json(entry)
            checked_unitary(matrix, dimensions)
            self.gates.append(Gate(str(entry["name"]), dimensions, matrix))

    def circuit(self, data: Any) -> Circuit:
        """Return the circuit that `Writer.circuit` stored."""
        repeat, growth = None, None
        if given := data["growth"]:
            detectors = tuple(map(_lookbacks, given["detectors"]))
            observables = tuple(map(_lookbacks, given["observables"]))
            growth = Growth(detectors, observables, int(given["fewest"]), bool(given["decoded"]))
        if data["repeated_records"]:
            records = tuple(tuple(map(str, row)) for row in data["repeated_records"])
            repeat = Repeat(records, growth, int(data["rounds_each"]))
        return Circuit(
            tuple(map(_wire, data["wires"])),
            self._ops(data["ops"]),
            str(data["name"]),
            tuple(Placement(_wire(wire), int(a), int(b)) for wire, a, b in data["layout"]),
            tuple(map(int, data["sites"])),
            repeat,
            **self.annotations(data),
        )

    def annotations(self, data: Any) -> dict[str, Any]:
        """Return what `Writer.annotations` stored, as keywords for an `Annotated`."""
        ideal = data["ideal"]
        return {
            "detectors": tuple(
                Detector(
                    parity_from(each["terms"]),
                    int(each["value"]),
                    int(each["round"]),
                    tuple(map(float, each["coordinates"])),
                    bool(each["decoded"]),
                    bool(each["postselected"]),
                    bool(each.get("verifies")),
                    required=bool(each["required"]),
                )
                for each in data["detectors"]
            ),
            "observables": tuple(
                Observable(parity_from(x["terms"]), int(x["value"]), required=bool(x["required"]))
                for x in data["observables"]
            ),
            "results": tuple(
                LogicalResult(str(key), parity_from(terms))
                for key, terms in data.get("results", {}).items()
            ),
            "ideal": IdealEnds(
                tuple(map(int, ideal["references"])),
                self._ops(ideal["before"]),
                self._ops(ideal["after"]),
                tuple(map(int, ideal["outputs"])),
                bool(ideal["scores_output"]),
                tuple(map(int, ideal["unmeasured"])),
            ),
            "fixed_records": tuple((int(at), int(value)) for at, value in data["fixed_records"]),
        }

    def _ops(self, rows: Sequence[Any]) -> tuple[Op, ...]:
        ops = []
        for kind, wires, number, *details in rows:
            key, when, duration_ns, tag = details or ("", (), 0, None)
            ops.append(
                Op(
                    str(kind),
                    tuple(map(int, wires)),
                    None if number is None else self.gates[number],
                    str(key),
                    parity_from(when),
                    float(duration_ns),
                    tag_from(tag),
                )
            )
        return tuple(ops)


def parity_from(terms: Any) -> Parity:
    """Return stored pairs of a key and a number, which are a sum of records or a condition."""
    return tuple((str(key), int(number)) for key, number in terms)


def tag_json(tag: Tag | None) -> Any:
    """Return the data of an op's tag, or None if it has no tag."""
    match tag:
        case Mark():
            return {"mark": tag.value}
        case RoundStart(number):
            return {"round": number}
        case Prepared(qudit):
            return {"prepared": qudit}
        case CarriedNoise(chances, unsupported, leakage):
            return {"noise": chances, "unsupported": unsupported, "leakage": leakage}
        case SweepPauli(bit, pauli):
            return {"sweep": bit, "pauli": pauli}
    return None


def tag_from(data: Any) -> Tag | None:
    """Return the tag that `tag_json` stored."""
    if data is None:
        return None
    if "mark" in data:
        return Mark(data["mark"])
    if "round" in data:
        return RoundStart(int(data["round"]))
    if "prepared" in data:
        return Prepared(int(data["prepared"]))
    if "noise" in data:
        chances = tuple(map(float, data["noise"]))
        return CarriedNoise(chances, str(data["unsupported"]), str(data.get("leakage", "")))
    return SweepPauli(int(data["sweep"]), one_of("Pauli", data["pauli"], "xyz").upper())


def _sum_json(declared: RecordSum) -> dict[str, Any]:
    return {"terms": declared.terms, "value": declared.value, "required": declared.required}


def _growth_json(growth: Growth) -> dict[str, Any]:
    return {
        "detectors": growth.detectors,
        "observables": growth.observables,
        "fewest": growth.fewest,
        "decoded": growth.decoded,
    }


def _has_details(op: Op) -> bool:
    return bool(op.key or op.when or op.duration_ns or op.tag)


def _wire_json(wire: Wire) -> list[Any]:
    return [wire.name, wire.dimension, wire.input, wire.coordinates]


def _wire(data: Any) -> Wire:
    name, dimension, is_input, coordinates = data
    return Wire(str(name), int(dimension), bool(is_input), tuple(map(float, coordinates)))


def _lookbacks(terms: Any) -> Lookbacks:
    return tuple((int(back), int(column), int(factor)) for back, column, factor in terms)
