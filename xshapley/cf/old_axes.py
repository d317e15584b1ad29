"""Find latitude, longitude, time and height by their meaning, with cf-xarray's criteria."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

# For files with no CF attributes. cf-xarray's own guesses by name would take `latent` for latitude.
_NAMES = {
    "latitude": {"lat", "lats", "latitude", "nav_lat", "tlat", "ulat", "xlat", "lat2d", "geolat"},
    "longitude": {"lon", "lons", "longitude", "nav_lon", "tlong", "ulong", "xlong", "lon2d"}
    | {"geolon", "long"},
    "time": {"time", "time_counter", "valid_time", "year"},
    "vertical": {"lev", "level", "plev", "depth", "height", "altitude", "pressure", "sigma", "z"},
}
_PARTNER = {"latitude": "longitude", "longitude": "latitude"}
_ALSO = {"time": "T", "vertical": "Z"}


def attribute_of(variable: xr.Variable, key: str) -> Any:
    """A CF attribute, wherever xarray's decoding has put it."""
    return variable.attrs.get(key, variable.encoding.get(key))


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "M" or " since " in str(attribute_of(variable, "units")):
        return True
    if variable.dtype.kind != "O" or variable.chunks or not variable.size:
        return False
    return hasattr(variable.values.flat[0], "calendar")


def is_axis(name: Hashable, variable: xr.Variable, axis: str) -> bool:
    """Whether the variable is a `latitude`, `longitude`, `time`, `vertical`, `X` or `Y`."""
    from cf_xarray.criteria import coordinate_criteria

    for key in {axis, _ALSO.get(axis, axis)}:
        for attribute, values in coordinate_criteria[key].items():
            value = variable.attrs.get(attribute)
            if isinstance(value, str) and value in values:
                return True
    if variable.attrs.get("standard_name") in ("grid_latitude", "grid_longitude"):
        return False
    return str(name).lower() in _NAMES.get(axis, ()) or (axis == "time" and holds_dates(variable))


def bounds_names(ds: xr.Dataset) -> set[Hashable]:
    """The variables that hold the bounds of others, by attribute or by the customary names."""
    named = {
        attribute_of(variable, key)
        for variable in ds.variables.values()
        for key in ("bounds", "climatology")
    }
    endings = ("_bnds", "_bounds", "_bound", "_vertices")
    return {
        name
        for name in ds.variables
        if name in named or str(name).endswith(endings) or str(name).startswith("vertices_")
    }


def places_cells(name: Hashable, ds: xr.Dataset, apart: Iterable[Hashable] = ()) -> bool:
    """Whether it is a latitude or longitude of the grid, unlike that of an ice edge or a storm.

    `apart` are dimensions that are not the grid's.
    """
    variable = ds.variables[name]
    axis = next((axis for axis in _PARTNER if is_axis(name, variable, axis)), None)
    if axis is None or {"factors", "coalition"} & set(variable.dims) - set(apart):
        return False
    if name in ds.coords or str(name).lower() in _NAMES[axis]:
        return True
    return bool({*variable.dims} - {*apart, time_dimension(ds)}) and (
        variable.attrs.get("standard_name") == axis
        or any(
            key not in ds.dims
            and other.dims == variable.dims
            and is_axis(key, other, _PARTNER[axis])
            for key, other in ds.variables.items()
        )
    )


def find(ds: xr.Dataset, axis: str, on: Hashable | None = None) -> Hashable | None:
    """The name of the axis's variable; with `on`, the one that places that variable's cells."""
    dims = set(ds.dims if on is None else ds.variables[on].dims)
    listed = "" if on is None else attribute_of(ds.variables[on], "coordinates") or ""
    bounds = bounds_names(ds)
    found = [
        name
        for name, variable in ds.variables.items()
        if name != on
        and name not in bounds
        and variable.ndim
        and dims.issuperset(variable.dims)
        and is_axis(name, variable, axis)
        and (places_cells(name, ds) if axis in _PARTNER else name in ds.coords)
    ]
    return min(
        found, key=lambda name: (name not in listed.split(), name not in ds.dims), default=None
    )


def time_dimension(ds: xr.Dataset) -> Hashable | None:
    """The dimension along which time runs, even one with no coordinate, as in WRF."""
    dated = [
        dim for dim in ds.dims if dim in ds.variables and is_axis(dim, ds.variables[dim], "time")
    ]
    return next(iter(dated or [d for d in ds.dims if str(d).lower() in _NAMES["time"]]), None)
