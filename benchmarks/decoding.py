"""This compares our logical error rates and speed with Stim and correlated PyMatching."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pymatching
import stim

import qudit_compiler as qc
from benchmarks.common import empty_cache, in_process, show, timed
from qudit_compiler.decoding.decoders import QUICK, Choice
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.sampling import score
from qudit_compiler.simulation.settings import Settings

_BATCH = 2**13


def ours(program: qc.Program, noise: str, decoder: Choice = QUICK) -> Callable[[int], float]:
    """Return a function from a number of shots to the logical error.

    The decoder is built once, as the peer's is.
    """
    run, rng = (
        Run(program, Settings(noise=noise, decoder=decoder), ["recovered"]),
        np.random.default_rng(0),
    )
    return lambda shots: (
        1 - next(iter(score([run], "frames", shots, None, rng).mean.values())).value
    )


def theirs(
    program: qc.Program, noise: str | None, decode: Callable[[np.ndarray], np.ndarray] | None = None
) -> Callable[[int], float]:
    """Return the same function for the peer, or for another `decode` on the peer's shots."""
    circuit = stim.Circuit(program.export("stim", noise=noise))
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    sampler = circuit.compile_detector_sampler(seed=0)

    def batch() -> float:
        seen, actual = sampler.sample(_BATCH, separate_observables=True, bit_packed=not decode)
        if decode:
            return float((decode(seen.view(np.uint8)) != actual).any(1).mean())
        guessed = matching.decode_batch(
            seen, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=True
        )
        return float((guessed != actual).any(1).mean())

    return lambda shots: float(np.mean([batch() for _ in range(max(1, shots // _BATCH))]))


def measured(error_of: Callable[[int], float], shots: int) -> tuple[str, float]:
    """Return the logical error, and the microseconds that a shot takes."""
    error_of(1)
    error, seconds = timed(lambda: error_of(shots))
    return f"{error:.2e} ± {(error / shots) ** 0.5:.0e}", 1e6 * seconds / shots


def qubits() -> Iterator[tuple[object, ...]]:
    noise, shots = "gates:0.002", 2**21
    for distance in (3, 5, 7, 11):
        program = qc.compile(qc.load_code(f"surface-{distance}").memory(distance))
        (test,) = Run(program, Settings(noise=noise, decoder=QUICK), ["recovered"]).tests.values()
        failures = [
            round(shots * theirs(program, noise, each)(shots))
            for each in (test.decoder.decode, None)
        ]
        yield distance, *failures, *speeds(program, noise, 2**22 // distance**2)


def speeds(program: qc.Program, noise: str, shots: int) -> tuple[float, float, float]:
    """Return our and the peer's microseconds a shot, at the best of three, and their ratio."""
    both, shots = (ours(program, noise), theirs(program, noise)), shots // _BATCH * _BATCH
    our_time, peer_time = np.min(
        [[timed(partial(each, shots))[1] for each in both] for _ in range(3)], 0
    )
    return 1e6 * our_time / shots, 1e6 * peer_time / shots, peer_time / our_time


def qutrits() -> Iterator[tuple[object, ...]]:
    for distance, p, shots in ((5, 0.002, 100_000), (7, 0.004, 8_000)):
        program = qc.compile(qc.load_code(f"surface-{distance}:d=3").memory(distance))
        fast = measured(ours(program, f"gates:{p}"), 1_000_000)
        slow = measured(ours(program, f"gates:{p}", "bposd"), shots)
        yield distance, p, *fast, *slow, slow[1] / fast[1]


def large() -> Iterator[tuple[object, ...]]:
    for name, rounds in (("surface-25", "25"), ("surface-15:d=3", "15")):
        flags = "--part", "memory", "--rounds", rounds, "--noise", "gates:0.002", "--shots", "10000"
        text, seconds, peak = in_process("-m", "qudit_compiler", "verify", name, *flags, "--json")
        yield name, rounds, json.loads(text)["counts"]["entanglers"], seconds, round(peak)


def steady() -> Iterator[tuple[object, ...]]:
    target = qc.load_target("transmon-grid")
    for name, basis in (("surface-3", None), ("surface-3", "z")):
        programs = {
            r: qc.compile(qc.load_code(name).memory(r, basis=basis), target) for r in (1, 5, 20)
        }
        one, twenty = (
            qc.verify(programs[r], budget=False, seed=r, decoder="matching").data["memory"]
            for r in (1, 20)
        )
        intervals = ("{:.5f} to {:.5f}".format(*run["steady_interval_95"]) for run in (one, twenty))
        mixed = 0.5 if basis else 0.75
        before, after = (1 - theirs(programs[r], None)(2**18) / mixed for r in (5, 20))
        slope = mixed * (1 - (after / before) ** (1 / 15))
        bare = one["steady_bare_error_per_round"]
        yield name, basis or "", one["logical_error"], *intervals, slope, bare


if __name__ == "__main__":
    with empty_cache():
        heads = ["distance", "our failures", "theirs", "our µs", "theirs", "our speed / theirs"]
        show("Qubit surface code, as many rounds as its distance, gates:0.002", heads, qubits())
        heads = ["distance", "p", "union-find", "µs", "bposd", "µs", "times as fast"]
        show("Qutrit surface code, as many rounds as its distance", heads, qutrits())
        heads = ["code", "rounds", "entanglers", "s", "MB"]
        show("Compiling, 10,000 shots and the steady error", heads, large())
        heads = ["code", "basis", "one round", "steady, --rounds 1", "--rounds 20", "Stim", "bare"]
        show("Error a round on `transmon-grid`", heads, steady())
