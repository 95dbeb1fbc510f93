"""This module runs a sweep's jobs on local processes or on a Dask cluster.

Workers may die on the way. The results that can still be had are yielded first, and then
`WorkersLost` is raised.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, as_completed
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from qudit_compiler.support.errors import InputError, quote
from qudit_compiler.support.workers import local_executor

Job = TypeVar("Job")
Result = TypeVar("Result")

_RESTARTS = 3  # how often the local workers are started again after one of them is lost
# These loggers are silenced, since they print tracebacks of errors that we report in one line.
_LOGS = "distributed", "distributed.client"
_ANSWER_S = 10  # the longest wait for an answer from the scheduler
_NO_WORKERS_S = 30  # a cluster that has had no workers for this long is given up
_POLL_S = 0.1  # the pause between two looks at the pending jobs


class WorkersLost(InputError):
    """Some jobs could not run. The results of all others have been given."""


def run_locally(
    function: Callable[[Job], Result], jobs: Mapping[str, Job], workers: int | None
) -> Generator[tuple[str, Result], None, None]:
    """Run the jobs in local processes, and yield each job's key and result as it finishes."""
    unfinished = dict(jobs)
    for _ in range(_RESTARTS + 1):
        with suppress(BrokenExecutor), local_executor(workers) as executor:
            futures = {executor.submit(function, job): key for key, job in unfinished.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
                del unfinished[futures[future]]
        if not unfinished:
            return
    raise WorkersLost(f"workers died {_RESTARTS + 1} times, perhaps for want of memory")


def run_on_cluster(
    function: Callable[[Job], Result], jobs: Mapping[str, Job], address: str
) -> Generator[tuple[str, Result], None, None]:
    """Run the jobs on a Dask cluster, and yield each job's key and result as it finishes.

    This polls the jobs, since Dask's executor would wait for ever on a cluster with no workers.
    """
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra 'cluster'") from None
    fatal_jobs: list[Job] = []
    last_had_workers = time.monotonic()
    with _client(address) as client:
        pending = {key: client.submit(function, job, pure=False) for key, job in jobs.items()}
        while pending:
            ended = [key for key, future in pending.items() if future.status != "pending"]
            # Finished jobs come first, so that their results are yielded before a failed one
            # raises.
            for key in sorted(ended, key=lambda key: pending[key].status != "finished"):
                try:
                    yield key, pending[key].result(_ANSWER_S)
                except KilledWorker:
                    fatal_jobs.append(jobs[key])
                except TimeoutError:  # it went with its worker, and is being made again
                    continue
                del pending[key]
            if client.status != "running":
                raise CancelledError
            if client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_S):
                last_had_workers = time.monotonic()
            elif pending and time.monotonic() > last_had_workers + _NO_WORKERS_S:
                break
            time.sleep(_POLL_S)
    causes = []
    if fatal_jobs:
        causes.append(
            f"the point with {fatal_jobs[0]} killed its worker each time, perhaps for want of "
            "memory"
        )
    if len(fatal_jobs) > 1:
        causes.append(f"so did {len(fatal_jobs) - 1} more")
    if pending:
        causes.append(
            f"the Dask scheduler at {quote(address)} has had no workers for {_NO_WORKERS_S} s"
        )
    if causes:
        raise WorkersLost("; ".join(causes))


@contextmanager
def _client(address: str) -> Iterator[Any]:
    """Connect to a Dask scheduler with its logs silenced, and report a lost connection."""
    from distributed import Client

    levels = {log: log.level for log in map(logging.getLogger, _LOGS)}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client = Client(address, timeout=_ANSWER_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
        try:
            yield client
        except Exception as error:
            is_disconnected = (
                isinstance(error, CancelledError | OSError) or client.status != "running"
            )
            if isinstance(error, InputError) or not is_disconnected:
                raise
            raise WorkersLost(f"the Dask scheduler at {quote(address)} was lost") from None
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=2)
    finally:
        for log, level in levels.items():
            log.setLevel(level)
