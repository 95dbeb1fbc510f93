"""The one way in which users' text files are read."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u2009": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is past the limit of {limit // 2**20} MiB")
    return data


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> str:
    """The file's text with plain newlines, spaces and minus signs, however it was saved."""
    data = read_bytes(path, limit)
    with at(path):
        return clean(_decode(data, path))


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines of a file that may be too large to hold, cleaned as `read_text` does it."""
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(200)) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as file:
        for number, line in enumerate(file, 1):
            yield number, clean(line.rstrip("\n"))


def inert_cell(text: str) -> str:
    """Return text for a CSV file. A spreadsheet would run it if it started like a formula."""
    is_active = text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r\n")
    return "'" + text if is_active else text


def clean(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text if text.isascii() else text.translate(_LOOKALIKES)


def _wide_encoding(data: bytes) -> str | None:
    """Return the encoding of a text that starts so, if its characters take several bytes."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:  # UTF-16 with no mark: every other byte is zero
        even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
        encoding = "utf-16-le" if odd > even else "utf-16-be"
        if max(even, odd) < min(len(data), 200) // 4:
            raise InputError("this is not a text file")
    return encoding


def _decode(data: bytes, path: Path) -> str:
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"not valid {encoding} text at byte {error.start}") from None
    # A code page cannot be told from the bytes. In a comment the guess is harmless.
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if not re.split("#|//", line, maxsplit=1)[0].isascii():
            notice(f"{path}: line {number} is not UTF-8 and was read as Windows-1252")
            break
    return text


def read_toml(path: Path, limit: int = limits.TABLE_BYTES) -> dict[str, Any]:
    """A TOML file's tables, with keys in lower case and no spaces around keys and strings."""
    text = read_text(path, limit)
    with at(path):
        if re.search(rf"(\.[^.=\n,]*){{{limits.EXPRESSION_DEPTH}}}[=\]]", _keys_only(text)):
            raise InputError("a key is nested too deeply")
        try:
            tables: dict[str, Any] = _fold(tomllib.loads(text), 0)
        except RecursionError:
            raise InputError("lists or tables are nested too deeply") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}") from None
        return tables


def _keys_only(text: str) -> str:
    """The lines with enough dots to hold an over-long dotted key, which tomllib is slow on."""
    lines = (line.split("#")[0] for line in text.split("\n"))
    return "\n".join(line[:10_000] + "=" for line in lines if line.count(".") > 64)


def _fold(value: Any, depth: int) -> Any:
    if depth > limits.EXPRESSION_DEPTH:
        raise RecursionError
    if isinstance(value, list):
        return [_fold(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        name, item = key.strip().lower(), _fold(item, depth + 1)
        if name in folded:
            raise InputError(f"the key {name!r} is given twice, in different letter case")
        folded[name] = item
    return folded


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
