"""Leakage, its heralds and its removal, against closed forms and between the engines."""

import json

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.api import leakage
from qudit_compiler.simulation.engines.leak_analysis import LeakAnalysis
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.errors import held_notices
from tests.helpers import REMOVAL, grid, leaky_chip, measured_chip, transmons

BITS, PAIR = qc.load_code("bit-flip"), qc.load_code("repetition-2")
PERFECT = {"t1": 1e9, "readout": np.eye(3).tolist(), "reset_error": 0}


def records_of(program, engine, shots=40_000):
    """Return each record's chances of 0 and 1, and of the same with a report of leakage."""
    run = Run(program, Settings(engine=engine), ["recovered"])
    batches = list(run.outcomes(engine, shots, np.random.default_rng(0)))
    total = sum(batch.weights.sum() for batch in batches)
    return {
        key: sum(np.bincount(each.records[row], each.weights, 4) for each in batches) / total
        for key, row in run.experiment.row_of.items()
    }


@pytest.mark.parametrize("engine", ["exact", "frames", "trajectories"])
def test_the_unit_returns_its_share_of_the_leaks_to_the_top_level(engine):
    """Each data qubit has one entangler in a round, and starts in 0."""
    unit = {"leakage_removal_ns": 100, "leakage_removal_efficiency": 0.7}
    target = leaky_chip(nx.path_graph(3), 1 - 0.8**2, **PERFECT, **unit)
    request = PAIR.memory(2, basis="z", state=0)
    program = qc.compile(request, target, resets="always", leakage_removal="unit")
    leaked = (0.06 + 0.94 * 0.2) * 0.3
    expected = [0.8**2, 1 - 0.8**2 - leaked, 0, leaked]
    assert records_of(program, engine, 8000)["m0"] == pytest.approx(expected, abs=0.016)


def test_the_unit_acts_at_its_end():
    """The data heat out of level 1 while it runs, and a perfect unit still leaves none leaked."""
    site = PERFECT | {"heating": 0.5, "leakage_removal_ns": 2000}
    target = leaky_chip(nx.path_graph(3), 0, **site)
    request = PAIR.memory(1, basis="z", state=1)
    program = qc.compile(request, target, resets="always", leakage_removal="unit")
    assert records_of(program, "exact")["m0"][2:].sum() < 0.02


@pytest.mark.parametrize("stated", [None, 0.09])
def test_the_unit_has_its_measured_error_with_decay_included(stated):
    """A depolarising error e flips a qubit with the chance 2 e / 3."""
    unit = {"leakage_removal_ns": 500, "leakage_removal_error": stated}
    site = PERFECT | {"t1_us": [1e9], "t2_us": {"01": 1000 if stated else 10}}
    target = leaky_chip(nx.path_graph(3), 0, **site, **unit)
    request = PAIR.memory(1, basis="z", state=0)
    program = qc.compile(request, target, resets="always", leakage_removal="unit")
    flipped = records_of(program, "exact")["m0"][1]
    assert flipped == pytest.approx(2 * (0.09 - 0.5 / 2000) / 3 if stated else 0, abs=1e-4)


@pytest.mark.parametrize("removal", ["none", "unit", "swap"])
def test_frames_agree_with_the_exact_engine_on_heralds_and_removal(removal):
    target = leaky_chip(nx.path_graph(3), 0.05, t1=20, heating=0.02, **REMOVAL)
    request = PAIR.memory(3, basis="z", state=1)
    program = qc.compile(request, target, resets="always", leakage_removal=removal)
    exact, frames = (records_of(program, engine) for engine in ("exact", "frames"))
    assert exact["s0_2"][2:].sum() > 0.03
    assert all(len(chances) == 4 for chances in exact.values())
    for key, chances in exact.items():
        assert frames[key] == pytest.approx(chances, abs=0.012)


def test_heralds_do_not_make_the_exact_engine_seem_quick():
    target = leaky_chip(nx.path_graph(5))
    request = BITS.memory(40, basis="z", state=0)
    program = qc.compile(request, target, resets="always", leakage_removal="none")
    assert Run(program, Settings(), ["recovered"]).engine() == "frames"


def analysis_of(**site):
    target = leaky_chip(nx.path_graph(3), **site)
    request = PAIR.memory(1, basis="z", state=0)
    program = qc.compile(request, target, resets="always", leakage_removal="none")
    run = Run(program, Settings(), ["recovered"])
    return LeakAnalysis(run.simulation.pauli_circuit), run


