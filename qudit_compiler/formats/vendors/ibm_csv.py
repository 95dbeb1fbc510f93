"""This module reads the table of calibrations that IBM's web page offers as a CSV file."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qudit_compiler.formats.vendors.chip import Chip, Figures
from qudit_compiler.formats.vendors.ibm import (
    QUBIT_PROPERTIES,
    CalibratedInstruction,
    Instructions,
    ibm_chip,
    quantity_of,
    qubit_figures,
)
from qudit_compiler.formats.vendors.values import (
    count_as_missing,
    measurement,
    truth,
    whole_number,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, quote

_SEPARATORS = ",;\t|"
# The line of headings is looked for among this many lines.
_MOST_TITLE_LINES = 100
# Each column has a pattern for its headings in all generations, and a unit if they give none. The
# patterns see only a heading's letters and digits, since code pages spoil the √ of "√x (sx)".
_COLUMNS = {
    "qubit": ("qubits?", ""),
    "operational": ("operational", ""),
    "frequency": ("frequency", "GHz"),
    "anharmonicity": ("anharmonicity", "GHz"),
    "T1": ("t1", "us"),
    "T2": ("t2", "us"),
    "prob_meas1_prep0": ("probmeas1prep0", ""),
    "prob_meas0_prep1": ("probmeas0prep1", ""),
    "readout_error": ("readout(assignment)?error", ""),
    "readout_length": ("readoutlength", "ns"),
    "sx": (".{0,6}sxerror", ""),
    "u2": ("(singlequbit)?u2error(rate)?", ""),
    "x": ("(singlequbit)?(pauli)?xerror", ""),
    "rx": ("rxerror", ""),
    "pulse length": ("singlequbitgate(length|time)", "ns"),
    "measure": ("measureerror", ""),
    "measure length": ("measurelength", "ns"),
    "measure_2": ("measure2error", ""),
    "measure_2 length": ("measure2length", "ns"),
    "reset": ("reseterror", ""),
    "reset length": ("resetlength", "ns"),
    "reset_2": ("reset2error", ""),
    "reset_2 length": ("reset2length", "ns"),
    "cx": ("(cnot|cx)error(rate)?", ""),
    "ecr": ("ecrerror", ""),
    "cz": ("czerror", ""),
    "rzz": ("rzzerror", ""),
    "entangler length": ("(twoqubit)?gate(length|time)", "ns"),
}
_PULSES, _ENTANGLERS = ("sx", "u2", "x", "rx"), ("cx", "ecr", "cz", "rzz")
_READOUTS_AND_RESETS = ("measure", "measure_2", "reset", "reset_2")
# This matches the unit that ends a heading, as in `T1 (us)` or `Frequency [GHz]`.
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_PAIR = re.compile(r"\s*(?:[a-zA-Z]*(\d{1,9})[_-])?(\d{1,9})\s*:")  # as in cx1_0:, 1_0: or 0:
# This matches what parts the pairs of `1_0:0.01; 1_2:0.02`. A comma does so only before a further
# pair, since other commas are decimal marks.
_BETWEEN_PAIRS = re.compile(r"[;\n]|,(?=\s*[\w-]{1,24}\s*:)")
_LIKE_A_TIME = re.compile(r"^\s*0\d|:0\d|:.*:")  # a spreadsheet turns 1:0.0013 into 01:00.0


class _Column(NamedTuple):
    position: int
    heading: str
    unit: str


@dataclass(frozen=True)
class CalibrationTable:
    """This holds the columns that we know, and each row below the headings by its line number."""

    columns: dict[str, _Column]
    rows: dict[int, list[str]]
    unused_headings: list[str]
    decimal_mark: str


def read_table(text: str) -> CalibrationTable | None:
    """Return IBM's table, or None if the text has no line with its headings."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if "qubit" not in line.lower():
            continue
        for separator in _SEPARATORS:
            _, headings = next(_rows([line], separator, start))
            columns = _columns(headings)
            if "qubit" in columns and len(columns) > 1:
                rows = dict(_rows(lines[start + 1 :], separator, start + 1))
                return _table(headings, columns, rows)
    return None


def from_ibm_csv(table: CalibrationTable, _: None = None) -> Chip:
    """Return the chip of a table. Site k is IBM's qubit k."""
    sites, instructions = dict[int, Figures](), Instructions()
    for line, cells in table.rows.items():
        with at(f"line {line}"):
            row = _Row(table, cells)
            if row.qubit in sites:
                raise InputError(f"qubit {row.qubit} has a row already")
            flag = row.text("operational")
            values = {key: row.value(key) for key in QUBIT_PROPERTIES}
            sites[row.qubit] = qubit_figures(values, not flag or truth(flag, "Operational"))
            for name, qubits, instruction in row.instructions():
                instructions.setdefault(name, {})[qubits] = instruction
    if not sites:
        raise InputError("the table has headings, but no row for a qubit")
    named = (qubit for by_qubits in instructions.values() for place in by_qubits for qubit in place)
    count = limits.within("the number of qubits", max([*sites, *named]) + 1, limits.WIRES)
    in_order = [sites.get(qubit, {"broken": "no row in the table"}) for qubit in range(count)]
    chip = ibm_chip("ibm", "IBM's table of calibrations", in_order, [], instructions)
    if table.unused_headings:
        chip.notes.append(f"These columns are not used: {', '.join(table.unused_headings)}.")
    return chip


