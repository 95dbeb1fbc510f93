"""This package turns vendors' calibrations into targets (docs/measured.md).

`documents` tells which vendor a file is from, and that vendor's module reads it into a `Chip`. Then
`figures` validates the numbers, `gaps` fills in missing ones, and `writing` makes the target. The
vendors' own packages are never imported.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qudit_compiler.formats.vendors.braket import from_braket
from qudit_compiler.formats.vendors.chip import Chip
from qudit_compiler.formats.vendors.documents import (
    KNOWN,
    DocumentKind,
    documents_of,
    is_bare_qiskit,
    is_calibration,
    kind_of,
    reading,
    wiring_beside,
)
from qudit_compiler.formats.vendors.google import from_google
from qudit_compiler.formats.vendors.ibm import from_ibm, from_qiskit
from qudit_compiler.formats.vendors.ibm_csv import from_ibm_csv
from qudit_compiler.formats.vendors.qibolab import from_qibolab
from qudit_compiler.formats.vendors.quam import from_quam
from qudit_compiler.formats.vendors.writing import Imported, imported
from qudit_compiler.support.errors import InputError, held_notices

__all__ = ["Imported", "import_target", "is_calibration"]

# Each reader takes its vendor's two documents, of which one may be None.
_READERS: dict[str, Callable[[Any, Any], Chip]] = {
    "IBM": from_ibm,
    "IBM's table": from_ibm_csv,
    "Google": from_google,
    "Qibolab": from_qibolab,
    "QUAM": from_quam,
    "Braket": from_braket,
}


def import_target(sources: Sequence[Any], pulses: bool = True) -> Imported:
    """Import a chip from files, folders of them, their contents, or the vendor's objects."""
    if len(sources) == 1 and is_bare_qiskit(sources[0]):
        name, read = type(sources[0]).__name__, partial(from_qiskit, sources[0])
    else:
        name, read = _reader_of(sources)
    with reading(name):
        with held_notices() as unread:
            chip = read()
        return imported(chip, pulses, unread)


def _reader_of(sources: Sequence[Any]) -> tuple[str, partial[Chip]]:
    """Return the names of one device's documents, and their reader."""
    names, documents = dict[DocumentKind, str](), dict[DocumentKind, Any]()
    for source in sources:
        for name, document in documents_of(source):
            if (kind := kind_of(document)) is None:
                raise InputError(f"{name}: this is not {KNOWN}")
            for other, other_name in names.items():
                if other == kind or other.vendor != kind.vendor:
                    raise InputError(f"{other_name} and {name} are not the two files of one device")
            names[kind], documents[kind] = name, document
    vendor = next(iter(names)).vendor
    first, second = (documents.get(DocumentKind(vendor, position)) for position in (0, 1))
    if vendor == "QUAM" and second is None:
        second = wiring_beside(names[DocumentKind(vendor, 0)])
    return ", ".join(dict.fromkeys(names.values())), partial(_READERS[vendor], first, second)
