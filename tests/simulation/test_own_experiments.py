"""Users' circuits with detectors, beside Stim and beside our own memories."""

import json

import networkx as nx
import numpy as np
import pymatching
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.assembly import with_rounds
from tests.helpers import device, device_fields, grid, native, repetition_memory

pytestmark = pytest.mark.filterwarnings(
    "ignore:the circuit's own noise", "ignore:the noise strikes"
)
NOISES = (
    "after_clifford_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
    "before_round_data_depolarization",
)
slow = pytest.mark.slow


def generated(kind, distance, rounds, p=0.005):
    return stim.Circuit.generated(
        kind, distance=distance, rounds=rounds, **dict.fromkeys(NOISES, p)
    )


def faults_of(circuit):
    """The chance of each effect on the detectors and observables, as Stim finds it."""
    model, chances = circuit.detector_error_model(approximate_disjoint_errors=True), {}
    for error in (each for each in model.flattened() if each.type == "error"):
        effect, p = " ".join(map(str, error.targets_copy())), error.args_copy()[0]
        chances[effect] = p + chances.get(effect, 0) * (1 - 2 * p)
    return chances


@pytest.mark.parametrize(
    ("kind", "distance", "rounds"),
    [
        ("repetition_code:memory", 5, 4),
        ("surface_code:rotated_memory_x", 3, 3),
        ("surface_code:unrotated_memory_z", 3, 2),
        ("color_code:memory_xyz", 3, 4),
        pytest.param("surface_code:rotated_memory_z", 5, 5, marks=slow),
        pytest.param("color_code:memory_xyz", 5, 3, marks=slow),
    ],
)
def test_stim_s_generated_circuits_keep_their_detectors_and_distance(kind, distance, rounds):
    theirs = generated(kind, distance, rounds)
    program = qc.compile(theirs)
    ours = stim.Circuit(program.export("stim", noise="file"))
    assert faults_of(ours) == pytest.approx(faults_of(theirs))
    assert ours.get_detector_coordinates() == theirs.get_detector_coordinates()
    places = (c.get_final_qubit_coordinates().values() for c in (ours, theirs))
    assert "repetition" in kind or sorted(next(places)) == sorted(next(places))
    lightest = theirs.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=4,
        dont_explore_edges_increasing_symptom_degree="color" not in kind,
    )
    assert qc.check_faults(program).circuit_distance == len(lightest)
    pairs = [op for op in theirs.flattened() if op.name == "CX"]
    assert program.counts["entanglers"] == sum(len(op.targets_copy()) for op in pairs) // 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "distance", "decoder"),
    [
        ("repetition_code:memory", 5, "auto"),
        ("surface_code:rotated_memory_z", 3, "auto"),
        ("surface_code:rotated_memory_x", 3, "matching"),
        pytest.param("surface_code:rotated_memory_x", 3, "union-find", marks=slow),
        pytest.param("surface_code:rotated_memory_x", 3, "bposd", marks=slow),
        pytest.param("surface_code:rotated_memory_x", 5, "auto", marks=slow),
    ],
)
def test_the_file_s_noise_decodes_as_well_as_with_pymatching(kind, distance, decoder):
    theirs, shots = generated(kind, distance, 4, 0.02 if "repetition" in kind else 0.008), 40_000
    matching = pymatching.Matching(theirs.detector_error_model(decompose_errors=True))
    seen, actual = theirs.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    error = (matching.decode_batch(seen) != actual).mean()
    report = qc.verify(qc.compile(theirs), noise="file", shots=shots, steady=False, decoder=decoder)
    assert 0.6 * error < 1 - report.fidelity < error + 3 * np.sqrt(2 * error / shots)
    middle = [k for k, (*_, t) in theirs.get_detector_coordinates().items() if 0 < t < 3]
    fraction = report.data["memory"]["detection_fraction"]
    assert fraction == pytest.approx(seen[:, middle].mean(), rel=0.03)
    assert "2-qubit noise" in [each["cause"] for each in report.data["budget"]["causes"]]


