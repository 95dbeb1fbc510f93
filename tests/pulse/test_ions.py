import itertools

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.channel import OpenSystem
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.ion.modes import driven_modes, normal_modes
from qudit_compiler.pulse.pulse import out_of_band
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.simulation.scoring.gates import fidelity_and_leakage, gate_space
from tests.helpers import QUIET, ions, native, one_gate, overlap, run_native

gates = qc.gates
COARSE = {"dt_ns": 2000, "bandwidth_ghz": 0.0002}  # fewer samples to integrate


def entangler_fidelity(program):
    return qc.verify(program, budget=False).data["gates"][0]["fidelity"]


def test_modes_match_the_known_values():
    frequencies, _ = normal_modes(3, (5, 5, 1))
    assert frequencies[2] == pytest.approx([1, 3**0.5, (29 / 5) ** 0.5])
    assert frequencies[0] ** 2 == pytest.approx([25, 24, 25 - 12 / 5])
    assert driven_modes(1, (3, 3, 1), 39.9626, 729, (0, 0, 1)).lamb_dicke[0, 0] == pytest.approx(
        0.097, abs=5e-4
    )


PAIRS = list(itertools.combinations(range(12), 2))


@pytest.mark.parametrize("pairs", [[(4, 9)], pytest.param(PAIRS[::8], marks=pytest.mark.slow)])
def test_pairs_of_the_twelve_ions(pairs):
    platform, levels = platform_of(qc.load_target("ion-chain")), (0, 1, 2)
    models = {site: platform.site(site) for site in range(12)}
    energies = {site: model.energies for site, model in models.items()}
    system = OpenSystem(models, energies, dict.fromkeys(models, levels), platform.dt, noise="none")
    for pair in pairs:
        gate = NativeOp("ms", pair, ((0, 1), (0, 2)), 4 * np.pi / 3)
        pulse = platform.calibrate(gate, (levels, levels))
        fidelity, _ = fidelity_and_leakage(
            pair, Integrator(platform, system).gate_channels(pulse), *gate_space(gate, system)
        )
        assert 1 - fidelity < 1e-3
        for play in pulse.plays:
            assert abs(play.samples).max() <= 0.55
            assert out_of_band(play.samples, platform.dt, platform.grid.bandwidth) < 0.005


def one_line(**changes):
    """Two ions with nothing else to drive, and so little power that the carrier hardly counts."""
    site = {"levels": 2, "upper": [False, True], "zeeman_mhz_per_gauss": [-1.4, -0.84]}
    site |= {"rabi_khz": {"01": 250}, "readout_error": 0}
    return ions(2, **QUIET | COARSE | {"site": [site] * 2, "trap_mhz": [3.1, 3.2, 0.3]} | changes)


def test_fock_space_agrees_on_warm_modes_when_the_trap_has_drifted(tmp_path):
    pytest.importorskip("qutip")
    from tests.pulse.fock import TwoIons

    qc.compile(one_gate(gates.cz(2)), one_line()).save(tmp_path)
    errors = []
    for quanta in (0, 0.15):
        drifted = one_line(trap_mhz=[3.1015, 3.2, 0.3], thermal_quanta=quanta)
        program = qc.load_program(tmp_path, target=drifted)
        errors.append([entangler_fidelity(program), TwoIons(program, 7).coherent_fidelity()])
    ours, theirs = np.subtract(*errors)
    assert ours == pytest.approx(theirs, rel=0.05)
    assert ours > 5e-4


@pytest.mark.slow
def test_fock_space_agrees_with_heating_and_dephasing():
    pytest.importorskip("qutip")
    from tests.pulse.fock import TwoIons

    noise = {"heating_per_s": 200, "other_heating_per_s": 50, "motional_coherence_ms": 8}
    noise |= {"field_coherence_ms": 2, "laser_coherence_ms": 20}
    program = qc.compile(one_gate(gates.cz(2)), one_line(**noise))
    fast = entangler_fidelity(program)
    assert 1 - fast > 1e-2
    assert 1 - fast == pytest.approx(1 - TwoIons(program, 5).noisy_fidelity(), rel=0.01)


