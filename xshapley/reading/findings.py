"""What is wrong with the runs, gathered so that one short error or warning tells of many."""

from __future__ import annotations

from collections import defaultdict

from xshapley.games.errors import MismatchError, listing, warn

# An error or a series of warnings longer than this is not read.
_MOST_LINES = 12
_MOST_RUNS = 4


def _lines(found: dict[str, dict[str, None]]) -> list[str]:
    lines = [f"{listing(runs, most=_MOST_RUNS)}: {text}." for text, runs in found.items()]
    if len(lines) > _MOST_LINES:
        return [*lines[:_MOST_LINES], f"And {len(lines) - _MOST_LINES} more of the kind."]
    return lines


class Findings:
    """Problems, which refuse the runs; cautions, which warn; and notes, which are recorded."""

    def __init__(self) -> None:
        self._problems: dict[str, dict[str, None]] = defaultdict(dict)
        self._cautions: dict[str, dict[str, None]] = defaultdict(dict)
        self.notes: dict[str, None] = {}
        self.left_out: dict[str, str] = {}
        self.cause: BaseException | None = None
        self.reference = ""

    def problem(self, run: str, *texts: str) -> None:
        for text in texts:
            self._problems[text][run] = None

    def caution(self, run: str, *texts: str) -> None:
        for text in texts:
            self._cautions[text][run] = None

    def note(self, text: str) -> None:
        self.notes[text] = None

    def leave_out(self, name: object, reason: str, run: str | None = None) -> None:
        """Record why a variable is in no result, and warn of it if a `run` is to blame."""
        self.left_out.setdefault(str(name), reason)
        if run is not None:
            self.caution(run, f"{name!r} {reason}, so it is left out")

    def raise_problems(self) -> None:
        if not self._problems:
            return
        count = len({run for runs in self._problems.values() for run in runs})
        heading = (
            "this run cannot be used." if count == 1 else f"these {count} runs cannot be used."
        )
        if self.reference:
            heading += f" The run that they are compared with is {self.reference}."
        lines = [f"- {line}" for line in _lines(self._problems)]
        raise MismatchError("\n".join([heading, *lines])) from self.cause

    def give_cautions(self) -> None:
        for line in _lines(self._cautions):
            warn(line)
        self._cautions.clear()
