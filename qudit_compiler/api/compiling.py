"""This module takes a code's request or a user's circuit through the passes to a program."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qudit_compiler.api.circuits import load_circuit
from qudit_compiler.api.code import Code
from qudit_compiler.api.leakage import Upkeep, chosen_upkeep, note_unused_unit, require_possible
from qudit_compiler.api.program import Program
from qudit_compiler.api.recovery import require_noise, with_corrections
from qudit_compiler.api.tolerance import (
    note_flags,
    note_logical_circuit,
    note_preparation,
    note_routing,
)
from qudit_compiler.assembly import assemble
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.codes.extraction.resets import by_feedback
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.target import IdealTarget, Target, is_complete
from qudit_compiler.formats import targets, vendors
from qudit_compiler.passes.choice import choose
from qudit_compiler.passes.leakage import with_exchanged_roles, with_removal_units
from qudit_compiler.passes.mapping.placement import require_room
from qudit_compiler.passes.mapping.routing import Route
from qudit_compiler.passes.pipeline import Pass, default_passes
from qudit_compiler.passes.routed_cache import cached_winner
from qudit_compiler.program import Compiled, Routed
from qudit_compiler.protocols.encoded import Expansion
from qudit_compiler.protocols.logical.circuits import Encoding, encode_circuit
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Request
from qudit_compiler.protocols.states import preparing
from qudit_compiler.protocols.user_circuits import (
    note_lost_checks,
    user_circuit,
    without_idle_wires,
    without_noise,
)
from qudit_compiler.support import limits
from qudit_compiler.support.cache import source_digest
from qudit_compiler.support.errors import (
    InputError,
    expect,
    held_notices,
    notice,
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


@explains_keywords("qc.load_target(source")
def load_target(
    source: str | Path | Mapping[str, Any] | Any, *, changes: Mapping[str, Any] | None = None
) -> Target:
    """Return a target from a built-in name, a TOML file or its tables, or a vendor's calibration.

    A calibration is a list of its files or objects, their folder, or a Qiskit backend, Target or
    CouplingMap. `changes` replaces fields by their dotted paths, as in `{"every_site.t1_us": [100,
    60]}`.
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
    "always" or "never", and `leakage_removal` is "none", "unit" or "swap"; "auto" seeks the least
    error.

    `encode` takes a Clifford circuit's wires as logical qudits, and runs it on blocks of that code.
    `rounds` is the number of syndrome rounds after each layer of its gates, one by default.
    `ancillas` limits the number of ancillas that those rounds use.
    """
    until = one_of("stage", until, ("native", "schedule"))
    decoupling = one_of("decoupling", decoupling, DECOUPLING)
    level, seed = within("the optimisation level", optimisation, 2), within("the seed", seed, 2**63)
    expect("`fusing`", fusing, bool, "True or False")
    expect("`code`", code, Code | None, "what `load_code` returns")
    for step in passes or ():
        expect("each of `passes`", step, tuple, "a name and a function, as in `default_passes()`")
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
    options = _Options(level, passes, code, from_zero, seed, decoupling, fusing, asked, encoding)
    with_pulses = bool(device) and until != "native"
    with one_thread(), rare_collections():
        options = replace(options, upkeep=_upkeep(source, device, options, with_pulses))
        program = _compiled(source, device, options, with_pulses=with_pulses)
        # Longer runs repeat the round without the injected errors, so compile that round too.
        if isinstance(source, Request) and source.inject and program.repeatable:
            with held_notices():
                request = replace(source, inject=(), corrections=program.corrections or "auto")
                clean = _compiled(request, device, options, with_pulses=False)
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
            note_routing(program, lambda: _compiled(source, None, plain, with_pulses=False))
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


@dataclass(frozen=True)
class _Options:
    """This holds the options of `compile`, once they are checked."""

    level: int
    passes: Sequence[tuple[str, Pass]] | None
    code: Code | None
    from_zero: bool
    seed: int
    decoupling: str
    fusing: bool
    upkeep: Upkeep
    encoding: Encoding | None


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
        within("the number of ancillas", ancillas, limits.WIRES, least=1)
    return Encoding(code.name, code._with_fixed_gauge(), rounds, ancillas)


def _upkeep(
    source: Request | Circuit, target: Target | None, options: _Options, with_pulses: bool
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
        return _compiled(request, target, replace(options, upkeep=upkeep), with_pulses=True)

    return chosen_upkeep(asked, source, target, memory, repr(options))


def _compiled(
    source: Request | Circuit, target: Target | None, options: _Options, *, with_pulses: bool
) -> Compiled:
    """Return the program of any kind of source, once the resets and the removal are settled."""
    if isinstance(source, Request):
        return _of_request(source, target, options, with_pulses)
    if options.encoding:
        return _of_logical_circuit(source, options.encoding, target, options, with_pulses)
    return _of_circuit(source, target, options, with_pulses)


def _of_request(
    request: Request, target: Target | None, options: _Options, with_pulses: bool
) -> Compiled:
    subject = request.subject
    if target:
        require_room(target, [subject.d] * subject.n)
    expansion = expand(request, target, options.seed)
    source, routed, method = _best_variant(expansion, target, options)
    routed, method = _with_removal(routed, method, options.upkeep.removal)
    source, routed, corrections = with_corrections(request, expansion.tables, source, routed)
    basis, state = (request.basis, request.state) if request.part == "memory" else (None, None)
    if basis and state:
        prepare = partial(preparing, code=request.code, basis=basis, state=state)
        source, routed = prepare(source), replace(routed, circuit=prepare(routed.circuit))
    program = assemble(source, routed, with_pulses=with_pulses)
    code = subject if isinstance(subject, StabilizerCode) else None
    if code is None:
        _note_other_levels(program, subject.d, subject.n)
    return replace(
        program,
        repeatable=program.repeatable if request.part == "memory" else None,
        method=method,
        arguments=tuple(request.arguments()),
        code=code,
        basis=basis,
        state=state,
        corrections=corrections,
    )


def _note_other_levels(program: Compiled, d: int, n: int) -> None:
    """Give a notice if a ket |v> of the codewords is not the level v of its site."""
    for wire in program.native.wires[:n]:
        if wire.start.levels != tuple(range(d)):
            notice(
                f"the values of {wire.wire.name} lie in the levels {list(wire.start.levels)} of "
                f"site {wire.start.site}. If the code is made for the noise of certain levels, "
                "write it in all the levels of a site, with that number as its dimension"
            )
            return


def _of_circuit(
    circuit: Circuit, target: Target | None, options: _Options, with_pulses: bool
) -> Compiled:
    code = options.code._with_fixed_gauge() if options.code else None
    room = len(target.graph) if target else math.inf
    circuit = without_idle_wires(circuit, code.n if code else 0, room)
    expansion = user_circuit(without_noise(circuit), code, options.from_zero)
    source = expansion.variants[0]
    variant, routed, method = _best_variant(expansion, target, options)
    routed, method = _with_removal(routed, method, options.upkeep.removal)
    program = assemble(variant, routed, with_pulses=with_pulses)
    if program.native.keys and program.native.at_rest():
        note_lost_checks(source, program.native)
    is_noisy = any(isinstance(op.tag, CarriedNoise) for op in circuit.ops)
    flags = as_flags(code=options.code and options.code.name, from_zero=options.from_zero)
    return replace(
        program,
        method=method,
        arguments=(circuit.name, *flags),
        code=code,
        noisy_source=replace(circuit, wires=source.wires) if is_noisy else None,
    )


def _of_logical_circuit(
    circuit: Circuit,
    encoding: Encoding,
    target: Target | None,
    options: _Options,
    with_pulses: bool,
) -> Compiled:
    expansion, logical = encode_circuit(circuit, encoding, target, options.seed)
    source, routed, method = _best_variant(expansion, target, options)
    routed, method = _with_removal(routed, method, options.upkeep.removal)
    rounds = None if encoding.rounds == 1 else encoding.rounds
    flags = as_flags(encode=encoding.name, rounds=rounds, ancillas=encoding.ancillas)
    return replace(
        assemble(source, routed, with_pulses=with_pulses),
        method=method,
        arguments=(circuit.name, *flags),
        code=encoding.code,
        logical=logical,
    )


def _with_removal(routed: Routed, method: str, removal: str) -> tuple[Routed, str]:
    """Return a routed circuit with its leakage removal, and its method with that named."""
    if removal == "none":
        return routed, method
    circuit = {"unit": with_removal_units, "swap": with_exchanged_roles}[removal](
        routed.circuit, routed.target
    )
    if circuit is routed.circuit:
        return routed, method
    named = f"the leakage removal {removal!r}"
    return replace(routed, circuit=circuit), f"{method}, with {named}" if method else named


def _best_variant(
    expansion: Expansion, target: Target | None, options: _Options
) -> tuple[Circuit, Routed, str]:
    """Return the variant that routes best, as it was and as it is routed, and its method.

    The variants are alternative circuits for one task, and the method is the text that says how
    they were built.
    """
    level, seed, (resets, removal) = options.level, options.seed, options.upkeep
    sizes = [wire.dimension for wire in expansion.variants[0].wires]
    target = target or IdealTarget.of(len(sizes), max(sizes))
    require_room(target, sizes)
    passes = default_passes(level, seed=seed) if options.passes is None else options.passes
    alternative = Expansion([])
    if resets == "never" or not target.has_reset:
        # Take the form that needs no resets, if there is one. Feedback replaces the resets left.
        expansion = expansion.without_resets or expansion
        expansion = replace(expansion, variants=list(map(by_feedback, expansion.variants)))
        passes = [
            (n, replace(p, may_reset=False) if isinstance(p, Route) else p) for n, p in passes
        ]
    elif resets == "auto" and removal != "swap" and target.has_times and target.readout_keeps_level:
        # A readout leaves the ancilla in a known level, so the form without resets competes too.
        alternative = expansion.without_resets or alternative
    variants, candidates = expansion.variants, [*expansion.variants, *alternative.variants]
    # The winner is cached if there is a choice to make and the passes are the default ones.
    is_kept = options.passes is None and len(candidates) > 1
    search = partial(
        choose, variants, alternative.variants, target, passes, parallel=options.passes is None
    )
    if is_kept:
        content = [source_digest(), level, seed, resets == "never", target.fields()]
        best, circuit = cached_winner(search, candidates, content)
    else:
        best, circuit = search()
    routed = Routed(
        circuit,
        target,
        virtual=level > 0,
        echoes=options.decoupling == "auto",
        fusing=options.fusing,
        faster_powers=level > 0,
    )
    return candidates[best], routed, (expansion if best < len(variants) else alternative).method
