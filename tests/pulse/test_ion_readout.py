"""Light reaches the whole chain, and a detection has two outcomes."""

import itertools
import json
from contextlib import nullcontext

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import QUIET, haar, ions, native, overlap, random_circuit, run_native

gates = qc.gates
LOWER = [0, 5]
PERFECT = {"every_site.readout_error": 0, "every_site.reset_error": 0}


def quiet(count, **changes):
    return qc.load_target(ions(count, **QUIET), changes=PERFECT | changes)


def lit(program, rng):
    """With a random phase on each lower level of each other ion at every readout and reset."""
    sites, ops = {wire["start"]["site"] for wire in program["wires"]}, []
    for op in program["ops"]:
        if op["op"] in ("measure", "reset"):
            ops += [
                {"op": "phase", "sites": [site], "level": level, "angle": rng.uniform(0, 2 * np.pi)}
                for site, level in itertools.product(sites - set(op["sites"]), LOWER)
            ]
        ops.append(op)
    return program | {"ops": ops}


def on_few_levels(program):
    """The same program without the levels that no pulse reaches, which keeps the state small."""
    used = {wire["start"]["site"]: set(wire["start"]["levels"]) for wire in program["wires"]}
    for op in (op for op in program["ops"] if op["op"] == "r"):
        used[op["sites"][0]].update(op["levels"])
    names = {site: sorted(levels) for site, levels in used.items()}

    def renamed(entry, sites):
        own = [names[site] for site in sites]
        if "level" in entry:
            return entry["level"] in own[0] and entry | {"level": own[0].index(entry["level"])}
        if "values" in entry:
            return entry | {"values": [entry["values"][level] for level in own[0]]}
        if entry.get("op") == "ms":
            pairs = zip(own, entry["levels"], strict=True)
            return entry | {"levels": [list(map(name.index, line)) for name, line in pairs]}
        return entry | {"levels": list(map(own[0].index, entry.get("levels", ())))}

    wires = [
        wire | {end: renamed(wire[end], [wire[end]["site"]]) for end in ("start", "end")}
        for wire in program["wires"]
    ]
    return {"wires": wires, "ops": [r for op in program["ops"] if (r := renamed(op, op["sites"]))]}


ERRORS = [f"X^{x}Z^{z}@{wire}" for wire in range(5) for x in range(3) for z in range(3) if x or z]


@pytest.mark.parametrize(
    "errors", [ERRORS[::13], pytest.param(ERRORS, marks=pytest.mark.slow)], ids=["some", "all 40"]
)
def test_the_five_qutrit_cycle_corrects_its_errors_under_the_light(errors):
    """With two ancillas, which are reset, so that the state stays small."""
    code, rng = qc.load_code("five-qutrit"), np.random.default_rng(0)
    state = haar(3, 0)[:, :1]
    for error in errors:
        program = native(code.cycle(inject=error, ancillas=2), "ion-chain")
        assert any(op["op"] == "reset" for op in program["ops"])
        found, records = run_native(on_few_levels(lit(program, rng)), state, wires=1)
        assert any(records.values())
        assert overlap(found, state) == pytest.approx(1), error


def test_without_hiding_the_same_light_spoils_it():
    target = qc.load_target("ion-chain", changes={"addressed_readout": True})
    program, state = native(qc.load_code("trit-flip").cycle(), target), haar(3, 0)[:, :1]
    assert overlap(run_native(program, state, wires=1)[0], state) == pytest.approx(1)
    found, _ = run_native(on_few_levels(lit(program, np.random.default_rng(0))), state, wires=1)
    assert overlap(found, state) < 0.99


@pytest.mark.parametrize("seed", range(6))
def test_whatever_matters_is_in_upper_levels_whenever_there_is_light(seed, tmp_path):
    rng = np.random.default_rng(seed)
    circuit = random_circuit([[3, 3, 2], [2, 4, 5]][seed % 2], 40, rng, measure=True, ancillas=[2])
    compiled = qc.compile(circuit, ions(3), until="native", optimisation=1 - seed % 2)
    program = compiled.export("native")
    full = {site: set(levels) for site, levels in compiled.native.levels.items()}
    lights = 0
    for index, op in enumerate(program["ops"]):
        site = op["sites"][0]
        if op["op"] == "r" and len(full[site] & set(op["levels"])) == 1:
            assert op["theta"] == np.pi
            full[site] ^= set(op["levels"])
        for other in full.keys() - {site} if op["op"] in ("measure", "reset") else ():
            own = [o["op"] for o in program["ops"] if other in o["sites"] and o["op"] != "barrier"]
            done = sum(other in o["sites"] and o["op"] != "barrier" for o in program["ops"][:index])
            is_dead = own[done : done + 1] == ["reset"] or own[done - 1 : done] == ["measure"]
            assert is_dead or full[other].isdisjoint(LOWER)
            lights += not is_dead
        if op["op"] == "reset":
            full[site] = set(compiled.native.levels[site])
    assert lights
    compiled.save(tmp_path)
    again = qc.load_program(tmp_path)
    assert again.export("native") == program
    assert again.native.circuit_ops == compiled.native.circuit_ops


