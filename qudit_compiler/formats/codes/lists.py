"""This module reads a code from a list of generators, in plain text, LaTeX or Markdown.

A generator is a Pauli string or a row of numbers, as pasted from a paper or printed by numpy. The
text is split into rows, each with its label, its comment and the headings above it. `labels.py`
reads from those words what each row is, and `tables.py` reads rows of several cells. A place is a
text such as "line 3", by which messages point to a row.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from qudit_compiler.algebra.pauli_text import parse_paulis, split_label
from qudit_compiler.codes.stabilizer import StabilizerCode, check_dimension
from qudit_compiler.formats.codes.labels import Line, labelled_code, read_role
from qudit_compiler.formats.codes.tables import MOST_LINES, check_extent, is_pauli, table_code
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice, quote
from qudit_compiler.support.text import clean

Text = tuple[str, str]  # a place, and what stands there

_FENCE = re.compile(r"\s*(```|~~~)[^`]*$")  # it opens or closes a block of code in Markdown
# A comment starts with #, // or %, but the # of `check #1: XX` starts none.
_COMMENT = re.compile(r"^\s*#|#(?!\d+ ?[:=])|//|%")
# This matches the markup that is dropped, such as `\begin{array}{cc}`, `\hline`, `$` and `\left[`.
_LATEX = re.compile(
    r"\\begin\{(?:array|tabular|alignat\*?)\}(?:\{[^{}]{0,2100}\})?|\\(?:begin|end|label|tag)"
    r"\{[^{}]{0,99}\}|\\(?:hline|(?:top|mid|bottom)rule|nonumber|notag|centering)|\\[\[\]]|\$|`"
    r"|\\(?:left|right)(?:[\[\].()]|(?=\\[lr]angle))"
)
_ROW_END = re.compile(r"\\\\(?:\[[\d.]+[a-z]{2}\])?")  # LaTeX's \\, or \\[2pt]
# This matches the gap before a further equation, such as the `, \quad` of `g_1 = XX, \quad g_2 =
# ZZ`.
_NEXT_EQUATION = re.compile(r"(?:[,;]\s*+(?:&|\\q?quad)|\\q?quad|&)(?=[^&=]{1,60}&?\s*+=)")
_REMARK = re.compile(r"(?<= )\(([^()]{3,100})\)$")  # words in brackets that end a row
_NUMBERS = re.compile(r"[-+\[\]() |,;]*\d[-+\[\]() |,;\d.eE]*")  # numbers, brackets and bars alone
_BULLET = re.compile(r"(?:[*•]|\d{1,4}[.)]) +(?=[-+]?[^\W\d]|\\)")  # such as `* ` or `2. `


def numbered(text: str, prefix: str = "") -> Iterator[Text]:
    """Yield each line that is not blank, after its place: `prefix` and the line's number."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            yield f"{prefix}line {number}", line


def itemised(items: Iterable[str], name: str, first: int) -> Iterator[Text]:
    """Yield the lines of a list of strings, each after its place.

    The place is `name`, with the item's number put in for its {}. Items count from `first`.
    """
    for number, item in enumerate(items, first):
        place = name.format(number)
        if "\n" in item.strip():
            yield from numbered(item, f"{place}, ")
        else:
            yield place, re.sub(r"^\s*#(?=\d)", "", item)  # `#1: XX` has a label


def under_gauge_heading(texts: Iterable[Text]) -> list[Text]:
    """Return lines after a heading that marks them as gauge operators."""
    return [("gauge", "Gauge operators:"), *texts]


def read_list(
    texts: Iterable[Text], dimension: int, first_position: int | None, n: int | None = None
) -> StabilizerCode:
    """Return the code that some lines list. `n` is the number of qudits, if it is known."""
    d, lines = check_dimension(dimension), split_lines(texts)
    if any(len(line.cells) > 1 for line in lines):
        return table_code(lines, d, first_position)
    limits.within("the number of generators", len(lines), limits.GENERATORS, least=0 if n else 1)
    operators, places = [line.cells[0] for line in lines], [line.place for line in lines]
    for line in lines:
        if split_label(line.cells[0])[0]:
            raise InputError(f"{line.place} seems to hold several generators: give each a line")
    if operators and all(operator.startswith("- ") for operator in operators):
        notice("the - before every generator was read as a sign; if it is a bullet, remove it")
    rows = parse_paulis(operators, d, n=n, first_position=first_position, places=places)
    return labelled_code(rows, lines)


