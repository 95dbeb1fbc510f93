"""On a target whose wires decay, routing and placement seek the least error."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler import gates
from qudit_compiler.assembly import assemble
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.circuit.op import do
from qudit_compiler.passes import choice
from qudit_compiler.passes.mapping import timed_router
from qudit_compiler.passes.mapping.interleaving import Interleaving
from qudit_compiler.passes.mapping.relocation import fits
from qudit_compiler.passes.mapping.routing import Route, Routing
from qudit_compiler.passes.pipeline import run_passes
from qudit_compiler.program import Routed
from qudit_compiler.protocols.parts import expand
from qudit_compiler.support.errors import held_notices
from tests.codes.random_codes import disguised
from tests.helpers import (
    grid,
    infidelity,
    measured_chip,
    random_circuit,
    run_native,
    stretches,
    unequal_line,
)


def compiled(source, target, **options):
    with held_notices():
        return qc.compile(source, target, **options)


def annealed(circuit, target, attempt):
    """Return the checked program of one attempt, be it good or bad."""
    passes = qc.default_passes()
    prepared = run_passes(circuit, target, passes[:5])
    routing = Routing(prepared, target, Route())
    assert routing.can_anneal
    routed = run_passes(routing.routed(prepared, attempt), target, passes[6:])
    return assemble(circuit, Routed(routed, target, True, False), with_pulses=False)


@pytest.fixture
def plans(monkeypatch):
    """Make annealing brief, and note whether each run finds a plan."""
    found, anneal = [], timed_router.anneal

    def noted(*arguments):
        place, steps = anneal(*arguments)
        found.append(len(steps) > 0)
        return place, steps

    monkeypatch.setattr(timed_router, "anneal", noted)
    monkeypatch.setattr(timed_router, "_MOST_MOVES", 30_000)
    return found


@pytest.mark.parametrize("d", [2, 3, 5])
def test_checks_may_take_any_order_in_which_their_crossings_cancel(d):
    """Wires 2 and 3 control two Paulis that commute, though they do on neither qudit."""
    turn, cz = gates.fourier(d), gates.cz(d)
    ops = [do(cz, 2, 0), do(cz, 2, 1), do(turn, 0), do(gates.s(d), 0), do(turn, 1)]
    ops += [do(gates.x(d), 1), do(cz, 3, 0), do(gates.cz(d, -1), 3, 1), do(turn, 1)]
    free = Interleaving(ops, [d] * 4, set())
    state = np.random.default_rng(d).normal(size=[d] * 4) + 0j
    expected, verdicts = run_state(ops, state)[0], set()
    for order in itertools.permutations(range(4)):
        power = sum(c.power for c in free.crossings if order.index(c.second) < order.index(c.first))
        result = run_state(free.in_order(order), state)[0]
        is_same = np.isclose(abs(np.vdot(expected, result)), np.vdot(state, state).real)
        assert is_same == (power % d == 0)
        verdicts.add((is_same, order.index(free.crossings[0].second) == 0))
    assert verdicts == set(itertools.product([False, True], repeat=2))


def test_a_free_table_does_not_pass_a_diagonal_gate_under_a_condition():
    cz, turn = gates.cz(2), gates.fourier(2)
    ops = [do(cz, 1, 0, when=(("m", 1),)), do(turn, 0), do(cz, 2, 0), do(turn, 0), do(cz, 3, 0)]
    free = Interleaving(ops, [2] * 4, set())
    first, *others = free.window.tables
    assert len(free.crossings) == 1
    assert [needs for *_, needs in others] == [first[0]] * 2


@pytest.mark.parametrize("seed", range(8))
def test_an_annealed_circuit_keeps_its_meaning(seed, plans):
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    graph = [nx.path_graph(6), nx.cycle_graph(6)][seed // 2 % 2]
    circuit = random_circuit([d] * 5, 36, rng, clifford=seed < 4, measure=True, ancillas=[3, 4])
    program = annealed(circuit, measured_chip(graph, d, reset_ns=200), 1 + seed)
    assert plans == [True]
    state = rng.normal(size=(d**3, 1)) + 0j
    state /= np.linalg.norm(state)
    result, records = run_native(qc.Program(**vars(program)).export("native"), state, seed)
    start = np.multiply.outer(state.reshape([d] * 3), np.eye(d * d)[0].reshape(d, d))
    expected = run_state(circuit.ops, start, lambda key, _: records[key])[0]
    assert abs(np.vdot(expected.ravel(), result.ravel())) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "part", "options"),
    [
        ("five-qubit", "cycle", {"rounds": 5}),
        ("five-qubit", "memory", {"rounds": 3, "ancillas": 2}),
        ("five-qutrit", "memory", {"rounds": 3}),
        ("five-qutrit", "correct", {"ancillas": 3}),
        ("steane", "memory", {"rounds": 2, "basis": "x"}),
    ],
)
def test_annealed_rounds_pass_the_self_check(name, part, options, plans):
    code = qc.load_code(name)
    target = measured_chip(grid(4, 4), code.dimension, reset_ns=200)
    variant = expand(getattr(code, part)(**options), target).variants[0]
    assert {annealed(variant, target, attempt).check.method for attempt in (1, 2)} == {"tableau"}
    assert any(plans)


@pytest.mark.slow
def test_a_five_qudit_round_fits_a_ring_in_six_layers():
    code, ring = qc.load_code("five-qubit"), nx.cycle_graph(10)
    decay_alone = {"rotation_error": 0, "coupler": {"entangler_error": 1e-4}, "leakage": 0}
    target = measured_chip(ring, t1=50, rotation_ns=2, **decay_alone)
    program = compiled(code.memory(4), target)
    assert program.duration_ns / 4 < 600 + 6.5 * 60  # a readout, and the layers
    assert program.counts["entanglers"] == 4 * 28


def data_sites(fields, rounds):
    request = qc.load_code("bit-flip").memory(rounds, basis="z")
    program = qc.compile(request, qc.load_target(fields), until="native")
    return {wire["start"]["site"] for wire in program.export("native")["wires"][:3]}


@pytest.mark.parametrize(("short_t1", "sites"), [(40, {1, 3, 5}), (180, {0, 2, 4})])
def test_the_data_trade_readout_against_lifetime_alike_at_every_length(short_t1, sites):
    fields = measured_chip(nx.path_graph(6), heating=0, leakage=0, t1=300).fields()
    for index, site in enumerate(fields["site"]):
        t1, wrong = (200, 0.025) if index % 2 else (short_t1, 0.002)
        site |= {"t1_us": [t1], "t2_us": {"01": t1}}
        site |= {"readout": [[1 - wrong, wrong], [wrong, 1 - wrong]]}
    assert [data_sites(fields, rounds) for rounds in (1, 4, 7, 100)] == [sites] * 4


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [5, pytest.param(6, marks=pytest.mark.slow)])
def test_a_cycle_of_odd_or_even_length_has_a_place_on_a_chip_of_unequal_sites(rounds, monkeypatch):
    """The decoder is routed from where the last round ends, and may pass through other sites."""
    monkeypatch.setattr(choice, "_MOST_ATTEMPTS", 0)
    target = qc.load_target("transmon-grid")
    program = compiled(qc.load_code("steane").cycle(rounds), target, until="native")
    assert program.native.rounds == rounds
    assert all(target.couples(*op.sites) for op in program.native.ops if op.is_entangler)


def test_a_place_fits_only_if_it_keeps_sites_apart_and_pairs_coupled():
    target = measured_chip(nx.path_graph(6))
    builder = qc.CircuitBuilder([2, 2]).add(gates.cz(2), 0, 1)
    routed = Route()(replace(builder.build(), sites=(0, 1)), target)
    rows = [[4, 5, 2, 3, 4, 5], [0, 2, 2, 3, 4, 5], [1, 1, 2, 3, 4, 5]]
    assert [fits(routed, target, np.array(row)) for row in rows] == [True, False, False]


def test_annealing_bears_a_chip_on_which_most_sites_are_perfect(plans):
    fields = measured_chip(nx.path_graph(6), rotation_error=0, coupler={"entangler_error": 0})
    fields = fields.fields()
    for site in fields["site"][1:]:
        del site["t1_us"], site["t2_us"]
    circuit = random_circuit([2] * 5, 20, np.random.default_rng(0), clifford=True)
    assert annealed(circuit, qc.load_target(fields), 1).check.method == "tableau"
    assert plans == [True]


def test_only_a_long_circuit_with_no_detectors_goes_without_the_estimate(monkeypatch):
    target = qc.load_target(unequal_line(1))
    estimated = []
    estimate = choice.ErrorEstimate
    monkeypatch.setattr(choice, "ErrorEstimate", lambda *a: estimated.append(a) or estimate(*a))
    monkeypatch.setattr(choice, "_MOST_ESTIMATED_ENTANGLERS", 1)

    def is_estimated(text):
        estimated.clear()
        assert compiled(stim.Circuit(text), target, until="native").check.method == "tableau"
        return bool(estimated)

    assert is_estimated("R 0 1 2\nH 0\nCX 0 1\nM 0 1")
    assert not is_estimated("R 0 1 2\nH 0\nCX 0 1 1 2\nM 0 1")
    assert is_estimated("R 0 1 2\nH 0\nCX 0 1 1 2\nM 0 1\nDETECTOR rec[-1] rec[-2]")


def test_a_user_s_own_router_keeps_its_sites():
    def in_order(circuit, target):
        return Route(0)(replace(circuit, sites=(0, 2, 4, 1, 3)), target)

    request, target = qc.load_code("bit-flip").memory(3), qc.load_target(unequal_line(1))
    passes = [(name, in_order if name == "route" else step) for name, step in qc.default_passes()]
    ours, theirs = (compiled(request, target, passes=each) for each in (None, passes))
    assert set(theirs.native.levels) == set(range(5)) != set(ours.native.levels)


@pytest.mark.slow
def test_bit_flip_lies_near_the_best_place_on_lines_of_unequal_sites():
    def error(target):
        request = qc.load_code("bit-flip").memory(3, basis="z")
        return infidelity(compiled(request, target), shots=100_000)

    for seed in range(20):
        line = unequal_line(seed)
        assert error(qc.load_target(line)) <= 1.2 * min(map(error, stretches(line, 5)))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "is_disguised"), [(1, False), (2, False), (3, False), (0, True)])
def test_the_error_of_the_five_qutrit_cycle(seed, is_disguised):
    code = qc.load_code("five-qutrit")
    code = disguised(code, seed) if is_disguised else code
    program = compiled(code.cycle(), qc.load_target("transmon-grid"), seed=seed)
    assert infidelity(program, shots=50_000) <= 0.17


@pytest.mark.slow
def test_the_five_qutrit_cycle_bears_drift_and_a_controller_s_grid():
    def program(**changes):
        target = qc.load_target("transmon-grid", changes=changes)
        return compiled(qc.load_code("five-qutrit").cycle(), target)

    usual = infidelity(as_calibrated := program())
    assert usual <= 0.17
    drifted = replace(as_calibrated, target=as_calibrated.target.drifted(1.001, 0))
    assert infidelity(drifted) <= 1.05 * usual
    assert infidelity(program(granularity=16, min_samples=32)) <= usual + 0.01


@pytest.mark.slow
def test_a_repeated_five_qutrit_round_takes_at_most_1400_ns():
    code, target = qc.load_code("five-qutrit"), qc.load_target("transmon-grid")
    short, long = (compiled(code.memory(rounds), target).duration_ns for rounds in (2, 12))
    assert long - short <= 10 * 1400
