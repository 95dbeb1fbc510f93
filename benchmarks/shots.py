"""This decodes the shots of Google's 2023 surface codes, and a million simulated shots.

The argument is a folder with a subfolder for each run, as in the data of Google Quantum AI, Nature
614, 676 (2023), doi:10.5281/zenodo.6804040. Without it, only the speed is measured.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pymatching
import stim

import qudit_compiler as qc
from benchmarks.common import show, timed

SHOTS = 10**6
_PEER = """
import stim, pymatching, numpy as np
def decode(source, file):
    circuit = stim.Circuit.from_file(source)
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations={0})
    shots = np.fromfile(file, np.uint8).reshape(-1, -(-circuit.num_measurements // 8))
    packed = dict(bit_packed=True, separate_observables=True)
    events, flips = circuit.compile_m2d_converter().convert(measurements=shots, **packed)
    found = matching.decode_batch(events, bit_packed_shots=True, enable_correlations={0})
    return (found != flips).sum()
"""
_OURS = """
import qudit_compiler as qc, pymatching
qc.decode
def decode(source, file):
    return qc.decode(qc.load_circuit(source), file, decoder="matching").data["failures"]
"""
_TIMING = """
import re, sys, time
start = time.perf_counter()
failures = decode(*sys.argv[1:])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.perf_counter() - start, int(peak) / 1024, failures)
"""


def _in_a_process(program: str, *files: Path) -> list[float]:
    """Return the seconds after the imports, the peak memory in MB, and the failures."""
    command = [sys.executable, "-W", "ignore", "-c", program + _TIMING, *files]
    return [*map(float, subprocess.run(command, check=True, capture_output=True).stdout.split())]


def speed() -> Iterator[tuple[object, ...]]:
    kinds = ("after_clifford_depolarization", "before_round_data_depolarization")
    kinds += ("before_measure_flip_probability", "after_reset_flip_probability")
    for rounds, p in ((25, 0.005), (10, 0.003), (3, 0.001)):
        noise = dict.fromkeys(kinds, p)
        task = "surface_code:rotated_memory_x"
        circuit = stim.Circuit.generated(task, distance=3, rounds=rounds, **noise)
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "memory.stim"), Path(folder, "shots.b8")
            circuit.to_file(files[0])
            circuit.compile_sampler(seed=0).sample_write(SHOTS, filepath=str(files[1]), format="b8")
            ours, correlated, plain = (
                _in_a_process(program, *files)
                for program in (_OURS, _PEER.format(True), _PEER.format(False))
            )
        ratios = correlated[0] / ours[0], plain[0] / ours[0]
        failures = (round(each[2]) for each in (ours, correlated, plain))
        yield rounds, p, ours[0], ours[1], *ratios, *failures


def _read(run: Path, name: str, bits: int) -> np.ndarray:
    return stim.read_shot_data_file(path=str(run / name), format=name[-2:], num_measurements=bits)


def _with_pymatching(run: Path) -> tuple[np.ndarray, int]:
    """Return Stim's detection events, and the failures of correlated matching on them."""
    circuit = stim.Circuit.from_file(run / "circuit_noisy.stim")
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=_read(run, "measurements.b8", circuit.num_measurements),
        sweep_bits=_read(run, "sweep.b8", circuit.num_sweep_bits),
        separate_observables=True,
    )
    if (run / "detection_events.b8").exists():
        events = _read(run, "detection_events.b8", circuit.num_detectors)
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return events, int((matching.decode_batch(events, enable_correlations=True) != flips).sum())


def measured(folder: Path) -> Iterator[tuple[object, ...]]:
    for run in sorted(path.parent for path in folder.glob("*/measurements.b8")):
        (events, failures), seconds = timed(partial(_with_pymatching, run))
        yield run.name, "correlated PyMatching", failures, seconds, ""
        for name in ("belief_matching", "tensor_network_contraction"):
            theirs = _read(run, f"obs_flips_predicted_by_{name}.01", 1)
            failures = int((theirs != _read(run, "obs_flips_actual.01", 1)).sum())
            yield run.name, f"Google's {name}", failures, "", ""
        for model, decoder, fit in (
            ("noisy", "auto", False),
            ("noisy", "matching", False),
            ("noisy", "matching", True),
            ("ideal", "matching", False),
            ("ideal", "matching", True),
        ):
            circuit = qc.load_circuit(run / f"circuit_{model}.stim")
            options = {"sweep": run / "sweep.b8", "decoder": decoder, "fit": fit}
            result, seconds = timed(partial(qc.decode, circuit, run / "measurements.b8", **options))
            name = f"{result.data['decoder']}, {model} circuit{', fitted' if fit else ''}"
            is_same = np.array_equal(result.detection_events(), events)
            yield run.name, name, result.data["failures"], seconds, is_same


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    heads = ["s", "MB", "speed / correlated PyMatching's", "/ plain", "failures", "theirs", "plain"]
    show("A million shots of distance 3", ["rounds", "p", *heads], speed())
    for folder in sys.argv[1:]:
        heads = ["run", "decoder", "failures", "s", "the same detection events"]
        show("Measured shots", heads, measured(Path(folder)))
