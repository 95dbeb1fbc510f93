"""This module reads a code from a table: a spreadsheet's CSV file, or rows of cells in a text.

Each row is an operator. Its entries are either numbers, which are the X powers and then the Z
powers, or Pauli letters. Here is a table of numbers:

    name, X1, X2, Z1, Z2, sign, comment
    g1,    1,  1,  0,  0, +,    X check
    g2,    0,  0,  1, -1, +,    Z check

A title is a row above the entries, and a heading is one cell of a title. A note is a cell of words
to the left or right of the entries. A row's first note becomes its label (`g1`), unless it has a
label already, and its other notes become its remarks (`X check`).

Titles, notes and columns of signs are told from entries by what they hold, and a doubtful guess
gives a notice. `labels.py` then builds the code.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis, split_label
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.formats.codes.labels import Line, labelled_code, read_role, read_roles
from qudit_compiler.formats.codes.matrices import CheckMatrix, both_readings, check_shape
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice, quote

# This bounds the work on a file. The factor leaves room for comments and for rows that wrap.
MOST_LINES = 16 * limits.GENERATORS
_NO_ENTRY = ("", "|")  # an empty cell, and the bar between X powers and Z powers
_MARGIN = 64  # how many rows of titles, or columns of notes, a table of the largest size may add

# This matches `2`, `-1`, `1.0`, `1,0` or `1e0`, also after the ' that a spreadsheet puts before
# text.
_NUMBER = re.compile(r"'?([-+]?[0-9]{1,9}(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]{1,2})?)")
# This matches a Pauli string in capitals, such as `XZZXI`, `-X_Z`, `X^2 Z†` or `W^2 X⊗Z`.
_PAULI = re.compile(r"[-+( ]*(?:[WΩ][-^{}\d. ]*)?[IXYZ_][-+IXYZ_\d^{}()*·'⊗†⁻⁰¹²³⁴-⁹₀-₉ ]*")
# This matches the heading of a column of notes.
_NOTE = re.compile(
    r"(LABEL|NAME|TYPE|KIND|REMARK|COMMENT|NOTE|DESCRIPTION|WEIGHT|INDEX|ID|ROW|NO\.?|#)S?"
)
# This matches what a typing error or a spreadsheet may have made of an entry or a sign, such as `O`
# for 0, `l` for 1, `X?`, `#NAME?` or `TRUE`.
_LOST_ENTRY = re.compile(
    r"(?i)[-ol?]|[ixyz]\W+|[^ -~]|#\S+|nan|true|false|plus|minus|positive|negative"
)
_BLANK = re.compile(r"[,; \t]*|```\w*")  # a line of empty cells, or a Markdown fence
_SIGN = re.compile("(SIGN|PHASE|EIGENVALUE|COEFF(ICIENT)?)S?")  # the heading of a column of signs


@dataclass(frozen=True)
class _Table:
    """This holds a table's entries, with its notes moved to each line's label and remarks."""

    lines: list[Line]
    columns: list[int]  # where the columns of entries stood in the source, counted from 0
    titles: list[Line]  # the rows above, cut to those columns
    negative: list[bool]  # whether each line has a minus sign in a column of signs
    bars: set[int]  # how many entries stand before each |
    numeric: bool  # whether the entries are numbers, and not Pauli letters


def is_table(text: str) -> bool:
    """Return whether the text of a .csv file is a table, as judged by its last line.

    It may instead be a list such as `g1 = XX` or `[1 1|0 0]` that was saved under that suffix.
    """
    last = text.strip("`\n \t").rpartition("\n")[2]
    one_cell = not re.search("[,;\t]", last)
    # A list has a line such as `[1 1 0 0]` or `11|00`. If the line has no delimiter, `g1 = XX` and
    # `1 1 0 0` also show a list.
    listed = r"^\[+\d|\d ?\| ?\d" + (r"|[=:]|^[-\d ]+\d \d+$" if one_cell else "")
    return last.startswith("#") or not re.search(listed, last)


def csv_lines(text: str) -> list[Line]:
    """Return the rows of a CSV text that are not blank, each with the comments above it.

    The delimiter is the tab, semicolon or comma that gives the most numbers and Pauli strings in
    the last line that does not start with #.
    """
    texts = [line if not _BLANK.fullmatch(line) else "" for line in text.split("\n")]
    filled = list(filter(None, texts))
    limits.within("the number of lines", len(filled), MOST_LINES)
    last = next((line for line in reversed(filled) if not line.lstrip().startswith("#")), "")
    marks = [mark for mark in "\t;," if mark in last.strip("\t ")]
    delimiter = max(marks, key=lambda mark: _entries_in(last, mark), default=",")
    comments = {
        i: line.strip("#,; \t") for i, line in enumerate(texts) if line.lstrip()[:2] == "# "
    }
    records = ("" if index in comments else line for index, line in enumerate(texts))
    reader = csv.reader(records, delimiter=delimiter, skipinitialspace=True)
    lines: list[Line] = []
    above, start = [], 0
    try:
        for row in reader:
            # A quoted cell may span lines, but a stray quotation mark must not swallow rows.
            continued = texts[start + 1 : reader.line_num]
            unclosed = continued and "".join(texts[start : reader.line_num]).count('"') % 2
            if unclosed or any(_entries_in(line, delimiter) for line in continued):
                raise InputError(f"line {start + 1}: a quotation mark is not closed on its line")
            if start in comments:
                above.append(comments[start])
            elif any(cells := [cell.strip() for cell in row]):
                lines.append(Line(f"line {start + 1}", cells, above=above))
                above = []
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"not a readable table: {error}") from None
    return lines


def check_extent(rows: int, columns: int) -> None:
    """Refuse a table that is too large for a code even if some of it is titles and notes.

    This is cheap, and comes before any work on the table.
    """
    if rows > limits.GENERATORS + _MARGIN or columns > 2 * limits.CODE_QUDITS + _MARGIN:
        check_shape(rows, columns)


def table_code(lines: Sequence[Line], d: int, first_position: int | None) -> StabilizerCode:
    """Return the code of a table of numbers or of Pauli letters, under any titles and headings.

    Numbers are the X powers and then the Z powers, unless the column headings give another order or
    the labels show that each row is all X or all Z.

    A number must be a power from 1 - d to d - 1. `first_position` is the number, 0 or 1, of the
    first qudit in Pauli strings with positions, such as `X1 Z3`.
    """
    table = _table(lines, d)
    if not table.numeric:
        _notice_operator_in_remark(table.lines)
        return labelled_code(_signed(_letters(table, d, first_position), table), table.lines)
    matrix, width = _matrix(table, d), len(table.columns)
    order = _order(table.titles)
    if order is None and table.bars and width / 2 not in table.bars:
        raise InputError(
            f"{table.lines[0].place}: the bar must part the X powers from as many Z powers, but "
            f"it follows {min(table.bars)} of {width} entries"
        )

    def code(xz: Array) -> StabilizerCode:
        rows = _signed(Paulis.of(d, xz), table)
        return labelled_code(rows, table.lines, signed=any(table.negative))

    if order is not None or table.bars:
        return code(matrix[:, order] if order else matrix)
    if (typed := _typed_rows(matrix, table.lines, d)) is not None:
        return code(typed)
    # Nothing marks the two halves, so an error also says that the rows may be the X checks or the Z
    # checks of a CSS code alone.
    with both_readings(width):
        return code(matrix)


def table_matrix(lines: Sequence[Line], d: int, *, is_csv: bool = False) -> CheckMatrix:
    """Return the numbers of a table that is one of the two check matrices of a CSS code.

    The matrix hx has the X powers of the X checks, and hz has the Z powers of the Z checks. The
    dimension `d` decides whether a first row such as 0, 1, 2 is a check or numbers the columns. In
    a CSV file that row numbers them in every dimension, since it is the header that pandas writes.
    """
    has_header = is_csv and len(lines) > 1 and _is_pandas_header(lines[0], d)
    table = _table(lines, d, has_header=has_header)
    roles = read_roles(table.lines)
    mixed = len({role.letter for role in roles} - {""}) > 1
    if mixed or any(table.negative) or any(role.kind == "logical" for role in roles):
        raise InputError("it must hold checks of one kind alone, with no signs and no logicals")
    return CheckMatrix(_matrix(table, None))


def _is_pandas_header(line: Line, d: int) -> bool:
    """Return whether a row has the numbers 0 to n - 1, for n > 2, and no label such as g1.

    There is a notice if it could also be a check in dimension `d`.
    """
    numbers = [number for cell in line.cells if (number := _number(cell)) is not None]
    if len(numbers) < 3 or numbers != list(range(len(numbers))):
        return False
    if any(read_role(cell).kind for cell in line.cells):
        return False
    if numbers[-1] < d and line.cells[0]:
        notice(
            f"{line.place} was read as the numbers of the columns; if it is a check, put a header "
            "row such as q0,q1,q2,... above it"
        )
    return True


def _table(lines: Sequence[Line], d: int, *, has_header: bool = False) -> _Table:
    """Return the table with its entries set apart from its titles, signs and notes.

    `has_header` says that the first line is a title, whatever it holds.
    """
    widths = (len(line.cells) - sum(map(line.cells.count, _NO_ENTRY)) for line in lines)
    check_extent(len(lines), max(widths, default=0))
    last = next((line.cells for line in reversed(lines) if any(map(_is_entry, line.cells))), None)
    if last is None:
        raise InputError(
            "expected rows of whole numbers (X powers, then Z powers) or of Pauli letters"
        )
    # The last row that has entries decides whether this is a table of numbers or of letters.
    letters = sum(len(re.findall("[IXYZ_]", cell.upper())) for cell in last if is_pauli(cell))
    numeric = sum(_number(cell) is not None for cell in last) > letters
    titles, body = _split_titles(lines, numeric, d, has_header)
    limits.within("the number of generators", len(body), limits.GENERATORS, least=1)
    used = sorted(
        {c for line in body for c, cell in enumerate(line.cells) if cell not in _NO_ENTRY}
    )
    check_extent(len(body), len(used))
    cells = {c: [_cell(line, c) for line in body] for c in used}
    headings = {c: _cell(titles[-1], c).upper() if titles else "" for c in used}
    signs = [c for c in used if _holds_signs(cells[c], headings[c], numeric, c == used[-1])]
    columns = [c for c in used if c not in signs]
    notes = []
    if not numeric and len(columns) > 2 and _names_positions(cells[columns[0]], cells[columns[1]]):
        notes.append(columns.pop(0))
    # Columns of notes are taken off the left edge and then off the right edge.
    for end in (0, -1):
        while len(columns) > 1 and _holds_notes(
            cells[columns[end]], headings[columns[end]], numeric, last=end == -1
        ):
            notes.append(columns.pop(end))
    # pandas writes a first column of row numbers, which alone has no heading.
    if titles and len(columns) > 1 and not headings[columns[0]] and _counts_up(cells[columns[0]]):
        is_pandas_index = all(headings[c] for c in columns[1:])
        if is_pandas_index:
            columns = columns[1:]
    negative, kept = [], []
    for row, line in enumerate(body):
        labels = [line.label] if line.label else []
        words = [*labels, *(cells[c][row] for c in sorted(notes))] or [""]
        remarks = [*words[1:], *line.remarks]
        kept.append(
            Line(line.place, [cells[c][row] for c in columns], words[0], remarks, line.above)
        )
        negative.append(sum(cells[c][row].startswith("-") for c in signs) % 2 == 1)
    bars = {c for line in body for c, cell in enumerate(line.cells) if cell == "|"}
    return _Table(
        kept,
        columns,
        # Only the four titles nearest the entries are kept, which bounds the work of `_order`.
        [replace(line, cells=[_cell(line, c).upper() for c in columns]) for line in titles[-4:]],
        negative,
        {int(before) for before in np.searchsorted(columns, list(bars))} - {0, len(columns)},
        numeric,
    )


def _split_titles(
    lines: Sequence[Line], numeric: bool, d: int, has_header: bool
) -> tuple[list[Line], list[Line]]:
    """Return the rows of column headings, and the rows of entries with the words above each."""
    titles: list[Line] = []
    body: list[Line] = []
    above: list[str] = []
    for line in lines:
        filled = [cell for cell in line.cells if cell not in _NO_ENTRY]
        above += line.above
        if has_header and line is lines[0]:
            titles.append(line)
            continue
        # Above the first entries, a row such as 1, 2, 3, 4 numbers the columns and is a title,
        # unless it is the table's last row.
        if _is_data(filled, numeric) and (
            body or not _is_numbering(line, d if numeric else 0) or line is lines[-1]
        ):
            body.append(replace(line, above=above))
            above = []
            continue
        if not body and not numeric and re.search("[IXYZ]{3}|[IXYZ]{2}\\W*$", " ".join(filled)):
            notice(f"{line.place} was read as a title, though it has Pauli letters")
        # A lone cell, such as `Logical operators`, may say what the rows below it are.
        if len(filled) == 1 and (not body or read_role(filled[0]).kind):
            above.append(filled[0])
        else:  # among the entries, it is refused with its place
            (body or titles).append(line)
    return titles, body


def _is_data(filled: list[str], numeric: bool) -> bool:
    """Return whether a row's filled cells are entries, and not a title.

    A title may hold one number. A row with a typing error must not pass for a title.
    """
    numbers = sum(_number(cell) is not None for cell in filled)
    if numbers > 1 and (numeric or numbers == len(filled)):
        return True
    if numeric and len(filled) > 1 and all(cell[0].isdigit() for cell in filled):
        return True
    for cell in filled:
        text = split_label(cell)[1]
        if not numeric and is_pauli(text):
            return True
        # A mistyped row is almost all Pauli letters, as `XZQXI` is, or almost all lone digits, as
        # `1 0 O 1` is. LaTeX commands and the digits of `[[5,1,3]]` are not counted.
        text = re.sub(r"\\[a-z]+", "", text)
        paulis, letters = (len(re.findall(kind, text)) for kind in ("[IXYZ]", r"[^\W\d_]"))
        digits = len(re.findall(r"(?<![\w\[,])\d(?![\w\]])", text))
        if (paulis > 2 and letters <= paulis + 1) or (digits > 2 and letters < 2):
            return True
    return False


def _is_numbering(line: Line, d: int) -> bool:
    """Return whether the row numbers the columns, as 0, 1, 2, 3 or as 1, 2, 3, 1, 2, 3.

    If those numbers could also be powers below `d`, and the first cell is filled, the row is taken
    for a generator, with a notice.
    """
    numbers = [cell for cell in line.cells if _number(cell) is not None]
    half = numbers[: len(numbers) // 2]
    twice = len(half) > 2 and numbers == 2 * half
    if len(numbers) < 3 or not _counts_up(half if twice else numbers):
        return False
    if (_number(numbers[-1]) or 0) >= d or not line.cells[0]:
        return True
    notice(f"{line.place} was read as a generator; if it numbers the columns, remove it")
    return False


def _counts_up(cells: list[str]) -> bool:
    """Return whether the cells are consecutive numbers that start from 0 or from 1."""
    numbers = [_number(cell) for cell in cells]
    return any(numbers == list(range(start, start + len(cells))) for start in (0, 1))


def _holds_signs(cells: list[str], heading: str, numeric: bool, last: bool) -> bool:
    """Return whether a column holds the rows' signs. `last` says that it is the last column."""
    marks = set(cells) - {""}
    if _SIGN.fullmatch(heading):
        # Under the heading PHASE, a 1 could be either the factor 1 or a power of w.
        if not marks <= {"+", "-", "+1", "-1", "1"} or (heading[0] == "P" and "1" in marks):
            raise InputError(
                f"the column {quote(heading.lower())} must hold + or -; write any other phase "
                "before the letters, as in w^2 X Z"
            )
        return True
    if _NOTE.fullmatch(heading) or (last and marks == {"-"}):  # a dash may stand for no remark
        return False
    # Beside Pauli letters, +1 and -1 are signs too. Beside numbers they would be powers.
    return marks <= {"+", "-"} or (not numeric and marks <= {"+1", "-1", "1"} and marks != {"1"})


