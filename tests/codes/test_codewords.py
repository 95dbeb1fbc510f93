"""Codes that are given by their codewords: reading them, recognising them, and their circuits."""

import json
import re

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.modular import express
from qudit_compiler.codes.families import NAMED
from qudit_compiler.formats.codes.kets import read_kets
from tests.codes.random_codes import disguised
from tests.helpers import haar, ions, measured_chip, run_native

pytestmark = pytest.mark.filterwarnings("ignore:.*(only approximately|each wire in turn)")
slow = pytest.mark.slow
LEUNG = ["|0000> + |1111>", "|0011> + |1100>"]
SPIN_7_2 = ["sqrt(3/10) |0> + sqrt(7/10) |5>", "-sqrt(7/10) |2> + sqrt(3/10) |7>"]
SPIN_5_2 = ["(|0> + sqrt(10) |2> + sqrt(5) |4>) / 4", "(sqrt(5) |1> + sqrt(10) |3> + |5>) / 4"]
W = np.exp(2j * np.pi / 3)


def spin(d):
    """Return Sx, Sy and Sz, with the lowest m first."""
    m = np.arange(d) - (d - 1) / 2
    up = np.diag(np.sqrt((d * d - 1) / 4 - m[:-1] * m[1:]), -1)
    return [(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)]


def damping(chance):
    return np.array([[[1, 0], [0, np.sqrt(1 - chance)]], [[0, np.sqrt(chance)], [0, 0]]])


def leung():
    return qc.codeword_code(LEUNG, dimension=2, errors=[damping(0.05)])


@pytest.mark.parametrize(
    ("text", "d", "expected"),
    [
        ("|0_L> = 1/sqrt(2) (|00> - i|11>)", 2, {(0, 0): 0.5**0.5, (1, 1): -1j * 0.5**0.5}),
        (
            r"\frac{1}{\sqrt{4}}\left(\ket{01} + \omega^{2}\ket{12}\right),",
            3,
            {(0, 1): 0.5, (1, 2): W**2 / 2},
        ),
        ("|0⟩ + ω²|1⟩ − √3/2 w^-1|2⟩", 3, {(0,): 1, (1,): W**2, (2,): -(0.75**0.5) / W}),
        (r"(|0\rangle - |1\rangle)^{\otimes 2}", 2, {(0, 0): 1, (0, 1): -1, (1, 0): -1, (1, 1): 1}),
        ("(|0> + 2|1>)|1> ⊗ |0>", 2, {(0, 1, 0): 1, (1, 1, 0): 2}),
        (r"|-7/2> + 1e-1|+\frac{3}{2}>", 8, {(0,): 1, (5,): 0.1}),
        ("e^{2 pi i/3}|10,2> + exp(i pi)|0 11>", 12, {(10, 2): W, (0, 11): -1}),
        (r"\tfrac12|7/2,-\tfrac32> + 1j\mathrm{i}|7/2,7/2>", 8, {(2,): 0.5, (7,): -1}),
        (r"|0_L> \equiv \bar\omega|0> + \omega^*|1>", 3, {(0,): 1 / W, (1,): 1 / W}),
        ("(0.3+0.4i)|1> - 2|0>", 2, {(1,): 0.3 + 0.4j, (0,): -2}),
    ],
)
def test_kets_as_papers_print_them(text, d, expected):
    assert read_kets(text, d) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("|00> + |12>", "codeword 0: '|12>' is no state"),
        ("|00> + |1>", "'|1>' has 1 qudits"),
        ("|00> + |00>", "is there twice"),
        ("|00> + 1", "a term has no ket"),
        ("(|00> + |11>", "expected ')'"),
        ("|00> +", "it ends where"),
        ("|00> / 0", "infinite"),
        ("|00> + alpha |11>", "cannot read 'a'"),
        ("__import__('os')|00>", "cannot read '_'"),
        ("(" * 200 + "|00>", "nesting"),
        ("(|0> + |1>)^⊗99", "number of terms"),
        ("1/2√2 |00>", "unclear what the / divides"),
        ("e^iπ/4 |00>", "unclear where the exponent ends"),
        (r"\sqrt[3]{2}|00>", "cannot read 'sqrt'"),
        (r"\alpha|00>", "alpha"),
        ("0|00>", "codeword 0 is zero"),
        ("|00> + 0.3|01>", "must be orthogonal"),
    ],
)
@pytest.mark.filterwarnings("ignore:the codewords nearly")
def test_bad_codewords(word, cause):
    with pytest.raises(qc.InputError, match=re.escape(cause)):
        qc.codeword_code([word, "|01> + 3|10>"], dimension=2, errors=["X I"])


def same_group(first, second):
    powers = express(first.xz, second.xz, first.dimension)
    is_within = powers is not None and (second.combine(powers).phase == first.phase).all()
    return is_within and len(first) == len(second)


