"""This module reads a Stim circuit, with its detectors, observables and noise.

A first pass turns each instruction into its *steps*: ops, feedback and fixed results (see
`operations`). It also checks the size with loops multiplied out. A second pass runs the loops, and
adds the steps to a `Draft`, which is the circuit while it is being read.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import stim

from qudit_compiler.circuit.annotations import Detector, Observable, Parity
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import parity
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import CarriedNoise, SweepPauli
from qudit_compiler.formats.circuits.draft import Draft, check_size, check_steps
from qudit_compiler.formats.circuits.stim import leakage, noise
from qudit_compiler.formats.circuits.stim.operations import Feedback, Step, steps_of
from qudit_compiler.formats.circuits.stim.parser import Loop, StimInstruction, parse
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError

_ANNOTATIONS = ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS")
# Annotations and noise are not counted as operations. Each of their targets costs so much work.
_WORK_PER_TARGET = 5
# These are the notices that a circuit may get.
_FIXED = "a result that is fixed without noise is not measured, and has no record"
_HERALD = (
    "a herald of leakage has no record: the decoder gets it directly, and a detector that reads it "
    "is reported as if it never fired"
)
_PAULI_OBSERVABLE = "an observable that includes a Pauli cannot be measured, so it is left out"
_RENUMBERED = "the observables' numbers have gaps, so they are numbered from 0 in their order"
_TOO_FAR = "a detector or an observable that looks back before the first result is left out"
_SWEEP = "sweep bits are 0 in the pulses and the simulation; the export to Stim keeps their gates"
_TAGS = "tags are left out, here and below: they do not change what an instruction does"


def read_stim(text: str, source: object, name: str) -> Circuit:
    """Return the circuit in Stim's text.

    `source` names it in messages. Wire i is qubit i, unless the qubits' numbers go past the limit
    on wires. Entry k of the measurement record has the key `rec[k]`, unless it is fixed without
    noise, as that of an MPAD is. Such an entry is not measured, and goes to `fixed_records`.
    """
    draft = Draft(source)
    with draft.located():
        whole, program = parse(text, draft), _Program(draft)
        program.expand(whole)
        program.add_wires()
        program.run(whole)
    if sorted(program.observables) != list(range(len(program.observables))):
        draft.place = ""
        draft.note(_RENUMBERED)
    circuit = draft.build(name)
    wires = (
        replace(wire, coordinates=program.coordinates.get(qubit, ()))
        for wire, qubit in zip(circuit.wires, program.wires, strict=True)
    )
    results = enumerate(program.results)
    return replace(
        circuit,
        wires=tuple(wires),
        observables=tuple(each for _, each in sorted(program.observables.items()) if each),
        fixed_records=tuple((index, value) for index, value in results if isinstance(value, int)),
    )


class _Program:
    """This holds the state of one reading. Call `expand`, `add_wires` and `run`, in that order."""

    def __init__(self, draft: Draft) -> None:
        self.wires: dict[int, int] = {}  # the wire of each qubit
        self.results: list[str | int] = []  # a record's key, or a fixed value
        self.observables: dict[int, Observable | None] = {}  # None for one that is left out
        self.coordinates: dict[int, tuple[float, ...]] = {}
        self._draft = draft
        self._steps: dict[int, list[Step]] = {}  # by the identity of a parsed instruction
        self._used: set[int] = set()  # the qubits that some operation acts on
        self._mentioned: set[int] = set()  # also those that only noise or an annotation names
        self._offsets: list[float] = []  # the sum of all SHIFT_COORDS so far

    def expand(self, loop: Loop) -> tuple[int, int]:
        """Find each instruction's steps, and return the loop's number of operations and work.

        A loop that is past the limit on either is refused.
        """
        operations = work = 0
        for index, statement in enumerate(loop.body):
            self._draft.place = f"line {statement.line}"
            if isinstance(statement, Loop):
                count, more_work = self.expand(statement)
            else:
                steps = self._steps_of(statement, loop.body, index)
                count = sum(not _is_noise(step) for step in steps)
                more_work = _WORK_PER_TARGET * (1 + len(statement.parsed.targets_copy()) - count)
            operations = check_size(operations + count)
            work += max(more_work, 1)
        self._draft.place = f"line {loop.line}"
        check_size(loop.repetitions * operations)
        check_steps(loop.repetitions * work)
        return loop.repetitions * operations, loop.repetitions * work

    def add_wires(self) -> None:
        """Give the qubits their wires in the draft, and move all steps to those wires."""
        draft, qubits = self._draft, sorted(self._used | self._mentioned)
        draft.place = ""
        if qubits and qubits[-1] < limits.WIRES:
            qubits = list(range(qubits[-1] + 1))
        elif qubits:
            draft.note("the qubits' numbers go past the limit on wires, so unused ones get no wire")
        wires = draft.add_wires([f"q{qubit}" for qubit in qubits], [2] * len(qubits))
        self.wires = dict(zip(qubits, wires, strict=True))
        draft.gaps = {wire for qubit, wire in self.wires.items() if qubit not in self._used}
        for steps in self._steps.values():
            steps[:] = map(self._on_wires, steps)

    def run(self, loop: Loop) -> None:
        """Add every repetition of the loop to the draft."""
        for _ in range(loop.repetitions):
            for statement in loop.body:
                self._draft.place = f"line {statement.line}"
                if isinstance(statement, Loop):
                    self.run(statement)
                    continue
                if statement.parsed.name in _ANNOTATIONS:
                    self._annotate(statement.parsed)
                for step in self._steps[_identity(statement)]:
                    self._take(step)

    def _steps_of(
        self, statement: StimInstruction, body: Sequence[object], index: int
    ) -> list[Step]:
        """Return the steps of the statement `body[index]`, which are worked out only once."""
        if _identity(statement) not in self._steps:
            steps = list(self._expanded(statement, body, index))
            for op in (step.op if isinstance(step, Feedback) else step for step in steps):
                if isinstance(op, Op):
                    (self._mentioned if _is_noise(op) else self._used).update(op.wires)
            self._steps[_identity(statement)] = steps
        return self._steps[_identity(statement)]

    def _expanded(
        self, statement: StimInstruction, body: Sequence[object], index: int
    ) -> Iterator[Step]:
        """Yield the steps of `body[index]`. A chain of errors is yielded at its first link."""
        instruction, place = statement.parsed, f"line {statement.line}"
        name, data = instruction.name, stim.gate_data(instruction.name)
        qubits = [t.qubit_value for t in instruction.targets_copy() if t.qubit_value is not None]
        if name != "MPAD":  # its targets are results, not qubits
            self._mentioned.update(qubits)
        if statement.dialect == leakage.TRANSPORT:
            yield from noise.unsupported(qubits, f"{leakage.TRANSPORT}, in {place}")
            yield from steps_of(instruction)
        elif statement.dialect:
            yield from leakage.leakage_steps(statement.dialect, instruction)
        elif name in noise.CHAIN:
            continues_chain = index > 0 and name != "E" and _name(body[index - 1]) in noise.CHAIN
            if not continues_chain:
                others = itertools.takewhile(
                    _is_alternative, itertools.islice(body, index + 1, None)
                )
                chain = [instruction, *(x.parsed for x in others if isinstance(x, StimInstruction))]
                yield from noise.chain_ops(chain, place)
        elif data.is_unitary or data.is_reset or data.produces_measurements:
            if instruction.tag:
                self._draft.note(_TAGS)
            steps = list(steps_of(instruction))
            if any(instruction.gate_args_copy()) and any(isinstance(s, int) for s in steps):
                yield from noise.unsupported([0], f"the noisy results of {name}, in {place}")
            yield from steps
        elif name not in _ANNOTATIONS:
            yield from noise.channel_ops(instruction)

    def _on_wires(self, step: Step) -> Step:
        if isinstance(step, Feedback):
            return step._replace(op=step.op.on(self.wires))
        if isinstance(step, int):
            return step
        return replace(step.on(self.wires), gate=step.gate and self._draft.shared(step.gate))

    def _take(self, step: Step) -> None:
        """Add one step to the draft, and keep its result if it has one."""
        draft = self._draft
        if isinstance(step, int):
            draft.note(_HERALD if isinstance(step, leakage.Herald) else _FIXED)
            self.results.append(step)
        elif isinstance(step, Feedback):
            result = self._result(step.lookback)
            self._refuse_herald(result, "feedback")
            if isinstance(result, str):
                draft.branch(lambda read: read((result, 2)), partial(draft.add, step.op))
            elif result:
                draft.add(step.op)
        elif step.kind == "measure":
            self.results.append(key := f"rec[{len(self.results)}]")
            draft.record(step.wires[0], key, (None, 2), step.tag)
        else:
            if isinstance(step.tag, SweepPauli):
                draft.note(_SWEEP)
            draft.add(step)

    def _annotate(self, instruction: stim.CircuitInstruction) -> None:
        """Apply a DETECTOR, an OBSERVABLE_INCLUDE, or an instruction on coordinates."""
        name = instruction.name
        numbers = instruction.gate_args_copy()
        targets = instruction.targets_copy()
        pairs = itertools.zip_longest(numbers, self._offsets, fillvalue=0.0)
        shifted = [number + offset for number, offset in pairs]
        coordinates, place = tuple(shifted[: len(numbers)]), self._draft.where
        if name == "SHIFT_COORDS":
            self._offsets = shifted
        elif name == "QUBIT_COORDS":
            self.coordinates |= dict.fromkeys((target.value for target in targets), coordinates)
        elif not all(target.is_measurement_record_target for target in targets):
            self._leave_out(name, numbers, _PAULI_OBSERVABLE)
        elif any(-target.value > len(self.results) for target in targets):
            self._leave_out(name, numbers, _TOO_FAR)
        elif name == "DETECTOR":  # Stim accepts random sums, such as a fragment of a circuit has
            self._draft.detectors.append(
                Detector(
                    self._parity(targets), coordinates=coordinates, place=place, required=False
                )
            )
        # This is an OBSERVABLE_INCLUDE. It adds to its observable, unless that was left out (None).
        elif so_far := self.observables.get(int(numbers[0]), Observable((), place=place)):
            for target in targets:
                self._refuse_herald(self._result(-target.value), "an observable")
            terms = parity((*so_far.terms, *self._parity(targets)), 2)
            self.observables[int(numbers[0])] = replace(so_far, terms=terms, required=False)

    def _refuse_herald(self, result: str | int, reader: str) -> None:
        """Keep the file's noise from running where it would need a herald's own result."""
        if isinstance(result, leakage.Herald):
            for op in noise.unsupported(
                [0], f"{reader} that reads a herald, in {self._draft.place}"
            ):
                self._draft.add(op)

    def _leave_out(self, name: str, numbers: Sequence[float], reason: str) -> None:
        """Skip a detector or a whole observable, with a notice that gives the reason."""
        self._draft.note(reason)
        if name == "OBSERVABLE_INCLUDE":
            self.observables[int(numbers[0])] = None

    def _parity(self, targets: Sequence[stim.GateTarget]) -> Parity:
        """Return the sum mod 2 of the targets' records, without the fixed results."""
        results = (self._result(-target.value) for target in targets)
        return parity(((result, 1) for result in results if isinstance(result, str)), 2)

    def _result(self, lookback: int) -> str | int:
        if not 1 <= lookback <= len(self.results):
            raise InputError(f"there is no rec[-{lookback}] in {len(self.results)} result(s)")
        return self.results[-lookback]


def _identity(statement: StimInstruction) -> int:
    """Return the key under which a statement's steps are kept.

    Equal lines share their steps, but a link of a chain of errors depends on its neighbours.
    """
    return id(statement if statement.parsed.name in noise.CHAIN else statement.parsed)


def _name(statement: object) -> str:
    return statement.parsed.name if isinstance(statement, StimInstruction) else ""


def _is_alternative(statement: object) -> bool:
    return _name(statement) == "ELSE_CORRELATED_ERROR"


def _is_noise(step: Step) -> bool:
    return isinstance(step, Op) and step.kind == "barrier" and isinstance(step.tag, CarriedNoise)
