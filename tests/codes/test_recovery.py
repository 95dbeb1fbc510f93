"""Active recovery: where its corrections run, and which table they come from."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.api.expected_faults import expected_faults
from qudit_compiler.circuit.repeat import unrolled
from qudit_compiler.program import Routed
from qudit_compiler.support import limits
from qudit_compiler.support.errors import held_notices
from tests.codes.published import BUILT_IN
from tests.codes.random_codes import random_code
from tests.helpers import (
    device,
    grid,
    haar,
    measured_chip,
    native,
    overlap,
    run_native,
    with_routed_circuit,
)

BITS = qc.load_code("bit-flip")
LINE = measured_chip(nx.path_graph(5), t1=40, reset_ns=200)


def rows(program, suffix=""):
    """Return the gates under each condition on several records of one round, and their sites."""
    return [
        (tuple(value for _, value in block.when), block.gate, block.sites)
        for block in program.native.blocks
        if len(block.when) > 1 and block.when[0][0] == f"s0{suffix}"
    ]


def errors_of_both(code, part, rounds, target, shots):
    """Return the sampled error with the textbook table and the likeliest, and its uncertainty."""
    found = []
    for corrections in ("textbook", "likeliest"):
        request = code.part(part, rounds=rounds, recovery="active", corrections=corrections)
        with held_notices():  # that routing has lowered the distance
            program = qc.compile(request, target)
        assert program.corrections == corrections
        report = qc.verify(program, engine="frames", shots=shots, budget=False, steady=False)
        found.append(report.data["fidelity"])
    return 1 - found[0]["value"], 1 - found[1]["value"], np.hypot(*(f["stderr"] for f in found))


@pytest.mark.parametrize(("rounds", "record"), [(1, "s0"), (3, "s0_3")])
def test_the_decoder_of_a_cycle_does_not_wait_for_the_records(rounds, record):
    program = native(qc.load_code("trit-flip").cycle(rounds), device(nx.path_graph(4)))
    conditional = [i for i, op in enumerate(program["ops"]) if record in op.get("when", ())]
    entanglers = [index for index, op in enumerate(program["ops"]) if op["op"] == "cphase"]
    assert min(conditional) > max(entanglers)
    sites = {site for index in conditional for site in program["ops"][index]["sites"]}
    assert sites == {program["wires"][0]["end"]["site"]}


@pytest.mark.parametrize(("name", "wire"), [("five-qubit", 3), ("five-qutrit", 0), ("steane", 4)])
def test_a_cycle_undoes_any_error_on_one_wire(name, wire):
    code = qc.load_code(name)
    d = code.dimension
    error = qc.gates.matrix(haar(d, wire), [d])
    program = native(code.cycle(inject=(error, wire), ancillas=1))
    for seed in range(8):  # each run collapses the error onto one Pauli
        result, _ = run_native(program, np.eye(d), seed, wires=1)
        assert overlap(result, np.eye(d)) == pytest.approx(1)


@pytest.mark.parametrize("rounds", [2, 3])
def test_the_last_round_of_a_cycle_undoes_an_error_that_comes_just_before_it(rounds):
    code = qc.load_code("trit-flip")
    program = native(code.cycle(rounds), device(nx.path_graph(4)))
    starts = [index for index, op in enumerate(program["ops"]) if op["op"] == "barrier"]
    for index in starts[-6:-3]:  # the last three come before the decoder
        sites = program["ops"][index]["sites"]
        error = {"op": "r", "sites": sites, "levels": [0, 1], "theta": np.pi, "phi": 0}
        again = error | {"levels": [1, 2], "phi": np.pi}
        phase = {"op": "phase", "sites": sites, "level": 0, "angle": np.pi / 2}
        shift = [error, again, phase, phase | {"level": 1, "angle": -np.pi / 2}]
        ops = [*program["ops"][: index + 1], *shift, *program["ops"][index + 1 :]]
        result, records = run_native(program | {"ops": ops}, np.eye(3), wires=1)
        assert any(records[f"s{check}_{rounds}"] for check in range(2))
        assert np.allclose(abs(result), np.eye(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("request_", "target", "table"),
    [
        (BITS.cycle(), LINE, "likeliest"),
        (BITS.memory(recovery="active"), LINE, "likeliest"),
        (BITS.correct(), LINE, "textbook"),
        (BITS.correct(corrections="likeliest"), LINE, "likeliest"),
        (BITS.cycle(inject="X@1"), LINE, "textbook"),
        (BITS.cycle(2, inject="R01(0.3)@1", corrections="likeliest"), LINE, "likeliest"),
        (BITS.cycle(corrections="textbook"), LINE, "textbook"),
        (BITS.cycle(), device(nx.path_graph(5)), "textbook"),
        (BITS.cycle(), None, "textbook"),
        (BITS.memory(), LINE, None),
        (BITS.cycle(recovery="coherent"), LINE, None),
    ],
)
def test_the_table_that_is_chosen(request_, target, table):
    assert qc.compile(request_, target, until="native").corrections == table


def test_the_longer_runs_of_a_memory_with_an_injected_error_keep_its_table():
    program = qc.compile(BITS.memory(recovery="active", inject="X@0"), LINE, until="native")
    plain = qc.compile(BITS.memory(recovery="active", corrections="textbook"), LINE, until="native")
    assert program.repeatable.circuit.ops == plain.repeatable.circuit.ops


@pytest.mark.parametrize(
    ("part", "options", "target", "message"),
    [
        ("encode", {}, LINE, "corrections applies to correct, cycle, memory"),
        ("memory", {}, LINE, "has the recovery 'frame'; ask for the recovery 'active'"),
        ("cycle", {"recovery": "coherent"}, LINE, "has the recovery 'coherent'"),
        ("cycle", {"flags": True}, LINE, "has the recovery 'frame'$"),
        ("cycle", {}, None, "there is no target"),
        ("cycle", {}, device(nx.path_graph(5)), "has no noise figures"),
        ("cycle", {"corrections": "likely"}, LINE, "likeliest"),
    ],
)
def test_a_table_is_refused_where_it_does_not_apply(part, options, target, message):
    with pytest.raises(qc.InputError, match=message):
        qc.compile(BITS.part(part, **{"corrections": "likeliest"} | options), target)


def test_the_textbook_table_stands_in_for_one_that_is_too_large(monkeypatch):
    chip = measured_chip(nx.complete_graph(15), reset_ns=200)
    with pytest.warns(qc.Notice, match="too large to compute, so the textbook one is used"):
        program = qc.compile(qc.load_code("repetition-10").cycle(2), chip, until="native")
    assert program.corrections == "textbook"
    monkeypatch.setattr(limits, "RECOVERY_ROWS", 40)
    request = qc.load_code("five-qutrit").cycle()
    chip = measured_chip(nx.complete_graph(9), 3, t1=100, reset_ns=200, readout=np.eye(3).tolist())
    with pytest.warns(qc.Notice, match="more than 40 rows, so the textbook one is used"):
        assert qc.compile(request, chip, until="native").corrections == "textbook"


def test_a_pass_that_rewrites_the_corrections_keeps_the_textbook_table():
    def reorder(circuit, target):
        return replace(circuit, ops=tuple(replace(op, when=op.when[::-1]) for op in circuit.ops))

    passes = [*qc.default_passes(), ("reorder", reorder)]
    with pytest.warns(qc.Notice, match="your passes"):
        program = qc.compile(BITS.cycle(2), LINE, until="native", passes=passes)
    assert program.corrections == "textbook"


def test_reports_and_folders_name_the_table(tmp_path):
    report = qc.verify(qc.compile(BITS.cycle(corrections="likeliest"), LINE), shots=100)
    report.save(tmp_path)
    assert report.data["corrections"] == qc.load_program(tmp_path).corrections == "likeliest"
    assert "--corrections likeliest" in report.data["command"]
    assert "with the likeliest corrections" in str(report)
    assert "with the likeliest corrections" in (tmp_path / "report.html").read_text()
    stored = json.loads((tmp_path / "program.json").read_text())
    del stored["corrections"]
    (tmp_path / "program.json").write_text(json.dumps(stored))
    assert qc.load_program(tmp_path).corrections == "textbook"


@pytest.mark.slow
def test_a_sweep_keeps_the_points_of_two_tables_apart(tmp_path):
    options = {"out": tmp_path, "part": "cycle", "shots": 20_000, "workers": 1}
    chip = measured_chip(nx.path_graph(5), t1=40, reset_ns=200, readout=[[0.7, 0.3], [0.3, 0.7]])
    first, second = (
        qc.sweep([BITS], [chip], corrections=table, **options)["rows"][0]["logical_error_per_round"]
        for table in ("auto", "textbook")
    )
    assert len(list((tmp_path / "points").iterdir())) == 2
    assert first < second


def test_commands_test_the_textbook_table_against_other_faults_than_the_target_s(cli):
    """The likeliest table of this short cycle would leave single flips alone."""
    words = ["bit-flip", "--target", "transmon-line", "--noise", "shift:0.01", "--json"]
    _, output, errors = cli("verify", *words)
    assert not errors
    assert json.loads(output)["corrections"] == "textbook"
    assert 1 - json.loads(output)["fidelity"]["value"] == pytest.approx(3e-4, rel=0.3)
    assert "not under this plain noise" in cli("verify", *words, "--corrections", "likeliest")[2]
    assert not cli("faults", *words[:3], "--recovery", "active")[2]
    _, output, _ = cli("sweep", *words, "--part", "cycle", "--out", "sweep", "--workers", "1")
    assert json.loads(output)["rows"][0]["logical_error_per_round"] == pytest.approx(3e-4, rel=0.3)


def test_a_program_says_when_its_table_was_made_for_other_faults():
    program = qc.compile(BITS.cycle(), LINE, until="native")
    with pytest.warns(qc.Notice, match="not under this plain noise"):
        qc.verify(program, noise="shift:0.01", shots=100)
    with pytest.warns(qc.Notice, match="not under single faults"):
        qc.check_faults(program)


def test_the_table_ignores_the_error_that_only_guides_the_router():
    def model(error):
        target = qc.load_target("transmon-line", changes={"every_coupler.error": error})
        request = BITS.memory(2, basis="z")
        circuit = unrolled(with_routed_circuit(request, target, until="native")[1])
        sums = ([each.terms for each in kind] for kind in (circuit.detectors, circuit.observables))
        return expected_faults(Routed(circuit, target, True, False), *sums)

    assert model(0.2).mechanisms()[0] == pytest.approx(model(0.01).mechanisms()[0])


def test_records_are_trusted_by_how_well_the_level_of_zero_is_read():
    """Both readouts are equally good on average. Which level holds 0 is the compiler's choice."""
    counts = {}
    for readout in ([[1, 0], [0.3, 0.7]], [[0.7, 0.3], [0, 1]]):
        chip = measured_chip(nx.complete_graph(5), t1=10, reset_ns=200, readout=readout)
        program = qc.compile(BITS.memory(recovery="active"), chip, until="native")
        reads = [op for op in program.export("native")["ops"] if op["op"] == "measure"]
        right = [readout[level][level] for level in (op["values"].index(0) for op in reads)]
        cycle = qc.compile(BITS.correct(corrections="likeliest"), chip, until="native")
        counts[min(right)] = len(rows(cycle))
    assert counts[1] > counts[0.7]


