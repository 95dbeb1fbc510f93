from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import PAIR, STILL, infidelity, one_gate, random_circuit, transmons

gates = qc.gates


def drifted(target, gain=1.0, khz=0.0, flux=None):
    changes = {
        f"site.{i}.frequency_ghz": s.frequency_ghz + khz / 1e6 for i, s in enumerate(target.sites)
    }
    changes |= {
        "every_site.max_drive_ghz": 0.1 * gain,
        "every_site.max_flux_ghz": 0.5 * (flux or gain),
    }
    return qc.load_target(target, changes=changes | {"every_coupler.max_coupling_ghz": 0.03 * gain})


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_in_frames_coherent_errors_add_up_and_cancel(d, seed):
    target = transmons(2, slow=False, **STILL, **{"every_coupler.idle_zz_khz": 20})
    circuit = random_circuit([d, d], 25, np.random.default_rng(seed), clifford=True)
    program = replace(qc.compile(circuit, target, optimisation=0), target=drifted(target, 1.002, 8))
    exact = infidelity(program, "exact")
    assert exact > 1e-4
    assert infidelity(program, "frames", shots=10_000_000) == pytest.approx(exact, rel=0.08)


def test_over_rotations_in_closed_form():
    """Ten pi pulses add their errors, or cancel them if every other one turns the other way."""
    target, errors = qc.load_target(PAIR, changes=STILL), []
    for power in (0, 1):
        builder = qc.CircuitBuilder([2])
        for _ in range(10):
            builder.add(gates.x(2), 0).barrier(0).add(gates.z(2, power), 0).barrier(0)
        program = qc.compile(builder.build(), target, optimisation=0)
        errors.append(infidelity(replace(program, target=drifted(target, 1.01)), "frames"))
    assert sorted(errors) == pytest.approx([0, np.sin(10 * np.pi * 0.01 / 2) ** 2], abs=2e-3)


def test_drift_comes_on_top_of_measured_errors(tmp_path):
    """A pi pulse that turns 4% too far errs by sin^2(0.02 pi), which is less than is measured."""
    target = qc.load_target(PAIR, changes={"every_site.rotation_error": 0.01})
    program = qc.compile(one_gate(gates.x(2)), target, optimisation=0)
    program.save(tmp_path)
    worse = qc.load_target(target, changes={"every_site.t2_us.01": 20})
    assert infidelity(qc.load_program(tmp_path, target=worse)) == pytest.approx(0.01, rel=0.01)
    moved = drifted(target, 1.04)
    for each in replace(program, target=moved), qc.load_program(tmp_path, target=moved):
        assert infidelity(each) == pytest.approx(0.01 + np.sin(0.02 * np.pi) ** 2, rel=0.03)
    with pytest.warns(qc.Notice, match="new folder does not keep the target"):
        each.save(tmp_path / "moved")
    (tmp_path / "target.toml").write_text((tmp_path / "moved/target.toml").read_text())
    with pytest.warns(qc.Notice, match="target.toml may no longer be the target"):
        qc.load_program(tmp_path)
    edited = replace(program, schedule=replace(program.schedule, edited=True))
    with pytest.warns(qc.Notice) as notices:
        infidelity(edited)
    assert "measured gate errors do not follow an edit" in str(notices[-1].message)


def test_the_report_gives_the_fidelity_under_its_stated_drift():
    target = qc.load_target(PAIR)
    builder = qc.CircuitBuilder([3, 3]).add(gates.csum(3), 0, 1).delay(500, 0)
    report = qc.verify(qc.compile(builder.build(), target))
    drift = report.data["drift"]
    moved = drifted(target, 1 + drift["amplitude"], drift["frequency_khz"])
    own = qc.verify(replace(report.program, target=moved), budget=False)
    assert drift["fidelity"]["value"] == pytest.approx(own.fidelity, abs=1e-9)
    assert own.fidelity < report.fidelity - 5e-4
    assert "every frequency 10 kHz high" in str(report)
    assert "fidelity" not in own.data["drift"]


def test_ions_drift_too():
    report = qc.verify(qc.compile(one_gate(gates.fourier(2)), "ion-chain"))
    assert 3e-7 < report.fidelity - report.data["drift"]["fidelity"]["value"] < 1e-5


@pytest.mark.slow
def test_the_main_job_bears_drift():
    target = qc.load_target("transmon-grid")
    program = qc.compile(qc.load_code("five-qutrit").cycle(), target)
    nominal = infidelity(program)
    assert infidelity(replace(program, target=drifted(target, 1.001))) < 1.05 * nominal
    assert infidelity(replace(program, target=drifted(target, flux=1.01))) < 1.2 * nominal
