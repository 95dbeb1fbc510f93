"""Feedback time, imperfect starting states, delays, and circuits that measure only some wires."""

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import PAIR, haar, ions

gates = qc.gates
SAMPLED = {"trajectories": {"shots": 3000}, "frames": {}}


def run(program, engine=None, **options):
    return qc.verify(program, engine=engine, budget=False, **SAMPLED.get(engine, {}), **options)


@pytest.mark.parametrize("name", ["transmon-line", "ion-chain"])
@pytest.mark.slow
def test_a_condition_waits_for_its_record_and_the_data_decay_meanwhile(name):
    slow = qc.load_target(name).feedback_ns * 10
    programs = [
        qc.compile(qc.load_code("bit-flip").correct(), qc.load_target(name, changes=changes))
        for changes in ({}, {"feedback_ns": slow})
    ]
    # Ions use some of that time to come out of hiding.
    longer = programs[1].duration_ns - programs[0].duration_ns
    assert longer == pytest.approx(0.9 * slow, rel=0.15 if name == "ion-chain" else 1e-6)
    assert run(programs[1]).fidelity < run(programs[0]).fidelity - 1e-4
    schedule = programs[1].export("schedule")
    ends = {s["key"]: s["start"] + s["duration"] for s in schedule["instructions"] if "key" in s}
    gaps = [s["start"] - ends[key] for s in schedule["instructions"] for key in s.get("when", ())]
    assert min(gaps) * schedule["dt_ns"] == slow


@pytest.mark.parametrize("engine", ["exact", "frames", "trajectories", "direct"])
def test_an_encoder_fails_whenever_an_ancilla_starts_in_level_one(engine):
    code = qc.load_code(["Z Z"], dimension=2)
    good, bad = (
        run(
            qc.compile(code.encode(), qc.load_target(PAIR, changes={"every_site.reset_error": e})),
            engine,
        )
        for e in (0, 0.4)
    )
    assert bad.fidelity == pytest.approx(0.6 * good.fidelity, abs=1e-3 + 4 * bad.stderr)


def test_the_error_of_a_reset_relaxes_while_the_site_rests():
    changes = {"every_site.reset_error": 0.4, "every_site.readout": np.eye(3).tolist()}
    circuit = qc.CircuitBuilder([2], ancillas=[0]).delay(50_000).measure(0, "m").build()
    program = qc.compile(circuit, qc.load_target(PAIR, changes=changes))
    assert run(program).fidelity == pytest.approx(1 - 0.4 / np.e)


@pytest.mark.parametrize("engine", ["exact", "frames", "trajectories", "direct"])
@pytest.mark.parametrize("time", [300, 20_000])
def test_a_delay_decays_as_the_closed_form_says(engine, time):
    program = qc.compile(qc.CircuitBuilder([2]).delay(time, 0).build(), qc.load_target(PAIR))
    report, expected = (
        run(program, engine),
        (1 + 2 * np.exp(-time / 55e3) + np.exp(-time / 50e3)) / 4,
    )
    assert program.duration_ns == time
    assert program.export("native")["ops"][0]["duration_ns"] == time
    assert report.fidelity == pytest.approx(expected, abs=1e-9 + 4 * report.stderr)


def test_a_flip_before_a_delay_is_a_real_pulse_so_that_it_relaxes():
    circuit = qc.CircuitBuilder([2]).add(gates.x(2), 0).delay(50_000).measure(0, "m").build()
    target = qc.load_target(PAIR, changes={"every_site.readout": np.eye(3).tolist()})
    assert run(qc.compile(circuit, target)).fidelity == pytest.approx(1 / np.e, abs=1e-3)


def test_an_echo_undoes_a_drift(tmp_path):
    def error(echo):
        builder = qc.CircuitBuilder([2]).delay(500)
        builder = builder.add(gates.x(2), 0) if echo else builder
        return 1 - run(drifted(builder.delay(500).build(), tmp_path, 1e-4)).fidelity

    assert error(echo=False) - error(echo=True) == pytest.approx(np.sin(0.1 * np.pi) ** 2, rel=0.03)


@pytest.mark.parametrize("duration", [-1, float("nan"), "5", True, 1e12])
def test_a_delay_needs_a_duration(duration):
    with pytest.raises(qc.InputError, match="a delay must"):
        qc.CircuitBuilder([2]).delay(duration, 0)


def test_a_branch_that_plays_decays_once(monkeypatch):
    monkeypatch.setattr("qudit_compiler.simulation.engines.direct._SAMPLES_A_DECAY", 1)

    def circuit(when):
        builder = qc.CircuitBuilder([2, 3]).measure(0, "m").barrier()
        return builder.add(gates.fourier(3), 1, when=when).barrier().build()

    short = {
        "t1_us": [1, 0.6],
        "t2_us": {"01": 1.2, "12": 0.5, "02": 0.7},
        "readout": np.eye(3).tolist(),
    }
    target = qc.load_target(PAIR, changes={"every_site": short})
    for value in (0, 1):
        program = qc.compile(circuit({"m": value}), target)
        assert 1 - run(program).fidelity == pytest.approx(
            1 - run(program, "direct").fidelity, rel=2e-3, abs=1e-9
        )


