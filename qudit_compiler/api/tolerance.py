"""This module gives notices if a compiled program has a lower circuit distance than it could.

The circuit distance is the fewest faults that cause a logical error and trip no detector.
"""

from __future__ import annotations

from collections.abc import Callable

from qudit_compiler.circuit.annotations import has_ideal_round
from qudit_compiler.codes.css import css_form
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.logical.source import NO_OBSERVABLE
from qudit_compiler.simulation.distance import FaultModel, code_distance
from qudit_compiler.simulation.faults import check_faults
from qudit_compiler.support.errors import held_notices, notice, quote

_ON_A_GRAPH = "routing adds swaps or leaves out flags"
_NO_ROOM = "there is no room for flags"


def note_flags(program: Compiled) -> None:
    """Give a notice if flags have left the program short of the code's distance."""
    if program.native.ideal.outputs and not has_ideal_round(program.native):
        notice(
            "flags protect the rounds, but one fault in the encoder or the decoder of a cycle can "
            "still cause a logical error; the parts 'memory' and 'correct' have neither"
        )
    else:
        _note_shortfall(program)


def note_preparation(program: Compiled, is_routed: bool) -> None:
    """Give a notice if one fault can spoil a state that was to be prepared fault-tolerantly."""
    if code_distance(program).upper >= 3 and (check := check_faults(program)).failing:
        notice(
            f"{len(check.failing):,} of the preparation's {check.tried:,} single faults cause a "
            f"logical error, so it is not fault tolerant, as happens if "
            f"{_ON_A_GRAPH if is_routed else _NO_ROOM}. `faults` shows them"
        )
    # At distance 3, the check of all single faults has already settled the matter.
    elif code_distance(program).upper != 3:
        _note_shortfall(program)


def note_logical_circuit(program: Compiled, is_routed: bool) -> None:
    """Give notices if a logical circuit has no observable, or is not fault tolerant."""
    assert program.logical
    if not program.native.observables:
        notice(NO_OBSERVABLE)
    general = {gate.gate: None for gate in program.logical.gates if not gate.fault_tolerant}
    if general:
        notice(
            f"found no fault-tolerant form of {quote(list(general), 80)} on this code, so the "
            "blocks are decoded for those gates, and one fault can cause a logical error"
        )
    else:
        causes = [_ON_A_GRAPH if is_routed else _NO_ROOM]
        if program.code and css_form(program.code) is None:
            causes.append("the search has found no fault-tolerant readout")
        if not program.logical.rounds:
            causes.append("gates with no round between them have spread a fault")
        _note_shortfall(program, ", or ".join(causes))


def _note_shortfall(program: Compiled, cause: str = "") -> None:
    """Give a notice if the code's distance is below 3, or the circuit's is below the code's."""
    if (wanted := code_distance(program).upper) < 3:
        notice(f"the code's distance is {wanted}, so it cannot correct every single fault")
    if (model := FaultModel.of(program)) and (found := model.lightest(below=wanted)):
        if len(found.effects) >= 3:
            verdict = "flags and verification ensure only 3"
        else:
            verdict = "it is not fault tolerant" + (f", as happens if {cause}" if cause else "")
        notice(
            f"the circuit's distance is {found.bounds}, where the code has {wanted}: {verdict}. "
            "`faults` shows the faults"
        )


def note_routing(program: Compiled, unrouted: Callable[[], Compiled]) -> None:
    """Give a notice if routing has lowered the distance, against either kind of error."""
    if (model := FaultModel.of(program)) is None:
        return
    size, has_inputs = len(model.observables), bool(program.native.ideal.references)
    # A circuit with inputs has observables for both X and Z errors, one kind in each half.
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
        takes_flags = program.native.rounds and not (program.code and program.code.gauge)
        remedy = "; --flags routes for fault tolerance" if takes_flags else ""
        notice(f"routing lowered the circuit's distance{kind} from {old} to {new}{remedy}")
