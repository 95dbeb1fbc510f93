import numpy as np
import pytest

from qudit_compiler.circuit import ideal
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.support.arrays import proportional
from qudit_compiler.support.errors import InputError

cirq = pytest.importorskip("cirq")
sympy = pytest.importorskip("sympy")

A, B, C = cirq.LineQid(0, 3), cirq.LineQubit(1), cirq.LineQid(2, 3)
SHIFT = cirq.XPowGate(dimension=3)
M = sympy.Symbol("m")


def haar(*qudits, seed):
    shape = cirq.qid_shape(qudits)
    matrix = cirq.testing.random_unitary(int(np.prod(shape)), random_state=seed)
    return cirq.MatrixGate(matrix, qid_shape=shape).on(*qudits)


def test_qudit_gates(unitary):
    inner = cirq.FrozenCircuit(haar(C, B, seed=1), SHIFT(C) ** 0.5)
    circuit = cirq.Circuit(
        haar(C, A, B, seed=2).with_tags("mine"),
        cirq.ZPowGate(dimension=3)(A),
        cirq.H(B).controlled_by(C, A, control_values=[2, (0, 1)]),
        cirq.CircuitOperation(inner, repetitions=-2, qubit_map={C: A}).with_tags("sub"),
        cirq.global_phase_operation(1j),
    )
    assert proportional(unitary(read_circuit(circuit)), cirq.unitary(circuit))


@pytest.mark.parametrize("seed", range(3))
def test_qubit_gates(unitary, seed):
    q = cirq.LineQubit.range(5)
    circuit = cirq.testing.random_circuit(q, 8, 0.9, random_state=seed)
    circuit += [cirq.qft(*q[::-1]), cirq.CSWAP(q[3], q[0], q[1]), cirq.X(q[0]) * cirq.Y(q[4])]
    circuit += [cirq.SWAP(q[1], q[4]) ** 0.5, cirq.TOFFOLI(q[4], q[0], q[2])]
    assert proportional(unitary(read_circuit(circuit)), cirq.unitary(circuit), 1e-7)


@pytest.mark.parametrize(
    ("condition", "meaning"),
    [
        ("m", lambda a, b: a or b),
        (sympy.Eq(M, 4), lambda a, b: (a, b) == (2, 0)),
        (sympy.Ne(M, 1), lambda a, b: (a, b) != (0, 1)),
        (M > 2, lambda a, b: 2 * a + b > 2),
        (sympy.Eq(sympy.IndexedBase("m")[0], 2), lambda a, b: a == 2),
        (cirq.BitMaskKeyCondition.create_equal_mask("m", 2), lambda a, b: (2 * a + b) & 2),
    ],
    ids=["key", "equal", "unequal", "greater", "digit", "mask"],
)
def test_classical_controls(outcomes, condition, meaning):
    controlled = SHIFT(C).with_classical_controls(condition)
    circuit = cirq.Circuit(cirq.measure(A, B, key="m"), controlled, cirq.reset(A))
    for values, run in outcomes(read_circuit(circuit)):
        assert run == ["X"] * bool(meaning(*values))


def test_a_key_that_is_measured_again():
    rounds = cirq.FrozenCircuit(cirq.measure(B, key="m"), SHIFT(A).with_classical_controls("m"))
    first = SHIFT(A).with_classical_controls(cirq.KeyCondition(cirq.MeasurementKey("m"), 0))
    repeated = cirq.CircuitOperation(rounds, repetitions=2, use_repetition_ids=False)
    ops = read_circuit(cirq.Circuit(repeated, first)).ops
    assert [op.key or op.when[0][0] for op in ops] == ["m[0]", "m[0]", "m[0]#2", "m[0]#2", "m[0]"]


def test_an_inverted_record():
    ops = read_circuit(cirq.Circuit(cirq.measure(B, key="m", invert_mask=(True,)))).ops
    assert [op.key or op.gate.name for op in ops] == ["X", "m[0]", "X"]


