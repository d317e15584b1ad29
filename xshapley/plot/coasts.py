"""Coastlines, with no network: cartopy's if they are on disk, else our own, or a mask's outline."""

from __future__ import annotations

from functools import cache
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np
import xarray as xr

from xshapley.cf import geometry
from xshapley.games.coalitions import Floats
from xshapley.plot.canvas import Canvas

_BREAK = np.full((1, 2), np.nan)


@cache
def _embedded() -> list[Floats]:
    """Natural Earth at 1:110 million (public domain), as lines of (longitude, latitude)."""
    with as_file(files("xshapley.plot") / "coastlines.npz") as path, np.load(path) as stored:
        return np.split(stored["points"] / 100, np.cumsum(stored["lengths"])[:-1])


def _on_disk(scale: str) -> list[Floats] | None:
    try:
        from cartopy import config
        from cartopy.io import shapereader
    except ImportError:
        return None
    for folder in filter(None, (config["pre_existing_data_dir"], config["data_dir"])):
        path = Path(folder, "shapefiles", "natural_earth", "physical", f"ne_{scale}_coastline.shp")
        if path.exists():
            shapes = shapereader.Reader(path).geometries()
            return [np.array(line.coords) for s in shapes for line in getattr(s, "geoms", [s])]
    return None


def todays(canvas: Canvas) -> tuple[Floats, Floats]:
    """As one line on the map, with NaN where the pen lifts."""
    scales = ("110m", "50m") if canvas.whole else ("50m", "110m")
    lines = next(filter(None, map(_on_disk, scales)), None) or _embedded()
    lon, lat = np.concatenate([part for line in lines for part in (line, _BREAK)]).T
    x, y = canvas.project(lat, lon)
    left, right, bottom, top = canvas.extent
    jump = np.hypot(np.diff(x), np.diff(y)) > max(right - left, top - bottom) / (
        4 if canvas.whole else 1
    )
    tears = np.flatnonzero(jump | (np.abs(np.diff(lon)) > 180)) + 1
    return np.insert(x, tears, np.nan), np.insert(y, tears, np.nan)


def of_mask(canvas: Canvas, mask: xr.DataArray, dims: tuple[object, ...]) -> tuple[Floats, Floats]:
    """The outline of the land: where the mask is above half its largest value."""
    from contourpy import LineType, contour_generator

    ds = mask.squeeze().to_dataset(name="mask")
    grid = geometry.horizontal(ds, "mask")
    if grid and grid.lon is not None and not grid.rotated and {*grid.dims} == {*ds["mask"].dims}:
        source, values = (
            Canvas(ds, "mask", grid, canvas.projection, None),
            ds["mask"].transpose(*grid.dims),
        )
    elif dict(ds["mask"].sizes) == dict(zip(dims, canvas.lat.shape, strict=True)):
        source, values = canvas, ds["mask"].transpose(*dims)
    else:
        raise ValueError(
            f"a land mask must be one map, with latitudes and longitudes; this has {mask.dims}."
        )
    land = np.nan_to_num(values.to_numpy().astype(float)).ravel()
    x, y, cells = canvas.lattice(600, source)
    image = np.ma.masked_where(cells < 0, 1.0 * (land > land.max() / 2)[cells])
    lines = contour_generator(x, y, image, line_type=LineType.Separate).lines(0.5)
    outline = np.concatenate([_BREAK, *(part for line in lines for part in (line, _BREAK))])
    return outline[:, 0], outline[:, 1]
