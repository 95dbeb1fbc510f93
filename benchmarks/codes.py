"""This counts the entanglers of encoders, and times the circuits of a large code."""

from collections.abc import Iterator

import networkx as nx

import qudit_compiler as qc
from benchmarks.common import empty_cache, in_process, show, timed
from tests.codes.random_codes import disguised
from tests.helpers import device, entanglers

LARGE = """
import qudit_compiler as qc
code = qc.load_code("surface-11:d=3")
programs = [qc.compile(part) for part in (code.encode(), code.correct(recovery="frame"))]
assert all(program.check.method == "tableau" for program in programs)
print(", ".join(str(program.counts["entanglers"]) for program in programs))
"""


def encoders() -> Iterator[tuple[object, ...]]:
    for name in ("five-qubit", "five-qutrit", "steane", "shor", "nine-qutrit"):
        code = qc.load_code(name)
        with empty_cache():
            runs = [
                timed(lambda c=each: entanglers(c.encode()))
                for each in (code, *(disguised(code, s) for s in range(5)))
            ]
            routed = [
                entanglers(code.encode(), t)
                for t in (qc.load_target("transmon-grid"), device(nx.path_graph(code.n)))
            ]
        yield name, max(count for count, _ in runs), max(seconds for _, seconds in runs), *routed


if __name__ == "__main__":
    show(
        "Entanglers in an encoder",
        ["code", "all pairs, worst of 6", "s, worst", "grid", "line"],
        encoders(),
    )
    counts, taken, memory = in_process("-c", LARGE)
    show(
        "Distance-11 qutrit surface code",
        ["entanglers: encoder, round", "s", "MB"],
        [(counts.strip(), taken, round(memory))],
    )
