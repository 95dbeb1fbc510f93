"""This compares our pulse solver with qiskit-dynamics. It needs the extra `dynamics`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from qudit_compiler.pulse import dynamics, solver
from qudit_compiler.simulation.device import DeviceRun
from qudit_compiler.simulation.scoring.gates import fidelity_and_leakage, gate_space

# Vectorised and sparse unless they say otherwise. Dense and unvectorised ones are slower still.
SETTINGS: dict[str, dict[str, Any]] = {
    "RK4, 16 steps a sample, rotating frame": {"method": "RK4", "max_dt": 0.5 / 16},
    "DOP853, rotating frame": {"method": "DOP853", "rtol": 1e-6, "atol": 1e-7},
    "DOP853, no frame": {"method": "DOP853", "rtol": 1e-6, "atol": 1e-7, "rotating_frame": None},
    "one exponential a sample, dense": {
        "method": "scipy_expm",
        "max_dt": 0.5,
        "rotating_frame": None,
        "array_library": "numpy",
    },
}


def rows() -> Iterator[tuple[object, ...]]:
    circuit = qc.CircuitBuilder([3, 3]).add(qc.gates.cz(3), 0, 1).build()
    program = qc.compile(circuit, qc.load_target("transmon-line"))
    assert program.schedule
    ((gate, pulse),) = program.schedule.timetable.pulses.items()

    def run(solve: solver.Solver) -> tuple[float, float]:
        integrator = DeviceRun.of(program, solve).integrator
        channels, seconds = timed(lambda: integrator.gate_channels(pulse))
        space = gate_space(gate, integrator.system)
        return fidelity_and_leakage(gate.sites, channels, *space)[0], seconds

    dynamics.require()
    converged, _ = run(partial(solver.solve, splits=pulse.duration))
    fidelity, ours = run(partial(solver.solve))  # as itself, it would go through the disk cache
    yield "ours", abs(fidelity - converged), ours, 1
    fidelity, seconds = run(
        lambda drive, *rest: solver.solve(replace(drive, labels=0 * drive.labels), *rest)
    )
    yield "ours, with no symmetry blocks", abs(fidelity - converged), seconds, round(seconds / ours)
    for name, options in SETTINGS.items():
        fidelity, seconds = run(partial(dynamics.solve, **options))
        yield name, abs(fidelity - converged), seconds, round(seconds / ours)


if __name__ == "__main__":
    with empty_cache():
        show("A CZ's channel", ["solver", "error in fidelity", "s", "times ours"], rows())
