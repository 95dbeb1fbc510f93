"""The trellis decoder, against the exact lookup, closed forms and the other decoders."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import qudit_compiler as qc
from qudit_compiler.decoding.decoders import QUICK, make_decoder
from qudit_compiler.decoding.model import ErrorModel, Heralds
from qudit_compiler.simulation.engines.fault_sampler import FaultSampler
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from tests.helpers import colour_code

slow = pytest.mark.slow  # each further dimension is compiled anew


def model_of(code, rounds, noise, **options):
    code = qc.load_code(code) if isinstance(code, str) else code
    program = qc.compile(code.memory(rounds, **options))
    return Run(program, Settings(noise=noise, decoder=QUICK), ["recovered"]).first_test.model[1]


def shots_of(model, count):
    sampler = FaultSampler(model, np.zeros(model.detectors + model.observables))
    return np.hsplit(sampler.sample(count, np.random.default_rng(0)), [model.detectors])


def failures(model, name, seen, actual):
    return (make_decoder(model, name).decode(seen) != actual).any(1).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rounds", "options"),
    [
        ("steane", 2, {}),
        ("five-qubit", 3, {}),
        ("five-qutrit", 2, {}),
        ("surface-3:d=3", 1, {"basis": "z"}),
        pytest.param("surface-2:d=4", 2, {}, marks=slow),
        pytest.param("repetition-3:d=5", 3, {"basis": "z"}, marks=slow),
        pytest.param("surface-3:d=5", 1, {"basis": "x"}, marks=slow),
    ],
)
def test_it_fails_hardly_more_often_than_the_exact_lookup(name, rounds, options):
    model = model_of(name, rounds, "gates:0.02", **options)
    assert model.dimension ** (model.detectors + model.observables) <= 5e6  # no lookup by parts
    shots = shots_of(model, 10_000)
    exact = failures(model, "lookup", *shots)
    assert 100 < failures(model, "trellis", *shots) <= 1.05 * exact


@pytest.mark.parametrize("d", [2, 3])
def test_it_explains_every_syndrome_of_faults_with_many_detectors(d):
    """The observables are copies of the detectors, and too many to be decided together."""
    rng, size, places = np.random.default_rng(d), 30, []
    for _ in range(90):
        near = (rng.integers(size - 5) + rng.choice(6, rng.integers(1, 5), replace=False)).tolist()
        effect = {k: int(rng.integers(1, d)) for k in near}
        chances = np.array([0.97, *[0.03 / (d - 1)] * (d - 1)])
        places.append(([effect | {size + k: value for k, value in effect.items()}], chances))
    model = ErrorModel.of(d, size, size, places)
    seen, actual = shots_of(model, 500)
    assert seen.any(1).mean() > 0.9
    assert failures(model, "trellis", seen, actual) == 0


@pytest.mark.parametrize("p", [1e-9, 1e-4])
def test_at_distance_5_it_corrects_nearly_all_pairs_of_faults_however_rare_they_are(p):
    """The pairs share a detector, which are the hard ones."""
    model = model_of("surface-5:d=3", 2, f"gates:{p}", basis="z")
    chances, tripped, shifted = model.mechanisms()
    rng, sharing = np.random.default_rng(0), sparse.coo_array(tripped @ tripped.T.astype(int))
    first, second = np.array(sharing.coords)[:, rng.choice(sharing.nnz, 2000)]
    seen, actual = ((each[first] + each[second]).toarray() % 3 for each in (tripped, shifted))
    is_wrong = (make_decoder(model, "trellis").decode(seen) != actual)[:, 0]
    assert np.average(is_wrong, weights=chances[first] * chances[second]) < 1e-4


def test_the_order_of_the_detectors_hardly_matters():
    model = model_of("surface-3", 12, "gates:0.01", basis="z")
    seen, actual = shots_of(model, 1000)
    shuffled = np.random.default_rng(0).permutation(model.detectors)
    numbers = np.append(np.argsort(shuffled), model.detectors)
    other = replace(model, sources=[s._replace(columns=numbers[s.columns]) for s in model.sources])
    usual = failures(model, "trellis", seen, actual)
    assert failures(other, "trellis", seen[:, shuffled], actual) == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize("d", [2, 3])
def test_heralded_faults_fail_only_where_they_cover_the_whole_code(d):
    """A repetition code of 5 corrects 4 erasures, where it corrects only 2 unknown faults."""
    checks = (np.eye(5, 4, dtype=int) - np.eye(5, 4, -1, dtype=int)) % d
    effects = np.column_stack([checks, np.eye(5, 1, dtype=int)])
    rare = np.array([1 - 1e-4, *[1e-4 / (d - 1)] * (d - 1)])
    rows = [{k: value for k, value in enumerate(row) if value} for row in effects.tolist()]
    model = ErrorModel.of(d, 4, 1, [([row], rare) for row in rows])
    heralds = Heralds(sparse.csr_array(effects), sparse.eye_array(5, format="csr"), 1)
    rng = np.random.default_rng(0)
    flags = rng.random((2000, 5)) < 0.6
    seen, actual = np.hsplit((flags * rng.integers(d, size=flags.shape)) @ effects % d, [4])
    decoder = make_decoder(model, "trellis", heralds)
    is_wrong = (decoder.with_heralds(np.hstack([seen, flags])) != actual)[:, 0]
    assert not is_wrong[~flags.all(1)].any()
    assert is_wrong[flags.all(1)].mean() == pytest.approx(1 - 1 / d, abs=0.12)
    assert (decoder.decode(seen) != actual).mean() > 2 * is_wrong.mean()


def test_faults_that_move_no_observable_give_no_shift():
    model = ErrorModel.of(2, 2, 1, [([{0: 1, 1: 1}], np.array([0.9, 0.1]))])
    assert not make_decoder(model, "trellis").decode(np.array([[1, 1], [0, 1]])).any()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"shots": 500}, "pruned trellis"),
        ({"shots": 10**6}, "reweighted union-find"),
        ({}, "pruned trellis"),
        ({"noise": "gates:0.0005"}, "reweighted union-find"),
        ({"precision": 0.2}, "pruned trellis"),
        ({"precision": 0.01}, "reweighted union-find"),
    ],
)
def test_auto_takes_it_if_there_is_time_for_the_shots_or_for_enough_failures(options, name):
    program = qc.compile(qc.load_code("surface-5:d=3").memory(4, basis="z"))
    run = Run(program, Settings(**{"noise": "gates:0.005"} | options), ["recovered"])
    assert run.first_test.decoder.name == name
    assert run.quicker().first_test.decoder.name == "reweighted union-find"


def test_the_report_names_the_decoder_of_the_long_runs():
    program = qc.compile(qc.load_code("steane").memory(1))
    data = qc.verify(program, noise="gates:0.005", shots=2000, budget=False).data
    assert data["fidelity"]["decoder"] == "most-likely lookup"
    assert data["memory"]["steady_decoder"] == "pruned trellis"


@slow
def test_it_fails_half_as_often_as_union_find_on_the_qutrit_surface_code():
    model = model_of("surface-5:d=3", 5, "gates:0.004", basis="z")
    shots = shots_of(model, 50_000)
    assert failures(model, "trellis", *shots) <= 0.5 * failures(model, "union-find", *shots)


@slow
def test_it_fails_less_often_than_ordered_statistics_on_a_colour_code():
    model = model_of(colour_code(5), 5, "gates:0.003", basis="z")
    shots = shots_of(model, 5000)
    theirs = failures(model, "bposd", *shots)
    assert failures(model, "trellis", *shots) < theirs - 3 * math.sqrt(theirs)


@slow
def test_the_qutrit_surface_code_breaks_even_on_the_grid():
    program = qc.compile(qc.load_code("surface-3:d=3").memory(), qc.load_target("transmon-grid"))
    memory = qc.verify(program, budget=False).data["memory"]
    assert memory["breaks_even"]
    assert memory["steady_error_per_round"] < 0.9 * memory["steady_bare_error_per_round"]
