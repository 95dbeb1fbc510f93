"""A stored schedule runs only on a target that can play it, unless its own edits are at fault."""

import json
import shutil
from dataclasses import replace

import pytest

import qudit_compiler as qc
from qudit_compiler.formats.playability import violations
from qudit_compiler.formats.targets import target_text
from tests.helpers import PAIR, ions

MEASURED_SITE = {"levels": 2, "t1_us": [68], "t2_us": {"01": 89}, "rotation_ns": 25}
MEASURED_SITE |= {"readout": [[1, 0], [0, 1]], "readout_ns": 500, "reset_ns": 300}
MEASURED = {"format": 1, "name": "lab", "platform": "transmon", "entangler": "cphase"}
MEASURED |= {"site": [MEASURED_SITE] * 2, "coupler": [{"sites": [0, 1], "entangler_ns": 40}]}
TIMES = {"every_site.readout_ns": 500, "every_site.reset_ns": 300, "feedback_ns": 100}
TARGETS = {
    "pulses": lambda: qc.load_target(PAIR, changes=TIMES),
    "measured": lambda: qc.load_target(MEASURED, changes=TIMES),
    "ions": lambda: ions(2, readout_us=200, reset_us=50, recooling_us=100),
}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    builder = qc.CircuitBuilder([2, 2]).measure(0, "m").add(qc.gates.x(2), 1, when={"m": 1})
    circuit = builder.reset(0).add(qc.gates.fourier(2), 0).add(qc.gates.cz(2), 0, 1).build()
    root = tmp_path_factory.mktemp("compiled")

    def folder_for(kind):
        if not (root / kind).exists():
            qc.compile(circuit, TARGETS[kind]()).save(root / kind)
        return root / kind

    return folder_for


@pytest.fixture
def stored(compiled, tmp_path):
    return lambda kind: shutil.copytree(compiled(kind), tmp_path / kind)


def changed(kind, changes):
    return qc.load_target(TARGETS[kind](), changes=changes)


def edit_schedule(folder, change):
    schedule = json.loads((folder / "schedule.json").read_bytes())
    change(schedule)
    (folder / "schedule.json").write_text(json.dumps(schedule))


def first(schedule, op):
    return next(step for step in schedule["instructions"] if step["op"] == op)


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        *(
            (kind, changes, cause)
            for kind in ("pulses", "measured")
            for changes, cause in (
                ({"every_site.readout_ns": 900}, "lasts 500 ns.*readout takes 900 ns"),
                ({"every_site.reset_ns": 301}, "lasts 300 ns.*reset takes 301 ns"),
                ({"every_site.reset_ns": None}, "has no reset"),
                ({"feedback_ns": 150}, "100 ns after its readout.*feedback_ns takes 150 ns"),
            )
        ),
        ("measured", {"coupler.0.entangler_ns": 50}, "80 samples, and on the target 100"),
        ("pulses", {"granularity": 7}, "granularity of 7"),
        ("pulses", {"min_samples": 400}, "min_samples is 400"),
        ("pulses", {"bandwidth_ghz": 0.02}, "bandwidth_ghz of 0.02"),
        ("ions", {"readout_us": 300}, "lasts 200 us.*detection takes 300 us"),
        ("ions", {"reset_us": 60}, "lasts 50 us.*reset takes 60 us"),
        ("ions", {"recooling_us": 101}, "100 us of recooling.*takes 101 us"),
        ("ions", {"carrier_amplitude": 0.002}, "carrier_amplitude is 0.002"),
        ("ions", {"max_entangler_us": 10}, "max_entangler_us is 10 us"),
    ],
)
def test_a_target_that_cannot_play_the_schedule_is_refused(stored, kind, changes, cause):
    folder, target = stored(kind), changed(kind, changes)
    message = f"schedule.json.*{cause}.*compile the source for this target"
    with pytest.raises(qc.InputError, match=message):
        qc.load_program(folder, target=target)
    (folder / "target.toml").write_text(target_text(target))
    with pytest.raises(qc.InputError, match=message):
        qc.load_program(folder)
    edit_schedule(folder, lambda schedule: schedule.update(duration=schedule["duration"] + 7))
    with pytest.raises(qc.InputError, match=message):
        qc.load_program(folder)


