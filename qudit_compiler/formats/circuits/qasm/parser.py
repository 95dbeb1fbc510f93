"""The grammar of statements. It is the union of the three dialects'."""

from __future__ import annotations

from collections.abc import Iterator

from qudit_compiler.formats.circuits.draft import NO_DELAY, NO_WHILE, check_depth
from qudit_compiler.formats.circuits.qasm.expressions import (
    TYPES,
    Expression,
    Expressions,
    Index,
    Name,
    Span,
    Unary,
)
from qudit_compiler.formats.circuits.qasm.statements import (
    Alias,
    Block,
    Call,
    Constant,
    Declare,
    Define,
    Dialect,
    Directive,
    For,
    If,
    Measure,
    Statement,
)
from qudit_compiler.formats.circuits.qasm.tokens import Tokens, unexpected
from qudit_compiler.support.errors import InputError, one_of, quote

_HEADERS = {
    ("openqasm", "2"): Dialect.QASM2,
    ("openqasm", "3"): Dialect.QASM3,
    ("ditqasm", "2"): Dialect.DITQASM,
}
_INCLUDES = ("qelib1.inc", "stdgates.inc")
_NO_VARIABLES = "classical variables are not supported: a bit is written only by a measurement"
_REFUSED = {
    "while": NO_WHILE,
    "delay": NO_DELAY,
    "opaque": "an opaque gate has no matrix; define it with 'gate'",
    "input": "an input is an unbound parameter; give it a value with 'const'",
    "def": "subroutines are not supported; use 'gate', or write the body out",
    "switch": "'switch' is not supported; use 'if' and 'else'",
    "else": "this 'else' follows no 'if'",
    **dict.fromkeys(("openqasm", "ditqasm"), "the header must come first, and only once"),
    **dict.fromkeys(("#", "pragma", "@"), "pragmas and annotations are not supported"),
    **dict.fromkeys(("cal", "defcal", "defcalgrammar"), "pulses are not read: give the gates"),
    **{word: f"{word!r} is not supported" for word in ("break", "continue", "return", "end")},
    **{word: f"{word!r} is not supported" for word in ("box", "extern", "array", "complex")},
    **dict.fromkeys(("duration", "stretch"), NO_DELAY),
}


