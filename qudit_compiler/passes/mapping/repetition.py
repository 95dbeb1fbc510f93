"""This module routes a repeated block once, so that it ends in the placement that it began with.

If routing moves wires, every second repetition runs backwards where that means the same, which
undoes the moves at no cost. Any other block ends with swaps that take its wires back.

A *folded* circuit holds one copy of its repeated block, between marks. After routing it holds one
or two *turns*: the block forwards, and perhaps the block backwards.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import PASSIVE, Op, count_entanglers
from qudit_compiler.circuit.repeat import Sections, renamed, second_turn_key
from qudit_compiler.circuit.tags import Mark
from qudit_compiler.passes.mapping.reversal import Reversible
from qudit_compiler.passes.mapping.router import Router

_MANY = 4  # from so many repetitions on, the block's cost outweighs that of the ops before it


def places_block_first(circuit: Circuit) -> bool:
    """Return whether the block is to choose the placement, to which an encoder then has to lead."""
    if circuit.repeat is None or circuit.repeat.count < _MANY:
        return False
    prefix = Sections.of(circuit.ops).prefix
    is_unitary = all(op.kind in PASSIVE or (op.gate and not op.when) for op in prefix)
    return is_unitary and count_entanglers(prefix) > 0


def route_repeated(circuit: Circuit, router: Router, *, resets: bool) -> tuple[Op, ...]:
    """Return the ops of a folded circuit on the target's sites.

    If the target `resets`, each repetition clears the empty sites that it has passed through, or
    one error there would spoil all later rounds.
    """
    assert circuit.repeat
    prefix, (body,), suffix, wires = Sections.of(circuit.ops)
    reversible = Reversible.of(body, circuit.wires)
    inside = reversible.core if reversible else body
    is_first = places_block_first(circuit)
    ops = router.route(
        [*(() if is_first else prefix), Op("fence", wires, tag=Mark.REPEAT), *inside]
    )
    mark = [op.tag for op in ops].index(Mark.REPEAT)
    before, turn = ops[:mark], ops[mark + 1 :]
    start, end = ops[mark].wires, router.sites  # the wires' sites before and after the block
    if is_first:
        before = router.route_to_entry(prefix, circuit)
    if reversible is None:
        turns = [(turn + router.swap_back(), list(start))]
    else:
        turns = [(reversible.forwards(turn, start, end), end)]
        if list(start) != end:
            keys = {key: second_turn_key(key) for key in circuit.repeat.records[0]}
            turns.append((renamed(reversible.backwards(turn, end, start), keys), list(start)))
        router.leave_block(reversible.resting, at_entry=circuit.repeat.count % 2 == 0)
    cleared = [[*ops, *_clearing(ops, held)] if resets else ops for ops, held in turns]
    after = router.route(suffix)
    used = {*start, *(site for op in (*before, *cleared[0], *after) for site in op.wires)}
    return Sections(before, cleared, after, tuple(sorted(used))).ops


def _clearing(ops: Sequence[Op], held: Collection[int]) -> list[Op]:
    """Return a reset for each site that the gates act on, unless a wire ends there (`held`)."""
    passed = {site for op in ops if op.gate for site in op.wires}
    return [Op("reset", (site,)) for site in sorted(passed.difference(held))]
