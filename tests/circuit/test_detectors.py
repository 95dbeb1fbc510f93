"""Declaring detectors and observables, and their values without noise."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler import gates
from tests.helpers import native, repetition_memory, run_native


def bell_pair(d, shift=0):
    builder = qc.CircuitBuilder([d, d]).add(gates.fourier(d), 0).add(gates.csum(d), 0, 1)
    return builder.add(gates.x(d, shift), 1).measure(0, "a").measure(1, "b")


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_the_value_without_noise_is_worked_out(d):
    circuit = bell_pair(d, 1).detector({"b": 1, "a": -1}).observable({"a": 1, "b": -1}).build()
    decoder = native(circuit)["decoder"]
    assert decoder["detectors"] == [{"b": 1, "a": d - 1}]
    assert (decoder["expected_detectors"], decoder["expected_logical_values"]) == ([1], [d - 1])
    report = qc.verify(qc.compile(circuit), noise="gates:0", postselect=True)
    assert (report.fidelity, report.data["fidelity"]["kept"]) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda b: b.detector({"a": 1}), "detector 0 is random even without noise"),
        (lambda b: b.observable({"a": 1, "b": 1}), "observable 0 is random"),
        (lambda b: b.detector({"c": 1}), "reads 'c' before it is measured"),
        (lambda b: b.detector({"a": 0.5}), "a whole number"),
        (lambda b: b.detector(["a"]), "a dict such as"),
        (lambda b: b.observable({}), "at least one record"),
    ],
)
def test_a_sum_with_no_meaning_is_refused(declare, cause):
    with pytest.raises(qc.InputError, match=cause):
        declare(bell_pair(3)).build()


def test_wires_of_several_dimensions_have_no_common_modulus():
    with pytest.raises(qc.InputError, match=r"dimensions \[2, 3\]"):
        qc.CircuitBuilder([2, 3]).measure(0, "a").detector({"a": 1}).build()


def test_feedback_can_make_a_record_certain():
    builder = qc.CircuitBuilder([3]).add(gates.fourier(3), 0).measure(0, "coin")
    builder.add(gates.x(3, -1), 0, when={"coin": 1}).measure(0, "early")
    builder.add(gates.x(3, -2), 0, when={"coin": 2}).measure(0, "late").detector({"late": 1})
    assert builder.build().detectors[0].value == 0
    with pytest.raises(qc.InputError, match="detector 1 is random"):
        builder.detector({"early": 1}).build()


def test_a_rare_outcome_of_a_circuit_that_is_no_clifford_counts():
    def rotated(angle):
        turn = gates.rotation(3, (0, 1), 0.3)
        builder = qc.CircuitBuilder([3]).add(turn, 0).add(gates.rotation(3, (0, 1), angle), 0)
        return builder.measure(0, "a").detector({"a": 1}).build()

    assert rotated(np.pi - 0.3).detectors[0].value == 1
    with pytest.raises(qc.InputError, match="random"):
        rotated(np.pi - 0.301)


@pytest.mark.parametrize("value", [0, 1, 2])
def test_the_decoder_returns_the_logical_value(value):
    program = qc.compile(repetition_memory(3, value=value))
    _, records = run_native(program.export("native"), np.ones((1, 1)))
    decoder = qc.Decoder(program)
    assert decoder.decode(records) == [value]
    assert decoder.decode(records | {"m0": (value + 1) % 3}) == [value]


QUTRITS = """DITQASM 2.0;
qreg q [3][3,3,3];
creg s[3];
creg m[2];
for int r in [0:2] {
    csum q[0], q[2];
    csum q[1], q[2];
    measure q[2] -> s[r];
    reset q[2];
    if (r == 0) detector s[0]; else detector s[r] - s[r - 1];
}
measure q[0] -> m[0];
measure q[1] -> m[1];
detector m + 2 * s[2];
observable m[0];
"""


def test_a_file_of_qudits_declares_them_too(tmp_path):
    (path := tmp_path / "sum.ditqasm").write_text(QUTRITS)
    decoder = native(path)["decoder"]
    assert decoder["detectors"] == [
        {"s[0]": 1},
        {"s[1]": 1, "s[0]": 2},
        {"s[2]": 1, "s[1]": 2},
        {"m[0]": 1, "m[1]": 1, "s[2]": 2},
    ]
    assert decoder["logical_values"] == [{"m[0]": 1}]
    check = qc.check_faults(qc.compile(path))
    assert (check.circuit_distance, check.code_distance) == (2, None)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("detector c[0];", r"line 3: detector 0 is random"),
        ("observable c[0] + q[0];", "line 3: .* register of wires"),
        ("detector c[0] c[1];", "line 3: expected ';'"),
        ("if (c[0]) detector c[1];", "line 3: .* under a condition"),
        ("if (c[0]) c[1] = measure q[0]; detector c[1];", "line 3: .* depends on a condition"),
        ("detector c[c[0]];", "line 3: .* cannot depend on records"),
    ],
)
def test_a_file_s_sum_with_no_meaning_is_refused_with_its_line(tmp_path, line, cause):
    (path := tmp_path / "c.qasm").write_text(f"qubit[2] q; h q[0];\nbit[2] c = measure q;\n{line}")
    with pytest.raises(qc.InputError, match=rf"c\.qasm: {cause}"):
        qc.compile(path)


def test_a_file_may_still_call_its_own_gate_detector(tmp_path):
    (path := tmp_path / "c.qasm").write_text("qubit q; gate detector a { x a; } detector q;")
    assert [op.gate for op in qc.load_circuit(path).ops] == [gates.x(2)]
