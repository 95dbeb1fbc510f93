import itertools
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.formats.exports import standard_files
from qudit_compiler.pulse.instructions import emit
from tests.formats.exports.programs import TARGETS, branching, entangling, feed_forward, fused

pytest.importorskip("openpulse")
from tests.formats.exports.player import Player, parse

CASES = [(entangling, target) for target in TARGETS] + [(feed_forward, t) for t in TARGETS[:2]]
CASES += [(fused, TARGETS[0])]


def text_of(program, name, spelling="reference"):
    return standard_files(program, spelling)[name].decode()


def expected_events(schedule, level):
    """From schedule.json: what plays on which frame, when and with which phase."""
    events, phases, records = [], dict.fromkeys(schedule["frames"], 0.0), {}
    outcomes = []
    for step in schedule["instructions"]:
        if any(records[key] != value for key, value in step.get("when", {}).items()):
            continue
        frame, time = step.get("frame"), step["start"] * schedule["dt_ns"]
        if step["op"] == "shift_phase":
            phases[frame] += step["angle"]
        elif step["op"] == "play":
            wave = schedule["waveforms"][step["waveform"]]
            samples = (np.array(wave["re"]) + 1j * np.array(wave["im"])).tolist()
            events.append(("play", frame, time, phases[frame], samples))
        else:
            name = "capture" if step["op"] == "acquire" else "reset_site"
            length = step["duration"] * schedule["dt_ns"]
            events.append((name, f"q{step['sites'][0]}_readout", time, 0.0, length))
            if cooling := step.get("recooling", 0) * schedule["dt_ns"]:
                events.append(("cool", events[-1][1], time + length, 0.0, cooling))
            records |= {step["key"]: step["values"][level]} if "values" in step else {}
            if "bright" in step:
                outcomes.append(step["bright"])
            if "dark" in step:
                records[step["key"]] = [*outcomes, step["dark"]][level]
    return events, records


def captures(schedule, level):
    """What the captures return: that level, or bright from that detection on."""
    return [int(index >= level) for index in range(2)] if "readouts" in schedule else level


def assert_same(found, expected, *, times=True):
    found, expected = (sorted(events, key=lambda e: e[1:3]) for events in (found, expected))
    for ours, theirs in zip(found, expected, strict=True):
        assert (*ours[:2], ours[4]) == (*theirs[:2], theirs[4])
        assert abs(np.exp(1j * ours[3]) - np.exp(1j * theirs[3])) < 1e-8
        assert not times or ours[2] == theirs[2]


@pytest.mark.parametrize(
    ("make", "target"), [*CASES, pytest.param(branching, "ion-chain", marks=pytest.mark.slow)]
)
def test_the_flat_file_plays_the_schedule_in_every_branch(make, target):
    schedule = make(target).export("schedule")
    tree = parse(text_of(make(target), "pulses.qasm"))
    for level in range(3):
        player = Player(tree, captures(schedule, level), schedule["dt_ns"])
        events, records = expected_events(schedule, level)
        assert_same(player.events, events)
        assert [player.names["m_c_0_2"] for _ in records] == list(records.values())
        ends = {frame["time"] for frame in player.frames.values()}
        assert ends == {schedule["duration"] * schedule["dt_ns"]}
    for name, frame in schedule["frames"].items():
        assert player.frames[name]["hertz"] == pytest.approx(frame["frequency_ghz"] * 1e9, abs=1e-3)
        assert player.frames[name]["port"] == "_".join(map(str, [frame["port"], *frame["sites"]]))


@pytest.mark.parametrize(("make", "target"), CASES)
def test_the_defcals_play_the_schedule_without_its_times_and_trims(make, target):
    program = make(target)
    made = program.schedule
    untrimmed = emit(replace(made.timetable, trims=[]), made.dt_ns, made.frames.values())
    schedule = replace(program, schedule=untrimmed).export("schedule")
    tree = parse(text_of(program, "circuit.qasm"))
    for level in range(3):
        player = Player(tree, captures(schedule, level), schedule["dt_ns"])
        events = expected_events(schedule, level)[0]
        assert_same(player.events, events, times=False)
        # On one site, pulses overlap only if they start together, as in the schedule.
        for site in program.native.levels:
            own = [e for e in player.events if e[1].startswith(f"q{site}_")]
            spans = {
                (time, time + (len(what) * schedule["dt_ns"] if name == "play" else what))
                for name, _, time, _, what in own
            }
            assert all(a[1] <= b[0] for a, b in itertools.pairwise(sorted(spans)))


