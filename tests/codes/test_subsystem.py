import numpy as np
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.algebra.pauli import Paulis, pauli_matrix
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import do
from tests.helpers import grid, measured_chip

slow = pytest.mark.slow
FOUR = ["X X^-1 I I", "I I X X^-1", "Z I Z^-1 I", "I Z I Z^-1"]


def disguised(code, seed):
    """Return the code after random local Cliffords, with its generators in another order."""
    rng, d = np.random.default_rng(seed), code.dimension
    choices = [qc.gates.fourier(d), qc.gates.s(d), qc.gates.x(d)]
    ops = [do(choices[rng.integers(3)], wire) for wire in list(range(code.n)) * 9]
    turned = conjugate(code._code.measured, ops)
    return qc.subsystem_code(turned[rng.permutation(len(turned))].strings(), dimension=d)


def parameters(code):
    data = code.describe()
    return data["n"], data["k"], data["gauge_qudits"], data["distance"]


def test_a_file_with_gauge_operators(tmp_path):
    (path := tmp_path / "four.toml").write_text(f"dimension = 3\ngauge = {FOUR}")
    data = (code := qc.load_code(path)).describe()
    assert parameters(code) == (4, 1, 1, 2)
    assert data["stabilizers"] == ["X X^2 X X^2", "Z Z Z^2 Z^2"]
    gauge, logicals = parse_paulis(FOUR, 3), parse_paulis(data["logical_x"] + data["logical_z"], 3)
    assert not logicals.commutators(gauge).any()
    assert "gauge s3" in str(code)
    assert "gauge s3" in code._repr_html_()


def test_a_list_with_stabilizers_gauge_operators_and_logicals(tmp_path):
    text = "XXXX\nZZZZ\nGauge operators:\nXXII\nZIZI\nLogical operators:\nX_L = XIXI\nZ_L = ZZII"
    (path := tmp_path / "four.txt").write_text(text)
    code = qc.load_code(path, dimension=2)
    assert parameters(code) == (4, 1, 1, 2)
    assert (code.describe()["logical_x"], code.describe()["logical_z"]) == (
        ["X I X I"],
        ["Z Z I I"],
    )
    program = qc.compile(code.memory(2))
    assert (program.counts["measurements"], qc.check_faults(program).code_distance) == (8, 2)


@pytest.mark.parametrize("is_disguised", [False, True])
@pytest.mark.parametrize("d", [2, pytest.param(3, marks=slow), pytest.param(5, marks=slow)])
def test_bacon_shor_has_the_circuit_distance_3_with_no_flags(d, is_disguised):
    code = qc.load_code(f"bacon-shor-3:d={d}")
    code = disguised(code, d) if is_disguised else code
    assert parameters(code) == (9, 1, 4, 3)
    for basis in (None, "x", "z"):
        program = qc.compile(code.memory(2, basis=basis))
        check = qc.check_faults(program)
        assert (check.failing, check.circuit_distance, check.code_distance) == ((), 3, 3)
        assert program.counts["entanglers"] == 2 * 24
        if d == 2:  # Stim refuses a detector that is random without noise
            circuit = stim.Circuit(program.export("stim", noise="gates:0.001"))
            assert len(circuit.shortest_graphlike_error()) == 3


def random_gauge(rng, d, n):
    rows = rng.integers(d, size=(n + 1, 2 * n)) * np.tile(rng.random((n + 1, n)) < 0.5, 2)
    return Paulis.of(d, rows[rows.any(1)])


@pytest.mark.filterwarnings("ignore::qudit_compiler.Notice")
@pytest.mark.parametrize("d", [2, pytest.param(3, marks=slow)])
def test_the_detectors_of_random_gauge_groups_are_quiet(d):
    """Most are not CSS, and some have a stabilizer that the gauge records do not give."""
    rng, measured_directly = np.random.default_rng(d), 0
    for _ in range(8):
        gauge = random_gauge(rng, d, 5)
        code = qc.subsystem_code(gauge.xz[:5], dimension=d)
        measured_directly += len(code._code.measured) > 5
        for request in (code.memory(2), code.cycle(2, ancillas=1)):
            report = qc.verify(
                qc.compile(request), noise="gates:0", shots=100, steady=False, budget=False
            )
            assert report.fidelity == pytest.approx(1)
            assert max(report.data["detectors"]) < 1e-9
    assert measured_directly


