"""Dates as numbers of days, in any CF calendar and over any span, with nothing to overflow."""

from __future__ import annotations

import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.conventions import ABSOLUTE_TIME
from xshapley.games.coalitions import Floats, Ints

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# Each name in use for a calendar, and the one that stands for it here.
CALENDARS = {
    "standard": "standard",
    "gregorian": "standard",
    "proleptic_gregorian": "proleptic_gregorian",
    "julian": "julian",
    "noleap": "noleap",
    "365_day": "noleap",
    "all_leap": "all_leap",
    "366_day": "all_leap",
    "360_day": "360_day",
}
_CUSTOMARY = {"gregorian_noleap": "noleap", "no_leap": "noleap", "365_days": "noleap"}
_CUSTOMARY |= {"thirty_day_months": "360_day", "360_days": "360_day", "360": "360_day"}
_YEAR_DAYS = {"noleap": 365, "all_leap": 366, "360_day": 360, "julian": 365.25}
_GREGORIAN_YEAR_DAYS = 365.2425
_UNIX_EPOCH = 2440588  # 1970-01-01 as a Julian day, which is how cftime numbers real days
_DATE = re.compile(
    r"\s*(-?\d+)(?:-(\d+)(?:-(\d+))?)?(?:[ T_]+(\d+)(?:[:.](\d+)(?:[:.](\d+\.?\d*))?)?)?"
    r"\s*(?:Z|UTC|GMT|([+-])(\d\d?):?(\d\d)?)?\s*"
)
# How many of each unit make a day. Months and years are the calendar's own.
_PER_DAY = {"day": 1, "d": 1, "hour": 24, "hr": 24, "h": 24, "minute": 1440, "min": 1440}
_PER_DAY |= {"second": 86400, "sec": 86400, "s": 86400, "millisecond": 86400 * 10**3}
_PER_DAY |= {"microsecond": 86400 * 10**6, "nanosecond": 86400 * 10**9}
_MONTHS_IN = {"month": 1, "year": 12, "yr": 12, "common_year": 12, "calendar_year": 12}
# Beyond this many years from zero, a number is a fill value or a geological age, and no date.
_MOST_YEARS = 10**6


def known_calendar(name: object) -> str | None:
    text = str(name).strip().lower()
    return CALENDARS.get(text) or _CUSTOMARY.get(text)


def year_days(calendar: str) -> float:
    return _YEAR_DAYS.get(calendar, _GREGORIAN_YEAR_DAYS)


