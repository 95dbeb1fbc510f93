import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.cliffords import clifford_circuit, conjugate
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.ideal import unitary
from tests.helpers import overlap, random_circuit

gates = qc.gates


@pytest.mark.parametrize("d", [2, 3, 4, 5, 7])
def test_conventions(d):
    w, one = np.exp(2j * np.pi / d), np.eye(d)
    x, z, f = gates.x(d).matrix, gates.z(d).matrix, gates.fourier(d).matrix
    assert np.allclose(x @ one[0], one[1])
    assert np.allclose(z @ one[1], w * one[1])
    assert np.allclose(f @ one[1], w ** np.arange(d) / d**0.5)
    assert np.allclose(gates.csum(d).matrix @ np.kron(one[1], one[1]), np.kron(one[1], one[2 % d]))
    assert np.allclose(np.kron(one, f) @ gates.csum(d).matrix, gates.cz(d).matrix @ np.kron(one, f))
    assert np.allclose(gates.swap(d).matrix @ np.kron(x, z), np.kron(z, x) @ gates.swap(d).matrix)
    s, t = gates.s(d).matrix, gates.t(d).matrix
    assert np.isclose(overlap(s @ x @ s.conj().T, x @ z), 1)
    assert clifford_of(gates.t(d)) is None
    assert d == 4 or clifford_of(gates.matrix(t @ x @ t.conj().T, [d])) is not None


def test_inverses_powers_and_controls():
    root = gates.swap(3).power(0.5).matrix
    assert np.allclose(root @ root, gates.swap(3).matrix)
    assert gates.x(3).inverse() == gates.x(3, 2) == gates.permutation([2, 0, 1])
    controlled = gates.x(2).controlled(3, 2)
    assert controlled.dimensions == (3, 2)
    assert np.allclose(controlled.matrix, np.eye(6)[[0, 1, 2, 3, 5, 4]])


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_a_clifford_is_rebuilt_from_its_images(d):
    ops = [
        op
        for op in random_circuit([d] * 3, 60, np.random.default_rng(d), clifford=True).ops
        if op.gate
    ]
    rebuilt = clifford_circuit(conjugate(Paulis.of(d, np.eye(6, dtype=int)), ops))
    assert np.isclose(overlap(unitary(rebuilt, [d] * 3), unitary(ops, [d] * 3)), 1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda b: b.add(gates.x(3), 0), r"dimensions \[3\]"),
        (lambda b: b.add(gates.x(2), 5), "past the limit of 1"),
        (lambda b: b.add(gates.cz(2), 0, 0), "twice"),
        (lambda b: b.add(gates.x(2), 0, when={"m": 1}), "before it is measured"),
        (lambda b: b.measure(0, "m").add(gates.x(2), 0, when={"m": 2}), "value asked of 'm'"),
        (lambda b: b.measure(0, "m").measure(1, "m"), "name of its own"),
        (lambda b: gates.matrix([[1, 1], [0, 1]], [2]), "not unitary"),
        (lambda b: gates.rotation(3, (0, 1), float("nan")), "finite"),
        (lambda b: gates.permutation([0, 0]), "each of"),
        (lambda b: gates.x(17), "past the limit of 16"),
    ],
)
def test_bad_circuits_are_refused(build, cause):
    with pytest.raises(qc.InputError, match=cause):
        build(qc.CircuitBuilder([2, 3]))


def test_drawing():
    builder = qc.CircuitBuilder([3, 3], ancillas=[1]).add(gates.csum(3), 0, 1).measure(1, "m")
    text = str(builder.add(gates.x(3, 2), 0, when={"m": 1}).build())
    assert text.splitlines() == ["q0     ─●─────X^2[1]─", "q1 |0> ─X─M→m────────", "[1] if m=1"]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: gates.diagonal(np.array([1, 1j, -1])), "angles must be an array of real"),
        (lambda: gates.diagonal([1, 1j]), "angles must be an array of real"),
        (lambda: gates.diagonal([[0, 1], [0]]), "angles must be an array of real"),
        (lambda: gates.diagonal("a"), "angles must be an array of real"),
        (lambda: gates.rotation(3, (0, 1), np.complex128(1j)), "theta must be a real"),
        (lambda: gates.x(3).power(np.complex64(1j)), "exponent must be a real"),
        (lambda: gates.rotation(3, 1, 0.3), "two different levels"),
        (lambda: gates.rotation(3, {1, 0}, 0.3), "two different levels"),
        (lambda: gates.permutation(3), "each of 0..d-1 once"),
        (lambda: gates.permutation({0: 1, 1: 0}), "images must be an array"),
        (lambda: gates.x([3]), "must be a whole number"),
        (lambda: gates.cz(3, power=[1]), "must be a whole number"),
        (lambda: gates.matrix(np.eye(3), [3], name=3), "name must be text"),
    ],
)
def test_a_wrong_argument_makes_no_gate(mistake, cause):
    with pytest.raises(qc.InputError, match=cause):
        mistake()


def test_other_forms_of_an_argument_make_the_same_gate():
    assert gates.permutation([True, False]) == gates.x(2)
    assert gates.permutation([1.0, 2.0, 0.0]) == gates.x(3)
    assert gates.matrix(gates.x(3).matrix, 3) == gates.x(3)
    assert gates.diagonal(-1j * np.log(np.diag(gates.z(3).matrix))) == gates.z(3)
    assert gates.rotation(3, (0, 1), np.complex128(0.3)) == gates.rotation(3, (0, 1), 0.3)
