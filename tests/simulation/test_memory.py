import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.formats.exports.to_stim import stim_text
from tests.helpers import PAIR, one_gate, stim_error


def memory(name, target=None, **options):
    return qc.compile(
        qc.load_code(name).memory(**options), target and qc.load_target(target), until="native"
    )


def error(program, noise, **options):
    return 1 - qc.verify(program, noise=noise, budget=False, steady=False, **options).fidelity


@pytest.mark.parametrize("p", [0.01, 0.1, 0.3])
def test_plain_noise_gives_the_closed_forms(p):
    majority = 3 * p**2 - 2 * p**3
    assert error(memory("bit-flip"), f"shift:{p}") == pytest.approx(majority)
    assert error(memory("phase-flip"), f"phase:{p}") == pytest.approx(majority)
    # Two different shifts leave three values, and one guess in three is right.
    assert error(memory("trit-flip"), f"shift:{p}") == pytest.approx(majority - p**2 * (1 - p) / 2)
    sampled = qc.verify(memory("bit-flip"), noise=f"shift:{p}", engine="frames")
    assert 1 - sampled.fidelity == pytest.approx(majority, abs=4 * sampled.stderr)


def test_the_verdict_is_plain():
    helps, hurts = (
        qc.verify(memory("bit-flip", rounds=3), noise=f"{kind}:0.05") for kind in ("shift", "phase")
    )
    assert helps.data["verdict"].startswith("The code breaks even")
    assert hurts.data["verdict"].startswith("The code does not break even")
    assert helps.data["memory"]["bare_error"] == pytest.approx((1 - 0.9**3) / 2)
    assert helps.data["memory"]["logical_error_per_round"] == pytest.approx(
        3 * 0.05**2 - 2 * 0.05**3, rel=0.01
    )


@pytest.mark.slow
def test_where_waiting_is_free_nothing_breaks_even(tmp_path):
    program = memory("five-qubit", flags=True)
    for p, side in ((2e-4, True), (0.03, False)):
        report = qc.verify(program, noise=f"gates:{p}", budget=False, shots=20_000 if side else 500)
        figures = report.data["memory"]
        assert figures["breaks_even"] is None
        assert figures["below_pseudo_threshold"] is side
        assert figures["bare_error_per_round"] == pytest.approx(p)
        assert "pseudo-threshold" in report.data["verdict"]
        assert "even" not in str(report)
    noise = ["gates:0.0002", "gates:0.03"]
    swept = qc.sweep(
        ["five-qubit"], flags=True, noise=noise, out=tmp_path, workers=1, precision=0.3
    )
    assert swept["break_even"] == []
    assert [2e-4 < crossing["value"] < 0.03 for crossing in swept["pseudo_threshold"]] == [True]


def test_sampling_goes_on_to_the_precision_asked_for():
    program = memory("steane")
    for precision in (0.1, 0.02):
        report = qc.verify(
            program, noise="depolarising:0.02", engine="frames", precision=precision, budget=False
        )
        assert precision / 4 < report.stderr / (1 - report.fidelity) <= precision
        low, high = report.data["memory"]["interval_95"]
        assert low < 1 - report.fidelity < high
    with pytest.warns(qc.Notice, match="did not reach the precision"):
        qc.verify(program, noise="depolarising:0.02", engine="frames", precision=0.001, shots=1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target", "options"),
    [
        ("five-qutrit", "ion-chain", {"flags": True}),
        ("surface-3:d=3", "transmon-grid", {}),
        ("surface-3:d=3", "transmon-grid", {"rounds": 3}),
    ],
)
def test_fault_tolerant_rounds_have_no_failing_fault_and_an_error_that_goes_as_p_squared(
    name, target, options
):
    program = memory(name, target, **options)
    check = qc.check_faults(program)
    assert check.tried > 2000
    assert check.failing == ()
    if "rounds" not in options:
        high, low = (error(program, f"gates:{p}", precision=0.04) for p in (2e-3, 5e-4))
        assert np.log(high / low) / np.log(4) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", ["steane", "shor", "five-qubit"])
def test_flags_for_other_codes(name):
    assert qc.check_faults(memory(name, flags=True, rounds=2)).failing == ()


def test_without_flags_single_faults_fail():
    program = memory("five-qutrit", "ion-chain")
    ops, failing = program.export("native")["ops"], qc.check_faults(program).failing
    assert len(failing) > 50
    assert all(set(ops[fault.op]["sites"]) <= set(fault.sites) for fault in failing)
    high, low = (error(program, f"gates:{p}", precision=0.04) for p in (2e-4, 5e-5))
    assert np.log(high / low) / np.log(4) == pytest.approx(1, abs=0.15)


