"""This module tells from the words around a list's rows what each row is, and builds the code.

A row is a stabilizer generator, a logical operator or a gauge operator. That is its role, which its
label (`g_2`, `Z_L`), a remark beside it or a heading above it may state. A row with no such words
is a generator. `lists.py` and `tables.py` have split the text into rows before.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.stabilizer import (
    StabilizerCode,
    complete_code,
    sorted_generators,
    stacked,
)
from qudit_compiler.codes.subsystem import subsystem_code, with_logicals
from qudit_compiler.support.errors import InputError, notice, quote

Kind = Literal["generator", "logical", "gauge"]

# LaTeX's fonts and accents, and filler words, say nothing of a row's role.
_FONTS = re.compile(r"\\(?:math[a-z]*|text[a-z]*|rm|bf|it|operatorname|(?:wide)?(?:hat|tilde))")
_FILLERS = re.compile("operators?|ops?|the|its|of|for|on|and|are|type|paulis?|first|second")
# These are the words for a logical operator, and for a generator.
_LOGICAL = "(?:logicals?|observables?|obs|log|l|bar|overline|encoded|enc)"
_CHECK = (
    "(?:stabili[sz]ers?|stabs?|generators?|gens?|checks?|parity|syndromes?|plaquettes?|stars?"
    "|vertex|faces?|rows?|matrix|group)"
)
# Each pattern matches a whole label, with all but its letters taken out. Examples are `X gauge` for
# a gauge operator, `Z_L` and `\bar{X}` for a logical one, and `g1`, `H_x` and `Z checks` for a
# generator.
_KINDS: dict[Kind, re.Pattern[str]] = {
    "gauge": re.compile(f"[xz]?gauges?[xz]?{_CHECK}?[xz]?"),
    "logical": re.compile(
        f"(?:logicals?|observables?)(?:xz|zx)?|(?=.{{2}}){_LOGICAL}{{0,2}}[xyz]{_LOGICAL}{{0,2}}"
        "(?:qu[bd]it|qutrit)?"
    ),
    "generator": re.compile(f"[xz]{{0,2}}(?:{_CHECK}{{1,3}}|[abcghkmps]|[ab][fpsv])[xz]?"),
}
# Anywhere in the words around a row, this hints that the row is no generator.
_MENTION = re.compile(r"(?i)logical|gauge|observable|\\bar|\\overline|\b[XZ]_?\{?L\b")


@dataclass(frozen=True)
class Line:
    """This holds a row as it was written: its entries, and the words that may say what it is.

    `place` says where the row stands, for messages.
    """

    place: str
    cells: Sequence[str]
    label: str = ""
    remarks: Sequence[str] = ()
    above: Sequence[str] = ()  # the comments and headings since the row before


@dataclass(frozen=True)
class Role:
    """This holds what some words say of a row. Its `kind` is None if they name no kind."""

    kind: Kind | None
    letter: str  # X, Y or Z, if the words name one
    index: int | None  # the number in the words, if they have exactly one
    stem: str  # the words' letters in lower case, without filler words


def read_role(text: str) -> Role:
    r"""Return what a label says, such as `g_2`, `Z_L`, `\bar{X}_1` or `logical Z`."""
    # U+0304 and U+0305 are the combining bars that mark a logical operator.
    plain = re.sub("[\u0304\u0305]", " bar ", unicodedata.normalize("NFKD", text[:100])).lower()
    words = re.findall(r"[^\W\d_]+|=", _FONTS.sub(" ", plain))
    stem = "".join(word for word in words if not _FILLERS.fullmatch(word))
    kind = next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(stem)), None)
    # The x of `matrix` and the y of `parity` name no Pauli letter, so those words go first.
    letters = re.sub(f"{_CHECK}|[^xyz]", "", stem) if kind or len(stem) == 1 else ""
    numbers = re.findall("[0-9]{1,6}", plain)
    index = int(numbers[0]) if len(numbers) == 1 else None
    return Role(kind, letters.upper() if len(letters) == 1 else "", index, stem)


def read_roles(lines: Sequence[Line]) -> list[Role]:
    """Return each row's role, from its label, then its remarks, then the heading above it.

    The first of those that says something counts, but under a gauge heading every row is a gauge
    operator. The stem is always that of the label.

    A row's heading is the nearest heading or comment line above it, even one that names no role.
    """
    roles, heading = [], read_role("")
    for line in lines:
        heading = read_role(line.above[-1]) if line.above else heading
        of_row = [read_role(text) for text in (line.label, *line.remarks)]
        said = [*of_row, heading]
        kind = "gauge" if heading.kind == "gauge" else next((r.kind for r in said if r.kind), None)
        agreed = [role for role in said if role.kind in (kind, None)]
        letter = next((role.letter for role in agreed if role.letter), "")
        indices = (r.index for r in agreed if r.kind or len(r.stem) == 1)
        index = next((index for index in indices if index is not None), None)
        roles.append(Role(kind, letter, index, of_row[0].stem))
    return roles


def _may_name_a_kind(text: str) -> bool:
    """Return whether a comment says what rows are, or hints that they are no gauge operators."""
    hint = re.search(r"(?i)stabili[sz]er|logical|observable|\bbare\b", text)
    return bool(read_role(text).kind or hint)


def _with_later_gauge(roles: list[Role], lines: Sequence[Line], rows: Paulis) -> list[Role]:
    """Return the roles, with the gauge operators that a comment parts from their heading.

    A gauge heading holds until a heading for stabilizers or for logical operators. A row under a
    comment in that section is a gauge operator, unless it is labelled as logical. If the comment
    suggests something else, as `Z checks` does, the row is one only if it does not commute with the
    others, and there is a notice.
    """
    comments: dict[int, str] = {}  # the comment above each row that may be a gauge operator
    is_in_section, comment = False, ""
    for row, line in enumerate(lines):
        for comment in line.above:
            said = read_role(comment)
            is_end = said.kind == "logical" or (said.kind == "generator" and "stab" in said.stem)
            is_in_section = said.kind == "gauge" or (is_in_section and not is_end)
        if is_in_section and roles[row].kind not in ("gauge", "logical"):
            comments[row] = comment
    if not comments:
        return roles
    others = rows[[row for row, role in enumerate(roles) if role.kind != "logical"]]
    clashes = rows[list(comments)].commutators(others)
    clashing = {row for row, of_row in zip(comments, clashes, strict=True) if of_row.any()}
    plain = {row for row, comment in comments.items() if not _may_name_a_kind(comment)}
    gauge = plain | clashing
    if doubtful := sorted(clashing - plain):
        notice(
            f"{lines[doubtful[0]].place} was read as a gauge operator, though it stands under "
            f"{quote(comments[doubtful[0]])}, since it does not commute with the other rows"
        )
    return [replace(role, kind="gauge") if row in gauge else role for row, role in enumerate(roles)]


def labelled_code(rows: Paulis, lines: Sequence[Line], *, signed: bool = True) -> StabilizerCode:
    """Return the code whose generators, gauge operators and logical operators are these rows.

    `lines` has the words around each row. Missing logical operators are found. `signed` says
    whether the source gave the rows' signs, as for `sorted_generators`.
    """
    roles = _settle(_with_later_gauge(read_roles(lines), lines, rows), rows)
    logical = [row for row, role in enumerate(roles) if role.kind == "logical"]
    generators = [row for row, role in enumerate(roles) if role.kind != "logical"]
    if logical and not generators:
        raise InputError("every row is marked as a logical operator, and none as a generator")
    _notice_doubts(roles, lines)
    gauge = [row for row in generators if roles[row].kind == "gauge"]
    numbers = {roles[row].index for row in logical}
    logicals_of: dict[str, dict[int, Paulis]] = {"X": {}, "Z": {}}
    for row in logical:
        role, operator = roles[row], rows[row]
        letter = role.letter or _pure_letter(operator)
        if letter not in logicals_of:
            raise InputError(f"{lines[row].place}: label a logical operator as X_L or as Z_L")
        # L1 and L2 count operators, but X_L1 and Z_L1 count qudits.
        numbered = role.letter and role.index is not None and None not in numbers
        first_number = 0 if 0 in numbers else 1
        qudit = (role.index or 0) - first_number if numbered else len(logicals_of[letter])
        if qudit in logicals_of[letter]:
            raise InputError(f"{lines[row].place}: this logical {letter} is given twice")
        logicals_of[letter][qudit] = operator
    if not gauge:
        checks = sorted_generators(rows[generators], signed=signed)
        return complete_code(checks, logicals_of["X"], logicals_of["Z"])
    code = subsystem_code(rows[gauge], rows[sorted({*generators} - {*gauge})])
    xs, zs = (stacked(side) if side else None for side in logicals_of.values())
    return with_logicals(code, xs, zs) if logical else code


def _pure_letter(operator: Paulis) -> str:
    """Return "X" for an operator of Xs alone, "Z" for one of Zs alone, and else ""."""
    has_x, has_z = operator.x.any(), operator.z.any()
    if has_x == has_z:
        return ""
    return "X" if has_x else "Z"


def _settle(roles: list[Role], rows: Paulis) -> list[Role]:
    """Return the roles, with short labels taken as logical where other rows are named generators.

    Beside g1 and g2, L1 is logical. So are X1 and Z1 if they do not commute, since they cannot then
    both be generators.
    """
    if not any(role.kind == "generator" for role in roles):
        return roles
    bare = [row for row, role in enumerate(roles) if not role.kind and role.stem in ("x", "z")]
    stems = ("l", "x", "z") if rows[bare].commutators(rows[bare]).any() else ("l",)
    return [replace(r, kind="logical") if not r.kind and r.stem in stems else r for r in roles]


def _notice_doubts(roles: list[Role], lines: Sequence[Line]) -> None:
    """Give a notice for the first row that is read as a generator but may be a logical operator.

    Such a mistake would give another code, and no error.
    """
    has_usual = any(role.kind == "generator" or not role.stem for role in roles)
    for row, (role, line) in enumerate(zip(roles, lines, strict=True)):
        words = (line.label, *line.remarks, *(line.above if row else ()))
        mention = next((text for text in words if _MENTION.search(text)), None)
        if role.kind in ("logical", "gauge"):
            continue
        if mention:
            reason = f"it is marked {quote(mention)}"
        # A short label that names no kind, among usual generators, may be a name for a logical
        # operator.
        elif not role.kind and has_usual and 0 < len(role.stem) <= 3 and " " not in line.label:
            reason = f"its label {quote(line.label)} is unlike the others"
        elif not role.kind and row and roles[row - 1].kind == "logical":
            reason = "it follows a logical operator"
        else:
            continue
        notice(
            f"{line.place} was read as a generator, though {reason}; a logical operator is "
            "labelled X_L or Z_L"
        )
        return
