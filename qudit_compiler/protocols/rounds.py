"""This module builds the experiments with syndrome rounds: `correct`, `cycle` and `memory`.

`correct` runs rounds on an encoded state. `cycle` also encodes before them and decodes after them.
`memory` tests whether a logical state survives the rounds. With no basis, a noiseless last round
decides that. With a basis, the circuit prepares and reads the data itself.

The recovery is "active" (Paulis that depend on the records), "frame" (a decoder tracks the Pauli
frame in software) or "coherent" (controlled gates, with no measurement).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Annotated, Detector, Observable
from qudit_compiler.circuit.circuit import Circuit, Growth, Lookbacks, Repeat
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import Op, count_entanglers, do, inverse
from qudit_compiler.circuit.repeat import Sections
from qudit_compiler.codes.bases import Basis, basis_of
from qudit_compiler.codes.encoders import Encoder, find_encoders, plain_encoder
from qudit_compiler.codes.extraction.checks import Check
from qudit_compiler.codes.extraction.resets import by_tracking
from qudit_compiler.codes.extraction.rounds import Round, lay_out
from qudit_compiler.codes.recovery import RecoveryTable, recovery_tables
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.device.target import Target
from qudit_compiler.protocols import records
from qudit_compiler.protocols.encoded import (
    Expansion,
    barriers,
    code_circuit,
    injected,
    onto_code_space,
    onto_logical_wires,
    round_start,
    storage,
)
from qudit_compiler.protocols.logical.ends import tolerant_readout, verified_preparation
from qudit_compiler.protocols.recovery import after_decoding, correction_ops, textbook_tables
from qudit_compiler.protocols.request import Request
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

_MOST_VARIANTS = 12  # the most candidate circuits for one request
_VARIANT_GATES = 360  # variants are tried until their entanglers add up to this


def error_correction(request: Request, target: Target | None, seed: int) -> Expansion:
    """Return the request's circuit for several orders of the checks, and several encoders."""
    code, rounds, is_cycle = request.code, request.rounds, request.part == "cycle"
    limits.within("the number of gates", 3 * rounds * int(code.checks.support.sum()), limits.GATES)
    if request.recovery == "coherent":
        return Expansion([_coherent(request)], "coherent recovery")
    tables = textbook_tables(request)
    basis = basis_of(code, request.basis) if request.basis else None
    if request.basis and code.gauge and not basis:
        raise InputError("this subsystem code is not CSS, so its memory takes no basis")
    graph = target.graph_for(code.d) if target else None
    plans = lay_out(
        code,
        target,
        count=len(code.measured if tables is None else code.checks),
        flags=request.flags,
        ancillas=request.ancillas,
        is_alone=not is_cycle,
        seed=seed,
    )
    first = next(plans)
    variants: list[Circuit] = []
    encoders: Sequence[Encoder | None] = (
        find_encoders(code, None if first.fits else graph) if is_cycle else [None]
    )
    judged = _judged(request, basis, is_decoded=tables is None)
    # A round that fits comes in one layout, which is tried with each encoder.
    layouts = (
        itertools.repeat(first, len(encoders)) if first.fits else itertools.chain([first], plans)
    )
    for plan, encoder in zip(layouts, itertools.cycle(encoders)):
        variants.append(_with_rounds(request, plan, encoder, basis, tables, judged))
        count = len(variants)
        entanglers = count_entanglers(variants[-1].ops)
        if count == _MOST_VARIANTS or (count + 1) * entanglers > _VARIANT_GATES:
            break
    if tables is not None:
        return Expansion(variants, "active recovery", tables=tables)
    with_resets = Expansion(variants, "frame recovery")
    if not any(op.kind == "reset" for op in variants[0].ops):
        return with_resets
    is_reused = rounds > 1 or first.reuses_ancillas
    method = "frame recovery, with no resets" if is_reused else with_resets.method
    return replace(with_resets, without_resets=Expansion(list(map(by_tracking, variants)), method))


