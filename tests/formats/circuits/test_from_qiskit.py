import numpy as np
import pytest
import qiskit
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import Gate, Instruction, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Kraus, Operator, random_clifford, random_unitary

from qudit_compiler.circuit import gates, ideal
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.support.arrays import proportional
from qudit_compiler.support.errors import InputError, Notice

pytestmark = pytest.mark.qiskit

STANDARD = {
    name: gate.base_class(*[0.3, -1.1, 2.2, 0.8][: len(gate.params)])
    for name, gate in library.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate)
}


def matrix(circuit):
    return Operator(circuit).reverse_qargs().data


@pytest.mark.parametrize("name", STANDARD)
def test_every_standard_gate_as_an_object_and_by_name(read, unitary, name):
    gate, circuit = STANDARD[name], QuantumCircuit(4)
    wires = [2, 0, 3, 1][: gate.num_qubits]
    circuit.append(gate, wires)
    assert proportional(unitary(read_circuit(circuit)), matrix(circuit))
    # Under a control the global phase counts too.
    call = f"{name}({', '.join(map(str, gate.params))}) " + ", ".join(
        ["c", *(f"q[{w}]" for w in wires)]
    )
    ours = unitary(read(f"OPENQASM 2.0; qubit c; qreg q[4]; ctrl @ {call};"))
    assert np.allclose(ours[16:, 16:], matrix(circuit))


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_and_their_dumps(read, unitary, seed):
    circuit = random_circuit(5, 8, max_operands=4, seed=seed)
    for ours in (read_circuit(circuit), read(qasm2.dumps(circuit)), read(qasm3.dumps(circuit))):
        assert proportional(unitary(ours), matrix(circuit), 1e-7)


def test_composite_instructions(unitary):
    inner = QuantumCircuit(2, global_phase=0.4, name="kraus")
    inner.h(0)
    inner.cry(0.3, 0, 1)
    circuit = QuantumCircuit(4, name="mine")
    circuit.unitary(random_unitary(8, seed=1), [3, 0, 1])
    circuit.append(inner.to_instruction(), [2, 0])
    circuit.append(inner.to_gate().control(2, ctrl_state=1, annotated=False), [3, 1, 0, 2])
    circuit.append(inner.to_gate().inverse(annotated=True), [1, 0])
    circuit.append(library.CUGate(1, 2, 3, 0.5).control(1, annotated=False), [0, 2, 1])
    circuit.append(library.CXGate(ctrl_state=0), [1, 3])
    circuit.append(library.QFTGate(3), [1, 3, 2])
    circuit.append(random_clifford(2, seed=1), [3, 1])
    circuit.mcx([0, 1, 2], 3, ctrl_state=5)
    circuit.mcx([0, 1, 2], 3, ctrl_state=3)
    ours = read_circuit(circuit)
    assert ours.name == "mine"
    assert proportional(unitary(ours), matrix(circuit))


def test_what_stays_one_gate():
    circuit = QuantumCircuit(9)
    circuit.swap(0, 1)
    circuit.cswap(0, 1, 2)
    circuit.mcx([0, 1, 2, 3, 4], 5)
    circuit.mcx(list(range(8)), 8)
    ops = read_circuit(circuit).ops
    assert ops[0].gate is gates.swap(2)
    assert [op.wires for op in ops[1:5]] == [(2, 1), (0, 1, 2), (2, 1), (0, 1, 2, 3, 4, 5)]
    assert len(ops) > 6


@pytest.fixture
def measured():
    circuit = QuantumCircuit(QuantumRegister(3, "q"), ClassicalRegister(3, "c"))
    circuit.measure([0, 1, 2], [0, 1, 2])
    return circuit


@pytest.mark.parametrize(
    ("test", "meaning"),
    [
        (lambda c: (c, 6), lambda c: c == 6),
        (lambda c: (c[1], False), lambda c: not c & 2),
        (lambda c: expr.logic_or(c[0], expr.logic_not(c[2])), lambda c: c & 1 or not c & 4),
        (lambda c: expr.bit_xor(c[0], c[1]), lambda c: c & 3 in (1, 2)),
        (lambda c: expr.less(c, 3), lambda c: c < 3),
        (lambda c: expr.not_equal(expr.bit_and(c, 5), 4), lambda c: c & 5 != 4),
        (lambda c: expr.logic_and(c, expr.index(expr.bit_not(c), 1)), lambda c: c and not c & 2),
    ],
)
def test_if_and_else(read, outcomes, measured, test, meaning):
    with measured.if_test(test(measured.cregs[0])) as otherwise:
        measured.x(2)
    with otherwise:
        measured.z(1)
    for (a, b, c), run in outcomes(read_circuit(measured)):
        assert run == (["X"] if meaning(a + 2 * b + 4 * c) else ["Z"])
    if "(~c)" not in (text := qasm3.dumps(measured)):
        assert dict(outcomes(read(text))) == dict(outcomes(read_circuit(measured)))


