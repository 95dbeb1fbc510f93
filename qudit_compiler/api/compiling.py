"""This module holds `compile`, which checks its options and gives notices about its result.

`api.building` builds the program itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qudit_compiler.api.building import Options, build_program
from qudit_compiler.api.circuits import load_circuit
from qudit_compiler.api.code import Code
from qudit_compiler.api.leakage import Upkeep, chosen_upkeep, note_unused_unit, require_possible
from qudit_compiler.api.program import Program
from qudit_compiler.api.recovery import require_noise
from qudit_compiler.api.targets import load_target
from qudit_compiler.api.tolerance import (
    note_flags,
    note_logical_circuit,
    note_preparation,
    note_routing,
)
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.device.target import Target, is_complete
from qudit_compiler.passes.pipeline import Pass
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.logical.circuits import Encoding
from qudit_compiler.protocols.request import Request
from qudit_compiler.support import limits
from qudit_compiler.support.arguments import as_sequence
from qudit_compiler.support.errors import (
    InputError,
    expect,
    held_notices,
    one_of,
    quote,
)
from qudit_compiler.support.flags import as_flags
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.limits import within
from qudit_compiler.support.workers import one_thread, rare_collections

DECOUPLING = ("auto", "none")  # the values of the option `decoupling`
# In these circuits the data are unencoded at some time, so one fault can always spoil them.
_UNENCODED = ("encode", "decode", "cycle")


@explains_keywords("qc.compile(source, target")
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
    fusing: bool = True,
    resets: str = "auto",
    leakage_removal: str = "auto",
    encode: Code | None = None,
    rounds: int | None = None,
    ancillas: int | None = None,
) -> Program:
    """Compile a code's circuit, or any circuit that `load_circuit` takes, and check the result.

    `until="native"` stops before pulses. With no target there are no pulses, and all pairs of
    qudits are coupled. `code` makes a circuit an operation on that code, whose data are its first
    wires. With `from_zero` its wires start in |0>; with both, it prepares a state of the code.
    `passes` replaces `default_passes(optimisation)`. `decoupling="none"` turns off dynamical
    decoupling, and `fusing=False` gives every rotation a pulse of its own. Ancillas get `resets`
    "always" or "never", and `leakage_removal` is "none", "unit" or "swap". With "auto", the resets
    are chosen for the least error, and so is the removal of a code's memory on a target. Other
    programs get no removal unless one is named. A `Code` as the source stands for its `cycle()`.

    `encode` takes a Clifford circuit's wires as logical qudits, and runs it on blocks of that code.
    `rounds` is the number of syndrome rounds after each layer of its gates, one by default.
    `ancillas` limits the number of ancillas that those rounds use.
    """
    until = one_of("stage", until, ("native", "schedule"))
    decoupling = one_of("decoupling", decoupling, DECOUPLING)
    level, seed = within("the optimisation level", optimisation, 2), within("the seed", seed, 2**63)
    expect("`code`", code, Code | None, "what `load_code` returns")
    passes = None if passes is None else as_sequence(passes)
    for step in passes or ():
        if not (isinstance(step, tuple) and len(step) == 2 and callable(step[1])):
            raise InputError(
                "each of `passes` must be a name and a function, as in `default_passes()`, not "
                f"{quote(step)}"
            )
    device = None if target is None else load_target(target)
    encoding = _encoding(encode, rounds, ancillas)
    if encoding and code:
        raise InputError("`code` takes the wires as physical qudits, and `encode` as logical ones")
    if isinstance(source, Code | Request):
        if code or from_zero:
            raise InputError("`code` and `from_zero` apply to circuits, not to a code's own parts")
        if encoding:
            raise InputError("`encode` applies to circuits, not to a code's own parts")
        source = source.cycle() if isinstance(source, Code) else source
        require_noise(source, device)
    else:
        source = load_circuit(source)
    asked = Upkeep.of(resets, leakage_removal)
    require_possible(asked, device)
    options = Options(level, passes, code, from_zero, seed, decoupling, fusing, asked, encoding)
    with_pulses = bool(device) and until != "native"
    with one_thread(), rare_collections():
        options = replace(options, upkeep=_upkeep(source, device, options, with_pulses))
        program = build_program(source, device, options, with_pulses=with_pulses)
        # Longer runs repeat the round without the injected errors, so compile that round too.
        if isinstance(source, Request) and source.inject and program.repeatable:
            with held_notices():
                request = replace(source, inject=(), corrections=program.corrections or "auto")
                clean = build_program(request, device, options, with_pulses=False)
            program = replace(program, repeatable=clean.repeatable, injected=True)
        part = source.part if isinstance(source, Request) else None
        if device and asked.removal == "auto" and part != "memory":
            note_unused_unit(program, device)
        is_routed = bool(device and not is_complete(device.graph))
        if program.logical:
            note_logical_circuit(program, is_routed)
        elif isinstance(source, Request) and source.flags and part == "encode":
            note_preparation(program, is_routed)
        elif isinstance(source, Request) and source.flags:
            note_flags(program)
        elif is_routed and program.code and part not in _UNENCODED:
            plain = replace(options, upkeep=options.upkeep._replace(removal="none"))
            note_routing(program, lambda: build_program(source, None, plain, with_pulses=False))
    if isinstance(source, Request) or encoding:
        program = _with_records_as_taken(program)
    flags = as_flags(
        target=device and device.name,
        optimisation=None if level == 2 else level,
        decoupling=None if decoupling == "auto" else decoupling,
        no_fusing=not fusing,
        resets=None if asked.resets == "auto" else asked.resets,
        leakage_removal=None if asked.removal == "auto" else asked.removal,
    )
    return Program(**vars(replace(program, arguments=(*program.arguments, *flags))))


def _with_records_as_taken(program: Compiled) -> Compiled:
    """List the records in the order in which the program measures them.

    This is for circuits that the compiler has built from a code, where no user has set an order.
    Shots from a controller and from the export to Stim then have their columns in one order.
    """
    keys = tuple(op.key for op in program.native.ops if op.key)
    return replace(program, native=replace(program.native, records=keys))


def _encoding(code: Code | None, rounds: int | None, ancillas: int | None) -> Encoding | None:
    expect("`encode`", code, Code | None, "what `load_code` returns")
    if code is None:
        if rounds is not None or ancillas is not None:
            raise InputError(
                "`rounds` and `ancillas` go with `encode` here; a code's own parts take them as in "
                "`code.memory(rounds, ancillas=2)`"
            )
        return None
    rounds = within("the number of rounds", 1 if rounds is None else rounds, limits.ROUNDS)
    if ancillas is not None:
        ancillas = within("the number of ancillas", ancillas, limits.WIRES, least=1)
    return Encoding(code.name, code._with_fixed_gauge(), rounds, ancillas)


def _upkeep(
    source: Request | Circuit, target: Target | None, options: Options, with_pulses: bool
) -> Upkeep:
    """Settle the leakage removal, and perhaps the resets.

    Only for a code's memory experiment on a target can `auto` choose a removal. Elsewhere it means
    none.
    """
    asked = options.upkeep
    if not (target and isinstance(source, Request) and source.part == "memory"):
        return asked.with_default_removal("none")
    if options.passes is not None or not (with_pulses or getattr(target, "is_timed", False)):
        return asked.untried(target)

    def memory(request: Request, upkeep: Upkeep) -> Compiled:
        return build_program(request, target, replace(options, upkeep=upkeep), with_pulses=True)

    return chosen_upkeep(asked, source, target, memory, repr(options))
