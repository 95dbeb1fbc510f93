"""A Clifford circuit on blocks of a code gives the results that it gives on bare qudits."""

import json
import math
import warnings
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.circuit.detectors import _noiseless_records
from qudit_compiler.circuit.ideal import run_state, zero_state
from qudit_compiler.passes.check.equivalence import _routed
from tests.codes.random_codes import disguised, random_code
from tests.helpers import (
    REMOVAL,
    device,
    grid,
    ions,
    measured_chip,
    random_circuit,
    toric_code,
)

gates, slow = qc.gates, pytest.mark.slow
BELL = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2]; creg c[2];\nh q[0]; cx q[0], q[1];\n'


def bell(d=2, basis="z"):
    builder = qc.CircuitBuilder([d, d]).add(gates.fourier(d), 0).add(gates.csum(d), 0, 1)
    for wire in (0, 1) if basis == "x" else ():
        builder.add(gates.fourier(d), wire)
    return builder.measure(0, "a").measure(1, "b").build()


def encoded(circuit, code, target=None, **options):
    code = qc.load_code(code) if isinstance(code, str) else code
    return qc.compile(circuit, target, encode=code, **options)


def noiseless(program, shots):
    """Return the logical results of random shots, once every declared sum has had its value."""
    decoder, d = program.export("native")["decoder"], program.code.d
    records = _noiseless_records(_routed(program.native), d, shots)

    def values(terms):
        return sum((c * records[key] for key, c in terms.items()), np.zeros(shots, int)) % d

    assert not any(values(terms).any() for terms in decoder["detectors"])
    expected = decoder.get("expected_logical_values")
    for index, terms in enumerate(decoder.get("logical_values", ())):
        assert (values(terms) == (expected[index] if expected else 0)).all()
    return {key: values(terms) for key, terms in decoder["logical_results"].items()}


QUICK = "steane", "seven-qudit:d=3", "surface-3:d=5"
SMALL = {
    "four-two-two": lambda: qc.load_code(["XXXX", "ZZZZ"], dimension=2),
    "toric": lambda: toric_code(2, 3),
    "disguised steane": lambda: disguised(qc.load_code("steane"), 3),
    "disguised surface": lambda: disguised(qc.load_code("surface-3:d=3"), 4),
    "random": lambda: random_code(5, 4, 2, 0),
}


@pytest.mark.filterwarnings("ignore::qudit_compiler.Notice")
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=() if name in QUICK and not seed else slow)
        for name in (*QUICK, "five-qubit", "shor", "five-qutrit", *SMALL)
        for seed in range(3)
    ],
)
def test_random_circuits_give_the_ideal_distribution(name, seed):
    code = SMALL[name]() if name in SMALL else qc.load_code(name)
    d, rng = code.dimension, np.random.default_rng([seed, len(name)])
    ops = random_circuit([d] * 3, 9, rng, clifford=True).ops
    ops = [op for op in ops if op.gate]
    # Some of the gates are undone, so that not all results are random.
    undone = [(op.gate.inverse(), op.wires) for op in ops[:2:-1]]
    builder = qc.CircuitBuilder([d] * 3)
    for gate, wires in [*((op.gate, op.wires) for op in ops), (gates.x(d), (1,)), *undone]:
        builder.add(gate, *wires)
    chances = np.abs(run_state(builder.build().ops, zero_state([d] * 3))[0]) ** 2
    for wire in range(3):
        builder.measure(wire, f"k{wire}")
    program = encoded(builder.build(), code, rounds=seed % 2, optimisation=seed)
    possible, shots = np.count_nonzero(chances > 1e-9), 4000
    results = noiseless(program, shots)
    counts = np.zeros_like(chances)
    np.add.at(counts, tuple(results[f"k{wire}"] for wire in range(3)), 1)
    assert np.array_equal(counts > 0, chances > 1e-9)
    assert np.abs(counts - shots * chances).max() < 5 * math.sqrt(shots / possible)
    assert d ** len(program.native.observables) * possible == d**3


@pytest.mark.filterwarnings("ignore:the code's distance is 1")
def test_a_wire_may_be_used_again_after_a_measurement_or_a_reset():
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).measure(0, "a")
    builder.add(gates.x(3), 0).add(gates.csum(3), 0, 1).reset(0).delay(100).add(gates.x(3, 2), 0)
    circuit = builder.measure(0, "b").measure(1, "c").measure(1, "again").build()
    results = noiseless(encoded(circuit, "trit-flip"), 60)
    assert set(results["a"]) == {0, 1, 2}
    assert (results["b"] == 2).all()
    assert (results["c"] == (results["a"] + 1) % 3).all()
    assert (results["again"] == results["c"]).all()


