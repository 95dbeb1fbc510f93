"""The order of a round's gates, its flags, and the distance that is left after compiling."""

import itertools

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.codes.extraction.checks import Check, Link, Touch
from qudit_compiler.codes.extraction.flags import is_tolerant
from qudit_compiler.simulation.distance import FAULTS, FaultModel
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.scoring.success import sums
from qudit_compiler.support.errors import held_notices
from tests.codes.random_codes import disguised
from tests.helpers import (
    bicycle_code,
    colour_code,
    device,
    entangler_layers,
    grid,
    heavy_hex,
    toric_code,
)

slow = pytest.mark.slow
XZZX = "IZXIIIIII ZIIXIIIII XZIZXIIII IXZIZXIII IIIXZIZXI IIIIXZIZX IIIIIXIIZ IIIIIIXZI"


def memory(code, target=None, **options):
    code = qc.load_code(code) if isinstance(code, str) else code
    target = device(target) if isinstance(target, nx.Graph) else target
    return qc.compile(code.memory(**options), target, until="native")


def stims(program):
    return stim.Circuit(program.export("stim", noise="gates:0.001"))


def stim_distance(program):
    return len(stims(program).search_for_undetectable_logical_errors(**LIMITS))


LIMITS = {
    "dont_explore_detection_event_sets_with_size_above": 6,
    "dont_explore_edges_with_degree_above": 9,
    "dont_explore_edges_increasing_symptom_degree": False,
}


@pytest.mark.parametrize(
    ("size", "d", "on_grid"),
    [
        pytest.param(size, d, on_grid, marks=[slow] * (size > 3))
        for size, d, on_grid in itertools.product((3, 5, 7), (2, 3), (False, True))
    ],
)
def test_disguised_surface_codes_keep_their_distance_in_four_layers(size, d, on_grid):
    code = disguised(qc.load_code(f"surface-{size}:d={d}"), size + on_grid)
    program = memory(code, grid(2 * size - 1, 2 * size - 1) if on_grid else None, rounds=2)
    assert (entangler_layers(program), program.counts["entanglers"]) == (8, 8 * size * (size - 1))
    check = qc.check_faults(program)
    assert (check.failing, check.circuit_distance, check.code_distance) == ((), size, size)
    assert d > 2 or len(stims(program).shortest_graphlike_error()) == size


@pytest.mark.parametrize(
    ("code", "layers", "distance"),
    [
        (lambda: qc.load_code(XZZX.split(), dimension=2), 4, 3),
        (lambda: toric_code(4, 3), 4, 4),
        (lambda: qc.load_code("nine-qutrit"), 6, 3),
        (lambda: qc.load_code("surface-3:d=4"), 4, 3),
        pytest.param(lambda: colour_code(5), 6, 4, marks=slow),
        pytest.param(lambda: bicycle_code(6, 6), 8, 6, marks=slow),
    ],
)
def test_other_codes_get_few_layers_and_harmless_hooks(code, layers, distance):
    program = memory(code())
    check = qc.check_faults(program)
    assert entangler_layers(program) <= layers
    assert (check.failing, check.circuit_distance) == ((), distance)


def test_one_ancilla_keeps_the_order():
    assert qc.check_faults(memory("surface-5", ancillas=1)).circuit_distance == 5


@pytest.mark.parametrize(
    ("name", "options", "distance"),
    [("steane", {}, 2), ("five-qubit", {"flags": True}, 3), ("shor", {"basis": "x"}, 3)],
)
def test_stims_search_finds_the_same_distance(name, options, distance):
    program = memory(name, rounds=2, **options)
    check = qc.check_faults(program)
    assert check.circuit_distance == len(check.lightest) == distance == stim_distance(program)
    assert check.code_distance == 3


@pytest.mark.parametrize("name", ["surface-5:d=3", "five-qutrit"])
def test_the_lightest_faults_add_up_to_a_logical_error(name):
    """By a run of the engine 'frames' with just those faults, which knows no error model."""
    model = FaultModel.of(memory(name, rounds=2, flags="five" in name))
    frames = Simulation.plain(model.experiment, FAULTS).frames
    strikes = {
        index: (np.array([0]), np.flatnonzero((frames.faults[index].effects == powers).all(1)))
        for index, powers in model.located(model.lightest().effects)
    }
    records = frames.run(1, strikes, np.random.default_rng(0))
    assert len(strikes) == (3 if "five" in name else 5)
    assert not sums(model.detectors, records, 3).any()
    assert sums(model.observables, records, 3).any()


