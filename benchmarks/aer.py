"""This compares random Clifford circuits on imported IBM chips with Qiskit Aer's noise model.

Aer runs our timed gates and waits, each with the noise that it has for that gate on those qubits.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RGate
from qiskit.quantum_info import Operator, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime import fake_provider

import qudit_compiler as qc
from benchmarks.common import empty_cache, show
from qudit_compiler.formats.vendors import import_target
from tests.helpers import random_circuit

_WIRES = 4


def aers_infidelity(program: qc.Program, backend: Any) -> float:
    schedule, target = program.export("schedule"), backend.target
    errors = {
        (name, tuple(qubits)): e for name, qubits, e in basic_device_gate_errors(target=target)
    }
    sites = sorted({site for step in schedule["instructions"] for site in step["sites"]})
    ideal, noisy = QuantumCircuit(len(sites)), QuantumCircuit(len(sites))
    clock = dict.fromkeys(sites, 0)

    def wait(site: int, until: int) -> None:
        qubit, time = (
            target.qubit_properties[site],
            1e-9 * schedule["dt_ns"] * (until - clock[site]),
        )
        if time > 0:
            error = thermal_relaxation_error(qubit.t1, min(qubit.t2, 2 * qubit.t1), time)
            noisy.append(error, [sites.index(site)])

    for step in schedule["instructions"]:
        on, gate = step["sites"], QuantumCircuit(len(step["sites"]))
        if step["op"] == "phase":
            gate.p(step["angle"] * (2 * step["level"] - 1), 0)
        elif step["op"] == "r":
            gate.append(RGate(step["theta"], step["phi"]), [0])
        else:
            gate.cp(step["angles"][1][1], 0, 1)
        for site in on:
            wait(site, step["start"])
            clock[site] = max(clock[site], step["start"] + step["duration"])
        for circuit in (ideal, noisy):
            circuit.compose(gate, [sites.index(site) for site in on], inplace=True)
        if step["duration"]:
            keys = [
                key for key in errors if {*key[1]} == {*on} and key[0] in ("sx", "cx", "cz", "ecr")
            ]
            key = min(
                keys,
                key=lambda key: (target[key[0]][key[1]].error, target[key[0]][key[1]].duration),
            )
            noisy.append(errors[key], [sites.index(site) for site in key[1]])
    for site in sites:
        wait(site, schedule["duration"])
    noisy.save_superop()
    channel = AerSimulator(method="superop").run(noisy).result().data()["superop"]
    return 1 - process_fidelity(channel, Operator(ideal))


def rows() -> Iterator[tuple[object, ...]]:
    for name in ("ManilaV2", "Sherbrooke", "Torino"):
        backend = getattr(fake_provider, f"Fake{name}")()
        circuit = random_circuit([2] * _WIRES, 40, np.random.default_rng(0), clifford=True)
        timed = import_target([backend], pulses=False).target
        still = qc.compile(circuit, qc.load_target(timed, changes={"every_coupler.idle_zz_khz": 0}))
        ours, whole = (
            1 - qc.verify(each, budget=False).fidelity
            for each in (still, qc.compile(circuit, timed))
        )
        theirs = aers_infidelity(still, backend)
        yield (
            backend.name,
            still.counts["sites"],
            still.counts["entanglers"],
            ours,
            theirs,
            ours / theirs,
            whole,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        heads = ["chip", "sites", "entanglers", "ours, no ZZ", "Aer", "ratio", "ours, with ZZ"]
        show("Process infidelity of 40 random Clifford gates on 4 qubits", heads, rows())
