"""A gate's name in a drawing, read as a product of matrices, is the gate."""

import functools
import re

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.naming import gate_name
from qudit_compiler.support.arrays import proportional
from tests.helpers import haar

FACTOR = re.compile(r"([XYZFHS]|Mul\((\d+)\))(?:\^(\d+))?(†)?")


def matrix_of(name, d):
    """Build the factors from their definitions in the manual."""
    levels, w = np.arange(d), np.exp(2j * np.pi / d)
    shift, clock = np.roll(np.eye(d), 1, 0), np.diag(w**levels)
    fourier = w ** np.outer(levels, levels) / d**0.5
    letters = {"X": shift, "Z": clock, "Y": shift @ clock, "F": fourier, "H": fourier}
    letters["S"] = qc.gates.s(d).matrix
    assert name == "I" or not FACTOR.sub("", name), name
    factors = [np.eye(d)]
    for letter, unit, power, dagger in FACTOR.findall(name):
        factor = np.eye(d)[:, int(unit) * levels % d] if unit else letters[letter]
        factor = np.linalg.matrix_power(factor, int(power or 1))
        factors.append(factor.conj().T if dagger else factor)
    return functools.reduce(np.matmul, factors)


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6, 7])
def test_a_clifford_is_named_as_a_product(d):
    rng = np.random.default_rng(d)
    letters = [make(d).matrix for make in (qc.gates.x, qc.gates.z, qc.gates.fourier, qc.gates.s)]
    for _ in range(40):
        matrix = functools.reduce(np.matmul, [letters[i] for i in rng.integers(4, size=12)])
        name = gate_name(qc.gates.matrix(matrix, [d]))
        assert proportional(matrix_of(name, d), matrix), name


@pytest.mark.parametrize(
    ("gate", "name"),
    [
        (qc.gates.z(3, 2).inverse(), "Z"),
        (qc.gates.csum(5, 2).inverse(), "CSUM^3"),
        (qc.gates.matrix(qc.gates.swap(3).matrix @ qc.gates.cz(3).matrix, [3, 3]), "SWAP·CZ"),
        (qc.gates.matrix(qc.gates.t(3).matrix.conj(), [3]), "T†"),
        (qc.gates.matrix(qc.gates.rotation(4, (1, 3), np.pi / 2, 1.0).matrix, [4]), "R13(0.5π)"),
        (qc.gates.permutation([1, 0, 2, 3, 4]), "P(10234)"),
        (qc.gates.diagonal([0, 0.1, 0.5]), "phase"),
        (qc.gates.matrix(haar(3, 0), [3]), "U"),
        (qc.gates.matrix(qc.gates.x(3).matrix, [3], "my shift"), "my shift"),
    ],
)
def test_other_gates(gate, name):
    assert gate_name(gate) == name


@pytest.mark.parametrize("name", ["five-qutrit", "steane", "five-qudit:d=5", "five-qudit:d=4"])
def test_a_codes_drawings_name_every_gate(name):
    drawings = "".join(qc.load_code(name).describe()["circuits"].values())
    assert "─" in drawings
    assert not re.search(r"\bU\b|\^\d+†", drawings)
