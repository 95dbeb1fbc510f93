"""This module reads the program.json of earlier releases, which stored a `goal` and `options`.

The goal said how a program's success is measured: which wires are logical, which noiseless gates
come before and after it, and which sums of records are checked. A program now holds all that as
detectors, observables and ideal ends, which are the noiseless gates and measurements around it. So
the goal is converted to those. The options are those that the program was compiled with.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qudit_compiler.circuit.annotations import (
    Detector,
    IdealEnds,
    Observable,
    Parity,
    ideal_key,
    unmeasured_wires,
)
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import NativeProgram, logical_ops
from qudit_compiler.circuit.op import do
from qudit_compiler.circuit.serial import parity_from
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.protocols.request import Request, make_request
from qudit_compiler.support.flags import as_flags


class StoredMemory(NamedTuple):
    """This holds what a memory experiment was compiled from, apart from any injected error.

    `level` is the optimisation level.
    """

    request: Request
    level: int
    seed: int
    decoupling: str
    was_injected: bool


def stored_memory(document: dict[str, Any], code: StabilizerCode) -> StoredMemory | None:
    """Return what a stored memory experiment was compiled from, or None for any other program."""
    goal, options = document.get("goal"), document.get("options", {})
    if not (goal and goal["memory"]):
        return None
    given = {key: options[key] for key in ("recovery", "ancillas", "flags") if options.get(key)}
    name, level = str(options.get("source")), options.get("optimisation")
    return StoredMemory(
        make_request(name, code, "memory", rounds=goal["rounds"], basis=goal.get("basis"), **given),
        2 if level is None else level,
        options.get("seed", 0),
        options.get("decoupling", "auto"),
        bool(options.get("inject")),
    )


def arguments_of(options: dict[str, Any]) -> tuple[str, ...]:
    """Return the words of a command line for the stored options: the source, and then flags."""
    flags = {name: value for name, value in options.items() if name not in ("source", "seed")}
    return str(options.get("source")), *as_flags(**flags)


def with_goal(
    native: NativeProgram, goal: Any, gates: Sequence[Gate], *, has_code: bool
) -> NativeProgram:
    """Return the program with the detectors, observables and ideal ends that a goal stood for."""
    native = replace(native, records=tuple(native.keys))
    if goal is None:
        return native
    inputs = {int(wire): native.wires[wire].wire.dimension for wire in goal["logical"]}
    before, after = (
        [do(gates[gate], *map(int, wires)) for gate, *wires in goal[key]]
        for key in ("before", "after")
    )
    ideal = IdealEnds.around(inputs, int(goal["outputs"]), before, after)
    if not (inputs or ideal.outputs or goal["readings"]):
        ops = logical_ops(native, {site: site for site in native.levels})
        unmeasured = unmeasured_wires(ops, [wire.end.site for wire in native.wires])
        ideal = IdealEnds(unmeasured=tuple(map(int, goal.get("unmeasured", unmeasured))))
    ideal = replace(ideal, scores_output=ideal.scores_output and not goal["memory"])
    observables = _observables(goal, ideal) if has_code else []
    return replace(
        native,
        detectors=tuple(_detectors(goal, native.keys)),
        observables=tuple(map(Observable, observables)),
        ideal=ideal,
    )


def _observables(goal: Any, ideal: IdealEnds) -> list[Parity]:
    """Return the sums of records that are the goal's observables.

    If the program reads its own logical values, each is one of the `readings`, less the record of
    its reference wire if it has one. Otherwise each noiseless final measurement of a logical wire
    or a reference wire is an observable.
    """
    references = [ideal_key(wire) for wire in ideal.reference_wires]
    if goal["readings"]:
        return [
            (*_parity(terms), *((key, -1) for key in references[index : index + 1]))
            for index, terms in enumerate(goal["readings"])
        ]
    logical = goal["logical"] or range(int(goal.get("prepared", 0)))
    return [((key, 1),) for key in (*map(ideal_key, logical), *references)]


def _detectors(goal: Any, keys: Sequence[str]) -> list[Detector]:
    """Return the goal's detectors, followed by one for each of its noiseless final checks."""
    sums, is_decoded = list(map(_parity, goal["detectors"])), bool(goal["decoded"])
    if goal["rounds"] and not is_decoded:  # the program recovers, so each record should be 0
        sums = [((key, 1),) for key in keys]
    values = goal.get("expected") or [0] * len(sums)
    detectors = [
        Detector(terms, int(value), _round(terms) if goal["rounds"] else 0, decoded=is_decoded)
        for terms, value in zip(sums, values, strict=True)
    ]
    for weights, recorded in goal["final_checks"]:
        terms = [(ideal_key(wire), int(factor)) for wire, factor in enumerate(weights) if factor]
        terms += [(key, -factor) for key, factor in _parity(recorded)]
        detectors.append(Detector(tuple(terms), postselected=not goal.get("prepared")))
    return detectors


def _parity(terms: Any) -> Parity:
    """Return a stored sum of records. A lone key stands for that record with the coefficient 1."""
    return parity_from([(terms, 1)] if terms and isinstance(terms, str) else terms)


def _round(terms: Parity) -> int:
    """Return the round of a detector, counted from 1, or 0 if it is in no round.

    The first key names the round: `s3_2` is of round 2, and `s3` of round 1. The records of the
    data qudits, such as `m3`, are in no round.
    """
    key = terms[0][0]
    return 0 if key.startswith("m") else int(key.partition("_")[2] or 1)
