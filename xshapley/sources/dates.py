"""The time axis of a table: a column of years or of dates, or columns of year, month and day."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import DesignError

YEAR_HEADINGS = {"year", "years", "yr", "yyyy", "jahr", "année", "annee", "año", "anno", "jaar"}
DATE_HEADINGS = {"time", "date", "dates", "datetime", "timestamp", "datum", "fecha", "month"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"[T ]+(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)(\.\d+)?)?"
    r" ?(?P<half>[ap]m)?(Z| ?UTC|\+00:?00)?$",
    re.I,
)
# Each spelling of a date. In the last, `first` and `second` are the day and month in either order.
_SPELLINGS = [
    re.compile(spelling, re.I)
    for spelling in (
        r"(?P<year>\d{4,})-(?P<month>\d\d?)",
        r"(?P<year>\d{4,})/(?P<month>\d\d?)",
        r"(?P<year>\d{4,})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)?",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"((?P<day>\d\d?)[-. ]+)?(?P<month>[a-z]{3,9})[-., ]+(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
    )
]


@dataclass(frozen=True)
class Steps:
    """When each row of a table is, as the numbers and attributes of a CF coordinate."""

    dim: str
    values: Floats
    attrs: Mapping[str, str]
    bounds: Floats | None = None

    def coords(self, rows: Ints) -> dict[str, xr.Variable]:
        if self.bounds is None:
            return {self.dim: xr.Variable(self.dim, self.values[rows], self.attrs)}
        name = f"{self.dim}_bnds"
        return {
            self.dim: xr.Variable(self.dim, self.values[rows], {**self.attrs, "bounds": name}),
            name: xr.Variable((self.dim, "bnds"), self.bounds[rows]),
        }


def _month_number(text: str) -> int:
    """Or 0, which no calendar accepts."""
    if text.isdigit():
        return int(text)
    return _MONTHS.index(text[:3].lower()) + 1 if text[:3].lower() in _MONTHS else 0


def _fields(cell: str) -> dict[str, int] | None:
    """The year, month and whatever else a date gives; None if it is no date."""
    clock = _CLOCK.search(cell)
    date = cell[: clock.start()] if clock else cell
    match = next(filter(None, (spelling.fullmatch(date) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    texts = {key: text for key, text in match.groupdict().items() if text}
    fields = {k: _month_number(text) if k == "month" else int(text) for k, text in texts.items()}
    if clock:
        hour = int(clock["hour"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
        fields["seconds"] = 3600 * hour + 60 * int(clock["minute"]) + int(clock["second"] or 0)
    return fields


def is_date(cell: str) -> bool:
    return _fields(cell) is not None


def joined(year: str, month: str, day: str | None = None) -> str:
    """One date from its cells in separate columns."""
    year, month = (re.sub(r"[.,]0*$", "", cell) for cell in (year, month))
    if not month.isdigit() and _month_number(month):
        month = str(_month_number(month))
    return "-".join([year.zfill(4), month, *([] if day is None else [day])])


def _months_of_a_series(dates: list[dict[str, int]]) -> list[str]:
    """Which number is the month, if that makes them one day of each month, across a new year."""
    found = []
    for month, day in (("first", "second"), ("second", "first")):
        months = np.unique([12 * date["year"] + date[month] for date in dates])
        years, days = ({date[key] for date in dates} for key in ("year", day))
        if len(years) > 1 and len(days) == 1 and (np.diff(months) == 1).all():
            found.append(month)
    return found


def _settle_order(
    dates: Mapping[str, dict[str, int]], cells: Mapping[str, str], column: str
) -> None:
    """Decide whether 01/02/2000 is in January or February, by what the other dates show."""
    unsettled = {where: date for where, date in dates.items() if "first" in date}
    may_be_month = [
        key for key in ("first", "second") if all(date[key] <= 12 for date in unsettled.values())
    ]
    if len(may_be_month) == 2:
        may_be_month = _months_of_a_series(list(unsettled.values())) or may_be_month
    doubtful = [where for where, date in unsettled.items() if date["first"] != date["second"]]
    if doubtful and len(may_be_month) != 1:
        raise DesignError(
            f"{column} has {cells[doubtful[0]]!r} in {doubtful[0]}, and does not show whether the "
            "day or the month comes first. Write the dates as YYYY-MM-DD."
        )
    month, day = ("first", "second") if may_be_month == ["first"] else ("second", "first")
    for date in unsettled.values():
        date["month"], date["day"] = date[month], date[day]


def _interval(date: Mapping[str, int], calendar: str) -> tuple[Any, Any]:
    """A month's start and end; or a day's own instant, twice."""
    import cftime

    year, month = date["year"], date["month"]
    start = cftime.datetime(year, month, date.get("day", 1), calendar=calendar)
    if "day" in date:
        start += timedelta(seconds=date.get("seconds", 0))
        return start, start
    return start, cftime.datetime(year + month // 12, month % 12 + 1, 1, calendar=calendar)


def from_dates(cells: Mapping[str, str], column: str, calendar: str | None) -> Steps:
    """`cells` are by where they stand, and `column` describes the column."""
    import cftime

    calendar = calendar or "proleptic_gregorian"
    dates = {}
    for where, cell in cells.items():
        if (fields := _fields(cell)) is None:
            raise DesignError(
                f"{column} has {cell!r} in {where}, which is no date. Write it as YYYY-MM-DD or "
                "YYYY-MM, or remove the row."
            )
        dates[where] = fields
    _settle_order(dates, cells, column)
    intervals = []
    for where, date in dates.items():
        try:
            intervals.append(_interval(date, calendar))
        except ValueError:
            raise DesignError(
                f"{column} has {cells[where]!r} in {where}, which is no date of the {calendar} "
                "calendar. Correct it, or name the calendar with calendar=."
            ) from None
    attrs = {"units": "days since 1850-01-01", "calendar": calendar}
    bounds = np.asarray(cftime.date2num(np.array(intervals), **attrs), float)
    are_months = not any("day" in date for date in dates.values())
    return Steps("time", bounds.mean(axis=1), attrs, bounds if are_months else None)


def look_like_years(cells: Iterable[str]) -> bool:
    return all(re.fullmatch(r"\d{4}([.,]\d*)?", cell) for cell in cells)


def from_years(years: Floats) -> Steps:
    whole = (years == np.round(years)).all()
    return Steps("year", years.astype(int) if whole else years, {})