def test_nested_blocks_a_loop_and_a_switch(outcomes, measured):
    with measured.if_test((2, 1)), measured.if_test((measured.cregs[0], 5)):
        measured.h(1)
    with measured.switch(measured.cregs[0]) as case:
        with case(1, 5):
            measured.x(0)
        with case(case.DEFAULT):
            measured.t(0)
    with measured.for_loop(range(1, 3)) as i:
        measured.p(i * np.pi / 2, 2)
    for (a, b, c), run in outcomes(read_circuit(measured)):
        value = a + 2 * b + 4 * c
        assert run == ["H"] * (value == 5) + ["X" if value in (1, 5) else "T", "S", "Z"]


@pytest.mark.parametrize("first", [0, 1])
def test_a_case_may_measure_into_the_target_of_its_switch(first):
    circuit = QuantumCircuit(3, 1)
    circuit.rx(first * np.pi, 0)
    circuit.x(1)
    circuit.measure(0, 0)
    with circuit.switch(circuit.clbits[0]) as case:
        with case(0):
            circuit.measure(1, 0)
        with case(1):
            circuit.x(2)
    state, _ = ideal.run_state(read_circuit(circuit).ops, ideal.zero_state([2] * 3))
    assert abs(state[first, 1, first]) == pytest.approx(1)


def test_conditions_as_qiskit_reads_them_from_openqasm(read):
    """They are conditioned gates in Qiskit 1, and blocks in Qiskit 2."""
    text = """OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; gate g a { h a; s a; }
    measure q -> c; if (c == 2) x q[1]; if (c == 1) g q[0]; if (c == 3) reset q[0]; barrier q;"""
    assert read_circuit(qasm2.loads(text)).ops == read(text).ops


def test_delays():
    circuit = QuantumCircuit(2)
    for unit in ("s", "ms", "us", "ns", "ps"):
        circuit.delay(2, 1, unit=unit)
    ops = read_circuit(circuit).ops
    assert {(op.kind, op.wires) for op in ops} == {("delay", (1,))}
    assert [op.duration_ns for op in ops] == [2e9, 2e6, 2e3, 2, 0.002]


@pytest.mark.skipif(qiskit.__version__ < "2", reason="Qiskit 1 has no durations or floats")
def test_durations_stretches_and_floats(measured):
    timed, stretched = measured.copy(), measured.copy()
    timed.delay(expr.lift(qiskit.circuit.Duration.us(3)), 0)
    assert read_circuit(timed).ops[-1].duration_ns == 3000
    stretched.delay(stretched.add_stretch("gap"), 0)
    with pytest.raises(InputError, match=r"instruction 3 .*a stretch"):
        read_circuit(stretched)
    with measured.if_test(expr.less(1.2, 1.7)):
        measured.x(0)
    with pytest.raises(InputError, match="whole numbers"):
        read_circuit(measured)


def _within(block, add):
    with block:
        add()


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda c: c.rx(Parameter("theta"), 0), "'theta' is unbound"),
        (lambda c: c.rx(np.nan, 0), "NaN"),
        (lambda c: c.delay(10, 0), r"backend\.dt"),
        (lambda c: c.delay(Parameter("t"), 0, unit="ns"), "'t' is unbound"),
        (lambda c: c.append(Gate("magic", 1, []), [0]), "opaque"),
        (lambda c: c.append(Instruction("flip", 0, 1, []), [], [0]), "opaque"),
        (lambda c: c.append(Kraus([np.diag([1, 0]), np.diag([0, 1])]), [0]), "noise"),
        (
            lambda c: c.append(library.UnitaryGate(np.ones((2, 2)), check_input=False), [0]),
            "unitary",
        ),
        (lambda c: _within(c.while_loop((0, 1)), lambda: c.x(0)), "depends on records"),
        (lambda c: _within(c.for_loop(range(3)), c.break_loop), "left early"),
        (lambda c: _within(c.for_loop(range(10**9)), lambda: c.x(0)), "past the limit"),
        (lambda c: c.add_var("v", True), "variables"),
    ],
)
def test_refusals(measured, add, cause):
    add(measured)
    with pytest.raises(InputError, match=f"instruction 3 .*{cause}"):
        read_circuit(measured)


def test_nested_definitions_are_counted_first():
    gate = library.XGate()
    for _ in range(40):
        body = qiskit.QuantumCircuit(1)
        body.append(gate, [0], copy=False)
        body.append(gate, [0], copy=False)
        gate = Gate("twice", 1, [])
        gate.definition = body
    with pytest.raises(InputError, match="number of operations"):
        read_circuit(body)


def test_a_delay_under_a_condition_is_always_kept(measured):
    with measured.if_test((0, 1)):
        measured.delay(5, 2, unit="ns")
    with pytest.warns(Notice, match="whether or not its condition holds"):
        assert read_circuit(measured).ops[-1].duration_ns == 5
