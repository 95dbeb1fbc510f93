"""Notices that a compiled program has less distance than it could."""

from __future__ import annotations

from collections.abc import Callable

from qudit_compiler.circuit.annotations import has_ideal_round
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.logical.source import NO_OBSERVABLE
from qudit_compiler.simulation.distance import FaultModel, code_distance
from qudit_compiler.simulation.faults import check_faults
from qudit_compiler.support.errors import held_notices, notice, quote


def note_flags(program: Compiled) -> None:
    """That flags have left it short of the code's distance."""
    native, wanted = program.native, code_distance(program).upper
    ends_decoded = native.ideal.outputs and not has_ideal_round(native)
    if ends_decoded:
        notice(
            "flags protect the rounds, but one fault in the encoder or the decoder of a cycle can "
            "still cause a logical error; the parts 'memory' and 'correct' have neither"
        )
    elif wanted < 3:
        notice(f"the code's distance is {wanted}, so no flags let it correct every single fault")
    if not ends_decoded:
        _note_shortfall(program, wanted)


def note_preparation(program: Compiled, is_routed: bool) -> None:
    """Give a notice if one fault can spoil a state that was to be prepared fault-tolerantly."""
    if (wanted := code_distance(program).upper) < 3:
        notice(f"the code's distance is {wanted}, so it cannot correct every single fault")
    elif failing := (check := check_faults(program)).failing:
        notice(
            f"{_cause(is_routed)}: {len(failing):,} of its {check.tried:,} single faults cause a "
            "logical error. `faults` shows them"
        )
    elif wanted > 3:
        _note_shortfall(program, wanted)


def note_logical_circuit(program: Compiled, is_routed: bool) -> None:
    """Give notices if a logical circuit has nothing to be judged by, or is not fault tolerant."""
    assert program.logical
    if not program.native.observables:
        notice(NO_OBSERVABLE)
    general = {gate.gate: None for gate in program.logical.gates if not gate.fault_tolerant}
    if general:
        notice(
            f"found no fault-tolerant form of {quote(list(general), 80)} on this code, so the "
            "blocks are decoded for those gates, and one fault can cause a logical error"
        )
    elif model := FaultModel.of(program):
        wanted = code_distance(program).upper
        if found := model.lightest(below=wanted):
            verdict = _cause(is_routed) if len(found.effects) < 3 else "only 3 is ensured"
            notice(
                f"the circuit's distance is {found.bounds}, where the code has {wanted}: "
                f"{verdict}. `faults` shows the faults"
            )


def _cause(is_routed: bool) -> str:
    if is_routed:
        return "routing has added swaps, which spread faults, so the program is not fault tolerant"
    return "the program is not fault tolerant, as happens if there is no room for flags"


def _note_shortfall(program: Compiled, wanted: int) -> None:
    if (model := FaultModel.of(program)) and (found := model.lightest(below=wanted)):
        count = len(found.effects)
        verdict = "it is not fault tolerant" if count < 3 else "flags ensure only 3"
        notice(
            f"the circuit's distance is {found.bounds}, where the code has {wanted}: {verdict}. "
            "`faults` shows the faults"
        )


def note_routing(program: Compiled, unrouted: Callable[[], Compiled]) -> None:
    """That it has less distance than with all pairs coupled, against either kind of error."""
    if (model := FaultModel.of(program)) is None:
        return
    size, has_inputs = len(model.observables), bool(program.native.ideal.references)
    halves = [slice(size // 2), slice(size // 2, size)] if has_inputs else [slice(size)]
    found = [model.lightest(moved=half) for half in halves]
    with held_notices():
        reference = FaultModel.of(unrouted())
    before = [reference.lightest(moved=half) if reference else None for half in halves]
    pairs = [(a.bounds, b.bounds) for a, b in zip(before, found, strict=True) if a and b]
    lowered = [(old, new) for old, new in pairs if new.upper < old.upper]
    if lowered:
        old, new = min(lowered, key=lambda pair: pair[1].upper)
        kind = "" if old.upper == min(a.upper for a, _ in pairs) else " against one kind of error"
        remedy = "; --flags routes for fault tolerance" if program.native.rounds else ""
        notice(f"routing lowered the circuit's distance{kind} from {old} to {new}{remedy}")
