"""Programs from a few calibrated angles."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.ideal import unitary
from tests.helpers import (
    device_fields,
    haar,
    ions,
    native,
    one_gate,
    overlap,
    random_circuit,
    run_native,
)

gates = qc.gates


def limited(angles, levels=3, graph=None):
    fields = device_fields(graph or nx.path_graph(3), levels, "cz")
    return qc.load_target(fields | {"every_site": {"angles_deg": angles}})


def angles_of(program):
    return [round(np.degrees(op["theta"]), 6) for op in program["ops"] if op["op"] == "r"]


@pytest.mark.parametrize(("d", "most"), [(2, 2), (3, 6), (4, 12)])
def test_a_haar_unitary_takes_two_pulses_for_each_rotation(d, most):
    for seed in range(5):
        program = native(one_gate(gates.matrix(haar(d, seed), [d])), limited([90], d))
        assert angles_of(program) == [90] * most
        assert overlap(run_native(program, np.eye(d))[0], haar(d, seed)) == pytest.approx(1)


def test_a_qutrit_clifford_takes_no_pulse_or_four():
    """With three or fewer, some entry's square is 0, 1/4 or 1/2, and those of F are all 1/3."""
    f, s, x = (gate(3).matrix for gate in (gates.fourier, gates.s, gates.x))
    target, counts = limited([90]), Counter()
    for word in itertools.product((f, s, x), repeat=3):
        matrix = np.linalg.multi_dot(word)
        program = native(one_gate(gates.matrix(matrix, [3])), target)
        assert overlap(run_native(program, np.eye(3))[0], matrix) == pytest.approx(1)
        counts[bool(abs(matrix).min() > 0.1), len(angles_of(program))] += 1
    assert counts.keys() == {(True, 4), (False, 0)}


def test_a_product_of_three_pulses_takes_three():
    for lines in (((0, 1), (1, 2), (0, 1)), ((1, 2), (0, 1), (1, 2))):
        turns = [gates.rotation(3, own, np.pi / 2, phi).matrix for phi, own in enumerate(lines)]
        gate = gates.matrix(np.linalg.multi_dot(turns), [3])
        assert len(angles_of(native(one_gate(gate), limited([90])))) == 3


@pytest.mark.parametrize(("angles", "flip"), [([90], [90, 90]), ([90, 180], [180])])
@pytest.mark.parametrize("optimisation", [0, 2])
def test_any_circuit_keeps_its_meaning(angles, flip, optimisation):
    assert angles_of(native(one_gate(gates.x(2)), limited(angles), optimisation=0)) == flip
    circuit = random_circuit([3, 3, 3], 25, np.random.default_rng(len(angles)))
    program = native(circuit, limited(angles), optimisation=optimisation)
    assert set(angles_of(program)) <= set(angles)
    wanted = unitary(circuit.ops, [3] * 3)
    assert overlap(run_native(program, np.eye(27))[0], wanted) == pytest.approx(1)


@pytest.mark.slow
def test_the_main_job_needs_two_rotations_a_site():
    changes = {"every_site.angles_deg": [90], "entangler": "cz"}
    target = qc.load_target("transmon-grid", changes=changes)
    program = qc.compile(qc.load_code("five-qutrit").cycle(), target, until="native")
    assert "(at most 2 on a site)" in str(program)


def test_angles_that_cannot_serve_are_refused():
    with pytest.raises(qc.InputError, match="must have 90"):
        limited([180])
    with pytest.raises(qc.InputError, match="must have 180"):
        qc.load_target(ions(2), changes={"every_site.angles_deg": [90]})
