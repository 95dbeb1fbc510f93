import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import qudit_compiler as qc
from qudit_compiler.support import cache, storage

OLD, NEW = {"a": b"old a", "b": b"old b", "c": b"old c"}, {"a": b"new a", "b": b"new b"}


def content(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if len(p.name) == 1}


def test_stale_files_of_ours_go_and_the_users_stay(tmp_path):
    storage.write_folder(tmp_path, OLD)
    (tmp_path / "n").write_bytes(b"notes")
    storage.write_folder(tmp_path, NEW)
    assert content(tmp_path) == NEW | {"n": b"notes"}


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, edited):
    if edited:
        storage.write_folder(tmp_path, OLD)
    (tmp_path / "b").write_bytes(b"mine")
    before = content(tmp_path)
    with pytest.raises(qc.InputError, match="b: this file was not written by"):
        storage.write_folder(tmp_path, NEW)
    assert content(tmp_path) == before


def test_an_edited_stale_file_stays(tmp_path):
    storage.write_folder(tmp_path, OLD)
    (tmp_path / "c").write_bytes(b"mine")
    with pytest.warns(qc.Notice, match="was edited"):
        storage.write_folder(tmp_path, NEW)
    assert content(tmp_path) == NEW | {"c": b"mine"}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), qc.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_full_disk_or_an_interrupt_leaves_things_as_they_were(
    tmp_path, monkeypatch, fault, raised
):
    storage.write_folder(tmp_path / "old", OLD)

    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    for name in ("old", "new"):
        with pytest.raises(raised):
            storage.write_folder(tmp_path / name, NEW)
    assert content(tmp_path / "old") == OLD
    assert not (tmp_path / "new").exists()


def test_a_run_that_dies_among_the_renames_is_completed_by_the_next(tmp_path, monkeypatch):
    storage.write_folder(tmp_path, OLD)
    replace = Path.replace

    def die_at_b(path, target):
        if path.name == "b":
            raise SystemExit
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", die_at_b)
        with pytest.raises(SystemExit):
            storage.write_folder(tmp_path, NEW)
    assert content(tmp_path) not in (OLD, NEW)
    with storage.opened(tmp_path):
        assert content(tmp_path) == NEW


def test_runs_at_once_leave_one_of_them_whole(tmp_path):
    runs = [dict.fromkeys("abc", bytes([number]) * 100_000) for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda files: storage.write_folder(tmp_path / "out", files), runs))
    assert content(tmp_path / "out") in runs


@pytest.mark.parametrize(
    "damage", [lambda b: b[:20], lambda b: b.replace(b"17", b"18"), lambda b: b"[]"]
)
def test_a_damaged_cache_entry_is_a_miss(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path))
    cache.store("kind", ["key"], [17])
    assert cache.load("kind", ["key"]) == [17]
    (entry,) = (tmp_path / "kind").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.load("kind", ["key"]) is None


def test_a_cache_that_cannot_be_written_is_only_a_notice(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("QUDIT_COMPILER_CACHE", str(tmp_path / "file"))
    with pytest.warns(qc.Notice, match="cannot write to the cache"):
        cache.store("kind", ["key"], 1)