@pytest.mark.parametrize(
    "name", [*NAMED, "surface-3", "bacon-shor-2:d=3", "five-qudit:d=4", "five-qudit:d=5"]
)
def test_codewords_give_back_the_stabilizers(name):
    original = qc.load_code(name)
    for code in (original, disguised(qc.Code(name, original._code.gauge_fixed), 3)):
        found = qc.codeword_code(3j * code.codewords(), dimension=code.dimension)
        assert same_group(found._code.checks, code._code.gauge_fixed.checks)
        assert found.codewords() == pytest.approx(code.codewords())


def test_printed_codewords_are_read_back(tmp_path):
    text = str(code := qc.load_code("five-qutrit"))
    (path := tmp_path / "words.txt").write_text(
        text[text.index("  |0> =") : text.index("Syndromes")]
    )
    assert same_group(qc.load_code(path, dimension=3)._code.checks, code._code.checks)


def five_qutrit_words():
    words = qc.load_code("five-qutrit").describe()["codewords"]
    return [" ".join(f"+ w^{power:g}|{ket}>" for ket, power in word.items()) for word in words]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda term: f"- {term[2:]}", "in codeword 1 the term {ket} has the coefficient"),
        (lambda term: f"+ w {term[2:]}", "in codeword 1 the term {ket} has the coefficient"),
        (lambda term: "", "codeword 1 lacks the term {ket}, with the coefficient"),
        (
            lambda term: term[:-6] + "00000>",
            "|00000> does not belong; codeword 1 lacks the term {ket}",
        ),
    ],
    ids=["sign", "phase", "missing", "digits"],
)
def test_a_slip_in_the_five_qutrit_words_is_named(slip, message):
    words = five_qutrit_words()
    term = re.findall(r"\+ \S+", words[1])[40]
    words[1] = words[1].replace(term, slip(term))
    with pytest.raises(qc.InputError, match=re.escape(message.format(ket=term[-7:]))) as caught:
        qc.load_code(words, dimension=3)
    assert len(re.findall(r"\|\d+>", str(caught.value))) == message.count("{ket}") + message.count(
        "|"
    )


def test_a_slip_in_steane_s_words_gives_the_right_coefficient():
    words = qc.load_code("steane").codewords() * 8**0.5
    words[0b0001111, 0] *= -1
    with pytest.raises(
        qc.InputError, match=r"\|0001111> has the coefficient -1, where that code has 1\."
    ):
        qc.codeword_code(words, dimension=2)


def test_another_basis_of_a_stabilizer_code_gets_a_notice():
    code = qc.load_code("five-qubit")
    with pytest.warns(qc.Notice, match="in their place"):
        found = qc.codeword_code(code.codewords() @ haar(2, 0), dimension=2)
    assert same_group(found._code.checks, code._code.checks)


def test_a_code_file_and_its_description(tmp_path, cli):
    np.save(tmp_path / "damping.npy", damping(0.05))
    np.save(
        tmp_path / "words.npy", qc.codeword_code(SPIN_5_2, dimension=6, errors=["I"]).codewords()
    )
    np.save(tmp_path / "sz.npy", spin(6)[2])
    (tmp_path / "leung.toml").write_text(
        f"dimension = 2\ncodewords = {LEUNG}\nerrors = ['damping.npy']"
    )
    (tmp_path / "spin.toml").write_text(
        "dimension = 6\ncodewords = 'words.npy'\nerrors = ['sz.npy@0']"
    )
    data = json.loads(cli("code", str(tmp_path / "leung.toml"), "--json")[1])
    assert (data["distance"], len(data["stabilizers"])) == (2, 3)
    assert not data["knill_laflamme"]["correctable"]
    assert 1e-5 < 1 - data["least_recovered"] < 0.05**2
    assert 1e-5 < data["knill_laflamme"]["violation"] < 0.05**2
    code = qc.load_code(tmp_path / "spin.toml")
    assert (code.n, code.k, code.dimension, code.describe()["logical_dimension"]) == (1, 1, 6, 2)
    assert code.describe()["knill_laflamme"]["correctable"]
    assert not code.knill_laflamme([np.eye(6), spin(6)[0]]).correctable
    assert "|0> = 0.25|0> + 0.790569|2> + 0.559017|4>" in str(code)
    assert "0.790569|2&gt;" in code._repr_html_()


def assert_corrects(code, errors, **options):
    """By the definitions of the native ops, with each outcome that a few seeds give."""
    native, words = qc.compile(code.correct(**options)).export("native"), code.codewords()
    outcomes = set()
    for seed, error in enumerate(errors):
        state, records = run_native(native, error @ words, seed, wires=code.n)
        assert abs(np.vdot(words, state)) == pytest.approx(
            np.linalg.norm(state) * np.linalg.norm(words), abs=1e-8
        )
        outcomes.add(tuple(records.values()))
    return outcomes


