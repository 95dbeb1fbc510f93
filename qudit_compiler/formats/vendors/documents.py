"""This module finds a vendor's documents in files, folders and objects, and tells their kind."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from qudit_compiler.formats.vendors.google import read_specification
from qudit_compiler.formats.vendors.ibm_csv import CalibrationTable, read_table
from qudit_compiler.support.errors import InputError, at, held_notices, quote
from qudit_compiler.support.text import read_text

KNOWN = (
    "IBM's conf, props or CSV table, Google's calibration or specification, Qibolab's "
    "calibration.json or parameters.json, QUAM's state.json, or Amazon Braket's device properties"
)
_TABLE_SUFFIXES = (".csv", ".tsv")
_SUFFIXES = (".json", ".txt", ".textproto")
# This matches the line `format = 1` of one of our own target files.
_TARGET_FORMAT = re.compile(r"^[ \t]*format[ \t]*=", re.MULTILINE)


class DocumentKind(NamedTuple):
    """A vendor has up to two documents, and `position` tells which of them this is."""

    vendor: str
    position: int


# The first of these keys that a document has shows its kind.
_KEYS = {
    "n_qubits": DocumentKind("IBM", 0),
    "qubits": DocumentKind("IBM", 1),
    "metrics": DocumentKind("Google", 0),
    "valid_qubits": DocumentKind("Google", 1),
    "single_qubits": DocumentKind("Qibolab", 0),
    "native_gates": DocumentKind("Qibolab", 1),
    "wiring": DocumentKind("QUAM", 1),
    "standardized": DocumentKind("Braket", 0),
    "oneQubitProperties": DocumentKind("Braket", 0),
    "paradigm": DocumentKind("Braket", 0),
    "braketSchemaHeader": DocumentKind("Braket", 0),
}
# These are the attributes of each kind of object: Qiskit's, then cirq-google's and Braket's.
_QISKIT = (("get_edges", "size"), ("build_coupling_map", "num_qubits"), ("target", "num_qubits"))
_OBJECTS = (*_QISKIT, ("to_proto",), ("valid_qubits",))


def is_calibration(source: Any) -> bool:
    """Return whether a source is a vendor's calibration, and not a target file or table of ours."""
    if isinstance(source, str | Path):
        path = Path(source)
        if path.suffix.lower() not in _SUFFIXES:
            return path.suffix.lower() in _TABLE_SUFFIXES or bool(_files_in(path))
        with held_notices():  # it is read again
            text = read_text(path)
        if text.lstrip().startswith("{") or "valid_qubits" in text:
            return True
        if _TARGET_FORMAT.search(text):  # one of its comments may look like a table's headings
            return False
        with at(path):
            return bool(read_table(text))
    if isinstance(source, list | tuple):
        return any(isinstance(item, str | Path) or is_calibration(item) for item in source)
    if _has_attributes(source, _OBJECTS) or _braket_model(source):
        return True
    return bool(kind_of(source) and "platform" not in source)


def is_bare_qiskit(source: Any) -> bool:
    """Return whether it is a Qiskit object that has no IBM files behind it."""
    return _has_attributes(source, _QISKIT) and not hasattr(source, "properties")


def kind_of(document: Any) -> DocumentKind | None:
    """Return which vendor's document this is, if any."""
    if isinstance(document, CalibrationTable):
        return DocumentKind("IBM's table", 0)
    if isinstance(document, Mapping):
        if isinstance(document.get("qubits"), Mapping):  # IBM's qubits are a list
            return DocumentKind("QUAM", 0)
        keys = list(document)
    elif isinstance(document, list) and all(isinstance(item, tuple) for item in document):
        keys = [key for key, _ in document]
    else:
        return None
    return next((kind for key, kind in _KEYS.items() if key in keys), None)


def documents_of(source: Any) -> Iterator[tuple[str, Any]]:
    """Yield each document of a file, a folder or an object, with its name for messages."""
    if isinstance(source, str | Path):
        for path in _files_in(Path(source)) or [Path(source)]:
            yield str(path), _read(path)
        return
    name = type(source).__name__
    with reading(name):
        if model := _braket_model(source):
            found = [json.loads(model.json())]
        elif hasattr(source, "properties"):  # an IBM backend, whose files say more than its target
            parts = source.configuration(), source.properties()
            found = [part.to_dict() for part in parts if part]
        elif hasattr(source, "to_proto") and not hasattr(source, "timestamp"):
            found = [read_specification(str(source.to_proto()))]
        elif hasattr(source, "valid_qubits"):
            found = [read_specification(str(source))]
        else:
            found = [source._json_dict_() if hasattr(source, "_json_dict_") else source]
    yield from ((name, document) for document in found)


def wiring_beside(state_name: str) -> Any:
    """Return the wiring that QUAM saves beside a state file, or None."""
    path = Path(state_name).with_name("wiring.json")
    return _read(path) if os.path.isfile(state_name) and os.path.isfile(path) else None  # noqa: PTH113


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn what a malformed document raises into an error that names the document."""
    with at(name):
        try:
            yield
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"an entry has no {quote(error.args[0])}") from None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"it is not laid out as its vendor does it: {error}") from None


def _has_attributes(source: Any, kinds: Sequence[Sequence[str]]) -> bool:
    return any(all(hasattr(source, name) for name in names) for names in kinds)


def _braket_model(source: Any) -> Any:
    """Return the properties of a Braket device, or those properties themselves, or None."""
    candidates = source, getattr(source, "properties", None)
    return next((each for each in candidates if hasattr(each, "braketSchemaHeader")), None)


def _files_in(folder: Path) -> list[Path]:
    """Return the files in a folder whose names suggest a calibration, or none if it is no folder.

    QUAM's state.json is preferred, then JSON and text files, and then CSV tables.
    """
    files = sorted(folder.iterdir()) if os.path.isdir(folder) else []  # noqa: PTH112
    words = ("conf", "props", "calibration", "parameters", "spec")
    named = [file for file in files if any(word in file.stem for word in words)]
    return (
        [file for file in files if file.name == "state.json"]
        or [file for file in named if file.suffix.lower() in _SUFFIXES]
        or [file for file in named if file.suffix.lower() in _TABLE_SUFFIXES]
    )


def _read(path: Path) -> Any:
    text = read_text(path)
    with reading(str(path)):
        if not text.lstrip().startswith("{"):
            if "valid_qubits" in text:
                return read_specification(text)
            if table := read_table(text):
                return table
            raise InputError(f"this is not {KNOWN}")
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno}: {error.msg}") from None
        # `aws braket get-device` prints the properties as text inside its own JSON.
        inner = document.get("deviceCapabilities", document)
        return json.loads(inner) if isinstance(inner, str) else inner
