"""From a request and a coupling graph to gates."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit, Placement
from qudit_compiler.circuit.cliffords import conjugate, pauli_ops
from qudit_compiler.circuit.goal import Goal, Parity
from qudit_compiler.circuit.op import Op, Wire, count_entanglers, do, inverse
from qudit_compiler.codes import logical, records
from qudit_compiler.codes.bases import Basis, basis_of
from qudit_compiler.codes.encoders import Encoder, find_encoders, ideal_encoding, plain_encoder
from qudit_compiler.codes.extraction.checks import Check
from qudit_compiler.codes.extraction.resets import by_tracking
from qudit_compiler.codes.extraction.rounds import Round, lay_out
from qudit_compiler.codes.recovery import RecoveryTable, recovery_tables
from qudit_compiler.codes.request import WITH_ROUNDS, Request
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.device.target import Target
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice

_MOST_VARIANTS = 12
_VARIANT_GATES = 360  # variants are tried until their entanglers add up to this


@dataclass(frozen=True)
class Expansion:
    """Circuits that all meet the goal. The one that routes best is kept."""

    variants: list[Circuit]
    goal: Goal | None
    method: str = ""


def expand(request: Request, target: Target | None = None, seed: int = 0) -> Expansion:
    """With no target, all pairs are coupled and there are as many sites as help."""
    code, part = request.code, request.part
    if part in WITH_ROUNDS:
        return _error_correction(request, target, seed)
    graph = target.graph_for(code.d) if target else None
    if part == "logical-measure":
        return _measurement(request)
    if part.startswith("logical"):
        return _logical_gate(request, graph)
    encoders = find_encoders(code, graph)
    if part == "encode":
        variants = [_circuit(request, code, e.ops, source=e) for e in encoders]
        return Expansion(variants, replace(code_goal(code), before=()))
    variants = [_circuit(request, code, inverse(e.ops), sink=e) for e in encoders]
    return Expansion(
        variants, Goal(tuple(range(code.k)), code.k, before=tuple(ideal_encoding(code)))
    )


def code_goal(code: StabilizerCode, action: Sequence[Op] = (), last: Sequence[str] = ()) -> Goal:
    """From the code space to the code space, with `action` on the logical qudits.

    `last` has the record of each measured check, if a decoder is to compare it with the end.
    """
    encoding = ideal_encoding(code)
    sums = conjugate(code.measured if last else code.checks, inverse(encoding)).z.tolist()
    read: list[Parity] = [((key, 1),) for key in last] or [()] * len(sums)
    final = tuple(zip(map(tuple, sums), read, strict=True))
    after = inverse([*action, *encoding])
    return Goal(tuple(range(code.k)), code.n, tuple(encoding), tuple(after), final_checks=final)


def _circuit(
    request: Request,
    code: StabilizerCode,
    ops: Sequence[Op],
    *,
    ancillas: int = 0,
    source: Encoder | None = None,
    sink: Encoder | None = None,
) -> Circuit:
    """Whichever wires an encoder prefers, the logical qudits enter and leave as the first k."""
    size = code.n + ancillas
    names = [f"q{i}" if i < code.n else f"a{i - code.n}" for i in range(size)]
    starts, ends = (
        [*e.carriers, *(w for w in range(size) if w not in e.carriers)] if e else list(range(size))
        for e in (source, sink)
    )
    inputs = 0 if request.basis else code.k if source else code.n
    layout = tuple(
        Placement(Wire(names[i], code.d, i < inputs), starts[i], ends[i]) for i in range(size)
    )
    wires = tuple(Wire(names[w], code.d, w in starts[:inputs]) for w in range(size))
    return Circuit(wires, tuple(ops), f"{request.name} {request.part}", layout)


def _error_correction(request: Request, target: Target | None, seed: int) -> Expansion:
    code, rounds, cycle = request.code, request.rounds, request.part == "cycle"
    limits.within("the number of gates", 3 * rounds * int(code.checks.support.sum()), limits.GATES)
    if request.recovery == "coherent":
        return Expansion([_coherent(request)], _rounds_goal(request), "coherent recovery")
    tables, basis = _tables(request), basis_of(code, request.basis) if request.basis else None
    graph = target.graph_for(code.d) if target else None
    plans = lay_out(
        code,
        target,
        count=len(code.measured if tables is None else code.checks),
        flags=request.flags,
        ancillas=request.ancillas,
        is_alone=not cycle,
        seed=seed,
    )
    first, variants = next(plans), list[tuple[Circuit, Goal]]()
    goal = _rounds_goal(request, first.checks if tables is None else None, basis)
    encoders: Sequence[Encoder | None] = (
        find_encoders(code, None if first.fits else graph) if cycle else [None]
    )
    # The router makes use of reset ancillas, which it can swap through for less.
    is_tracked = tables is None and bool(
        target and (not target.has_reset or (first.fits and not target.resets_pay()))
    )
    for plan, encoder in zip(itertools.chain([first], plans), itertools.cycle(encoders)):
        circuit = _with_rounds(request, plan, encoder, basis, tables or [])
        variants.append(
            by_tracking(circuit, goal, code.measured) if is_tracked else (circuit, goal)
        )
        count = len(variants)
        if count == _MOST_VARIANTS or (count + 1) * count_entanglers(circuit.ops) > _VARIANT_GATES:
            break
    method = f"{'frame' if tables is None else 'active'} recovery"
    method += ", with no resets" * (is_tracked and any(op.kind == "reset" for op in circuit.ops))
    goal = variants[0][1]
    return Expansion([each for each, own in variants if own == goal], goal, method)


def _with_rounds(
    request: Request,
    plan: Round,
    encoder: Encoder | None,
    basis: Basis | None,
    tables: list[RecoveryTable],
) -> Circuit:
    code = request.code
    start = plan.in_place(encoder.ops) if encoder else inverse(basis.turn) if basis else []
    ops = start + _injected(request)
    for number, suffix in enumerate(records.suffixes(request.rounds), 1):
        ops += _barriers(code, number) + plan.ops(suffix, number == 1)
        ops += _corrections(tables, suffix)
    if encoder or basis:
        ops += _barriers(code) + inverse(start) + records.read_data(code.n if basis else 0)
    ancillas = plan.wires - code.n
    circuit = _circuit(request, code, ops, ancillas=ancillas, source=encoder, sink=encoder)
    return replace(circuit, sites=plan.sites)


def _rounds_goal(
    request: Request, decoded: Sequence[Check] | None = None, basis: Basis | None = None
) -> Goal:
    """`decoded` has the checks of a round, if their records go to a decoder."""
    code, rounds = request.code, request.rounds
    if basis:
        goal = Goal((), 0, readings=records.data_sums(basis.logicals), basis=request.basis)
    elif request.part == "cycle":
        goal = Goal(tuple(range(code.k)), code.k)
    else:
        suffix = records.suffixes(rounds)[-1]
        goal = code_goal(code, last=[f"s{i}{suffix}" for i in range(len(decoded or ()))])
    if decoded is not None:
        goal = replace(goal, detectors=records.detectors(decoded, rounds, basis), decoded=True)
    return replace(goal, rounds=rounds, memory=request.part == "memory")


def _barriers(code: StabilizerCode, starting_round: int | None = None) -> list[Op]:
    """They keep the parts apart, so that the state really is encoded between them."""
    return [Op("barrier", (wire,), key=str(starting_round or "")) for wire in range(code.n)]


def _injected(request: Request) -> list[Op]:
    return [*_barriers(request.code), *request.inject] if request.inject else []


def _tables(request: Request) -> list[RecoveryTable] | None:
    """The tables of active recovery, or None where the decoder takes over."""
    software = request.flags or request.part == "memory"
    if request.recovery == "frame" or (request.recovery is None and software):
        return None
    tables = recovery_tables(request.code)
    if tables is None:
        cause = f"the recovery table would have more than {limits.RECOVERY_ROWS} rows"
        if request.recovery == "active":
            raise InputError(f"{cause}; use the recovery 'frame'")
        notice(f"{cause}, so corrections are tracked in software (recovery 'frame')")
    return tables


def _corrections(tables: list[RecoveryTable], suffix: str) -> list[Op]:
    return [
        replace(
            op,
            when=tuple((f"s{c}{suffix}", s) for c, s in zip(table.checks, syndrome, strict=True)),
        )
        for table in tables
        for syndrome, xz in zip(table.syndromes.tolist(), table.corrections.xz, strict=True)
        for op in pauli_ops(table.corrections.dimension, xz)
    ]


def _coherent(request: Request) -> Circuit:
    """Decode, which leaves the syndrome on the other wires, and correct under their control."""
    code, encoder = request.code, plain_encoder(request.code)
    d, others = code.d, [wire for wire in range(code.n) if wire not in encoder.carriers]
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
            for powers, turn in ((effects.z, []), (effects.x, [do(gates.fourier(d), carrier)])):
                angles = np.zeros((*shape, d))
                angles[tuple(table.syndromes.T)] = np.outer(powers[:, carrier], range(d)) % d
                if angles.any():
                    phases = do(gates.diagonal(2 * np.pi / d * angles), *controls, carrier)
                    decode += [*turn, phases, *inverse(turn)]
    again = [Op("reset", (wire,)) for wire in others] + encoder.ops
    ops = _injected(request)
    for number in range(1, request.rounds + 1):
        ops += _barriers(code, number) + decode + again
    if request.part != "cycle":
        return _circuit(request, code, ops)
    ops = encoder.ops + ops[: -len(again) or None]
    return _circuit(request, code, ops, source=encoder, sink=encoder)


def _logical_gate(request: Request, graph: nx.Graph[int] | None) -> Expansion:
    code, name = request.code, request.part.removeprefix("logical-")
    d, encoder = code.d, None
    if name == "csum":
        block, code = code, code.twice()
        action = [do(gates.csum(d), i, block.k + i) for i in range(block.k)]
        ops = logical.transversal_csum(code)
        if ops is None:
            one = find_encoders(block, graph)[0]
            second = [op.on(range(block.n, code.n)) for op in one.ops]
            encoder = Encoder(one.ops + second, one.carriers + [block.n + c for c in one.carriers])
    elif name in ("x", "z"):
        action = [do(gates.x(d) if name == "x" else gates.z(d), request.qudit)]
        ops = pauli_ops(d, (code.xs if name == "x" else code.zs).xz[request.qudit])
    else:
        action = [do(gates.fourier(d) if name == "fourier" else gates.s(d), request.qudit)]
        ops = logical.transversal(code, action)
    method = "transversal"
    if ops is None:
        encoder = encoder or find_encoders(code, graph)[0]
        ops = inverse(encoder.ops) + [op.on(encoder.carriers) for op in action] + encoder.ops
        method = "synthesised, not transversal"
    return Expansion([_circuit(request, code, ops)], code_goal(code, action), method)


def _measurement(request: Request) -> Expansion:
    code = request.code
    ops, checks, readings = logical.measurement_basis(code)
    method = "synthesised, not transversal" if count_entanglers(ops) else "transversal"
    ops += records.read_data(code.n)
    detectors, results = records.data_sums(checks), records.data_sums(readings)
    goal = Goal(
        tuple(range(code.k)), 0, tuple(ideal_encoding(code)), (), detectors, results, decoded=True
    )
    return Expansion([_circuit(request, code, ops)], goal, method)
