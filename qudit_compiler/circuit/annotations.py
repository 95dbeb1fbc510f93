"""This module holds the annotations that say whether a run of a circuit has succeeded.

A *record* is the outcome of one measurement, and its *key* is its name. Detectors and observables
are sums of records modulo d, the dimension of the qudits. The *ideal ends* are noiseless ops that a
simulation adds before and after the circuit. Protocols write these annotations, and simulation and
decoding read them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from qudit_compiler.circuit.ideal import bell_pairs
from qudit_compiler.circuit.op import Op, inverse

# This is a sum of records mod d, as pairs of a key and its coefficient.
Parity: TypeAlias = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class RecordSum:
    """This is a sum of records mod d that equals `value` without noise.

    `place` says where a file declared it. If the sum turns out to be random without noise, it is
    refused if it is `required`, and else left out.
    """

    terms: Parity
    value: int = 0
    place: str = field(default="", compare=False, kw_only=True)
    required: bool = field(default=True, kw_only=True)


@dataclass(frozen=True)
class Observable(RecordSum):
    """An observable is a sum that carries a logical result."""


@dataclass(frozen=True)
class Detector(RecordSum):
    """A detector is a sum that fires if it is not its `value`.

    `round` is the syndrome round of its latest record, or 0 if that record lies in none. A decoder
    reads it if it is `decoded`. With postselection, it drops the shot if it is `postselected`.
    One that `verifies` a prepared state drops the shot in any case.
    """

    round: int = 0
    coordinates: tuple[float, ...] = ()
    decoded: bool = True
    postselected: bool = True
    verifies: bool = False


@dataclass(frozen=True)
class LogicalResult:
    """This sum of physical records is the record `key` of a logical circuit, before decoding."""

    key: str
    terms: Parity


def ideal_key(wire: int) -> str:
    """Return the key under which the noiseless end records a wire."""
    return f"(ideal) {wire}"


@dataclass(frozen=True)
class IdealEnds:
    """These noiseless ops come before and after a circuit. They are simulated, never compiled.

    Their wires are those of the source. The wires -1, -2, ... are `references` with these
    dimensions, which start in |0> and which the circuit never touches. Last of all, the `outputs`
    and the references are measured. If `scores_output` is set, the chance that all of those wires
    read 0 is the circuit's process fidelity. Otherwise only its observables count.

    A circuit that measures, but declares no observable, is compared with its own noiseless run: in
    its records, and in the state of its `unmeasured` wires.
    """

    references: tuple[int, ...] = ()
    before: tuple[Op, ...] = field(default=(), repr=False)
    after: tuple[Op, ...] = field(default=(), repr=False)
    outputs: tuple[int, ...] = ()
    scores_output: bool = False
    unmeasured: tuple[int, ...] = ()

    @classmethod
    def around(
        cls,
        inputs: Mapping[int, int],
        outputs: int,
        before: Sequence[Op] = (),
        after: Sequence[Op] = (),
    ) -> IdealEnds:
        """Return the ends that test a circuit on all states of its inputs.

        `inputs` maps each input wire to its dimension. Each input starts entangled with a
        reference. It goes through `before`, the circuit and `after`, and should then be back in
        that entangled state, with the rest of the first `outputs` wires in |0>. If `outputs` is 0,
        no gate follows the circuit, and only the references are measured.
        """
        dimensions = tuple(inputs.values())
        pairs = bell_pairs(range(-1, -1 - len(inputs), -1), list(inputs), dimensions)
        undoing = (*after, *inverse(pairs)) if outputs else ()
        # The last argument is `scores_output`.
        return cls(dimensions, (*pairs, *before), undoing, tuple(range(outputs)), outputs > 0)

    @property
    def reference_wires(self) -> range:
        """Return the numbers of the references: -1, -2 and so on."""
        return range(-1, -1 - len(self.references), -1)

    @property
    def keys(self) -> list[str]:
        """Return the keys of the noiseless measurements, in their order."""
        return [ideal_key(wire) for wire in (*self.outputs, *self.reference_wires)]

    @property
    def judged(self) -> tuple[int, ...]:
        """Return the wires whose final state is compared with the ideal one."""
        return self.unmeasured or self.outputs

    def placed(self, ops: Iterable[Op], places: Sequence[int], first_reference: int) -> list[Op]:
        """Return ops of these ends, moved to the wires of a rewritten circuit.

        Wire w goes to `places[w]`, and the references -1, -2, ... go to `first_reference` and the
        wires after it.
        """
        references = range(first_reference, first_reference + len(self.references))
        new_wires = [*places, *reversed(references)]  # the references' negative numbers index it
        return [op.on(new_wires) for op in ops]


@dataclass(frozen=True, kw_only=True, eq=False)
class Annotated:
    """This base class holds the annotations that circuits and native programs share.

    They name records and not positions, so no pass changes them.

    `fixed_records` is for those results of a Stim circuit that are known beforehand, and so have no
    measurement. It gives the position of each in Stim's measurement record, and its value.
    """

    detectors: tuple[Detector, ...] = field(default=(), repr=False)
    observables: tuple[Observable, ...] = field(default=(), repr=False)
    results: tuple[LogicalResult, ...] = field(default=(), repr=False)
    ideal: IdealEnds = field(default=IdealEnds(), repr=False)
    fixed_records: tuple[tuple[int, int], ...] = field(default=(), repr=False)


def unmeasured_wires(ops: Iterable[Op], ends: Sequence[int]) -> tuple[int, ...]:
    """Return the indices into `ends` of the wires that may end unmeasured.

    A wire counts as measured if a measurement with no condition follows its last gate.
    """
    measured: set[int] = set()
    for op in ops:
        if op.gate:
            measured.difference_update(op.wires)
        elif op.kind == "measure" and not op.when:
            measured.update(op.wires)
    return tuple(index for index, wire in enumerate(ends) if wire not in measured)


def annotations_of(source: Annotated) -> dict[str, Any]:
    """Return the annotations as keywords, to hand them on to the next stage."""
    return {each.name: getattr(source, each.name) for each in fields(Annotated)}


def measured_detectors(source: Annotated) -> list[Detector]:
    """Return the detectors that a lab can evaluate: those that read no noiseless record."""
    ideal = set(source.ideal.keys)
    return [each for each in source.detectors if ideal.isdisjoint(dict(each.terms))]


def verifying_keys(source: Annotated) -> list[str]:
    """Return the records that verify a prepared state. A shot is dropped unless all are 0."""
    verifying = [detector for detector in source.detectors if detector.verifies]
    return list(dict.fromkeys(key for detector in verifying for key, _ in detector.terms))


def encodes_logical_circuit(source: Annotated) -> bool:
    """Return whether this is the physical form of a circuit on logical qudits."""
    return bool(source.results)


def has_ideal_round(source: Annotated) -> bool:
    """Return whether a noiseless round of checks follows the circuit."""
    return len(measured_detectors(source)) < len(source.detectors)


def measured_observables(source: Annotated) -> list[Observable]:
    """Return the observables as a lab reads them, without their noiseless records.

    There are none if the circuit leaves its readout to the ideal ends.
    """
    if source.ideal.outputs:
        return []
    ideal = set(source.ideal.keys)
    return [
        Observable(tuple(term for term in each.terms if term[0] not in ideal), each.value)
        for each in source.observables
    ]


def needs_decoder(source: Annotated) -> bool:
    """Return whether a decoder, and not the circuit, is to turn its records into the result."""
    is_decoded = any(detector.decoded for detector in measured_detectors(source))
    return is_decoded or bool(measured_observables(source))
