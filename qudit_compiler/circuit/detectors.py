"""This module derives, checks and completes detectors and observables, mod d.

A sum of records is a detector if it has the same value in every noiseless shot. We test that by
sampling. The records of a Clifford circuit are uniform over an affine space, so for prime d a
random sum has the same value in n shots only with the chance d^(1 - n).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qudit_compiler.algebra.modular import null_space
from qudit_compiler.algebra.sensitivity import Sensitivity
from qudit_compiler.algebra.tableau import NotStabilizer, Tableaux
from qudit_compiler.circuit.annotations import Detector, Parity, RecordSum, ideal_key
from qudit_compiler.circuit.circuit import Circuit, placements
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.ideal import run_state, zero_state
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import Mark
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote

# In so many noiseless shots, a random sum of a Clifford circuit passes for a constant one with a
# chance of at most 2^-39.
_SHOTS = 40
_MOST_AMPLITUDES = 2**20  # in the state vector that checks a circuit with non-Clifford gates
_IMPOSSIBLE = 1e-9  # an outcome with a smaller chance is a rounding error
Declared = TypeVar("Declared", bound=RecordSum)


def parity(terms: Iterable[tuple[str, int]], d: int) -> Parity:
    """Return the sum with each record once, and with coefficients from 1 to d - 1."""
    totals: dict[str, int] = {}
    for key, coefficient in terms:
        totals[key] = (totals.get(key, 0) + coefficient) % d
    return tuple((key, total) for key, total in totals.items() if total)


def find_detectors(keys: Sequence[str], shots: Array, d: int) -> list[Detector]:
    """Return a basis of the sums of records that have one value in all noiseless `shots`.

    `shots` has a row for each shot and a column for each of the `keys`.
    """
    return [
        Detector(
            tuple((keys[i], int(row[i])) for i in np.flatnonzero(row)[::-1]),
            int(row @ shots[0] % d),
        )
        # A sum is constant if it is 0 on the difference of every shot from the first.
        for row in null_space((shots[1:] - shots[0]) % d, d)
    ]


def combined(matrix: Array, sums: Sequence[Parity], d: int) -> list[Parity]:
    """Return a linear combination of the `sums` mod d for each row of coefficients in `matrix`."""
    return [
        parity(((key, c * int(row[i])) for i in row.nonzero()[0] for key, c in sums[i]), d)
        for row in matrix
    ]


def fixed_sums(circuit: Circuit, d: int) -> list[Detector]:
    """Return a basis of the sums of a Clifford circuit's records that have one value."""
    keys = [op.key for op in circuit.ops if op.kind == "measure"]
    records = _noiseless_records(circuit, d, len(keys) + _SHOTS)
    return find_detectors(keys, np.transpose([records[key] for key in keys]), d)


def with_values(circuit: Circuit) -> Circuit:
    """Return the circuit with the noiseless value of each detector and observable filled in.

    All wires start in |0>, and the circuit runs between its ideal ends. A sum that is random is
    refused if it is `required`, and else left out with a notice.
    """
    if not (circuit.detectors or circuit.observables):
        return circuit
    dimensions = {each.wire.dimension for each in placements(circuit)}
    if len(dimensions) > 1:
        raise InputError(
            "detectors and observables are sums modulo one dimension, but the wires of "
            f"{circuit.name} have the dimensions {sorted(dimensions)}"
        )
    (d,) = dimensions
    records = _noiseless_records(circuit, d)

    def valued(declared: Sequence[Declared], kind: str) -> tuple[Declared, ...]:
        kept, complaints = [], []
        for index, record_sum in enumerate(declared):
            name = f"{record_sum.place}: {kind} {index}" if record_sum.place else f"{kind} {index}"
            if missing := [key for key, _ in record_sum.terms if key not in records]:
                raise InputError(f"{name} reads {quote(missing[0])}, which is never measured")
            addends = (c * records[key] for key, c in record_sum.terms)
            values = sum(addends, np.zeros(_SHOTS, int)) % d
            if (values == values[0]).all():
                kept.append(replace(record_sum, value=int(values[0]), required=True))
                continue
            complaints.append(
                f"{name} is random even without noise, so it tells nothing about errors. "
                f"It is the sum {quote(dict(record_sum.terms), 120)} modulo {d}"
            )
            if record_sum.required:
                raise InputError(complaints[-1])
        if complaints:
            notice(
                f"{complaints[0]}. All such {kind}s are left out, {len(complaints):,} of "
                f"{len(declared):,}, and the others are numbered without them"
            )
        return tuple(kept)

    return replace(
        circuit,
        detectors=valued(circuit.detectors, "detector"),
        observables=valued(circuit.observables, "observable"),
    )