def test_a_herald_tells_how_likely_the_leak_was_before_each_gate():
    """The ancilla has two entanglers, and may leak after each. A level in use is misread too."""
    readout = [[0.98, 0, 0.02], [0, 0.96, 0.04], [0, 0.1, 0.9]]
    analysis, run = analysis_of(**PERFECT | {"readout": readout}, leakage=1 - 0.99**2)
    heralds = analysis.heralds(run.first_test.detectors + run.first_test.observables)
    ancilla = analysis.rows.index(run.experiment.row_of["s0"])
    leaked = np.array([0.01, 1 - 0.99**2])
    firing = 0.9 * leaked[1] + 0.03 * (1 - leaked[1])
    chances = np.unique(heralds.chances[[ancilla]].data.round(9))
    assert chances == pytest.approx(0.9 * leaked / firing, rel=1e-3)


def test_a_leak_lasts_past_its_herald_unless_it_is_removed():
    """The ancilla is never reset, and has two entanglers and a readout in each of two rounds."""
    unit = {"leakage_removal_ns": 100, "leakage_removal_efficiency": 0.75}
    readout = [[1, 0, 0], [0, 1, 0], [0, 0.2, 0.8]]
    target = leaky_chip(nx.path_graph(3), 1 - 0.99**2, **PERFECT | {"readout": readout}, **unit)
    request = PAIR.memory(2, basis="z", state=0)
    run = Run(qc.compile(request, target, resets="never", leakage_removal="unit"), Settings(), [])
    analysis = LeakAnalysis(run.simulation.pauli_circuit)
    heralds = analysis.heralds([[(0, 1)]])
    told = heralds.chances[[analysis.rows.index(run.experiment.row_of["s0_1"])]].data[::2]
    assert sorted(told) == pytest.approx([0.25, 0.25, 0.01 / 0.0199, 1, 1], rel=1e-3)
    ancilla = [op for op in analysis.circuit.ops if op.wires == (1,) and hasattr(op, "cause")]
    untold = [4 / 3 * (1 - op.probabilities[0, 0]) for op in ancilla if op.cause == "leakage"]
    assert [each for each in untold if each > 1e-6][:2] == pytest.approx([0.002, 0.004], rel=0.03)


def test_heralds_that_are_nearly_always_misreadings_are_ignored():
    assert len(analysis_of(leakage=0.01)[0].rows) == 3
    assert analysis_of(leakage=1e-5)[0].rows == []


@pytest.fixture(scope="module")
def leaky_memory():
    target = leaky_chip(nx.path_graph(5), 0.04)
    return qc.compile(BITS.memory(3, basis="z"), target, resets="always", leakage_removal="swap")


def test_heralds_lower_the_error_and_change_no_detector(leaky_memory):
    told, blind = (
        qc.verify(leaky_memory, shots=20_000, budget=False, steady=False, heralds=heralds).data
        for heralds in (True, False)
    )
    assert 1 - told["fidelity"]["value"] < 0.87 * (1 - blind["fidelity"]["value"])
    assert told["detectors"] == pytest.approx(blind["detectors"], abs=0.03)
    assert "herald" in told["fidelity"]["decoder"]
    assert "herald" not in blind["fidelity"]["decoder"]
    assert "--no-heralds" in blind["command"]


def test_a_decoder_that_cannot_use_heralds_says_so(leaky_memory):
    with pytest.warns(qc.Notice, match="does not use the readout's reports of leakage"):
        qc.verify(leaky_memory, shots=300, budget=False, steady=False, decoder="matching")


def test_the_report_s_records_are_values():
    target = leaky_chip(nx.path_graph(5), 0.2)
    program = qc.compile(BITS.memory(basis="z"), target, resets="always", leakage_removal="none")
    report = qc.verify(program, budget=False, steady=False)
    assert {v for each in report.data["records"]["likeliest"] for v in each["values"]} == {0, 1}


