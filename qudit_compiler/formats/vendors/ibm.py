"""This module reads IBM's `conf` and `props`, and Qiskit's coupling maps and targets.

`conf` is a backend's configuration, and `props` is its calibration. A figure is one calibrated
number of a qubit or a pair, such as `t1_us` (see `chip.py`).
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from qudit_compiler.formats.vendors.chip import NO_GATE, Chip, Figures, preference
from qudit_compiler.formats.vendors.figures import NO_READOUT, OF_SITES, UNREADABLE, USELESS_READOUT
from qudit_compiler.formats.vendors.values import (
    Quantity,
    first_given,
    measurement,
    number,
    process_error,
    scaled,
    truth,
    whole_number,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

_PULSES = ("sx", "u2", "x", "rx", "r")  # each is one pulse
# For each kind of entry in the `general` list of `props`, this has our key and the factor from GHz.
# IBM's zz has the opposite sign to ours.
_GENERAL = {"zz": ("idle_zz_khz", -1e6), "jq": ("coupling_ghz", 1)}
_AVERAGE = "Gate errors are process infidelities: 3/2 and 5/4 of the vendor's average ones."
_LOCAL = "Its ECR or CX stands as a CZ. The pulses that turn one into the other are not counted."


class CalibratedInstruction(NamedTuple):
    """This is the average infidelity and the length of an instruction on certain qubits."""

    error: float | None = None
    length_ns: float | None = None


Instructions: TypeAlias = dict[
    str, dict[tuple[int, ...], CalibratedInstruction]
]  # by name and qubits


def from_ibm(conf: Mapping[str, Any] | None, props: Mapping[str, Any] | None) -> Chip:
    """Return the chip of a backend's configuration and properties. One of them is enough."""
    conf, props = conf or {}, props or {}
    name, instructions = _backend_name(conf, props), Instructions()
    for entry in props.get("gates", ()):
        parameters, qubits = entry["parameters"], _qubits(entry["qubits"])
        given = _Entries(parameters, f"{entry['gate']} on qubits {list(qubits)}")
        error = given.value("gate_error") if given.is_operational else 1
        by_qubits = instructions.setdefault(entry["gate"], {})
        by_qubits[qubits] = CalibratedInstruction(error, given.value("gate_length"))
    sites = []
    for qubit, entries in enumerate(props.get("qubits", ())):
        given = _Entries(entries, f"qubit {qubit}")
        values = {key: given.value(key) for key in QUBIT_PROPERTIES}
        sites.append(qubit_figures(values, given.is_operational))
    count = whole_number(conf.get("n_qubits", len(sites)), "n_qubits")
    limits.within("the number of qubits", count, limits.WIRES)
    sites += [{} for _ in range(len(sites), count)]
    pairs = [_qubits(pair) for pair in conf.get("coupling_map") or ()]
    date = f" of {str(props['last_update_date'])[:10]}" if props.get("last_update_date") else ""
    chip = ibm_chip(name, f"IBM's calibration of {name}{date}", sites, pairs, instructions)
    chip.dt_ns = number(conf.get("dt"), "dt")
    chip.grid = _grid(conf.get("timing_constraints") or {})
    _add_hamiltonian(chip, (conf.get("hamiltonian") or {}).get("vars") or {})
    _add_general(chip, _Entries(props.get("general", ()), "the chip"))
    return chip


