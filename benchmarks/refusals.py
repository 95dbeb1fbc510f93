"""How soon input past a limit is refused, as a whole command."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import empty_cache, in_process, show

HEAD = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q;\n'
DOUBLINGS = "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}\n" for i in range(40))
BODIES = {  # a text, and how often it is repeated
    "a file of 24 MB": ("x q[0];\n", 3_000_000),
    "1.1 million statements": ("x q[0];\n", 1_100_000),
    "a gate that expands to 2⁴⁰": ("gate g0 a { x a; }\n" + DOUBLINGS + "g40 q[0];", 1),
    "5,000 nested brackets": (f"rx({'(' * 5000}1{')' * 5000}) q[0];", 1),
    "a loop of 10⁹": ("for int i in [1:1000000000] { x q[0]; }", 1),
}


def rows() -> Iterator[tuple[object, ...]]:
    with empty_cache() as folder:
        path = Path(folder, "circuit.qasm")
        for name, (text, times) in BODIES.items():
            path.write_text(HEAD + text * times)
            words = ["compile", str(path), "--target", "transmon-line", "--out", f"{folder}/out"]
            _, seconds, memory = in_process("-m", "qudit_compiler", *words, status=2)
            yield name, seconds, round(memory)


if __name__ == "__main__":
    show("Refusals", ["input", "s", "MB"], rows())
