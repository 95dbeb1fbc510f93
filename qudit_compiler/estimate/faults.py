"""This module lists where a routed circuit can go wrong, how often, and with what effect.

A wire that does not rest in level 0 decays, from the middle of one of its gates to the middle of
the next. Over a time t, the Pauli twirl of that decay gives

    relaxation:  X^a Z^b with a != 0, all equally often,  with the chance  relaxation * t
    dephasing:   Z^b with b != 0, all equally often,      with the chance  dephasing * t

Here t is in nanoseconds, and the two rates are the process fidelity that the wire loses in a
nanosecond (`SiteFigures`).

A gate's error beyond decay is depolarising, a wrong readout adds to its record, and a wrong reset
is an X^a. Slow noise is taken to be echoed, and leakage counts as one Pauli error. A gate with a
condition takes time, but has no error beyond decay.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum, auto
from functools import cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.sensitivity import Effect, Sensitivity
from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import between_ideal_ends
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.device.target import Target
from qudit_compiler.estimate.costs import Costs
from qudit_compiler.estimate.timing import Step, StepKind, steps_of, time_steps, with_merged_turns
from qudit_compiler.support.arrays import Array

_START, _END = -1, -2  # these stand for the ends of the program among the numbers of its steps


class Cause(StrEnum):
    """A cause is a kind of fault. The module's docstring says which errors each one makes."""

    RELAXATION = auto()
    DEPHASING = auto()
    GATE = auto()
    READOUT = auto()
    RESET = auto()


class Location(NamedTuple):
    """A location is a place for faults of one cause: on these wires, after the numbered `step`.

    Decay goes on `until` another step.
    """

    cause: Cause
    wires: tuple[int, ...]
    step: int
    until: int = _END


class FaultLocations:
    """This holds the locations of a routed circuit whose rounds are written out.

    The locations do not depend on which of the target's sites its wires are on, but their chances
    do. A wire is *awake* unless it rests in level 0, from the start or from a reset until its next
    gate. `waking` has the numbers of the steps that wake a wire.
    """

    def __init__(self, circuit: Circuit, target: Target) -> None:
        circuit = replace(circuit, ops=tuple(with_merged_turns(circuit.ops)))
        self.circuit, self.target = circuit, target
        self.d = max(each.wire.dimension for each in circuit.layout)
        self.steps = steps_of(circuit.ops, target.native_entangler)
        self.waking: list[int] = []
        self.locations = list(self._located())

    def _located(self) -> Iterator[Location]:
        """Yield the locations step by step, and fill `waking` meanwhile."""
        circuit = self.circuit
        awake = {wire: _START for wire, each in enumerate(circuit.wires) if each.input}
        last_reset: dict[int, int] = {}
        for number, step in enumerate(self.steps):
            is_gate = step.kind in (StepKind.LOCAL, StepKind.ENTANGLER)
            if step.kind is StepKind.WAIT:
                continue
            for wire in step.wires:
                if wire in awake:
                    yield from _decay(wire, awake[wire], number)
                    awake[wire] = number
                elif is_gate:
                    self.waking.append(number)
                    yield Location(Cause.RESET, (wire,), last_reset.get(wire, _START))
                    awake[wire] = number
            if is_gate and not step.reads:
                yield Location(Cause.GATE, step.wires, number)
            elif step.kind is StepKind.MEASURE:
                yield Location(Cause.READOUT, step.wires, number)
            elif step.kind is StepKind.RESET and not step.reads:
                awake.pop(step.wires[0], None)
                last_reset[step.wires[0]] = number
        # The wires whose final state is tested go on decaying until the program ends.
        judged = {circuit.layout[wire].end for wire in circuit.ideal.judged}
        for wire in sorted(judged & awake.keys()):
            yield from _decay(wire, awake[wire], _END)

    def can_strike(self, location: Location) -> bool:
        """Return whether a location may have faults. A gate has none where decay explains all."""
        return location.cause is not Cause.GATE or self.target.has_gate_errors

    def is_in_spin_basis(self, location: Location) -> bool:
        """Return whether a wire decays in the basis of an entangler that acts on transitions.

        It is turned into that basis as soon as it is free, and out of it by its next gate.
        """
        if not self.target.native_entangler.on_transitions or location.until == _END:
            return False
        following = self.steps[location.until]
        has_entangled = location.step >= 0 and self.steps[location.step].kind is StepKind.ENTANGLER
        return following.kind is StepKind.ENTANGLER or (has_entangled and not following.reads)

    def chances(self, placements: Array) -> Array:
        """Return a row for each location, with its chance of a fault in each placement."""
        costs = Costs(self.target, self.d, placements)
        starts, lengths, duration = time_steps(self.steps, self.waking, costs)
        shares = np.array([_moment(step) for step in self.steps])[:, None]
        # The last two rows are the program's end and start, which `_END` and `_START` index.
        moments = np.vstack([starts + shares * lengths, duration, 0 * duration])
        chances = np.zeros((len(self.locations), len(placements)))
        for row, (cause, wires, step, until) in enumerate(self.locations):
            site = costs.site(wires[0])
            if cause is Cause.RELAXATION:
                chances[row] = site["relaxation"] * (moments[until] - moments[step])
            elif cause is Cause.DEPHASING:
                chances[row] = site["dephasing"] * (moments[until] - moments[step])
            elif cause is not Cause.GATE:
                chances[row] = site["readout_error" if cause is Cause.READOUT else "reset_error"]
            elif len(wires) == 1:
                chances[row] = site["local_error"]
            else:
                chances[row] = self.steps[step].repeats * costs.entangler(*wires)["excess_error"]
        return chances

    def effects(self, sums: Sequence[Parity]) -> list[Sequence[Effect]] | None:
        """Return what each location's basic faults add to these sums of records.

        A readout has one *basic fault*: its record is too large by 1. The basic faults of any other
        location are an X on each of its wires, and then a Z on each. The result is None unless all
        gates are Cliffords of one dimension. A Pauli that is applied if one record is 1 is taken to
        act to the power of that record. Other conditional gates only take time.
        """
        circuit, ops = self.circuit, between_ideal_ends(self.circuit)
        if any(each.wire.dimension != self.d for each in circuit.layout):
            return None
        first = len(circuit.ideal.before)
        waiting: dict[int, list[int]] = {}  # the locations after each op
        for row, location in enumerate(self.locations):
            index = -1 if location.step == _START else self.steps[location.step].op_index
            waiting.setdefault(first + index, []).append(row)
        sensitivity = Sensitivity(self.d, len(circuit.wires) + len(circuit.ideal.references), sums)
        effects: list[Sequence[Effect]] = [()] * len(self.locations)
        # The walk goes backwards, and ends at -1 for the locations that come before the first op.
        for index in range(len(ops) - 1, -2, -1):
            for row in waiting.get(index, ()):
                cause, wires, _, _ = self.locations[row]
                is_record = cause is Cause.READOUT
                effects[row] = (
                    [sensitivity.of_record[ops[index].key]] if is_record else sensitivity.of(wires)
                )
            if index < 0:
                break
            op = ops[index]
            if op.gate:
                clifford = clifford_of(op.gate) if set(op.gate.dimensions) == {self.d} else None
                if clifford is None:
                    return None
                if not op.when:
                    sensitivity.before_gate(clifford, op.wires)
                elif len(op.when) == 1 and op.when[0][1] == 1 and clifford.is_pauli:
                    sensitivity.before_feedback(clifford.pauli.tolist(), op.wires, op.when[0][0])
            elif op.kind == "measure":
                sensitivity.before_measurement(op.wires[0], op.key)
            elif op.kind == "reset":
                sensitivity.before_reset(op.wires[0])
        return effects


