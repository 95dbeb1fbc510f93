"""This module reads the `standardized` device properties of Amazon Braket, in versions 1 to 3.

A figure is one calibrated number of a qubit or a pair, such as `t1_us` (see `chip.py`).
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qudit_compiler.formats.vendors.chip import CZS_IN_A_CLIFFORD, Chip, Figures, preference
from qudit_compiler.formats.vendors.values import (
    count_as_missing,
    first_given,
    in_order,
    infidelity,
    measurement,
    number,
    process_error,
    scaled,
    truth,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

# These are Braket's other kinds of device, by the provider in the name of their schema.
_OTHER_KINDS = {
    "ionq": "trapped ions",
    "aqt": "trapped ions",
    "quera": "neutral atoms",
    "xanadu": "a photonic device",
    "dwave": "an annealer",
    "simulators": "a simulator",
}
_ION_GATES = {"gpi", "gpi2", "ms", "xx"}
# A device with more qubits than this, all coupled to each other, is taken to be no transmon chip.
_MOST_FULLY_COUPLED = 5
_BENCHMARK = ".*BENCHMARKING"
_CLIFFORD = "two_qubit_clifford"
_NOTES = [
    "Gate errors are process infidelities: 3/2 and 5/4 of the vendor's average ones. Those from "
    "simultaneous benchmarks are used where there are any.",
    "Braket does not say whether T2 was measured with an echo. It is taken as t2_us.",
]


def from_braket(properties: Mapping[str, Any], _: None = None) -> Chip:
    """Return the chip of a device's properties, or of their `standardized` part alone."""
    paradigm = properties.get("paradigm") or {}
    native = {str(gate).lower() for gate in paradigm.get("nativeGateSet") or ()}
    _require_transmons(properties, native)
    standard = properties.get("standardized") or properties
    of_qubits = standard.get("oneQubitProperties") or {}
    of_pairs: dict[tuple[str, str], list[Any]] = {}
    for name, entry in sorted((standard.get("twoQubitProperties") or {}).items()):
        of_pairs.setdefault(_pair(name.split("-")), []).extend(entry["twoQubitGateFidelity"])
    if not (of_qubits or standard.get("T1")):
        raise InputError("these properties have no `standardized` calibration of the qubits")

    coupled = _coupled_pairs(paradigm, of_qubits)
    labels = in_order([*of_qubits, *itertools.chain(*coupled, *of_pairs)])
    if len(labels) != 1 and not (coupled or of_pairs):
        raise InputError(
            "these properties do not say which qubits are coupled: save all of the device's "
            "properties, with their `paradigm`"
        )
    sites = {label: _qubit(f"qubit {label}", of_qubits.get(label) or {}) for label in labels}
    couplers = {}
    for pair in sorted({*coupled, *of_pairs}):
        couplers[pair] = _coupler(f"qubits {' and '.join(pair)}", of_pairs.get(pair, []), native)
        if coupled and pair not in coupled:
            couplers[pair]["broken"] = "not in the connectivity graph"
    # A pair with no benchmark has the gate that the others have, or else the device's native one.
    gates = [coupler["gate"] for coupler in couplers.values() if "gate" in coupler]
    usual = max(sorted(gates), key=gates.count) if gates else _native_entangler(native)
    for coupler in couplers.values():
        coupler.setdefault("gate", usual)

    chip = Chip("braket", "Amazon Braket's device properties", sites, couplers, [*_NOTES])
    _add_device_figures(chip, standard)
    return chip


def _require_transmons(properties: Mapping[str, Any], native: set[str]) -> None:
    schema = str((properties.get("braketSchemaHeader") or {}).get("name", "")).split(".")
    kind = next((_OTHER_KINDS[word] for word in schema if word in _OTHER_KINDS), None)
    if kind or native & _ION_GATES:
        raise InputError(
            f"these are the properties of {kind or 'trapped ions'}, and only transmon chips can be "
            "imported. `qudit-compiler new-target` writes a target to fill in"
        )


def _pair(labels: Iterable[Any]) -> tuple[str, str]:
    a, b = sorted(str(label).strip() for label in labels)
    return a, b


def _coupled_pairs(paradigm: Mapping[str, Any], qubits: Iterable[str]) -> set[tuple[str, str]]:
    connectivity = paradigm.get("connectivity") or {}
    graph = connectivity.get("connectivityGraph") or {}
    if graph or not truth(connectivity.get("fullyConnected", False), "fullyConnected"):
        limits.within("the number of qubits", len(graph), limits.WIRES)
        return {_pair([qubit, other]) for qubit, others in graph.items() for other in others}
    if len(labels := list(qubits)) > _MOST_FULLY_COUPLED:
        raise InputError(
            f"all {len(labels)} qubits of this device are coupled, so it is no transmon chip, and "
            "only those can be imported"
        )
    return set(map(_pair, itertools.combinations(labels, 2)))


def _native_entangler(native: set[str]) -> str:
    return min(native & {"cz", "ecr", "cnot", "iswap", "xy"} or {"cz"}, key=preference)


def _time_ns(entry: Mapping[str, Any] | None, what: str) -> float | None:
    """Return a value with a unit. The schema's own unit is the second."""
    return (
        measurement(entry.get("value"), entry.get("unit") or "s", "time", what) if entry else None
    )


