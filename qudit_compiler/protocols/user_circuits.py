"""This module works out what a user's circuit is meant to do, so that its runs can be judged.

To *judge* a run is to tell whether it has failed. With a code, the circuit is a logical operation
or prepares a logical state. With none, it is judged by its declared observables, or else against
its run without noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from qudit_compiler.algebra.modular import express
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import IdealEnds, annotations_of, unmeasured_wires
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import clifford_circuit
from qudit_compiler.circuit.detectors import with_values
from qudit_compiler.circuit.ideal import bell_pairs, run_state, run_tableau, zero_state
from qudit_compiler.circuit.native import NativeProgram, logical_ops
from qudit_compiler.circuit.op import PASSIVE, Op, count_entanglers, do, in_order, inverse
from qudit_compiler.circuit.periods import folded
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.codes.analysis import MOST_AMPLITUDES
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.protocols.encoded import Expansion, onto_code_space
from qudit_compiler.protocols.preparation import preparation
from qudit_compiler.protocols.user_experiments import experiment
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice, quote

# A circuit with up to this many entanglers is also routed with its repeated round written out.
_SHORT_RUN = 2000
_NOT_LOGICAL = (
    "the circuit is no operation on this code: without noise it leaves the code space, or "
    "measures or entangles the logical state. If it prepares a state, give --from-zero"
)


def user_circuit(circuit: Circuit, code: StabilizerCode | None, from_zero: bool) -> Expansion:
    """Return the circuit with what judges it: its own observables, a code, or its ideal run."""
    if code and [w.dimension for w in circuit.wires[: code.n]] != [code.d] * code.n:
        raise InputError(
            f"a circuit on this code takes its first {code.n} wires, of dimension "
            f"{code.d}, as the data"
        )
    circuit = circuit if code else with_values(circuit)
    declares = bool(circuit.detectors or circuit.observables)
    # The wires from `first_fresh` on start in |0>, and the others may be inputs.
    if from_zero or (circuit.observables and not code):
        first_fresh = 0
    else:
        first_fresh = code.n if code else len(circuit.wires)
    circuit = _with_fresh_wires(circuit, first_fresh)
    if code:
        if declares:
            notice("the code judges this circuit, so its own detectors and observables are unused")
        return _on_code(replace(circuit, ops=tuple(in_order(circuit.ops))), code)
    kinds, wires = {op.kind for op in circuit.ops}, circuit.wires
    if "measure" in kinds and not circuit.observables:
        unmeasured = unmeasured_wires(circuit.ops, range(len(wires)))
        circuit = replace(circuit, ideal=IdealEnds(unmeasured=unmeasured))
    if declares:
        return Expansion([experiment(circuit)])
    if "measure" in kinds or "reset" in kinds:
        # A short run may route better as a whole, since no round has to undo its moves.
        looped = folded(circuit)
        is_short = looped.repeat and count_entanglers(circuit.ops) <= _SHORT_RUN
        return Expansion([looped, circuit] if is_short else [looped])
    # What is left is a unitary circuit, which is tested by undoing it without noise.
    inputs = {index: wire.dimension for index, wire in enumerate(wires) if wire.input}
    undoing = inverse([op for op in circuit.ops if op.gate])
    return Expansion([replace(circuit, ideal=IdealEnds.around(inputs, len(wires), (), undoing))])


def without_noise(circuit: Circuit) -> Circuit:
    """Leave out the noise that the circuit's file states."""
    ops = (
        replace(op, tag=None) if isinstance(op.tag, CarriedNoise) else op
        for op in circuit.ops
        if op.kind == "measure" or not isinstance(op.tag, CarriedNoise)
    )
    return replace(circuit, ops=tuple(ops))


def _with_fresh_wires(circuit: Circuit, first_fresh: int) -> Circuit:
    """Start in |0> each wire from `first_fresh` on, and each that begins with a reset.

    Such a first reset is left out.
    """
    fresh = set(range(first_fresh, len(circuit.wires)))
    touched: set[int] = set()
    ops = []
    for op in circuit.ops:
        if op.kind == "reset" and not op.when and op.wires[0] not in touched:
            fresh.add(op.wires[0])
        else:
            ops.append(op)
            if op.kind != "barrier" or op.tag:
                touched.update(op.wires)
    wires = tuple(
        replace(wire, input=wire.input and index not in fresh)
        for index, wire in enumerate(circuit.wires)
    )
    return replace(circuit, wires=wires, ops=tuple(ops))


def _on_code(circuit: Circuit, code: StabilizerCode) -> Expansion:
    """Judge a circuit as a state preparation if it has no input, and else as a logical gate."""
    if not any(wire.input for wire in circuit.wires):
        return preparation(circuit, code)
    if not all(wire.input for wire in circuit.wires[: code.n]):
        raise InputError(_NOT_LOGICAL)
    judged = onto_code_space(code, _logical_action(circuit, code))
    return Expansion([replace(circuit, **annotations_of(judged))])


