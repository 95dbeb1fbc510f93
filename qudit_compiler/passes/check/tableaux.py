"""This module compares two Clifford circuits on all inputs, in many branches at once.

A *case* gives each record a value, and so decides the conditional ops. w is exp(2 pi i / d).

Records and conditional Paulis change only the phases of a tableau. So one tableau serves all the
cases that differ in nothing else, with each case's powers of w kept beside it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qudit_compiler.algebra.modular import express, product
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.tableau import NotStabilizer, Tableaux
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.ideal import bell_pairs, run_tableau
from qudit_compiler.circuit.op import Op, When
from qudit_compiler.passes.check.branches import Branches
from qudit_compiler.support.arrays import Array, fingerprints


def groups(circuits: Sequence[Circuit], branches: Branches) -> list[Array]:
    """Group the cases that one run serves: those that agree on all conditional ops but Paulis."""
    others = {op.when for c in circuits for op in c.ops if op.when and not _is_pauli(op)}
    taken = np.array([branches.taken(when) for when in sorted(others)]).reshape(-1, branches.count)
    _, firsts, which = np.unique(fingerprints(taken.T), return_index=True, return_inverse=True)
    return [np.flatnonzero(which == group) for group in np.argsort(firsts)]


def same_tableaux(circuits: Sequence[Circuit], branches: Branches, cases: Array) -> bool:
    """Return whether two circuits agree in these cases, which must lie in one of the `groups`.

    Both run with every input entangled with a reference, and with the same random outcomes. This
    raises NotStabilizer unless both are Clifford circuits of one dimension, whose states a tableau
    can hold.
    """
    d = circuits[0].wires[0].dimension
    if any(wire.dimension != d for wire in circuits[0].wires):
        raise NotStabilizer
    wanted = {key: values[cases] for key, values in branches.records.items()}
    outcomes, random, first, first_powers = _run(circuits[0], d, branches, cases, wanted)
    # Which of two measurements is the random one depends on their order.
    other_outcomes, also_random, second, second_powers = _run(
        circuits[1], d, branches, cases, wanted | outcomes
    )
    if random != also_random or outcomes.keys() != other_outcomes.keys():
        return False
    if not all(np.array_equal(outcomes[key], other_outcomes[key]) for key in outcomes):
        return False
    # The states are equal if each stabilizer of the second is a product of those of the first, with
    # the same phase in every case.
    exponents = express(second.xz, first.xz, d)
    if len(first) != len(second) or exponents is None:
        return False
    # Phases are in units of pi / d, so a power of w counts twice.
    offsets = product(first_powers, exponents.T) - second_powers
    return not ((first.combine(exponents).phase - second.phase + 2 * offsets) % (2 * d)).any()


def _is_pauli(op: Op) -> bool:
    return bool(op.gate and (clifford := clifford_of(op.gate)) and clifford.is_pauli)


def _run(
    circuit: Circuit, d: int, branches: Branches, cases: Array, wanted: Mapping[str, Array]
) -> tuple[dict[str, Array], int, Paulis, Array]:
    """Run a circuit on a tableau, where random measurements give the `wanted` outcomes.

    Return the outcomes, how many were random, the stabilizers of the outputs and references, and
    each case's powers of w on those.
    """
    layout, size = placements(circuit), len(circuit.wires)
    inputs = [p.start for p in layout if p.wire.input]
    references = list(range(size, size + len(inputs)))
    tableau = Tableaux(d, size + len(inputs), len(cases))
    outcomes, random = {}, 0
    run_tableau(bell_pairs(references, inputs, [d] * len(inputs)), tableau)
    taken: dict[When, Array] = {}
    for op in circuit.ops:
        if op.when and op.when not in taken:
            taken[op.when] = branches.taken(op.when)[cases]
        if op.when and not taken[op.when].any():
            continue
        if op.gate:
            clifford = clifford_of(op.gate)
            if clifford is None or op.gate.dimensions[0] != d:
                raise NotStabilizer(f"{op.gate.name} is not a Clifford gate")
            if op.when and clifford.is_pauli:
                tableau.pauli(op.wires, np.outer(taken[op.when], clifford.pauli))
            else:
                tableau.apply(clifford, op.wires)
        elif op.kind == "measure":
            values, was_random = tableau.outcomes(op.wires[0], wanted[op.key])
            outcomes[op.key] = values
            random += was_random
        elif op.kind == "reset":
            tableau.reset(op.wires[0])
    wires = [p.end for p in layout] + references
    local = tableau.local(wires)
    return outcomes, random, tableau.reduced(wires, local), product(tableau.powers, local.T)
