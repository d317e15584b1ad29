"""Lay a mask over a variable's cells, having checked that they are its own, in whatever order."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xshapley.cf.cells import Cells
from xshapley.cf.description import Description, describe
from xshapley.games.coalitions import Floats, Ints
from xshapley.games.errors import MismatchError, listing, warn

_MASK = "shapley_mask"
# Positions are the same if they differ by no more than float32's rounding of 360 degrees...
_ROUNDING = np.radians(1e-4)
# ...or by this share of the grid's spacing, since files give them to as few as two decimals.
_SHARE_OF_SPACING = 0.02
# Cells of one grid are in one place if they agree to so many decimals of a radian: about 6 m.
_SAME_PLACE_DECIMALS = 6
_WAY_OUT = "Give a mask on the same cells, or regrid it."


def _points(lat: Floats, lon: Floats | None) -> Floats:
    """On a cylinder: on a sphere, all the cells of a row at the pole would be one."""
    columns = [np.radians(lat)]
    if lon is not None:
        columns += [np.cos(np.radians(lon)), np.sin(np.radians(lon))]
    return np.stack(columns, axis=-1).reshape(lat.size, -1)


def _is_window(index: Ints, shape: Sequence[int]) -> bool:
    """Whether these cells of a map are a piece of it, and not every other one of a finer map."""
    if len(shape) < 2:
        return False
    for places, length in zip(np.unravel_index(index, shape), shape, strict=True):
        used = np.isin(np.arange(length), places)
        # A piece may run over the map's edge, and go on at the other.
        is_unbroken = (used != np.roll(used, 1)).sum() <= 2
        # One column may be a zonal mean, to which CDO gives the longitude 0.
        if not is_unbroken or used.sum() < 2:
            return False
    return True


def _pair_up(ours: Floats, theirs: Floats, shape: Sequence[int]) -> Ints | None:
    """For each of our points, the index of theirs, or -1. Theirs are a map of that `shape`.

    None unless ours are the same points, or a piece of that map.
    """
    from scipy.spatial import KDTree

    ours_placed, theirs_placed = (np.isfinite(points).all(axis=1) for points in (ours, theirs))
    distinct = KDTree(np.unique(ours[ours_placed], axis=0))
    spacing = np.median(distinct.query(distinct.data, k=[2])[0]) if distinct.n > 1 else 0
    slack = max(_ROUNDING, _SHARE_OF_SPACING * spacing)
    distances, nearest = KDTree(theirs[theirs_placed]).query(ours[ours_placed])
    ours_alone = distances > slack
    theirs_alone = distinct.query(theirs[theirs_placed])[0] > slack
    index = np.full(len(ours), -1)
    index[ours_placed] = np.where(ours_alone, -1, np.flatnonzero(theirs_placed)[nearest])
    # An ocean model leaves blocks of land without positions, and not always the same blocks.
    covers_ours = ours_alone.sum() <= (~theirs_placed).sum()
    has_no_more = theirs_alone.sum() <= (~ours_placed).sum()
    is_piece = not ours_alone.any() and _is_window(index[ours_placed], shape)
    return index if (covers_ours and has_no_more) or is_piece else None


def _most_at_each_place(values: Floats, points: Floats) -> Floats:
    """For each point, the largest value of all the points in that place."""
    # Adding zero makes -0.0 plain zero.
    _, place = np.unique(points.round(_SAME_PLACE_DECIMALS) + 0.0, axis=0, return_inverse=True)
    most = np.zeros(len(values), values.dtype)
    np.maximum.at(most, place.ravel(), values)
    return most[place.ravel()]


def _by_position(mask: xr.DataArray, own: Cells, cells: Cells, title: str) -> xr.Variable | None:
    """None if positions do not tell the cells apart, as with the tiles of a land model."""
    if own.lon is not None and cells.lon is None:
        raise MismatchError(f"{title} has longitudes, and the runs have none. {_WAY_OUT}")
    ours, theirs = (
        _points(lat, None if own.lon is None else lon)
        for lat, lon in (cells.positions, own.positions)
    )
    values, shape = mask.transpose(*own.dims).values.ravel(), list(cells.sizes.values())
    if ours.shape == theirs.shape and np.allclose(ours, theirs, 0, _ROUNDING, equal_nan=True):
        return xr.Variable(cells.dims, values.reshape(shape))
    index = _pair_up(ours, theirs, list(own.sizes.values()))
    if index is None:
        sizes = [" x ".join(map(str, grid.sizes.values())) for grid in (own, cells)]
        raise MismatchError(
            f"{title} is on other cells than the runs: its {sizes[0]} are not where their "
            f"{sizes[1]} are. {_WAY_OUT}"
        )
    # On a map, cells that share a place are a halo's copies, and may have been left unfilled.
    most = _most_at_each_place(values, theirs)
    if len(own.dims) == 1 and (most != values).any():
        return None
    return xr.Variable(cells.dims, np.where(index < 0, 0, most[index]).reshape(shape))


def _order_along(dim: Hashable, mask: xr.DataArray, ds: xr.Dataset) -> Ints | None:
    """The mask's entries in the order of the runs'; None if they are other entries."""
    if mask.sizes[dim] != ds.sizes[dim]:
        return None
    if dim not in mask.coords or dim not in ds.coords:
        return np.arange(ds.sizes[dim])
    ours, theirs = ds[dim].values, mask[dim].values
    order = np.empty(len(ours), int)
    order[np.argsort(ours, kind="stable")] = np.argsort(theirs, kind="stable")
    kinds = {ours.dtype.kind, theirs.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):
        same = np.allclose(theirs[order], ours, rtol=0, atol=1e-6 * np.abs(ours).max())
    else:
        same = np.array_equal(theirs[order], ours)
    return order if same else None


def _by_label(mask: xr.DataArray, ds: xr.Dataset, title: str) -> xr.Variable:
    laid = mask.variable
    for dim in mask.dims:
        order = _order_along(dim, mask, ds)
        if order is None:
            raise MismatchError(f"{title} and the runs differ in {dim!r}. {_WAY_OUT}")
        laid = laid.isel({dim: order})
    if unchecked := [dim for dim in mask.dims if dim in ds.coords and dim not in mask.coords]:
        warn(
            f"{title} has no coordinate {listing(unchecked)}, so its cells are taken to be in "
            "the same order as those of the runs."
        )
    return xr.Variable(laid.dims, laid.values)


def overlaid(
    mask: xr.DataArray,
    description: Description,
    name: Hashable,
    dims: Sequence[Hashable],
    title: str,
) -> xr.Variable:
    """The mask along `dims`, which are those of the cells of `name`, or along some of them."""
    cells = description.cells(name)
    own = describe(mask.to_dataset(name=_MASK)).cells(_MASK)
    # Rotated axes place nothing without their pole, but they are labels like any others.
    placed = [grid is not None and (grid.pole or not grid.rotated) for grid in (cells, own)]
    horizontal = own.dims if own is not None and all(placed) else dims
    others = [dim for dim in mask.dims if dim not in horizontal]
    if varying := [dim for dim in others if (mask != mask.isel({dim: 0}, drop=True)).any()]:
        raise MismatchError(
            f"{title} varies along {listing(varying)}, but the cells of {name} lie along "
            f"{listing(dims)}. Give one map, on those cells."
        )
    mask = mask.isel(dict.fromkeys(others, 0))
    if cells is None or own is None or not all(placed):
        return _by_label(mask, description.ds, title)
    if (laid := _by_position(mask, own, cells, title)) is not None:
        return laid
    if not all(dim in mask.coords and dim in description.ds.coords for dim in mask.dims):
        raise MismatchError(
            f"{title} is in another order than the runs, and several of its cells share a place. "
            "Give it in the runs' order, or give the cells the same labels in both."
        )
    return _by_label(mask, description.ds, title)
