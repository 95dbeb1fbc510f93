"""This module runs OpenQASM's declarations, assignments and measurements.

A variable that depends on measurement outcomes, or *records*, holds a decision tree over them. So
no classical processor has to run: whatever reads the variable later is written out once for each
*case*, which is one way in which those records can turn out (see `conditions`).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.detectors import parity
from qudit_compiler.formats.circuits.conditions import Case, Decision, Digit
from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.formats.circuits.qasm import values
from qudit_compiler.formats.circuits.qasm.evaluator import Evaluator, require_bits
from qudit_compiler.formats.circuits.qasm.expressions import Name, TypeName
from qudit_compiler.formats.circuits.qasm.scope import Scope, Variable, Wires
from qudit_compiler.formats.circuits.qasm.statements import (
    Alias,
    Assign,
    Declare,
    DeclareSum,
    ParsedProgram,
)
from qudit_compiler.formats.circuits.qasm.values import Type, Value
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

# A write is the positions of some bits, or None for the whole variable, and their new data.
Write: TypeAlias = tuple[Sequence[int] | None, Any]


class Variables:
    """This makes and writes the variables and registers of one program."""

    def __init__(self, draft: Draft, evaluator: Evaluator, program: ParsedProgram) -> None:
        self._draft, self._evaluator, self._program = draft, evaluator, program
        self._bits = 0
        self.globals = Scope()
        wires = range(max(program.physical, default=-1) + 1)  # physical qubit $n is wire n
        names, draft.gaps = [f"q{wire}" for wire in wires], set(wires) - program.physical
        self.globals.declare("$", Wires(draft.add_wires(names, [2] * len(names))))

    def declared(self, statement: Declare, scope: Scope) -> Wires | Value | Variable:
        """Return what a declared name stands for: new wires, a constant or a variable."""
        value = statement.value
        if statement.type.kind == "qubit":
            return self._register(statement, scope)
        if statement.constant:
            return constant(statement, scope, self._evaluator)
        variable = self.new(statement.name, statement.type, scope)
        if scope is self.globals and variable.type.kind == "bit":
            self._bits += variable.type.width
            limits.within("the number of bits", self._bits, limits.GATES)
        if value is not None:
            self.fill(variable, lambda: self._evaluator.converted(value, variable.type, scope))
        return variable

    def new(self, name: str, type_name: TypeName, scope: Scope) -> Variable:
        """Return a new variable. Bits start at 0, and other types start with no value."""
        value_type = self._evaluator.type(type_name, scope)
        variable = Variable(name, value_type, 0, self._draft.cases, single=type_name.width is None)
        if value_type.kind == "bit":
            self._draft.spend(value_type.width // 64)
            variable.data = [(None, 2)] * value_type.width
        else:
            variable.unset = True
        return variable

    def holding(self, name: str, compute: Callable[[], Value]) -> Variable:
        """Return a new variable with the type and the value that `compute` gives."""
        types, _ = self._evaluator.outcomes(lambda: compute().type)
        variable = Variable(name, next(iter(types)), 0, self._draft.cases)
        self.fill(variable, compute)
        return variable

    def aliased(self, statement: Alias, scope: Scope) -> Wires:
        """Return the wires that a `let` names."""
        parts = [self._evaluator.wires(part, scope) for part in statement.parts]
        size = sum(len(part.items) for part in parts)
        self._draft.spend(limits.within("the size of an alias", size, limits.WIRES))
        wires = tuple([wire for part in parts for wire in part.items])
        return Wires(wires, size == 1 and parts[0].single)

    def fill(self, variable: Variable, compute: Callable[[], Value]) -> None:
        """Give the whole variable a value of its type."""
        self._write(variable, self._evaluator.outcomes(lambda: self._whole(compute()))[0])

    def assign(self, statement: Assign, scope: Scope) -> None:
        """Write a value to a variable, or to those of its bits that the target selects."""
        evaluator, target = self._evaluator, statement.target
        variable = scope.writable(target.name)
        if target.index is None:
            self.fill(variable, lambda: evaluator.converted(statement.value, variable.type, scope))
            return

        def write() -> Write:
            positions = self.bits(variable, target, scope)
            part = evaluator.converted(statement.value, Type("bit", len(positions)), scope)
            return positions, values.digits(part)

        self._write(variable, evaluator.outcomes(write)[0])

    def bits(self, variable: Variable, target: Name, scope: Scope) -> Sequence[int]:
        """Return the positions of the variable's bits that the target selects."""
        require_bits(target.name, variable.type)
        return self._evaluator.positions(target, variable.type.width, scope)

    def measure(self, wires: Sequence[int], variable: Variable, positions: Sequence[int]) -> None:
        """Measure each wire into the variable's bit at the matching position."""
        if len(wires) != len(positions):
            raise InputError(
                f"{len(wires)} wire(s) cannot be measured into {len(positions)} bit(s)"
            )
        cells, bare = _cells(variable), variable.single and variable.type.width == 1
        for wire, position in zip(wires, positions, strict=True):
            name = variable.name if bare else f"{variable.name}[{position}]"
            cells[position] = self._draft.record(wire, name, cells[position])
        variable.unset = False

    def summed(self, statement: DeclareSum, scope: Scope) -> Parity:
        """Return the sum on the records that its bits hold now. A constant adds nothing."""
        terms, d = [], 2
        for name, factor in statement.terms:
            value = self._evaluator.evaluate(name, scope)
            if not isinstance(value.data, tuple):  # qudits' records are digits of a plain number
                require_bits(name.name, value.type)
            digits = value.data if isinstance(value.data, tuple) else ()
            for source, dimension in digits:
                if isinstance(source, Decision):
                    raise InputError(
                        f"{quote(name.name)} depends on a condition, so it is no record"
                    )
                if isinstance(source, str):
                    terms.append((source, factor))
                    d = max(d, dimension)
        self._draft.spend(len(terms))
        return parity(terms, d)

    def _whole(self, value: Value) -> Write:
        """Return the write that gives a whole variable this value."""
        return None, value.data if value.type.has_bits else values.number(value, self._evaluator)

    def _write(self, variable: Variable, writes: Mapping[Write, list[Case]]) -> None:
        """Apply each write in its cases. In all other cases the variable keeps its value."""
        variable.unset = False
        (positions, data), cases = next(iter(writes.items()))
        # If the whole variable is written wherever it exists, nothing of its old value is needed.
        if cases is variable.cases and positions is None:
            variable.data = list(data) if isinstance(data, tuple) else data
            return
        cells = _cells(variable)
        rows: dict[int, list[tuple[Case, Digit]]] = defaultdict(list)
        for (positions, data), cases in writes.items():
            value_type = variable.type
            new = values.digits(Value(value_type, data)) if value_type.has_bits else ((data, 2),)
            self._draft.spend(len(new) * len(cases))
            for position, digit in zip(positions or range(len(cells)), new, strict=True):
                rows[position] += [(case, digit) for case in cases]
        for position, cell_rows in rows.items():
            cells[position] = self._draft.decide(cell_rows, cells[position])

    def _register(self, statement: Declare, scope: Scope) -> Wires:
        """Add the wires of a declared qudit or register to the draft, and return them."""
        name, width, whole = statement.name, statement.type.width, self._evaluator.whole
        what = "a register's size"
        size = 1 if width is None else whole(what, width, scope)
        limits.within(what, size, limits.WIRES, least=1)
        if self._program.physical:
            self._draft.place = f"line {self._program.physical_line}"
            raise InputError("physical qubits, such as $0, cannot be mixed with declared ones")
        given = (2,) * size if statement.dimensions is None else statement.dimensions
        if len(given) != size:
            raise InputError(f"a register of size {size} needs {size} dimensions, not {len(given)}")
        names = [name] if width is None else [f"{name}{i}" for i in range(size)]
        dimensions = [whole("a dimension", d, scope) for d in given]
        return Wires(self._draft.add_wires(names, dimensions), width is None)


def constant(statement: Declare, scope: Scope, evaluator: Evaluator) -> Value:
    """Return the value of a `const` declaration, in its declared type."""
    if statement.value is None:
        raise InputError(f"the constant {quote(statement.name)} needs a value")
    value = evaluator.converted(statement.value, evaluator.type(statement.type, scope), scope)
    return Value(value.type, values.number(value, evaluator))


def _cells(variable: Variable) -> list[Digit]:
    """Return the variable's list of digits, and first turn a plain number into one."""
    if not isinstance(variable.data, list):
        value_type, data = variable.type, variable.data
        variable.data = (
            list(values.digits(Value(value_type, data))) if value_type.has_bits else [(data, 2)]
        )
    return variable.data
