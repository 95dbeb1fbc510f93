"""How small the programs are. Each is also checked, by `compile` itself or here."""

import networkx as nx
import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.support.errors import held_notices
from tests.helpers import (
    device,
    device_fields,
    entanglers,
    grid,
    haar,
    native,
    one_gate,
    overlap,
    random_circuit,
    random_level_graph,
    run_native,
)

gates = qc.gates
TOFFOLI = gates.x(2).controlled(2, 1).controlled(2, 1)


def all_pairs(entangler, levels=3):
    return device(nx.complete_graph(3), levels, entangler)


def counts(circuit, target=None, **options):
    return qc.compile(circuit, target or device(grid(2, 2)), until="native", **options).counts


@pytest.mark.parametrize("d", range(3, 8))
def test_a_haar_unitary_takes_at_most_one_rotation_for_each_pair_of_levels(d):
    rng = np.random.default_rng(d)
    for seed in range(8):
        lines, matrix = random_level_graph(d, rng), haar(d, seed)
        program = native(one_gate(gates.matrix(matrix, [d])), device(1, d, "ms", lines))
        used = [op["levels"] for op in program["ops"] if op["op"] == "r"]
        assert len(used) <= d * (d - 1) // 2
        assert all(line in lines for line in used)
        assert overlap(run_native(program, np.eye(d))[0], matrix) == pytest.approx(1)


@pytest.mark.parametrize(
    ("entangler", "dimensions", "most"),
    [
        ("cz", [3, 3], 6),
        ("ms", [3, 3], 6),
        ("ls", [3, 3], 6),
        ("cphase", [3, 3], 4),
        ("cz", [2, 2], 3),
        ("cphase", [2, 3], 3),
    ],
)
def test_haar_two_qudit_unitaries(entangler, dimensions, most):
    for seed in range(2):
        matrix = haar(int(np.prod(dimensions)), seed)
        assert entanglers(one_gate(gates.matrix(matrix, dimensions)), all_pairs(entangler)) <= most


@pytest.mark.parametrize("d", [2, 3])
def test_a_gate_that_takes_two_entanglers_gets_two(d):
    first, second, third = (np.kron(haar(d, seed), haar(d, seed + 9)) for seed in range(3))
    matrix = first @ gates.cz(d).matrix @ second @ gates.cz(d).matrix @ third
    assert entanglers(one_gate(gates.matrix(matrix, [d, d])), all_pairs("cz")) == 2


@pytest.mark.parametrize("dimensions", [[2, 2, 2], [2, 3, 2], [5, 4]])
def test_larger_unitaries_are_exact(dimensions):
    matrix = haar(int(np.prod(dimensions)), 0)
    program = native(one_gate(gates.matrix(matrix, dimensions)), all_pairs("cphase", 5))
    assert overlap(run_native(program, np.eye(len(matrix)))[0], matrix) == pytest.approx(1)


@pytest.mark.parametrize(
    ("entangler", "expected"),
    [
        ("cz", [1, 1, 1, 1, 1]),
        ("cphase", [1, 1, 1, 1, 1]),
        ("ms", [1, 1, 4, 4, 9]),
        ("ls", [1, 1, 2, 3, 5]),
    ],
)
def test_csum_between_any_local_gates_as_a_matrix(entangler, expected):
    def dressed(d):
        return (
            np.kron(haar(d, 0), haar(d, 1)) @ gates.csum(d).matrix @ np.kron(haar(d, 2), haar(d, 3))
        )

    target = all_pairs(entangler, 7)
    assert [
        entanglers(one_gate(gates.matrix(dressed(d), [d, d])), target) for d in (2, 3, 4, 5, 7)
    ] == expected


def test_csum_on_the_built_in_ion_targets():
    for name in ("ion-chain", "ion-light-shift"):
        assert entanglers(one_gate(gates.csum(3)), qc.load_target(name)) == 1
    assert entanglers(one_gate(gates.csum(5)), qc.load_target("ion-chain")) == 4


@pytest.mark.parametrize(
    ("entangler", "levels", "expected"),
    [("cphase", 3, 3), ("ms", 3, 3), ("cphase", 2, 5), ("cz", 3, 6)],
)
def test_toffoli_borrows_a_spare_level(entangler, levels, expected):
    program = native(one_gate(TOFFOLI), all_pairs(entangler, levels))
    assert sum(len(op["sites"]) == 2 for op in program["ops"]) == expected
    assert overlap(run_native(program, np.eye(8))[0], TOFFOLI.matrix) == pytest.approx(1)


def build(*steps, **options):
    builder = qc.CircuitBuilder([3] * 3, **options)
    for gate, *wires in steps:
        builder.add(gate, *wires)
    return builder


