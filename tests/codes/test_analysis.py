import itertools
import json

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.codes import distance
from qudit_compiler.codes.distance import data_faults, distances
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.decoding.clusters import decoded_set, grown_sets
from tests.codes.random_codes import random_code
from tests.helpers import bicycle_code

HAMMING = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]


def figures(code):
    data = code.describe()
    return tuple(data[key] for key in ("n", "k", "distance", "distance_x", "distance_z"))


@pytest.mark.parametrize("d", [2, 3, 4, 5, 7])
def test_families(d):
    expected = {
        "repetition-5": (5, 1, 1, 5, 1),
        "phase-repetition-4": (4, 1, 1, 1, 4),
        "shor-3": (9, 1, 3, 3, 3),
        "seven-qudit": (7, 1, 3, 3, 3),
        "surface-5": (25, 1, 5, 5, 5),
    }
    for name, values in expected.items():
        bounds = distance.distances((code := qc.load_code(name, dimension=d))._code)
        assert (code.n, code.k, *(bounds[kind].exact for kind in ("any", "x", "z"))) == values
    assert distance.distances(qc.load_code(f"five-qudit:d={d}")._code)["any"].exact == 3


@pytest.mark.slow
def test_constructions():
    steane = qc.load_code("steane")
    assert (
        qc.css_code(HAMMING, HAMMING).describe()["stabilizers"] == steane.describe()["stabilizers"]
    )
    four = qc.load_code(["XXXX", "ZZZZ"], dimension=2)
    assert figures(qc.concatenate(four, four))[:3] == (16, 4, 4)
    qutrits = qc.load_code(["X X X^-1 X^-1", "Z Z Z Z"], dimension=3)
    assert figures(qc.concatenate(qc.load_code("five-qutrit"), qutrits))[:3] == (20, 2, 6)
    shor = qc.concatenate(qc.load_code("phase-flip"), qc.load_code("bit-flip"))
    assert np.allclose(shor.codewords(), qc.load_code("shor").codewords())
    assert figures(qc.concatenate(qc.load_code("five-qubit"), qc.load_code("bit-flip")))[:3] == (
        15,
        1,
        5,
    )


def test_properties_and_bounds():
    five, shor = qc.load_code("five-qubit").describe(), qc.load_code("shor").describe()
    assert (five["css"], five["degenerate"], shor["css"], shor["degenerate"]) == (
        False,
        False,
        True,
        True,
    )
    assert five["hamming_bound"] == {"errors": 16, "syndromes": 16}
    assert five["singleton_bound"] == {"needed": 4, "checks": 4}
    assert qc.load_code(["XXXX", "YYYY"], dimension=2).describe()["css"]


@pytest.mark.slow
def test_a_distance_that_would_take_too_long_comes_as_bounds():
    code = qc.concatenate(qc.load_code("five-qutrit"), qc.load_code("five-qutrit"))
    data = code.describe()
    lower, upper = data["distance_bounds"]["any"]
    assert data["distance"] is None
    assert 3 < lower < 9 <= upper
    assert "would take too long" in str(code)


@pytest.mark.parametrize(
    ("d", "n", "k", "seed"), [(2, 7, 1, 0), (2, 8, 2, 1), (2, 9, 1, 2), (3, 5, 1, 3), (3, 6, 2, 4)]
)
@pytest.mark.slow
def test_random_codes_agree_with_qldpc(d, n, k, seed):
    codes = pytest.importorskip("qldpc").codes
    code = random_code(d, n, k, seed)
    theirs = codes.QuditCode(code._code.checks.xz, d)
    assert figures(code)[:3] == (len(theirs), theirs.dimension, theirs.get_distance_exact())


@pytest.mark.parametrize("name", ["steane", "shor", "surface-4", "repetition-4"])
def test_css_distances_agree_with_qldpc(name):
    qldpc = pytest.importorskip("qldpc")
    code = qc.load_code(name)
    x, z = code._code.checks.x, code._code.checks.z
    theirs = qldpc.codes.CSSCode(x[x.any(1)] if x.any() else x[:1], z[z.any(1)])
    pauli = qldpc.objects.Pauli
    assert figures(code)[3:] == tuple(theirs.get_distance_exact(p) for p in (pauli.X, pauli.Z))


def test_knill_laflamme_for_operators_that_are_no_paulis():
    lower = np.array([[0, 1], [0, 0]])
    damping = [(np.eye(2), [0]), *((lower, [wire]) for wire in range(3))]
    assert qc.load_code("five-qubit").knill_laflamme(damping).correctable
    result = qc.load_code("bit-flip").knill_laflamme(damping)
    assert not result.correctable
    assert result.violation == pytest.approx(0.5)
    assert qc.load_code("bit-flip").knill_laflamme(["XII", "IXI", "IIX"]).correctable
    assert qc.load_code("bit-flip").knill_laflamme(["ZII"]).pair == (None, 0)


