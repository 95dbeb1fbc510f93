"""A memory in one basis prepares any logical value, and is reported for it or for their mean."""

import json

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.assembly import with_rounds, with_state
from qudit_compiler.protocols.states import states_to_average
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.sampling import score
from qudit_compiler.simulation.settings import Settings
from tests.helpers import bicycle_code, device, grid, measured_chip

LINE = nx.path_graph(5)
BIT_FLIP = qc.load_code("bit-flip")


def report(program, **options):
    return qc.verify(program, **{"budget": False, "steady": False} | options).data


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("state", [0, 1, 2])
def test_real_pulses_put_the_data_into_the_level_of_the_state(state, level):
    request = qc.load_code("trit-flip").memory(basis="z", state=state)
    native = qc.compile(request, device(LINE), until="native", optimisation=level).export("native")
    for wire in native["wires"][:3]:
        assert wire["end"]["levels"] == [0, 1, 2]
    data = {wire["start"]["site"] for wire in native["wires"][:3]}
    turned = {op["sites"][0] for op in native["ops"] if op["op"] == "r"}
    assert data <= turned if state else data.isdisjoint(turned)
    assert native["decoder"].get("expected_logical_values", [0]) == [state]
    assert "expected_detectors" not in native["decoder"]


@pytest.mark.filterwarnings("ignore:routing lowered")
@pytest.mark.parametrize("basis", ["x", "z"])
@pytest.mark.parametrize(
    ("code", "graph", "state", "digits"),
    [
        (lambda: qc.load_code("surface-3:d=3"), grid(5, 5), 2, [2]),
        (lambda: qc.load_code("steane"), nx.path_graph(9), 1, [1]),
        (lambda: qc.load_code(["X X X X", "Z Z Z Z"], dimension=2), nx.path_graph(6), 2, [1, 0]),
        (lambda: qc.load_code(["Y Y I", "I Y Y"], dimension=2), nx.star_graph(4), 1, [1]),
    ],
)
def test_each_value_is_read_back_and_fires_no_detector(code, graph, state, digits, basis):
    requests = (code().memory(2, basis=basis, state=value) for value in (state, None))
    named, unnamed = (
        qc.compile(r, device(graph), until="native", optimisation=1) for r in requests
    )
    assert named.export("native")["decoder"]["expected_logical_values"] == digits
    found = report(named, noise="gates:0", shots=50, engine="frames")
    assert (found["fidelity"]["value"], max(found["detectors"])) == (1, 0)
    assert with_state(unnamed, state).native.ops == named.native.ops


@pytest.mark.parametrize(
    ("engine", "shots"), [("exact", 0), ("frames", 10**5), ("trajectories", 6000)]
)
def test_every_engine_reports_the_mean_over_the_values(engine, shots):
    target = measured_chip(LINE)
    mean, *each = (
        report(qc.compile(BIT_FLIP.memory(3, basis="z", state=state), target), **options)
        for state, options in (
            (None, {"engine": engine, "shots": shots or None}),
            (0, {"engine": "exact"}),
            (1, {"engine": "exact"}),
        )
    )
    errors = [one["memory"]["logical_error"] for one in each]
    assert errors[1] > 10 * errors[0]
    slack = 4 * mean["fidelity"]["stderr"] + 1e-4
    assert 1 - mean["fidelity"]["value"] == pytest.approx(np.mean(errors), abs=slack)
    assert mean["fidelity"]["shots"] == shots
    assert [one["memory"]["state"] for one in (mean, *each)] == [None, 0, 1]
    for entry, one in zip(mean["memory"]["states"], each, strict=True):
        expected, slack = one["memory"], 4 * entry["stderr"] + 1e-4
        assert "states" not in expected
        assert entry["logical_error"] == pytest.approx(expected["logical_error"], abs=slack)
        assert entry["detection_fraction"] == pytest.approx(expected["detection_fraction"], rel=0.2)
    assert np.mean(mean["detectors"]) == pytest.approx(np.mean(each[0]["detectors"]), rel=0.15)


def test_the_longer_runs_have_the_mean_from_one_program():
    program = qc.compile(BIT_FLIP.memory(5, basis="z"), measured_chip(LINE))
    run = Run(with_rounds(program, 5, random_state=True), Settings(), ["recovered"])
    (found,) = score([run], "frames", 200_000, None, np.random.default_rng(0)).mean.values()
    assert 1 - found.value == pytest.approx(report(program)["memory"]["logical_error"], rel=0.12)


def test_the_bare_qudit_holds_the_same_value():
    target, bare = measured_chip(LINE), {}
    for state in (0, 1, None):
        program = qc.compile(BIT_FLIP.memory(basis="z", state=state), target)
        bare[state] = report(program)["memory"]["bare_error"] / -np.expm1(
            -program.duration_ns / 15e3
        )
    assert bare == pytest.approx({0: 0, 1: 1, None: 0.5}, abs=1e-9)


def test_the_detectors_are_those_of_the_export_in_its_order():
    """One ancilla reads wrongly, and nothing else errs."""
    perfect = {"t1": 1e9, "heating": 0, "leakage": 0, "readout": np.eye(2).tolist(), "reset_ns": 1}
    wrong = {"site.1.readout": [[0.9, 0.1], [0, 1]]}
    target = qc.load_target(measured_chip(LINE, **perfect), changes=wrong)
    program = qc.compile(BIT_FLIP.memory(3, basis="z"), target)
    native = program.export("native")
    noisy = {op["key"] for op in native["ops"] if op["op"] == "measure" and op["sites"] == [1]}
    counts = np.array([len(noisy & each.keys()) for each in native["decoder"]["detectors"]])
    assert set(counts) == {0, 1, 2}
    for postselect in (False, True):
        found = report(program, postselect=postselect)["detectors"]
        assert found == pytest.approx((1 - 0.8**counts) / 2, abs=1e-6)


