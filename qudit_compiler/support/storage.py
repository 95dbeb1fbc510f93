"""This module writes files so that a run that crashes leaves none of them half written.

A single file is written under another name and then renamed. An output folder's files are written
into a staging folder, which is renamed once it is complete, and then moved into place. A crash
among those moves leaves a mixture of old and new files, until `opened` completes them. A manifest
of checksums tells our files from the user's.
"""

from __future__ import annotations

import filecmp
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from qudit_compiler.support.errors import InputError, notice

MANIFEST = "manifest.json"
_LOCK = ".qudit-compiler.lock"
_STAGING = ".qudit-compiler.staging"  # being written: worthless after a crash
_READY = ".qudit-compiler.ready"  # written whole: only renames are left to do


def write_file(path: Path, data: bytes) -> None:
    """Replace one file atomically."""
    with _partial_file(path) as partial:
        partial.write_bytes(data)


def write_new_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Write one file atomically, unless that would replace one with another content."""
    with _partial_file(path) as partial:
        with partial.open("wb") as file:
            file.writelines(chunks)
        if not (path.is_file() and filecmp.cmp(partial, path, False)):
            require_unused(path)


def require_unused(path: Path) -> None:
    """Refuse a name that a file already has."""
    if os.path.lexists(path):
        raise InputError(f"{path}: this file exists; move it or choose another name")


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """Give a file to write, which takes the place of `path` if all goes well."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write `files` into `folder`, and remove those of our earlier files that are not among them.

    The manifest lists what we wrote, with checksums. A file is replaced or removed only if it is
    listed and still has its checksum, or if it has the new content already. All data is on disk
    before the first old file goes. A run that dies among the renames is completed by the next one
    that opens the folder, which does not check again the files that it replaces.
    """
    sums = {name: _checksum(data) for name, data in sorted(files.items())}
    manifest = {"format": "qudit-compiler/manifest", "version": 1, "files": sums}
    content = {**files, MANIFEST: json.dumps(manifest, indent=1).encode()}
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with opened(folder):
            _check_ours(folder, files)
            staging = folder / _STAGING
            try:
                staging.mkdir()
                for name, data in content.items():
                    with (staging / name).open("wb") as file:
                        file.write(data)
                        os.fsync(file.fileno())
                staging.rename(folder / _READY)
            finally:
                _settle(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    finally:
        if not existed and folder.is_dir() and os.listdir(folder) in ([], [_LOCK]):  # noqa: PTH208
            shutil.rmtree(folder, ignore_errors=True)


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse now, before the work, a folder in which these files could not be written."""
    if os.path.isdir(folder):  # noqa: PTH112  (it takes any string)
        with opened(folder):
            _check_ours(folder, dict.fromkeys(names))
    elif os.path.lexists(folder):
        raise InputError(f"{folder}: this is a file, not a folder")


def _check_ours(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Refuse to replace a file that we did not write, or that was edited since.

    A file that already has the new content may be replaced. None stands for unknown content.
    """
    ours = unchanged_files(folder)
    if (folder / MANIFEST).exists() and _listed(folder) is None:
        files = {MANIFEST: None, **files}
    for name, data in files.items():
        path = folder / name
        if (
            path.exists()
            and name not in ours
            and not (path.is_file() and path.read_bytes() == data)
        ):
            raise InputError(
                f"{path}: this file was not written by qudit-compiler, or was edited since, and "
                "would be replaced; move it or choose another output folder"
            )


@contextmanager
def opened(folder: Path) -> Iterator[None]:
    """Lock the folder against other runs, and complete any write that was interrupted.

    A folder that cannot be written is left as it is, with no lock.
    """
    from filelock import FileLock

    if not os.access(folder, os.W_OK):
        yield
        return
    with FileLock(folder / _LOCK):
        _settle(folder)
        yield


def _settle(folder: Path) -> None:
    """Discard a half-written staging folder, and move a complete one's files into place."""
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    ready = folder / _READY
    if not ready.is_dir():
        return
    if (new := _listed(ready)) is not None:
        ours = unchanged_files(folder)
        for name in (_listed(folder) or {}).keys() - new.keys():
            if name in ours:
                (folder / name).unlink()
            elif (folder / name).exists():
                notice(f"{folder / name} was edited, so it stays; it belongs to an earlier run")
        for name in [*new, MANIFEST]:
            with suppress(FileNotFoundError):  # moved before the interruption
                (ready / name).replace(folder / name)
    ready.rmdir()


def _listed(folder: Path) -> dict[str, str] | None:
    """Return the checksums in a folder's manifest by file name, or None if it has none of ours."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] != "qudit-compiler/manifest":
            return None
        return {name: v for name, v in manifest["files"].items() if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def unchanged_files(folder: Path) -> set[str]:
    """Return the names of the files that the manifest lists, and that are as they were written."""
    return {
        name
        for name, checksum in (_listed(folder) or {}).items()
        if (folder / name).is_file() and _checksum((folder / name).read_bytes()) == checksum
    }


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
