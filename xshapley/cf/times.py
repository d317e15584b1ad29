"""Time axes: decoding them, comparing them, and the ways to do without comparing them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.cf import axes
from xshapley.cf.decoding import float_type
from xshapley.games.coalitions import Floats

WAYS_OUT = (
    'Pass time="mean" to average each run, time="position" to pair the steps in order, calendar= '
    "for runs that declare none, or preprocess= for anything else"
)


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


def decoded(ds: xr.Dataset, calendar: str | None) -> xr.Dataset:
    """With dates for times wherever that is possible, and the file's numbers elsewhere."""
    changed = {}
    for name, variable in ds.variables.items():
        units = variable.attrs.get("units")
        is_time = name in ds.coords or variable.ndim <= 1
        if not (is_time and isinstance(units, str) and " since " in units):
            continue
        coding = {"units": units, "calendar": variable.attrs.get("calendar", calendar)}
        bounds = [variable.attrs.get(key) for key in ("bounds", "climatology")] + [f"{name}_bnds"]
        raw = {k: ds.variables[k] for k in (name, *bounds) if k in ds.variables}
        dates = {
            k: _dates(v.values.tobytes(), v.dtype.str, *coding.values()) for k, v in raw.items()
        }
        if any(values is None for values in dates.values()):
            if calendar:
                changed[name] = variable.copy(deep=False)
                changed[name].attrs["calendar"] = coding["calendar"]
            continue
        # xarray reads months of a 360-day year, but cannot write them.
        coding["units"] = re.sub(r"^\s*(months?|common_years?)", "days", units)
        for key, part in raw.items():
            attrs = {k: v for k, v in part.attrs.items() if k not in coding}
            encoding = {k: v for k, v in coding.items() if v} | {"dtype": np.dtype(float)}
            changed[key] = xr.Variable(part.dims, dates[key].reshape(part.shape), attrs, encoding)
    if not changed:
        return ds
    coords = {name: changed.pop(name) for name in list(changed) if name in ds.coords}
    return ds.assign_coords(coords).assign(changed) if changed else ds.assign_coords(coords)


def stamps(ds: xr.Dataset) -> xr.Variable | None:
    """What says when each step is: the coordinate, or WRF's strings, or one date for the file."""
    dim = axes.time_dimension(ds)
    if dim in ds.variables:
        return ds.variables[dim]
    along = () if dim is None else (dim,)
    for name, variable in ds.variables.items():
        dated = name == "Times" or (name in ds.coords and axes.is_axis(name, variable, "time"))
        if variable.dims == along and dated:
            return variable
    return None if dim is None else xr.Variable([dim], np.arange(ds.sizes[dim]))


def numbers(values: Any, origin: Any) -> Floats:
    """Times since `origin`: in days if they are dates."""
    if values.dtype.kind in "iuf":
        return np.asarray(values - origin, float)
    elapsed = np.asarray(values - origin)
    if elapsed.dtype.kind == "O":  # spans of millennia overflow nanoseconds
        return np.vectorize(lambda span: span.total_seconds() / 86400, otypes=[float])(elapsed)
    return np.asarray(elapsed / np.timedelta64(1, "D"))


