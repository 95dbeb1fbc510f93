"""This shows what leakage removal and heralds gain, and checks the qutrits' break-even."""

from collections.abc import Iterator

import networkx as nx

import qudit_compiler as qc
from benchmarks.common import show
from tests.helpers import REMOVAL, grid, leaky_chip


def steady(program: qc.Program, **options: object) -> str:
    memory = qc.verify(program, budget=False, **options).data["memory"]
    return "{:.3g} to {:.3g}".format(*(100 * each for each in memory["steady_interval_95"]))


def removal() -> Iterator[tuple[object, ...]]:
    for name, basis, graph in (
        ("bit-flip", "z", nx.path_graph(7)),
        ("surface-3", None, grid(5, 5)),
    ):
        request, target = (
            qc.load_code(name).memory(2, basis=basis),
            leaky_chip(graph, 0.005, **REMOVAL),
        )
        for how in ("none", "swap", "unit"):
            program = qc.compile(request, target, resets="always", leakage_removal=how)
            yield name, how, *(steady(program, heralds=h, shots=4000) for h in (False, True))


def second_method() -> Iterator[tuple[object, ...]]:
    """Compare two engines on a small qutrit patch, with the gates and waits of a larger one."""
    target = qc.load_target("transmon-grid")
    for name, rounds in (("surface-2:d=3", 2), ("surface-2:d=3", 6)):
        program, row = qc.compile(qc.load_code(name).memory(rounds), target), []
        for engine, shots in (("frames", 100_000), ("trajectories", 3000)):
            report = qc.verify(program, engine=engine, shots=shots, budget=False, steady=False)
            firing = sum(report.data["detectors"]) / len(report.data["detectors"])
            row += [f"{1 - report.fidelity:.4f} ± {report.stderr:.4f}", firing]
        yield name, rounds, *row


if __name__ == "__main__":
    heads = ["code", "rounds", "error, frames", "detectors", "error, trajectories", "detectors"]
    show("Two engines on `transmon-grid`", heads, second_method())
    heads = ["code", "removal", "without heralds", "with heralds"]
    show("The 95% interval of the steady error, in per cent", heads, removal())