def _judged(request: Request, basis: Basis | None = None, *, is_decoded: bool = False) -> Annotated:
    """Return what scores a run: the observables, the last detectors and any noiseless ends."""
    code, last = request.code, records.suffixes(request.rounds)[-1]
    if basis:
        data, checks = records.sums(basis.sums, "m"), records.sums(-basis.products, "s", last)
        return Annotated(
            detectors=tuple(Detector(a + b) for a, b in zip(data, checks, strict=True)),
            observables=tuple(map(Observable, records.sums(basis.logicals, "m"))),
        )
    if request.part == "cycle":
        return onto_logical_wires(code)
    judged = onto_code_space(code, last_syndrome=records.syndrome(code, last) if is_decoded else ())
    return replace(judged, ideal=replace(judged.ideal, scores_output=request.part != "memory"))


def _with_rounds(
    request: Request,
    plan: Round,
    encoder: Encoder | None,
    basis: Basis | None,
    tables: list[RecoveryTable] | None,
    judged: Annotated,
) -> Circuit:
    """Return one candidate circuit, with the detectors of its rounds.

    It starts and ends with the `encoder` in a cycle, or in the `basis` of a memory. With no
    `tables` of corrections, a decoder reads its detectors.
    """
    code, suffixes = request.code, records.suffixes(request.rounds)
    start: list[Op] = []
    if encoder:
        start = plan.in_place(encoder.ops)
    elif basis:
        start = inverse(basis.turn)
    body = (
        storage(request) + round_start(code.n) + plan.ops(suffixes[0], resets_all=_repeats(request))
    )
    end: list[Op] = []
    # A code that is not CSS has no product basis, so it needs a verified encoder and a readout with
    # ancillas.
    if request.basis and not basis:
        start, end, judged = _tolerant_ends(request, plan)
    elif encoder or basis:
        end = barriers(code.n) + inverse(start) + records.read_data(code.n if basis else 0)
    if encoder and not _repeats(request):  # the decoder need not wait for the readout
        on_logicals = after_decoding(tables or [], inverse(encoder.ops), encoder.carriers)
        end += [op.on(encoder.carriers) for op in correction_ops(on_logicals, "")]
    else:
        body += correction_ops(tables or [], suffixes[0])
    names = [op.key.removesuffix(suffixes[0]) for op in body if op.kind == "measure"]
    repeat = Repeat(tuple(tuple(name + suffix for name in names) for suffix in suffixes))
    is_decoded = tables is None
    steady = _steady_detectors(code, plan.checks, names, is_decoded)
    # The first round has no earlier one, so it keeps only the terms that look back 0 rounds.
    first = [
        repeat.parity(1, tuple(term for term in lookbacks if not term[0])) for lookbacks in steady
    ]
    if basis:  # only some checks start at 0, but all flags do
        flags = (terms for terms in first if not terms[0][0].startswith("s"))
        first = [*records.sums(basis.products, "s", suffixes[0]), *flags]
    detectors = [Detector(terms, round=1, decoded=is_decoded) for terms in first]
    for number in range(2, repeat.count + 1):
        detectors += [
            Detector(repeat.parity(number, lookbacks), round=number, decoded=is_decoded)
            for lookbacks in steady
        ]
    # The detectors that verify the prepared state come first, as their records do.
    in_time = sorted([*detectors, *judged.detectors], key=lambda detector: not detector.verifies)
    circuit = code_circuit(
        request,
        code,
        [],
        replace(judged, detectors=tuple(in_time)),
        ancillas=plan.wires - code.n,
        source=encoder,
        sink=encoder,
    )
    circuit = replace(circuit, sites=plan.sites)
    repeat = replace(repeat, growth=Growth(steady, ((),) * len(judged.observables), 1, is_decoded))
    return _assembled(request, circuit, start + injected(request), body, end, repeat)


def _tolerant_ends(request: Request, plan: Round) -> tuple[list[Op], list[Op], Annotated]:
    """Return a non-CSS code's verified preparation and readout, with their sums of records."""
    code, last = request.code, records.suffixes(request.rounds)[-1]
    assert request.basis
    # Gates along the chains need all other ancillas in |0>, so these ends have no flags there.
    ancillas = 1 if plan.chains else max(plan.wires - code.n, 1)
    preparation = verified_preparation(code, request.basis, ancillas)
    syndrome = records.syndrome(code, last)
    readout = tolerant_readout(code, request.basis, ancillas, syndrome)
    # The syndrome is 0 without noise. Observables that leave it out suit any number of rounds.
    of_rounds = {key for terms in syndrome for key, _ in terms}
    values = (tuple(term for term in each if term[0] not in of_rounds) for each in readout.values)
    judged = Annotated(
        detectors=(*preparation.detectors, *readout.detectors),
        observables=tuple(map(Observable, values)),
    )
    return plan.in_place(preparation.ops), barriers(code.n) + plan.in_place(readout.ops), judged