def _holds_notes(cells: list[str], heading: str, numeric: bool, last: bool) -> bool:
    """Return whether a column at an edge has labels or remarks, and not mistyped entries.

    `last` says that the column is at the right edge.
    """
    if _NOTE.fullmatch(heading):
        return True
    if any(_number(cell) is not None for cell in cells):
        # Numbers are notes only if they number the rows of a table of letters.
        return not numeric and len(cells) > 1 and _counts_up(cells)
    if all(_LOST_ENTRY.fullmatch(cell) for cell in cells):
        return False
    if numeric:
        return True
    # Single characters at the right edge count as entries, unless there are several and all differ.
    if last and all(len(cell) == 1 for cell in cells) and len(set(cells)) < max(2, len(cells)):
        return False
    # X1 and Z1 are labels, but a column with only Z2 is more likely one of powers.
    names = [re.fullmatch(r"[XZxz]_?(\d+)", cell) for cell in cells]
    if any(names) and min(int(name[1]) for name in names if name) > 1:
        return False
    return not any(map(is_pauli, cells))


def _names_positions(cells: list[str], beside: list[str]) -> bool:
    """Return whether a column has labels such as Z1Z2, next to a column of Pauli letters.

    `beside` has the cells of that next column.
    """
    sparse = all(re.search(r"[XYZ]{2}_?\d|([XYZ]_?\d+ ?){2}", cell) for cell in cells)
    return sparse and all(map(is_pauli, beside))


