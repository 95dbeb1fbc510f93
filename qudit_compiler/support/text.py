"""This module reads users' text files, in UTF-8, UTF-16, UTF-32 or Windows-1252."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Pasted text often has these special spaces, minus signs and characters of no width.
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u2009": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
)
_SNIFFED_BYTES = 200  # the start of a file, from which its encoding is guessed
# This matches TOML's four kinds of string, and a comment. A string need not be closed, so that no
# text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, or refuse one that cannot be read or has over `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is past the limit of {limit // 2**20} MiB")
    return data


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """Return a file's text with plain newlines, spaces and minus signs, however it was saved."""
    data = read_bytes(path, limit)
    with at(path):
        return clean(_decode(data, path))


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines of a file that may be too large to hold, cleaned as `read_text` does it.

    Each comes with its number, counted from 1. There is no limit on the size, and no guess at
    Windows-1252: bytes that cannot be decoded become U+FFFD. An OSError is left to the caller.
    """
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(_SNIFFED_BYTES)) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, 1):
            yield number, clean(line.rstrip("\n"))


def inert_cell(text: str) -> str:
    """Return text for a CSV cell, escaped if a spreadsheet would run it as a formula."""
    is_formula = text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r\n")
    return "'" + text if is_formula else text


def clean(text: str) -> str:
    """Return the text with plain newlines, spaces and minus signs, and no DOS end-of-file mark."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text if text.isascii() else text.translate(_LOOKALIKES)


def _wide_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32 as the encoding of a text that starts so, or None if neither."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    start = data[:_SNIFFED_BYTES]
    if encoding is None and b"\0" in start:  # UTF-16 with no mark: every other byte is zero
        even, odd = start[0::2].count(0), start[1::2].count(0)
        encoding = "utf-16-le" if odd > even else "utf-16-be"
        if max(even, odd) < len(start) // 4:
            raise InputError("this is not a text file")
    return encoding


def _decode(data: bytes, path: Path) -> str:
    """Decode a file as UTF-8, UTF-16 or UTF-32, and as Windows-1252 if it is not valid UTF-8."""
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"not valid {encoding} text at byte {error.start}") from None
    # A code page cannot be told from the bytes. In a comment the guess is harmless.
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        # Only the text before a comment, which starts with # or //, is checked.
        if not re.split("#|//", line, maxsplit=1)[0].isascii():
            notice(f"{path}: line {number} is not UTF-8 and was read as Windows-1252")
            break
    return text


def read_toml(path: Path, limit: int = limits.TABLE_BYTES) -> dict[str, Any]:
    """Return a TOML file's tables, with keys in lower case, and keys and strings stripped."""
    text = read_text(path, limit)
    with at(path):
        # This matches a key or a table's name with too many dots, as in `a.b.c. ... .z = 1`.
        if re.search(
            rf"(\.[^.=\n,]*){{{limits.EXPRESSION_DEPTH}}}[=\]]", _lines_with_many_dots(text)
        ):
            raise InputError("a key is nested too deeply")
        try:
            tables: dict[str, Any] = _normalised(tomllib.loads(text), 0)
        except RecursionError:
            raise InputError("lists or tables are nested too deeply") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}") from None
        return tables


def _lines_with_many_dots(text: str) -> str:
    """Return the lines that could hold an over-long dotted key, which tomllib is slow on.

    Strings and comments are left out, since their dots part no keys.
    """
    lines = _STRING_OR_COMMENT.sub("", text).split("\n")
    return "\n".join(line[:10_000] + "=" for line in lines if line.count(".") > 64)


def _normalised(value: Any, depth: int) -> Any:
    """Return a TOML value with its keys in lower case, and its keys and strings stripped."""
    if depth > limits.EXPRESSION_DEPTH:
        raise RecursionError
    if isinstance(value, list):
        return [_normalised(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        name, item = key.strip().lower(), _normalised(item, depth + 1)
        if name in folded:
            raise InputError(f"the key {name!r} is given twice, in different letter case")
        folded[name] = item
    return folded


def line_at(text: str, position: int) -> int:
    """Return the number, counted from 1, of the line that holds a position of the text."""
    return text.count("\n", 0, position) + 1
