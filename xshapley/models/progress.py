"""The progress bar of the runs."""

from __future__ import annotations


class Progress:
    """By default it shows only in a terminal or a notebook."""

    def __init__(self, show: bool | None) -> None:
        from tqdm.auto import tqdm

        self._bar = tqdm(total=0, unit="run", disable=None if show is None else not show)
        self._counts = {"done": 0, "reused": 0}

    def expect(self, total: int) -> None:
        self._bar.total = max(total, self._bar.total)

    def count(self, outcome: str) -> None:
        """One more run is "done", "reused" or "failed"."""
        self._counts[outcome] = self._counts.get(outcome, 0) + 1
        if self._bar.disable:
            return
        counts = self._counts | {"left": self._bar.total - sum(self._counts.values())}
        text = ", ".join(f"{name}={count}" for name, count in counts.items())
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update()

    def close(self) -> None:
        self._bar.close()
