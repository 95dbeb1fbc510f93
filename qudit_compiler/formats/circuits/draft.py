"""A circuit while it is being read: what all readers share on the way to `CircuitBuilder`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Detector, Observable
from qudit_compiler.circuit.builder import CircuitBuilder
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import CarriedNoise, Tag
from qudit_compiler.formats.circuits.conditions import Case, Digit, Test, decide, split
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice, quote

NO_WHILE = "a loop that depends on records cannot be run; write out a fixed number of rounds"
NEVER = "no records can meet the condition here, so the operation is left out"

_FREDKIN = gates.swap(2).controlled(2, 1)
_TOFFOLI = gates.csum(2).controlled(2, 1)


def check_size(operations: int) -> int:
    what = "the number of operations, with gate definitions and loops expanded,"
    return limits.within(what, operations, limits.GATES)


def check_steps(steps: int) -> None:
    if steps > limits.STEPS:
        raise limits.TooLarge(
            f"expanding the circuit goes past the limit of {limits.STEPS:,} steps"
        )


def check_depth(what: str, depth: int) -> int:
    return limits.within(f"the nesting of {what}", depth, limits.EXPRESSION_DEPTH)


class Draft:
    """Collects operations under the conditions in force, and counts them before any is built.

    The reader keeps `place` at its current line or instruction, for errors and notices.
    """

    def __init__(self, source: object) -> None:
        self.source = source
        self.place = ""
        self.dimensions: list[int] = []
        self.size = self.steps = 0  # operations, and steps of evaluating, so far
        self.gaps: set[int] = set()  # the wires that only fill gaps among a file's numbers
        self.detectors: list[Detector] = []
        self.observables: list[Observable] = []
        self._names: list[str] = []
        self._ops: list[tuple[str, Op, list[Case]]] = []
        self._cases: list[Case] = [{}]
        self._copies = 1  # what one more operation counts for under `_cases`
        self._bytes = self._largest = 0
        self._records: dict[str, int] = {}  # their dimensions
        self._latest: dict[str, Digit] = {}
        self._writes: Counter[str] = Counter()
        self._gates: dict[tuple[int, ...], dict[Gate, Gate]] = {}
        self._notices: dict[str, str] = {}

    @property
    def cases(self) -> list[Case]:
        """Operations that are added now run where any of these holds."""
        return self._cases

    @cases.setter
    def cases(self, cases: list[Case]) -> None:
        self._cases, self._copies = cases, sum(map(_weight, cases))

    @property
    def where(self) -> str:
        """Return the file and the current place in it."""
        return f"{self.source}: {self.place}" if self.place else str(self.source)

    @property
    def unwritten(self) -> Digit:
        """What a bit holds before anything writes it."""
        return None, self._largest

    @contextmanager
    def boxed(self) -> Iterator[None]:
        """Barriers around what is added inside, on the wires that it uses."""
        start = len(self._ops)
        yield
        self.spend((len(self._ops) - start) // 4)
        wires = tuple(sorted({wire for _, op, _ in self._ops[start:] for wire in op.wires}))
        if wires:
            self._append(Op("barrier", wires), [{}], 2 * len(wires))
            self._ops.insert(start, self._ops[-1])

    @contextmanager
    def located(self, *foreign: type[Exception]) -> Iterator[None]:
        """Put the current place in front of errors, and make InputErrors of `foreign` ones."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from None
        except foreign as error:
            raise InputError(f"{self.where}: cannot be read: {quote(error, 200)}") from error

    def note(self, message: str) -> None:
        """A notice, given once and only if the whole circuit can be read."""
        self._notices.setdefault(message, self.where)

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > limits.STEPS:
            check_steps(self.steps)

    def add_wires(self, names: Sequence[str], dimensions: Sequence[int]) -> range:
        first = len(self.dimensions)
        limits.within("the number of wires", first + len(names), limits.WIRES)
        self._names += names
        self.dimensions += [
            limits.within("a dimension", d, limits.DIMENSION, least=2) for d in dimensions
        ]
        self._largest = max([self._largest, *dimensions])
        return range(first, len(self.dimensions))

    def shared(self, gate: Gate) -> Gate:
        """One object for all equal gates: that of `qudit_compiler.gates` where it has one."""
        known = self._gates.get(gate.dimensions)
        if known is None:
            known = self._gates[gate.dimensions] = {g: g for g in _standard(gate.dimensions)}
        count, found = len(known), known.setdefault(gate, gate)
        if len(known) > count:
            self._bytes += gate.matrix.nbytes
            limits.within(
                "the size in bytes of all gates' matrices", self._bytes, limits.MATRIX_BYTES
            )
        return found

    def add(self, op: Op) -> None:
        """A gate, reset, delay or barrier. One on no wires is a global phase, with no effect."""
        if not op.wires:
            return
        if isinstance(op.tag, CarriedNoise):  # it is no operation, so it counts toward no limit
            self._ops.append((self.place, op, []))
        elif op.kind in ("barrier", "delay"):  # times are fixed, so every branch waits
            self._append(op, [{}], len(op.wires))
        elif op.gate and len(op.wires) == 3 and op.gate == _FREDKIN:
            outer = do(gates.csum(2), op.wires[2], op.wires[1])
            for part in (outer, do(self.shared(_TOFFOLI), *op.wires), outer):
                self._append(part, self._cases, self._copies)
        else:
            self._append(op, self._cases, self._copies)

    def measure(self, wire: int, bit: str) -> Digit:
        """Write `bit`, which keeps its old value where the conditions in force do not hold."""
        self._latest[bit] = self.record(wire, bit, self._latest.get(bit, (None, 2)))
        return self._latest[bit]

    def record(self, wire: int, name: str, otherwise: Digit, tag: Tag | None = None) -> Digit:
        """A measurement's outcome, which is `otherwise` where the wire is not measured.

        Each case of the conditions in force has a record of its own. Their keys are `name`, then
        `name#2`, `name#3`, ...
        """
        if not self._cases:
            self.note(NEVER)
        rows: list[tuple[Case, Digit]] = []
        for case in self._cases:
            self._writes[name] += 1
            key = name if self._writes[name] == 1 else f"{name}#{self._writes[name]}"
            self._append(Op("measure", (wire,), key=key, tag=tag), [case], _weight(case))
            self._records[key] = self.dimensions[wire]
            rows.append((case, (key, self.dimensions[wire])))
        return self.decide(rows, otherwise)

    def decide(self, rows: Sequence[tuple[Case, Digit]], otherwise: Digit) -> Digit:
        """The digit that is each row's in its case, and `otherwise` in all other cases."""
        self.spend(sum(len(case) for case, _ in rows))
        return decide(rows, otherwise, self._records)

    def digits(self, bits: Sequence[str]) -> list[Digit]:
        """The records that these bits hold now."""
        self.spend(len(bits))
        return [self._latest.get(bit) or self.unwritten for bit in bits]

    def branch(
        self, test: Test, then: Callable[[], None], otherwise: Callable[[], None] | None = None
    ) -> None:
        """What `then` adds runs where the test holds, and what `otherwise` adds elsewhere."""
        outer = self._cases
        for cases, body in zip(split(self._cases, test), (then, otherwise), strict=True):
            self.spend(5 * len(cases))
            if body:
                self.cases = cases
                body()
        self.cases = outer

    def build(self, name: str) -> Circuit:
        self.place = ""
        with self.located():
            if not self.dimensions:
                raise InputError("the circuit has no qubits or qudits")
            distinct = len(set(self._names)) == len(self._names)
            builder = CircuitBuilder(self.dimensions, names=self._names if distinct else None)
            for place, op, cases in self._ops:
                self.place = place
                for case in cases:
                    if op.gate:
                        builder.add(op.gate, *op.wires, when=case)
                    elif op.kind == "measure":
                        builder.measure(op.wires[0], op.key, when=case)
                    elif op.kind == "reset":
                        builder.reset(op.wires[0], when=case)
                    elif op.kind == "delay":
                        builder.delay(op.duration_ns, *op.wires)
                    else:
                        builder.barrier(*op.wires)
        for message, where in self._notices.items():
            notice(f"{where}: {message}")
        circuit = builder.build(name)
        return replace(
            circuit,
            wires=tuple(replace(w, is_gap=i in self.gaps) for i, w in enumerate(circuit.wires)),
            ops=tuple(self._with_tags(iter(circuit.ops))),
            detectors=tuple(self.detectors),
            observables=tuple(self.observables),
        )

    def _with_tags(self, built: Iterator[Op]) -> Iterator[Op]:
        """Give the builder's ops their tags, and put the noise back among them."""
        for _, op, cases in self._ops:
            if op.tag and not cases:
                yield op
            for each in islice(built, len(cases)):
                yield replace(each, tag=op.tag) if op.tag else each

    def _append(self, op: Op, cases: list[Case], size: int) -> None:
        if not cases:
            self.note(NEVER)
        self.size += size or 1
        if self.size > limits.GATES:
            check_size(self.size)
        self._ops.append((self.place, op, cases))


def _weight(case: Case) -> int:
    """A long condition takes the memory of several operations."""
    return 1 + len(case) // 16


def _standard(dimensions: tuple[int, ...]) -> Iterable[Gate]:
    if len(set(dimensions)) != 1 or len(dimensions) > 2:
        return ()
    if len(dimensions) == 1:
        return (make(dimensions[0]) for make in (gates.x, gates.z, gates.fourier, gates.s, gates.t))
    return (make(dimensions[0]) for make in (gates.swap, gates.csum, gates.cz))
