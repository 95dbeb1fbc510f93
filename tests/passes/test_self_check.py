import itertools
from dataclasses import replace

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.passes.check import equivalence
from tests.helpers import haar, random_circuit

gates = qc.gates


def with_changed(source, index, change):
    """Compile with one conditional op replaced by what `change` makes of it."""

    def spoil(circuit, target):
        place = [i for i, op in enumerate(circuit.ops) if op.when][index]
        ops = (*circuit.ops[:place], *change(circuit.ops[place]), *circuit.ops[place + 1 :])
        return replace(circuit, ops=ops)

    return qc.compile(source, passes=[("spoil", spoil), *qc.default_passes(1)])


def conditional_ops(source):
    seen = []
    note = ("note", lambda circuit, target: seen.append(circuit) or circuit)
    program = qc.compile(source, passes=[note, *qc.default_passes(1)])
    return [op for op in seen[0].ops if op.when], program


def test_removing_any_one_correction_of_the_five_qutrit_cycle_fails():
    cycle = qc.load_code("five-qutrit").cycle()
    ops, program = conditional_ops(cycle)
    assert 0 < len(ops) <= 40  # an error that misses the decoded wire needs no correction
    assert f"in all {len(ops)} branches" in str(program)
    for index in range(len(ops)):
        with pytest.raises(qc.InputError, match="differs from its source"):
            with_changed(cycle, index, lambda op: [])


CHANGES = {
    "removed": lambda op: [],
    "always": lambda op: [replace(op, when=())],
    "weakened": lambda op: [replace(op, when=op.when[1:])],
    "another value": lambda op: [
        replace(op, when=((op.when[0][0], 1 - op.when[0][1]), *op.when[1:]))
    ],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("gate", [gates.x(2), gates.fourier(2), gates.matrix(haar(2, 0), [2])])
def test_every_branch_of_a_user_s_circuit_is_checked_even_if_noise_alone_can_take_it(gate, change):
    builder = qc.CircuitBuilder([2] * 5, ancillas=range(4))
    for wire in range(4):
        builder.measure(wire, f"m{wire}")
    for values in ((1, 0, 1, 1), (1, 1, 1, 1), (0, 1, 0, 0)):
        builder.add(gate, 4, when={f"m{wire}": value for wire, value in enumerate(values)})
    assert "in all 3 branches" in str(qc.compile(builder.build()))
    for index in range(3):
        with pytest.raises(qc.InputError, match="differs from its source"):
            with_changed(builder.build(), index, CHANGES[change])


@pytest.mark.parametrize("d", [2, 3, 5])
def test_random_cliffords_lose_no_conditional_op_unnoticed(d):
    circuit = random_circuit([d] * 3, 25, np.random.default_rng(d), clifford=True, measure=True)
    builder = qc.CircuitBuilder([d] * 4)
    for op in circuit.ops:
        if op.gate:
            builder.add(op.gate, *op.wires, when=dict(op.when))
        elif op.kind == "measure":
            builder.measure(*op.wires, op.key).add(gates.z(d), 3, when={op.key: d - 1})
    ops, program = conditional_ops(builder.build())
    assert "by tableau" in str(program)
    places = [index for index, op in enumerate(ops) if op.wires == (3,)]
    assert places
    for index in places:
        with pytest.raises(qc.InputError, match="differs from its source"):
            with_changed(builder.build(), index, lambda op: [])


def test_where_it_only_samples_it_says_how_much(monkeypatch):
    builder = qc.CircuitBuilder([5, 2]).measure(0, "m")
    for value in range(5):
        builder.add(gates.rotation(2, (0, 1), 1 + value), 1, when={"m": value})
    blocks = len(qc.compile(builder.build()).native.blocks)
    monkeypatch.setattr(equivalence, "_MOST_WORK", 2500 * blocks)
    assert "in only 2 of 5 branches" in str(qc.compile(builder.build()))


@pytest.mark.parametrize("d", [3, 4, 5])
def test_a_gate_that_shows_for_some_outcomes_only_is_missed_in_no_branch(d):
    for value, pair in itertools.product(range(d), itertools.pairwise(range(d))):
        builder = qc.CircuitBuilder([d, d]).measure(0, "a")
        builder.add(gates.rotation(d, pair, 1.0), 1, when={"a": value}).measure(1, "b")
        with pytest.raises(qc.InputError, match="differs from its source"):
            with_changed(builder.build(), 0, lambda op: [])


def test_a_branch_is_checked_with_each_outcome_of_a_later_measurement():
    builder = qc.CircuitBuilder([2, 2]).measure(1, "a").add(gates.fourier(2), 1)
    builder.add(gates.cz(2), 1, 0, when={"a": 1}).measure(0, "b").reset(0, when={"b": 0})
    with pytest.raises(qc.InputError, match="differs from its source"):
        with_changed(builder.build(), 0, lambda op: [])


def test_a_measurement_that_loses_its_condition_is_noticed_though_the_state_stays():
    builder = qc.CircuitBuilder([2]).add(gates.t(2), 0).measure(0, "a")
    with pytest.raises(qc.InputError, match="differs from its source"):
        with_changed(builder.measure(0, "b", when={"a": 0}).build(), 0, CHANGES["always"])


def test_a_tableau_with_no_unit_pivot_tells_a_right_program_from_a_wrong_one():
    circuit = qc.CircuitBuilder([6, 6]).add(gates.csum(6, 2), 1, 0).add(gates.csum(6, 4), 0, 1)
    assert "by tableau" in str(qc.compile(circuit.build(), from_zero=True))
    for gate in (gates.x(6), gates.fourier(6)):
        extra = qc.CircuitBuilder([6, 6]).add(gate, 0).build().ops
        spoil = ("spoil", lambda c, target, extra=extra: replace(c, ops=(*c.ops, *extra)))
        with pytest.raises(qc.InputError, match="differs from its source as a tableau"):
            qc.compile(circuit.build(), from_zero=True, passes=[spoil, *qc.default_passes(1)])