def test_a_decoder_of_real_records_takes_the_heralds():
    """Two data qubits that have leaked do not outvote the third."""
    target = leaky_chip(nx.path_graph(5), 0.04, **PERFECT | {"t1": 1000})
    program = qc.compile(BITS.memory(basis="z"), target, resets="always", leakage_removal="none")
    decoder, records = qc.Decoder(program), {"s0": 0, "s1": 0, "m0": 1, "m1": 1, "m2": 0}
    assert decoder.decode(records) == [1]
    assert decoder.decode(records, leaked=["m0", "m1"]) == [0]
    with pytest.raises(qc.InputError, match="no record 'm9'"):
        decoder.decode(records, leaked=["m9"])


def test_auto_resets_where_only_leakage_makes_that_pay(monkeypatch):
    monkeypatch.setattr("qudit_compiler.simulation.trial._BUILD_US", 4e5)

    def resets(heating):
        fields = leaky_chip(nx.path_graph(5), 0, reset_ns=400).fields()
        for ancilla in (1, 3):
            fields["site"][ancilla]["leakage_per_us"] = heating
        return qc.compile(BITS.memory(3, basis="z"), fields, leakage_removal="none").counts[
            "resets"
        ]

    assert (resets(0), resets(0.2)) == (0, 4)


def test_where_it_cannot_try_auto_takes_the_unit_if_every_site_has_one(monkeypatch):
    with_unit = transmons(5, **{"every_site.leakage_removal_ns": 100})
    assert "'unit'" in qc.compile(BITS.memory(2), with_unit, until="native").method
    fields = transmons(5).fields()
    fields["site"][4]["leakage_removal_ns"] = 100
    assert "removal" not in qc.compile(PAIR.memory(2), fields, until="native").method
    monkeypatch.setattr(leakage, "_MOST_ENTANGLERS", 3)
    monkeypatch.setattr(leakage, "_KIND", "leakage of large codes")
    assert "'unit'" in qc.compile(BITS.memory(2), leaky_chip(nx.path_graph(5), **REMOVAL)).method
    with pytest.warns(qc.Notice, match="too large to try"):
        assert "removal" not in qc.compile(BITS.memory(2), leaky_chip(nx.path_graph(5))).method


def test_each_code_has_its_own_trial_and_flags_rule_out_swaps(monkeypatch):
    """This trial likes swaps for the bit-flip code alone."""

    def error(memory):
        return 1 - 0.5 * ("swap" in memory.method and memory.code.n == 3), 0

    monkeypatch.setattr(leakage, "trial_error", error)
    monkeypatch.setattr(leakage, "_KIND", "leakage with a false trial")
    target = leaky_chip(nx.complete_graph(7))
    with held_notices():
        requests = BITS.memory(3), PAIR.memory(3), BITS.memory(3, flags=True)
        swaps = ["swap" in qc.compile(request, target).method for request in requests]
    assert swaps == [True, False, False]


@pytest.mark.slow
def test_a_sweep_keeps_apart_the_points_of_each_option(tmp_path):
    target = leaky_chip(nx.path_graph(3), **REMOVAL)
    usual = {"part": "correct", "out": tmp_path, "workers": 1, "shots": 100}
    changes = {}, {"resets": "never"}, {"leakage_removal": "unit"}, {"heralds": False}
    rows = [qc.sweep([PAIR], [target], **usual, **each)["rows"][0] for each in changes]
    assert len(list((tmp_path / "points").iterdir())) == 4
    assert ["'unit'" in row["method"] for row in rows] == [False, False, True, False]


def test_a_sweep_says_when_a_family_has_several_decoders(tmp_path, monkeypatch):
    monkeypatch.setattr("qudit_compiler.decoding.decoders._WIDEST_SPAN", 6)
    monkeypatch.setattr("qudit_compiler.simulation.lengths._BUILD_US", 1e5)
    monkeypatch.setattr(
        "qudit_compiler.api.sweeping.run_locally",
        lambda run, jobs, _: ((key, run(job)) for key, job in jobs.items()),
    )
    target = measured_chip(nx.path_graph(13), heating=0, leakage=0)
    with pytest.warns(qc.Notice, match="different decoders .correlated matching; pruned trellis"):
        qc.sweep(["repetition-3", "repetition-7"], [target], basis="z", shots=300, out=tmp_path)


