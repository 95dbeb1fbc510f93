"""Measured shots give the detection events and the logical error that other tools find."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.formats.shots import entries
from qudit_compiler.shots import analysis
from qudit_compiler.shots.per_round import error_per_round
from tests.helpers import ions
from tests.shots.chips import memory, surface_code, worse

SWEPT = """
    CX sweep[0] 0 sweep[2] 2
    H 4
    CZ sweep[1] 4
    H 4
    CY sweep[0] 4
    MPAD 1
    REPEAT 3 {
        X_ERROR(0.05) 0 2 4
        CX 0 1 2 3 2 1 4 3
        M(0.02) 1 !3
        CX rec[-2] 1
        R 3
        DETECTOR rec[-1]
        DETECTOR rec[-2]
    }
    M 0 2 4
    DETECTOR rec[-3] rec[-2] rec[-5]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


@pytest.mark.filterwarnings("ignore:.*(sweep bits|fixed without noise|wrong order)")
def test_detection_events_are_stim_s_bit_for_bit(cli, monkeypatch):
    monkeypatch.setattr(entries, "_BATCH_ENTRIES", 11_000)  # the two files' batches then differ
    circuit, rng = stim.Circuit(SWEPT), np.random.default_rng(0)
    results, bits = rng.random((4000, 10)) < 0.5, rng.random((4000, 3)) < 0.5
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=results, sweep_bits=bits, separate_observables=True
    )
    decoded = qc.decode(circuit, results, sweep=bits, decoder=lambda _: lambda x: 0 * x[:, :1])
    assert np.array_equal(decoded.detection_events(), events)
    assert np.array_equal(decoded.failed, flips[:, 0])
    Path("c.stim").write_text(SWEPT)
    np.save("shots.npy", results)
    np.save("bits.npy", bits)
    assert cli("decode", "c.stim", "shots.npy", "--sweep", "bits.npy", "--events", "e.b8")[0] == 0
    assert np.array_equal(
        stim.read_shot_data_file(path="e.b8", format="b8", num_detectors=7), events
    )
    for rows, cause in ((3999, "end after 3,999"), (4001, "more than the 4,000")):
        with pytest.raises(qc.InputError, match=cause):
            qc.decode(circuit, results, sweep=np.zeros((rows, 3)))
    with pytest.warns(qc.Notice, match="all are taken as 0"):
        qc.decode(circuit, results[:5])


def test_stim_s_shots_fail_as_with_pymatching_and_as_predicted():
    circuit = surface_code()
    results = circuit.compile_sampler(seed=1).sample(120_000)
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=results, separate_observables=True
    )
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    theirs = (matching.decode_batch(events, enable_correlations=True) != flips).sum()
    data = qc.decode(circuit, results, decoder="matching").data
    assert 0.8 < data["failures"] / theirs < 1.05
    assert data["interval_95"][0] < data["failures"] / 120_000 < data["interval_95"][1]
    assert data["predicted"]["logical_error"] == pytest.approx(data["logical_error"], rel=0.12)
    assert [each["measured"] for each in data["detectors"]] == pytest.approx(events.mean(0))
    assert [each["predicted"] for each in data["detectors"]] == pytest.approx(
        events.mean(0), abs=6e-3
    )
    assert [each["round"] for each in data["detectors"]] == [1] * 4 + [2] * 8 + [3] * 8 + [4] * 4
    assert len(data["checks"]) == 8
    assert (data["parts"], data["warnings"]) == ([], [])
    assert not any(pair["unexplained"] for pair in data["correlations"])


def test_a_folder_takes_the_shots_of_its_export_to_stim(cli):
    (program := memory(rounds=3)).save("run")
    exported = stim.Circuit(str(program.export("stim", noise="gates:0.03")))
    exported.compile_sampler(seed=0).sample_write(80_000, filepath="a.b8", format="b8")
    data = json.loads(
        cli("decode", "run", "a.b8", "--records", "--noise", "gates:0.03", "--json")[1]
    )
    assert data["logical_error"] == pytest.approx(data["predicted"]["logical_error"], rel=0.15)
    assert data["parts"] == []


