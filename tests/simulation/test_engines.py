from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.simulation.engines import simulation
from tests.codes.published import BUILT_IN
from tests.helpers import PAIR, haar, one_gate, random_circuit

gates = qc.gates


def run(program, engine=None, **options):
    return qc.verify(program, engine=engine, budget=False, **options)


@pytest.mark.parametrize("target", ["transmon-line", "ion-chain"])
@pytest.mark.parametrize("name", ["bit-flip", pytest.param("trit-flip", marks=pytest.mark.slow)])
def test_the_engines_agree_on_cycles(name, target):
    program = qc.compile(qc.load_code(name).cycle(), qc.load_target(target))
    exact, paths, frames = (
        run(program, "exact"),
        run(program, "trajectories", shots=20_000),
        run(program, "frames"),
    )
    assert abs(paths.fidelity - exact.fidelity) < 3.5 * paths.stderr
    assert abs(frames.fidelity - exact.fidelity) < 3 * frames.stderr + 0.01 * (1 - exact.fidelity)


@pytest.mark.slow
@pytest.mark.parametrize(
    "request_",
    [
        ("correct", {"recovery": "frame"}),
        ("encode", {}),
        ("logical-measure", {}),
        ("cycle", {"ancillas": 1, "rounds": 2}),
    ],
)
def test_the_engines_agree_on_other_parts(request_):
    part = qc.load_code("phase-flip").part(request_[0], **request_[1])
    program = qc.compile(part, qc.load_target("transmon-line"))
    exact = run(program, "exact").data["fidelity"]
    for engine in ("trajectories", "frames"):
        other = run(program, engine, shots=30_000 if engine == "trajectories" else 500_000).data[
            "fidelity"
        ]
        for key in (lambda f: f, lambda f: f.get("after_ideal_recovery", f)):
            slack = 3.5 * key(other)["stderr"] + 0.02 * (1 - key(exact)["value"]) * (
                engine == "frames"
            )
            assert abs(key(other)["value"] - key(exact)["value"]) < slack


@pytest.mark.parametrize("zz", [0, 100])
def test_composed_channels_agree_with_integrating_the_whole_schedule(zz):
    target = qc.load_target(PAIR, changes={"coupler.0.idle_zz_khz": zz})
    program = qc.compile(qc.load_code(["X X"], dimension=3).encode(), target)
    assert 1 - run(program, "exact").fidelity == pytest.approx(
        1 - run(program, "direct").fidelity, rel=0.01
    )


def test_one_gate_has_the_fidelity_of_its_channel():
    report = run(qc.compile(one_gate(gates.cz(3)), qc.load_target(PAIR)))
    assert report.fidelity == pytest.approx(report.data["gates"][0]["fidelity"], abs=1e-9)
    assert 1e-3 < 1 - report.fidelity < 1e-2


@pytest.mark.parametrize(
    ("name", "target"),
    [
        pytest.param(
            name, target, marks=[pytest.mark.slow] * ((name, target) != ("bit-flip", "ion-chain"))
        )
        for name in BUILT_IN
        for target in ("ion-chain", "transmon-grid")
        if target != "ion-chain" or name not in ("shor", "nine-qutrit")  # a minute of calibration
    ],
)
def test_every_named_code_loses_only_what_its_noise_explains(name, target):
    """A tenth of the noise leaves a tenth of the error, or less where it takes two faults."""
    program = qc.compile(qc.load_code(name).cycle(), qc.load_target(target))
    quieter = replace(program, target=qc.load_target(program.target.with_noise(0.1)))
    full, tenth = (1 - run(p, "frames", shots=100_000).fidelity for p in (program, quieter))
    assert 0.03 < tenth / full < 0.14


@pytest.mark.slow
def test_the_five_ququint_code_verifies_on_ions():
    report = run(
        qc.compile(qc.load_code("five-qudit", dimension=5).cycle(), qc.load_target("ion-chain")),
        "frames",
        shots=20_000,
    )
    assert 0.2 < report.fidelity < 0.7


def test_a_large_idle_zz_is_not_twirled_by_default():
    builder = qc.CircuitBuilder([2] * 7)
    for wire in list(range(7)) * 60:
        builder.add(gates.fourier(2), wire).barrier(wire)
    target = qc.load_target("transmon-grid", changes={"every_coupler.idle_zz_khz": 500})
    report = run(qc.compile(builder.build(), target), shots=50)
    assert report.data["fidelity"]["engine"] == "trajectories"


def test_qubits_on_qutrits_leak_into_level_two():
    report = run(qc.compile(one_gate(gates.cz(2)), qc.load_target(PAIR)))
    assert 1e-6 < report.data["gates"][0]["leakage"] < 1 - report.fidelity


