"""Vendors' calibrations as targets (docs/measured.md). Their packages are never imported."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qudit_compiler.formats.vendors.chip import Chip, Imported, imported
from qudit_compiler.formats.vendors.google import from_google, read_specification
from qudit_compiler.formats.vendors.ibm import from_ibm, from_qiskit
from qudit_compiler.formats.vendors.qibolab import from_qibolab
from qudit_compiler.support.errors import InputError, at, held_notices, quote
from qudit_compiler.support.text import read_text

_SUFFIXES = (".json", ".txt", ".textproto")
# Each vendor's reader, and a key that shows each of its two documents.
_VENDORS: dict[str, tuple[Callable[[Any, Any], Chip], tuple[str, str]]] = {
    "IBM": (from_ibm, ("n_qubits", "qubits")),
    "Google": (from_google, ("metrics", "valid_qubits")),
    "Qibolab": (from_qibolab, ("single_qubits", "native_gates")),
}
_KNOWN = (
    "IBM's conf or props, Google's calibration or specification, or Qibolab's calibration.json or "
    "parameters.json"
)
# What each kind of object has: those of Qiskit, then those of cirq-google.
_QISKIT = (("get_edges", "size"), ("build_coupling_map", "num_qubits"), ("target", "num_qubits"))
_OBJECTS = (*_QISKIT, ("to_proto",), ("valid_qubits",))


def is_calibration(source: Any) -> bool:
    """Whether it is for `import_target`, and no target file or table of ours."""
    if isinstance(source, str | Path):
        path = Path(source)
        if path.suffix.lower() not in _SUFFIXES:
            return bool(_files_in(path))
        with held_notices():  # it is read again
            text = read_text(path)
        return text.lstrip().startswith("{") or "valid_qubits" in text
    if isinstance(source, list | tuple):
        return any(isinstance(own, str | Path) or is_calibration(own) for own in source)
    return _is_one_of(source, _OBJECTS) or bool(_kind(source) and "platform" not in source)


def _is_one_of(source: Any, kinds: Sequence[Sequence[str]]) -> bool:
    return any(all(hasattr(source, name) for name in names) for names in kinds)


def import_target(sources: Sequence[Any], pulses: bool = True) -> Imported:
    """From files, folders of them, their contents, or the vendors' own objects."""
    documents: dict[tuple[str, int], tuple[str, Any]] = {}
    for source in sources:
        if _is_one_of(source, _QISKIT) and not hasattr(source, "properties") and len(sources) == 1:
            with _reading(type(source).__name__):
                chip = from_qiskit(getattr(source, "target", source))
                chip.name = str(getattr(source, "name", chip.name))
                return imported(chip)
        for name, document in _documents(source):
            if (kind := _kind(document)) is None:
                raise InputError(f"{name}: this is not {_KNOWN}")
            if clash := [
                own for (v, _), (own, _) in documents.items() if v != kind[0]
            ] or documents.get(kind):
                raise InputError(f"{clash[0]} and {name} are not the two files of one device")
            documents[kind] = name, document
    vendor = next(iter(documents))[0]
    with _reading(", ".join(dict.fromkeys(name for name, _ in documents.values()))):
        given = (documents.get((vendor, index), (None, None))[1] for index in (0, 1))
        return imported(_VENDORS[vendor][0](*given), pulses)


def _files_in(folder: Path) -> list[Path]:
    """Those that are named as a vendor's are."""
    words = ("conf", "props", "calibration", "parameters", "spec")
    files = sorted(folder.iterdir()) if os.path.isdir(folder) else []  # noqa: PTH112
    return [f for f in files if f.suffix.lower() in _SUFFIXES and any(w in f.stem for w in words)]


def _documents(source: Any) -> Iterator[tuple[str, Any]]:
    name = type(source).__name__
    if isinstance(source, str | Path):
        for path in _files_in(Path(source)) or [Path(source)]:
            yield str(path), _read(path)
        return
    with _reading(name):
        if hasattr(source, "properties"):  # an IBM backend, whose files say more than its target
            found = [own.to_dict() for own in (source.configuration(), source.properties()) if own]
        elif hasattr(source, "to_proto") and not hasattr(source, "timestamp"):
            found = [read_specification(str(source.to_proto()))]
        elif hasattr(source, "valid_qubits"):
            found = [read_specification(str(source))]
        else:
            found = [source._json_dict_() if hasattr(source, "_json_dict_") else source]
    yield from ((name, document) for document in found)


def _read(path: Path) -> Any:
    text = read_text(path)
    with _reading(str(path)):
        if "valid_qubits" in text and not text.lstrip().startswith("{"):
            return read_specification(text)
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            cause = f"line {error.lineno}: {error.msg}"
            raise InputError(
                cause if text.lstrip()[:1] == "{" else f"this is not {_KNOWN}"
            ) from None


def _kind(document: Any) -> tuple[str, int] | None:
    is_message = isinstance(document, list) and all(isinstance(own, tuple) for own in document)
    keys = [key for key, _ in document] if is_message else document
    kinds = ((v, i, key) for v, (_, both) in _VENDORS.items() for i, key in enumerate(both))
    if not (is_message or isinstance(document, Mapping)):
        return None
    return next(((vendor, index) for vendor, index, key in kinds if key in [*keys]), None)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with at(name):
        try:
            yield
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"an entry has no {quote(error.args[0])}") from None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"it is not laid out as its vendor does it: {error}") from None
