"""This shows the main job's error on a device that has drifted, and what echoes gain."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import qudit_compiler as qc
from benchmarks.common import empty_cache, show
from tests.helpers import infidelity, ions, transmons
from tests.simulation.test_drift import drifted

_DRIFTS = {
    "none": {},
    "all gains 0.1%": {"gain": 1.001},
    "flux gain 1%": {"flux": 1.01},
    "all gains 1%": {"gain": 1.01},
    "frequencies 10 kHz": {"khz": 10},
    "frequencies 40 kHz": {"khz": 40},
}


def main_job() -> Iterator[tuple[object, ...]]:
    target = qc.load_target("transmon-grid")
    request = qc.load_code("five-qutrit").cycle()
    programs = [qc.compile(request, target, decoupling=how) for how in ("auto", "none")]
    for name, drift in _DRIFTS.items():
        moved = drifted(target, **drift)
        yield name, *(infidelity(replace(each, target=moved), "frames") for each in programs)


def waits() -> Iterator[tuple[object, ...]]:
    cases = {
        "one qutrit, 15 µs": (1, 15_000, transmons(2), transmons(2, slow=False)),
        "three qutrits, 5 µs, ZZ of 100 kHz": (
            *(3, 5000),
            *(transmons(3, **{"every_coupler.idle_zz_khz": khz}) for khz in (100, 0)),
        ),
    }
    for name, (wires, ns, target, calm) in cases.items():
        circuit = qc.CircuitBuilder([3] * wires).delay(ns, *range(wires)).build()
        runs = ((target, "none"), (target, "auto"), (calm, "auto"))
        yield (
            name,
            *(infidelity(qc.compile(circuit, device, decoupling=how)) for device, how in runs),
        )


def memories() -> Iterator[tuple[object, ...]]:
    changes = {"slow_field_microgauss": 2.0, "every_site.slow_frequency_hz": 60}
    for target in (transmons(5), qc.load_target(ions(5), changes=changes)):
        for how in ("none", "auto"):
            program = qc.compile(qc.load_code("trit-flip").memory(3), target, decoupling=how)
            errors = infidelity(program, "frames"), infidelity(program, "trajectories", shots=4000)
            yield target.platform, how, *errors


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        show("Error of the main job", ["drift", "with echoes", "without"], main_job())
        show("Error of a wait", ["", "no echo", "echo", "without the cause"], waits())
        heads = ["platform", "decoupling", "frames", "trajectories"]
        show("Three rounds of `trit-flip` with slow noise", heads, memories())