def from_qiskit(source: Any) -> Chip:
    """Return the chip of a `CouplingMap`, a `Target`, or a backend that has one."""
    device = getattr(source, "target", source)
    is_map = hasattr(device, "get_edges")
    graph = device if is_map else device.build_coupling_map()
    count = (device.size() if is_map else device.num_qubits) or 0
    count = limits.within("the number of qubits", count, limits.WIRES)
    pairs = graph.get_edges() if graph else itertools.combinations(range(count), 2)
    instructions, sites = Instructions(), [Figures() for _ in range(count)]

    def attribute(holder: Any, name: str, owner: str, factor: float = 1) -> float | None:
        return number(getattr(holder, name, None), f"{name} of {owner}", factor)

    operations = () if is_map else device.operation_names
    for name in operations:
        instructions[name] = {
            qubits: CalibratedInstruction(
                attribute(given, "error", f"{name} on qubits {list(qubits)}"),
                attribute(given, "duration", f"{name} on qubits {list(qubits)}", 1e9),
            )
            for qubits, given in device[name].items()
            if qubits
        }
    for qubit, given in enumerate((getattr(device, "qubit_properties", None) or [])[:count]):
        for key, factor in (("t1_us", 1e6), ("t2_us", 1e6), ("frequency_ghz", 1e-9)):
            sites[qubit][key] = attribute(given, key.partition("_")[0], f"qubit {qubit}", factor)
    origin = f"a Qiskit {type(device).__name__}"
    chip = ibm_chip(
        str(getattr(source, "name", "qiskit")), origin, sites, list(pairs), instructions
    )
    chip.dt_ns = attribute(device, "dt", "the target", 1e9)
    return chip


QUBIT_PROPERTIES = (
    "frequency",
    "anharmonicity",
    "T1",
    "T2",
    "prob_meas1_prep0",
    "prob_meas0_prep1",
    "readout_error",
    "readout_length",
)


def quantity_of(name: str) -> Quantity:
    """Return what a figure measures, from its name in `props` or its key in IBM's table."""
    if name in ("T1", "T2") or name.endswith("length"):
        return "time"
    if name in ("frequency", "anharmonicity") or name.partition("_")[0] in _GENERAL:
        return "frequency"
    return "probability"


def qubit_figures(values: Mapping[str, float | None], is_operational: bool) -> Figures:
    """Return a site's figures from its `QUBIT_PROPERTIES`, which are in nanoseconds and GHz."""
    mean_error = values.get("readout_error")
    return {
        "frequency_ghz": values.get("frequency") or None,  # 0 means that it is not known
        "anharmonicity_ghz": values.get("anharmonicity") or None,
        "t1_us": scaled(values.get("T1"), 1e-3),
        "t2_us": scaled(values.get("T2"), 1e-3),
        "misread_0": first_given([values.get("prob_meas1_prep0"), mean_error]),
        "misread_1": first_given([values.get("prob_meas0_prep1"), mean_error]),
        "readout_ns": values.get("readout_length"),
        "broken": None if is_operational else "not operational",
    }


def ibm_chip(
    name: str,
    origin: str,
    sites: list[Figures],
    pairs: Sequence[Sequence[int]],
    instructions: Instructions,
) -> Chip:
    """Return the chip with these calibrated instructions.

    If `pairs` is empty, the coupled pairs are those that have a two-qubit instruction.
    """
    for qubit, site in enumerate(sites):
        pulse = _on_qubit(instructions, _PULSES, qubit)[1]
        site["rotation_ns"] = pulse.length_ns
        site["rotation_error"] = process_error(pulse.error, 2)
    couplers = _couplers(pairs, instructions)
    chip = Chip(name, origin, dict(enumerate(sites)), couplers, [_AVERAGE] if instructions else [])
    if any(coupler.get("gate") in ("ecr", "cx") for coupler in couplers.values()):
        chip.notes.append(_LOCAL)
    if "sx" in instructions or "u2" in instructions:
        chip.angles_deg = [90, 180] if "x" in instructions else [90]
    _add_readouts(chip, instructions)
    _add_resets(chip, instructions)
    return chip


