import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import qudit_compiler as qc
from qudit_compiler.pulse import calibration
from qudit_compiler.pulse.channel import OpenSystem
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.solver import product, solve
from qudit_compiler.pulse.transmon import cphase
from qudit_compiler.simulation.device import DeviceRun
from qudit_compiler.simulation.memory import bare_on_device
from qudit_compiler.simulation.scoring.gates import fidelity_and_leakage, gate_space
from qudit_compiler.support.arrays import TAU, inside
from tests.helpers import PAIR, haar, one_gate, run_native

gates = qc.gates


def assert_within_limits(report, longest_entangler=109):
    for gate in report.data["gates"]:
        assert gate["coherent_error"] <= 2e-5
        assert gate["duration_ns"] <= (32 if gate["op"] == "r" else longest_entangler)
    schedule = report.program.export("schedule")
    for step in (step for step in schedule["instructions"] if step["op"] == "play"):
        samples = samples_of(schedule, step)
        power = abs(np.fft.fft(samples, 16 * len(samples))) ** 2
        assert power[abs(np.fft.fftfreq(len(power), 0.5)) > 0.3].sum() <= 0.005 * power.sum()
        assert abs(samples).max() <= 1
        port = schedule["frames"][step["frame"]]["port"]
        assert port == "drive" or not samples.imag.any()
        assert port != "flux" or samples.real.min() >= 0


def samples_of(schedule, step):
    wave = schedule["waveforms"][step["waveform"]]
    return np.array(wave["re"]) + 1j * np.array(wave["im"])


def busy_circuit(seed):
    builder = qc.CircuitBuilder([3, 3]).add(gates.matrix(haar(3, seed), [3]), 0)
    return (
        builder.add(gates.rotation(3, (1, 2), 3.1), 1).add(gates.cz(3, 1 + seed % 2), 0, 1).build()
    )


@pytest.mark.parametrize(
    "seed", [3, 4, 5, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 1, 2, *range(6, 12)))]
)
def test_random_pairs(seed):
    rng = np.random.default_rng(seed)
    first, apart = rng.uniform(4.8, 6), rng.uniform(0.15, 0.45) * rng.choice([-1, 1])
    changes = {"site.0.frequency_ghz": first, "site.1.frequency_ghz": first + apart}
    changes |= {f"site.{site}.anharmonicity_ghz": rng.uniform(-0.3, -0.22) for site in (0, 1)}
    program = qc.compile(busy_circuit(seed), qc.load_target(PAIR, changes=changes))
    assert_within_limits(qc.verify(program, budget=False))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["transmon-line", "transmon-grid"])
def test_every_coupler_of_the_built_in_targets(name):
    target = qc.load_target(name)
    builder = qc.CircuitBuilder([3] * len(target.sites))
    for power in (1, 2):
        for coupler in target.couplers:
            builder.add(gates.cz(3, power), *coupler.sites)
        for site in range(len(target.sites)):
            builder.add(gates.fourier(3), site)
    report = qc.verify(qc.compile(builder.build(), target, optimisation=0), budget=False, shots=100)
    assert sum(gate["op"] == "cphase" for gate in report.data["gates"]) == 2 * len(target.couplers)
    assert_within_limits(report)


def test_the_schedule_equals_the_native_program_by_the_documented_hamiltonian():
    target = qc.load_target(PAIR, changes={"coupler.0.idle_zz_khz": 0})
    program = qc.compile(busy_circuit(0), target)
    native, schedule, sites = program.export("native"), program.export("schedule"), target.sites
    lower = np.diag(np.sqrt([1, 2, 3, 4]), 1)
    a = [np.kron(lower, np.eye(5)), np.kron(np.eye(5), lower)]
    n, centre = [op.T @ op for op in a], 5.5
    static = sum(
        (s.frequency_ghz - centre) * k + s.anharmonicity_ghz / 2 * (k @ k - k)
        for s, k in zip(sites, n, strict=True)
    )
    envelopes = {name: np.zeros(schedule["duration"], complex) for name in schedule["frames"]}
    phases = dict.fromkeys(envelopes, 0.0)
    for step in schedule["instructions"]:
        phases[step["frame"]] += step.get("angle", 0)
        if step["op"] == "play":
            samples = samples_of(schedule, step) * np.exp(1j * phases[step["frame"]])
            envelopes[step["frame"]][step["start"] :][: len(samples)] += samples

    def slope(time, state, sample):
        h = static + 0j
        for name, frame in schedule["frames"].items():
            w, site = envelopes[name][sample], frame["sites"][0]
            if frame["port"] == "drive":
                term = (
                    0.1
                    / 2
                    * w
                    * np.exp(2j * np.pi * (frame["frequency_ghz"] - centre) * time)
                    * a[site]
                )
            else:
                term = w * (-0.5 / 2 * n[site] if frame["port"] == "flux" else 0.03 * a[0].T @ a[1])
            h = h + term + term.conj().T
        return (-2j * np.pi * h @ state.reshape(25, -1)).ravel()

    def rows(side):
        seats = [wire[side] for wire in native["wires"]]
        return [
            sum(k * 5 ** (1 - s["site"]) for k, s in zip(ks, seats, strict=True))
            for ks in itertools.product(*(s["levels"] for s in seats))
        ]

    state = np.eye(25, dtype=complex)[:, rows("start")].ravel()
    for sample in range(schedule["duration"]):
        state = solve_ivp(
            slope,
            (sample / 2, sample / 2 + 0.5),
            state,
            "DOP853",
            args=(sample,),
            rtol=1e-8,
            atol=1e-9,
        ).y[:, -1]
    left = np.diag(
        state.reshape(25, 9)[rows("end")] @ run_native(native, np.eye(9))[0].conj().T
    ).reshape(3, 3)
    local = np.outer(left[:, 0], left[0]) / left[0, 0]
    assert 1 - abs(np.vdot(local / abs(local), left) / 9) ** 2 < 2e-5


