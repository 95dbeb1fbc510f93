"""This module times work, runs it in fresh processes and prints tables."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Return the result of some work, and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def in_process(*arguments: str, status: int = 0) -> tuple[str, float, float]:
    """Run a fresh Python. Return its output, its seconds, and the peak MB of it or any worker."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        output = child.stdout.read()
        _, ending, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(ending)
    if child.returncode != status:
        raise RuntimeError(f"{arguments} failed")
    return output, time.perf_counter() - start, usage.ru_maxrss / 1024


@contextmanager
def empty_cache() -> Iterator[str]:
    """Use an empty cache, and yield a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["QUDIT_COMPILER_CACHE"] = f"{folder}/cache"
        yield folder


def show(title: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table in Markdown, row by row."""
    print(f"\n{title}\n\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
