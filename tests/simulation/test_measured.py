"""Noise from measured figures, with no pulses and beside them."""

import json

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from tests.helpers import PAIR, device_fields, grid, ions, one_gate

gates = qc.gates
SITE = {
    "t1_us": [20],
    "t2_us": {"01": 30},
    "rotation_ns": 25,
    "rotation_error": 1e-3,
    "readout": [[0.98, 0.02], [0.02, 0.98]],
    "readout_ns": 500,
    "reset_ns": 160,
}
COUPLER = {"entangler_ns": 34, "entangler_error": 6e-3}
QUTRIT = {
    "t1_us": [50, 35],
    "t2_us": {"01": 60, "12": 28, "02": 37},
    "readout": np.eye(3).tolist(),
}


def measured(graph=None, site=(), coupler=(), levels=2, **fields):
    every = {"every_site": SITE | dict(site), "every_coupler": COUPLER | dict(coupler)}
    return qc.load_target(device_fields(graph or nx.path_graph(2), levels, "cz") | every | fields)


def error(source, target, **options):
    return 1 - qc.verify(qc.compile(source, target), budget=False, **options).fidelity


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("given", [6e-3, 1e-4])  # more than decay, and less
def test_a_gate_has_its_measured_error(d, given):
    target = measured(
        site=(QUTRIT if d == 3 else {}) | {"rotation_error": given},
        coupler={"entangler_error": given},
        levels=d,
    )
    for gate in (gates.cz(d), gates.rotation(d, (0, 1), 1.0, 0.4)):
        assert error(one_gate(gate), target) == pytest.approx(given, rel=2e-3)


def test_leakage_and_heating_come_on_top():
    leaky = measured(coupler={"entangler_leakage": 0.01})
    assert error(one_gate(gates.cz(2)), leaky) == pytest.approx(1 - 0.994 * 0.99, rel=1e-3)
    wait = qc.CircuitBuilder([2]).delay(1000, 0).build()
    hot = measured(site={"t1_us": [1e9], "t2_us": {"01": 1e9}, "leakage_per_us": 0.1})
    assert 1 - error(wait, hot) == pytest.approx(((1 + np.exp(-0.05)) / 2) ** 2)
    decay = (1 + np.exp(-1 / 20) + 2 * np.exp(-1 / 30)) / 4
    assert 1 - error(wait, measured()) == pytest.approx(decay)


def test_the_engines_agree_on_a_cycle_with_feedback_and_idle_zz():
    target = measured(nx.path_graph(5), coupler={"idle_zz_khz": 5, "entangler_leakage": 1e-3})
    program = qc.compile(qc.load_code("phase-flip").cycle(), target)
    exact, frames = (
        1 - qc.verify(program, engine=engine, budget=False).fidelity
        for engine in ("exact", "frames")
    )
    assert frames == pytest.approx(exact, rel=0.04)
    with pytest.raises(qc.InputError, match="takes no measured errors"):
        qc.verify(program, engine="direct")


@pytest.mark.slow
def test_detectors_fire_as_in_a_stim_circuit_written_from_the_figures():
    program = qc.compile(qc.load_code("surface-3").memory(5, basis="z"), measured(grid(5, 5)))
    schedule, circuit, clock, rows = program.export("schedule"), stim.Circuit(), {}, []
    for step in schedule["instructions"]:
        sites = step["sites"]
        for site in sites if step["op"] != "phase" else ():
            us = (step["start"] - clock.get(site, step["start"])) * schedule["dt_ns"] / 1000
            circuit.append("PAULI_CHANNEL_1", [site], [us / 80, us / 80, us / 60 - us / 80])
            clock[site] = step["start"] + step["duration"]
        if step["op"] == "acquire":
            circuit.append("M", sites, 0.02)
            rows.append(step["key"])
        elif step["op"] == "reset":
            circuit.append("R", sites)
        elif step["op"] == "cphase":
            circuit.append("CZ", sites)
            circuit.append("DEPOLARIZE2", sites, 6e-3)
        else:
            gate = (
                gates.rotation(2, (0, 1), step["theta"], step["phi"])
                if step["op"] == "r"
                else gates.diagonal(step["angle"] * np.eye(2)[step["level"]])
            )
            for each in stim.Tableau.from_unitary_matrix(gate.matrix, endian="big").to_circuit():
                circuit.append(each.name, sites * len(each.targets_copy()))
            circuit.append("DEPOLARIZE1", sites, 1e-3 * (step["op"] == "r"))
    for terms in program.export("native")["decoder"]["detectors"]:
        if next(iter(terms)).endswith(("_2", "_3", "_4")):
            circuit.append("DETECTOR", [stim.target_rec(rows.index(k) - len(rows)) for k in terms])
    theirs = circuit.compile_detector_sampler(seed=0).sample(50_000).mean()
    ours = qc.verify(program, shots=50_000, budget=False, steady=False).data["memory"]
    assert ours["detection_fraction"] == pytest.approx(theirs, rel=0.03)