def kind(time: xr.Variable) -> tuple[str, str, object]:
    """What two time axes must share before their values can be compared."""
    dtype = "f" if time.dtype.kind in "iuf" else time.dtype.kind
    first = time.values.flat[0]
    name = str(getattr(first, "calendar", None) or axes.attribute_of(time, "calendar")).lower()
    same = {"none": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
    return dtype, "standard" if dtype == "M" else same.get(name, name), time.attrs.get("units")


def describe(time: xr.Variable | None) -> str:
    if time is None:
        return "no time"
    first, last = (
        str(
            pd.Timestamp(v) if time.dtype.kind == "M" else v.decode() if isinstance(v, bytes) else v
        )
        for v in time.values.ravel()[[0, -1]]
    )
    text = f"{time.size} step{'s' * (time.size > 1)} from {first} to {last}"
    if not axes.holds_dates(time):
        return f"{text} {time.attrs.get('units', '')}".strip()
    declared = axes.attribute_of(time, "calendar") or getattr(time.values.flat[0], "calendar", None)
    units = axes.attribute_of(time, "units") or "dates"
    return f"{text} ({units}, {f'calendar {declared}' if declared else 'no calendar declared'})"


def same(first: xr.Variable | None, second: xr.Variable | None) -> bool:
    if first is None or second is None or first.size != second.size:
        return first is second
    a, b = first.values.ravel(), second.values.ravel()
    if kind(first) != kind(second):
        return False
    if (a == b).all():
        return True
    if a.dtype.kind in "SUO" and not axes.holds_dates(first):
        return False
    # Times kept in float32 are off by a little.
    ours, theirs = numbers(a, a[0]), numbers(b, a[0])
    slack = 1e-3 * np.abs(np.diff(ours)).min() if len(a) > 1 else 0
    return bool(np.abs(ours - theirs).max() <= slack)


def step_days(time: xr.Variable | None) -> float | None:
    """The usual length of a step, if the times are dates."""
    if time is None or time.size < 2 or time.dtype.kind not in "MO" or not axes.holds_dates(time):
        return None
    return float(np.median(np.diff(numbers(time.values, time.values[0]))))


def on_one_calendar(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """NumPy's dates end in 2262. If some parts of a run lie past that, all get cftime's."""
    found = (stamps(part) for part in parts)
    calendars = {kind(time)[1] for time in found if time is not None and time.dtype.kind == "O"}
    if len(calendars) != 1 or calendars - {"standard", "proleptic_gregorian"}:
        return parts
    import cftime

    (calendar,) = calendars

    def convert(date: Any) -> Any:
        return cftime.num2date(int(date), "microseconds since 1970-01-01", calendar)

    converted = []
    for part in parts:
        for name, variable in part.variables.items():
            if variable.dtype.kind == "M":
                dates = np.vectorize(convert)(variable.values.astype("M8[us]").astype("int64"))
                part = part.assign(
                    {name: (variable.dims, dates, variable.attrs, variable.encoding)}
                )
        converted.append(part)
    return converted


def scalar_dates(ds: xr.Dataset) -> list[Hashable]:
    return [k for k, v in ds.coords.items() if not v.ndim and axes.is_axis(k, v.variable, "time")]


def undated(ds: xr.Dataset) -> xr.Dataset:
    """Without the single date, and its bounds, that an average over time may have left."""
    dates = scalar_dates(ds)
    bounds = [axes.attribute_of(ds.variables[name], "bounds") for name in dates]
    return ds.drop_vars([*dates, *bounds], errors="ignore")


def _durations(ds: xr.Dataset, dim: Hashable) -> Floats:
    time = ds.variables.get(dim, xr.Variable((), 0))
    for key in (axes.attribute_of(time, "bounds"), f"{dim}_bnds", f"{dim}_bounds"):
        if key in ds.variables:
            bounds = ds.variables[key].transpose(dim, ...).values
            spans = np.abs(numbers(bounds[:, 1], bounds[:, 0]))
            if np.isfinite(spans).all() and spans.any():
                return spans
    return np.ones(ds.sizes[dim])


def mean(ds: xr.Dataset, fields: list[Hashable]) -> xr.Dataset:
    """Each field's mean over time, weighted by the bounds; missing if any step is."""
    dim = axes.time_dimension(ds)
    if dim is None:
        return undated(ds)
    spans = _durations(ds, dim)
    shares = xr.Variable([dim], spans / spans.sum())
    out = ds.drop_dims([dim])
    dated = axes.bounds_names(ds) | {k for k, v in ds.variables.items() if axes.holds_dates(v)}
    for name, variable in ds.variables.items():
        if dim in variable.dims and name in fields:
            average = (
                (variable * shares).sum([dim], skipna=False).astype(float_type(variable.dtype))
            )
            average.attrs, average.encoding = dict(variable.attrs), dict(variable.encoding)
            methods = str(average.attrs.get("cell_methods", ""))
            if f"{dim}: mean" not in methods:
                average.attrs["cell_methods"] = f"{methods} {dim}: mean".strip()
            out[name] = average
        elif dim in variable.dims and variable.ndim > 1 and name not in dated:
            # WRF repeats its grid at every step.
            (out.coords if name in ds.coords else out)[name] = variable.isel({dim: 0})
    return out
