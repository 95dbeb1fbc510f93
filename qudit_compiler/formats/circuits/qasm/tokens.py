"""This module strips the comments from OpenQASM text, and cuts the rest into tokens."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.text import line_at

Item = TypeVar("Item")

END = ""  # the token at the end of the file

# This matches a // comment, or a /* comment up to its */ or the end of the file. In a pragma or an
# annotation, a /* that its line does not close is text, as in "#pragma load data/*.npy". Group 1
# then has the part of that line before the /*.
_COMMENT = re.compile(
    r"//[^\n]*|/\*.*?(?:\*/|\Z)"
    r"|^([ \t]*+(?:#?pragma\b|@\w)(?:(?!/[/*])[^\n])*+)/\*(?![^\n]*\*/)[^\n]*",
    re.DOTALL | re.MULTILINE,
)
_LINE_COMMENT = re.compile(r"//[^\n]*")
# A directive is a pragma or an annotation, such as "#pragma braket verbatim" or "@bind x". Each
# runs from where a statement could start to the end of its line.
_DIRECTIVE = r"(?:(?:\#[ \t]*)?(?i:pragma)\b|@[^\W\d])[^\n]*"
# This matches a ;, { or } and all the directives that follow it. Group 1 is the first directive.
_DIRECTIVES = re.compile(rf"[;{{}}]\s*+({_DIRECTIVE})(?:\s*+{_DIRECTIVE})*+")
_UNITARY = re.compile(r"pragma\s+braket\s+unitary", re.IGNORECASE)
# Line by line, this matches a name or punctuation; a number such as 0x1f or 1.5e-3; a matrix file
# such as (u.npy); a physical qubit such as $0, or a string; and an operator such as -> or <<=, or
# else any one character.
_TOKEN = re.compile(
    r"""[^\W\d]\w* | [\[\],;]
    | 0[xXbBoO]\w+ | (?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?
    | \((?:[^()]|\([^()]*+\))*?\.(?i:npy)["']?\s*\)  # a DITQASM matrix file, with its brackets
    | \$[0-9]+ | "[^"]*" | '[^']*'
    | -> | \+\+ | && | \|\| | (?:\*\*|<<|>>)=? | [-+*/%&|^=!<>]= | \S""",
    re.VERBOSE,
)


class Tokens:
    """This is a stream of tokens that knows its line.

    It cuts the text at semicolons, and each piece into tokens only when it is reached.
    """

    def __init__(self, text: str) -> None:
        self.line = 1  # the line of the last token taken
        # These are the names that the file declares. A declared name such as `If` is not taken for
        # the keyword that differs from it only in letter case.
        self.declared: set[str] = set()
        self._next_line = 1
        self._text = text
        self._offset = 0
        self._tokens: list[str] = []
        self._lines: list[int] = []
        self._index = 0

    def peek(self) -> str:
        """Return the next token, but do not take it."""
        if self._index == len(self._tokens):
            self._load()
        return self._tokens[self._index]

    def take(self) -> str:
        """Return the next token and move past it. At the end of the file, return `END`."""
        token = self.peek()
        if token:
            self.line = self._lines[self._index]
            self._index += 1
        return token

    def accept(self, word: str) -> bool:
        """Take the next token if it is `word`, in any letter case, and return whether it was."""
        token = self.peek()
        matches = token == word or (token.lower() == word and token not in self.declared)
        if matches:
            self.line = self._lines[self._index]
            self._index += 1
        return matches

    def expect(self, word: str) -> None:
        """Take the next token, which must be `word`."""
        if not self.accept(word):
            raise unexpected(repr(word), self.peek())

    def name(self) -> str:
        """Take and return the next token, which must be a name."""
        token = self.take()
        if not token.isidentifier():
            raise unexpected("a name", token)
        return token

    def new_name(self) -> str:
        """Take and return a name that the file declares here."""
        name = self.name()
        self.declared.add(name)
        return name

    def keyword(self, token: str) -> str:
        """Return the token in lower case, unless the file has declared that very name."""
        return token if token in self.declared else token.lower()

    def listed(self, item: Callable[[], Item], closing: str = "") -> tuple[Item, ...]:
        """Parse a list with commas, by calling `item` for each entry.

        With a `closing` token, which is taken too, the list may be empty.
        """
        items: list[Item] = []
        while not (closing and self.accept(closing)):
            items.append(item())
            if not self.accept(","):
                if closing:
                    self.expect(closing)
                break
        return tuple(items)

    def upcoming(self) -> str:
        """Return the text up to and including the next semicolon.

        It is empty if tokens of the current piece are left, or if no semicolon follows.
        """
        if self._index < len(self._tokens):
            return ""
        return self._text[self._offset : self._text.find(";", self._offset) + 1]

    def skip(self, piece: str) -> None:
        """Pass over what `upcoming` gave."""
        self._offset += len(piece)
        self.line = self._next_line = self._next_line + piece.count("\n")

    def _load(self) -> None:
        """Cut the next piece of the text into tokens."""
        piece = self.upcoming() or self._text[self._offset :]
        body = piece.lstrip()
        first = self._next_line + piece.count("\n", 0, len(piece) - len(body))
        self._offset += len(piece)
        self._next_line = first + body.count("\n")
        if len(body := body.rstrip()) > limits.STATEMENT_CHARACTERS:
            self.line = first
            limits.within("the length of a statement", len(body), limits.STATEMENT_CHARACTERS)
        self._tokens, self._lines, self._index = [], [], 0
        for line, text in enumerate(body.split("\n"), first):
            line_tokens = _TOKEN.findall(text)
            self._tokens += line_tokens
            self._lines += [line] * len(line_tokens)
        if not body.endswith(";"):
            self._tokens.append(END)


def bare_code(text: str, draft: Draft) -> str:
    """Return the text without comments, pragmas and annotations. All else keeps its line."""

    def comment(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        if match[0][1] == "*" and not match[0].endswith("*/", 2):
            draft.place = f"line {line_at(text, match.start())}"
            raise InputError("this comment is never closed with */")
        return "\n" * match[0].count("\n") or " "

    def directives(match: re.Match[str]) -> str:
        if unitary := _UNITARY.search(match[0]):
            draft.place = f"line {line_at(match.string, match.start() + unitary.start())}"
            raise InputError(
                "Braket's 'unitary' pragma is a gate, so it cannot be skipped; write it as gates, "
                "or give the matrix as a .npy file"
            )
        if not skipped:
            draft.place = f"line {line_at(match.string, match.start(1))}"
        skipped.append(match[1])
        return match[0][0] + "\n" * match[0].count("\n")

    limits.within("the number of comments", text.count("//") + text.count("/*"), limits.GATES)
    code = _COMMENT.sub(comment, text) if "/*" in text else _LINE_COMMENT.sub("", text)
    limits.within("the number of statements", code.count(";") + code.count("{"), limits.GATES)
    skipped: list[str] = []
    if "@" in code or "pragma" in code.lower():
        # The added semicolon lets a directive at the very start of the file match.
        code = _DIRECTIVES.sub(directives, ";" + code)[1:]
    if skipped:
        draft.note(f"pragmas and annotations are skipped, from {quote(skipped[0].strip())} on")
    return code


def unexpected(expected: str, token: str) -> InputError:
    """Return the error for a token that stands where something else was expected."""
    shown = quote(token) if token else "the end of the file"
    return InputError(f"expected {expected}, not {shown}")
