"""The fidelity follows the instructions of schedule.json, whatever is done to them."""

import copy
import json
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import PAIR, QUIET, ions
from tests.simulation.ideal_ions import ideal_fidelity

gates = qc.gates


def feed_forward(d):
    """One wire's state is moved to the other, by a measurement and a correction."""
    builder = qc.CircuitBuilder([d, d]).add(gates.rotation(d, (0, 1), 1.1, 0.4), 0)
    builder.add(gates.csum(d), 0, 1).add(gates.fourier(d), 0).measure(0, "m")
    for value in range(1, d):
        builder.add(gates.z(d, -value), 1, when={"m": value})
        builder.add(gates.x(d, value), 1, when={"m": value})
    return builder.reset(0).add(gates.rotation(d, (0, 1), 0.7), 0).build()


def gentle_ions(name):
    """With one lower level, and so little power that `ideal_ions` need keep only light shifts."""
    site = {"levels": 3, "upper": [False, True, True], "zeeman_mhz_per_gauss": [-1.4, -0.84, -3.4]}
    site |= {"transitions": [[0, 1], [0, 2]], "rabi_khz": {"01": 250, "02": 200}}
    site |= {"light_shift_khz": 100, "readout_error": 0}
    coarse = {"dt_ns": 2000, "bandwidth_ghz": 0.0002, "trap_mhz": [3.1, 3.2, 0.3]}
    times = {"recooling_us": 20, "readout_us": 40, "reset_us": 20}
    return ions(2, name, **QUIET | coarse | times, thermal_quanta=0, site=[site] * 2)


def mutations(schedule):
    """Each instruction deleted, and changed in each of its fields."""
    for index, step in enumerate(schedule["instructions"]):
        changes = {"deleted": None, "later": {"start": step["start"] + 3}}
        if step["op"] == "shift_phase":
            changes["angle"] = {"angle": step["angle"] + 0.5}
        if step["op"] == "play":
            changes["weaker"] = {"waveform": "weaker"}
        if "when" in step:
            changes |= {"always": {"when": {}}, "otherwise": {"when": {"m": 0}}}
            changes["early"] = {"start": max(step["start"] - 200, 0)}
        for name, change in changes.items():
            mutant = copy.deepcopy(schedule)
            mutant["instructions"][index : index + 1] = [step | change] if change else []
            if name == "weaker":
                wave = schedule["waveforms"][step["waveform"]]
                mutant["waveforms"][name] = {k: [0.8 * v for v in wave[k]] for k in wave}
            yield f"{step['op']} {index} {name}", mutant


def loaded(folder, schedule, target=None):
    (folder / "schedule.json").write_text(json.dumps(schedule))
    return qc.load_program(folder, target=target)


def fidelity(program, engine=None, **options):
    with warnings.catch_warnings(action="ignore", category=qc.Notice):
        return qc.verify(program, engine=engine, budget=False, **options).fidelity


def sample(cases, count):
    """All of them, if there is no count."""
    cases = list(cases)
    chosen = np.random.default_rng(0).permutation(len(cases))[:count]
    return [cases[index] for index in sorted(chosen)]


