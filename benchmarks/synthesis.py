"""This compares our synthesis with BQSKit's and MQT Qudits'. It needs the group `peers`."""

from collections.abc import Iterator
from statistics import median

import bqskit
import networkx as nx
import numpy as np
from bqskit.compiler import Compiler
from mqt.qudits.compiler import QuditCompiler
from mqt.qudits.quantum_circuit import QuantumCircuit
from mqt.qudits.simulation import MQTQuditProvider

import qudit_compiler as qc
from benchmarks.common import show, timed
from tests.helpers import device, haar, native, one_gate, overlap, random_level_graph, run_native

SEEDS = range(5)


def ours(matrix: np.ndarray, dimensions: list[int], target: qc.Target) -> tuple[list[dict], float]:
    program, seconds = timed(lambda: native(one_gate(qc.gates.matrix(matrix, dimensions)), target))
    assert abs(overlap(run_native(program, np.eye(len(matrix)))[0], matrix) - 1) < 1e-9
    return program["ops"], seconds


def one_qudit() -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    for d in range(3, 8):
        counts, theirs = [], []
        for seed in range(40):
            ops, _ = ours(haar(d, seed), [d], device(1, d, "ms", random_level_graph(d, rng)))
            counts.append(sum(op["op"] == "r" for op in ops))
        seeds = SEEDS if d < 7 else ()  # MQT's ions have six levels
        for seed in seeds:
            circuit = QuantumCircuit(1, [d], 0)
            circuit.cu_one(0, haar(d, seed))
            compiled = QuditCompiler.compile_O2(
                MQTQuditProvider().get_backend("faketraps2six"), circuit
            )
            theirs.append(sum(type(gate).__name__ == "R" for gate in compiled.instructions))
        yield d, d * (d - 1) // 2, max(counts), min(theirs, default="")


def two_qutrits() -> Iterator[tuple[object, ...]]:
    def dressed(seed: int) -> np.ndarray:
        outer, inner = (np.kron(haar(3, seed + k), haar(3, seed + k + 50)) for k in (10, 20))
        return outer @ qc.gates.csum(3).matrix @ inner

    target = device(nx.path_graph(2), 3, "cz")
    ours(haar(9, 99), [3, 3], target)
    with Compiler(num_workers=1) as compiler:  # started once, outside the timing
        for name, make in (
            ("Haar", lambda seed: haar(9, seed)),
            ("CSUM between local gates", dressed),
        ):
            rows = []
            for seed in SEEDS:
                ops, seconds = ours(matrix := make(seed), [3, 3], target)
                unitary = bqskit.qis.UnitaryMatrix(matrix, [3, 3])
                circuit, slow = timed(
                    lambda u=unitary, s=seed: bqskit.compile(u, compiler=compiler, seed=s)
                )
                assert circuit.get_unitary().get_distance_from(unitary) < 1e-3
                rows.append(
                    (
                        sum(op["op"] == "cphase" for op in ops),
                        seconds,
                        sum(len(op.location) == 2 for op in circuit),
                        slow,
                    )
                )
            count, fast, theirs, slow = zip(*rows, strict=True)
            yield (
                name,
                max(count),
                median(fast),
                min(theirs),
                median(slow),
                median(slow) / median(fast),
            )


if __name__ == "__main__":
    show(
        "Rotations for a Haar unitary",
        ["d", "d(d-1)/2", "ours, worst of 40 graphs", "MQT O2 on its ion, best of 5"],
        one_qudit(),
    )
    show(
        "Two qutrits, 5 of each",
        ["unitary", "CZ, worst", "s", "BQSKit CSUM, best", "s", "times ours"],
        two_qutrits(),
    )
