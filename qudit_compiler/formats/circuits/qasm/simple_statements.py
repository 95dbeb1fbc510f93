"""This module parses the OpenQASM statements that have no block, up to their closing semicolon.

They are declarations, assignments, measurements, calls and the like.
"""

from __future__ import annotations

from collections.abc import Iterator

from qudit_compiler.formats.circuits.draft import check_depth
from qudit_compiler.formats.circuits.qasm.expressions import (
    NO_ARRAYS,
    NO_COMPLEX,
    NO_STRETCH,
    Expression,
    Expressions,
    Invoke,
    Name,
    OperatorChain,
    TypeName,
)
from qudit_compiler.formats.circuits.qasm.statements import (
    Alias,
    Assign,
    Call,
    Declare,
    DeclareSum,
    Dialect,
    Directive,
    Measure,
    Statement,
)
from qudit_compiler.formats.circuits.qasm.tokens import Tokens, unexpected
from qudit_compiler.formats.circuits.qasm.values import KINDS, Value
from qudit_compiler.support.errors import InputError, one_of

ASSIGNMENTS = {f"{symbol}=" for symbol in ("", *"+-*/%&|^", "**", "<<", ">>")}
_REGISTERS = {"qreg": "qubit", "creg": "bit"}
_TYPES = (*KINDS, "qubit", *_REGISTERS)
_REFUSED_TYPES = {
    "stretch": NO_STRETCH,
    "complex": NO_COMPLEX,
    **dict.fromkeys(("array", "readonly", "mutable"), NO_ARRAYS),
}
_ONLY_MEASURED = "in DITQASM only a measurement can write a register"


