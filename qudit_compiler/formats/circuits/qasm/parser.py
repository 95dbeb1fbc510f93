"""This module parses an OpenQASM file and its blocks into statements.

Its grammar is the union of the grammars of OpenQASM 2, OpenQASM 3 and DITQASM. `simple_statements`
parses the statements that have no block.
"""

from __future__ import annotations

from qudit_compiler.formats.circuits.draft import Draft, check_depth
from qudit_compiler.formats.circuits.qasm.expressions import Expression, Index, Name, Set, Span
from qudit_compiler.formats.circuits.qasm.simple_statements import ASSIGNMENTS, SimpleStatements
from qudit_compiler.formats.circuits.qasm.statements import (
    RESULT,
    Block,
    Call,
    Declare,
    Define,
    Dialect,
    Exit,
    For,
    Group,
    Include,
    Measure,
    ParsedProgram,
    Statement,
    Subroutine,
    Switch,
)
from qudit_compiler.formats.circuits.qasm.tokens import Tokens, unexpected
from qudit_compiler.formats.circuits.qasm.values import KINDS
from qudit_compiler.support.errors import InputError, quote

_HEADERS = {
    ("openqasm", "2"): Dialect.QASM2,
    ("openqasm", "3"): Dialect.QASM3,
    ("ditqasm", "2"): Dialect.DITQASM,
}
# A statement that starts with one of these words is refused with this message.
_REFUSED = {
    "while": "a 'while' loop cannot be run, since a schedule has a fixed length; use a 'for' loop, "
    "with 'break' to leave it early",
    "opaque": "an opaque gate has no matrix; define it with 'gate'",
    "input": "an input is an unbound parameter; give it a value with 'const'",
    "extern": "an 'extern' function needs a classical processor; write it out with 'def'",
    "else": "this 'else' follows no 'if'",
    **dict.fromkeys(("openqasm", "ditqasm"), "the header must come first, and only once"),
    **dict.fromkeys(("cal", "defcal", "defcalgrammar"), "pulses (defcal) are not read: give gates"),
}


def parse(code: str, default: Dialect, draft: Draft) -> ParsedProgram:
    """Return the program in a text with no comments.

    `default` is its dialect if it has no header. The line of an error goes to `draft.place`.
    """
    tokens = Tokens(code)
    try:
        return _Parser(tokens, _header(tokens) or default).program()
    except InputError:
        draft.place = f"line {tokens.line}"
        raise


def _header(tokens: Tokens) -> Dialect | None:
    """Take the file's header and return its dialect, or return None if there is no header."""
    if tokens.peek().lower() not in ("openqasm", "ditqasm"):
        return None
    language, version = tokens.take(), tokens.take()
    dialect = _HEADERS.get((language.lower(), version.partition(".")[0]))
    if dialect is None:
        raise unexpected("OPENQASM 2.0, OPENQASM 3 or DITQASM 2.0", f"{language} {version}")
    tokens.expect(";")
    return dialect


