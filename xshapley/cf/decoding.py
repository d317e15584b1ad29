"""Stored numbers as floating-point values, with NaN where they are missing."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Floats

ENCODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
# netCDF's default fills. Those of bytes and unsigned shorts are common as real values.
_INTEGER_FILLS = {
    "int16": -32767,
    "int32": -(2**31) + 1,
    "uint32": 2**32 - 1,
    "int64": -(2**63) + 2,
}


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 for float32 and less, and float64 for all else."""
    return np.dtype("float32" if dtype.kind == "f" and dtype.itemsize <= 4 else "float64")


def as_floats(values: Floats) -> Floats:
    floats = values.astype(float_type(values.dtype), copy=False)
    if values.dtype.name in _INTEGER_FILLS:
        return np.where(values == _INTEGER_FILLS[values.dtype.name], np.nan, floats)
    return floats


def is_encoded(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "cm" or any(key in variable.attrs for key in ENCODING)


def decode(variable: xr.Variable) -> xr.Variable:
    """The field unpacked and as floats, lazily. The contraction deals with floats' default fill."""
    if is_encoded(variable):
        raw = xr.Variable(variable.dims, variable.data, variable.attrs)
        variable = xr.decode_cf(
            xr.Dataset({"field": raw}),
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
        ).variables["field"]
    if variable.dtype.kind == "c":
        raise ValueError("a field is complex. Attribute its real and imaginary parts instead.")
    if variable.dtype.kind == "m":
        # xarray may have read a count of days as a span of time.
        days = variable.data / np.timedelta64(1, "D")
        return xr.Variable(variable.dims, days, variable.attrs | {"units": "days"})
    dtype = float_type(variable.dtype)
    if variable.dtype == dtype:
        return variable
    data = variable.data
    floats = data.map_blocks(as_floats, dtype=dtype) if variable.chunks else as_floats(data)
    return xr.Variable(variable.dims, floats, variable.attrs, variable.encoding)
