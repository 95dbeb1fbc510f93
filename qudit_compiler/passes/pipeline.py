"""This module lists the passes, and runs them in their order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from qudit_compiler.circuit.annotations import annotations_of
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.repeat import has_its_marks, unrolled
from qudit_compiler.device.target import Target
from qudit_compiler.passes.mapping.ordering import parallelise
from qudit_compiler.passes.mapping.routing import FULL_EFFORT, Route
from qudit_compiler.passes.synthesis.simplify import elide_swaps, simplify
from qudit_compiler.passes.synthesis.unitaries import resynthesise, synthesise
from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.limits import within

Pass: TypeAlias = Callable[[Circuit, Target], Circuit]

_ROUTING_EFFORTS = (0, 300, FULL_EFFORT)  # `Route.effort` at each optimisation level


def default_passes(optimisation: int = 2, *, seed: int = 0) -> list[tuple[str, Pass]]:
    """Return the named passes of an optimisation level, as a list to edit and give to `compile`.

    A pass takes a circuit and the target, and returns a circuit with the same meaning.
    """
    level = within("the optimisation level", optimisation, 2)
    seed = within("the seed", seed, 2**63)
    passes: list[tuple[int, str, Pass]] = [  # each with the least level at which it runs
        (1, "elide_swaps", elide_swaps),
        (0, "synthesise", synthesise),
        (1, "simplify", simplify),
        (2, "resynthesise", resynthesise),
        (2, "simplify_again", simplify),
        (0, "route", Route(_ROUTING_EFFORTS[level], seed)),
        (1, "simplify_routed", simplify),
        (1, "parallelise", parallelise),
    ]
    return [(name, function) for least, name, function in passes if level >= least]


def run_passes(source: Circuit, target: Target, passes: Sequence[tuple[str, Pass]]) -> Circuit:
    """Return the circuit after all the passes. It keeps its detectors and observables.

    If a pass drops the marks of a repeated block, all are run again with the block written out.
    """
    circuit = source
    for name, function in passes:
        circuit = function(circuit, target)
        if not isinstance(circuit, Circuit):
            raise InputError(f"the pass {name!r} must return a Circuit, not {quote(circuit)}")
        circuit = replace(circuit, repeat=source.repeat, **annotations_of(source))
        if not has_its_marks(circuit):
            return run_passes(unrolled(source), target, passes)
    return circuit
