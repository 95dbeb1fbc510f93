import itertools
from functools import reduce

import numpy as np
import pytest

import qudit_compiler as qc
from tests.codes.published import BUILT_IN, OTHERS
from tests.helpers import device, native, overlap, run_native

ALL = BUILT_IN | OTHERS


def load(name):
    table = ALL[name]
    return qc.load_code(name if name in BUILT_IN else table.stabilizers, dimension=table.dimension)


def encoded(name):
    """The codewords as the compiled encoder makes them."""
    code = load(name)
    return run_native(native(code.encode(), device(code.n, 3, "ms")), np.eye(code.dimension))[0]


@pytest.mark.parametrize("name", ALL)
def test_parameters_generators_and_every_syndrome(name):
    table, data = ALL[name], load(name).describe()
    assert (data["n"], data["k"], data["distance"]) == table.parameters
    assert data["stabilizers"] == table.stabilizers
    found = {row["error"]: "".join(map(str, row["syndrome"])) for row in data["syndromes"]}
    assert len(found) == data["n"] * (table.dimension**2 - 1)
    assert {error: found[error] for error in table.syndromes} == table.syndromes


@pytest.mark.parametrize("name", [name for name, table in BUILT_IN.items() if table.codewords])
def test_listed_codewords_with_their_signs(name):
    table = BUILT_IN[name]
    expected = np.zeros((table.dimension ** table.parameters[0], table.dimension))
    for column, terms in enumerate(table.codewords):
        for term in terms:
            sign = -1 if term[0] == "-" else 1
            expected[int(term.lstrip("-"), table.dimension), column] = sign / len(terms) ** 0.5
    assert np.allclose(load(name).codewords(), expected)
    assert np.isclose(overlap(encoded(name), expected), 1)


@pytest.mark.parametrize(
    ("name", "block"), [("phase-flip", 1), ("trit-phase-flip", 1), ("shor", 3), ("nine-qutrit", 3)]
)
def test_codewords_that_are_three_equal_blocks(name, block):
    d = BUILT_IN[name].dimension
    blocks = np.zeros((d, d**block), complex)
    for j, k in itertools.product(range(d), repeat=2):
        blocks[j, int(str(k) * block, d)] = np.exp(2j * np.pi * j * k / d) / d**0.5
    expected = np.array([reduce(np.kron, [state] * 3) for state in blocks]).T
    assert np.isclose(overlap(encoded(name), expected), 1)


def test_five_qutrit_codewords_are_projections():
    x, z = qc.gates.x(3).matrix, qc.gates.z(3).matrix
    letters = {"I": np.eye(3), "X": x, "X^2": x @ x, "Z": z, "Z^2": z @ z}
    states = np.eye(243)[:, [0, 121, 242]]
    for text in BUILT_IN["five-qutrit"].stabilizers:
        check = reduce(np.kron, map(letters.get, text.split()))
        states = states + check @ states + check @ check @ states
    assert np.isclose(overlap(encoded("five-qutrit"), states / np.linalg.norm(states, axis=0)), 1)


def test_the_flawed_code_names_the_errors_that_it_confuses():
    code = load("five-qubit-flawed")
    assert ["I X I I I", "I I I Z I"] in code.describe()["confused"]
    assert "looks like" in str(code)
    assert code.knill_laflamme(["X I I I I", "I X I I I", "I I I Z I"]).pair == (1, 2)
