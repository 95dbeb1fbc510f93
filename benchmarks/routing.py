"""This routes syndrome rounds on the 5x5 grid, against Qiskit's best of 20 seeds."""

from collections.abc import Iterator

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from tests.helpers import device, grid


def qiskit_best(code: qc.Code) -> int:
    checks = code.describe()["stabilizers"]
    circuit = QuantumCircuit(code.n + len(checks), len(checks))
    for index, check in enumerate(checks):
        circuit.h(ancilla := code.n + index)
        for qubit, letter in enumerate(check.split()):
            if letter != "I":
                getattr(circuit, f"c{letter.lower()}")(ancilla, qubit)
        circuit.h(ancilla)
        circuit.measure(ancilla, index)
    options = {
        "coupling_map": CouplingMap.from_grid(5, 5),
        "basis_gates": ["cz", "u"],
        "optimization_level": 3,
    }
    return min(
        transpile(circuit, seed_transpiler=seed, **options).count_ops()["cz"] for seed in range(20)
    )


def rows() -> Iterator[tuple[object, ...]]:
    target = device(grid(5, 5))  # with no times, only entanglers count, as they do for Qiskit
    for names in (
        ("five-qubit", "five-qutrit"),
        ("steane", "seven-qudit:d=3"),
        ("shor", "nine-qutrit"),
        ("surface-3", "surface-3:d=3"),
    ):
        codes = [qc.load_code(name) for name in names]
        runs = [
            timed(lambda c=code: qc.compile(c.correct(), target, until="native")) for code in codes
        ]
        assert all(program.check.method == "tableau" for program, _ in runs)
        theirs, seconds = timed(lambda c=codes[0]: qiskit_best(c))
        counts = ", ".join(str(program.counts["entanglers"]) for program, _ in runs)
        yield (
            ", ".join(names),
            qc.compile(codes[0].correct()).counts["entanglers"],
            counts,
            runs[0][1],
            theirs,
            seconds,
        )


def repeated_rows() -> Iterator[tuple[object, ...]]:
    target = qc.load_target("transmon-grid")
    for name in ("five-qubit", "five-qutrit", "steane"):
        code = qc.load_code(name)
        alone = qc.compile(code.correct(recovery="frame"), target, until="native")
        short, long = (qc.compile(code.memory(rounds), target) for rounds in (2, 30))
        added_us = (long.duration_ns - short.duration_ns) / 28 / 1000
        each = [program.counts["entanglers"] / n for program, n in ((short, 2), (long, 30))]
        yield name, alone.counts["entanglers"], *each, added_us


if __name__ == "__main__":
    with empty_cache():
        show(
            "Entanglers in `--part correct`",
            ["codes", "unrouted", "ours", "s", "Qiskit, qubits", "s"],
            rows(),
        )
        show(
            "Entanglers a round in a memory",
            ["code", "a lone round", "2 rounds", "30 rounds", "µs a round"],
            repeated_rows(),
        )
