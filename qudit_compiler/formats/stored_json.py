"""This module writes and reads the JSON files of an output folder.

Each file starts with its format and its version. A top-level list of objects has one on each line,
so that people can read, compare and edit them.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, quote
from qudit_compiler.support.text import read_text

VERSION = 1  # of the file formats; a new one needs a migration, since old files must keep opening
_encode = json.JSONEncoder(allow_nan=False).encode


def stamped(kind: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields with the format `qudit-compiler/KIND` and the version before them."""
    return {"format": f"qudit-compiler/{kind}", "version": VERSION, **fields}


def dump(document: Mapping[str, Any]) -> bytes:
    """Return a document as JSON, with each top-level field on a new line.

    A field that is a list or a table of objects has a line for each object.
    """
    # A program repeats a few ops, each of which is one object, so their text is cached by identity.
    lines: dict[int, str] = {}

    def line(item: Any) -> str:
        if id(item) not in lines:
            lines[id(item)] = _encode(item)
        return lines[id(item)]

    def spread(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(line, value)) + "\n ]"
        if (
            isinstance(value, dict)
            and value
            and all(isinstance(item, dict) for item in value.values())
        ):
            entries = (f"{_encode(key)}: {_encode(item)}" for key, item in value.items())
            return "{\n  " + ",\n  ".join(entries) + "\n }"
        return _encode(value)

    fields = (f"{_encode(key)}: {spread(value)}" for key, value in document.items())
    return ("{" + ",\n ".join(fields) + "}\n").encode()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """Yield the fields of a stored file, after checking that it has this kind and version.

    An error that the `with` block raises on those fields, such as a `KeyError`, becomes an
    `InputError` that names the file and says that it is damaged.
    """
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
    """Refuse NaN and Infinity, which Python's JSON parser would otherwise accept."""
    raise InputError(f"it holds {constant}, which is no number")