def _rows(lines: Sequence[str], separator: str, before: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's cells with the number of its line, which follows `before` others."""
    text = io.StringIO("\n".join(lines))
    # A quotation mark that is left open must not swallow the rows below it.
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=len(lines) > 1)
    line = before + 1
    try:
        for cells in reader:
            yield line, [unicodedata.normalize("NFKC", cell).strip() for cell in cells]
            line = before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not a readable table: {error}") from None


def _known_as(heading: str) -> tuple[str, str] | None:
    """Return the key and the unit of the column with this heading."""
    unit = _UNIT.search(heading[:200])
    letters = re.sub("[^a-z0-9]", "", heading[: unit.start() if unit else 200].lower())
    for key, (pattern, usual_unit) in _COLUMNS.items():
        if re.fullmatch(pattern, letters):
            return key, unit[1] if unit else usual_unit
    return None


def _columns(headings: Sequence[str]) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for position, heading in enumerate(headings):
        if known := _known_as(heading):
            key, unit = known
            if key in columns:
                raise InputError(f"two columns have the heading {quote(heading)}")
            columns[key] = _Column(position, heading, unit)
    return columns


def _table(
    headings: list[str], columns: dict[str, _Column], rows: dict[int, list[str]]
) -> CalibrationTable:
    """Leave out empty rows, remarks and repeated headings, and find the decimal mark."""
    kept = {}
    for line, cells in rows.items():
        filled = [cell for cell in cells if cell]
        is_remark = len(filled) == 1 and not re.fullmatch(r"[qQ]?\d+", filled[0])
        if not filled or cells == headings or is_remark or filled[0].startswith("#"):
            continue
        if any(cells[len(headings) :]):
            raise InputError(
                f"line {line}: its cells do not fit the {len(headings)} headings. A cell that "
                "holds the separator must be in quotation marks"
            )
        kept[line] = cells + [""] * (len(headings) - len(cells))
    # Every table has errors below 1, and those show which mark it uses.
    marks = [m[1] for row in kept.values() for cell in row if (m := re.match(r"-?0([.,])\d", cell))]
    unused = sorted(heading for heading in headings if heading and not _known_as(heading))
    return CalibrationTable(columns, kept, unused, max(".,", key=marks.count) if marks else "")


class _Row:
    """This is one qubit's row."""

    def __init__(self, table: CalibrationTable, cells: list[str]) -> None:
        self._table, self._cells = table, cells
        label = self.text("qubit").lower().removeprefix("q") or "0"  # some leave qubit 0 blank
        self.qubit = limits.within("the qubit", whole_number(label, "the qubit"), limits.WIRES)

    def text(self, key: str) -> str:
        """Return this row's cell in the column for `key`, or "" if there is no such column."""
        column = self._table.columns.get(key)
        return self._cells[column.position] if column else ""

    def value(self, key: str) -> float | None:
        """Return the number in this row's column for `key`, or None if it is missing."""
        return self._number(key, self.text(key), self._table.decimal_mark)

    def instructions(self) -> Iterator[tuple[str, tuple[int, ...], CalibratedInstruction]]:
        """Yield the name, the qubits and the figures of each instruction in this row."""
        for name in (*_PULSES, *_READOUTS_AND_RESETS):
            length_ns = self.value("pulse length" if name in _PULSES else f"{name} length")
            given = CalibratedInstruction(self.value(name), length_ns)
            is_listed = (
                name in self._table.columns if name in _PULSES else given != CalibratedInstruction()
            )
            if is_listed:
                yield name, (self.qubit,), given
        lengths, pairs = self._by_pair("entangler length"), set[tuple[int, int]]()
        for name in _ENTANGLERS:
            for pair, error in self._by_pair(name).items():
                pairs.add(pair)
                yield name, pair, CalibratedInstruction(error, lengths.get(pair))
        for pair in lengths.keys() - pairs:
            count_as_missing(self._what("entangler length"), pair, "is a pair with no gate error")

    def _by_pair(self, key: str) -> dict[tuple[int, int], float | None]:
        """Unpack a cell such as `1_0:0.01; 1_2:0.006`, `cx1_0: 0.01` or `0:0.01`."""
        values = {}
        for item in filter(str.strip, _BETWEEN_PAIRS.split(self.text(key))):
            match = _PAIR.match(item)
            if match is None or _LIKE_A_TIME.search(item):
                cause = "is not a pair with its value; a spreadsheet may have taken it for a time"
                count_as_missing(self._what(key), item, cause)
            else:
                pair = int(match[1] or self.qubit), int(match[2])
                text = item[match.end() :]
                # To a spreadsheet this cell is text, so it keeps IBM's decimal point even where
                # the numbers in the other cells get a comma.
                decimal_mark = self._table.decimal_mark if "," in text else "."
                values[pair] = self._number(key, text, decimal_mark)
        return values

    def _number(self, key: str, text: str, decimal_mark: str) -> float | None:
        if not text:
            return None
        unit = self._table.columns[key].unit
        return measurement(text, unit, quantity_of(key), self._what(key), decimal_mark)

    def _what(self, key: str) -> str:
        return f"{quote(self._table.columns[key].heading)} of qubit {self.qubit}"
