"""This module makes the error budget, which shares the infidelity among causes and sites.

There are two methods. `by_harm` samples how much each source of errors adds to the failures, which
the report calls "sensitivity". `by_count` takes each source's chance of a fault, which it calls
"first order".
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qudit_compiler.noise import noisy
from qudit_compiler.simulation.engines.pauli_circuit import Leak, Noise
from qudit_compiler.simulation.engines.simulation import Simulation, batch_sizes
from qudit_compiler.simulation.scoring.success import SuccessTest

Blame = tuple[str, tuple[int, ...], float]  # a cause, its sites, and how much
SENSITIVITY = "sensitivity"
FIRST_ORDER = "first order"
_WORST = 5  # how many sites the budget lists, and how many couplers
_FEWEST_FAILURES = 100  # a sampled budget needs more failed shots than this


def can_sample(simulation: Simulation) -> bool:
    """Return whether the twirl is accurate enough for `by_harm`."""
    return not (
        simulation.unsupported_reason("frames", ()) or simulation.pauli_circuit.is_too_coherent
    )


def has_enough_failures(error: float, shots: int) -> bool:
    """Return whether `by_harm` will have failures to share out."""
    return error * shots > _FEWEST_FAILURES


def by_harm(
    simulation: Simulation, test: SuccessTest, shots: int, rng: np.random.Generator
) -> Iterator[Blame]:
    """Yield how the infidelity I grows with each source's strength p, as d I / d ln p.

    That is the excess of failures among the shots which the source struck, so an error that the
    code corrects gets no blame, and two that fail together both do.
    """
    frames = simulation.frames
    sites = list(simulation.experiment.wire_of)
    harm = dict.fromkeys(frames.faults, 0.0)
    for size in batch_sizes(shots, frames.batch, frames.batch, "Sampling the budget"):
        strikes, _ = frames.draw(size, rng)
        kept, failed = test.judged(frames.run(size, strikes, rng))
        total = max(kept.sum(), 1)
        # For Poisson strikes, d I / d ln p is the covariance of failure with their number.
        excess = (failed - kept * failed.sum() / total) / total * size / shots
        for index, (struck, _) in strikes.items():
            harm[index] += float(excess.take(struck).sum())
    for index, amount in harm.items():
        op = frames.circuit.ops[index]
        places = tuple([sites[wire] for wire in op.wires])
        if isinstance(op, Noise):
            yield op.cause, places, amount
        elif not isinstance(op, Leak):
            yield "readout", places, amount
        elif not op.back:
            yield "leakage", places, amount


def by_count(twirled: Iterable[noisy.NoisyEvent]) -> Iterator[Blame]:
    """Yield the chance of a fault at each source, as if each one spoiled the result.

    Sources in conditional branches are left out.
    """
    for event in twirled:
        match event:
            case noisy.PauliNoise(sites, probabilities, cause, when=()):
                yield cause, sites, 1 - probabilities.flat[0]
            case noisy.Leakage(site, chance, back=False, when=()):
                yield "leakage", (site,), chance
            case noisy.Measurement(site, _, table, when=()):
                # Each working level's likeliest record is taken to be its right one.
                yield "readout", (site,), float(1 - table[:-1].max(1).mean())


def summarise(blame: Iterable[Blame], method: str, infidelity: float) -> dict[str, Any]:
    """Return the report's budget: the share of each cause, and the worst sites and couplers.

    A sum of blame that is negative, as sampling can make it, counts as 0.
    """
    causes: dict[str, float] = defaultdict(float)
    places: dict[tuple[int, ...], float] = defaultdict(float)
    for cause, sites, amount in blame:
        causes[cause] += amount
        places[tuple(sorted(sites))] += amount

    def shares(amounts: dict[Any, float]) -> list[tuple[Any, float]]:
        total = sum(amount for amount in amounts.values() if amount > 0)
        return sorted(
            ((key, max(a, 0) / (total or 1)) for key, a in amounts.items()), key=lambda e: -e[1]
        )

    worst: list[dict[str, Any]] = [
        {"sites": list(sites), "share": share} for sites, share in shares(places) if share
    ]
    return {
        "method": method,
        "causes": [
            {"cause": cause, "share": share, "infidelity": share * infidelity}
            for cause, share in shares(causes)
        ],
        "sites": [entry for entry in worst if len(entry["sites"]) == 1][:_WORST],
        "couplers": [entry for entry in worst if len(entry["sites"]) == 2][:_WORST],
    }