def test_a_stack_of_kraus_matrices_counts_as_each_of_them(cli):
    lower = np.diag([0.1, 0.2], 1)
    stack = np.array([np.sqrt(np.eye(3) - lower.T @ lower), lower, lower @ lower])
    np.save("k@1.npy", stack)
    for name, correctable in (("five-qutrit", True), ("trit-flip", False)):
        code = qc.load_code(name)
        for wires, flag in (([2], "k@1.npy@2"), (range(code.n), "k@1.npy")):
            each = code.knill_laflamme([(matrix, [wire]) for wire in wires for matrix in stack])
            status, out, err = cli("code", name, "--error", flag, "--json")
            assert (status, "each wire in turn" in err) == (0, len(wires) > 1)
            assert json.loads(out)["knill_laflamme"] == {
                "correctable": correctable,
                "violation": pytest.approx(each.violation),
                "pair": None if correctable else [0, 0],
            }


def test_errors_may_be_given_as_people_write_them(cli):
    code, z = qc.load_code(["ZZI"], dimension=2), np.diag([1, 1j])
    flip = np.array([[0, 1], [1, 0]])
    assert code.knill_laflamme(["III", (flip, 1)]).correctable
    assert code.knill_laflamme(iter([(flip, 1), "III", [flip, 2]])).pair == (1, 2)
    assert code.knill_laflamme([(z, np.int64(2)), "III"]).violation == pytest.approx(0.5**0.5)
    assert code.knill_laflamme("IIX").pair == (None, 0)
    assert code.knill_laflamme(["X2"], first_position=1).correctable
    assert "they fail" in cli("code", "bit-flip", "--error", "Z3", "--first-position", 1)[1]


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        (None, "must be a list"),
        ([None], "error 1: it must be a Pauli string, a matrix"),
        ([("X", 2)], "error 1: it must be"),
        ([[[1, 0], [0]]], "error 1: it must be"),
        (["III", (np.eye(2), 3)], "error 2: a wire is 3"),
        ([(np.eye(2), 1.5)], "whole number"),
        ([(np.eye(2), [0, 0])], "must differ"),
        ([np.eye(2)], r"8x8.*k.npy@2"),
        ([(np.zeros((0, 2, 2)), 0)], "expected a 2x2"),
        ([(np.zeros((5000, 2, 2)), 0)], "past the limit"),
        (itertools.repeat("III"), "past the limit"),
    ],
)
def test_what_is_no_error_operator_is_refused(errors, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.load_code("bit-flip").knill_laflamme(errors)


def test_dependent_generators_are_dropped_with_a_notice():
    with pytest.warns(qc.Notice, match="products of the others: 3"):
        assert qc.load_code(["ZZI", "IZZ", "ZIZ"], dimension=2).k == 1


@pytest.mark.parametrize(
    ("lines", "d", "cause"),
    [
        (["ZZI", "IZZ", "IIX"], 2, r"generator 2 \('I Z Z'\) and generator 3 .* do not commute"),
        (["ZZI", "IZZ", "-ZIZ"], 2, "generator 3 .* but for its phase"),
        (["XZ I"], 2, "write Y"),
        (["X^2 X^2", "Z^2 Z^2"], 4, "not a whole number of qudits"),
        (["Z Z"], 6, "not a prime or a prime power"),
        (["XX", "ZZ"], 2, "no logical qudit"),
    ],
)
def test_what_is_no_code_is_refused(lines, d, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.load_code(lines, dimension=d)


@pytest.mark.parametrize(
    ("shape", "k", "distance"),
    [((6, 6), 12, 6), ((9, 6), 8, 10), pytest.param((12, 6), 12, 12, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_bivariate_bicycle_codes_have_their_published_distances(shape, k, distance):
    code = bicycle_code(*shape)
    assert (code.k, distances(code._code)["any"].exact) == (k, distance)


@pytest.mark.parametrize(("d", "n", "k"), [(2, 12, 2), (3, 8, 1), (4, 7, 1)])
def test_clusters_and_decoding_agree_with_meeting_in_the_middle(d, n, k):
    for seed in range(4):
        code = random_code(d, n, k, seed)._code
        faults, exact = data_faults(code, single_errors(d, n)), distances(code)["any"].exact
        weight, (own,) = grown_sets(faults, range(1, n + 1), 10**8)
        assert weight == len(set(faults.places[own])) == exact
        assert not (faults.tripped[own].sum(0) % d).any()
        decoded = len(set(faults.places[decoded_set(faults, 400) != 0]))
        assert exact <= decoded <= (n if d == 4 else exact + 1)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_a_code_with_no_checks_has_distance_one(d):
    with pytest.warns(qc.Notice, match="dropped generators"):
        code = qc.load_code(["I I I"], dimension=d)
    assert figures(code) == (3, 3, 1, 1, 1)
