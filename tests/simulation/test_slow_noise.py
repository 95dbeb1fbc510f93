import itertools
from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.simulation.memory import bare_on_device
from tests.helpers import PAIR, QUIET, haar, infidelity, ions, transmons

gates = qc.gates
T1, T2, RAMSEY = (50, 32), {"01": 55, "12": 26, "02": 35}, {"01": 36, "12": 13, "02": 15}


def slow(ramsey=RAMSEY, **changes):
    return qc.load_target(PAIR, changes={"every_site.t2_ramsey_us": ramsey} | changes)


def wait(d, us, wires=1):
    return qc.CircuitBuilder([d] * wires).delay(1000 * us, *range(wires)).build()


@pytest.mark.parametrize("pair", RAMSEY)
def test_each_coherence_falls_to_one_over_e_in_its_ramsey_time(pair):
    """A Ramsey experiment on two levels returns with the chance (populations + 2 / e) / 4."""
    levels, time = tuple(map(int, pair)), RAMSEY[pair]
    start = np.eye(3)[:, [*levels, 3 - sum(levels)]] @ gates.rotation(3, (0, 1), np.pi / 2).matrix
    builder = qc.CircuitBuilder([3]).add(gates.matrix(start, [3]), 0).delay(1000 * time, 0)
    circuit = builder.add(gates.matrix(start, [3]).inverse(), 0).measure(0, "m").build()
    target = slow(**{"every_site.readout": np.eye(3).tolist()})
    one, two = np.exp(-time / np.array(T1))
    from_two = (one - two) * T1[0] / (T1[0] - T1[1])
    staying = {"01": 2, "12": one + two + from_two, "02": 2 - from_two}[pair]
    error = infidelity(qc.compile(circuit, target, decoupling="none"), "exact")
    assert 2 * (1 - error) - staying / 2 == pytest.approx(1 / np.e, abs=2e-3)


@pytest.mark.parametrize(
    ("engine", "within"),
    [("exact", 1e-6), ("direct", 1e-3), ("trajectories", 0.03), ("frames", 0.03)],
)
def test_a_wait_in_closed_form(engine, within):
    time, t2, ramsey = 9, *(np.array([*each.values()]) for each in (T2, RAMSEY))
    coherences = np.exp(-time / t2 - (1 - ramsey / t2) * (time / ramsey) ** 2)
    expected = 1 - (1 + np.exp(-time / np.array(T1)).sum() + 2 * coherences.sum()) / 9
    program = qc.compile(wait(3, time), slow(), decoupling="none")
    assert infidelity(program, engine, shots=20_000) == pytest.approx(expected, rel=within)


@pytest.mark.slow
def test_the_mean_over_slow_noise_is_that_over_detuned_devices():
    """Gauss-Hermite quadrature over qubits that are each detuned, and have no slow noise."""
    builder = qc.CircuitBuilder([2])
    for seed in range(3):
        builder.delay(1500, 0).add(gates.matrix(haar(2, seed), [2]), 0)
    qubit = {"every_site": {"levels": 2, "t2_us": {"01": 55}}}
    program = qc.compile(builder.build(), slow({"01": 3}, **qubit), decoupling="none")
    ghz = np.sqrt(2 * (1 - 3 / 55)) / 3000 / (2 * np.pi)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    moved = (qubit | {"every_site.frequency_ghz": 5.4 + x * ghz} for x in nodes)
    assert list(program.native.levels) == [0]
    errors = [infidelity(replace(program, target=qc.load_target(PAIR, changes=c))) for c in moved]
    for engine, within in (("exact", 4e-3), ("direct", 4e-3), ("trajectories", 0.04)):
        own = infidelity(program, engine, shots=10_000)
        assert own == pytest.approx(weights @ errors / weights.sum(), rel=within), engine


@pytest.mark.parametrize("engine", ["exact", "frames"])
@pytest.mark.parametrize("common", [True, False])
def test_a_common_field_dephases_a_ghz_state_as_one_large_spin(engine, common):
    """The three ions' phases add in amplitude; their own noises add in variance."""
    target = ions(3, **QUIET, slow_field_microgauss=60.0 * common)
    target = qc.load_target(target, changes={"every_site.slow_frequency_hz": 30.0 * (not common)})
    program = qc.compile(wait(2, 2000, 3), target, code=qc.load_code("bit-flip"), decoupling="none")
    (levels,), zeeman = set(program.native.levels.values()), target.sites[0].zeeman_mhz_per_gauss
    hertz = 3 * 60 * (zeeman[levels[1]] - zeeman[0]) if common else np.sqrt(3) * 30
    expected = (1 - np.exp(-((2 * np.pi * hertz * 2e-3) ** 2) / 2)) / 2
    with pytest.warns(qc.Notice) if common and engine == "frames" else np.errstate():
        assert infidelity(program, engine) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("platform", "decoupling"),
    [
        ("transmon", "none"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (("transmon", "auto"), ("ion", "auto"))
        ),
    ],
)
def test_frames_follow_slow_noise_from_round_to_round(platform, decoupling):
    fast = {"01": 12, "12": 8, "02": 6}
    target, calm = transmons(5, **{"every_site.t2_ramsey_us": fast}), transmons(5, slow=False)
    if platform == "ion":
        calm = ions(5)
        changes = {"slow_field_microgauss": 2.0, "every_site.slow_frequency_hz": 60}
        target = qc.load_target(calm, changes=changes)
    program = qc.compile(qc.load_code("trit-flip").memory(2), target, decoupling=decoupling)
    frames = infidelity(program, "frames")
    assert frames == pytest.approx(infidelity(program, "trajectories"), rel=0.15)
    slower = frames / infidelity(replace(program, target=calm), "frames")
    assert slower < 1.05 if (platform, decoupling) == ("transmon", "auto") else slower > 1.15


def test_the_bare_qudit_gets_an_echo():
    echoed, plain = (bare_on_device(t, 3, 1, 10_000)[0] for t in (slow(), qc.load_target(PAIR)))
    assert 1 - plain < 1 - echoed < 1.02 * (1 - plain)
    assert 1 - echoed == pytest.approx(infidelity(qc.compile(wait(3, 10), slow())), rel=2e-3)


def test_scaled_noise_scales_its_variance():
    target = slow()
    rates = [platform_of(t).slow_noise(0) for t in (target, qc.load_target(target.with_noise(4)))]
    assert np.abs([*rates[1].values()]) == pytest.approx(2 * np.abs([*rates[0].values()]), rel=1e-6)


@pytest.mark.parametrize(
    ("ramsey", "message"),
    [
        ({"01": 36}, "is not given, and is estimated"),
        (RAMSEY | {"01": 70}, "is not physically possible"),
        (RAMSEY | {"12": 3}, "is not physically possible"),
    ],
)
def test_ramsey_times_are_made_possible(ramsey, message):
    with pytest.warns(qc.Notice, match=f"t2_ramsey_us.* {message}"):
        site = slow(ramsey).sites[0]
    noise = site.slow_noise() * 1000
    for j, k in itertools.combinations(range(3), 2):
        time, variance = site.t2_ramsey_us[f"{j}{k}"], ((noise[:, j] - noise[:, k]) ** 2).sum()
        assert time / T2[f"{j}{k}"] + variance * time**2 / 2 == pytest.approx(1)


def test_bad_ramsey_times_are_refused():
    with pytest.raises(qc.InputError, match="t2_ramsey_us has the keys 01, 02, 12, not 10"):
        slow({"10": 3})
