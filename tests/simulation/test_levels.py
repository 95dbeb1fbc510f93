"""In the engine `frames`, relaxation and leakage depend on each wire's level."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

import qudit_compiler as qc
from qudit_compiler.algebra.axes import Z_AXIS, axes, eigenstates
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.ideal import run_state, zero_state
from qudit_compiler.circuit.op import do
from qudit_compiler.noise.noisy import ByLevel
from qudit_compiler.simulation.engines.frames import FrameSimulator
from qudit_compiler.simulation.engines.pauli_circuit import Apply, Leak, PauliCircuit, Readout
from tests.helpers import measured_chip

gates = qc.gates
LINE, STAR, ALL_PAIRS = nx.path_graph(5), nx.star_graph(4), nx.complete_graph(9)


def report(program, engine, shots=None):
    return qc.verify(program, engine=engine, shots=shots, budget=False, steady=False).data


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize(("time_us", "heating"), [(0.5, 0.2), (40, 0)])
def test_a_waiting_qutrit_relaxes_and_heats_as_the_rate_equations_say(level, time_us, heating):
    rates = np.diag([1 / 15, 1 / 9, 3 / 15], 1) + np.diag([0, 0, heating], -1)
    populations = expm((rates - np.diag(rates.sum(0))) * time_us)[:, level]
    builder = qc.CircuitBuilder([3]).add(gates.x(3, level), 0).delay(1000 * time_us, 0)
    circuit = builder.measure(0, "m").observable({"m": 1}).build()
    perfect = {"readout": np.eye(3).tolist(), "rotation_ns": 0.5, "rotation_error": 0}
    target = measured_chip(nx.path_graph(2), 3, heating=heating, **perfect)
    found = report(qc.compile(circuit, target), "frames", 100_000)["records"]["likeliest"]
    read = {each["values"][0]: each["probability"] for each in found}
    expected = [*populations[:2], populations[2:].sum()]  # a leaked site reads as 2
    assert [read.get(value, 0) for value in range(3)] == pytest.approx(expected, abs=0.008)


def test_a_leaked_site_comes_back_to_the_top_level():
    builder = qc.CircuitBuilder([2, 2]).add(gates.cz(2), 0, 1).delay(5000, 0, 1).measure(0, "m")
    target = measured_chip(nx.path_graph(2), heating=0, leakage=0.5, readout=np.eye(2).tolist())
    program = qc.compile(builder.observable({"m": 1}).build(), target)
    frames, exact = (report(program, engine)["fidelity"] for engine in ("frames", "exact"))
    assert 0.7 < exact["value"] < 0.8
    assert frames["value"] == pytest.approx(exact["value"], abs=4 * frames["stderr"])


def test_the_qubits_of_a_cat_state_relax_together():
    """Both decay with the chance g^2 / 2, where flips that ignore the level would give g^2 / 4."""
    builder = qc.CircuitBuilder([2] * 3).add(gates.fourier(2), 1)
    builder.add(gates.csum(2), 1, 0).add(gates.csum(2), 1, 2).delay(5000, 0, 1, 2)
    for wire in range(3):
        builder.measure(wire, f"m{wire}")
    circuit = builder.observable({"m0": 1, "m1": 1}).observable({"m1": 1, "m2": 1}).build()
    fast = {"rotation_ns": 0.5, "rotation_error": 0, "readout": np.eye(2).tolist()}
    coupler = {"entangler_ns": 0.5, "entangler_error": 0}
    target = measured_chip(nx.path_graph(3), heating=0, leakage=0, coupler=coupler, **fast)
    found, decay = report(qc.compile(circuit, target), "frames")["fidelity"], -np.expm1(-5 / 15)
    expected = (1 + decay**3 + (1 - decay) ** 3) / 2
    assert found["value"] == pytest.approx(expected, abs=4 * found["stderr"])


def random_clifford_ops(d, wires, rng, is_css):
    """If it `is_css`, the circuit is CSUMs between changing local Cliffords."""
    local = [gates.fourier(d), gates.s(d), gates.x(d), gates.z(d)]
    ops = [do(gates.fourier(d), wire) for wire in range(wires) if rng.random() < 0.4]
    for _ in range(8):
        a, b = rng.choice(wires, 2, replace=False).tolist()
        turn = [do(local[k], a) for k in rng.integers(4, size=3)]
        back = [do(op.gate.inverse(), a) for op in turn[::-1]] if is_css else []
        ops += [*turn, *back, do(gates.x(d), b), do(gates.fourier(d), b), do(gates.cz(d), a, b)]
        ops.append(do(gates.fourier(d).inverse(), b))
    return ops + [do(local[k], wire) for wire in range(wires) for k in rng.integers(4, size=2)]


@pytest.mark.parametrize(("d", "is_css"), [(2, True), (3, False), (4, True), (5, False)])
@pytest.mark.parametrize("seed", range(3))
def test_the_levels_are_distributed_as_a_measurement_would_find_them(d, is_css, seed):
    """A probe leaks just if the wires are at one joint position, which shows that one's chance."""
    rng, wires = np.random.default_rng(seed), 3
    ops = random_clifford_ops(d, wires, rng, is_css)
    state = run_state(ops, zero_state([d] * wires))[0]
    gates_ = [Apply(op.wires, clifford_of(op.gate)) for op in ops]
    for on_axes in ((Z_AXIS,) * 2, [axes(d)[k] for k in rng.integers(len(axes(d)), size=2)]):
        first, second = (eigenstates(d, axis).conj() for axis in on_axes)
        chances = (np.abs(np.einsum("abc,am,bn->mnc", state, first, second)) ** 2).sum(2).ravel()
        probes = [
            Leak((wires + k,), 0.5, by_level=ByLevel((0, 1), tuple(on_axes), row))
            for k, row in enumerate(np.eye(d * d))
        ]
        readings = [Readout((wires + k,), k, None) for k in range(d * d)]
        circuit = PauliCircuit(d, wires + d * d, d * d, [*gates_, *probes, *readings])
        found = (FrameSimulator(circuit).sample(3000, rng).records != 0).mean(1)
        assert found == pytest.approx(chances, abs=0.04)
        assert not found[chances < 1e-9].any()


