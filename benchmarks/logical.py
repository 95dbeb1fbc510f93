"""This compares preparations with MQT QECC's, and runs Bell pairs and two experiments.

The experiments' sources are in docs/experiments.md. Nothing is fitted.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
from mqt.qecc import CSSCode
from mqt.qecc import circuit_synthesis as mqt

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from qudit_compiler.circuit.op import count_entanglers
from qudit_compiler.codes.tolerant.readout import logical_readout
from qudit_compiler.protocols.logical.ends import verified_preparation
from tests.helpers import device_fields

_SOLVER_SECONDS = 16  # for each step of MQT QECC's exact searches
_NEVER = 1e9  # microseconds: the experiments' figures give no decay


def _hamming_code() -> qc.Code:
    rows = (np.arange(1, 16) >> np.arange(4)[:, None]) & 1
    return qc.css_code(rows, rows)


def _with_mqt(code: qc.Code, basis: str) -> int:
    """Return the fewest CNOTs of its heuristic and exact encoders, with exact verification."""
    rows = code._code.checks
    logicals = code._code.zs if basis == "z" else code._code.xs
    theirs = CSSCode(
        Hx=rows.x[rows.x.any(1)].astype(np.int8),
        Hz=rows.z[rows.z.any(1)].astype(np.int8),
        distance=3,
    )
    is_zero, limit = bool(logicals.z.any()), {"max_timeout": _SOLVER_SECONDS}
    state = "all_zero" if is_zero else "all_plus"
    encoders = [
        mqt.heuristic_prep_circuit(theirs, optimize_depth=depth, state=state, rollout=rollout)
        for depth in (False, True)
        for rollout in (0, 1)
    ]
    if code.n < 10:
        encoders.append(mqt.gate_optimal_prep_circuit(theirs, is_zero, **limit))
    return min(
        mqt.gate_optimal_verification_circuit(each, verify_x_first=first, **limit).count_ops()["cx"]
        for each in filter(None, encoders)
        for first in (True, False)
    )


def preparations() -> Iterator[tuple[object, ...]]:
    names = ("steane", "shor", "surface-3", "five-qubit", "five-qutrit", "nine-qutrit")
    codes = {name: qc.load_code(name) for name in (*names, "seven-qudit:d=3", "seven-qudit:d=5")}
    for name, code in (codes | {"[[15, 7, 3]]": _hamming_code()}).items():
        for basis in "zx":
            ours, seconds = timed(partial(verified_preparation, code._code, basis, 8))
            theirs, their_seconds = "", ""
            if code.dimension == 2 and code._code.has_pure_checks:
                theirs, their_seconds = timed(partial(_with_mqt, code, basis))
            readout = logical_readout(code._code, basis).measurements
            reading = sum(len(each.order) + 2 * each.flagged for each in readout)
            counts = count_entanglers(ours.ops), len(ours.detectors)
            yield name, basis, *counts, seconds, theirs, their_seconds, reading


def _bell_pair(d: int) -> qc.Circuit:
    builder = qc.CircuitBuilder([d, d]).add(qc.gates.fourier(d), 0).add(qc.gates.csum(d), 0, 1)
    return builder.measure(0, "a").measure(1, "b").build()


def bell_pairs() -> Iterator[tuple[object, ...]]:
    for name in ("steane", "surface-3", "seven-qudit:d=3", "surface-3:d=3", "five-qutrit"):
        code = qc.load_code(name)
        program = qc.compile(_bell_pair(code.dimension), encode=code)
        low, high = (
            qc.verify(program, noise=f"gates:{p}", precision=0.07, budget=False).data
            for p in (5e-4, 2e-3)
        )
        errors = [each["logical"]["logical_error"] for each in (low, high)]
        power, kept = math.log(errors[1] / errors[0], 4), high["fidelity"].get("kept", 1.0)
        counts = program.counts["entanglers"], high["circuit_distance"]
        yield name, *counts, errors[1], high["logical"]["bare_error"], kept, power


def pulses() -> Iterator[tuple[object, ...]]:
    def verified(target: str) -> dict:
        program = qc.compile(_bell_pair(2), qc.load_target(target), encode=qc.load_code("steane"))
        return qc.verify(program).data

    for target in ("transmon-grid", "ion-chain-long"):
        data, seconds = timed(partial(verified, target))
        errors = data["logical"]["logical_error"], data["logical"]["bare_error"]
        counts = data["counts"]["entanglers"], data["circuit_distance"]
        yield target, *counts, *errors, data["fidelity"]["kept"], seconds


def _ions(pair: float, pulse: float, misread: float) -> qc.Target:
    """Return eight fully coupled qubits with these Pauli errors, and no others."""
    site = {"t1_us": [_NEVER], "t2_us": {"01": _NEVER}, "rotation_ns": 1e4, "readout_ns": 1e5}
    site |= {"rotation_error": pulse, "readout": [[1 - misread, misread], [misread, 1 - misread]]}
    coupler = {"entangler_ns": 1e5, "entangler_error": pair}
    fields = device_fields(nx.complete_graph(8), 2, "cz")
    return qc.load_target(fields | {"every_site": site, "every_coupler": coupler})


def experiments() -> Iterator[tuple[object, ...]]:
    circuit = qc.CircuitBuilder([2]).measure(0, "m").build()
    for name, target, error, share in (
        ("Ryan-Anderson 2021", _ions(3.1e-3, 7e-5, 2.4e-3), 1.7e-3, ""),
        ("Postler 2022", _ions(2.5e-2, 5e-3, 3e-3), 1.2e-2, 0.789),
    ):
        program = qc.compile(circuit, target, encode=qc.load_code("steane"))
        data = qc.verify(program, engine="frames", precision=0.03, budget=False).data
        ours = data["logical"]["logical_error"]
        yield name, ours, error, error / ours, data["fidelity"]["kept"], share


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        heads = ["entanglers", "ancillas", "s", "MQT QECC", "s", "entanglers of the readout"]
        show("Verified preparations", ["code", "basis", *heads], preparations())
        heads = ["entanglers", "distance", "error at 0.002", "bare", "kept", "power of p"]
        show("Logical Bell pairs", ["code", *heads], bell_pairs())
        heads = ["entanglers", "distance", "error", "bare", "kept", "s"]
        show("A Bell pair on Steane blocks, in pulses", ["target", *heads], pulses())
        heads = ["predicted", "measured", "measured / predicted", "kept", "measured"]
        show("Steane's logical 0", ["experiment", *heads], experiments())
