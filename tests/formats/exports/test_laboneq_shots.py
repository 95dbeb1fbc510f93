"""Many shots on a rack with shared oscillators and one feedline, and the way back to `decode`."""

import json
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.formats.exports.zurich.oscillators import local_frequencies
from tests.formats.exports.test_laboneq import (
    GRID,
    assert_plays,
    compiled_by,
    example,
)
from tests.formats.exports.test_ports import signal
from tests.helpers import PAIR, fixed

lq = pytest.importorskip("laboneq.simple")
pytestmark = pytest.mark.filterwarnings(
    "ignore::qudit_compiler.Notice"
)  # most exports lack a lab's pulses
gates = qc.gates


def notices_of(program, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        program.export("laboneq", **options)
    return " ".join(str(each.message) for each in caught)


def pair(changes=(), d=3):
    """Site 0 is read, reset and read again, beside site 1 on the same feedline."""
    feedline = {"port_names": {"readout_0": "feed", "readout_1": "feed"}}
    builder = qc.CircuitBuilder([d, d]).add(gates.fourier(d), 0).measure(0, "a").reset(0)
    builder.add(gates.x(d), 0).measure(0, "b/c").add(gates.fourier(d), 1).measure(1, "d")
    builder.detector({"b/c": 1})
    target = qc.load_target(PAIR, changes=GRID | feedline | dict(changes))
    return qc.compile(builder.build(), target)


@pytest.fixture(scope="module")
def memory():
    feedline = {"port_names": {f"readout_{site}": "feed" for site in range(5)}}
    target = qc.load_target("transmon-line", changes=GRID | feedline)
    return qc.compile(qc.load_code("trit-flip").memory(3, basis="z", state=1), target)


def tones(sites):
    """Return a readout pulse for each site, whose amplitudes add up differently for any sites."""
    return {s: lq.pulse_library.const(f"tone_{s}", 400e-9, 0.02 * 2**s) for s in range(sites)}


def assert_tones(simulator, setup, schedule):
    """The feedline has the tones of the sites that are read, from the start of their readouts."""
    line = setup.logical_signal_groups["feed"].logical_signals["q0_measure"]
    wave = simulator.get_snippet(line.physical_channel, 0, schedule["duration"] * 0.5e-9).wave
    times, expected = np.arange(800) * 0.5e-9, np.zeros(schedule["duration"], complex)
    for step in (step for step in schedule["instructions"] if step["op"] == "acquire"):
        (site,), during = step["sites"], slice(step["start"], step["start"] + 800)
        expected[during] += 0.02 * 2**site * np.exp(2j * np.pi * 50e6 * site * times)
    assert np.abs(wave) == pytest.approx(np.abs(expected[: len(wave)]), abs=1e-3)
    assert not expected[len(wave) :].any()


def made_up(program, shots):
    from laboneq.dsl.result import AcquiredResult, Results

    levels = qc.sample(program, shots)
    acquired = {
        f"m_{key}".replace("/", "_"): AcquiredResult(entries.astype(complex), ["shots"], [])
        for key, entries in reversed(levels.items())
    }
    return levels, Results(acquired_results=acquired)


@pytest.mark.slow
def test_a_memory_runs_on_one_shfqc_and_is_decoded(memory):
    experiment, schedule = memory.export("laboneq", shots=1000), memory.export("schedule")
    with pytest.warns(qc.Notice, match="emulation"):
        decoded = qc.decode(memory, example("run")(experiment))
    assert decoded.data["shots"] == 1000
    assert "nothing here is a measurement" in str(decoded)
    one_shot = memory.export("laboneq", shots=1, wait_us=1, readout_pulses=tones(5))
    simulator, setup = assert_plays(lq, one_shot, schedule)
    assert_tones(simulator, setup, schedule)
    assert [each.uid for each in setup.instruments] == ["pqsc", "shfqc", "hdawg_0"]


@pytest.mark.slow
def test_made_up_results_decode_as_their_levels_do(memory, cli):
    from laboneq.serializers import save

    levels, results = made_up(memory, 500)
    expected = qc.decode(memory, levels)
    assert 0 < expected.data["failures"] < 100
    assert qc.decode(memory, results).data == expected.data
    memory.save("run")
    save(results, "results.json")
    status, text, _ = cli("decode", "run", "results.json", "--json")
    assert (status, json.loads(text)["detectors"]) == (0, expected.data["detectors"])


def test_results_that_are_no_levels_of_this_program_are_refused():
    program = pair()

    def refusal(change, **options):
        _, results = made_up(program, 20)
        change(results)
        with pytest.raises(qc.InputError) as caught:
            qc.decode(program, results, **options)
        return str(caught.value)

    assert "no handles ['m_b_c']" in refusal(lambda r: r.acquired_results.pop("m_b_c"))
    assert "another program" in refusal(lambda r: r.acquired_results.update(m_e=None))
    assert "integrated" in refusal(lambda r: r.acquired_results["m_a"].data.fill(1j))
    assert "nan is impossible" in refusal(lambda r: r.acquired_results["m_a"].data.fill(np.nan))
    assert "timeout" in refusal(lambda r: r.execution_errors.append(([0], "shots", "timeout")))
    assert "without --records" in refusal(lambda r: None, records=True)


@pytest.mark.slow
@pytest.mark.parametrize("far", [False, True], ids=["one oscillator", "two"])
def test_every_shot_plays_the_same_fixed_coupling_gate(far, monkeypatch):
    if far:  # as if other tones pulled the two oscillators apart
        apart = {"drive_0": 5.2, "drive_1": 5.6}
        name = "qudit_compiler.formats.exports.zurich.experiment.local_frequencies"
        monkeypatch.setattr(name, lambda *_: apart)
    circuit = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).add(gates.csum(2), 0, 1).build()
    program = qc.compile(circuit, fixed(2))
    schedule = program.export("schedule")
    experiment = program.export("laboneq", shots=100, wait_us=1.003)
    setup, compiled = compiled_by(lq, experiment)
    simulator = lq.OutputSimulator(compiled, max_simulation_length=1e-3)
    period_ns = round(1e9 * compiled.estimated_runtime / 100)
    times, frequencies = np.arange(int(2 * program.duration_ns)) / 2, set()
    for port in ("drive_0", "drive_1"):
        frame, line = next(iter(setup.logical_signal_groups[port].logical_signals.items()))
        frequencies.add(hertz := experiment.signals[f"{port}.{frame}"].local_oscillator.frequency)
        for shot in (0, 1, 99):
            start = shot * period_ns
            output = simulator.get_snippet(line.physical_channel, start * 1e-9, period_ns * 1e-9)
            wave = np.interp(start + times, np.round(1e9 * output.time, 3), output.wave)
            angle = 2e-9 * np.pi * hertz * (start + times)  # the oscillator has run on
            emitted = wave.real * np.cos(angle) + wave.imag * np.sin(angle)
            assert np.abs(emitted - signal(schedule, port, times)).max() < 1e-3
    assert len(frequencies) == 1 + far