def _kind(entry: Mapping[str, Any]) -> str:
    return str((entry.get("fidelityType") or {}).get("name") or "").upper()


def _fidelity(entries: Sequence[Mapping[str, Any]], what: str) -> float | None:
    """Return the fidelity from the preferred kind of benchmark, or None if there is none.

    An interleaved benchmark is preferred, and next a simultaneous one, since those are nearest to
    how the gate runs in a code. Among equally preferred benchmarks, the worst is taken. That is
    the lowest fidelity, or the highest value for the kinds of entry that hold an error.
    """
    ranked = []
    for entry in entries:
        if (value := number(entry.get("fidelity"), what)) is not None:
            kind = _kind(entry)
            quality = -value if kind.startswith("READOUT_ERROR") else value
            ranked.append(("INTERLEAVED" not in kind, "SIMULTANEOUS" not in kind, quality, value))
    return min(ranked)[-1] if ranked else None


def _qubit(owner: str, given: Mapping[str, Any]) -> Figures:
    entries = given.get("oneQubitFidelity") or []
    for kind in map(_kind, entries):
        if not re.fullmatch(f"{_BENCHMARK}|READOUT(_ERROR_0_TO_1|_ERROR_1_TO_0)?", kind):
            count_as_missing(f"a fidelity of {owner}", kind, "is no type that is known")

    def of_kind(pattern: str, name: str) -> float | None:
        chosen = [entry for entry in entries if re.fullmatch(pattern, _kind(entry))]
        return _fidelity(chosen, f"the {name} of {owner}")

    mean_error = infidelity(of_kind("READOUT", "readout fidelity"))
    return {
        "t1_us": scaled(_time_ns(given.get("T1"), f"T1 of {owner}"), 1e-3),
        "t2_us": scaled(_time_ns(given.get("T2"), f"T2 of {owner}"), 1e-3),
        "rotation_error": process_error(infidelity(of_kind(_BENCHMARK, "gate fidelity")), 2),
        # These two entries hold an error, though their field is named `fidelity`.
        "misread_0": first_given([of_kind("READOUT_ERROR_0_TO_1", "readout error"), mean_error]),
        "misread_1": first_given([of_kind("READOUT_ERROR_1_TO_0", "readout error"), mean_error]),
    }


def _coupler(owner: str, entries: Sequence[Mapping[str, Any]], native: set[str]) -> Figures:
    """Return the name and the error of a pair's preferred gate, in its better direction.

    If only two-qubit Cliffords were benchmarked, the error of one CZ is estimated from theirs.
    """
    by_gate: dict[str, list[Mapping[str, Any]]] = {}
    for entry in entries:
        by_gate.setdefault(str(entry["gateName"]).lower(), []).append(entry)
    of_clifford = by_gate.pop(_CLIFFORD, [])
    if not by_gate:
        error = infidelity(_fidelity(of_clifford, f"the Clifford fidelity of {owner}"))
        return {"entangler_error": process_error(scaled(error, 1 / CZS_IN_A_CLIFFORD), 4)}
    gate = min(by_gate.keys() & native or by_gate, key=preference)
    directions: dict[str, list[Mapping[str, Any]]] = {}
    for entry in by_gate[gate]:
        directions.setdefault(str((entry.get("direction") or {}).get("control")), []).append(entry)
    fidelities = (
        _fidelity(each, f"the {gate} fidelity of {owner}") for each in directions.values()
    )
    best = max((value for value in fidelities if value is not None), default=None)
    return {"gate": gate, "entangler_error": process_error(infidelity(best), 4)}


def _add_device_figures(chip: Chip, standard: Mapping[str, Any]) -> None:
    """Fill each missing figure of a qubit or a pair with the value for the whole device.

    Version 3 of the properties has such values.
    """

    def time_ns(key: str) -> float | None:
        return _time_ns(standard.get(key), key)

    def error(key: str) -> float | None:
        return infidelity(_fidelity(standard.get(key) or [], key))

    of_sites = {
        "t1_us": scaled(time_ns("T1"), 1e-3),
        "t2_us": scaled(time_ns("T2"), 1e-3),
        "rotation_ns": time_ns("singleQubitGateDuration"),
        "rotation_error": process_error(error("singleQubitFidelity"), 2),
        "misread_0": error("readoutFidelity"),
        "misread_1": error("readoutFidelity"),
        "readout_ns": time_ns("readoutDuration"),
        "reset_ns": time_ns("activeResetDuration"),
    }
    of_couplers = {
        "entangler_ns": time_ns("twoQubitGateDuration"),
        "entangler_error": process_error(error("twoQubitGateFidelity"), 4),
    }
    shared = []
    for parts, figures in ((chip.sites.values(), of_sites), (chip.couplers.values(), of_couplers)):
        for part, (key, value) in itertools.product(parts, figures.items()):
            if value is not None and part.get(key) is None:
                part[key] = value
                shared.append("readout" if key.startswith("misread") else key)
    if shared:
        listed = ", ".join(dict.fromkeys(shared))
        chip.assumed.append(f"all parts have the one value that the device gives for {listed}")
