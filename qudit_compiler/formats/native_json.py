"""This module writes and reads native.json, which lists a program's wires and native ops.

The file is meant for other tools too, and docs/formats.md specifies it. schedule.json and
program.json write their ops and conditions with the same functions.
"""

from __future__ import annotations

from typing import Any

from qudit_compiler.circuit.annotations import (
    measured_detectors,
    measured_observables,
    needs_decoder,
    verifying_keys,
)
from qudit_compiler.circuit.entanglers import ENTANGLERS
from qudit_compiler.circuit.native import NativeProgram, NativeWire, SiteLevels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL, When, Wire
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.program import Compiled
from qudit_compiler.support.errors import one_of

# The fields that each kind of op has in the file, beside `op`, `sites` and `when`.
_FIELDS = {
    "r": ("levels", "theta", "phi"),
    "phase": ("level", "angle"),
    **{entangler.kind: entangler.fields for entangler in ENTANGLERS.values()},
    "measure": ("key", "values"),
    "detect": ("key", "values", "duration_ns"),
    "reset": (),
    REMOVAL: (),
    "barrier": (),
    "delay": ("duration_ns",),
}


def native_document(program: Compiled) -> dict[str, Any]:
    """Return the content of native.json: the wires, what a decoder needs, and the ops."""
    native = program.native
    fields: dict[str, Any] = {"wires": [_wire_to_json(wire) for wire in native.device_wires]}
    if needs_decoder(native) or native.results:
        fields["decoder"] = _decoder(native)
    if verifying := verifying_keys(native):
        fields["verification"] = verifying
    # Equal ops share one object, which `dump` encodes only once.
    written = {op: op_to_json(op) for op in dict.fromkeys(native.ops)}
    fields["ops"] = [written[op] for op in native.ops]
    return stamped("native", fields)


def _wire_to_json(placed: NativeWire) -> dict[str, Any]:
    wire = placed.wire
    fields: dict[str, Any] = {"name": wire.name, "dimension": wire.dimension, "input": wire.input}
    for side, place in (("start", placed.start), ("end", placed.end)):
        fields[side] = {"site": place.site, "levels": list(place.levels)}
    if wire.coordinates:
        fields["coordinates"] = list(wire.coordinates)
    return fields


def _decoder(native: NativeProgram) -> dict[str, Any]:
    """Return the sums that a decoder reads, and their values without noise unless all are 0."""
    detectors, observables = measured_detectors(native), measured_observables(native)
    fields: dict[str, Any] = {"name": "qudit_compiler.Decoder", "records": native.keys}
    fields["detectors"] = [dict(each.terms) for each in detectors]
    if observables:
        fields["logical_values"] = [dict(each.terms) for each in observables]
    if native.results:
        fields["logical_results"] = {each.key: dict(each.terms) for each in native.results}
    for name, sums in (("detectors", detectors), ("logical_values", observables)):
        if any(values := [each.value for each in sums]):
            fields[f"expected_{name}"] = values
    return fields


def op_to_json(op: NativeOp) -> dict[str, Any]:
    """Return a native op as a JSON object, with only the fields that its kind has."""
    levels = [list(site_levels) for site_levels in op.levels]
    values = {
        "levels": levels[0] if op.kind == "r" else levels,
        "level": levels[0][0] if levels else None,
        "theta": op.theta,
        "angle": op.theta,
        "phi": op.phi + 0.0,  # this turns -0.0 into 0.0
        "angles": [list(row) for row in op.angles],
        "key": op.key,
        "values": list(op.values),
        "duration_ns": op.duration_ns,
    }
    return (
        {"op": op.kind, "sites": list(op.sites)}
        | {key: values[key] for key in _FIELDS[op.kind]}
        | when_to_json(op.when)
    )


def when_to_json(when: When) -> dict[str, Any]:
    """Return the field `when` for a condition, or no field if there is no condition."""
    return {"when": dict(when)} if when else {}


def when_from_json(data: dict[str, Any]) -> When:
    """Return the condition of a JSON object, as pairs of a record's key and its value."""
    return tuple((str(key), int(value)) for key, value in data.get("when", {}).items())


def op_from_json(data: dict[str, Any]) -> NativeOp:
    """Return the native op that `op_to_json` wrote."""
    kind = one_of("op", data["op"], _FIELDS)
    given = {key: data[key] for key in _FIELDS[kind]}
    if kind == "phase":
        levels = [[given["level"]]]
    elif kind == "r":
        levels = [given["levels"]]
    else:
        levels = given.get("levels", ())
    return NativeOp(
        kind,
        tuple(map(int, data["sites"])),
        tuple(tuple(map(int, site_levels)) for site_levels in levels),
        float(given.get("theta", given.get("angle", 0))),
        float(given.get("phi", 0)),
        tuple(tuple(map(float, row)) for row in given.get("angles", ())),
        str(given.get("key", "")),
        tuple(map(int, given.get("values", ()))),
        when_from_json(data),
        float(given.get("duration_ns", 0)),
    )


def wire_from_json(data: dict[str, Any]) -> NativeWire:
    """Return a wire, with the site and the levels on which it starts and ends."""
    start, end = (
        SiteLevels(int(data[side]["site"]), tuple(map(int, data[side]["levels"])))
        for side in ("start", "end")
    )
    if not len(start.levels) == len(end.levels) == data["dimension"]:
        raise ValueError(f"the levels of wire {data['name']!r} do not match its dimension")
    coordinates = tuple(map(float, data.get("coordinates", ())))
    wire = Wire(str(data["name"]), int(data["dimension"]), bool(data["input"]), coordinates)
    return NativeWire(wire, start, end)
