"""The relative areas of a grid's cells, and means weighted by them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xshapley.cf import geometry
from xshapley.cf.cells import Cells, degrees
from xshapley.cf.conventions import is_marked
from xshapley.cf.decoding import unpacked
from xshapley.cf.roles import is_latitude_weights
from xshapley.games.coalitions import Bools, Floats, Ints

# Positions this close, in degrees, are one: more than float32's rounding of 360, and about 10 m.
_SAME_POSITION = 1e-4
# So few scattered points are stations, and stand for no area.
_LEAST_MESH = 100
# A triangle this many times longer than the least at its corners spans a hole in the mesh.
_HOLE = 4
# A list of cells in which more than this share repeat a position is one of tiles, not a halo.
_MOST_REPEATS = 0.2
# Rows of a regular grid are evenly spaced to within this share: Gaussian ones are not quite.
_EVEN = 0.05
_NOMINAL = (
    "its latitudes and longitudes are nominal, and the true areas may differ, as they do near "
    "the North Pole of a tripolar grid. Give the model's static file as mesh="
)


@dataclass(frozen=True)
class Areas:
    """In any unit; zero for a cell that repeats another, or has no position."""

    weights: xr.Variable
    source: str  # as in "the areas come from {source}"
    caution: str = ""  # for the user, if a mean is to rest on these


def stored_areas(source: str, variable: xr.Variable, cells: Cells | None) -> Areas:
    """The areas that a file gives."""
    variable = variable if cells is None else variable.transpose(*cells.dims)
    sizes = np.nan_to_num(unpacked(variable).astype(float)).clip(min=0)
    if cells is not None and cells.lon is not None:
        sizes = sizes * ~_repeated_cells(cells, sizes)
    return Areas(xr.Variable(variable.dims, sizes), source)


def computed_areas(cells: Cells, bounds: Mapping[Hashable, Hashable]) -> Areas | None:
    """From the cells' bounds or weights, else from their spacing. `bounds` are by position."""
    if cells.are_bands:
        heights = _band_heights(cells, bounds.get(cells.lat))
        if cells.lon is None:
            return heights
        widths = _band_widths(cells, cells.lon, bounds.get(cells.lon))
        is_nominal = is_marked(cells.variables[cells.lat].attrs, "nominal")
        return Areas(heights.weights * widths, heights.source, _NOMINAL if is_nominal else "")
    if cells.lon is None:
        return None
    points = geometry.unit_vectors(*cells.native_positions)
    repeated = _repeated_cells(cells)
    corners = [_corners(cells, name, bounds.get(name)) for name in (cells.lat, cells.lon)]
    if corners[0] is not None and corners[1] is not None and corners[0].shape[-1] > 2:
        sizes = _polygon_areas(geometry.unit_vectors(corners[0], corners[1]))
        source = "the corners of the cells"
    elif points.ndim == 3 and min(points.shape[:2]) > 1:
        # A row folded over the pole is no neighbour: steps to it and from it would cancel.
        centres = np.where(repeated[..., None], np.nan, points)
        sides = np.cross(geometry.tangents(centres, 0), geometry.tangents(centres, 1))
        sizes = np.linalg.norm(sides, axis=-1)
        source = "the spacing of the cells"
    else:
        used = ~np.isnan(points[..., 0]) & ~repeated
        lat, lon = cells.native_positions
        placed = ~np.isnan(lat)
        if _repeats([_rounded(lat[placed]), _rounded(lon[placed])]).mean() > _MOST_REPEATS:
            return None
        sizes = np.zeros(used.shape)
        sizes[used], source = _scattered_areas(lat[used], lon[used])
    sizes = np.where(repeated | np.isnan(points[..., 0] + sizes), 0, sizes)
    return Areas(xr.Variable(cells.dims, sizes), source) if sizes.any() else None


def _repeats(keys: list[Floats]) -> Bools:
    """Of entries with the same keys, all but the innermost: a halo may be left unfilled."""
    shape = keys[0].shape
    inset = np.zeros(shape)
    for index, length in zip(np.ix_(*map(np.arange, shape)), shape, strict=True):
        inset += np.minimum(index, length - 1 - index)
    order = np.lexsort([-inset.ravel(), *(key.ravel() for key in keys)])
    same = np.all([np.diff(key.ravel()[order]) == 0 for key in keys], axis=0)
    repeated = np.zeros(inset.size, bool)
    repeated[order[1:]] = same
    return repeated.reshape(shape)


def _rounded(positions: Floats) -> Floats:
    """Numbers that are equal for positions that are the same, but for rounding or a full turn."""
    flat = (positions.ravel() + _SAME_POSITION) % 360
    order = np.argsort(flat)
    numbers = np.empty(flat.size)
    numbers[order] = np.cumsum(~(np.diff(flat[order], prepend=-1) <= _SAME_POSITION / 2))
    return numbers.reshape(positions.shape)


def _repeated_cells(cells: Cells, sizes: Floats | None = None) -> Bools:
    lat, lon = cells.native_positions
    if cells.are_bands:
        return np.broadcast_to(_repeats([_rounded(lon[0])]), lat.shape)
    keys = [_rounded(lat), _rounded(lon)]
    if sizes is not None and lat.ndim == 1:
        keys.append(sizes)  # the tiles of one land cell share a position, but not an area
    repeated = _repeats(keys)
    # In a mesh much finer than the rounding, the chain of near positions has no end.
    return repeated if repeated.mean() < 0.75 else np.zeros_like(repeated)