def _steady_detectors(
    code: StabilizerCode, checks: Sequence[Check], names: Sequence[str], is_decoded: bool
) -> tuple[Lookbacks, ...]:
    """Return the detectors of a later round, as terms (rounds back, index in `names`, factor).

    Each stabilizer is compared with its last value, unless the recovery has brought that to 0. Each
    flag is a detector by itself.
    """
    column = {name: index for index, name in enumerate(names)}
    detectors: list[Lookbacks] = []
    in_order = sorted(checks, key=lambda check: check.index)
    for terms, check in zip(records.syndrome(code), in_order, strict=False):
        now = tuple((0, column[name], factor) for name, factor in terms)
        before = tuple((1, place, -factor) for _, place, factor in now)
        detectors.append(now + before if is_decoded else now)
        detectors += [((0, column[flag], 1),) for flag in check.keys[1:]]
    return tuple(detectors)


def _repeats(request: Request) -> bool:
    """Return whether the round is a repeated block.

    A memory's round is one even if it runs once, so that its error per round can be worked out.
    """
    return request.rounds > 1 or request.part == "memory"


def _assembled(
    request: Request,
    circuit: Circuit,
    start: Sequence[Op],
    body: Sequence[Op],
    end: Sequence[Op],
    repeat: Repeat,
) -> Circuit:
    """Return the circuit with its ops, in which the `body` is a repeated block if it repeats."""
    if not _repeats(request):
        return replace(circuit, ops=(*start, *body, *end))
    sections = Sections(start, [body], end, tuple(range(len(circuit.wires))))
    return replace(circuit, ops=sections.ops, repeat=repeat)


def _coherent(request: Request) -> Circuit:
    """Return the circuit with coherent recovery, which measures nothing.

    It decodes, which leaves the syndrome on the other wires, and corrects under their control.
    """
    code, encoder = request.code, plain_encoder(request.code)
    d, others = code.d, [wire for wire in range(code.n) if wire not in encoder.carriers]
    # The tables must use the checks whose values the decoder leaves on the other wires. Those are
    # the encoder's images of Z on each of those wires.
    clocks = Paulis.of(d, np.eye(2 * code.n, dtype=int)[[code.n + wire for wire in others]])
    tables = recovery_tables(make_code(conjugate(clocks, encoder.ops), code.xs, code.zs))
    if tables is None or any(d ** (len(t.checks) + 1) > limits.GATE_SIZE for t in tables):
        raise InputError(
            "coherent recovery of this code needs a gate with more than "
            f"{limits.GATE_SIZE} rows; use the recovery 'active' or 'frame'"
        )
    decode = inverse(encoder.ops)
    for table in tables:
        effects = conjugate(table.corrections, inverse(encoder.ops))
        shape, controls = (d,) * len(table.checks), [others[c] for c in table.checks]
        for carrier in encoder.carriers:
            # A power of Z that depends on the syndrome is one diagonal gate. A power of X is the
            # same between Fourier gates.
            for powers, turn in ((effects.z, []), (effects.x, [do(gates.fourier(d), carrier)])):
                angles = np.zeros((*shape, d))
                angles[tuple(table.syndromes.T)] = np.outer(powers[:, carrier], range(d)) % d
                if angles.any():
                    phases = do(gates.diagonal(2 * np.pi / d * angles), *controls, carrier)
                    decode += [*turn, phases, *inverse(turn)]
    again = [Op("reset", (wire,)) for wire in others] + encoder.ops
    if request.part != "cycle":
        circuit = code_circuit(request, code, [], _judged(request))
        growth = Growth((), ((),) * len(circuit.observables))
        body = storage(request) + round_start(code.n) + decode + again
        repeat = Repeat(((),) * request.rounds, growth)
        return _assembled(request, circuit, injected(request), body, [], repeat)
    ops = encoder.ops + injected(request)
    for number in range(1, request.rounds + 1):  # the last round's decoding is the cycle's
        ops += storage(request) + round_start(code.n, number)
        ops += decode + (again if number < request.rounds else [])
    judged = _judged(request)
    return code_circuit(request, code, ops, judged, source=encoder, sink=encoder)
