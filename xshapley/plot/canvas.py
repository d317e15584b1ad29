"""A grid on a map: choose the projection, fill the cells, and place points and directions."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from xshapley.cf.geometry import (
    Horizontal,
    eastward,
    edges,
    lat_lon,
    rotated_pole,
    true_positions,
    unit_vectors,
)
from xshapley.games.coalitions import Floats, Ints

try:
    import cartopy.crs as ccrs
except ImportError:
    ccrs = None

_PIXELS = 800


class Canvas:
    """With `projection` None, plain axes of longitude and latitude."""

    def __init__(
        self, ds: xr.Dataset, name: Hashable, grid: Horizontal, projection: Any, ax: Any
    ) -> None:
        self.lat, self.lon = true_positions(ds, name, grid)
        self.points = unit_vectors(self.lat, self.lon)
        self._placed = np.flatnonzero(
            np.isfinite(self.points).all(-1) & (np.abs(self.lat) <= 90.001)
        )
        self.regular = not grid.rotated and self.lat.ndim == 2 and ds[grid.lat].ndim == 1
        lat, lon = self.lat.ravel()[self._placed], self.lon.ravel()[self._placed]
        ring = eastward(np.unique(lon % 360))[1]
        self._round = np.ptp(ring) + 1.01 * np.diff(ring).max(initial=0) >= 360 - 1e-3
        self._middle = 0.0 if self._round else ((ring[0] + ring[-1]) / 2 + 180) % 360 - 180
        if self.regular:
            self._lay_out_regular(ring)
        self.whole = bool(self._round and np.ptp(lat) > 100)
        self.projection = getattr(ax, "projection", None) if ax is not None else projection
        if ccrs is not None and ax is None and projection is None:
            self.projection = self._suitable(rotated_pole(ds, name), lat, np.ptp(ring))

    def _lay_out_regular(self, ring: Floats) -> None:
        if self._round:
            # The map's edge falls between two columns, so that no cell is cut and no seam shows.
            sides = edges(ring)
            self._middle = float(sides[np.abs(sides % 360 - 180).argmin()] % 360 - 180)
        lon = self._near(self.lon[0], self._middle)
        self._rows, self._columns = np.argsort(self.lat[:, 0]), np.unique(lon, return_index=True)[1]
        half = 180 - 1e-5
        self._lon_edges = edges(lon[self._columns]).clip(self._middle - half, self._middle + half)
        self._lat_edges = edges(self.lat[self._rows, 0]).clip(-90, 90)
        for end in (0, -1) if self._round else ():
            # Gaussian rows stop a little short of the poles.
            if 90 - abs(self._lat_edges[end]) < np.diff(self._lat_edges).max() / 2:
                self._lat_edges[end] = np.copysign(90, self._lat_edges[end])

    @staticmethod
    def _near(lon: Floats, middle: float) -> Floats:
        return np.asarray((lon - middle + 180) % 360 - 180 + middle)

    def _suitable(self, pole: dict[str, float] | None, lat: Floats, span: float) -> Any:
        if self.whole:
            return ccrs.Robinson(self._middle)
        if pole and not self.regular:
            return ccrs.RotatedPole(**pole)
        polar = self._round and (lat.min() > 0 or lat.max() < 0)
        if not polar and (self.regular or span > 150):
            return ccrs.PlateCarree(self._middle)
        centre_lat, centre_lon = lat_lon(self.points.reshape(-1, 3)[self._placed].mean(0))
        return ccrs.LambertAzimuthalEqualArea(0 if polar else float(centre_lon), float(centre_lat))

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        if self.projection is None:
            return self._near(lon, self._middle), lat
        with np.errstate(invalid="ignore"):
            xy = self.projection.transform_points(ccrs.PlateCarree(), lon, lat)
        xy = np.where(np.isfinite(xy), xy, np.nan)
        return xy[..., 0], xy[..., 1]

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        return self.project(self.lat.ravel(), self.lon.ravel())

    @cached_property
    def _corners(self) -> tuple[Floats, Floats] | None:
        """Of a grid with rows and columns, on the map; None if the map would tear it."""
        if self.regular:
            lon, lat = np.meshgrid(self._lon_edges, self._lat_edges)
        elif self.lat.ndim == 2 and min(self.lat.shape) > 1 and not self.whole:
            lat, lon = lat_lon(edges(edges(self.points).swapaxes(0, 1)).swapaxes(0, 1))
        else:
            return None
        x, y = self.project(lat, lon)
        longest = max(np.hypot(np.diff(x, axis=k), np.diff(y, axis=k)).max() for k in (0, 1))
        # A long side is a tear, unless the grid is merely coarse and its columns stay in order.
        sound = longest < np.ptp(x) / 3 or (self.regular and (np.diff(x) > 0).all())
        return (x, y) if sound and np.isfinite(x + y).all() else None

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        if self.whole and self.projection is not None:
            return (*self.projection.x_limits, *self.projection.y_limits)
        x, y = self._corners or self.centres
        pad = 0 if self._corners else max(np.nanmax(x) - np.nanmin(x), 1) / 100
        return np.nanmin(x) - pad, np.nanmax(x) + pad, np.nanmin(y) - pad, np.nanmax(y) + pad

    @property
    def aspect(self) -> float:
        left, right, bottom, top = self.extent
        return max((top - bottom) / (right - left), 0.15)

    @cached_property
    def _reach(self) -> tuple[Any, Floats]:
        """A search tree of the cells, and how far from its centre each one may extend."""
        tree = KDTree(self.points.reshape(-1, 3)[self._placed])
        if self.lat.ndim == 2 and min(self.lat.shape) > 1:
            sides = np.linalg.norm(np.gradient(self.points, axis=(0, 1)), axis=-1)
            return tree, 0.65 * np.hypot(*sides).ravel()[self._placed]
        return tree, 0.8 * tree.query(tree.data, [min(7, tree.n)])[0][:, 0]

    def lattice(self, across: int, of: Canvas | None = None) -> tuple[Floats, Floats, Ints]:
        """Evenly spaced places on the map, and the cell (`of` another grid) at each, or -1."""
        of = of or self
        left, right, bottom, top = self.extent
        x, y = (
            edges(np.linspace(low, high, count + 1))[1:-1]
            for low, high, count in [
                (left, right, across),
                (bottom, top, max(2, round(across * self.aspect))),
            ]
        )
        lon, lat = flat = np.reshape(np.meshgrid(x, y), (2, -1))
        if self.projection is not None:
            with np.errstate(invalid="ignore"):
                lon, lat, _ = ccrs.PlateCarree().transform_points(self.projection, *flat).T
        back = np.array(self.project(lat, lon))
        on_map = np.flatnonzero(np.abs(back - flat).max(0) < (right - left) / 200)
        tree, reach = of._reach
        distance, nearest = tree.query(unit_vectors(lat[on_map], lon[on_map]))
        cells = np.full(len(lon), -1)
        cells[on_map] = np.where(distance > reach[nearest], -1, of._placed[nearest])
        return x, y, cells.reshape(len(y), len(x))

    @cached_property
    def _raster(self) -> tuple[Floats, Floats, Ints]:
        return self.lattice(round(_PIXELS * min(1, (0.5 / self.aspect) ** 0.5)))

    def paint(self, ax: Any, values: Any, **style: Any) -> Any:
        """Fill the cells: as they are, or where that would tear them, pixel by pixel."""
        if self._corners is None:
            x, y, cells = self._raster
            x, y, values = edges(x), edges(y), np.ma.masked_where(cells < 0, values.ravel()[cells])
        else:
            x, y = self._corners
            values = values[self._rows][:, self._columns] if self.regular else values
        # These are the map's own coordinates, so cartopy's search for cells to wrap is not needed.
        style.setdefault("rasterized", True)
        unset = ax.get_autoscale_on()
        mesh = Axes.pcolormesh(ax, x, y, values, **style)
        if unset:
            ax.set_xlim(self.extent[:2])
            ax.set_ylim(self.extent[2:])
        ax.set_aspect("equal")
        return mesh

    def directions(
        self, cells: Ints, u: Floats, v: Floats, along_grid: bool
    ) -> tuple[Floats, Floats]:
        """Vectors at these cells, turned to the map but of the same length."""
        points = self.points.reshape(-1, 3)[cells]
        if along_grid and not self.regular and self.lat.ndim == 2:
            first = np.gradient(self.points, axis=1).reshape(-1, 3)[cells]
        else:
            first = unit_vectors(np.zeros(len(cells)), self.lon.ravel()[cells] + 90)
        first = first / np.linalg.norm(first, axis=-1, keepdims=True)
        angle = np.arctan2(v, u)[:, None]
        step = 1e-5 * (np.cos(angle) * first + np.sin(angle) * np.cross(points, first))
        here = np.array(self.project(*lat_lon(points)))
        ahead = np.array(self.project(*lat_lon(points + step))) - here
        behind = here - np.array(self.project(*lat_lon(points - step)))
        # At the map's edge, one of the two steps comes back on the other side.
        move = np.where(np.hypot(*ahead) < 10 * np.hypot(*behind), ahead, behind)
        turned = np.arctan2(move[1], move[0])
        return np.hypot(u, v) * np.cos(turned), np.hypot(u, v) * np.sin(turned)
