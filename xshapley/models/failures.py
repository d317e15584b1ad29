"""Which failed runs sampling goes on without, which stop it, and what the user is told."""

from __future__ import annotations

import json
from typing import NoReturn

from xshapley.games.errors import MismatchError, listing, warn
from xshapley.models.ledger import Ledger
from xshapley.models.processes import ProgramError

ON_FAILURE = ("raise", "skip")
# If one run in ten fails by itself, five in a row come once in 100,000: the model is broken.
_MOST_IN_A_ROW = 5


class Failures:
    def __init__(self, ledger: Ledger, skip: bool) -> None:
        self._ledger = ledger
        self.skip = skip
        self.skipped: dict[int, str] = {}
        self.fatal: list[tuple[int, BaseException]] = []
        self.ends = (0, 2 ** len(ledger.names) - 1)
        self._in_a_row = 0

    def _describe(self, mask: int, error: BaseException) -> str:
        if isinstance(error, MismatchError):
            return str(error)  # the ledger has named the run
        how = f": {error}" if isinstance(error, ProgramError) else f" with {error!r}."
        return f"the run of {self._ledger.label(mask)} failed{how}"

    def add_success(self) -> None:
        if not self.fatal:
            self._in_a_row = 0

    def add_fatal(self, mask: int, error: BaseException) -> None:
        """A failure that is not the model's, such as a full disk, and so is never skipped."""
        self.fatal.append((mask, error))

    def add(self, mask: int, error: Exception) -> None:
        """The model's own failure."""
        if not self.skip or mask in self.ends or self.fatal:
            self.add_fatal(mask, error)
            return
        self.skipped[mask] = self._describe(mask, error)
        if self._ledger.store:
            self._ledger.store.save_failure(mask, self.skipped[mask])
        self._in_a_row += 1
        if self._in_a_row == _MOST_IN_A_ROW:
            self.add_fatal(mask, error)

    def failed_before(self, mask: int) -> bool:
        """Whether to skip a run because the store says that it fails."""
        store = self._ledger.store
        if self.skip and store and (reason := store.failure(mask)) is not None:
            self.skipped[mask] = reason
        return mask in self.skipped

    def raise_fatal(self) -> NoReturn:
        (mask, cause), *others = self.fatal
        if not isinstance(cause, Exception):
            raise cause
        ledger, store = self._ledger, self._ledger.store
        lines = [self._describe(mask, cause)]
        if isinstance(cause, MismatchError):
            lines.append("Mend the model, and call again.")
        if others:
            lines.append(f"These failed too: {listing(ledger.label(m) for m, _ in others)}.")
        if self._in_a_row == _MOST_IN_A_ROW:
            lines.append(f"That makes {_MOST_IN_A_ROW} failures in a row, so no more were tried.")
            lines += self._how_to_retry()
        elif self.skip and mask in self.ends:
            lines.append("It cannot be skipped: the change is that from all-off to all-on.")
        if store:
            lines.append(f"The finished runs are in {store.path}: call again to go on.")
        if isinstance(cause, MismatchError):
            raise MismatchError("\n".join(lines)) from None
        raise RuntimeError("\n".join(lines)) from cause

    def _how_to_retry(self) -> list[str]:
        store = self._ledger.store
        return [f"To have the failed runs tried again, delete {store.failed}."] if store else []

    def warn_of_skipped(self) -> None:
        if not self.skipped:
            return
        masks = sorted(self.skipped)
        count = "1 run failed and was" if len(masks) == 1 else f"{len(masks)} runs failed and were"
        summary = (
            f"{count} left out: {listing(map(self._ledger.label, masks))}. That may bias the "
            "answer, beyond its error bars: a model tends to fail where its response is extreme."
        )
        example = f"For instance, {self.skipped[masks[0]]}"
        warn("\n".join([summary, *self._how_to_retry(), example]))

    def attributes(self) -> dict[str, str]:
        """What a result records of them: the factors that were on in each."""
        coalitions = [self._ledger.members(mask) for mask in sorted(self.skipped)]
        return {"shapley_failed": json.dumps(coalitions, ensure_ascii=False)} if coalitions else {}