def test_the_hook_safe_order_keeps_the_distance_as_stim_finds_it():
    circuit = stim.Circuit(stim_text(memory("surface-5", rounds=2), "gates:0.001"))
    assert len(circuit.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == 5


@pytest.mark.parametrize("distance", [3, 5])
def test_the_surface_code_decodes_as_well_as_with_stim_and_pymatching(distance):
    program = memory(f"surface-{distance}", rounds=distance)
    theirs = stim_error(program, "gates:0.004", 100_000)
    assert 0.75 < error(program, "gates:0.004", shots=100_000, decoder="matching") / theirs < 1.1


def test_for_qutrits_distance_five_beats_distance_three():
    three, five = (
        error(memory(f"surface-{d}:d=3", rounds=3), "gates:0.003", shots=6000) for d in (3, 5)
    )
    assert five < three / 1.5


BRIEF = {"01": 1, "12": 1, "02": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"every_site": {"t2_us": BRIEF, "t2_ramsey_us": BRIEF, "readout_ns": 1}},
            "dephasing",
        ),
        ({"every_site.t2_ramsey_us": BRIEF}, "slow noise"),
        ({"every_site.readout_ns": 20_000}, "idling"),
        ({"every_site.readout": [[0.6, 0.4, 0], [0.4, 0.6, 0], [0, 0, 1]]}, "readout"),
        ({"every_coupler.idle_zz_khz": 900}, "idle ZZ"),
    ],
)
def test_the_budget_finds_what_was_made_bad(changes, cause):
    target = qc.load_target("transmon-line", changes=changes | {"feedback_ns": 0})
    cycle = qc.load_code("bit-flip").cycle(corrections="textbook")  # which trusts a bad readout
    report = qc.verify(qc.compile(cycle, target, decoupling="none"))
    assert report.data["budget"]["causes"][0]["cause"] == cause


@pytest.mark.parametrize(
    ("source", "method"),
    [
        (lambda: qc.load_code("bit-flip").correct(), "sensitivity"),
        (
            lambda: (
                qc.CircuitBuilder([3], ancillas=[0]).add(qc.gates.fourier(3), 0).delay(300).build()
            ),
            "first order",
        ),
    ],
)
def test_a_share_of_the_budget_is_what_taking_that_cause_away_gains(source, method):
    def report(reset_error):
        target = qc.load_target("transmon-line", changes={"every_site.reset_error": reset_error})
        return qc.verify(qc.compile(source(), target))

    bad, good = report(0.012), report(0)
    (share,) = (c for c in bad.data["budget"]["causes"] if c["cause"] == "reset")
    assert bad.data["budget"]["method"] == method
    assert share["infidelity"] == pytest.approx(good.fidelity - bad.fidelity, rel=0.15)


def test_the_budget_finds_the_worst_site_and_each_pulse_s_sensitivity():
    bad = {"site.1.t1_us": [1, 0.5], "site.1.t2_us": {"01": 1.9, "12": 0.6, "02": 0.9}}
    turn = qc.gates.rotation(3, (0, 1), 2.0)
    circuit = qc.CircuitBuilder([3, 3]).add(turn, 0).add(turn, 1).build()
    report = qc.verify(qc.compile(circuit, qc.load_target(PAIR, changes=bad)))
    assert report.data["budget"]["sites"][0]["sites"] == [1]
    assert report.data["budget"]["causes"][0]["cause"] == "relaxation"
    # An angle that is too large by e loses e^2 / 6 of a qutrit, before any light shift.
    gate = report.data["gates"][0]
    assert 0.002**2 / 8 < gate["error_with_amplitude_drift"] - gate["coherent_error"] < 0.002**2 / 2


def test_a_reset_has_its_error():
    target = qc.load_target(
        PAIR, changes={"every_site.reset_error": 0.25, "every_site.readout": np.eye(3).tolist()}
    )
    circuit = qc.CircuitBuilder([3]).measure(0, "a").reset(0).measure(0, "b").build()
    assert qc.verify(qc.compile(circuit, target)).fidelity == pytest.approx(0.75)
    assert qc.verify(qc.compile(one_gate(qc.gates.z(3)), target)).fidelity == pytest.approx(1)
