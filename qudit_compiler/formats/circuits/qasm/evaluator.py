"""This module evaluates OpenQASM's expressions, and finds the wires or bits that operands select.

An expression may read measured bits. It is then evaluated once for each *case*, which is one way in
which those measurement outcomes, the *records*, can turn out (see `conditions`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qudit_compiler.formats.circuits.conditions import Case, Digit, Read, Result, partition
from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.formats.circuits.qasm import operators, values
from qudit_compiler.formats.circuits.qasm.expressions import (
    Cast,
    Expression,
    Index,
    Name,
    OperatorChain,
    Set,
    Span,
    TypeName,
    Unary,
)
from qudit_compiler.formats.circuits.qasm.scope import Scope, Variable, Wires
from qudit_compiler.formats.circuits.qasm.statements import Dialect, For, Switch
from qudit_compiler.formats.circuits.qasm.values import BOOL, FLOAT, INT, LITERAL, Type, Value
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

# These kinds of type hold real numbers.
_NOT_WHOLE = ("float", "angle", "duration")


class NeedsRecords(InputError):
    """This is raised when an expression reads a record where a constant is expected.

    `Evaluator.outcomes` catches it, and tries again case by case. Uncaught, it is the user's error.
    """

    def __init__(self) -> None:
        super().__init__("this needs a constant, not a value that changes as the program runs")


class Evaluator:
    """This evaluates with no effect on the program, so that it can do so once for each case."""

    def __init__(self, draft: Draft, dialect: Dialect) -> None:
        self.read: Read = _constant
        self.note: Callable[[str], None] = draft.note
        self._draft, self._dialect = draft, dialect

    def outcomes(self, compute: Callable[[], Result]) -> tuple[dict[Result, list[Case]], bool]:
        """Return each result of `compute` with its cases, and whether it read any record."""
        cases = self._draft.cases
        try:
            return {compute(): cases}, False
        except NeedsRecords:
            pass
        parts = partition(cases, lambda read: self.reading(read, compute))
        if len(parts) == 1:
            # All cases agree, so they need not be split.
            return dict.fromkeys(parts, cases), True
        return parts, True

    def reading(self, read: Read, compute: Callable[[], Result]) -> Result:
        """Return the result of `compute` in one case, whose records `read` gives."""
        self._draft.spend(5)
        self.read = read
        try:
            return compute()
        finally:
            self.read = _constant

    def evaluate(self, node: Expression, scope: Scope, usage: str = "") -> Value:
        """Return the value of an expression.

        `usage` is "parameter" in a gate's parameter, "real" where another real number is wanted,
        and else empty. It decides how a quotient of integers is read.
        """
        if isinstance(node, Name):
            self._draft.spend(1)
            return self._load(node, scope)
        if isinstance(node, int):
            return Value(LITERAL, node)
        if isinstance(node, float):
            return Value(FLOAT, node)
        if isinstance(node, Value):
            return node
        self._draft.spend(1)
        if isinstance(node, OperatorChain):
            return self._chain(node, scope, usage)
        if isinstance(node, Unary):
            return operators.unary(node.operator, self.evaluate(node.operand, scope, usage), self)
        if isinstance(node, Cast):
            return self.converted(node.operand, self.type(node.type, scope), scope)
        arguments = [self.evaluate(item, scope, usage or "real") for item in node.arguments]
        return operators.function(node.name, arguments, self)

    def converted(self, node: Expression, target: Type, scope: Scope) -> Value:
        """Return the value of an expression, cast to the target type."""
        usage = "real" if target.kind in _NOT_WHOLE else ""
        return values.cast(self.evaluate(node, scope, usage), target, self)

    def type(self, name: TypeName, scope: Scope) -> Type:
        """Return the type that a type's name stands for, with its width evaluated."""
        width = None if name.width is None else self.whole("a width", name.width, scope)
        return values.make_type(name.kind, width, self)

    def whole(self, what: str, node: Expression, scope: Scope) -> int:
        """Return an expression's value as a whole number. `what` names it in an error."""
        return node if type(node) is int else values.whole(what, self.evaluate(node, scope), self)

    def parameter(self, node: Expression, scope: Scope) -> float:
        """Return the value of a gate's parameter as a float."""
        if isinstance(node, float):
            value = node
        else:
            value = values.real(self.evaluate(node, scope, "parameter"), self)
        if not abs(value) < 1e100:
            raise InputError(f"the parameter {quote(value)} is too large")
        return float(value)

    def wires(self, operand: Expression, scope: Scope) -> Wires:
        """Return the wires that an operand selects."""
        if not isinstance(operand, Name):
            raise InputError("expected qubits, not a number")
        wires = scope.find(operand.name, "register")
        if not isinstance(wires, Wires):
            raise InputError(f"{quote(operand.name)} is not a register of wires")
        if operand.index is None:
            return wires
        items = wires.items
        if type(operand.index) is int and operand.index < len(items):  # as most operands are
            return Wires((items[operand.index],), single=True)
        chosen = tuple([items[i] for i in self.positions(operand, len(items), scope)])
        return Wires(chosen, not isinstance(operand.index, Span | Set))

    def distinct_wires(self, operands: Sequence[Name], scope: Scope) -> tuple[int, ...]:
        """Return the wires of all the operands in their order, each only once."""
        wires = (wire for operand in operands for wire in self.wires(operand, scope).items)
        return tuple(dict.fromkeys(wires))

    def positions(self, operand: Name, size: int, scope: Scope) -> Sequence[int]:
        """Return the positions that the operand's index selects in a register of that size."""
        index = operand.index
        selected: Sequence[int]
        if index is None:
            return range(size)
        if isinstance(index, Span):
            selected = self._range(index, scope, size)
        elif isinstance(index, Set):
            self._draft.spend(len(index.items))
            selected = [self.whole("an index", item, scope) for item in index.items]
        else:
            selected = (self.whole("an index", index, scope),)
        if not selected:
            raise InputError(f"this range selects nothing of {quote(operand.name)}")
        for position in selected:
            if not (-size if self._dialect is Dialect.QASM3 else 0) <= position < size:
                raise InputError(
                    f"{quote(operand.name)} has indices 0 to {size - 1}, so {quote(position)} is "
                    "outside it"
                )
        return tuple([position % size for position in selected])

    def passes(self, loop: For, scope: Scope) -> Sequence[int | Value]:
        """Return the items that a loop runs over, one for each pass."""
        source: Index = loop.values
        if isinstance(source, Span):
            return self._range(source, scope, None)
        if isinstance(source, Set):
            self._draft.spend(len(source.items))
            usage = "real" if loop.type and loop.type.kind in _NOT_WHOLE else ""
            return tuple([self.evaluate(item, scope, usage) for item in source.items])
        register = self.evaluate(source, scope)
        if register.type.kind != "bit":
            raise InputError(f"a loop cannot run over a value of type {register.type}")
        return tuple([Value(Type("bit", 1), (digit,)) for digit in values.digits(register)])

    def loop_value(self, loop: For, item: int | Value, scope: Scope) -> Value:
        """Return one item of `passes` as a value of the loop variable's type."""
        value = Value(INT, item) if isinstance(item, int) else item
        if value.type is INT and loop.type and loop.type.kind == "int" and loop.type.width is None:
            return value  # as in most loops
        if loop.type:
            return values.cast(value, self.type(loop.type, scope), self)
        return Value(INT, value.data) if value.type.literal else value

    def chosen(self, switch: Switch, scope: Scope) -> int:
        """Return the index of the block of an `if` or a `switch` that runs."""
        subject = self.evaluate(switch.subject, scope)
        if switch.labels is None:
            # This is an `if`. Block 0 runs where it holds, and block 1 is its `else`.
            return int(not values.truth(subject, self))
        if subject.type.kind in _NOT_WHOLE:
            raise InputError(f"'switch' needs a whole number, not a value of type {subject.type}")
        blocks: dict[int, int] = {}
        for block, label in self._labels(switch.labels, scope):
            if label in blocks:
                raise InputError(f"the case {quote(label)} is given twice")
            blocks[label] = block
        for label, block in blocks.items():
            if operators.binary("==", subject, Value(INT, label), self).data:
                return block
        return len(switch.labels)

    def _labels(
        self, labels: Sequence[Sequence[Expression]], scope: Scope
    ) -> Iterator[tuple[int, int]]:
        """Yield the index of each block of a switch with the value of each of its labels."""
        for block, block_labels in enumerate(labels):
            self._draft.spend(len(block_labels))
            for label in block_labels:
                yield block, self.whole("a case", label, scope)

    def _range(self, span: Span, scope: Scope, size: int | None) -> range:
        """Return a span as a range: for a loop, or for an index into a register of this `size`."""
        if not (step := self.whole("a range's step", span.step, scope)):
            raise InputError("a range's step cannot be 0")
        first, last = (0, -1) if step > 0 else (-1, 0)
        start = self._range_end(span.start, first, scope, size)
        stop = self._range_end(span.stop, last, scope, size)
        if (length := (stop - start) // step + 1) > limits.GATES:
            limits.within("the length of a range", length, limits.GATES)
        return range(start, stop + (1 if step > 0 else -1), step)

    def _range_end(
        self, end: Expression | None, default: int, scope: Scope, size: int | None
    ) -> int:
        """Return one end of a span. In a register, a negative one counts from the end."""
        if end is None and size is None:
            raise InputError("a loop's range needs both its ends")
        value = default if end is None else self.whole("a range's end", end, scope)
        return value + size if size and -size <= value < 0 else value

    def _load(self, node: Name, scope: Scope) -> Value:
        """Return the value of a constant or a variable, or of the bits that an index selects."""
        meaning = scope.find(node.name)
        if isinstance(meaning, Value) and node.index is None:
            return meaning
        if isinstance(meaning, Wires):
            raise InputError(f"{quote(node.name)} is a register of wires, which has no value")
        if isinstance(meaning, Variable) and meaning.unset:
            self.note(f"{quote(node.name)} is read before it has a value, and is taken to be 0")
        value_type, data = meaning.type, meaning.data
        if node.index is not None:
            require_bits(node.name, value_type)
            positions = self.positions(node, value_type.width, scope)
            cells = data if isinstance(data, list) else values.digits(Value(value_type, data))
            value_type, data = Type("bit", len(positions)), [cells[i] for i in positions]
        # The data are a plain number, or a list of digits. A digit pairs its dimension with a
        # constant, a record's key, a decision tree, or None if it was never written.
        if not isinstance(data, list):
            return Value(value_type, data)
        if not value_type.has_bits:
            return Value(value_type, self.read(data[0]))
        self._draft.spend(len(data))
        if self._dialect is Dialect.DITQASM:  # a register of larger digits is just a number
            data = [self._draft.unwritten if cell[0] is None else cell for cell in data]
            value_type = value_type if all(dimension == 2 for _, dimension in data) else INT
        return Value(value_type, tuple(data))

    def _chain(self, node: OperatorChain, scope: Scope, usage: str) -> Value:
        """Apply binary operators from left to right. `&&` and `||` stop early where they can."""
        self._draft.spend(len(node.rest) - 1)
        value = self.evaluate(node.first, scope, usage)
        for symbol, operand in node.rest:
            if symbol in ("&&", "||"):
                holds = values.truth(value, self)
                # The right operand decides only after `true &&` or `false ||`.
                if holds == (symbol == "&&"):
                    holds = values.truth(self.evaluate(operand, scope, usage), self)
                value = Value(BOOL, int(holds))
            elif symbol == "/":
                value = self._divided(value, self.evaluate(operand, scope, usage), usage)
            else:
                value = operators.binary(symbol, value, self.evaluate(operand, scope, usage), self)
        return value

    def _divided(self, left: Value, right: Value, usage: str) -> Value:
        """Return a quotient, with a notice where that of two integers is ambiguous.

        Only OpenQASM 3 has integer division, and even its own library writes pow(1/2) @ z. So in a
        gate's parameter, a quotient of written numbers is a real number.
        """
        if left.type.kind not in _NOT_WHOLE and right.type.kind not in _NOT_WHOLE:
            if self._dialect is not Dialect.QASM3:
                return operators.of_floats("/", left, right, self)
            divisor = values.number(right, self)
            if usage and divisor and values.number(left, self) % divisor:
                if usage == "parameter" and left.type.literal and right.type.literal:
                    self.note(
                        "a quotient of whole numbers was read as a real number (1/2 as 0.5), where "
                        "some readers of OpenQASM 3 round it down; write 1.0/2 or floor(1.0/2) to "
                        "settle it"
                    )
                    return operators.of_floats("/", left, right, self)
                self.note(
                    "a quotient of integers is rounded towards 0, as OpenQASM 3 has it; write "
                    "float(n)/2 for the real number, or int(n/2) to settle it"
                )
        return operators.binary("/", left, right, self)


def require_bits(name: str, value_type: Type) -> None:
    """Refuse a variable whose type has no bits to select or to measure into."""
    if not value_type.has_bits:
        raise InputError(
            f"{quote(name)} is of type {value_type}, which has no bits; give it a width"
        )


def _constant(digit: Digit) -> Any:
    """Return the value of a digit that is a constant, and raise `NeedsRecords` for any other."""
    if not isinstance(digit[0], int | float):
        raise NeedsRecords
    return digit[0]
