"""Every optimisation level keeps the meaning, on every entangler."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import (
    device,
    grid,
    haar,
    native,
    overlap,
    random_circuit,
    random_level_graph,
    run_native,
)


def random_case(seed, **options):
    rng = np.random.default_rng(seed)
    count, d, clifford = (
        int(rng.integers(2, 5)),
        int(rng.choice([2, 3, 3, 4, 5])),
        rng.random() < 0.4,
    )
    dimensions = (
        [d] * count if clifford or rng.random() < 0.6 else rng.integers(2, 5, count).tolist()
    )
    levels = max(dimensions) + int(rng.integers(2))
    graph = [nx.path_graph(count + 1), nx.star_graph(count), nx.complete_graph(count)][
        rng.integers(3)
    ]
    target = device(
        graph, levels, ["cphase", "cz", "ms", "ls"][seed % 4], random_level_graph(levels, rng)
    )
    return random_circuit(
        dimensions, 120 if clifford else 20, rng, clifford=clifford, **options
    ), target


def cirq_state(circuit, state, records):
    """Cirq's result, given the outcomes of the measurements."""
    cirq = pytest.importorskip("cirq")
    qudits = [cirq.LineQid(i, wire.dimension) for i, wire in enumerate(circuit.wires)]
    state = state.reshape([wire.dimension for wire in circuit.wires]).copy()
    for op in circuit.ops:
        own = np.moveaxis(state, op.wires[0], 0)
        if op.kind == "measure":
            own[np.arange(len(own)) != records[op.key]] = 0
        elif op.kind == "reset":
            own[0], own[1:] = own.sum(0), 0
        elif op.gate and all(records[key] == value for key, value in op.when):
            gate = cirq.MatrixGate(op.gate.matrix, qid_shape=op.gate.dimensions).on(
                *(qudits[w] for w in op.wires)
            )
            state = cirq.apply_unitaries(
                [gate],
                qudits,
                cirq.ApplyUnitaryArgs(state, np.empty_like(state), range(len(qudits))),
            )
    return state.reshape(-1, 1) / np.linalg.norm(state)


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n >= 16)) for n in range(32)]
)
@pytest.mark.filterwarnings("ignore:the measurements .* lost their entanglers")
def test_random_circuits_agree_with_cirq(seed, level):
    circuit, target = random_case(seed, measure=seed % 3 == 0, ancillas=[1] * (seed % 5 == 0))
    rng = np.random.default_rng(seed)
    given = rng.normal(size=[w.dimension if w.input else 1 for w in circuit.wires] + [2]) @ [1, 1j]
    given /= np.linalg.norm(given)
    result, records = run_native(
        native(circuit, target, optimisation=level), given.reshape(-1, 1), seed
    )
    whole = np.pad(
        given, [(0, w.dimension - size) for w, size in zip(circuit.wires, given.shape, strict=True)]
    )
    assert overlap(result, cirq_state(circuit, whole, records)) == pytest.approx(1)


def test_cirq_s_simulator_agrees_on_a_circuit_of_its_own():
    cirq = pytest.importorskip("cirq")
    a, b, c = cirq.LineQid.for_qid_shape([3, 2, 3])
    circuit = cirq.Circuit(
        cirq.MatrixGate(haar(6, 0), qid_shape=(2, 3)).on(b, a),
        cirq.XPowGate(dimension=3).on(c).controlled_by(a, control_values=[2]),
        cirq.H(b).controlled_by(c, control_values=[1]),
    )
    expected = (
        cirq.Simulator(dtype=np.complex128).simulate(circuit, initial_state=7).final_state_vector
    )
    result = run_native(native(circuit, device(nx.path_graph(3))), np.eye(18)[:, [7]])[0]
    assert overlap(result, expected[:, None]) == pytest.approx(1)


@pytest.mark.qiskit
@pytest.mark.parametrize("seed", range(6))
def test_qiskit_agrees_on_qubit_circuits(seed):
    from qiskit.circuit.random import random_circuit as qiskit_circuit
    from qiskit.quantum_info import Operator

    circuit = qiskit_circuit(4, 5, max_operands=4, seed=seed)
    target = device(grid(2, 2), 3, ["cphase", "cz", "ms"][seed % 3])
    result = run_native(native(circuit, target, optimisation=seed % 3), np.eye(16))[0]
    assert overlap(result, Operator(circuit).reverse_qargs().data) == pytest.approx(1)


def without_last_gate(circuit, target):
    return replace(circuit, ops=circuit.ops[:-1])


@pytest.mark.parametrize(("gate", "method"), [(qc.gates.s(3), "tableau"), (qc.gates.t(3), "state")])
def test_the_self_check_says_how_it_checked_and_catches_a_wrong_pass(gate, method):
    circuit = (
        qc.CircuitBuilder([3, 3])
        .add(gate, 0)
        .add(qc.gates.csum(3), 0, 1)
        .add(qc.gates.z(3), 1)
        .build()
    )
    assert f"checked  by {method}" in str(qc.compile(circuit))
    with pytest.raises(qc.InputError, match=f"differs from its source .*{method}"):
        qc.compile(circuit, passes=[("wrong", without_last_gate), *qc.default_passes()])


def test_a_large_circuit_that_is_no_clifford_says_that_it_was_not_fully_checked():
    program = qc.compile(random_circuit([3] * 20, 60, np.random.default_rng(0)))
    assert "by blocks: not checked against the source" in str(program)


@pytest.mark.parametrize("seed", range(8))
def test_cliffords_in_a_dimension_that_is_no_prime_power(seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit([6] * 3, 30, rng, clifford=True)
    target = device(nx.path_graph(3), 6, ["cphase", "cz", "ms", "ls"][seed % 4])
    given = haar(216, rng)[:, :1]
    result, _ = run_native(native(circuit, target, optimisation=seed % 3), given)
    assert overlap(result, cirq_state(circuit, given, {})) == pytest.approx(1)


def test_passes_can_be_added_and_replaced():
    seen, circuit = [], random_circuit([3] * 3, 20, np.random.default_rng(0))

    def note(circuit, target):
        seen.append(len(circuit.ops))
        return circuit

    passes = [(name, note if name == "simplify" else run) for name, run in qc.default_passes()]
    qc.compile(circuit, passes=[*passes, ("last", note)])
    assert len(seen) == 2
    with pytest.raises(qc.InputError, match="routing must be one of them"):
        qc.compile(
            circuit,
            device(grid(2, 2)),
            passes=[p for p in passes if p[0] != "route"],
            until="native",
        )


@pytest.mark.slow
def test_a_cached_routing_is_the_one_that_was_found(tmp_path, monkeypatch):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    code = qc.load_code("steane")

    def native(request, **options):
        return qc.compile(request, "transmon-grid", until="native", **options).export("native")

    first = native(code.correct(), optimisation=1)
    assert first == native(code.correct(), optimisation=1, passes=qc.default_passes(1))
    native(code.correct(), optimisation=0), native(code.correct(recovery="frame"), optimisation=1)
    assert len(list(tmp_path.glob("routed/*"))) >= 3
    monkeypatch.setattr("qudit_compiler.passes.mapping.routing.layouts", None)
    assert native(code.correct(), optimisation=1) == first
