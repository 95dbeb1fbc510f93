"""Resets and leakage removal, as they stand in the program and in its exports."""

import json
from collections import Counter

import networkx as nx
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.support.errors import held_notices
from tests.helpers import REMOVAL, device, grid, ions, leaky_chip, repetition_memory, transmons

BITS = qc.load_code("bit-flip")
LINE = leaky_chip(nx.path_graph(5), **REMOVAL)


def sites_with(program, kind):
    ops = program.export("native")["ops"]
    return Counter(site for op in ops if op["op"] == kind for site in op["sites"])


@pytest.mark.parametrize(("resets", "sites"), [("always", [0, 2, 4]), ("never", range(5))])
def test_the_unit_runs_once_a_round_on_every_site_that_is_not_reset(resets, sites):
    program = qc.compile(BITS.memory(4, basis="z"), LINE, resets=resets, leakage_removal="unit")
    assert sites_with(program, "remove_leakage") == dict.fromkeys(sites, 4)
    assert bool(program.counts["resets"]) == (resets == "always")
    steps = program.export("schedule")["instructions"]
    assert {step["duration"] for step in steps if step["op"] == "remove_leakage"} == {200}


def test_the_data_s_removal_hides_in_the_ancillas_readout():
    request = qc.load_code("phase-flip").memory(4)
    none, unit = (
        qc.compile(request, LINE, resets="always", leakage_removal=how) for how in ("none", "unit")
    )
    assert unit.duration_ns == none.duration_ns
    assert unit.counts["rotations"] == none.counts["rotations"]


def test_a_cycle_and_a_user_s_rounds_get_the_unit_too():
    for rounds in (1, 3):
        cycle = qc.compile(BITS.cycle(rounds), LINE, leakage_removal="unit")
        assert max(sites_with(cycle, "remove_leakage").values()) == rounds
    loop = qc.compile(repetition_memory(4, d=2), LINE, leakage_removal="unit")
    assert list(sites_with(loop, "remove_leakage").values()) == [4] * 3
    with pytest.warns(qc.Notice, match="only a code's memory gets leakage removal"):
        assert not sites_with(qc.compile(repetition_memory(4, d=2), LINE), "remove_leakage")


def test_sites_without_a_unit_are_named():
    fields = leaky_chip(nx.path_graph(5)).fields()
    fields["site"][2] |= REMOVAL
    with pytest.warns(qc.Notice, match=r"\[0, 4\] have no leakage_removal_ns"):
        program = qc.compile(BITS.memory(2), fields, resets="always", leakage_removal="unit")
    assert sites_with(program, "remove_leakage") == {2: 2}


@pytest.mark.parametrize(
    ("name", "part", "options", "graph"),
    [
        ("bit-flip", "memory", {"basis": "z"}, nx.path_graph(5)),
        ("trit-phase-flip", "memory", {"basis": "x"}, nx.path_graph(7)),
        ("trit-flip", "cycle", {}, grid(2, 3)),
        ("bit-flip", "correct", {"ancillas": 1}, nx.star_graph(3)),
        ("surface-3", "memory", {}, grid(5, 5)),
        ("surface-3:d=3", "memory", {"basis": "x"}, grid(5, 5)),
        ("five-qubit", "memory", {}, grid(3, 4)),
        ("steane", "memory", {"flags": True}, nx.complete_graph(19)),
    ],
)
@pytest.mark.parametrize("rounds", [3, 4])
def test_with_swaps_every_site_is_reset_in_two_rounds(name, part, options, graph, rounds):
    """The self-check has compared each program with its source."""
    code = qc.load_code(name)
    request, target = code.part(part, rounds=rounds, **options), device(graph, code.dimension)
    with held_notices() as notices:
        program = qc.compile(
            request, target, until="native", optimisation=1, leakage_removal="swap"
        )
    assert not [each for each in notices if "not removed" in each]
    assert program.check.method == "tableau"
    resets = sites_with(program, "reset")
    assert resets.keys() == sites_with(program, "cphase").keys()


def test_swaps_keep_the_surface_code_s_distance():
    request = qc.load_code("surface-3").memory(3)
    program = qc.compile(request, device(grid(5, 5), 2), until="native", leakage_removal="swap")
    check = qc.check_faults(program)
    assert (check.circuit_distance, check.failing) == (3, ())
    assert program.counts["entanglers"] < 2 * 3 * 24


def test_swaps_need_rounds_that_repeat():
    with pytest.warns(qc.Notice, match="needs rounds that repeat"):
        program = qc.compile(BITS.cycle(), LINE, leakage_removal="swap")
    assert "swap" not in program.method


@pytest.mark.parametrize(
    "source",
    [BITS.cycle(3), qc.load_code("steane").memory(3), repetition_memory(3, d=2)],
    ids=["active", "routed", "a user's"],
)
def test_resets_can_be_forbidden(source):
    target = device(grid(4, 4), 2)
    with held_notices():
        always, never = (
            qc.compile(source, target, until="native", optimisation=1, resets=how)
            for how in ("always", "never")
        )
    assert always.counts["resets"] > never.counts["resets"] == 0


