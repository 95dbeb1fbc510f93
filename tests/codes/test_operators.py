"""Syndromes and the lightest logical operators, against the codewords and against brute force."""

import itertools

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.codes import lightest
from tests.codes.random_codes import disguised, random_code


def matrices(code, strings):
    paulis = parse_paulis(strings, code.dimension, n=code.n)
    return [paulis.matrix(row) for row in range(len(strings))]


@pytest.mark.parametrize("error", ["X I I I I", "I Z^2 I X I", "I I I I I"])
def test_a_syndrome_has_the_eigenvalues_of_the_stabilizers(error):
    code = disguised(qc.load_code("five-qutrit"), seed=1)
    state = matrices(code, [error])[0] @ code.codewords()[:, 0]
    stabilizers = matrices(code, code._code.checks.strings())
    for stabilizer, digit in zip(stabilizers, code.syndrome(error), strict=True):
        assert np.allclose(stabilizer @ state, np.exp(2j * np.pi * digit / 3) * state)


def test_an_error_may_be_given_by_positions():
    code = qc.load_code("trit-flip")
    assert code.syndrome("X1", first_position=1) == code.syndrome("X I I") != (0, 0)
    with pytest.raises(qc.InputError, match="the error"):
        code.syndrome("X I")
    with pytest.raises(qc.InputError, match="the first position"):
        code.syndrome("X5", first_position=5)


@pytest.mark.parametrize(("d", "n", "k"), [(2, 8, 2), (2, 7, 1), (3, 6, 1), (4, 5, 2), (5, 4, 1)])
def test_logical_operators_are_the_lightest_that_act_alike(d, n, k):
    code = random_code(d, n, k, seed=n)
    stored = code._code.xs + code._code.zs
    xs, zs = code.logical_operators()
    group = np.array(list(itertools.product(range(d), repeat=n - k))) @ code._code.checks.xz
    for text, xz in zip(xs + zs, stored.xz, strict=True):
        forms = (xz + group) % d
        least = ((forms[:, :n] | forms[:, n:]) > 0).sum(1).min()
        assert parse_paulis([text], d, n=n).support.sum() == least
    words = code.codewords()
    for new, old in zip(matrices(code, xs + zs), matrices(code, stored.strings()), strict=True):
        assert np.allclose(new @ words, old @ words)


@pytest.mark.parametrize(("name", "weight"), [("surface-5", 5), ("bacon-shor-3:d=3", 3)])
def test_the_logical_operators_of_a_square_code_cross_it(name, weight):
    code = qc.load_code(name)
    xs, zs = code.logical_operators()
    assert parse_paulis(xs + zs, code.dimension).support.sum(1).tolist() == [weight, weight]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(lightest, "SEARCH_BYTES", 1)
    with pytest.warns(qc.Notice, match="lighter operators may exist"):
        random_code(2, 8, 2, seed=8).logical_operators()
