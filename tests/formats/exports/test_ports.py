import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.formats.exports import export_files, ports
from qudit_compiler.formats.targets import target_text
from qudit_compiler.pulse.schedule import Instruction
from tests.formats.exports.programs import TARGETS, entangling, feed_forward


def signal(schedule, port, times):
    """The sum of Re[w(t) exp(i (2 pi f t + phase))] over a port's frames, from schedule.json."""
    total, phases = np.zeros(len(times)), dict.fromkeys(schedule["frames"], 0.0)
    for step in schedule["instructions"]:
        frame = schedule["frames"].get(step.get("frame"))
        if step["op"] == "shift_phase":
            phases[step["frame"]] += step["angle"]
        elif frame and port == "_".join(map(str, [frame["port"], *frame["sites"]])):
            wave = schedule["waveforms"][step["waveform"]]
            index = (times // schedule["dt_ns"]).astype(int) - step["start"]
            on = (index >= 0) & (index < len(wave["re"]))
            angle = 2 * np.pi * frame["frequency_ghz"] * times[on] + phases[step["frame"]]
            held = np.array(wave["re"])[index[on]] + 1j * np.array(wave["im"])[index[on]]
            total[on] += (held * np.exp(1j * angle)).real
    return total


def port_names(schedule):
    return {"_".join(map(str, [f["port"], *f["sites"]])) for f in schedule["frames"].values()}


def two_tones(target):
    """A qutrit that both of its transitions drive, and that is then measured."""
    circuit = qc.CircuitBuilder([3]).add(qc.gates.fourier(3), 0).measure(0, "m").build()
    return qc.compile(circuit, qc.load_target(target))


@pytest.mark.parametrize("make", [entangling, two_tones])
@pytest.mark.parametrize("target", TARGETS)
def test_samples_on_their_carrier_are_the_signal(make, target):
    program = make(target)
    schedule, data = program.export("schedule"), export_files(program, "samples", None)
    arrays = np.load(io.BytesIO(data["samples.npz"]))
    for port in port_names(schedule):
        samples, dt, carrier = (arrays[port + end] for end in ("", ".dt_ns", ".carrier_ghz"))
        assert len(samples) * dt == program.duration_ns
        times = (np.arange(len(samples)) + 0.5) * dt
        found = (samples * np.exp(2j * np.pi * carrier * times)).real
        assert np.abs(found - signal(schedule, port, times)).max() < 1e-6
        played = {step["frame"] for step in schedule["instructions"] if step["op"] == "play"}
        for frame in map(schedule["frames"].get, played):
            if port in port_names({"frames": {"": frame}}):
                assert abs(frame["frequency_ghz"] - carrier) * dt <= 1 / 32
    if steps := [step for step in schedule["instructions"] if step["op"] == "acquire"]:
        windows = [[s[key] * schedule["dt_ns"] for key in ("start", "duration")] for s in steps]
        assert arrays[f"acquire_{steps[0]['sites'][0]}"].tolist() == windows
    entries = zipfile.ZipFile(io.BytesIO(data["samples.npz"])).infolist()
    assert {entry.date_time[0] for entry in entries} == {1980}  # no clock reaches the bytes


@pytest.mark.qiskit
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("make", [entangling, two_tones])
@pytest.mark.parametrize("target", TARGETS[:2])
def test_dynamics_signals_are_the_signal(make, target):
    pytest.importorskip("qiskit_dynamics")
    program = make(target)
    schedule, signals = program.export("schedule"), program.export("signals")
    assert set(signals) == port_names(schedule)
    times = np.random.default_rng(0).uniform(0, program.duration_ns, 2000)
    for port, found in signals.items():
        assert np.abs(found(times) - signal(schedule, port, times)).max() < 1e-8


@pytest.mark.parametrize("kind", ["samples", "signals"])
def test_what_cannot_be_summed_is_refused(kind, monkeypatch):
    with pytest.raises(qc.InputError, match="--recovery frame"):
        feed_forward(TARGETS[0]).export(kind)
    with pytest.raises(qc.InputError, match="no pulses"):
        qc.compile(qc.CircuitBuilder([3]).build()).export(kind)
    monkeypatch.setattr(ports, "_MOST_SAMPLES", 10)
    with pytest.raises(qc.InputError, match="past the limit"):
        entangling(TARGETS[0]).export(kind)


def test_a_signal_cannot_hold_a_reset():
    circuit = qc.CircuitBuilder([3]).measure(0, "m").reset(0).build()
    with pytest.raises(qc.InputError, match="cannot express a reset"):
        qc.compile(circuit, qc.load_target(TARGETS[0])).export("signals")


def test_samples_bear_the_lab_s_port_names():
    program = entangling(TARGETS[0])
    plain = program.export("samples")
    port = next(name for name in plain if name.startswith("drive"))
    target = qc.load_target(program.target, changes={"port_names": {port: "channel_1"}})
    renamed = replace(program, target=target).export("samples")
    assert sorted(renamed) == sorted(name.replace(port, "channel_1") for name in plain)
    assert np.array_equal(renamed["channel_1"], plain[port])


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"drive_99": "a"}, "unknown port 'drive_99'"),
        ({"coupler_1_0": "a"}, "did you mean"),
        ({"blue_0": "a"}, "unknown port"),
        ({"drive_0": "a; reset $0"}, "must be a letter"),
        ({"drive_0": "a\n"}, "must be a letter"),
        ({"drive_0": ""}, "must be a letter"),
        ({"drive_0": "frame"}, "cannot be 'frame'"),
        ({"drive_0": "acquire_0"}, "cannot be"),
        ({"drive_0": 1}, "must be a valid string"),
        (["a"], 'such as { drive_0 = "channel_1" }'),
    ],
)
def test_bad_port_names(names, cause):
    with pytest.raises(qc.InputError, match=f"port_names.*{cause}"):
        qc.load_target("transmon-line", changes={"port_names": names})