@lru_cache(maxsize=2**16)
def _month_start(month: int, calendar: str) -> int:
    import cftime

    year, index = divmod(month, 12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # CF frowns on a year 0, but models have one
        first = cftime.datetime(year, index + 1, 1, calendar=calendar, has_year_zero=True)
        return int(first.toordinal())


def month_starts(months: Any, calendar: str) -> Floats:
    """The day on which each month begins. Months are counted from January of the year 0."""
    distinct, places = np.unique(months, return_inverse=True)
    starts = np.array([_month_start(int(month), calendar) for month in distinct], float)
    return np.asarray(starts[places].reshape(np.shape(months)))


def from_months(months: Any, calendar: str) -> Floats:
    """The days at these numbers of months, which may hold a fraction of their month."""
    whole = np.floor(months)
    start, end = month_starts(whole, calendar), month_starts(whole + 1, calendar)
    return np.asarray(start + (months - whole) * (end - start))


def to_months(days: Any, calendar: str) -> Floats:
    """The inverse of `from_months`."""
    month = np.floor((days - _month_start(0, calendar)) * 12 / year_days(calendar))
    # Where Julian days come before Gregorian ones, the guess may be out by several months.
    while (early := days < month_starts(month, calendar)).any():
        month = month - early
    while (late := days >= month_starts(month + 1, calendar)).any():
        month = month + late
    start, end = month_starts(month, calendar), month_starts(month + 1, calendar)
    return np.asarray(month + (days - start) / (end - start))


def date_text(day: float, calendar: str) -> str:
    """Such as 2001-07-16, with the time of day if it is not midnight."""
    minutes = round(day * 1440)
    month = int(np.floor(to_months(np.float64(minutes // 1440), calendar)))
    of_month = minutes // 1440 - _month_start(month, calendar) + 1
    hour, minute = divmod(minutes % 1440, 60)
    clock = f" {hour:02}:{minute:02}" if hour or minute else ""
    return f"{month // 12:04}-{month % 12 + 1:02}-{of_month:02}{clock}"


@lru_cache(maxsize=2**12)
def _parsed(text: str, calendar: str) -> float | None:
    """The day of a date in text. HadCM3's day 0 of a month is the day before the first."""
    found = _DATE.fullmatch(text.strip("\0"))
    if found is None or abs(int(found[1])) > _MOST_YEARS:
        return None
    year, month, day = (int(part or 1) for part in found.groups()[:3])
    hour, minute, second = (float(part or 0) for part in found.groups()[3:6])
    if found[7]:
        hour -= int(f"{found[7]}1") * (int(found[8]) + int(found[9] or 0) / 60)
    start = _month_start(12 * year + max(month, 1) - 1, calendar)
    return start + day - 1 + hour / 24 + minute / 1440 + second / 86400


def span_days(variable: xr.Variable) -> Floats | None:
    """Lengths of time in days, if they are in units of a fixed length."""
    if variable.dtype.kind == "m":
        return np.asarray(variable.values / np.timedelta64(1, "D"))
    per_day = _PER_DAY.get(_singular(str(variable.attrs.get("units"))))
    return None if per_day is None else variable.values / per_day


def _singular(unit: str) -> str:
    unit = unit.strip().lower()
    return unit.removesuffix("s") or unit


def _from_absolute(numbers: Floats, pairs: int, calendar: str) -> Floats:
    if pairs == 0:
        return from_months(12 * numbers, calendar)
    year, rest = np.divmod(np.abs(numbers), 100**pairs)
    january = 12 * year * np.sign(numbers)
    if pairs == 1:
        return from_months(january + rest - 1, calendar)
    month, day = np.divmod(rest, 100)
    return np.asarray(month_starts(january + month - 1, calendar) + day - 1)


def _from_numbers(numbers: Floats, units: str, calendar: str) -> Floats | None:
    if not (np.abs(numbers) < 1e30).all():
        return None
    if units in ABSOLUTE_TIME:
        return _from_absolute(numbers, ABSOLUTE_TIME[units], calendar)
    unit, _, date = units.partition(" since ")
    origin, unit = _parsed(date, calendar), _singular(unit)
    if origin is not None and unit in _PER_DAY:
        days = origin + numbers / _PER_DAY[unit]
        return days if np.abs(days).max() < 365 * _MOST_YEARS else None
    if origin is not None and unit in _MONTHS_IN:
        months = to_months(np.float64(origin), calendar) + numbers * _MONTHS_IN[unit]
        return from_months(months, calendar) if np.abs(months).max() < 12 * _MOST_YEARS else None
    return None


def to_days(values: np.ndarray[Any, Any], units: str, calendar: str) -> Floats | None:
    """Dates of any kind as days: decoded ones, text, or numbers in `units`. None if they are not.

    >>> days = to_days(np.array([20011201, 20020101]), "day as %Y%m%d.%f", "noleap")
    >>> float(days[1] - days[0]), date_text(days[1], "noleap")
    (31.0, '2002-01-01')
    """
    if not values.size:
        return None
    if values.dtype.kind in "iuf":
        return _from_numbers(values.astype(float), units, calendar)
    if values.dtype.kind == "M":
        milliseconds = values.astype("M8[ms]").astype("int64")
        return None if np.isnat(values).any() else _UNIX_EPOCH + milliseconds / 86400e3
    days = [_day_of(date, calendar) for date in values.flat]
    return None if None in days else np.array(days, float).reshape(values.shape)


def _day_of(date: Any, calendar: str) -> float | None:
    if hasattr(date, "calendar"):
        return float(date.toordinal() + date.hour / 24 + date.minute / 1440 + date.second / 86400)
    text = date.decode(errors="replace") if isinstance(date, bytes) else str(date)
    return _parsed(text, calendar) if "-" in text else None


def whole_months(days: Floats, calendar: str) -> Ints:
    return np.floor(to_months(days, calendar)).astype(int)
