"""In every export, each record keeps the meaning that it has in the source."""

import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import stim

import qudit_compiler as qc
from tests.helpers import device, run_native

# Its results are 1 and 0, and on a device the second is ready first.
SAMPLE = "R 0 1\nH 0\nS 0\nS 0\nH 0\nM 0\nM 1"


@pytest.fixture(scope="module", params=[0, 2], ids=["O0", "O2"])
def program(request):
    target = qc.load_target("transmon-grid")
    return qc.compile(stim.Circuit(SAMPLE), target, optimisation=request.param)


def test_stim_and_native(program):
    exported = stim.Circuit(program.export("stim")).without_noise()
    assert exported.reference_sample().tolist() == [True, False]
    assert run_native(program.export("native"), np.ones((1, 1)))[1] == {"rec[0]": 1, "rec[1]": 0}


@pytest.mark.qiskit
@pytest.mark.parametrize("kind", ["qiskit", "qasm2"])
def test_qiskit_and_openqasm_2(program, kind):
    from qiskit import qasm2
    from qiskit.primitives import StatevectorSampler

    circuit = program.export(kind) if kind == "qiskit" else qasm2.loads(program.export(kind))
    counts = StatevectorSampler().run([circuit], shots=5).result()[0].join_data().get_counts()
    assert counts == {"01": 5}  # bit 0 is on the right


@pytest.mark.parametrize(("kind", "register"), [("qasm3", "c"), ("ditqasm", "meas")])
def test_openqasm_3_and_ditqasm(program, kind, register, tmp_path):
    program.save(tmp_path, exports=[kind])
    again = qc.compile(tmp_path / f"circuit.{kind}", from_zero=True).export("native")
    assert run_native(again, np.ones((1, 1)))[1] == {f"{register}[0]": 1, f"{register}[1]": 0}


def test_cirq(program):
    cirq = pytest.importorskip("cirq")
    results = cirq.Simulator().run(program.export("cirq")).measurements
    assert {key: value.item() for key, value in results.items()} == {"rec[0]": 1, "rec[1]": 0}


def test_openpulse_reads_each_record_from_its_site_and_through_its_values(program, tmp_path):
    program.save(tmp_path)
    expected = {
        f"m_rec_{op['key'][4]}": (op["sites"][0], op["values"])
        for op in program.export("native")["ops"]
        if op["op"] == "measure"
    }
    for name in ("circuit.qasm", "pulses.qasm"):
        text = (tmp_path / name).read_text()
        tables = dict(re.findall(r"(values_\d) = \{(.*)\}", text))
        readings = re.findall(r"level = measure \$(\d+);\s*(\w+) = (values_\d)\[level\]", text)
        assert expected == {
            key: (int(site), list(map(int, tables[table].split(","))))
            for site, key, table in readings
        }


@pytest.mark.parametrize("seed", range(10))
def test_stim_s_order_holds_where_routing_takes_the_results_in_another(seed):
    """Classical gates and feedback give every result one value, so the samples must be equal."""
    rng, lines = np.random.default_rng(seed), []
    for _ in range(8):
        a, b, c = rng.permutation(5)[:3]
        lines += [f"X {a}", f"CX {a} {b}", f"{rng.choice(['M', 'MR'])} {c}"]
        lines += [f"CX rec[-1] {b}"] if rng.random() < 0.4 else []
    theirs = stim.Circuit("\n".join([*lines * (1 + seed % 2 * 2), "M 4 3 2 1 0"]))
    program = qc.compile(theirs, device(nx.path_graph(5)), until="native")
    taken = [op["key"] for op in program.export("native")["ops"] if op["op"] == "measure"]
    assert taken != [f"rec[{index}]" for index in range(len(taken))]
    ours = stim.Circuit(program.export("stim"))
    assert ours.reference_sample().tolist() == theirs.reference_sample().tolist()


def test_a_result_that_comes_early_waits_on_a_spare_qubit():
    """Backward rounds read the checks of a shared ancilla in the other order."""
    request = qc.load_code("bit-flip").memory(2, basis="z", ancillas=1, inject="X@0")
    program = qc.compile(request, device(nx.path_graph(4)), until="native")
    assert stim.Circuit(program.export("stim")).num_qubits == 4  # a code has the order of its ops
    order = "s0_1", "s1_1", "s0_2", "s1_2", "m0", "m1", "m2"  # as a user's circuit would fix it
    program = replace(program, native=replace(program.native, records=order))
    circuit = stim.Circuit(program.export("stim", noise="gates:0.01"))
    assert circuit.num_qubits == 5
    assert circuit.reference_sample().tolist() == [1, 0, 1, 0, 1, 0, 0]
    sampled = circuit.compile_sampler(seed=0).sample(100_000)
    assert sampled[:, 3].mean() > 0.03
