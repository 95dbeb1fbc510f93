"""The transmons' drive crosstalk, against closed forms and against the engine 'direct'."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.pulse.registry import platform_of
from tests.helpers import PAIR, STILL, device_fields, fixed, grid, infidelity, one_gate, transmons

gates = qc.gates
KEY = "every_coupler.drive_crosstalk"


def pair(share, **changes):
    """Return two transmons whose only error is their crosstalk."""
    quiet = STILL | {"coupler.0.idle_zz_khz": 0, "coupler.0.drive_crosstalk": share}
    return qc.load_target(PAIR, changes=quiet | changes)


def pulses(count, angle, target, **options):
    """Return a program that rotates the first of two qubits so many times."""
    builder = qc.CircuitBuilder([2, 2], **options)
    for _ in range(count):
        builder.add(gates.rotation(2, (0, 1), angle), 0).barrier(0, 1)
    return qc.compile(builder.build(), target)


@pytest.mark.parametrize("engine", ["exact", "direct"])
@pytest.mark.parametrize("other_drive", [0.1, 0.04])
def test_a_resonant_neighbour_turns_by_the_share_of_the_angle(engine, other_drive):
    target = pair(0.1, **{"site.1.frequency_ghz": 5.4, "site.1.max_drive_ghz": other_drive})
    error = infidelity(pulses(1, 2.0, target), engine)
    assert error == pytest.approx(np.sin(0.1 * 2.0 / 2) ** 2, rel=0.05)


def test_a_neighbour_at_rest_is_excited_and_the_budget_says_so():
    target = pair(0.1, **{"site.1.frequency_ghz": 5.4})
    report = qc.verify(pulses(1, 2.0, target, ancillas=[1]))
    assert 1 - report.fidelity == pytest.approx(np.sin(0.1 * 2.0 / 2) ** 2, rel=0.05)
    assert report.data["budget"]["causes"][0]["cause"] == "crosstalk"


@pytest.mark.parametrize("engine", ["exact", "direct"])
def test_the_stark_phases_of_a_detuned_neighbour_add_up(engine):
    """A Rabi frequency W shifts the line 0-1 by W^2 (1 / D - 1 / (D + alpha)) / 2."""
    share, count = 0.2, 30
    changes = {"site.1.frequency_ghz": 4.8, "site.1.anharmonicity_ghz": -1.0}
    target = pair(share, **changes)
    program = pulses(count, 3.0, target)
    (pulse,) = program.schedule.timetable.pulses.values()
    source, other = (target.sites[site] for site in (pulse.gate.sites[0], 1 - pulse.gate.sites[0]))
    detuning = other.frequency_ghz - source.frequency_ghz
    rabi = share * source.max_drive_ghz * np.abs(pulse.plays[0].samples)
    shift = rabi**2 * (1 / detuning - 1 / (detuning + other.anharmonicity_ghz)) / 2
    phase = count * 2 * np.pi * target.dt_ns * shift.sum()
    assert infidelity(program, engine) == pytest.approx(np.sin(phase / 2) ** 2, rel=0.05)


def test_a_site_outside_the_program_costs_nothing():
    changes = {"site.1.frequency_ghz": 5.4}
    errors = [
        infidelity(qc.compile(one_gate(gates.x(2)), pair(share, **changes))) for share in (0, 0.1)
    ]
    assert errors[0] == errors[1]


def test_a_broken_coupler_has_crosstalk_and_a_broken_site_needs_no_drive():
    fields = transmons(4, **{KEY: 0.02}).fields()
    fields["site"][3] = {"levels": 3, "broken": True}
    fields["coupler"].append({"sites": [2, 0], "broken": True, "drive_crosstalk": 0.05})
    assert platform_of(qc.load_target(fields)).crosstalk(2) == pytest.approx({0: 0.05, 1: 0.02})


@pytest.mark.slow
def test_the_tones_of_a_fixed_coupling_interfere_with_their_strays():
    """The error is of second order in the share, and a stray tone alone would give fourth order."""
    programs = [qc.compile(one_gate(gates.cz(3)), fixed(2, **STILL, **{KEY: s})) for s in (0, 0.01)]
    floor, error = (infidelity(program, "direct") for program in programs)
    assert error > 3 * floor
    assert infidelity(programs[1], "exact") == pytest.approx(error, rel=0.15)


def test_an_echo_is_not_priced_as_if_its_neighbours_were_resonant():
    circuit = qc.CircuitBuilder([2, 2]).delay(4000, 0, 1).build()
    target = transmons(2, **{KEY: 0.1})
    echoed, plain = (qc.compile(circuit, target, decoupling=how) for how in ("auto", "none"))
    assert infidelity(echoed) < infidelity(plain)
    alike = transmons(2, **{KEY: 0.1, "site.0.frequency_ghz": 5.5, "site.1.frequency_ghz": 5.5})
    assert qc.compile(circuit, alike).counts["echo_rotations"] == 0


def test_scaled_noise_scales_the_share_by_the_square_root():
    assert pair(0.01).with_noise(4)["coupler"][0]["drive_crosstalk"] == pytest.approx(0.02)
    plain = qc.load_target(PAIR)
    assert "drive_crosstalk" not in str([plain.fields(), plain.with_noise(4)])


@pytest.mark.parametrize("make", [transmons, fixed])
def test_the_omissions_follow_the_key(make):
    without, given = (" ".join(platform_of(make(2, **{KEY: s})).omissions) for s in (0, 0.01))
    blanket = "Drive and flux crosstalk" if make is transmons else "Crosstalk between drive lines"
    assert (blanket in without, "drive_crosstalk" in without) == (True, False)
    assert (blanket in given, "drive_crosstalk" in given) == (False, True)


def test_a_target_with_no_pulses_says_that_it_has_no_use_for_the_key():
    fields = device_fields(grid(1, 2), 2) | {"every_site": {"rotation_ns": 20}}
    with pytest.warns(qc.Notice, match="drive_crosstalk is not simulated"):
        target = qc.load_target(fields, changes={KEY: 0.01})
    assert "drive_crosstalk" in " ".join(platform_of(target).omissions)


@pytest.mark.slow
def test_the_twirl_lets_an_entangler_echo_its_stark_phases():
    program = qc.compile(one_gate(gates.cz(3)), fixed(2, **STILL, **{KEY: 0.01}))
    report = qc.verify(program, engine="frames")
    assert 1 - report.fidelity == pytest.approx(infidelity(program, "direct"), rel=0.25)
    assert report.data["budget"]["causes"][0]["cause"] == "crosstalk"
