"""Memory experiments as they are run and quoted: bases, postselection and the steady error."""

import json

import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import do
from qudit_compiler.codes.stabilizer import make_code
from tests.helpers import stim_error, toric_code


def figures(program, noise=None, **options):
    return qc.verify(program, noise=noise, budget=False, **options).data["memory"]


def disguised(name, seed):
    """Behind a random Clifford on each qudit, with the logical operators that we find ourselves."""
    code, rng = qc.load_code(name)._code, np.random.default_rng(seed)
    gates = [make(code.d) for make in (qc.gates.fourier, qc.gates.s, qc.gates.x)]
    ops = [do(gates[k], wire) for wire in range(code.n) for k in rng.integers(3, size=8)]
    return qc.Code(name, make_code(conjugate(code.checks, ops)))


@pytest.mark.parametrize("basis", ["x", "z"])
@pytest.mark.parametrize("name", ["surface-3", "surface-3:d=3", "surface-3:d=4", "seven-qudit:d=5"])
def test_a_basis_works_behind_any_local_cliffords(name, basis):
    for code in (qc.load_code(name), disguised(name, 1)):
        program = qc.compile(code.memory(2, basis=basis))
        ops = program.export("native")["ops"]
        assert not any(wire["input"] for wire in program.export("native")["wires"])
        assert program.counts["entanglers"] == 2 * code._code.checks.support.sum()
        assert sum(op["op"] == "measure" for op in ops) == 2 * (code.n - 1) + code.n
        kept = figures(program, "gates:0", postselect=True, steady=False, shots=200)
        assert (kept["kept"], kept["logical_error"]) == (1, 0)
        assert qc.check_faults(program, postselect=True).failing == ()


def test_each_basis_sees_its_own_errors_and_mixed_generators_serve_too():
    for code in (qc.load_code("bit-flip"), qc.load_code(["XXI", "IXX"], dimension=2)):
        checked, other = ("z", "shift"), ("x", "phase")
        if code.name != "bit-flip":
            checked, other = other, checked
        for (basis, kind), error, bare in ((checked, 0.028, 0.1), (other, (1 - 0.8**3) / 2, 0.1)):
            own = figures(qc.compile(code.memory(basis=basis)), f"{kind}:0.1")
            assert own["steady_error_per_round"] == pytest.approx(error)
            assert own["steady_bare_error_per_round"] == pytest.approx(bare)
    mixed = qc.load_code(["XXXX", "YYYY"], dimension=2)
    assert qc.check_faults(qc.compile(mixed.memory(basis="z")), postselect=True).tried > 100
    own = figures(qc.compile(mixed.memory(basis="z")), "shift:0.1", postselect=True)
    assert own["kept"] == pytest.approx((1 + 0.8**4) / 2)


@pytest.mark.parametrize(
    ("name", "part", "options", "words"),
    [
        ("five-qudit:d=4", "memory", {"basis": "z"}, "prime dimension"),
        ("steane", "cycle", {"basis": "z"}, "applies to the part 'memory'"),
        ("steane", "memory", {"basis": "y"}, "unknown basis"),
        ("steane", "memory", {"basis": "x", "recovery": "active"}, "needs the recovery 'frame'"),
    ],
)
def test_a_basis_that_has_no_meaning_is_refused(name, part, options, words):
    with pytest.raises(qc.InputError, match=words):
        qc.compile(qc.load_code(name).part(part, **options))


def test_in_a_basis_nothing_is_ideal():
    """Each qubit of a round of ZZ checks is prepared, and read, with the error p."""
    lines = qc.compile(qc.load_code("bit-flip").memory(basis="z")).export("stim", noise="gates:0.1")
    assert (lines.count("X_ERROR(0.1)"), lines.count("M(0.1)"), lines.count("\nM ")) == (5, 5, 0)