def without_bullets(text: str) -> str:
    """Return Markdown without the `- ` that starts each item of a list.

    The dashes are signs, and stay, if the text has a fenced block or some generators have none.
    """
    lines = text.split("\n", MOST_LINES)
    others = (split_label(line)[1].strip() for line in lines if not re.match(r"\s*- ", line))
    if any(map(_FENCE.match, lines)) or any(map(is_pauli, others)):
        return text
    return re.sub(r"(?m)^[ \t]*+- ", "", text)


def split_lines(texts: Iterable[Text]) -> list[Line]:
    """Return a `Line` for each row of the text, with the comments and headings above it.

    It has one cell if it is a Pauli string, and several if it is a row of a table or a matrix.
    """
    lines: list[Line] = []
    above: list[str] = []
    for place, text, comment in _statements(_unfenced(_single_lines(texts))):
        label, body = _labelled(text)
        rows = _rows(body)
        if not rows or (not label and _is_heading(body)):
            # A label such as `g_1` or `Z1Z2` is no heading, so its operator is missing.
            if (is_pauli(label) and len(label) > 1) or re.fullmatch(r"\w[_{]*\d[\d }]*", label):
                raise InputError(f"{place}: nothing follows {quote(text)}")
            words = label or (body if rows else comment)
            if re.search(r"\w", words):
                above.append(words)
            continue
        if label and (len(rows) > 1 or body.count("[") > body.count("]")):  # it names a matrix
            above, label = [*above, label], ""
        check_extent(len(lines) + len(rows), max(map(len, rows)))
        for cells in rows:
            lines.append(Line(place, cells, label, [comment] if comment else [], above))
            above = []
    if any(len(line.cells) > 1 and _NUMBERS.fullmatch(line.cells[-1]) for line in lines):
        for line in lines:  # a row of numbers with a slip in it must not pass for a title
            if len(line.cells) == 1:
                raise InputError(
                    f"{line.place}: expected a row of numbers like the others, not "
                    f"{quote(line.cells[0])}"
                )
    return lines


def _single_lines(texts: Iterable[Text]) -> list[Text]:
    """Return the texts cleaned and split into lines that are not blank, within the size limits."""
    lines = []
    for place, text in texts:
        with at(place):
            limits.within("its length", len(text), limits.FILE_BYTES)
        lines += [(place, line) for line in clean(text).split("\n") if line.strip()]
        limits.within("the number of lines", len(lines), MOST_LINES)
    return lines


def _unfenced(texts: list[Text]) -> list[Text]:
    """Return the lines without Markdown's fences, and with all outside the fences as comments.

    A text that has no fences is returned as it is.
    """
    fences = sum(bool(_FENCE.match(text)) for _, text in texts)
    if not fences:
        return texts
    if fences > 2:
        notice(f"the {(fences + 1) // 2} fenced blocks were read as one code")
    kept, fenced = [], False
    for place, text in texts:
        if _FENCE.match(text):
            fenced = not fenced
            continue
        if not fenced and is_pauli(split_label(text)[1].strip()):
            notice(f"{place} was left out, since it is outside the fenced block")
        kept.append((place, text if fenced else f"#{text}"))
    return kept


def _statements(texts: list[Text]) -> Iterator[tuple[str, str, str]]:
    r"""Yield the place, the text and the comment of each statement, without LaTeX's markup.

    A statement is usually a line. But LaTeX ends rows with \\ and sets equations side by side, and
    numpy wraps a long row over several lines.
    """
    depth = 0  # how many square brackets are open
    held = ""  # the start of a matrix's row that continues on the next line
    for place, line in texts:
        code, comment = [*_COMMENT.split(line, maxsplit=1), ""][:2]
        code = " ".join(re.sub(r"\b(?:np\.|numpy\.)?array\(", "", code).split())
        depth = max(0, depth + code.count("[") - code.count("]"))
        if depth > 1 and place != texts[-1][0]:
            held += f"{code} "
            continue
        rows = _ROW_END.split(held + code)
        parts = [_LATEX.sub("", part).strip() for row in rows for part in _equations(row)]
        held = ""
        for part in [part for part in parts if part] or [""]:
            bullet = _BULLET.match(part)
            text, remark = _without_remark(part[bullet.end() :] if bullet else part)
            yield place, text, f"{remark} {comment.strip('# ')}".strip()


