"""This module reads the state of Quantum Machines' QUAM.

Frequencies are in Hz, coherence times in seconds, and the lengths of pulses in nanoseconds.

The state is a tree of JSON, in which a string such as `#/qubits/q1` or `#../length` refers to
another place. A figure is one calibrated number of a qubit or a pair (see `chip.py`).
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qudit_compiler.formats.vendors.chip import (
    CZS_IN_A_CLIFFORD,
    NO_GATE,
    Chip,
    Figures,
    preference,
)
from qudit_compiler.formats.vendors.values import (
    count_as_missing,
    first_given,
    in_order,
    infidelity,
    number,
    process_error,
    scaled,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice, quote

_REFERENCE = ("#/", "#./", "#../")
# This finds the kind of gate in a macro's name, such as `cz`, `Cz_flattop` or `my_iswap`.
_GATE_NAME = re.compile(r"(?:^|_)(cz|cnot|cx|ecr|cr|sqrt_iswap|iswap)(?![a-z])", re.IGNORECASE)
# A row of a confusion matrix may miss the sum 1 by this much, since its entries may be rounded.
_ROW_TOLERANCE = 0.02
_NOTES = [
    "Gate errors are process infidelities: 3/2 and 5/4 of the lab's average ones.",
    "t2_us is T2echo, where that was measured. A shorter T2ramsey is t2_ramsey_us.",
    "anharmonicity_ghz is negative, whatever its sign in the state.",
]


@dataclass(frozen=True)
class _Node:
    """This is a place in the state. Indexing follows references, and may give an empty node."""

    root: Mapping[str, Any]
    path: tuple[str, ...]
    content: Any

    def __getitem__(self, key: str) -> _Node:
        return self._child(key, [])

    def __bool__(self) -> bool:
        return self.content is not None

    @property
    def name(self) -> str:
        """Return the node's path with slashes between its keys, as messages show it."""
        return "/".join(self.path)

    def children(self) -> list[str]:
        """Return the keys of this node, of which it has none unless it is a mapping."""
        return in_order(self.content) if isinstance(self.content, Mapping) else []

    def number(self, factor: float = 1) -> float | None:
        """Return this node's number times `factor`, or None if it is missing."""
        return number(self.content, self.name, factor)

    def _child(self, key: str, followed: list[str]) -> _Node:
        content = self.content
        if isinstance(content, list):
            content = {str(index): item for index, item in enumerate(content)}
        value = content.get(key) if isinstance(content, Mapping) else None
        child = _Node(self.root, (*self.path, key), value)
        if not (isinstance(value, str) and value.startswith(_REFERENCE)):
            return child
        followed.append(value)
        if len(followed) > limits.EXPRESSION_DEPTH:
            raise InputError(f"{child.name}: the references lead in a circle")
        # A relative reference starts from the object that holds it.
        path = [] if value.startswith("#/") else list(self.path)
        for step in value[1:].split("/"):
            if step == "..":
                path = path[:-1]
            elif step not in ("", "."):
                path.append(step)
        holder = found = _Node(self.root, (), self.root)
        for step in path:
            holder, found = found, found._child(step, followed)
        # QUAM computes a field named `inferred_...`, and saves one that was not measured as null.
        is_saved = isinstance(holder.content, Mapping) and path and path[-1] in holder.content
        if not (found or is_saved or "/inferred_" in value):
            count_as_missing(child.name, value, "refers to nothing in these files")
        return found


