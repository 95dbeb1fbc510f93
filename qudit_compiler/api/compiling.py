"""From a source and a target to a program."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qudit_compiler.api.code import Code
from qudit_compiler.api.program import Program
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.goal import Goal
from qudit_compiler.codes.circuits import expand
from qudit_compiler.codes.request import Request
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.user_circuits import with_goal
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.formats import targets
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.passes.check import check
from qudit_compiler.passes.pipeline import Pass, default_passes, to_native
from qudit_compiler.passes.placement import require_room
from qudit_compiler.pulse.platform import platform_of
from qudit_compiler.pulse.scheduler import make_schedule
from qudit_compiler.support.errors import InputError, at, one_of, quote
from qudit_compiler.support.limits import within
from qudit_compiler.support.workers import one_thread


def load_target(
    source: str | Path | Mapping[str, Any] | Any, *, changes: Mapping[str, Any] | None = None
) -> Target:
    """A built-in target by its name, a TOML file or its tables, or a Qiskit Target or CouplingMap.

    `changes` replaces fields by their dotted paths, as in `{"every_site.t1_us": [100, 60]}`. From
    Qiskit come the graph and the errors of qubits with CZ gates, which is enough for "native".
    """
    if isinstance(source, Target):
        target = source
    elif isinstance(source, str | Path):
        target = targets.read_target(source)
    elif hasattr(source, "get_edges") or hasattr(source, "build_coupling_map"):
        target = targets.from_qiskit(source)
    elif isinstance(source, Mapping):
        target = targets.target_from(source)
    else:
        raise InputError(
            f"a target is a name, a file, a table or a Qiskit device, not {quote(source)}"
        )
    return targets.changed(target, changes) if changes else target


def load_circuit(source: Any, dimensions: Sequence[int] | None = None) -> Circuit:
    """OpenQASM 2 or 3, DITQASM, a Qiskit or Cirq circuit, or a unitary with its `dimensions`."""
    return read_circuit(source, dimensions)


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
) -> Program:
    """Compile a code's circuit, or any circuit that `load_circuit` takes, and check the result.

    `until="native"` stops before pulses. With no target there are none, and all pairs are coupled.
    `code` makes a circuit an operation on that code, whose data are its first wires. With
    `from_zero` its wires start in |0>. `passes` replaces `default_passes(optimisation)`.
    """
    until, level = (
        one_of("stage", until, ("native", "schedule")),
        within("the optimisation level", optimisation, 2),
    )
    within("the seed", seed, 2**63)
    if isinstance(source, Code):
        source = source.cycle()
    device = None if target is None else load_target(target)
    goal: Goal | None
    stabilizers: StabilizerCode | None
    with one_thread():
        if isinstance(source, Request):
            if code or from_zero:
                raise InputError(
                    "`code` and `from_zero` apply to circuits, not to a code's own parts"
                )
            if device:
                require_room(device, [source.code.d] * source.code.n)
            expansion = expand(source, device.graph_for(source.code.d) if device else None, seed)
            variants, goal, method = expansion.variants, expansion.goal, expansion.method
            stabilizers, options = source.code, source.options()
        else:
            stabilizers, method = code._code if code else None, ""
            circuit, goal = with_goal(
                source if isinstance(source, Circuit) else read_circuit(source),
                stabilizers,
                from_zero,
            )
            variants, options = (
                [circuit],
                {"source": circuit.name, "code": code and code.name, "from_zero": from_zero},
            )
        wires = variants[0].wires
        device = device or IdealTarget.of(len(wires), max(wire.dimension for wire in wires))
        require_room(device, [wire.dimension for wire in wires])
        chosen, native = to_native(
            variants,
            device,
            default_passes(level, seed=seed) if passes is None else passes,
            virtual=level > 0,
        )
        checked, schedule = check(chosen, native), None
        if target is not None and until == "schedule":
            with at(f"target {quote(device.name)}"):
                schedule = make_schedule(native, platform_of(device))
    options |= {
        "target": target and device.name,
        "optimisation": None if level == 2 else level,
        "seed": seed,
    }
    return Program(
        chosen.name, device, native, schedule, goal, checked, stabilizers, method, options
    )
