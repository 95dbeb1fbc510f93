import itertools

import numpy as np
import pytest

import qudit_compiler as qc


def checks(code):
    return code._code.checks.strings()


@pytest.mark.parametrize("kind", [iter, tuple, np.array, lambda lines: map(str.upper, lines)])
def test_generators_may_come_from_any_ordered_iterable(kind):
    assert checks(qc.load_code(kind(["ZZI", "IZZ"]), dimension=2)) == ["Z Z I", "I Z Z"]


@pytest.mark.parametrize(
    "source",
    [
        None,
        3,
        object(),
        b"ZZ",
        {"ZZ"},
        {"ZZ": -1},
        ["ZZ", 1],
        [None],
        np.array(1),
        np.ones(4),
        list,
    ],
)
def test_an_unknown_object_is_told_what_a_code_can_be(source):
    with pytest.raises(qc.InputError, match=r"name.*path.*strings.*PauliList.*qldpc.*array"):
        qc.load_code(source, dimension=2)


def test_an_endless_iterator_is_refused():
    with pytest.raises(qc.InputError, match="past the limit"):
        qc.load_code(itertools.repeat("ZZ"), dimension=2)


def test_a_galois_array_gives_its_dimension():
    field = pytest.importorskip("galois").GF
    hz = field(3, compile="python-calculate")([[1, 2, 0], [0, 1, 2]])
    for rows in (hz, list(hz), [list(row) for row in hz]):
        assert checks(qc.css_code([], rows)) == ["Z Z^2 I", "I Z Z^2"]
    assert checks(qc.load_code(type(hz)([[0, 0, 1, 2]]))) == ["Z Z^2"]
    with pytest.raises(qc.InputError, match="hz has dimension 3, but 2 was asked for"):
        qc.css_code([], hz, dimension=2)
    with pytest.raises(qc.InputError, match="hz has dimension 3, but 2 is that of hx"):
        qc.css_code(field(2)([[1, 1, 1]]), hz)
    with pytest.raises(qc.InputError, match="hz has dimension 2, but 4 was asked for"):
        qc.css_code([], field(4, compile="python-calculate")([[1, 2, 3]]), dimension=4)


@pytest.mark.parametrize(
    "d", [2, pytest.param(3, marks=pytest.mark.slow), pytest.param(5, marks=pytest.mark.slow)]
)
def test_codes_and_their_strings_agree_with_qldpc(d):
    codes, rng = pytest.importorskip("qldpc").codes, np.random.default_rng(d)
    for _ in range(8):
        n = rng.integers(3, 8)
        rows = np.eye(2 * n, dtype=int)[: rng.integers(1, n)]
        for vector in rng.integers(d, size=(20, 2 * n)):  # symplectic transvections
            rows = (
                rows + np.outer(rows[:, :n] @ vector[n:] - rows[:, n:] @ vector[:n], vector)
            ) % d
        theirs = codes.QuditCode(rows, d)
        ours = qc.load_code(theirs)
        assert (ours.n, ours.k, ours.dimension) == (len(theirs), theirs.dimension, d)
        assert np.array_equal(ours._code.rows.xz, np.vstack([rows, theirs.get_logical_ops()]))
        assert checks(qc.load_code(theirs.get_strings(), dimension=d)) == checks(ours)


def test_qldpc_families():
    codes = pytest.importorskip("qldpc").codes
    with pytest.warns(qc.Notice, match="products of the others"):
        toric = qc.load_code(codes.ToricCode(4))
    assert (toric.name, toric.n, toric.k, toric.describe()["distance"]) == ("ToricCode", 16, 2, 4)
    hamming = codes.HammingCode(3)
    assert qc.css_code(hamming, hamming).describe()["distance"] == 3
    for source, cause in ((hamming, "use css_code"),):
        with pytest.raises(qc.InputError, match=cause):
            qc.load_code(source)


@pytest.mark.parametrize("seed", range(10))
def test_stim_pauli_strings_agree_with_stim(seed):
    stim, rng = pytest.importorskip("stim"), np.random.default_rng(seed)
    circuit = stim.Circuit("I 4")
    for gate in rng.choice(["H", "S", "X", "CX"], 60):
        circuit.append(gate, rng.permutation(5)[: len(gate)].tolist())
    strings = circuit.to_tableau().to_stabilizers()[:3]
    code = qc.load_code(strings)
    for row, string in enumerate(strings):
        assert np.allclose(code._code.checks.matrix(row), string.to_unitary_matrix(endian="big"))
    assert checks(qc.load_code(map(str, strings), dimension=2)) == checks(code)


def test_stim_pauli_strings_that_need_a_word():
    stim = pytest.importorskip("stim")
    with pytest.warns(qc.Notice, match="fewer than 3 qubits"):
        code = qc.load_code([stim.PauliString("Z0*Z1"), stim.PauliString("-Z1*Z2")])
    assert checks(code) == ["Z Z I", "-I Z Z"]
    with pytest.raises(qc.InputError, match="operator 1 has the phase ±i"):
        qc.load_code(stim.PauliString("iXX"))
    with pytest.raises(qc.InputError, match="has dimension 2, but 3"):
        qc.load_code(stim.PauliString("XX"), dimension=3)


@pytest.mark.qiskit
@pytest.mark.parametrize("seed", range(10))
def test_a_pauli_list_agrees_with_qiskit(seed):
    from qiskit.quantum_info import Operator, PauliList, random_clifford

    paulis = PauliList(random_clifford(5, seed).to_labels(mode="S")[:3])
    code = qc.load_code(paulis)
    for row, pauli in enumerate(paulis):
        assert np.allclose(code._code.checks.matrix(row), Operator(pauli).reverse_qargs().data)
    assert checks(qc.load_code(list(paulis))) == checks(code)


@pytest.mark.qiskit
def test_other_qiskit_objects_are_refused():
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import PauliList, SparsePauliOp

    with pytest.raises(qc.InputError, match="±i"):
        qc.load_code(PauliList(["iZZ"]))
    for source in (SparsePauliOp(["ZZI", "IZZ"]), QuantumCircuit(2)):
        with pytest.raises(qc.InputError, match="a Qiskit PauliList"):
            qc.load_code(source)
