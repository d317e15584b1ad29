"""Contributions to a vector, as lengths that add up."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xshapley.cf.units import same_unit
from xshapley.experiment import results
from xshapley.games.errors import DesignError, MismatchError


def check_components(u: xr.DataArray, v: xr.DataArray) -> None:
    """Refuse two variables that make no vector."""
    if set(u.dims) != set(v.dims):
        raise MismatchError(
            f"{u.name} {u.dims} and {v.name} {v.dims} are not on the same points. "
            "Interpolate them to one grid (destagger them) first."
        )
    units = u.attrs.get("units"), v.attrs.get("units")
    if all(units) and not same_unit(*units):
        raise MismatchError(
            f"{u.name} is in {units[0]} and {v.name} in {units[1]}. Convert them to one unit."
        )
    if results.is_relative(u) or results.is_relative(v):
        raise ValueError(
            f"percentages of {u.name} and {v.name} make no vector. Leave out relative=True."
        )


def component_along(u: Any, v: Any, total_u: Any, total_v: Any) -> Any:
    """Of the vector (`u`, `v`) along the total, for arrays of any kind; zero where that is."""
    length = np.hypot(total_u, total_v)
    return (u * total_u + v * total_v) / xr.where(length == 0, 1, length)


def _total(component: xr.DataArray, dim: str) -> xr.DataArray:
    total = results.total_entry(component)
    return component.sum(dim, skipna=False) if total is None else total


def along_total(result: xr.Dataset, u: Hashable, v: Hashable) -> xr.DataArray:
    """Each factor's component along the total change in the vector (`u`, `v`).

    These sum to the length of the total change, which the lengths of the contributions do not.
    They are zero where the total is. An entry `total` gets that length itself.

    Examples
    --------
    >>> phi = xr.Dataset({"u": ("factors", [3.0, 0.0]), "v": ("factors", [0.0, 4.0])})
    >>> along_total(phi, "u", "v").values
    array([1.8, 3.2])
    """
    dim = results.answer_dimension(result)
    if dim is None or "active" in result.variables:
        raise DesignError("this takes a result with all its factors: call attribute() first.")
    east, north = result[u], result[v]
    check_components(east, north)
    along: xr.DataArray = component_along(east, north, _total(east, dim), _total(north, dim))
    kept = ("units", "grid_mapping", "cell_measures")
    along.attrs = {key: east.attrs[key] for key in kept if key in east.attrs}
    along.attrs["long_name"] = "component along the total change"
    along.encoding = {k: east.encoding[k] for k in (*kept, "coordinates") if k in east.encoding}
    return along.rename("along_total")