def from_quam(state: Mapping[str, Any] | None, wiring: Mapping[str, Any] | None) -> Chip:
    """Return the chip of a state, whose references may lead into its wiring."""
    if state is None:
        raise InputError("QUAM's wiring has no figures: give the state.json that lies beside it")
    whole = {**(wiring or {}), **state}
    root = _Node(whole, (), whole)
    qubits = {label: root["qubits"][label] for label in root["qubits"].children()}
    sites = {label: _qubit(qubit) for label, qubit in qubits.items()}
    for label in _inactive(root, "active_qubit_names", qubits):
        sites[label]["broken"] = "not among the active qubits"

    pairs = {name: root["qubit_pairs"][name] for name in root["qubit_pairs"].children()}
    inactive = _inactive(root, "active_qubit_pair_names", pairs)
    directions: dict[tuple[str, str], list[Figures]] = {}
    for name, pair in pairs.items():
        a, b = sorted(_label(pair, role, qubits) for role in ("qubit_control", "qubit_target"))
        cause = "not among the active pairs" if name in inactive else None
        directions.setdefault((a, b), []).append(_pair(pair) | {"broken": cause})
    couplers = {pair: min(both, key=_worse) for pair, both in directions.items()}

    chip = Chip("quam", "a QUAM state", sites, couplers, [*_NOTES], [90, 180])
    depletions = [qubit["resonator"]["depletion_time"].number() or 0 for qubit in qubits.values()]
    if any(depletions):
        chip.assumed.append(
            "readout_ns is the length of the readout pulse alone. Add the resonator's depletion "
            f"time, of up to {max(depletions):g} ns, if your gates wait for it"
        )
    if any(
        site["rotation_12_ns"] and site.get("misread_2_as_0") is not None for site in sites.values()
    ):
        chip.assumed.append(
            "readout has the two-state errors for levels 0 and 1, and takes only level 2 from "
            "gef_confusion_matrix. For qutrit programs, put that whole matrix in its place"
        )
    return chip


def _inactive(root: _Node, key: str, parts: Mapping[str, _Node]) -> list[str]:
    """Return the parts that a list of active ones leaves out. An empty list leaves out none."""
    active = {str(name) for name in root[key].content or ()}
    known = {str(part["id"].content) for part in parts.values()} | parts.keys()
    if active and not active & known:
        notice(f"{key} is not used, since it names none of the parts in the state")
        return []
    return [
        name
        for name, part in parts.items()
        if active and not active & {name, str(part["id"].content)}
    ]


def _label(pair: _Node, role: str, qubits: Mapping[str, _Node]) -> str:
    """Return the label of a pair's qubit, which is given by a reference or by its name."""
    given = pair[role]
    for label, qubit in qubits.items():
        if given.path == qubit.path or given.content == label:
            return label
    raise InputError(
        f"{pair.name}: its {role} must be one of the qubits, not {quote(pair.content.get(role))}. "
        "A reference into the wiring needs wiring.json"
    )


def _qubit(qubit: _Node) -> Figures:
    pulses, resonator = qubit["xy"]["operations"], qubit["resonator"]
    lower = qubit["f_01"].number(1e-9) or _drive_frequency_ghz(qubit["xy"])
    anharmonicity = qubit["anharmonicity"].number(1e-9)
    if anharmonicity:
        anharmonicity = -abs(anharmonicity)
    elif lower and (upper := qubit["f_12"].number(1e-9)):
        anharmonicity = upper - lower
    fidelities = qubit["gate_fidelity"]
    by_gate = [fidelities[key] for key in ("averaged", "x90", "x180")]
    candidates = by_gate if isinstance(fidelities.content, Mapping) else [fidelities]
    figures = {
        "frequency_ghz": lower,
        "anharmonicity_ghz": anharmonicity or None,
        "t1_us": qubit["T1"].number(1e6),
        "t2_us": qubit["T2echo"].number(1e6),
        "t2_ramsey_us": qubit["T2ramsey"].number(1e6),
        "rotation_ns": first_given(pulses[name]["length"].number() for name in ("x90", "x180")),
        "rotation_12_ns": None,
        "rotation_error": process_error(infidelity(first_given(map(_Node.number, candidates))), 2),
        "readout_ns": resonator["operations"]["readout"]["length"].number(),
    }
    if anharmonicity and pulses["EF_x180"]["amplitude"].number():
        figures["rotation_12_ns"] = pulses["EF_x180"]["length"].number()
    if rows := _confusion(resonator["confusion_matrix"], 2):
        figures |= {"misread_0": rows[0][1], "misread_1": rows[1][0]}
    if figures["rotation_12_ns"] and (rows := _confusion(resonator["gef_confusion_matrix"], 3)):
        figures |= {"misread_2_as_0": rows[2][0], "misread_2_as_1": rows[2][1]}
    return figures


