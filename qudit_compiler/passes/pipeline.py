"""The passes in their order, and the one way from a circuit to a native program."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.op import count_entanglers, record_sizes
from qudit_compiler.device.target import Target
from qudit_compiler.passes.lowering.native_ops import lower
from qudit_compiler.passes.mapping.ordering import parallelise, rough_duration
from qudit_compiler.passes.mapping.routing import route
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.passes.routed_cache import cached_winner
from qudit_compiler.passes.synthesis.simplify import elide_swaps, simplify
from qudit_compiler.passes.synthesis.unitaries import resynthesise, synthesise
from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.limits import within
from qudit_compiler.support.workers import meanwhile

Pass: TypeAlias = Callable[[Circuit, Target], Circuit]
_IDLE = 0.15  # the error of a wire that waits for one local gate, in those of an entangler


def default_passes(optimisation: int = 2, *, seed: int = 0) -> list[tuple[str, Pass]]:
    """The named passes of an optimisation level, as a list to edit and give to `compile`.

    A pass takes a circuit and the target, and returns a circuit with the same meaning.
    """
    level = within("the optimisation level", optimisation, 2)
    passes: list[tuple[int, str, Pass]] = [
        (1, "elide_swaps", elide_swaps),
        (0, "synthesise", synthesise),
        (1, "simplify", simplify),
        (2, "resynthesise", resynthesise),
        (2, "simplify_again", simplify),
        (0, "route", partial(route, effort=(0, 300, 3000)[level], seed=seed)),
        (1, "simplify_routed", simplify),
        (1, "parallelise", parallelise),
    ]
    return [(name, function) for least, name, function in passes if level >= least]


def to_native(
    variants: Sequence[Circuit],
    target: Target,
    passes: Sequence[tuple[str, Pass]],
    *,
    virtual: bool,
    content: Any = None,
) -> tuple[Circuit, NativeProgram]:
    """The variant with the lowest estimated error, and its native program.

    If `content` says all else that decides the choice, the winner is cached.
    """
    is_kept = content is not None
    choose = partial(_winner, variants, target, passes, parallel=is_kept)
    best, routed = cached_winner(choose, variants, content) if is_kept else choose()
    source = variants[best]
    return source, lower(routed, target, record_sizes(source.wires, source.ops), virtual=virtual)


def _winner(
    variants: Sequence[Circuit], target: Target, passes: Sequence[tuple[str, Pass]], parallel: bool
) -> tuple[int, Circuit]:
    def run(indices: Sequence[int]) -> dict[int, Circuit]:
        return {index: _run(variants[index], target, passes) for index in indices}

    routed, others = run([0]), range(1, len(variants))
    if others and not _fits_as_it_is(variants, routed[0]):
        half = len(others) // 2
        with meanwhile(lambda: run(others[half:]), parallel=parallel and half > 0) as rest:
            routed |= run(others[:half]) | rest()
    best = _best(routed, target) if len(routed) > 1 else 0
    return best, routed[best]


def _run(circuit: Circuit, target: Target, passes: Sequence[tuple[str, Pass]]) -> Circuit:
    for name, function in passes:
        circuit = function(circuit, target)
        if not isinstance(circuit, Circuit):
            raise InputError(f"the pass {name!r} must return a Circuit, not {quote(circuit)}")
    return circuit


def _fits_as_it_is(variants: Sequence[Circuit], routed: Circuit) -> bool:
    return count_entanglers(routed.ops) <= min(count_entanglers(each.ops) for each in variants)


def _best(routed: dict[int, Circuit], target: Target) -> int:
    """Waiting counts too, but buys no more entanglers than the variant whose own err least."""
    errors = {index: _error(circuit, target) for index, circuit in routed.items()}
    counts = {index: count_entanglers(circuit.ops) for index, circuit in routed.items()}
    first = min(errors, key=errors.__getitem__)
    waiting = _IDLE * errors[first] / max(counts[first], 1) * len(routed[first].layout)
    return min(
        (index for index in routed if counts[index] <= counts[first]),
        key=lambda index: errors[index] + waiting * rough_duration(routed[index]),
    )


def _error(circuit: Circuit, target: Target) -> float:
    edges = target.graph.edges
    return sum(
        target.native_entangler.cost(op.gate)
        * (edges.get((op.wires[0], op.wires[1])) or {}).get("error", 1)
        for op in circuit.ops
        if op.gate and is_table(op)
    )
