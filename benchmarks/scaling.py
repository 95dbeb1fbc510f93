"""Random qutrit Clifford circuits to native gates: against MQT Qudits, and at size."""

import sys
from collections.abc import Iterator

import numpy as np

import qudit_compiler as qc
from benchmarks.common import in_process, show, timed

GATES = {
    "h": qc.gates.fourier(3),
    "s": qc.gates.s(3),
    "x": qc.gates.x(3),
    "z": qc.gates.z(3),
    "csum": qc.gates.csum(3),
}


def random_gates(wires: int, count: int, seed: int) -> list[tuple[str, list[int]]]:
    """A third of them are CSUMs, between any two wires."""
    rng = np.random.default_rng(seed)
    names = rng.choice([*GATES, "csum"], count).tolist()
    return [
        (name, rng.choice(wires, 1 + (name == "csum"), replace=False).tolist()) for name in names
    ]


def ours(wires: int, listed: list[tuple[str, list[int]]], target: str) -> tuple[qc.Program, float]:
    builder, device = qc.CircuitBuilder([3] * wires), qc.load_target(target)
    for name, own in listed:
        builder.add(GATES[name], *own)
    program, seconds = timed(lambda: qc.compile(builder.build(), device, until="native"))
    assert program.check.method == "tableau"
    return program, seconds


def against_mqt() -> Iterator[tuple[object, ...]]:
    from mqt.qudits.compiler import QuditCompiler
    from mqt.qudits.quantum_circuit import QuantumCircuit
    from mqt.qudits.simulation import MQTQuditProvider
    from mqt.qudits.simulation.backends.fake_backends import FakeIonTraps2Trits

    class NineIons(FakeIonTraps2Trits):
        """Its qutrit ion, nine times."""

        @property
        def energy_level_graphs(self) -> list:
            if not hasattr(self, "nine"):
                self.nine = [
                    FakeIonTraps2Trits(MQTQuditProvider()).energy_level_graphs[0] for _ in range(9)
                ]
            return self.nine

    for count in (100, 300):
        listed, times = random_gates(9, count, count), {}
        program, seconds = ours(9, listed, "ion-chain")
        for level in ("O0", "O1"):
            circuit = QuantumCircuit(9, [3] * 9, 0)
            for name, own in listed:
                getattr(circuit, name)(own if name == "csum" else own[0])
            run = getattr(QuditCompiler(), f"compile_{level}")
            times[level] = timed(lambda r=run, c=circuit: r(NineIons(MQTQuditProvider()), c))
        theirs, slow = min(times.values(), key=lambda pair: pair[1])
        pairs = sum(
            isinstance(gate.target_qudits, list) and len(gate.target_qudits) > 1
            for gate in theirs.instructions
        )
        yield count, program.counts["entanglers"], seconds, pairs, slow, round(slow / seconds)


def at_size() -> Iterator[tuple[object, ...]]:
    for count in (10_000, 100_000):
        output, _, memory = in_process("-m", "benchmarks.scaling", str(count))
        entanglers, seconds = output.split()
        yield count, entanglers, float(seconds), round(memory)


if __name__ == "__main__" and sys.argv[1:]:
    result, taken = ours(25, random_gates(25, int(sys.argv[1]), 0), "transmon-grid")
    print(result.counts["entanglers"], taken)
elif __name__ == "__main__":
    show("25 qutrits on the grid", ["gates", "entanglers", "s", "MB"], at_size())
    show(
        "9 qutrits, all pairs",
        ["gates", "entanglers", "s", "MQT entanglers", "s, its faster level", "times ours"],
        against_mqt(),
    )
