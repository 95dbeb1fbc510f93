import json
import shutil

import pytest

import qudit_compiler as qc
from qudit_compiler.pulse.registry import platform_of
from tests.helpers import PAIR, ROOT, ions, one_gate

STORED = ROOT / "tests" / "data" / "format1"
WITH_GOALS = ROOT / "tests" / "data" / "format1-4a475de"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    circuit = qc.CircuitBuilder([3, 3]).add(qc.gates.csum(3), 0, 1).build()
    qc.compile(circuit, qc.load_target(PAIR)).save(tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize(
    "make",
    [
        lambda: qc.compile(qc.load_code("bit-flip").cycle(2), qc.load_target("transmon-line")),
        lambda: qc.compile(qc.load_code("trit-flip").memory(), ions(5, "ion-light-shift")),
        lambda: qc.compile(qc.load_code("five-qudit:d=4").part("logical-measure")),
    ],
)
def test_a_folder_reads_back_into_the_same_program(tmp_path, make):
    program = make()
    program.save(tmp_path / "a")
    again = qc.load_program(tmp_path / "a")
    again.save(tmp_path / "b")
    assert files(tmp_path / "a") == files(tmp_path / "b")
    options = {
        "engine": "frames",
        "shots": 5000,
        "budget": False,
        "steady": False,
        "noise": None if program.duration_ns else "gates:0.1",
    }
    assert qc.verify(again, **options).data == qc.verify(program, **options).data


@pytest.mark.parametrize("name", ["transmon", "ion"])
def test_a_stored_folder_of_format_1_opens_and_gives_its_true_fidelity(tmp_path, name):
    stored = shutil.copytree(STORED / name, tmp_path / name)
    program, report = qc.load_program(stored), json.loads((stored / "report.json").read_bytes())
    assert (
        program.export("native")["ops"] == json.loads((stored / "native.json").read_bytes())["ops"]
    )
    assert not program.schedule.edited
    fidelity = qc.verify(program, budget=False).fidelity
    if name == "ion":  # its tones ignore their light shifts, and nothing hides its data
        assert fidelity < 0.5 < 0.9 < report["fidelity"]["value"]
        return
    assert 0.9 < fidelity < 1
    # That report took every site to start in level 0, and its program has no reset.
    perfect = qc.load_target(program.target, changes={"every_site.reset_error": 0})
    assert qc.verify(qc.load_program(stored, target=perfect), budget=False).fidelity == (
        pytest.approx(report["fidelity"]["value"], abs=5e-5)
    )


@pytest.mark.parametrize(
    "name",
    [
        "active-memory",
        "cycle",
        "encode",
        "flagged",
        pytest.param("ion-memory", marks=pytest.mark.slow),
        "logical-measure",
        "measured",
        "memory",
        "preparation",
    ],
)
def test_a_folder_with_a_goal_gives_the_figures_that_it_holds(tmp_path, name):
    stored = shutil.copytree(WITH_GOALS / name, tmp_path / name)
    old, native = (json.loads((stored / f"{n}.json").read_bytes()) for n in ("report", "native"))
    qc.load_program(stored).save(again := tmp_path / "again")
    options = {"noise": old["noise"], "postselect": "kept" in old["fidelity"], "budget": False}
    options["shots"] = old["fidelity"]["shots"] or None
    # The copy has its repeated round from the stored folder, so its steady error tests both.
    for program, steady in ((qc.load_program(stored), False), (qc.load_program(again), True)):
        assert program.export("native") == native
        new = qc.verify(program, steady=steady, **options).data
        # The decoder now knows of leakage, which changes its answer to some very rare syndromes.
        rounding = 1e-6 if "decoder" in old["fidelity"] else 1e-9
        figure, error = old["fidelity"], 5 * old["fidelity"]["stderr"] + rounding
        assert new["fidelity"]["value"] == pytest.approx(figure["value"], abs=error)
        assert new["fidelity"].keys() == figure.keys()
        assert new["fidelity"]["kind"] == figure["kind"]
        assert new.get("circuit_distance") == old.get("circuit_distance")
        for key in ("rounds", "basis", "bare_error") if "memory" in old else ():
            assert new["memory"][key] == pytest.approx(old["memory"][key])
        if steady and (interval := old.get("memory", {}).get("steady_interval_95")):
            low, high = new["memory"]["steady_interval_95"]
            assert max(low, interval[0]) <= min(high, interval[1])
            assert new["memory"]["breaks_even"] == old["memory"]["breaks_even"]


def test_a_stored_memory_in_a_basis_gives_the_figures_of_a_new_one(tmp_path, monkeypatch):
    """Its stored fidelity came from a twirl that ignored the levels, and was too high."""
    monkeypatch.setattr("qudit_compiler.simulation.lengths._BUILD_US", 1e6)
    stored = shutil.copytree(WITH_GOALS / "basis-memory", tmp_path / "old")
    old, native = (json.loads((stored / f"{n}.json").read_bytes()) for n in ("report", "native"))
    qc.load_program(stored).save(tmp_path / "again")
    request = qc.load_code("bit-flip").memory(3, basis="z")
    anew = qc.compile(request, qc.load_target(stored / "target.toml"))
    expected = qc.verify(anew, budget=False, steady=False).data["memory"]["states"]
    for program in map(qc.load_program, (stored, tmp_path / "again")):
        assert program.export("native") == native
        new = qc.verify(program, shots=2000, budget=False).data["memory"]
        errors = [
            [each["logical_error"] for each in states] for states in (new["states"], expected)
        ]
        assert errors[0] == pytest.approx(errors[1], rel=0.05)
        assert new["steady_error_per_round"] > 0
        for key in ("rounds", "basis", "bare_error"):
            assert new[key] == pytest.approx(old["memory"][key])


def test_a_stored_memory_repeats_its_round_on_its_sites_where_we_would_now_take_others(tmp_path):
    stored = shutil.copytree(WITH_GOALS / "basis-memory", tmp_path / "old")
    path, better_site = stored / "target.toml", "frequency_ghz = 5.76\nanharmonicity_ghz = -0.27\n"
    better_site += "t1_us = [900, 500]\nt2_us = { 01 = 900, 12 = 400, 02 = 400 }\n"
    better_site += "readout = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\n"
    path.write_text(f"{path.read_text()}\n[[site]]\n{better_site}\n[[coupler]]\nsites = [4, 5]\n")
    anew = qc.compile(qc.load_code("bit-flip").memory(3, basis="z"), path, until="native")
    assert 5 in anew.native.levels
    program = qc.load_program(stored)
    ends = [(each.start, each.end) for each in program.repeatable.circuit.layout]
    assert ends == [(each.start.site, each.end.site) for each in program.native.wires]


def test_a_goal_without_its_unmeasured_wires_gets_them_back(tmp_path):
    stored = shutil.copytree(WITH_GOALS / "measured", tmp_path / "measured")
    edit(stored / "program.json", lambda d: d["goal"].pop("unmeasured"))
    found = qc.verify(qc.load_program(stored), noise="gates:0.01", budget=False).data["fidelity"]
    assert found == pytest.approx(json.loads((stored / "report.json").read_bytes())["fidelity"])


def test_a_stored_sweep_with_a_basis_is_found_again(tmp_path):
    stored = shutil.copytree(WITH_GOALS / "sweep", tmp_path / "sweep")
    rows = json.loads((stored / "sweep.json").read_bytes())["rows"]
    options = {"basis": "z", "rounds": [2], "shots": 5000, "workers": 1}
    with pytest.warns(qc.Notice, match="2 points .* another version"):
        new = qc.sweep(["repetition-3"], noise=["gates:0.01", "gates:0.02"], out=stored, **options)
    assert [r["fidelity"] for r in new["rows"]] == pytest.approx([r["fidelity"] for r in rows])


def test_a_folder_without_its_silent_frames_gets_them_back(tmp_path):
    circuit = qc.CircuitBuilder([3, 3]).add(qc.gates.fourier(3), 0).add(qc.gates.cz(3), 0, 1)
    for name, source in (
        ("unitary", circuit.build()),
        ("measured", circuit.measure(1, "m").build()),
    ):
        program = qc.compile(source, qc.load_target(PAIR))
        program.save(folder := tmp_path / name)
        schedule = program.export("schedule")
        played = {step["frame"] for step in schedule["instructions"] if step["op"] == "play"}
        assert len(played) < len(schedule["frames"])
        steps = [
            step for step in schedule["instructions"] if step.get("frame", "") in {"", *played}
        ]
        energies = {str(s): platform_of(program.target).site(s).energies.tolist() for s in (0, 1)}
        schedule |= {"instructions": steps, "level_energies_ghz": energies}
        del schedule["checksum"]
        schedule["frames"] = {name: schedule["frames"][name] for name in played}
        (folder / "schedule.json").write_text(json.dumps(schedule))
        found, expected = (qc.verify(p, budget=False) for p in (qc.load_program(folder), program))
        assert found.data["fidelity"] == pytest.approx(expected.data["fidelity"])


@pytest.mark.slow
def test_a_stored_sweep_of_format_1_opens_and_its_points_stay_but_are_not_reused(tmp_path):
    stored = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    rows, points = (
        json.loads((stored / "sweep.json").read_bytes())["rows"],
        files(stored / "points"),
    )
    with pytest.warns(qc.Notice, match="2 points .* another version"):
        result = qc.sweep(
            ["bit-flip"], [STORED / "transmon" / "target.toml"], scales=[0.5, 1], out=stored
        )
    assert points.items() < files(stored / "points").items()
    for new, old in zip(result["rows"], rows, strict=True):
        assert 0 < abs(new["fidelity"] - old["fidelity"]) < 0.01


def test_old_pulses_on_a_drifted_device(folder):
    before = qc.verify(qc.load_program(folder))
    drifted = qc.load_target(PAIR, changes={"site.0.frequency_ghz": 5.4005})
    after = qc.verify(program := qc.load_program(folder, target=drifted))
    assert 1 - after.fidelity > 5 * (1 - before.fidelity)
    assert after.data["budget"]["causes"][0]["cause"] in ("drift", "coherent")
    assert 1 - after.fidelity == pytest.approx(
        1 - qc.verify(program, engine="direct").fidelity, rel=0.02
    )
    for changes, cause in (
        ({"dt_ns": 1}, "samples last 0.5 ns"),
        ({"coupler.0.broken": True}, "working site"),
    ):
        with pytest.raises(qc.InputError, match=cause):
            qc.load_program(folder, target=qc.load_target(PAIR, changes=changes))


@pytest.mark.slow
def test_drift_is_neither_twirled_away_nor_blamed_on_something_else(tmp_path):
    target = qc.load_target("transmon-line")
    qc.compile(qc.load_code("trit-flip").cycle(3), target, decoupling="none").save(tmp_path)
    today = qc.load_target(
        target, changes={"site.2.frequency_ghz": target.sites[2].frequency_ghz + 1e-4}
    )
    program = qc.load_program(tmp_path, target=today)
    report = qc.verify(program, shots=300)
    assert report.data["fidelity"]["engine"] != "frames"
    assert report.data["budget"]["causes"][0]["cause"] == "drift"
    assert report.data["budget"]["sites"][0]["sites"] == [2]
    with pytest.warns(qc.Notice, match="may be far off"):
        qc.verify(program, engine="frames", shots=1000, budget=False)


def edit(path, change):
    document = json.loads(path.read_bytes())
    change(document)
    path.write_text(json.dumps(document))


def test_the_fidelity_comes_from_the_samples_in_the_file(folder):
    edit(
        folder / "schedule.json",
        lambda d: d["waveforms"]["w0"].update(re=[v / 2 for v in d["waveforms"]["w0"]["re"]]),
    )
    with pytest.warns(qc.Notice, match="edited"):
        assert qc.verify(qc.load_program(folder)).fidelity < 0.95


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("native.json", lambda d: d.update(version=2), "version 2 is not one"),
        ("native.json", lambda d: d["ops"][0].pop("theta"), "damaged: 'theta' is missing"),
        ("native.json", lambda d: d["ops"][0].update(theta=0.1), "native.json was changed"),
        ("native.json", lambda d: d["ops"][0].update(theta=float("nan")), "NaN"),
        ("schedule.json", lambda d: d["instructions"][0].update(start=-1), "0: its start must be"),
        ("schedule.json", lambda d: d["instructions"][1].update(start=0.5), "1: .*whole number"),
        ("schedule.json", lambda d: d["instructions"][0].update(frame="q"), "unknown frame 'q'"),
        ("schedule.json", lambda d: d["instructions"][0].update(op="set"), "unknown op 'set'"),
        ("schedule.json", lambda d: d["instructions"][0].pop("start"), "'start' is missing"),
        ("schedule.json", lambda d: d["frames"]["q0_01"].update(sites=[7]), "program's sites"),
        ("schedule.json", lambda d: d["frames"]["q0_01"].update(port="red"), "unknown port"),
        ("schedule.json", lambda d: d["frames"].update({"a;b": d["frames"]["q0_01"]}), "its name"),
        ("schedule.json", lambda d: d["waveforms"]["w0"]["re"].pop(), "'w0': .* one shape"),
        ("program.json", lambda d: d.update(block_order=[99]), "damaged"),
    ],
)
def test_a_damaged_folder_is_refused(folder, name, change, cause):
    edit(folder / name, change)
    with pytest.raises(qc.InputError, match=cause):
        qc.load_program(folder)


def test_a_new_program_takes_the_old_one_s_schedule_and_report_away(folder):
    qc.compile(one_gate(qc.gates.x(3)), qc.load_target(PAIR), until="native").save(folder)
    assert not {"schedule.json", "pulses.qasm"} & set(files(folder))
