"""A site that waits while another is read has the measured error of that wait."""

import math

import networkx as nx
import pytest

import qudit_compiler as qc
from tests.helpers import measured_chip


@pytest.mark.parametrize("d", [2, 3])
def test_each_readout_and_reset_costs_the_measured_error(d):
    perfect = {"t1": 1e9, "readout": [[float(j == k) for j in range(d)] for k in range(d)]}
    code = qc.load_code("bit-flip" if d == 2 else "trit-flip")
    target = measured_chip(
        nx.complete_graph(5),
        d,
        heating=0,
        leakage=0,
        reset_ns=200,
        readout_idle_error=0.02,
        **perfect,
    )
    program = qc.compile(code.memory(6, basis="z", state=1), target, resets="always")
    data = qc.verify(program, shots=100_000, steady=False).data
    # Two data qudits are depolarised once a round, and d^2 - d of the d^2 - 1 Paulis shift each.
    shift = 0.02 * d / (d + 1)
    assert data["memory"]["detection_fraction"] == pytest.approx(2 * shift, rel=0.12)
    assert data["budget"]["causes"][0]["cause"] == "idling during readout"


def test_what_decay_explains_is_not_added_again():
    def firing(error):
        target = measured_chip(
            nx.complete_graph(5),
            t1=50,
            heating=0,
            leakage=0,
            reset_ns=200,
            readout_idle_error=error,
        )
        request = qc.load_code("bit-flip").memory(6, basis="z", state=0)
        program = qc.compile(request, target, resets="always", decoupling="none")
        return qc.verify(program, shots=100_000, steady=False, budget=False).data["detectors"]

    decay = 1 - (1 + math.exp(-0.8 / 50) + 2 * math.exp(-0.8 / 70)) / 4
    none, less, more = map(firing, (None, 0.9 * decay, decay + 0.01))
    assert less == none
    assert (sum(more[2:-2]) - sum(none[2:-2])) / 10 == pytest.approx(2 * 0.01 * 2 / 3, rel=0.15)