@pytest.mark.slow
def test_a_ququart_cz_does_not_lean_on_the_cut_off():
    def target(levels):
        times = {f"{j}{k}": 12 for j, k in itertools.combinations(range(levels), 2)}
        changes = {
            "levels": levels,
            "t1_us": [100],
            "t2_us": times,
            "readout": np.eye(levels).tolist(),
        }
        return qc.load_target(PAIR, changes={"every_site": changes})

    (pulse,) = qc.compile(one_gate(gates.cz(4)), target(4)).schedule.timetable.pulses.values()
    taller = platform_of(target(5))
    models = {site: taller.site(site) for site in (0, 1)}
    system = OpenSystem(
        models,
        {s: m.energies for s, m in models.items()},
        dict.fromkeys(models, (0, 1, 2, 3)),
        0.5,
        noise="none",
    )
    fidelity, _ = fidelity_and_leakage(
        (0, 1), Integrator(taller, system).gate_channels(pulse), *gate_space(pulse.gate, system)
    )
    assert 1 - fidelity < 2e-5


def test_a_wait_decays_as_the_closed_form_says():
    target = qc.load_target(PAIR, changes={"coupler.0.idle_zz_khz": 0})
    time = 7.0
    populations = 1 + np.exp(-time / 50) + np.exp(-time / 32)
    coherences = 2 * np.exp(-time / np.array([55, 26, 35])).sum()
    assert bare_on_device(target, 3, 1, 1000 * time)[0] == pytest.approx(
        (populations + coherences) / 9
    )


@pytest.mark.parametrize("gate", [gates.rotation(3, (1, 2), 2), gates.cz(2)])
def test_the_solver_agrees_with_the_exponential_of_the_whole_lindbladian(gate):
    def plainly(drive, decays, inputs):
        size = len(drive.static)
        one, jumps = np.eye(size), []
        for axis, decay in enumerate(decays):
            before, after = (
                np.eye(int(np.prod(n))) for n in (drive.shape[:axis], drive.shape[axis + 1 :])
            )
            jumps += [
                sparse.csr_array(np.kron(np.kron(before, j), after)) for j in decay.operators()
            ]
        loss = sum(j.T @ j for j in jumps)
        fading = (
            sum(sparse.kron(j, j) for j in jumps)
            - (sparse.kron(loss, one) + sparse.kron(one, loss)) / 2
        )
        state = np.kron(one[:, inputs], one[:, inputs]) + 0j
        for values in drive.samples.T:
            h = sparse.csr_array(np.diag(drive.static) + np.tensordot(values, drive.operators, 1))
            turning = -2j * np.pi * (sparse.kron(h, one) - sparse.kron(one, h.T))
            state = expm_multiply((drive.dt * (turning + fading)).tocsc(), state)
        return state.reshape(size, size, len(inputs), len(inputs))

    short = {"every_site.t1_us": [5, 3], "every_site.t2_us": {"01": 6, "12": 2.5, "02": 3.5}}
    program = qc.compile(one_gate(gate), qc.load_target(PAIR, changes=short))
    ((native, pulse),) = program.schedule.timetable.pulses.items()
    ours, theirs = (
        fidelity_and_leakage(
            native.sites, integrator.gate_channels(pulse), *gate_space(native, integrator.system)
        )[0]
        for integrator in (DeviceRun.of(program, solver).integrator for solver in (solve, plainly))
    )
    assert 1 - ours == pytest.approx(1 - theirs, rel=1e-3)
    assert 1 - ours > 1e-3


def test_the_second_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_dynamics", None)
    with pytest.raises(qc.InputError, match=r"needs qiskit-dynamics.*--extra dynamics"):
        qc.verify(qc.compile(one_gate(gates.x(3)), qc.load_target(PAIR)), solver="dynamics")