def without_idle_wires(circuit: Circuit, keep: int, room: float) -> Circuit:
    """Leave out the gaps among a file's qubits, and all idle wires if there is no room for them.

    The first `keep` wires stay in any case.
    """
    named = {index for index, wire in enumerate(circuit.wires) if not wire.is_gap}
    used = {*range(keep), *(w for op in circuit.ops if op.kind not in PASSIVE for w in op.wires)}
    is_crowded = len(named | used) > room and not named <= used
    kept = (used if is_crowded else named | used) & set(range(len(circuit.wires)))
    place = {wire: index for index, wire in enumerate(sorted(kept))}
    if not 0 < len(place) < len(circuit.wires):
        return circuit
    if is_crowded:
        names = [circuit.wires[wire].name for wire in place]
        notice(
            f"the target has no room for the circuit's {len(named | used):,} wires, so those on "
            f"which no gate or measurement acts are left out. These {len(names):,} stay: "
            f"{quote(names, 200)}"
        )
    ops = (_on_remaining(op, place) for op in circuit.ops)
    wires = tuple(circuit.wires[wire] for wire in place)
    return replace(circuit, wires=wires, ops=tuple(op for op in ops if op.wires))


def _on_remaining(op: Op, place: Mapping[int, int]) -> Op:
    """Return the op on the wires that stay, with any noise table summed over the others."""
    wires = tuple(place[wire] for wire in op.wires if wire in place)
    if isinstance(op.tag, CarriedNoise) and op.tag.chances and len(wires) < len(op.wires):
        # The table has two axes for each qubit, one for its X error and one for its Z error.
        table = np.reshape(op.tag.chances, (2,) * 2 * len(op.wires))
        lost = [axis for axis, wire in enumerate(op.wires * 2) if wire not in place]
        op = replace(op, tag=CarriedNoise(tuple(table.sum(tuple(lost)).ravel().tolist())))
    return replace(op, wires=wires)


def note_lost_checks(source: Circuit, native: NativeProgram) -> None:
    """Give a notice if the optimiser has removed all entanglers before some measurement.

    That happens to a check on wires in a known basis state, which then shows none of their errors.
    """
    routed = logical_ops(native, {site: site for site in native.levels})
    if lost := _checks(source.ops) - _checks(routed):
        notice(
            f"the measurements {quote(sorted(lost), 80)} lost their entanglers, which do nothing "
            "without noise. To test those gates, as in a memory experiment, declare its detectors, "
            "or use --optimisation 0"
        )


def _checks(ops: Iterable[Op]) -> set[str]:
    """Return the records of wires that entanglers have reached since their last reset."""
    reached, keys = set[int](), set[str]()
    for op in ops:
        if op.gate and len(op.wires) > 1 and op.gate != gates.swap(op.gate.dimensions[0]):
            reached.update(op.wires)
        elif op.kind == "reset":
            reached.discard(op.wires[0])
        elif op.kind == "measure" and op.wires[0] in reached:
            keys.add(op.key)
    return keys


def _logical_action(circuit: Circuit, code: StabilizerCode) -> list[Op]:
    """Return the gates that the circuit does on the logical qudits, or refuse it if it does none.

    Encoding, the circuit and decoding run on half of a Bell state, and the gate is read off that.
    """
    d, k, size = code.d, code.k, len(circuit.wires)
    references, encoding = list(range(size, size + k)), ideal_encoding(code)
    ops = [*bell_pairs(references, range(k), [d] * k), *encoding, *circuit.ops, *inverse(encoding)]
    shape = [wire.dimension for wire in circuit.wires] + [d] * k
    try:
        if set(shape) != {d}:
            raise NotStabilizer
        tableau = Tableau(d, size + k)
        run_tableau(ops, tableau)
    except NotStabilizer:
        limits.within(
            "the size of the state that finds this circuit's logical action",
            math.prod(shape),
            4 * MOST_AMPLITUDES,
        )
        state = np.moveaxis(
            run_state(ops, zero_state(shape))[0], references, range(code.n, code.n + k)
        )
        # The axes are the logical wires, the syndrome's wires, the references and the ancillas.
        in_code_space = state.reshape(d**k, d ** (code.n - k), d**k, -1)[:, 0]
        # If the circuit is a logical unitary U, the logical wires and the references are in a pure
        # state, whose amplitudes are the entries of U over sqrt(d^k).
        left, weights, _ = np.linalg.svd(in_code_space.reshape(d ** (2 * k), -1), False)
        matrix = left[:, 0].reshape(d**k, d**k) * np.sqrt(d**k)
        if weights[0] < 1 - 1e-9 or not np.allclose(matrix @ matrix.conj().T, np.eye(d**k)):
            raise InputError(_NOT_LOGICAL) from None
        return [do(gates.matrix(matrix, [d] * k), *range(k))]
    try:
        stays_in_code = all(tableau.measure(wire, 0) == (0, False) for wire in range(k, code.n))
        pairs = tableau.reduced([*range(k), *references])
    except NotStabilizer:
        # The syndrome is partly random, or the logical state is partly mixed.
        raise InputError(_NOT_LOGICAL) from None
    # The Bell state has the stabilizers X x X and Z x Z^-1.
    exponents = express(
        np.diag([1] * k + [d - 1] * k), np.hstack([pairs.x[:, k:], pairs.z[:, k:]]), d
    )
    if not stays_in_code or exponents is None:
        raise InputError(_NOT_LOGICAL)
    images = pairs.combine(exponents)
    return clifford_circuit(Paulis(d, np.hstack([images.x[:, :k], images.z[:, :k]]), images.phase))
