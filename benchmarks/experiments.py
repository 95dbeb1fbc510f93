"""This predicts experiments from the published errors of their parts. Nothing is fitted.

The sources are in docs/experiments.md. With the folder of Google's 2023 data as its argument (see
`benchmarks.shots`), this also runs that experiment's own circuits.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import stim

import qudit_compiler as qc
from benchmarks.common import empty_cache, show
from tests.helpers import device_fields, grid


class Experiment(NamedTuple):
    """This holds an experiment. `errors` has the measured error a round, for each distance.

    Those errors are with correlated matching.

    `firing` has the detection fraction of the checks of weight 4.
    """

    site: dict[str, Any]
    coupler: dict[str, Any]
    round_ns: float
    removal: str
    errors: dict[int, float]
    firing: dict[int, float]


def _site(t1: float, t2: float, pulse: float, misread: tuple[float, float]) -> dict[str, Any]:
    readout = [[1 - misread[0], misread[0]], [misread[1], 1 - misread[1]]]
    figures = {"t1_us": [t1], "t2_us": {"01": t2}, "rotation_error": pulse, "readout": readout}
    return figures | {"rotation_ns": 25, "reset_ns": 160}


SYCAMORE = Experiment(
    _site(20, 30, 1.09e-3, (0.0196, 0.0196))
    | {"readout_ns": 500, "reset_error": 1.86e-3, "readout_idle_error": 2.46e-2}
    | {"leakage_per_us": 6.4e-4 / 0.921},
    {"entangler_ns": 34, "entangler_error": 6.05e-3, "entangler_leakage": 2e-4},
    921,
    "none",
    {3: 0.035, 5: 0.036},
    {3: 0.175, 5: 0.185},
)
WILLOW = Experiment(
    _site(68, 89, 5.28e-4, (3.8e-3, 1.15e-2))
    | {"readout_ns": 600, "reset_error": 1.5e-3, "readout_idle_error": 0.9e-2}
    | {"leakage_per_us": 2.5e-4 / 1.1, "leakage_removal_ns": 50},
    {"entangler_ns": 42, "entangler_error": 4.09e-3, "entangler_leakage": 2e-4},
    1100,
    "unit",
    {3: 7.59e-3, 5: 4.04e-3, 7: 2.10e-3},
    {3: 0.077, 5: 0.085, 7: 0.087},
)
# This is what Willow's calibration file gives, with the pulses taken out of the CZ's cycle.
WILLOW_FILE = WILLOW._replace(
    site=_site(68, 89, 5.28e-4, (3.8e-3, 1.15e-2)) | {"readout_ns": 600, "reset_error": 1.5e-3},
    coupler={"entangler_ns": 42, "entangler_error": 4.09e-3 - 2 * 5.28e-4},
    removal="none",
    errors={5: WILLOW.errors[5]},
)


def chip(experiment: Experiment, graph: nx.Graph, sources: Any, **options) -> qc.Target:
    """Return the experiment's chip. Our round is shorter, so the readout waits for the rest."""
    every = {"every_site": experiment.site, "every_coupler": experiment.coupler}
    target = qc.load_target(device_fields(graph, 2, "cz") | every)
    (short, first), (long, second) = (
        (program.duration_ns, program.native.rounds)
        for program in (qc.compile(source, target, **options) for source in sources)
    )
    spare = experiment.round_ns - (long - short) / (second - first)
    changes = {"every_site.readout_ns": experiment.site["readout_ns"] + max(spare, 0)}
    return qc.load_target(target, changes=changes)


def weight_4_firing(program: qc.Program, rates: Sequence[float]) -> float:
    """Return the mean rate of the detectors whose ancilla has four neighbours, ends aside."""
    native, partners = program.native, defaultdict(set)
    for a, b in (op.sites for op in native.ops if op.is_entangler):
        partners[a].add(b)
        partners[b].add(a)
    site_of = {op.key: op.sites[0] for op in native.ops if op.key}
    chosen = [
        rate
        for detector, rate in zip(native.detectors, rates, strict=True)
        if detector.round > 1 and len(partners[site_of[detector.terms[0][0]]]) == 4
    ]
    return float(np.mean(chosen))


def with_our_circuits(experiment: Experiment, distance: int) -> tuple[float, float]:
    """Return the steady error and the detection fraction, in the mean of both bases."""
    code, side = qc.load_code(f"surface-{distance}"), 2 * distance - 1
    options = {"resets": "always", "leakage_removal": experiment.removal}
    target = chip(experiment, grid(side, side), map(code.memory, (3, 4)), **options)
    figures = []
    for basis in "xz":
        program = qc.compile(code.memory(12, basis=basis), target, **options)
        data = qc.verify(program, decoder="matching", shots=40_000, budget=False).data
        firing = weight_4_firing(program, data["detectors"])
        figures.append((data["memory"]["steady_error_per_round"], firing))
    return tuple(np.mean(figures, 0))


def with_their_circuit(path: Path) -> tuple[float, int, float, float]:
    """Return the run's logical error, its rounds, its detection fraction and a round's length."""
    circuit = stim.Circuit.from_file(path)
    gates = (each for each in circuit.flattened() if each.name == "CZ")
    graph = nx.empty_graph(circuit.num_qubits)
    graph.add_edges_from((a.value, b.value) for each in gates for a, b in each.target_groups())
    every = {"every_site": SYCAMORE.site, "every_coupler": SYCAMORE.coupler}
    program = qc.compile(circuit, qc.load_target(device_fields(graph, 2, "cz") | every))
    options = {"decoder": "matching", "shots": 100_000, "budget": False, "steady": False}
    data, rounds = qc.verify(program, **options).data, program.native.rounds
    error = 1 - data["fidelity"]["value"]
    return error, rounds, weight_4_firing(program, data["detectors"]), program.duration_ns / rounds


def memories() -> Iterator[tuple[object, ...]]:
    experiments = {"2023": SYCAMORE, "Willow": WILLOW, "Willow, its file alone": WILLOW_FILE}
    for name, experiment in experiments.items():
        for distance, measured in experiment.errors.items():
            error, firing = with_our_circuits(experiment, distance)
            ratio = measured / error
            yield name, distance, error, measured, ratio, firing, experiment.firing[distance]


def own_circuits(folder: Path) -> Iterator[tuple[object, ...]]:
    """Compare whole runs, each as the error a round that would add up to it."""
    for run in sorted(path.parent for path in folder.glob("*/circuit_ideal.stim")):
        error, rounds, firing, round_ns = with_their_circuit(run / "circuit_ideal.stim")
        actual, decoded = (
            np.loadtxt(run / f"obs_flips_{name}.01")
            for name in ("actual", "predicted_by_correlated_matching")
        )
        measured = float(np.mean(actual != decoded))
        ours, theirs = ((1 - (1 - 2 * each) ** (1 / rounds)) / 2 for each in (error, measured))
        yield run.name, error, measured, ours, theirs, theirs / ours, firing, round_ns


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        heads = ["error a round", "measured", "measured / predicted", "detectors fire"]
        for folder in sys.argv[1:]:
            first = ["run", "logical error", "measured"]
            show("Their circuits", [*first, *heads, "round, ns"], own_circuits(Path(folder)))
        show("Our circuits", ["chip", "distance", *heads, "measured"], memories())