def _decay(wire: int, step: int, until: int) -> list[Location]:
    return [Location(cause, (wire,), step, until) for cause in (Cause.RELAXATION, Cause.DEPHASING)]


def _moment(step: Step) -> float:
    """Return the share of its length after which a step is taken to act."""
    return {StepKind.MEASURE: 0.0, StepKind.RESET: 1.0}.get(step.kind, 0.5)


@cache
def fault_powers(cause: Cause, basic_faults: int, d: int) -> Array:
    """Return a row for each of a location's equally likely faults.

    The row has the power of each basic fault in it (see `FaultLocations.effects`).
    """
    powers = digits(d, basic_faults)[1:]
    if cause is Cause.RELAXATION:
        return np.asarray(powers[powers[:, 0] > 0])
    if cause is Cause.DEPHASING:  # no X
        return np.asarray(powers[powers[:, 0] == 0])
    if cause is Cause.RESET:  # no Z
        return np.asarray(powers[powers[:, 1] == 0])
    return powers


def error_model(
    circuit: Circuit,
    target: Target,
    detectors: Sequence[Parity],
    observables: Sequence[Parity],
    readings: Mapping[str, Array] | None = None,
) -> ErrorModel | None:
    """Return the faults of a routed, written-out circuit, or None if it is no Clifford circuit.

    `readings` may give, for some records, the chance that the record is too large by 0, 1, ...,
    d - 1. That replaces the site's mean readout error.
    """
    faults = FaultLocations(circuit, target)
    if (effects := faults.effects([*detectors, *observables])) is None:
        return None
    chances = faults.chances(np.arange(len(circuit.wires))[None])[:, 0]
    places = []
    for location, basic, chance in zip(faults.locations, effects, chances, strict=True):
        cause = location.cause
        if cause is Cause.DEPHASING and faults.is_in_spin_basis(location):
            cause = Cause.GATE  # the levels then dephase as any Pauli on the values
        powers = fault_powers(cause, len(basic), faults.d)
        table = np.zeros((faults.d,) * len(basic))
        table.flat[0] = 1 - min(chance, 1)
        table[tuple(powers.T)] = min(chance, 1) / len(powers)
        if cause is Cause.READOUT and readings:
            table = readings.get(faults.steps[location.step].writes, table)
        places.append((basic, table))
    return ErrorModel.of(faults.d, len(detectors), len(observables), places)
