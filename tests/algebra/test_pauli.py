from functools import reduce

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.algebra.tableau import Tableau
from qudit_compiler.circuit.ideal import run_state, run_tableau, zero_state
from tests.helpers import random_circuit


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_products_and_commutators_match_matrices(d):
    rng = np.random.default_rng(d)
    paulis = Paulis(d, rng.integers(d, size=(3, 4)), rng.integers(2 * d, size=3))
    matrices = [paulis.matrix(row) for row in range(3)]
    for powers in rng.integers(-d, 2 * d, size=(10, 3)):
        expected = reduce(np.matmul, map(np.linalg.matrix_power, matrices, powers))
        assert np.allclose(paulis.combine(powers[None]).matrix(), expected)
    w = np.exp(2j * np.pi * paulis.commutators(paulis)[0, 1] / d)
    assert np.allclose(matrices[0] @ matrices[1], w * matrices[1] @ matrices[0])
    again = parse_paulis(paulis.strings(), d)
    assert np.allclose([again.matrix(row) for row in range(3)], matrices)


@pytest.mark.parametrize("d", [2, 3, 7])
def test_null_space_and_express(d):
    rng = np.random.default_rng(d)
    matrix = rng.integers(d, size=(6, 3)) @ rng.integers(d, size=(3, 8)) % d
    null = modular.null_space(matrix, d)
    assert len(null) == 8 - len(modular.independent_rows(matrix, d))
    assert not (matrix @ null.T % d).any()
    rows = rng.integers(d, size=(2, 6)) @ matrix % d
    assert (modular.express(rows, matrix, d) @ matrix % d == rows).all()
    assert modular.express(np.eye(8, dtype=int), matrix, d) is None


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_tableau_follows_the_state_vector_through_measurements(d, seed):
    rng = np.random.default_rng(seed)
    ops = random_circuit([d] * 3, 80, rng, clifford=True, measure=True).ops
    tableau = Tableau(d, 3)
    records, _ = run_tableau(ops, tableau, lambda _: int(rng.integers(d)))
    state, _ = run_state(ops, zero_state([d] * 3), lambda key, _: records[key])
    assert np.isclose(np.linalg.norm(state), 1)
    assert all(np.allclose(tableau.stabilizers.act(row, state), state) for row in range(3))


@pytest.mark.parametrize(
    ("text", "d", "options", "expected"),
    [
        ("XZZXI", 2, {}, "X Z Z X I"),
        ("xzzxi", 2, {}, "X Z Z X I"),
        ("X ⊗ Z⁻¹ ⊗ I", 3, {}, "X Z^2 I"),
        (r"$X \otimes Z^{-1} \otimes X^\dagger$", 5, {}, "X Z^4 X^4"),
        ("X^{-1} Z", 3, {}, "X^2 Z"),
        ("X† Z²", 5, {}, "X^4 Z^2"),
        ("X†ZI", 3, {}, "X^2 Z I"),
        ("X^\u22121\tZ", 3, {}, "X^2 Z"),
        ("\u2212XX", 2, {}, "-X X"),
        ("+X_Z", 2, {}, "X I Z"),
        ("-_YZ", 2, {}, "-I Y Z"),
        ("M1 = X Z Z X I", 2, {}, "X Z Z X I"),
        ("g_2: XZ^2 I,", 3, {}, "XZ^2 I"),
        ("w^2 X Z", 3, {}, "w^2 X Z"),
        ("ω X Z", 3, {}, "w^1 X Z"),
        (r"X Z^2 \otimes X·Z ⊗ I", 3, {}, "XZ^2 XZ I"),
        (r"X^{\otimes 3} ⊗ Z^⊗2", 2, {}, "X X X Z Z"),
        (r"X^{\otimes 2} Z^{\otimes 2}", 3, {}, "X X Z Z"),
        (r"XZ^{\otimes 2}X", 3, {}, "X Z Z X"),
        (r"XZ I^{\otimes 2} Z^2", 3, {}, "XZ I I Z^2"),
        (r"\sigma_x \otimes \sigma^{z} \otimes \mathbb{1}", 2, {}, "X Z I"),
        (r"\mathrm{X}~\text{Z}", 2, {}, "X Z"),
        ("(X)^2 ⊗ (XZ)", 3, {}, "X^2 XZ"),
        ("Z(Z)^{-1}X", 3, {}, "Z Z^2 X"),
        ("Z(X)^2Z", 3, {}, "Z X^2 Z"),
        ("-(XZ(Z)^{-1}(X)^{-1}I)", 2, {}, "-X Z Z X I"),
        ("(X)^2ZI", 3, {}, "X^2 Z I"),
        ("(X X)(Z Z)", 2, {}, "X X Z Z"),
        ("(XZ XZ)(XZ XZ)", 3, {}, "XZ XZ XZ XZ"),
        ("(X^2 XZ)(Z X)", 3, {}, "X^2 XZ Z X"),
        ("(X)(Z) I", 3, {}, "X Z I"),
        ("(X^2)Z I", 3, {}, "X^2 Z I"),
        ("X(Z)^2 I", 3, {}, "X Z^2 I"),
        ("w (XZ)(X^2)Z( XZ )", 3, {}, "w^1 XZ X^2 Z XZ"),
        ("((X)^2Z)I", 3, {}, "X^2Z I"),
        (r"XZ(X)^{\otimes 2}", 3, {}, "X Z X X"),
        ("-(XZZX)", 2, {}, "-X Z Z X"),
        ("(XZ)(XZ) (XZ I)", 3, {}, "XZ XZ XZ I"),
        ("(X_0)^2(Z_3)", 3, {}, "X^2 I I Z"),
        ("X(1) X(1) _ Y(1)", 2, {}, "X X I Y"),
        ("X(2) I Y(2) Z(1)*X(2)", 3, {}, "X^2 I X^2Z^2 X^2Z"),
        ("X, Z, I", 2, {}, "X Z I"),
        ("izzi", 2, {}, "I Z Z I"),
        ("ZX I", 3, {}, "w^1 XZ I"),
        ("Z1 Z2", 2, {"first_position": 1, "n": 3}, "Z Z I"),
        ("Z1 Z2", 2, {"first_position": 0}, "I Z Z"),
        ("X0*Z3", 2, {}, "X I I Z"),
        ("Z₁Z₃⁻¹", 3, {"first_position": 1}, "Z I Z^2"),
        ("X_{2}^2 X^2_1", 3, {"first_position": 1}, "X^2 X^2"),
    ],
)
def test_generators_as_people_paste_them(text, d, options, expected):
    assert parse_paulis([text], d, **options).strings() == [expected]