@pytest.mark.parametrize("engine", ["exact", "frames"])
@pytest.mark.parametrize(
    ("rows", "d", "stabilizers", "normaliser"),
    [
        (["XXXX", "ZZZZ"], 2, [1, 0, 0, 0, 3], [1, 0, 18, 24, 21]),
        (["X X X", "Z Z Z"], 3, [1, 0, 0, 8], [1, 0, 24, 56]),
    ],
)
def test_postselection_follows_the_weight_enumerators(rows, d, stabilizers, normaliser, engine):
    code, p = qc.load_code(rows, dimension=d), 0.15
    chances = [(p / (d * d - 1)) ** w * (1 - p) ** (code.n - w) for w in range(code.n + 1)]
    good, kept = np.dot(stabilizers, chances), np.dot(normaliser, chances)
    for request in (code.memory(), code.memory(recovery="active")):
        own = figures(qc.compile(request), f"depolarising:{p}", postselect=True, engine=engine)
        rel = 1e-9 if engine == "exact" else 0.05
        assert own["kept"] == pytest.approx(kept, rel=rel / 5)
        assert own["logical_error"] == pytest.approx(1 - good / kept, rel=rel)
        assert own["breaks_even"] is None


def test_postselection_needs_detectors_and_shots_that_pass_them():
    circuit = qc.CircuitBuilder([2]).add(qc.gates.x(2), 0).build()
    with pytest.raises(qc.InputError, match="no detectors"):
        qc.verify(qc.compile(circuit), noise="gates:0.1", postselect=True)
    with pytest.raises(qc.InputError, match="none was kept"):
        figures(qc.compile(qc.load_code("surface-5").memory(3)), "gates:0.2", postselect=True)


@pytest.mark.parametrize(
    ("name", "basis", "decoder"),
    [
        ("surface-3", "z", "matching"),
        ("surface-3:d=3", None, "union-find"),
        pytest.param("surface-3", "z", "auto", marks=pytest.mark.slow),
        pytest.param("surface-3:d=3", None, "auto", marks=pytest.mark.slow),
    ],
)
def test_the_steady_error_does_not_depend_on_the_rounds(name, basis, decoder):
    code = qc.load_code(name)
    one, twenty = (
        figures(qc.compile(code.memory(r, basis=basis)), "gates:0.003", seed=r, decoder=decoder)
        for r in (1, 20)
    )
    assert one["steady_rounds"] != twenty["steady_rounds"]
    low, high = np.transpose([one["steady_interval_95"], twenty["steady_interval_95"]])
    assert low.max() < high.min()
    assert (high / low < 1.2).all()
    assert one["detection_fraction"] == pytest.approx(twenty["detection_fraction"], rel=0.03)
    assert basis or one["logical_error_per_round"] < 0.6 * one["steady_error_per_round"]


def stim_detection_fraction(five_rounds):
    circuit = stim.Circuit(five_rounds.export("stim"))
    middle = [k for k, (*_, t) in circuit.get_detector_coordinates().items() if 0 < t < 4]
    return circuit.compile_detector_sampler(seed=0).sample(20_000)[:, middle].mean()


@pytest.mark.slow
def test_stim_finds_the_steady_error_and_the_detections_of_a_device():
    # The export has the mean of a readout's errors, so here they are alike on both levels.
    even = {"every_site.readout": [[0.97, 0.03, 0], [0.03, 0.97, 0], [0, 0.03, 0.97]]}
    code, target = qc.load_code("surface-3"), qc.load_target("transmon-grid", changes=even)
    short, long = (qc.compile(code.memory(r), target) for r in (5, 20))
    quick = {"shots": 50_000, "decoder": "matching", "heralds": False}
    own, mixed = figures(short, **quick), 0.75
    before, after = (1 - stim_error(each, None, 200_000) / mixed for each in (short, long))
    theirs = mixed * (1 - (after / before) ** (1 / 15))
    assert own["steady_error_per_round"] == pytest.approx(theirs, rel=0.15)
    # It has the mean of relaxation too, which flips ancillas that rest in level 0.
    assert 0.85 < own["detection_fraction"] / stim_detection_fraction(short) < 0.98
    unrelaxing = qc.load_target(
        target, changes={"every_site.t1_us": [1e6], "every_site.reset_ns": 20}
    )
    program = qc.compile(code.memory(5), unrelaxing)
    fraction = figures(program, steady=False, **quick)["detection_fraction"]
    assert fraction == pytest.approx(stim_detection_fraction(program), rel=0.05)
    assert own["round_ns"] == pytest.approx((long.duration_ns - short.duration_ns) / 15, rel=0.01)


