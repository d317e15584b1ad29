"""When a run's steps are: each an interval, in days of its calendar."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf import calendars
from xshapley.cf.intervals import Intervals, inferred, tiled
from xshapley.games.coalitions import Floats, Ints

# Times kept in float32 are off by a little: steps agree to within this share of one.
_ROUNDING = 1e-3
# A stretch with no step is a gap if it is longer than this share of the shortest step.
_LEAST_GAP = 0.5
# Months differ in length by a tenth, and so may the gaps of a series that holds one season.
_ALIKE = 0.12
# The share of a year that a season leaves out. One month lacking every year is a fault.
_LEAST_OFF_SEASON = 1.5 / 12


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps, in the order of storage. With no `calendar`, they are numbers and not dates."""

    dim: Hashable | None  # None for one date that holds for the whole Dataset
    name: Hashable  # of the variable that holds the stamps, or else of the dimension
    stamps: xr.Variable
    points: Floats  # the stamps in days; or their own numbers, if they are not dates
    calendar: str | None
    units: str = ""
    declares_calendar: bool = True
    bounds: Intervals | None = None
    leads: Floats | None = None  # of a forecast, in days
    is_instant: bool = False  # its bounds have no length: among means, it is a first record
    is_climatology: bool = False  # its steps are parts of a typical year

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def intervals(self) -> Intervals:
        if self.bounds is None:
            return inferred(self.points, self.calendar)
        return self.bounds if self.is_climatology else tiled(self.bounds, self.calendar)

    @property
    def middles(self) -> Floats:
        return (self.intervals.starts + self.intervals.ends) / 2

    @cached_property
    def months(self) -> Floats | None:
        """The middle of each step, in months since January of the year 0."""
        return None if self.calendar is None else calendars.to_months(self.middles, self.calendar)

    @property
    def years(self) -> Floats | None:
        """The stamps as years with a fraction, such as 1850.5."""
        if self.calendar is None:
            return None
        return calendars.to_months(self.points, self.calendar) / 12

    @property
    def weights(self) -> Floats:
        """Each step's share in the mean over all of them."""
        return np.asarray(self.intervals.weights / self.intervals.weights.sum())

    @cached_property
    def step(self) -> float | None:
        """The usual distance between steps, or the length of the only one."""
        times = self.middles if self.bounds else self.points
        spacing = np.diff(np.unique(times[self.intervals.weights > 0]))
        if spacing.size:
            return float(np.median(spacing))
        return float(self.intervals.lengths.max()) or None

    @property
    def step_days(self) -> float | None:
        return None if self.calendar is None else self.step

    @property
    def slack(self) -> float:
        """How far apart two times may be, and still be the same."""
        return _ROUNDING * (self.step or 0) + 1e-6

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.middles, kind="stable")

    @cached_property
    def distinct(self) -> Ints:
        """The steps that count, in order of time: none of zero length, and the last of repeats."""
        steps = self.order[self.intervals.weights[self.order] > 0]
        return steps[np.diff(self.middles[steps], append=np.inf) > self.slack]

    @property
    def repeats(self) -> Ints:
        """The steps that a later one repeats."""
        return np.setdiff1d(np.flatnonzero(self.intervals.weights > 0), self.distinct)

    def _breaks(self, sign: int) -> Floats:
        starts, ends = self.intervals.starts[self.distinct], self.intervals.ends[self.distinct]
        least = _LEAST_GAP * (ends - starts).min()
        found = (sign * (starts[1:] - ends[:-1]) > least) & (least > 0)
        return np.column_stack([ends[:-1], starts[1:]])[found][:, ::sign]

    @cached_property
    def gaps(self) -> Floats:
        """The start and end of each stretch that no step covers."""
        return self._breaks(1)

    @property
    def overlaps(self) -> Floats:
        """The start and end of each stretch that two different steps cover."""
        return self._breaks(-1)

    @cached_property
    def off_season(self) -> float:
        """The length of a gap that recurs at least yearly, as in a series of summers; else 0."""
        if len(self.gaps) < 2 or self.calendar is None:
            return 0
        lengths, cycles = np.diff(self.gaps).ravel(), np.diff(self.gaps[:, 0])
        first, last = self.span
        ends = max(self.gaps[0, 0] - first, last - self.gaps[-1, 1])
        alike = all(np.ptp(values) <= _ALIKE * values.min() for values in (lengths, cycles))
        recurs = alike and ends < cycles.max() <= 367
        is_long = lengths.min() > _LEAST_OFF_SEASON * cycles.min()
        return float(lengths.max()) if recurs and is_long else 0

    @property
    def span(self) -> tuple[float, float]:
        counted = self.distinct
        return self.intervals.starts[counted].min(), self.intervals.ends[counted].max()

    def text(self, point: float) -> str:
        return f"{point:g}" if self.calendar is None else calendars.date_text(point, self.calendar)

    def period_text(self) -> str:
        first, last = self.span
        return f"{self.text(first)} to {self.text(last)}"

    def __str__(self) -> str:
        ends = self.stamps.values.ravel()[self.order[[0, -1]]]
        if self.units == "years" and self.calendar:
            return f"the years {ends[0]:g} to {ends[1]:g}, in {len(self)} steps"
        if ends.dtype.kind in "SU":
            first, last = ends.astype(str)
        else:
            first, last = (self.text(point) for point in self.points[self.order[[0, -1]]])
        steps = "1 step" if len(self) == 1 else f"{len(self)} steps"
        text = f"{steps} from {first} to {last}"
        if self.calendar is None:
            return f"{text} {self.units}".strip()
        calendar = f"calendar {self.calendar}" if self.declares_calendar else "no calendar declared"
        return f"{text} ({self.units or 'dates'}, {calendar})"

    def take(self, steps: Ints) -> Timeline:
        """These steps, with the intervals that they have among all."""
        if self.dim is None:
            return self
        leads = None if self.leads is None else self.leads[steps]
        changes: dict[str, Any] = {"points": self.points[steps], "leads": leads}
        return replace(
            self, stamps=self.stamps[steps], bounds=self.intervals.take(steps), **changes
        )

    def counts_like(self, other: Timeline) -> bool:
        """Whether the points of the two can be compared."""
        if self.calendar is None or other.calendar is None:
            return (self.calendar, self.units) == (other.calendar, other.units)
        # These two name days differently before 1582, but number them alike.
        gregorian = {self.calendar, other.calendar} == {"standard", "proleptic_gregorian"}
        return self.calendar == other.calendar or gregorian