@pytest.mark.parametrize(
    ("lines", "d", "cause"),
    [
        (["X_2 X_1"], 3, r"a power or a position.*X\^2.*first_position"),
        (["X_2 Z I"], 3, r"some letters have a number.*X\^2"),
        (["Z1 Z2"], 2, "start at 0 or at 1.*--first-position"),
        (["XZZXI, IXZZX"], 2, "several generators"),
        (["Z0Z1, Z1Z2"], 2, "several generators"),
        (["XXX XXX III"], 2, "'XXX' is not one qudit's"),
        (["Z Z* I"], 3, "a product or a conjugate"),
        (["+iZZI"], 2, "a leading i"),
        (["-i Z Z"], 2, "a leading i"),
        (["X x Z x X"], 2, "a tensor product or an index"),
        (["Z_i Z_i"], 2, "a tensor product or an index"),
        (["(XZ)^2 ⊗ I"], 3, "a power of a bracket"),
        (["X ⊗ XZ^{⊗2}"], 3, "unclear what"),
        (["XXXX, g2 = ZZZZ"], 2, "several generators"),
        (["X_0_1"], 2, "two positions"),
        (["X(0) X(1)"], 3, "A position is written X_2"),
        (["X(1) X(2)"], 2, "powers from 1 to 1"),
        (["X(1)*X(2) I"], 3, "cannot read"),
        (["X(1) X(3)"], 4, r"GF\(4\)"),
        (["X Q"], 2, "cannot read 'Q'"),
        (["X Y"], 3, "qubits only"),
        (["X X", "Z Z Z"], 2, "operator 2 .* 3 qudits where 2"),
        (["X0 X999999"], 2, "past the limit"),
        (["M1 ="], 2, "expected Pauli letters"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(lines, d, cause):
    with pytest.raises(qc.InputError, match=cause):
        parse_paulis(lines, d)


@pytest.mark.parametrize(
    ("text", "d", "expected", "words"),
    [
        ("Z^1 Z^2 Z^3", 2, "Z I Z", r"Z\^2 was read as the power 0"),
        ("XZ(I)XZ", 3, "XZ I XZ", "was read as 'XZ I XZ', with one qudit for each word"),
        ("(XZ)X^2Z", 3, "XZ X^2Z", "with one qudit for each word"),
        ("Z(1) Z(2) Z(3)", 5, "Z Z^2 Z^3", "read as a power, as in qldpc"),
    ],
)
def test_powers_that_may_be_positions_get_a_notice(text, d, expected, words):
    with pytest.warns(qc.Notice, match=words):
        assert parse_paulis([text], d).strings() == [expected]


@pytest.mark.parametrize("d", [4, 6, 8])
def test_express_finds_every_solution_in_a_composite_dimension(d):
    rng = np.random.default_rng(d)
    for _ in range(40):
        basis = rng.integers(d, size=(3, 3)) * rng.integers(1, 4, size=(3, 1)) % d
        span = modular.digits(d, 3) @ basis % d
        assert (modular.express(span, basis, d) @ basis % d == span).all()
        row = rng.integers(d, size=(1, 3))
        assert (modular.express(row, basis, d) is not None) == (span == row).all(1).any()