def test_oscillators_are_shared_as_far_as_the_band_allows():
    near = {"a": [5.05, 4.8], "b": [5.5], "c": [5.3]}
    assert local_frequencies(near, None) == pytest.approx(dict.fromkeys("abc", 5.2))
    far = near | {"d": [6.45, 6.2]}
    with pytest.warns(qc.Notice, match="--paired-ports"):
        assert local_frequencies(far, None) == pytest.approx(
            {"a": 5.0, "b": 5.6, "c": 5.2, "d": 6.4}
        )
    paired = local_frequencies(far, [("a", "b"), ("c", "unused")])
    assert paired == pytest.approx({"a": 5.2, "b": 5.2, "c": 5.2, "d": 6.4})
    with pytest.warns(qc.Notice, match="c and d lies 650 MHz"):
        local_frequencies(far, [("c", "d")])


def test_the_lab_s_pulses_are_played_in_their_places():
    program, kernel = pair(), lq.pulse_library.const("kernel", 400e-9)
    reset = lq.pulse_library.sampled_pulse(np.full(64, 0.5), uid="swap")
    steps = program.export("schedule")["instructions"]
    (reset_step,) = (step for step in steps if step["op"] == "reset")
    options = {
        "shots": 2,
        "readout_pulses": tones(2),
        "kernels": {0: [kernel] * 2, 1: [kernel] * 2},
        "reset_pulses": {reset_step["sites"][0]: {"bias.reset": reset}},
    }
    assert notices_of(program, **options) == ""
    experiment = program.export("laboneq", **options)
    (loop,) = experiment.sections
    assert (loop.count, loop.acquisition_type) == (2, lq.AcquisitionType.DISCRIMINATION)
    assert 0 < 1e6 * loop.repetition_time - 10 * 50 - program.duration_ns / 1000 < 0.1
    reads = [part for part in loop.children[0].children if part.uid.startswith("read")]
    assert [part.children[-1].kernel for part in reads] == [[kernel] * 2] * 3
    setup, compiled = compiled_by(lq, experiment)
    simulator, groups = lq.OutputSimulator(compiled), setup.logical_signal_groups
    assert_tones(simulator, setup, program.export("schedule"))
    bias = simulator.get_snippet(groups["bias"].logical_signals["reset"].physical_channel, 0, 3e-6)
    assert 2e9 * bias.time[bias.wave != 0] == pytest.approx(reset_step["start"] + np.arange(64))


def test_a_lab_s_pulse_on_a_drive_gets_the_port_s_oscillator():
    program, pulse = pair(), lq.pulse_library.const("swap", 50e-9)
    options = {"reset_pulses": {site: {f"drive_{site}.f0g1": pulse} for site in (0, 1)}}
    assert "f0g1 is no frame" in notices_of(program, **options)
    (signal,) = (
        s for uid, s in program.export("laboneq", **options).signals.items() if "f0g1" in uid
    )
    assert signal.local_oscillator.frequency == 5.4e9


