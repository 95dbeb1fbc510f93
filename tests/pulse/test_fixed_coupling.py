import json
from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.support.errors import held_notices
from tests.helpers import STILL, fixed, infidelity, one_gate
from tests.pulse.coupled import coherent_error

gates = qc.gates


def still(program):
    target = qc.load_target(program.target, changes=STILL | {"every_site.reset_error": 0})
    return replace(program, target=target)


def test_the_cross_kerr_table_follows_perturbation_theory():
    target = fixed(2, **{"every_coupler.coupling_ghz": 5e-4})
    a, b = (np.diff(site.energies()) for site in target.sites)

    def shift(j, k):
        down = j * (k + 1) / (a[j - 1] - b[k]) if j else 0
        return 5e-4**2 * (down + ((j + 1) * k / (b[k - 1] - a[j]) if k else 0))

    expected = [[shift(j, k) - shift(j, 0) - shift(0, k) for k in range(3)] for j in range(3)]
    platform = platform_of(target)
    assert platform.couplings()[0, 1][:3, :3] == pytest.approx(
        np.array(expected), rel=1e-3, abs=1e-12
    )
    assert platform.site(0).energies[1] - a[0] == pytest.approx(shift(1, 0), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("d", [2, 3])
def test_a_csum_by_the_documented_hamiltonian(d):
    program = qc.compile(one_gate(gates.csum(d)), fixed(2))
    cz = qc.verify(program, budget=False).data["gates"][0]
    assert cz["duration_ns"] <= 700
    assert cz["coherent_error"] < 1e-3
    assert infidelity(still(program)) == pytest.approx(coherent_error(program), rel=0.1, abs=1e-4)
    assert {frame["port"] for frame in program.export("schedule")["frames"].values()} == {"drive"}


@pytest.mark.parametrize("shape", [(2, 3), pytest.param((3, 3), marks=pytest.mark.slow)])
def test_any_phase_table(shape):
    table = gates.diagonal(np.random.default_rng(0).normal(0, 2, shape))
    program = qc.compile(one_gate(table), fixed(2, entangler="cphase"))
    assert program.counts["entanglers"] == 1
    assert coherent_error(program) < 2e-3


@pytest.mark.slow
def test_a_negligible_phase_table_still_has_a_pulse():
    table = gates.diagonal(np.diag([0, 5e-7, 0]))
    program = qc.compile(one_gate(table), fixed(2, entangler="cphase"))
    assert qc.verify(program, budget=False).data["gates"][0]["coherent_error"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_random_pairs(seed):
    rng = np.random.default_rng(seed)
    apart, coupling = rng.uniform(0.06, 0.2) * (-1) ** seed, rng.uniform(1.8e-3, 3.5e-3)
    changes = {"site.1.frequency_ghz": 5.34 + apart, "every_coupler.coupling_ghz": coupling}
    program = qc.compile(one_gate(gates.cz(3, 1 + seed)), fixed(2, **changes))
    assert program.duration_ns < 1000
    assert infidelity(still(program)) < 1e-3


def test_a_rotation_works_on_each_level_of_its_neighbour():
    """The pulse of a site that has no neighbour does not."""
    circuit = qc.CircuitBuilder([3, 3]).add(gates.rotation(3, (1, 2), 3), 1).build()
    target = fixed(2, **{"site.1.frequency_ghz": 5.53})
    apart = qc.load_target(target, changes={"every_coupler.coupling_ghz": 1e-5})
    own, other = (still(replace(qc.compile(circuit, t), target=target)) for t in (target, apart))
    errors = [infidelity(each) for each in (own, other)]
    assert errors == pytest.approx([coherent_error(own), coherent_error(other)], rel=0.1)
    assert errors[0] < 0.6 * errors[1]


def test_a_neighbour_outside_the_program_still_counts():
    target = fixed(2)
    program = still(qc.compile(one_gate(gates.rotation(2, (0, 1), 3)), target))
    (site,) = program.native.levels
    changes = {f"site.{1 - site}.frequency_ghz": target.sites[site].frequency_ghz + 0.012}
    near = replace(program, target=qc.load_target(program.target, changes=changes))
    assert infidelity(program) < 3e-4 < 1e-2 < infidelity(near)


@pytest.mark.slow
def test_a_gate_and_a_wait_are_decoupled_from_their_neighbours():
    gate = qc.CircuitBuilder([2] * 3).add(gates.cz(2), 0, 1).add(gates.cz(2), 1, 2).build()
    wait = qc.CircuitBuilder([2] * 3).delay(1500, 0, 1, 2).build()
    errors = [infidelity(still(qc.compile(each, fixed(3)))) for each in (gate, wait)]
    assert max(errors) < 2e-3
    assert infidelity(still(qc.compile(wait, fixed(3), decoupling="none"))) > 0.1


@pytest.mark.slow
def test_composed_channels_on_three_sites():
    program = qc.compile(qc.load_code("trit-flip").encode(), fixed(3))
    whole, composed = infidelity(program, "exact"), infidelity(still(program), "exact")
    true = coherent_error(program, 8)
    assert abs(true - composed) < 0.15 * whole
    assert true < (whole - composed) / 3
    assert infidelity(program, "frames") == pytest.approx(whole, rel=0.05)


def test_entanglers_on_neighbouring_pairs_take_turns():
    platform = platform_of(qc.load_target("transmon-fixed"))
    first, beside, far = (set(platform.claims(pair)) for pair in ((0, 1), (2, 3), (3, 4)))
    assert (bool(first & beside), bool(first & far)) == (True, False)


def test_target_shows_the_tables_and_the_collisions(cli, tmp_path):
    status, out, err = cli("target", "transmon-fixed", "--json")
    summary = json.loads(out)
    assert (status, err, summary["collisions"], len(summary["couplings"])) == (0, "", [], 4)
    assert summary["couplings"][0]["cross_kerr_mhz"][1][1] == pytest.approx(0.138, abs=0.005)
    target = fixed(2, **{"site.1.frequency_ghz": 5.34 + 0.264 + 0.004})
    qc.compile(one_gate(gates.x(2)), target, until="native").save(tmp_path / "out")
    _, out, err = cli("target", "out/target.toml")
    assert "0-1 of site 0 is 4.0 MHz from 1-2 of site 1" in err
    assert "Cross-Kerr shifts" in out
    turning = qc.CircuitBuilder([3, 3]).add(gates.rotation(3, (0, 1), 1), 0)
    turning = turning.add(gates.rotation(3, (0, 1), 1), 1).build()
    with pytest.warns(qc.Notice, match="collision.* 4.0 MHz from"):
        qc.compile(turning, target)


def test_a_chip_is_fixed_or_tunable():
    with pytest.raises(qc.InputError, match="all fixed or all tunable"):
        fixed(3, **{"coupler.1.max_coupling_ghz": 0.03})


def test_an_ibm_chip_with_frequencies_and_couplings_gets_pulses(cli):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    with held_notices():
        target = qc.load_target(backend)
    assert (target.granularity, target.min_samples) == (16, 64)
    assert target.couplers[0].coupling_ghz == pytest.approx(1.885e-3, rel=1e-3)
    assert target.couplers[0].idle_zz_khz == 0
    assert qc.compile(one_gate(gates.fourier(2)), target).export("schedule")["waveforms"]
    timed = cli("import-target", backend.dirname, "--no-pulses")[1]
    assert ("idle_zz_khz" in timed, "coupling_ghz" in timed) == (True, False)