def _drive_frequency_ghz(drive: _Node) -> float | None:
    if whole := drive["RF_frequency"].number(1e-9):
        return whole
    offset = drive["intermediate_frequency"].number(1e-9)
    if offset is None:
        return None
    oscillator = (
        drive["LO_frequency"]
        or drive["frequency_converter_up"]["LO_frequency"]
        or drive["opx_output"]["upconverter_frequency"]
    ).number(1e-9)
    return None if oscillator is None else oscillator + offset


def _confusion(matrix: _Node, levels: int) -> Sequence[Sequence[float]]:
    """Return the rows of a confusion matrix, one for each prepared level, scaled to sum to 1.

    There are no rows if the matrix or an entry is missing, or if a row's sum is too far from 1.
    """
    if not matrix.content:
        return []
    given = [[matrix[str(j)][str(k)].number() for k in range(levels)] for j in range(levels)]
    rows = [[entry for entry in row if entry is not None] for row in given]
    if rows != given:
        count_as_missing(matrix.name, matrix.content, "lacks an entry")
        return []
    if any(abs(sum(row) - 1) > _ROW_TOLERANCE for row in rows):
        count_as_missing(matrix.name, matrix.content, "has a row that does not add up to 1")
        return []
    return [[entry / sum(row) for entry in row] for row in rows]


def _pair(pair: _Node) -> Figures:
    """Return the figures of the pair's default CZ, or else of its best entangler."""
    candidates = []
    for table in (pair["macros"], pair["gates"]):  # the second is that of older states
        for name in table.children():
            if (match := _GATE_NAME.search(name)) and (macro := table[name]):
                figures = {
                    "gate": match[1].lower(),
                    "entangler_ns": _gate_ns(macro, pair),
                    "entangler_error": process_error(_gate_infidelity(macro["fidelity"]), 4),
                }
                is_variant = name.lower() != figures["gate"]  # as cz_flattop is
                candidates.append(
                    ((preference(match[1].lower()), is_variant, _worse(figures)), figures)
                )
    if not candidates:
        return {"gate": "cr" if pair["cross_resonance"] else NO_GATE}
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _worse(coupler: Figures) -> tuple[bool, tuple[int, str], float]:
    """Return a key that sorts usable gates first, then by their kind, and then by their error."""
    is_unusable = bool(coupler.get("broken")) or coupler["gate"] == NO_GATE
    return is_unusable, preference(coupler["gate"]), coupler.get("entangler_error") or 1


def _gate_ns(macro: _Node, pair: _Node) -> float | None:
    """Return the length of the gate's longest flux pulse, since those play together."""
    lengths = []
    for key in macro.children():
        if "flux_pulse" in key:
            pulse = macro[key]
            if isinstance(pulse.content, str):  # it is the name of an operation
                lines = [pair["qubit_control"]["z"], pair["qubit_target"]["z"]]
                lines = [pair["coupler"]] if "coupler" in key else lines
                named = (line["operations"][pulse.content] for line in lines)
                pulse = next(filter(None, named), pulse)
            lengths.append(pulse["length"].number() or 0)
    return max(lengths, default=0) or None


def _gate_infidelity(fidelities: _Node) -> float | None:
    """Return the average infidelity of one gate, from the most direct benchmark that was run."""
    if not isinstance(fidelities.content, Mapping):
        return infidelity(fidelities.number())
    for key in ("InterleavedRB", "IRB", "XEB", "StandardRB", "RB"):
        entry = fidelities[key]
        if isinstance(entry.content, Mapping):
            error = infidelity(entry["average_gate_fidelity"].number())
        else:
            is_of_clifford = key in ("StandardRB", "RB")
            share = 1 / CZS_IN_A_CLIFFORD if is_of_clifford else 1
            error = scaled(infidelity(entry.number()), share)
        if error is not None:
            return error
    return None