def test_the_report_and_the_command_give_both_distances(cli):
    report = qc.verify(qc.compile(qc.load_code("steane").correct()), noise="gates:0.001", shots=100)
    assert (report.data["circuit_distance"], report.data["code_distance"]) == (2, 3)
    assert "circuit 2, code 3" in str(report)
    assert "circuit distance" in report._repr_html_()
    _, text, _ = cli("faults", "repetition-5", "--basis", "z")
    assert "The circuit's distance is 5, and the code's 5." in text


@pytest.mark.parametrize(
    ("name", "graph", "most"),
    [
        pytest.param("five-qutrit", grid(5, 5), 48, marks=slow),
        pytest.param("five-qubit", grid(5, 5), 48, marks=slow),
        pytest.param("steane", grid(5, 5), 48, marks=slow),
        pytest.param("shor", grid(5, 5), 56, marks=slow),
        pytest.param("surface-3", heavy_hex(2, 2), 90, marks=slow),
        pytest.param("surface-3", grid(2, 9), 80, marks=slow),
    ],
)
def test_flags_keep_a_distance_of_three_on_a_graph(name, graph, most):
    program = memory(name, graph, flags=True)
    check = qc.check_faults(program)
    assert (check.failing, check.circuit_distance) == ((), 3)
    assert program.counts["entanglers"] <= most
    if name == "surface-3":
        assert stim_distance(program) == 3
    if name == "steane":
        high, low = (
            1 - qc.verify(program, noise=noise, precision=0.05, budget=False, steady=False).fidelity
            for noise in ("gates:0.002", "gates:0.0005")
        )
        assert np.log(high / low) / np.log(4) == pytest.approx(2, abs=0.15)


def test_chains_link_across_data_and_serve_a_cycle():
    code = qc.load_code(["X X X^-1 X^-1", "Z Z Z Z"], dimension=3)
    target = device(nx.path_graph(7))
    with pytest.warns(qc.Notice, match="the code's distance is 2"):
        program = memory(code, target, flags=True)
    assert qc.check_faults(program, postselect=True).failing == ()
    with pytest.warns(qc.Notice, match="one fault in the encoder"):
        cycle = qc.compile(code.cycle(flags=True), target, until="native")
    assert qc.verify(cycle, noise="gates:0", shots=20, budget=False).fidelity == pytest.approx(1)
    assert {w["start"]["site"] for w in cycle.export("native")["wires"][:4]} == {
        w["end"]["site"] for w in program.export("native")["wires"][:4]
    }


def test_a_flag_must_tell_a_logical_hook_from_a_wrong_reading():
    code = qc.load_code("shor")._code
    orders = {(0, 1, 2, 3, 4, 5): False, (0, 3, 1, 4, 2, 5): True}
    for order, is_safe in orders.items():
        check = Check.chained(6, [Link(0, 1)], [Touch(0, qudit) for qudit in order])
        assert is_tolerant(code, check) == is_safe


def test_a_round_that_is_safe_as_it_is_gets_no_chains():
    assert memory("surface-3", grid(5, 5), flags=True).counts["entanglers"] == 24


def test_a_graph_with_no_room_is_named():
    with pytest.warns(qc.Notice) as notices:
        qc.compile(
            qc.load_code("five-qubit").memory(flags=True),
            device(nx.path_graph(7)),
            until="native",
            optimisation=1,
        )
    assert "no room" in str(notices[0].message)
    assert "not fault tolerant" in str(notices[1].message)


@pytest.mark.parametrize(
    ("name", "part", "graph", "words"),
    [
        ("surface-3", "memory", grid(2, 9), "distance from 3 to 2; --flags"),
        (
            ["ZZIII", "ZIZII", "ZIIZI", "ZIIIZ"],
            "correct",
            nx.path_graph(6),
            "against one kind of error from 5 to",
        ),
    ],
)
def test_a_notice_says_when_routing_lowers_the_distance(name, part, graph, words):
    request = qc.load_code(name, dimension=2).part(part)
    with pytest.warns(qc.Notice, match=words):
        qc.compile(request, device(graph), until="native", optimisation=1)


@slow
def test_a_routed_program_whose_faults_are_several_edges_has_stims_distance():
    with held_notices():
        request = qc.load_code("surface-5").memory()
        program = qc.compile(request, device(grid(7, 7)), until="native", optimisation=1)
    assert qc.check_faults(program).circuit_distance == stim_distance(program) < 5
