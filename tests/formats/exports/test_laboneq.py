import runpy
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from tests.formats.exports.programs import entangling
from tests.formats.exports.test_ports import port_names, signal
from tests.helpers import PAIR, ROOT, fixed

gates = qc.gates
GRID = {"granularity": 16, "min_samples": 32}
SLOW_FEEDBACK = {"feedback_ns": 800}


@pytest.fixture(scope="module")
def lq():
    return pytest.importorskip("laboneq.simple")


def example(name):
    return runpy.run_path(ROOT / "examples" / "onto_zurich_instruments.py")[name]


def compiled_by(lq, experiment):
    setup = example("wire_up")(experiment)
    return setup, lq.Session(setup, configure_logging=False).compile(experiment)


def assert_plays(lq, experiment, schedule, names=None):
    """What its output simulator gives, mixed up as its manual says, is the schedule's signal."""
    setup, compiled = compiled_by(lq, experiment)
    end, peak = schedule["duration"] * schedule["dt_ns"], 0
    simulator = lq.OutputSimulator(compiled, max_output_length=(end + 200) * 1e-9)
    times = np.arange(round(2 * end) + 64) / 2
    for ours in port_names(schedule):
        port, expected = (names or {}).get(ours, ours), signal(schedule, ours, times)
        if port not in setup.logical_signal_groups:
            assert not expected.any()
            continue
        frame, line = next(iter(setup.logical_signal_groups[port].logical_signals.items()))
        output = simulator.get_snippet(line.physical_channel, 0, (end + 100) * 1e-9)
        assert output.time[:2] == pytest.approx([0, 0.5e-9], abs=1e-13)
        wave = np.pad(output.wave, (0, len(times)))[: len(times)]
        local = experiment.signals[f"{port}.{frame}"].local_oscillator
        angle = 2e-9 * np.pi * times * (local.frequency if local else 0)
        assert np.abs(wave.real * np.cos(angle) + wave.imag * np.sin(angle) - expected).max() < 1e-3
        peak = max(peak, np.abs(expected).max())
    assert peak > 0.1
    return simulator, setup


def assert_reads(simulator, setup, schedule):
    """Each acquisition starts on time. An analyser rounds a start that is off its grid to 1 ns."""
    readouts, dt = [s for s in schedule["instructions"] if s["op"] == "acquire"], schedule["dt_ns"]
    for site in {step["sites"][0] for step in readouts}:
        line = setup.logical_signal_groups[f"readout_{site}"].logical_signals[f"q{site}_acquire"]
        output = simulator.get_snippet(line.physical_channel, 0, schedule["duration"] * dt * 1e-9)
        starts = [step["start"] * dt for step in readouts if step["sites"] == [site]]
        assert output.time[output.wave != 0] * 1e9 == pytest.approx(starts, abs=0.01)


@pytest.mark.slow
def test_the_five_qutrit_encoder_comes_out_of_every_port(lq, cli, tmp_path):
    from laboneq.serializers import load

    words = "compile five-qutrit --part encode --target transmon-line --export laboneq --out"
    assert [cli(*words.split(), out)[0] for out in "ab"] == [0, 0]
    assert (tmp_path / "a/laboneq.json").read_bytes() == (tmp_path / "b/laboneq.json").read_bytes()
    schedule = qc.load_program("a").export("schedule")
    assert_plays(lq, load(tmp_path / "a/laboneq.json"), schedule)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qc.load_target(PAIR, changes=GRID),
        lambda: qc.load_target(PAIR, changes={"dt_ns": 1.0, "port_names": {"drive_1": "xy"}}),
        pytest.param(lambda: fixed(2), marks=pytest.mark.slow),
    ],
    ids=["on the grid", "held and renamed", "fixed coupling"],
)
@pytest.mark.filterwarnings("ignore:.*(sample rate|in phase at the chip)")
def test_a_measured_pair(lq, make):
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).add(gates.csum(2), 0, 1)
    program = qc.compile(builder.measure(0, "a/b").measure(1, "c").build(), target := make())
    schedule, experiment = program.export("schedule"), program.export("laboneq")
    assert_reads(*assert_plays(lq, experiment, schedule, target.port_names), schedule)
    readouts = (s for s in experiment.sections[0].children[0].children if s.uid.startswith("read"))
    acquires = (section.children[-1] for section in readouts)
    assert {op.handle: (op.signal.partition(".")[0], op.kernel.length) for op in acquires} == {
        {"a/b": "m_a_b", "c": "m_c"}[step["key"]]: (
            f"readout_{step['sites'][0]}",
            pytest.approx(step["duration"] * target.dt_ns * 1e-9),
        )
        for step in schedule["instructions"]
        if step["op"] == "acquire"
    }


