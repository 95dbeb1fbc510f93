"""Every tone acts on every line: the pulses work all the same, and the report knows how well."""

import json
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import QUIET, ions, one_gate

gates = qc.gates
# A small ion in a stiff trap, whose short gates QuTiP can integrate in seconds.
SMALL = {"levels": 3, "upper": [False, True, True], "zeeman_mhz_per_gauss": [-1.4, -0.84, -2.52]}
SMALL |= {"transitions": [[0, 1], [0, 2]], "rabi_khz": {"01": 700, "02": 640}}
SMALL |= {"readout_error": 0, "light_shift_khz": 300}
STIFF = QUIET | {"trap_mhz": [2.1, 2.2, 0.7], "thermal_quanta": 0, "magnetic_field_gauss": 3.3}


def small(count, name="ion-chain", **changes):
    return ions(count, name, **STIFF | {"site": [SMALL] * count} | changes)


def error(program):
    return 1 - qc.verify(program, budget=False).fidelity


def qutip_error(program, quanta):
    pytest.importorskip("qutip")
    from tests.pulse.whole_beam import coherent_error

    return coherent_error(program, quanta)


@pytest.mark.parametrize(
    ("name", "d"),
    [
        ("ion-chain", 2),
        pytest.param("ion-chain", 3, marks=pytest.mark.slow),
        pytest.param("ion-light-shift", 2, marks=pytest.mark.slow),
    ],
)
def test_qutip_finds_a_csum_as_good_as_we_say(name, d):
    program = qc.compile(one_gate(gates.csum(d)), small(2, name))
    expected = qutip_error(program, 5 + 2 * (d - 2))
    assert expected < 5e-4
    assert error(program) == pytest.approx(expected, rel=0.25, abs=5e-5)


@pytest.mark.slow
def test_qutip_agrees_on_three_ions_whose_tones_are_on_two_frames():
    circuit = qc.CircuitBuilder([2] * 3).add(gates.csum(2), 0, 1).add(gates.fourier(2), 2).build()
    program = qc.compile(circuit, small(3))
    assert any(name.endswith("blue2") for name in program.schedule.frames)
    expected = qutip_error(program, 4)
    assert expected < 1e-3
    assert error(program) == pytest.approx(expected, rel=0.25, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"magnetic_field_gauss": 3.302},
        {"trap_mhz.0": 2.103},
        {"every_site.rabi_khz.02": 900},  # a light shift that the frames do not follow
        {"every_site.zeeman_mhz_per_gauss.2": -2.11},  # a sideband under the red tone
    ],
)
def test_qutip_agrees_on_pulses_that_no_longer_fit_their_device(tmp_path, changes):
    qc.compile(one_gate(gates.csum(2)), small(2)).save(tmp_path)
    program = qc.load_program(tmp_path, target=qc.load_target(small(2), changes=changes))
    expected = qutip_error(program, 6)
    assert expected > 2e-3
    assert error(program) == pytest.approx(expected, rel=0.05)


def test_qutip_agrees_on_a_rotation_that_meets_a_sideband():
    """Line 0-2 lies one trap frequency below line 0-1, which no longer pulse can mend."""
    target = small(1, magnetic_field_gauss=2.1 / 1.68)
    with pytest.warns(qc.Notice, match="drives a sideband of the line 0-2 of ion 0"):
        program = qc.compile(one_gate(gates.rotation(3, (0, 1), 3.0)), target, optimisation=0)
    expected = qutip_error(program, 3)
    assert expected > 1e-3
    assert error(program) == pytest.approx(expected, rel=0.05)


def test_tones_that_ignore_their_light_shifts_ruin_the_gate(tmp_path):
    program = qc.compile(one_gate(gates.csum(2)), ions(2, **QUIET))
    program.save(tmp_path)
    schedule = program.export("schedule")
    (entry,) = (entry for entry in schedule["gates"] if entry["gate"]["op"] == "ms")
    names = [name for _, name in entry["segments"][0]]
    for pair in (names[:2], names[2:]):
        waves = [program.schedule.waveforms[name] for name in pair]
        theta = np.unwrap(np.angle(-waves[0] * waves[1])) / 2
        for name, wave in zip(pair, waves * np.exp(-1j * theta), strict=True):
            schedule["waveforms"][name] = {"re": wave.real.tolist(), "im": wave.imag.tolist()}
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="edited"):
        assert error(qc.load_program(tmp_path)) > 0.2 > 1e-3 > error(program)