CHANNELS = """
RX 0
R 1 2 7
PAULI_CHANNEL_1(0.01, 0.02, 0.03) 0 1
Y_ERROR(0.04) 2
CX 0 1
PAULI_CHANNEL_2(0.01,0,0.02,0.03,0,0,0.015,0,0,0.025,0,0,0.035,0,0.005) 0 1 2 5
E(0.1) X0 Z1 X2
ELSE_CORRELATED_ERROR(0.2) Z0 X7
E(0.05) X1
MPAD 1
MPP(0.06) X0*X1 Z0*Z1
CX rec[-1] 7 sweep[2] 2
M(0.07) !2 7
DETECTOR rec[-4] rec[-5]
DETECTOR rec[-2]
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-3]
"""


@pytest.mark.parametrize("engine", ["exact", "frames"])
def test_every_kind_of_noise_and_feedback_means_what_it_does_in_stim(engine, tmp_path):
    theirs, shots = stim.Circuit(CHANNELS), 200_000
    with pytest.warns(qc.Notice, match="fixed without noise|sweep bits"):
        qc.compile(theirs).save(tmp_path)
    program = qc.load_program(tmp_path)
    text = program.export("stim", noise="file")
    assert faults_of(stim.Circuit(text)) == pytest.approx(faults_of(theirs), rel=0.06)
    assert (stim.Circuit(text).reference_sample() == theirs.reference_sample()).all()
    assert "CX sweep[2] 2" in text
    seen, actual = theirs.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    counts = np.zeros((8, 2))
    np.add.at(counts, (seen @ [1, 2, 4], actual[:, 0].astype(int)), 1 / shots)
    options = {"noise": "file", "engine": engine, "budget": False}
    assert qc.verify(program, **options).fidelity == pytest.approx(counts.max(1).sum(), abs=0.005)
    kept = qc.verify(program, postselect=True, **options).data["fidelity"]["kept"]
    assert kept == pytest.approx(counts[0].sum(), abs=0.005)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "carries none"),
        ("HERALDED_ERASE(0.1) 0", "HERALDED_ERASE, in line 1"),
        ("E(0.1) X0 X1 X2 X3 X4 X5", "more than 5 qubits, in line 1"),
        ("ELSE_CORRELATED_ERROR(0.1) X0", "apart from its E, in line 1"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fixed without noise")
def test_noise_that_cannot_be_simulated_is_refused_only_when_it_is_asked_for(line, cause):
    program = qc.compile(stim.Circuit(f"{line}\nM 0 1 2 3 4 5\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert qc.verify(program, noise="gates:0.1").fidelity == pytest.approx(0.82, abs=0.005)
    with pytest.raises(qc.InputError, match=cause):
        qc.verify(program, noise="file")


def test_a_random_detector_is_left_out_with_its_line_unless_a_code_judges_the_circuit(tmp_path):
    (path := tmp_path / "round.stim").write_text("RX 3\nCX 3 0 3 1\nMX 3\nDETECTOR rec[-1]")
    with pytest.warns(qc.Notice, match=r"round\.stim: line 4: detector 0 is random.* 1 of 1"):
        assert "decoder" not in native(path)
    with pytest.warns(qc.Notice, match="own detectors and observables are unused"):
        program = qc.compile(path, code=qc.load_code("phase-flip"))
    assert qc.verify(program, noise="gates:0").fidelity == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gates:0.02", "shift:0.1"])
def test_a_memory_written_by_hand_has_the_error_of_the_built_in_one(noise):
    sources = repetition_memory(3), qc.load_code("trit-flip").memory(3, basis="z")
    by_hand, built_in = (qc.verify(qc.compile(s), noise=noise, budget=False) for s in sources)
    assert by_hand.data["fidelity"]["engine"] == "exact"
    assert by_hand.fidelity == pytest.approx(built_in.fidelity, abs=1e-9)
    steady = [report.data["memory"]["steady_error_per_round"] for report in (by_hand, built_in)]
    assert steady[0] == pytest.approx(steady[1], rel=0.12)
    assert by_hand.data["memory"]["breaks_even"] is None
    assert "In a long run" in str(by_hand)


@slow
def test_on_a_device_too(tmp_path):
    target = qc.load_target("transmon-line", changes={"every_site.reset_ns": 100})
    # On these unequal sites the order of the gates matters, so it is the built-in memory's.
    request = qc.load_code("trit-flip").memory(4, basis="z", state=0)
    sources = repetition_memory(4, sides=(1, 0)), request
    by_hand, built_in = (qc.verify(qc.compile(s, target), steady=False) for s in sources)
    assert by_hand.program.counts["resets"] == built_in.program.counts["resets"] == 6
    assert 1 - by_hand.fidelity == pytest.approx(1 - built_in.fidelity, rel=0.15)
    by_hand.save(tmp_path, exports=["dem"])
    assert "bare" not in (tmp_path / "report.html").read_text().partition("Error budget")[0]
    assert (tmp_path / "circuit.dem").read_text().count("detector(") == 10


def repetition_text(between, check="CX 0 1 2 3 2 1 4 3\nMR 1 3"):
    """A bit-flip memory with a round for each text, which comes before that round."""
    lines = ["R 0 1 2 3 4"]
    for number, text in enumerate(between):
        earlier = ["", ""] if number == 0 else ["rec[-4]", "rec[-3]"]
        lines += [text, "X_ERROR(0.1) 0 2 4", check]
        lines += [f"DETECTOR rec[-2] {earlier[0]}", f"DETECTOR rec[-1] {earlier[1]}"]
    lines += ["M 0 2 4", "DETECTOR rec[-3] rec[-2] rec[-5]", "DETECTOR rec[-2] rec[-1] rec[-4]"]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["file", "shift:0.1"])
@pytest.mark.parametrize(
    "circuit",
    [
        repetition_text([""] * 4 + ["X 0 2 4"] + [""] * 4),
        repetition_text(["X 0 2 4", "Y 0 2 4"] * 4 + ["X 0 2 4"]),
        repetition_text([""] * 9, "MPP Z0*Z2 Z2*Z4"),
        repetition_text([""] * 9, "R 1 3\nX_ERROR(0) 1 3\nCX 0 1 2 3 2 1 4 3\nM 1 3\nZ_ERROR(0) 1"),
    ],
    ids=["one echo", "alternating echoes", "products", "late resets"],
)
def test_every_round_counts_however_it_is_written(circuit, noise):
    report, each = qc.verify(qc.compile(circuit), noise=noise, shots=40_000, budget=False), 0.028
    figures = report.data["memory"]
    assert figures["rounds"] == 9
    assert figures["logical_error"] == pytest.approx((1 - (1 - 2 * each) ** 9) / 2, rel=0.05)
    assert figures["logical_error_per_round"] == pytest.approx(each, rel=0.06)
    assert figures["steady_error_per_round"] == pytest.approx(each, rel=0.15)
    assert noise != "file" or report.data["circuit_distance"] == 3


def test_a_round_that_turns_the_data_is_repeated_in_whole_cycles():
    program = qc.compile(generated("color_code:memory_xyz", 3, 4, 0.002))
    figures = qc.verify(program, noise="file", shots=2000, budget=False).data["memory"]
    assert [rounds % 3 for rounds in figures["steady_rounds"]] == [1, 1]


@pytest.mark.parametrize("decoder", ["auto", "matching"])
def test_rounds_with_no_detectors_give_the_error_without_decoding(decoder):
    text = "REPEAT 4 {\nX_ERROR(0.1) 0 2\nCX 0 1\nMR 1\n}\nM 0 2\nOBSERVABLE_INCLUDE(0) rec[-1]"
    for noise in ("file", "shift:0.1"):  # the observable's qubit only waits
        report = qc.verify(qc.compile(stim.Circuit(text)), noise=noise, decoder=decoder)
        assert 1 - report.fidelity == pytest.approx((1 - 0.8**4) / 2)
        assert report.data["memory"]["steady_error_per_round"] == pytest.approx(0.1, rel=0.1)


def test_detectors_with_no_observable_leave_the_circuit_to_its_records(tmp_path):
    text = "R 0 1\nREPEAT 3 {\nCX 0 1\nX_ERROR(0.1) 1\nMR 1\nDETECTOR rec[-1]\n}\nM 0"
    program = qc.compile(stim.Circuit(text), qc.load_target("transmon-line"))
    assert program.counts["entanglers"] == 3
    assert qc.verify(program, noise="file").fidelity == pytest.approx(0.9**3)
    qc.verify(program).save(tmp_path, exports=["stim"])
    assert stim.Circuit.from_file(tmp_path / "circuit.stim").num_detectors == 3


@pytest.mark.parametrize("rounds", [3, 4])
def test_routed_rounds_read_what_the_source_reads(rounds):
    theirs = repetition_text(["X 0"] + [""] * (rounds - 1)).without_noise()
    program = qc.compile(theirs, device(nx.star_graph(4)), until="native")
    wires = program.export("native")["wires"]
    assert any(wire["start"]["site"] != wire["end"]["site"] for wire in wires) == (rounds == 3)
    ours = stim.Circuit(program.export("stim"))
    assert ours.reference_sample().tolist() == theirs.reference_sample().tolist()


def test_an_experiment_s_entanglers_keep_their_order():
    """These commute, and another order would run them in fewer layers."""
    text = "RX 0 1 2 3\nCZ 0 1 1 2 2 3 2 3 1 2 0 1\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    pairs = [op["sites"] for op in native(stim.Circuit(text))["ops"] if op["op"] == "cphase"]
    assert pairs == [[0, 1], [1, 2], [2, 3], [2, 3], [1, 2], [0, 1]]


def test_noise_on_the_data_needs_rounds():
    with pytest.raises(qc.InputError, match="no rounds that repeat"):
        qc.verify(qc.compile(repetition_memory(1)), noise="shift:0.1")


def test_with_no_reset_feedback_keeps_the_records_and_the_distance():
    target = qc.load_target(device_fields(nx.path_graph(5)) | {"every_site": {"readout_ns": 500}})
    program = qc.compile(repetition_memory(3, d=2), target, until="native")
    assert program.counts["resets"] == 0
    assert program.export("native")["decoder"] == native(repetition_memory(3, d=2))["decoder"]
    check = qc.check_faults(program)
    assert (check.circuit_distance, check.failing) == (3, ())
    text = program.export("stim", noise="gates:0.01")
    assert "leaves out the noise of gates that run under a condition" in text
    assert len(stim.Circuit(text).shortest_graphlike_error()) == 3
    swept = stim.Circuit("M 0\nCX sweep[0] 0\nR 0\nM 0")
    with pytest.warns(qc.Notice, match="sweep bits"):
        assert "sweep" not in qc.compile(swept, target, until="native").export("stim")


@pytest.mark.parametrize(
    ("gates", "entanglers", "rotations"),
    [("CX 0 1", 1, 2), ("CZ 0 1\nCZ 0 1", 2, 0), ("SWAP 0 1", 3, None), ("X 0", 0, 1),
     ("X 0\nX 0", 0, 2), ("H 0\nH 0", 0, 2)],
)  # fmt: skip
def test_the_optimiser_keeps_the_gates_of_an_experiment(gates, entanglers, rotations):
    plain = f"R 0 1\n{gates}\nM 0 1"
    counts = qc.compile(stim.Circuit(f"{plain}\nOBSERVABLE_INCLUDE(0) rec[-1]")).counts
    assert counts["entanglers"] == entanglers
    assert rotations in (None, counts["rotations"])


@pytest.mark.parametrize("rounds", [1, 2, 3])
@pytest.mark.parametrize(("closing", "per_round"), [("H 0", 4), ("", 3)])
def test_gates_stay_apart_across_the_ends_of_a_repeated_block(closing, per_round, rounds):
    block = f"H 0\nH 1\nCZ 0 1\n{closing}\nH 1\nMR 1"
    text = f"R 0 1 2\nH 0\nREPEAT {rounds} {{\n{block}\n}}\nH 0\nM 0 2"
    program = qc.compile(stim.Circuit(f"{text}\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert program.counts["rotations"] == 2 + rounds * per_round


def test_qubits_that_a_file_never_names_take_no_site(tmp_path):
    texts = {
        "a.stim": "R {0} {1}\nDEPOLARIZE1(0.1) 3\nH {0}\nCX {0} {1}\nM {1}",
        "a.qasm": "reset ${0}; reset ${1}; h ${0}; barrier; cx ${0}, ${1}; bit c = measure ${1};",
    }
    for name, text in texts.items():
        programs = []
        for numbers in ((0, 1), (10, 20)):
            (tmp_path / name).write_text(text.format(*numbers))
            programs.append(native(tmp_path / name, device(grid(5, 5))))
        assert [wire["name"] for wire in programs[1]["wires"]] == ["q10", "q20"]
        assert programs[0]["ops"] == programs[1]["ops"]


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (lambda r: generated("surface_code:rotated_memory_x", 3, r, 0), None),
        (lambda r: generated("repetition_code:memory", 3, r, 0), device(nx.star_graph(5))),
        (lambda r: repetition_memory(r, value=1), None),
        (lambda r: qc.load_code("trit-flip").memory(r, basis="z"), device(nx.star_graph(4))),
        (lambda r: qc.load_code("five-qutrit").memory(r, flags=True), None),
    ],
)
@pytest.mark.filterwarnings("ignore:routing lowered")
def test_a_repeated_block_gives_the_program_that_would_be_compiled(source, target):
    def content(program):
        """Keys are replaced by their positions, and the order of the sums does not count."""
        position = {op.key: index for index, op in enumerate(program.native.ops) if op.key}
        sums = (
            (sorted((str(position.get(key, key)), c % d) for key, c in each.terms), each.value)
            for each in (*program.native.detectors, *program.native.observables)
            for d in [program.native.wires[0].wire.dimension]
        )
        return [(op.kind, op.sites, op.theta, op.angles) for op in program.native.ops], sorted(sums)

    four, *others = (qc.compile(source(rounds), target, until="native") for rounds in (4, 2, 8))
    for rounds, other in zip((2, 8), others, strict=True):
        assert content(with_rounds(four, rounds)) == content(other)


def test_a_folder_has_a_steady_error_with_no_passes_to_run(tmp_path, monkeypatch):
    request, target = qc.load_code("trit-flip").memory(ancillas=1), device(grid(1, 4))
    program = qc.compile(request, target, until="native", passes=qc.default_passes(1))
    program.save(tmp_path)
    options = {"noise": "gates:0.003", "shots": 5000, "budget": False}
    expected = qc.verify(program, **options).data["memory"]["steady_interval_95"]
    monkeypatch.setattr("qudit_compiler.passes.mapping.router.search", None)
    found = qc.verify(qc.load_program(tmp_path), **options).data["memory"]["steady_interval_95"]
    assert 0 < found[0] < found[1]
    assert found == expected


def test_the_commands(cli, tmp_path):
    (tmp_path / "memory.stim").write_text(str(generated("repetition_code:memory", 3, 3, 0.02)))
    status, out, _ = cli("faults", "memory.stim", "--json")
    assert (status, json.loads(out)["circuit_distance"]) == (0, 3)
    words = "--noise", "file", "--shots", 2000, "--json"
    first = json.loads(cli("verify", "memory.stim", *words, "--out", "out", "--export", "dem")[1])
    again = json.loads(cli("verify", "out", *words)[1])
    assert (first["fidelity"], first["memory"]) == (again["fidelity"], again["memory"])
    assert first["command"].startswith("qudit-compiler verify memory.stim --noise file")
    with pytest.warns(qc.Notice, match="own noise is left out; `--noise file`"):
        qc.verify(qc.load_program("out"), noise="gates:0.01", steady=False)
