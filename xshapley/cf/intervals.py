"""The interval that each step stands for: from its bounds, or inferred from plain stamps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xshapley.cf import calendars
from xshapley.games.coalitions import Floats, Ints

# Stamps of one series sit at the same place in their months or years, to within this share of
# one. The 15th is 0.45 of the way through January and 0.50 through February.
_SAME_PLACE = 0.1
# Even steps may be off by this share, through rounding or leap days.
_EVEN = 0.02
# A season's bounds, from its first monthly stamp to its last, leave a gap of half their length.
# A step that is absent leaves a gap of its whole length.
_GAP_BETWEEN_STAMPS = 0.6
_SHORTEST_STEP = 1 / 49  # of a day: model output is half-hourly at its finest, as a rule
_SHORTEST_MONTH, _LONGEST_MONTH = 28, 31
_ENDS_OF_MONTHS = (
    "its monthly steps have no bounds, and are stamped from 1 February to 1 January, so each "
    "stamp is taken for the end of its month. If it is the start, move the stamps to mid-month "
    "with preprocess="
)
_UNDATED = (
    "its steps have no dates, so the mean over time is unweighted. If they are months, date them, "
    "or rename a climatology's time to `month`, with preprocess="
)
_UNWEIGHTED = (
    "its steps are uneven and have no bounds, so the mean over time is unweighted. Keep the time "
    "bounds, or give the right calendar="
)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Where each step starts and ends, its weight in a mean, and how all that is known."""

    starts: Floats
    ends: Floats
    weights: Floats
    source: str  # as in "the steps are weighted {source}"
    are_given: bool = False
    caution: str = ""  # for the user, if a mean is to rest on these

    @classmethod
    def between(cls, edges: Floats, source: str) -> Intervals:
        starts, ends = edges.min(axis=1), edges.max(axis=1)
        return cls(starts, ends, ends - starts, source, are_given=True)

    @classmethod
    def joined(cls, parts: Sequence[Intervals]) -> Intervals:
        starts = np.concatenate([part.starts for part in parts])
        ends = np.concatenate([part.ends for part in parts])
        caution = max(part.caution for part in parts)
        # Weights that were inferred for some files are not on the scale of the others' lengths.
        if len({part.source for part in parts}) > 1 and (ends > starts).any():
            weights = ends - starts
        else:
            weights = np.concatenate([part.weights for part in parts])
        return replace(parts[0], starts=starts, ends=ends, weights=weights, caution=caution)

    @property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    def take(self, steps: Ints) -> Intervals:
        return replace(
            self, starts=self.starts[steps], ends=self.ends[steps], weights=self.weights[steps]
        )


def _one_in_each(positions: Floats) -> bool:
    """Whether these lie at one place in their units (months, years), some in adjacent ones."""
    steps = np.diff(np.unique(positions))
    whole = np.diff(np.unique(np.floor(positions)))
    if not steps.size or len(whole) < len(steps):
        return False
    return bool(np.ptp(positions % 1) < _SAME_PLACE and whole.min() == 1)


def _monthly(months: Floats, calendar: str) -> Intervals:
    whole = np.floor(months)
    on_the_first = (months == whole).all()
    closes_months = on_the_first and whole.min() % 12 == 1 and whole.max() % 12 == 0
    if closes_months:
        whole -= 1
    starts, ends = (calendars.month_starts(whole + shift, calendar) for shift in (0, 1))
    source = "by the lengths of their months, inferred from monthly stamps"
    caution = _ENDS_OF_MONTHS if closes_months else ""
    return Intervals(starts, ends, ends - starts, source, caution=caution)


def _yearly(years: Floats, calendar: str) -> Intervals:
    starts, ends = (calendars.month_starts(12 * np.floor(years) + n, calendar) for n in (0, 12))
    return Intervals(starts, ends, np.ones(len(years)), "equally, being years")


def _open_their_steps(stamps: Floats, step: float) -> bool:
    """A stamp at midnight opens its day, so that 1 June counts with June."""
    return bool(((stamps + 1e-6) % min(step, 1) < 2e-6).all())


def inferred(points: Floats, calendar: str | None) -> Intervals:
    """From the stamps alone. Uneven steps are instants of equal weight."""
    equal = np.ones(len(points))
    spacing = np.diff(np.unique(points))
    if not spacing.size:
        return Intervals(points, points, equal, "equally")
    if calendar is not None:
        months = calendars.to_months(points, calendar)
        if _one_in_each(months):
            return _monthly(months, calendar)
        if _one_in_each(months / 12):
            return _yearly(months / 12, calendar)
    step = np.sort(spacing)[(len(spacing) - 1) // 2]
    multiples = spacing / step
    if (np.abs(multiples / np.maximum(multiples.round(), 1) - 1) > _EVEN).any():
        return Intervals(points, points, equal, "equally, for want of bounds", caution=_UNWEIGHTED)
    if calendar is None:
        may_be_months = len(points) % 12 == 0 and step == 1 and points.min() in (0, 1)
        caution = _UNDATED if may_be_months else ""
        source = "equally, having no dates"
        return Intervals(points - step / 2, points + step / 2, equal, source, caution=caution)
    starts = points if _open_their_steps(points, step) else points - step / 2
    return Intervals(starts, starts + step, equal, "equally, being evenly spaced")


def tiled(bounds: Intervals, calendar: str | None) -> Intervals:
    """Widen bounds that run only from the first stamp that was averaged to the last.

    CDO writes such bounds for means of steps that had none: 16 January to 16 December for a year.
    They show in a gap after every step, as long as one of the steps that were averaged.
    """
    gaps = np.sort(bounds.starts)[1:] - np.sort(bounds.ends)[:-1]
    if calendar is None or not gaps.size:
        return bounds
    usual, length = float(np.median(gaps)), float(np.median(bounds.lengths))
    # A rounding error is no gap, and a gap of a whole step is a step that is absent.
    longest = min(_GAP_BETWEEN_STAMPS * length, _LONGEST_MONTH)
    if gaps.min() < _SHORTEST_STEP or usual > longest:
        return bounds
    if usual >= _SHORTEST_MONTH:
        first = calendars.whole_months(bounds.starts, calendar)
        last = calendars.whole_months(bounds.ends, calendar)
        starts = calendars.month_starts(first, calendar)
        ends = calendars.month_starts(last + 1, calendar)
    else:
        before = 0 if _open_their_steps(bounds.starts, usual) else usual / 2
        starts, ends = bounds.starts - before, bounds.ends + usual - before
    source = f"{bounds.source}, widened from stamps to whole steps"
    return replace(bounds, starts=starts, ends=ends, weights=ends - starts, source=source)