@pytest.mark.parametrize("seed", range(12))
def test_random_feedback_ends_as_in_cirqs_simulator(seed):
    """Subcircuits rename keys and qudits, and repeat. Every result is certain."""
    rng, qutrits = np.random.default_rng(seed), cirq.LineQid.range(3, dimension=3)

    def block(depth):
        a, b, c = (qutrits[i] for i in rng.permutation(3))
        key, other = rng.permutation(["m", "n"]).tolist()
        conditions = [
            key,
            sympy.Symbol(key) > 3,
            sympy.Eq(sympy.Symbol(other), int(rng.integers(9))),
            cirq.KeyCondition(cirq.MeasurementKey(other), 0),
            cirq.BitMaskKeyCondition(key, bitmask=5, target_value=1, equal_target=False),
        ]
        yield SHIFT(a)
        yield cirq.measure(a, b, key=key, invert_mask=tuple(rng.random(2) < 0.5))
        if depth:
            yield cirq.CircuitOperation(
                cirq.FrozenCircuit(block(depth - 1)),
                repetitions=2,
                use_repetition_ids=bool(rng.integers(2)),
                qubit_map={a: b, b: a},
                measurement_key_map={key: other, other: key} if rng.integers(2) else {},
            )
        for qutrit in (a, b, c):
            yield SHIFT(qutrit).with_classical_controls(conditions[rng.integers(5)])

    circuit = cirq.Circuit([cirq.measure(*qutrits[1:], key=key) for key in "mn"], block(2))
    state, _ = ideal.run_state(read_circuit(circuit).ops, ideal.zero_state([3] * 3))
    assert proportional(state.ravel(), cirq.Simulator().simulate(circuit).final_state_vector, 1e-4)


def test_a_pauli_measurement():
    a, b = cirq.LineQubit.range(2)
    bell = [cirq.H(a), cirq.CX(a, b)]
    tests = [cirq.measure_single_paulistring(s * cirq.Y(a) * cirq.Y(b), str(s)) for s in (1, -1)]
    _, records = ideal.run_state(
        read_circuit(cirq.Circuit(bell, tests)).ops, ideal.zero_state([2, 2])
    )
    assert records == {"1[0]": 1, "-1[0]": 0}


def test_one_qudit_with_two_dimensions():
    with pytest.raises(InputError, match="two dimensions"):
        read_circuit(cirq.Circuit(SHIFT(A), cirq.X(cirq.LineQubit(0))))
    assert len(read_circuit(cirq.Circuit(cirq.CZ(B, cirq.NamedQubit("q1")))).wires) == 2


def test_cirqs_own_openqasm(read, unitary):
    circuit = cirq.testing.random_circuit(cirq.LineQubit.range(3), 12, 1, random_state=5)
    for version in ("2.0", "3.0"):
        ours = read(circuit.to_qasm(version=version))
        assert proportional(unitary(ours), cirq.unitary(circuit), 1e-7)


@pytest.mark.parametrize(
    ("op", "cause"),
    [
        (cirq.depolarize(0.1)(B), "not unitary"),
        (cirq.X(B) ** sympy.Symbol("t"), "'t' is unbound"),
        (cirq.wait(B, nanos=sympy.Symbol("t")), "'t' is unbound"),
        (2 * cirq.X(B), "not unitary"),
        (cirq.X(B).with_classical_controls("mm"), "did you mean 'm'"),
        (cirq.measure(B, key="n", confusion_map={(0,): np.full((2, 2), 0.5)}), "noise"),
        (
            cirq.CircuitOperation(
                cirq.FrozenCircuit(cirq.X(B)), repetitions=10**9, use_repetition_ids=False
            ),
            "past the limit",
        ),
        (
            cirq.CircuitOperation(
                cirq.FrozenCircuit(cirq.measure(B, key="n")),
                use_repetition_ids=False,
                repeat_until=cirq.KeyCondition(cirq.MeasurementKey("n")),
            ),
            "depends on records",
        ),
    ],
    ids=range(8),
)
def test_refusals(op, cause):
    with pytest.raises(InputError, match=f"operation 1 .*{cause}"):
        read_circuit(cirq.Circuit(cirq.measure(B, key="m"), op))


@pytest.mark.skipif(cirq.__version__.startswith("1.5."), reason="it expands what it controls")
def test_a_controlled_repetition_is_refused_before_it_is_expanded():
    repeated = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(B)), repetitions=10**9)
    with pytest.raises(InputError, match="past the limit"):
        read_circuit(cirq.Circuit(repeated.controlled_by(A)))