@pytest.mark.slow
def test_a_memorys_table_does_not_depend_on_its_length():
    code, chip = qc.load_code("five-qubit"), measured_chip(grid(2, 4), t1=60, reset_ns=200)
    with held_notices():  # that routing has lowered the distance
        one, two, five = (
            qc.compile(code.memory(rounds, recovery="active"), chip, until="native")
            for rounds in (1, 2, 5)
        )
    assert rows(one) == rows(two, "_1") == rows(five, "_1") == rows(five, "_5")


@pytest.mark.slow
@pytest.mark.parametrize(("part", "rounds"), [("cycle", 1), ("cycle", 3), ("memory", 4)])
def test_the_likeliest_table_has_less_error(part, rounds):
    chip = measured_chip(nx.complete_graph(9), t1=80, reset_ns=200)
    textbook, likeliest, noise = errors_of_both(
        qc.load_code("five-qubit"), part, rounds, chip, 50_000
    )
    assert likeliest < textbook - 3 * noise


@pytest.mark.slow
@pytest.mark.parametrize(("part", "rounds"), [("cycle", 1), ("cycle", 3), ("memory", 6)])
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_likeliest_table_is_no_worse_for_any_built_in_code(name, part, rounds):
    target = qc.load_target("transmon-grid")
    textbook, likeliest, noise = errors_of_both(qc.load_code(name), part, rounds, target, 20_000)
    assert likeliest < textbook + 3 * noise


@pytest.mark.slow
@pytest.mark.parametrize(("part", "rounds"), [("cycle", 1), ("cycle", 2), ("correct", 2)])
@pytest.mark.parametrize(("d", "n", "k"), [(2, 6, 2), (3, 4, 2), (2, 2, 1), (3, 3, 1)])
def test_the_likeliest_table_is_no_worse_for_random_codes_with_no_reset(d, n, k, part, rounds):
    code, chip = random_code(d, n, k, 1), measured_chip(grid(3, 3), d, t1=100)
    textbook, likeliest, noise = errors_of_both(code, part, rounds, chip, 20_000)
    assert likeliest < textbook + 3 * noise
