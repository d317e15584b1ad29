"""Where a field's cells lie on the globe: their outlines, and which one is at a given place."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xshapley.cf.geometry import eastward, edges, lat_lon, unit_vectors
from xshapley.games.coalitions import Floats, Ints

# Longitudes that agree to this many decimals are one: float32 resolves 360 degrees no better.
_DECIMALS = 4
# A grid that goes round the globe and spans more latitude than this gets a map of the world.
_WORLD_LATITUDES = 100
# How far a cell extends from its centre: a little over half its diagonal; or in a list of cells,
# most of the way to the farthest of the six that would surround it.
_SHARE_OF_DIAGONAL = 0.65
_SHARE_OF_RING, _RING = 0.8, 6


def near(lon: Any, middle: float) -> Floats:
    """The same longitudes, within 180 degrees of `middle`."""
    return np.asarray((lon - middle + 180) % 360 - 180 + middle)


class Grid:
    """Cells at `lat` and `lon`, in degrees. Those with NaN have no place, and are not drawn."""

    def __init__(self, lat: Floats, lon: Floats) -> None:
        self.lat, self.lon = lat, lon
        self.points = unit_vectors(lat, lon)
        self.placed = np.flatnonzero(np.isfinite(lat + lon))
        if not self.placed.size:
            raise ValueError("no cell has a latitude and longitude, so there is no map to draw.")
        self.has_rows = lat.ndim == 2 and min(lat.shape) > 1
        self.is_regular = bool(
            self.has_rows and (lat == lat[:, :1]).all() and (lon == lon[:1]).all()
        )
        self.south, self.north = np.nanmin(lat), np.nanmax(lat)
        distinct = np.unique(np.round(lon.ravel()[self.placed], _DECIMALS) % 360)
        self._ring = eastward(distinct)[1]
        self.span = float(np.ptp(self._ring))
        widest_gap = np.diff(self._ring).max(initial=0)
        self.goes_round = bool(self.span + 1.01 * widest_gap >= 360 - 1e-3)
        self.is_global = self.goes_round and self.north - self.south > _WORLD_LATITUDES

    def middle(self, wanted: float | None = None) -> float:
        """A central longitude for a map, whose edge then cuts no cell, so that no seam shows."""
        if wanted is None:
            wanted = 0.0 if self.goes_round else (self._ring[0] + self._ring[-1]) / 2
        if self.is_regular and self.goes_round:
            opposite = near(edges(self._ring) + 180, wanted)
            wanted = opposite[np.abs(opposite - wanted).argmin()]
        return float(near(wanted, 0))

    @property
    def centre(self) -> tuple[float, float]:
        lat, lon = lat_lon(self.points.reshape(-1, 3)[self.placed].mean(0))
        return float(lat), float(lon)

    def corners(self, middle: float) -> tuple[Floats, Floats, Ints] | None:
        """Latitudes and longitudes of the corners, and the cell within; None without rows."""
        cells = np.arange(self.lat.size).reshape(self.lat.shape)
        if self.is_regular:
            lon = np.round(near(self.lon[0], middle), _DECIMALS)
            lon, columns = np.unique(lon, return_index=True)
            rows = np.argsort(self.lat[:, 0])
            half = 180 - 1e-5
            lon_edges = edges(lon).clip(middle - half, middle + half)
            lon, lat = np.meshgrid(lon_edges, self._row_edges(self.lat[rows, 0]))
            return lat, lon, cells[np.ix_(rows, columns)]
        if self.has_rows and not self.is_global:
            lat, lon = lat_lon(edges(edges(self.points).swapaxes(0, 1)).swapaxes(0, 1))
            return lat, lon, cells
        return None

    def _row_edges(self, lat: Floats) -> Floats:
        sides = edges(lat).clip(-90, 90)
        if self.goes_round:
            # Gaussian rows stop a little short of the poles.
            at_pole = 90 - np.abs(sides) < np.diff(sides).min() / 2
            sides[at_pole] = np.copysign(90, sides[at_pole])
        return sides

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points.reshape(-1, 3)[self.placed])

    def _spacing(self, axis: int) -> Floats:
        """To the farther neighbour: the other may be a repeat, or have no place."""
        steps = np.linalg.norm(np.diff(self.points, axis=axis), axis=-1)
        edge = np.full_like(steps.take([0], axis), np.nan)
        return np.fmax(np.concatenate([edge, steps], axis), np.concatenate([steps, edge], axis))

    @cached_property
    def _radii(self) -> Floats:
        if self.has_rows:
            diagonals = np.hypot(*np.nan_to_num([self._spacing(0), self._spacing(1)]))
            radii = _SHARE_OF_DIAGONAL * diagonals
            if self.goes_round:
                # Gaussian rows stop a little short of the poles.
                to_pole = np.radians(90 - np.abs(self.lat))
                radii = np.where(to_pole < diagonals, np.maximum(radii, to_pole), radii)
            return np.asarray(radii.ravel()[self.placed])
        farthest = self._tree.query(self._tree.data, [min(_RING + 1, self._tree.n)])[0]
        return _SHARE_OF_RING * farthest[:, 0]

    def cells_at(self, lat: Floats, lon: Floats) -> Ints:
        """The flat index of the cell at each place, or -1."""
        distance, nearest = self._tree.query(unit_vectors(lat, lon))
        return np.where(distance > self._radii[nearest], -1, self.placed[nearest])