@pytest.mark.parametrize("engine", ["exact", "frames", "trajectories"])
def test_readout_error_gives_the_classical_fidelity_in_closed_form(engine):
    circuit = qc.CircuitBuilder([3]).measure(0, "m").build()
    report = run(qc.compile(circuit, qc.load_target(PAIR)), engine, shots=100_000)
    assert report.data["fidelity"]["kind"] == "classical fidelity"
    assert report.fidelity == pytest.approx(0.98, abs=1e-9 + 4 * report.stderr)


@pytest.mark.parametrize("clifford", [True, False])
def test_circuits_that_measure_and_feed_forward(clifford):
    builder = qc.CircuitBuilder([3, 3, 3]).add(
        gates.fourier(3) if clifford else gates.matrix(haar(3, 0), [3]), 0
    )
    builder.add(gates.csum(3), 0, 1).add(gates.csum(3), 1, 2).measure(0, "a").reset(0)
    builder.add(gates.x(3, 2), 1, when={"a": 1}).add(gates.x(3), 1, when={"a": 2}).measure(
        1, "b"
    ).measure(2, "c")
    program = qc.compile(builder.build())
    exact = run(program, "exact", noise="gates:0.02")
    assert run(program, noise="gates:0").fidelity == pytest.approx(1)
    assert 0.8 < exact.fidelity < 0.95
    for engine in ["trajectories"] + ["frames"] * clifford:
        other = run(program, engine, noise="gates:0.02", shots=20_000)
        assert abs(other.fidelity - exact.fidelity) < 4 * other.stderr


def test_many_random_records_are_judged_by_their_parities():
    builder = qc.CircuitBuilder([2] * 21)
    for wire in range(21):
        builder.add(gates.fourier(2) if wire else gates.z(2), wire).measure(wire, f"m{wire}")
    report = run(qc.compile(builder.build()), "frames", noise="gates:0.1")
    assert "parities" in report.data["fidelity"]["kind"]
    assert report.fidelity == pytest.approx(0.9, abs=4 * report.stderr)


@pytest.mark.parametrize("d", [2, 3, 4, pytest.param(5, marks=pytest.mark.slow)])
def test_frames_agree_with_exact_under_pauli_noise(d):
    program = qc.compile(
        random_circuit([d, d], 30, np.random.default_rng(d), clifford=True), optimisation=0
    )
    frames = run(program, "frames", noise="gates:0.03")
    assert frames.fidelity == pytest.approx(
        run(program, "exact", noise="gates:0.03").fidelity, abs=4 * frames.stderr
    )


def test_an_engine_that_cannot_run_names_one_that_can(monkeypatch):
    large = qc.compile(qc.load_code("surface-5").memory())
    for engine in ("exact", "trajectories"):
        with pytest.raises(qc.InputError, match=r"GiB of memory.*'frames' can"):
            run(large, engine, noise="gates:0.001")
    with pytest.raises(qc.InputError, match=r"not Clifford.*'trajectories' can"):
        run(qc.compile(one_gate(gates.t(3))), "frames", noise="gates:0.001")
    monkeypatch.setattr(simulation, "memory_bytes", lambda: 1000)
    with pytest.raises(qc.InputError, match="no engine can run"):
        run(qc.compile(random_circuit([3] * 6, 30, np.random.default_rng(0))), noise="gates:0.001")


def test_a_user_s_circuit_as_an_operation_on_a_code():
    code = qc.load_code("trit-flip")
    check = (
        qc.CircuitBuilder([3] * 4)
        .add(gates.csum(3), 0, 3)
        .add(gates.csum(3, -1), 1, 3)
        .measure(3, "s")
    )
    for gate in (gates.s(3), gates.t(3)):
        program = qc.compile(check.add(gate, 2).build(), code=code)
        assert run(program, noise="gates:0").fidelity == pytest.approx(1)
        noisy = run(program, noise="gates:0.01").data["fidelity"]
        assert noisy["value"] < noisy["after_ideal_recovery"]["value"] < 1
    for spoil in (
        lambda b: b.add(gates.x(3), 0),
        lambda b: b.measure(0, "m"),
        lambda b: b.add(gates.matrix(haar(3, 0), [3]), 0),
    ):
        with pytest.raises(qc.InputError, match="no operation on this code"):
            qc.compile(spoil(qc.CircuitBuilder([3] * 3)).build(), code=code)


def test_a_circuit_that_partly_reads_the_syndrome_or_the_logical_state_is_refused():
    code, doubled = qc.load_code("repetition-2:d=4"), gates.csum(4, 2)
    for builder in (
        qc.CircuitBuilder([4] * 3).add(doubled, 0, 2),
        qc.CircuitBuilder([4] * 3).add(gates.fourier(4), 2).add(doubled, 2, 1),
    ):
        with pytest.raises(qc.InputError, match="no operation on this code"):
            qc.compile(builder.build(), code=code)
