"""This module takes a code's request or a user's circuit through the passes to a program.

The source is expanded to its variants, and the variant that routes best is kept. That gets its
leakage removal, and is then lowered, checked and scheduled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from qudit_compiler.api.code import Code
from qudit_compiler.api.leakage import Upkeep
from qudit_compiler.api.recovery import with_corrections
from qudit_compiler.assembly import assemble
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.codes.extraction.resets import by_feedback
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.passes.choice import choose
from qudit_compiler.passes.leakage import (
    note_rounds_without_removal,
    with_exchanged_roles,
    with_removal_units,
)
from qudit_compiler.passes.mapping.placement import require_room
from qudit_compiler.passes.mapping.routing import Route
from qudit_compiler.passes.pipeline import Pass, default_passes
from qudit_compiler.passes.routed_cache import cached_winner
from qudit_compiler.program import Compiled, Routed
from qudit_compiler.protocols.encoded import Expansion
from qudit_compiler.protocols.logical.circuits import Encoding, encode_circuit
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Request
from qudit_compiler.protocols.states import with_requested_state
from qudit_compiler.protocols.user_circuits import (
    note_lost_checks,
    user_circuit,
    without_idle_wires,
    without_noise,
)
from qudit_compiler.support.cache import source_digest
from qudit_compiler.support.errors import (
    notice,
)
from qudit_compiler.support.flags import as_flags


@dataclass(frozen=True)
class Options:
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


def build_program(
    source: Request | Circuit, target: Target | None, options: Options, *, with_pulses: bool
) -> Compiled:
    """Return the program of any kind of source, once the resets and the removal are settled."""
    if isinstance(source, Request):
        return _of_request(source, target, options, with_pulses)
    if options.encoding:
        return _of_logical_circuit(source, options.encoding, target, options, with_pulses)
    return _of_circuit(source, target, options, with_pulses)


def _of_request(
    request: Request, target: Target | None, options: Options, with_pulses: bool
) -> Compiled:
    subject = request.subject
    if target:
        require_room(target, [subject.d] * subject.n)
    expansion = expand(request, target, options.seed)
    source, routed, method = _best_variant(expansion, target, options)
    routed, method = _with_removal(routed, method, options.upkeep.removal)
    source, routed, corrections = with_corrections(request, expansion.tables, source, routed)
    source = with_requested_state(source, request)
    routed = replace(routed, circuit=with_requested_state(routed.circuit, request))
    program = assemble(source, routed, with_pulses=with_pulses)
    basis, state = (request.basis, request.state) if request.part == "memory" else (None, None)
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
    circuit: Circuit, target: Target | None, options: Options, with_pulses: bool
) -> Compiled:
    code = options.code._with_fixed_gauge() if options.code else None
    room = len(target.graph) if target else math.inf
    circuit = without_idle_wires(circuit, code.n if code else 0, room)
    expansion = user_circuit(without_noise(circuit), code, options.from_zero)
    source = expansion.variants[0]
    variant, routed, method = _best_variant(expansion, target, options)
    routed, method = _with_removal(routed, method, options.upkeep.removal)
    if options.upkeep.removal == "unit":
        note_rounds_without_removal(routed.circuit, routed.target)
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
    options: Options,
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
    expansion: Expansion, target: Target | None, options: Options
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