@pytest.mark.parametrize(
    ("d", "count"),
    [
        (2, 10),
        pytest.param(2, None, marks=pytest.mark.slow),
        pytest.param(3, 15, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*as if the target could play it")
def test_on_transmons_each_mutation_does_what_integrating_the_whole_schedule_says(
    tmp_path, d, count
):
    changes = {"every_site.readout_ns": 110, "every_site.reset_ns": 20, "feedback_ns": 10}
    program = qc.compile(feed_forward(d), qc.load_target(PAIR, changes=changes))
    program.save(tmp_path)
    before, harm = fidelity(program), []
    for name, mutant in sample(mutations(program.export("schedule")), count):
        edited = loaded(tmp_path, mutant)
        expected = fidelity(edited, "direct")
        assert 1 - fidelity(edited) == pytest.approx(1 - expected, rel=0.015, abs=1e-4), name
        harm.append(before - expected)
    assert np.mean(np.array(harm) > 0.01) > 0.25  # the two figures really move


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("ion-chain", 8),
        pytest.param("ion-chain", 60, marks=pytest.mark.slow),
        pytest.param("ion-light-shift", 12, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*as if the target could play it")
def test_on_ions_each_mutation_does_what_the_ideal_hamiltonian_says(tmp_path, name, count):
    program = qc.compile(feed_forward(2), gentle_ions(name))
    program.save(tmp_path)
    schedule, harm = program.export("schedule"), []
    assert ideal_fidelity(program, schedule) == pytest.approx(1, abs=3e-4)
    for name, mutant in sample(mutations(schedule), count):
        harm.append(1 - ideal_fidelity(program, mutant))
        assert 1 - fidelity(loaded(tmp_path, mutant)) == pytest.approx(harm[-1], abs=5e-3), name
    assert np.mean(np.array(harm) > 0.005) >= 0.25  # the two figures really move


@pytest.fixture(scope="module")
def correction(tmp_path_factory):
    folder = tmp_path_factory.mktemp("correction")
    program = qc.compile(qc.load_code("bit-flip").correct(inject="X@0"), "transmon-line")
    program.save(folder)
    return folder, program.export("schedule")


@pytest.mark.parametrize(
    "goes",
    [
        lambda step: step["op"] == "shift_phase",
        lambda step: "when" in step,
        lambda step: step["op"] == "acquire",
    ],
)
def test_the_hints_about_blocks_do_not_stand_in_for_deleted_instructions(correction, goes):
    folder, schedule = correction
    steps = [step for step in schedule["instructions"] if not goes(step)]
    program = loaded(folder, schedule | {"instructions": steps})
    assert fidelity(program, "exact") < 0.5
    assert fidelity(program, "frames", shots=5000) < 0.5


def test_an_edit_is_named_and_saved_as_it_is(correction, tmp_path):
    folder, schedule = correction
    floats = [step | {"start": float(step["start"])} for step in schedule["instructions"]]
    assert "edited" not in str(loaded(folder, schedule | {"instructions": floats}))
    program = loaded(folder, schedule | {"instructions": schedule["instructions"][1:]})
    with pytest.warns(qc.Notice, match="the schedule was edited"):
        report = qc.verify(program)
    assert report.data["schedule_edited"]
    report.save(tmp_path)
    assert "edited since it was compiled" in (tmp_path / "report.html").read_text()
    assert (
        qc.load_program(tmp_path).export("schedule")["instructions"] == schedule["instructions"][1:]
    )
    with pytest.warns(qc.Notice, match="plain noise takes no notice"):
        qc.verify(program, noise="gates:0.01")


def test_a_correction_that_comes_before_its_record_does_not_run(correction):
    folder, schedule = correction
    slower = qc.load_target("transmon-line", changes={"feedback_ns": 300})
    assert fidelity(loaded(folder, schedule)) > 0.8
    with pytest.raises(qc.InputError, match="feedback_ns takes 300 ns"):
        loaded(folder, schedule, slower)
    steps = [
        step | {"duration": step["duration"] + 200} if step["op"] == "acquire" else step
        for step in schedule["instructions"]
    ]
    with pytest.warns(qc.Notice, match=r"cannot know yet.*feedback_ns"):
        late = qc.verify(loaded(folder, schedule | {"instructions": steps}), budget=False)
    assert late.fidelity < 0.2


@pytest.mark.slow
def test_entanglers_that_overlap_on_three_transmons(tmp_path):
    circuit = qc.CircuitBuilder([2] * 3, ancillas=[1, 2]).add(gates.csum(2), 0, 1)
    circuit.add(gates.csum(2), 1, 2).add(gates.cz(2), 0, 1)
    program = qc.compile(circuit.build(), "transmon-line", optimisation=0)
    program.save(tmp_path)
    schedule = program.export("schedule")
    last = [step for step in schedule["instructions"] if step.get("frame", "")[:1] == "c"][-1]
    last["start"] -= 40
    edited = loaded(tmp_path, schedule)
    assert fidelity(edited) == pytest.approx(fidelity(edited, "direct"), abs=2e-3)
    assert fidelity(edited) < fidelity(program) - 0.01


def test_frames_counts_what_a_play_on_the_wrong_line_leaks(tmp_path):
    circuit = qc.CircuitBuilder([2]).delay(1).add(gates.x(2), 0).delay(1).build()
    program = qc.compile(circuit, qc.load_target(PAIR))
    program.save(tmp_path)
    schedule = program.export("schedule")
    (play,) = (step for step in schedule["instructions"] if step["op"] == "play")
    frame = schedule["frames"][play["frame"]]
    frequency = frame["frequency_ghz"] + program.target.sites[frame["sites"][0]].anharmonicity_ghz
    schedule["frames"]["up"] = frame | {"frequency_ghz": frequency, "levels": [1, 2]}
    wave = schedule["waveforms"][play["waveform"]]
    schedule["waveforms"]["weak"] = {k: [0.2 * v for v in wave[k]] for k in wave}
    extra = play | {"frame": "up", "waveform": "weak", "start": schedule["duration"]}
    edited = loaded(tmp_path, schedule | {"instructions": [*schedule["instructions"], extra]})
    exact = fidelity(edited, "exact")
    assert exact == pytest.approx(np.cos(0.05 * np.pi * 2**0.5) ** 4, abs=0.01)
    assert fidelity(edited, "frames") == pytest.approx(exact, abs=0.005)


def test_a_conditional_shift_that_misses_one_tone_turns_the_next_entangler(tmp_path):
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).measure(0, "m")
    builder.add(gates.fourier(2), 0).add(gates.fourier(2), 1).add(gates.s(2), 1, when={"m": 1})
    program = qc.compile(builder.add(gates.cz(2), 0, 1).build(), gentle_ions("ion-chain"))
    program.save(tmp_path)
    schedule = program.export("schedule")
    steps = [s for s in schedule["instructions"] if not ("when" in s and "blue" in s["frame"])]
    mutant = schedule | {"instructions": steps}
    expected = ideal_fidelity(program, mutant)
    assert fidelity(loaded(tmp_path, mutant)) == pytest.approx(expected, abs=1e-3)
    assert expected < 0.95


def test_a_later_start_of_everything_changes_neither_frames_nor_the_budget(correction):
    folder, schedule = correction
    later = [step | {"start": step["start"] + 100} for step in schedule["instructions"]]
    with warnings.catch_warnings(action="ignore", category=qc.Notice):
        before, after = (
            qc.verify(loaded(folder, schedule | {"instructions": steps}), engine="frames")
            for steps in (schedule["instructions"], later)
        )
    assert after.fidelity == pytest.approx(before.fidelity, abs=0.005)
    shares = [{c["cause"]: c["share"] for c in r.data["budget"]["causes"]} for r in (before, after)]
    assert shares[1] == pytest.approx(shares[0], abs=0.05)


def test_gates_that_overlap_are_not_twirled(correction):
    folder, schedule = correction
    mutant = copy.deepcopy(schedule)
    play = next(step for step in mutant["instructions"] if step.get("frame", "")[:1] == "c")
    mutant["waveforms"][play["waveform"]] = {
        k: [*v, 0] for k, v in schedule["waveforms"][play["waveform"]].items()
    }
    expected, program = fidelity(loaded(folder, schedule)), loaded(folder, mutant)
    with pytest.raises(qc.InputError, match="overlap from one Clifford block"):
        fidelity(program, "frames")
    with pytest.warns(qc.Notice, match="no budget|was edited"):
        report = qc.verify(program)
    assert report.fidelity == pytest.approx(expected, abs=1e-3)
    assert "budget" not in report.data


def test_frames_that_are_added_or_give_no_levels_change_nothing(correction):
    folder, schedule = correction
    expected, frames = fidelity(loaded(folder, schedule)), schedule["frames"]
    copies = {f"{name}_spare": frame for name, frame in frames.items()}
    bare = {
        name: {k: v for k, v in frame.items() if k != "levels"} for name, frame in frames.items()
    }
    for changed in (copies | frames, bare):
        assert fidelity(loaded(folder, schedule | {"frames": changed})) == pytest.approx(expected)


def test_an_edit_of_a_frequency_or_of_samples_is_noticed_and_stays_so(correction, tmp_path):
    folder, schedule = correction
    for change in (
        lambda s: s["frames"]["q1_01"].update(frequency_ghz=5),
        lambda s: s["waveforms"]["w0"]["re"].reverse(),
    ):
        change(mutant := copy.deepcopy(schedule))
        loaded(folder, mutant).save(tmp_path)
        assert "edited" in str(qc.load_program(tmp_path))
    typo = [schedule["instructions"][0] | {"wen": {}}, *schedule["instructions"][1:]]
    with pytest.warns(qc.Notice, match="'wen' means nothing"):
        loaded(folder, schedule | {"instructions": typo})