class Parser:
    def __init__(self, tokens: Tokens, default: Dialect) -> None:
        self._tokens = tokens
        self._gates: set[str] = set()  # a name that one dialect reserves is free in another
        self._seen: dict[str, Statement] = {}
        self.dialect = self._header() or default
        self.expressions = Expressions(tokens, self.dialect is not Dialect.QASM3)

    def statements(self) -> Iterator[tuple[int, Statement]]:
        """The top level. Most lines of a long file are repeats, and are parsed only once."""
        tokens = self._tokens
        while True:
            piece = tokens.upcoming()
            if statement := self._seen.get(text := piece.lstrip()):
                tokens.skip(piece)
                yield tokens.line, statement
            elif not tokens.peek():
                return
            else:
                for line, statement in self._statement(0):
                    if text and "\n" not in text and isinstance(statement, Call | Measure):
                        self._seen[text] = statement
                    yield line, statement

    def _header(self) -> Dialect | None:
        tokens = self._tokens
        if tokens.peek().lower() not in ("openqasm", "ditqasm"):
            return None
        language, version = tokens.take(), tokens.take()
        dialect = _HEADERS.get((language.lower(), version.partition(".")[0]))
        if dialect is None:
            raise unexpected("OPENQASM 2.0, OPENQASM 3 or DITQASM 2.0", f"{language} {version}")
        tokens.expect(";")
        return dialect

    def _statement(self, depth: int) -> Block:
        """One statement, or none for one that only names a library."""
        tokens = self._tokens
        token = tokens.take()
        line, word = tokens.line, "" if token in self._gates else token.lower()
        if word in _REFUSED:
            raise InputError(_REFUSED[word])
        statement: Statement
        match word:
            case ";":
                return ()
            case "include":
                name = tokens.take().strip("\"'").strip()
                if name.lower() not in _INCLUDES:
                    raise InputError(
                        f"cannot include {quote(name)}: only {' and '.join(_INCLUDES)} are known; "
                        "paste other definitions into the file"
                    )
                tokens.expect(";")
                return ()
            case "if":
                statement = self._if(depth)
            case "for":
                statement = self._for(depth)
            case "gate":
                statement = self._define(depth)
            case _:
                statement = self._simple(token, word)
                tokens.expect(";")
        if depth and isinstance(statement, Declare | Constant | Alias | Define):
            raise InputError(f"{quote(statement.name)} must be declared outside all blocks")
        return ((line, statement),)

    def _block(self, depth: int) -> Block:
        check_depth("blocks", depth + 1)
        if not self._tokens.accept("{"):
            return self._statement(depth + 1)
        body: list[tuple[int, Statement]] = []
        opened = self._tokens.line
        while not self._tokens.accept("}"):
            if not self._tokens.peek():
                raise InputError(f"the '{{' of line {opened} is never closed")
            body += self._statement(depth + 1)
        return tuple(body)

    def _if(self, depth: int) -> If:
        self._tokens.expect("(")
        test = self.expressions.expression()
        self._tokens.expect(")")
        then = self._block(depth)
        return If(test, then, self._block(depth) if self._tokens.accept("else") else ())

    def _for(self, depth: int) -> For:
        tokens = self._tokens
        if tokens.peek().lower() in TYPES:
            tokens.take()
            self.expressions.size()
        variable = tokens.name()
        tokens.expect("in")
        values: Index | None = None
        if tokens.accept("{"):
            values = tokens.listed(self.expressions.expression, "}")
        elif tokens.accept("["):
            values = self.expressions.index()
        if not isinstance(values, Span | tuple):
            raise InputError("a loop must run over a constant range, [0:3], or a set, {0, 2}")
        return For(variable, values, self._block(depth))

    def _define(self, depth: int) -> Define:
        tokens = self._tokens
        name = tokens.name()
        parameters = tokens.listed(tokens.name, ")") if tokens.accept("(") else ()
        wires = () if tokens.peek() == "{" else tokens.listed(tokens.name)
        if len({*parameters, *wires}) != len(parameters + wires):
            raise InputError(f"the gate {quote(name)} has two arguments of one name")
        if tokens.peek() != "{":
            raise unexpected("'{'", tokens.peek())
        body = self._block(depth)
        self._gates.add(name)
        return Define(name, parameters, wires, body)

    def _simple(self, token: str, word: str) -> Statement:
        """A statement that ends with a semicolon, up to that semicolon."""
        tokens, operand = self._tokens, self.expressions.operand
        if not token.isidentifier():
            raise unexpected("a statement", token)
        if tokens.peek() == "=" or (tokens.peek() == "[" and word not in ("qubit", "bit", *TYPES)):
            bits = Name(token, self.expressions.index() if tokens.accept("[") else None)
            if not (tokens.accept("=") and tokens.accept("measure")):
                raise InputError(_NO_VARIABLES)
            return Measure(operand(), bits)
        if word in ("const", "output"):
            word = one_of("type", tokens.name(), ("bit", *TYPES))
        match word:
            case "measure":
                return Measure(operand(), operand() if tokens.accept("->") else None)
            case "reset":
                return Directive(word, tokens.listed(operand))
            case "barrier":
                return Directive(word, () if tokens.peek() == ";" else tokens.listed(operand))
            case "qreg" | "creg" | "qubit" | "bit":
                return self._declare(word)
            case "let":
                name = tokens.name()
                tokens.expect("=")
                parts = [operand()]
                while tokens.accept("++"):
                    parts.append(operand())
                return Alias(name, tuple(parts))
            case _ if word in TYPES:
                self.expressions.size()
                name = tokens.name()
                if not tokens.accept("="):
                    raise InputError(_NO_VARIABLES)
                return Constant(name, Unary(word, self.expressions.expression()))
        return self._call(token)

    def _declare(self, word: str) -> Declare:
        tokens, expressions = self._tokens, self.expressions
        if word in ("qubit", "bit"):
            size, name = expressions.size(), tokens.name()
        else:
            name, size = tokens.name(), expressions.size()
        if word == "qreg" and tokens.accept("["):
            if self.dialect is not Dialect.DITQASM:
                raise InputError("a register with dimensions needs the header DITQASM 2.0;")
            return Declare(name, True, size, tokens.listed(expressions.expression, "]"))
        if word == "bit" and tokens.accept("="):
            if tokens.accept("measure"):
                return Declare(name, False, size, measured=expressions.operand())
            if expressions.expression() != 0:
                raise InputError(_NO_VARIABLES)
        return Declare(name, word.startswith("q"), size)

    def _call(self, name: str) -> Call:
        tokens, expressions = self._tokens, self.expressions
        modifiers: list[tuple[str, Expression]] = []
        while True:
            arguments = tokens.listed(expressions.expression, ")") if tokens.accept("(") else ()
            if not tokens.accept("@"):
                break
            modifiers.append(_modifier(name, arguments))
            check_depth("modifiers", len(modifiers))
            name = tokens.name()
        file = ""
        if tokens.peek().startswith("(") and not arguments:
            file = tokens.take()[1:-1].strip().strip("\"'")
        operands = () if tokens.peek() == ";" else tokens.listed(expressions.operand)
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


def _modifier(name: str, arguments: tuple[Expression, ...]) -> tuple[str, Expression]:
    """`inv` is `pow(-1)`."""
    kind = one_of("modifier", name, ("ctrl", "negctrl", "inv", "pow"))
    if len(arguments) not in {"inv": (0,), "pow": (1,)}.get(kind, (0, 1)):
        raise InputError(f"{kind!r} cannot take {len(arguments)} arguments")
    return ("pow", -1) if kind == "inv" else (kind, arguments[0] if arguments else 1)
