import itertools
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit import ideal
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.support.arrays import proportional
from qudit_compiler.support.errors import InputError, Notice

stim = pytest.importorskip("stim")

GATES = {alias: gate for gate in stim.gate_data().values() for alias in gate.aliases}
UNITARY = [name for name, gate in GATES.items() if gate.is_unitary]
QUBITS = 4


@pytest.fixture
def read_stim(read):
    return lambda text: read(text, "c.stim")


def random_line(name, rng, records=0):
    """An instruction with every kind of target that it takes."""
    gate = GATES[name]
    marks = ["", "!"] if gate.produces_measurements or gate.takes_pauli_targets else [""]
    targets = []
    while len(targets) < 2:
        a, b = (rng.choice(marks) + str(q) for q in rng.permutation(QUBITS)[:2])
        if name == "MPAD":
            targets.append(str(rng.integers(2)))
        elif name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets.append("rec[-1]" if records else "")
        elif gate.takes_pauli_targets:
            factors = [(rng.choice(list("XYZ")), rng.integers(QUBITS)) for _ in range(5)]
            factors = factors[: rng.integers(1, 6)]
            if stim.PauliString("*".join(f"{p}{q}" for p, q in factors)).sign.imag == 0:
                targets.append("*".join(f"{rng.choice(marks)}{p}{q}" for p, q in factors))
        elif gate.takes_measurement_record_targets and records and rng.random() < 0.7:
            bit = f"rec[-{rng.integers(records) + 1}]" if rng.random() < 0.9 else "sweep[3]"
            last = gate.name in ("XCZ", "YCZ") or (gate.name == "CZ" and rng.random() < 0.5)
            targets.append(f"{a} {bit}" if last else f"{bit} {a}")
        else:
            targets.append("" if name in ("TICK", "SHIFT_COORDS") else a)
            targets[-1] += f" {b}" * gate.is_two_qubit_gate
    count = gate.num_parens_arguments_range[0]
    return name + f"({', '.join('0' * count)})" * bool(count) + " " + " ".join(targets)


@pytest.mark.parametrize("name", UNITARY)
def test_every_unitary_gate(read_stim, unitary, name):
    text = "I 3\n" + random_line(name, np.random.default_rng(len(name)))
    expected = stim.Circuit(text).to_tableau().to_unitary_matrix(endian="big")
    assert proportional(unitary(read_stim(text)), expected, 1e-6)


def assert_same_run(theirs, ours, seed):
    """From half of a Bell state, we can have Stim's results, and then have Stim's state.

    Stim's reset measures, so it runs as a swap with a fresh qubit, which keeps the state pure.
    """
    simulator, fresh = stim.TableauSimulator(seed=seed), itertools.count(2 * QUBITS)
    for qubit in range(QUBITS):
        simulator.do(stim.Circuit(f"H {qubit}\nCX {qubit} {qubit + QUBITS}"))
    for instruction in theirs.flattened():
        if not GATES[instruction.name].is_reset:
            simulator.do(instruction)
            continue
        for target in instruction.targets_copy():
            if instruction.name.startswith("M"):
                simulator.do(stim.CircuitInstruction(instruction.name.replace("R", ""), [target]))
            simulator.swap(target.value, next(fresh))
            simulator.do(stim.CircuitInstruction(instruction.name.lstrip("M"), [target.value]))
    results = simulator.current_measurement_record()

    def as_stim_has_it(key, chances):
        result = int(results[int(key[4:-1])])
        assert chances[result] > 0.4
        return result

    start = np.eye(2**QUBITS, dtype=complex).reshape([2] * 2 * QUBITS) / 2 ** (QUBITS / 2)
    mine = ideal.run_state(ours.ops, start, as_stim_has_it)[0].reshape(4**QUBITS, -1)
    expected = simulator.state_vector(endian="big").reshape(4**QUBITS, -1)
    assert np.allclose(mine @ mine.conj().T, expected @ expected.conj().T, atol=1e-5)


@pytest.mark.filterwarnings("ignore::qudit_compiler.Notice")
@pytest.mark.parametrize("name", sorted(set(GATES) - {"REPEAT"}))
def test_every_instruction_in_a_random_circuit(name):
    seed = sorted(GATES).index(name)
    rng = np.random.default_rng(seed)
    others = [other for other, gate in GATES.items() if other != "REPEAT" and not gate.is_reset]
    feedback = [other for other in UNITARY if GATES[other].takes_measurement_record_targets]
    theirs = stim.Circuit(f"I {QUBITS - 1}\nMPAD 1")
    for names in (others, [name], feedback, others, feedback):
        block = stim.Circuit(random_line(rng.choice(names), rng, theirs.num_measurements))
        theirs += block * int(rng.integers(1, 3))
    assert_same_run(theirs, read_circuit(theirs), seed)


def test_a_generated_memory_experiment_keeps_its_detectors_quiet():
    theirs = stim.Circuit.generated(
        "color_code:memory_xyz", distance=3, rounds=4, after_clifford_depolarization=0.1
    )
    ours = qc.load_circuit(theirs)
    rng, start = np.random.default_rng(0), ideal.zero_state([2] * theirs.num_qubits)
    _, records = ideal.run_state(ours.ops, start, lambda _, p: rng.choice(2, p=p / p.sum()))
    results = np.array([[records[f"rec[{k}]"] for k in range(theirs.num_measurements)]], bool)
    events = theirs.compile_m2d_converter().convert(measurements=results, append_observables=True)
    assert results.any()
    assert not events.any()


