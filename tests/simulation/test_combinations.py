"""Any combination of options gives a result or a clear refusal."""

import itertools
import warnings

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.protocols.request import PARTS, RECOVERIES, WITH_ROUNDS
from tests.helpers import ions

TARGETS = {
    "transmons": lambda: qc.load_target("transmon-line"),
    "cz transmons": lambda: qc.load_target("transmon-line", changes={"entangler": "cz"}),
    "ms": lambda: ions(6),
    "ls": lambda: ions(6, "ion-light-shift"),
    "none": lambda: None,
}
REQUESTS = [
    *({"part": part} for part in PARTS),
    *(
        {"part": part, "recovery": recovery, "flags": flags, "ancillas": ancillas}
        for part, recovery, flags, ancillas in itertools.product(
            WITH_ROUNDS, (None, *RECOVERIES), (False, True), (None, 1, 2)
        )
    ),
]
ALL = list(
    itertools.product(
        ("bit-flip", "phase-flip", "trit-flip"),
        range(len(REQUESTS)),
        TARGETS,
        (None, "exact", "frames", "trajectories", "direct"),
    )
)
ORDER = np.random.default_rng(0).permutation(len(ALL))
REFUSALS = "cannot run this program|too few sites|need the recovery|ancillas must be at least"


@pytest.fixture(autouse=True)
def _little_memory(monkeypatch):
    """Large density matrices are then refused, and not worked through."""
    monkeypatch.setattr("qudit_compiler.simulation.engines.simulation.memory_bytes", lambda: 10**7)


def outcome(name, request, target, engine):
    with warnings.catch_warnings(action="ignore", category=qc.Notice):
        try:
            program = qc.compile(qc.load_code(name).part(**request), TARGETS[target]())
            noise = "gates:0.002" if target == "none" else None
            return qc.verify(program, engine=engine, noise=noise, shots=100, steady=bool(noise))
        except qc.InputError as error:
            return error


@pytest.mark.slow
@pytest.mark.parametrize(
    "index", [*ORDER[4:11], *(pytest.param(i, marks=pytest.mark.slow) for i in ORDER[11:30])]
)
def test_a_combination_gives_a_result_or_a_clear_refusal(index):
    name, request, target, engine = ALL[index]
    found = outcome(name, REQUESTS[request], target, engine)
    if isinstance(found, qc.InputError):
        with pytest.raises(qc.InputError, match=REFUSALS):
            raise found
    else:
        plain = {"noise": found.data["noise"], "budget": False, "steady": False, "shots": 20_000}
        with warnings.catch_warnings(action="ignore", category=qc.Notice):
            other = qc.verify(found.program, **plain)
        spread = np.sqrt((1 - other.fidelity) / (found.data["fidelity"]["shots"] or np.inf))
        slack = 3.5 * (spread + other.stderr) + 0.03 * (1 - other.fidelity)
        assert found.fidelity == pytest.approx(other.fidelity, abs=slack)
        assert other.fidelity > 0.75
        assert found.data["verdict"] in str(found)


@pytest.mark.parametrize("target", ["ms", "transmons"])
@pytest.mark.slow
def test_a_spare_level_that_is_left_occupied_counts_as_lost(target):
    report = outcome("bit-flip", {"part": "correct", "recovery": "coherent"}, target, None)
    assert max(map(len, report.program.native.levels.values())) == 3
    assert 0.7 < report.fidelity < report.data["fidelity"]["after_ideal_recovery"]["value"] < 1
