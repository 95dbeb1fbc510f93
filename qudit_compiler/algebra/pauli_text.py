"""This module parses Pauli strings as people write them in papers or paste them from tools.

A *dense* string has one token for each qudit: `XZZXI`, `X Z^2 I` or `X ⊗ Z`. A *sparse* string
gives each letter a position: `X_0 Z_3`. Either may have a label (`g_1 =`), a leading phase (`-` or
`w^2`), LaTeX and Unicode. The usual cases of text with two readings are refused, or read with a
notice. In a dense string with spaces, each word is one qudit: `XZ I` has two, and `XZI` has three.
Brackets separate qudits as spaces do, so `(XZ)(XZ)` has two.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice, quote
from qudit_compiler.support.text import clean

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
# These patterns and their replacements turn LaTeX and Unicode into plain text. They apply in order,
# to text that is already in upper case.
_REWRITES = (
    (r"[–—‑]", "-"),  # dashes
    (r"\$|\\[,; ]|\\Q?QUAD|~", " "),  # $, ~, \, and \quad
    (r"𝟙|\\MATH(?:BBM?|DS)\{1\}", "I"),  # \mathbb{1}
    (r"\\(?:MATH|TEXT)[A-Z]{0,3}\{([^{}]*)\}", r"\1"),  # \mathrm{X} becomes X
    (r"(?:\\SIGMA|Σ)[_^]?(?:\{([XYZ])\}|([XYZ]))", r"\1\2"),  # \sigma_x becomes X
    (r"[,;.]\s*$", ""),  # punctuation at the end
    (r"\\OMEGA|Ω", "W"),
    (r"\\OTIMES", "⊗"),
    (r"\\CDOT|·", "*"),
    (r"\^?\{?(?:†|\\DAGGER|\\DAG)\}?", "^-1"),  # X^\dagger becomes X^-1
    (r"\s*\^\s*[{(]\s*([-+]?)\s*([\d.]+)\s*[})]", r"^\1\2"),  # X^{-1} becomes X^-1
    (r"_\{(\d+)\}", r"_\1"),  # X_{12} becomes X_12
)
# This matches a label such as `g_1 =` or `S1:`.
_LABEL = re.compile(r"([^=:]{1,60})(?::=|[=:])")
# This matches a tensor power such as `X^⊗3`.
_REPEAT = re.compile(r"([IXYZ])\^\{?\s*⊗\s*\^?(\d{1,3})(?:\s*\})?")
# This matches a leading sign and a power of w, as in `-W^2`. Both are optional.
_PHASE = re.compile(r"\s*([-+]?)\s*(?:W(?:\^([-+]?\d{1,6}(?:\.5)?))?)?\s*")
# This matches a letter, a position, a power and a position again, as in `X_3^2` or `X^2_3`.
_FACTOR = re.compile(r"([IXYZ_])(?:_?(\d{1,6}))?(?:\^([-+]?\d{1,6}))?(?:_(\d{1,6}))?")
_ARGUMENT = re.compile(r"([XYZ])\((\d{1,6})\)")  # X(2), which is X^2 in qldpc
_BASE = re.compile(r"\(([IXYZ](?:_?\d+)?)\)\^")  # one letter in brackets, before its power
# This matches an X and a Z, with any powers, that stand beside brackets and not in them.
_LOOSE_PAIR = re.compile(r"(?:^|[) ])(?:X[-+^\d]*Z|Z[-+^\d]*X)[-+^\d]*(?:[( ]|$)")


@dataclass(frozen=True)
class _Factor:
    """This is one Pauli letter with its power, and its position if the string is sparse."""

    letter: str
    power: int
    position: int | None


_Token = tuple[_Factor, ...]  # the factors on one qudit, or all of a sparse word


def split_label(line: str) -> tuple[str, str]:
    """Return the label and the operator of a line: `g_1` and `XZZXI` from `g_1 = XZZXI`.

    The label is empty if there is none.
    """
    match = _LABEL.match(line)
    # In `XX, g2 = ZZ`, the text before the = begins with an operator, and so is no label.
    if match is None or re.match(r"[-+\s]*[IXYZ_][IXYZ_\d ]+[,;]", match[1]):
        return "", line
    return match[1].strip(), line[match.end() :].strip()


def parse_paulis(
    lines: Sequence[str],
    d: int,
    *,
    n: int | None = None,
    first_position: int | None = None,
    places: Sequence[str] | None = None,
) -> Paulis:
    """Read one Pauli operator from each line.

    The number of qudits `n` is inferred if it is not given. `first_position` is the number of the
    first qudit in sparse strings, 0 or 1. `places` name the lines in error messages.
    """
    places = places or [f"operator {i + 1}" for i in range(len(lines))]
    parsed = []
    for line, place in zip(lines, places, strict=True):
        with at(f"{place} ({quote(line)})"):
            parsed.append(_split(line, d))
    _check_arguments(lines, first_position)
    numbered = [
        (place, [f for token in tokens for f in token])
        for place, (_, tokens) in zip(places, parsed, strict=True)
        if any(f.position is not None for token in tokens for f in token)
    ]
    first = _first_position(numbered, d, first_position) if numbered else 0
    if n is None:
        lengths = [len(tokens) for _, tokens in parsed if tokens[0][0].position is None]
        last = max((f.position or 0 for _, factors in numbered for f in factors), default=0)
        n = lengths[0] if lengths else last + 1 - first
    limits.within("the number of qudits", n, limits.CODE_QUDITS)
    xz, phases = np.zeros((len(lines), 2 * n), np.int64), np.zeros(len(lines), np.int64)
    for row, (phase, tokens) in enumerate(parsed):
        with at(f"{places[row]} ({quote(lines[row])})"):
            phases[row] = (phase + _multiply(xz[row], tokens, d, first)) % (2 * d)
    for place, (_, tokens) in zip(places, parsed, strict=True):
        if wrapped := next((f for token in tokens for f in token if abs(f.power) >= d), None):
            notice(
                f"{place}: in dimension {d}, {wrapped.letter}^{wrapped.power} was read as the "
                f"power {wrapped.power % d}; a position is written {wrapped.letter}_2"
            )
            break
    return Paulis(d, xz, phases)


def check_length(line: str) -> None:
    """Refuse an operator that is too long for any code.

    Other mistakes in it are ignored here, since they depend on the code's dimension and size.
    """
    try:
        _split(line, 2)
    except limits.TooLarge:
        raise
    except InputError:
        return


def _split(line: str, d: int) -> tuple[int, list[_Token]]:
    """Return a line's leading phase in units of pi / d, and the factors of each token."""
    limits.within("its length", len(line), 40 * limits.CODE_QUDITS)
    text = split_label(" ".join(clean(line).split()))[1]
    # This matches a leading factor i, as in `iXZ` or `-i*Y`.
    if re.match(r"[-+$( ]*i[I_*·⊗() ]*[XYZ]", text):
        raise InputError("a leading i is a phase that no stabilizer has; the identity is I")
    # This matches `X_i`, `X x Z` and `XxZ`.
    if re.search(r"[XYZ]_i|^[^a-z]+( x [^a-z]+)+$|^[-+]?[IXYZ](x[IXYZ])+$", text):
        raise InputError(
            "among capitals, a small x or i can be a tensor product or an index: "
            "write X Z or X ⊗ Z, and positions as numbers"
        )
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), text.upper())
    text = re.sub("[₀-₉]+", lambda m: "_" + m[0].translate(_SUBSCRIPTS), text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    # This matches a power of a bracket, as in `(XZ)^2`.
    if re.search(r"\) ?\^", _BASE.sub("", text)):
        raise InputError("a power of a bracket is not read: give each letter its own, as X^2Z^2")
    has_arguments = _ARGUMENT.search(text)
    lead = _PHASE.match(text if has_arguments else re.sub("[()]", " ", text))
    assert lead is not None  # every part of the pattern is optional
    phase = d if lead[1] == "-" else 0
    if "W" in lead[0]:
        phase += round(2 * float(lead[2] or 1))
    # An opening bracket after the phase belongs to the letters.
    text = text[len(text[: lead.end()].rstrip("( ")) :].strip()
    if has_arguments:
        return phase, _qldpc_tokens(text, d)
    return phase, _tokens(_expand_repeats(_without_brackets(text)))


def _without_brackets(text: str) -> str:
    """Return a string with spaces in place of its brackets.

    A string with no spaces gets none if its brackets only enclose all of it or carry a letter's
    power. So `Z(X)^2Z` keeps one qudit for each letter.
    """
    joined = _BASE.sub(r"\1^", text).strip("() ")
    has_spaces = " " in _REPEAT.sub("X", joined)
    if not has_spaces and not re.search("[()]", joined):
        return joined
    parted = _BASE.sub(r" \1^", text)
    spaced = " ".join(re.sub("[()]", " ", parted).split())
    if not has_spaces and _LOOSE_PAIR.search(parted):
        notice(
            f"{quote(text)} was read as {quote(spaced)}, with one qudit for each word; to leave "
            "no doubt, put spaces between all the qudits"
        )
    return spaced


def _expand_repeats(text: str) -> str:
    """Write out X^⊗3 as three qudits, with the separator that the rest of the line uses."""
    repeats = list(_REPEAT.finditer(text))
    limits.within("the number of qudits", sum(int(m[2]) for m in repeats), limits.CODE_QUDITS)
    rest = _REPEAT.sub("X", text)
    separator = "⊗" if "⊗" in rest else " " if " " in rest else ""
    for match in repeats:
        before, after = text[: match.start()], text[match.end() :]
        if (separator and before[-1:] not in " ⊗") or re.match(r"[\^_\d]", after):
            raise InputError(f"it is unclear what {quote(match[0], 20)} repeats: write it out")
    return _REPEAT.sub(lambda m: separator + separator.join(m[1] * int(m[2])) + separator, text)


def _qldpc_tokens(text: str, d: int) -> list[_Token]:
    """Return the tokens of a line in the form of the qldpc package: `X(1) I Y(2) X(1)*Z(2)`.

    The numbers are elements of GF(d), and Y(a) is X^a Z^a.
    """
    require_prime_field(d)
    limits.within("the number of qudits", len(text.split()), limits.CODE_QUDITS)
    return [_factors("I") if w in ("I", "_") else _qldpc_token(w, d) for w in text.split()]


@lru_cache(maxsize=1024)
def _qldpc_token(word: str, d: int) -> _Token:
    parts = [_ARGUMENT.fullmatch(part) for part in word.split("*")]
    powers = {part[1]: int(part[2]) for part in parts if part and 0 < int(part[2]) < d}
    if len(powers) != len(parts) or (len(parts) > 1 and set(powers) != {"X", "Z"}):
        raise InputError(
            f"cannot read {quote(word, 20)}: expected I, X(a), Y(a), Z(a) or X(a)*Z(b), with "
            f"powers from 1 to {d - 1} as qldpc writes them. A position is written X_2"
        )
    if "Y" in powers and d > 2:
        powers = dict.fromkeys("XZ", powers["Y"])
    return tuple(_Factor(letter, powers[letter], None) for letter in sorted(powers))


def require_prime_field(order: int) -> int:
    """Return the order of a field, or refuse it unless its arithmetic is that mod a prime."""
    limits.within("the order of the field", order, limits.DIMENSION, least=2)
    if not modular.inverses(order)[1:].all():
        raise InputError(
            f"codes over GF({order}) are not supported in files, which number its elements in "
            f"several ways, and in dimension {order} arithmetic is mod {order}. Give the code as "
            "galois arrays or as an object of qldpc"
        )
    return order


def _check_arguments(lines: Sequence[str], first_position: int | None) -> None:
    """Give a notice if X(2), which we read as X^2, may have been meant as X on qudit 2."""
    bodies = [split_label(line)[1].upper() for line in lines]
    if not any(map(_ARGUMENT.search, bodies)):
        return
    numbers = ([int(number) for _, number in _ARGUMENT.findall(body)] for body in bodies)
    # Numbers that rise along every line, with no I among the letters, look like positions.
    rising = all(row == sorted(set(row)) for row in numbers)
    if first_position is not None or (rising and not re.search("[I_]", "".join(bodies))):
        notice("the number in X(2) was read as a power, as in qldpc; a position is written X_2")


def _tokens(text: str) -> list[_Token]:
    """Return the factors on each qudit. Where there is a ⊗, nothing else separates qudits."""
    limits.within(
        "the number of its letters", len(re.findall("[IXYZ]", text)), 2 * limits.CODE_QUDITS
    )
    pieces = re.split("[,;]", text)
    if len(pieces) > 1 and any(len(re.findall("[IXYZ]", piece)) > 1 for piece in pieces):
        raise InputError(
            "it seems to hold several generators: give each a line or a string of its own"
        )
    has_tensor_signs = "⊗" in text
    # Between tensor signs, spaces and product signs are dropped, so `X * Z ⊗ I` has the words `XZ`
    # and `I`.
    words = (
        [re.sub(r"\s|(?<=\S)\s*\*\s*(?=[IXYZ])", "", word) for word in text.split("⊗")]
        if has_tensor_signs
        else re.split(r"[\s,;*]+", text)
    )
    tokens = [_factors(word) for word in words if word]
    factors = [factor for token in tokens for factor in token]
    if not factors:
        raise InputError("expected Pauli letters such as X Z Z X I")
    if any(factor.position is not None for factor in factors):
        return tokens
    if "*" in text and not has_tensor_signs:
        raise InputError(
            "* can be a product or a conjugate: write X Z for two qudits, XZ for "
            "one, and X^-1 for an inverse"
        )
    if len(tokens) == 1:  # no spaces: one letter a qudit
        tokens = list(zip(factors))
    limits.within("the number of qudits", len(tokens), limits.CODE_QUDITS)
    for word, token in zip(filter(None, words), tokens, strict=False):
        if len(token) > 1 and sorted(factor.letter for factor in token) != ["X", "Z"]:
            raise InputError(
                f"{quote(word, 20)} is not one qudit's X^aZ^b: put spaces between all the qudits, "
                "or between none"
            )
    return tokens


@lru_cache(maxsize=1024)
def _factor(text: str) -> _Factor:
    """Parse one factor. The cache makes equal ones one object, since a large code has a million."""
    match = _FACTOR.fullmatch(text)
    assert match is not None
    if match[2] and match[4]:
        raise InputError(f"{quote(text)} has two positions")
    position = match[2] or match[4]
    return _Factor(match[1], int(match[3] or 1), int(position) if position else None)


@lru_cache(maxsize=1024)
def _factors(word: str) -> _Token:
    """Parse the factors of a word that has no spaces."""
    if not word.strip("IXYZ"):  # as most long words are
        return tuple(map(_factor, word))
    factors, start = [], 0
    while match := _FACTOR.match(word, start):
        factors.append(_factor(match[0]))
        start = match.end()
    if rest := word[start:]:
        raise InputError(
            f"cannot read {quote(rest, 20)}: expected I, X, Y or Z, with a power "
            "such as X^2 or X^-1"
        )
    return tuple(factors)


def _first_position(numbered: list[tuple[str, list[_Factor]]], d: int, given: int | None) -> int:
    """Return the number of the first qudit in sparse strings, or refuse them if it is unclear.

    `numbered` has the place and the factors of each line that gives positions.
    """
    for place, factors in numbered:
        if any(f.position is None for f in factors):
            raise InputError(
                f"{place}: some letters have a number and some have none. Write a power with ^ "
                "(X^2), or give every letter its position (X_2)"
            )
    if given is not None:
        return given
    positions = {f.position or 0 for _, factors in numbered for f in factors}
    how_to_say = "first_position = 0 or 1 in a code file or in Python, or --first-position"
    if d > 2 and max(positions) < d:
        raise InputError(
            f"{numbered[0][0]}: in dimension {d} the number in X_2 can be a power or a position. "
            f"For a power write X^2; for a position say where they start: {how_to_say}"
        )
    if 0 not in positions:
        raise InputError(
            f"{numbered[0][0]}: positions can start at 0 or at 1, and none here is 0. "
            f"Say which: {how_to_say}"
        )
    return 0


def _multiply(row: np.ndarray, tokens: list[_Token], d: int, first: int) -> int:
    """Multiply the factors into `row`, left to right, and return the phase picked up."""
    xz, n, phase = row.tolist(), len(row) // 2, 0
    if tokens[0][0].position is None and len(tokens) != n:
        raise InputError(f"it has {len(tokens)} qudits where {n} are expected")
    for index, token in enumerate(tokens):
        for factor in token:
            wire = index if factor.position is None else factor.position - first
            if not 0 <= wire < n:
                raise InputError(f"position {factor.position} is outside {first}..{n - 1 + first}")
            if factor.letter == "Y" and d != 2:
                raise InputError(f"Y is defined for qubits only; in dimension {d} write XZ")
            power = factor.power % d
            x = power if factor.letter in "XY" else 0
            z = power if factor.letter in "ZY" else 0
            # Y is iXZ, and moving X^x to the left past the Z^b so far gives w^(b x).
            phase += x * z + 2 * x * xz[n + wire]
            xz[wire], xz[n + wire] = (xz[wire] + x) % d, (xz[n + wire] + z) % d
    row[:] = xz
    return phase
