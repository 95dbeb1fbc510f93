"""This compares our rate of sampling with Stim's and sdim's. It needs the group `peers`."""

from collections.abc import Callable, Iterator

import numpy as np
import sdim
import stim
from sdim.dem import DetectorErrorModel

import qudit_compiler as qc
from benchmarks.common import show, timed
from qudit_compiler.circuit.cliffords import clifford_circuit
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.simulation.engines.error_analysis import error_model
from qudit_compiler.simulation.engines.fault_sampler import FaultSampler
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Noise,
    PauliCircuit,
    Readout,
    Restart,
)
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.simulation.scoring.success import SuccessTest, declared_test

NOISE, ROUNDS, SHOTS = "gates:0.001", 10, 2**20
SDIM_NAMES = {"F": "H", "S": "P", "CSUM": "CNOT", "CZ": "CZ", "SWAP": "SWAP", "X": "X", "Z": "Z"}


def to_sdim(circuit: PauliCircuit, test: SuccessTest) -> sdim.Circuit:
    theirs, order = sdim.Circuit(circuit.wires, 3), {}
    for op in circuit.ops:
        if isinstance(op, Apply):
            for part in clifford_circuit(op.clifford.images):
                name, _, power = part.gate.name.removesuffix("†").partition("^")
                wires, sign = part.on(op.wires).wires, -1 if part.gate.name.endswith("†") else 1
                if name == "M2":
                    theirs.add_gate("MUL", *wires, a=2)
                else:
                    for _ in range(sign * int(power or 1) % {"F": 4, "SWAP": 2}.get(name, 3)):
                        theirs.add_gate(SDIM_NAMES[name], *wires)
        elif isinstance(op, Noise):
            kind = (
                {"noise_channel": "f" if op.cause == "reset" else "d"} if len(op.wires) == 1 else {}
            )
            theirs.add_gate(
                f"N{len(op.wires)}", *op.wires, prob=1 - op.probabilities.flat[0], **kind
            )
        elif isinstance(op, Readout):
            if op.table is not None:
                theirs.add_gate("N1", *op.wires, noise_channel="f", prob=1 - op.table[0, 0])
            theirs.add_gate("M", *op.wires)
            order[op.row] = len(order)
        elif isinstance(op, Restart):
            theirs.add_gate("RESET", *op.wires)
    for name, rows in (("DETECTOR", test.detectors), ("LOGICAL_OBSERVABLE", test.observables)):
        for terms in rows:
            theirs.add_gate(
                name,
                expr=" + ".join(f"{c % 3} * rec[{order[row] - len(order)}]" for row, c in terms),
            )
    return theirs


def best_rate(sample: Callable[[int], object], batch: int) -> float:
    """Return the millions of shots a second, at the best of three runs."""
    return (
        SHOTS
        / 1e6
        / min(
            timed(lambda: [sample(batch) is None for _ in range(SHOTS // batch)])[1]
            for _ in range(3)
        )
    )


def row(d: int, distance: int) -> tuple[object, ...]:
    program = qc.compile(qc.load_code(f"surface-{distance}:d={d}").memory(ROUNDS))
    experiment, rng = Experiment(program.native), np.random.default_rng(0)
    circuit = Simulation.plain(experiment, PlainNoise.parse(NOISE)).pauli_circuit
    test = declared_test(experiment, program.native.detectors)
    model = error_model(circuit, test.detectors, test.observables)[0]
    our_sampler = FaultSampler(model, np.zeros(model.detectors + model.observables))

    if d == 2:
        sampler = stim.Circuit(program.export("stim", noise=NOISE)).compile_detector_sampler(seed=0)
        seen = sampler.sample(100_000)
        theirs = max(
            best_rate(lambda n: sampler.sample(n, bit_packed=True, append_observables=True), 2**k)
            for k in (12, 14, 17)
        )
    else:
        sampler = DetectorErrorModel.from_circuit(to_sdim(circuit, test)).compile_sampler(seed=0)
        seen = sampler.sample(100_000)[0]
        theirs = max(best_rate(sampler.sample, 2**k) for k in (10, 12, 14, 17))
    assert (
        abs(
            (our_sampler.sample(100_000, rng)[:, : seen.shape[1]] != 0).mean() / (seen != 0).mean()
            - 1
        )
        < 0.03
    )
    rate = best_rate(
        lambda shots: our_sampler.sample(shots, rng), 2 ** int(np.log2(our_sampler.batch))
    )
    return d, distance, rate, "Stim" if d == 2 else "sdim", theirs, rate / theirs


def rows() -> Iterator[tuple[object, ...]]:
    return map(row, (2, 2, 3, 3), (3, 7, 3, 7))


if __name__ == "__main__":
    show(
        "Detector samples of the surface code, 10 rounds, gate noise 0.001",
        [
            "d",
            "distance",
            "ours, million/s",
            "peer",
            "million/s",
            "ours / theirs",
        ],
        rows(),
    )