def _couplers(
    pairs: Sequence[Sequence[int]], instructions: Instructions
) -> dict[tuple[Any, Any], Figures]:
    entanglers = [
        name
        for name in sorted(instructions.keys() - {"swap"}, key=preference)
        if any(len(qubits) == 2 for qubits in instructions[name])
    ]
    pairs = pairs or [q for name in entanglers for q in instructions[name] if len(q) == 2]
    couplers: dict[tuple[Any, Any], Figures] = {}
    for a, b in sorted(map(sorted, pairs)):
        couplers[a, b] = {"gate": NO_GATE} if entanglers else {}
        for name in entanglers:
            by_qubits = instructions[name]
            if directions := [by_qubits[pair] for pair in ((a, b), (b, a)) if pair in by_qubits]:
                error, length_ns = min(directions, key=_worse)  # the other has more local gates
                couplers[a, b] = {
                    "gate": name,
                    "entangler_error": process_error(error, 4),
                    "entangler_ns": length_ns,
                }
                break
    return couplers


def _worse(instruction: CalibratedInstruction) -> tuple[float, float]:
    """Return a key by which an unknown error is worse than any but that of a broken gate."""
    error, length_ns = instruction
    return 0.99 if error is None else error, length_ns or math.inf


def _on_qubit(
    instructions: Instructions, names: Iterable[str], qubit: int
) -> tuple[str, CalibratedInstruction]:
    """Return the first of these instructions that the qubit has, with its name."""
    for name in names:
        if (qubit,) in instructions.get(name, ()):
            return name, instructions[name][qubit,]
    return "", CalibratedInstruction()


def _add_readouts(chip: Chip, instructions: Instructions) -> None:
    """Use `measure_2`, the readout for the middle of a circuit, wherever it works."""
    used, untimed, is_split = dict[int, str](), False, False
    for qubit, site in chip.sites.items():
        final = _on_qubit(instructions, ["measure"], qubit)[1]
        site["readout_ns"] = first_given([site.get("readout_ns"), final.length_ns])
        for key in ("misread_0", "misread_1"):
            site[key] = first_given([site.get(key), final.error])
        if site["readout_ns"] is not None or site["misread_0"] is not None:
            used[qubit] = "measure"
        error, length_ns = _on_qubit(instructions, ["measure_2"], qubit)[1]
        # The error is the mean over levels 0 and 1, so twice that is their sum.
        if (error is None and length_ns is None) or 2 * (error or 0) >= USELESS_READOUT:
            if 2 * (final.error or 0) >= USELESS_READOUT:  # whatever the qubit's own figures say
                site["broken"] = site.get("broken") or NO_READOUT
            continue
        used[qubit] = "measure_2"
        site["readout_ns"] = first_given([length_ns, site["readout_ns"]])
        untimed |= length_ns is None
        if error is not None:
            # The mean error is split between the levels in the ratio that `measure` has.
            from_0, from_1 = site["misread_0"], site["misread_1"]
            has_ratio = from_0 is not None and from_1 is not None and from_0 + from_1 > 0
            share = from_0 / (from_0 + from_1) if has_ratio else 0.5
            site |= {"misread_0": 2 * error * share, "misread_1": 2 * error * (1 - share)}
            is_split |= share != 0.5
    chip.notes += _instruction_note("readout", used, "measure")
    if is_split:
        chip.assumed.append(
            "readout errors from levels 0 and 1 have the ratio that they have in `measure`, since "
            "only their mean is given for `measure_2`"
        )
    if untimed:
        chip.assumed.append(
            "readout_ns is that of `measure`, since the length of `measure_2` is not given. It is "
            "shorter, and the backend's properties have it"
        )


def _add_resets(chip: Chip, instructions: Instructions) -> None:
    """Use `reset_2`, the reset for the middle of a circuit, wherever it works."""
    used = {}
    for qubit, site in chip.sites.items():
        name, reset = _on_qubit(instructions, ["reset_2", "reset"], qubit)
        if (reset.error or 0) > OF_SITES["reset_error"].high:
            name, reset = _on_qubit(instructions, ["reset", "reset_2"], qubit)
        site |= {"reset_error": reset.error, "reset_ns": reset.length_ns}
        if name:
            used[qubit] = name
    chip.notes += _instruction_note("reset", used, "reset")


