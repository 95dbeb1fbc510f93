"""This module holds a draft, which is a circuit while it is being read.

The readers add ops to a draft, which counts them against the limits and then hands them to
`CircuitBuilder`. It also counts *steps*, the work of reading, so that a short file cannot take very
long. A step is about a microsecond. A *case* is a set of values of measurement outcomes under which
an op runs, and a *digit* is what a classical bit holds (see `conditions`).
"""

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
    """Return the number of operations, or refuse it if it is past the limit."""
    what = "the number of operations, with gate definitions and loops expanded,"
    return limits.within(what, operations, limits.GATES)


def check_steps(steps: int) -> None:
    """Refuse a number of steps of reading that is past the limit."""
    if steps > limits.STEPS:
        raise limits.TooLarge(
            f"expanding the circuit goes past the limit of {limits.STEPS:,} steps"
        )


def check_depth(what: str, depth: int) -> int:
    """Return the depth to which `what` is nested, or refuse it if it is past the limit."""
    return limits.within(f"the nesting of {what}", depth, limits.EXPRESSION_DEPTH)


class Draft:
    """A draft collects operations under the current conditions, and counts them before building.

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
        self._ops: list[tuple[str, Op, list[Case]]] = []  # each with its place and its cases
        self._cases: list[Case] = [{}]  # one empty case, which always holds
        self._copies = 1  # what one more operation counts for under `_cases`
        self._matrix_bytes = self._largest_dimension = 0
        self._records: dict[str, int] = {}  # the dimension of each record, by its key
        self._latest: dict[str, Digit] = {}  # what each bit holds now
        self._writes: Counter[str] = Counter()  # the number of records under each name
        self._gates: dict[tuple[int, ...], dict[Gate, Gate]] = {}
        self._notices: dict[str, str] = {}  # the first place of each message

    @property
    def cases(self) -> list[Case]:
        """Return the current cases. An operation that is added now runs if any of them holds."""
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
        """Return the digit that a bit holds before anything writes it."""
        return None, self._largest_dimension

    @contextmanager
    def boxed(self) -> Iterator[None]:
        """Put barriers around what is added inside the `with` block, on the wires that it uses."""
        start = len(self._ops)
        yield
        self.spend((len(self._ops) - start) // 4)
        wires = tuple(sorted({wire for _, op, _ in self._ops[start:] for wire in op.wires}))
        if wires:
            # One unconditional barrier closes the box, and a copy of it opens the box.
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
        """Keep a notice for the user. It is given once, and only if the whole circuit is read."""
        self._notices.setdefault(message, self.where)

    def spend(self, steps: int) -> None:
        """Count work against the limit on steps. Callers give a rough cost in microseconds."""
        self.steps += steps
        if self.steps > limits.STEPS:
            check_steps(self.steps)

    def add_wires(self, names: Sequence[str], dimensions: Sequence[int]) -> range:
        """Add wires with these names and dimensions, and return their numbers."""
        first = len(self.dimensions)
        limits.within("the number of wires", first + len(names), limits.WIRES)
        self._names += names
        self.dimensions += [
            limits.within("a dimension", d, limits.DIMENSION, least=2) for d in dimensions
        ]
        self._largest_dimension = max([self._largest_dimension, *dimensions])
        return range(first, len(self.dimensions))

    def shared(self, gate: Gate) -> Gate:
        """Return one object for all equal gates: the standard gate, or else the first one met.

        The matrix of each new gate counts against the limit on memory.
        """
        known = self._gates.get(gate.dimensions)
        if known is None:
            known = self._gates[gate.dimensions] = {g: g for g in _standard(gate.dimensions)}
        count = len(known)
        shared = known.setdefault(gate, gate)
        if len(known) > count:
            self._matrix_bytes += gate.matrix.nbytes
            limits.within(
                "the size in bytes of all gates' matrices", self._matrix_bytes, limits.MATRIX_BYTES
            )
        return shared

    def add(self, op: Op) -> None:
        """Add a gate, a reset, a delay or a barrier.

        Gates and resets run in the current cases, and delays and barriers always. A gate on no
        wires is a global phase, and is dropped. A Fredkin gate becomes a Toffoli between two CNOTs.
        """
        if not op.wires:
            return
        if isinstance(op.tag, CarriedNoise):  # it is no operation, so it counts toward no limit
            self._ops.append((self.place, op, []))
        elif op.kind in ("barrier", "delay"):  # times are fixed, so every branch waits
            if op.kind == "delay" and self.cases != [{}]:
                self.note("times are fixed, so a delay is kept whether or not its condition holds")
            self._append(op, [{}], len(op.wires))
        elif op.gate and len(op.wires) == 3 and op.gate == _FREDKIN:
            outer = do(gates.csum(2), op.wires[2], op.wires[1])
            for part in (outer, do(self.shared(_TOFFOLI), *op.wires), outer):
                self._append(part, self._cases, self._copies)
        else:
            self._append(op, self._cases, self._copies)

    def measure(self, wire: int, bit: str) -> Digit:
        """Measure a wire into `bit`, and return the digit that the bit then holds.

        The bit keeps its old value outside the current cases.
        """
        self._latest[bit] = self.record(wire, bit, self._latest.get(bit, (None, 2)))
        return self._latest[bit]

    def record(self, wire: int, name: str, otherwise: Digit, tag: Tag | None = None) -> Digit:
        """Add a measurement, and return its outcome, which is `otherwise` where it does not run.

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
        """Return the digit that equals each row's digit in its case, and else `otherwise`."""
        self.spend(sum(len(case) for case, _ in rows))
        return decide(rows, otherwise, self._records)

    def digits(self, bits: Sequence[str]) -> list[Digit]:
        """Return the digits that these bits hold now."""
        self.spend(len(bits))
        return [self._latest.get(bit) or self.unwritten for bit in bits]

    def branch(
        self, test: Test, then: Callable[[], None], otherwise: Callable[[], None] | None = None
    ) -> None:
        """Call `then` with the cases in which the test holds, and `otherwise` with the rest."""
        outer = self._cases
        for cases, body in zip(split(self._cases, test), (then, otherwise), strict=True):
            self.spend(5 * len(cases))
            if body:
                self.cases = cases
                body()
        self.cases = outer

    def build(self, name: str) -> Circuit:
        """Return the finished circuit, and give the notices that were kept."""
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
        """Give the builder's ops their tags, and put the noise back among them.

        The builder has made one op for each case. Noise is stored with no cases, so it has made
        none for that.
        """
        for _, op, cases in self._ops:
            if op.tag and not cases:
                yield op
            for each in islice(built, len(cases)):
                yield replace(each, tag=op.tag) if op.tag else each

    def _append(self, op: Op, cases: list[Case], size: int) -> None:
        """Store an op with its cases, and count it as `size` operations, or at least one."""
        if not cases:
            self.note(NEVER)
        self.size += size or 1
        if self.size > limits.GATES:
            check_size(self.size)
        self._ops.append((self.place, op, cases))


def _weight(case: Case) -> int:
    """Return how many operations one op counts for in this case.

    A long condition takes the memory of several operations.
    """
    return 1 + len(case) // 16


def _standard(dimensions: tuple[int, ...]) -> Iterable[Gate]:
    """Return the standard gates on wires of these dimensions."""
    if len(set(dimensions)) != 1 or len(dimensions) > 2:
        return ()
    if len(dimensions) == 1:
        return (make(dimensions[0]) for make in (gates.x, gates.z, gates.fourier, gates.s, gates.t))
    return (make(dimensions[0]) for make in (gates.swap, gates.csum, gates.cz))
