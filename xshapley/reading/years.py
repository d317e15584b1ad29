"""The time axis of yearly means."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xshapley.cf import calendars
from xshapley.cf.description import Description, describe
from xshapley.cf.timeline import Timeline
from xshapley.experiment.layout import free_name
from xshapley.games.coalitions import Ints
from xshapley.games.errors import MismatchError
from xshapley.reading.pieces import decoded
from xshapley.reading.seasons import Season


def with_years(
    run: Description, means: xr.Dataset, time: Timeline, years: Ints, season: Season
) -> Description:
    """The run's `means`, dated in the year that each counts with, and bounded by its season."""
    if time.is_climatology:
        raise MismatchError('it is a climatology, which has no years. Pass time="mean"')
    dim, calendar = time.dim, str(time.calendar)
    if time.units == "years":
        axis = xr.Dataset(coords={dim: ([dim], years, {"units": "year"})})
    else:
        edges = season.edges(years, calendar)
        new_year = calendars.month_starts(12 * years, calendar)
        stamps = (np.maximum(edges[:, 0], new_year) + edges[:, 1]) / 2
        bounds = free_name(f"{dim}_bnds", means.variables)
        pair = "bnds" if means.sizes.get("bnds", 2) == 2 else free_name("bnds", means.dims)
        attrs = {"standard_name": "time", "axis": "T", "bounds": bounds, "calendar": calendar}
        attrs["units"] = f"days since {calendars.date_text(new_year[0], calendar)}"
        axis = xr.Dataset(
            {bounds: ([dim, pair], edges - new_year[0])},
            {dim: ([dim], stamps - new_year[0], attrs)},
        )
    dated = decoded(describe(axis))
    ds = means.assign_coords(dated.ds.coords).assign(dated.ds.data_vars)
    return run.of(means, None).beside(dated, ds)
