import math

import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.rotation import calibrate_rotation
from tests.helpers import PAIR, fixed, infidelity, ions

gates = qc.gates
GRID = {"granularity": 16, "min_samples": 32}
TARGETS = {
    "tunable": lambda: qc.load_target(
        PAIR, changes={"feedback_ns": 33, "every_site.readout_ns": 401}
    ),
    "fixed": lambda: fixed(2, slow=True),
    "ms": lambda: ions(2),
    "ls": lambda: ions(2, "ion-light-shift"),
}


@pytest.mark.parametrize("name", TARGETS)
def test_every_start_and_length_is_on_the_grid(name, tmp_path):
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).delay(3001, 0)
    builder.add(gates.csum(2), 0, 1).measure(0, "m").add(gates.x(2), 1, when={"m": 1}).reset(0)
    free = TARGETS[name]()
    program = qc.compile(builder.build(), qc.load_target(free, changes=GRID))
    schedule = program.export("schedule")
    for step in schedule["instructions"]:
        assert not any(step.get(key, 0) % 16 for key in ("start", "duration", "recooling"))
    for wave in schedule["waveforms"].values():
        assert (len(wave["re"]) % 16, len(wave["re"]) >= 32) == (0, True)
        assert all(wave["re"][end] or wave["im"][end] for end in (0, -1))  # it is not padded
    report = qc.verify(program, budget=False)
    assert max(gate["coherent_error"] for gate in report.data["gates"]) < 5e-4
    assert infidelity(program) < 0.15


def test_a_folder_that_is_off_the_grid_is_refused(tmp_path):
    circuit = qc.CircuitBuilder([3]).add(gates.fourier(3), 0).build()
    qc.compile(circuit, qc.load_target(PAIR)).save(tmp_path)
    with pytest.raises(qc.InputError, match="granularity of 16"):
        qc.load_program(tmp_path, target=qc.load_target(PAIR, changes=GRID))


def test_a_rotation_that_could_be_shorter_takes_the_least_length_allowed():
    """Four harmonics of 16 ns do not reach the line 270 MHz away."""
    platform = platform_of(qc.load_target("transmon-grid", changes=GRID))
    for site in range(5):
        gate = NativeOp("r", (site,), ((1, 2),), math.pi)
        assert calibrate_rotation(gate, platform.site(site), platform.grid).duration == 32
