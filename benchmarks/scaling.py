"""This compiles random qutrit Clifford circuits, against MQT Qudits and at large sizes.

A small code is also compiled for ever larger chips.
"""

import sys
from collections.abc import Iterator

import numpy as np

import qudit_compiler as qc
from benchmarks.common import in_process, show, timed
from tests.helpers import device, grid

GATES = {
    "h": qc.gates.fourier(3),
    "s": qc.gates.s(3),
    "x": qc.gates.x(3),
    "z": qc.gates.z(3),
    "csum": qc.gates.csum(3),
}


def random_gates(wires: int, count: int, seed: int) -> list[tuple[str, list[int]]]:
    """Return random gates, of which a third are CSUMs between any two wires."""
    rng = np.random.default_rng(seed)
    names = rng.choice([*GATES, "csum"], count).tolist()
    return [
        (name, rng.choice(wires, 1 + (name == "csum"), replace=False).tolist()) for name in names
    ]


def ours(count: int, entangler: str | None = None) -> None:
    """Time our compiler, in a process with no cache. With an entangler, use MQT's ions."""
    target = (
        device(9, 3, entangler, [[0, 1], [0, 2]]) if entangler else qc.load_target("transmon-grid")
    )
    builder = qc.CircuitBuilder([3] * len(target.sites))
    for name, on in random_gates(len(target.sites), count, count):
        builder.add(GATES[name], *on)
    program, seconds = timed(lambda: qc.compile(builder.build(), target, until="native"))
    assert program.check.method == "tableau"
    print(program.counts["entanglers"], seconds)


def median_run(count: int, *entangler: str) -> tuple[float, int, int]:
    """Return the seconds, entanglers and megabytes of the middle one of three runs."""
    runs = []
    for _ in range(3):
        output, _, memory = in_process("-m", "benchmarks.scaling", str(count), *entangler)
        entanglers, seconds = output.split()
        runs.append((float(seconds), int(entanglers), round(memory)))
    return sorted(runs)[1]


def against_mqt() -> Iterator[tuple[object, ...]]:
    from mqt.qudits.compiler import QuditCompiler
    from mqt.qudits.quantum_circuit import QuantumCircuit
    from mqt.qudits.simulation import MQTQuditProvider
    from mqt.qudits.simulation.backends.fake_backends import FakeIonTraps2Trits

    class NineIons(FakeIonTraps2Trits):
        """This is a device of nine copies of MQT's qutrit ion."""

        @property
        def energy_level_graphs(self) -> list:
            if not hasattr(self, "nine"):
                self.nine = [
                    FakeIonTraps2Trits(MQTQuditProvider()).energy_level_graphs[0] for _ in range(9)
                ]
            return self.nine

    for count in (100, 1000):
        listed, times = random_gates(9, count, count), []
        for level in ("O0", "O1"):
            circuit = QuantumCircuit(9, [3] * 9, 0)
            for name, on in listed:
                getattr(circuit, name)(on if name == "csum" else on[0])
            run = getattr(QuditCompiler(), f"compile_{level}")
            times.append(timed(lambda r=run, c=circuit: r(NineIons(MQTQuditProvider()), c)))
        theirs, slow = min(times, key=lambda pair: pair[1])
        pairs = sum(np.size(gate.target_qudits) > 1 for gate in theirs.instructions)
        for entangler in ("cz", "ms"):
            seconds, entanglers, _ = median_run(count, entangler)
            yield count, entangler, entanglers, seconds, pairs, slow, round(slow / seconds)


def at_size() -> Iterator[tuple[object, ...]]:
    for count in (10_000, 100_000):
        seconds, entanglers, memory = median_run(count)
        yield count, entanglers, seconds, memory


def on_large_chips() -> Iterator[tuple[object, ...]]:
    """Yield the time that one small memory takes to compile on each square grid."""
    request = qc.load_code("surface-3").memory(3)
    qc.compile(request, until="native")  # the code's own searches are not timed
    for side in (7, 12, 25, 50):
        target = device(grid(side, side), 2)
        program, seconds = timed(lambda t=target: qc.compile(request, t, until="native"))
        yield side**2, program.counts["entanglers"], seconds


if __name__ == "__main__" and sys.argv[1:]:
    ours(int(sys.argv[1]), *sys.argv[2:])
elif __name__ == "__main__":
    show("25 qutrits on the grid", ["gates", "entanglers", "s", "MB"], at_size())
    show("surface-3 on a grid", ["sites", "entanglers", "s"], on_large_chips())
    show(
        "9 qutrits, all pairs",
        [
            "gates",
            "our entangler",
            "entanglers",
            "s",
            "MQT entanglers",
            "s, its faster level",
            "times ours",
        ],
        against_mqt(),
    )
