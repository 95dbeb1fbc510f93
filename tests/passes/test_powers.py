"""The choice between the two powers of a qutrit CZ, judged on the exported native program."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.passes.check.blocks import blocks_fault
from qudit_compiler.passes.lowering.powers import Relabeller
from tests.helpers import PAIR, device, grid, haar, one_gate, overlap, random_circuit, run_native

gates = qc.gates


def relabelled(program, faster_sign):
    """The program as if the power whose phase on (1, 1) has this sign were the faster."""

    def length(op):
        return 10 if np.sign(op.angles[1][1]) == faster_sign else 20

    native = Relabeller(program.native, program.target).fastest(length)
    assert not blocks_fault(native)
    return type(program)(**vars(program) | {"native": native})


def signs(program):
    ops = program.export("native")["ops"]
    return [np.sign(op["angles"][1][1]) for op in ops if op["op"] == "cphase"]


@pytest.mark.parametrize("seed", range(12))
def test_relabelling_keeps_the_meaning_and_costs_no_rotation(seed):
    rng = np.random.default_rng(seed)
    dimensions = [3, 3, 3, 2 + seed % 3 % 2]
    circuit = random_circuit(dimensions, 40, rng, clifford=seed % 3 == 1, ancillas=[2])
    program = qc.compile(circuit, device(grid(1, 4), 3 + seed % 2), until="native")
    columns = haar(9 * dimensions[3], seed)[:, :2]
    expected = run_native(program.export("native"), columns)[0]
    changed = [relabelled(program, sign) for sign in (1, -1)]
    assert signs(changed[0]) != signs(changed[1])
    for other in changed:
        assert overlap(run_native(other.export("native"), columns)[0], expected) > 1 - 1e-9
        assert other.counts["rotations"] <= program.counts["rotations"]


@pytest.mark.parametrize(("sign", "levels"), [(1, 4), pytest.param(-1, 3, marks=pytest.mark.slow)])
def test_a_syndrome_keeps_its_values_and_reads_0_on_level_0(sign, levels):
    code, target = qc.load_code("five-qutrit"), device(grid(3, 4), levels)
    program = qc.compile(code.part("cycle", inject=["I X Z^2 I I"]), target, until="native")
    other = relabelled(program, sign)
    assert other.counts["rotations"] == program.counts["rotations"]
    assert signs(other).count(sign) > 0.85 * len(signs(other))
    reads = [op for op in other.export("native")["ops"] if op["op"] == "measure"]
    assert {op["values"][0] for op in reads} == {0}
    (state, records), (expected, syndrome) = (
        run_native(each.export("native"), haar(3, 0), wires=1) for each in (other, program)
    )
    assert (records, any(syndrome.values())) == (syndrome, True)
    assert overlap(state, expected) > 1 - 1e-9


@pytest.mark.parametrize("levels", [3, 4])
def test_a_measurement_of_exchanged_levels_records_the_same_value(levels):
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).delay(10, 0)
    builder.add(gates.matrix(gates.fourier(3).matrix.conj(), [3]), 0).add(gates.cz(3), 0, 1)
    program = qc.compile(
        builder.measure(0, "m").build(), device(grid(1, 2), levels), until="native"
    )
    natives = [relabelled(program, sign).export("native") for sign in (1, -1)]
    values = {tuple(native["ops"][-1]["values"]) for native in natives}
    assert values == {(0, 1, 2, 2)[:levels], (0, 2, 1, 1)[:levels]}
    assert [run_native(native, np.eye(9)[:, [3]])[1] for native in natives] == [{"m": 1}] * 2


def test_the_faster_power_is_played_where_a_gate_before_it_allows():
    target = qc.load_target(PAIR)

    def length(circuit):
        pulses = qc.compile(circuit, target).schedule.timetable.pulses
        (found,) = (pulse.duration for gate, pulse in pulses.items() if gate.is_entangler)
        return found

    lengths = [length(one_gate(gates.cz(3, power))) for power in (1, 2)]
    assert lengths[0] != lengths[1]
    assert [length(one_gate(gates.csum(3, power))) for power in (1, 2)] == [min(lengths)] * 2


def test_a_delay_keeps_its_levels():
    builder = qc.CircuitBuilder([3, 3]).add(gates.fourier(3), 0).delay(100, 0)
    circuit = builder.add(gates.cz(3), 0, 1).build()
    program = qc.compile(circuit, device(grid(1, 2)), until="native")
    assert Relabeller(program.native, program.target).alternatives() == []
