"""This times the calibration of ion pulses, and compares their errors with measured ones."""

import itertools
from collections.abc import Iterator
from statistics import mean, median

import numpy as np

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.registry import platform_of
from tests.helpers import QUIET, haar, ions, one_gate
from tests.pulse.test_whole_beam import small
from tests.pulse.whole_beam import coherent_error

LIGHT_SHIFT = {2: 0.996, 3: 0.987, 4: 0.970, 5: 0.937}  # Hrmo et al. 2023, second-hand
PULSE_ERROR = {3: 2.0e-4, 5: 3.2e-4}  # Ringbauer et al. 2022


def figures(program: qc.Program, kind: str) -> list[dict]:
    return [
        gate
        for gate in qc.verify(program, budget=False, shots=10).data["gates"]
        if gate["op"] == kind
    ]


def calibration() -> Iterator[tuple[object, ...]]:
    for count, axial in ((2, 0.3), (6, 0.3), (12, 0.3), (20, 0.2), (32, 0.13)):
        platform = platform_of(ions(count, trap_mhz=[3.0, 3.1, axial], max_entangler_us=2400))
        pairs = list(itertools.combinations(range(count), 2))
        gates = [
            NativeOp("ms", pair, ((0, 1), (0, 1)), 4 * np.pi / 3)
            for pair in pairs[:: 1 + len(pairs) // 12]
        ]
        runs = [
            timed(lambda g=gate, p=platform: p.calibrate(g, ((0, 1, 2),) * 2)) for gate in gates
        ]
        lengths = [pulse.duration * platform.dt / 1000 for pulse, _ in runs]
        yield (
            count,
            axial,
            median(s for _, s in runs),
            max(s for _, s in runs),
            f"{min(lengths):.0f} to {max(lengths):.0f}",
        )


def rotations() -> Iterator[tuple[object, ...]]:
    for d, measured in PULSE_ERROR.items():
        pulses = figures(qc.compile(one_gate(qc.gates.matrix(haar(d, 0), [d])), ions(1)), "r")
        yield (
            d,
            mean(1 - g["fidelity"] for g in pulses),
            measured,
            mean(g["duration_ns"] for g in pulses) / 1000,
        )


def light_shift() -> Iterator[tuple[object, ...]]:
    """Yield each gate's error. That has no slow noise, so we add its share of a whole CZ's."""
    for d, measured in LIGHT_SHIFT.items():
        reports = []
        for hertz in (0, 19, 190):
            changes = {"every_site.slow_frequency_hz": hertz}
            target = qc.load_target(ions(2, "ion-light-shift"), changes=changes)
            program = qc.compile(one_gate(qc.gates.cz(d)), target, decoupling="none")
            reports.append(qc.verify(program, budget=False))
        worst = min(reports[0].data["gates"], key=lambda entry: entry["fidelity"])
        added = (reports[0].fidelity - each.fidelity for each in reports)
        errors = (1 - worst["fidelity"] + error / program.counts["entanglers"] for error in added)
        yield d, *errors, 1 - measured, worst["duration_ns"] / 1000


def whole_beam() -> Iterator[tuple[object, ...]]:
    for name, d in itertools.product(("ion-chain", "ion-light-shift"), (2, 3, 5)):
        circuit = one_gate(qc.gates.csum(d))
        still = QUIET | {"thermal_quanta": 0, "every_site.slow_frequency_hz": 0}
        quiet, noisy = (
            qc.compile(circuit, qc.load_target(ions(2, name), changes=c)) for c in (still, {})
        )
        errors = (1 - qc.verify(each, budget=False).fidelity for each in (noisy, quiet))
        yield name, d, noisy.duration_ns / 1000, *errors


def against_qutip() -> Iterator[tuple[object, ...]]:
    for d in (2, 3):
        program = qc.compile(one_gate(qc.gates.csum(d)), small(2))
        checks = (coherent_error(program, 2 * d + 1, all_orders=each) for each in (False, True))
        yield d, 1 - qc.verify(program, budget=False).fidelity, *checks


if __name__ == "__main__":
    with empty_cache():
        show(
            "Calibrating a qutrit `ms`",
            ["ions", "axial, MHz", "s a pair, median", "worst", "pulse, µs"],
            calibration(),
        )
        show("Error of a rotation", ["d", "model", "measured", "our pulse, µs"], rotations())
        heads = ["d", "no slow noise", "19 Hz", "190 Hz", "measured", "our pulse, µs"]
        show("Error of a light-shift gate", heads, light_shift())
        show(
            "Error of a CSUM on two ions",
            ["target", "d", "µs", "in all", "coherent"],
            whole_beam(),
        )
        show("On three-level ions", ["d", "ours", "QuTiP", "to all orders in η"], against_qutip())