@pytest.mark.parametrize("target", TARGETS)
def test_without_pulses_the_calls_are_the_native_program(target):
    builder = qc.CircuitBuilder([3, 3]).add(qc.gates.csum(3), 0, 1).add(qc.gates.x(3), 0)
    builder.measure(0, "m").add(qc.gates.fourier(3), 1, when={"m": 1}).reset(0)
    program = qc.compile(builder.build(), qc.load_target(target), until="native")
    assert list(standard_files(program, "reference")) == ["circuit.qasm"]
    ops = program.export("native")["ops"]
    level = next(op for op in ops if op["op"] == "measure")["values"].index(1)
    calls = Player(parse(text_of(program, "circuit.qasm")), level).calls
    for (name, arguments, sites), op in zip(calls, ops, strict=True):
        kind, *levels = name.split("_")
        assert (kind, sites) == (op["op"], op["sites"])
        angles = [op[key] for key in ("theta", "phi", "angle", "angles") if key in op]
        assert np.allclose(arguments, np.ravel(angles), atol=1e-9)
        if kind != "cphase":
            assert list(map(int, levels)) == list(np.ravel(op.get("levels", op.get("level", []))))


def respelt(program, name):
    """The specification's spelling, with its ports and arrays as the reference parser has them."""
    text = text_of(program, name, "specification")
    assert "extern port " in text
    assert "waveform w0 = [" in text
    return re.sub(r"(waveform \w+ = )\[(.*)\]", r"\1{\2}", text.replace("extern port", "port"))


def test_a_conditional_gate_waits_for_its_record():
    program = feed_forward(TARGETS[0])
    schedule, (source, _) = program.export("schedule"), program.native.wires
    for level in range(3):
        tree = parse(text_of(program, "circuit.qasm"))
        events = Player(tree, captures(schedule, level), schedule["dt_ns"]).events
        arrival = max(e[2] + e[4] for e in events if e[0] == "capture") + program.target.feedback_ns
        last = max(i for i, event in enumerate(events) if event[0] == "capture")
        later = [e[2] for e in events[last:] if not e[1].startswith(f"q{source.start.site}_")]
        assert min(later) >= arrival
    untimed = replace(program, schedule=None)
    assert re.search(r"barrier \$\d+, \$\d+;\ndelay.*\nif", text_of(untimed, "circuit.qasm"))


def test_final_measurements_are_the_control_system_s_in_the_specification_s_spelling():
    builder = qc.CircuitBuilder([2, 2]).add(qc.gates.fourier(2), 0).measure(0, "a")
    builder.add(qc.gates.fourier(2), 1).delay(70, 1).add(qc.gates.x(2), 1).measure(1, "b")
    program = qc.compile(builder.build(), qc.load_target(TARGETS[0]))
    schedule, text = program.export("schedule"), respelt(program, "pulses.qasm")
    player = Player(parse(re.sub(".* = measure .*", "", text)), dt=schedule["dt_ns"])
    assert_same(player.events, [e for e in expected_events(schedule, 0)[0] if e[0] == "play"])
    for step in (step for step in schedule["instructions"] if step["op"] == "acquire"):
        (site,), name = step["sites"], "level_" * step["values"][0] + f"m_{step['key']}"
        assert player.frames[f"q{site}_01"]["time"] == step["start"] * schedule["dt_ns"]
        assert f"barrier q{site}_01, ${site};" in text
        assert f"\nbit {name};" in text
        assert f"\n{name} = measure ${site};" in text
    assert not re.search(r"\b(int|array|if|capture)\b", re.sub("//.*", "", text))
    assert "level_m_" in text
    qutrit = qc.CircuitBuilder([3]).add(qc.gates.fourier(3), 0).measure(0, "a").build()
    with pytest.warns(qc.Notice, match="gives a bit"):
        standard_files(qc.compile(qutrit, qc.load_target(TARGETS[0])), "specification")