@pytest.mark.qiskit
def test_the_two_solvers_agree_on_a_rotation_and_on_a_cz():
    pytest.importorskip("qiskit_dynamics")
    circuit = qc.CircuitBuilder([3, 3]).add(gates.rotation(3, (1, 2), 2), 0).add(gates.cz(3), 0, 1)
    program = qc.compile(circuit.build(), qc.load_target(PAIR))
    ours, theirs = (
        qc.verify(program, solver=name, budget=False) for name in ("native", "dynamics")
    )
    assert [gate["op"] for gate in ours.data["gates"]] == ["cphase", "r"]
    for one, other in zip(ours.data["gates"], theirs.data["gates"], strict=True):
        assert 0 < abs(one["fidelity"] - other["fidelity"]) < 1e-5
    assert ours.fidelity == pytest.approx(theirs.fidelity, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "gate", "cause"),
    [
        (
            {"every_site.max_flux_ghz": 0, "site.1.frequency_ghz": 9.0},
            gates.cz(2),
            r"sites \[0, 1\]: .*did not converge.*3600 MHz apart",
        ),
        ({"every_site.max_drive_ghz": 1e-4}, gates.fourier(3), "did not converge.*Rabi rate"),
        ({"every_site.transitions": [[0, 2], [0, 1]]}, gates.fourier(3), "no matrix element"),
    ],
)
def test_a_calibration_that_fails_is_an_error(changes, gate, cause):
    with pytest.raises(qc.InputError, match=cause):
        qc.compile(one_gate(gate), qc.load_target(PAIR, changes=changes))


def test_the_cache_is_keyed_by_what_was_calibrated(tmp_path, monkeypatch):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    calls, calibrated = [], calibration._calibrated
    monkeypatch.setattr(
        calibration, "_calibrated", lambda job: calls.append(job) or calibrated(job)
    )

    def run(**changes):
        calls.clear()
        program = qc.compile(
            one_gate(gates.rotation(3, (0, 1), 1)), qc.load_target(PAIR, changes=changes)
        )
        return len(calls), program.export("schedule")

    count, schedule = run()
    assert count == 1
    assert run(name="other", **{"every_site.t1_us": [51, 33]}) == (0, schedule)
    (entry,) = tmp_path.glob("pulses/*")
    entry.write_bytes(entry.read_bytes().replace(b"0.0", b"0.1"))
    assert run() == (1, schedule)
    assert run(**{"every_site.anharmonicity_ghz": -0.3})[0] == 1


def test_a_cz_needs_no_flux_and_bears_drift():
    report = qc.verify(qc.compile(one_gate(gates.cz(3)), qc.load_target(PAIR)))
    schedule, (gate,) = report.program.export("schedule"), report.data["gates"]
    plays = [step for step in schedule["instructions"] if step["op"] == "play"]
    assert [schedule["frames"][step["frame"]]["port"] for step in plays] == ["coupler"]
    assert gate["coherent_error"] < gate["error_with_amplitude_drift"] < 1e-4


def test_a_qutrit_cz_is_cut_down_only_while_it_stays_robust(monkeypatch):
    platform = platform_of(qc.load_target("transmon-grid"))
    pair, table = platform._pair((3, 4)), -TAU / 3 * np.outer(*[range(3)] * 2)
    short, _ = cphase.calibrate_cphase(pair, table, platform.grid)
    padded, _ = cphase.calibrate_cphase(pair, table, replace(platform.grid, granularity=16))
    monkeypatch.setattr(cphase, "_FRAGILE", 0)
    first, _ = cphase.calibrate_cphase(pair, table, platform.grid)
    assert short.shape[1] < 0.9 * first.shape[1]
    assert (padded.shape[1] % 16, padded.shape[1] < first.shape[1]) == (0, True)


def test_hardening_makes_a_pulse_less_sensitive():
    pair, table = (
        platform_of(qc.load_target(PAIR))._pair((0, 1)),
        -TAU / 3 * np.outer(*[range(3)] * 2),
    )
    fit = cphase._Fit(pair, table, 200, 0.5, 0.28, 0)
    x = next(fit.search(20, np.random.default_rng(0)))
    soft, hard = (
        [product(pair.drive(gain * fit.finished(own), 0.5).steps) for gain in (1, 1.001)]
        for own in (x, fit.hardened(x))
    )
    states = inside([3, 3], [5, 5])
    moved = [np.linalg.norm((a - b)[:, states]) for a, b in (soft, hard)]
    assert moved[1] < 0.95 * moved[0]


def test_the_jacobian_of_a_table_is_its_slope():
    pair = platform_of(qc.load_target(PAIR))._pair((0, 1))
    fit, rng = cphase._Fit(pair, np.ones((3, 3)), 40, 0.5, 0.3, 0.06), np.random.default_rng(0)
    x, step = fit._start(rng) / 2, 1e-6 * rng.normal(size=2 * fit.modes)
    (before, jacobian), (after, _) = fit._robust(x), fit._robust(x + step)
    assert after - before == pytest.approx(jacobian() @ step, abs=1e-9)
