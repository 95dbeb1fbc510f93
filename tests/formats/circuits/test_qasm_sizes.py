"""A file past a limit on size is refused at the right line, and one within the limits is read."""

import warnings

import pytest

from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.formats.circuits.qasm import program
from qudit_compiler.formats.circuits.qasm.interpreter import run
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, Notice

START = "OPENQASM 3; qubit[4] q; bit[4] c = measure q;\n"


def lines(statement, count=6000):
    return "".join(statement.format(angle=i / 7, wire=i % 4, i=i) + "\n" for i in range(count))


TOO_LARGE = [
    "for int i in [0:3000] for int j in [0:(i - 1500) ** 2 / 1000] x q[0];",
    "for int i in [0:19] for int j in [1:2 ** i] x q[0];",
    "for int i in [0:900000] for int j in [1:i % 4] x q[0];",
    "for int i in [0:999] for int j in [0:i * i % 97] for int k in [0:j * i % 89] x q[0];",
    "for int i in [0:9999] if (i % 2) for int j in [1:300] x q[0];",
    "gate g(n) a { for int i in [1:n * n] x a; } for int i in [1:200] g(i) q[0];",
    "def f(int n, qubit[4] r) { for int i in [1:n] x r; } f(300000, q);",
    "int n = 0; for int i in [1:2000] for int j in [1:2000] n += 1;",
    f"for int i in [1:900000] rx({'i + ' * 30} 1) q[0];",
]


@pytest.mark.parametrize("text", TOO_LARGE)
def test_a_loop_that_blows_up_is_refused(read, monkeypatch, text):
    monkeypatch.setattr(limits, "STEPS", 50_000)
    with pytest.raises(InputError, match=r"c\.qasm: line 2: .* past the limit"):
        read(START + text)


def test_passes_that_differ_only_in_their_angles_are_refused_after_two(read):
    with pytest.raises(InputError, match=r"line 2: .* is 2,000,004, past the limit"):
        read(START + "for int i in [1:20000] for int j in [1:100] rx(i + j / 100.0) q[0];")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("for int i in [0:2800] for int j in [1:i * i / 7400] x q[0];", 987_995),
        ("for int i in [0:900000] for int j in [1:500000 * (i == 450000)] x q[0];", 500_000),
        ("for int i in [0:499000] for int j in [1:i % 5] x q[0];", 998_000),
        ("for int i in [0:999] if (i == 0) for int j in [1:900000] x q[0];", 900_000),
    ],
)
def test_a_loop_just_within_the_limits_is_read(read, text, size):
    assert len(read(START + text).ops) == 4 + size


@pytest.mark.parametrize(
    "text",
    [
        "for int i in [1:900000] { rx(i) q[0]; rz(i) q[0]; }",
        "gate g0 a {}"
        + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}" for i in range(20))
        + "g20 q[0];",
    ],
    ids=["loop", "definition"],
)
def test_too_many_calls_are_refused_before_they_run(read, monkeypatch, text):
    monkeypatch.setattr(limits, "STEPS", 100)
    with pytest.raises(InputError, match=r"line 2: the number of operations"):
        read(START + text)


def test_a_loop_that_is_left_early_counts_only_what_runs(read):
    assert len(read(START + "for int i in [1:900000] { x q; x q; break; }").ops) == 4 + 8


@pytest.mark.parametrize("statement", ["{}", "if (1) {}", "n = 1;", 'include "stdgates.inc";'])
def test_no_statement_is_free(read, monkeypatch, statement):
    monkeypatch.setattr(limits, "STEPS", 1000)
    with pytest.raises(InputError, match=r"line 2: .* 1,000 steps"):
        read(START + f"int n; for int i in [1:20] {{ {statement * 100} }}")


@pytest.mark.parametrize("statement", ["n += 1;", "int m;", "f();"])
def test_classical_statements_have_a_limit_of_their_own(read, monkeypatch, statement):
    monkeypatch.setattr(limits, "GATES", 100)
    text = START + f"int n = 0; def f() {{}} for int i in [1:50] {{ x q[0]; {statement} }}\n"
    text += f"for int i in [1:50] {statement}\n"
    assert len(read(text).ops) == 4 + 50
    with pytest.raises(InputError, match=r"line 4: the number of assignments.* is 101, past"):
        read(text + f"{{ {statement} }}")


def test_a_repeated_call_follows_its_arguments_and_its_wires(read):
    text = "for int k in {0, 1, 0} { let r = q[k:k + 1]; for int i in {1, 2, 1} rx(i) r; }"
    flat = [f"rx({i}) q[{k + j}];" for k in (0, 1, 0) for i in (1, 2, 1) for j in (0, 1)]
    assert read(START + text).ops == read(START + "".join(flat)).ops


def test_the_cases_of_conditions_are_projected_only_over_equal_passes(read, monkeypatch):
    monkeypatch.setattr(limits, "GATES", 1000)
    text, added = START + "for int i in [1:200] if ({}) x q[0];", []
    with pytest.raises(InputError, match="is 1,604, past the limit"):
        read(text.format("popcount(c) % 2"))
    monkeypatch.setattr(limits, "STEPS", 5000)
    monkeypatch.setattr(Draft, "add", lambda *_: added.append(1))
    with pytest.raises(InputError, match="5,000 steps"):
        read(text.format("popcount(c) == 4"))
    assert len(added) == 2
    monkeypatch.undo()
    monkeypatch.setattr(limits, "GATES", 1000)
    assert len(read(text.format("i < 3 && popcount(c) % 2")).ops) == 4 + 16


