"""Two Clifford circuits compared on all inputs, in many branches at once.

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
    """The cases that one run serves: those that agree on all conditional ops but Paulis."""
    others = {op.when for c in circuits for op in c.ops if op.when and not _is_pauli(op)}
    taken = np.array([branches.taken(when) for when in sorted(others)]).reshape(-1, branches.count)
    _, firsts, which = np.unique(fingerprints(taken.T), return_index=True, return_inverse=True)
    return [np.flatnonzero(which == group) for group in np.argsort(firsts)]


def same_tableaux(circuits: Sequence[Circuit], branches: Branches, cases: Array) -> bool:
    """Run both with every input entangled with a reference, and with the same random outcomes."""
    d = circuits[0].wires[0].dimension
    if any(wire.dimension != d for wire in circuits[0].wires):
        raise NotStabilizer
    wanted = {key: values[cases] for key, values in branches.records.items()}
    found, random, first, before = _run(circuits[0], d, branches, cases, wanted)
    # Which of two measurements is the random one depends on their order.
    again, also_random, second, after = _run(circuits[1], d, branches, cases, wanted | found)
    if random != also_random or found.keys() != again.keys():
        return False
    if not all(np.array_equal(found[key], again[key]) for key in found):
        return False
    exponents = express(second.xz, first.xz, d)
    if len(first) != len(second) or exponents is None:
        return False
    offsets = product(before, exponents.T) - after
    return not ((first.combine(exponents).phase - second.phase + 2 * offsets) % (2 * d)).any()


def _is_pauli(op: Op) -> bool:
    return bool(op.gate and (clifford := clifford_of(op.gate)) and clifford.is_pauli)


def _run(
    circuit: Circuit, d: int, branches: Branches, cases: Array, wanted: Mapping[str, Array]
) -> tuple[dict[str, Array], int, Paulis, Array]:
    """The outcomes, how many were random, and the outputs' stabilizers with their powers of w."""
    layout, size = placements(circuit), len(circuit.wires)
    inputs = [p.start for p in layout if p.wire.input]
    references = list(range(size, size + len(inputs)))
    tableau, outcomes, random = Tableaux(d, size + len(inputs), len(cases)), {}, 0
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
            outcomes[op.key], random = values, random + was_random
        elif op.kind == "reset":
            tableau.reset(op.wires[0])
    wires = [p.end for p in layout] + references
    local = tableau.local(wires)
    return outcomes, random, tableau.reduced(wires, local), product(tableau.powers, local.T)
