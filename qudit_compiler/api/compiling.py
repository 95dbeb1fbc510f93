"""From a source and a target to a program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qudit_compiler.api.circuits import load_circuit
from qudit_compiler.api.code import Code
from qudit_compiler.api.program import Origin, Program
from qudit_compiler.api.tolerance import note_flags, note_routing
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.goal import Goal
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.codes.circuits import expand
from qudit_compiler.codes.extraction.resets import by_feedback
from qudit_compiler.codes.request import Request
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.user_circuits import note_lost_checks, with_goal, without_idle_wires
from qudit_compiler.device.target import IdealTarget, Target, is_complete
from qudit_compiler.formats import targets, vendors
from qudit_compiler.passes.check.equivalence import check
from qudit_compiler.passes.mapping.placement import require_room
from qudit_compiler.passes.pipeline import Pass, default_passes, to_native
from qudit_compiler.pulse.calibration import Calibrations
from qudit_compiler.pulse.decoupling.insertion import decouple
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.scheduler import make_schedule, make_timetable
from qudit_compiler.support.cache import source_digest
from qudit_compiler.support.errors import InputError, at, expect, notice, one_of, quote
from qudit_compiler.support.limits import within
from qudit_compiler.support.workers import one_thread, rare_collections

DECOUPLING = ("auto", "none")
_UNENCODED = ("encode", "decode", "cycle")  # one fault can always spoil these


def load_target(
    source: str | Path | Mapping[str, Any] | Any, *, changes: Mapping[str, Any] | None = None
) -> Target:
    """A built-in target by its name, a TOML file or its tables, or a vendor's calibration.

    That is a list of its files or objects, their folder, or a Qiskit backend, Target or
    CouplingMap. `changes` replaces fields by their dotted paths, as in
    `{"every_site.t1_us": [100, 60]}`.
    """
    if isinstance(source, Target):
        target = source
    elif vendors.is_calibration(source):
        found = vendors.import_target(source if isinstance(source, list | tuple) else [source])
        if found.assumed:
            notice(f"the calibration has gaps, so these are assumed: {'; '.join(found.assumed)}")
        target = found.target
    elif isinstance(source, str | Path):
        target = targets.read_target(source)
    elif isinstance(source, Mapping):
        target = targets.target_from(source)
    else:
        raise InputError(
            "a target is a name, a file, a table, or a Qiskit Target or other vendor's "
            f"calibration, not {quote(source)}"
        )
    return targets.changed(target, changes) if changes else target


def compile(
    source: Request | Circuit | Any,
    target: Target | None = None,
    *,
    until: str = "schedule",
    optimisation: int = 2,
    passes: Sequence[tuple[str, Pass]] | None = None,
    code: Code | None = None,
    from_zero: bool = False,
    seed: int = 0,
    decoupling: str = "auto",
) -> Program:
    """Compile a code's circuit, or any circuit that `load_circuit` takes, and check the result.

    `until="native"` stops before pulses. With no target there are none, and all pairs are coupled.
    `code` makes a circuit an operation on that code, whose data are its first wires. With
    `from_zero` its wires start in |0>; with both, it prepares a state of the code.
    `passes` replaces `default_passes(optimisation)`. `decoupling="none"` plays no echoes.
    """
    until = one_of("stage", until, ("native", "schedule"))
    decoupling = one_of("decoupling", decoupling, DECOUPLING)
    level, seed = within("the optimisation level", optimisation, 2), within("the seed", seed, 2**63)
    expect("`code`", code, Code | None, "what `load_code` returns")
    for step in passes or ():
        expect("each of `passes`", step, tuple, "a name and a function, as in `default_passes()`")
    device = None if target is None else load_target(target)
    if isinstance(source, Code | Request):
        if code or from_zero:
            raise InputError("`code` and `from_zero` apply to circuits, not to a code's own parts")
        source = source.cycle() if isinstance(source, Code) else source
    else:
        source = load_circuit(source)
    build = partial(
        compiled, source, level=level, passes=passes, code=code, from_zero=from_zero, seed=seed
    )
    program = build(device, until, decoupling=decoupling)
    part = source.part if isinstance(source, Request) else None
    with one_thread(), rare_collections():
        if isinstance(source, Request) and source.flags:
            note_flags(program)
        elif device and program.code and not is_complete(device.graph) and part not in _UNENCODED:
            note_routing(program, lambda: build(None, "native"))
    return program


def compiled(
    source: Request | Circuit,
    target: Target | None,
    until: str,
    *,
    level: int,
    passes: Sequence[tuple[str, Pass]] | None,
    code: Code | None = None,
    from_zero: bool = False,
    seed: int,
    decoupling: str = "auto",
) -> Program:
    """From arguments that have been checked, and with no search for its distance."""
    stabilizers: StabilizerCode | None
    device = target
    with one_thread(), rare_collections():
        if isinstance(source, Request):
            stabilizers, options = source.code, source.options()
            if device:
                require_room(device, [stabilizers.d] * stabilizers.n)
            expansion = expand(source, device, seed)
        else:
            stabilizers = code._code if code else None
            given = source
            if device:
                given = without_idle_wires(given, code.n if code else 0, len(device.graph))
            expansion = with_goal(given, stabilizers, from_zero)
            options = {
                "source": expansion.variants[0].name,
                "code": code and code.name,
                "from_zero": from_zero,
            }
        if device and not device.has_reset:
            expansion = replace(expansion, variants=list(map(by_feedback, expansion.variants)))
        options |= {
            "target": device and device.name,
            "optimisation": None if level == 2 else level,
            "seed": seed,
        }
        sizes = [wire.dimension for wire in expansion.variants[0].wires]
        device = device or IdealTarget.of(len(sizes), max(sizes))
        require_room(device, sizes)
        has_choice = passes is None and len(expansion.variants) > 1
        content = [source_digest(), level, seed, device.fields()] if has_choice else None
        steps = default_passes(level, seed=seed) if passes is None else passes
        circuit, native = to_native(
            expansion.variants, device, steps, virtual=level > 0, content=content
        )
        schedule = None
        options |= {"decoupling": decoupling} if decoupling != "auto" else {}
        if isinstance(source, Circuit) and native.keys and native.at_rest():
            note_lost_checks(circuit, native)
        if target is not None and until == "schedule":
            with at(device.origin):
                calibrations = Calibrations(platform_of(device), native.levels)
                table = make_timetable(native, calibrations)
                if decoupling == "auto":
                    outputs = _output_sites(native, expansion.goal)
                    native, table = decouple(
                        native, table, device, calibrations, outputs, virtual=level > 0
                    )
                schedule = make_schedule(native, table, calibrations.platform)
        checked = check(circuit, native)
    return Program(
        circuit.name,
        device,
        native,
        schedule,
        expansion.goal,
        checked,
        stabilizers,
        expansion.method,
        options,
        Origin(device, options, passes),
    )


def _output_sites(native: NativeProgram, goal: Goal | None) -> set[int]:
    wires = goal.judged if goal else range(len(native.wires))
    return {native.wires[index].end.site for index in wires}
