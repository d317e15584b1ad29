"""Make the runs that are not yet known, so that a failure costs none that finished."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack
from functools import partial
from types import TracebackType
from typing import Any

from xshapley.games.errors import MismatchError, listing
from xshapley.models.claims import Claims
from xshapley.models.failures import ON_FAILURE, Failures
from xshapley.models.interrupts import orderly_exit, uninterrupted
from xshapley.models.ledger import Ledger
from xshapley.models.outputs import Model, Output, call
from xshapley.models.processes import GRACE_SECONDS, Attempt, ProgramError
from xshapley.models.programs import Command
from xshapley.models.progress import Progress
from xshapley.models.workers import Job, Threads, as_workers

# How often to look whether another process has finished the runs that it claimed.
_CLAIM_SECONDS = 0.1


def check_call(model: Model, on_failure: str) -> None:
    if not callable(model):
        raise TypeError(
            f"the model must be a callable that takes a frozenset, not {model!r}. "
            "For a program, pass xshapley.command(...)."
        )
    if on_failure not in ON_FAILURE:
        raise ValueError(
            f"on_failure={on_failure!r} is unknown. Choose from {listing(ON_FAILURE)}."
        )


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


class Runner:
    """A context manager. An error that leaves it carries any unsaved runs as `error.runs`."""

    def __init__(
        self,
        model: Model,
        ledger: Ledger,
        executor: Any,
        progress: bool | None,
        on_failure: str = "raise",
    ) -> None:
        self.ledger = ledger
        self.failures = Failures(ledger, skip=on_failure == "skip")
        self._program = model.stoppable(ledger.store) if isinstance(model, Command) else None
        self._task = self._program.run if self._program else partial(call, model)
        if self._program and executor is None:
            executor = Threads(1)
        self._workers = None if executor is None else as_workers(executor)
        self._flying: dict[Job, int] = {}
        self._progress = Progress(progress)
        self._claims = Claims(ledger.store.path) if ledger.store else None
        self._cleanup = ExitStack()
        self.tried: set[int] = set()
        self.used: dict[int, None] = {}  # those that did not fail, in the order asked for

    @property
    def failed(self) -> dict[int, str]:
        """The runs that were skipped, and why."""
        return self.failures.skipped

    def __enter__(self) -> Runner:
        for resource in (self._workers, self._claims, self._progress):
            if resource is not None:
                self._cleanup.callback(resource.close)
        if self._program:
            self._cleanup.enter_context(orderly_exit())
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._cleanup.close()
        if error is not None and (runs := self.ledger.unsaved()) is not None:
            error.runs = runs  # type: ignore[attr-defined]
            error.add_note(
                "The runs that finished are in this error's `runs`; pass them on as runs=. "
                "With store=, they would be on disk."
            )

    def expect(self, total: int) -> None:
        self._progress.expect(total)

    def stored(self) -> list[int]:
        """The coalitions that the store has a run of; or, if failures are skipped, a failure."""
        store = self.ledger.store
        if store is None:
            return []
        return sorted({*store.masks(), *(store.failed_masks() if self.failures.skip else ())})

    def run(self, masks: Iterable[int]) -> None:
        """See that each of these coalitions is in the ledger, or else in `failed`."""
        wanted = [mask for mask in dict.fromkeys(masks) if mask not in self.tried]
        self.tried.update(wanted)
        self.expect(len(self.tried))
        waiting = deque(wanted)
        if self.failures.skip:
            # If all-off or all-on fails, the rest are of no use: find out first.
            waiting = deque(sorted(wanted, key=lambda mask: mask not in self.failures.ends))
        try:
            self._work_through(waiting)
            if self._flying and self._program:
                failed = self.ledger.label(self.failures.fatal[0][0])
                _tell(f"The run of {failed} failed. Waiting for the others: Ctrl-C stops them.")
            self._finish_those_begun()
        except BaseException:
            self._break_off()
            raise
        if self.failures.fatal:
            self.failures.raise_fatal()
        self.used |= {mask: None for mask in wanted if mask not in self.failed}

    def _work_through(self, waiting: deque[int]) -> None:
        while (waiting or self._flying) and not self.failures.fatal:
            self._hand_out(waiting)
            if self._flying:
                self._collect()
            elif waiting and not self.failures.fatal:
                time.sleep(_CLAIM_SECONDS)

    def _hand_out(self, waiting: deque[int]) -> None:
        """Start as many as there is room for. Those that others are making go on waiting."""
        capacity = self._workers.capacity(self._flying) if self._workers else 1
        elsewhere = []
        while waiting and len(self._flying) < capacity and not self.failures.fatal:
            mask = waiting.popleft()
            if self._claims and not self._claims.take(self._file_name(mask)):
                elsewhere.append(mask)
            elif mask in self.ledger:
                self._settle(mask, "reused")
            elif self.failures.failed_before(mask):
                self._settle(mask, "failed")
            else:
                self._start(mask)
        waiting.extend(elsewhere)

    def _file_name(self, mask: int) -> str:
        assert self.ledger.store
        return self.ledger.store.file(mask).name

    def _settle(self, mask: int, outcome: str) -> None:
        self._progress.count(outcome)
        if self._claims:
            self._claims.release(self._file_name(mask))

    def _start(self, mask: int) -> None:
        coalition = frozenset(self.ledger.members(mask))
        if self._workers:
            with uninterrupted():
                try:
                    self._flying[self._workers.submit(self._task, coalition)] = mask
                except Exception as error:
                    self.failures.add_fatal(mask, error)
            return
        try:
            output = self._task(coalition)
        except Exception as error:
            self._fail(mask, error)
        else:
            with uninterrupted():
                self._keep(mask, output)

    def _fail(self, mask: int, error: Exception) -> None:
        self.failures.add(mask, error)
        self._settle(mask, "failed")

    def _keep(self, mask: int, output: Output | Attempt) -> None:
        try:
            # A program's file is read here, since the netCDF library is not safe in threads.
            self.ledger.add(mask, output.read() if isinstance(output, Attempt) else output)
        except (MismatchError, ProgramError) as error:
            self._fail(mask, error)
        except Exception as error:
            self.failures.add_fatal(mask, error)
        else:
            self.failures.add_success()
            self._settle(mask, "done")

    def _receive(self, job: Job) -> None:
        mask = self._flying.pop(job)
        if isinstance(job, Future) and job.cancelled():
            self.failures.add_fatal(mask, CancelledError("the executor cancelled it, or shut down"))
            return
        try:
            output = job.result()
        except (BrokenExecutor, KeyboardInterrupt, SystemExit) as error:
            self.failures.add_fatal(mask, error)
        except Exception as error:
            self._fail(mask, error)
        else:
            self._keep(mask, output)

    def _collect(self) -> None:
        """Wait a moment, and keep the runs that have ended."""
        assert self._workers
        self._workers.wait()
        with uninterrupted():
            for job in [job for job in self._flying if job.done()]:
                self._receive(job)

    def _finish_those_begun(self, seconds: float = float("inf")) -> None:
        # A broken pool is failing its own futures just now, and crashes on one that is cancelled.
        is_broken = any(isinstance(error, BrokenExecutor) for _, error in self.failures.fatal)
        with uninterrupted():
            for job in list(self._flying):
                if self._workers and not is_broken and self._workers.withdraw(job):
                    del self._flying[job]
        deadline = time.monotonic() + seconds
        while self._flying and time.monotonic() < deadline:
            self._collect()

    def _break_off(self) -> None:
        """After Ctrl-C: stop programs, wait for functions, and keep every run that has finished."""
        if not self._flying:
            return
        self.failures.skip = False  # what fails from now on is not the model's fault
        stop_file = self._program.stop_file if self._program else None
        try:
            if stop_file:
                stop_file.parent.mkdir(parents=True, exist_ok=True)
                stop_file.touch()
                self._finish_those_begun(2 * GRACE_SECONDS)
                if not self._flying:
                    stop_file.unlink()
            else:
                _tell("Waiting for the runs in flight. Interrupt again to drop them.")
                self._finish_those_begun()
        finally:
            for job in self._flying:
                job.cancel()
