"""Contributions to a vector, as lengths that add up."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xshapley.experiment import results
from xshapley.games.errors import DesignError, MismatchError


def refuse_staggered(u: xr.DataArray, v: xr.DataArray) -> None:
    if set(u.dims) != set(v.dims):
        raise MismatchError(
            f"{u.name} {u.dims} and {v.name} {v.dims} are not on the same points. "
            "Interpolate them to one grid (destagger them) first."
        )


def along_total(result: xr.Dataset, u: Hashable, v: Hashable) -> xr.DataArray:
    """Each factor's component along the total change in the vector (`u`, `v`).

    These sum to the length of the total change, which the lengths of the contributions do not.
    They are zero where the total is.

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
    refuse_staggered(east, north)
    total_east, total_north = east.sum(dim, skipna=False), north.sum(dim, skipna=False)
    length = (total_east**2 + total_north**2) ** 0.5
    along = (east * total_east + north * total_north) / length.where(length != 0, 1)
    kept = ("units", "grid_mapping", "cell_measures")
    along.attrs = {key: east.attrs[key] for key in kept if key in east.attrs}
    along.attrs["long_name"] = "component along the total change"
    along.encoding = {k: east.encoding[k] for k in (*kept, "coordinates") if k in east.encoding}
    return along.rename("along_total")