@pytest.mark.parametrize("basis", ["z", "x"])
@pytest.mark.parametrize(
    "name",
    [
        "steane",
        "surface-3",
        *(pytest.param(each, marks=slow) for each in ("shor", "seven-qudit:d=3", "surface-3:d=3")),
    ],
)
def test_a_bell_pair_has_the_distance_3(name, basis):
    code = qc.load_code(name)
    with warnings.catch_warnings():
        warnings.simplefilter("error", qc.Notice)
        program = encoded(bell(code.dimension, basis), code)
    check = qc.check_faults(program)
    assert check.circuit_distance == 3
    assert not check.failing
    if code.dimension == 2:
        circuit = stim.Circuit(str(program.export("stim", noise="gates:0.001")))
        found = circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=5,
            dont_explore_edges_with_degree_above=9,
            dont_explore_edges_increasing_symptom_degree=False,
        )
        assert len(found) == 3


@slow
@pytest.mark.parametrize("name", ["steane", "surface-3", "seven-qudit:d=3"])
def test_its_error_falls_as_p_squared(name):
    code = qc.load_code(name)
    program = encoded(bell(code.dimension), code)
    low, high = (
        qc.verify(program, noise=f"gates:{p}", precision=0.12, budget=False).data["logical"]
        for p in (0.001, 0.004)
    )
    assert math.log(high["logical_error"] / low["logical_error"], 4) == pytest.approx(2, abs=0.3)
    assert math.log(high["bare_error"] / low["bare_error"], 4) == pytest.approx(1, abs=0.3)


def test_a_detector_follows_a_check_through_the_csum():
    detectors = encoded(bell(), "steane").export("native")["decoder"]["detectors"]
    assert {"s0_b0_2": 1, "s0_b0_1": 1, "s0_b1_1": 1} in detectors  # X on the control spreads
    assert {"s3_b1_2": 1, "s3_b0_1": 1, "s3_b1_1": 1} in detectors  # and Z on the target
    assert {"s3_b0_2": 1, "s3_b0_1": 1} in detectors


@pytest.mark.parametrize(
    ("name", "gate", "method"),
    [
        ("steane", gates.s(2), "transversal"),
        ("steane", gates.cz(2), "transversal"),
        ("steane", gates.swap(2), "relabelling"),
        ("steane", gates.matrix([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]], [2, 2]),
         "transversal, with a relabelling"),
        ("seven-qudit:d=3", gates.cz(3, -1), "transversal"),
        ("five-qubit", gates.fourier(2), "transversal, with a relabelling"),
        ("five-qubit", gates.csum(2), "decode, gate, encode"),
        ("surface-3:d=3", gates.fourier(3), "transversal, with a relabelling"),
        ("surface-3", gates.cz(2), "transversal, with a relabelling"),
        ("surface-3", gates.s(2), "decode, gate, encode"),
        ("shor", gates.csum(2), "transversal"),
    ],
)  # fmt: skip
def test_a_gate_is_marked_as_fault_tolerant_if_it_is(name, gate, method):
    d, wires = gate.dimensions[0], range(len(gate.dimensions))
    builder = qc.CircuitBuilder(gate.dimensions).add(gate, *wires).add(gate.inverse(), *wires)
    for wire in wires:
        builder.measure(wire, f"k{wire}")
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        program = encoded(builder.build(), name, rounds=1 if d == 2 else 0)
    is_tolerant = "decode" not in method
    assert {(x.method, x.fault_tolerant) for x in program.logical.gates} == {(method, is_tolerant)}
    assert any("no fault-tolerant form" in str(each.message) for each in notices) != is_tolerant
    assert (not qc.check_faults(program).failing) == is_tolerant


@slow
@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("steane", gates.s(2)),
        ("steane", gates.cz(2)),
        ("surface-3", gates.cz(2)),
        ("shor", gates.csum(2)),
    ],
)
def test_a_tolerant_gate_lets_no_phase_error_through_either(name, gate):
    builder, wires = qc.CircuitBuilder(gate.dimensions), range(len(gate.dimensions))
    for wire in wires:
        builder.add(gates.fourier(2), wire)
    builder.add(gate, *wires).add(gate.inverse(), *wires)
    for wire in wires:
        builder.add(gates.fourier(2), wire).measure(wire, f"k{wire}")
    assert qc.check_faults(encoded(builder.build(), name)).circuit_distance == 3


