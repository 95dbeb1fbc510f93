import itertools
import json
import re

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import (
    PAIR,
    device_fields,
    grid,
    haar,
    infidelity,
    ions,
    overlap,
    random_circuit,
    run_native,
    transmons,
)

gates = qc.gates


def wait(d, ns, wires=1):
    return qc.CircuitBuilder([d] * wires).delay(ns, *range(wires))


def timed(graph, d, **site):
    """A chip with no pulses to calibrate, much slow noise and a large ZZ."""
    names = [f"{j}{k}" for j, k in itertools.combinations(range(d), 2)]
    site |= {"t1_us": [400], "t2_us": dict.fromkeys(names, 50), "rotation_ns": 20}
    site |= {"t2_ramsey_us": dict.fromkeys(names, 3), "rotation_error": 5e-4}
    site |= {"readout": np.eye(d).tolist(), "readout_ns": 900, "reset_ns": 300}
    coupler = {"entangler_ns": 400, "entangler_error": 0.02, "idle_zz_khz": 80}
    return qc.load_target(device_fields(graph, d) | {"every_site": site, "every_coupler": coupler})


@pytest.mark.parametrize("us", [13, 36])
def test_an_echo_undoes_slow_noise(us):
    slow = qc.load_target(PAIR, changes={"every_site.t2_ramsey_us": {"01": 36, "12": 13, "02": 15}})
    circuit = wait(3, 1000 * us).build()
    program, calm = qc.compile(circuit, slow), qc.compile(circuit, qc.load_target(PAIR))
    assert infidelity(program) < 1.06 * infidelity(calm)
    assert infidelity(qc.compile(circuit, slow, decoupling="none")) > 1.25 * infidelity(calm)
    assert (program.duration_ns, program.counts["rotations"]) == (1000 * us, 4)
    assert calm.counts["rotations"] == 0


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_neighbours_are_staggered_so_that_zz_cancels(d, slow):
    circuit, zz = wait(d, 5000, 3).build(), "every_coupler.idle_zz_khz"
    coupled, apart = transmons(3, slow=slow, **{zz: 100}), transmons(3, slow=slow, **{zz: 0})
    echoed, floor = (infidelity(qc.compile(circuit, target)) for target in (coupled, apart))
    assert echoed - floor < 0.01 * (
        infidelity(qc.compile(circuit, coupled, decoupling="none")) - floor
    )


def test_the_whole_schedule_shows_the_same():
    target = transmons(2, **{"every_coupler.idle_zz_khz": 100})
    program = qc.compile(wait(2, 2000, 2).add(gates.csum(2), 0, 1).build(), target)
    assert program.counts["echo_rotations"] >= 3
    assert infidelity(program, "direct") == pytest.approx(infidelity(program, "exact"), rel=0.01)


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_any_dimension_takes_d_minus_one_steps_and_folds_the_last(d):
    builder = wait(d, 4000).add(gates.matrix(haar(d, 0), [d]), 0)
    echoed, plain = (
        qc.compile(builder.build(), timed(grid(1, 2), d), decoupling=how)
        for how in ("auto", "none")
    )
    assert echoed.counts["rotations"] - plain.counts["rotations"] == (d - 1) ** 2
    assert infidelity(echoed) < infidelity(plain) / 3