@pytest.mark.slow
def test_removal_pulses_paired_ports_and_unequal_readouts_run():
    fields = qc.load_target("transmon-line", changes=GRID).fields()
    for site, readout_ns in zip(fields["site"], [560, 400, 544, 400, 504], strict=True):
        site |= {"readout_ns": readout_ns, "leakage_removal_ns": 64}
    fields["site"][4]["frequency_ghz"] = 4.5
    fields["site"][4]["max_flux_ghz"] = fields["site"][3]["max_flux_ghz"] = 1.5
    fields["port_names"] = {f"readout_{site}": "feed" for site in range(5)}
    request = qc.load_code("bit-flip").memory(2, basis="z", state=1)
    program = qc.compile(request, qc.load_target(fields), leakage_removal="unit", resets="always")
    removal = lq.pulse_library.const("mine", 32e-9)
    options = {"shots": 3, "removal_pulses": {s: {f"bias_{s}.unit": removal} for s in range(5)}}
    assert "--paired-ports" in notices_of(program, **options)
    options["paired_ports"] = [("drive_0", "drive_1"), ("drive_2", "drive_3")]
    experiment = program.export("laboneq", **options)
    pulses = experiment.sections[0].children[0].children[0].children
    steps = program.export("schedule")["instructions"]
    count = sum(step["op"] == "remove_leakage" for step in steps)
    assert sum(getattr(each, "pulse", None) == removal for each in pulses) == count > 0
    assert len(example("run")(experiment).acquired_results) == 7
    assert "slip" in notices_of(program, paired_ports=options["paired_ports"])


def test_a_readout_that_the_feedline_s_longest_would_overrun_is_refused():
    builder = qc.CircuitBuilder([2, 2]).measure(0, "a").measure(0, "b").barrier()
    builder.measure(1, "c").measure(1, "d")
    target = pair({"site[0].readout_ns": 104, "site[1].readout_ns": 1000}).target
    with pytest.raises(qc.InputError, match="one readout_ns"):
        qc.compile(builder.build(), target).export("laboneq")


def test_three_levels_take_two_kernels_and_one_shot_is_integrated():
    def kernels(experiment):
        parts = experiment.sections[0].children[0].children
        return [part.children[-1].kernel for part in parts if part.uid.startswith("read")]

    program = pair()
    assert [len(each) for each in kernels(program.export("laboneq", shots=5))] == [2, 2, 2]
    (loop,) = program.export("laboneq").sections
    assert (loop.count, loop.acquisition_type) == (1, lq.AcquisitionType.INTEGRATION)


def test_limits_of_the_instruments_get_notices():
    assert "option LRT" in notices_of(pair({"every_site": {"readout_ns": 2400}}), shots=1)
    assert "sample rate of 1 GSa/s" in notices_of(pair({"dt_ns": 1.0}, d=2))
    assert "leaves up to 82% of level 1" in notices_of(pair(), shots=2, wait_us=10)
    assert "holds 524,288 results" in notices_of(pair(), shots=300_000)
    assert "mean nothing until" in notices_of(pair(), shots=2)
    gate = qc.compile(qc.CircuitBuilder([2]).add(gates.fourier(2), 0).build(), pair().target)
    assert "2.4 GSa/s" in notices_of(gate)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shots": 0}, "number of shots"),
        ({"shot": 3}, "did you mean 'shots'"),
        ({"platform": None}, "only the export 'qibolab'"),
        ({"wait_us": 5}, "needs shots"),
        ({"shots": 1, "wait_us": -1}, "wait_us must be"),
        ({"paired_ports": ["drive_0", "drive_1"]}, "is no pair"),
        ({"paired_ports": [("drive_0", "drive_7")]}, "unknown paired port 'drive_7'"),
        ({"paired_ports": np.array([["drive_0", "drive_7"]])}, "unknown paired port 'drive_7'"),
        ({"readout_pulses": {5: None}}, "no site 5"),
        ({"readout_pulses": {0: [0.1]}}, "no LabOne Q pulse"),
        ({"readout_pulses": {0: lq.pulse_library.const("long", 1e-6)}}, "lasts 1000 ns"),
        ({"shots": 1, "kernels": {0: [lq.pulse_library.const("k", 1e-7)]}}, "3 levels"),
        ({"reset_pulses": {0: {"bias": None}}}, "port.frame"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(qc.InputError, match=cause):
        pair().export("laboneq", **options)


def test_the_flags_of_compile(cli):
    from laboneq.serializers import load

    pair().save("run")
    flags = "--shots 7 --wait-us 400 --paired-ports drive_0+drive_1"
    assert cli(*f"compile run --export laboneq {flags} --out rack".split())[0] == 0
    (loop,) = load("rack/laboneq.json").sections
    assert (loop.count, round(1e5 * loop.repetition_time)) == (7, 40)
    status, _, errors = cli(*f"compile run {flags} --out other".split())
    assert (status, "only the export 'laboneq' takes shots" in errors) == (2, True)
