"""The compiled native programs, run by their definition on state vectors."""

import itertools

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.formats.exports.to_stim import stim_text
from qudit_compiler.protocols.parts import expand
from qudit_compiler.support.errors import held_notices
from tests.codes.published import BUILT_IN
from tests.codes.random_codes import disguised, random_code
from tests.helpers import device, entanglers, grid, haar, native, overlap, run_native

gates = qc.gates


def struck(code, words, matrix, wire):
    tensor = words.reshape(code.dimension**wire, code.dimension, -1)
    return (matrix @ tensor).reshape(words.shape)


def claimed_errors(code, kinds):
    d = code.dimension
    powers = {"x": [(a, 0) for a in range(1, d)], "z": [(0, b) for b in range(1, d)]}
    powers["any"] = list(itertools.product(range(d), repeat=2))[1:]
    return [
        (gates.x(d, a).matrix @ gates.z(d, b).matrix, wire)
        for wire in range(code.n)
        for a, b in powers[kinds]
    ]


def assert_corrects(code, program, errors):
    state = code.codewords() @ haar(code.dimension**code.k, 0)[:, :1]
    for seed, (matrix, wire) in enumerate(errors):
        result, _ = run_native(program, struck(code, state, matrix, wire), seed, wires=code.n)
        assert overlap(result, state) == pytest.approx(1), (matrix, wire)


@pytest.mark.slow
def test_all_forty_errors_are_corrected_by_the_five_qutrit_program_for_the_grid():
    code = qc.load_code("five-qutrit")
    errors = claimed_errors(code, "any")
    assert len(errors) == 40
    assert_corrects(code, native(code.correct(), qc.load_target("transmon-grid")), errors)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.slow
def test_named_codes_correct_what_they_claim(name):
    code = qc.load_code(name)
    kinds = "any" if code.n > 3 else "z" if "phase" in name else "x"
    errors = claimed_errors(code, kinds)
    if kinds == "any":
        errors += [(haar(code.dimension, wire), wire) for wire in range(0, code.n, 2)]
    target = device(code.n + 1, 3, "ms") if code.n > 5 else device(grid(2, 3))
    assert_corrects(code, native(code.correct(ancillas=1), target), errors)


@pytest.mark.parametrize(
    ("d", "n", "k", "seed"),
    [
        (2, 6, 1, 0),
        (3, 4, 2, 2),
        (5, 3, 1, 4),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in ((2, 7, 2, 1), (3, 5, 1, 3), (7, 3, 1, 5))
        ),
    ],
)
def test_random_codes_encode_decode_and_correct_what_their_table_says(d, n, k, seed):
    code, target = random_code(d, n, k, seed), device(nx.path_graph(n + 1), d)
    words, checks = code.codewords(), code._code.checks
    for row in range(len(checks)):
        assert np.allclose(checks.matrix(row) @ words, words)
    assert overlap(
        run_native(native(code.encode(), target), np.eye(d**k))[0], words
    ) == pytest.approx(1)
    decoded = run_native(native(code.decode(), target), words, wires=k)[0]
    assert overlap(decoded, np.eye(d**k)) == pytest.approx(1)
    data = code.describe()
    confused = {second for _, second in data["confused"]}

    with held_notices():  # that routing has lowered the distance
        program = native(code.correct(recovery="active"), target)
    for row in [row for row in data["syndromes"] if row["error"] not in confused][:25]:
        result, records = run_native(
            program, parse_paulis([row["error"]], d).matrix() @ words, wires=n
        )
        assert [records[f"s{i}"] for i in range(n - k)] == row["syndrome"]
        assert overlap(result, words) == pytest.approx(1)


@pytest.mark.parametrize("name", ["five-qubit", "five-qutrit", "five-qudit:d=4"])
def test_disguised_codes_correct_any_unitary_error(name):
    code = disguised(qc.load_code(name), 1)
    errors = [(haar(code.dimension, wire), wire) for wire in range(code.n)]
    assert_corrects(code, native(code.correct(), device(6, 4, "ls")), errors)


@pytest.mark.parametrize(
    ("name", "most"),
    [("five-qubit", 6), ("five-qutrit", 6), ("steane", 9), ("shor", 8), ("nine-qutrit", 8)],
)
def test_encoders_are_as_small_as_the_best_published(name, most):
    for code in (qc.load_code(name), *(disguised(qc.load_code(name), seed) for seed in range(2))):
        assert entanglers(code.encode()) <= most
        if code.n == 5:
            assert entanglers(code.encode(), device(nx.path_graph(5))) <= 7


@pytest.mark.parametrize("name", ["five-qubit", "steane", "shor", "surface-5"])
def test_qubit_encoders_agree_with_stim(name):
    stim, code = pytest.importorskip("stim"), qc.load_code(name)
    circuit = expand(code.encode()).variants[0]
    simulator = stim.TableauSimulator()
    for op in circuit.ops:
        simulator.do_tableau(
            stim.Tableau.from_unitary_matrix(op.gate.matrix, endian="big"), op.wires
        )
    for text in (code._code.checks + code._code.zs).strings():
        assert simulator.peek_observable_expectation(stim.PauliString(text.replace(" ", ""))) == 1
    memory = stim.Circuit(stim_text(qc.compile(code.memory(2)), None))
    assert not memory.compile_sampler().sample(20).any()


