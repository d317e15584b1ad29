"""Read a Dataset's timeline from whichever of its variables date the steps."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xshapley.cf import calendars
from xshapley.cf.attributes import attribute_of
from xshapley.cf.axes import month_numbers
from xshapley.cf.conventions import entries, is_named
from xshapley.cf.intervals import Intervals
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Floats

_YEAR_UNITS = ("year", "years", "yr", "yrs", "a", "calendar_year")
# Years that are mere numbers are given this calendar, in which all weigh the same.
_EVEN_CALENDAR = "360_day"
# The typical year of a climatology whose months are mere numbers. Any but a leap year serves.
_TYPICAL_YEAR = 2001
_MOST_OF_A_YEAR = 350  # days
# No forecast is longer than a decadal prediction. The Unified Model gives climate runs a lead too.
_LONGEST_FORECAST = 11 * 366  # days
_UNWRITTEN = (
    "some of its steps have a fill value for their time, as when a run is cut short, so the mean "
    "over time is unweighted. Drop those steps with preprocess="
)


class Clocks:
    """The variables that date the steps along `dim`, or the whole Dataset if that is None."""

    def __init__(
        self,
        ds: xr.Dataset,
        names: Collection[Hashable],
        bounds: Mapping[Hashable, Hashable | None],
        dim: Hashable | None,
        calendar: str | None,
    ) -> None:
        self._ds, self._dim, self._owners = ds, dim, bounds
        self._along = () if dim is None else (dim,)
        self._clocks = {name: ds.variables[name] for name in names}
        named = (ds.attrs[key] for key in entries("calendar") if key in ds.attrs)
        self._calendar = next(named, calendar)

    def timeline(self) -> Timeline | None:
        for name in self._stamp_names():
            if timeline := self._dated(name):
                timeline = self._with_leads(name, self._with_bounds(name, timeline))
                # Stamps that are all the same were never set, and say nothing.
                if len(timeline) == 1 or np.ptp(timeline.points) or timeline.bounds:
                    return timeline
        return None if self._dim is None else self._numbered(self._dim)

    def _stamp_names(self) -> list[Hashable]:
        """What may say when each step is, the likeliest first."""

        def rank(name: Hashable) -> tuple[bool, ...]:
            standard_name = self._clocks[name].attrs.get("standard_name")
            return (
                standard_name == "forecast_reference_time",
                name != self._dim,
                not is_named(name, "date_text"),
                standard_name != "time" and not is_named(name, "time"),
            )

        names = [name for name, clock in self._clocks.items() if clock.dims == self._along]
        return sorted(names, key=rank)

    def _dated(self, name: Hashable) -> Timeline | None:
        stamps = self._clocks[name]
        values = np.ravel(stamps.values)
        if not values.size:
            return None
        declared = getattr(values[0], "calendar", None) or attribute_of(stamps, "calendar")
        declared = declared or stamps.attrs.get("calendar_type")  # as GFDL's older models have it
        if values.dtype.kind == "M":
            calendar: str | None = "proleptic_gregorian"
        else:
            declared = declared or self._calendar
            calendar = calendars.known_calendar(declared or "standard")
        units = str(attribute_of(stamps, "units") or "")
        points = None if calendar is None else calendars.to_days(values, units, calendar)
        if points is None:
            return None
        return Timeline(self._dim, name, stamps, points, calendar, units, bool(declared))

    def _edges(self, name: Hashable, timeline: Timeline) -> tuple[Floats | None, Hashable]:
        """The start and end of each step, and the variable that they are from."""

        def days(variable: xr.Variable) -> Floats | None:
            values = variable.transpose(*self._along, ...).values
            if timeline.calendar is None:
                return values.astype(float) if values.dtype.kind in "iuf" else None
            units = str(variable.attrs.get("units", ""))
            units = units if " since " in units else timeline.units
            return calendars.to_days(values, units, timeline.calendar)

        pairs = [
            key
            for key, clock in self._clocks.items()
            if clock.size == 2 * len(timeline) and clock.ndim == len(self._along) + 1
        ]
        for key in sorted(pairs, key=lambda key: self._owners.get(key) != name):
            if self._owners.get(key) in (name, None):
                return days(self._clocks[key]), key
        for start, end in entries("interval"):
            if start in self._clocks and end in self._clocks:
                starts, ends = days(self._clocks[start]), days(self._clocks[end])
                if starts is not None and ends is not None:
                    return np.stack([starts, ends], axis=-1), f"{start} and {end}"
        return None, name

    def _with_bounds(self, name: Hashable, timeline: Timeline) -> Timeline:
        edges, source = self._edges(name, timeline)
        if edges is None or not np.isfinite(edges).all():
            return timeline
        given = Intervals.between(edges.reshape(-1, 2), f"by their lengths, from {source}")
        if self._is_climatology(name, given, timeline):
            bounds = _within_a_day(_within_a_year(given, timeline))
            # From one stamp to the same stamp years later, as CDO has it, says nothing of a length.
            if len(timeline) > 1 and bounds.lengths.min() > _MOST_OF_A_YEAR:
                bounds = timeline.intervals
            return replace(timeline, bounds=bounds, is_climatology=True)
        if not given.lengths.any():
            return replace(timeline, is_instant=True)
        # Resampling, or a shift of the dates, leaves bounds behind. Only their lengths still hold.
        distance = np.maximum(given.starts - timeline.points, timeline.points - given.ends)
        if (distance > given.lengths.max()).any():
            placed = replace(timeline.intervals, caution="")
            given = replace(placed, weights=given.weights, source=given.source)
        return replace(timeline, bounds=given)

    def _is_climatology(self, name: Hashable, given: Intervals, timeline: Timeline) -> bool:
        if timeline.calendar is None:
            return False
        declared = attribute_of(self._clocks[name], "climatology") is not None
        # Long steps that all start within one year are a climatology, even if none says so.
        overlapping = len(timeline) > 1 and np.ptp(given.starts) < 366 < given.lengths.min()
        return declared or overlapping

    def _with_leads(self, name: Hashable, timeline: Timeline) -> Timeline:
        for clock in self._clocks.values():
            if clock.attrs.get("standard_name") == "forecast_period":
                leads = calendars.span_days(clock)
                if leads is not None and clock.dims in ((), self._along):
                    timeline = replace(timeline, leads=np.broadcast_to(leads, len(timeline)))
        is_start = self._clocks[name].attrs.get("standard_name") == "forecast_reference_time"
        if is_start and timeline.leads is not None:
            timeline = replace(timeline, points=timeline.points + timeline.leads)
        if timeline.leads is not None and timeline.leads.max() > _LONGEST_FORECAST:
            return replace(timeline, leads=None)
        return timeline

    def _numbered(self, dim: Hashable) -> Timeline:
        """Steps that have no dates: years, the months of a climatology, or any other numbers."""
        counter = xr.Variable([dim], np.arange(self._ds.sizes[dim]))
        stamps = self._ds.variables.get(dim, counter)
        units = str(stamps.attrs.get("units", ""))
        if (months := month_numbers(self._ds, dim)) is not None:
            calendar = calendars.known_calendar(self._calendar) or "noleap"
            edges = calendars.month_starts(12 * _TYPICAL_YEAR + months[:, None] + [0, 1], calendar)
            bounds = Intervals.between(edges, f"by the months' lengths in the calendar {calendar}")
            points = edges.mean(axis=1)
            timeline = Timeline(dim, dim, stamps, points, calendar, "months", bounds=bounds)
            return replace(timeline, is_climatology=True)
        if stamps.dtype.kind == "m":
            return Timeline(dim, dim, stamps, stamps.values / np.timedelta64(1, "D"), None, "days")
        if not _are_numbers(stamps):
            counted = Timeline(dim, dim, stamps, counter.values.astype(float), None, units)
            if stamps.dtype.kind == "f" and 0 < (np.abs(stamps.values) < 1e30).mean() < 1:
                return replace(counted, bounds=replace(counted.intervals, caution=_UNWRITTEN))
            return counted
        numbers = stamps.values.astype(float)
        named = str(dim).lower() in ("year", "years") and not units
        if dim in self._ds.variables and (named or units.lower() in _YEAR_UNITS):
            days = calendars.to_days(numbers, "year as %Y.%f", _EVEN_CALENDAR)
            if days is not None:
                return _of_years(Timeline(dim, dim, stamps, days, _EVEN_CALENDAR, "years"))
        timeline = Timeline(dim, dim, stamps, numbers, None, units)
        return self._with_bounds(dim, timeline) if dim in self._clocks else timeline


def _are_numbers(stamps: xr.Variable) -> bool:
    """Whether the stamps are numbers that tell the steps apart, rather than labels or fills."""
    if stamps.dtype.kind not in "iuf" or not (np.abs(stamps.values) < 1e30).all():
        return False
    return stamps.size <= 1 or bool(np.ptp(stamps.values))


def _of_years(timeline: Timeline) -> Timeline:
    """A lone whole number is a year too, though it has no neighbour to show that."""
    if len(timeline) > 1 or timeline.stamps.values[0] % 1:
        return timeline
    edges = timeline.points[:, None] + [0, calendars.year_days(_EVEN_CALENDAR)]
    return replace(timeline, bounds=Intervals.between(edges, "equally, being years"))


def _within_a_year(bounds: Intervals, timeline: Timeline) -> Intervals:
    """Climatological bounds run from a start in the first year to an end in the last (CF 7.4)."""
    calendar = str(timeline.calendar)
    first, last = (calendars.to_months(days, calendar) for days in (bounds.starts, bounds.ends))
    extra_years = np.ceil((last - first) / 12 - 1e-6) - 1
    ends = calendars.from_months(last - 12 * extra_years, calendar)
    # The mean length over all the years, which gives February its share of the leap days.
    weights = ends - bounds.starts
    for year in range(1, int(extra_years.max()) + 1):
        start = calendars.from_months(first + 12 * year, calendar)
        end = calendars.from_months(last - 12 * (extra_years - year), calendar)
        weights += np.where(year <= extra_years, end - start, 0)
    return replace(bounds, ends=ends, weights=weights / (extra_years + 1))


def _within_a_day(bounds: Intervals) -> Intervals:
    """The hours of a typical day run from a start on the first day to an end on the last."""
    if len(bounds.starts) == 1 or np.ptp(bounds.starts) >= 1:
        return bounds
    lengths = bounds.lengths - np.ceil(bounds.lengths - 1e-6) + 1
    return replace(bounds, ends=bounds.starts + lengths, weights=lengths)