def test_a_range_that_a_variable_sets_has_the_usual_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "GATES", 100)
    text = "int n = 0; for int i in [1:{}] {{ n += 1; for int j in [1:n] x q[0]; }}"
    assert len(read(START + text.format(13)).ops) == 4 + 91
    with pytest.raises(InputError, match="line 2: the number of operations"):
        read(START + text.format(14))


@pytest.mark.parametrize(
    "statement",
    [
        "rx({angle}) q[{wire}];",
        "u3({angle}, -{angle}e-3, pi / {i}.5) q;",
        "if (c == {wire}) {{\n rx({angle}) q[0];\n}} else rz({angle}) q[{wire}];",
        "delay[{angle}ns] q[{wire}]; c[{wire}] = measure q[{wire}];",
        "const float[32] a{i} = {angle}; bit b{i};",
        "gate g{i} a {{ rx({angle}) a; }}",
    ],
)
@pytest.mark.parametrize(
    "last",
    ["for int i in [1:10 ** 9] x q;", "qubit[5000] r;", "ctrl(8) @ x a, b, d, e, f, g, h, i, j;"],
)
def test_a_long_file_is_refused_at_its_last_line(read, statement, last):
    text = START + "".join(f"qubit {name};" for name in "abdefghij") + lines(statement, 100)
    with pytest.raises(InputError, match=rf"line {text.count(chr(10)) + 1}: .* past the limit"):
        read(text + last)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (lines("rx({angle}) q;", 50), 200),
        ("for int i in [1:3] {" + lines("rx({angle}) q[0];", 50) + "}" + lines("x q[1];", 50), 200),
        ("if (false) {" + lines("x q[{wire}];", 50) + "}" + lines("x q[{wire}];", 50), 50),
        ("gate g1 a { x a; } gate g2 a { g1 a; g1 a; } g2 q[0];" + lines("g1 q[{wire}];", 50), 52),
        (lines("rx({i}) q[1:3]; rx({i}) q[2:3]; rx({i}) q[1:1];", 50), 300),
        ("qubit r12345; qubit[3] r12346;" + lines("rx({i}) r12346; rx({i}) r12345;", 50), 200),
        (lines("for int i in {{{i}, 1}} x q[0];", 50), 100),
        (lines("const int n{i} = {i};", 1500) + "for int i in [1:N700] x q[0]; if (c) {}", 700),
    ],
    ids=range(8),
)
def test_a_file_is_read_up_to_exactly_the_limit(read, monkeypatch, text, size):
    def read_within(operations):
        # The limit on statements has the same constant, and is not under test here.
        def lowered(*arguments):
            with monkeypatch.context() as patch:
                patch.setattr(limits, "GATES", operations)
                run(*arguments)

        monkeypatch.setattr(program, "run", lowered)
        return read(START + text)

    assert len(read_within(size + 4).ops) == size + 4
    with pytest.raises(InputError, match=f"past the limit of {size + 3}"):
        read_within(size + 3)


def test_calls_of_one_gate_may_differ_in_size(read):
    text = "gate g(n) a { for int i in [1:n] x a; } x q; g(1000) q[0];" + lines(
        "g(1) q[0];   ", 9000
    )
    assert len(read(START + text).ops) == 4 + 4 + 1000 + 9000


MEASURED = "OPENQASM 3; qubit[9] q; bit[9] c = measure q;\n"
PARITY = "if (popcount(c) % 2) rx({angle}) q[0];"


@pytest.mark.parametrize("statement", [PARITY, "c[{wire}] = measure q[0]; " + PARITY])
def test_many_costly_conditions_are_refused(read, monkeypatch, statement):
    monkeypatch.setattr(limits, "STEPS", 100_000)
    with pytest.raises(InputError, match=r"line \d\d: .* 100,000 steps"):
        read(MEASURED + lines(statement, 3000))


@pytest.mark.parametrize(
    "statement",
    [
        PARITY,
        "if (c == {i}) x q[0];",
        "if (c[0] || popcount(c) == 2) x q[0];",
        "if (c[1]) c = 0; " + PARITY,
        "c = 0; " + PARITY,
    ],
)
def test_conditions_are_read_up_to_exactly_the_limit_on_steps(read, monkeypatch, statement):
    text, steps, build = MEASURED + lines(PARITY, 1) + lines(statement, 8), [], Draft.build
    monkeypatch.setattr(Draft, "build", lambda d, name: steps.append(d.steps) or build(d, name))
    with warnings.catch_warnings(action="ignore", category=Notice):
        ops = read(text).ops
        monkeypatch.setattr(limits, "STEPS", steps[0])
        assert read(text).ops == ops


def test_a_long_file_with_comments_has_no_long_statement(read, monkeypatch):
    monkeypatch.setattr(limits, "STATEMENT_CHARACTERS", 10_000)
    assert len(read(START + lines("rx({angle}) q[0]; // turn\n// wait")).ops) == 4 + 6000