@pytest.mark.slow
def test_a_code_that_wins_in_one_round_need_not_break_even():
    request, target = qc.load_code("surface-3:d=3").memory(), qc.load_target("transmon-grid")
    program = qc.compile(request, target, resets="always", leakage_removal="none")
    own = figures(program, shots=5000, decoder="union-find")
    assert own["logical_error"] < own["bare_error"]
    assert own["steady_error_per_round"] > 2 * own["logical_error"]
    assert not own["breaks_even"]


@pytest.mark.slow
def test_a_folder_has_a_steady_error_unless_it_was_edited(tmp_path):
    program = qc.compile(
        qc.load_code("bit-flip").memory(basis="z"),
        qc.load_target("transmon-line", changes={"every_site.readout_ns": 10_000}),
    )
    program.save(tmp_path)
    assert figures(qc.load_program(tmp_path), shots=2000) == figures(program, shots=2000)
    schedule = json.loads((tmp_path / "schedule.json").read_text())
    del schedule["instructions"][[i["op"] for i in schedule["instructions"]].index("play")]
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="edited"):
        report = qc.verify(qc.load_program(tmp_path), shots=50_000, budget=False, engine="frames")
    assert report.data["memory"]["steady_error_per_round"] is None
    assert report.data["memory"]["breaks_even"] is None
    assert "the folder was edited" in report.data["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
def test_redundant_checks_are_measured_for_the_decoder(tmp_path, d):
    code = toric_code(3, d)
    assert (len(code.describe()["stabilizers"]), len(code.describe()["redundant"])) == (16, 2)
    for basis in (None, "x"):
        qc.compile(code.memory(2, basis=basis)).save(tmp_path / str(basis))
        program = qc.load_program(tmp_path / str(basis))
        assert program.counts["measurements"] == 36 + 18 * bool(basis)
        assert figures(program, "gates:0", postselect=True, shots=100)["kept"] == 1
        assert figures(program, "gates:0.001", shots=2000)["steady_error_per_round"] < 0.01
    assert qc.compile(code.correct(recovery="active")).counts["measurements"] == 16


def test_an_injected_error_is_no_part_of_the_steady_one():
    program = qc.compile(qc.load_code("bit-flip").memory(basis="z", inject="X@1"))
    own = figures(program, "shift:0.05")
    assert own["logical_error"] > 0.09
    assert own["steady_error_per_round"] == pytest.approx(3 * 0.05**2 - 2 * 0.05**3)


def test_nothing_beats_a_bare_qudit_that_has_no_error():
    report = qc.verify(qc.compile(qc.load_code("bit-flip").memory(basis="z")), noise="phase:0.1")
    assert report.data["memory"]["breaks_even"] is None


@pytest.mark.slow
def test_large_coherent_errors_are_not_twirled_in_the_longer_runs(tmp_path):
    line = qc.load_target("transmon-line")
    qc.compile(qc.load_code("bit-flip").memory(), line).save(tmp_path)
    drifted = qc.load_target(line, changes={"every_coupler.idle_zz_khz": 200})
    own = figures(qc.load_program(tmp_path, target=drifted), shots=50)
    assert own["steady_engine"] == "trajectories"
