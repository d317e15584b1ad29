"""CF attributes, wherever xarray's decoding has put them."""

from __future__ import annotations

import re
from typing import Any

import xarray as xr

# A result keeps its field's standard name here: a change in temperature is not a temperature.
DIFFERENCE_OF = "shapley_difference_of"


def attribute_of(variable: xr.Variable, key: str) -> Any:
    return variable.attrs.get(key, variable.encoding.get(key))


def standard_name(variable: xr.Variable) -> str:
    """Of the variable, or of the field that it is a change in; empty if it has none."""
    return str(variable.attrs.get("standard_name") or variable.attrs.get(DIFFERENCE_OF) or "")


def time_method(variable: xr.Variable) -> str | None:
    """What `cell_methods` says that each step is: a mean, a maximum, a point and so on."""
    methods = str(variable.attrs.get("cell_methods", ""))
    found = re.search(r"\btime: (?:\w+: )*(mean|point|sum|max|min)", methods, re.IGNORECASE)
    return None if found is None else found[1].lower()


def terms(variable: xr.Variable, key: str) -> dict[str, str]:
    """The pairs in an attribute such as `formula_terms = "a: hyam ps: PS"`."""
    words = str(attribute_of(variable, key) or "").replace(":", " ").split()
    return dict(zip(words[::2], words[1::2], strict=False))


def linked(variable: xr.Variable, key: str) -> list[str]:
    """The names in an attribute such as `cell_measures = "area: areacella"`."""
    words = str(attribute_of(variable, key) or "").split()
    if key == "grid_mapping":
        return [word.rstrip(":") for word in words]
    return [word for word in words if not word.endswith(":")]


def holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "M" or " since " in str(attribute_of(variable, "units")):
        return True
    if variable.dtype.kind != "O" or variable.chunks or not variable.size:
        return False
    return hasattr(variable.values.flat[0], "calendar")
