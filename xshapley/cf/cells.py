"""The horizontal cells of a variable: which variables place them, and where they are."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xshapley.cf import geometry
from xshapley.cf.conventions import entries, is_named
from xshapley.cf.decoding import unpacked
from xshapley.games.coalitions import Bools, Floats

# Latitudes may pass a pole by this many degrees, through rounding.
_POLE_SLACK = 1e-3
# A cell whose position looks like a filler is really there if a neighbour lies within this many
# of the grid's usual spacings.
_NEAR = 1.6
_LEAST_TILE = 12  # rows, in the coarsest cubed sphere in use


def degrees(name: Hashable, variable: xr.Variable, values: Floats | None = None) -> Floats:
    """A latitude's or longitude's values in degrees; or other `values` in its units."""
    own = unpacked(variable).astype(float)
    values = own if values is None else values.astype(float)
    units = str(variable.attrs.get("units", "")).lower()
    said = units.startswith("rad") or (not units and is_named(name, "radians"))
    # Converting the numbers and forgetting the units is common, so the values have their say.
    plausible = not (np.abs(own) > 2 * np.pi + _POLE_SLACK).any()
    return np.degrees(values) if said and plausible else values


def are_latitudes(name: Hashable, variable: xr.Variable) -> bool:
    """Whether the values bear the name out. Fills may mar a map of them, but not an axis."""
    if variable.chunks is not None:
        return True
    if variable.dtype.kind not in "iuf":
        return False
    within = np.abs(degrees(name, variable)) <= 90 + _POLE_SLACK
    return bool(within.all() if variable.dims == (name,) else within.any())


def counts_from_one(axis: xr.Variable) -> bool:
    """FV3 numbers the rows and columns of a square tile from 1, and labels them as degrees."""
    is_long_axis = axis.ndim == 1 and axis.size >= _LEAST_TILE
    return is_long_axis and np.array_equal(axis.values, np.arange(1, axis.size + 1))


def are_indices(lat: xr.Variable, lon: xr.Variable) -> bool:
    is_square = lat.shape == lon.shape and lat.dims != lon.dims
    return is_square and counts_from_one(lat) and counts_from_one(lon)


def _fillers(lat: Floats, lon: Floats) -> Bools:
    """The cells whose position is a number that stands for none."""
    suspect = (lat == lon) & np.isin(lat, list(entries("no_position")))
    if not suspect.any() or suspect.all():
        return np.zeros_like(suspect)
    if lat.ndim == 1:
        return np.asarray(suspect & (suspect.sum() > len(np.unique(lat[suspect]))))
    points = geometry.unit_vectors(lat, lon)
    for axis in range(lat.ndim):
        distances = np.linalg.norm(geometry.neighbour_steps(points, axis), axis=-1)
        sound = distances[(distances > 0) & ~suspect]
        if sound.size:
            near = (distances > 0) & (distances <= _NEAR * np.median(sound))
            suspect = suspect & ~near.any(axis=0)
    return np.asarray(suspect)


@dataclass(frozen=True, eq=False)
class Cells:
    """`lat` and `lon` name the positions. On a `rotated` grid they are its own, not the Earth's."""

    variables: Mapping[Hashable, xr.Variable]
    lat: Hashable
    lon: Hashable | None
    dims: tuple[Hashable, ...]
    rotated: bool = False
    pole: dict[str, float] | None = None  # as cartopy's RotatedPole takes it

    @property
    def sizes(self) -> dict[Hashable, int]:
        known = {**self.variables[self.lat].sizes}
        if self.lon is not None:
            known |= self.variables[self.lon].sizes
        return {dim: known[dim] for dim in self.dims}

    @property
    def are_bands(self) -> bool:
        """Whether the latitudes lie along one dimension, and any longitudes along another."""
        axes = [self.first(name).dims for name in (self.lat, self.lon) if name is not None]
        return all(len(dims) == 1 for dims in axes) and len(axes) == len(self.dims)

    def first(self, name: Hashable, keep_last: bool = False) -> xr.Variable:
        """The variable on the cells alone: WRF repeats its grid at every step."""
        variable = self.variables[name].to_base_variable()
        others = [dim for dim in variable.dims if dim not in self.dims]
        return variable.isel(dict.fromkeys(others[:-1] if keep_last else others, 0))

    def _spread(self, name: Hashable | None) -> Floats:
        if name is None:
            return np.full(list(self.sizes.values()), np.nan)
        variable = self.first(name)
        return xr.Variable(variable.dims, degrees(name, variable)).set_dims(self.sizes).values

    @cached_property
    def native_positions(self) -> tuple[Floats, Floats]:
        """Latitude and longitude on `dims`, in degrees; NaN where a cell has no position."""
        lat, lon = self._spread(self.lat), self._spread(self.lon)
        if self.are_bands:
            return lat, lon
        unplaced = ~(np.abs(lat) <= 90 + _POLE_SLACK) | _fillers(lat, lon)
        if self.lon is not None:
            unplaced |= ~(np.abs(lon) <= 720)
        return np.where(unplaced, np.nan, lat), np.where(unplaced, np.nan, lon)

    @cached_property
    def positions(self) -> tuple[Floats, Floats]:
        """As `native_positions`, but always on the Earth."""
        if not self.rotated:
            return self.native_positions
        if self.pole is None:
            raise ValueError(
                f"{self.lat!r} is an axis of a rotated grid, but its grid mapping is not here. "
                "Use the whole Dataset."
            )
        return geometry.unrotated(*self.native_positions, self.pole)

    def _x_axis(self, east: Floats, points: Floats) -> int:
        for axis, dim in enumerate(self.dims):
            attrs = self.variables[dim].attrs if dim in self.variables else {}
            is_x = attrs.get("axis") == "X" or "_x_" in str(attrs.get("standard_name"))
            if is_x or dim == self.lon or is_named(dim, "x"):
                return axis
        rows = [geometry.tangents(points, axis) for axis in (0, 1)]
        eastwardness = [np.nansum(row * east) / np.nansum(np.abs(row)) for row in rows]
        return int(np.argmax(np.abs(eastwardness)))

    @cached_property
    def x_angle(self) -> Floats:
        """The direction of the grid's x axis in each cell, in radians anticlockwise from east."""
        lat, lon = self.positions
        if lat.ndim != 2 or min(lat.shape) < 2 or (self.are_bands and not self.rotated):
            return np.zeros(lat.shape)
        points = geometry.unit_vectors(lat, lon)
        east = geometry.unit_vectors(np.zeros(lat.shape), lon + 90)
        axis = self._x_axis(east, points)
        row = geometry.tangents(points, axis)
        angle = np.arctan2((row * np.cross(points, east)).sum(-1), (row * east).sum(-1))
        if self.dims[axis] in self.variables:
            x = self.variables[self.dims[axis]].values
            backwards = np.median(np.diff(x.astype(float))) < 0
        else:
            # With no x to go by, rows that run west nearly everywhere were stored backwards.
            backwards = np.nanmean(np.cos(angle)) < -0.5
        return np.asarray(angle + np.pi if backwards else angle)


def rotated_pole(mapping: xr.Variable) -> dict[str, float] | None:
    attrs = mapping.attrs
    if attrs.get("grid_mapping_name") != "rotated_latitude_longitude":
        return None
    return {
        "pole_latitude": float(attrs["grid_north_pole_latitude"]),
        "pole_longitude": float(attrs["grid_north_pole_longitude"]),
        "central_rotated_longitude": float(attrs.get("north_pole_grid_longitude", 0)),
    }
