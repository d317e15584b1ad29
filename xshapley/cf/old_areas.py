"""The relative areas of a grid's cells, and means weighted by them."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xshapley.cf import old_axes as axes
from xshapley.cf import old_roles as roles
from xshapley.cf.old_geometry import (
    Horizontal,
    eastward,
    edges,
    horizontal,
    positions,
    unit_vectors,
)
from xshapley.games.coalitions import Floats, Ints

_AREA_NAMES = ("area", "cell_area", "areacella", "areacello", "areacellr")


def _triangles(points: Floats) -> Ints:
    """Scattered unit vectors joined into triangles, without those that span a hole in the mesh."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = ConvexHull(points).simplices
    except (QhullError, ValueError):
        return np.empty((0, 3), int)
    sides = np.linalg.norm(points[corners] - points[np.roll(corners, 1, axis=1)], axis=-1)
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, corners.ravel(), sides.max(1).repeat(3))
    return np.asarray(corners[sides.max(1) <= 4 * nearest[corners].max(1)])


def _bounds(ds: xr.Dataset, name: Hashable) -> xr.Variable | None:
    key = axes.attribute_of(ds.variables[name], "bounds") or f"{name}_bnds"
    return ds.variables[key].transpose(*ds[name].dims, ...) if key in ds.variables else None


def _band_heights(ds: xr.Dataset, lat: Hashable) -> xr.Variable:
    dims = ds[lat].dims
    if (bounds := _bounds(ds, lat)) is not None:
        return xr.Variable(dims, np.ptp(np.sin(np.radians(bounds.values)), axis=1))
    for name, variable in ds.variables.items():
        if variable.dims == dims and roles.is_gaussian_weights(name, variable):
            return xr.Variable(dims, variable.values)
    values = ds[lat].values.astype(float)
    heights = np.diff(np.sin(np.radians(edges(np.sort(values)).clip(-90, 90))))
    return xr.Variable(dims, heights[np.argsort(np.argsort(values))])


def _band_widths(ds: xr.Dataset, lon: Hashable) -> xr.Variable:
    if (bounds := _bounds(ds, lon)) is not None:
        span = np.ptp(bounds.values, axis=1)
        return xr.Variable(ds[lon].dims, np.where((span > 180) & (span < 360), 360 - span, span))
    order, values = eastward(ds[lon].values)
    return xr.Variable(ds[lon].dims, np.diff(edges(values))[np.argsort(order)])


def _mesh_areas(ds: xr.Dataset, grid: Horizontal) -> Floats:
    lat_bounds, lon_bounds = _bounds(ds, grid.lat), _bounds(ds, grid.lon)
    if lat_bounds is not None and lon_bounds is not None and lat_bounds.dims[:-1] == grid.dims:
        corners = unit_vectors(lat_bounds.values, lon_bounds.values)
        spokes = corners[..., 1:, :] - corners[..., :1, :]
        fan = np.linalg.norm(np.cross(spokes[..., :-1, :], spokes[..., 1:, :]), axis=-1)
        return np.asarray(np.nansum(fan, axis=-1))
    points = unit_vectors(*positions(ds, grid))
    if points.ndim == 3 and min(points.shape[:2]) > 1:
        return np.asarray(np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1))
    flat = points.reshape(-1, 3)
    joined = _triangles(flat)
    a, b, c = flat[joined].transpose(1, 0, 2)
    size = np.linalg.norm(np.cross(b - a, c - a), axis=-1)
    shares = np.bincount(joined.ravel(), size.repeat(3), len(flat))
    # A handful of stations is no mesh: each counts the same.
    return (shares if len(flat) > 100 and shares.any() else shares + 1e9).reshape(points.shape[:-1])


def cell_areas(ds: xr.Dataset, name: Hashable) -> xr.Variable | None:
    """In any unit: the file's own areas, else from its bounds or weights, else from the spacing."""
    grid = horizontal(ds, name)
    dims = set(ds.variables[name].dims)
    for key in (*roles.linked(ds.variables[name], "cell_measures"), *_AREA_NAMES):
        if key in ds.variables and key != name and "vol" not in key:
            area = ds.variables[key]
            if {*area.dims} == {*grid.dims} if grid else area.dims and dims >= {*area.dims}:
                return xr.Variable(area.dims, np.nan_to_num(area.values.astype(float)))
    if grid is None:
        return None
    if grid.lon is None:
        return _band_heights(ds, grid.lat) if ds[grid.lat].ndim == 1 else None
    if ds[grid.lat].ndim == ds[grid.lon].ndim == 1 and len(grid.dims) == 2:
        return _band_heights(ds, grid.lat) * _band_widths(ds, grid.lon)
    return xr.Variable(grid.dims, np.nan_to_num(_mesh_areas(ds, grid)))


def flat_areas(ds: xr.Dataset, name: Hashable) -> Floats:
    """An area for each of the variable's values, flattened; all equal if it has no grid."""
    areas = cell_areas(ds, name)
    if areas is None:
        return np.ones(ds[name].size)
    return areas.set_dims(dict(ds[name].sizes)).values.ravel()


def flat_mean(values: Floats, areas: Floats) -> Floats:
    """The mean along the last axis, over the cells that are not missing."""
    valid = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(valid, values, 0) @ areas / (valid @ areas))
