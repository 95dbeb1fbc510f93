"""The grammar of expressions and operands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from qudit_compiler.formats.circuits.draft import check_depth
from qudit_compiler.formats.circuits.qasm.tokens import Tokens, unexpected
from qudit_compiler.support import limits


@dataclass(frozen=True, slots=True)
class Name:
    """A constant, a register, or part of a register."""

    name: str
    index: Index | None = None


@dataclass(frozen=True, slots=True)
class Unary:
    """A sign, a negation, a function or a cast."""

    operator: str
    operand: Expression


@dataclass(frozen=True, slots=True)
class Chain:
    """Binary operators, applied from left to right: a long sum is flat, not deep."""

    first: Expression
    rest: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, slots=True)
class Span:
    """`start:step:stop`, with both ends included."""

    start: Expression | None
    step: Expression
    stop: Expression | None


Expression: TypeAlias = int | float | Name | Unary | Chain
Index: TypeAlias = Expression | Span | tuple[Expression, ...]

TYPES = ("int", "uint", "float", "angle", "bool")
_LOOSEST_FIRST = ("||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %", "**")
_BINDING = {symbol: i for i, level in enumerate(_LOOSEST_FIRST) for symbol in level.split()}
_POWER = _BINDING["**"]


@dataclass
class Expressions:
    """A parser by precedence climbing."""

    tokens: Tokens
    caret_is_power: bool  # in OpenQASM 3 it is exclusive or
    physical: int = 0  # one more than the highest physical qubit, $n, seen so far

    def expression(self, binding: int = 0, depth: int = 0) -> Expression:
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
                return Chain(first, tuple(rest)) if rest else first
            self.tokens.take()
            rest.append((symbol, self.expression(min(level + 1, _POWER), depth + 1)))

    def operand(self) -> Name:
        token = self.tokens.take()
        if token.isidentifier():
            return Name(token, self.index() if self.tokens.accept("[") else None)
        if token[:1] != "$" or len(token) == 1:
            raise unexpected("a register", token)
        number = _number(token[1:].lstrip("0") or "0")
        wire = limits.within("a physical qubit's number", int(number), limits.WIRES - 1)
        self.physical = max(self.physical, wire + 1)
        return Name("$", wire)

    def index(self, depth: int = 0) -> Index:
        """What follows a `[`, and the `]`."""
        tokens = self.tokens
        result: Index
        if tokens.accept("{"):
            result = tokens.listed(lambda: self.expression(0, depth), "}")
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
        """The `[n]` that may follow a type or a new register's name."""
        if not self.tokens.accept("["):
            return None
        size = self.expression(0, depth)
        self.tokens.expect("]")
        return size

    def _atom(self, depth: int) -> Expression:
        tokens = self.tokens
        token = tokens.take()
        if token in ("-", "+", "!", "~"):
            return Unary(token, self.expression(_POWER, depth))
        if token == "(":
            inner = self.expression(0, depth)
            tokens.expect(")")
            return inner
        if not token.isidentifier():
            return _number(token)
        index = self.index(depth) if tokens.accept("[") else None
        if (index is not None and token.lower() not in TYPES) or not tokens.accept("("):
            return Name(token, index)
        argument = self.expression(0, depth)
        if token.lower() in ("pow", "mod") and tokens.accept(","):
            symbol = "**" if token.lower() == "pow" else "%"
            result: Expression = Chain(argument, ((symbol, self.expression(0, depth)),))
        else:
            result = Unary(token.lower(), argument)
        tokens.expect(")")
        return result


def _number(token: str) -> int | float:
    limits.within("the length of a number", len(token), 3000)  # so that messages can print it
    try:
        if token.isdecimal():
            return int(token)
        if token.startswith('"'):
            return int(token.strip('"'), 2)
        return int(token, 0) if token[1:2] in tuple("xXbBoO") else float(token)
    except ValueError:
        raise unexpected("a number or a name", token) from None
