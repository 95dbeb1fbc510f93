"""This module runs independent jobs on all cores, and shows their progress."""

from __future__ import annotations

import gc
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

from qudit_compiler.support.errors import held_notices, notice

Job = TypeVar("Job")
Result = TypeVar("Result")

# This environment variable marks a worker, which starts no more workers and shows no progress.
_IN_WORKER = "QUDIT_COMPILER_WORKER"
_FIRST_LINE_S = 3  # the time before the first line of progress, where no bar can be drawn
_NEXT_LINE_S = 10  # the time between later lines
RARELY = 300_000  # new objects between garbage collections


@contextmanager
def local_executor(workers: int | None = None) -> Iterator[Executor]:
    """Start worker processes that need no `if __name__ == "__main__"` in the user's script.

    They are ended with the block, so an error or an interrupt does not wait for them.
    """
    import loky

    env = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", _IN_WORKER: "1"}
    # The initializer also reaches the workers that start later, or from another thread.
    ignore_interrupts = signal.SIGINT, signal.SIG_IGN
    executor = loky.ProcessPoolExecutor(
        workers or loky.cpu_count(), initializer=signal.signal, initargs=ignore_interrupts, env=env
    )
    try:
        with _children_ignore_interrupts():
            executor.submit(int)  # which starts the workers
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def run_all(
    function: Callable[[Job], Result], jobs: Sequence[Job], label: str, *, parallel: bool
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result as it finishes, and show progress under `label`.

    If `parallel`, the jobs run in worker processes, unless this is a worker or has one core.
    """
    with progress(label, len(jobs)) as advance:
        if not (parallel and _has_spare_cores()):
            for index, job in enumerate(jobs):
                yield index, function(job)
                advance(1)
            return
        with local_executor() as executor:
            futures = {executor.submit(function, job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
                advance(1)


@contextmanager
def meanwhile(job: Callable[[], Result], *, parallel: bool) -> Iterator[Callable[[], Result]]:
    """Start a job in a fork of this process, and give a function that waits for its result.

    That function does the job itself if the fork failed, which raises the job's error, or if there
    is no fork. There is one only if `parallel`, if there are cores to spare, and if it is safe: on
    Linux, with no other threads.
    """
    import multiprocessing

    is_safe = sys.platform == "linux" and threading.active_count() == 1
    if not (parallel and is_safe and _has_spare_cores()):
        yield job
        return
    reader, writer = multiprocessing.Pipe(duplex=False)

    def answer() -> None:
        reader.close()
        os.environ[_IN_WORKER] = "1"
        with suppress(Exception), held_notices() as notices:
            writer.send((job(), notices))

    def result() -> Result:
        try:
            value, notices = reader.recv()
        except (EOFError, OSError):
            return job()
        for message in notices:
            notice(message)
        return cast(Result, value)

    fork = multiprocessing.get_context("fork").Process(target=answer)
    try:
        with suppress(OSError), writer, _children_ignore_interrupts():
            fork.start()
        yield result
    finally:
        reader.close()
        if fork.pid:
            fork.kill()
            fork.join()


def in_two_halves(
    function: Callable[[Job], Result], jobs: Sequence[Job], *, parallel: bool
) -> list[Result]:
    """Return the function's results in order. If `parallel`, a fork takes every second job."""
    with meanwhile(
        lambda: [*map(function, jobs[1::2])], parallel=parallel and len(jobs) > 1
    ) as odd:
        results = [*map(function, jobs[::2])], odd()
    return [results[index % 2][index // 2] for index in range(len(jobs))]


def in_threads(function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """Return the results of jobs that release the interpreter's lock, from all the cores."""
    if len(jobs) < 2 or not _has_spare_cores():
        return list(map(function, jobs))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return list(threads.map(function, jobs))


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Let the processes that start in this block ignore Ctrl-C, which their parent handles."""
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _has_spare_cores() -> bool:
    """Return whether the machine has several cores and this process is not itself a worker."""
    import multiprocessing

    is_worker = _IN_WORKER in os.environ or multiprocessing.parent_process() is not None
    return not is_worker and os.cpu_count() != 1


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in this block.

    Our matrices are small, so more threads slow them and make the last bits depend on the cores.
    """
    with _blas().limit(limits=1):
        yield


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect garbage less often in this block.

    Each full collection walks every op made so far, which takes a quarter of a long compilation.
    """
    usual = gc.get_threshold()
    gc.set_threshold(RARELY)
    try:
        yield
    finally:
        if usual[0] != RARELY:  # else another thread raised it, and puts it back
            gc.set_threshold(*usual)


@cache
def _blas() -> Any:
    """Return the controller of the thread pools of NumPy's and SciPy's BLAS."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show on stderr how far some work is and how long it has left, through `advance(steps)`."""
    if not total or _IN_WORKER in os.environ:
        yield lambda _: None
    elif not sys.stderr.isatty():
        yield _ProgressLines(label, total).advance
    else:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps: bar.advance(task, steps)


class _ProgressLines:
    """This prints a line of progress at times where no bar can be drawn, as in a log file."""

    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        self.start = time.monotonic()
        self.next_line = self.start + _FIRST_LINE_S

    def advance(self, steps: int) -> None:
        """Count finished steps, and print a line if one is due."""
        self.done += steps
        if (now := time.monotonic()) >= self.next_line and 0 < self.done < self.total:
            share = self.done / self.total
            left = math.ceil((now - self.start) * (1 - share) / share)
            print(f"{self.label}: {share:.0%} done, about {left:,} s left", file=sys.stderr)
            self.next_line = now + _NEXT_LINE_S
