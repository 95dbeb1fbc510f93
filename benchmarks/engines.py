"""This shows how far the simulation engines agree."""

from collections.abc import Iterator

import numpy as np

import qudit_compiler as qc
from benchmarks.common import empty_cache, show


def infidelity(program: qc.Program, engine: str | None = None, **options: object) -> str:
    report = qc.verify(program, engine=engine, budget=False, **options)
    return f"{1 - report.fidelity:.4g}" + (f" ± {report.stderr:.2g}" if report.stderr else "")


def cycles() -> Iterator[tuple[object, ...]]:
    for target in ("transmon-line", "ion-chain"):
        for name in ("bit-flip", "trit-flip"):
            program = qc.compile(qc.load_code(name).cycle(), qc.load_target(target))
            yield (
                name,
                target,
                infidelity(program, "exact"),
                infidelity(program, "trajectories", shots=20_000),
                infidelity(program, "frames"),
            )
    for target in ("transmon-grid", "ion-chain"):
        program = qc.compile(qc.load_code("five-qutrit").cycle(), qc.load_target(target))
        yield (
            "five-qutrit",
            target,
            "",
            infidelity(program, "trajectories", shots=2000),
            infidelity(program, "frames"),
        )


def memories() -> Iterator[tuple[object, ...]]:
    target = qc.load_target("transmon-line")
    for state in range(3):
        program = qc.compile(qc.load_code("trit-flip").memory(3, basis="z", state=state), target)
        reports = [
            qc.verify(program, engine=engine, shots=shots, budget=False, steady=False)
            for engine, shots in (("exact", None), ("frames", 10**6))
        ]
        firing = (float(np.mean(each.data["detectors"])) for each in reports)
        yield state, *(1 - each.fidelity for each in reports), *firing


def whole_schedules() -> Iterator[tuple[object, ...]]:
    for name, zz in (
        ("bit-flip", None),
        ("trit-flip", None),
        ("trit-phase-flip", None),
        ("trit-phase-flip", 100),
    ):
        target = qc.load_target(
            "transmon-line", changes={"every_coupler.idle_zz_khz": zz} if zz else None
        )
        program = qc.compile(qc.load_code(name).encode(), target)
        yield name, zz or "1 to 4", infidelity(program, "exact"), infidelity(program, "direct")


if __name__ == "__main__":
    with empty_cache():
        show(
            "Infidelity of a cycle", ["code", "target", "exact", "trajectories", "frames"], cycles()
        )
        heads = ["error, exact", "frames", "detectors that fire, exact", "frames"]
        show("Three rounds of `trit-flip` in the z basis", ["state", *heads], memories())
        show(
            "Infidelity of an encoder on `transmon-line`",
            ["code", "idle ZZ, kHz", "exact", "direct"],
            whole_schedules(),
        )
