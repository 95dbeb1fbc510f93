"""sdim's circuits. The matrices are written out from the definitions of its gates."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.support.errors import held_notices


@pytest.fixture
def chp(read):
    return lambda *lines: read("\n".join(["A title", "#", *lines]), "mine.chp")


def phases(d, exponents):
    return np.diag(np.exp(2j * np.pi * np.array(exponents) / d))


@pytest.mark.parametrize(
    ("d", "line", "expected"),
    [
        (2, "P 0", phases(4, [0, 1])),
        (3, "S 0", phases(3, [0, 0, 1])),
        (4, "phase_inv 0", phases(8, [0, -1, -4, -9])),
        (9, "P 0", phases(9, [0, 5, 2, 0, 8, 8, 0, 2, 5])),
        (3, "R 0", np.fft.ifft(np.eye(3), norm="ortho")),
        (3, "H_DAG 0", np.fft.fft(np.eye(3), norm="ortho")),
        (3, "X_INV 0", np.eye(3)[:, [2, 0, 1]]),
        (5, 'MUL 0 a="-2"', np.eye(5)[:, [0, 3, 1, 4, 2]]),
        (3, "SUM -1 0", np.eye(9)[:, [0, 4, 8, 3, 7, 2, 6, 1, 5]]),
        (3, "CNOT_INV 0 1", np.eye(9)[:, [0, 1, 2, 5, 3, 4, 7, 8, 6]]),
        (3, "CZ_INV 0 1  # a remark", phases(3, [0, 0, 0, 0, -1, -2, 0, -2, -4])),
    ],
)
def test_gates_follow_sdims_conventions(chp, unitary, d, line, expected):
    qudits = 1 if len(expected) == d else 2
    np.testing.assert_allclose(unitary(chp(f"d {d} qudits={qudits}", line)), expected, atol=1e-12)


def test_a_file_with_no_dimension_is_of_qubits_and_is_a_source(cli, tmp_path):
    (tmp_path / "epr.chp").write_bytes("EPR\r\n#\r\nh 0\r\nc 0 2\r\nm 0\r\n".encode("utf-16"))
    wires = qc.load_circuit(tmp_path / "epr.chp").wires
    assert [(wire.dimension, wire.is_gap) for wire in wires] == [(2, False), (2, True), (2, False)]
    assert cli("compile", "epr.chp", "--until", "native", "--out", "epr")[0] == 0


def test_detectors_count_measurements_but_not_resets(chp):
    circuit = chp(
        *("d 3", "M 0", "RESET 0", "H 1", "X 1", "MX 1", "TICK", "M 0"),
        'D expr="(rec[0] - 2*(rec[-2] + 1) + -rec[-1]*4) % 3"',
        "LO expr=rec[1]",
    )
    assert dict(circuit.detectors[0].terms) == {"rec[0]": 1, "rec[1]": 1, "rec[2]": 2}
    assert circuit.observables[0].terms == (("rec[1]", 1),)
    # The X eigenstate F|0> reads 0 in the X basis, and is left as it was.
    fourier = qc.gates.fourier(3)
    assert [op.gate for op in circuit.ops[4:7]] == [fourier.inverse(), None, fourier]


@pytest.mark.parametrize(
    ("noise", "error"),
    [
        ("N1 0 prob=0.3 noise_channel=f", 0.3),
        ("N1 0 prob=0.3 channel=p", 0),
        ("N1 0 prob=0.3", 0.2),
        ("N2 1 0 prob=0.3", 0.16),
        ('N2 1 0 prob_dist="[0.6, 0, 0.1, 0, 0.3' + ", 0" * 11 + ']"', 0.1),
    ],
)
def test_the_noise_of_qubits_is_simulated(chp, noise, error):
    with held_notices():
        program = qc.compile(chp(noise, "M 0", "M 1", "LO expr=rec[0]"))
        assert qc.verify(program, noise="file").fidelity == pytest.approx(1 - error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#\nd 3\nN1 0\nM 0", "line 3: the file's noise is left out"),
        ("#\nMR 0", "line 2: this is read as a reset, with no record"),
        ("d 3\n#\nH 0", "line 1: this line looks like an instruction"),
        ("#\nM 0\nD expr=rec[0] label=a", "line 3: labels are left out"),
    ],
)
def test_what_is_left_out_gets_a_notice(read, text, message):
    with pytest.warns(qc.Notice, match=message):
        read(text, "mine.chp")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("CNTO 0 1", "did you mean 'cnot'"),
        ("CNOT 0", "acts on 2 qudit"),
        ("CZ 1 -1", "two different qudits"),
        ("H q0", "whole number"),
        ("H -3", "no qudit -3 among 2"),
        ("H 99999", "past the limit"),
        ("H 0 prob=1", "takes no parameter"),
        ("d 3", "given once"),
        ("MUL 0 a=2", "coprime"),
        ("N1 0 prob=2", "from 0 to 1"),
        ("N2 0 1 prob_dist=[1]", "256 chances"),
        ("D expr=rec[1]", r"no rec\[1\] in 1"),
        ("D expr=rec[0]*rec[0]", "sum of records"),
        ("D expr=rec[0]%2", "sum of records"),
        ('D expr="print(1)"', "sum of records"),
        ('D expr="rec[0]', "not closed"),
    ],
)
def test_errors_name_the_file_the_line_and_the_cause(chp, line, cause):
    with pytest.raises(qc.InputError, match=f"mine.chp: line 5: .*{cause}"):
        chp("d 4 qudits=2", "M 0", line)


def test_a_file_needs_the_end_of_its_title(read):
    with pytest.raises(qc.InputError, match="a line with only #"):
        read("d 3\nH 0", "mine.chp")
