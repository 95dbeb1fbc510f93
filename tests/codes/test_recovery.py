"""Active recovery: where its corrections run, and which table they come from."""

import numpy as np
import pytest

import qudit_compiler as qc
from tests.helpers import device, grid, haar, native, overlap, run_native


def test_the_decoder_of_a_cycle_does_not_wait_for_the_records():
    program = native(qc.load_code("five-qutrit").cycle(), device(grid(2, 3)))
    conditional = [index for index, op in enumerate(program["ops"]) if "when" in op]
    entanglers = [index for index, op in enumerate(program["ops"]) if op["op"] == "cphase"]
    assert min(conditional) > max(entanglers)
    sites = {site for index in conditional for site in program["ops"][index]["sites"]}
    assert sites == {program["wires"][0]["end"]["site"]}


@pytest.mark.parametrize(("name", "wire"), [("five-qubit", 3), ("five-qutrit", 0), ("steane", 4)])
def test_a_cycle_undoes_any_error_on_one_wire(name, wire):
    code = qc.load_code(name)
    d = code.dimension
    error = qc.gates.matrix(haar(d, wire), [d])
    program = native(code.cycle(inject=(error, wire), ancillas=1))
    for seed in range(8):  # each run collapses the error onto one Pauli
        result, _ = run_native(program, np.eye(d), seed, wires=1)
        assert overlap(result, np.eye(d)) == pytest.approx(1)
