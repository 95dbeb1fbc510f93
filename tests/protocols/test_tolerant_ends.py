"""Logical states are prepared and read so that no single fault spoils them."""

import itertools
import json
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from tests.codes.random_codes import disguised, random_code
from tests.helpers import device, grid, measured_chip, run_native

slow = pytest.mark.slow
CODES = [
    "steane",
    "five-qubit",
    "surface-3",
    *(
        pytest.param(name, marks=slow)
        for name in ("shor", "five-qutrit", "nine-qutrit", "seven-qudit:d=3", "surface-3:d=5")
    ),
]


def prepared(code, target=None, **options):
    return qc.compile(code.encode(flags=True, **options), target, until="native")


def assert_tolerant(program):
    check = qc.check_faults(program)
    assert check.tried
    assert not check.failing
    assert check.circuit_distance_bounds[0] >= 3


@pytest.mark.parametrize("basis", ["z", "x"])
@pytest.mark.parametrize("name", CODES)
def test_no_single_fault_spoils_a_preparation(name, basis):
    assert_tolerant(prepared(qc.load_code(name), basis=basis))


@pytest.mark.parametrize("name", CODES)
def test_a_preparation_is_found_behind_local_cliffords(name):
    assert_tolerant(prepared(disguised(qc.load_code(name), seed=1)))


def test_steanes_zero_takes_eleven_entanglers_and_one_ancilla():
    """Goto, Sci. Rep. 6, 19578 (2016), has that circuit."""
    counts = prepared(qc.load_code("steane")).counts
    assert (counts["entanglers"], counts["sites"]) == (11, 8)


@pytest.mark.parametrize("name", ["steane", "five-qubit"])
def test_stim_finds_that_every_accepted_fault_leaves_a_light_error(name):
    """Up to the state's stabilizers it lies on one qubit, or for a CSS code each part does."""
    code = qc.load_code(name)
    program, facts, n = prepared(code), code.describe(), code.n
    noisy = program.export("stim", noise="gates:0.001")
    model = stim.Circuit(str(noisy)).detector_error_model(approximate_disjoint_errors=True)
    verifying = len(program.export("native")["verification"])
    strings = (each.replace(" ", "") for each in (*facts["stabilizers"], *facts["logical_z"]))
    generators = list(map(stim.PauliString, strings))

    def single(letters):
        errors = (f"{'I' * q}{p}{'I' * (n - 1 - q)}" for q in range(n) for p in letters)
        return list(map(stim.PauliString, errors))

    light = single("IXYZ")
    if name == "steane":
        light = [x * z for x, z in itertools.product(single("IX"), single("IZ"))]
    allowed = {tuple(not g.commutes(error) for g in generators) for error in light}
    accepted = 0
    for error in (each for each in model.flattened() if each.type == "error"):
        hit = {str(target) for target in error.targets_copy()}
        if hit.isdisjoint(f"D{i}" for i in range(verifying)):
            accepted += 1
            assert (*(f"D{verifying + i}" in hit for i in range(n - 1)), "L0" in hit) in allowed
    assert accepted > n


@pytest.mark.filterwarnings("ignore:the code's distance is 1")
@pytest.mark.parametrize(
    ("name", "basis", "state"),
    [("steane", "x", 1), ("five-qutrit", "z", 2), ("five-qutrit", "x", 1), ("trit-flip", "x", 2)],
)
def test_the_native_ops_make_the_named_state(name, basis, state):
    code = qc.load_code(name)
    program, d = prepared(code, basis=basis, state=state, ancillas=2), code.dimension
    made, records = run_native(program.export("native"), np.ones((1, 1)), wires=code.n)
    # In the x basis, the logical X has the eigenvalue w^state.
    amplitudes = (np.eye(d) if basis == "z" else np.fft.fft(np.eye(d), norm="ortho"))[:, state]
    assert abs(np.vdot(code.codewords() @ amplitudes, made.ravel())) == pytest.approx(1)
    assert not any(records.values())


@pytest.mark.parametrize(("d", "n", "k"), [(2, 6, 2), (3, 4, 1), (5, 3, 1)])
def test_any_code_is_prepared_and_read_right(d, n, k):
    code = random_code(d, n, k, seed=2)
    with pytest.warns(qc.Notice, match="distance is [12]"):
        preparation = prepared(code, basis="x", state=d**k - 1)
    memory = qc.compile(code.memory(2, basis="x", state=d**k - 2 or 1))
    for program in (preparation, memory):
        report = qc.verify(program, noise="gates:0", shots=50, budget=False, steady=False)
        assert report.fidelity == pytest.approx(1)


def test_the_surface_code_is_prepared_by_one_round_that_fits_a_grid():
    with warnings.catch_warnings():
        warnings.simplefilter("error", qc.Notice)
        program = prepared(qc.load_code("surface-3"), device(grid(5, 5)), basis="x", state=1)
    assert program.counts["entanglers"] == 24
    assert_tolerant(program)
    fidelity = qc.verify(program, noise="gates:0", shots=200).data["fidelity"]
    assert fidelity["value"] == 1
    assert "kept" not in fidelity
    with pytest.raises(qc.InputError, match="random syndrome"):
        qc.Decoder(program)