def test_a_folder_holds_timed_gates_and_says_what_it_rests_on(tmp_path):
    program = qc.compile(qc.load_code("bit-flip").cycle(), measured(nx.path_graph(5)))
    report = qc.verify(program)
    report.save(tmp_path)
    assert "rests on measured gate errors, not on pulses" in report.data["verdict"]
    assert "unexplained measured error" in [c["cause"] for c in report.data["budget"]["causes"]]
    assert not (tmp_path / "pulses.qasm").exists()
    assert "rotation" in (tmp_path / "report.html").read_text()
    stored = qc.load_program(tmp_path)
    assert not stored.schedule.edited
    assert qc.verify(stored, budget=False).fidelity == pytest.approx(report.fidelity, abs=1e-9)
    with pytest.raises(qc.InputError, match="no samples"):
        stored.export("samples")
    for target, cause in (
        (measured(nx.path_graph(5), {"rotation_ns": 30}), "lasts 50 samples, and on the target 60"),
        (qc.load_target("transmon-line"), "it has measured gates, and the target pulses"),
    ):
        with pytest.raises(qc.InputError, match=cause):
            qc.load_program(tmp_path, target=target)
    schedule = json.loads((tmp_path / "schedule.json").read_text())
    next(step for step in schedule["instructions"] if step["op"] == "r")["theta"] += 1
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="edited"):
        assert qc.verify(qc.load_program(tmp_path), budget=False).fidelity < report.fidelity - 0.005


def test_a_gate_with_no_measured_error_is_named():
    with pytest.warns(qc.Notice, match="no measured error, so they only decay"):
        own = error(one_gate(gates.cz(2)), measured(coupler={"entangler_error": None}))
    assert own == pytest.approx(2 * 0.034 * (1 / 80 + 1 / 60), rel=5e-3)


def test_what_pulses_do_not_explain_is_added_and_named():
    cz = one_gate(gates.cz(3))
    plain = qc.verify(qc.compile(cz, qc.load_target(PAIR)))
    leakage = plain.data["gates"][0]["leakage"]
    for given, total in ((0.02, 0.02 + leakage), (1e-4, 1 - plain.fidelity)):
        target = qc.load_target(PAIR, changes={"every_coupler.entangler_error": given})
        report = qc.verify(qc.compile(cz, target))
        assert 1 - report.fidelity == pytest.approx(total, rel=2e-3)
        assert 1 - report.data["gates"][0]["fidelity"] == pytest.approx(total, rel=2e-3)
        first = report.data["budget"]["causes"][0]["cause"]
        assert (first == "unexplained measured error") == (given == 0.02)


def test_ions_take_a_measured_error_too():
    target = qc.load_target(ions(2), changes={"every_site.rotation_error": 2e-3})
    assert error(one_gate(gates.rotation(3, (0, 1), 1.0)), target) == pytest.approx(2e-3, rel=0.02)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("site.2.readout", [[0.99, 0.01], [0.3, 0.7]]),
        ("site.2.rotation_error", 0.1),
        ("coupler.2.entangler_error", 0.2),
        ("coupler.2.entangler_leakage", 0.2),
    ],
)
def test_placement_avoids_what_was_measured_to_be_poor(key, value):
    builder = qc.CircuitBuilder([2] * 3).add(gates.csum(2), 0, 1).add(gates.csum(2), 1, 2)
    circuit = builder.measure(0, "a").measure(1, "b").measure(2, "c").build()
    line = qc.load_target(measured(nx.path_graph(6)), changes={key: value})
    sites = {w["start"]["site"] for w in qc.compile(circuit, line).export("native")["wires"]}
    assert not sites >= ({2, 3} if "coupler" in key else {2})


@pytest.mark.slow
def test_a_memory_on_a_chip_whose_sites_all_differ_and_have_no_reset():
    rng, fields = np.random.default_rng(0), measured(grid(5, 5), {"reset_ns": None}).fields()
    for site in fields["site"]:
        site |= {"t1_us": [rng.uniform(16, 25)], "readout_ns": rng.uniform(450, 550)}
        site |= {"rotation_ns": rng.uniform(20, 30), "rotation_error": rng.uniform(8e-4, 12e-4)}
    for coupler in fields["coupler"]:
        coupler |= {"entangler_ns": rng.uniform(28, 40), "entangler_error": rng.uniform(4e-3, 8e-3)}
    request = qc.load_code("surface-3").memory(3, basis="x")
    uneven, even = (
        qc.verify(qc.compile(request, target), shots=10_000, budget=False, decoder="matching").data
        for target in (qc.load_target(fields), measured(grid(5, 5)))
    )
    assert uneven["counts"]["resets"] == 0 < even["counts"]["resets"]
    errors = (own["memory"]["steady_error_per_round"] for own in (uneven, even))
    assert 0.8 < next(errors) / next(errors) < 1.6


def test_the_text_report_says_which_errors_the_import_assumed():
    description = "From a vendor. Assumed in part: entangler_error."
    target = measured(description=description)
    circuit = qc.CircuitBuilder([2, 2]).add(qc.gates.cz(2), 0, 1).build()
    assert description in str(qc.verify(qc.compile(circuit, target)))