def test_resets_can_be_forced_where_they_do_not_pay():
    target = leaky_chip(nx.path_graph(5), leakage=0, reset_ns=20_000)
    auto, always = (qc.compile(BITS.memory(3), target, resets=how) for how in ("auto", "always"))
    assert (auto.counts["resets"], always.counts["resets"]) == (0, 4)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (leaky_chip(nx.path_graph(5)), {"leakage_removal": "unit"}, "have a leakage_removal_ns"),
        (None, {"leakage_removal": "unit"}, "have a leakage_removal_ns"),
        (LINE, {"leakage_removal": "swap", "resets": "never"}, "works by resets"),
        (leaky_chip(nx.path_graph(5), reset_ns=None), {"leakage_removal": "swap"}, "a reset_ns"),
        (leaky_chip(nx.path_graph(5), reset_ns=None), {"resets": "always"}, "a reset_ns"),
        (ions(5), {"resets": "never"}, "destroys the value"),
        (LINE, {"leakage_removal": "units"}, "did you mean 'unit'"),
    ],
)
def test_what_the_target_cannot_do_is_refused(target, options, words):
    with pytest.raises(qc.InputError, match=words):
        qc.compile(BITS.memory(2), target, until="native", **options)


def test_the_figures_of_a_removal_need_its_length():
    with pytest.raises(qc.InputError, match=r"site\[0\].*need its leakage_removal_ns"):
        leaky_chip(nx.path_graph(2), leakage_removal_efficiency=0.9)


@pytest.fixture(scope="module")
def with_pulses():
    target = transmons(3, **{f"every_site.{key}": value for key, value in REMOVAL.items()})
    request = qc.load_code("phase-repetition-2").memory(2, basis="x")
    return qc.compile(request, target, resets="always", leakage_removal="unit")


def test_no_echo_plays_during_a_removal(with_pulses):
    schedule = with_pulses.schedule
    removals = [step for step in schedule.instructions if step.op == "remove_leakage"]
    plays = [step for step in schedule.instructions if step.op == "play"]
    assert len(removals) == 4
    for removal in removals:
        here = [play for play in plays if removal.sites[0] in schedule.frames[play.frame].sites]
        assert all(play.end <= removal.start or removal.end <= play.start for play in here)


def test_a_folder_keeps_the_removal_and_refuses_a_target_without_it(with_pulses, tmp_path):
    qc.verify(with_pulses, shots=200, budget=False, steady=False).save(tmp_path)
    again = qc.load_program(tmp_path)
    assert again.export("schedule") == with_pulses.export("schedule")
    assert "leakage removal" in (tmp_path / "report.html").read_text()
    assert json.loads((tmp_path / "report.json").read_text())["counts"]["leakage_removals"] == 4
    with pytest.raises(qc.InputError, match="a leakage removal on site"):
        qc.load_program(tmp_path, target=transmons(3))
    slower = transmons(3, **{"every_site.leakage_removal_ns": 300})
    with pytest.raises(qc.InputError, match="leakage removal takes 300 ns"):
        qc.load_program(tmp_path, target=slower)


def test_the_openpulse_files_call_the_lab_s_removal(with_pulses, tmp_path):
    openpulse = pytest.importorskip("openpulse")
    with_pulses.save(tmp_path)
    circuit, pulses = ((tmp_path / name).read_text() for name in ("circuit.qasm", "pulses.qasm"))
    for text in (circuit, pulses):
        assert "extern remove_site_leakage(frame, duration);" in text
        openpulse.parse(text)
    assert sum(line.startswith("remove_leakage $") for line in circuit.splitlines()) == 4
    assert circuit.count("defcal remove_leakage") == 2
    assert pulses.count("_readout, 100.0ns);") == 4
    samples = with_pulses.export("samples")
    assert [len(rows) for name, rows in samples.items() if "remove_leakage" in name] == [2, 2]


@pytest.mark.parametrize("kind", ["qasm2", "qasm3", "cirq"])
def test_exports_with_no_leaked_levels_say_that_they_leave_it_out(with_pulses, kind):
    pytest.importorskip("cirq")
    with pytest.warns(qc.Notice, match="leaves out the leakage removal"):
        assert "leak" not in str(with_pulses.export(kind))


@pytest.mark.slow
def test_labone_q_gets_a_place_for_the_removal():
    pytest.importorskip("laboneq")
    changes = {"every_site.leakage_removal_ns": 96, "granularity": 16, "min_samples": 32}
    target = transmons(3, **changes)
    request = qc.load_code("repetition-2").memory(2, basis="z")
    program = qc.compile(request, target, resets="never", leakage_removal="unit")
    with pytest.warns(qc.Notice, match="empty pulses remove_leakage_0"):
        assert "remove_leakage_1" in repr(program.export("laboneq"))


@pytest.mark.parametrize(
    ("rounds", "expected"),
    [
        (
            [(0,), (2,), (0, 2), (2,)],
            ["does not follow the measurements ['rec[0]', 'rec[1]']", "entangled only outside"],
        ),
        ([(0, 2), (2, 0)], ["repeats no block. So on the sites [0, 2], it does not follow"]),
        ([(0, 2)], []),
    ],
)
def test_rounds_that_the_unit_misses_are_named(rounds, expected):
    lines = ["R 0 1 2"]
    for data in rounds:
        lines += [*(f"CX {wire} 1" for wire in data), "MR 1", "DETECTOR rec[-1]"]
    circuit = stim.Circuit("\n".join([*lines, "M 0 2", "OBSERVABLE_INCLUDE(0) rec[-1]"]))
    target = leaky_chip(nx.path_graph(3), **REMOVAL)
    with held_notices() as messages:
        qc.compile(circuit, target, leakage_removal="unit", until="native")
    assert len(messages) == len(expected), messages
    assert all(part in message for part, message in zip(expected, messages, strict=True)), messages