def with_tracked_resets(circuit: Circuit) -> Circuit:
    """Complete the detectors and observables for the resets that were left out.

    Where a wire was to be reset, it holds X^-m |0> for its record m. That error is followed to the
    sums that it changes, and each of those gets the multiple of m that makes up for it.
    """
    remaining = sum(op.tag is Mark.TRACKED for op in circuit.ops)
    if not remaining:
        return circuit
    d = placements(circuit)[0].wire.dimension
    sums = [list(each.terms) for each in (*circuit.detectors, *circuit.observables)]
    sums += [list(each.terms) for each in circuit.results]
    sensitivity = Sensitivity(d, len(circuit.wires) + len(circuit.ideal.references), sums)
    for op in reversed(between_ideal_ends(circuit)):
        wire = op.wires[0]
        if op.tag is Mark.TRACKED:
            for column, factor in sensitivity.effects[wire].items():
                sums[column].append((op.key, factor))
            sensitivity.before_reset(wire)
            remaining -= 1
            if not remaining:
                break
        elif op.kind == "measure":
            sensitivity.before_measurement(wire, op.key)
        elif op.kind == "reset":
            sensitivity.before_reset(wire)
        elif op.gate:
            if not (clifford := clifford_of(op.gate)):
                raise InputError(
                    "rounds with no resets can be tracked only through Clifford gates, but the "
                    "passes left gates that are not Cliffords"
                )
            sensitivity.before_gate(clifford, op.wires)
    completed = (parity(terms, d) for terms in sums)
    return replace(
        circuit,
        ops=tuple(op for op in circuit.ops if op.tag is not Mark.TRACKED),
        detectors=tuple(replace(each, terms=next(completed)) for each in circuit.detectors),
        observables=tuple(replace(each, terms=next(completed)) for each in circuit.observables),
        results=tuple(replace(each, terms=next(completed)) for each in circuit.results),
    )


def between_ideal_ends(circuit: Circuit) -> list[Op]:
    """Return the circuit's ops with its noiseless ones, and the references as further wires."""
    ideal, layout, size = circuit.ideal, placements(circuit), len(circuit.wires)
    wires = (*ideal.outputs, *ideal.reference_wires)
    readings = [Op("measure", (wire,), key=ideal_key(wire)) for wire in wires]
    return [
        *ideal.placed(ideal.before, [each.start for each in layout], size),
        *circuit.ops,
        *ideal.placed([*ideal.after, *readings], [each.end for each in layout], size),
    ]


def _noiseless_records(circuit: Circuit, d: int, shots: int = _SHOTS) -> Mapping[str, Array]:
    """Return each record's value in some random shots without noise.

    Their number is `shots` if a tableau can run the circuit, and else `_SHOTS`.
    """
    ops = [op for op in between_ideal_ends(circuit) if op.gate or op.kind in ("measure", "reset")]
    used = {wire: index for index, wire in enumerate({w for op in ops for w in op.wires})}
    ops = [op.on(used) for op in ops]
    rng = np.random.default_rng(0)
    try:
        return _by_tableau(ops, d, len(used), shots, rng)
    except NotStabilizer:
        return _by_amplitudes(ops, [d] * len(used), rng)


def _by_tableau(
    ops: list[Op], d: int, wires: int, shots: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Return each record's values in all shots, from stabilizer tableaux.

    It raises `NotStabilizer` for a gate that is no Clifford, and for a conditional op that is no
    Pauli.
    """
    tableau, records = Tableaux(d, wires, shots), dict[str, Array]()
    for op in ops:
        clifford = clifford_of(op.gate) if op.gate and op.gate.dimensions[0] == d else None
        if (op.gate and not clifford) or (op.when and not (clifford and clifford.is_pauli)):
            raise NotStabilizer
        if clifford and op.when:
            taken = np.all([records[key] == value for key, value in op.when], 0)
            tableau.pauli(op.wires, np.outer(taken, clifford.pauli))
        elif clifford:
            tableau.apply(clifford, op.wires)
        else:
            values = tableau.outcomes(op.wires[0], rng.integers(d, size=shots))[0]
            if op.kind == "measure":
                records[op.key] = values
            else:
                # This is a reset: X^-value takes the wire from its measured value to |0>.
                tableau.pauli(op.wires, np.outer(values, [-1, 0]))
    return records


def _by_amplitudes(ops: list[Op], shape: list[int], rng: np.random.Generator) -> dict[str, Array]:
    """Return each record's values in `_SHOTS` shots, from state vectors.

    All possible outcomes of a measurement are made equally likely, so that the rare ones occur too.
    """
    what = "the size of the state that checks the detectors of a circuit with non-Clifford gates"
    limits.within(what, math.prod(shape), _MOST_AMPLITUDES)

    def choose(key: str, chances: Array) -> int:
        return int(rng.choice(np.flatnonzero(chances > _IMPOSSIBLE)))

    steps: list[Op] = []
    for op in ops:  # a reset is measured first, which keeps the state pure
        steps += [replace(op, kind="measure"), op] if op.kind == "reset" else [op]
    shots = [run_state(steps, zero_state(shape), choose)[1] for _ in range(_SHOTS)]
    keys = (op.key for op in ops if op.kind == "measure")
    return {key: np.array([shot.get(key, 0) for shot in shots]) for key in keys}
