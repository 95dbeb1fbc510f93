"""This module expands a request for a part of a code into circuits that suit a target.

A *part* is one of the circuits that a user can ask of a code (`request.PARTS`):

    encode, decode                  the encoder and its inverse
    correct, cycle, memory          experiments with syndrome rounds, built in `rounds.py`
    logical-x, logical-z            a Pauli on one logical qudit
    logical-fourier, logical-phase  the Fourier gate or the phase gate S on one logical qudit
    logical-csum                    CSUM from each logical qudit of one block to that of a second
    logical-measure                 the measurement of all logical Zs

Each circuit carries what its runs are scored by, which is called `judged` here: detectors,
observables, and noiseless ops before and after it (see `encoded.py`).
"""

from __future__ import annotations

import networkx as nx

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Annotated, Detector, IdealEnds, Observable
from qudit_compiler.circuit.cliffords import pauli_ops
from qudit_compiler.circuit.op import count_entanglers, do, inverse
from qudit_compiler.codes import logical
from qudit_compiler.codes.codewords import CodewordCode
from qudit_compiler.codes.encoders import find_encoders, ideal_encoding
from qudit_compiler.device.target import Target
from qudit_compiler.protocols import records
from qudit_compiler.protocols.codewords import codeword_circuit
from qudit_compiler.protocols.encoded import (
    Expansion,
    code_circuit,
    logical_inputs,
    onto_code_space,
    onto_logical_wires,
)
from qudit_compiler.protocols.logical.preparation import tolerant_preparation
from qudit_compiler.protocols.request import WITH_ROUNDS, Request
from qudit_compiler.protocols.rounds import error_correction


def expand(request: Request, target: Target | None = None, seed: int = 0) -> Expansion:
    """Return the candidate circuits for a request, which are not yet routed.

    With no target, all pairs of wires are coupled, and only the request and `limits.WIRES` bound
    the number of ancillas.
    """
    # The `subject` is the code in either form. `request.code` is the same object, but may be used
    # only if that is a stabilizer or subsystem code.
    if isinstance(request.subject, CodewordCode):
        return codeword_circuit(request, request.subject, target)
    code, part = request.code, request.part
    if part in WITH_ROUNDS:
        return error_correction(request, target, seed)
    # The option `flags` asks for fault tolerance. Of the parts that are left, only `encode` takes
    # it.
    if request.flags:
        return tolerant_preparation(request, target, seed)
    graph = target.graph_for(code.d) if target else None
    if part == "logical-measure":
        return _measurement(request)
    if part.startswith("logical"):
        return _logical_gate(request, graph)
    encoders = find_encoders(code, graph)
    # `source` names the encoder that a circuit starts with, and `sink` the one that it undoes at
    # its end. They tell on which wires the logical qudits enter and leave.
    if part == "encode":
        judged = onto_code_space(code, starts="decoded")
        return Expansion([code_circuit(request, code, e.ops, judged, source=e) for e in encoders])
    # The only part that is left is `decode`. A noiseless encoder makes its input.
    judged = onto_logical_wires(code, ideal_encoding(code))
    return Expansion(
        [code_circuit(request, code, inverse(e.ops), judged, sink=e) for e in encoders]
    )


def _logical_gate(request: Request, graph: nx.Graph[int] | None) -> Expansion:
    """Return a logical gate: transversal if that is found, and else by decoding and encoding."""
    block, name = request.code, request.part.removeprefix("logical-")
    d = block.d
    code = block.copies(2) if name == "csum" else block
    method = "transversal"
    if name == "csum":
        action = [do(gates.csum(d), i, block.k + i) for i in range(block.k)]
        ops = logical.transversal_pairs(block, action)
    elif name in ("x", "z"):
        action = [do(gates.x(d) if name == "x" else gates.z(d), request.qudit)]
        ops = pauli_ops(d, (code.xs if name == "x" else code.zs).xz[request.qudit])
    else:
        # The gate is `fourier` or `phase`.
        action = [do(gates.fourier(d) if name == "fourier" else gates.s(d), request.qudit)]
        ops = logical.transversal(code, action)
    if ops is None:
        ops = logical.through_decoding(block, find_encoders(block, graph)[0], action)
        method = "synthesised, not transversal"
    return Expansion([code_circuit(request, code, ops, onto_code_space(code, action))], method)


def _measurement(request: Request) -> Expansion:
    """Return the measurement of the logical Zs, with observables that tell if it is right.

    Each logical qudit starts in a Bell state with a *reference*, a noiseless qudit outside the
    circuit. A correct result equals the value of the reference, so their difference is an
    observable.
    """
    code = request.code
    ops, checks, readings = logical.measurement_basis(code)
    method = "synthesised, not transversal" if count_entanglers(ops) else "transversal"
    ops += records.read_data(code.n)
    # There are 0 outputs, since the data are read. Only the references are measured ideally.
    ideal = IdealEnds.around(logical_inputs(code), 0, ideal_encoding(code))
    results = zip(records.sums(readings, "m"), ideal.keys, strict=True)
    judged = Annotated(
        detectors=tuple(map(Detector, records.sums(checks, "m"))),
        observables=tuple(Observable((*terms, (reference, -1))) for terms, reference in results),
        ideal=ideal,
    )
    return Expansion([code_circuit(request, code, ops, judged)], method)