class _Parser:
    """This parses by recursive descent. `depth` counts the blocks around a statement."""

    def __init__(self, tokens: Tokens, dialect: Dialect) -> None:
        self._tokens, self._dialect = tokens, dialect
        self._simple = SimpleStatements(tokens, dialect)
        self._expressions = self._simple.expressions
        self._callable: set[str] = set()  # a name that one dialect reserves is free in another
        self._quantinuum = False  # whether the file includes hqslib1.inc
        self._loops = 0  # the number of loops around the current statement
        # This says whether the current subroutine has a result. It is None outside subroutines.
        self._returns: bool | None = None

    def program(self) -> ParsedProgram:
        """Parse the whole file. Most lines of a long file are repeats, and are parsed only once."""
        tokens, expressions = self._tokens, self._expressions
        body: list[tuple[int, Statement]] = []
        known_lines: dict[str, Statement] = {}
        while True:
            piece = tokens.upcoming()
            if statement := known_lines.get(text := piece.lstrip()):
                tokens.skip(piece)
                body.append((tokens.line, statement))
            elif tokens.peek():
                parsed = self._statement(0)
                body += parsed
                one_line = len(parsed) == 1 and text and "\n" not in text
                if one_line and isinstance(parsed[0][1], Call | Measure):
                    known_lines[text] = parsed[0][1]
            else:
                physical = frozenset(expressions.physical), expressions.physical_line
                written = frozenset(self._simple.written)
                return ParsedProgram(self._dialect, tuple(body), *physical, written)

    def _statement(self, depth: int) -> Block:
        """Parse one statement, and put the subroutine calls in its expressions before it."""
        tokens, expressions = self._tokens, self._expressions
        outer, expressions.invoked = expressions.invoked, []
        token = tokens.take()
        line = tokens.line
        word = "" if token in self._callable else tokens.keyword(token)
        # A declared name before an index or an assignment is a variable, even if it is a keyword.
        if word in tokens.declared and (tokens.peek() == "[" or tokens.peek() in ASSIGNMENTS):
            word = ""
        if word in _REFUSED:
            raise InputError(_REFUSED[word])
        statements: list[Statement]
        match word:
            case ";":
                statements = []
            case "{":
                statements = [Group(self._braced(depth), boxed=False)]
            case "box":
                statements = [self._box(depth)]
            case "if":
                statements = [self._if(depth)]
            case "switch":
                statements = [self._switch(depth)]
            case "for":
                statements = [self._for(depth)]
            case "gate":
                statements = [self._gate(depth)]
            case "def":
                statements = [self._subroutine(depth)]
            case "include":
                name = tokens.take().strip("\"'").strip()
                self._quantinuum |= name.lower() == "hqslib1.inc"
                statements = [Include(name)]
                tokens.expect(";")
            case "break" | "continue" | "return" | "end":
                statements = self._exit(word)
                tokens.expect(";")
            case _:
                statements = self._simple.parse(token, word)
                tokens.expect(";")
        if depth and statements:
            _require_local(statements[0])
        invoked, expressions.invoked = expressions.invoked, outer
        return tuple([(line, statement) for statement in (*invoked, *statements)])

    def _block(self, depth: int) -> Block:
        """Parse a block in braces, or a single statement."""
        if self._tokens.accept("{"):
            return self._braced(depth)
        return self._statement(check_depth("blocks", depth + 1))

    def _braced(self, depth: int) -> Block:
        """Parse the statements that follow a `{`, and take the `}`."""
        check_depth("blocks", depth + 1)
        body: list[tuple[int, Statement]] = []
        opened = self._tokens.line
        while not self._tokens.accept("}"):
            if not self._tokens.peek():
                raise InputError(f"the '{{' of line {opened} is never closed")
            body += self._statement(depth + 1)
        return tuple(body)

    def _body(self, depth: int) -> Block:
        """Parse a block that must stand in braces."""
        self._tokens.expect("{")
        return self._braced(depth)

    def _subject(self) -> Expression:
        """Parse the expression in brackets after an `if` or a `switch`."""
        self._tokens.expect("(")
        subject = self._simple.on_bits() if self._quantinuum else self._expressions.expression()
        self._tokens.expect(")")
        return subject

    def _box(self, depth: int) -> Group:
        if self._tokens.peek() == "[":
            raise InputError("a box of a fixed duration is not supported; use 'delay' inside a box")
        return Group(self._body(depth), boxed=True)

    def _if(self, depth: int) -> Switch:
        test, then = self._subject(), self._block(depth)
        return Switch(test, None, (then, self._block(depth) if self._tokens.accept("else") else ()))

    def _switch(self, depth: int) -> Switch:
        tokens, subject = self._tokens, self._subject()
        labels, blocks = [], []
        default: Block | None = None
        tokens.expect("{")
        while not tokens.accept("}"):
            if default is None and tokens.accept("default"):
                default = self._body(depth)
            else:
                tokens.expect("case")
                labels.append(tokens.listed(self._expressions.expression))
                blocks.append(self._body(depth))
        return Switch(subject, tuple(labels), (*blocks, default or ()))

    def _for(self, depth: int) -> For:
        tokens, expressions = self._tokens, self._expressions
        typed = tokens.keyword(tokens.peek()) in KINDS
        type_name = self._simple.type_name(tokens.take()) if typed else None
        variable = tokens.new_name()
        tokens.expect("in")
        values: Index
        if tokens.accept("{"):
            values = Set(tokens.listed(expressions.expression, "}"))
        elif not tokens.accept("["):
            values = expressions.operand()
        elif not isinstance(values := expressions.index(), Span | Set):
            raise InputError("a loop must run over a range, [0:3], a set, {0, 2}, or a register")
        self._loops += 1
        body = self._block(depth)
        self._loops -= 1
        return For(type_name, variable, values, body)

    def _exit(self, word: str) -> list[Statement]:
        """Parse a `break`, `continue`, `end` or `return`. A returned value is written first."""
        if word in ("break", "continue") and not self._loops:
            raise InputError(f"this {word!r} is in no loop")
        if word != "return":
            return [Exit(word)]
        if self._returns is None:
            raise InputError("this 'return' is in no subroutine")
        if self._returns == (self._tokens.peek() == ";"):
            raise InputError("'return' takes a value just when the subroutine has '->' and a type")
        if self._returns:
            return [self._simple.written_to(Name(RESULT)), Exit(word)]
        return [Exit(word)]

    def _gate(self, depth: int) -> Define:
        tokens = self._tokens
        name = tokens.name()
        parameters = tokens.listed(tokens.new_name, ")") if tokens.accept("(") else ()
        wires = () if tokens.peek() == "{" else tokens.listed(tokens.new_name)
        if len({*parameters, *wires}) != len(parameters + wires):
            raise InputError(f"the gate {quote(name)} has two arguments of one name")
        if name in self._expressions.subroutines:
            raise InputError(f"{quote(name)} is defined twice")
        body = self._body(depth)
        self._callable.add(name)
        return Define(name, parameters, wires, body)

    def _subroutine(self, depth: int) -> Subroutine:
        tokens, simple = self._tokens, self._simple
        if self._dialect is Dialect.DITQASM:
            raise InputError("DITQASM has no subroutines; use 'gate'")
        name = tokens.new_name()
        if name in self._callable:
            raise InputError(f"{quote(name)} is defined twice")
        tokens.expect("(")
        parameters = tokens.listed(lambda: simple.typed_name(tokens.name()), ")")
        result = simple.type_name(tokens.name()) if tokens.accept("->") else None
        if result and result.kind not in KINDS:
            raise InputError(f"a subroutine cannot return a {result.kind}")
        self._callable.add(name)
        self._expressions.subroutines.add(name)
        self._returns = result is not None
        body = self._body(depth)
        self._returns = None
        return Subroutine(name, parameters, result, body)


def _require_local(statement: Statement) -> None:
    """Refuse a declaration of qubits, a gate or a subroutine inside a block."""
    if isinstance(statement, Define | Subroutine) or (
        isinstance(statement, Declare) and statement.type.kind == "qubit"
    ):
        raise InputError(f"{quote(statement.name)} must be declared outside all blocks")