def test_the_spin_7_2_code_undoes_each_of_its_errors():
    code, operators = qc.codeword_code(SPIN_7_2, dimension=8, errors=spin(8)), [np.eye(8), *spin(8)]
    assert len(assert_corrects(code, operators)) == 4
    mixtures = np.tensordot(np.random.default_rng(0).normal(size=(4, 4)), operators, 1)
    assert_corrects(code, mixtures, rounds=2)
    with pytest.raises(AssertionError):
        assert_corrects(code, [spin(8)[2] @ spin(8)[2]] * 3)


@pytest.mark.parametrize("recovery", ["active", "coherent"])
@pytest.mark.parametrize(
    ("d", "n", "count"), [(7, 1, 2), (3, 2, 2), (3, 2, 3), pytest.param(2, 3, 3, marks=slow)]
)
def test_random_codes_of_any_size_correct_their_error(d, n, count, recovery):
    """The error takes the code to an orthogonal space, and is injected on one wire."""
    basis = haar(d**n, d + count)
    error = basis @ np.roll(np.eye(d**n), count, 0) @ basis.conj().T
    code = qc.codeword_code(basis[:, :count], dimension=d, errors=[error])
    if recovery == "active":
        assert len(assert_corrects(code, [np.eye(d**n), error])) == 2
    for request in (code.encode(), code.decode(), code.cycle(2, recovery=recovery)):
        report = qc.verify(qc.compile(request, optimisation=1), noise="gates:0", budget=False)
        assert report.fidelity == pytest.approx(1)


def test_error_spaces_may_fill_all_the_states():
    shifts = [np.roll(np.eye(9), 2 * step, 0) for step in range(4)]
    code = qc.codeword_code(["|00>", "|01>"], dimension=3, errors=shifts[1:])
    assert len(assert_corrects(code, shifts)) == 4
    assert qc.verify(qc.compile(code.cycle()), noise="gates:0").fidelity == pytest.approx(1)


def test_an_error_that_leaves_nothing_of_one_codeword_is_still_undone():
    errors = [(damping(0.01), wire) for wire in range(3)]
    code = qc.codeword_code(["|000>", "|111>"], dimension=2, errors=errors)
    with pytest.warns(qc.Notice, match="loses the share 0.5"):
        native = qc.compile(code.correct()).export("native")
    for decayed in (0b011, 0b101, 0b110):
        assert abs(run_native(native, np.eye(8)[:, [decayed]], wires=3)[0][7, 0]) == pytest.approx(
            1
        )


def test_rounded_coefficients_are_no_slips_and_an_odd_norm_is_noted():
    code = qc.load_code(["0.707|0000> + 0.7071|1111>", LEUNG[1]], dimension=2)
    assert code.describe()["distance"] == 2
    with pytest.warns(qc.Notice, match=r"norm 1\.17"):
        qc.codeword_code(["sqrt(1/2)|0> + sqrt(7/8)|4>", "|2>"], dimension=5, errors=["Z"])


def test_a_code_that_encodes_nothing_does_not_break_even():
    code = qc.codeword_code(["|0>", "|1>"], dimension=5, errors=["I"])
    memory = qc.verify(qc.compile(code.cycle(2)), noise="phase:0.01").data["memory"]
    assert (memory["breaks_even"], memory["bare_error"]) == (None, None)
    shrinking = (1 - memory["logical_error_per_round"] / 0.75) ** 2  # a qubit has 4 Paulis
    assert memory["logical_error"] == pytest.approx(0.75 * (1 - shrinking), rel=1e-9)
    other = qc.codeword_code(["|0>", "|2>"], dimension=5, errors=["I"])
    assert code._subject.content != other._subject.content
    ops = qc.compile(code.cycle(3, delay_ns=50)).export("native")["ops"]
    assert sum(op["op"] == "delay" for op in ops) == 3


def test_an_injected_rotation_is_corrected_to_second_order():
    code = qc.codeword_code(SPIN_5_2, dimension=6, errors=[spin(6)[2], spin(6)[2] ** 2])

    def error(angle):
        turn = qc.gates.diagonal(angle * np.arange(6))
        return 1 - qc.verify(qc.compile(code.cycle(inject=(turn, 0))), noise="gates:0").fidelity

    assert error(0.2) / error(0.1) == pytest.approx(2**6, rel=0.05)