def teleportation(d, state):
    builder = qc.CircuitBuilder([d] * 3).add(state, 0).add(gates.fourier(d), 1)
    builder.add(gates.csum(d), 1, 2).add(gates.csum(d, -1), 0, 1).add(gates.fourier(d), 0)
    builder.measure(0, "z").measure(1, "x")
    for value in range(1, d):
        builder.add(gates.x(d, -value), 2, when={"x": value})
    for value in range(1, d):
        builder.add(gates.z(d, -value), 2, when={"z": value})
    return builder.build()


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("clifford", [True, False])
def test_teleportation_is_scored_on_the_wire_that_it_does_not_measure(d, clifford):
    state = gates.fourier(d) if clifford else gates.matrix(haar(d, 0), [d])
    program = qc.compile(teleportation(d, state))
    exact = run(program, "exact", noise="gates:0.2")
    assert exact.data["fidelity"]["kind"] == "fidelity of records and unmeasured wires"
    assert 1 / d < exact.fidelity < 0.81
    assert run(program, noise="gates:0").fidelity == pytest.approx(1)
    for engine in ["trajectories"] + ["frames"] * clifford:
        other = qc.verify(program, engine=engine, noise="gates:0.2", shots=1500, budget=False)
        assert other.fidelity == pytest.approx(exact.fidelity, abs=4 * other.stderr)


@pytest.mark.parametrize("engine", ["exact", "frames", "trajectories"])
def test_an_unmeasured_wire_has_the_closed_form_also_if_it_is_mixed(engine):
    """Each kind of noise strikes each wire once, before the gates."""
    pure = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 1).measure(0, "m").build()
    report = run(qc.compile(pure), engine, noise="shift:0.3")
    assert report.fidelity == pytest.approx(0.49, abs=1e-9 + 4 * report.stderr)
    # Half of a Bell pair is the same whatever struck it.
    mixed = qc.CircuitBuilder([3] * 3).add(gates.fourier(3), 1).add(gates.csum(3), 1, 2)
    report = run(qc.compile(mixed.reset(1).measure(0, "m").build()), engine, noise="shift:0.3")
    assert report.fidelity == pytest.approx(0.7, abs=1e-7 + 4 * report.stderr)


@pytest.mark.parametrize("engine", ["exact", "trajectories", "direct"])
def test_a_measurement_under_a_condition(engine):
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).add(gates.fourier(2), 1)
    builder.measure(0, "a").measure(1, "b", when={"a": 1}).add(gates.fourier(2), 1)
    target = qc.load_target(PAIR, changes={"every_site.readout_ns": 20})
    report = run(qc.compile(builder.measure(1, "c").build(), target), engine)
    found = {tuple(r["values"]): r["probability"] for r in report.data["records"]["likeliest"]}
    assert found[0, 0, 0] == pytest.approx(0.5, abs=0.03)
    assert [found[1, b, c] for b in (0, 1) for c in (0, 1)] == pytest.approx([1 / 8] * 4, abs=0.03)
    assert 0.97 < report.fidelity < 0.999


def test_on_ions_a_wire_that_is_left_unmeasured_counts_too():
    report = run(qc.compile(teleportation(2, gates.fourier(2)), ions(3)))
    assert 0.97 < report.fidelity < min(gate["fidelity"] for gate in report.data["gates"])


def drifted(circuit, folder, ghz):
    qc.compile(circuit, target := qc.load_target(PAIR, changes={"every_site.readout_ns": 1})).save(
        folder
    )
    today = {f"site.{i}.frequency_ghz": s.frequency_ghz + ghz for i, s in enumerate(target.sites)}
    return qc.load_program(folder, target=qc.load_target(target, changes=today))


def test_frames_adds_up_a_drift_over_a_wait(tmp_path):
    program = drifted(qc.CircuitBuilder([2]).delay(500).delay(500).build(), tmp_path, 1e-4)
    with pytest.warns(qc.Notice, match="coherent errors are large"):
        frames = run(program, "frames")
    assert frames.fidelity == pytest.approx(run(program).fidelity, abs=4 * frames.stderr)


def test_a_branch_that_plays_drifts_once(tmp_path):
    builder = qc.CircuitBuilder([2, 2]).measure(0, "m").add(gates.fourier(2), 1, when={"m": 0})
    program = drifted(builder.build(), tmp_path, 0.01)
    assert 1 - run(program).fidelity == pytest.approx(1 - run(program, "direct").fidelity, rel=0.01)


def test_frames_does_not_take_records_that_decay_has_biased_for_uniform():
    def program(count, entangled):
        builder = qc.CircuitBuilder([2] * count)
        for wire in range(count):
            builder.add(
                *((gates.csum(2), wire - 1) if entangled and wire else (gates.fourier(2),)), wire
            )
        builder.delay(5e3)
        for wire in range(count):
            builder.measure(wire, f"m{wire}")
        return qc.compile(builder.build(), "transmon-grid")

    with pytest.raises(qc.InputError, match="all 2 records are random"):
        run(program(2, False), "frames")
    ghz = program(3, True)
    with pytest.warns(qc.Notice, match="1 of the 3 records are random"):
        bound = run(ghz, "frames")
    assert "upper bound" in str(bound)
    assert "--from-zero" in str(bound)
    assert bound.fidelity > run(ghz).fidelity - 0.01


def test_a_wait_of_many_lifetimes_is_blamed_on_idling():
    circuit = qc.CircuitBuilder([3, 3]).add(gates.cz(3), 0, 1).delay(1e9).add(gates.x(3), 0)
    report = qc.verify(qc.compile(circuit.build(), qc.load_target(PAIR)))
    assert report.fidelity == pytest.approx(1 / 81, rel=0.01)
    assert report.data["budget"]["causes"][0]["cause"] == "idling"