@pytest.mark.parametrize("name", ["circuit.qasm", "pulses.qasm"])
def test_the_lab_s_port_names_may_be_those_of_anything_else(name):
    program = feed_forward(TARGETS[0])
    plain = Player(parse(text_of(program, name)), 1, 0.5)
    ours = sorted({frame["port"] for frame in plain.frames.values()})
    names = dict(zip(ours, [next(iter(plain.frames)), "w0", "level", "theta"], strict=False))
    target = qc.load_target(program.target, changes={"port_names": names})
    renamed = Player(parse(text_of(replace(program, target=target), name)), 1, 0.5)
    assert [e[2:] for e in renamed.events] == [e[2:] for e in plain.events]
    ports = ([frame["port"] for frame in player.frames.values()] for player in (plain, renamed))
    assert [names[port] for port in next(ports)] == next(ports)


@pytest.mark.parametrize("name", ["circuit.qasm", "pulses.qasm"])
def test_otherwise_the_spellings_differ_only_in_ports_and_arrays(name):
    program = feed_forward(TARGETS[0])
    assert respelt(program, name) == text_of(program, name)
    with pytest.raises(qc.InputError, match="unknown spelling"):
        standard_files(program, "other")


@pytest.mark.parametrize("target", TARGETS[:2])
def test_braket_reads_the_same_times_samples_and_phases(target):
    braket = pytest.importorskip("braket.pulse")
    from braket.pulse.ast.approximation_parser import _ApproximationParser

    schedule = entangling(target).export("schedule")
    dt = schedule["dt_ns"] * 1e-9
    tree = parse(text_of(entangling(target), "pulses.qasm"))
    frames = {
        name: braket.Frame(name, braket.Port(frame["port"], dt), frame["hertz"])
        for name, frame in Player(tree).frames.items()
    }
    (cal,) = (statement for statement in tree.statements if hasattr(statement, "body"))
    tree.statements = cal.body
    read = _ApproximationParser(SimpleNamespace(to_ast=lambda **_: tree), frames)
    expected = {name: {} for name in frames}
    for _, frame, time, phase, samples in expected_events(schedule, 0)[0]:
        first = round(time / schedule["dt_ns"])
        expected[frame] |= {first + i: s * np.exp(1j * phase) for i, s in enumerate(samples) if s}
    for name, wanted in expected.items():
        found = {
            round(sample.time / dt): sample.value * np.exp(1j * phase.value)
            for sample, phase in zip(read.amplitudes[name], read.phases[name], strict=True)
            if sample.value
        }
        assert found == pytest.approx(wanted, abs=1e-9)


def waiting_and_reading():
    builder = qc.CircuitBuilder([2, 2]).measure(0, "a").measure(1, "b", when={"a": 1})
    builder.add(qc.gates.x(2), 0, when={"a": 1, "b": 1}).delay(40.2, 0, 1)
    return qc.compile(builder.build(), qc.load_target(TARGETS[0]))


def test_a_delay_and_a_measurement_under_a_condition_reach_both_files():
    program = waiting_and_reading()
    circuit, pulses = (text_of(program, name) for name in ("circuit.qasm", "pulses.qasm"))
    for text, level in itertools.product((circuit, pulses), (0, 1)):
        player = Player(parse(text), level, 0.5)
        assert sum(event[0] == "capture" for event in player.events) == 1 + level
        assert player.names["m_a"] == player.names["m_b"] == level
    assert "delay[40.2ns] $" in circuit
    assert circuit.index("int m_b = 0;") < circuit.index("if (m_a == 1)")
    assert_same(
        Player(parse(pulses), 1, 0.5).events, expected_events(program.export("schedule"), 1)[0]
    )
    waits = re.findall(r"delay\[(.*)ns\] clock", pulses)
    assert sum(map(float, waits)) == program.duration_ns


@pytest.mark.qiskit
def test_they_survive_a_round_trip_or_are_refused(tmp_path):
    program = waiting_and_reading()
    (path := tmp_path / "again.qasm").write_text(program.export("qasm3"))
    for source in (path, program.export("qiskit")):
        ops = qc.load_circuit(source).ops
        assert {op.duration_ns for op in ops if op.kind == "delay"} == {40.2}
        assert [len(op.when) for op in ops if op.kind == "measure"] == [0, 1]
    for kind in ("qasm2", "ditqasm", "stim"):
        with pytest.raises(qc.InputError, match="cannot"):
            program.export(kind)
