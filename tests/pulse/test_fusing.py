"""Fused pulses, against an integration of the exported instructions that shares no code."""

import json

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.assembly import with_rounds
from qudit_compiler.pulse.fusing import OFTEN
from qudit_compiler.pulse.transmon import two_tones
from tests.helpers import PAIR, STILL, fixed, haar, infidelity, one_gate
from tests.pulse.coupled import coherent_error

gates = qc.gates
GRID = {"granularity": 16, "min_samples": 32}
FOURIER = gates.fourier(3)


def one_transmon(site=(), **changes):
    fields = qc.load_target(PAIR).fields()
    return qc.load_target(
        fields | {"site": [fields["site"][0] | dict(site)], "coupler": []} | changes
    )


def in_turn(*local_gates):
    """The gates on one qutrit, kept apart by waits of unequal lengths."""
    builder = qc.CircuitBuilder([3])
    for number, gate in enumerate(local_gates):
        builder.add(gate, 0).delay(0.5 + 1.5 * number, 0)
    return builder.build()


def between_phases(gate, rng):
    before, after = np.exp(1j * rng.uniform(0, 7, (2, 3)))
    return gates.matrix(after[:, None] * gate.matrix * before, [3])


def pulses(program):
    """The kind and the length in ns of each calibrated gate."""
    schedule = program.export("schedule")
    lengths = {name: len(wave["re"]) for name, wave in schedule["waveforms"].items()}
    return [
        (entry["gate"]["op"], lengths[entry["segments"][0][0][1]] * schedule["dt_ns"])
        for entry in schedule["gates"]
    ]


def kinds(program):
    return [kind for kind, _ in pulses(program)]


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 30))]
)
def test_a_fourier_gate_is_short_and_right_at_any_phase_and_time(seed):
    rng = np.random.default_rng(seed)
    site = {
        "frequency_ghz": rng.uniform(4, 7),
        "anharmonicity_ghz": rng.uniform(-0.33, -0.18),
        "max_drive_ghz": rng.uniform(0.06, 0.2),
    }
    controller = {"dt_ns": [0.25, 1.0][seed % 2], "bandwidth_ghz": rng.uniform(0.2, 0.4)}
    target = one_transmon(site, **(controller if seed % 3 else GRID))
    inverse = gates.matrix(FOURIER.matrix.conj(), [3])
    for gate in (FOURIER, inverse):
        program = qc.compile(in_turn(*(between_phases(gate, rng) for _ in range(3))), target)
        ((kind, length_ns),) = pulses(program)
        assert (kind, length_ns <= 24) == ("fused", True)
        assert coherent_error(program) < 3**2 * two_tones.GOOD
        schedule = program.export("schedule")
        waves = [np.array(w["re"]) + 1j * np.array(w["im"]) for w in schedule["waveforms"].values()]
        assert np.abs(waves).sum(0).max() <= 1  # the tones share a port
        power = np.abs(np.fft.fft(waves, 4096)) ** 2
        beyond = np.abs(np.fft.fftfreq(4096, target.dt_ns)) > target.bandwidth_ghz
        assert (power[:, beyond].sum(1) <= 0.005 * power.sum(1)).all()


def test_all_cliffords_that_mix_levels_share_two_pulses():
    rng, cliffords = np.random.default_rng(0), []
    while len(cliffords) < 12:
        words = rng.choice([FOURIER, gates.s(3), gates.x(3)], 9)
        if np.abs(matrix := np.linalg.multi_dot([word.matrix for word in words])).min() > 0.5:
            cliffords.append(gates.matrix(matrix, [3]))
    program = qc.compile(in_turn(*cliffords), one_transmon())
    assert kinds(program) == ["fused"] * 2
    assert {op["op"] for op in program.export("native")["ops"]} == {"r", "phase", "delay"}
    assert coherent_error(program) < 1e-3


