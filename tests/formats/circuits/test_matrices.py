import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import unitary_group

import qudit_compiler as qc
from qudit_compiler.formats.circuits import read_circuit
from qudit_compiler.support.errors import InputError

HAAR = unitary_group.rvs(6, random_state=0)


@pytest.mark.parametrize("matrix", [HAAR, np.asfortranarray(HAAR), HAAR.astype(">c8")])
def test_a_file_and_an_array(tmp_path, unitary, matrix):
    np.save(tmp_path / "u.npy", matrix)
    circuit = read_circuit(str(tmp_path / "u.npy"), [2, 3])
    assert (circuit.name, [w.dimension for w in circuit.wires]) == ("u", [2, 3])
    assert np.allclose(unitary(circuit), HAAR, atol=1e-6)
    assert np.allclose(unitary(read_circuit(matrix, np.array([3, 2]))), HAAR, atol=1e-6)


@pytest.mark.parametrize(
    ("source", "dimensions", "cause"),
    [
        (HAAR, None, "--dimensions"),
        (HAAR, [3, 3], "9x9 matrix, not 6x6"),
        (HAAR, 6, "must be a list"),
        (HAAR, "2,3", "whole number"),
        (HAAR[0], [6], "square"),
        (HAAR * 1e308, [6], "not unitary"),
        (HAAR * np.nan, [6], "NaN"),
        (np.array([["1", "0"], ["0", "1"]]), [2], "numbers"),
        ("missing.qasm", None, "missing.qasm: cannot read"),
        ("c.qsm", None, "did you mean '.qasm'"),
        ("OPENQASM 2.0;\nqreg q[1];", None, "not its text"),
    ],
)
def test_refusals(source, dimensions, cause):
    with pytest.raises(InputError, match=cause):
        read_circuit(source, dimensions)


def test_files_that_are_not_what_they_claim(tmp_path):
    path = tmp_path / "u.npy"
    np.save(path, np.eye(2).astype(object), allow_pickle=True)
    with pytest.raises(InputError, match="must hold numbers"):
        read_circuit(path, [2])
    with path.open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="header promises"):
        read_circuit(path, [2])
    np.save(path, np.eye(2))
    whole = path.read_bytes()
    for data in (b"", whole[:20], whole[:-1], whole.replace(b"}", b"(")):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"u\.npy: "):
            read_circuit(path, [2])


def test_dimensions_that_contradict_a_circuit(tmp_path):
    (tmp_path / "c.qasm").write_text("qubit q;")
    with pytest.raises(InputError, match="only a matrix needs"):
        read_circuit(tmp_path / "c.qasm", [3])


@pytest.mark.parametrize(
    "source", [None, 3, b"c.qasm", [[0, 1], [1, 0]], {}, map(str, ()), np], ids=range(7)
)
def test_an_unknown_object_is_told_what_is_taken(source):
    listing = rf"\.stim.*numpy.*Qiskit.*MQT.*Cirq.*Stim, not {type(source).__name__}"
    with pytest.raises(InputError, match=listing):
        qc.load_circuit(source)


def test_options_that_do_not_apply():
    circuit = qc.load_circuit(HAAR, [2, 3])
    assert qc.load_circuit(circuit) is circuit
    with pytest.raises(InputError, match="only a matrix needs"):
        qc.load_circuit(circuit, [3, 2])
    with pytest.raises(InputError, match="needs a Qiskit"):
        qc.load_circuit(circuit, undo_layout=True)


@pytest.mark.parametrize(("name", "text"), [("c.qasm", "qubit q; h q;"), ("c.stim", "H 0")])
def test_reading_a_file_imports_no_framework(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    script = (
        "import sys; from qudit_compiler.formats.circuits import read_circuit; "
        "read_circuit(sys.argv[1]); assert not {'qiskit', 'cirq', 'mqt'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / name], check=True)
