"""This module prepares a user's circuit that declares detectors or observables for compiling.

Such an experiment must run as it is written, even where its gates do nothing without noise.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import is_diagonal, permutation_of
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.periods import folded, with_round_starts
from qudit_compiler.circuit.repeat import Sections
from qudit_compiler.circuit.tags import Mark


def experiment(circuit: Circuit) -> Circuit:
    """Return the circuit with any repeated round folded, and its gates kept from the optimiser."""
    uniform = circuit
    # `assemble` leaves out the last round's resets again, but only if there are observables.
    if circuit.observables:
        circuit = with_round_starts(circuit)
        uniform = replace(circuit, ops=tuple(_with_prompt_resets(circuit.ops)))
    with_repeat = folded(uniform)
    if with_repeat.repeat is None:
        return replace(circuit, ops=tuple(_protected(circuit.ops, set())))
    prefix, (body,), suffix, wires = Sections.of(with_repeat.ops)
    turned: set[int] = set()
    prefix, first_turn, later_turn, suffix = (
        list(_protected(part, turned)) for part in (prefix, body, body, suffix)
    )
    # The block is written as a later turn. A barrier that only the first needs goes before it.
    prefix = [*prefix, *(Counter(first_turn) - Counter(later_turn)).elements()]
    return replace(with_repeat, ops=Sections(prefix, [later_turn], suffix, wires).ops)


def _with_prompt_resets(ops: Sequence[Op]) -> list[Op]:
    """Reset each ancilla once it is read, in the last round too, so that all rounds look alike."""
    following: dict[int, int] = {}  # the next op on each wire
    resets: dict[int, int | None] = {}  # after each measurement, or None if nothing follows
    for index, op in reversed(list(enumerate(ops))):
        if op.kind == "measure" and not op.when:
            later = following.get(op.wires[0])
            if later is None or (ops[later].kind == "reset" and not ops[later].when):
                resets[index] = later
        following |= dict.fromkeys(op.wires, index)
    moved = set(resets.values())
    ancillas = {ops[index].wires for index in moved if index is not None}
    result = []
    for index, op in enumerate(ops):
        if index not in moved:
            result.append(op)
        if index in resets and op.wires in ancillas:
            result.append(Op("reset", op.wires))
    return result


def _protected(ops: Sequence[Op], turned: set[int]) -> Iterator[Op]:
    """Keep every entangler in its order, and let no two gates that need pulses merge.

    A gate that only permutes values, such as an echo or the flip that prepares a logical 1, would
    otherwise become a new labelling of the levels, and take no pulse.

    `turned` has the wires whose last op so far, phases aside, was a local gate. It is updated.
    """
    for op in ops:
        if not op.gate:
            if op.kind in ("measure", "reset"):
                turned.difference_update(op.wires)
            yield op
        elif len(op.wires) > 1:
            turned.difference_update(op.wires)
            # A fence keeps only the entanglers in order. It takes a barrier to stop a local gate.
            yield from (Op("fence", (wire,), tag=Mark.KEEP) for wire in op.wires)
            yield op
        elif op.when or is_diagonal(op.gate):
            yield op
        elif permutation_of(op.gate):
            pin = Op("barrier", op.wires, tag=Mark.PLAY)
            turned.discard(op.wires[0])
            yield from (pin, op, pin)
        else:
            if op.wires[0] in turned:
                yield Op("barrier", op.wires)
            yield op
            turned.add(op.wires[0])