def test_levels_become_records_by_the_values_of_native_json():
    builder, csum = qc.CircuitBuilder([3] * 3).add(qc.gates.x(3, 2), 0), qc.gates.csum(3)
    builder.add(csum, 0, 1).add(csum.inverse(), 1, 2).measure(0, "a").measure(1, "b").measure(
        2, "c"
    )
    builder.detector({"a": 1, "b": -1}).detector({"b": 1, "c": 1}).observable({"a": 1})
    program = qc.compile(builder.build(), ions(3), until="native")
    levels, records = (
        qc.sample(program, 200, noise="gates:0.05", records=r) for r in (False, True)
    )
    values = {op["key"]: op["values"] for op in program.export("native")["ops"] if "key" in op}
    assert any(not np.array_equal(levels[key], records[key]) for key in values)
    for key in values:
        assert np.array_equal(np.take(values[key], levels[key]), records[key])
    first = qc.decode(program, levels, noise="gates:0.05")
    second = qc.decode(program, records, noise="gates:0.05", records=True)
    assert np.array_equal(first.observables, second.observables)
    assert np.array_equal(first.failed, first.observables[:, 0] != 2)
    assert 0 < first.data["failures"] < 60


def test_a_reported_leak_is_a_herald():
    program = memory(heralds=True, rounds=6, state=0)
    shots = qc.sample(program, 30_000, seed=1)
    told, untold = (qc.decode(program, shots, heralds=each).data for each in (True, False))
    assert told["leaked_share"] == np.mean(np.array([*shots.values()]) == 2) > 0.003
    assert told["predicted"]["leaked_share"] == pytest.approx(told["leaked_share"], rel=0.1)
    assert told["failures"] < 0.6 * untold["failures"]
    with pytest.warns(qc.Notice, match="report a leaked level. The decoder is not told"):
        qc.decode(program, {key: each[:500] for key, each in shots.items()}, noise="gates:0.01")
    with pytest.raises(qc.InputError, match="shot 1, column 'm0': 4 is impossible; a level"):
        qc.decode(program, shots | {"m0": 4 + 0 * shots["m0"]})


def test_sampled_shots_come_in_no_order():
    fired = qc.decode(memory(), qc.sample(memory(), 4000)).detection_events().any(1)
    assert fired[:2000].mean() == pytest.approx(fired[2000:].mean(), abs=0.06)


def test_shots_that_fail_a_verification_or_a_postselection_do_not_count():
    circuit = qc.CircuitBuilder([2]).add(qc.gates.x(2), 0).measure(0, "a").build()
    program = qc.compile(circuit, encode=qc.load_code("steane"), rounds=0)
    shots = qc.sample(program, 3000, noise="gates:0.02", records=True)
    decoded = qc.decode(program, shots, noise="gates:0.02", records=True)
    assert np.array_equal(decoded.kept, shots["v0"] == 0)
    assert decoded.data["logical_error"] == decoded.failed.sum() / decoded.kept.sum()
    assert "that pass the verification" in decoded.data["verdict"]
    strict = qc.decode(program, shots, noise="gates:0.02", records=True, postselect=True)
    assert np.array_equal(strict.kept, ~strict.detection_events().any(1))


def test_columns_in_the_wrong_order_are_named():
    circuit = surface_code()
    results = circuit.compile_sampler(seed=1).sample(300)
    with pytest.warns(qc.Notice, match="columns are probably in the wrong order"):
        data = qc.decode(circuit, np.roll(results, 3, 1), decoder="matching").data
    assert data["verdict"].startswith("These figures may mislead")
    # A repetition code has no random records, so no detector fires in half of its shots.
    shots = qc.sample(program := memory(state=0), 5000)
    with pytest.warns(qc.Notice, match="wrong order: in that of their names"):
        qc.decode(program, np.transpose([shots[key] for key in sorted(shots)]))


def test_the_report_names_the_value_that_the_shots_test():
    for state, tested in ((None, 0), (1, 1)):
        program = memory(state=state)
        text = str(qc.decode(program, qc.sample(program, 100)))
        assert f"They test the logical value {tested} in the z basis." in text


