"""This shows what is left of a code's distance after compiling."""

import warnings
from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from tests.codes.random_codes import disguised
from tests.helpers import (
    bicycle_code,
    colour_code,
    device,
    entangler_layers,
    grid,
    heavy_hex,
    toric_code,
)


def figures(request: qc.Request, target: qc.Target | None) -> tuple[qc.Program, list[object]]:
    program, seconds = timed(partial(qc.compile, request, target, until="native"))
    check = qc.check_faults(program)
    low, high = check.circuit_distance_bounds
    return program, [
        program.counts["entanglers"],
        entangler_layers(program),
        f"{len(check.failing)} of {check.tried}",
        low if low == high else f"{low} to {high}",
        seconds,
    ]


def orders() -> Iterator[tuple[object, ...]]:
    for name, code in (
        ("surface-7:d=3, disguised", disguised(qc.load_code("surface-7:d=3"), 0)),
        ("toric, qutrits", toric_code(6, 3)),
        ("shor", qc.load_code("shor")),
        ("steane", qc.load_code("steane")),
        ("colour", colour_code(5)),
        ("colour", colour_code(7)),
        ("bivariate bicycle", bicycle_code(6, 6)),
        ("bivariate bicycle", bicycle_code(12, 6)),
    ):
        size = f"[[{code.n}, {code.k}, {code.describe()['distance']}]]"
        yield name, size, *figures(code.memory(2), None)[1]


def graphs() -> Iterator[tuple[object, ...]]:
    targets = {name: qc.load_target(name) for name in ("ion-chain", "transmon-grid")}
    targets |= {"heavy hex": device(heavy_hex(3, 3)), "2x9 grid": device(grid(2, 9))}
    targets |= {"line": device(nx.path_graph(25))}
    for name, target, flags in (
        ("five-qutrit", "ion-chain", False),
        ("five-qutrit", "ion-chain", True),
        ("five-qutrit", "transmon-grid", False),
        *(
            (name, "transmon-grid", True)
            for name in ("five-qutrit", "five-qubit", "steane", "shor")
        ),
        ("surface-3:d=3", "transmon-grid", False),
        *(("surface-3", name, flags) for name in ("heavy hex", "2x9 grid") for flags in (0, 1)),
        ("steane", "line", True),
    ):
        program, row = figures(qc.load_code(name).memory(flags=bool(flags)), targets[target])
        # The decoder is named, since `auto` may take a weaker one at the lower p.
        options = {"precision": 0.03, "decoder": "trellis", "budget": False, "steady": False}
        high, low = (
            1 - qc.verify(program, noise=f"gates:{p}", **options).fidelity for p in (1e-3, 2.5e-4)
        )
        yield name, target, "yes" * flags, *row, high, float(np.log(high / low) / np.log(4))


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    heads = ["entanglers", "layers", "failing single faults", "circuit distance", "s"]
    with empty_cache():
        show("Two rounds, all pairs coupled", ["code", "", *heads], orders())
        show("One round", ["code", "target", "flags", *heads, "p = 1e-3", "power of p"], graphs())