def test_a_gate_hardly_depends_on_the_phase_of_its_beat(tmp_path):
    """circuit.qasm has no start times, so it cannot set that phase."""
    program = qc.compile(one_gate(gates.csum(3)), ions(2, **QUIET))
    program.save(tmp_path)
    schedule = program.export("schedule")
    for name, frame in schedule["frames"].items():
        if sign := {"blue": 1, "red": -1}.get(frame["port"]):
            shift = {"op": "shift_phase", "frame": name, "start": 0, "angle": 0.9 * sign}
            schedule["instructions"].insert(0, shift)
    (tmp_path / "schedule.json").write_text(json.dumps(schedule))
    with pytest.warns(qc.Notice, match="edited"):
        assert error(qc.load_program(tmp_path)) < 5e-4


def test_the_compiler_moves_off_a_line_whose_tone_sits_on_another():
    """At this field the blue tone of line 0-1 is on line 5-6, and that of 0-2 on 3-5."""
    target = ions(2, magnetic_field_gauss=5.367, **QUIET)
    program = qc.compile(one_gate(gates.csum(3)), target)
    assert {op.levels[0] for op in program.native.ops if op.kind == "ms"}.isdisjoint([(0, 1)])
    assert error(program) < 1e-3


@pytest.mark.slow
def test_a_collision_that_cannot_be_avoided_is_named_and_counted():
    target = ions(2, magnetic_field_gauss=5.367, **QUIET)
    with pytest.warns(qc.Notice, match=r"a collision .* a sideband of the line \d-\d of ion"):
        program = qc.compile(one_gate(gates.csum(5)), target)
    assert 5e-3 < error(program) < 2e-2


def test_target_shows_the_collisions(cli, tmp_path):
    fields = ions(2, magnetic_field_gauss=5.367)
    qc.compile(one_gate(gates.x(2)), fields, until="native").save(tmp_path / "out")
    rows = json.loads(cli("target", tmp_path / "out" / "target.toml", "--json")[1])["tones"]
    (row,) = (row for row in rows if (row["transition"], row["tone"]) == ([0, 2], "blue"))
    assert row["detuning_khz"] < 20
    assert {3, 5} <= set(row["colliding_levels"])
    assert "against every line and sideband" in cli("target", "ion-chain")[1]
    built_in = json.loads(cli("target", "ion-chain", "--json")[1])["tones"]
    assert len(built_in) == 3 * 9
    assert not any(row["colliding_levels"] for row in built_in)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
def test_on_random_targets_a_csum_is_right_or_a_notice_says_why(seed):
    field, radial, scale = np.random.default_rng(seed).uniform([3, 2, 2 / 7], [7, 3.5, 1])
    site = qc.load_target("ion-chain").fields()["site"][0]
    site["rabi_khz"] = {line: scale * khz for line, khz in site["rabi_khz"].items()}
    changes = {"magnetic_field_gauss": field, "trap_mhz": [radial, 3.6, 0.3], "site": [site] * 2}
    with warnings.catch_warnings(record=True, action="always") as seen:
        program = qc.compile(one_gate(gates.csum(3)), ions(2, **QUIET | changes))
    assert error(program) < 1e-3 or "collision" in str(seen[0].message)


@pytest.mark.parametrize("name", ["ion-chain", "ion-light-shift"])
def test_the_built_in_rabi_frequencies_follow_the_clebsch_gordan_factors(name):
    """Each is <1/2 m; 2 q | 5/2 m + q> times a factor of the beam's geometry for that |q|."""
    site, geometry = qc.load_target(name).sites[0], {}
    m = [
        k / (1.68 if up else 2.8024)
        for k, up in zip(site.zeeman_mhz_per_gauss, site.upper, strict=True)
    ]
    for line, khz in site.rabi_khz.items():
        s, d = (m[level] for level in sorted(map(int, line), key=site.upper.__getitem__))
        geometry.setdefault(round(abs(d - s)), []).append(khz / np.sqrt((2.5 + 2 * s * d) / 5))
    assert all(np.ptp(factors) < 0.005 * factors[0] for factors in geometry.values())


def test_only_the_error_about_power_speaks_of_power():
    circuit = one_gate(gates.cz(3))
    with pytest.raises(qc.InputError, match=r"more power .* half of rabi_khz\.01"):
        qc.compile(circuit, ions(2, max_entangler_us=60))
    with pytest.raises(qc.InputError, match="closes all the modes") as caught:
        qc.compile(circuit, ions(2, max_entangler_us=1))
    assert "rabi_khz" not in str(caught.value)
