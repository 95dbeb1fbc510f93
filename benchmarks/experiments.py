"""Predictions beside experiments, from published figures of their parts. Nothing is fitted.

The sources are in docs/experiments.md.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import qudit_compiler as qc
from benchmarks.common import empty_cache, show
from tests.helpers import device_fields, grid


class Experiment(NamedTuple):
    """`measured` has, by distance, the logical error a round and the weight-4 checks that fire."""

    site: dict[str, Any]
    coupler: dict[str, Any]
    round_ns: float | None
    measured: dict[int, tuple[float | None, float]]


def _site(t1: float, t2: float, pulse: float, misread: tuple[float, float]) -> dict[str, Any]:
    readout = [[1 - misread[0], misread[0]], [misread[1], 1 - misread[1]]]
    figures = {"t1_us": [t1], "t2_us": {"01": t2}, "rotation_error": pulse, "readout": readout}
    return figures | {"rotation_ns": 25, "reset_ns": 160}


_AS_RUN = {"resets": "always", "leakage_removal": "none"}
_2023 = Experiment(
    _site(20, 30, 1.09e-3, (0.0196, 0.0196))
    | {"readout_ns": 500, "reset_error": 1.86e-3, "leakage_per_us": 6.4e-4 / 0.921},
    # The error includes crosstalk.
    {"entangler_ns": 34, "entangler_error": 4.85e-3 + 9.5e-4, "entangler_leakage": 2e-4},
    921,
    {3: (0.03118, 0.175), 5: (0.03056, 0.185)},
)
_WILLOW = Experiment(
    _site(68, 89, 5.28e-4, (3.8e-3, 1.15e-2)) | {"readout_ns": 600, "reset_error": 1.5e-3},
    {"entangler_ns": 42, "entangler_error": 4.09e-3 - 2 * 5.28e-4},
    1100,
    {3: (None, 0.077), 5: (None, 0.085), 7: (0.00171, 0.087)},
)
EXPERIMENTS = {
    "2023": _2023,
    "2023, our round": _2023._replace(round_ns=None),
    # Willow removes leakage in each round, which we cannot. These two lie on either side of that.
    "Willow, no leakage": _WILLOW,
    "Willow, leakage stays": _WILLOW._replace(site=_WILLOW.site | {"leakage_per_us": 2.5e-4 / 1.1}),
}


def chip(
    site: dict[str, Any], coupler: dict[str, Any], distance: int, round_ns: float | None
) -> qc.Target:
    """Our round is shorter than an experiment's, so the readout waits for the difference."""
    fields = device_fields(grid(2 * distance - 1, 2 * distance - 1), 2, "cz")
    target = qc.load_target(fields | {"every_site": site, "every_coupler": coupler})
    if round_ns is None:
        return target
    code = qc.load_code(f"surface-{distance}")
    short, long = (
        qc.compile(code.memory(rounds), target, **_AS_RUN).duration_ns for rounds in (3, 4)
    )
    readout_ns = site["readout_ns"] + round_ns - (long - short)
    return qc.load_target(target, changes={"every_site.readout_ns": readout_ns})


def memory(target: qc.Target, distance: int) -> list[float]:
    """The steady error and the detectors that fire, in the mean of both bases."""
    code = qc.load_code(f"surface-{distance}")
    runs = [
        qc.verify(
            qc.compile(code.memory(3, basis=basis), target, **_AS_RUN),
            decoder="matching",
            shots=20_000,
            budget=False,
        )
        for basis in "xz"
    ]
    keys = ("steady_error_per_round", "detection_fraction")
    return [float(np.mean([run.data["memory"][key] for run in runs])) for key in keys]


def rows() -> Iterator[tuple[object, ...]]:
    for name, (site, coupler, round_ns, measured) in EXPERIMENTS.items():
        before = None
        for distance, (error, firing) in measured.items():
            own, fired = memory(chip(site, coupler, distance, round_ns), distance)
            ratio, gain = (error / own if error else ""), (before / own if before else "")
            yield name, distance, own, error or "", ratio, gain, fired, firing
            before = own


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        heads = ["error a round", "measured", "times ours", "gain", "detectors fire", "measured"]
        show("Surface-code memories", ["chip", "distance", *heads], rows())
