"""Put fields into other units. The values change only when they are read."""

from __future__ import annotations

import re
from collections.abc import Hashable

import xarray as xr

from xshapley.cf import units
from xshapley.cf.attributes import standard_name
from xshapley.cf.decoding import CONVERSION, decoded_attrs
from xshapley.games.errors import MismatchError

_WATER = re.compile(r"water|precip|rain|snow|evap|transpir|sublim|runoff|melt|moisture|ice|drain")
_NOT_WATER = re.compile(r"carbon|co2|nitrogen|production|respiration|emission|deposition")
_DIFFERENCE = re.compile(r"anomal|difference|\bbias\b|(?<!-)\brange\b|standard deviation")


def units_of(field: xr.Variable) -> str | None:
    return decoded_attrs(field).get("units")


def _is_difference(field: xr.Variable) -> bool:
    keys = ("units_metadata", "standard_name", "long_name", "cell_methods")
    words = " ".join(str(field.attrs.get(key, "")) for key in keys)
    return _DIFFERENCE.search(words.lower().replace("_", " ")) is not None


def _in_units(
    field: xr.Variable, target: str, change: units.Conversion, anomaly: bool
) -> xr.Variable:
    scale, offset = change
    if anomaly or _is_difference(field):
        offset = 0
    old_scale, old_offset = field.encoding.get(CONVERSION, units.UNCHANGED)
    converted = field.copy(deep=False)
    converted.attrs["units"] = target
    converted.attrs.pop("actual_range", None)
    converted.encoding[CONVERSION] = (scale * old_scale, scale * old_offset + offset)
    return converted


def as_asked(name: Hashable, field: xr.Variable, target: str, anomaly: bool) -> xr.Variable:
    """For `units=`. A mass of water per area becomes a depth, unless it is of something else."""
    source, quantity = units_of(field), standard_name(field)
    change = units.conversion(source, target) if source else None
    long_name = str(field.attrs.get("long_name", "")).lower()
    may_be_water = _WATER.search(quantity) if quantity else not _NOT_WATER.search(long_name)
    if change is None and source and may_be_water:
        change = units.water_conversion(source, target)
    if change is None:
        raise MismatchError(
            f"{name!r} has the units {source!r}, which do not convert to {target!r}. If the "
            "file's label is wrong or absent, mend it with preprocess="
        )
    return _in_units(field, target, change, anomaly)


def as_reference(
    name: Hashable, field: xr.Variable, target: str | None, anomaly: bool
) -> xr.Variable:
    """In another run's units, where there can be no doubt how."""
    source = units_of(field)
    change = units.conversion(source, target) if source and target else None
    if change is None:
        raise MismatchError(
            f"{name!r} has the units {source!r}, not {target!r}. Convert with units=, or with "
            "preprocess="
        )
    # Salinity is labelled 1 by some and 0.001 by others, with the same numbers.
    if units.is_pure_number(source):
        raise MismatchError(
            f"{name!r} has the units {source!r}, not {target!r}. If the numbers differ too, "
            "convert them with units=; if only the label does, mend it with preprocess="
        )
    return _in_units(field, str(target), change, anomaly)
