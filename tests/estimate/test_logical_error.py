"""The fast estimate of a logical error, against closed forms, enumeration and simulation."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import qudit_compiler as qc
from qudit_compiler.estimate.costs import Costs
from qudit_compiler.estimate.failures import Failures
from qudit_compiler.estimate.logical_error import ErrorEstimate
from qudit_compiler.estimate.timing import time_steps
from qudit_compiler.passes.mapping.relocation import possible_places, relocated
from tests.helpers import grid, infidelity, ions, measured_chip, unequal_line, with_routed_circuit


def exponent(d, tripped, shifted, chances):
    rows = sparse.csr_array(np.array(tripped)), sparse.csr_array(np.array(shifted))
    return Failures(d, *rows, np.array(chances)).exponents(np.array(chances)[:, None])[0]


def test_a_majority_of_three_fails_with_any_two_flips():
    a, b, c = 1e-3, 2e-3, 4e-3
    found = exponent(2, [[1, 0], [1, 1], [0, 1]], [[1], [0], [0]], [a, b, c])
    assert found == pytest.approx(a * b + a * c + b * c)


def test_of_two_faults_that_look_alike_the_rarer_fails_whatever_else_happens():
    onlookers = np.eye(6, dtype=int)[1:].tolist()
    tripped, shifted = [[1] + [0] * 5] * 2 + onlookers, [[1]] + [[0]] * 6
    assert exponent(2, tripped, shifted, [1e-3, 0.01] + [0.2] * 5) == pytest.approx(1e-3, rel=0.02)


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_rare_faults_fail_as_the_whole_distribution_says(d, seed):
    rng, detectors = np.random.default_rng(seed), {2: 8, 3: 6, 5: 4}[d]
    faults = rng.integers(d, size=(24, detectors + 1))
    faults = faults[np.unique(faults[:, :-1], axis=0, return_index=True)[1]]
    faults = faults[faults[:, :-1].any(1)]
    chances, joint = rng.uniform(1e-4, 1e-3, len(faults)), np.zeros((d,) * (detectors + 1))
    joint.flat[0] = 1
    for fault, chance in zip(faults, chances, strict=True):
        for _ in range(20):  # in many small parts, it happens as a Poisson event
            joint += chance / 20 * (np.roll(joint, fault, range(joint.ndim)) - joint)
    exact = 1 - joint.max(-1).sum()
    assert exponent(d, faults[:, :-1], faults[:, -1:], chances) == pytest.approx(exact, rel=0.06)


def chip(graph, d=2, **changes):
    even = (0.985 * np.eye(d) + 0.015 / d).tolist()
    return measured_chip(
        graph, d, **{"t1": 80, "heating": 0, "leakage": 0, "readout": even} | changes
    )


def estimate_of(source, target, **options):
    program, routed = with_routed_circuit(source, target, optimisation=1, **options)
    return program, ErrorEstimate(routed, target)


@pytest.mark.parametrize(
    ("name", "part", "options"),
    [
        ("bit-flip", "memory", {"rounds": 3, "basis": "z"}),
        ("phase-flip", "memory", {"rounds": 3, "basis": "x"}),
        ("trit-flip", "memory", {"rounds": 3}),
        ("five-qubit", "encode", {}),
        ("bit-flip", "cycle", {}),
        ("five-qubit", "memory", {"rounds": 2}),
    ],
)
def test_the_estimate_is_near_the_simulated_error(name, part, options):
    code = qc.load_code(name)
    program, estimate = estimate_of(
        getattr(code, part)(**options), chip(grid(3, 3), code.dimension)
    )
    simulated = infidelity(program, "frames", shots=100_000)
    assert -np.expm1(-estimate.exponent) == pytest.approx(simulated, rel=0.25)


@pytest.mark.parametrize("recovery", ["frame", "active"])
def test_the_estimate_foresees_the_length_of_the_schedule(recovery):
    fields = chip(nx.path_graph(5), reset_ns=250).fields() | {"feedback_ns": 400}
    request = qc.load_code("phase-flip").correct(3, recovery=recovery)
    program, estimate = estimate_of(request, target := qc.load_target(fields))
    faults = estimate.faults
    timing = time_steps(faults.steps, faults.waking, Costs(target, 2, estimate.in_place))
    assert timing.duration[0] == pytest.approx(program.duration_ns, abs=35)


def test_on_ions_the_entanglers_take_turns():
    def duration(*pairs):
        builder = qc.CircuitBuilder([2] * 4)
        for pair in pairs:
            builder.add(qc.gates.cz(2), *pair)
        estimate = estimate_of(builder.build(), target := ions(4), until="native")[1]
        costs = Costs(target, 2, estimate.in_place)
        return time_steps(estimate.faults.steps, estimate.faults.waking, costs).duration[0]

    assert duration((0, 1), (2, 3)) == pytest.approx(2 * duration((0, 1)), rel=0.05)


def test_ions_that_wait_for_an_ms_gate_dephase_into_flips():
    """They wait in the gate's basis. Those of a light-shift gate wait on their levels."""

    def flips(name):
        target = ions(5, name)
        request = qc.load_code("bit-flip").memory(2, basis="z")
        faults = estimate_of(request, target, until="native")[1].faults
        return sum(map(faults.is_in_spin_basis, faults.locations))

    assert flips("ion-chain") > flips("ion-light-shift") == 0


def test_where_no_two_faults_fail_the_error_falls_with_their_third_power():
    tripped = np.eye(4, 5, dtype=int).T + np.eye(4, 5, 1, dtype=int).T  # a majority of five
    rare, common = (exponent(2, tripped, np.eye(5, 1, dtype=int), [p] * 5) for p in (1e-3, 2e-3))
    assert common == pytest.approx(8 * rare)
    assert 0.25 < rare / (10 * 1e-3**3) < 4


@pytest.mark.parametrize(("name", "basis"), [("bit-flip", "z"), ("phase-flip", "x")])
def test_dephasing_counts_only_where_it_changes_a_result(name, basis):
    """Between the rounds of either code the data wait on levels, so their phases are idle."""

    def growth(**options):
        chips = (chip(nx.path_graph(5), t2_us={"01": t2}, rotation_error=0) for t2 in (160, 40))
        good, bad = (estimate_of(qc.load_code(name).memory(4, **options), c)[1] for c in chips)
        return bad.exponent / good.exponent

    assert growth(basis=basis) < 1.15
    assert growth() > 2


def test_every_fault_counts_in_a_circuit_that_is_no_clifford_circuit():
    builder = qc.CircuitBuilder([2, 2]).add(qc.gates.t(2), 0).add(qc.gates.cz(2), 0, 1)
    target = chip(nx.path_graph(2), coupler={"entangler_error": 0.02})
    assert estimate_of(builder.build(), target)[1].exponent == pytest.approx(0.02)


def test_a_place_has_the_error_of_the_circuit_that_is_moved_there():
    target = qc.load_target(unequal_line(1))
    _, routed = with_routed_circuit(qc.load_code("bit-flip").memory(4, basis="z"), target)
    estimate = ErrorEstimate(routed, target)
    places = possible_places(routed, target, estimate.work)
    assert len(places) == 1 + 2 * 6
    moved = [ErrorEstimate(relocated(routed, target, row), target).exponent for row in places]
    assert estimate.exponents(places) == pytest.approx(moved)
    assert moved[0] == pytest.approx(min(moved))
    assert max(moved) > 1.5 * min(moved)