def test_only_readouts_and_one_site_s_tones_share_a_port_unnoticed(tmp_path):
    shared = {"drive_0": "a", "blue_0": "a", "readout_0": "b", "readout_1": "b"}
    target = qc.load_target("ion-chain", changes={"port_names": shared})
    qc.compile(qc.CircuitBuilder([2]).build(), target, until="native").save(tmp_path)
    assert qc.load_program(tmp_path).target.port_names == shared
    with pytest.warns(qc.Notice, match="several sites or couplers on drive_1"):
        qc.load_target("ion-chain", changes={"port_names": {"drive_0": "drive_1"}})
    with pytest.warns(qc.Notice, match="a readout and a control"):
        qc.load_target("ion-chain", changes={"port_names": {"drive_0": "readout_0"}})


def test_the_command_target_shows_the_controller(cli, tmp_path):
    rack = 'granularity = 16\nport_names = { drive_0 = "a", drive_1 = "a" }\n'
    (tmp_path / "t.toml").write_text(rack + target_text(qc.load_target(TARGETS[0])))
    status, text, errors = cli("target", "t.toml")
    assert (status, "in steps of 16" in text, "drive_1 is a" in text) == (0, True, True)
    assert "several sites" in errors


def test_a_port_s_samples_are_not_replaced_by_the_times_of_leakage_removal():
    program = entangling(TARGETS[0])
    port = next(name for name in program.export("samples") if name.startswith("drive"))
    target = qc.load_target(program.target, changes={"port_names": {port: "remove_leakage_0"}})
    program = replace(program, target=target)
    assert np.iscomplexobj(program.export("samples")["remove_leakage_0"])
    removal = Instruction(op="remove_leakage", start=0, duration=8, sites=(0,))
    schedule = replace(program.schedule, instructions=(*program.schedule.instructions, removal))
    with pytest.raises(qc.InputError, match="calls a port 'remove_leakage_0'"):
        replace(program, schedule=schedule).export("samples")
