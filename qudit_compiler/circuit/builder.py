"""This module builds a circuit op by op, and checks each op as it is added.

Users call it directly, and the readers of circuit files go through it too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from numbers import Integral

from qudit_compiler.circuit.annotations import Detector, Observable, Parity
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import parity, with_values
from qudit_compiler.circuit.gate import Gate, finite
from qudit_compiler.circuit.op import Op, When, Wire
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, expect, quote


class CircuitBuilder:
    """A builder collects operations, checks each of them, and builds a `Circuit`.

    Wires are numbered from 0. They take any input state, except the `ancillas`, which the
    compiler may assume to start in |0>. A *record* is the outcome of a measurement, named by its
    key. `when` makes an operation depend on earlier records: with {"a": 1, "b": 0}, it runs only if
    both records have those values. Each method but `build` returns the builder, so that calls can
    be chained.
    """

    def __init__(
        self,
        dimensions: Sequence[int],
        *,
        ancillas: Iterable[int] = (),
        names: Sequence[str] | None = None,
    ) -> None:
        expect("the dimensions", dimensions, Sized, "one for each wire, such as [3, 3]")
        count = limits.within("the number of wires", len(dimensions), limits.WIRES, least=1)
        expect("`ancillas`", ancillas, Iterable, "a list of wires, such as [2]")
        ancilla_wires = {limits.within("an ancilla's wire", wire, count - 1) for wire in ancillas}
        names = [f"q{i}" for i in range(count)] if names is None else names
        expect("`names`", names, Collection, "a list with a name for each wire")
        if len(names) != count or len(set(names)) != count:
            raise InputError(f"{count} wires need {count} different names")
        self._wires = tuple(
            Wire(
                name,
                limits.within("a dimension", d, limits.DIMENSION, least=2),
                i not in ancilla_wires,  # whether the wire is an input
            )
            for i, (name, d) in enumerate(zip(names, dimensions, strict=True))
        )
        self._ops: list[Op] = []
        self._records: dict[str, int] = {}  # the dimension of each record, by its key
        self._detectors: list[Detector] = []
        self._observables: list[Observable] = []

    def add(self, gate: Gate, *wires: int, when: Mapping[str, int] | None = None) -> CircuitBuilder:
        """Apply a gate to these wires, whose dimensions must be those of the gate.

        The first wire is the most significant digit of the indices of the gate's matrix.
        """
        if not isinstance(gate, Gate):
            raise InputError(f"expected a Gate from qudit_compiler.gates, not {quote(gate)}")
        wires = self._checked(wires)
        dimensions = tuple([self._wires[w].dimension for w in wires])
        if dimensions != gate.dimensions:
            raise InputError(
                f"{gate.name} acts on dimensions {list(gate.dimensions)}, but wires "
                f"{list(wires)} have dimensions {list(dimensions)}"
            )
        return self._append(Op("gate", wires, gate, when=self._condition(when)))

    def measure(
        self, wire: int, key: str, *, when: Mapping[str, int] | None = None
    ) -> CircuitBuilder:
        """Record the wire's value under `key`, which no other measurement may use.

        Where `when` does not hold, the wire is left alone and the record is 0.
        """
        if not isinstance(key, str) or not key or key in self._records:
            raise InputError(
                f"each measurement needs a name of its own, but {quote(key)} is already used, "
                "empty or not a string"
            )
        wires, condition = self._checked([wire]), self._condition(when)
        self._records[key] = self._wires[wire].dimension
        return self._append(Op("measure", wires, key=key, when=condition))

    def reset(self, wire: int, *, when: Mapping[str, int] | None = None) -> CircuitBuilder:
        """Put the wire into |0>, whatever its state."""
        return self._append(Op("reset", self._checked([wire]), when=self._condition(when)))

    def barrier(self, *wires: int) -> CircuitBuilder:
        """Add a barrier that no op moves across, on these wires or on all if none is given."""
        return self._append(Op("barrier", self._checked(wires or range(len(self._wires)))))

    def delay(self, duration_ns: float, *wires: int) -> CircuitBuilder:
        """Let these wires, or all if none is given, wait together for at least `duration_ns`."""
        if isinstance(duration_ns, bool) or not (
            0 <= finite("a delay", duration_ns) <= limits.DELAY_NS
        ):
            raise InputError(
                f"a delay must last from 0 to {limits.DELAY_NS:g} ns, not {quote(duration_ns)}"
            )
        checked = self._checked(wires or range(len(self._wires)))
        return self._append(Op("delay", checked, duration_ns=float(duration_ns)))

    def detector(self, coefficients: Mapping[str, int]) -> CircuitBuilder:
        """Declare a sum of records that has one value without noise, as {"a": 1, "b": -1}.

        The sum is taken modulo the dimension of the wires, which must all have the same one.
        """
        self._detectors.append(Detector(self._parity(coefficients)))
        return self

    def observable(self, coefficients: Mapping[str, int]) -> CircuitBuilder:
        """Declare a sum of records that carries a logical result, as {"m0": 1}.

        The sum is taken modulo the dimension of the wires, which must all have the same one.
        """
        self._observables.append(Observable(self._parity(coefficients)))
        return self

    def build(self, name: str = "circuit") -> Circuit:
        """Return the circuit, with the noiseless value of each detector and observable.

        Those values come from a simulation without noise, with all wires starting in |0>. A
        detector or an observable that is random there is refused. So is a circuit that declares one
        and has wires of different dimensions.
        """
        detectors, observables = tuple(self._detectors), tuple(self._observables)
        return with_values(
            Circuit(
                self._wires, tuple(self._ops), name, detectors=detectors, observables=observables
            )
        )

    def _parity(self, coefficients: Mapping[str, int]) -> Parity:
        """Check a sum of records, and reduce it modulo the largest dimension among them."""
        expect("a sum of records", coefficients, Mapping, "a dict such as {'s0': 1, 's1': -1}")
        if not coefficients:
            raise InputError("a detector or an observable needs at least one record")
        for key, factor in coefficients.items():
            if key not in self._records:
                raise InputError(f"the sum reads {quote(key)} before it is measured")
            expect(f"the coefficient of {quote(key)}", factor, Integral, "a whole number")
        d = max(self._records[key] for key in coefficients)
        return parity(((key, int(factor)) for key, factor in coefficients.items()), d)

    def _append(self, op: Op) -> CircuitBuilder:
        self._ops.append(op)
        limits.within("the number of operations", len(self._ops), limits.GATES)
        return self

    def _checked(self, wires: Iterable[int]) -> tuple[int, ...]:
        """Return the wires as a tuple, and refuse one that does not exist or comes twice."""
        result = tuple([limits.within("a wire's number", w, len(self._wires) - 1) for w in wires])
        if len(set(result)) != len(result):
            raise InputError(f"a wire is named twice in {list(result)}")
        return result

    def _condition(self, when: Mapping[str, int] | None) -> When:
        """Return the condition as pairs, and refuse unknown records and impossible values."""
        if not when:
            return ()
        expect("`when`", when, Mapping, "a dict of records and their values, such as {'a': 1}")
        for key, value in when.items():
            if key not in self._records:
                raise InputError(f"the condition reads {quote(key)} before it is measured")
            limits.within(f"the value asked of {quote(key)}", value, self._records[key] - 1)
        return tuple((key, int(value)) for key, value in when.items())
