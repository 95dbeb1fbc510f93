"""This module keeps the results of slow searches and calibrations on disk.

An entry has a *kind*, which names its folder, and is keyed by a hash of its *content*: all the
input that its value depends on. Its file holds a checksum and then JSON. A damaged one is a miss.
"""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from qudit_compiler.support.errors import InputError, notice
from qudit_compiler.support.storage import write_file

_LEAST_ENTRY_BYTES = 2**14  # in trimming, each entry counts as at least this large


def digest(content: Any) -> str:
    """Return the SHA-256 hash of a JSON value, in hexadecimal."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def source_digest() -> str:
    """Return a hash of this package's source, which changes even if the version does not."""
    root = Path(__file__).parent.parent
    sources = b"\0".join(Path(path).read_bytes() for path in sorted(map(str, root.rglob("*.py"))))
    return hashlib.sha256(sources.replace(b"\r\n", b"\n")).hexdigest()[:12]


def _path(kind: str, key: str) -> Path:
    folder = os.environ.get("QUDIT_COMPILER_CACHE") or platformdirs.user_cache_dir("qudit-compiler")
    return Path(folder) / kind / f"{key[:40]}.json"


def _checksum(key: str, text: bytes) -> bytes:
    return b'"%s"' % hashlib.sha256(key.encode() + text).hexdigest().encode()


def load(kind: str, content: Any) -> Any | None:
    """Return the value that `store` kept for this content, or None."""
    key = digest(content)
    try:
        checksum, _, text = _path(kind, key).read_bytes().partition(b"\n")
        return json.loads(text) if checksum == _checksum(key, text) else None
    except (OSError, ValueError, RecursionError):
        return None


def store(kind: str, content: Any, value: Any, *, most_bytes: int | None = None) -> None:
    """Keep `value` for this content. A cache that cannot be written gives only a notice.

    Now and then, its kind is trimmed to `most_bytes`.
    """
    key, text = digest(content), json.dumps(value).encode()
    path = _path(kind, key)
    try:
        write_file(path, _checksum(key, text) + b"\n" + text)
    except InputError:
        notice(
            f"cannot write to the cache in {path.parent.parent}, so nothing is kept for next time"
        )
    if most_bytes and key.endswith("00"):  # one key in 256
        trim(kind, most_bytes)


def trim(kind: str, most_bytes: int) -> None:
    """Delete the oldest entries of a kind, until the rest take at most `most_bytes`.

    Each entry counts as at least `_LEAST_ENTRY_BYTES`, which also bounds the number of files.
    """
    with suppress(OSError):  # another process may be at it too
        entries = [(path.stat(), path) for path in _path(kind, "").parent.glob("*.json")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            most_bytes -= max(status.st_size, _LEAST_ENTRY_BYTES)
            if most_bytes < 0:
                path.unlink()
