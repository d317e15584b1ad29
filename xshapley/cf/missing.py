"""The ways in which a file marks values as missing: markers, default fills, a valid range."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xshapley.games.coalitions import Bools, Floats
from xshapley.games.errors import warn

RANGE = ("valid_range", "valid_min", "valid_max")
PACKING = ("scale_factor", "add_offset")
# In a variable's encoding: what to call it in a warning.
NAME = "shapley_name"
# netCDF's default fills. Those of bytes and unsigned shorts are common as real counts.
INTEGER_FILLS = {
    "int16": -32767,
    "int32": -(2**31) + 1,
    "uint32": 2**32 - 1,
    "int64": -(2**63) + 2,
}
_PACKED_FILLS = INTEGER_FILLS | {"uint16": 2**16 - 1}
_NOT_A_TIME = -(2**63)
# A range is suspect if it masks most of a block; or a hundredth, with more than a marker's value.
_MOST, _SOME = 0.5, 0.01


def numbers_in(value: Any) -> np.ndarray[Any, Any]:
    """An attribute's numbers, which some writers give as text."""
    array = np.ravel([] if value is None else value)
    try:
        if array.dtype.kind in "iuf":
            return array
        # As copied from CDL, where "-9999.f" is a float.
        return np.array([re.sub(r"(?<=[\d.])f$", "", w) for w in " ".join(array).split()], float)
    except (ValueError, TypeError):
        return np.array([])


def _as_stored(numbers: np.ndarray[Any, Any], dtype: np.dtype[Any]) -> list[Any]:
    """As a variable of this type would hold them: 1e20 is another number in float32."""
    if dtype.kind == "u" and numbers.dtype.kind == "i":
        return list(numbers.astype(dtype) if numbers.itemsize <= dtype.itemsize else numbers)
    if dtype.kind != "f":
        return list(numbers)
    with np.errstate(over="ignore"):
        narrow = numbers.astype("float32").astype(dtype)
        as_typed = numbers.astype(str).astype(dtype)
        return list(np.unique([*numbers.astype(dtype), *narrow, *as_typed]))


def markers_of(variable: xr.Variable, stored: np.dtype[Any], is_packed: bool) -> tuple[Any, ...]:
    """The stored numbers that stand for a missing value."""
    if stored.kind not in "iuf":
        return ()
    markers = []
    for key in ("_FillValue", "missing_value"):
        markers += _as_stored(numbers_in(variable.attrs.get(key)), stored)
    # xarray overlooks a `missing_value` whose type is not the data's.
    overlooked = numbers_in(variable.encoding.get("missing_value"))
    if overlooked.dtype != stored and not any(key in variable.encoding for key in PACKING):
        markers += _as_stored(overlooked, stored)
    defaults = _PACKED_FILLS if is_packed else INTEGER_FILLS
    if stored.name in defaults and "_FillValue" not in variable.attrs:
        markers.append(defaults[stored.name])
    if stored == "int64":
        markers.append(_NOT_A_TIME)
    return tuple(dict.fromkeys(marker for marker in markers if not np.isnan(marker)))


def unpacked_fill(variable: xr.Variable) -> tuple[float, float] | None:
    """Between which values lies a default fill that xarray has unpacked as if it were data."""
    encoding = variable.encoding
    is_unpacked = variable.dtype.kind == "f" and any(key in encoding for key in PACKING)
    if not is_unpacked or "_FillValue" in encoding or "source" not in encoding:
        return None
    fill = _PACKED_FILLS.get(np.dtype(encoding.get("dtype", float)).name)
    if fill is None:
        return None
    ends = (fill + np.array([-0.5, 0.5])) * encoding.get("scale_factor", 1)
    low, high = np.sort(ends) + encoding.get("add_offset", 0)
    return float(low), float(high)


@dataclass(frozen=True)
class ValidRange:
    """Values outside it are missing. One that `may_be_stale` is only warned of."""

    low: float
    high: float
    is_packed: bool
    may_be_stale: bool
    where: str

    @classmethod
    def of(cls, variable: xr.Variable, stored: np.dtype[Any]) -> ValidRange | None:
        attrs, encoding = variable.attrs, variable.encoding
        low, high = numbers_in(attrs.get("valid_min")), numbers_in(attrs.get("valid_max"))
        if len(both := numbers_in(attrs.get("valid_range"))) == 2:
            low, high = both[:1], both[1:]
        if not low.size and not high.size:
            return None
        kind = np.concatenate([side for side in (low, high) if side.size]).dtype
        lowest = min(_as_stored(low, stored), default=-np.inf)
        highest = max(_as_stored(high, stored), default=np.inf)
        # A range is in packed units, but NCEP and others give an unpacked one, in floats.
        is_packed = stored.kind == "f" or kind.kind != "f"
        if any(key in encoding for key in PACKING):
            if kind == encoding.get("dtype"):
                scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
                # Half a step wider, for the rounding of xarray's own unpacking.
                ends = np.array([lowest - 0.5, highest + 0.5]) * scale + offset
                lowest, highest = np.sort(ends)
            is_packed = False
        # Arithmetic keeps attributes and drops the encoding, so the range may be of other units.
        is_raw = attrs.keys() & {"_FillValue", "missing_value", *PACKING}
        from_file = is_raw or encoding.keys() & {"dtype", "source"}
        what = encoding.get(NAME) or attrs.get("long_name", "a field")
        where = f"{what!r} in {encoding['source']}" if "source" in encoding else repr(what)
        return cls(lowest, highest, is_packed, not from_file, where)

    def excludes(self, values: Floats, missing: Bools | None) -> Bools | None:
        outside = (values < self.low) | (values > self.high)
        if missing is not None:
            outside &= ~missing
        if not outside.any():
            return None
        limits = f"its valid range, {self.low:g} to {self.high:g}"
        if self.may_be_stale:
            warn(
                f"{self.where} has values outside {limits}. They are used, since arithmetic may "
                "have left the range behind. Mask them, or drop the attribute."
            )
            return None
        share = outside.mean()
        if share > _MOST or (share > _SOME and np.ptp(values[outside]) > 0):
            warn(
                f"much of {self.where} lies outside {limits}, and is taken as missing. If the "
                "range is wrong, remove the attribute from the file."
            )
        return np.asarray(outside)
