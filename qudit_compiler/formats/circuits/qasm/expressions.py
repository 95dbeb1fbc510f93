"""This module parses OpenQASM's expressions and operands into trees."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeAlias

from qudit_compiler.formats.circuits.draft import check_depth
from qudit_compiler.formats.circuits.qasm.tokens import Tokens, unexpected
from qudit_compiler.formats.circuits.qasm.values import DURATION, KINDS, Type, Value
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote


@dataclass(frozen=True, slots=True)
class Name:
    """This names a variable or a register or, with an `index`, a part of one."""

    name: str
    index: Index | None = None


@dataclass(frozen=True, slots=True)
class Unary:
    """This applies one of the operators -, +, ! and ~ to an operand."""

    operator: str
    operand: Expression


@dataclass(frozen=True, slots=True)
class Function:
    """This calls a built-in function, such as `sin`."""

    name: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class TypeName:
    """This is a type as it was written, such as `uint[n]`, with its width not yet evaluated."""

    kind: str
    width: Expression | None = None


@dataclass(frozen=True, slots=True)
class Cast:
    """This converts a value to a type, as in `int[8](x)`."""

    type: TypeName
    operand: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Invoke:
    """This calls a subroutine.

    The call runs as a statement before the expression that holds it. That expression then finds the
    returned value under the name `result`.
    """

    name: str
    arguments: tuple[Expression, ...]
    result: str = ""


@dataclass(frozen=True, slots=True)
class OperatorChain:
    """This applies binary operators from left to right, so that a long sum is flat and not deep."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, slots=True)
class Span:
    """This is the range `start:step:stop`, which includes both its ends."""

    start: Expression | None
    step: Expression
    stop: Expression | None


@dataclass(frozen=True, slots=True)
class Set:
    """This lists indices or the values of a loop, as in `{0, 2}`."""

    items: tuple[Expression, ...]


Expression: TypeAlias = int | float | Value | Name | Unary | Function | Cast | OperatorChain
Index: TypeAlias = Expression | Span | Set

NO_STRETCH = "a stretch has no length here, since the compiler sets the timing; give one in ns"
NO_COMPLEX = "complex numbers are not supported"
NO_ARRAYS = "arrays are not supported"
_REFUSED_UNITS = {
    "dt": "'dt' has no length here, since it is another device's sample time; give the time in ns",
    "im": NO_COMPLEX,
}
_REFUSED_FUNCTIONS = {
    "durationof": "'durationof' has no length here, since gates are timed later; give one in ns",
    "sizeof": NO_ARRAYS,
    **dict.fromkeys(("complex", "real", "imag"), NO_COMPLEX),
}
_NANOSECONDS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}
_LOOSEST_FIRST = ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %", "**")
# This has the precedence of each binary operator. A greater number binds more tightly.
_BINDING = {symbol: i for i, level in enumerate(_LOOSEST_FIRST) for symbol in level.split()}
_POWER = _BINDING["**"]
# A number has at most so many characters, so that Python can still print it in a message.
_LONGEST_NUMBER = 3000


