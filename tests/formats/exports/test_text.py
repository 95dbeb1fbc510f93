"""A user's names stay text in every export."""

import json
import re

import pytest

import qudit_compiler as qc
from qudit_compiler.formats.exports import export_files, standard_files
from qudit_compiler.formats.exports.text import number, renamed
from tests.formats.exports.programs import HOSTILE, hostile

READINGS = {key: index % 2 for index, key in enumerate(HOSTILE)}


@pytest.fixture(scope="module")
def program():
    return qc.compile(*hostile())


def noted(text, what):
    """The names in the header's comments, each with what it stands for."""
    found = re.findall(rf'^// {what} (".*"): (.*)$', text, re.MULTILINE)
    return {json.loads(name): place for name, place in found}


def test_names_appear_only_in_comments(program):
    plain = qc.compile(*hostile(conditions=False), until="native")
    files = standard_files(program, "reference") | export_files(plain, "ditqasm", None)
    files |= export_files(program, "qasm2", None) | export_files(program, "qasm3", None)
    for text in (data.decode("ascii") for name, data in files.items() if "npy" not in name):
        assert list(noted(text, "wire")) == HOSTILE
        assert set(noted(text, "record")) == set(HOSTILE)
        assert len(set(noted(text, "record").values())) == len(HOSTILE)
        assert not re.search(r"reset q|\*/|<i>|#|exit\(", re.sub("(?m)^//.*", "", text))


def test_openpulse_reads_them(program):
    pytest.importorskip("openpulse")
    from tests.formats.exports.player import Player, parse

    for data in standard_files(program, "reference").values():
        names = Player(parse(data.decode())).names
        assert all(names[name] in (0, 1) for name in noted(data.decode(), "record").values())


@pytest.mark.qiskit
@pytest.mark.filterwarnings("ignore:.*(c_if|IfElseOp)")  # from the loader of Qiskit 1.3
def test_qiskit_reads_them(program):
    from qiskit import qasm2

    assert qasm2.loads(program.export("qasm2"), strict=True).num_clbits == len(HOSTILE)
    circuit = program.export("qiskit")
    assert (circuit.name, circuit.metadata["wires"]) == (HOSTILE[1], HOSTILE)


def test_cirq_reads_them(program):
    cirq = pytest.importorskip("cirq")
    circuit = cirq.read_json(json_text=export_files(program, "cirq", None)["circuit.cirq.json"])
    found = {key: int(value[0, 0]) for key, value in cirq.sample(circuit).measurements.items()}
    assert found == {key.replace(":", "_"): value for key, value in READINGS.items()}


def test_mqt_reads_them(tmp_path, monkeypatch):
    mqt = pytest.importorskip("mqt.qudits.quantum_circuit")
    program = qc.compile(*hostile(conditions=False), until="native")
    circuit = mqt.QuantumCircuit()
    program.save(tmp_path, exports=["ditqasm"])
    monkeypatch.chdir(tmp_path)
    circuit.load_from_file("circuit.ditqasm")
    assert circuit.num_qudits == len(HOSTILE)


def test_clean_names_never_collide():
    names = renamed(["a b", "a-b", "a_b", "a_b_1"], lambda key: re.sub(r"\W", "_", key))
    assert len(set(names.values())) == 4
    assert (names["a_b"], names["a_b_1"]) == ("a_b", "a_b_1")


def test_numbers_are_exact_and_have_a_point():
    assert list(map(number, [1e-08, -0.0, 2, 0.1 + 0.2])) == [
        "1.0e-08",
        "0.0",
        "2.0",
        "0.30000000000000004",
    ]