def _notice_operator_in_remark(lines: list[Line]) -> None:
    """Give a notice if a remark holds a further operator, as in the row `XXXX, g2 = ZZZZ`."""
    for line in lines:
        for remark in (line.label, *line.remarks):
            label, body = split_label(remark)
            if read_role(label).kind and is_pauli(body):
                letters = re.findall("[XYZ]", body)
                row_letters = re.findall("[XYZ]", "".join(line.cells))
                if len(letters) > 1 and letters != row_letters:
                    notice(f"{line.place}: {quote(remark)} was left out; give each operator a row")
                    return


def _letters(table: _Table, d: int, first_position: int | None) -> Paulis:
    """Return the operators of a table of Pauli letters. Numbered headings order its columns."""
    limits.within("the number of qudits", len(table.columns), limits.CODE_QUDITS)
    numbers = [_position(heading) for heading in table.titles[-1].cells] if table.titles else [-1]
    order = np.argsort(numbers, kind="stable") if min(numbers) >= 0 else range(len(table.columns))
    # A cell such as `X Z Z` may be a whole operator, so joining it to other cells gets a notice.
    spaced = (
        line for line in table.lines if re.search(r"[IXYZ]\S* +[IXYZ]", "\n".join(line.cells))
    )
    if len(order) > 1 and (line := next(spaced, None)):
        notice(f"{line.place}: its cells were joined into one generator")
    texts = [" ".join(line.cells[c] or "?" for c in order) for line in table.lines]
    if any(split_label(text)[0] for text in texts):
        raise InputError("in a table, give the labels a column of their own")
    places = [line.place for line in table.lines]
    return parse_paulis(texts, d, first_position=first_position, places=places)


