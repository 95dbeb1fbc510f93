"""Our JSON files: each starts with its format and version, and lists have an item a line."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import read_text

VERSION = 1
_encode = json.JSONEncoder(allow_nan=False).encode


def stamped(kind: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": f"qudit-compiler/{kind}", "version": VERSION, **fields}


def dump(document: Mapping[str, Any]) -> bytes:
    lines: dict[int, str] = {}  # a program repeats few ops, each of them one object

    def line(item: Any) -> str:
        return lines.get(id(item)) or lines.setdefault(id(item), _encode(item))

    def spread(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(line, value)) + "\n ]"
        if (
            isinstance(value, dict)
            and value
            and all(isinstance(item, dict) for item in value.values())
        ):
            return (
                "{\n  "
                + ",\n  ".join(f"{_encode(k)}: {_encode(v)}" for k, v in value.items())
                + "\n }"
            )
        return _encode(value)

    return (
        "{"
        + ",\n ".join(f"{_encode(key)}: {spread(value)}" for key, value in document.items())
        + "}\n"
    ).encode()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """The file's fields. Whatever the block finds wrong with them is reported against the file."""
    text = read_text(path, limits.STORED_BYTES)
    with at(path):
        try:
            document = json.loads(text, parse_constant=_refuse)
            if document["format"] != f"qudit-compiler/{kind}":
                raise InputError(
                    f"expected the format 'qudit-compiler/{kind}', not {quote(document['format'])}"
                )
            if document["version"] != VERSION:
                raise InputError(
                    f"version {quote(document['version'])} is not one that this "
                    f"release reads ({VERSION})"
                )
            yield document
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"the file is damaged: {error} is missing") from None
        except (
            ValueError,
            TypeError,
            IndexError,
            AttributeError,
            ArithmeticError,
            RecursionError,
            StopIteration,
        ) as error:
            raise InputError(f"the file is damaged: {error}") from None


def _refuse(constant: str) -> None:
    raise InputError(f"it holds {constant}, which is no number")