def _equations(row: str) -> list[str]:
    """Split a row in which LaTeX sets equations side by side, as in `g_1 &= XX, & g_2 &= ZZ`."""
    parts = _NEXT_EQUATION.split(row) if row.count("=") > 1 else [row]
    parts = [part.strip("& ") for part in parts if part.strip("& ")]
    labelled = len(parts) > 1 and all(part.count("=") == 1 and part[0] != "=" for part in parts)
    return parts if labelled else [row]


def _without_remark(text: str) -> tuple[str, str]:
    """Return the operator and the remark of a text such as `ZZII (logical Z)`.

    Only words that say what a row is count as a remark. Otherwise the remark is empty.
    """
    remark = _REMARK.search(text) if text.endswith(")") else None
    if remark and _is_name(remark[1]) and is_pauli(split_label(text[: remark.start()])[1].strip()):
        return text[: remark.start()].strip(), remark[1]
    return text, ""


def _labelled(text: str) -> tuple[str, str]:
    """Return the label and the rest of `g1 = XX`, `g_1 &= XX`, `g1 XX` or `XX = g1`."""
    label, body = split_label(text)
    label = label.strip("&* ")
    if re.search("[&|]", label):  # the = or : is in a cell of a table
        return "", text
    if label:
        body = body.removeprefix("&").strip()
        return (body, label) if is_pauli(label) and _is_name(body) else (label, body)
    first, _, rest = text.partition(" ")
    named = rest and _is_name(first) and not _is_heading(text)
    return (first, rest.removeprefix("&").strip()) if named else ("", text)


def _rows(body: str) -> list[list[str]]:
    """Return the cells of each row that one statement holds."""
    if not body.removesuffix(".").strip("[]()-:|,;= "):  # a rule, or a bracket on a line of its own
        return []
    if "&" in body:  # a row of a LaTeX table
        return [[cell.strip() for cell in body.rstrip(",.").split("&")]]
    if body[0] == body[-1] == "|" and not _NUMBERS.fullmatch(body):  # a row of a Markdown table
        return [[cell.strip(" *") for cell in body[1:-1].split("|")]]
    if _NUMBERS.fullmatch(body):  # one or more rows of a matrix
        # A row ends at `], [` or `) (`. A semicolon also ends one if spaces or commas part the
        # entries, as in `1 0; 0 1`.
        ends = r"[\])] ?[,;]? ?[\[(]" + ("|;" if re.search(r"\d[, ]+-?\d", body) else "")
        rows = re.split(ends, body)
        return [_numbers(row) for row in rows if re.search(r"\d", row)]
    if group := re.fullmatch(
        r"(?:<|⟨|\\langle)(.*)(?:>|⟩|\\rangle)[,.;]?", body
    ):  # a group, as <XX, ZZ>
        return [[generator.strip()] for generator in group[1].split(",")]
    if re.fullmatch(r"""[\[ ]*+(?:(?:"[^"]*"|'[^']*')[, ]*+)++\]?""", body):  # a list of strings
        return [[text[1:-1]] for text in re.findall(r""""[^"]*"|'[^']*'""", body)]
    return [[body.strip("\"',")]]


def _numbers(row: str) -> list[str]:
    """Return the entries and bars of a row like `[1 1|0 0]`. In `1111|0000` each digit is one."""
    words: Sequence[str] = re.findall(r"\||[^\[\]() |,;]+", row)
    runs = [word for word in words if word != "|"]
    # Digits are packed if only bars part them, or if every run has three or more, as in `111 000`.
    packed = len(runs) <= words.count("|") + 1 or min(map(len, runs)) > 2
    return list("".join(words) if packed and "".join(runs).isdigit() else words)


def _is_name(text: str) -> bool:
    """Return whether a text says what a row is, as `g1` does, and is no Pauli string."""
    return not is_pauli(text) and read_role(text).kind is not None


def _is_heading(text: str) -> bool:
    """Return whether a text is a heading, like `Logical operators`, and holds no row.

    `logical XZ` and `Hx 1 1 0` are rows with labels, and no headings.
    """
    if re.search(r"[IXYZ] ?[IXYZ]|\d\W*\d|[&|]", text) or not _is_name(text):
        return False
    role = read_role(text)
    if role.kind == "generator" and re.search(r"\d", text):
        return False
    return len(role.stem) > 2 or text.lower() in ("hx", "hz", "h_x", "h_z")
