"""Seasons, and which steps make up each year's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xshapley.cf import calendars
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Ints
from xshapley.games.errors import MismatchError

_INITIALS = "JFMAMJJASOND"
# A year or season is whole if it lacks no more days than this: a leap day, and half a step.
DAYS_SHORT = 1.5
# Steps shorter than any month may straddle a season's ends. Longer ones must lie within it.
_SHORTEST_MONTH = 27
_SHORTEST_YEAR = 359


@dataclass(frozen=True)
class Season:
    """Consecutive months. It counts with the year of its last, so December goes with January."""

    name: str
    first: int  # from 0 for January; negative if it starts in the year before
    length: int

    @classmethod
    def named(cls, name: object) -> Season:
        """By its months' initials, or by one month's first three letters.

        >>> Season.named("DJF")
        Season(name='DJF', first=-1, length=3)
        """
        text = str(name).strip().upper()
        if text in ("ANN", "ANNUAL"):
            return cls(text, 0, 12)
        if text in calendars.MONTHS:
            return cls(text, calendars.MONTHS.index(text), 1)
        starts = [month for month in range(12) if (2 * _INITIALS)[month:].startswith(text)]
        if len(starts) != 1 or not 0 < len(text) <= 12:
            raise ValueError(
                f"season={name!r} names no consecutive months. Give their initials, such as "
                '"DJF" or "JJAS", or one month, such as "Jul".'
            )
        crosses_new_year = starts[0] + len(text) > 12
        return cls(text, starts[0] - 12 if crosses_new_year else starts[0], len(text))

    def edges(self, years: Ints, calendar: str) -> np.ndarray:
        """The first day of each year's season, and the day after its last."""
        months = 12 * years[:, None] + self.first + [0, self.length]
        return calendars.month_starts(months, calendar)


WHOLE_YEAR = Season("year", 0, 12)


def steps_by_year(time: Timeline, season: Season) -> dict[int, Ints]:
    """The steps of each year's season, whole or not. A step goes where its middle lies."""
    assert time.months is not None
    steps = time.distinct
    years, month = np.divmod(np.floor(time.months[steps]).astype(int) - season.first, 12)
    inside = month < season.length
    if time.is_climatology:
        years = np.zeros_like(years)
    found, firsts = np.unique(years[inside], return_index=True)
    return dict(zip(found.tolist(), np.split(steps[inside], firsts[1:]), strict=False))


def whole_seasons(time: Timeline, season: Season) -> dict[int, Ints]:
    """As `steps_by_year`, without the years in which a part of the season is absent."""
    by_year, lengths = steps_by_year(time, season), time.intervals.lengths
    edges = season.edges(np.array(list(by_year), int), str(time.calendar))
    longest = lengths.max()
    if not longest:
        raise MismatchError(
            f"its time is {time}, with no bounds and no even spacing, so which months the steps "
            "stand for is not known. Give them bounds, or the right calendar="
        )
    _refuse_straddling(time, season)
    # `ncra` averages the bounds too, which leaves a year's mean with those of a month.
    if season == WHOLE_YEAR and (time.step or 0) >= _SHORTEST_YEAR:
        return by_year
    # Pentads and weeks do not tile a season, so one of them may fall outside it.
    allowed = longest if DAYS_SHORT < longest < _SHORTEST_MONTH else DAYS_SHORT
    return {
        year: steps
        for (year, steps), (start, end) in zip(by_year.items(), edges, strict=True)
        if lengths[steps].sum() >= end - start - allowed
    }


def _refuse_straddling(time: Timeline, season: Season) -> None:
    intervals = time.intervals.take(time.distinct)
    long = intervals.lengths >= _SHORTEST_MONTH
    calendar = str(time.calendar)
    if season == WHOLE_YEAR:
        straddles = bool((intervals.lengths > 367).any())
    else:
        # A tenth of a month at each end allows for steps of 30 days that stand for months.
        first = calendars.to_months(intervals.starts[long], calendar) + 0.1
        last = calendars.to_months(intervals.ends[long], calendar) - 0.1
        ends = (season.first, season.first + season.length)
        straddles = any(((first - end) // 12 != (last - end) // 12).any() for end in ends)
    if straddles:
        raise MismatchError(
            f"its steps, of up to {intervals.lengths.max():g} days, reach beyond the ends of the "
            f"{season.name}. Use monthly or daily output, and check its calendar="
        )
