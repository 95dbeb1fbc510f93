"""Texts are written with ¶ for the end of a line."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.stabilizer import make_code

FOUR = ["X X X X", "Z Z Z Z"]


@pytest.fixture
def load(tmp_path):
    def read(suffix, text, d=2):
        path = tmp_path / f"c.{suffix}"
        path.write_text(text.replace("¶", "\n"), "utf-8")
        return qc.load_code(path, dimension=d)._code

    return read


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("txt", "[1 1 1 1|0 0 0 0]¶[0 0 0 0|1 1 1 1]"),
        ("txt", "1 1 1 1 0 0 0 0¶0 0 0 0 1 1 1 1"),
        ("txt", "1111|0000¶0000|1111"),
        ("txt", "H = [[1,1,1,1,0,0,0,0],¶ [0,0,0,0,1,1,1,1]]"),
        ("txt", "[1 1 1 1 0 0 0 0; 0 0 0 0 1 1 1 1]"),
        ("txt", "[[1 1 1 1¶  0 0 0 0]¶ [0 0 0 0¶  1 1 1 1]]"),
        ("txt", "X(1) X(1) X(1) X(1)¶Z(1) Z(1) Z(1) Z(1)"),
        ("txt", 'stabilizers = [¶ "XXXX", "ZZZZ",¶]'),
        ("txt", "1. XXXX¶2. ZZZZ"),
        ("txt", "X1 = XXXX¶Z1 = ZZZZ"),
        ("txt", "# 2 logical qubits¶XXXX¶ZZZZ"),
        ("txt", "# Logical operators:¶# X_L = XXII¶XXXX¶ZZZZ"),
        ("tex", r"g_1 &= XXXX \\¶g_2 &= ZZZZ"),
        ("tex", r"g_1 &=& X & X & X & X \\ g_2 &=& Z & Z & Z & Z % both"),
        ("tex", r"S = \langle XXXX, ZZZZ \rangle"),
        ("tex", r"\left(\begin{array}{c|c}1&1&1&1&0&0&0&0\\0&0&0&0&1&1&1&1\end{array}\right)"),
        ("md", "Here it is:¶```text¶XXXX¶ZZZZ¶```¶It has two logical qubits."),
        ("md", "# Code¶- XXXX¶- `ZZZZ`"),
        ("md", "| name | operator | note |¶|:--|--|--|¶| g1 | XXXX | note: X |¶| g2 | ZZZZ | |"),
        ("csv", "1,1,1,1,0,0,0,0,g1¶0,0,0,0,1,1,1,1,g2"),
        ("csv", "1,1,1,1,0,0,0,0,XXXX¶0,0,0,0,1,1,1,1,ZZZZ"),
        ("csv", "name,pauli,remark¶g1,XXXX,first,and more¶g2,ZZZZ,"),
        ("csv", 'XXXX,"two¶lines"¶ZZZZ,one'),
        ("csv", "X ⊗ X ⊗ X ⊗ X¶ZZZZ"),
        ("csv", ",0,1,2,3,4,5,6,7¶0,1,1,1,1,0,0,0,0¶1,0,0,0,0,1,1,1,1"),
        ("csv", "type,q0,q1,q2,q3,weight¶X,X,X,X,X,4¶Z,Z,Z,Z,Z,4"),
        ("csv", "zpart,,,,xpart,,,¶a,b,c,d,a,b,c,d¶0,0,0,0,1,1,1,1¶1,1,1,1,0,0,0,0"),
        ("csv", "[1,1,1,1|0,0,0,0]¶[0,0,0,0|1,1,1,1]"),
        ("csv", "g1 = XXXX¶g2 = ZZZZ"),
        ("csv", "```csv¶X1X2X3X4,X,X,X,X¶Z1Z2Z3Z4,Z,Z,Z,Z¶```"),
        ("csv", "operator,remark¶XXXX,-¶ZZZZ,-"),
        ("txt", "check #1: XXXX¶check #2: ZZZZ¶#3: XXII"),
        ("toml", 'stabilizers = ["#1: XXXX", "#2: ZZZZ"]'),
    ],
)
def test_every_form_gives_the_four_qubit_code(load, suffix, text):
    assert load(suffix, text).checks.strings() == FOUR


@pytest.mark.parametrize(
    "label",
    [
        *("Z_L", "ZL", "Z_{L}", "z_l", "Z_{L1}", "Z_{L,1}", "Z_L^{(1)}", "Z1_L", "L_Z", "Lz"),
        *("Zₗ", "Zbar", "Z_bar", "Z̄", "Z̅₁", "logZ", "logical_z", "L1"),
        *(r"\bar{Z}", r"\overline{Z}_1", r"\overline{Z_1}", r"$\bar{Z}_{\mathrm{L}}$"),
        *(r"\bar Z", "logical Z", "Z (logical)", "Logical Z operator of qubit 1", "observable"),
    ],
)
def test_a_line_labelled_as_logical_is_no_generator(label):
    code = qc.load_code(["g1 = XXXX", "g2 = ZZZZ", f"{label} = -ZZII"], dimension=2)._code
    assert (code.checks.strings(), code.k, code.zs.strings()[0]) == (FOUR, 2, "-Z Z I I")


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("txt", "X_L2 = XIXI¶g1 = XXXX¶Z_L2 = ZZII¶g2 = ZZZZ"),
        ("txt", "XXXX¶ZZZZ¶ZIZI # logical Z¶ZZII # logical Z¶XXII # X_L¶XIXI # X_L"),
        ("txt", "# checks¶XXXX¶ZZZZ¶# logical operators¶XXII¶XIXI¶ZIZI¶ZZII"),
        ("txt", "Logical X:¶XXII¶XIXI¶Logical Z¶ZIZI¶ZZII¶Stabilizers¶XXXX¶ZZZZ"),
        ("txt", "g1 = XXXX¶g2 = ZZZZ¶X2 = XIXI¶Z2 = ZZII"),
        ("txt", "g1 XXXX¶g2 ZZZZ¶XIXI = X_L2¶Z_L2 ZZII"),
        ("txt", "(1111|0000)¶(0000|1111)¶X_L2 = (1010|0000)¶Z_L2 = (0000|1100)"),
        ("tex", r"M_1&X&X&X&X\\M_2&Z&Z&Z&Z\\ \hline \bar X_2&X&I&X&I\\ \bar Z_2&Z&Z&I&I"),
        ("csv", "XXXX,stabilizer¶ZZZZ,stabilizer¶XIXI,logical X 2¶ZZII,logical Z 2"),
        ("csv", "XXXX¶ZZZZ¶Logical operators¶XXII¶XIXI¶ZIZI¶ZZII"),
        ("toml", 'stabilizers = ["XXXX", "ZZZZ", "X_L2 = XIXI", "Z_L2 = ZZII"]'),
    ],
)
def test_logical_operators_go_to_the_qudit_that_is_meant(load, suffix, text):
    code = load(suffix, text)
    assert code.checks.strings() == FOUR
    assert (code.xs.strings()[1], code.zs.strings()[1]) == ("X I X I", "Z Z I I")


@pytest.mark.parametrize("d", [2, 3, 4, 5, 9])
def test_any_part_of_a_logical_basis_is_kept_and_completed(d):
    rng, n, k = np.random.default_rng(d), 6, 4
    for mixing in [0, 1, 2, 3, 4, 20] * 4:
        basis = np.eye(2 * n, dtype=int)
        for vector in rng.integers(d, size=(mixing, 1, 2 * n)):  # symplectic transvections
            basis = (basis + Paulis.of(d, basis).commutators(Paulis.of(d, vector)) * vector) % d
        texts = Paulis.of(d, basis).strings()
        given = {(side, i): texts[side * n + i] for side, i in rng.integers([2, k], size=(6, 2))}
        lines = [f"{'XZ'[side]}_L{i + 1} = {text}" for (side, i), text in given.items()]
        code = qc.load_code([*texts[n + k :], *lines], dimension=d)._code
        assert make_code(code.checks, code.xs, code.zs).k == k
        assert all((code.xs, code.zs)[side].strings()[i] == t for (side, i), t in given.items())


@pytest.mark.parametrize("text", ["-,X,X,X,X¶+,Z,Z,Z,Z", "XXXX,-1¶ZZZZ,1", "op,sign¶XXXX,-¶ZZZZ,"])
def test_a_column_of_signs_is_no_column_of_labels(load, text):
    assert load("csv", text).checks.strings() == ["-X X X X", "Z Z Z Z"]


@pytest.mark.parametrize(
    ("suffix", "text", "checks", "words"),
    [
        ("txt", "g1 = XXXX¶Z = ZZII", ["X X X X", "Z Z I I"], "line 2 .* its label 'Z'"),
        ("txt", "XXXX¶ZZZZ # fixes a logical qubit", FOUR, "line 2 .* it is marked"),
        ("txt", "XXXX¶Z_L: ZZII¶ZZZZ", FOUR, "line 3 .* follows a logical"),
        ("txt", "- XXXX¶- ZZZZ", ["-X X X X", "-Z Z Z Z"], "if it is a bullet"),
        ("txt", "Hx:¶1 1 1 1¶Hz:¶1 1 1 1", FOUR, "all X or all Z on 4 qudits"),
        ("csv", "hx,1,1,1,1¶hz,1,1,1,1", FOUR, "all X or all Z on 4 qudits"),
        ("md", "```¶XXXX¶ZZZZ¶```¶g3 = ZZII", FOUR, "line 5 was left out"),
        ("md", "```¶XXXX¶```¶and¶```¶ZZZZ¶```", FOUR, "2 fenced blocks"),
        ("csv", "g1,XXXX or so¶g2,ZZZZ", FOUR[1:], "line 1 was read as a title"),
        ("csv", "X X,X X¶Z Z,Z Z", FOUR, "joined into one generator"),
        ("txt", "110|000¶000|110¶110|110", ["X X I", "Z Z I"], "products of the others: 3"),
    ],
)
def test_a_doubtful_reading_gets_a_notice(load, suffix, text, checks, words):
    with pytest.warns(qc.Notice, match=words):
        assert load(suffix, text).checks.strings() == checks


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        ("csv", "1,1,0,0¶0,1,1,0¶0,0,1,1", "Z powers of 2 qudits.* hz or hx alone, on 4 qudits"),
        ("txt", "1 1 0¶0 1 1", "hz or hx alone, on 3 qudits"),
        ("txt", "XXII¶IIXX¶ZIZI¶IZIZ", "gauge operators, list them under"),
        ("txt", "XXXX¶Gauge operators:¶XXII¶ZIII", "stabilizer 1 .* does not commute"),
        ("toml", 'stabilizers = ["XXXX"]¶errors = ["XXII"]', "errors go with codewords"),
        ("toml", 'stabilizers = ["ZZ"]¶logical_x = ["Z_L = ZI"]', "labelled as a logical Z"),
        ("toml", 'stabilizers = ["ZZ", "Z_L = ZI"]¶logical_x = ["XX"]', "not both"),
        ("txt", "XXXX¶ZZZZ¶Y_L = YYII", "line 3: label a logical operator"),
        ("txt", "XXXX¶ZZZZ¶Z_L = ZZZZ", "a product of the generators"),
        ("txt", "XXXX¶ZZZZ¶Z_L = ZIII", "does not commute with generator 1"),
        ("txt", "XXXX¶ZZZZ¶Z_L = ZZII¶X_L = XXII", "must obey"),
        ("txt", "XXXX¶ZZZZ¶Z_L3 = ZZII", "k = 2, too few"),
        ("txt", "XXXX¶Z_L1 = ZZII¶Z_L1 = ZIZI", "line 3: .* given twice"),
        ("txt", "Z_L = ZZII", "none as a generator"),
        ("txt", "g1: XXXX¶g2:¶g3: ZZZZ", "line 2: nothing follows"),
        ("txt", "XXXX¶...", "line 2"),
        ("txt", "1 1 1|1 0 0 0 0", "follows 3 of 8"),
        ("txt", "11O10000¶00001111", "line 1: expected a row of numbers"),
        ("tex", r"g_1 = & Z & Z & \\ g_2 = & & Z & Z", "cannot read"),
        ("csv", "XXXX,-¶ZZZZ,-", "line 1"),
        ("txt", "g1 = XXXX g2 = ZZZZ", "several generators"),
        ("csv", "Z,Z,Z*", "line 1"),
        ("csv", "XXXO¶ZZZZ", "line 1 .* cannot read 'O'"),
        ("csv", "1,1,0,0¶ZZ", "line 1"),
        ("csv", "X,X,X,Q¶Z,Z,I,Q", "cannot read 'Q'"),
        ("csv", "0,0,0,1,1,0,O,O", "column 7"),
        ("csv", 'XXXX,"first¶ZZZZ,second', "line 1: a quotation mark"),
        ("csv", "op,phase¶XXXX,1¶ZZZZ,0", "must hold \\+ or -"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(load, suffix, text, cause):
    with pytest.raises(qc.InputError, match=f"c.{suffix}: .*{cause}"):
        load(suffix, text)


@pytest.mark.parametrize("text", ["+ XXXX¶- ZZZZ", "XXXX¶- ZZZZ", "```¶XXXX¶- ZZZZ¶```"])
def test_a_sign_in_markdown_is_no_bullet(load, text):
    assert load("md", text).checks.strings() == ["X X X X", "-Z Z Z Z"]


def test_a_string_of_several_lines_is_several_generators():
    assert qc.load_code(["X X X X\nZ Z Z Z"], dimension=2)._code.checks.strings() == FOUR


@pytest.mark.parametrize(
    "text",
    [
        r"g_1 &= XXXX, & g_2 &= ZZZZ, & \bar{Z} &= ZZII",
        r"\begin{align}¶g_1 &= XXXX & \bar{Z} &= ZZII \\¶g_2 &= ZZZZ¶\end{align}",
        r"& g_1 = XXXX & g_2 = ZZZZ && Z_L = ZZII &",
        r"g_1 = XXXX, \quad g_2 = ZZZZ \qquad Z_L = ZZII",
        "XXXX (X check)¶g2 = ZZZZ (parity)¶ZZII (logical Z)",
        "XXXX¶ZZZZ¶Z Z I I (Z_L)",
    ],
)
def test_equations_side_by_side_and_remarks_in_brackets(load, text):
    code = load("txt", text)
    assert (code.checks.strings(), code.zs.strings()[0]) == (FOUR, "Z Z I I")


@pytest.mark.parametrize("text", ["XX (xxx)", "XXXX (minus)", "XXXX (times -1)", "XXXX (mod 3)"])
def test_other_brackets_are_no_remark(load, text):
    with pytest.raises(qc.InputError, match="line 1"):
        load("txt", text)


def test_a_long_logical_operator_is_refused_before_the_code_is_built(load):
    text = f'stabilizers = ["XI", "ZI"]¶logical_x = ["{"X" * 2100}"]'
    with pytest.raises(qc.InputError, match=r"logical_x\[0\] .* 2,100, past the limit"):
        load("toml", text)


@pytest.mark.parametrize(
    ("suffix", "text"), [("csv", "X,X,X,X,g2 = ZZZZ"), ("tex", "g_1: XXXX & g_2: ZZZZ")]
)
def test_an_operator_among_the_remarks_gives_a_notice(load, suffix, text):
    with pytest.warns(qc.Notice, match="ZZZZ' was left out"):
        assert load(suffix, text).checks.strings() == FOUR[:1]
    assert load("csv", "X,X,X,X,g1 = XXXX").checks.strings() == FOUR[:1]


@pytest.mark.parametrize(
    "text",
    [
        "# horizontal¶XXII¶IIXX¶ZIZI¶IZIZ",
        "XXII¶IIXX¶# vertical¶ZIZI¶IZIZ",
        "# horizontal¶g1 = XXII¶g2 = IIXX¶# vertical¶g3 = ZIZI¶g4 = IZIZ",
        "XXII¶IIXX¶# vertical¶ZIZI¶IZIZ¶# bare¶X_L = XIXI¶Z_L = ZZII",
    ],
)
def test_a_comment_does_not_end_the_gauge_operators(load, text):
    expected = qc.subsystem_code(["XXII", "IIXX", "ZIZI", "IZIZ"], dimension=2)._code
    for code in (
        qc.subsystem_code(text.split("¶"), dimension=2)._code,
        load("toml", f'gauge = """¶{text}¶"""'),
        load("txt", f"Gauge operators:¶{text}"),
    ):
        assert (code.k, code.measured.strings()) == (1, expected.measured.strings())


@pytest.mark.parametrize("at", [0, 1, 4])
def test_a_plain_comment_changes_no_gauge_operator(load, at):
    rows = ["X1 = XXII", "X2 = IIXX", "Z1 = ZIZI", "Z2 = IZIZ", "XXXX"]
    plain, commented = (
        load("txt", "¶".join(["g1 = ZZZZ", "Gauge:", *rows[:at], *comment, *rows[at:]]))
        for comment in ([], ["# from the paper"])
    )
    assert (commented.k, commented.measured.strings()) == (1, plain.measured.strings())


def test_a_heading_among_gauge_operators_gets_a_notice_or_ends_them(load):
    with pytest.warns(qc.Notice, match="line 5 was read as a gauge operator.*'Z checks'"):
        assert load("txt", "Gauge:¶XXII¶IIXX¶# Z checks¶ZIZI¶IZIZ").k == 1
    with pytest.raises(qc.InputError, match="does not commute"):
        load("txt", "Gauge:¶XXII¶IIXX¶ZIZI¶IZIZ¶Stabilizers:¶XXXZ")