@pytest.mark.parametrize("name", ["ion-chain", "ion-light-shift"])
@pytest.mark.parametrize("d", [2, 3, *(pytest.param(d, marks=pytest.mark.slow) for d in (4, 5))])
def test_without_noise_the_pulses_make_a_csum(name, d):
    report = qc.verify(
        qc.compile(one_gate(gates.csum(d)), ions(3, name, **QUIET)), budget=False, shots=20_000
    )
    assert 1 - report.fidelity < (1e-3 if d < 4 else 3e-3)
    assert max(gate["coherent_error"] for gate in report.data["gates"]) < 4e-4


def test_the_light_shift_gate_plays_its_permutations():
    schedule = qc.compile(one_gate(gates.cz(3)), ions(2, "ion-light-shift")).export("schedule")
    played = [
        s["frame"]
        for s in schedule["instructions"]
        if s["op"] == "play" and s["frame"].startswith("q0")
    ]
    assert played == ["q0_force", "q0_01", "q0_force", "q0_01", "q0_02", "q0_force", "q0_02"]


def test_a_beam_at_an_angle_closes_the_axial_modes_too():
    target = ions(3, beam_direction=[1, 0, 1], **QUIET)
    assert 1 - entangler_fidelity(qc.compile(one_gate(gates.cz(3)), target)) < 1e-4


def test_crosstalk_costs_what_a_stray_rotation_would():
    circuit = qc.CircuitBuilder([2, 2]).add(gates.rotation(2, (0, 1), 2.0), 0).build()
    report = qc.verify(qc.compile(circuit, ions(2, **QUIET | {"crosstalk": 0.05})))
    assert 1 - report.fidelity == pytest.approx(np.sin(0.05 * 2.0 / 2) ** 2, rel=0.15)
    assert report.data["budget"]["causes"][0]["cause"] == "crosstalk"


@pytest.mark.parametrize("strong", [[0, 1], [0, 2]])
def test_entanglers_run_on_the_strongest_line(strong):
    site = qc.load_target("ion-chain").fields()["site"][0]
    site["rabi_khz"][f"0{strong[1]}"] = 900
    ops = native(qc.load_code("trit-flip").cycle(), ions(5, site=[site] * 5))["ops"]
    assert [line for op in ops if op["op"] == "ms" for line in op["levels"]] == [strong] * 16


def test_entanglers_reach_a_strong_line_between_two_weak_ones():
    site = {"levels": 4, "upper": [False, True] * 2, "rabi_khz": {"01": 60, "12": 700, "23": 60}}
    program = native(one_gate(gates.csum(4)), ions(2, site=[site] * 2))
    lines = [line for op in program["ops"] if op["op"] == "ms" for line in op["levels"]]
    assert lines == [[1, 2]] * 8
    assert overlap(run_native(program, np.eye(16))[0], gates.csum(4).matrix) == pytest.approx(1)


def test_a_qubit_avoids_a_weak_line():
    site = qc.load_target("ion-chain").fields()["site"][0]
    site["rabi_khz"]["01"] = 70
    wires = native(one_gate(gates.csum(2)), ions(2, site=[site] * 2))["wires"]
    assert [wire["start"]["levels"] for wire in wires] == [[0, 2]] * 2


def test_a_line_must_be_named_by_its_levels_even_if_no_level_is_upper():
    with pytest.raises(qc.InputError, match=r"rabi_khz\.ab must name two levels"):
        ions(2, site=[{"levels": 3, "rabi_khz": {"ab": 100}}] * 2)


@pytest.mark.parametrize("field", ["upper", "zeeman_mhz_per_gauss", "rabi_khz"])
def test_a_missing_physical_field_stops_only_the_pulses(field):
    site = qc.load_target("ion-chain").fields()["site"][0]
    del site[field]
    target, circuit = ions(2, site=[site] * 2), one_gate(gates.csum(3))
    assert qc.compile(circuit, target, until="native").counts["entanglers"] == 1
    with pytest.raises(qc.InputError, match=f"{field}, which pulses need"):
        qc.compile(circuit, target)