@slow
def test_a_larger_surface_code_keeps_its_distance():
    assert qc.check_faults(prepared(qc.load_code("surface-5"))).circuit_distance == 5


def test_a_notice_says_when_the_target_has_broken_the_property():
    with pytest.warns(qc.Notice, match="routing adds swaps"):
        routed = prepared(qc.load_code("steane"), device(nx.path_graph(8)))
    with pytest.warns(qc.Notice, match="no room for flags"):
        crowded = prepared(qc.load_code("five-qubit"), device(nx.complete_graph(6)))
    assert qc.check_faults(routed).failing
    assert qc.check_faults(crowded).failing


def test_failed_verifications_are_always_dropped(cli):
    words = "verify", "steane", "--part", "encode", "--flags", "--json", "--no-budget", "--noise"
    low, high = (json.loads(cli(*words, f"gates:{p}")[1])["fidelity"] for p in (0.004, 0.012))
    assert high["kept"] == pytest.approx(low["kept"] ** 3, abs=0.03)
    assert high["kept"] < 0.85
    errors = [1 - each["after_ideal_recovery"]["value"] for each in (low, high)]
    assert errors[1] / errors[0] == pytest.approx(9, rel=0.3)


@pytest.mark.parametrize(
    ("name", "basis", "rounds"),
    [
        ("five-qubit", "z", 1),
        ("five-qubit", "x", 2),
        pytest.param("five-qutrit", "z", 2, marks=slow),
        pytest.param("five-qutrit", "x", 1, marks=slow),
        pytest.param("five-qudit:d=5", "z", 1, marks=slow),
    ],
)
def test_a_code_that_is_not_css_has_a_memory_that_a_lab_can_run(name, basis, rounds):
    code = qc.load_code(name)
    program = qc.compile(code.memory(rounds, basis=basis, state=code.dimension - 1, flags=True))
    assert_tolerant(program)
    native = program.export("native")
    assert not any(wire["input"] for wire in native["wires"])
    assert native["decoder"]["expected_logical_values"] == [code.dimension - 1]
    if code.dimension == 2:
        circuit = stim.Circuit(str(program.export("stim", noise="gates:0.001")))
        limits = {"dont_explore_detection_event_sets_with_size_above": 8}
        limits |= {"dont_explore_edges_with_degree_above": 8}
        limits |= {"dont_explore_edges_increasing_symptom_degree": False}
        assert len(circuit.search_for_undetectable_logical_errors(**limits)) == 3


@pytest.mark.parametrize(("name", "basis"), [("five-qubit", "x"), ("five-qutrit", "z")])
def test_the_records_of_such_a_memory_give_each_prepared_value(name, basis):
    code = qc.load_code(name)
    for state in range(code.dimension):
        program = qc.compile(code.memory(basis=basis, state=state, ancillas=1))
        records = run_native(program.export("native"), np.ones((1, 1)), seed=state)[1]
        assert qc.Decoder(program, decoder="trellis").decode(records) == [state]


@slow
@pytest.mark.filterwarnings(
    "ignore:the circuit's distance is 2"
)  # swaps on the grid spoil the ends
@pytest.mark.parametrize(
    ("graph", "flags", "resets"),
    [
        (nx.complete_graph(9), True, "never"),
        (grid(3, 3), False, "auto"),
        (grid(4, 5), True, "auto"),
    ],
)
def test_such_a_memory_has_states_and_a_steady_error_on_a_chip(tmp_path, graph, flags, resets):
    target = measured_chip(graph, t1=300, heating=0, leakage=0, reset_ns=200)
    request = qc.load_code("five-qubit").memory(2, basis="z", flags=flags)
    qc.compile(request, target, resets=resets).save(tmp_path)
    data = qc.verify(qc.load_program(tmp_path), shots=4000, budget=False).data
    first, second = (each["logical_error"] for each in data["memory"]["states"])
    assert 0 < first < 0.2
    assert second == pytest.approx(first, abs=0.03)
    assert 0 < data["memory"]["steady_error_per_round"] < data["memory"]["logical_error"]
    assert 0.5 < data["fidelity"]["kept"] < 0.999


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("steane", {"basis": "x"}, "takes one with flags"),
        ("steane", {"flags": True, "rounds": 2}, "rounds applies to"),
        ("steane", {"flags": True, "state": 2}, "logical state"),
        ("five-qudit:d=4", {"flags": True}, "prime dimension"),
    ],
)
def test_refusals(name, options, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.compile(qc.load_code(name).encode(**options))


def test_a_sweep_compares_preparations_after_an_ideal_recovery(cli):
    words = "--part", "encode", "--flags", "--noise", "gates:0.01", "--shots", 2000, "--out", "s"
    text = cli("sweep", "steane", "surface-3", *words, "--workers", 1)[1]
    steane, surface = json.loads(Path("s/sweep.json").read_text("utf-8"))["rows"]
    assert steane["after_ideal_recovery"] > steane["fidelity"] + 0.05
    assert surface["after_ideal_recovery"] == surface["fidelity"]
    assert "after an ideal recovery" in text
    assert steane["kept"] < 1
    assert "postselection" not in text
