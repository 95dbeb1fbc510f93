"""Users' own state preparations."""

import itertools
import json

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.op import do, inverse
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.stabilizer import make_code
from qudit_compiler.protocols.parts import expand
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings

gates = qc.gates
# The logical 0 of Steane's code. Each pivot is copied to the rest of one X check.
COPIES = [(0, 2), (1, 2), (3, 6), (0, 4), (1, 6), (3, 5), (0, 6), (1, 5), (3, 4)]
# A logical Z that sees each error of two Xs that one fault above can leave.
VERIFIED = (1, 4, 6)


def steane(verified=VERIFIED, extra=""):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[7]; qreg a[1]; creg c[1];'
    text += "h q[0]; h q[1]; h q[3];" + "".join(f"cx q[{a}], q[{b}];" for a, b in COPIES)
    text += "".join(f"cx q[{q}], a[0];" for q in verified) + extra
    return text + "measure a[0] -> c[0];" * bool(verified)


def prepared(tmp_path, text, code="steane", target=None):
    (path := tmp_path / "prep.qasm").write_text(text)
    return qc.compile(path, target, code=qc.load_code(code), from_zero=True)


@pytest.mark.parametrize("extra", ["", "x a[0];"])
def test_verification_makes_a_preparation_fault_tolerant(tmp_path, extra):
    prepared(tmp_path, steane(extra=extra)).save(tmp_path / "out")
    program = qc.load_program(tmp_path / "out")
    assert program.method == "prepares the logical state that Z fixes"
    check = qc.check_faults(program, postselect=True)
    assert (check.failing, check.circuit_distance) == ((), 3)
    assert qc.check_faults(program).failing
    high, low = (
        qc.verify(program, noise=noise, postselect=True, shots=10**6, budget=False).data["fidelity"]
        for noise in ("gates:0.02", "gates:0.005")
    )
    errors = [1 - each["after_ideal_recovery"]["value"] for each in (high, low)]
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(2, abs=0.2)
    assert 0.7 < high["kept"] < low["kept"] < 0.99
    assert 1 - low["value"] > 10 * errors[1]  # no ideal round has dropped the single errors


def test_an_unverified_preparation_fails_with_or_without_postselection(tmp_path, cli):
    (tmp_path / "prep.qasm").write_text(steane(()))
    words = "prep.qasm", "--code", "steane", "--from-zero", "--json"
    status, text, notices = cli("faults", *words, "--postselect")
    assert (status, json.loads(text)["circuit_distance"]) == (0, 2)
    assert json.loads(text)["failing"]
    assert "no verifying ancillas" in notices
    assert json.loads(cli("verify", *words, "--noise", "gates:0")[1])["fidelity"]["value"] == 1


def test_the_fidelity_is_that_of_the_state():
    """The last gate's errors that are no stabilizers of the GHZ state spoil it."""
    builder = qc.CircuitBuilder([3] * 3).add(gates.fourier(3), 0)
    circuit = builder.add(gates.csum(3), 0, 1).add(gates.csum(3), 1, 2).build()
    program = qc.compile(circuit, code=qc.load_code("trit-flip"), from_zero=True)
    assert program.method == "prepares the logical state that X fixes"
    whole = qc.compile(circuit, from_zero=True)
    target = qc.load_target("transmon-line")
    ours, plain = (
        qc.verify(qc.compile(circuit, target, from_zero=True, code=code), budget=False)
        for code in (qc.load_code("trit-flip"), None)
    )
    assert whole.counts == program.counts
    assert 0.9 < ours.fidelity == pytest.approx(plain.fidelity, abs=1e-9)
    assert ours.data["fidelity"]["after_ideal_recovery"]["value"] > ours.fidelity