@pytest.mark.filterwarnings("ignore:the code's distance is 2")
def test_a_block_waits_once_for_the_delays_of_its_logical_qudits():
    builder = qc.CircuitBuilder([2, 2]).delay(3000, 0).delay(5000, 1)
    program = encoded(builder.measure(0, "a").measure(1, "b").build(), SMALL["four-two-two"]())
    delays = [op for op in program.export("native")["ops"] if op["op"] == "delay"]
    assert [(len(op["sites"]), op["duration_ns"]) for op in delays] == [(4, 5000)]


def test_gates_after_the_last_measurement_cost_no_block():
    program = encoded(stim.Circuit("RX 0\nR 1\nCX 0 1\nZ 0\nMX 0 1"), "shor", rounds=0)
    assert program.logical.blocks == 2
    assert all(gate.fault_tolerant for gate in program.logical.gates)
    first, second = noiseless(program, 20).values()
    assert (first != second).all()


def test_a_code_of_distance_2_is_fault_tolerant_only_with_postselection():
    circuit = qc.CircuitBuilder([2, 2]).add(gates.x(2), 0).measure(0, "a").measure(1, "b").build()
    with pytest.warns(qc.Notice, match="the code's distance is 2"):
        program = encoded(circuit, SMALL["four-two-two"](), rounds=0)
    for postselect in (False, True):
        report = qc.verify(program, noise="gates:0.01", postselect=postselect, budget=False)
        assert report.data["logical"]["fault_tolerant"] is postselect


def test_rounds_that_have_no_layer_to_follow_are_named():
    with pytest.warns(qc.Notice, match="this circuit plays none"):
        encoded(qc.CircuitBuilder([2]).measure(0, "a").build(), "steane", rounds=5)


@slow
@pytest.mark.filterwarnings("ignore::qudit_compiler.Notice")
@pytest.mark.parametrize("target", ["transmon-grid", "ion-chain"])
def test_a_logical_circuit_goes_to_pulses(target):
    program = encoded(bell(), "bit-flip", qc.load_target(target), rounds=0)
    data = qc.verify(program, shots=4000, budget=False).data
    assert data["rests_on"] == "pulses"
    assert 0 < data["logical"]["logical_error"] < 0.05
    assert data["logical"]["bare_error"] > 0


@pytest.mark.filterwarnings("ignore:the code's distance is 1")
def test_a_fourier_gate_that_the_code_lacks_joins_the_preparation_or_the_readout():
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).add(gates.z(3), 0)
    builder.add(gates.csum(3), 0, 1).add(gates.fourier(3), 0).add(gates.fourier(3).inverse(), 1)
    program = encoded(builder.measure(0, "a").measure(1, "b").build(), "trit-flip")
    methods = Counter(gate.method for gate in program.logical.gates)
    assert methods == {"part of the preparation": 1, "transversal": 2, "part of the readout": 2}
    results = noiseless(program, 40)
    assert set((results["a"] - results["b"]) % 3) == {2}


def test_rounds_follow_each_layer():
    for rounds in (0, 1, 3):
        counts = encoded(bell(), "steane", rounds=rounds).counts
        assert counts["entanglers"] == 2 * 11 + 7 + 2 * 2 * rounds * 36


def test_the_report_and_the_folder(cli):
    Path("bell.qasm").write_text(BELL + "measure q -> c;\n")
    options = "--noise", "gates:0.003", "--shots", 4000, "--json"
    status, text, _ = cli("verify", "bell.qasm", "--encode", "steane", "--out", "out", *options)
    data = json.loads(text)
    logical = data["logical"]
    assert status == 0
    assert "memory" not in data
    assert [(x["method"], x["fault_tolerant"]) for x in logical["gates"]] == [
        ("transversal", True)
    ] * 2
    assert logical["fault_tolerant"]
    assert logical["logical_error"] == 1 - data["fidelity"]["value"]
    assert 0.8 < data["fidelity"]["kept"] < 0.95
    # The parity is flipped by the target's reset, either readout, and 8 of the CSUM's 15 faults.
    # The pulses that turn a CZ into that CSUM add 2 of 3 faults each.
    assert logical["bare_error"] == pytest.approx(0.003 * (3 + 8 / 15 + 2 * 2 / 3), rel=0.05)
    assert "with no code" in data["verdict"]
    assert "Logical gates" in Path("out/report.html").read_text("utf-8")
    again = json.loads(cli("verify", "out", *options)[1])
    assert again["logical"] == logical
    assert (
        "transversal" in cli("compile", "bell.qasm", "--encode", "steane", "--until", "native")[1]
    )