def prepared(d, value, count=1):
    builder = qc.CircuitBuilder([d] * count, ancillas=range(count))
    for wire in range(count):
        builder.add(gates.x(d, value), wire).measure(wire, f"m{wire}")
    return builder.build()


@pytest.mark.parametrize("d", [2, 3, *(pytest.param(d, marks=pytest.mark.slow) for d in (5, 7))])
def test_a_readout_is_d_minus_one_detections_that_tell_every_value(d):
    for value in {0, 1, d - 2, d - 1}:
        program = qc.compile(prepared(d, value, 2), quiet(2), optimisation=0)
        steps = program.export("schedule")["instructions"]
        detections = [s for s in steps if s["op"] == "acquire" and s["key"] == "m1"]
        assert sorted([*(s["bright"] for s in detections), detections[-1]["dark"]]) == [*range(d)]
        for play in (s for s in steps if s["op"] == "play"):
            assert not any(s["start"] <= play["start"] < s["start"] + 1000 for s in detections)
        assert qc.verify(program, budget=False).fidelity > 0.998


def test_each_detection_adds_its_error():
    e, found = 0.1, []
    for value in range(3):
        target = quiet(1, **{"every_site.readout_error": e})
        found.append(qc.verify(qc.compile(prepared(3, value), target, optimisation=0)).fidelity)
    assert found == pytest.approx([1 - e, (1 - e) ** 2, (1 - e) ** 2], abs=1e-4)


def test_two_values_in_lower_levels_need_an_upper_one_to_spare():
    target = quiet(1, **{"every_site.readout_transitions": []})
    with pytest.warns(qc.Notice, match="cannot tell its 7 values apart"):
        programs = [qc.compile(prepared(7, value), target, optimisation=0) for value in range(7)]
    assert sorted(round(qc.verify(p, budget=False).fidelity) for p in programs) == [0] + [1] * 6


def bystander(d):
    """A wire in a superposition, while another is read."""
    builder = qc.CircuitBuilder([d, 2], ancillas=[0, 1]).add(gates.fourier(d), 0).barrier(0, 1)
    return builder.measure(1, "m").barrier(0, 1).build()


@pytest.mark.parametrize("engine", ["exact", "trajectories"])
def test_a_hidden_qubit_decays_from_both_its_levels(engine):
    """Half of what decays from the hiding level comes back, with no phase."""
    target = quiet(2, upper_lifetime_s=0.005)
    program = qc.compile(bystander(2), target)
    left = np.exp(-program.duration_ns / 5e6)
    fidelity = qc.verify(program, engine=engine, budget=False).fidelity
    assert left - 0.02 < fidelity < left + (1 - left) / 2


def test_a_wire_that_cannot_be_hidden_compiles_and_shows_its_loss():
    with pytest.warns(
        qc.Notice, match="cannot be hidden .* works in 6 levels, and has only 5 upper"
    ):
        program = qc.compile(bystander(6), quiet(2))
    report = qc.verify(program)
    lower = len(set(LOWER) & set(program.native.levels[program.native.wires[0].end.site]))
    assert report.fidelity == pytest.approx(((6 - lower) ** 2 + lower**2 / 2) / 36, abs=2e-3)
    assert report.data["budget"]["causes"][0]["cause"] in ("readout light", "leakage")
    spared = qc.compile(bystander(6), quiet(2, addressed_readout=True))
    assert qc.verify(spared, budget=False).fidelity > 0.999


def test_wires_that_are_read_together_need_no_room_to_hide():
    site = {"levels": 2, "upper": [False, True], "zeeman_mhz_per_gauss": [0, 1]}
    site |= {"rabi_khz": {"01": 700}, "readout_error": 0}
    builder = qc.CircuitBuilder([2, 2], ancillas=[0, 1]).add(gates.x(2), 1)
    program = qc.compile(builder.measure(0, "a").measure(1, "b").build(), ions(2, site=[site] * 2))
    assert qc.verify(program, budget=False).fidelity > 0.999


def test_pulses_for_addressed_light_fail_where_it_is_shared(tmp_path):
    qc.compile(bystander(3), quiet(2, addressed_readout=True)).save(tmp_path)
    assert qc.verify(qc.load_program(tmp_path)).fidelity > 0.999
    shared = qc.verify(qc.load_program(tmp_path, target=quiet(2)))
    assert shared.fidelity == pytest.approx(4.5 / 9, abs=1e-3)