def test_other_doubtful_shots_get_a_warning_and_no_part_is_blamed():
    shots, rng = qc.sample(program := memory(), 5000), np.random.default_rng(0)
    of_site_3 = [key for key in shots if key.startswith("s1")]
    by_round = sorted(shots, key=lambda key: (key[0] == "m", key[::-1]))
    for doubtful, cause in (
        (shots | {key: rng.integers(2, size=5000) for key in of_site_3}, "site 3 fire as if at"),
        (shots | {key: 0 * shots[key] for key in of_site_3}, "site 3 never fire"),
        (qc.sample(memory(state=0), 5000), "another logical state"),
        (np.transpose([shots[key] for key in by_round]), "in that of the rounds"),
    ):
        with pytest.warns(qc.Notice, match=cause):
            assert qc.decode(program, doubtful).data["parts"] is None


def test_shots_that_change_between_two_readings_are_refused():
    decoded = qc.decode(memory(), shots := qc.sample(memory(), 50))
    assert decoded.data["parts"] is None  # they are too few
    shots["m0"][0] ^= 1
    with pytest.raises(qc.InputError, match="have changed since"):
        decoded.detection_events()


def test_only_runs_of_one_memory_give_an_error_per_round():
    def decoded(program, **options):
        return qc.decode(program, qc.sample(program, 150), **options)

    first = decoded(memory(rounds=2))
    with pytest.raises(qc.InputError, match="runs of one memory"):
        qc.fit_rounds([first, decoded(memory(), postselect=True)])
    with pytest.warns(qc.Notice, match="different logical values"):
        qc.fit_rounds([first, decoded(memory(state=0))])
    second = decoded(memory())
    for key, plural in (("basis", "bases"), ("target", "targets")):
        with pytest.warns(qc.Notice, match=f"different {plural}"):
            qc.fit_rounds([first, replace(second, data=second.data | {key: "x"})])
    with pytest.raises(qc.InputError, match="the runs must be a list"):
        qc.fit_rounds(first)


def test_a_logical_measurement_of_an_unknown_input_has_only_its_detectors():
    program = qc.compile(qc.load_code("bit-flip").part("logical-measure"))
    with pytest.warns(qc.Notice, match="no observable"):
        decoded = qc.decode(program, qc.sample(program, 300, noise="gates:0.1"), noise="gates:0.1")
    assert decoded.data["detection_fraction"] == pytest.approx(2 * 0.1 * 0.9, rel=0.3)


def test_with_no_model_nothing_is_predicted():
    results = surface_code().compile_sampler(seed=1).sample(2000)
    with pytest.warns(qc.Notice, match="nothing is predicted"):
        decoded = qc.decode(surface_code(p=0), results, decoder="matching")
    assert decoded.data["predicted"] is decoded.data["detectors"][0]["predicted"] is None
    assert 0 < decoded.data["logical_error"] < 0.05
    assert "predicted" not in decoded.data["verdict"]
    assert "Pair correlations" in decoded._repr_html_()


def test_a_program_with_no_observable_has_only_its_detectors():
    program = qc.compile(qc.load_code("bit-flip").memory(3))
    with pytest.warns(qc.Notice, match="no observable"):
        decoded = qc.decode(program, qc.sample(program, 9000, noise="shift:0.1"), noise="shift:0.1")
    assert decoded.data["failures"] is None
    assert decoded.data["detection_fraction"] == pytest.approx(2 * 0.1 * 0.9, rel=0.05)
    assert "logical error" not in str(decoded) + decoded._repr_html_()


def misread(flips):
    """Return a repetition code of one round, whose three readouts flip with these chances."""
    readouts = "\n".join(f"M({p}) {qubit}" for qubit, p in enumerate(flips))
    detectors = "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    return stim.Circuit(f"{readouts}\n{detectors}")


def test_a_fit_learns_what_the_model_has_wrong():
    """With the true rates, the one good readout outweighs the two bad ones."""
    results = misread([0.2, 0.2, 0.02]).compile_sampler(seed=0).sample(80_000)
    plain, fitted = (qc.decode(misread([0.05] * 3), results, fit=x).data for x in (False, True))
    assert plain["logical_error"] == pytest.approx(0.04 + 2 * 0.2 * 0.8 * 0.02, rel=0.1)
    assert fitted["logical_error"] == pytest.approx(0.02, rel=0.15)
    assert fitted["predicted"] == plain["predicted"]


