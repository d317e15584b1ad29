"""The attributes of results: what a difference keeps from its field, and what it must lose."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.attributes import DIFFERENCE_OF
from xshapley.cf.decoding import ENCODING
from xshapley.cf.units import is_temperature

# Readers would mask the differences by the ranges, or repack them by the rest.
_DROPPED = {"valid_range", "valid_min", "valid_max", "actual_range", "ancillary_variables"}
_DROPPED |= {"standard_name", "flag_values", "flag_masks", "flag_meanings", "units_metadata"}
_DROPPED |= {"least_significant_digit", "quantization", "quantization_nsd", "quantization_nsb"}
_DROPPED |= set(ENCODING)
LINKS = ("grid_mapping", "cell_measures", "coordinates")
# These identify one file, or one run, and a result is neither.
_STALE = ("tracking_id", "standard_name_vocabulary")
SOURCE_NAME = DIFFERENCE_OF
# Global attributes that start so say how the runs were read, and pass on to every result.
INPUT = "shapley_input_"
STDERR = "_stderr"
DOF = "_dof"


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes that netCDF can hold: anything else becomes text, and None is left out."""
    kept = {}
    for key, value in attrs.items():
        if value is None:
            continue
        if not isinstance(value, str | bytes):
            try:
                array = np.asarray(value)
                plain = array.dtype.kind in "iufU" and array.ndim <= 1
            except ValueError:
                plain = False
            value = value if plain else str(value)
        kept[str(key)] = value
    return kept


def long_name(name: Hashable, attrs: Mapping[Any, Any]) -> str:
    fallback = str(attrs.get("standard_name", name)).replace("_", " ")
    return str(attrs.get("long_name") or attrs.get("description") or fallback)


def difference(
    name: Hashable, field: xr.Variable, kind: str, dims: tuple[Hashable, ...], data: Any
) -> xr.Variable:
    """A result made from `field`, described as, say, its "contribution to the change in"."""
    attrs = {
        key: value
        for key, value in storable(field.attrs).items()
        if key not in _DROPPED and not key.startswith(("_Quantize", "shapley_"))
    }
    attrs["long_name"] = f"{kind} {long_name(name, field.attrs)}"
    if "standard_name" in field.attrs:
        attrs[DIFFERENCE_OF] = field.attrs["standard_name"]
    if is_temperature(attrs.get("units", "")):
        attrs["units_metadata"] = "temperature: difference"
    encoding = {key: field.encoding[key] for key in (*LINKS, "source") if key in field.encoding}
    return xr.Variable(dims, data, attrs, encoding)


def as_percent(value: xr.Variable) -> None:
    """Describe a difference as being in percent of all-off."""
    value.attrs["units"] = "%"
    value.attrs["long_name"] += ", relative to all-off"
    value.attrs.pop("units_metadata", None)


def error_names(names: Iterable[Hashable]) -> list[str]:
    """The names that these variables' errors, and their degrees of freedom, would have."""
    return [f"{name}{suffix}" for name in names for suffix in (STDERR, DOF)]


def recorded(attrs: Mapping[Any, Any], call: str, record: Mapping[str, Any]) -> dict[str, Any]:
    """Global attributes for a result: the input's, a line of history, and how it was made."""
    kept = {
        key: value
        for key, value in storable(attrs).items()
        if key not in _STALE and (key.startswith(INPUT) or not key.startswith("shapley_"))
    }
    # No time of day: the same input gives an identical result.
    kept["history"] = "\n".join(filter(None, [str(kept.get("history", "")), f"xshapley.{call}"]))
    return kept | storable(record)


def structure(**options: Mapping[str, Iterable[str]] | None) -> dict[str, str]:
    """`groups` and `requires` as attributes."""
    return {
        f"shapley_{key}": json.dumps(
            {k: [v] if isinstance(v, str) else sorted(v) for k, v in value.items()},
            ensure_ascii=False,
        )
        for key, value in options.items()
        if value
    }
