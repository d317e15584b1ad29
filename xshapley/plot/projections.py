"""Which projection suits a grid or a region, and which projections look down on a pole."""

from __future__ import annotations

from typing import Any

from xshapley.plot.grids import Grid
from xshapley.plot.options import Box

try:
    import cartopy.crs as ccrs
except ImportError:
    ccrs = None

# A polar map of a global field ends at this latitude, which takes in all sea ice but the fringe.
_POLAR_EDGE = 50
# A domain wider than this, in degrees of longitude, is too wide for an azimuthal projection.
_WIDEST_AZIMUTHAL = 150
# PROJ's azimuthal projections that run on past the equator, or to infinity.
_AZIMUTHAL = ("stere", "laea", "aeqd", "gnom")


def box_width(box: Box) -> float:
    """In degrees eastward, which may cross the date line."""
    west, east = box[:2]
    return (east - west) % 360 or 360


def polar_side(box: Box) -> int:
    """1 or -1 if the box is a cap round the North or South Pole, else 0."""
    south, north = box[2:]
    if box_width(box) < 360:
        return 0
    if north == 90 and south >= 0:
        return 1
    return -1 if south == -90 and north <= 0 else 0


def pole_of(projection: Any) -> int:
    """1 or -1 if the projection is centred on the North or South Pole, else 0."""
    parameters = getattr(projection, "proj4_params", {})
    centre = float(parameters.get("lat_0", 0))
    is_polar = parameters.get("proj") in _AZIMUTHAL and abs(centre) == 90
    return int(centre / 90) if is_polar else 0


def polar_cap(grid: Grid, projection: Any) -> Box | None:
    """What a polar projection shows of a grid that goes round the pole."""
    side = pole_of(projection)
    if not side or not grid.goes_round:
        return None
    outermost = grid.south if side > 0 else -grid.north
    edge = outermost if outermost > 0 else _POLAR_EDGE
    return (-180, 180, edge, 90) if side > 0 else (-180, 180, -90, -edge)


def suitable(grid: Grid, middle: float, pole: dict[str, float] | None, box: Box | None) -> Any:
    """A projection for the box, or else the whole grid. None without cartopy."""
    if ccrs is None:
        return None
    if box is not None:
        if side := polar_side(box):
            return ccrs.LambertAzimuthalEqualArea(0, 90 * side)
        return ccrs.PlateCarree(middle)
    if grid.is_global:
        return ccrs.Robinson(middle)
    if pole and not grid.is_regular:
        return ccrs.RotatedPole(**pole)
    if grid.goes_round and (grid.south > 0 or grid.north < 0):
        return ccrs.LambertAzimuthalEqualArea(0, 90 if grid.south > 0 else -90)
    if grid.is_regular or grid.span > _WIDEST_AZIMUTHAL:
        return ccrs.PlateCarree(middle)
    lat, lon = grid.centre
    return ccrs.LambertAzimuthalEqualArea(lon, lat)
