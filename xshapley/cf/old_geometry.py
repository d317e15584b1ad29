"""The horizontal grid of a variable: which variables place its cells, and where they are."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xshapley.cf import old_axes as axes
from xshapley.cf import old_roles as roles
from xshapley.games.coalitions import Floats, Ints


@dataclass(frozen=True)
class Horizontal:
    """The variables that place the cells. On a `rotated` grid they are its own, not the Earth's."""

    lat: Hashable
    lon: Hashable | None
    dims: tuple[Hashable, ...]
    rotated: bool = False


def _by_standard_name(ds: xr.Dataset, name: Hashable, wanted: str) -> Hashable | None:
    dims = (dim for dim in ds[name].dims if dim in ds.variables)
    return next((dim for dim in dims if ds[dim].attrs.get("standard_name") == wanted), None)


def horizontal(ds: xr.Dataset, name: Hashable) -> Horizontal | None:
    lat, lon = (axes.find(ds, axis, name) for axis in ("latitude", "longitude"))
    rotated = lat is None
    if rotated:
        lat, lon = (_by_standard_name(ds, name, f"grid_{a}") for a in ("latitude", "longitude"))
    if lat is None:
        return None
    # WRF repeats its latitudes at every time.
    time = axes.time_dimension(ds)
    dims = dict.fromkeys(d for key in (lat, lon) if key is not None for d in ds[key].dims)
    flat = tuple(dim for dim in dims if dim != time)
    return Horizontal(lat, lon, flat, rotated) if flat else None


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    phi, lam = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def edges(centres: Floats) -> Floats:
    """Halfway between neighbours along the first axis, and as far again at both ends."""
    if len(centres) == 1:
        return np.concatenate([centres - 0.5, centres + 0.5])
    middle = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middle[:1], middle, 2 * centres[-1:] - middle[-1:]])


def eastward(lon: Floats) -> tuple[Ints, Floats]:
    """The order of longitudes eastward from the widest gap, and their values in that order."""
    order = np.argsort(lon % 360, kind="stable")
    ring = lon[order].astype(float) % 360
    gaps = np.diff(ring, prepend=ring[-1] - 360)
    start = int(np.argmax(gaps > gaps.max() * 0.999))
    return np.roll(order, -start), np.r_[ring[start:] - 360, ring[:start]] if start else ring


def positions(ds: xr.Dataset, grid: Horizontal) -> tuple[Floats, Floats]:
    """Latitude and longitude on the grid's dimensions; of the first time, if they have several."""
    sizes = {dim: ds.sizes[dim] for dim in grid.dims}
    lat, lon = (
        variable.isel({dim: 0 for dim in variable.dims if dim not in sizes}).set_dims(sizes).values
        for variable in (ds.variables[key].to_base_variable() for key in (grid.lat, grid.lon))
    )
    return lat.astype(float), lon.astype(float)


def lat_lon(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def rotated_pole(ds: xr.Dataset, name: Hashable) -> dict[str, float] | None:
    """The rotated pole, from the variable's grid mapping or else any in the file."""
    for key in (*roles.linked(ds.variables[name], "grid_mapping"), *ds.variables):
        attrs = ds.variables[key].attrs if key in ds.variables else {}
        if attrs.get("grid_mapping_name") == "rotated_latitude_longitude":
            return {
                "pole_latitude": float(attrs["grid_north_pole_latitude"]),
                "pole_longitude": float(attrs["grid_north_pole_longitude"]),
                "central_rotated_longitude": float(attrs.get("north_pole_grid_longitude", 0)),
            }
    return None


def true_positions(ds: xr.Dataset, name: Hashable, grid: Horizontal) -> tuple[Floats, Floats]:
    """Each cell's latitude and longitude on the Earth."""
    lat, lon = positions(ds, grid)
    if not grid.rotated:
        return lat, lon
    if (pole := rotated_pole(ds, name)) is None:
        raise ValueError(
            f"{name} is on a rotated grid, but its grid mapping is not here. Use the whole Dataset."
        )
    up = unit_vectors(np.array(pole["pole_latitude"]), np.array(pole["pole_longitude"]))
    front = unit_vectors(
        np.array(90 - pole["pole_latitude"]), np.array(pole["pole_longitude"] + 180)
    )
    frame = np.stack([front, np.cross(up, front), up])
    return lat_lon(unit_vectors(lat, lon - pole["central_rotated_longitude"]) @ frame)