class SimpleStatements:
    """This parses simple statements from a stream of tokens.

    `written` collects, in lower case, the names that assignments and measurements write.
    """

    def __init__(self, tokens: Tokens, dialect: Dialect) -> None:
        self._tokens, self._dialect = tokens, dialect
        # The second argument says whether `^` is a power, as it is outside OpenQASM 3.
        self.expressions = Expressions(tokens, dialect is not Dialect.QASM3)
        self.written: set[str] = set()

    def parse(self, token: str, word: str) -> list[Statement]:
        """Parse a statement whose first token has been taken.

        `word` is that token as a keyword, or empty if it cannot be one.
        """
        tokens, expressions = self._tokens, self.expressions
        operand = expressions.operand
        if not token.isidentifier():
            raise unexpected("a statement", token)
        if word in ("const", "output"):
            return self._declaration(tokens.name(), constant=word == "const")
        if tokens.peek() not in ASSIGNMENTS and (word in _TYPES or word in _REFUSED_TYPES):
            return self._declaration(word)
        if word == "delay" and token not in tokens.declared and tokens.peek() == "[":
            duration = expressions.size()
            return [Directive(word, self._operands(), duration)]
        if tokens.peek() == "[" or tokens.peek() in ASSIGNMENTS:
            target = Name(token, expressions.index() if tokens.accept("[") else None)
            return [self._assignment(target)]
        match word:
            case "measure":
                wires = operand()
                return [Measure(wires, self._writes(operand()) if tokens.accept("->") else None)]
            case "reset":
                return [Directive(word, tokens.listed(operand))]
            case "barrier":
                return [Directive(word, self._operands())]
            case "detector" | "observable" if token not in tokens.declared:
                return [DeclareSum(word, tuple(self._terms()))]
            case "let":
                name = tokens.new_name()
                tokens.expect("=")
                parts = [operand()]
                while tokens.accept("++"):
                    parts.append(operand())
                return [Alias(name, tuple(parts))]
        if token in expressions.subroutines:  # its qubits may also follow it, as a gate's do
            return [Invoke(token, self._arguments() + self._operands())]
        return [self._call(token)]

    def type_name(self, token: str) -> TypeName:
        """Parse a type with its optional width. Its first token has been taken."""
        if token.lower() in _REFUSED_TYPES:
            raise InputError(_REFUSED_TYPES[token.lower()])
        return TypeName(one_of("type", token, _TYPES), self.expressions.size())

    def typed_name(self, token: str) -> Declare:
        """Parse a type and a new name, as in `bit[2] c` or `creg c[2]`."""
        if token.lower() in _REGISTERS:
            name = self._tokens.new_name()
            return Declare(name, TypeName(_REGISTERS[token.lower()], self.expressions.size()))
        type_name = self.type_name(token)
        return Declare(self._tokens.new_name(), type_name)

    def written_to(self, target: Name) -> Measure | Assign:
        """Parse the measurement or the expression that follows a `=` or a `return`."""
        if self._tokens.accept("measure"):
            return Measure(self.expressions.operand(), self._writes(target))
        return Assign(self._writes(target), self._assigned())

    def on_bits(self) -> Expression:
        """Parse an expression in which `^` is exclusive or, whatever the dialect.

        Quantinuum adds such expressions on bits to OpenQASM 2, where `^` is otherwise a power.
        """
        self.expressions.caret_is_power = False
        value = self.expressions.expression()
        self.expressions.caret_is_power = self._dialect is not Dialect.QASM3
        return value

    def _terms(self) -> Iterator[tuple[Name, int]]:
        """Parse a sum such as `s[0] - 2 * m[1]`, and yield each operand with its coefficient."""
        tokens = self._tokens
        sign = -1 if tokens.accept("-") else 1
        while True:
            factor = 1
            if tokens.peek().isascii() and tokens.peek().isdecimal() and len(tokens.peek()) < 10:
                factor = int(tokens.take())
                tokens.expect("*")
            yield self.expressions.operand(), sign * factor
            if tokens.accept("+"):
                sign = 1
            elif tokens.accept("-"):
                sign = -1
            else:
                return

    def _declaration(self, token: str, *, constant: bool = False) -> list[Statement]:
        """Parse a declaration, with the value or the measurement that may follow it."""
        tokens, expressions = self._tokens, self.expressions
        bare = self.typed_name(token)
        name, kind = bare.name, bare.type.kind
        if token.lower() == "qreg" and tokens.accept("["):
            if self._dialect is not Dialect.DITQASM:
                raise InputError("a register with dimensions needs the header DITQASM 2.0;")
            return [Declare(name, bare.type, dimensions=tokens.listed(expressions.expression, "]"))]
        if kind == "qubit" or not tokens.accept("="):
            if constant and kind != "bit":
                raise InputError("a constant needs a value")
            return [bare]
        if tokens.accept("measure"):
            return [bare, Measure(expressions.operand(), self._writes(Name(name)))]
        value = expressions.expression()
        if kind == "bit" and not constant and _is_zeros(value):
            return [bare]
        if kind == "bit" and self._dialect is Dialect.DITQASM:
            if value != 0:
                raise InputError(_ONLY_MEASURED)
            return [bare]
        return [Declare(name, bare.type, value, constant)]

    def _assignment(self, target: Name) -> Statement:
        """Parse an assignment from its operator on. `a += b` becomes `a = a + b`."""
        symbol = self._tokens.take()
        if symbol not in ASSIGNMENTS:
            raise unexpected("'='", symbol)
        if symbol == "=":
            return self.written_to(target)
        return Assign(
            self._writes(target), OperatorChain(target, ((symbol[:-1], self._assigned()),))
        )

    def _assigned(self) -> Expression:
        """Parse the value of an assignment, which DITQASM does not allow."""
        if self._dialect is Dialect.DITQASM:
            raise InputError(_ONLY_MEASURED)
        return self.on_bits()

    def _writes(self, target: Name) -> Name:
        """Note that the target is written, and return it."""
        self.written.add(target.name.lower())
        return target

    def _operands(self) -> tuple[Name, ...]:
        return () if self._tokens.peek() == ";" else self._tokens.listed(self.expressions.operand)

    def _arguments(self) -> tuple[Expression, ...]:
        tokens = self._tokens
        if not tokens.accept("("):
            return ()
        if self._dialect is Dialect.DITQASM and tokens.accept("["):  # as in pm ([1, 2, 0])
            arguments = tokens.listed(self.expressions.expression, "]")
            tokens.expect(")")
            return arguments
        return tokens.listed(self.expressions.expression, ")")

    def _call(self, name: str) -> Call:
        """Parse a gate's call: modifiers, parameters or a matrix file, operands, and `ctl`."""
        tokens, expressions = self._tokens, self.expressions
        modifiers: list[tuple[str, Expression]] = []
        while True:
            arguments = self._arguments()
            if not tokens.accept("@"):
                break
            modifiers.append(_modifier(name, arguments))
            check_depth("modifiers", len(modifiers))
            name = tokens.name()
        file = ""
        # A matrix file comes as one token with its brackets, such as "(u.npy)".
        if tokens.peek().startswith("(") and not arguments:
            file = tokens.take()[1:-1].strip().strip("\"'")
        operands = self._operands()
        controls: list[Name] = []
        levels: tuple[Expression, ...] = ()
        if tokens.accept("ctl"):
            while not tokens.accept("["):
                controls.append(expressions.operand())
                tokens.accept(",")
                if tokens.peek() == ";":
                    break
            else:
                levels = tokens.listed(expressions.expression, "]")
            if not controls or len(levels) != len(controls):
                raise InputError("'ctl' needs a level for each control, as in ctl q[0] q[1] [2, 1]")
        return Call(name, arguments, operands, tuple(modifiers), tuple(controls), levels, file)


def _is_zeros(node: Expression) -> bool:
    """Return whether this is a string of zeros, which may initialise bits of any width."""
    return isinstance(node, Value) and node.type.kind == "bit" and not node.data


def _modifier(name: str, arguments: tuple[Expression, ...]) -> tuple[str, Expression]:
    """Return a modifier's kind and its argument, which is 1 by default. `inv` is `pow(-1)`."""
    kind = one_of("modifier", name, ("ctrl", "negctrl", "inv", "pow"))
    if len(arguments) not in {"inv": (0,), "pow": (1,)}.get(kind, (0, 1)):
        raise InputError(f"{kind!r} cannot take {len(arguments)} arguments")
    return ("pow", -1) if kind == "inv" else (kind, arguments[0] if arguments else 1)