def test_the_decoder_takes_a_labs_records():
    builder = qc.CircuitBuilder([2, 2]).add(gates.x(2), 1).add(gates.fourier(2), 0)
    circuit = builder.add(gates.csum(2), 0, 1).measure(0, "a").measure(1, "b").build()
    program = encoded(circuit, "steane")
    records = {k: int(v[0]) for k, v in _noiseless_records(_routed(program.native), 2, 1).items()}
    decoder, (terms,) = qc.Decoder(program), program.export("native")["decoder"]["logical_values"]
    read = next(key for key in terms if key.startswith("m"))
    assert decoder.decode(records) == decoder.decode(records | {read: 1 - records[read]}) == [1]
    with pytest.raises(qc.InputError, match="failed its verification, as v0_b1 is not 0"):
        decoder.decode(records | {"v0_b1": 1})
    assert 'is not 0: ["v0_b0", "v0_b1"]' in program.export("qasm3")


def test_blocks_lie_together_on_a_graph_and_its_swaps_are_reported():
    graph = grid(7, 7)
    with pytest.warns(qc.Notice, match="routing adds swaps"):
        program = encoded(bell(), "steane", device(graph), until="native", rounds=0, optimisation=1)
    assert nx.is_connected(graph.subgraph(program.native.levels))
    assert program.counts["sites"] < 25
    data = qc.verify(program, noise="gates:0.001", shots=500, budget=False).data
    assert data["logical"]["fault_tolerant"] is False
    assert "not fault tolerant" in data["verdict"]


@pytest.mark.parametrize(
    "options",
    [
        {"resets": "never", "leakage_removal": "none"},
        {"resets": "always", "leakage_removal": "unit"},
    ],
)
def test_shared_ancillas_keep_the_results_and_the_distance(options):
    target = measured_chip(nx.complete_graph(20), reset_ns=200, **REMOVAL)
    program = encoded(bell(), "surface-3", target, until="native", **options)
    assert program.counts["sites"] == 20
    assert ("leakage_removals" in program.counts) == (options["leakage_removal"] == "unit")
    assert (program.counts["resets"] == 0) == (options["resets"] == "never")
    assert qc.check_faults(program).circuit_distance == 3
    if options["resets"] == "never":
        results = noiseless(program, 40)
        assert (results["a"] == results["b"]).all()
        assert set(results["a"]) == {0, 1}


def test_a_small_target_is_told_how_many_sites_are_needed():
    with pytest.raises(qc.InputError, match=r"needs 16, .* has 12 .* take 14, and the ancillas 2"):
        encoded(bell(), "steane", ions(12))
    assert encoded(bell(), "steane", ions(16), until="native").counts["sites"] == 16


@pytest.mark.parametrize(
    ("statements", "more", "cause"),
    [
        ("t q[1];", [], "the gate 'T' on 'q1' is not a Clifford"),
        ("measure q[0] -> c[0]; if (c == 1) x q[1];", [], "depends on a record"),
        ("", ["--dimension", "3"], "has the dimension 2, and the code's logical qudits have 3"),
        ("", ["--dimension", "4"], "prime dimension"),
        ("", ["--code", "seven-qudit"], "as logical ones"),
        ("", ["--part", "memory"], "--part does not apply"),
        ("", ["--rounds", "-1"], "number of rounds"),
        ("measure q[0] -> c[0];", [], "every sum of the logical circuit's results is random"),
    ],
)
def test_refusals(cli, statements, more, cause):
    Path("c.qasm").write_text(BELL + statements)
    status, _, errors = cli(
        "verify", "c.qasm", "--encode", "seven-qudit", "--noise", "gates:0", *more
    )
    assert status == 2
    assert cause in errors


@pytest.mark.filterwarnings("ignore:the code's distance is 1")
def test_a_circuit_that_measures_nothing_is_measured():
    circuit = qc.CircuitBuilder([2, 2, 2]).add(gates.x(2), 2).build()
    with pytest.warns(qc.Notice, match="measures nothing"):
        program = encoded(circuit, "bit-flip")
    assert program.logical.blocks == 1
    assert noiseless(program, 5)["m2"].all()
