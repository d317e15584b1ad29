"""The attributes of results: what a difference keeps from its field, and what it must lose."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.decoding import ENCODING

# Readers would mask the differences by the ranges, or repack them by the rest.
_DROPPED = {"valid_range", "valid_min", "valid_max", "actual_range", "ancillary_variables"}
_DROPPED |= {"standard_name", "flag_values", "flag_masks", "flag_meanings", "units_metadata"}
_DROPPED |= {"least_significant_digit", "quantization", "quantization_nsd", "quantization_nsb"}
_DROPPED |= set(ENCODING)
LINKS = ("grid_mapping", "cell_measures", "coordinates")
_TEMPERATURE = re.compile(
    r"(?<![A-Za-z])(K|[kK]elvins?|[cC]elsius|°\s?[CFK]|[dD]eg(rees?)?[_ ]?([CFK]|[cC]elsius))"
    r"(?![A-Za-z])"
)
# These identify one file, or one run, and a result is neither.
_STALE = ("tracking_id", "standard_name_vocabulary")
SOURCE_NAME = "shapley_difference_of"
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
        attrs[SOURCE_NAME] = field.attrs["standard_name"]
    if _TEMPERATURE.search(str(attrs.get("units", ""))):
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


def with_error(
    name: Hashable, value: xr.Variable, stderr: Any, dof: Any
) -> dict[Hashable, xr.Variable]:
    """A value, its standard error, and the error's degrees of freedom: one number, or a field."""
    error = value.copy(deep=False, data=stderr)
    error.attrs |= {"long_name": f"standard error of the {value.attrs['long_name']}"}
    value.attrs["ancillary_variables"] = f"{name}{STDERR}"
    variables = {name: value, f"{name}{STDERR}": error}
    if isinstance(dof, int | float):
        error.attrs["shapley_dof"] = float(dof)
    else:
        error.attrs["ancillary_variables"] = f"{name}{DOF}"
        attrs = {"long_name": f"degrees of freedom of {name}{STDERR}", "units": "1"}
        variables[f"{name}{DOF}"] = xr.Variable(value.dims, dof, attrs)
    return variables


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
