"""This module prepares a logical state fault-tolerantly, for the request `encode` with flags."""

from __future__ import annotations

from dataclasses import replace

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Detector, IdealEnds, Observable
from qudit_compiler.circuit.cliffords import pauli_ops
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.circuit.repeat import ending_with, last_readings
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.extraction.rounds import lay_out
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.target import Target, is_complete
from qudit_compiler.protocols.encoded import Expansion, ideal_readings, with_optional_resets
from qudit_compiler.protocols.logical.blocks import Blocks, difference, needs_flags, product_start
from qudit_compiler.protocols.logical.ends import require_prime
from qudit_compiler.protocols.request import Request
from qudit_compiler.protocols.states import logical_values, played, raising_pauli
from qudit_compiler.support import limits


def tolerant_preparation(request: Request, target: Target | None, seed: int) -> Expansion:
    """Return the preparation, whose result is tested by a noiseless round of checks."""
    code, basis, state = request.code, request.basis or "z", request.state or 0
    require_prime(code)
    graph = target.graph_for(code.d) if target else None
    # The state is made either by a round of checks on a product state, or by a verified encoder.
    # The encoder needs no round, so its layout has no checks.
    by_checks = product_start(code, basis) is not None
    plans = lay_out(
        code,
        target if by_checks else None,
        count=len(code.measured) if by_checks else 0,
        flags=not by_checks or needs_flags(code) or not (graph is None or is_complete(graph)),
        ancillas=request.ancillas,
        is_alone=True,
        seed=seed,
    )
    spare = limits.WIRES if graph is None else max(len(graph) - code.n, 1)
    plan = next(plans)
    blocks = Blocks(code, 1, plan, min(spare, request.ancillas or spare), counts_rounds=False)
    blocks.prepare([basis])
    blocks.ops += played(pauli_ops(code.d, raising_pauli(code, basis, state)))

    (block,), decoding = blocks.blocks, _decoding(code, basis, state)
    checks = zip(ideal_readings(code.measured, decoding), block.checks, strict=True)
    logicals = ideal_readings(code.zs if basis == "z" else code.xs, decoding)
    values = zip(logicals, blocks.offsets(block, basis), strict=True)
    blocks.detectors += [Detector(difference(*pair, code.d), postselected=False) for pair in checks]
    circuit = replace(
        blocks.circuit(f"{request.name} {request.part}"),
        observables=tuple(Observable(difference(*pair, code.d)) for pair in values),
        # With a random syndrome, the state as it is left has no fidelity to speak of.
        ideal=replace(IdealEnds.around({}, code.n, (), decoding), scores_output=not by_checks),
        sites=plan.sites,
    )
    how = "by measuring the checks, whose records give its syndrome" if by_checks else "verified"
    method = f"prepares the logical value {state} in the {basis} basis, {how}"
    return with_optional_resets(ending_with(circuit, last_readings(circuit)), method)


def _decoding(code: StabilizerCode, basis: str, state: int) -> list[Op]:
    """Return the noiseless gates that take the logical state to |0...0>."""
    ops = inverse(ideal_encoding(code))
    for wire, value in enumerate(logical_values(code, state)):
        ops += [do(gates.fourier(code.d), wire)] if basis == "x" else []
        ops.append(do(gates.x(code.d, -value), wire))
    return ops