@pytest.mark.parametrize("engine", ["exact", "frames"])
def test_a_wire_that_is_used_after_its_readout_is_set_to_its_record(engine):
    builder = qc.CircuitBuilder([3, 3], ancillas=[0, 1]).add(gates.fourier(3), 0).measure(0, "a")
    program = qc.compile(
        builder.add(gates.x(3), 0).measure(0, "b").measure(1, "c").build(), quiet(2)
    )
    assert program.counts["resets"] == 1
    with pytest.warns(qc.Notice, match="upper bound") if engine == "frames" else nullcontext():
        assert qc.verify(program, engine=engine, budget=False).fidelity > 0.998


def test_a_readout_under_a_condition_spares_its_wire_otherwise():
    builder = qc.CircuitBuilder([2, 3], ancillas=[0, 1]).add(gates.fourier(2), 0).measure(0, "a")
    builder.add(gates.fourier(3), 1).measure(1, "b", when={"a": 1})
    builder.add(gates.fourier(3).inverse(), 1).measure(1, "c")
    assert qc.verify(qc.compile(builder.build(), quiet(2)), budget=False).fidelity > 0.998


def test_an_entangler_on_a_hot_chain_is_not_trusted(tmp_path):
    builder = qc.CircuitBuilder([2] * 3).measure(2, "m").barrier(0, 1, 2).add(gates.cz(2), 0, 1)
    program = qc.compile(builder.build(), quiet(3, recooling_us=100))
    (detection,) = (s for s in program.export("schedule")["instructions"] if "bright" in s)
    assert detection["recooling"] == 200
    program.save(tmp_path)
    with pytest.raises(qc.InputError, match="follows 100 us of recooling"):
        qc.load_program(tmp_path, target=quiet(3))
    schedule = program.export("schedule")
    next(step for step in schedule["instructions"] if "bright" in step)["duration"] += 190
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="edited"), pytest.warns(qc.Notice, match="is recooled"):
        qc.verify(qc.load_program(tmp_path), budget=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bright": 3}, "must each be one of 0..2"),
        ({"dark": -1}, "its dark"),
        ({"recooling": "long"}, "its recooling"),
        ({"sites": [1]}, "written twice"),
    ],
)
def test_a_bad_detection_is_refused(tmp_path, change, cause):
    program = qc.compile(prepared(3, 0, 2), quiet(2))
    program.save(tmp_path)
    schedule = program.export("schedule")
    site = program.native.wires[1].end.site
    next(s for s in schedule["instructions"] if "dark" in s and s["sites"] == [1 - site]).update(
        change | ({"sites": [site]} if "sites" in change else {})
    )
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.raises(qc.InputError, match=f"schedule.json: instruction .*{cause}"):
        qc.load_program(tmp_path)


def test_a_folder_whose_wire_is_not_brought_back_is_refused(tmp_path):
    program = qc.compile(bystander(3), quiet(2), until="native")
    program.save(tmp_path)
    document = program.export("native")
    next(op for op in reversed(document["ops"]) if op["op"] == "r")["phi"] = 0
    (tmp_path / "native.json").write_text(json.dumps(document))
    with pytest.raises(qc.InputError, match="no longer matches"):
        qc.load_program(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ion-chain", "ion-light-shift"])
def test_the_twirl_agrees_with_the_exact_engine_through_readouts_and_resets(name):
    program = qc.compile(qc.load_code("bit-flip").cycle(2, ancillas=1), ions(4, name))
    exact, frames = (qc.verify(program, engine=e, budget=False) for e in ("exact", "frames"))
    assert 1 - frames.fidelity == pytest.approx(1 - exact.fidelity, rel=0.1)


def test_the_twirl_takes_the_signs_that_a_readout_leaves_for_no_error():
    """Hiding an ancilla and reading it turns it by 2 pi, which no frame follows."""
    builder = qc.CircuitBuilder([2] * 3, ancillas=[1, 2])
    for ancillas, keys in (((1, 2), "ab"), ((2,), "c")):
        for wire in ancillas:
            builder.add(gates.fourier(2), wire).add(gates.cz(2), 0, wire).barrier(0, wire)
            builder.add(gates.cz(2), 0, wire).add(gates.fourier(2), wire)
        for wire, key in zip(ancillas, keys, strict=True):
            builder.measure(wire, key).reset(wire)
    program = qc.compile(builder.build(), quiet(3))
    assert qc.verify(program, engine="frames", budget=False).fidelity > 0.998