def memory(name, rounds, **options):
    return lambda: qc.load_code(name).memory(rounds, **options)


slow = pytest.mark.slow
RESETS = {"reset_ns": 100}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("request_", "graph", "d", "site", "is_routed"),
    [
        (memory("bit-flip", 4, basis="z", state=1), LINE, 2, {}, False),
        (memory("bit-flip", 4, basis="z", state=0), STAR, 2, RESETS, True),
        (memory("phase-flip", 4, basis="x", state=1), LINE, 2, {}, False),
        pytest.param(memory("trit-flip", 4, basis="z", state=0), LINE, 3, {}, False, marks=slow),
        pytest.param(memory("trit-flip", 3, basis="z", state=2), STAR, 3, RESETS, True, marks=slow),
        pytest.param(memory("bit-flip", 5), LINE, 2, {}, False, marks=slow),
        pytest.param(memory("five-qubit", 2), ALL_PAIRS, 2, RESETS, False, marks=slow),
    ],
)
def test_frames_agree_with_trajectories_over_several_rounds(request_, graph, d, site, is_routed):
    program = qc.compile(request_(), measured_chip(graph, d, **site))
    assert (program.counts["entanglers"] > qc.compile(request_()).counts["entanglers"]) == is_routed
    frames, paths = report(program, "frames", 100_000), report(program, "trajectories", 4000)
    assert np.mean(frames["detectors"]) == pytest.approx(np.mean(paths["detectors"]), rel=0.07)
    assert frames["fidelity"]["value"] == pytest.approx(
        paths["fidelity"]["value"], abs=3.5 * paths["fidelity"]["stderr"]
    )


@pytest.mark.parametrize(("state", "shots"), [(0, 1_000_000), (2, 200_000)])
def test_with_pulses_frames_agree_with_the_density_matrix(state, shots):
    request = qc.load_code("trit-flip").memory(2, basis="z", state=state)
    program = qc.compile(request, qc.load_target("transmon-line"))
    frames, exact = report(program, "frames", shots), report(program, "exact")
    assert frames["detectors"] == pytest.approx(exact["detectors"], rel=0.05)
    errors = [each["memory"]["logical_error"] for each in (frames, exact)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)
