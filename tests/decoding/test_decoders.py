import math
from collections import defaultdict

import numpy as np
import pymatching
import pytest
import stim

import qudit_compiler as qc
from qudit_compiler.algebra.modular import digits
from qudit_compiler.decoding.decoders import make_decoder
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.simulation.engines.error_analysis import error_model
from qudit_compiler.simulation.engines.fault_sampler import FaultSampler
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from tests.helpers import bicycle_code, toric_code


def memory(code, rounds, **options):
    code = qc.load_code(code) if isinstance(code, str) else code
    return qc.compile(code.memory(rounds, **options))


def run_of(program, noise, **options):
    run = Run(program, Settings(noise=noise, **options), ["recovered"])
    return run, *run.tests.values()


def report(program, noise, **options):
    return qc.verify(program, noise=noise, budget=False, steady=False, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [("surface-3", {}), ("surface-3", {"basis": "x"}), ("five-qubit", {"flags": True})],
)
def test_the_error_model_is_the_one_that_stim_finds(name, options):
    program, theirs = memory(name, 3, **options), defaultdict(float)
    for error in stim.Circuit(program.export("stim", noise="gates:1e-5")).detector_error_model():
        if error.type == "error":
            theirs[" ".join(map(str, error.targets_copy()))] += error.args_copy()[0]
    chances, tripped, shifted = run_of(program, "gates:1e-5")[1].model[1].mechanisms()
    names = (
        " ".join([*(f"D{k}" for k in seen.nonzero()[0]), *(f"L{k}" for k in moved.nonzero()[0])])
        for seen, moved in zip(tripped.toarray(), shifted.toarray(), strict=True)
    )
    assert dict(zip(names, chances, strict=True)) == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("name", ["surface-3:d=3", "five-qudit:d=4", "five-qudit:d=5"])
def test_sampling_faults_gives_the_same_pairs_of_values_as_running_frames(name):
    run, test = run_of(memory(name, 2), "gates:0.02", postselect=True)
    model = error_model(run.simulation.pauli_circuit, test.detectors, test.observables)[0]
    rng, shots = np.random.default_rng(0), 60_000
    direct = FaultSampler(model, np.zeros(model.detectors + model.observables)).sample(shots, rng)
    batch = run.simulation.frames.sample(shots, rng)
    moments = []
    for values in (direct, test.values(batch.records)[0].repeat(batch.weights, 0)):
        waves = np.exp(2j * np.pi * values / test.d)
        moments.append(np.array([waves.T @ waves, waves.T @ waves.conj()]) / shots)
    assert np.abs(moments[0] - moments[1]).max() < 0.02
    assert moments[0].real.mean() < 0.8


@pytest.mark.parametrize(
    ("name", "decoder"),
    [
        ("surface-3", "auto"),
        ("surface-3", "union-find"),
        ("surface-3", "bposd"),
        ("surface-3:d=3", "trellis"),
        ("surface-3:d=3", "union-find"),
        ("surface-3:d=5", "union-find"),
    ],
)
@pytest.mark.parametrize("basis", [None, "x"])
def test_each_decoder_corrects_every_single_fault(name, decoder, basis):
    check = qc.check_faults(memory(name, 5, basis=basis), decoder=decoder)
    assert check.tried > 1000
    assert check.failing == ()


def test_matching_knows_that_two_edges_to_the_boundary_may_be_one():
    assert qc.check_faults(memory("surface-3", 3, basis="x"), decoder="matching").failing == ()


@pytest.mark.parametrize("decoder", ["lookup", "matching", "union-find", "bposd", "trellis"])
def test_each_decoder_takes_the_majority_of_a_repetition_code(decoder):
    own = report(memory("repetition-7", 1), "shift:0.2", decoder=decoder)
    majority = sum(math.comb(7, k) * 0.2**k * 0.8 ** (7 - k) for k in range(4, 8))
    assert 1 - own.fidelity == pytest.approx(majority, abs=4 * own.stderr)


@pytest.mark.parametrize("d", [2, 3, 5, 7])
def test_union_find_explains_every_syndrome_on_a_random_graph(d):
    """Its observables are copies of its detectors, so a valid solution gives the syndrome back."""
    rng, nodes, places = np.random.default_rng(d), 40, []
    scale = rng.integers(1, d, nodes + 1)
    for ends in [rng.choice(nodes + 1, 2, replace=False) for _ in range(120)]:
        own = {
            int(k): int(s * scale[k] % d) for k, s in zip(ends, (1, -1), strict=True) if k < nodes
        }
        chances = np.append(0, np.full(d - 1, rng.uniform(0.01, 0.2) / (d - 1)))
        chances[0] = 1 - chances.sum()
        places.append(([own | {nodes + k: value for k, value in own.items()}], chances))
    model = ErrorModel.of(d, nodes, nodes, places)
    seen = FaultSampler(model, np.zeros(2 * nodes)).sample(3000, rng)[:, :nodes]
    assert seen.any(1).mean() > 0.99
    assert (make_decoder(model, "union-find").decode(seen) == seen).all()


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: memory("steane", 1), "most-likely lookup"),
        (lambda: memory("steane", 2), "most-likely lookup"),
        (lambda: memory("steane", 3), "lookup by parts"),
        (lambda: memory("surface-5", 2), "correlated matching"),
        (lambda: memory(toric_code(3, 5), 3), "reweighted union-find"),
        (lambda: memory("surface-3:d=4", 3), "belief propagation with ordered statistics"),
        (lambda: memory(bicycle_code(6, 6), 1), "belief propagation with ordered statistics"),
    ],
)
def test_where_the_trellis_would_be_too_wide_the_default_decoder_fits_the_code(
    make, name, monkeypatch
):
    for limit in ("_WIDEST_SPAN", "_WIDEST_WITHOUT_GRAPH"):
        monkeypatch.setattr(f"qudit_compiler.decoding.decoders.{limit}", 0)
    own = report(make(), "gates:0.001", shots=2000)
    assert own.data["fidelity"]["decoder"] == name
    assert own.fidelity > 0.97