@pytest.mark.parametrize("has_zeros", [False, True])
def test_another_gate_is_fused_only_if_it_is_used_often(has_zeros):
    rng, matrix = np.random.default_rng(1), haar(3, 4)
    if has_zeros:
        matrix = gates.rotation(3, (0, 1), 1.2).matrix @ gates.rotation(3, (1, 2), 0.7).matrix
    uses = [between_phases(gates.matrix(matrix, [3]), rng) for _ in range(OFTEN)]
    often, seldom = (qc.compile(in_turn(*uses[first:]), one_transmon()) for first in (0, 1))
    assert (kinds(often), set(kinds(seldom))) == (["fused"], {"r"})
    assert coherent_error(often) < OFTEN**2 * two_tones.GOOD


def test_a_preparation_takes_the_fourier_pulse_that_its_site_has_anyway():
    builder = qc.CircuitBuilder([3]).add(gates.s(3), 0).add(FOURIER, 0).add(gates.t(3), 0)
    alone = qc.compile(builder.build(), one_transmon(), from_zero=True)
    program = qc.compile(builder.delay(3, 0).add(FOURIER, 0).build(), alone.target, from_zero=True)
    assert (kinds(alone), kinds(program)) == (["r", "r"], ["fused"])
    assert coherent_error(program) < 1e-4


def test_where_nothing_is_fused(cli):
    circuit = one_gate(FOURIER)
    unfused = qc.compile(circuit, one_transmon(), fusing=False)
    assert "--no-fusing" in unfused.arguments
    assert unfused.export("native") == qc.compile(circuit, one_transmon()).export("native")
    programs = [
        unfused,
        qc.compile(circuit, one_transmon({"angles_deg": [90, 180]})),
        qc.compile(in_turn(*[gates.x(3)] * OFTEN), one_transmon()),
    ]
    assert [set(kinds(program)) for program in programs] == [{"r"}] * 3
    np.save("f.npy", FOURIER.matrix)
    words = "compile", "f.npy", "--dimensions", "3", "--target", PAIR, "--json"
    listed = (json.loads(cli(*words, *flag)[1])["calibrations"] for flag in ([], ["--no-fusing"]))
    assert [{entry["op"] for entry in entries} for entries in listed] == [{"fused"}, {"r"}]


@pytest.mark.slow
def test_fixed_couplings_keep_their_rotations():
    assert set(kinds(qc.compile(one_gate(FOURIER), fixed(2)))) == {"r"}


@pytest.mark.parametrize("attempts", [((1.5, 1),), ((12, 8),)], ids=["fails", "is longer"])
def test_a_pulse_that_is_no_gain_leaves_the_rotations(attempts, monkeypatch, tmp_path):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    monkeypatch.setattr(two_tones, "_ATTEMPTS", attempts)
    assert set(kinds(qc.compile(one_gate(FOURIER), one_transmon()))) == {"r"}


def test_a_measured_error_is_charged_for_every_rotation():
    report = qc.verify(qc.compile(one_gate(FOURIER), one_transmon({"rotation_error": 0.002})))
    (gate,) = report.data["gates"]
    assert gate["op"] == "fused"
    assert [gate["fidelity"], report.fidelity] == pytest.approx([0.998**3] * 2, abs=5e-5)


def test_the_simulation_sees_a_pulse_that_is_right_at_one_phase_only(monkeypatch, tmp_path):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    for name in ("_ROUGH", "_FINE", "_CHECK"):
        monkeypatch.setattr(two_tones, name, (1, 0.15))
    rng, target = np.random.default_rng(0), qc.load_target(one_transmon(), changes=STILL)
    program = qc.compile(in_turn(*(between_phases(FOURIER, rng) for _ in range(2))), target)
    assert coherent_error(program) > 0.02
    assert infidelity(program, "exact") == pytest.approx(coherent_error(program), rel=0.02)