@pytest.mark.slow
def test_a_memory_reads_its_ancillas_in_each_round(lq):
    request = qc.load_code("trit-flip").memory(3, basis="z")
    program = qc.compile(request, qc.load_target("transmon-line", changes=GRID))
    schedule = program.export("schedule")
    assert_reads(*assert_plays(lq, program.export("laboneq"), schedule), schedule)
    with pytest.raises(qc.InputError, match="granularity = 16"):
        qc.compile(request, qc.load_target("transmon-line")).export("laboneq")


def teleporting():
    """The record chooses pulses and a phase, which a later pulse must carry."""
    builder = qc.CircuitBuilder([3, 3]).add(gates.x(3), 0).measure(0, "m")
    builder.add(gates.x(3), 1, when={"m": 1}).add(gates.z(3), 1, when={"m": 2})
    return builder.add(gates.fourier(3), 1)


def test_each_case_plays_its_branch_and_starts_on_time(lq):
    program = qc.compile(teleporting().build(), qc.load_target(PAIR, changes=SLOW_FEEDBACK))
    schedule = program.export("schedule")
    (values,) = (step["values"] for step in schedule["instructions"] if step["op"] == "acquire")
    assert values != sorted(values)
    durations = set()
    for level, value in enumerate(values):
        experiment = program.export("laboneq")
        parts = experiment.sections[0].children
        for index, part in enumerate(parts):  # the simulator knows no results, so it gets one case
            if isinstance(part, lq.Match):
                (case,) = (case for case in part.children if case.state == level)
                parts[index] = lq.Section(part.uid, children=case.children)
                parts[index].play_after = part.play_after
        steps = [s for s in schedule["instructions"] if s.get("when", {}).get("m", value) == value]
        simulator, _ = assert_plays(lq, experiment, schedule | {"instructions": steps})
        durations.add(simulator._compiled_experiment.estimated_runtime)
    assert durations == {compiled_by(lq, program.export("laboneq"))[1].estimated_runtime}


def test_what_the_instruments_would_do_otherwise_gets_a_notice(lq):
    program = qc.compile(teleporting().reset(0).build(), qc.load_target("transmon-line"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compiled_by(lq, program.export("laboneq"))
    reset, latency = (str(w.message) for w in caught if w.category is qc.Notice)
    assert "reset_0" in reset
    assert "feedback_ns" in latency


def two_records(*conditions):
    builder = qc.CircuitBuilder([2] * 3).measure(0, "a").measure(1, "b")
    for when in conditions:
        builder.add(gates.z(2), 2, when=when)
    return builder.add(gates.fourier(2), 2)


@pytest.mark.parametrize(
    ("builder", "cause"),
    [
        (two_records({"a": 1, "b": 0}), "tests 2 records"),
        (two_records({"a": 1}, {"b": 1}), "depends on both"),
        (two_records().measure(2, "c", when={"a": 1}), "under a condition"),
    ],
)
def test_other_conditions_are_refused(builder, cause):
    program = qc.compile(builder.build(), qc.load_target("transmon-line", changes=SLOW_FEEDBACK))
    with pytest.raises(qc.InputError, match=f"laboneq.*{cause}.*--recovery frame"):
        program.export("laboneq")


def test_other_machines_are_refused():
    with pytest.raises(qc.InputError, match="ions"):
        entangling("ion-chain").export("laboneq")
    circuit = qc.CircuitBuilder([2]).add(gates.fourier(2), 0).build()
    with pytest.raises(qc.InputError, match=r"dt_ns must be that or a multiple, not 0\.4"):
        qc.compile(circuit, qc.load_target(PAIR, changes={"dt_ns": 0.4})).export("laboneq")