def test_a_code_with_no_graph_gets_the_trellis_however_many_the_shots():
    program = memory(bicycle_code(6, 6), 1)
    assert run_of(program, "gates:0.001", shots=10**7)[1].decoder.name == "pruned trellis"
    assert report(program, "gates:0.001", shots=300).fidelity > 0.97


def test_for_qutrits_union_find_fails_no_more_often_than_belief_propagation():
    program = memory("surface-3:d=3", 4)
    fast, slow = (
        1 - report(program, "gates:0.005", decoder=name, shots=10_000).fidelity
        for name in ("union-find", "bposd")
    )
    assert 0.6 < fast / slow < 1


def test_a_user_s_own_decoder():
    def plain_matching(model):
        chances, tripped, shifted = model.mechanisms()
        return pymatching.Matching.from_check_matrix(
            tripped.T, weights=-np.log(chances), faults_matrix=shifted.T
        ).decode_batch

    def never_correct(model):
        return lambda seen: np.zeros((len(seen), model.observables), int)

    program = memory("bit-flip", 1, basis="z")
    own = report(program, "shift:0.1", decoder=plain_matching)
    assert 1 - own.fidelity == pytest.approx(0.028)
    assert own.data["fidelity"]["decoder"] == "your own, plain_matching"
    assert 1 - report(program, "shift:0.1", decoder=never_correct).fidelity == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("name", "decoder", "words"),
    [
        ("surface-3:d=3", "matching", "is for qubits"),
        ("surface-3:d=4", "union-find", "needs a prime dimension"),
        ("surface-7", "lookup", "use another decoder"),
        ("bit-flip", "unionfind", "did you mean 'union-find'"),
        ("bit-flip", lambda model: None, "return a function"),
        ("bit-flip", lambda model: lambda seen: seen, "a row for each shot"),
    ],
)
def test_a_decoder_that_cannot_serve_is_refused(name, decoder, words):
    with pytest.raises(qc.InputError, match=words):
        report(memory(name, 1), "gates:0.01", decoder=decoder)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scale", [1e-3, 1e-6])
def test_the_lookup_agrees_with_a_sum_over_all_sets_of_rare_faults(d, scale):
    rng = np.random.default_rng(d)
    for _ in range(10):
        effects, chances = rng.integers(d, size=(7, 4)), scale * 10 ** rng.uniform(-5, 0, 7)
        places = [
            ([{k: v for k, v in enumerate(row) if v}], np.array([1 - p, p, 0][:d]))
            for row, p in zip(effects.tolist(), chances, strict=True)
        ]
        sets, joint = digits(2, 7), np.zeros((d,) * 4)
        np.add.at(
            joint, tuple((sets @ effects % d).T), np.where(sets, chances, 1 - chances).prod(1)
        )
        joint = joint.reshape(-1, d)
        shifts = make_decoder(ErrorModel.of(d, 3, 1, places), "lookup").decode(digits(d, 3))
        # A Poisson event can happen twice, which the sum leaves out.
        slack = 1e-13 * scale + (d > 2) * chances.sum() ** 2
        assert (joint[np.arange(d**3), shifts[:, 0]] >= 0.99 * joint.max(1) - slack).all()


def test_the_lookup_prefers_one_rare_fault_to_a_rarer_pair():
    circuit = stim.Circuit(
        "R 0 1 2\nX_ERROR(1e-7) 0\nX_ERROR(1e-4) 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\n"
        "DETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-3]"
    )
    assert 1 - report(qc.compile(circuit), "file").fidelity == pytest.approx(1e-8, rel=0.01)


@pytest.mark.parametrize("decoder", ["trellis", "bposd", "matching", "union-find", "lookup"])
def test_a_detector_that_only_impossible_faults_trip_leaves_nothing_to_decode(decoder):
    model = ErrorModel.of(2, 1, 1, [([{1: 1}, {0: 1}], np.array([[0.9, 0], [0.1, 0]]))])
    assert make_decoder(model, decoder).decode(np.array([[0], [1]])).tolist() == [[0], [0]]
