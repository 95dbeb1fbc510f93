"""The steady error is that of long runs, and a verdict is no stronger than its evidence."""

import math
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.report.summary import verdict
from qudit_compiler.simulation import lengths, run, steady
from qudit_compiler.support import workers
from tests.helpers import measured_chip

LINE = nx.path_graph(5)
BIT_FLIP = qc.load_code("bit-flip")
gates = qc.gates


def verified(target, rounds=3, decoder="matching", **options):
    """Run with one decoder and one way of resetting, since `auto` may differ from run to run."""
    request = BIT_FLIP.memory(rounds, basis="z")
    program = qc.compile(request, target, resets="never", leakage_removal="none")
    return qc.verify(program, decoder=decoder, **options)


def slope(target, short, long, shots, decoder):
    """Of the runs that a lab would make, with real pulses for both values."""
    options = {"budget": False, "steady": False, "shots": shots, "decoder": decoder}
    before, after = (2 * verified(target, r, **options).fidelity - 1 for r in (short, long))
    return (1 - (after / before) ** (1 / (long - short))) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("t1", "leakage", "shots", "decoder"),
    [
        (10, 2e-3, 100_000, "matching"),
        (10, 0, 30_000, "trellis"),
        (40, 3e-3, 40_000, "matching"),
        (40, 0, 120_000, "matching"),
    ],
)
def test_the_steady_error_is_the_slope_of_runs_that_are_long_against_t1(
    t1, leakage, shots, decoder
):
    target = measured_chip(LINE, t1=t1, heating=leakage / 4, leakage=leakage)
    memory = verified(target, budget=False, decoder=decoder).data["memory"]
    lifetime = 1000 * t1 / memory["round_ns"]
    expected = slope(target, round(3 * lifetime), round(6 * lifetime), shots, decoder)
    assert memory["steady_error_per_round"] == pytest.approx(expected, rel=0.15)
    assert memory["steady_is_settled"]


@pytest.mark.slow
def test_the_steady_budget_has_the_leakage_that_a_short_run_lacks():
    """Its shares are those of d ln e / d ln p, whose sum follows from scaling all the noise."""
    target = measured_chip(LINE, t1=30, heating=0, leakage=5e-3)
    data = verified(target).data
    short, steady = (
        {each["cause"]: each["share"] for each in budget["causes"]}
        for budget in (data["budget"], data["memory"]["steady_budget"])
    )
    assert steady["leakage"] > 2.5 * short["leakage"]
    assert sum(steady.values()) == pytest.approx(1)
    assert "due to leakage" in data["verdict"]
    total = sum(each["infidelity"] for each in data["memory"]["steady_budget"]["causes"])
    assert total == pytest.approx(data["memory"]["steady_error_per_round"])
    less = qc.load_target(target, changes={"every_coupler.entangler_leakage": 2.5e-3})
    # How fast a leaked site comes back is no source of errors, so that rate stays.
    halved = qc.load_target(target.with_noise(0.5), changes={"every_site.t1_us": [60, 15]})
    by_leakage, by_all = (
        math.log(data["memory"]["steady_error_per_round"] / other["steady_error_per_round"])
        for each in (less, halved)
        for other in [verified(each, budget=False).data["memory"]]
    )
    # One run's share scatters by about 0.1.
    others = (verified(target, seed=seed).data["memory"]["steady_budget"] for seed in (1, 2))
    shares = [c["share"] for each in others for c in each["causes"] if c["cause"] == "leakage"]
    assert (steady["leakage"] + sum(shares)) / 3 == pytest.approx(by_leakage / by_all, abs=0.15)


def test_the_steady_budget_leaves_out_what_happens_only_once(tmp_path):
    """With no resets, a reset's error comes only at the start."""
    target = measured_chip(LINE, t1=5, heating=0, leakage=0, reset_error=0.1)
    report = verified(target, rounds=1, shots=20_000)
    budgets = report.data["budget"], report.data["memory"]["steady_budget"]
    short, steady = (next(c for c in b["causes"] if c["cause"] == "reset") for b in budgets)
    assert (short["share"] > 0.3, steady["share"] < 0.08) == (True, True)
    assert "steady budget" in str(report)
    assert "Budget of the steady error" in report._repr_html_()


