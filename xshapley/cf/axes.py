"""Find latitude, longitude, time and height by their meaning, with cf-xarray's criteria."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from functools import cache

import numpy as np
import xarray as xr

from xshapley.cf.attributes import attribute_of, holds_dates
from xshapley.cf.calendars import MONTHS
from xshapley.cf.conventions import ABSOLUTE_TIME, is_named
from xshapley.games.coalitions import Ints

LATITUDES = ("latitude", "grid_latitude")
LONGITUDES = ("longitude", "grid_longitude")
POSITIONS: tuple[str | None, ...] = (*LATITUDES, *LONGITUDES)
# Ours for each of cf-xarray's axes. The first that fits is taken.
_AXES = {
    "latitude": "latitude",
    "longitude": "longitude",
    "time": "time",
    "T": "time",
    "vertical": "vertical",
    "Z": "vertical",
}
_BOUNDS_ENDINGS = ("_bnds", "_bounds", "_bound", "_vertices")
_MOST_CORNERS = 6  # of a hexagon


@cache
def _criteria() -> list[tuple[str, str, tuple[str, ...]]]:
    """(axis, attribute, the values that mark it)."""
    from cf_xarray.criteria import coordinate_criteria

    return [
        (ours, attribute, values)
        for theirs, ours in _AXES.items()
        for attribute, values in coordinate_criteria[theirs].items()
    ]


def _degrees_as_in_cf(units: str) -> str:
    """As `degrees_north` for `Degrees North`. CF's own `degrees_N` stays."""
    spelled = units.lower().replace(" ", "_")
    return spelled if spelled.endswith(("north", "east")) else units


def axis_of(name: Hashable, variable: xr.Variable) -> str | None:
    """One of `POSITIONS`, "time" or "vertical", if the variable measures along that."""
    attrs = {key: value for key, value in variable.attrs.items() if isinstance(value, str)}
    if attrs.get("units", "").lower().startswith("degree"):
        attrs["units"] = _degrees_as_in_cf(attrs["units"])
    # ICON's grid files call true positions in radians `grid_latitude` and `grid_longitude`.
    if attrs.get("units", "").startswith("rad") and "standard_name" in attrs:
        attrs["standard_name"] = attrs["standard_name"].removeprefix("grid_")
    # A rotated axis may well have the units and the long name of a true one.
    for axis in ("grid_latitude", "grid_longitude"):
        if attrs.get("standard_name") == axis or is_named(name, axis):
            return axis
    for axis, attribute, values in _criteria():
        if attribute in attrs and attrs[attribute] in values:
            return axis
    # cf-xarray's own guesses by name would take `latent` for latitude.
    for axis in ("latitude", "longitude", "time", "vertical"):
        if is_named(name, axis):
            return axis
    if is_named(name, "levels"):
        return "vertical"
    if holds_dates(variable) or attrs.get("units") in ABSOLUTE_TIME:
        return "time"
    return None


def bounds_of(ds: xr.Dataset) -> dict[Hashable, Hashable | None]:
    """Each variable that holds bounds, with the variable that they are the bounds of, if known."""
    owners: dict[Hashable, Hashable | None] = {}
    for name in ds.variables:
        if str(name).endswith(_BOUNDS_ENDINGS):
            stem = str(name).rpartition("_")[0]
        elif str(name).startswith(("vertices_", "bounds_")):
            stem = str(name).partition("_")[2]
        else:
            continue
        shape = ds.variables[name].shape
        if stem in ds.variables:
            owners[name] = stem
        elif shape == (2,) or (len(shape) > 1 and min(shape[0], shape[-1]) <= _MOST_CORNERS):
            owners[name] = None
    for name, variable in ds.variables.items():
        for key in ("bounds", "climatology"):
            bounds = attribute_of(variable, key)
            if isinstance(bounds, str) and bounds in ds.variables:
                owners[bounds] = name
    return owners


def month_numbers(ds: xr.Dataset, dim: Hashable) -> Ints | None:
    """From 0 for January, if the dimension counts or names the months of a climatology."""
    if str(dim).lower() not in ("month", "months"):
        return None
    if dim not in ds.variables:
        return np.arange(12) if ds.sizes[dim] == 12 else None
    labels = ds.variables[dim].values
    if labels.dtype.kind not in "iuf":
        names = [label[:3].upper() for label in labels.astype(str)]
        return np.array([MONTHS.index(name) for name in names]) if {*names} <= {*MONTHS} else None
    first = 0 if np.array_equal(labels, np.arange(12)) else 1
    return labels.astype(int) - first if np.isin(labels - first, np.arange(12)).all() else None


def find_time(
    ds: xr.Dataset, axes: dict[Hashable, str | None], apart: Collection[Hashable]
) -> Hashable | None:
    """The dimension along which time runs, even one with no coordinate, as in WRF."""
    dims = [dim for dim in ds.dims if dim not in apart]
    found = [dim for dim in dims if axes.get(dim) == "time"]
    found += [dim for dim in dims if is_named(dim, "time")]
    # A forecast runs along its lead, `step`, and `valid_time` dates it.
    for name, variable in ds.variables.items():
        dates_steps = variable.attrs.get("standard_name") == "time" or is_named(name, "time")
        if dates_steps and variable.ndim == 1 and holds_dates(variable):
            found += [dim for dim in variable.dims if dim in dims]
    found += [dim for dim in dims if month_numbers(ds, dim) is not None]
    return found[0] if found else None
