"""Reduce a series in time: to a period, to seasons, to means, less a baseline."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.description import Description
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Ints
from xshapley.games.errors import MismatchError
from xshapley.reading import lazy, periods
from xshapley.reading.averaging import averaged
from xshapley.reading.conforming import as_indexer
from xshapley.reading.findings import Findings
from xshapley.reading.options import Options, Years
from xshapley.reading.seasons import WHOLE_YEAR, steps_by_year
from xshapley.reading.series import Series, joined
from xshapley.reading.timeless import timeless_grid
from xshapley.reading.years import with_years

SEASON = "season"


@dataclass(frozen=True)
class Run:
    """A run as it will be compared. `used` are the steps of its files that went into it."""

    description: Description
    used: Timeline | None = None
    year_numbers: Ints | None = None  # of yearly means: 0 for the first year of its period


class Reduction:
    """What the options make of one series. A control `as_mean` is averaged over all its years."""

    def __init__(
        self,
        series: Series,
        options: Options,
        runs: int,
        run: str,
        findings: Findings,
        as_mean: bool = False,
    ) -> None:
        self._series, self._time = series, series.time
        self._options, self._runs, self._as_mean = options, runs, as_mean
        self._run, self._findings = run, findings
        if as_mean:
            self._options = replace(options, time="mean", period=None)
        if self._options.needs_dates and self._time.calendar is None:
            raise MismatchError(
                f"its time is {self._time}, which are no dates, so it has no years or seasons. "
                "Give the time axis units such as 'days since 1850-01-01' with preprocess="
            )

    def _years(self, period: Years | int | None, keyword: str) -> range | None:
        if period is None:
            return None
        return periods.years_of(self._time, period, self._options.seasons, keyword)

    def _by_season(self, years: range | None) -> list[dict[int, Ints]]:
        """For each season, the steps of each year."""
        whole = WHOLE_YEAR if self._options.time == "yearly" else None
        seasons = self._options.seasons or (whole,)
        if seasons == (None,) and years is None:
            return [{0: self._time.distinct}]
        return [periods.used_steps(self._time, season, years) for season in seasons]

    def _caution(self, steps: Ints, averaging: bool) -> None:
        """Of what is amiss between the first and the last of these steps."""
        middles = self._time.middles
        time = self._time
        if self._options.needs_dates:
            within = (middles >= middles[steps].min()) & (middles <= middles[steps].max())
            time = time.take(np.flatnonzero(within))
            self._findings.caution(self._run, *periods.doubts(self._time))
        cautions = []
        # Snapshots at odd ages are no fault, until they are joined or averaged.
        if averaging or time.calendar or len(self._series.pieces) > 1:
            cautions += periods.faults(time, is_one_season=bool(self._time.off_season))
        if len(time.repeats):
            counts_once = averaging or self._options.needs_dates or self._options.time
            outcome = "Only the last copy counts" if counts_once else "Drop them with preprocess="
            cautions.append(f"{periods.repeated(time)}. {outcome}")
        if time.intervals.caution and (averaging or self._options.needs_dates):
            cautions.append(time.intervals.caution)
        self._findings.caution(self._run, *cautions)

    def _means(self, name: Hashable, groups: list[Ints]) -> xr.Variable:
        """The field's mean over each group of steps, along the time dimension."""
        weights = self._time.intervals.weights
        shares = [(steps, weights[steps] / weights[steps].sum()) for steps in groups]
        stored, dim = self._series.stored(name), self._series.dim
        data = averaged(stored, dim, shares, self._options.chunks, self._runs)
        return lazy.like_field(stored[0], stored[0].dims, data)

    def _baselines(self) -> list[Ints]:
        """The steps of the baseline, for each season."""
        if self._options.baseline is None:
            return []
        years = None if self._as_mean else self._years(self._options.baseline, "baseline")
        groups = [np.concatenate(list(steps.values())) for steps in self._by_season(years)]
        self._caution(np.concatenate(groups), averaging=True)
        return groups

    def _averaged_fields(self, groups: list[list[Ints]]) -> dict[Hashable, xr.Variable]:
        """From the steps of each season and year, to fields on (season, time, ...)."""
        dim, baselines = self._series.dim, self._baselines()
        count = len(groups[0])
        fields = {}
        for name in self._series.fields:
            means = self._means(name, [steps for season in groups for steps in season] + baselines)
            seasons = []
            for number in range(len(groups)):
                years = means.isel({dim: slice(number * count, (number + 1) * count)})
                if baselines:
                    years = _less(years, means.isel({dim: len(groups) * count + number}))
                seasons.append(years if self._options.time == "yearly" else years.isel({dim: 0}))
            many = self._options.has_season_dimension
            field = xr.Variable.concat(seasons, SEASON) if many else seasons[0]
            field.attrs = _with_time_mean(means.attrs, dim)
            field.encoding = means.encoding
            fields[name] = field
        return fields

    def _averages(self, by_season: list[dict[int, Ints]], years: range | None) -> Run:
        first, options = self._series.first(), self._options
        # Every season must have every year, or a season's years could not serve as replicates.
        shared = sorted(set.intersection(*map(set, by_season)))
        if options.time == "yearly":
            groups = [[season[year] for year in shared] for season in by_season]
        else:
            groups = [[np.concatenate(list(season.values()))] for season in by_season]
        if not groups[0]:
            raise MismatchError("no year holds all the seasons whole. Ask for fewer with season=")
        steps = np.unique(np.concatenate([steps for season in groups for steps in season]))
        self._caution(steps, averaging=True)
        grid = timeless_grid(self._series, first, self._run, self._findings)
        ds = grid.assign(self._averaged_fields(groups))
        if options.has_season_dimension:
            ds = ds.assign_coords({SEASON: [season.name for season in options.seasons]})
        used = self._time.take(steps)
        if options.time == "mean":
            return Run(first.of(ds, None), used)
        start = years.start if years else min(steps_by_year(self._time, WHOLE_YEAR))
        season = options.seasons[0] if len(options.seasons) == 1 else WHOLE_YEAR
        description = with_years(first, ds, self._time, np.array(shared), season)
        return Run(description, used, np.array(shared) - start)

    def _steps(self, by_year: dict[int, Ints]) -> Run:
        run = joined(self._series, self._options, self._runs, self._run, self._findings)
        steps, dim = np.concatenate(list(by_year.values())), self._series.dim
        self._caution(steps, averaging=False)
        if not self._options.needs_dates:
            return Run(run, self._time)
        indexer = as_indexer(steps, len(self._time))
        ds = run.ds if indexer is None else run.ds.isel({dim: indexer})
        if baselines := self._baselines():
            ds = lazy.chunked(ds, self._series.fields, self._options.chunks, self._runs)
            for name in self._series.fields:
                ds[name] = _less(ds.variables[name], self._means(name, baselines).isel({dim: 0}))
        used = self._time.take(steps)
        return Run(run.of(ds, used), used)

    def run(self) -> Run:
        years = self._years(self._options.period, "period")
        by_season = self._by_season(years)
        if self._options.averages:
            return self._averages(by_season, years)
        return self._steps(by_season[0])


def _less(field: xr.Variable, baseline: xr.Variable) -> xr.Variable:
    return field.copy(deep=False, data=(field - baseline).data)


def _with_time_mean(attrs: dict[Any, Any], dim: Hashable) -> dict[Any, Any]:
    methods = str(attrs.get("cell_methods", ""))
    if f"{dim}: mean" in methods:
        return attrs
    return attrs | {"cell_methods": f"{methods} {dim}: mean".strip()}