def test_spelling(read_stim):
    loose = "# start\n\trepeat 2{cnot 0\t1 # pair\n  REPEAT 1 {\nMpp !x0 * z1\n}\n} tick\nh\n"
    assert read_stim(loose).ops == read_stim("CX 0 1\nMPP !X0*Z1\n" * 2).ops


@pytest.mark.parametrize(
    "line",
    [
        "cx 0 1 1 0",
        "R 0",
        "RY 0",
        "M !0 1",
        "MRX 0",
        "MZZ 0 1",
        "MYY 0 !1",
        "SPP[{] !x0 * Z1*Y2 Z0",
    ],
)
def test_the_size_is_known_beforehand(read_stim, line):
    with warnings.catch_warnings(action="ignore"):
        size = 10**9 * len(read_stim(line).ops)
    with pytest.raises(InputError, match=f"line 1: .* is {size:,}, past"):
        read_stim(f"REPEAT {10**9} {{ # }}\nH\nTICK\n{line} # 0 1\nE(0.1) X0\n}}")


def test_a_loop_of_annotations_takes_no_time(read_stim):
    assert len(read_stim(f"H 0\nREPEAT {10**18} {{\nTICK\nREPEAT 5 {{\n}}\n}}").ops) == 1


@pytest.mark.parametrize(
    ("text", "message", "ops"),
    [
        ("M 0\nOBSERVABLE_INCLUDE(0) rec[-1] X1", "line 2: .* includes a Pauli", ["rec[0]"]),
        ("M 0\nDETECTOR rec[-2]", "line 2: .* before the first result", ["rec[0]"]),
        ("M 0\nOBSERVABLE_INCLUDE(2) rec[-1]", "numbered from 0", ["rec[0]"]),
        ("S[T #1] 0", "line 1: tags", ["S"]),
        ("CX sweep[0] 0", "line 1: sweep bits are 0", ["barrier"]),
        ("MPAD 1 0\nM 0\nCZ rec[-3] 0 rec[-2] 0", "line 1: .* no record", ["rec[2]", "Z"]),
        ("CZ 7 100000", "unused ones get no wire", ["CZ"]),
    ],
)
def test_notices(read_stim, text, message, ops):
    with pytest.warns(Notice, match=message):
        assert [
            op.key or (op.gate.name if op.gate else op.kind) for op in read_stim(text).ops
        ] == ops


def test_wire_i_is_qubit_i(read_stim):
    circuit = read_stim("QUBIT_COORDS(1, 2.5e-1) 4\nCX 3 1")
    assert [wire.name for wire in circuit.wires] == ["q0", "q1", "q2", "q3", "q4"]
    assert circuit.ops[0].wires == (3, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CNTO 0 1", "did you mean 'cnot'"),
        ("CX 0 1 2", "even number of targets"),
        ("CX 0,1", "separated by spacing"),
        ("SWAP rec[-1] 0", "invalid modifiers"),
        ("MXX 1 !1", "paired with itself"),
        ("H !0", "invalid modifiers"),
        ("H ٣", "not ASCII"),
        ("H(0.1) 0", "takes 0 parens"),
        ("X_ERROR 0", "takes 1 parens"),
        ("M(p) 0", "Parens arguments"),
        ("MPP X0*", "combiners"),
        (f"REPEAT {10**12} {{\nDETECTOR rec[-1]\n}}", "past the limit"),
        ("MPP X0*Z0", "not Hermitian"),
        ("MPAD 2", "not valid"),
        ("CX rec[-2] 0", r"no rec\[-2\]"),
        ("CX rec[-0] 0", r"no rec\[-0\]"),
        ("CX 0 rec[-1]", "not be its target"),
        ("}", "closes no"),
        ("; H 0", "expected an instruction"),
        ("REPEAT 2 {\nH 0", "no closing"),
        ("REPEAT 2\n{\n}", "must open"),
        ("REPEAT 0 {\n}", "from 1"),
        ("REPEAT 1 { " * 70, "nesting"),
        (f"REPEAT {10**12} {{\nH 0\n}}", "past the limit"),
        (f"REPEAT {10**12} {{\nMPAD 0\n}}", "past the limit"),
        ("REPEAT 2000 {\nREPEAT 2000 {\nH 0\n}\n}", "past the limit"),
        ("H" + " 0" * 200_000, "length"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read_stim, text, cause):
    with pytest.raises(InputError, match=rf"c\.stim: line 2: .*{cause}"):
        read_stim("M 0\n" + text)


def test_a_file_with_no_qubits(read_stim):
    with pytest.raises(InputError, match="no qubits"):
        read_stim("# nothing\n")


def test_the_command_line(cli, tmp_path):
    (tmp_path / "bell.stim").write_text("R 0 1\nMPP X0*X1\nCZ rec[-1] 0\nMX 0 1\n")
    status, _, _ = cli(
        "compile", "bell.stim", "--target", "transmon-grid", "--until", "native", "--out", "out"
    )
    assert status == 0
    assert '"rec[2]"' in (tmp_path / "out" / "native.json").read_text()