def test_no_echo_where_it_would_not_help():
    target = transmons(2)
    ancilla = qc.CircuitBuilder([3, 3], ancillas=[1]).delay(9000, 1).measure(1, "m")
    for builder in (wait(3, 200), wait(3, 9000).measure(0, "m"), ancilla.measure(0, "n")):
        assert qc.compile(builder.build(), target).counts["rotations"] == 0
    poor = qc.load_target(target, changes={"every_site.rotation_error": 0.02})
    counts = [
        qc.compile(wait(3, 4000).build(), each).counts["rotations"] for each in (target, poor)
    ]
    assert counts == [4, 0]


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n >= 4)) for n in range(8)]
)
def test_echoes_keep_the_meaning_and_the_timing(seed, tmp_path):
    rng, d = np.random.default_rng(seed), 2 + seed % 3
    target = timed(grid(1, 3), d, **({"angles_deg": [90]} if seed % 4 == 3 else {}))
    builder = qc.CircuitBuilder([d] * 3)
    for op in random_circuit([d] * 3, 14, rng, clifford=d > 3, measure=seed % 2).ops:
        builder._append(op)
        if rng.random() < 0.3:
            builder.delay(rng.uniform(50, 3000), *rng.permutation(3)[: rng.integers(1, 4)].tolist())
    echoed, plain = (
        qc.compile(builder.build(), target, decoupling=how, optimisation=seed % 5 // 2)
        for how in ("auto", "none")
    )
    assert echoed.counts["echo_rotations"] > 0
    assert echoed.duration_ns == plain.duration_ns
    state = haar(d**3, seed)[:, :1]
    if not seed % 2:
        ours, theirs = (run_native(each.export("native"), state)[0] for each in (echoed, plain))
        assert overlap(ours, theirs) == pytest.approx(1)
    errors = [infidelity(each, "trajectories", shots=40) for each in (echoed, plain) * (d < 4)]
    assert errors == sorted(errors)
    table, free = echoed.schedule.timetable, {}
    for op, start, length in zip(table.ops, table.starts, table.lengths, strict=True):
        assert all(start >= free.get(site, 0) for site in op.sites)
        free |= {} if op.when else dict.fromkeys(op.sites, start + length)
    echoed.save(tmp_path)
    stored = qc.load_program(tmp_path)
    assert (stored.counts, stored.schedule.edited) == (echoed.counts, False)


def test_the_self_check_covers_an_echo(tmp_path):
    qc.compile(wait(3, 9000).build(), transmons(2)).save(tmp_path)
    native = json.loads((tmp_path / "native.json").read_text())
    next(op for op in native["ops"] if op["op"] == "r")["phi"] += 0.1
    (tmp_path / "native.json").write_text(json.dumps(native))
    with pytest.raises(qc.InputError, match="no longer matches"):
        qc.load_program(tmp_path)


def test_hidden_ions_stay_hidden():
    target = qc.load_target(ions(2), changes={"every_site.slow_frequency_hz": 100})
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).delay(2e6, 0)
    builder.barrier(0, 1).measure(1, "m").delay(3e6, 1).barrier(0, 1).add(gates.fourier(3), 0)
    program = qc.compile(builder.add(gates.fourier(3), 1).build(), target)
    native, lower = program.export("native"), target.lower_levels(0)
    site, held = native["wires"][0]["start"]["site"], set(native["wires"][0]["start"]["levels"])
    assert program.counts["echo_rotations"] >= 4
    for op in itertools.takewhile(lambda op: op["op"] != "measure", native["ops"]):
        if op["op"] == "r" and op["sites"] == [site] and len(held & {*op["levels"]}) == 1:
            held ^= {*op["levels"]}
    assert not held & lower
    steps = program.schedule.instructions
    for light in (step for step in steps if step.sites):
        assert not any(s.waveform and s.start < light.end and light.start < s.end for s in steps)
    assert infidelity(program) < 0.1


def test_circuit_qasm_spaces_the_echo(tmp_path):
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).barrier(0, 1)
    builder.delay(6000, 1).barrier(0, 1).add(gates.fourier(2), 0)
    qc.compile(builder.measure(1, "m").build(), transmons(2)).save(tmp_path)
    delays = re.findall(r"^delay\[([0-9.]+)ns\]", (tmp_path / "circuit.qasm").read_text(), re.M)
    assert sorted(map(float, delays)) == pytest.approx([3000, 6000], abs=30)


def test_the_flag(cli):
    words = "compile", "trit-flip", "--rounds", 3, "--target", "transmon-line", "--json"
    runs = [cli(*words, "--decoupling", how) for how in ("auto", "none", "xy4")]
    assert [json.loads(out)["counts"]["echo_rotations"] > 0 for _, out, _ in runs[:2]] == [1, 0]
    assert (runs[2][0], "auto, none" in runs[2][2]) == (2, True)
