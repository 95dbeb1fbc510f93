"""This shows how well the fast estimate ranks routings, places and resets, against `verify`."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import spearmanr

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from qudit_compiler.estimate.logical_error import ErrorEstimate
from qudit_compiler.protocols.request import Request
from qudit_compiler.support.errors import held_notices
from tests.helpers import infidelity, stretches, unequal_line, with_routed_circuit

# Each optimisation level and seed gives another candidate.
CANDIDATES = [(1, seed) for seed in range(10)] + [(2, seed) for seed in range(4)]


def ranking() -> Iterator[tuple[object, ...]]:
    target = qc.load_target("transmon-grid")
    for name, part, shots in (
        ("five-qutrit", "cycle", 100_000),
        ("five-qubit", "cycle", 200_000),
        ("five-qubit", "memory", 20_000),
        ("steane", "memory", 20_000),
    ):
        code, rows = qc.load_code(name), []
        request = code.cycle() if part == "cycle" else code.memory(4)
        for level, seed in CANDIDATES:
            program, routed = with_routed_circuit(request, target, level, seed)
            exponent, seconds = timed(lambda r=routed: ErrorEstimate(r, target).exponent)
            simulated = infidelity(program, "frames", shots=shots)
            rows.append((simulated, -np.expm1(-exponent), program.counts["entanglers"], seconds))
        simulated, estimated, entanglers, seconds = np.array(rows).T
        yield (
            f"`{name}` {part}",
            f"{simulated.min():.3f} to {simulated.max():.3f}",
            float(np.median(estimated / simulated)),
            *(float(spearmanr(simulated, each)[0]) for each in (estimated, entanglers)),
            *(simulated[each.argmin()] / simulated.min() for each in (estimated, entanglers)),
            1000 * float(np.median(seconds)),
        )


def placement() -> Iterator[tuple[object, ...]]:
    def error(request: Request, target: qc.Target) -> float:
        with held_notices():
            return infidelity(qc.compile(request, target), shots=200_000)

    code = qc.load_code("bit-flip")
    memories = {f"memory, z basis, {n} rounds": code.memory(n, basis="z") for n in (1, 3, 10)}
    for name, request in (memories | {"cycle": code.cycle()}).items():
        ratios = [
            error(request, qc.load_target(line))
            / min(error(request, each) for each in stretches(line, 5))
            for line in map(unequal_line, range(20))
        ]
        yield name, float(np.median(ratios)), max(ratios)


if __name__ == "__main__":
    with empty_cache():
        show(
            f"{len(CANDIDATES)} routings on `transmon-grid`",
            [
                "program",
                "simulated error",
                "estimated / simulated",
                "rank correlation: estimate",
                "entanglers",
                "choice / best: estimate",
                "entanglers",
                "ms an estimate",
            ],
            ranking(),
        )
        show(
            "`bit-flip` on 20 lines: the error of our place over that of the best",
            ["program", "median", "worst"],
            placement(),
        )