def test_gates_merge_and_cancel_through_those_they_commute_with():
    cz, csum = gates.cz(3), gates.csum(3)
    assert (
        counts(build((cz, 0, 1), (cz, 1, 2), (gates.t(3), 1), (cz, 1, 0)).build())["entanglers"]
        == 2
    )
    undone = build((csum, 0, 1), (gates.x(3), 1), (csum, 2, 1), (csum.inverse(), 0, 1)).build()
    assert [counts(undone, optimisation=level)["entanglers"] for level in (0, 1)] == [3, 1]
    assert counts(build((cz, 0, 1), (gates.swap(3), 0, 1)).build())["entanglers"] == 1
    long = build(*[(csum, 0, 1), (gates.s(3), 1), (csum, 1, 0), (gates.fourier(3), 0)] * 3).build()
    assert counts(long)["entanglers"] <= 3 < counts(long, optimisation=1)["entanglers"]


def test_known_zeros_phases_before_measurement_and_permutations_cost_nothing():
    assert counts(build((gates.csum(3), 0, 1), ancillas=[0]).build())["entanglers"] == 0
    assert counts(build((gates.csum(3), 0, 1)).build(), from_zero=True)["entanglers"] == 0
    assert counts(build((gates.fourier(3), 0), ancillas=[0]).build())["rotations"] == 2
    assert counts(build((gates.t(3), 0)).measure(0, "m").build())["virtual_phases"] == 0
    shift = build((gates.x(3), 0)).build()
    assert [counts(shift, optimisation=level)["rotations"] for level in (0, 1)] == [2, 0]


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("five-qubit", 24),
        ("five-qutrit", 24),
        ("steane", 36),
        ("shor", 32),
        ("nine-qutrit", 32),
        ("surface-3:d=3", 24),
    ],
)
@pytest.mark.slow
def test_syndrome_rounds_on_a_grid_with_no_times(name, most):
    with held_notices():  # that routing has lowered the distance
        assert entanglers(qc.load_code(name).correct(), device(grid(5, 5))) <= most


def test_broken_and_poor_parts_are_avoided():
    fields = device_fields(grid(3, 3))
    fields["site"][4]["broken"] = True
    for coupler in fields["coupler"]:
        coupler |= {
            "broken": coupler["sites"] == [0, 1],
            "error": 0.3 if 8 in coupler["sites"] else 0.01,
        }
    circuit = random_circuit([3] * 3, 40, np.random.default_rng(0), clifford=True)
    used = [set(op["sites"]) for op in native(circuit, qc.load_target(fields))["ops"]]
    assert not any(sites & {4, 8} or sites == {0, 1} for sites in used)


@pytest.mark.parametrize("seed", range(4))
def test_no_wire_is_swapped_onto_a_site_with_too_few_levels(seed):
    levels = [2, 3, 3, 3, 2]
    circuit = random_circuit([3, 3, 2, 2], 30, np.random.default_rng(seed))
    program = native(circuit, device(nx.cycle_graph(5), levels))
    assert all(
        max(op["levels"]) < levels[op["sites"][0]] for op in program["ops"] if op["op"] == "r"
    )


def test_wires_that_cannot_meet_are_an_error():
    with pytest.raises(qc.InputError, match="too few levels"):
        native(one_gate(gates.cz(3)), device(nx.path_graph(3), [3, 2, 3]))


def test_a_long_circuit_is_routed_in_windows():
    circuit = random_circuit([3] * 12, 1500, np.random.default_rng(0), clifford=True, measure=True)
    assert "by tableau" in str(qc.compile(circuit, device(grid(4, 4)), until="native"))


def test_ions_hold_a_wire_on_levels_that_the_field_disturbs_least():
    def levels(**changes):
        rabi = {"every_site.rabi_khz.03": 640}
        target = qc.load_target("ion-chain", changes=changes | rabi)
        return set(native(one_gate(gates.fourier(3)), target)["wires"][0]["start"]["levels"])

    assert levels() == {0, 1, 2}
    assert levels(**{"every_site.zeeman_mhz_per_gauss": [-1.4, 5, -6, -1, -2, 1.4, 2.5, 4.2]}) == {
        0,
        3,
        4,
    }


def test_idle_wires_are_left_out_only_where_the_circuit_would_not_fit(tmp_path):
    path = tmp_path / "far.qasm"
    path.write_text("OPENQASM 3; qubit[62] q; h q[60]; barrier; cx q[60], q[61];")
    with pytest.warns(qc.Notice, match="62 wires.*These 2 stay"):
        program = native(path, device(grid(2, 2)))
    bell = gates.csum(2).matrix @ np.kron(gates.fourier(2).matrix, np.eye(2))
    assert overlap(run_native(program, np.eye(4))[0], bell) == pytest.approx(1)
    assert len(native(path, device(62, 2, "ms"))["wires"]) == 62
    path.write_text("OPENQASM 3; h $60; barrier; cx $60, $61;")
    for target in (device(grid(2, 2)), device(62, 2, "ms")):
        assert overlap(run_native(native(path, target), np.eye(4))[0], bell) == pytest.approx(1)


def test_a_check_that_is_optimised_away_is_named():
    builder = qc.CircuitBuilder([2] * 3, ancillas=range(3))
    circuit = builder.add(gates.csum(2), 0, 2).add(gates.csum(2), 1, 2).measure(2, "s").build()
    with pytest.warns(qc.Notice, match=r"\['s'\] lost their entanglers"):
        assert entanglers(circuit) == 0
    assert entanglers(circuit, optimisation=0) == 2
