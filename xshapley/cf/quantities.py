"""Numbers whose differences mean nothing: classes, directions and a mesh's connectivity."""

from __future__ import annotations

import re
from collections.abc import Hashable

import xarray as xr

from xshapley.cf.conventions import is_named, looks_like

_CLASS_ATTRIBUTES = {"flag_values", "flag_masks", "flag_meanings"}
_CLASS_STANDARD_NAMES = re.compile(
    r"(area|soil)_type|land_cover\w*|region|\w*(status|quality)_flag"
)
# "Dominant soil category" is a class. "Fraction of each vegetation type" is not.
_CLASS_WORDS = re.compile(r"(type of .*|.*\b(type|class(es|ification)?|category|flags?))")
_SHARE_WORDS = re.compile(r"fraction|percent|area|weight|number|\b(per|by|each|in|for|over)\b")
_NO_UNITS = ("", "1", "-", "~", "none", "unitless", "category", "index", "level number")
_ANGLE_UNITS = re.compile(r"(arc_?)?deg(rees?)?|°|rad(ians?)?")
_BEARING_UNITS = re.compile(r"deg(rees?)?[ _]?(true|t|from north|clockwise.*)")
_DIRECTION_WORDS = re.compile(r"direction\b|azimuth|bearing|heading|phase")


def _text(variable: xr.Variable, *keys: str) -> str:
    return " ".join(str(variable.attrs.get(key, "")) for key in keys).strip().lower()


def _holds_classes(name: Hashable, variable: xr.Variable) -> bool:
    if _CLASS_ATTRIBUTES & variable.attrs.keys():
        return True
    if _CLASS_STANDARD_NAMES.fullmatch(_text(variable, "standard_name")):
        return True
    units = _text(variable, "units")
    if "code table" in units:  # GRIB's are "(Code table 4.201)"
        return True
    if units not in _NO_UNITS:
        return False
    words = _text(variable, "long_name") or _text(variable, "description")
    described = _CLASS_WORDS.fullmatch(words) and not _SHARE_WORDS.search(words)
    return bool(described) or is_named(name, "classes")


def _holds_directions(name: Hashable, variable: xr.Variable) -> bool:
    units = _text(variable, "units")
    words = _text(variable, "standard_name", "long_name", "description")
    if "spread" in words:
        return False
    if _BEARING_UNITS.fullmatch(units):
        return True
    if not units:
        return is_named(name, "direction") or _text(variable, "standard_name").endswith("direction")
    named = is_named(name, "direction") or is_named(name, "direction_if_degrees")
    return bool(_ANGLE_UNITS.fullmatch(units) and (named or _DIRECTION_WORDS.search(words)))


def not_a_quantity(name: Hashable, variable: xr.Variable) -> str | None:
    """What the variable holds instead, as in "it holds {this}"."""
    if name in variable.dims or variable.dtype.kind not in "biuf":
        return None
    named = looks_like(name, variable.attrs, "connectivity")
    if named or _text(variable, "cf_role").endswith("_connectivity"):
        return "the mesh's connectivity"
    if _holds_classes(name, variable):
        return "classes or flags"
    if _holds_directions(name, variable):
        return "directions, which wrap round (attribute the vector's components instead)"
    return None