def _joined_bounds(parts: Sequence[Timeline], points: Floats) -> Intervals | None:
    given = [part.bounds for part in parts if part.bounds and part.bounds.are_given]
    if len(given) == len(parts):
        return Intervals.joined(given)
    if not given:
        return None
    guessed = inferred(points, parts[0].calendar)
    steps = np.split(np.arange(len(points)), np.cumsum([len(part) for part in parts])[:-1])
    pieces = []
    for part, own in zip(parts, steps, strict=True):
        if part.is_instant:
            pieces.append(Intervals.between(np.column_stack([part.points] * 2), guessed.source))
        elif part.bounds and part.bounds.are_given:
            pieces.append(part.bounds)
        else:
            pieces.append(guessed.take(own))
    return Intervals.joined(pieces)


def joined(parts: Sequence[Timeline], dim: Hashable) -> Timeline:
    """Timelines that count alike, end to end. Intervals that no file gives are inferred anew."""
    points = np.concatenate([part.points for part in parts])
    leads = [part.leads for part in parts if part.leads is not None]
    stamps = np.concatenate([part.stamps.values.ravel().astype(object) for part in parts])
    if parts[0].stamps.dtype.kind in "SU":
        stamps = np.array(stamps.tolist())
    return replace(
        parts[0],
        dim=dim,
        stamps=xr.Variable([dim], stamps, parts[0].stamps.attrs, fastpath=True),
        points=points,
        bounds=_joined_bounds(parts, points),
        is_instant=False,
        leads=np.concatenate(leads) if len(leads) == len(parts) else None,
    )