def test_plain_noise_gets_no_leakage_removal(cli, tmp_path):
    path = tmp_path / "chip"
    qc.compile(BITS.encode(), leaky_chip(nx.path_graph(5), **REMOVAL)).save(path)
    words = ["--target", path / "target.toml", "--noise", "gates:0.01", "--no-steady", "--json"]
    for flags, count in (([], None), (["--leakage-removal", "unit", "--resets", "never"], 5)):
        _, output, _ = cli("verify", "bit-flip", "--part", "memory", *words, *flags)
        assert json.loads(output)["counts"].get("leakage_removals") == count


def steady(request, target, **options):
    with held_notices():
        program = qc.compile(request, target, **options)
        report = qc.verify(program, budget=False, shots=3000)
    return report.data["memory"]["steady_error_per_round"], program.method


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "rate", "best"),
    [
        (REMOVAL, 0.005, "'unit'"),
        ({}, 0.005, "'swap'"),
        (REMOVAL | {"leakage_removal_error": 0.05}, 1e-5, ""),
    ],
)
def test_auto_takes_the_removal_with_the_least_steady_error(site, rate, best):
    request, target = BITS.memory(2, basis="z"), leaky_chip(nx.path_graph(7), rate, **site)
    error, method = steady(request, target)
    assert method.partition("leakage removal ")[2] == best
    if best:
        assert error < 0.5 * steady(request, target, resets="always", leakage_removal="none")[0]


@pytest.mark.slow
def test_with_removal_the_surface_code_s_error_falls_faster_than_the_noise():
    def error(scale):
        target = leaky_chip(grid(5, 5), 0.002, **REMOVAL).with_noise(scale)
        request = qc.load_code("surface-3").memory(6, basis="z", state=0)
        program = qc.compile(request, target, resets="always", leakage_removal="unit")
        return 1 - qc.verify(program, shots=60_000, budget=False, steady=False).fidelity

    assert error(1 / 3) < error(1) / 3**1.4


GROUPS = {
    "coherence": {"t1_us", "t2_us", "t2_ramsey_us"},
    "gates": {"rotation_error", "entangler_error", "leakage_removal_error", "idle_zz_khz"},
    "readout": {"readout", "reset_error"},
    "leakage": {"entangler_leakage", "leakage_per_us"},
}


def changed_keys(target, fields):
    tables = ([each, *each["site"], *each.get("coupler", ())] for each in (target.fields(), fields))
    pairs = zip(*tables, strict=True)
    keys = {key for old, new in pairs for key in new if new[key] != old.get(key, 0)}
    return keys - {"site", "coupler"}


def test_each_group_of_noise_scales_its_own_fields():
    more = {"t2_ramsey_us": {"01": 5}, "coupler": {"idle_zz_khz": 3}}
    target = measured_chip(nx.path_graph(2), **REMOVAL, **more, reset_error=0.01)
    assert {g: changed_keys(target, target.with_noise_of(g, 0.5)) for g in GROUPS} == GROUPS


@pytest.mark.parametrize(
    "name", ["transmon-fixed", "transmon-grid", "ion-chain", "ion-light-shift"]
)
def test_the_groups_of_noise_make_up_all_of_it(name):
    target = qc.load_target(name)
    parts = [changed_keys(target, target.with_noise_of(group, 0.5)) for group in GROUPS]
    whole = changed_keys(target, target.with_noise(0.5))
    assert set().union(*parts) == whole
    assert sum(map(len, parts)) == len(whole)


def test_a_sweep_scales_one_group(tmp_path):
    """The only noise is that of the readout, and one round of two qubits fails if it does."""
    target = leaky_chip(
        nx.path_graph(3), 0, t1=1e9, readout=[[0.9, 0.1], [0.1, 0.9]], reset_error=0
    )
    options = {"part": "logical-measure", "scales": [0.5, 1], "out": tmp_path, "workers": 1}
    result = qc.sweep([PAIR], [target], scale_of="readout", **options)
    assert result["scale_of"] == "readout"
    assert [1 - row["fidelity"] for row in result["rows"]] == pytest.approx([0.05, 0.1], abs=1e-5)
    with pytest.warns(qc.Notice, match="no figures of the group 'leakage'"):
        result = qc.sweep([PAIR], [target], scale_of="leakage", **options)
    assert [1 - row["fidelity"] for row in result["rows"]] == pytest.approx([0.1, 0.1], abs=1e-5)
    with pytest.raises(qc.InputError, match="did you mean 'gates'"):
        qc.sweep([PAIR], [target], scale_of="gate", **options)