@slow
@pytest.mark.filterwarnings("ignore:routing lowered")
def test_a_routed_memory_is_stored_sampled_and_decoded(tmp_path):
    request = disguised(qc.load_code("bacon-shor-3"), 1).memory(3, basis="x", state=1)
    program = qc.compile(request, measured_chip(grid(5, 5), t1=100, heating=0, leakage=0))
    program.save(tmp_path, exports=["dem"])
    stored = qc.load_program(tmp_path)
    assert stored.code.content == program.code.content
    decoded = qc.decode(stored, qc.sample(stored, 4000)).data
    assert 0 < decoded["logical_error"] < 0.1
    assert decoded["logical_error"] == pytest.approx(decoded["predicted"]["logical_error"], rel=0.4)


def test_the_decoder_corrects_up_to_the_gauge():
    code = qc.load_code("bacon-shor-3:d=3")
    decoder, rows = (
        qc.Decoder(qc.compile(code.memory(1)), noise="depolarising:0.01"),
        code._code.rows,
    )
    error = parse_paulis(["I I I I XZ I I I I"], 3)
    records = code._code.measured.commutators(error)[:, 0]
    correction = decoder.decode({f"s{i}": int(value) for i, value in enumerate(records)})
    assert not rows.commutators(Paulis.of(3, error.xz + parse_paulis([correction], 3).xz)).any()


def test_errors_on_the_gauge_qudits_can_be_corrected():
    code, x = qc.subsystem_code(FOUR, dimension=3), pauli_matrix(3, 1, 0)
    assert code.knill_laflamme(["X X^-1 I I"]).correctable
    assert code.knill_laflamme([np.eye(81), (np.kron(x, x.T), [0, 1])]).correctable
    assert not code.knill_laflamme([np.eye(81), (np.kron(x, x), [0, 2])]).correctable


@slow
@pytest.mark.parametrize(("shape", "field"), [((3, 3), 2), ((2, 3), 3)])
def test_qldpc_s_subsystem_codes(shape, field):
    from qldpc import codes

    theirs = codes.BaconShorCode(*shape, field=field)
    n, k, distance = theirs.get_code_params()
    assert parameters(qc.load_code(theirs)) == (n, k, theirs.gauge_dimension, distance)


def test_what_a_subsystem_code_cannot_do_is_refused():
    code = qc.load_code("bacon-shor-2")
    for make, cause in [
        (code.correct, "use the part 'memory' or 'cycle'"),
        (lambda: code.memory(flags=True), "no flags"),
        (lambda: code.cycle(recovery="active"), "only the recovery 'frame'"),
        (lambda: qc.concatenate(code, code), "cannot be concatenated"),
        (lambda: qc.load_code("bacon-shor-2:d=4"), "prime dimension"),
        (lambda: qc.subsystem_code(["XI", "ZI", "IZ"], dimension=2), "no logical qudit"),
        (lambda: qc.subsystem_code(["XII", "ZII"], dimension=2), "no stabilizer"),
        (lambda: qc.load_code(["-XXXX", "Gauge:", "XXII", "IIXX", "ZIZI"], dimension=2), "phase"),
        (lambda: qc.load_code(["ZII", "Gauge:", "XXI", "IZZ"], dimension=2), "does not commute"),
    ]:
        with pytest.raises(qc.InputError, match=cause):
            make()


def test_other_parts_fix_the_gauge():
    code = qc.load_code("bacon-shor-3")
    for part in ("encode", "decode", "logical-x", "logical-csum"):
        assert qc.verify(qc.compile(code.part(part)), noise="gates:0", shots=50).fidelity == 1


def test_an_identity_among_the_gauge_operators_is_not_measured():
    codes = (qc.subsystem_code(rows, dimension=2) for rows in (FOUR, ["I I I I", *FOUR]))
    plain, padded = (qc.compile(code.memory(2), until="native") for code in codes)
    assert padded.counts == plain.counts
