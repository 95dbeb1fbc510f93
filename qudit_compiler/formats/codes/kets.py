"""This module reads a sum of kets as a paper prints it, in plain text or in LaTeX.

The text is parsed, and never evaluated as Python. Factors that stand side by side are multiplied,
which for kets is their tensor product.
"""

from __future__ import annotations

import cmath
import re
from fractions import Fraction
from typing import TypeAlias

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.text import clean

# The amplitude of each basis state. A number is the amplitude of the state of no qudits.
Amplitudes: TypeAlias = dict[tuple[int, ...], complex]

_MOST_TERMS = 2**18  # the bound on the terms of any sum or product, once it is multiplied out
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
# These replacements, in this order, turn LaTeX and Unicode into the plain text that is parsed. For
# example, `\ket{01}` becomes `|01>`, `\frac12` becomes `frac {1}{2}`, and `\bar\omega` becomes
# `(w^-1)`. Spacing and sizing commands are dropped.
_REWRITES = (
    (r"\\(?:left|right|[bB]igg?[lr]?)(?![a-z])|\\[,;:! \\]|\\q?quad|\\nonumber|[$&]", " "),
    (r"\\ket\s*\{((?:[^{}]|\{[^{}]*\})*)\}", r"|\1>"),
    (r"\\l?vert|\\mid|∣", "|"),
    (r"\\rangle|[⟩〉〉]", ">"),
    (r"\\(?:mathrm|rm|text)\s*\{?\s*([ie])\b\s*\}?", r" \1 "),
    (r"\\omega|ω", " w"),
    (r"\\(?:bar|overline)\s*(?:w|\{\s*w\s*\})|w\s*\^\s*(?:\*|\{\*\})", " (w^-1) "),
    (r"(?<=[\d.])j", "i"),
    (r"(\\[dt]?frac)\s*(\d)\s*(\d)", r"\1{\2}{\3}"),
    (r"\\pi|π", " pi "),
    (r"\\?sqrt|√", " sqrt "),
    (r"\\[dt]?frac", " frac "),
    (r"\\otimes", "⊗"),
    (r"\\cdot|\\times|[·×]", "*"),
    (r"[–—]", "-"),
    (r"\*\*", "^"),
)
# A token is a ket, a number, a known word, a LaTeX command, or any other single character.
_TOKEN = re.compile(
    r"\|[^|>]*>|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|sqrt|frac|exp|pi|\\[a-zA-Z]+|\S", re.ASCII
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
# A token that starts so is a further factor, as the `i` and the `|1>` of `2i|1>` are.
_FACTOR_START = re.compile(r"[|(\[{\d.a-z]")


def has_kets(text: str) -> bool:
    r"""Return whether a text has a ket such as `|01>` or `\ket{01}`, and so lists codewords."""
    return bool(re.search(r"\|[-+\d\s,/]+(?:>|[⟩〉〉]|\\rangle)|\\ket", text))


def read_kets(text: str, d: int, *, is_one_qudit: bool = False) -> Amplitudes:
    """Return the amplitudes of a codeword, whose label may come before an equals sign.

    They are not normalised. `w` stands for exp(2 pi i / d). With `is_one_qudit`, |12> is level 12
    of one qudit, and not the levels of two.
    """
    text = re.split(r"=|≡|\\equiv", clean(text))[-1].strip().rstrip(",.;")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: f"^{match[0].translate(_SUPERSCRIPTS)} ", text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    parser = _Parser(_TOKEN.findall(text), d, is_one_qudit)
    try:
        amplitudes = parser.sum(0)
    except InputError:
        raise
    except (ZeroDivisionError, OverflowError, ValueError):  # the last is cmath's, as for exp(i inf)
        raise InputError("a coefficient is infinite") from None
    if parser.next:
        raise InputError(f"cannot read {quote(parser.next)} there")
    if () in amplitudes:
        raise InputError("expected a sum of kets, such as |00> + |11>, but a term has no ket")
    if not all(map(cmath.isfinite, amplitudes.values())):
        raise InputError("a coefficient is infinite")
    return amplitudes


class _Parser:
    """This parses tokens by recursive descent: from sums to products, powers and single factors.

    Each step returns the amplitudes of what it has read. `depth` counts how deeply that is nested.
    """

    def __init__(self, tokens: list[str], d: int, is_one_qudit: bool) -> None:
        self._coming = tokens[::-1]  # the next token is the last
        self._d, self._is_one_qudit = d, is_one_qudit
        kets = ("".join(_plain_label(token).split()) for token in tokens if token[0] == "|")
        self._has_only_spin_labels = all(ket.startswith(f"{d - 1}/2,") for ket in kets)

    @property
    def next(self) -> str:
        """Return the token that comes next, which is empty at the end."""
        return self._coming[-1] if self._coming else ""

    def _takes(self, *tokens: str) -> str:
        """Take and return the next token if it is one of these, and else return ""."""
        return self._coming.pop() if self.next in tokens else ""

    def sum(self, depth: int) -> Amplitudes:
        """Read terms for as long as a sign follows."""
        limits.within("the nesting of brackets", depth, limits.EXPRESSION_DEPTH)
        total: Amplitudes = {}
        while (sign := self._takes("+", "-")) or not total:
            term = self._product(depth)
            if len(term) == 1 and (state := max(term)) and state in total:
                raise InputError(f"the term {ket_text(state, self._d)} is there twice")
            for state, amplitude in term.items():
                total[state] = total.get(state, 0) + (-amplitude if sign == "-" else amplitude)
            limits.within("the number of terms", len(total), _MOST_TERMS)
        return total

    def _product(self, depth: int) -> Amplitudes:
        product = self._power(depth)
        while (operator := self._takes("*", "/", "⊗")) or _FACTOR_START.match(self.next):
            factor = self._power(depth)
            if operator == "/" and re.match(r"[\d.]|sqrt", self.next):
                raise InputError("it is unclear what the / divides by: write 1/(2 sqrt(2))")
            product = _times(product, {(): 1 / _number(factor)} if operator == "/" else factor)
        return product

    def _power(self, depth: int) -> Amplitudes:
        """Read a factor with any exponent, which is a number or a tensor power such as ^{⊗3}."""
        base = self._factor(depth)
        if not self._takes("^"):
            return base
        # The ⊗ of a tensor power is the next token, or follows an opening bracket.
        if "⊗" not in self._coming[-2:]:
            sign = -1 if self._takes("-") else 1
            if self.next == "i":
                raise InputError("it is unclear where the exponent ends: write e^(i pi/4)")
            return {(): _number(base) ** (sign * _number(self._factor(depth)))}
        opening = self._takes(*_CLOSING)
        self._takes("⊗")
        count = self._coming.pop() if self.next.isdecimal() else ""
        if not 0 < len(count) < 3 or (opening and not self._takes(_CLOSING[opening])):
            raise InputError("expected a tensor power such as ^{⊗3}")
        product: Amplitudes = {(): 1}
        for _ in range(int(count)):
            product = _times(product, base)
        return product

    def _factor(self, depth: int) -> Amplitudes:
        """Read a bracket, a constant, a function, a fraction, a ket or a number."""
        limits.within("the nesting of brackets", depth, limits.EXPRESSION_DEPTH)
        if not self.next:
            raise InputError("it ends where a ket or a number must follow")
        token = self._coming.pop()
        constants = {"i": 1j, "pi": cmath.pi, "e": cmath.e, "w": cmath.exp(2j * cmath.pi / self._d)}
        if token in _CLOSING:
            inner = self.sum(depth + 1)
            if not self._takes(_CLOSING[token]):
                raise InputError(f"expected {_CLOSING[token]!r} before {quote(self.next)}")
            return inner
        if token in constants:
            return {(): complex(constants[token])}
        if token in ("sqrt", "exp") and self.next != "[":
            function = cmath.sqrt if token == "sqrt" else cmath.exp
            return {(): function(_number(self._factor(depth + 1)))}
        if token == "frac":
            return _times(self._factor(depth + 1), {(): 1 / _number(self._factor(depth + 1))})
        if token[0] == "|" and len(token) > 1:
            return {self._state(token): 1}
        if re.match(r"\.?\d", token, re.ASCII):
            return {(): complex(float(token))}
        raise InputError(
            f"cannot read {quote(token)}; a coefficient has numbers, i, w, fractions and sqrt"
        )

    def _state(self, ket: str) -> tuple[int, ...]:
        """Return each qudit's level. A spin's m, such as -3/2, counts from the lowest one."""
        body = _plain_label(ket)
        # Commas part the qudits of |1,12>. Without commas each character is one qudit, except that
        # spaces part them if d > 10.
        if "," in body or self._is_one_qudit or re.search("[-+/]", body):
            labels = ["".join(label.split()) for label in body.removesuffix(",").split(",")]
            is_spin = len(labels) == 2 and labels[0] == f"{self._d - 1}/2"  # as in |J, m>
            labels = labels[1:] if is_spin and self._has_only_spin_labels else labels
        else:
            labels = body.split() if " " in body and self._d > 10 else list("".join(body.split()))
        levels = list(map(self._level, labels))
        if not levels or any(level not in range(self._d) for level in levels):
            raise InputError(f"{quote(ket)} is no state of qudits of dimension {self._d}")
        return tuple(int(level or 0) for level in levels)

    def _level(self, label: str) -> Fraction | None:
        """Return the level that one qudit's label stands for, or None if it is no label."""
        if re.fullmatch(r"[-+]?\d{1,2}/2", label, re.ASCII) and self._d % 2 == 0:
            return Fraction(label) + Fraction(self._d - 1, 2)
        if re.fullmatch(r"\d{1,2}|[a-f]", label, re.ASCII):
            return Fraction(int(label, 10 if label.isdigit() else 16))
        return None


def ket_text(state: tuple[int, ...], d: int) -> str:
    """Return a basis state as a ket that `read_kets` takes."""
    return f"|{(',' if d > 10 else '').join(map(str, state))}>"


def _plain_label(ket: str) -> str:
    """Return the text between | and >, with LaTeX fractions written as 3/2."""
    return re.sub(r"frac\s*\{(\d+)\}\s*\{(\d+)\}", r"\1/\2", ket[1:-1]).strip()


def _number(value: Amplitudes) -> complex:
    """Return the number that a parsed value is, and refuse one that has kets."""
    if value.keys() != {()}:
        raise InputError("a ket stands where only a number can")
    return value[()]


def _times(first: Amplitudes, second: Amplitudes) -> Amplitudes:
    """Return the tensor product, which for a number is the ordinary product."""
    limits.within("the number of terms", len(first) * len(second), _MOST_TERMS)
    limits.within("the number of qudits", len(max(first)) + len(max(second)), limits.CODE_QUDITS)
    return {a + b: x * y for a, x in first.items() for b, y in second.items()}
