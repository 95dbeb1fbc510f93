"""This module has what the protocols on a code share: their wires, and their tests of success.

To *judge* a circuit is to give it the detectors and observables that tell whether a run has failed.
That uses noiseless ops at its two ends. Those before it put each logical qudit in a Bell state with
a *reference*, a qudit that the circuit never touches. Those after it undo what the circuit should
have done and measure, so that an error shows in a record.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.annotations import (
    Annotated,
    Detector,
    IdealEnds,
    Observable,
    Parity,
    annotations_of,
    ideal_key,
)
from qudit_compiler.circuit.circuit import Circuit, Placement
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import Op, Wire, inverse
from qudit_compiler.circuit.tags import RoundStart
from qudit_compiler.codes.encoders import Encoder, ideal_encoding
from qudit_compiler.codes.extraction.resets import by_tracking
from qudit_compiler.codes.recovery import RecoveryTable
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.protocols.request import Request


@dataclass(frozen=True)
class Expansion:
    """This holds candidate circuits that all do what was asked, and their `method` for reports.

    The compiler keeps the variant with the least error.

    If a decoder can do without the ancillas' resets, `without_resets` has the same variants with
    none, which route alike. With active recovery, `tables` has the recovery tables that the
    variants hold.
    """

    variants: list[Circuit]
    method: str = ""
    without_resets: Expansion | None = None
    tables: list[RecoveryTable] | None = None


def with_optional_resets(circuit: Circuit, method: str) -> Expansion:
    """Return one circuit, whose decoder could also do without its resets."""
    if not any(op.kind == "reset" for op in circuit.ops):
        return Expansion([circuit], method)
    return Expansion([circuit], method, Expansion([by_tracking(circuit)], f"{method}; no resets"))


def barriers(qudits: int) -> list[Op]:
    """Return barriers that keep two parts apart, so that the state is encoded between them."""
    return [Op("barrier", (wire,)) for wire in range(qudits)]


def round_start(qudits: int, number: int = 1) -> list[Op]:
    """Return the barriers at which the data enter a round."""
    return [replace(barrier, tag=RoundStart(number)) for barrier in barriers(qudits)]


def injected(request: Request) -> list[Op]:
    """Return the errors that the request puts on the encoded state."""
    return [*barriers(request.subject.n), *request.inject] if request.inject else []


def storage(request: Request) -> list[Op]:
    """Return the wait of the data before each round."""
    wires = tuple(range(request.subject.n))
    return [Op("delay", wires, duration_ns=request.delay_ns)] if request.delay_ns else []


def logical_inputs(code: StabilizerCode) -> dict[int, int]:
    """Return the dimension of each logical qudit, by the wire that holds it when it is decoded."""
    return dict.fromkeys(range(code.k), code.d)


def onto_logical_wires(code: StabilizerCode, before: Sequence[Op] = ()) -> Annotated:
    """Judge a circuit that should leave the logical state, decoded, on its first k wires."""
    ideal = IdealEnds.around(logical_inputs(code), code.k, before)
    return Annotated(ideal=ideal, observables=_logical_readings(code, ideal))


def onto_code_space(
    code: StabilizerCode,
    action: Sequence[Op] = (),
    *,
    starts: str = "encoded",
    last_syndrome: Sequence[Parity] = (),
) -> Annotated:
    """Judge a circuit that should end in the code space, with `action` on the logical qudits.

    It `starts` from an "encoded" state, a "decoded" one, or from "zero". An ideal round of checks
    follows it. Each check gives a detector. If `last_syndrome` has the checks' values in the last
    real round, as sums of records, the detector is the change since then.
    """
    encoding = ideal_encoding(code)
    inputs = {} if starts == "zero" else logical_inputs(code)
    before = encoding if starts == "encoded" else []
    ideal = IdealEnds.around(inputs, code.n, before, inverse([*action, *encoding]))
    readings = ideal_readings(code.stabilizers if last_syndrome else code.checks, inverse(encoding))
    detectors = [
        Detector((*terms, *((key, -factor) for key, factor in earlier)))
        for terms, earlier in itertools.zip_longest(readings, last_syndrome, fillvalue=())
    ]
    return Annotated(
        ideal=ideal, detectors=tuple(detectors), observables=_logical_readings(code, ideal)
    )


def ideal_readings(operators: Paulis, decoding: Sequence[Op]) -> list[Parity]:
    """Return each operator as a sum of the noiseless records that follow the `decoding`."""
    return [
        tuple((ideal_key(wire), factor) for wire, factor in enumerate(row) if factor)
        for row in conjugate(operators, decoding).z.tolist()
    ]


def _logical_readings(code: StabilizerCode, ideal: IdealEnds) -> tuple[Observable, ...]:
    """Return the observables of the noiseless end.

    A logical X error shows on its decoded wire, and a logical Z on that wire's reference.
    """
    wires = (*range(code.k), *ideal.reference_wires)
    return tuple(Observable(((ideal_key(wire), 1),)) for wire in wires)


def code_circuit(
    request: Request,
    code: StabilizerCode,
    ops: Sequence[Op],
    judged: Annotated,
    *,
    ancillas: int = 0,
    source: Encoder | None = None,
    sink: Encoder | None = None,
) -> Circuit:
    """Return a circuit of these ops on the code's qudits and some ancillas.

    `source` is the encoder that it starts with, and `sink` the one that it undoes at its end. Each
    encoder has its own wires for the logical qudits, its `carriers`. The layout maps those to the
    first k wires, so that the logical qudits always enter and leave there.
    """
    size = code.n + ancillas
    names = [f"q{i}" if i < code.n else f"a{i - code.n}" for i in range(size)]

    def carriers_first(encoder: Encoder | None) -> list[int]:
        carriers = encoder.carriers if encoder else []
        return [*carriers, *(wire for wire in range(size) if wire not in carriers)]

    starts, ends = carriers_first(source), carriers_first(sink)
    if request.basis:  # the circuit prepares its state itself
        inputs = 0
    elif source:
        inputs = code.k
    else:
        inputs = code.n
    layout = tuple(
        Placement(Wire(names[i], code.d, i < inputs), starts[i], ends[i]) for i in range(size)
    )
    wires = tuple(Wire(names[w], code.d, w in starts[:inputs]) for w in range(size))
    name = f"{request.name} {request.part}"
    return Circuit(wires, tuple(ops), name, layout, **annotations_of(judged))
