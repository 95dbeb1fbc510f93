import contextlib
import random
import re
import warnings

import pytest

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, Notice

START = "OPENQASM 3;\nqubit[3] q;\nbit[3] c;\nc = measure q;\n"
LAUGHS = "gate g0(t) a { rx(t) a; }" + "".join(
    f"gate g{i + 1}(t) a {{ g{i}(2 * t) a; g{i}(2 * t + 1) a; }}" for i in range(40)
)
DEEP = "gate g0 a { x a; }" + "".join(f"gate g{i + 1} a {{ g{i} a; }}" for i in range(100))
NESTED = "def f0() {}" + "".join(f"def f{i + 1}() {{ f{i}(); }}" for i in range(64))
NINE = ", ".join(f"r[{i}]" for i in range(9))

REFUSALS = [
    ("hh q[0];", "unknown gate 'hh'; did you mean 'h'"),
    ("x qq[0];", "unknown register 'qq'; did you mean 'q'"),
    ("rx(theta) q[0];", "unknown name 'theta'"),
    ("rx(cosine(1)) q[0];", "unknown function 'cosine'; did you mean"),
    ("x q[3];", "indices 0 to 2"),
    ("x q[0.5];", "whole number"),
    ("x c[0];", "not a register of wires"),
    ("const bit k = c[0];", "needs a constant"),
    ("rx q[0];", "takes 1 parameter"),
    ("cx q[0];", "acts on 2 wire"),
    ("cx q[0], q[0];", "named twice"),
    ("cx q, q[0:1];", "of one size"),
    ("x q[0]\nx q[1];", "expected ';', not 'x'"),
    ("x q[0]", "the end of the file"),
    ("measure q -> c[0];", "into 1 bit"),
    ("while (c[0]) { x q[0]; }", "'while' loop"),
    ("for int i in [0:0:3] x q[0];", "step cannot be 0"),
    ("break;", "in no loop"),
    ("return;", "in no subroutine"),
    ("if (c[0]) { x q[0];", "never closed"),
    ("/* x q[0];", "never closed"),
    ("opaque magic a;", "opaque"),
    ("delay[100dt] q[0];", "'dt' has no length here"),
    ("stretch g;", "a stretch has no length here"),
    ("delay[durationof({x q[0];})] q[0];", "'durationof' has no length here"),
    ("delay[100] q[0];", "a number with a unit"),
    ("delay[1ns - 2ns] q[0];", "a delay must last from 0"),
    ("delay[c * 1ns] q[0];", "needs a constant"),
    ("rx(1ns) q[0];", "a duration is no number"),
    ("box[1us] { x q[0]; }", "box of a fixed duration"),
    ("extern vote(bit[3]) -> bit;", "'extern' function needs a classical processor"),
    ("array[int[8], 2] a;", "arrays are not supported"),
    ("def f(readonly array[int, 2] a) {}", "arrays are not supported"),
    ("complex z;", "complex numbers"),
    ("rx(2im) q[0];", "complex numbers"),
    ("defcal x $0 {}", "pulses (defcal)"),
    ("#pragma braket unitary([[0, 1], [1, 0]]) q[0]", "is a gate, so it cannot be skipped"),
    ("U1q(1, 2) q[0];", 'needs include "hqslib1.inc"'),
    ("sii q[0];", "did you mean 'si'"),
    ("const int n = 1; n = 2;", "'n' is a constant"),
    ("if (c[0]) { const int n = 1; } x q[n];", "unknown name 'n'"),
    ("if (c[0]) { qubit r; }", "outside all blocks"),
    ("if (int[2](c) == 1) x q[0];", "bit[3] cannot be cast to int[2]"),
    ('c = "01";', "the widths must be equal"),
    ("c = 8;", "8 does not fit in a bit[3]"),
    ("const uint n = -1;", "does not fit in a uint"),
    ("const int[4] n = int[4](9.5);", "does not fit in a"),
    ("const angle[4] a = pi; x q[int(a)];", "angle[4] cannot be cast to int"),
    ("const float[20] f = 1;", "16, 32 or 64 bits"),
    ("const float[16] f = 1e9;", "too large for a float[16]"),
    ("const int n = 5; if (n[0]) x q[0];", "has no bits"),
    ("x q[~1];", "states its width"),
    ("x q[1 % 0];", "not defined for 1 and 0"),
    ("switch (c) { case 1 {} case 2, 1 {} }", "the case 1 is given twice"),
    ("switch (0.5) { case 1 {} }", "needs a whole number"),
    ("def f(qubit a) { f(a); } f(q[0]);", "recursion"),
    ("def f(qubit[2] a) {} f(q);", "takes 2 qubit(s), not 3"),
    ("def f(qubit a) {} f(q[0], 1);", "takes 1 argument(s), not 2"),
    ("def f(qubit a, qubit b) {} f(q[0], q[0]);", "named twice"),
    ("def f(qubit a) {} c[0] = f(q[0]);", "returns no value"),
    ("def f(bit b) -> bit { if (b) return 1; } c[0] = f(c[1]);", "without returning"),
    ("def f(qubit a) { c[0] = measure a; } f(q[0]);", "cannot write the global 'c'"),
    ("def f(qubit a) -> bit { return measure a; } if (c[0] && f(q[0])) x q;", "after '&&'"),
    ("input float theta;", "unbound parameter"),
    ('include "other.inc";', "cannot include 'other.inc'"),
    ("qubit q;", "declared twice"),
    ("x $0;", "cannot be mixed"),
    ("qreg r[2][3, 3];", "header DITQASM"),
    ("gate g a { g a; }", "unknown gate 'g'"),
    ("gate g a { x q[0]; }", "unknown wire of this gate 'q'"),
    ("gate g a { reset a; }", "only gates"),
    ("gate g(t) a { rx(1 / t) a; } g(0) q[0];", "in 'g', line 5: '/' is not defined"),
    ("gate g a { for int i in [1:10 ** 9] x a; } g q;", "in 'g', line 5: the length of a range"),
    ("cntrl @ x q[0], q[1];", "did you mean 'ctrl'"),
    ("rx(sqrt(-1)) q[0];", "not defined for -1"),
    ("rx(1e999) q[0];", "too large"),
    ("rx(9 ** 9 ** 9 ** 9) q[0];", "too large"),
    ("rx(1 << 10 ** 12) q[0];", "too large"),
    ("rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q[0];", "nesting of an expression"),
    ("rx(" + "-" * 5000 + "1) q[0];", "nesting of an expression"),
    ("rx(" + "9" * 5000 + ") q[0];", "length of a number"),
    ("rx(" + "1+" * 200_000 + "1) q[0];", "length of a statement"),
    ("if (c[0]) " * 500 + "x q[0];", "nesting of blocks"),
    (DEEP, "nesting of gate definitions"),
    (NESTED + "f64();", "nesting of subroutines is 65"),
    (LAUGHS + "g40(1) q[0];", "number of operations"),
    ("for int i in [1:10 ** 30] x q[0];", "length of a range"),
    ("for int i in [1:9999] for int j in [1:i] {}", "200,000 steps"),
    ("gate g a, b, d { h a; ccx a, b, d; } pow(1e9) @ g q[0], q[1], q[2];", "number of operations"),
    ("qubit[1000000000] r;", "past the limit"),
    ("qubit[4096] r;", "number of wires"),
    ("bit[1000000000] d;", "past the limit"),
    (f"qubit[9] r; ctrl(8) @ x {NINE};", "size of a gate's matrix"),
    ("qubit[30] r; bit[30] d = measure r; if (popcount(d) > 5) x q[0];", "too many cases"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSALS, ids=[text[:30] for text, _ in REFUSALS])
def test_a_refusal_names_the_file_the_line_and_the_cause(read, monkeypatch, text, cause):
    monkeypatch.setattr(limits, "STEPS", 200_000)
    with pytest.raises(InputError, match=rf"c\.qasm: line 5: .*{re.escape(cause)}"):
        read(START + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "c.qasm: the circuit has no qubits"),
        ("OPENQASM 4;", "line 1: expected OPENQASM 2.0"),
        ("DITQASM 2.0;\nqreg q [1][17];", "line 2: a dimension is 17"),
        (
            "qubit q;\n/* a\nb */ x q;\n\nx q;\nx q; // c\ngate g a {\n\n  no a;\n}",
            "line 9: unknown",
        ),
        ("qubit q;\nx\nq;\nx\nq;\nx q[1];", "line 6: 'q' has indices"),
        pytest.param("x q;" * 1_000_001, "number of statements", id="too long"),
    ],
)
def test_other_places(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SAMPLES = [
    """OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; creg c[3];
    gate g(t, u) a, b { u3(t ^ 2, -u / 3, sin(pi)) a; barrier a, b; cx a, b; }
    g(0.5, 1e-1) q[0], q[2]; cswap q[0], q[1], q[2]; measure q -> c; if (c == 5) reset q[1];""",
    """OPENQASM 3.0; const int n = 3; qubit[n] q; bit[n] c; let r = q[{0, 2}] ++ q[1];
    gate g(t) a, b { gphase(t); for int i in [0:1] { ctrl @ rz(t ** i) a, b; } }
    negctrl(1) @ pow(0.5) @ inv @ g(1 << 1) r[0], r[1], q[1]; c[0:1] = measure q[1:-1];
    for uint[8] i in {0, 1} { if (int[3](c) >= 1 && !c[i] || (~c & 2) != "10") x q[i];
    else h q; }""",
    """OPENQASM 3.0; qubit[3] q; bit[2] c; angle[4] a = pi / 2; duration t = 2 * 1.5us;
    def f(qubit[2] r, uint[4] n) -> bit[2] { bit[2] b = "01"; n <<= 1; rx(n) r;
    if (n > 2) return measure r; b[1] = measure r[0]; return rotl(b, 1); }
    #pragma a b
    c = f(q[0:1], 1); box { delay[t] q; } for bit b in c { if (b) { a += angle[4](1.0); break; } }
    switch (int(c)) { case 0, 1 { a[0] = measure q[2]; } default { rz(-a / 2) q[c[0]]; } }""",
    """DITQASM 2.0; qreg q [3][2,3,5]; creg meas[3]; rxy (0, 2, pi/2, 0.25) q[1]; pm (1, 0) q[0];
    x q[2] ctl q[0] q[1] [1, 2]; cx (0, 1, 1, 0.0) q[0], q[1]; ms (1.0) q[1], q[2]; s q[1];
    virtrz (1, 0.5) q[2]; measure q[1] -> meas[0]; if (meas[0] == 2) csum q[0], q[2];""",
]
EXTRAS = ["0", "-1", "1e308", "9" * 400, "$1", "$", '"', "²", "٣", "\0", "(u.npy)", "/*", "else"]


def mutations(seed, count):
    rng = random.Random(seed)
    samples = [re.findall(r"[\w.]+|\s+|.", sample) for sample in SAMPLES]
    pool = [token for sample in samples for token in sample] + EXTRAS * 4
    for _ in range(count):
        tokens = list(rng.choice(samples))
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(tokens))
            numbers = [i for i, token in enumerate(tokens) if token[0].isdigit()]
            if rng.random() < 0.4:
                tokens[rng.choice(numbers)] = rng.choice([*EXTRAS[:4], "2", "0.5", "n", "c", "q"])
            else:
                tokens[start : start + rng.randint(0, 3)] = rng.choices(pool, k=rng.randint(0, 2))
        yield "".join(tokens)


def test_only_input_errors_escape(read):
    with warnings.catch_warnings(action="ignore", category=Notice):
        for sample in SAMPLES:
            assert read(sample).ops
        for text in mutations(seed=1, count=1500):
            with contextlib.suppress(InputError):
                read(text)
