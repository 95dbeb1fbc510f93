"""Where the infidelity comes from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qudit_compiler.noise import noisy
from qudit_compiler.simulation.engines.pauli_circuit import Leak, Noise
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.scoring.success import SuccessTest

Blame = tuple[str, tuple[int, ...], float]  # a cause, its sites, and how much
_WORST = 5


def by_harm(
    simulation: Simulation, test: SuccessTest, shots: int, rng: np.random.Generator
) -> Iterator[Blame]:
    """How the infidelity grows with each source's strength, d I / d ln p.

    That is the excess of failures among the shots which the source struck, so an error that the
    code corrects gets no blame, and two that fail together both do.
    """
    frames, sites = simulation.frames, list(simulation.experiment.wire_of)
    for start in range(0, shots, frames.batch):
        size = min(frames.batch, shots - start)
        strikes, _ = frames.draw(size, rng)
        kept, failed = test.judged(frames.run(size, strikes, rng))
        excess = (failed - kept * failed.sum() / max(kept.sum(), 1)) / shots
        for index, (struck, _) in strikes.items():
            op = frames.circuit.ops[index]
            if not (isinstance(op, Leak) and op.back):
                cause = (
                    op.cause
                    if isinstance(op, Noise)
                    else "leakage"
                    if isinstance(op, Leak)
                    else "readout"
                )
                yield cause, tuple(sites[wire] for wire in op.wires), float(excess[struck].sum())


def by_count(twirled: Iterable[noisy.NoisyEvent]) -> Iterator[Blame]:
    """The chance of a fault at each source, as if each one spoiled the result."""
    for event in twirled:
        match event:
            case noisy.PauliNoise(sites, probabilities, cause, when=()):
                yield cause, sites, 1 - probabilities.flat[0]
            case noisy.Leakage(site, chance, back=False, when=()):
                yield "leakage", (site,), chance
            case noisy.Measurement(site, _, table, when=()):
                yield "readout", (site,), float(1 - table[:-1].max(1).mean())


def summarise(blame: Iterable[Blame], method: str, infidelity: float) -> dict[str, Any]:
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
