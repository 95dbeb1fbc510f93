"""This compares the trellis decoder with our others, and with two peers on qubits.

All decoders of a row get the same shots. Times are those of one core, with the decoder built.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
import stim
from beliefmatching import BeliefMatching
from tesseract_decoder import tesseract

import qudit_compiler as qc
from benchmarks.common import show
from qudit_compiler.decoding.decoders import QUICK, make_decoder
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.simulation.engines.fault_sampler import FaultSampler
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from tests.helpers import bicycle_code, colour_code

Decode = Callable[[np.ndarray], np.ndarray]


def sampled(
    program: qc.Program, noise: str, shots: int
) -> tuple[ErrorModel, np.ndarray, np.ndarray]:
    """Return the error model, and each shot's detectors and observables."""
    model = Run(program, Settings(noise=noise, decoder=QUICK), ["recovered"]).first_test.model[1]
    sampler = FaultSampler(model, np.zeros(model.detectors + model.observables))
    return model, *np.hsplit(sampler.sample(shots, np.random.default_rng(0)), [model.detectors])


def measured(decode: Decode, seen: np.ndarray, actual: np.ndarray) -> tuple[int, float]:
    """Return the failures, and the microseconds for a shot."""
    decode(seen[:10])
    start = time.process_time()
    failures = int((decode(seen) != actual).any(1).sum())
    return failures, 1e6 * (time.process_time() - start) / len(seen)


def against_ours() -> Iterator[tuple[object, ...]]:
    code = qc.load_code
    for name, request, p, shots, other in (
        (
            "surface-5:d=3, z",
            code("surface-5:d=3").memory(5, basis="z"),
            0.004,
            100_000,
            "union-find",
        ),
        (
            "surface-5:d=3, z",
            code("surface-5:d=3").memory(50, basis="z"),
            0.004,
            5000,
            "union-find",
        ),
        ("surface-7:d=3, z", code("surface-7:d=3").memory(7, basis="z"), 0.007, 4000, "union-find"),
        ("five-qutrit, flags", code("five-qutrit").memory(10, flags=True), 0.002, 10_000, "bposd"),
        ("[[19, 1, 5]], z", colour_code(5).memory(5, basis="z"), 0.003, 20_000, "bposd"),
        ("[[72, 12, 6]], z", bicycle_code(6, 6).memory(4, basis="z"), 0.004, 2000, "bposd"),
        ("five-qubit", code("five-qubit").memory(3), 0.02, 50_000, "lookup"),
        ("five-qutrit", code("five-qutrit").memory(2), 0.02, 50_000, "lookup"),
        ("surface-3:d=5, x", code("surface-3:d=5").memory(1, basis="x"), 0.02, 50_000, "lookup"),
    ):
        model, *values = sampled(qc.compile(request), f"gates:{p}", shots)
        ours, theirs = (
            measured(make_decoder(model, n).decode, *values) for n in ("trellis", other)
        )
        yield name, request.rounds, p, shots, *ours, other, *theirs


def near_the_threshold() -> Iterator[tuple[object, ...]]:
    for distance, shots in ((5, 10_000), (7, 4000), (9, 1000)):
        code, row = qc.load_code(f"surface-{distance}:d=3"), []
        for p in (0.008, 0.009, 0.01):
            model, *values = sampled(
                qc.compile(code.memory(distance, basis="z")), f"gates:{p}", shots
            )
            row.append(measured(make_decoder(model, "trellis").decode, *values)[0] / shots)
        yield distance, shots, *row


def against_peers() -> Iterator[tuple[object, ...]]:
    program, noise = qc.compile(qc.load_code("surface-5").memory(5, basis="z")), "gates:0.005"
    model, seen, actual = sampled(program, noise, 10_000)
    circuit = stim.Circuit(program.export("stim", noise=noise))
    dem, order = circuit.detector_error_model(), [list(range(model.detectors))]
    usual = tesseract.TesseractConfig(dem=dem).compile_decoder()
    quick = tesseract.TesseractConfig(dem=dem, det_orders=order, pqlimit=20_000).compile_decoder()
    graph = circuit.detector_error_model(decompose_errors=True)
    decoders = {
        "trellis": make_decoder(model, "trellis").decode,
        "tesseract-decoder": lambda rows: usual.decode_batch(rows.astype(bool)),
        "the same, with one order": lambda rows: quick.decode_batch(rows.astype(bool)),
        "beliefmatching": BeliefMatching(graph).decode_batch,
        "matching": make_decoder(model, "matching").decode,
    }
    results = {name: measured(decode, seen, actual) for name, decode in decoders.items()}
    for name, (failures, time_us) in results.items():
        yield name, failures, time_us, time_us / results["trellis"][1]


if __name__ == "__main__":
    heads = ["code", "rounds", "p", "shots", "trellis: failures", "µs", "other", "failures", "µs"]
    show("Memories under gate noise", heads, against_ours())
    heads = ["distance", "shots", "p = 0.008", "0.009", "0.01"]
    show("The trellis on qutrits, with as many rounds as the distance", heads, near_the_threshold())
    heads = ["decoder", "failures", "µs", "time / that of the trellis"]
    show(
        "10,000 shots of `surface-5`, 5 rounds in the z basis, gates:0.005", heads, against_peers()
    )
