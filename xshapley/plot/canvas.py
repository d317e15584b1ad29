"""A grid on a map: what is in view, and where its cells, lines and directions fall."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.path import Path

from xshapley.cf.geometry import edges, lat_lon, unit_vectors
from xshapley.games.coalitions import Floats, Ints
from xshapley.plot import projections
from xshapley.plot.grids import Grid, near
from xshapley.plot.options import Options
from xshapley.plot.tiles import Tiles

# A map is given at least this height for its width, so that a thin strip keeps its labels apart.
_FLATTEST = 0.1


class Canvas:
    """With `projection` None, plain axes of longitude and latitude.

    `box` is the part of the globe that was asked for, or that a polar projection implies.
    """

    def __init__(self, grid: Grid, pole: dict[str, float] | None, options: Options) -> None:
        self.grid, self.box, self._ax = grid, options.extent, options.ax
        wanted = None
        if self.box is not None:
            wanted = self.box[0] + projections.box_width(self.box) / 2
        self.middle = grid.middle(wanted)
        if options.ax is not None:
            self.projection = getattr(options.ax, "projection", None)
        elif options.projection is not None:
            self.projection = options.projection
        else:
            self.projection = projections.suitable(grid, self.middle, pole, self.box)
        # Limits that the caller has set on their own axes stay.
        self._is_framed = self._ax is not None and not self._ax.get_autoscale_on()
        if self.box is None and not self._is_framed:
            self.box = projections.polar_cap(grid, self.projection)
        self.is_world = grid.is_global and self.box is None
        side = projections.pole_of(self.projection)
        self.is_round = bool(side and self.box and projections.polar_side(self.box) == side)

    def project(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        if self.projection is None:
            return near(lon, self.middle), lat
        with np.errstate(invalid="ignore"):
            xy = self.projection.transform_points(projections.ccrs.PlateCarree(), lon, lat)
        xy = np.where(np.isfinite(xy), xy, np.nan)
        return xy[..., 0], xy[..., 1]

    def unproject(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude; NaN off the globe."""
        lon, lat = x, y
        if self.projection is not None:
            with np.errstate(invalid="ignore"):
                lon, lat, _ = (
                    projections.ccrs.PlateCarree().transform_points(self.projection, x, y).T
                )
            # Beyond the map's outline, some projections give a place that lies elsewhere on it.
            error = np.abs(np.subtract(self.project(lat, lon), (x, y))).max(0)
            on_map = error < (self.limits[1] - self.limits[0]) / 200
            lon, lat = np.where(on_map, (lon, lat), np.nan)
        return lat, lon

    def line(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """A line of short steps on the map, with NaN where the map's edge cuts it."""
        x, y = self.project(lat, lon)
        left, right, bottom, top = self.limits
        longest = max(right - left, top - bottom) / (4 if self.is_world else 1.1)
        tears = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) > longest) + 1
        return np.insert(x, tears, np.nan), np.insert(y, tears, np.nan)

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        return self.project(self.grid.lat.ravel(), self.grid.lon.ravel())

    @cached_property
    def _cell_tiles(self) -> Tiles | None:
        """The cells in their own outlines; None if they have none, or the map would tear them."""
        if (corners := self.grid.corners(self.middle)) is None:
            return None
        lat, lon, cells = corners
        x, y = self.project(lat, lon)
        if not np.isfinite(x + y).all():
            return None
        longest = max(np.hypot(np.diff(x, axis=k), np.diff(y, axis=k)).max() for k in (0, 1))
        # A long side is a tear, unless the grid is merely coarse and its columns stay in order.
        in_order = self.grid.is_regular and (np.diff(x) > 0).all()
        return Tiles(x, y, cells) if in_order or longest < np.ptp(x) / 3 else None

    @cached_property
    def limits(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, in the map's coordinates."""
        pad = 0.0
        if self.box is not None:
            west, _, south, north = self.box
            # Just inside the box, lest a side that lies on the map's edge fall on the other one.
            across = np.linspace(1e-4, projections.box_width(self.box) - 1e-4, 361)
            lon, lat = np.meshgrid(west + across, np.linspace(south, north, 31))
            x, y = self.project(lat, lon)
        elif self._ax is not None and self._is_framed:
            return (*self._ax.get_xlim(), *self._ax.get_ylim())
        elif self.is_world and self.projection is not None:
            return (*self.projection.x_limits, *self.projection.y_limits)
        elif self._cell_tiles is not None:
            x, y = self._cell_tiles.x, self._cell_tiles.y
        else:
            x, y = self.centres
            pad = 0.02
        if np.isnan(x).all():
            raise ValueError("this projection shows none of the map. Centre it on the region.")
        left, right, bottom, top = np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)
        pad *= max(right - left, top - bottom, 1)
        return left - pad, right + pad, bottom - pad, top + pad

    @property
    def aspect(self) -> float:
        left, right, bottom, top = self.limits
        return max(abs((top - bottom) / (right - left)), _FLATTEST)

    @property
    def is_wide(self) -> bool:
        """Whether it is shaped like a map of the world, which needs the width of the page."""
        return self.aspect < 0.6

    def frame(self, ax: Any) -> None:
        limits = self.limits
        ax.set_xlim(limits[:2])
        ax.set_ylim(limits[2:])
        if self.is_round:
            # Of straight pieces, since cartopy drops the curves of a Path.circle.
            turn = np.linspace(0, 2 * np.pi, 181)
            circle = Path(0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)]))
            ax.set_boundary(circle, transform=ax.transAxes)

    def lattice(self, across: int, grid: Grid | None = None) -> tuple[Floats, Floats, Ints]:
        """Evenly spaced places on the map, and the cell (of another `grid`) at each, or -1."""
        left, right, bottom, top = self.limits
        x = edges(np.linspace(left, right, max(2, across) + 1))[1:-1]
        y = edges(np.linspace(bottom, top, max(2, round(across * self.aspect)) + 1))[1:-1]
        lat, lon = self.unproject(*np.reshape(np.meshgrid(x, y), (2, -1)))
        on_map = np.isfinite(lat)
        cells = np.full(len(lat), -1)
        cells[on_map] = (grid or self.grid).cells_at(lat[on_map], lon[on_map])
        return x, y, cells.reshape(len(y), len(x))

    def tiles(self, pixels: int) -> Tiles:
        """The cells as they are; or where that cannot be, an image so many `pixels` across."""
        if self._cell_tiles is not None:
            return self._cell_tiles
        x, y, cells = self.lattice(pixels)
        return Tiles.between(edges(x), edges(y), cells)

    def directions(self, cells: Ints, bearing: Floats) -> Floats:
        """Angles anticlockwise from east at these cells, as angles on the map. In radians."""
        points = self.grid.points.reshape(-1, 3)[cells]
        east = unit_vectors(np.zeros(len(cells)), self.grid.lon.ravel()[cells] + 90)
        north = np.cross(points, east)
        step = 1e-5 * (np.cos(bearing)[:, None] * east + np.sin(bearing)[:, None] * north)
        here = np.array(self.project(*lat_lon(points)))
        ahead = np.array(self.project(*lat_lon(points + step))) - here
        behind = here - np.array(self.project(*lat_lon(points - step)))
        # At the map's edge, one of the two steps comes back on the other side.
        move = np.where(np.hypot(*ahead) < 10 * np.hypot(*behind), ahead, behind)
        return np.asarray(np.arctan2(move[1], move[0]))
