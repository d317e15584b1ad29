"""Make the runs that are not yet known, so that a failure costs none that finished."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from types import TracebackType
from typing import Any

from xshapley.games.coalitions import as_rows, members
from xshapley.games.errors import MismatchError, listing
from xshapley.models.claims import Claims
from xshapley.models.ledger import Ledger
from xshapley.models.outputs import Model, Output, call

_POLL_SECONDS = 0.2
_UNKNOWN_WORKERS = 64


class Runner:
    """A context manager. An error that leaves it carries any unsaved runs as `error.runs`."""

    def __init__(self, model: Model, ledger: Ledger, executor: Any, progress: bool | None) -> None:
        from tqdm.auto import tqdm

        if not callable(model):
            raise TypeError(f"the model must be a callable that takes a frozenset, not {model!r}.")
        self.model, self.ledger = model, ledger
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        self._executor: Executor | None = executor
        self._client = getattr(executor, "_client", None)  # if the executor is dask's
        if executor is not None and not hasattr(self._executor, "submit"):
            raise TypeError(f"executor must be an Executor or a dask Client, not {executor!r}.")
        self._claims = Claims(ledger.store.path) if ledger.store else None
        self._flying: dict[Future[Output], int] = {}
        self._failures: list[tuple[int, BaseException]] = []
        self.used: dict[int, None] = {}
        self._done = self._reused = 0
        self._bar = tqdm(total=0, unit="run", disable=None if progress is None else not progress)

    def __enter__(self) -> Runner:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._bar.close()
        if self._claims:
            self._claims.close()
        if error is not None and (runs := self.ledger.unsaved()) is not None:
            error.runs = runs  # type: ignore[attr-defined]
            error.add_note(
                "The runs that finished are in this error's `runs`; pass them on as runs=. "
                "With store=, they would be on disk."
            )

    def expect(self, total: int) -> None:
        self._bar.total = max(total, self._bar.total)

    def _count(self, made: bool) -> None:
        self._done, self._reused = self._done + made, self._reused + (not made)
        if not self._bar.disable:
            left = self._bar.total - self._done - self._reused
            counts = f"done={self._done}, reused={self._reused}, left={left}"
            self._bar.set_postfix_str(counts, refresh=False)
            self._bar.update()

    def _room(self) -> int:
        """How many more runs to hand out: enough to keep workers busy, not to fill memory."""
        if self._client:
            # Some more than it can run, so that an adaptive cluster grows.
            workers = max(4, sum(self._client.nthreads().values()))
        else:
            workers = getattr(self._executor, "_max_workers", _UNKNOWN_WORKERS)
        return int(2 * workers - len(self._flying))

    def _claim(self, mask: int) -> bool:
        store = self.ledger.store
        return not (self._claims and store) or self._claims.take(store.file(mask).name)

    def _release(self, mask: int) -> None:
        if self._claims and self.ledger.store:
            self._claims.release(self.ledger.store.file(mask).name)

    def _keep(self, mask: int, output: Output) -> None:
        try:
            self.ledger.add(mask, output)
        except KeyboardInterrupt:
            self.ledger.add(mask, output)  # interrupted while writing: the run itself is finished
            raise
        except Exception as error:
            self._failures.append((mask, error))
        else:
            self._count(made=True)

    def _start(self, mask: int) -> None:
        names = self.ledger.names
        coalition = frozenset(members(names, as_rows([mask], len(names))[0]))
        try:
            if self._executor:
                self._flying[self._executor.submit(call, self.model, coalition)] = mask
                return
            output = call(self.model, coalition)
        except Exception as error:
            self._failures.append((mask, error))
        else:
            self._keep(mask, output)
        self._release(mask)

    def _collect(self, timeout: float | None) -> None:
        finished = wait(self._flying, timeout, FIRST_COMPLETED).done
        for future in [future for future in self._flying if future in finished]:
            mask = self._flying[future]
            if future.cancelled():
                self._failures.append((mask, RuntimeError("the executor cancelled it")))
            elif error := future.exception():
                self._failures.append((mask, error))
            else:
                self._keep(mask, future.result())
            del self._flying[future]
            self._release(mask)

    def _land(self) -> None:
        """Start no more, and keep those in flight."""
        # Cancelling on dask would drop a run that is under way.
        for future in [] if self._client else list(self._flying):
            if future.cancel():
                self._release(self._flying.pop(future))
        while self._flying:
            self._collect(None)

    def _work_through(self, waiting: deque[int]) -> None:
        while (waiting or self._flying) and not self._failures:
            room = self._room() if self._executor else len(waiting)
            elsewhere = []
            while waiting and room > 0 and not self._failures:
                mask = waiting.popleft()
                if not self._claim(mask):
                    elsewhere.append(mask)
                elif mask in self.ledger:
                    self._release(mask)
                    self._count(made=False)
                else:
                    self._start(mask)
                    room -= 1
            waiting.extend(elsewhere)
            if self._flying:
                self._collect(_POLL_SECONDS if elsewhere else None)
            elif elsewhere:
                time.sleep(_POLL_SECONDS)

    def run(self, masks: Iterable[int]) -> None:
        """See that all these coalitions are in the ledger."""
        waiting = deque(mask for mask in dict.fromkeys(masks) if mask not in self.used)
        self.used |= dict.fromkeys(waiting)
        self.expect(len(self.used))
        try:
            self._work_through(waiting)
        except KeyboardInterrupt:
            if self._flying:
                print(
                    "Waiting for the runs in flight. Interrupt again to drop them.", file=sys.stderr
                )
            self._land()
            raise
        self._land()
        if self._failures:
            self._raise_failures()

    def _raise_failures(self) -> None:
        (mask, cause), *others = self._failures
        also = f" These failed too: {listing(self.ledger.label(m) for m, _ in others)}." * bool(
            others
        )
        if isinstance(cause, MismatchError):
            raise MismatchError(f"{cause}{also}") from None
        if not isinstance(cause, Exception):
            raise cause
        message = f"the run of {self.ledger.label(mask)} failed with {cause!r}.{also}"
        if self.ledger.store:
            message += f" The finished runs are in {self.ledger.store.path}: call again to go on."
        raise RuntimeError(message) from cause