@pytest.mark.slow
def test_runs_that_are_short_against_t1_say_so(monkeypatch):
    monkeypatch.setattr(lengths, "_BUILD_US", 1)
    target = measured_chip(LINE, t1=15, heating=0, leakage=0)
    short, longer = (verified(target, r, shots=2000, budget=False) for r in (3, 44))
    assert "may still be building up" in short.data["verdict"]
    assert "larger `--rounds`" in str(short)
    assert longer.data["memory"]["steady_is_settled"]
    assert "building up" not in longer.data["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(("gate_error", "is_safe"), [(0.05, False), (0.001, True)])
def test_a_narrow_margin_is_named(gate_error, is_safe):
    coupler = {"entangler_error": gate_error}
    target = measured_chip(LINE, t1=12, heating=0, leakage=0, coupler=coupler, reset_ns=50)
    data = verified(target, shots=20_000, budget=False).data
    ratio = data["memory"]["steady_bare_error_per_round"] / data["memory"]["steady_error_per_round"]
    assert (data["memory"]["breaks_even"], ratio > 4) == (True, is_safe)
    assert data["memory"]["margin_is_safe"] == is_safe
    assert ("smaller than what the model leaves out" in data["verdict"]) != is_safe


def test_postselection_has_no_verdict_and_no_crossing(tmp_path):
    code = qc.load_code("surface-2")
    for noise, key in (
        ("depolarising:0.01", "breaks_even"),
        ("gates:0.001", "below_pseudo_threshold"),
    ):
        program = qc.compile(code.memory())
        data = qc.verify(program, noise=noise, postselect=True, shots=20_000, budget=False).data
        assert data["memory"][key] is None
        assert "discards nothing" in data["verdict"]
    noise = ["depolarising:0.01", "depolarising:0.6"]
    document = qc.sweep([code], noise=noise, postselect=True, out=tmp_path, workers=1)
    sides = [
        r["steady_error_per_round"] < r["steady_bare_error_per_round"] for r in document["rows"]
    ]
    assert (sides, document["break_even"]) == ([True, False], [])


def cat_states(size):
    """Half its records are random, and its state is too large for many trajectories."""
    builder = qc.CircuitBuilder([2] * (2 * size - 1))
    for wire in range(0, 2 * size, 2):
        builder.add(gates.fourier(2), wire)
    for number in range(3):
        for side in (-1, 1):
            for wire in range(1, 2 * size - 1, 2):
                builder.add(gates.csum(2), wire + side, wire)
        for wire in range(1, 2 * size - 1, 2):
            builder.measure(wire, f"m{number}_{wire}").reset(wire)
    return qc.compile(builder.build(), measured_chip(nx.path_graph(2 * size - 1), reset_ns=100))


def test_a_default_run_takes_no_engine_that_would_be_slow():
    def engine(size):
        return run.Run(cat_states(size), run.Settings(), ["fidelity"]).engine()

    assert (engine(5), engine(9)) == ("trajectories", "frames")


def test_a_run_that_is_cut_short_says_how_to_ask_for_more(monkeypatch):
    monkeypatch.setitem(run._DEFAULT_US, "trajectories", 1)
    program = qc.compile(BIT_FLIP.cycle(), measured_chip(LINE, reset_ns=100))
    with pytest.warns(qc.Notice, match="stopped after 100, .* 2.5%; `--shots` or `--precision`"):
        qc.verify(program, engine="trajectories", budget=False)
    assert qc.verify(program, engine="trajectories", shots=300).data["fidelity"]["shots"] == 300


def test_long_work_says_how_long_it_has_left_where_there_is_no_terminal(monkeypatch, capsys):
    times = iter([0, 1, 4, 5, 16, 20])
    monkeypatch.delenv("QUDIT_COMPILER_WORKER")
    monkeypatch.setattr(workers, "time", type("Clock", (), {"monotonic": lambda: next(times)}))
    with workers.progress("Sampling", 10) as advance:
        for _ in range(5):
            advance(2)
    assert capsys.readouterr() == (
        "",
        "Sampling: 40% done, about 6 s left\nSampling: 80% done, about 4 s left\n",
    )


@pytest.mark.slow
def test_a_named_value_is_compared_with_a_bare_qudit_that_holds_it():
    """Its data relax to level 0, so its first rounds are far worse than its later ones."""
    target = measured_chip(LINE, t1=12, heating=0, leakage=0, reset_ns=50)
    program = qc.compile(BIT_FLIP.memory(3, basis="z", state=1), target)
    data = qc.verify(program, shots=20_000, budget=False).data
    memory = data["memory"]
    decay = -math.expm1(-memory["round_ns"] / 12_000)
    assert memory["steady_bare_error_per_round"] == pytest.approx(decay)
    assert 4 * memory["steady_interval_95"][1] < decay
    assert memory["early_error_per_round"] > 1.5 * memory["steady_error_per_round"]
    assert f"Its first {memory['steady_rounds'][0]} rounds have more" in data["verdict"]


@pytest.mark.parametrize("t1", [1, 2])
def test_a_value_that_relaxes_into_another_does_not_break_even(t1):
    program = qc.compile(BIT_FLIP.memory(3, basis="z", state=1), measured_chip(LINE, t1=t1))
    memory = qc.verify(program, engine="frames", shots=5000, budget=False).data["memory"]
    assert memory["logical_error"] > 0.5
    assert not memory["breaks_even"]


def test_a_longer_run_that_fails_less_by_chance_still_leaves_an_upper_bound():
    def sampled(rounds, shots, failures):
        counts = SimpleNamespace(classes=np.array([shots - failures, failures]), kept=shots)
        return SimpleNamespace(rounds=rounds, result=SimpleNamespace(counts=counts, shots=shots))

    one_qubit = SimpleNamespace(
        characters=np.array([[1, 1], [1, -1]]),
        weights=np.full(2, 0.5),
        rng=np.random.default_rng(0),
    )
    value, (low, high) = steady._slope(
        sampled(200, 20_000, 60), sampled(600, 20_000, 20), one_qubit
    )
    assert value == low == 0
    assert high == pytest.approx(1.96 * math.sqrt(60 + 20) / 20_000 / 400, rel=0.2)


def test_the_verdict_tells_of_what_the_steady_error_hides():
    """The figures are those of a chip whose data relax to 0 within twenty rounds."""

    def budget(**shares):
        causes = [{"cause": k, "share": v, "infidelity": v / 100} for k, v in shares.items()]
        return {"method": "sensitivity", "causes": causes}

    def said(early_error, steady_idling, steady_error=0.013):
        memory = {
            **dict.fromkeys(("logical_error", "bare_error", "logical_error_per_round"), 0.05),
            **dict.fromkeys(("interval_95", "steady_interval_95"), (0.012, 0.014)),
            "basis": "z",
            "state": None,
            "breaks_even": True,
            "round_ns": 1000,
            "steady_error_per_round": steady_error,
            "steady_bare_error_per_round": 0.0214,
            "early_error_per_round": early_error,
            "steady_rounds": [22, 44],
            "steady_budget": budget(readout=1 - steady_idling, idling=steady_idling),
        }
        data = {"memory": memory, "fidelity": {}, "rests_on": "pulses"}
        return verdict(data | {"budget": budget(readout=0.65, idling=0.35)}, postselected=False)

    assert "a run that short may not beat the bare qudit" in said(0.0219, 0)
    assert "a run that short may not beat" in said(0.027, 0, steady_error=0.019)
    assert "in this run, decay has 35% of the error" in said(0.0219, 0)
    assert not {"short", "decay"} & set(said(0.02, 0.3).split())
