"""What makes the runs: a pool of threads or processes, a dask cluster, or a batch system.

They differ in how many runs to hand them, and in whether a run can be taken back.
"""

from __future__ import annotations

import queue
from collections.abc import Callable, Collection
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

# How often to look at jobs that do not say when they end, and at others' claims on the store.
_POLL_SECONDS = 0.1
# Runs to hand to an executor that does not say how many it is making: a fair share of a cluster.
_UNKNOWN_WORKERS = 64
# Enough to start a small pool at once, and to make a cluster that adapts to its load grow.
_LEAST_WORKERS = 2


class Job(Protocol):
    """What a `concurrent.futures.Future` and a submitit job have in common."""

    def done(self) -> bool: ...
    def result(self) -> Any: ...
    def cancel(self) -> Any: ...


class Workers:
    """Any executor with `submit`."""

    def __init__(self, executor: Any) -> None:
        self.executor = executor
        self._most_running = 0
        self._ended: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Job:
        job: Job = self.executor.submit(task, *arguments)
        if isinstance(job, Future):
            job.add_done_callback(self._ended.put)
        return job

    def capacity(self, jobs: Collection[Job]) -> int:
        """How many runs to have handed out: enough to keep all busy, not so many as fill memory.

        No executor says how many workers it has, so this grows while they take what they are given.
        """
        running = sum(isinstance(job, Future) and job.running() for job in jobs)
        self._most_running = max(self._most_running, running)
        if isinstance(self.executor, ThreadPoolExecutor | ProcessPoolExecutor):
            return 2 * max(self._most_running, _LEAST_WORKERS)
        return max(2 * self._most_running, _UNKNOWN_WORKERS)

    def withdraw(self, job: Job) -> bool:
        """Take a run back, if it is sure not to have begun."""
        # A batch system's cancel() would end a run that is under way. So would dask's.
        from_dask = type(self.executor).__module__.startswith("distributed.")
        return isinstance(job, Future) and not from_dask and job.cancel()

    def wait(self) -> None:
        """Until a job ends, or a moment has passed.

        Not by `concurrent.futures.wait`, which never wakes for a future cancelled at shutdown.
        """
        with suppress(queue.Empty):
            self._ended.get(timeout=_POLL_SECONDS)
            while True:
                self._ended.get_nowait()

    def close(self) -> None:
        """The user's executor stays open."""


class _DaskWorkers(Workers):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client = client

    def capacity(self, jobs: Collection[Job]) -> int:
        threads: int = sum(self._client.nthreads().values())
        return 2 * max(threads, 2 * _LEAST_WORKERS)


class Threads(Workers):
    """So many programs at once, each watched by a thread. None is queued, to start too late."""

    def __init__(self, count: int) -> None:
        super().__init__(ThreadPoolExecutor(count, thread_name_prefix="xshapley"))
        self._count = count

    def capacity(self, jobs: Collection[Job]) -> int:
        return self._count

    def close(self) -> None:
        self.executor.shutdown(wait=False)


def as_workers(executor: Any) -> Workers:
    if isinstance(executor, Workers):
        return executor
    if hasattr(executor, "get_executor"):
        return _DaskWorkers(executor)
    if not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a dask Client or a submitit executor, "
            f"not {executor!r}."
        )
    return Workers(executor)
