"""This times whole commands whose input is past a limit, until they refuse it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.common import empty_cache, in_process, show

HEAD = 'OPENQASM 3.0; include "stdgates.inc"; qubit[12] q; bit[12] c;\n'
DOUBLINGS = "gate g0 a { x a; }\n" + "".join(
    f"gate g{i + 1} a {{ g{i} a; g{i} a; }}\n" for i in range(40)
)
LONG_LOOP = "for int i in [1:1000000000] { x q[0]; }"


def distinct(statement: str, count: int) -> Iterator[str]:
    return (statement.format(angle=i / 10**6, wire=i % 11) + "\n" for i in range(count))


def rotations(before: str = "", after: str = "") -> Callable[[], list[str]]:
    return lambda: [before, "".join(distinct("rx({angle}) q[{wire}];", 600_000)), after]


BODIES: dict[str, Callable[[], list[str]]] = {
    "a file of 24 MB": lambda: ["x q[0];\n" * 1000] * 3000,
    "1.1 million statements": lambda: ["x q[0];\n" * 1000] * 1100,
    "a gate that expands to 2⁴⁰": lambda: [DOUBLINGS, "g40 q[0];"],
    "5,000 nested brackets": lambda: [f"rx({'(' * 5000}1{')' * 5000}) q[0];"],
    "a loop of 10⁹": lambda: [LONG_LOOP],
    "600,000 distinct statements, then that gate": rotations(DOUBLINGS, "g40 q[0];"),
    "600,000 distinct statements, then that loop": rotations(after=LONG_LOOP),
    "600,000 distinct statements, then 5,000 qubits": rotations(after="qubit[5000] r;"),
    "600,000 distinct statements, run twice": rotations("for int i in [0:1] {", "}"),
    "600,000 distinct calls of a defined gate": lambda: [
        "gate g1(t) a { rx(t) a; x a; }",
        "".join(distinct("g1({angle}) q[{wire}];", 600_000)),
    ],
    "300,000 distinct conditions, then that loop": lambda: [
        "".join(distinct("if (c[{wire}]) {{ rx({angle}) q[{wire}]; }}", 300_000)),
        LONG_LOOP,
    ],
    "an inner range that is quadratic": lambda: [
        "for int i in [0:3000] for int j in [0:(i - 1500) ** 2 / 1000] rx(j) q[0];"
    ],
    "an inner range that is exponential": lambda: [
        "for int i in [0:19] for int j in [1:2 ** i] x q[0];"
    ],
    "an inner range that is periodic, in 900,000 passes": lambda: [
        "for int i in [0:900000] for int j in [1:i % 4] x q[0];"
    ],
    "two inner ranges that are not linear": lambda: [
        "for int i in [0:999] for int j in [0:i * i % 97] for int k in [0:j * i % 89] x q[0];"
    ],
    "an inner range that a variable sets": lambda: [
        "int n = 0; for int i in [0:2000] { n += 1; for int j in [0:n] x q[0]; }"
    ],
    "1,000 passes of a condition with 4,096 cases": lambda: [
        "c = measure q; for int i in [1:1000] if (popcount(c) > 5) x q[0];"
    ],
    "4 million assignments in two loops": lambda: [
        "int n = 0; for int i in [1:2000] for int j in [1:2000] n += 1;"
    ],
    "a subroutine that expands to 2⁴⁰": lambda: [
        "def f0(qubit a) { x a; }\n",
        *(f"def f{i + 1}(qubit a) {{ f{i}(a); f{i}(a); }}\n" for i in range(40)),
        "f40(q[0]);",
    ],
    "4 million distinct rotations in two loops": lambda: [
        "for int i in [1:2000] for int j in [1:2000] rx(i + j / 2000.0) q[0];"
    ],
    "400,000 distinct two-qubit matrices": lambda: [
        "".join(distinct("crx({angle}) q[{wire}], q[11];", 400_000))
    ],
    "300,000 declarations, then that loop": lambda: [
        "".join(f"int n{i} = 1;\n" for i in range(300_000)),
        LONG_LOOP,
    ],
}
OTHERS = {
    "1 MiB of numbers in TOML": ("target", "t.toml", "t1_us = [" + "1, " * 340_000 + "]"),
    "a code's list of 16 MiB whose last line is too long": (
        "code",
        "list.txt",
        ("X Z " * 1000 + "\n") * 4000 + "X " * 5000,
    ),
}


def refused(*words: object) -> tuple[float, int]:
    _, seconds, memory = in_process("-m", "qudit_compiler", *map(str, words), status=2)
    return seconds, round(memory)


def rows() -> Iterator[tuple[object, ...]]:
    with empty_cache() as folder:
        path = Path(folder, "circuit.qasm")
        for name, parts in BODIES.items():
            with path.open("w") as file:
                file.writelines([HEAD, *parts()])
            yield name, *refused("compile", path, "--target", "transmon-line")
        for name, (command, file_name, text) in OTHERS.items():
            (path := Path(folder, file_name)).write_text(text)
            flags = ["--dimension", 2] if command == "code" else []
            yield name, *refused(command, path, *flags)


if __name__ == "__main__":
    show("Refusals", ["input", "s", "MB"], rows())