def _corners(cells: Cells, name: Hashable, bounds: Hashable | None) -> Floats | None:
    """In degrees, on the dimensions of the position `name` and a last one of corners."""
    if bounds is None:
        return None
    centres, variable = cells.first(name), cells.first(bounds, keep_last=True)
    if variable.ndim != centres.ndim + 1:
        return None
    own = [dim for dim in cells.dims if dim in centres.dims]
    variable = variable.transpose(*own, ...)
    corners = degrees(name, centres, unpacked(variable))
    offsets = corners - degrees(name, centres.transpose(*own))[..., None]
    # Arithmetic on a whole Dataset changes its bounds too, which then surround nothing.
    turned = (offsets + 180) % 360 - 180
    around = (np.fmin.reduce(turned, -1) <= _SAME_POSITION) & (
        np.fmax.reduce(turned, -1) >= -_SAME_POSITION
    )
    plausible = np.nanmax(np.abs(corners), initial=0) <= 720
    return corners if plausible and around.mean() > 0.5 else None


def _band_heights(cells: Cells, bounds: Hashable | None) -> Areas:
    centres = cells.first(cells.lat)
    corners = _corners(cells, cells.lat, bounds)
    if corners is not None and np.isfinite(corners).all():
        heights = np.ptp(np.sin(np.radians(corners.clip(-90, 90))), axis=1)
        return Areas(xr.Variable(centres.dims, heights), "the bounds of the cells")
    for name, variable in cells.variables.items():
        if variable.dims == centres.dims and is_latitude_weights(name, variable):
            return Areas(xr.Variable(centres.dims, variable.values), f"the weights {name}")
    lat, places = np.unique(degrees(cells.lat, centres), return_inverse=True)
    heights = np.ptp(np.sin(np.radians(np.clip(geometry.extents(lat), -90, 90))), axis=0)
    shares = heights / np.bincount(places)
    return Areas(xr.Variable(centres.dims, shares[places]), "the spacing of the cells")


def _band_widths(cells: Cells, name: Hashable, bounds: Hashable | None) -> xr.Variable:
    centres = cells.first(name)
    lon = degrees(name, centres)
    counted = ~_repeats([_rounded(lon)])
    corners = _corners(cells, name, bounds)
    widths = np.zeros(len(lon))
    if corners is not None and np.isfinite(corners).all():
        spans = np.ptp(corners, axis=1)
        spans = np.where((spans > 180) & (spans < 360), 360 - spans, spans)
        # Columns at both 0 and 360 may have been given half a cell each.
        if (spans[~counted] < 0.75 * np.median(spans)).any():
            counted[:] = True
        widths[counted] = spans[counted]
    else:
        order, ring = geometry.eastward(lon[counted])
        widths[counted] = np.ptp(geometry.extents(ring), axis=0)[np.argsort(order)]
    return xr.Variable(centres.dims, widths)


def _triangle_areas(a: Floats, b: Floats, c: Floats) -> Floats:
    """On the unit sphere (Van Oosterom and Strackee 1983, equation 8)."""
    volume = np.abs((a * np.cross(b - a, c - a)).sum(-1))
    return np.asarray(2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(-1)))


def _polygon_areas(corners: Floats) -> Floats:
    fan = _triangle_areas(corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :])
    return np.asarray(np.nansum(fan, axis=-1))


def _triangles(points: Floats) -> Ints:
    """Scattered unit vectors joined into triangles, without those that span a hole in the mesh."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = ConvexHull(points).simplices
    except (QhullError, ValueError):
        return np.empty((0, 3), int)
    sides = np.linalg.norm(points[corners] - points[np.roll(corners, 1, axis=1)], axis=-1)
    longest = sides.max(1)
    least = np.full(len(points), np.inf)
    np.minimum.at(least, corners.ravel(), longest.repeat(3))
    return np.asarray(corners[longest <= _HOLE * least[corners].max(1)])


def _is_lattice(positions: Floats) -> bool:
    """Whether these are some of a set of evenly spaced values."""
    steps = np.diff(np.unique(positions))
    steps = steps[steps > _SAME_POSITION]
    if not steps.size:
        return False
    multiples = steps / np.median(steps)
    return bool((np.abs(multiples - np.maximum(multiples.round(), 1)) < _EVEN * multiples).all())


def _scattered_areas(lat: Floats, lon: Floats) -> tuple[Floats, str]:
    if len(lat) <= _LEAST_MESH:
        return np.zeros(len(lat)), "nowhere"
    # A land model lists only the land cells of its grid. Triangles would give the seas to coasts.
    if _is_lattice(lat) and _is_lattice(lon):
        return np.cos(np.radians(lat)), "the regular grid that the cells are taken from"
    points = geometry.unit_vectors(lat, lon)
    triangles = _triangles(points)
    sizes = _triangle_areas(*points[triangles].transpose(1, 0, 2))
    shares = np.bincount(triangles.ravel(), sizes.repeat(3) / 3, len(points))
    return shares, "a triangulation of the cells' centres"


def flat_mean(values: Floats, areas: Floats) -> Floats:
    """The mean along the last axis, over the cells that are not missing."""
    valid = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(valid, values, 0) @ areas / (valid @ areas))
