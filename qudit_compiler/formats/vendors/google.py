"""This module reads Google's calibration, as JSON, and its specification, as protobuf text."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from qudit_compiler.formats.vendors import figures
from qudit_compiler.formats.vendors.chip import Chip, Figures
from qudit_compiler.formats.vendors.values import first_given, number
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

Message: TypeAlias = list[tuple[str, "str | Message"]]
# These are the entanglers by their names in metrics, each with its names in a specification.
_ENTANGLERS = {"cz": ["cz"], "sqrt_iswap": ["sqrt_iswap", "fsim_pi_4"], "sycamore": ["syc"]}
_INCOHERENT = "single_qubit_rb_incoherent_error_per_gate"
_PULSE_NS = 25  # in each of the specifications that Google has published
_CYCLE_NOTE = "An entangler's error is that of an XEB cycle, less a pulse on each qubit."
_T2_NOTE = (
    "t2_us follows from T1 and the incoherent error of a pulse, as in cirq-google's noise model. "
    "It holds while the qubit is driven, and is no measured echo time."
)
_OF_SITES = {
    "t1_us": ["single_qubit_idle_t1_micros"],
    "rotation_error": ["single_qubit_rb_pauli_error_per_gate"],
    "misread_0": ["parallel_p00_error", "single_qubit_p00_error"],
    "misread_1": ["parallel_p11_error", "single_qubit_p11_error"],
}
_LENGTHS = {"rotation_ns": ["phased_xz", "xy"], "readout_ns": ["meas"], "reset_ns": ["reset"]}
# A token is a comment, the start of a message (`valid_gates {`), a field (`id: "cz"`), a closing
# brace, or any other character, which is an error.
_TOKEN = re.compile(r'#[^\n]*|(\w+)\s*:?\s*\{|(\w+)\s*:\s*("[^"\n]*"|[-+\w.]+)|(\})|(\S)')


def read_specification(text: str) -> Message:
    """Return the fields of a specification in their order, since a key may come many times."""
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
    """Return the chip of a calibration and a specification. One of them is enough."""
    metrics, specification = _metrics(calibration or {}), specification or []
    lengths, known = _lengths(specification), [p for values in metrics.values() for p in values]
    pairs = _pairs(specification) or [(place[0], place[1]) for place in known if len(place) == 2]
    labels = {str(label) for key, label in specification if key == "valid_qubits"}
    labels = labels or {label for place in known for label in place}

    def metric(names: list[str], *place: str) -> float | None:
        return first_given(
            number(metrics[name].get(place), f"{name} of {' and '.join(place)}") for name in names
        )

    def length(names: list[str]) -> float | None:
        return first_given(lengths.get(name) for name in names)

    sites = {
        label: {key: metric(names, label) for key, names in _OF_SITES.items()}
        | {key: length(names) for key, names in _LENGTHS.items()}
        for label in sorted(labels, key=_place)
    }
    couplers = {pair: Figures() for pair in pairs}
    chip = Chip("google", "Google's calibration and specification", sites, couplers)

    pulse_ns = length(_LENGTHS["rotation_ns"])
    for label, site in sites.items():
        site["t2_us"] = _t2_us(site["t1_us"], metric([_INCOHERENT], label), pulse_ns or _PULSE_NS)
    if any(site["t2_us"] for site in sites.values()):
        chip.notes.append(_T2_NOTE)
        if not pulse_ns:
            chip.assumed.append(f"t2_us is worked out for a pulse of {_PULSE_NS} ns")

    measured = [gate for gate in _ENTANGLERS if any(metrics[name] for name in _cycles(gate))]
    listed = [gate for gate, names in _ENTANGLERS.items() if length(names)]
    if gate := next(iter(measured or listed), None):
        chip.notes += [_CYCLE_NOTE] if measured else []
        for pair, coupler in couplers.items():
            coupler |= {"gate": gate, "entangler_ns": length(_ENTANGLERS[gate])}
            if (cycle := metric(_cycles(gate), *pair)) is not None:
                # A cycle of cross-entropy benchmarking (XEB) is the entangler and a pulse on each
                # qubit. The floor of a quarter keeps the entangler's error positive when the
                # pulses' errors are subtracted.
                local = sum(sites.get(label, {}).get("rotation_error") or 0 for label in pair)
                coupler["entangler_error"] = max(cycle - local, cycle / 4)
    return chip


def _metrics(calibration: Mapping[str, Any]) -> defaultdict[str, dict[tuple[str, ...], Any]]:
    """Return the values as they were saved, by the metric's name and by its qubits."""
    metrics = defaultdict[str, dict[tuple[str, ...], Any]](dict)
    listed = calibration.get("metrics", [])
    entries = listed.get("metrics", []) if isinstance(listed, Mapping) else listed
    for entry in entries:
        value = next(iter((entry.get("values") or [{}])[0].values()), None)
        if value is not None:
            targets = (str(label).removeprefix("q") for label in entry.get("targets", ()))
            metrics[entry["name"]][tuple(sorted(targets, key=_place))] = value
    return metrics


def _cycles(gate: str) -> list[str]:
    return [f"two_qubit_{how}{gate}_gate_xeb_pauli_error_per_cycle" for how in ("parallel_", "")]


def _t2_us(t1_us: float | None, incoherent_error: float | None, pulse_ns: float) -> float | None:
    """Return T2 from a pulse's average infidelity by decay, which is t/(3 T1) + t/(3 Tphi).

    With 1/T2 = 1/(2 T1) + 1/Tphi, that is t/(6 T1) + t/(3 T2).
    """
    plausible = figures.OF_SITES["t1_us"]
    if not (t1_us and incoherent_error and plausible.low <= t1_us <= plausible.high):
        return None
    # This is 1/T2 = 3 error / t - 1/(2 T1), with t converted from ns to us.
    rate_per_us = 3000 * incoherent_error / pulse_ns - 1 / (2 * t1_us)
    # An error below that of relaxation gives a T2 past 2 T1, which is later named and cut back.
    return 1 / max(rate_per_us, 1 / (4 * t1_us))


def _place(label: str) -> list[int]:
    """Return the row and the column of a qubit's label, such as `4_5`."""
    return [int(part) for part in label.split("_")]


def _within(message: Message, name: str) -> Iterator[Message]:
    """Yield each message with this name, at any depth."""
    for key, inner in message:
        if not isinstance(inner, str):
            yield from [inner] if key == name else _within(inner, name)


def _pairs(specification: Message) -> list[tuple[str, str]]:
    found = (
        sorted((str(label) for key, label in target if key == "ids"), key=_place)
        for target in _within(specification, "targets")
    )
    return [(labels[0], labels[1]) for labels in found if len(labels) == 2]


def _lengths(specification: Message) -> dict[str, float | None]:
    """Return each gate's length in ns. Its name is its `id`, or that of the one message in it."""
    lengths = {}
    for gate in _within(specification, "valid_gates"):
        fields = dict(gate)
        name = fields.get("id") or next((k for k, v in gate if not isinstance(v, str)), "")
        picoseconds = fields.get("gate_duration_picos")
        lengths[str(name)] = number(picoseconds, f"the duration of {name}", 1e-3)
    return lengths