@pytest.mark.parametrize(
    ("name", "part", "method"),
    [
        ("five-qutrit", "x", "transversal"),
        ("five-qudit:d=5", "z", "transversal"),
        ("steane", "fourier", "transversal"),
        ("steane", "phase", "transversal"),
        ("seven-qudit:d=3", "fourier", "transversal"),
        ("seven-qudit:d=3", "phase", "transversal"),
        ("five-qubit", "fourier", "synthesised"),
        ("shor", "phase", "synthesised"),
        ("trit-flip", "csum", "transversal"),
        ("trit-phase-flip", "csum", "transversal"),
        ("five-qubit", "csum", "synthesised"),
    ],
)
def test_encoded_gates(name, part, method):
    code = qc.load_code(name)
    program, words = qc.compile(code.part(f"logical-{part}")), code.codewords()
    words = np.kron(words, words) if part == "csum" else words
    logical = getattr(gates, part.replace("phase", "s"))(code.dimension).matrix
    assert program.method.startswith(method)
    assert overlap(
        run_native(program.export("native"), words)[0], words @ logical
    ) == pytest.approx(1)


def test_a_gate_on_the_second_logical_qudit_of_a_code_with_signs():
    code = random_code(3, 4, 2, 0)
    words = code.codewords()
    result = run_native(native(code.part("logical-fourier", qudit=1)), words)[0]
    assert overlap(result, words @ np.kron(np.eye(3), gates.fourier(3).matrix)) == pytest.approx(1)


@pytest.mark.parametrize(
    "code", [qc.load_code("seven-qudit:d=3"), qc.load_code("shor"), random_code(3, 4, 2, 1)]
)
def test_logical_measurement_gives_the_logical_values(code):
    program = qc.compile(code.part("logical-measure"))
    decoder, words = qc.Decoder(program), code.codewords()
    for index, values in enumerate(itertools.product(range(code.dimension), repeat=code.k)):
        records = run_native(program.export("native"), words[:, [index]], index)[1]
        assert decoder.decode(records) == list(values)
        if code.k == 1 and code.dimension == 3:
            assert decoder.decode(records | {"m2": (records["m2"] + 1) % 3}) == list(values)


@pytest.mark.parametrize(
    "name", ["bit-flip", "trit-flip", "trit-phase-flip", "repetition-5", "repetition-3:d=4", "shor"]
)
def test_coherent_recovery_measures_nothing(name):
    code = qc.load_code(name)
    program = native(code.correct(recovery="coherent"), device(nx.complete_graph(code.n), 5))
    assert all(op["op"] != "measure" and "when" not in op for op in program["ops"])
    kinds = "any" if name == "shor" else "z" if "phase" in name else "x"
    assert_corrects(code, program, claimed_errors(code, kinds))


def test_frame_recovery_holds_no_corrections_and_its_decoder_gives_them():
    code = qc.load_code("five-qutrit")
    program = qc.compile(code.correct(2, recovery="frame"))
    document, words = program.export("native"), code.codewords()
    assert not any("when" in op for op in document["ops"])
    result, records = run_native(
        document, struck(code, words, gates.x(3).matrix @ gates.z(3).matrix, 1), wires=5
    )
    assert sorted(records) == sorted(document["decoder"]["records"])

    correction = parse_paulis([qc.Decoder(program).decode(records)], 3).matrix()
    assert overlap(correction @ result, words) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "target"), [("five-qutrit", None), ("steane", None), ("bit-flip", "transmon-line")]
)
def test_the_frame_decoder_corrects_every_single_error_on_its_input(name, target):
    code = qc.load_code(name)
    decoder = qc.Decoder(
        qc.compile(code.correct(recovery="frame"), target and qc.load_target(target))
    )
    for row in code.describe()["syndromes"]:
        correction = decoder.decode({f"s{i}": digit for i, digit in enumerate(row["syndrome"])})
        ours, table = (parse_paulis([p], code.dimension) for p in (correction, row["correction"]))
        words = code.codewords()
        assert overlap(ours.matrix() @ words, table.matrix() @ words) == pytest.approx(1)
    for request in (code.cycle(recovery="frame", inject="X@1"), code.memory(2, inject="X@1")):
        assert qc.verify(
            qc.compile(request), noise="gates:0", shots=100, budget=False
        ).fidelity == pytest.approx(1)


@pytest.mark.parametrize("d", [9, 11])
def test_large_dimensions_stay_clifford(d):
    program = qc.compile(qc.load_code(f"five-qudit:d={d}").cycle(recovery="frame", inject="XZ@3"))
    assert qc.verify(program, noise="gates:0", shots=100, budget=False).fidelity == 1


def test_a_long_table_turns_the_default_into_frame_recovery():
    code = qc.load_code("surface-5:d=3")
    with pytest.warns(qc.Notice, match="tracked in software"):
        assert "decoder" in native(code.correct())
    with pytest.raises(qc.InputError, match="more than 512 rows"):
        qc.compile(code.correct(recovery="active"))


def test_an_injected_error_shows_in_the_records():
    code = qc.load_code("trit-flip")
    for error, fidelity in (("X@1", 1), ("I X I", 1), ((gates.x(3), 1), 1), ("XZ@1", 0)):
        report = qc.verify(qc.compile(code.cycle(inject=error)), noise="gates:0")
        assert report.data["records"]["likeliest"][0]["values"] == [2, 1]
        assert report.fidelity == pytest.approx(fidelity)


@pytest.mark.parametrize(
    ("part", "options", "cause"),
    [
        ("encode", {"rounds": 2}, "rounds applies to"),
        ("cycel", {}, "did you mean 'cycle'"),
        ("cycle", {"rounds": 10**6}, "past the limit"),
        ("cycle", {"ancillas": 0}, "at least 1"),
        ("cycle", {"flags": True, "recovery": "active"}, "need the recovery 'frame'"),
        ("cycle", {"inject": "X@7"}, "its wire is 7"),
    ],
)
def test_options_that_do_not_fit_are_refused(part, options, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.load_code("bit-flip").part(part, **options)
