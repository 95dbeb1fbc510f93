"""This module reads Qibolab's calibration.json and parameters.json, which are in ns and Hz.

A figure is one calibrated number of a qubit or a pair, such as `t1_us` (see `chip.py`).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from qudit_compiler.formats.vendors.chip import CZS_IN_A_CLIFFORD, NO_GATE, Chip, Figures
from qudit_compiler.formats.vendors.values import (
    first_given,
    in_order,
    infidelity,
    number,
    process_error,
    scaled,
)
from qudit_compiler.support.errors import notice

_ENTANGLERS = ("CZ", "CNOT", "iSWAP")
_NOTES = [
    "A pulse has the process infidelity of a Clifford, 3/2 of its average one.",
    "A readout's fidelity is 1 less the sum of its two errors, which are taken as equal.",
    "t2_us is that with an echo, where one was measured. A shorter T2 is t2_ramsey_us.",
]
_ONLY_QUBITS = "No qubit has an RX12 pulse, so the sites are qubits. Set levels = 3 for qutrits."


def from_qibolab(
    calibration: Mapping[str, Any] | None, parameters: Mapping[str, Any] | None
) -> Chip:
    """Return the chip of a platform's two files. One of them is enough."""
    qubits, pairs = ((calibration or {}).get(key) or {} for key in ("single_qubits", "two_qubits"))
    natives, configs = ((parameters or {}).get(key) or {} for key in ("native_gates", "configs"))
    singles, doubles = (natives.get(key) or {} for key in ("single_qubit", "two_qubit"))
    sites = {
        label: _qubit(f"qubit {label}", qubits.get(label) or {}, singles.get(label), configs)
        for label in in_order([*qubits, *singles])
    }
    couplers: dict[tuple[str, str], Figures] = {}
    # The calibration may still list a pair whose qubit has been taken out of the platform.
    current = [name for name in pairs if not doubles or sites.keys() >= {*name.split("-")}]
    for a, b in sorted({tuple(sorted(name.split("-"))) for name in (*doubles, *current)}):
        names = f"{a}-{b}", f"{b}-{a}"
        couplers[a, b] = _pair(
            f"qubits {a} and {b}",
            [pairs.get(name) or {} for name in names],
            [doubles.get(name) or {} for name in names] if doubles else None,
        )
    if any(coupler["gate"] for coupler in couplers.values()):
        for coupler in couplers.values():
            del coupler["coupling_ghz"]  # the gates are the lab's, not ours for a fixed coupling
            if not doubles:  # a pair whose fidelity was not measured may still have a gate
                coupler["gate"] = "cz"
    chip = Chip("qibolab", "Qibolab's calibration and parameters", sites, couplers, [*_NOTES])
    chip.angles_deg = [90, 180]
    if not any(site["rotation_12_ns"] for site in sites.values()):
        chip.notes.append(_ONLY_QUBITS)
    return chip


def _qubit(
    owner: str,
    measured: Mapping[str, Any],
    natives: Mapping[str, Any] | None,
    configs: Mapping[str, Any],
) -> Figures:
    def value(table: Any, key: str, factor: float = 1) -> float | None:
        return _value((table or {}).get(key), f"{key} of {owner}", factor)

    def frequency_ghz(transition: str, sequence: Any) -> float | None:
        """Return the measured frequency, or else that of the channel which drives it."""
        channel = configs.get(sequence[0][0]) if sequence else None
        given = value(measured.get("qubit"), f"frequency_{transition}", 1e-9)
        return given or value(channel, "frequency", 1e-9)

    gates = natives or {}
    pulse_01, pulse_12 = gates.get("RX90") or gates.get("RX"), gates.get("RX12")
    lower, upper = frequency_ghz("01", pulse_01), frequency_ghz("12", pulse_12)
    # The readout fidelity is 1 less the sum of the two errors, which are taken as equal.
    misread = scaled(infidelity(value(measured.get("readout"), "fidelity")), 0.5)
    is_qutrit = upper and pulse_12 and not _is_silent(pulse_12, f"RX12 of {owner}")
    return {
        "frequency_ghz": lower,
        "anharmonicity_ghz": upper - lower if lower and upper else None,
        "t1_us": value(measured, "t1", 1e-3),
        "t2_us": value(measured, "t2_spin_echo", 1e-3),
        "t2_ramsey_us": value(measured, "t2", 1e-3),
        "rotation_ns": _length(pulse_01, f"RX of {owner}"),
        "rotation_12_ns": _length(pulse_12, f"RX12 of {owner}") if is_qutrit else None,
        "rotation_error": process_error(infidelity(value(measured, "rb_fidelity")), 2),
        "misread_0": misread,
        "misread_1": misread,
        "readout_ns": _length(gates.get("MZ"), f"MZ of {owner}"),
        "broken": "no calibrated pulse" if natives is not None and not pulse_01 else None,
    }


def _pair(
    owner: str, measured: list[Mapping[str, Any]], natives: list[Mapping[str, Any]] | None
) -> Figures:
    """Return a coupler's figures from its entries in both directions."""

    def value(key: str, factor: float = 1) -> float | None:
        return first_given(
            _value(entry.get(key), f"{key} of {owner}", factor) for entry in measured
        )

    of_clifford = scaled(infidelity(value("rb_fidelity")), 1 / CZS_IN_A_CLIFFORD)
    error = process_error(first_given([infidelity(value("cz_fidelity")), of_clifford]), 4)
    coupler: Figures = {"gate": NO_GATE, "coupling_ghz": value("coupling", 1e-9)}
    if natives is None:  # then only a measured fidelity shows that there is a gate
        return coupler | ({} if error is None else {"gate": "cz", "entangler_error": error})
    for name in _ENTANGLERS:
        if sequence := next((entry[name] for entry in natives if entry.get(name)), None):
            what = f"{name} of {owner}"
            is_silent = _is_silent(sequence, what)
            if is_silent and name == "iSWAP":
                notice(f"{owner} have no CZ, and their iSWAP is not used: its amplitudes are all 0")
                break
            if is_silent:
                notice(f"the {what} is taken to work, though all its pulses have the amplitude 0")
            length_ns = _length(sequence, what)
            # Both fidelities are of a CZ, so they say nothing of a single iSWAP.
            coupler["entangler_error"] = None if name == "iSWAP" else error
            return coupler | {"gate": name.lower(), "entangler_ns": length_ns}
    return coupler


def _value(given: Any, what: str, factor: float = 1) -> float | None:
    """Return a value that may come with its uncertainty. 0 means that it was not measured."""
    return (
        number(next(iter(given), None) if isinstance(given, list) else given, what, factor) or None
    )


def _is_silent(sequence: Any, what: str) -> bool:
    """Return whether the pulses have amplitudes, and all are 0, as those of a placeholder are."""
    amplitudes = [pulse["amplitude"] for _, pulse in sequence if "amplitude" in pulse]
    return bool(amplitudes) and not any(_value(a, f"an amplitude in {what}") for a in amplitudes)


def _length(sequence: Any, what: str) -> float | None:
    """Return the duration in ns of a sequence of (channel, pulse) pairs, or None if it is 0.

    The pulses of one channel follow each other, and different channels run in parallel.
    """
    ends, what = defaultdict[str, float](float), f"a duration in {what}"
    for channel, pulse in sequence or ():
        parts = (pulse, pulse.get("acquisition") or {}, pulse.get("probe") or {})
        ends[channel] += max(_value(part.get("duration"), what) or 0 for part in parts)
        ends[channel] += _value(pulse.get("time_of_flight"), what) or 0
    return max(ends.values(), default=0) or None
