"""Stored numbers as floating-point values, with NaN where the netCDF library has them missing."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.missing import (
    INTEGER_FILLS,
    PACKING,
    RANGE,
    ValidRange,
    markers_of,
    numbers_in,
    unpacked_fill,
)
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.contraction import mask_fill

# The attributes that decoding uses up. `dtype` is xarray's mark on a span of time.
ENCODING = ("_FillValue", "missing_value", *PACKING, "_Unsigned", *RANGE, "dtype")
# In a variable's encoding: the (scale, offset) that take its values to the units that it names.
CONVERSION = "shapley_conversion"


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 for float32 and less, and float64 for all else."""
    return np.dtype("float32" if dtype.kind == "f" and dtype.itemsize <= 4 else "float64")


def as_floats(values: Floats) -> Floats:
    floats = values.astype(float_type(values.dtype), copy=False)
    if values.dtype.name in INTEGER_FILLS:
        return np.where(values == INTEGER_FILLS[values.dtype.name], np.nan, floats)
    return floats


@dataclass(frozen=True)
class Packing:
    """Turns a block of one variable's stored numbers into floats of `dtype`."""

    dtype: np.dtype[Any]
    stored: np.dtype[Any]
    markers: tuple[Any, ...] = ()
    scale: float = 1
    offset: float = 0
    valid: ValidRange | None = None
    unwritten: tuple[float, float] | None = None  # where xarray has unpacked a default fill
    conversion: tuple[float, float] = (1, 0)

    @classmethod
    def of(cls, variable: xr.Variable) -> Packing:
        attrs, stored = variable.attrs, variable.dtype.newbyteorder("=")
        if stored.kind == "c":
            raise ValueError("a field is complex. Attribute its real and imaginary parts instead.")
        if stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            stored = np.dtype(f"u{stored.itemsize}")
        packing = [numbers_in(attrs[key]) for key in PACKING if key in attrs]
        # As in CF 8.1: shorts that are packed by float32 attributes unpack to float32.
        small = stored.itemsize <= 2 and packing and all(p.dtype == "float32" for p in packing)
        return cls(
            dtype=np.dtype("float32") if small else float_type(stored),
            stored=stored,
            markers=markers_of(variable, stored, bool(packing)),
            scale=float(next(iter(numbers_in(attrs.get("scale_factor"))), 1)),
            offset=float(next(iter(numbers_in(attrs.get("add_offset"))), 0)),
            valid=ValidRange.of(variable, stored),
            unwritten=unpacked_fill(variable),
            conversion=variable.encoding.get(CONVERSION, (1, 0)),
        )

    def _missing(self, block: Floats) -> Bools | None:
        missing = None
        for marker in self.markers:
            found = block == marker
            if found.any():
                missing = found if missing is None else missing | found
        if self.unwritten:
            missing = _either(missing, (self.unwritten[0] < block) & (block < self.unwritten[1]))
        if self.valid and self.valid.is_packed:
            missing = _either(missing, self.valid.excludes(block, missing))
        return missing

    def __call__(self, block: Floats) -> Floats:
        block = np.asarray(block)
        if block.dtype.kind == "m":
            block = np.asarray(block / np.timedelta64(1, "D"))
        elif self.stored.kind == "u":
            block = block.astype(self.stored, copy=False)
        elif block.dtype.kind == "f":
            block = mask_fill(block.astype(float_type(block.dtype), copy=False))
        missing = self._missing(block)
        values = _linear(block.astype(self.dtype, copy=False), self.scale, self.offset)
        if self.valid and not self.valid.is_packed:
            missing = _either(missing, self.valid.excludes(values, missing))
        if missing is not None:
            values = np.where(missing, self.dtype.type(np.nan), values)
        return _linear(values, *self.conversion)

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are the values already, netCDF's default fill apart."""
        return self == Packing(self.dtype, self.dtype)


def _either(first: Bools | None, second: Bools | None) -> Bools | None:
    if first is None or second is None:
        return second if first is None else first
    return first | second


def _linear(values: Floats, scale: float, offset: float) -> Floats:
    if (scale, offset) == (1, 0):
        return values
    with np.errstate(over="ignore"):
        values = np.asarray(values * scale)
    values += offset
    return values


def is_encoded(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "cm" or any(key in variable.attrs for key in ENCODING)


def unpacked(variable: xr.Variable) -> Floats:
    """The values of a part of the grid. Its valid range is passed over: longitudes' often lie."""
    return replace(Packing.of(variable), valid=None)(variable.values)


def decoded_attrs(variable: xr.Variable) -> dict[Any, Any]:
    """The attributes that still hold once the values are decoded."""
    attrs = {key: value for key, value in variable.attrs.items() if key not in ENCODING}
    if variable.dtype.kind == "m" and CONVERSION not in variable.encoding:
        attrs["units"] = "days"
    return attrs


def decode(variable: xr.Variable, name: Hashable | None = None) -> xr.Variable:
    """The field unpacked and as floats, lazily. The contraction deals with floats' default fill."""
    packing = Packing.of(variable)
    if packing.is_plain and not variable.attrs.keys() & ENCODING:
        return variable
    if packing.valid and name is not None:
        packing = replace(packing, valid=replace(packing.valid, where=repr(name)))
    data = variable.data
    if variable.chunks is not None:
        data = data.map_blocks(packing, meta=np.empty((0,) * variable.ndim, packing.dtype))
    elif not packing.is_plain:
        data = packing(data)
    used = (*ENCODING, CONVERSION)
    encoding = {key: value for key, value in variable.encoding.items() if key not in used}
    return xr.Variable(variable.dims, data, decoded_attrs(variable), encoding)