def test_a_state_that_is_no_stabilizer_state_is_found():
    code = qc.load_code("five-qubit")
    encoder = expand(code.encode()).variants[0]
    builder, carrier = qc.CircuitBuilder([2] * 5), encoder.layout[0].start
    builder.add(gates.fourier(2), carrier).add(gates.t(2), carrier)
    for op in encoder.ops:
        builder.add(op.gate, *op.wires)
    program = qc.compile(builder.build(), code=code, from_zero=True)
    assert program.method.endswith("amplitudes 0.707+0j, 0.5+0.5j")
    assert qc.verify(program, noise="gates:0").fidelity == pytest.approx(1)


def test_sums_of_random_records_are_detectors():
    """Steane's way: a second block is copied onto, and read qudit by qudit."""
    builder = qc.CircuitBuilder([3] * 6)
    for first in (0, 3):
        builder.add(gates.fourier(3), first)
        builder.add(gates.csum(3), first, first + 1).add(gates.csum(3), first, first + 2)
    for wire in range(3):
        builder.add(gates.csum(3), wire, wire + 3).measure(wire + 3, f"m{wire}")
    program = qc.compile(builder.build(), code=qc.load_code("trit-flip"), from_zero=True)
    assert [each.terms for each in program.native.detectors if each.postselected] == [
        (("m1", 1), ("m0", 2)),
        (("m2", 1), ("m0", 2)),
    ]
    report = qc.verify(program, noise="gates:0", postselect=True)
    assert report.data["fidelity"]["kept"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (steane((), "swap q[0], q[2];"), "generator 2 .* is not sure to be 1"),
        (steane((), "z q[3];"), "generator 1 .* is not sure to be 1"),
        (steane((), "t q[3];"), "generator 1 .* is not sure to be 1"),
        (steane((), "h a[0]; cx a[0], q;"), "no single logical state"),
        (steane((), "h a[0]; cx a[0], q; measure a -> c;"), "no single logical state"),
        (steane((), "h a[0]; t a[0]; cx a[0], q;"), "no single logical state"),
    ],
)
def test_what_prepares_no_state_of_the_code_is_refused(tmp_path, text, cause):
    with pytest.raises(qc.InputError, match=cause):
        prepared(tmp_path, text)


def test_the_ideal_recovery_corrects_the_x_and_z_parts_of_a_css_code_apart():
    """A fault in the check leaves a Z in one cat state and an X in each of the others."""
    builder, gates = qc.CircuitBuilder([2] * 10), qc.gates
    for first in (0, 3, 6):
        builder.add(gates.fourier(2), first)
        builder.add(gates.csum(2), first, first + 1).add(gates.csum(2), first, first + 2)
    builder.add(gates.fourier(2), 9)
    for wire in (0, 3, 6, 1, 4, 7, 8, 5, 2):
        builder.add(gates.csum(2), 9, wire)
    circuit = builder.add(gates.fourier(2), 9).measure(9, "check").build()
    program = qc.compile(circuit, code=qc.load_code("shor"), from_zero=True)
    assert qc.check_faults(program, postselect=True).failing == ()


@pytest.mark.parametrize("name", ["steane", "surface-3:d=3"])
@pytest.mark.parametrize("is_disguised", [False, True])
def test_any_x_with_any_z_is_corrected_after_a_logical_operation(name, is_disguised):
    code = qc.load_code(name)._code
    d, shear = code.d, [do(qc.gates.s(code.d), wire) for wire in (0, 1, 4) if is_disguised]
    code = qc.Code(name, make_code(conjugate(code.checks, shear)))
    run = Run(qc.compile(code.part("logical-z")), Settings(noise="shift:0.1"), ["recovered"])
    pairs = np.array(list(itertools.product(range(code.n), repeat=2)))
    unit = np.eye(2 * code.n, dtype=int)
    errors = conjugate(Paulis.of(d, unit[pairs[:, 0]] + unit[code.n + pairs[:, 1]]), shear)
    seen = conjugate(errors, inverse(ideal_encoding(code._code)))
    records = np.vstack([seen.x.T, seen.z.T[:1]]).astype(np.uint8)
    assert not run.first_test.judged(records)[1].any()
