"""This module runs the passes in their order, and chooses among a circuit's variants."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from qudit_compiler.circuit.annotations import annotations_of
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.op import count_entanglers
from qudit_compiler.circuit.repeat import Sections, has_its_marks, unrolled
from qudit_compiler.device.target import Target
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
_LONG_RUN = 20  # repetitions, past which the choice among variants hardly changes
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


def best_routing(
    variants: Sequence[Circuit],
    target: Target,
    passes: Sequence[tuple[str, Pass]],
    *,
    content: Any = None,
) -> tuple[Circuit, Circuit]:
    """Return the variant with the lowest estimated error, and what the passes made of it.

    If `content` says all else that decides the choice, the winner is cached.
    """
    is_kept = content is not None
    choose = partial(_winner, variants, target, passes, parallel=is_kept)
    best, routed = cached_winner(choose, variants, content) if is_kept else choose()
    return variants[best], routed


def _winner(
    variants: Sequence[Circuit], target: Target, passes: Sequence[tuple[str, Pass]], parallel: bool
) -> tuple[int, Circuit]:
    def run(indices: Sequence[int]) -> dict[int, Circuit]:
        return {index: run_passes(variants[index], target, passes) for index in indices}

    routed, others = run([0]), range(1, len(variants))
    if others and not _fits_as_it_is(variants, routed[0]):
        half = len(others) // 2
        with meanwhile(lambda: run(others[half:]), parallel=parallel and half > 0) as rest:
            routed |= run(others[:half]) | rest()
    if len(routed) == 1:
        return 0, routed[0]
    sample = _some_repetitions if all(each.repeat for each in routed.values()) else unrolled
    best = _best({index: sample(circuit) for index, circuit in routed.items()}, target)
    return best, routed[best]


def run_passes(source: Circuit, target: Target, passes: Sequence[tuple[str, Pass]]) -> Circuit:
    """Run the passes. Whatever they are, the detectors and the observables stay."""
    circuit = source
    for name, function in passes:
        circuit = function(circuit, target)
        if not isinstance(circuit, Circuit):
            raise InputError(f"the pass {name!r} must return a Circuit, not {quote(circuit)}")
        circuit = replace(circuit, repeat=source.repeat, **annotations_of(source))
        if not has_its_marks(circuit):
            return run_passes(unrolled(source), target, passes)
    return circuit


def _some_repetitions(circuit: Circuit) -> Circuit:
    """Return what is compared. Unless an encoder competes, the number of rounds plays no part."""
    assert circuit.repeat
    sections = Sections.of(circuit.ops)
    count = min(circuit.repeat.count, _LONG_RUN) if count_entanglers(sections.prefix) else 2
    turns = list(itertools.islice(itertools.cycle(sections.turns), count))
    return replace(circuit, ops=sections._replace(turns=turns).ops)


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