def test_no_shot_is_decoded_with_rates_that_were_fitted_to_it(monkeypatch):
    """The even and the odd shots have opposite rates, so each gets the wrong decoder."""
    monkeypatch.setattr(entries, "_MOST_BATCH_SHOTS", 1001)
    results = np.empty((20_000, 3), bool)
    for first, flips in enumerate(([0.2, 0.2, 0.02], [0.02, 0.2, 0.2])):
        results[first::2] = misread(flips).compile_sampler(seed=first).sample(10_000)
    failed = qc.decode(misread([0.05] * 3), results, fit=True).failed
    assert [failed[::2].mean(), failed[1::2].mean()] == pytest.approx([0.2, 0.2], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "heralds"), [("trit-flip", False), ("bit-flip", True)])
def test_a_fit_serves_qutrits_and_heralds(tmp_path, name, heralds):
    (program := memory(name, heralds=heralds)).save(tmp_path)
    target = worse(worse(program.target, "idling", 0), "idling", 2)
    shots = qc.sample(qc.load_program(tmp_path, target=target), 20_000)
    plain, fitted = (qc.decode(program, shots, fit=x).data["failures"] for x in (False, True))
    assert fitted < 0.9 * plain


@pytest.mark.parametrize("classes", [2, 3])
def test_the_error_per_round_of_a_known_decay(classes):
    mixed, rounds = 1 - 1 / classes, [2, 5, 11, 400]
    errors = [mixed * (1 - 0.9 * (1 - 0.03 / mixed) ** r) for r in rounds]
    runs = [{"logical_error": e, "interval_95": [e - 0.002, e + 0.002]} for e in errors]
    fit = error_per_round(rounds, runs, classes)
    assert (fit["error_per_round"], fit["amplitude"]) == pytest.approx((0.03, 0.9))
    assert fit["rounds"] == [2, 5, 11]
    assert 0.029 < fit["interval_95"][0] < 0.03 < fit["interval_95"][1] < 0.031
    assert error_per_round(rounds[2:], runs[2:], classes) is None


def test_runs_of_several_lengths_give_the_error_per_round(cli):
    words = []
    for rounds in (6, 2, 10):
        circuit = stim.Circuit.generated(
            "repetition_code:memory",
            distance=3,
            rounds=rounds,
            before_round_data_depolarization=0.15,
        )
        circuit.to_file(f"{rounds}.stim")
        circuit.compile_sampler(seed=0).sample_write(60_000, filepath=f"{rounds}.01", format="01")
        words += [f"{rounds}.stim", f"{rounds}.01"]
    data = json.loads(cli("decode", *words, "--out", "report", "--json")[1])
    majority = 3 * 0.1**2 * 0.9 + 0.1**3
    for key in ("per_round", "predicted_per_round"):
        assert data[key]["error_per_round"] == pytest.approx(majority, rel=0.08)
    assert [run["rounds"] for run in data["runs"]] == [2, 6, 10]
    assert data == json.loads(Path("report/report.json").read_bytes())
    assert "Logical error against the rounds" in Path("report/report.html").read_text("utf-8")
    assert "two or more different numbers" in cli("decode", *words[:2], *words[:2])[2]


def test_a_fork_changes_no_figure(monkeypatch):
    shots = qc.sample(memory(), 1000)
    alone = qc.decode(memory(), shots, fit=True).data
    monkeypatch.delenv("QUDIT_COMPILER_WORKER")
    monkeypatch.setattr("threading.active_count", lambda: 1)
    monkeypatch.setattr(analysis.Run, "can_fork", True)
    assert qc.decode(memory(), shots, fit=True).data == alone


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decode", "run"], "needs its file of shots"),
        (["decode", "bit-flip", "a.csv"], "neither an output folder nor a circuit file"),
        (["decode", "run", "a.csv", "--out", "run"], "give the report on the shots a folder"),
        (["decode", "run", "a.csv", "--sweep", "a.csv"], "this circuit has none"),
        (["decode", "run", "a.csv", "--events", "e.txt"], "must end in one of"),
        (["sample", "run", "--shots", 0, "--out", "b.csv"], "at least 1"),
        (["sample", "run", "--shots", 9, "--out", "b.csv", "--engine", "exact"], "gives no shots"),
    ],
)
def test_refusals(cli, words, cause):
    memory(rounds=2).save("run")
    Path("a.csv").write_text("")
    status, _, errors = cli(*words)
    assert status == 2
    assert cause in errors
    assert Path("run/native.json").exists()
    assert not Path("b.csv").exists()
