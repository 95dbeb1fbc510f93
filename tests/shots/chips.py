"""These are small experiments for the tests of shots."""

from functools import cache

import networkx as nx
import numpy as np
import stim

import qudit_compiler as qc
from tests.helpers import measured_chip

THREE_LEVELS = [[0.99, 0.01, 0], [0.03, 0.965, 0.005], [0.02, 0.06, 0.92]]


def line(d=2, **site):
    return measured_chip(
        nx.path_graph(5), d, t1=60, coupler={"entangler_error": 0.008}, reset_ns=200, **site
    )


@cache
def memory(name="bit-flip", rounds=4, state=1, heralds=False, resets="always"):
    code = qc.load_code(name)
    target = line(code.dimension, **({"readout": THREE_LEVELS, "leakage": 0.02} if heralds else {}))
    request = code.memory(rounds, basis="z", state=state)
    return qc.compile(
        request, target, resets="never" if heralds else resets, leakage_removal="none"
    )


def surface_code(rounds=3, p=0.005):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=2 * p,
    )


def worse(target, kind, index):
    """Return the target with five times the error on one part."""
    fields = target.fields()
    if kind == "entanglers":
        fields["coupler"][index]["entangler_error"] *= 5
    elif kind == "readout":
        table = np.array(fields["site"][index]["readout"])
        fields["site"][index]["readout"] = (5 * table - 4 * np.eye(len(table))).tolist()
    else:
        site = fields["site"][index]
        site["t1_us"] = [time / 5 for time in site["t1_us"]]
        site["t2_us"] = {levels: time / 5 for levels, time in site["t2_us"].items()}
    return qc.load_target(fields)
