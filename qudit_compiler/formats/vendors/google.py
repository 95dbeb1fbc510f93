"""Google's calibration, as JSON, and its device specification, in the text form of protobuf."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from qudit_compiler.formats.vendors.chip import Chip, Figures, is_number
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

Message: TypeAlias = list[tuple[str, "str | Message"]]
# The entanglers by their names in metrics and in a specification, and how many make a CZ.
_ENTANGLERS = (
    ("cz", ["cz"], 1),
    ("sqrt_iswap", ["sqrt_iswap", "fsim_pi_4"], 2),
    ("sycamore", ["syc"], 2),
)
_OF_SITES = {
    "t1_us": ["single_qubit_idle_t1_micros"],
    "rotation_error": ["single_qubit_rb_pauli_error_per_gate"],
    "misread_0": ["parallel_p00_error", "single_qubit_p00_error"],
    "misread_1": ["parallel_p11_error", "single_qubit_p11_error"],
}
_LENGTHS = {"rotation_ns": ["phased_xz", "xy"], "readout_ns": ["meas"], "reset_ns": ["reset"]}
_TOKEN = re.compile(r'#[^\n]*|(\w+)\s*:?\s*\{|(\w+)\s*:\s*("[^"\n]*"|[-+\w.]+)|(\})|(\S)')


def read_specification(text: str) -> Message:
    opened: list[Message] = [[]]
    for token in _TOKEN.finditer(text):
        name, key, value, closing, other = token.groups()
        if other or (closing and len(opened) == 1) or len(opened) > limits.EXPRESSION_DEPTH:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"line {line}: this is no device specification of Google's")
        if name:
            opened[-1].append((name, inner := []))  # type: ignore[var-annotated]
            opened.append(inner)
        elif key:
            opened[-1].append((key, value.strip('"')))
        elif closing:
            opened.pop()
    if len(opened) > 1:
        raise InputError("the file ends inside a { }")
    return opened[0]


def from_google(calibration: Mapping[str, Any] | None, specification: Message | None) -> Chip:
    metrics = defaultdict[str, dict[tuple[str, ...], float]](dict)
    listed = (calibration or {}).get("metrics", [])
    for entry in listed.get("metrics", []) if isinstance(listed, Mapping) else listed:
        value = next(iter((entry.get("values") or [{}])[0].values()), None)
        if is_number(value):
            targets = (str(label).removeprefix("q") for label in entry.get("targets", ()))
            metrics[entry["name"]][tuple(sorted(targets, key=_place))] = value
    lengths, pairs = _lengths(specification or []), _pairs(specification or [])
    known = [place for values in metrics.values() for place in values]
    pairs = pairs or [(own[0], own[1]) for own in known if len(own) == 2]
    labels = {str(own) for key, own in specification or () if key == "valid_qubits"}
    labels = labels or {label for own in known for label in own}

    def first(names: list[str], place: tuple[str, ...]) -> float | None:
        return next((metrics[name][place] for name in names if place in metrics[name]), None)

    def length(names: list[str]) -> float | None:
        return next((lengths[name] for name in names if name in lengths), None)

    sites = {
        label: {key: first(names, (label,)) for key, names in _OF_SITES.items()}
        | {key: length(names) for key, names in _LENGTHS.items()}
        for label in sorted(labels, key=_place)
    }
    couplers, notes = {pair: Figures() for pair in pairs}, list[str]()
    for gate, names, count in _ENTANGLERS:
        cycles = [
            f"two_qubit_{how}{gate}_gate_xeb_pauli_error_per_cycle" for how in ("parallel_", "")
        ]
        if any(metrics[name] for name in cycles):
            notes.append(
                "An entangler's error is that of an XEB cycle, less a pulse on each qubit."
            )
            if count > 1:
                notes.append(
                    f"It has no CZ: two {gate} gates with a layer of pulses stand for one."
                )
            time, pulse = length(names), length(_LENGTHS["rotation_ns"]) or 0
            for pair, coupler in couplers.items():
                coupler["entangler_ns"] = time and count * time + (count - 1) * pulse
                if cycle := first(cycles, pair):
                    local = sum(sites.get(label, {}).get("rotation_error") or 0 for label in pair)
                    coupler["entangler_error"] = max(count * cycle - local, count * cycle / 4)
            break
    return Chip("google", "Google's calibration and specification", sites, couplers, notes)


def _place(label: str) -> list[int]:
    return [int(part) for part in label.split("_")]


def _within(message: Message, name: str) -> Iterator[Message]:
    for key, inner in message:
        if not isinstance(inner, str):
            yield from [inner] if key == name else _within(inner, name)


def _pairs(specification: Message) -> list[tuple[str, str]]:
    found = (
        sorted((str(label) for key, label in target if key == "ids"), key=_place)
        for target in _within(specification, "targets")
    )
    return [(own[0], own[1]) for own in found if len(own) == 2]


def _lengths(specification: Message) -> dict[str, float]:
    """A gate is named by its `id`, or else by the one message in it."""
    lengths = {}
    for gate in _within(specification, "valid_gates"):
        fields = dict(gate)
        name = fields.get("id") or next((k for k, v in gate if not isinstance(v, str)), "")
        if "gate_duration_picos" in fields:
            lengths[str(name)] = float(str(fields["gate_duration_picos"])) / 1000
    return lengths
