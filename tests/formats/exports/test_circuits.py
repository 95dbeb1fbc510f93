"""The gate-level exports, run by the tools that they are for and compared with the source."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.ideal import run_state, unitary
from qudit_compiler.formats.exports import export_files
from tests.helpers import device_fields, haar, overlap, random_circuit

LINE = nx.path_graph(4)
STAR = [[0, 3], [1, 3], [2, 3], [0, 4]]  # its levels are used out of their order
QUBIT_DEVICES = [
    device_fields(LINE, 2, "cz"),
    device_fields(LINE, 2),
    device_fields(3, 5, "ms", STAR),
    device_fields(3, 2, "ls"),
]
QUDIT_CASES = [
    ([3, 3, 3], device_fields(LINE, 3, "cz")),
    ([3, 2, 2], device_fields(LINE, 3)),
    ([3, 2, 3], device_fields(3, 5, "ms", STAR)),
    ([3, 3], device_fields(2, 3, "ls")),
]


def compiled(dimensions, device, seed=0, count=14, **options):
    source = random_circuit(dimensions, count, np.random.default_rng(seed), **options)
    return source, qc.compile(source, qc.load_target(device), until="native")


def on_wires(states, shape, dimensions):
    """The part of a state that is on the wires, if all that helps is in one basis state."""
    tensor = np.reshape(states, shape)[tuple(slice(d) for d in dimensions)]
    columns = tensor.reshape(math.prod(dimensions), -1)
    return columns[:, np.abs(columns).sum(0).argmax()]


def start(dimensions, shape):
    """A random state of the wires, and the same among all of an export's qudits."""
    state = haar(math.prod(dimensions), 1)[0].reshape(dimensions)
    wide = np.zeros(shape, complex)
    wide[tuple(slice(d) for d in dimensions) + (0,) * (len(shape) - len(dimensions))] = state
    return state, wide


def assert_same_branches(source, read, shape, keys):
    """Both give a set of records with the same chance, and leave the wires in the same state."""
    dimensions = [wire.dimension for wire in source.wires]
    size = math.prod(dimensions)
    for seed in range(3):
        rng, drawn, ratios = np.random.default_rng(seed), {}, []

        def draw(key, chances, rng=rng, drawn=drawn):
            drawn[key] = chances, int(rng.choice(len(chances), p=chances / chances.sum()))
            return drawn[key][1]

        def follow(key, chances, drawn=drawn, ratios=ratios):
            wanted, value = drawn[keys[key]]
            ratios.append(chances[value] / wanted[value])
            return value

        state, wide = start(dimensions, shape)
        ideal = run_state(source.ops, state, draw)[0].reshape(size, -1)
        found = run_state(read.ops, wide, follow)[0]
        assert (len(ratios), np.prod(ratios)) == (len(drawn), pytest.approx(1))
        found = found[tuple(slice(d) for d in dimensions)].reshape(size, -1)
        assert np.allclose(found @ found.conj().T, ideal @ ideal.conj().T, atol=1e-7)


def saved(program, kind, folder):
    for name, data in export_files(program, kind, None).items():
        (folder / name).write_bytes(data)
    return folder / f"circuit.{kind}"


def natural_keys(source):
    return sorted((op.key for op in source.ops if op.key), key=lambda key: int(key[1:]))


@pytest.mark.qiskit
@pytest.mark.parametrize("device", QUBIT_DEVICES)
def test_qiskit_gives_the_sources_unitary(device):
    from qiskit import qasm2
    from qiskit.quantum_info import Statevector

    source, program = compiled([2, 2, 2], device, count=30)
    for circuit in program.export("qiskit"), qasm2.loads(program.export("qasm2"), strict=True):
        shape = [2] * circuit.num_qubits
        state, wide = start([2, 2, 2], shape)
        found = Statevector(wide.ravel()).evolve(circuit.reverse_bits()).data
        ideal = run_state(source.ops, state)[0]
        assert overlap(on_wires(found, shape, [2, 2, 2]), ideal.ravel()) == pytest.approx(1)


@pytest.mark.qiskit
def test_qiskit_counts_are_the_sources_after_routing():
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler

    source = QuantumCircuit(4, 4)
    source.x(0)
    for a, b in itertools.permutations(range(4), 2):
        source.cx(a, b)
    source.measure(range(4), [2, 0, 3, 1])
    program = qc.compile(source, qc.load_target(QUBIT_DEVICES[0]), until="native")
    assert any(wire.start.site != wire.end.site for wire in program.native.wires)
    results = StatevectorSampler().run([source, program.export("qiskit")], shots=5).result()
    assert results[0].data.c.get_counts() == results[1].data.c.get_counts()


@pytest.mark.qiskit
@pytest.mark.filterwarnings("ignore:.*(c_if|IfElseOp)")  # from the loader of Qiskit 1.3
@pytest.mark.parametrize("seed", range(4))
def test_qubit_feed_forward_survives_each_format(seed, tmp_path):
    from qiskit import qasm2

    source, program = compiled([2, 2, 2], QUBIT_DEVICES[seed], seed, 50, measure=True)
    assert any(op.when for op in source.ops)
    keys = {f"c[{index}]": key for index, key in enumerate(natural_keys(source))}
    text = program.export("qasm2")
    noted = [line.split() for line in text.splitlines() if line.startswith("// record")]
    for export, names in (
        (program.export("qiskit"), keys),
        (saved(program, "qasm3", tmp_path), keys),
        (qasm2.loads(text, strict=True), {bit: key[1:-2] for _, _, key, bit in noted}),
    ):
        read = qc.load_circuit(export)
        assert_same_branches(source, read, [2] * len(read.wires), names)
    pytest.importorskip("openqasm3").parse(program.export("qasm3"))