@pytest.mark.parametrize("engine", ["exact", "frames"])
def test_a_circuit_with_no_observable_has_the_rates_of_its_detectors(engine):
    builder = qc.CircuitBuilder([2, 2]).add(qc.gates.x(2), 1).measure(0, "a").measure(1, "b")
    circuit = builder.detector({"b": 1}).detector({"a": 1}).build()
    target = measured_chip(LINE, t1=1e9, heating=0)
    found = report(qc.compile(circuit, target), engine=engine)["detectors"]
    assert found == pytest.approx([0.02, 0], abs=1e-3)


def test_plain_noise_treats_all_values_alike():
    code = qc.load_code("trit-flip")
    mean, two = (
        report(qc.compile(code.memory(2, basis="z", state=state)), noise="gates:0.02")["memory"]
        for state in (None, 2)
    )
    errors = [each["logical_error"] for each in mean["states"]]
    assert errors == pytest.approx([two["logical_error"]] * 3, rel=1e-9)


@pytest.mark.parametrize("state", [None, 0, 1])
def test_a_folder_keeps_its_state(cli, tmp_path, state):
    qc.compile(BIT_FLIP.memory(basis="z"), measured_chip(LINE)).save(tmp_path / "chip")
    words = ["--basis", "z", "--rounds", 2, "--target", "chip/target.toml"]
    words += [] if state is None else ["--state", state]
    first = json.loads(cli("verify", "bit-flip", *words, "--no-steady", "--out", "o", "--json")[1])
    again = json.loads(cli("verify", "o", "--no-steady", "--json")[1])
    assert first["memory"]["state"] == state
    assert (again["memory"], again["detectors"]) == (first["memory"], first["detectors"])
    assert ("--state" in first["command"]) == (state is not None)


def test_an_injected_error_gives_the_figures_of_one_value_and_says_so():
    program = qc.compile(BIT_FLIP.memory(basis="z", inject="X@0"), measured_chip(LINE))
    with pytest.warns(qc.Notice, match="logical value 0 alone"):
        assert report(program)["memory"]["state"] == 0


def test_of_many_values_each_logical_qudit_takes_each_of_its_own():
    assert states_to_average(bicycle_code(6, 6)._code) == [0, 2**12 - 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"state": 1}, "needs one: x or z"),
        ({"basis": "z", "state": 2}, "past the limit of 1"),
        ({"basis": "z", "state": -1}, "at least 0"),
        ({"basis": "z", "state": "1"}, "whole number"),
    ],
)
def test_a_state_that_cannot_be_is_refused(options, cause):
    with pytest.raises(qc.InputError, match=cause):
        BIT_FLIP.memory(**options)


def test_the_echoes_of_a_memory_do_not_depend_on_its_value():
    target = measured_chip(LINE, t2_ramsey_us={"01": 5})
    program = qc.compile(qc.load_code("phase-flip").memory(4, basis="x"), target)
    others = with_state(program, 1), with_rounds(program, 4, random_state=True)
    assert [each.native.counts["echo_rotations"] for each in (program, *others)] == [0] * 3
    program = qc.compile(qc.load_code("phase-flip").memory(4, basis="z"), target)
    others = with_state(program, 1), with_rounds(program, 4, random_state=True)
    (echoes,) = {each.native.counts["echo_rotations"] for each in (program, *others)}
    assert echoes > 0


def test_each_value_has_the_same_weight_under_postselection():
    program = qc.compile(BIT_FLIP.memory(3, basis="z"), measured_chip(LINE, t1=3))
    memory = report(program, postselect=True)["memory"]
    errors = [each["logical_error"] for each in memory["states"]]
    assert memory["logical_error"] == pytest.approx(np.mean(errors))
    long = qc.compile(
        BIT_FLIP.memory(30, basis="z"),
        measured_chip(LINE, t1=3),
        resets="never",
        leakage_removal="none",
    )
    with pytest.raises(qc.InputError, match="every shot of the logical value 1"):
        report(long, postselect=True, engine="frames", shots=600)


def test_the_budget_is_that_of_all_values():
    """In level 0 the data do not decay while they wait."""
    shares = {}
    for state in (0, None):
        program = qc.compile(BIT_FLIP.memory(3, basis="z", state=state), measured_chip(LINE))
        causes = report(program, budget=True)["budget"]["causes"]
        shares[state] = next(each["share"] for each in causes if each["cause"] == "idling")
    assert shares[0] < 0.2 < 0.5 < shares[None]


def test_a_mean_over_some_of_the_values_says_so(monkeypatch):
    monkeypatch.setattr("qudit_compiler.protocols.states._MOST_STATES", 2)
    code = qc.load_code(["X X X X", "Z Z Z Z"], dimension=2)
    program = qc.compile(code.memory(basis="z"), measured_chip(nx.complete_graph(6)))
    with pytest.warns(qc.Notice, match="too many to run each"):
        states = report(program, engine="frames", shots=100)["memory"]["states"]
    assert [each["state"] for each in states] == [0, 3]