def _matrix(table: _Table, d: int | None) -> Array:
    """Return the entries as integers, each of which must be smaller in size than `d` if given."""
    check_shape(len(table.lines), len(table.columns))
    rows = [[_number(cell) for cell in line.cells] for line in table.lines]
    matrix = np.array(rows, float)  # None becomes NaN
    wrong = np.argwhere((matrix != np.round(matrix)) | (abs(matrix) >= (d or 10**9)))
    if len(wrong):
        row, c = wrong[0]
        line = table.lines[row]
        wanted = f"a power from {1 - d} to {d - 1}" if d else "a whole number"
        raise InputError(
            f"{line.place}, column {table.columns[c] + 1}: expected {wanted}, "
            f"not {quote(line.cells[c])}"
        )
    return matrix.astype(int)


def _signed(rows: Paulis, table: _Table) -> Paulis:
    """Return the operators, each multiplied by -1 if the table gives it a minus sign.

    Phases are in units of pi/d and are taken mod 2d, so adding d multiplies an operator by -1.
    """
    d = rows.dimension
    return Paulis(d, rows.xz, (rows.phase + d * np.array(table.negative)) % (2 * d))


def _typed_rows(matrix: Array, lines: list[Line], d: int) -> Array | None:
    """Return full rows of X and Z powers, if each row gives only the half that its label names.

    Such labels are hx and hz, or X1 and Z1. The result is None if the rows already have both
    halves, or cannot be read in this way.
    """
    roles = read_roles(lines)
    letters = np.array([role.letter for role in roles])
    width = matrix.shape[1]
    is_x, is_z = letters == "X", letters == "Z"
    # The rows have both halves if each X row is 0 in the second half and each Z row in the first.
    if not (width % 2 or matrix[is_x, width // 2 :].any() or matrix[is_z, : width // 2].any()):
        return None
    typed = np.hstack([matrix * is_x[:, None], matrix * is_z[:, None]])
    generators = [role.kind != "logical" for role in roles]
    rows = Paulis.of(d, typed[generators])
    # Every row needs a letter. An even width allows both readings, so the generators must then also
    # commute in this one.
    if (is_x | is_z).all() and (width % 2 or not rows.commutators(rows).any()):
        notice(f"each row was read as all X or all Z on {width} qudits, as its label says")
        return typed
    if not width % 2:
        notice("each row was read as X powers and then Z powers, though labels name X or Z alone")
    return None


def _order(titles: list[Line]) -> list[int] | None:
    """Return the order of the columns that puts X powers before Z powers, each by their qudit.

    Headings such as X1, q1_z or Hz say which column is which, and one stands for the empty ones
    after it. The result is None if no headings name X or Z.
    """
    for title in reversed(titles):
        # `XPART` and `ZBITS` name X and Z, but the letters in a word such as `INDEX` do not.
        words = (re.sub("(?<![A-Z])([XZ])(?=PART|BIT|POW|MASK)", r"\1 ", c) for c in title.cells)
        letters = [re.sub(r"[A-Z]{4,}|[^XZ]", "", heading) for heading in words]
        # The lowest title counts if it names X or Z. A higher one must name both.
        if not (any(letters) if title is titles[-1] else {"X", "Z"} <= set(letters)):
            continue
        keys: list[tuple[str, int]] = []
        for heading, letter in zip(title.cells, letters, strict=True):
            keys.append(keys[-1] if keys and not heading else (letter, _position(heading)))
        halves = [
            sorted(position for column_letter, position in keys if column_letter == letter)
            for letter in "XZ"
        ]
        if halves[0] != halves[1] or 2 * len(halves[0]) != len(keys):
            raise InputError(
                f"{title.place}: the headings do not give each qudit one X column and one Z "
                "column; name them X1, X2, ..., Z1, Z2, ..., or remove them"
            )
        return sorted(range(len(keys)), key=keys.__getitem__)
    return None


def _position(heading: str) -> int:
    """Return the first number in a heading, or -1 if it has none."""
    match = re.search("[0-9]{1,6}", heading)
    return int(match[0]) if match else -1


def _cell(line: Line, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


@lru_cache(maxsize=1024)
def _number(cell: str) -> float | None:
    """Return the number in a cell, which may have a decimal comma, or None if it holds none."""
    match = _NUMBER.fullmatch(cell)
    return float(match[1].replace(",", ".")) if match else None


@lru_cache(maxsize=1024)
def is_pauli(cell: str) -> bool:
    """Return whether a cell looks like a Pauli string, and is no label such as X1."""
    text = re.sub(r"\\(?:OTIMES|DAGGER|OMEGA)|\$", "", cell.upper())
    return bool(_PAULI.fullmatch(text)) and not re.fullmatch(r"[XZ][_ {]*[\d₀-₉]+\}?", text)


def _is_entry(cell: str) -> bool:
    return _number(cell) is not None or is_pauli(cell)


def _entries_in(line: str, delimiter: str) -> int:
    """Return how many of a line's first cells are numbers or Pauli strings.

    Only `_MARGIN` cells are split off, which bounds the work on a long line.
    """
    return sum(_is_entry(cell.strip(' "')) for cell in line.split(delimiter, _MARGIN))
