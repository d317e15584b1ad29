"""Tell fields, which are attributed, from passengers, which describe the grid and ride along."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator

import xarray as xr

from xshapley.cf import old_axes as axes
from xshapley.games.errors import warn

# Descriptions of the grid that CAM, POP, WRF, ECHAM and CMOR write without linking them by CF.
_GRID_NAMES = re.compile(
    r"gw|gwt|w_stag|hy[ab][mi]|P0|area|cell_area|areacell[aor]|volcello|[TU]AREA|ANGLET?|dzw?"
    r"|D[XY][TU]|MAPFAC_\w+|(SIN|COS)ALPHA|ZN[UW]|D?ZS|P_TOP|XTIME"
    r"|date|datesec|nsteph|n[ds](base|cur)|nb(date|sec)|mdt|ntr[mnk]|average_(T1|T2|DT)"
)
# On a variable that the user asked for, though it looks like part of the grid.
_ASKED_FOR = "shapley_field"
_TRAVEL = ("grid_mapping", "cell_measures")


def linked(variable: xr.Variable, key: str) -> list[str]:
    """The names in an attribute such as `cell_measures = "area: areacella"`."""
    words = str(axes.attribute_of(variable, key) or "").split()
    if key == "grid_mapping":
        return [word.rstrip(":") for word in words]
    return [word for word in words if not word.endswith(":")]


def is_gaussian_weights(name: Hashable, variable: xr.Variable) -> bool:
    described = str(variable.attrs.get("long_name", "")).lower()
    return name in ("gw", "gwt") or ("gauss" in described and "weight" in described)


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    return any(axes.is_axis(name, variable, axis) for axis in ("latitude", "longitude"))


def _coefficients(ds: xr.Dataset, apart: set[Hashable]) -> Iterator[Hashable]:
    """Formula terms that vary with height alone. Others, such as surface pressure, are fields."""
    time = axes.time_dimension(ds)
    for variable in ds.variables.values():
        for name in linked(variable, "formula_terms"):
            if name in ds.variables and {*ds.variables[name].dims} <= {
                *variable.dims,
                *apart,
                time,
            }:
                yield name


def is_coefficient(name: Hashable, ds: xr.Dataset) -> bool:
    """Whether the variable helps to define the model's levels."""
    return bool(re.fullmatch(r"hy[ab][mi]|P0|ZN[UW]|P_TOP", str(name))) or name in _coefficients(
        ds, set()
    )


def may_differ(name: Hashable, ds: xr.Dataset) -> bool:
    """Whether this passenger is a number, such as a cell's area, that a factor might change."""
    variable = ds.variables[name]
    timed = axes.time_dimension(ds) in variable.dims or axes.holds_dates(variable)
    described = "grid_mapping_name" in variable.attrs or is_position(name, variable)
    return variable.dtype.kind == "f" and not (timed or described or name in axes.bounds_names(ds))


def warn_of_passenger(name: Hashable) -> None:
    warn(
        f"{name!r} differs between the runs, but is taken for part of the grid, so one run's is "
        "kept. To attribute it, rename it, or name it in open_runs(variables=)."
    )


def as_field(name: Hashable, ds: xr.Dataset) -> dict[str, int]:
    """The attributes, if any, that it takes for this variable to be attributed."""
    return {} if name in field_names(ds) else {_ASKED_FOR: 1}


def _describes_grid(name: Hashable, ds: xr.Dataset, apart: set[Hashable]) -> bool:
    variable = ds.variables[name]
    if name == "area" and variable.attrs.get("standard_name", "cell_area") != "cell_area":
        return False
    # A number or a series, such as the total `area` of sea ice, describes no grid.
    if name in ("area", "gw", "dz") and {*variable.dims} <= {*apart, axes.time_dimension(ds)}:
        return False
    return bool(
        _GRID_NAMES.fullmatch(str(name))
        or "grid_mapping_name" in variable.attrs
        or variable.attrs.get("standard_name") == "cell_area"
        or is_gaussian_weights(name, variable)
        or axes.places_cells(name, ds, apart)
        or axes.holds_dates(variable)
    )


def field_names(ds: xr.Dataset, apart: tuple[Hashable, ...] = ()) -> list[Hashable]:
    """The data variables that a model computed. `apart` are dimensions that are not the grid's."""
    passengers = axes.bounds_names(ds) | set(_coefficients(ds, set(apart)))
    for variable in ds.variables.values():
        passengers.update(name for key in _TRAVEL for name in linked(variable, key))
    return [
        name
        for name in ds.data_vars
        if (variable := ds.variables[name]).dtype.kind in "biufcm"
        and (
            _ASKED_FOR in variable.attrs
            or not (name in passengers or _describes_grid(name, ds, set(apart)))
        )
    ]