@dataclass
class Expressions:
    """This parses expressions from a stream of tokens, by precedence climbing."""

    tokens: Tokens
    caret_is_power: bool  # in OpenQASM 3 it is exclusive or
    physical: set[int] = field(default_factory=set)  # the qubits $n that were seen so far
    physical_line: int = 0  # the line of the first of them
    subroutines: set[str] = field(default_factory=set)
    invoked: list[Invoke] = field(default_factory=list)  # by the expressions of this statement
    _results: int = 0  # the calls of subroutines so far, which number their results

    def expression(self, binding: int = 0, depth: int = 0) -> Expression:
        """Parse an expression, up to the first operator of lower precedence than `binding`."""
        if depth > limits.EXPRESSION_DEPTH:
            check_depth("an expression", depth)
        first = self._atom(depth + 1)
        rest: list[tuple[str, Expression]] = []
        while True:
            symbol = self.tokens.peek()
            if symbol == "^" and self.caret_is_power:
                symbol = "**"
            level = _BINDING.get(symbol, -1)
            if level < binding:
                return OperatorChain(first, tuple(rest)) if rest else first
            self.tokens.take()
            calls = len(self.invoked)
            # The right operand takes only tighter operators. A power also takes further powers,
            # since it groups from the right.
            rest.append((symbol, self.expression(min(level + 1, _POWER), depth + 1)))
            if symbol in ("&&", "||") and len(self.invoked) > calls:
                raise InputError(f"a subroutine cannot be called after {symbol!r}; use an 'if'")

    def operand(self) -> Name:
        """Parse a register with an optional index, or a physical qubit such as `$0`."""
        token = self.tokens.take()
        if token.isidentifier():
            return Name(token, self.index() if self.tokens.accept("[") else None)
        return self._physical(token)

    def index(self, depth: int = 0) -> Index:
        """Parse the index, range or set that follows a `[`, and take the `]`."""
        tokens = self.tokens
        result: Index
        if tokens.accept("{"):
            result = Set(tokens.listed(lambda: self.expression(0, depth), "}"))
        else:
            start = None if tokens.peek() == ":" else self.expression(0, depth)
            if start is not None and tokens.accept("]"):
                return start
            if not tokens.accept(":"):
                raise unexpected("']'", tokens.peek())
            step: Expression = 1
            stop = None if tokens.peek() == "]" else self.expression(0, depth)
            if stop is not None and tokens.accept(":"):
                step, stop = stop, None if tokens.peek() == "]" else self.expression(0, depth)
            result = Span(start, step, stop)
        tokens.expect("]")
        return result

    def size(self, depth: int = 0) -> Expression | None:
        """Parse the `[n]` that may follow a type or a new register's name, if it is there."""
        if not self.tokens.accept("["):
            return None
        size = self.expression(0, depth)
        self.tokens.expect("]")
        return size

    def _atom(self, depth: int) -> Expression:
        """Parse one operand of a binary operator."""
        tokens = self.tokens
        token = tokens.take()
        if token in ("-", "+", "!", "~"):
            return Unary(token, self.expression(_POWER, depth))
        if token == "(":
            inner = self.expression(0, depth)
            tokens.expect(")")
            return inner
        if token[:1] == "$":
            return self._physical(token)
        if not token.isidentifier():
            return self._literal(token)
        if token in self.subroutines and tokens.accept("("):
            self._results += 1
            result = f"call {self._results}"
            self.invoked.append(Invoke(token, self._arguments(depth), result))
            return Name(result)
        word = token.lower()
        index = self.index(depth) if tokens.accept("[") else None
        if (index is not None and word not in KINDS) or not tokens.accept("("):
            return Name(token, index)
        if word in _REFUSED_FUNCTIONS:
            raise InputError(_REFUSED_FUNCTIONS[word])
        arguments = self._arguments(depth)
        if word not in KINDS:
            return Function(word, arguments)
        if len(arguments) != 1 or isinstance(index, Span | Set):
            raise InputError(f"a cast has one width and one value, as in {word}[8](x)")
        return Cast(TypeName(word, index), arguments[0])

    def _arguments(self, depth: int) -> tuple[Expression, ...]:
        return self.tokens.listed(lambda: self.expression(0, depth), ")")

    def _physical(self, token: str) -> Name:
        """Return the physical qubit `$n` as entry n of a register that is called "$"."""
        if token[:1] != "$" or len(token) == 1:
            raise unexpected("a register", token)
        number = _number(token[1:].lstrip("0") or "0")
        wire = limits.within("a physical qubit's number", int(number), limits.WIRES - 1)
        self.physical.add(wire)
        self.physical_line = self.physical_line or self.tokens.line
        return Name("$", wire)

    def _literal(self, token: str) -> Expression:
        """Parse a string of bits, a number, or a number with a unit of time."""
        if token[:1] == '"':
            bits = token.strip('"').replace("_", "")
            if not bits or bits.strip("01"):
                raise InputError(f"a string must be made of 0 and 1, not {quote(token)}")
            limits.within("the length of a string", len(bits), limits.INTEGER_BITS)
            return Value(Type("bit", len(bits)), int(bits, 2))
        value, unit = _number(token), self.tokens.peek().lower()
        if unit in _REFUSED_UNITS:
            raise InputError(_REFUSED_UNITS[unit])
        if unit not in _NANOSECONDS:
            return value
        self.tokens.take()
        return Value(DURATION, float(Decimal(repr(value)) * _NANOSECONDS[unit]))


def _number(token: str) -> int | float:
    limits.within("the length of a number", len(token), _LONGEST_NUMBER)
    try:
        if token.replace("_", "").isdecimal():
            return int(token)
        value = int(token, 0) if token[1:2] in tuple("xXbBoO") else float(token)
    except ValueError:
        raise unexpected("a number or a name", token) from None
    if value == math.inf:
        raise InputError(f"the number {quote(token)} is too large")
    return value