def test_a_target_with_faster_measured_gates_plays_the_schedule(stored):
    faster = {"every_site.rotation_ns": 20, "coupler.0.entangler_ns": 30, "feedback_ns": 0}
    faster |= {"every_site.readout_ns": 100, "every_site.reset_ns": 100}
    program = qc.load_program(stored("measured"), target=changed("measured", faster))
    assert not program.schedule.edited


def test_a_folder_takes_any_target_that_compile_takes(compiled):
    target = changed("measured", {"feedback_ns": 0})
    assert qc.load_program(compiled("measured"), target=target.fields()).target == target
    with pytest.raises(qc.InputError, match="transmon-grid"):
        qc.load_program(compiled("measured"), target="transmon-gird")


def test_native_ops_need_the_target_s_reset_and_entangler(tmp_path):
    builder = qc.CircuitBuilder([2, 2]).add(qc.gates.diagonal([[0, 0], [0, 1]]), 0, 1)
    circuit = builder.measure(0, "m").reset(0).build()
    qc.compile(circuit, TARGETS["measured"](), until="native").save(tmp_path)
    for changes, cause in (
        ({"every_site.reset_ns": None}, "needs a reset on site"),
        ({"entangler": "cz"}, "that is no cz"),
    ):
        with pytest.raises(qc.InputError, match=cause):
            qc.load_program(tmp_path, target=changed("measured", changes))


def test_a_readout_cut_short_by_hand_is_refused_only_by_a_slower_target(stored):
    folder = stored("pulses")
    edit_schedule(folder, lambda schedule: first(schedule, "acquire").update(duration=200))
    for changes in ({}, {"every_site.reset_error": 0.01}, {"every_site.readout_ns": 400}):
        with pytest.warns(qc.Notice, match="acquire .* lasts 100 ns.* may be too high"):
            qc.load_program(folder, target=changed("pulses", changes) if changes else None)
    with pytest.raises(qc.InputError, match="readout takes 600 ns"):
        qc.load_program(folder, target=changed("pulses", {"every_site.readout_ns": 600}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: first(s, "reset").update(duration=2), "reset takes 300 ns"),
        (lambda s: first(s, "reset").update(start=first(s, "acquire")["start"] + 2), "before the"),
        (lambda s: s["waveforms"]["w0"]["re"].__setitem__(3, -0.9), "bandwidth_ghz"),
    ],
)
def test_a_flattering_edit_gets_a_notice_also_beside_an_edited_target(stored, change, cause):
    folder = stored("pulses")
    edit_schedule(folder, change)
    noisier = changed("pulses", {"every_site.reset_error": 0.01})
    (folder / "target.toml").write_text(target_text(noisier))
    with pytest.warns(qc.Notice, match=cause):
        assert qc.load_program(folder).schedule.edited


@pytest.mark.parametrize(
    ("conditions", "excess"),
    [
        ([{}, {}], 0),
        ([{}, {}, {}], 0.35),
        ([{"m": 0}, {"m": 1}, {}], 0),
        ([{"m": 0}, {"m": 1}, {"m": 1, "n": 0}, {}], 0.35),
    ],
)
def test_all_plays_that_can_sound_together_count_towards_full_scale(compiled, conditions, excess):
    program = qc.load_program(compiled("pulses"))
    schedule = program.schedule
    play = next(step for step in schedule.instructions if step.waveform)
    samples = schedule.waveforms[play.waveform]
    edited = replace(
        schedule,
        instructions=tuple(play._replace(when=tuple(when.items())) for when in conditions),
        waveforms={play.waveform: 0.45 * samples / abs(samples).max()},
    )
    found = [
        each.excess for each in violations(edited, program.target) if each.rule == "full scale"
    ]
    assert found == pytest.approx([excess] if excess else [])
