"""Dates as xarray has them, for the time axes that users see."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.description import Description


@lru_cache(maxsize=32)
def _dates(raw: bytes, dtype: str, units: str, calendar: str | None) -> Any:
    """Most runs share a time axis, and decoding it is a large part of opening a small file."""
    attrs = {"units": units} | ({"calendar": calendar} if calendar else {})
    numbers = np.frombuffer(raw, dtype)
    if not (np.abs(numbers) < 1e30).all():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return xr.decode_cf(xr.Dataset({"t": ("step", numbers, attrs)}))["t"].values
        except (ValueError, OverflowError):
            return None  # months of unequal length, or a year 0 that the calendar lacks


def _decoded(variable: xr.Variable, units: str, calendar: str | None) -> xr.Variable | None:
    dates = _dates(variable.values.tobytes(), variable.dtype.str, units, calendar)
    if dates is None:
        return None
    used = ("units", "calendar", "_FillValue", "missing_value")
    attrs = {key: value for key, value in variable.attrs.items() if key not in used}
    # xarray reads months of a 360-day year, but cannot write them.
    encoding = {"units": re.sub(r"^\s*(months?|common_years?)", "days", units), "dtype": float}
    encoding |= {"calendar": calendar} if calendar else {}
    return xr.Variable(variable.dims, dates.reshape(variable.shape), attrs, encoding)


def _own_units(variable: xr.Variable) -> str | None:
    units = variable.attrs.get("units")
    is_number = variable.dtype.kind in "iuf"
    return units if is_number and isinstance(units, str) and " since " in units else None


def as_dates(run: Description) -> dict[Any, xr.Variable]:
    """The variables that change: dates where xarray can hold them, the file's numbers elsewhere."""
    variables = run.ds.variables
    changed: dict[Any, xr.Variable] = {}
    for name, variable in variables.items():
        units = _own_units(variable)
        if not units or name in run.bounds or (variable.ndim > 1 and name not in run.ds.coords):
            continue
        calendar = variable.attrs.get("calendar", variable.attrs.get("calendar_type", run.calendar))
        family = [name, *(key for key, owner in run.bounds.items() if owner == name)]
        dates = {
            key: _decoded(variables[key], _own_units(variables[key]) or units, calendar)
            for key in family
            if variables[key].dtype.kind in "iuf"
        }
        decoded = {key: values for key, values in dates.items() if values is not None}
        if len(decoded) == len(dates):
            changed |= decoded
        elif calendar:
            changed[name] = variable.copy(deep=False)
            changed[name].attrs["calendar"] = calendar
    return changed


def of_one_kind(parts: Sequence[xr.Variable]) -> Sequence[xr.Variable]:
    """NumPy's dates end in 2262. If some parts of a run lie past that, all get cftime's."""
    if {part.dtype.kind for part in parts} != {"M", "O"}:
        return parts
    import cftime

    calendar = next(part.values.flat[0].calendar for part in parts if part.dtype.kind == "O")

    def converted(part: xr.Variable) -> xr.Variable:
        microseconds = part.values.astype("M8[us]").astype("int64")
        dates = cftime.num2date(microseconds, "microseconds since 1970-01-01", calendar)
        return xr.Variable(part.dims, dates, part.attrs, part.encoding)

    return [converted(part) if part.dtype.kind == "M" else part for part in parts]
