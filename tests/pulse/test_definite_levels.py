"""A site that is on one level gets no echo, and one that has phases keeps its own."""

import numpy as np
import pytest

import qudit_compiler as qc
from qudit_compiler.circuit.ideal import populations, run_state, zero_state
from qudit_compiler.circuit.native import logical_ops
from qudit_compiler.pulse.decoupling.definite import Place, definite_levels
from tests.helpers import device, grid, haar, infidelity, random_circuit
from tests.pulse.test_decoupling import timed

gates = qc.gates
WAIT_NS = 4000


def echoed_wires(builder, **options):
    """Return the wires that get echoes when all of them wait, and the last is then measured."""
    dimensions = [wire.dimension for wire in builder.build().wires]
    wires = range(len(dimensions))
    builder.delay(WAIT_NS, *wires).measure(wires[-1], "last")
    target = timed(grid(1, len(dimensions)), max(dimensions))
    native = qc.compile(builder.build(), target, **options).native
    sites = {block.sites[0] for block in native.blocks if block.echo}
    return {index for index, wire in enumerate(native.wires) if wire.end.site in sites}


def test_a_wire_that_rests_in_zero_does_not_relax():
    target = timed(grid(1, 2), 2)
    circuit = qc.CircuitBuilder([2, 2]).delay(WAIT_NS, 0, 1).measure(1, "m").build()
    assert infidelity(qc.compile(circuit, target), "exact") < 1e-9
    unitary = qc.CircuitBuilder([2, 2]).delay(WAIT_NS, 0, 1).build()
    assert qc.compile(unitary, target).counts["echo_rotations"] > 0


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("is_clifford", [True, False])
def test_a_gate_that_is_undone_leaves_no_phase(d, is_clifford):
    gate = gates.fourier(d) if is_clifford else gates.matrix(haar(d, 1), [d])
    builder = qc.CircuitBuilder([d] * 3).add(gate, 0).add(gate, 1).barrier(0, 1)
    assert echoed_wires(builder.add(gate.inverse(), 0)) == {1}


@pytest.mark.parametrize("dimensions", [[2, 2], [3, 3], [3, 2]])
def test_an_uncomputed_ancilla_has_no_phase(dimensions):
    first, second = dimensions
    gate = gates.x(second).controlled(first, 1)
    builder = qc.CircuitBuilder([*dimensions, 2]).add(gates.fourier(first), 0).add(gate, 0, 1)
    assert echoed_wires(builder.barrier(0, 1).add(gate.inverse(), 0, 1)) == {0}


def test_a_large_entangled_state_can_be_uncomputed():
    count = 16
    builder = qc.CircuitBuilder([2] * count).add(gates.fourier(2), 0)
    for wire in [*range(count - 2), *reversed(range(count - 2))]:
        builder.add(gates.csum(2), wire, wire + 1).barrier(*range(count))
    native = qc.compile(builder.measure(count - 1, "m").build(), until="native").native
    ends = [Place(wire.end.site, len(native.blocks)) for wire in native.wires]
    assert definite_levels(native, ends).keys() == set(ends[1:])


@pytest.mark.parametrize("d", [2, 3])
def test_a_measured_control_gives_its_target_one_level(d):
    builder = qc.CircuitBuilder([d] * 3).add(gates.fourier(d), 0).measure(0, "m")
    assert echoed_wires(builder.barrier(0, 1).add(gates.csum(d), 0, 1)) == set()


def test_an_excited_wire_relaxes_for_half_of_its_wait_and_one_in_zero_not_at_all():
    """Only relaxation is left, at the rate 1 / T1 = 1 / 400 us, and the errors of the pulses."""
    builder = qc.CircuitBuilder([2] * 3).add(gates.fourier(2), 0).barrier(0, 1, 2)
    builder.add(gates.z(2), 0).add(gates.fourier(2), 0).delay(40_000, 0, 1, 2).measure(2, "m")
    target = qc.load_target(timed(grid(1, 3), 2), changes={"every_coupler.idle_zz_khz": 0})
    program = qc.compile(builder.build(), target, optimisation=0)
    assert infidelity(program, "exact") == pytest.approx(1 - np.exp(-20 / 400), abs=3e-3)


def test_a_condition_counts_only_if_it_can_hold():
    builder = qc.CircuitBuilder([2] * 5).add(gates.fourier(2), 0)
    builder.measure(0, "random").measure(1, "zero")
    builder.add(gates.fourier(2), 2, when={"random": 1}).add(gates.fourier(2), 3, when={"zero": 1})
    assert echoed_wires(builder) == {2}


def test_a_ramsey_experiment_keeps_its_echo():
    builder = qc.CircuitBuilder([2, 2]).add(gates.fourier(2), 0).delay(WAIT_NS, 0, 1)
    circuit = builder.add(gates.fourier(2), 0).measure(0, "m").build()
    native = qc.compile(circuit, timed(grid(1, 2), 2)).native
    assert {block.sites[0] for block in native.blocks if block.echo} == {native.wires[0].end.site}


@pytest.mark.parametrize("seed", range(12))
def test_the_places_are_those_of_a_state_vector(seed):
    """Ions hold values in the basis of their entangler, which is not one of levels."""
    rng, d, is_clifford = np.random.default_rng(seed), 2 + seed % 3, seed % 4 < 2
    circuit = random_circuit(
        [d] * 3, 12, rng, clifford=is_clifford, measure=True, ancillas=range(3)
    )
    target = device(3, d, "ms") if seed % 2 else device(grid(1, 3), d)
    native = qc.compile(circuit, target, until="native", optimisation=0).native
    axes = {site: axis for axis, site in enumerate(native.levels)}
    ops = logical_ops(native, axes)
    numbers = [number for number, block in enumerate(native.blocks) if not block.restores]
    bases = {site: native.first_basis(site) for site in axes}
    places = definite_levels(native, [Place(site, number) for site in axes for number in numbers])
    assert places
    for done, number in enumerate(numbers):
        start = zero_state([len(levels) for levels in native.levels.values()])
        state, _ = run_state(ops[:done], start, lambda _, p: rng.choice(len(p), p=p / p.sum()))
        for block in native.blocks[:number]:
            bases.update(zip(block.sites, block.bases, strict=True))
        for site, axis in axes.items():
            chances = populations(np.tensordot(bases[site].matrix, state, (1, axis)), 0)
            if (place := Place(site, number)) in places:
                assert chances.max() == pytest.approx(1)
                assert places[place] in (None, chances.argmax())