def _instruction_note(kind: str, used: Mapping[int, str], usual: str) -> list[str]:
    """Return the note that says which instruction the qubits' figures are of."""
    others = [str(qubit) for qubit, name in used.items() if name == usual]
    if len(others) == len(used):
        return [f"The figures of each {kind} are those of `{usual}`."] if used else []
    exceptions = f" Those of `{usual}` are kept on qubits {', '.join(others)}." if others else ""
    return [
        f"The figures of each {kind}, also one at a program's end, are those of `{usual}_2`, the "
        f"instruction for the middle of a circuit.{exceptions}"
    ]


def _backend_name(conf: Mapping[str, Any], props: Mapping[str, Any]) -> str:
    names = [str(file["backend_name"]) for file in (props, conf) if file.get("backend_name")]
    # They may differ in their prefixes and suffixes, as fake_manila and ibmq_manila do.
    words = [{*name.lower().split("_")} - {"ibm", "ibmq", "fake"} or {name} for name in names]
    if names and not set.intersection(*words):
        raise InputError(f"these are of two devices, {quote(names)}")
    return names[0] if names else "ibm"


def _qubits(given: Iterable[Any]) -> tuple[int, ...]:
    return tuple(whole_number(qubit, "a qubit's number") for qubit in given)


def _grid(timing: Mapping[str, Any]) -> Figures:
    """Return the least length of a pulse, and a step that meets all alignments, in samples."""
    keys = ("min_length", "granularity", "pulse_alignment", "acquire_alignment")
    least, *steps = (int(number(timing.get(key), key) or 0) for key in keys)
    return {"min_samples": least, "granularity": math.lcm(*(step for step in steps if step > 0))}


def _add_hamiltonian(chip: Chip, variables: Mapping[str, Any]) -> None:
    def in_ghz(name: str) -> float | None:
        """Convert from radians a nanosecond. 0 means that it is not known."""
        return number(variables.get(name), name, 1 / math.tau) or None

    for qubit, site in chip.sites.items():
        site["max_drive_ghz"] = in_ghz(f"omegad{qubit}")
    for (a, b), coupler in chip.couplers.items():
        coupler["coupling_ghz"] = in_ghz(f"jq{a}q{b}") or in_ghz(f"jq{b}q{a}")


def _add_general(chip: Chip, general: _Entries) -> None:
    """Give the couplers the ZZ rates and the couplings J in the `general` list of `props`."""
    # A name such as zz_717 has no separator, so the coupling map must tell which pair is meant.
    meant = defaultdict[str, set[tuple[int, int]]](set)
    for a, b in chip.couplers:
        meant[f"{a}{b}"].add((a, b))
        meant[f"{b}{a}"].add((a, b))
    for name in general.by_name:
        kind, _, digits = name.partition("_")
        if kind in _GENERAL and len(meant[digits]) == 1 and (value := general.value(name)) != 0:
            key, factor = _GENERAL[kind]
            chip.couplers[min(meant[digits])][key] = UNREADABLE if value is None else factor * value


class _Entries:
    """These are the entries of one part in `props`, each with a name, a value and a unit."""

    def __init__(self, entries: Iterable[Mapping[str, Any]], owner: str) -> None:
        self.by_name = {entry["name"]: entry for entry in entries}
        self._owner = owner

    def value(self, name: str) -> float | None:
        """Return the named figure in ns, in GHz or with no unit, or None if it is missing."""
        entry = self.by_name.get(name, {})
        what = f"{name} of {self._owner}"
        return measurement(entry.get("value"), entry.get("unit"), quantity_of(name), what)

    @property
    def is_operational(self) -> bool:
        """Return whether the part works, which it does unless its `operational` flag denies it."""
        flag = self.by_name.get("operational", {}).get("value")
        return flag is None or truth(flag, f"operational of {self._owner}")