@slow
def test_leung_s_error_falls_as_the_square_of_the_damping():
    """The gates are ideal and nearly instant, so only the wait damps.

    Fletcher, Shor and Win, Phys. Rev. A 75, 012338 (2007), have the factor 2.75 for the original
    recovery, and 1.25 for the best one at a known damping.
    """
    times = {"rotation_ns": 0.5, "readout_ns": 1, "reset_ns": 1, "rotation_error": 0}
    site = times | {"levels": 2, "t1_us": [1e6], "t2_us": {"01": 2e6}, "readout": [[1, 0], [0, 1]]}
    pairs = [
        {"sites": list(e), "entangler_ns": 0.5, "entangler_error": 0}
        for e in nx.complete_graph(4).edges
    ]
    fields = {"format": 1, "name": "damped", "platform": "transmon", "entangler": "cphase"}
    target = qc.load_target(fields | {"site": [site] * 4, "coupler": pairs})
    for chance in (0.04, 0.01, 0.0025):
        program = qc.compile(leung().cycle(delay_ns=-1e9 * np.log(1 - chance)), target)
        memory = qc.verify(program, budget=False).data["memory"]
        assert memory["logical_error"] / chance**2 == pytest.approx(2, rel=0.05)
        assert memory["bare_error"] == pytest.approx(
            1 - (1 + np.sqrt(1 - chance)) ** 2 / 4, rel=1e-3
        )
        assert memory["breaks_even"]


@slow
def test_a_spin_code_on_one_ion_gets_a_schedule_and_a_verdict(tmp_path):
    code = qc.codeword_code(SPIN_5_2, dimension=6, errors=[spin(6)[2]])
    with pytest.warns(qc.Notice) as caught:
        program = qc.compile(code.cycle(), ions(2))
    assert [
        "coherent" in str(caught[0].message),
        "lie in the levels" in str(caught[1].message),
    ] == [True] * 2
    program.save(tmp_path)
    report = qc.verify(qc.load_program(tmp_path), budget=False)
    assert 0.8 < report.fidelity < 0.99
    assert report.data["verdict"].startswith("The code does not break even")


def test_a_wire_with_all_of_an_ion_s_levels_has_each_value_in_its_own():
    code = qc.codeword_code(haar(7, 0)[:, :2], dimension=7, errors=["Z"])
    native = qc.compile(code.encode(), ions(1), until="native").export("native")
    assert [native["wires"][0][side]["levels"] for side in ("start", "end")] == [[*range(7)]] * 2


def test_what_needs_stabilizers_uses_them_or_is_refused():
    with pytest.warns(qc.Notice, match="uses the code's stabilizers"):
        assert qc.check_faults(qc.compile(leung().memory(2, basis="z"))).code_distance == 2
    code = qc.codeword_code(SPIN_7_2, dimension=8, errors=spin(8))
    for make in (code.memory, lambda: code.cycle(flags=True), lambda: qc.concatenate(code, code)):
        with pytest.raises(qc.InputError, match="needs a stabilizer code"):
            make()
    large = qc.codeword_code(haar(128, 0)[:, :2], dimension=2, errors=["XIIIIII"])
    assert "((7, 2))" in str(large)
    with pytest.raises(qc.InputError, match="is 128, past the limit of 64"):
        qc.compile(large.cycle())


def test_a_delay_before_each_round_lengthens_any_code_s_program():
    code, target = qc.load_code("bit-flip"), measured_chip(nx.path_graph(5))
    for make in (code.cycle, code.memory):
        plain, delayed = (
            qc.compile(make(3, delay_ns=ns), target).duration_ns for ns in (0, 20_000)
        )
        assert 60_000 <= delayed <= 60_000 + 1.2 * plain
    with pytest.raises(qc.InputError, match="delay_ns applies to"):
        code.encode(delay_ns=5)


@pytest.mark.parametrize("dimension", ["2", 2.0, 0])
def test_a_file_of_kets_needs_a_proper_dimension(tmp_path, dimension):
    (tmp_path / "kets.txt").write_text("|000>\n|111>")
    with pytest.raises(qc.InputError, match="the dimension must be"):
        qc.load_code(tmp_path / "kets.txt", dimension=dimension)


@pytest.mark.parametrize(
    ("text", "cause"), [("exp(1e308 i*10)|00>", "infinite"), ("|0>^{⊗①}", "a tensor power")]
)
def test_kets_that_python_cannot_compute_are_refused(text, cause):
    with pytest.raises(qc.InputError, match=cause):
        read_kets(text, 2)


@pytest.mark.filterwarnings("ignore:.*has the norm 1e-")
@pytest.mark.parametrize("scale", ["1e-200", "1e-310", "1e200", "(1.7e308 + 1.7e308 i)"])
def test_the_scale_of_a_codeword_does_not_matter(scale):
    code = qc.codeword_code([f"{scale}|000>", f"{scale}|111>"], dimension=2)._code
    expected = qc.codeword_code(["|000>", "|111>"], dimension=2)._code
    assert code.checks.strings() == expected.checks.strings()
