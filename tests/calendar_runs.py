"""Runs with real time axes, dated by cftime alone, for tests of what happens in time."""

import cftime
import numpy as np
import xarray as xr

import xshapley

ORIGIN = "days since 2000-01-01"


def month_edges(first, count, calendar="noleap"):
    """The days on which `count` + 1 months begin, the first being (year, month)."""
    months = 12 * first[0] + first[1] - 1 + np.arange(count + 1)
    dates = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months]
    return cftime.date2num(dates, ORIGIN, calendar).astype(float)


def stepped(values, edges, calendar="noleap", stamp=0.5, bounds=True):
    """`tas` on two latitudes, between `edges`; stamped at that fraction of each interval."""
    starts, ends = np.asarray(edges[:-1], float), np.asarray(edges[1:], float)
    tas = np.outer(np.broadcast_to(values, len(starts)), [1.0, 1.0])
    attrs = {"units": ORIGIN, "calendar": calendar}
    run = xr.Dataset(
        {"tas": (("time", "lat"), tas, {"units": "K"})},
        {
            "time": ("time", starts + stamp * (ends - starts), attrs),
            "lat": ("lat", [-30.0, 30.0], {"units": "degrees_north"}),
        },
    )
    if bounds:
        run["time_bnds"] = ("time", "bnds"), np.column_stack([starts, ends])
        run["time"].attrs["bounds"] = "time_bnds"
    return run


def monthly(values, first=(2001, 1), count=12, calendar="noleap", **options):
    return stepped(values, month_edges(first, count, calendar), calendar, **options)


def opened(control, forced, /, **options):
    return xshapley.open_runs({(): control, "co2": forced}, **options)


def effect(control, forced, /, **options):
    """What CO2 does to `tas`, at the first latitude."""
    total = opened(control, forced, **options).shapley.total()["tas"]
    return total.isel(lat=0, missing_dims="ignore").values