def test_qasm2_spells_out_a_condition_on_part_of_a_register(tmp_path):
    def chained(count):
        builder = qc.CircuitBuilder([2, 2])
        for i in range(count):
            builder.add(qc.gates.fourier(2), 0).measure(0, f"m{i}")
        builder.barrier()
        for i in range(count - 1):
            builder.add(qc.gates.matrix(haar(2, i), [2]), 1, when={f"m{i}": 1, f"m{i + 1}": i % 2})
        return builder.build()

    read = qc.load_circuit(saved(qc.compile(chained(3)), "qasm2", tmp_path))
    assert_same_branches(chained(3), read, [2, 2], {f"c0[{i}]": f"m{i}" for i in range(3)})
    with pytest.raises(qc.InputError, match="only whole registers"):
        qc.compile(chained(14)).export("qasm2")


@pytest.mark.parametrize(("dimensions", "device"), QUDIT_CASES)
def test_cirq_gives_the_sources_branches(dimensions, device):
    cirq = pytest.importorskip("cirq")
    source, program = compiled(dimensions, device, 3, 40, measure=True)
    assert any(op.when for op in source.ops)
    circuit = cirq.read_json(json_text=export_files(program, "cirq", None)["circuit.cirq.json"])
    assert circuit == program.export("cirq")
    keys = {f"{key}[0]": key for key in natural_keys(source)}
    assert_same_branches(source, qc.load_circuit(circuit), cirq.qid_shape(circuit), keys)


def test_cirq_corrects_a_qutrit_error_by_feed_forward():
    cirq = pytest.importorskip("cirq")
    code = qc.load_code("trit-flip")
    program = qc.compile(code.correct(), qc.load_target("transmon-line"), until="native")
    circuit, word = program.export("cirq"), haar(3, 0)[0] @ code.codewords().reshape(3, -1)
    shape, syndromes = cirq.qid_shape(circuit), set()
    for wire, power in itertools.product(range(3), (1, 2)):
        wide = np.zeros(shape, complex)
        wide.reshape(27, -1)[:, 0] = np.roll(word.reshape(3, 3, 3), power, wire).ravel()
        result = cirq.Simulator(dtype=np.complex128).simulate(circuit, initial_state=wide.ravel())
        found = on_wires(result.final_state_vector, shape, [3, 3, 3])
        assert overlap(found, word) == pytest.approx(1)
        syndromes.add(str(result.measurements))
    assert len(syndromes) == 6


@pytest.mark.parametrize(("dimensions", "device"), QUDIT_CASES)
def test_mqt_gives_the_sources_unitary(dimensions, device, tmp_path, monkeypatch):
    mqt = pytest.importorskip("mqt.qudits.quantum_circuit")
    source, program = compiled(dimensions, device, 2)
    path = saved(program, "ditqasm", tmp_path)
    monkeypatch.chdir(tmp_path)  # where it looks for the matrices
    circuit = mqt.QuantumCircuit()
    circuit.load_from_file(str(path))
    state, wide = start(dimensions, circuit.dimensions)
    found = wide.ravel()
    for gate in circuit.instructions:
        found = gate.to_matrix(identities=2) @ found
    ideal = unitary(source.ops, dimensions)
    found = on_wires(found, circuit.dimensions, dimensions)
    assert overlap(found, ideal @ state.ravel()) == pytest.approx(1)
    found = on_wires(circuit.simulate(), circuit.dimensions, dimensions)
    assert overlap(found, ideal[:, 0]) == pytest.approx(1)
    assert_same_branches(source, qc.load_circuit(path), circuit.dimensions, {})


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda b: b.add(qc.gates.x(3), 1, when={"m": 1}), "a condition.*--recovery frame"),
        (lambda b: b.reset(0), "a reset"),
        (lambda b: b.add(qc.gates.fourier(3), 0), "a measurement that a gate follows"),
    ],
)
def test_ditqasm_refuses_what_mqt_would_drop(change, fault):
    builder = qc.CircuitBuilder([3, 3]).measure(0, "m")
    assert (
        b"measure q[0] -> meas[0];"
        in qc.compile(builder.build()).export("ditqasm")["circuit.ditqasm"]
    )
    with pytest.raises(qc.InputError, match=fault):
        qc.compile(change(builder).build()).export("ditqasm")


@pytest.mark.parametrize(
    "kind", ["qasm2", "qasm3", pytest.param("qiskit", marks=pytest.mark.qiskit)]
)
def test_qubit_formats_refuse_a_third_level(kind):
    with pytest.raises(qc.InputError, match="dimension 3"):
        qc.compile(qc.CircuitBuilder([2, 3]).build()).export(kind)
    toffoli = qc.gates.matrix(np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]], [2, 2, 2])
    circuit = qc.CircuitBuilder([2, 2, 2]).add(toffoli, 0, 1, 2).build()
    with pytest.raises(qc.InputError, match="borrows a third level"):
        qc.compile(circuit, qc.load_target(device_fields(LINE)), until="native").export(kind)
    assert qc.compile(circuit).export(kind)


def test_only_stim_and_dem_take_noise():
    program = qc.compile(qc.CircuitBuilder([2]).measure(0, "m").build())
    with pytest.raises(qc.InputError, match="only the export 'stim'"):
        program.export("qasm2", noise="0.01")
    assert list(export_files(program, "qasm2", "0.01")) == ["circuit.qasm2"]
    assert list(export_files(program, "stim", None)) == ["circuit.stim"]
