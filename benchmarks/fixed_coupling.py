"""This tries a fixed coupling on random pairs, three sites, and the pairs of Goss et al."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import qudit_compiler as qc
from benchmarks.common import empty_cache, show, timed
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.simulation.memory import bare_on_device
from tests.helpers import STILL, fixed, infidelity, one_gate
from tests.pulse.coupled import coherent_error

# Nat. Commun. 13, 7481 (2022): f and alpha in GHz; T1, echo and Ramsey times in microseconds.
_SITES = {
    "Q3": (5.436, -0.2602, (125, 63), (190, 61, 75), (114, 17, 20)),
    "Q4": (5.327, -0.2629, (78, 47), (138, 45, 62), (99, 17, 21)),
    "Q5": (5.362, -0.275, (45, 33), (63, 28, 37), (36, 10, 11)),
    "Q6": (5.523, -0.2714, (58, 28), (84, 30, 35), (76, 18, 21)),
}
_GATES = {("Q3", "Q4"): (1, 783, 0.048), ("Q5", "Q6"): (2, 580, 0.027)}  # power, ns, error


def goss(*names: str) -> qc.Target:
    changes = {}
    for index, (f, alpha, t1, *times) in enumerate(map(_SITES.get, names)):
        site = {"frequency_ghz": f, "anharmonicity_ghz": alpha, "t1_us": list(t1)}
        for key, values in zip(("t2_us", "t2_ramsey_us"), times, strict=True):
            site[key] = dict(zip(("01", "12", "02"), values, strict=True))
        changes |= {f"site.{index}.{key}": value for key, value in site.items()}
    return fixed(2, **changes)


def against_experiment() -> Iterator[tuple[object, ...]]:
    for names, (power, ns, measured) in _GATES.items():
        target = goss(*names)
        table = 1000 * platform_of(target).couplings()[0, 1][1:3, 1:3].ravel()
        program = qc.compile(one_gate(qc.gates.cz(3, power)), target)
        waiting = 1 - bare_on_device(target, 3, 2, ns)[0]
        listed = ", ".join(f"{mhz:.2f}" for mhz in table)
        yield ", ".join(names), listed, program.duration_ns, infidelity(program), waiting, measured


def random_pairs() -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    for number in range(10):
        apart, coupling = rng.uniform(0.06, 0.2) * (-1) ** number, rng.uniform(1.8e-3, 3.5e-3)
        changes = {"site.1.frequency_ghz": 5.34 + apart, "every_coupler.coupling_ghz": coupling}
        target = fixed(2, **changes)
        program, seconds = timed(lambda t=target: qc.compile(one_gate(qc.gates.cz(3)), t))
        yield 1000 * apart, 1000 * coupling, program.duration_ns, coherent_error(program), seconds


def three_sites() -> Iterator[tuple[object, ...]]:
    program = qc.compile(qc.load_code("trit-flip").encode(), "transmon-fixed")
    quiet = fixed(5, **STILL, **{"every_site.reset_error": 0})
    for name, variant in (("in all", program), ("coherent", replace(program, target=quiet))):
        yield name, *(infidelity(variant, engine) for engine in ("exact", "frames", "direct"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.Notice)
    with empty_cache():
        heads = ["pair", "K 11, 12, 21, 22, MHz", "ns", "error", "decay in their time", "measured"]
        show("The pairs of Goss et al.", heads, against_experiment())
        show("Random pairs", ["apart, MHz", "J, MHz", "ns", "coherent error", "s"], random_pairs())
        show("The `trit-flip` encoder", ["error", "exact", "frames", "direct"], three_sites())
