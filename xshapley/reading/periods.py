"""Which steps of a run are used: those of the period, in whole seasons, each counted once."""

from __future__ import annotations

import numpy as np

from xshapley.cf import calendars
from xshapley.cf.attributes import attribute_of
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import MismatchError, listing
from xshapley.reading.options import Years
from xshapley.reading.seasons import DAYS_SHORT, WHOLE_YEAR, Season, steps_by_year, whole_seasons


def _stretches(time: Timeline, spans: Floats) -> str:
    return listing((f"{time.text(start)} to {time.text(end)}" for start, end in spans), most=3)


def faults(time: Timeline, is_one_season: bool) -> list[str]:
    """Where the steps do not tile their period."""
    found = []
    if len(time.gaps) and not (is_one_season or time.off_season):
        found.append(
            f"there is a gap in time, {_stretches(time, time.gaps)}. A file may be missing"
        )
    if len(time.overlaps):
        found.append(f"its steps overlap, {_stretches(time, time.overlaps)}. Check their bounds")
    return found


def doubts(time: Timeline) -> list[str]:
    """Why steps may be counted with the wrong month or year."""
    intervals, found = time.intervals, []
    months = calendars.to_months(intervals.starts, str(time.calendar))
    are_months = 28 <= np.median(intervals.lengths) <= 31
    if are_months and not time.declares_calendar and np.abs(months - months.round()).max() > 0.1:
        found.append(
            "it declares no calendar, and its steps are not the months of the standard one, so "
            "they may be misdated. Give the model's calendar="
        )
    # Resampling loses the bounds too, but its stamps no longer have the file's units.
    lost_bounds = all(attribute_of(time.stamps, key) for key in ("bounds", "units"))
    on_borders = intervals.lengths.min() >= 28 and np.array_equal(time.points, intervals.starts)
    if lost_bounds and on_borders and not intervals.are_given:
        found.append(
            "its time bounds are not in the file, and each stamp is taken for the start of its "
            "step. If it is the end, as in CESM, keep the bounds, or shift it with preprocess="
        )
    return found


def repeated(time: Timeline) -> str:
    dates = (time.text(point) for point in np.unique(time.points[time.repeats]))
    return f"it repeats the steps of {listing(dates, most=3)}, as after a restart"


def _covered_years(time: Timeline) -> list[int]:
    """The years that are whole, or as whole as a series of one season ever has them."""
    if time.off_season:
        by_year = steps_by_year(time, WHOLE_YEAR)
        covered = {year: time.intervals.lengths[steps].sum() for year, steps in by_year.items()}
        return [year for year in covered if covered[year] >= max(covered.values()) - DAYS_SHORT]
    if not time.intervals.lengths.any():
        return list(steps_by_year(time, WHOLE_YEAR))
    return list(whole_seasons(time, WHOLE_YEAR))


def years_of(
    time: Timeline, period: Years | int, seasons: tuple[Season, ...], keyword: str
) -> range:
    """The years that `period` means for this run, which must cover them."""
    if time.is_climatology:
        raise MismatchError(f"it is a climatology, which has no years. Leave out {keyword}=")
    covered = set(_covered_years(time))
    if isinstance(period, int):
        last = max(covered, default=None)
        if last is None and seasons:
            last = max(whole_seasons(time, seasons[0]), default=None)
        years = range(0) if last is None else range(last + period + 1, last + 1)
        asked = f"{-period} whole years"
    else:
        years, asked = range(period[0], period[1] + 1), f"{period[0]} to {period[1]}"
    if seasons:
        # A run that has every season asked for need not have the rest of the year.
        covered |= set.intersection(*(set(whole_seasons(time, season)) for season in seasons))
    lacking = [year for year in years if year not in covered]
    if lacking or not years:
        which = f", and lacks all or part of {listing(lacking, most=3)}" if lacking else ""
        raise MismatchError(
            f"it does not cover the {keyword}, {asked}: it runs from {time.period_text()}{which}. "
            f"Choose another {keyword}=, or leave the run out"
        )
    return years


def used_steps(time: Timeline, season: Season | None, years: range | None) -> dict[int, Ints]:
    """The steps of each of these years: of its season, if that is whole."""
    by_year = steps_by_year(time, WHOLE_YEAR) if season is None else whole_seasons(time, season)
    used = {year: steps for year, steps in by_year.items() if years is None or year in years}
    if not used:
        name = (season or WHOLE_YEAR).name
        raise MismatchError(
            f"it holds no whole {name} in the years asked for: it runs from {time.period_text()}. "
            "Choose another season=. If it is a climatology, rename its time to `month`, with "
            "the values 1 to 12, in preprocess="
        )
    return used