def branching():
    """A prepared superposition is measured, and the record chooses Fourier gates and phases."""
    builder = qc.CircuitBuilder([3, 3]).add(FOURIER, 0).add(FOURIER, 1).delay(5, 0, 1)
    builder.add(gates.s(3), 0).add(FOURIER, 0).measure(0, "m").add(gates.t(3), 1, when={"m": 0})
    builder.add(between_phases(FOURIER, np.random.default_rng(0)), 1, when={"m": 1})
    return builder.add(gates.x(3), 1, when={"m": 2}).add(FOURIER, 1).build()


def test_both_tones_reach_a_neighbour():
    circuit = qc.CircuitBuilder([3, 3]).add(FOURIER, 0).barrier(0, 1).build()
    near = {"site.1.frequency_ghz": 5.45}
    quiet, loud = (
        qc.compile(circuit, qc.load_target(PAIR, changes=near | {"coupler.0.drive_crosstalk": s}))
        for s in (0, 0.03)
    )
    assert infidelity(loud, "exact") == pytest.approx(infidelity(loud, "direct"), rel=0.02)
    assert infidelity(loud, "exact") > 1.5 * infidelity(quiet, "exact")


def test_the_engines_agree_on_branches():
    program = qc.compile(branching(), qc.load_target(PAIR, changes={"every_site.readout_ns": 20}))
    played = [step for step in program.schedule.timetable.ops if step.rotations]
    assert (len(played), sum(bool(step.when) for step in played)) == (5, 1)
    assert infidelity(program, "exact") == pytest.approx(infidelity(program, "direct"), abs=2e-4)


def test_a_folder_keeps_its_fused_pulses(tmp_path):
    program = qc.compile(branching(), qc.load_target(PAIR))
    program.save(tmp_path / "a")
    again = qc.load_program(tmp_path / "a")
    again.save(tmp_path / "b")
    assert not again.schedule.edited
    for name in ("schedule.json", "circuit.qasm", "pulses.qasm"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_folder_with_fused_pulses_is_held_to_the_target_s_limits(tmp_path):
    turns = [gates.rotation(3, line, np.pi / 2).matrix for line in ((0, 1), (1, 2))]
    uses = [gates.matrix(turns[0] @ turns[1], [3])] * OFTEN
    qc.compile(in_turn(*uses), one_transmon()).save(tmp_path)
    with pytest.raises(qc.InputError, match=r"fused pulse.*angles_deg"):
        qc.load_program(tmp_path, target=one_transmon({"angles_deg": [90]}))
    schedule = json.loads((tmp_path / "schedule.json").read_bytes())
    for wave in schedule["waveforms"].values():
        peak = np.hypot(wave["re"], wave["im"]).max()
        wave |= {part: (0.99 / peak * np.array(wave[part])).tolist() for part in wave}
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="of full scale together"):
        qc.load_program(tmp_path)


def test_the_report_lists_each_fused_pulse_with_its_uses():
    report = qc.verify(qc.compile(in_turn(FOURIER, FOURIER), one_transmon()))
    (entry,) = report.data["calibrations"]
    assert (entry["op"], entry["uses"], len(entry["rotations"])) == ("fused", 2, 3)
    assert report.data["counts"]["rotations"] == 6
    assert "0 of rotations and 1 of fused pulses" in str(report)
    assert "fused F " in str(report)


@pytest.mark.parametrize("fusing", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_round_plays_the_same_pulses_however_many_follow(fusing, tmp_path):
    def plays(program):
        schedule = program.export("schedule")
        steps = (step for step in schedule["instructions"] if step["op"] == "play")
        return [(s["start"], s["frame"], schedule["waveforms"][s["waveform"]]) for s in steps]

    code, target = qc.load_code("trit-flip"), qc.load_target("transmon-line")
    short, long = (qc.compile(code.memory(n, basis="z"), target, fusing=fusing) for n in (2, 5))
    short.save(tmp_path)
    assert plays(with_rounds(qc.load_program(tmp_path), 5)) == plays(long)
    assert sorted(pulses(short)) == sorted(pulses(long))
    assert ("fused" in kinds(long)) == fusing
